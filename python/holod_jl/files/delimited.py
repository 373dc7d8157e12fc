"""Tables of numbers, as programs and spreadsheets save them."""

import csv
import re
from array import array
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from holod_jl.files.guards import ReadError
from holod_jl.files.numerals import not_a_number, to_number
from holod_jl.files.text import read_text
from holod_jl.support import checks
from holod_jl.support.types import Array

Line = tuple[int, str]
# From a header's lower-case names, and the columns that hold only words, to the columns to read.
Selector = Callable[[list[str], set[int]], list[int] | None]

_SAMPLE_LINES = 200
# Marks of a missing value. They must pass neither as a comment nor as a header.
_MISSING = re.compile(
    r"(#N/?[AV]|#[A-Z/0]+[!?]|#{3,}(?=[,;\t]\d)|(?i:[+-]?(nan|inf|infinity)|n/?a|null|none))(?!\w)"
)
_COMMENT = re.compile(r"#|%|!|//|```")
# How a number starts, even with a slip such as O for 0; a lone dash or ? stands for a missing one.
_NUMBER_LIKE = re.compile(r"[(<>~=OolI]?[+−-]?[.,]?\d|[?-]$")
_UNIT = re.compile(r"\s*[(\[].*?[)\]]")
_ONE_OR_TWO = re.compile(r"[+−-]?\d+(,\d+([eEdD][+-]?\d+)?)?")
_GROUPED = re.compile(r"[+−-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Table:
    values: Array
    lines: list[int]  # of each row in the file


def read_table(
    path: Path,
    encoding: str | None,
    decimal: str | None,
    select: Selector | None = None,
    wrapped: bool = False,
) -> Table:
    """The rows below any titles. A `wrapped` list may end in a short row, and is then flat."""
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    lines, comments = _split_comments(read_text(path, encoding))
    numeric = [line for line in lines[:_SAMPLE_LINES] if _mostly_numbers(line[1])]
    if not numeric:
        found = (
            f", line {lines[-1][0]}: {lines[-1][1][:40]!r} is not a row" if lines else ": no row"
        )
        raise ReadError(
            f"{path}{found} of numbers; separate values by commas, semicolons or spaces"
        )
    typical = numeric[(len(numeric) - wrapped) // 2][1]
    delimiter = _delimiter(typical, decimal)
    width = len(_fields(typical, delimiter))
    start = _first_row(lines, delimiter, width)
    body = lines[start:]
    # NumPy writes its header as a comment.
    headings = lines[:start] or [line for line in comments if line[0] < body[0][0]][-1:]
    if delimiter == "," and decimal is None:
        _require_two_columns(path, body, headings, width)

    rows = [_fields(text, delimiter) for _, text in body]
    columns = _named_columns(path, headings, rows, delimiter, select) if select else None
    if columns is None:
        margin = min(next((i for i, word in enumerate(row) if word), 0) for row in rows)
        columns = list(range(margin, width))
        for (number, _), row in zip(body, rows, strict=True):
            if len(row) != width and not (wrapped and row is rows[-1] and len(row) < width):
                raise ReadError(
                    f"{path}, line {number}: found {len(row) - margin} values where other rows "
                    f"have {width - margin}; correct the row, or start a remark with #"
                )
        rows = [row[margin:] for row in rows]
    else:
        rows = [[row[j] if j < len(row) else "" for j in columns] for row in rows]
    decimal = decimal or _decimal_mark(path, body, rows, delimiter)
    flat = array("d")
    for (number, _), row in zip(body, rows, strict=True):
        for column, word in zip(columns, row, strict=False):
            if (value := to_number(word, decimal)) is None:
                raise not_a_number(f"{path}, line {number}, column {column + 1}", word, decimal)
            flat.append(value)
    shape = (len(rows), -1) if len(rows[-1]) == len(columns) else (-1,)
    return Table(np.array(flat).reshape(shape), [number for number, _ in body])


def _named_columns(
    path: Path, headings: list[Line], rows: list[list[str]], delimiter: str, select: Selector
) -> list[int] | None:
    lengths = {len(row) for row in rows}
    numeric = {j for row in rows for j, word in enumerate(row) if _is_data(word)}
    for number, text in reversed(headings):
        names = _names(text, delimiter)
        chosen = select(names, set(range(len(names))) - numeric)
        if chosen is None or len(names) == 1 < max(lengths):
            continue
        # Between spaces an empty cell leaves no trace, and would shift the others.
        if max(lengths) > len(names) or (delimiter == " " and min(lengths) < len(names)):
            raise ReadError(
                f"{path}, line {number}: the header names {len(names)} columns, but rows have "
                f"{' or '.join(map(str, sorted(lengths)))}; name and fill each column, and use "
                "semicolons with decimal commas"
            )
        return chosen
    return None


def _split_comments(text: str) -> tuple[list[Line], list[Line]]:
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        if _COMMENT.match(line) and not _MISSING.match(line):
            comments.append((number, line.lstrip("#%!/ ")))
        elif re.search(r'[^\s,;|"]', line):
            lines.append((number, re.sub(r"\s#\s.*", "", line).rstrip()))
    return lines, comments


def _mostly_numbers(text: str) -> bool:
    words = re.findall(r'[^\s,;|"]+', text)
    count = sum(to_number(word) is not None for word in words)
    return count > 0 and (2 * count >= len(words) or count >= 2)


def _delimiter(text: str, decimal: str | None) -> str:
    """The delimiter of a typical row; " " stands for runs of spaces and tabs."""
    bare = re.sub(r'"[^"]*"', "0", text)
    for delimiter in ";|":
        if delimiter in bare:
            return delimiter
    if re.search(r",\s|\s,|,$", bare) or ("," in bare and '"' in text):
        return ","
    if decimal == "," or "\t" in bare or re.search(r"\d,\d+(\S\d+|[eEdD]\S+)? +[+−-]?\d", bare):
        return " "
    if all(to_number(word, ",") is not None for word in bare.split()) and " " in bare:
        return " "
    return "," if "," in bare else " "


def _fields(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        # Not str.split, which would cut a number at the no-break space that groups its thousands.
        words = [word.strip('"') for word in re.findall(r'"[^"]*"|[^ \t]+', text)]
    elif '"' in text and len(text) < csv.field_size_limit():
        words = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        words = text.replace('"', "").split(delimiter)
    words = [word.strip() for word in words]
    while words and not words[-1]:
        words.pop()
    return words


def _is_data(word: str) -> bool:
    return bool(_NUMBER_LIKE.match(word) or _MISSING.match(word))


def _first_row(lines: list[Line], delimiter: str, width: int) -> int:
    """Where titles and headers end. A row with a mistake in it must not pass as one of them."""
    below_header = False
    for index, (_, text) in enumerate(lines):
        words = _fields(text, delimiter)
        data = [_is_data(word) for word in words if word]
        if not any(data) or (below_header and set(words) == {"-"}):  # dashes for no units
            below_header = len(words) >= width > 1
            continue
        prose = not data[0] and re.match(r"\W*[^\W\d]{2}", text) and len(words) != width
        labelled_row = all(data[1:]) and (len(data) > 2 or width == 1)
        if below_header or labelled_row or not prose:
            return index
    return 0


def _names(text: str, delimiter: str) -> list[str]:
    delimiter = "\t" if delimiter == " " and "\t" in text else delimiter
    return _fields(_UNIT.sub("", text).lower(), delimiter)


def _require_two_columns(path: Path, body: list[Line], headings: list[Line], width: int) -> None:
    named = any(len(_names(text, ",")) == width for _, text in headings[-1:])
    if not named and all(_ONE_OR_TWO.fullmatch(text) for _, text in body):
        number, text = next(line for line in body if "," in line[1])
        raise ReadError(
            f"{path}, line {number}: {text!r} may be two integers or one number with a decimal "
            "comma; give decimal='.' for two columns, or decimal=',' for one"
        )


def _decimal_mark(path: Path, body: list[Line], rows: list[list[str]], delimiter: str) -> str:
    """The mark that the first unambiguous value shows."""
    doubt = None
    for (number, _), row in zip(body, rows, strict=True):
        for word in row:
            mark = "," if word.rfind(",") > word.rfind(".") else "." if "." in word else None
            if mark is None:
                continue
            # Semicolons come from places where a point may group thousands.
            if not _GROUPED.fullmatch(word) or (mark == "." and delimiter != ";"):
                return mark
            doubt = doubt or (number, word, mark)
    if doubt:
        number, word, mark = doubt
        raise ReadError(
            f"{path}, line {number}: the {mark!r} in {word!r} may mark decimals or thousands; "
            f"give decimal={mark!r}, or save the numbers without thousands separators"
        )
    return "."
