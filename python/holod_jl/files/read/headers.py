"""Which columns of a table are coordinates, or times and values, going by their names."""

import re
import warnings
from collections.abc import Sequence
from functools import partial

from holod_jl.files.read.delimited import Header, Selector
from holod_jl.files.read.dialect import plain_name
from holod_jl.files.read.guards import ReadError
from holod_jl.support import checks

Columns = Sequence[str | int]
_Choice = tuple[Header, list[int]] | None


def _word(pattern: str) -> re.Pattern[str]:
    """It may stand among other words, as in rec_x or "x coordinate"."""
    return re.compile(rf"(.*[\s_.-])?({pattern})([\s_./-].*)?")


# For each axis, the names in the order of preference.
_AXES = {
    "x": [_word("x"), _word("east(ing)?|distance|dist|offset|xcoord|xpos|[sgr]x")],
    "y": [_word("y"), _word("north(ing)?|ycoord|ypos|[sgr]y")],
    "z": [
        _word("z|depth"),
        _word("elev(ation)?|height|alt(itude)?|up|down|tvd|zcoord|zpos|[sgr]z"),
    ],
}
_ANGLE = _word("lat(itude)?|lon(g|gitude)?")
_TIME = re.compile(r"(t|time)([\s_/].*)?")
_LABEL = _word("|#|n|id|no|nr|num|number|index|idx|name|label|sample|trace|channel")
_OWNER = re.compile("station|rec|receiver|src|source|shot|point|geophone|sensor|well")
_ADVICE = "name the coordinates x, y, z, or list them in that order with columns="


def axis_named(name: str) -> str | None:
    """The axis that a name in small letters stands for."""
    known = (axis for rank in range(2) for axis in _AXES if _AXES[axis][rank].fullmatch(name))
    return next(known, None)


def selector(columns: Columns | None, by_default: Selector) -> Selector:
    if columns is None:
        return by_default
    if isinstance(columns, str | int) or not columns:
        raise TypeError(f"columns must be a list of names or numbers, got {checks.quote(columns)}")
    own = [
        c if isinstance(c, str) else checks.integer("each number in columns", c, 1) for c in columns
    ]
    return partial(_given, own)


def _given(columns: Columns, headers: list[Header]) -> _Choice:
    wanted = [plain_name(own) for own in columns if isinstance(own, str)]
    header = next((h for h in headers if set(wanted) <= set(h.names)), headers[0])
    header = header if wanted else headers[-1]
    chosen = []
    for own in columns:
        if isinstance(own, str) and header.names.count(plain_name(own)) != 1:
            raise ReadError(
                f"{header.where}: columns names {own!r}, which is not once among "
                f"{header.names or 'the names, as there is no header'}; or give its number"
            )
        chosen.append(header.names.index(plain_name(own)) if isinstance(own, str) else own - 1)
    if len(set(chosen)) < len(chosen):
        raise ReadError(
            f"{header.where}: columns={list(columns)} has a column twice; list each once"
        )
    if max(chosen) >= (width := max(len(header.names), *map(len, header.rows))):
        raise ReadError(
            f"{header.where}: columns has {max(chosen) + 1}, but there are only {width}"
        )
    return header, chosen


def _candidates(headers: list[Header]) -> list[Header]:
    """A title of one word is no header of several columns."""
    return [h for h in headers if len(h.names) > 1 or len(h.names) == max(map(len, h.rows))]


def _counts(header: Header, j: int) -> bool:
    """Whether a column is 0, 1, 2, ... or 1, 2, 3, ..."""
    words = header.column(j)
    return any(words == [str(i + k) for i in range(len(words))] for k in (0, 1)) and len(words) > 1


def _is_label(header: Header, j: int) -> bool:
    name = header.names[j]
    return not header.numeric(j) or bool(_LABEL.fullmatch(name) or _OWNER.fullmatch(name))


def _axes(header: Header) -> dict[str, int]:
    found: dict[str, int] = {}
    for rank in range(2):
        for axis, patterns in _AXES.items():
            free = (j for j in range(len(header.names)) if j not in found.values())
            own = [j for j in free if patterns[rank].fullmatch(header.names[j])]
            if len(own) > 1 and axis not in found:
                listing = " and ".join(repr(header.names[j]) for j in own)
                raise ReadError(f"{header.where}: {listing} may each be {axis}; {_ADVICE}")
            found = {axis: own[0]} | found if own else found
    return dict(sorted(found.items()))


def coordinates(headers: list[Header]) -> _Choice:
    """Columns with known names, in the order x, y, z. Others are left out if two are known."""
    width = max(map(len, headers[0].rows))
    headers = _candidates(headers)
    named = next((h for h in headers if _axes(h)), None)
    if not (header := named or next((h for h in headers if len(h.names) == width), None)):
        return None
    known = list((axes := _axes(header)).values())
    rest = [j for j in range(len(header.names)) if j not in known and not _is_label(header, j)]
    listing = ", ".join(repr(header.names[j]) for j in rest)
    if len(known) > 1 or not rest:
        if len(known) == 2 and not all(_counts(header, j) for j in rest):
            _note(f"{header.where}: {listing} is taken as no coordinate; if it is one, {_ADVICE}")
        return (header, known) if known else None
    order = sorted(known + rest)
    misplaced = any(j != order[{"x": 0, "y": 1, "z": -1}[axis]] for axis, j in axes.items())
    doubtful = any(_ANGLE.fullmatch(header.names[j]) for j in rest)
    if (
        misplaced
        or doubtful
        or len(order) > 3
        or (order[1:] and order[0] in rest and _counts(header, order[0]))
    ):
        raise ReadError(
            f"{header.where}: the header leaves the meaning of {listing} open; {_ADVICE}"
        )
    if order[1:]:
        _note(f"{header.where}: {listing} tells no axis, so the file's order counts; or {_ADVICE}")
    return header, order


def signal_columns(timed: bool, headers: list[Header]) -> _Choice:
    """The time and the value, or if the file is not `timed`, the value alone."""
    for header in _candidates(headers):
        times = [j for j, name in enumerate(header.names) if _TIME.fullmatch(name)]
        others = [j for j in range(len(header.names)) if j not in times]
        values = [
            j for j in others if not _is_label(header, j) or (j == others[-1] and header.numeric(j))
        ]
        if not times and len(header.names) != max(map(len, header.rows)):  # a title
            continue
        if len(values) == 1 and len(times) == timed:
            return header, times + values
        if timed and not times and len(values) == 1 < len(others) and _counts(header, others[0]):
            raise ReadError(
                f"{header.where}: {header.names[0]!r} counts the samples, and no column is the "
                "time; give dt, or name the time and the value with columns="
            )
    return None


def _note(message: str) -> None:
    warnings.warn(message, stacklevel=5)
