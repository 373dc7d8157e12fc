"""Tables of numbers, as programs and spreadsheets save them."""

import csv
import re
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
Selector = Callable[[list[str]], list[int] | None]

_SAMPLE_LINES = 200
# Marks of a missing value. They must pass neither as a comment nor as a header.
_MISSING = re.compile(
    r"(#N/?[AV]|#[A-Z/0]+[!?]|#{3,}(?=[,;\t]\d)|(?i:[+-]?(nan|inf|infinity)|n/?a|null|none))(?!\w)"
)
_COMMENT = re.compile(r"#|%|!|//")
_UNIT = re.compile(r"\s*[(\[].*?[)\]]")
_ONE_OR_TWO = re.compile(r"[+−-]?\d+(,\d+([eEdD][+-]?\d+)?)?")
_GROUPED = re.compile(r"[+−-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Table:
    values: Array
    lines: list[int]  # of each row in the file


def read_table(
    path: Path, encoding: str | None, decimal: str | None, select: Selector | None = None
) -> Table:
    """The rows below any titles. `select` may pick columns by their lower-case header names."""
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
    typical = numeric[len(numeric) // 2][1]
    delimiter = _delimiter(typical, decimal)
    width = len(_fields(typical, delimiter))
    start = next(
        (i for i, line in enumerate(lines) if not _is_heading(line[1], delimiter, width)), 0
    )
    body = lines[start:]
    # NumPy writes its header as a comment.
    headings = lines[:start] or [line for line in comments if line[0] < body[0][0]][-1:]
    if delimiter == "," and decimal is None:
        _require_two_columns(path, body, headings, width)

    rows = [_fields(text, delimiter) for _, text in body]
    margin = min(next((i for i, word in enumerate(row) if word), 0) for row in rows)
    for (number, _), row in zip(body, rows, strict=True):
        if len(row) != width:
            raise ReadError(
                f"{path}, line {number}: found {len(row) - margin} values where other rows have "
                f"{width - margin}; complete the row, or start the line with # if it is a remark"
            )
    columns = list(range(margin, width))
    for number, text in headings:
        names = _names(text, delimiter)
        if select and (chosen := select(names)) is not None:
            if len(names) != width:
                raise ReadError(
                    f"{path}, line {number}: the header names {len(names)} columns, but the rows "
                    f"have {width}; name each column, and use semicolons with decimal commas"
                )
            columns = chosen
    rows = [[row[column] for column in columns] for row in rows]
    decimal = decimal or _decimal_mark(path, body, rows, delimiter)
    values = np.empty((len(rows), len(columns)))
    for i, row in enumerate(rows):
        parsed = [to_number(word, decimal) for word in row]
        if None in parsed:
            j = parsed.index(None)
            where = f"{path}, line {body[i][0]}, column {columns[j] + 1}"
            raise not_a_number(where, row[j], decimal)
        values[i] = parsed
    return Table(values, [number for number, _ in body])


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


def _is_heading(text: str, delimiter: str, width: int) -> bool:
    """Whether a line above the data is a title or header, rather than a row with a mistake."""
    words = _fields(text, delimiter)
    filled = [word for word in words if word]
    data = [bool(re.match(r"[+−-]?[.,]?\d", word) or _MISSING.match(word)) for word in filled]
    if not any(data):
        return True
    letters = re.match(r"[^\W\d]{2}", filled[0]) is not None
    return letters and not data[0] and len(words) != width and not all(data[2:] or [False])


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
