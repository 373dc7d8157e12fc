"""Cell properties in Eclipse decks and keyword files, after the edits that the deck makes."""

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from holod_jl.files.read.deck import FAULT_LISTS, Keyword, Row, read_deck
from holod_jl.files.read.deck_grid import described
from holod_jl.files.read.guards import ReadError, choose, require_size
from holod_jl.files.read.numerals import not_a_number, plain_rows, to_number
from holod_jl.files.read.stored import Stored
from holod_jl.support.types import Array

_REPEAT = re.compile(r"([1-9][0-9]{0,17})\*(.*)")
_DIMENSIONS = ("SPECGRID", "DIMENS")
_SECTIONS = ("GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION")
# Keywords whose records change an array, and the place of its name in each record.
_APPLIED = {"EQUALS": 0, "ADD": 0, "MULTIPLY": 0, "COPY": 1}
_REFUSED = dict.fromkeys(["MAXVALUE", "MINVALUE", "OPERATE", "OPERATER", "COPYBOX"], 0)
_REFUSED |= dict.fromkeys(["ADDREG", "EQUALREG", "MULTIREG"], 0) | {"COPYREG": 1}
_EDITS = _APPLIED | _REFUSED
_OPAQUE = ("IMPORT", "PYINPUT")
_CONDITIONAL = ("SKIP100", "SKIP300")
_REFINEMENTS = ("CARFIN", "RADFIN", "REFINE")
_NO_ARRAYS = (*_DIMENSIONS, *FAULT_LISTS, *_REFINEMENTS, "RPT", "SKIP", "GRIDUNIT", "MAPUNITS")
_ALIASES = {"PERMR": "PERMX", "PERMTHT": "PERMY"}
# Values of these in the top layer also serve the cells below that have none.
_FROM_THE_TOP = ("PERMX", "PERMY", "PERMZ", "PORO")
_PER_LINE = ("DXV", "DYV", "DZV")  # one value for each line of cells
_PER_LAYER = ("DX", "DY", "DZ", "TOPS")  # which may stop after any layer
_ROWS_AT_ONCE = 2000

_Box = tuple[int | None, ...]  # i1, i2, j1, j2, k1, k2 from 1, both ends included
_WHOLE: _Box = (None,) * 6


class _Step(NamedTuple):
    """A keyword's values for `target`, or one record that changes it."""

    keyword: Keyword
    where: str
    target: str
    operand: str  # a number, or the array to copy
    box: _Box


def read_eclipse(
    path: Path, key: str | None, shape: tuple[int, ...] | None, encoding: str | None
) -> Stored:
    """One array, in `shape`, or as (nz, ny, nx) if the deck gives those, or else flat."""
    keywords = read_deck(path, encoding, frozenset(_EDITS))
    if not keywords:
        raise ReadError(f"{path} has no keyword such as PERMX; for bare values give format='text'")
    steps = list(_steps(keywords))
    stated = _stated_shape(keywords, shape)
    contents = {step.target: f"({step.where.rpartition(', ')[2]})" for step in steps[::-1]}
    for keyword in keywords:
        if keyword.name in _OPAQUE:
            raise _not_applied(keyword.where, keyword.name, "any array")
    name = choose(path, key and _canonical(key), dict(reversed(contents.items())))
    values, where = _final(path, keywords, steps, name, stated or shape)
    if missing := np.count_nonzero(np.isnan(values)):
        raise ReadError(
            f"{where}: {name} has no value in {missing:,} of its {values.size:,} cells; "
            "set it there, before any edit that uses it"
        )

    def other(own: str) -> Array:
        setting = [step for step in steps if step.target == own]
        if own in _PER_LINE + _PER_LAYER and [step.keyword.name for step in setting] == [own]:
            runs = _runs(setting[0].keyword, commas=True)
            found = np.concatenate([numbers for _, numbers in runs])
            if own != "TOPS" or not np.ptp(found):
                return found
        if not setting:
            raise ReadError(f"{path}: {own} has no values")
        found = _final(path, keywords, steps, own, values.shape)[0]
        if own in _PER_LAYER:
            return found[0] if own == "TOPS" else found
        # A factor is 1 where it is not set, so only an edit of it can leave a cell unknown.
        edited = any(step.keyword.name in ("ADD", "MULTIPLY") for step in setting)
        return np.nan_to_num(found, nan=0 if edited else 1)

    names = {keyword.name for keyword in keywords} | set(contents)
    stored = described(values, names - {name}, other)
    if shape is None or shape == values.shape:
        return stored
    long = stored.kept([i for i, n in enumerate(values.shape) if n > 1])
    fits = long.values.shape == shape
    return long if fits else replace(stored, values=values.reshape(shape), axes=())


def _canonical(word: str) -> str:
    return _ALIASES.get(word.upper(), word.upper())


