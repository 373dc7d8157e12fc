"""Tables of numbers, as programs and spreadsheets save them.

The first lines tell the layout. The rest is read block by block, by NumPy where a block is plain
numbers, and otherwise word by word, which also finds the line at fault.
"""

import re
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from holod_jl.files.read import dialect
from holod_jl.files.read.dialect import Line, fields
from holod_jl.files.read.guards import ReadError
from holod_jl.files.read.numerals import not_a_number, plain_rows, to_number
from holod_jl.files.read.text import read_text
from holod_jl.support import checks
from holod_jl.support.types import Array

_SAMPLE_LINES = 200
_BLOCK = 2**16  # characters
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum(me)?|gesamt|mean|average|avg|median|min(imum)?|max(imum)?|count|std",
    re.IGNORECASE,
)


class Header(NamedTuple):
    """A line that may name the columns, with the first rows below it."""

    where: str
    names: list[str]  # see `dialect.plain_name`; none if the file has no header
    rows: list[list[str]]

    def column(self, j: int) -> list[str]:
        return [row[j] for row in self.rows if j < len(row) and row[j]]

    def numeric(self, j: int) -> bool:
        return any(map(dialect.is_data, self.column(j)))


# From the lines above the data, the nearest first, to one of them and the columns to read.
Selector = Callable[[list[Header]], tuple[Header, list[int]] | None]


@dataclass(frozen=True)
class Table:
    """The rows of `text` from the line `start` on. `columns` are the cells to read of each; the
    others are labels if they are `named`, and else empty."""

    path: Path
    text: str
    start: int
    delimiter: str
    columns: list[int]
    width: int
    named: bool
    decimal: str = "."

    def blocks(self) -> Iterator[tuple[int, str]]:
        return _blocks(self.text, self.start)

    def lines(self, marks: str = "") -> Iterator[Line]:
        """All rows, or those in blocks that have one of these characters."""
        for first, block in self.blocks():
            if not marks or any(mark in block for mark in marks):
                yield from dialect.split_comments(block, first)[0]

    def line_of(self, row: int) -> int:
        return next(islice(self.lines(), row, None))[0]

    def words(self, text: str) -> list[str]:
        row = fields(text, self.delimiter)
        return [row[j] if j < len(row) else "" for j in self.columns]

    def values(self, wrapped: bool = False) -> Array:
        """A `wrapped` list may end in a short row, and is then flat."""
        flat = array("d")
        short = None
        labels = list[bool]()
        for first, block in self.blocks():
            plain = None if short else plain_rows(block, self.delimiter, self.decimal)
            if plain is not None and plain.shape[1] == self.width:
                flat.frombytes(plain.take(self.columns, axis=1).tobytes())
                continue
            for number, text in dialect.split_comments(block, first)[0]:
                row = fields(text, self.delimiter)
                if short or not (self._fits(row) or (wrapped and 0 < len(row) < self.width)):
                    raise self._wrong_length(*short or (number, row))
                short = None if self._fits(row) else (number, row)
                labels += [self._has_label(number, row)] if self.named else []
                flat.extend(self._numbers(number, row if short else row + [""] * self.width))
        values = np.frombuffer(flat).reshape((-1,) if short else (-1, len(self.columns)))
        last_is_bare = len(labels) > 2 and all(labels[:-1]) and not labels[-1]
        if last_is_bare and np.allclose(values[-1], values[:-1].sum(axis=0)):
            raise self._summary(number, "total")
        return values

    def _numbers(self, number: int, row: list[str]) -> Iterator[float]:
        for j in (j for j in self.columns if j < len(row)):
            if (value := to_number(row[j], self.decimal)) is None:
                where = f"{self.path}, line {number}, column {j + 1}"
                raise not_a_number(where, row[j], self.decimal)
            yield value

    def _fits(self, row: list[str]) -> bool:
        if self.named:  # between spaces an empty cell leaves no trace, and would shift the others
            return len(row) == self.width or (len(row) < self.width and self.delimiter != " ")
        return (len(row) == self.width or not row) and not any(row[: self.columns[0]])

    def _wrong_length(self, number: int, row: list[str]) -> ReadError:
        return ReadError(
            f"{self.path}, line {number}: found {sum(map(bool, row))} values where other rows have "
            f"{self.width if self.named else len(self.columns)}; fill in what is missing, or start "
            "a remark with #"
        )

    def _has_label(self, number: int, row: list[str]) -> bool:
        labels = [word for j, word in enumerate(row) if word and j not in self.columns]
        for label in labels:
            if _SUMMARY.fullmatch(label.rstrip(":.")):
                raise self._summary(number, label)
        return bool(labels)

    def _summary(self, number: int, label: str) -> ReadError:
        return ReadError(
            f"{self.path}, line {number}: this row seems to be a summary ({label}) of the others; "
            "delete it, start it with #, or give it another label"
        )