def _final(
    path: Path,
    keywords: list[Keyword],
    steps: list[_Step],
    name: str,
    shape: tuple[int, ...] | None,
) -> tuple[Array, str]:
    """The array after all edits, and where the last one is."""
    needed = {name}
    kept = list[_Step]()
    for step in reversed(steps):
        if step.target in needed:
            kept.insert(0, step)
            needed |= {step.operand} if step.keyword.name == "COPY" else set()
    for keyword in keywords:
        if _may_change(keyword, needed):
            raise _not_applied(keyword.where, keyword.name, name)
    return _evaluate(path, kept, shape)[name], kept[-1].where


def _may_change(keyword: Keyword, names: set[str]) -> bool:
    """Whether lines that only some simulators skip, or an unknown keyword, name these arrays."""
    if keyword.name in _CONDITIONAL:
        words = {_canonical(word) for row in keyword.rows for word in row.words}
        return bool(words & {*names, "INCLUDE", "BOX"})
    if keyword.name in _EDITS or keyword.name.startswith(_NO_ARRAYS):
        return False
    named = (row for row in keyword.rows if re.match(r"\s*['\"A-Za-z]", row.text))
    return any(_canonical(row.words[0]) in names for row in named)


def _not_applied(where: str, keyword: str, name: str) -> ReadError:
    return ReadError(
        f"{where}: {keyword} may change {name}, and only {', '.join(_APPLIED)} are applied; "
        "export the final values as a single block"
    )


def _steps(keywords: list[Keyword]) -> Iterator[_Step]:
    box = _WHOLE
    section = ""
    for keyword in keywords:
        name = keyword.name
        text = "".join(row.text for row in keyword.rows[:1])
        if name in ("ENDBOX", "RUNSPEC", *_SECTIONS):
            box = _WHOLE
            section = section if name == "ENDBOX" else name
        elif name == "BOX":
            for where, words in keyword.records():
                box = _box(where, words, box)
        elif name in _EDITS:
            yield from _edits(keyword, box)
        elif text.strip() and section != "RUNSPEC" and not name.startswith(_NO_ARRAYS):
            yield _Step(keyword, keyword.where, _canonical(name), "", box)


def _edits(keyword: Keyword, box: _Box) -> Iterator[_Step]:
    """A record without a box has that of the record before it."""
    name = keyword.name
    for where, words in keyword.records():
        first, second = (_canonical(word) for word in [*words, ""][:2])
        target, operand = (second, first) if _EDITS[name] else (first, second)
        wrong_kind = name in _APPLIED and (to_number(second) is None) != (name == "COPY")
        if wrong_kind or first in _EDITS:
            raise ReadError(
                f"{where}: {' '.join(words)[:40]!r} is no record of {name}; end each record "
                "with /, and their list with one more"
            )
        box = _box(where, words[2:], box) if name in _APPLIED else box
        yield _Step(keyword, where, target, operand, box)


def _box(where: str, words: list[str], before: _Box) -> _Box:
    given: list[int | None] = []
    for word in words:
        repeat = _REPEAT.fullmatch(word)
        count, index = (min(int(repeat[1]), 7), repeat[2]) if repeat else (1, word.strip("*"))
        if index and not re.fullmatch(r"[0-9]{1,9}", index):
            raise ReadError(
                f"{where}: {word[:40]!r} is no index of a box; check the record and its /"
            )
        given += [int(index) if index else None] * count
    if len(given) > len(_WHOLE):
        raise ReadError(f"{where}: a box has six indices, and this has more; check the record's /")
    box = (*given, *_WHOLE)[:6]
    if box != _WHOLE and any(
        i is None and old is not None for i, old in zip(box, before, strict=True)
    ):
        return (-1, *box[1:])  # simulators disagree about what the others then are
    return before if box == _WHOLE else box


def _stated_shape(keywords: list[Keyword], shape: tuple[int, ...] | None) -> tuple[int, ...] | None:
    stated = None
    for keyword in (own for own in keywords if own.name in _DIMENSIONS):
        words = [word for row in keyword.rows for word in row.words][:3]
        if len(words) == 3 and all(re.fullmatch("[1-9][0-9]{0,9}", word) for word in words):
            stated = tuple(map(int, reversed(words)))
            if shape and [n for n in stated if n > 1] != [n for n in shape if n > 1]:
                raise ReadError(
                    f"{keyword.where}: {keyword.name} gives (nz, ny, nx) = {stated}, but shape is "
                    f"{shape}; x runs fastest, so it comes last in shape and axes"
                )
    return stated


def _evaluate(path: Path, steps: list[_Step], shape: tuple[int, ...] | None) -> dict[str, Array]:
    """Cells without a value are NaN."""
    arrays = dict[str, Array]()
    listed = set[str]()
    if shape is None:
        whole = (s for s in steps if s.keyword.name not in _EDITS and s.box == _WHOLE)
        if (first := next(whole, None)) is None:
            raise ReadError(
                f"{steps[0].where}: nothing gives the grid's size; give shape (nz, ny, nx)"
            )
        shape = (sum(sum(counts) for counts, _ in _runs(first.keyword, commas=False)),)
    require_size(path, shape, 8)
    for step in steps:
        name = step.keyword.name
        cells = _cells(step, shape)
        part = arrays.setdefault(step.target, np.full(shape, np.nan))[cells]
        if name in _REFUSED:
            raise _not_applied(step.where, name, step.target)
        if name == "COPY":
            if step.operand not in arrays:
                raise ReadError(
                    f"{step.where}: COPY reads {step.operand}, which is not set before it"
                )
            part[:] = arrays[step.operand][cells]
        elif name in _APPLIED:
            value = to_number(step.operand) or 0.0
            part[:] = value if name == "EQUALS" else part + value if name == "ADD" else part * value
        elif step.box == _WHOLE and step.target in listed:
            raise ReadError(f"{step.where}: {name} is set again in all cells; keep one of the two")
        else:
            part[:] = _values(step.keyword, part.shape, step.box != _WHOLE)
            listed |= {step.target} if step.box == _WHOLE else set()
            if step.target in _FROM_THE_TOP and cells[0].start == 0:
                columns = arrays[step.target][:, *cells[1:]]
                np.copyto(columns, part[0].copy(), where=np.isnan(columns))
    return arrays


def _cells(step: _Step, shape: tuple[int, ...]) -> tuple[slice, ...]:
    if step.box == _WHOLE:
        return (slice(None),)
    if len(shape) != 3:
        raise ReadError(f"{step.where}: a box needs DIMENS, or a shape with all of (nz, ny, nx)")
    if step.box[0] == -1:
        raise ReadError(
            f"{step.where}: this box leaves out some indices after another box, which simulators "
            "read in different ways; give all six"
        )
    pairs = zip(step.box[4::-2], step.box[5::-2], shape, strict=True)
    ranges = [(1 if low is None else low, n if high is None else high, n) for low, high, n in pairs]
    if not all(1 <= low <= high <= n for low, high, n in ranges):
        raise ReadError(
            f"{step.where}: the box is not within (nx, ny, nz) = {shape[::-1]}; correct it"
        )
    return tuple(slice(low - 1, high) for low, high, _ in ranges)


def _values(keyword: Keyword, shape: tuple[int, ...], boxed: bool) -> Array:
    runs = list(_runs(keyword, commas=True))
    total = sum(sum(counts) for counts, _ in runs)
    if not any(row.closed for row in keyword.rows):
        raise ReadError(
            f"{keyword.rows[-1].where}: {keyword.name} stops after {total:,} values without its "
            "closing /; the file may be cut short, or the next line is not numbers"
        )
    for before, row in pairwise(keyword.rows):
        if before.closed and row.words and to_number(row.words[0]) is not None:
            raise ReadError(f"{row.where}: values follow the / that closed {keyword.name}; move it")
    if total != math.prod(shape):
        commas = any("," in row.text for row in keyword.rows)
        raise ReadError(
            f"{keyword.where}: {keyword.name} has {total:,} values, but "
            f"{'its BOX of ' * boxed}shape {shape} needs {math.prod(shape):,}; the cell counts are "
            "(nz, ny, nx)" + ", and a comma parts values, so write decimals with a point" * commas
        )
    parts = [
        values if len(counts) == 1 < len(values) else np.repeat(values, counts)
        for counts, values in runs
    ]
    return np.concatenate(parts).reshape(shape)


def _runs(keyword: Keyword, commas: bool) -> Iterator[tuple[list[int], Array]]:
    """Repeats and their values, folded until they are checked; or plain values and their count.

    `commas` may part values only if their count is known, which exposes decimal commas.
    """
    end = next((i + 1 for i, row in enumerate(keyword.rows) if row.closed), len(keyword.rows))
    for i in range(0, end, _ROWS_AT_ONCE):
        rows = keyword.rows[i : min(i + _ROWS_AT_ONCE, end)]
        if commas:
            rows = [r._replace(text=r.text.replace(",", " ")) if "," in r.text else r for r in rows]
        plain = plain_rows(" ".join(row.text for row in rows))
        yield _folded(rows) if plain is None else ([plain.size], plain[0])


def _folded(rows: list[Row]) -> tuple[list[int], Array]:
    counts = []
    values = array("d")
    for row in rows:
        for word in row.text.split():
            repeat = _REPEAT.fullmatch(word) if "*" in word else None
            if repeat and not repeat[2]:
                raise ReadError(
                    f"{row.where}: {word!r} asks for a simulator's default values; "
                    f"write them out, as in {word}1.0"
                )
            if (value := to_number(repeat[2] if repeat else word)) is None:
                raise not_a_number(row.where, word)
            counts.append(int(repeat[1]) if repeat else 1)
            values.append(value)
    return counts, np.array(values)