def _blocks(text: str, start: int = 1) -> Iterator[tuple[int, str]]:
    """Runs of whole lines from the line `start` on, each with the number of its first."""
    at = 0
    for _ in range(start - 1):
        at = text.index("\n", at) + 1
    while at < len(text):
        block = text[at : (at := text.find("\n", at + _BLOCK) + 1 or len(text))]
        yield start, block
        start += block.count("\n")


def read_values(
    path: Path,
    encoding: str | None,
    decimal: str | None,
    wrapped: bool,
    select: Selector | None = None,
) -> Array:
    text = read_text(path, encoding)
    if len(text) > _BLOCK and text.find("\n", 0, len(text.rstrip())) < 0:  # one very long row
        delimiter = dialect.find_delimiter(text, [text[:_BLOCK]], decimal)
        if delimiter == " " or not re.search(rf"(^|[{delimiter}]) *[{delimiter}]", text):
            try:
                column = _layout(path, text.replace(delimiter, "\n"), decimal, None, False)
                return column.values().reshape(1, -1)
            except ReadError:  # which is repeated below, with the right line and column
                pass
    return _layout(path, text, decimal, select, wrapped).values(wrapped)


def read_table(
    path: Path, encoding: str | None, decimal: str | None, select: Selector | None
) -> Table:
    return _layout(path, read_text(path, encoding), decimal, select, False)


def _layout(
    path: Path, text: str, decimal: str | None, select: Selector | None, wrapped: bool
) -> Table:
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    lines = list[Line]()
    comments = list[Line]()
    for first, block in _blocks(text):
        head = block.split("\n", 4 * _SAMPLE_LINES)
        found = dialect.split_comments("\n".join(head[: 4 * _SAMPLE_LINES]), first)
        if len(found[0]) < _SAMPLE_LINES:
            found = dialect.split_comments(block, first)
        lines = (lines + found[0])[:_SAMPLE_LINES]
        comments = comments + found[1]
        if len(lines) == _SAMPLE_LINES or sum(dialect.mostly_numbers(x) for _, x in lines) > 4:
            break
    numeric = [own for _, own in lines if dialect.mostly_numbers(own)]
    if not numeric:
        seen = f", line {lines[-1][0]}: {lines[-1][1][:40]!r} is not a row" if lines else ": no row"
        raise ReadError(f"{path}{seen} of numbers; separate values by commas, semicolons or spaces")
    typical = numeric[(len(numeric) - wrapped) // 2]
    delimiter = dialect.find_delimiter(typical, numeric, decimal)
    width = len(fields(typical, delimiter))
    index = dialect.first_row(lines, delimiter, width)
    start = lines[index][0]
    rows = [fields(own, delimiter) for _, own in lines[index:]]
    # NumPy writes its header as a comment.
    above = sorted(lines[:index] + [line for line in comments if line[0] < start][-1:])
    headers = [
        Header(f"{path}, line {n}", dialect.names(x, delimiter), rows) for n, x in above[::-1]
    ]
    margin = min(next((j for j, word in enumerate(row) if word), width - 1) for row in rows)
    table = Table(path, text, start, delimiter, list(range(margin, width)), width, False)
    if delimiter == "," and not decimal and not any(len(h.names) == width for h in headers[:2]):
        dialect.require_two_columns(path, table.lines())
    if chosen := select and select([*headers, Header(str(path), [], rows)]):
        header, columns = chosen
        width = _checked_width(header, delimiter) if header.names else max(map(len, rows))
        table = replace(table, columns=columns, width=width, named=True)
    marked = ((n, table.words(x)) for n, x in table.lines('."' if delimiter == "," else ".,"))
    return replace(table, decimal=decimal or dialect.decimal_mark(path, marked, delimiter))


def _checked_width(header: Header, delimiter: str) -> int:
    lengths = sorted({len(row) for row in header.rows})
    count = len(header.names)
    if lengths[-1] > count or (delimiter == " " and lengths[0] < count):
        raise ReadError(
            f"{header.where}: the header names {count} columns, but rows have "
            f"{' or '.join(map(str, lengths))}; name and fill each column, and use semicolons with "
            "decimal commas"
        )
    return count
