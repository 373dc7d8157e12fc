"""Cell properties in Eclipse keyword files."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from holod_jl.files.guards import ReadError, choose, require_size
from holod_jl.files.numerals import not_a_number, to_number
from holod_jl.files.text import read_text
from holod_jl.support.types import Array

_KEYWORD = re.compile(r"[A-Za-z][\w+-]*")
_REPEAT = re.compile(r"([1-9][0-9]{0,17})\*(.*)")
_DIMENSIONS = ("SPECGRID", "DIMENS")
# Keywords whose records change another array, and the place of its name in each record.
_EDITS = dict.fromkeys(["ADD", "EQUALS", "MULTIPLY", "MAXVALUE", "MINVALUE", "OPERATE"], 0)
_EDITS |= dict.fromkeys(["ADDREG", "EQUALREG", "MULTIREG", "OPERATER", "COPYBOX"], 0)
_EDITS |= dict.fromkeys(["COPY", "COPYREG"], 1)


@dataclass
class _Block:
    name: str
    line: int
    rows: list[tuple[int, str]] = field(default_factory=list)
    closed: bool = False


def read_eclipse(
    path: Path, key: str | None, shape: tuple[int, ...] | None, encoding: str | None
) -> Array:
    """The values of one keyword, in `shape` or flat."""
    if shape:
        require_size(path, shape, 8)
    blocks, edits = _scan(path, read_text(path, encoding))
    contents = {
        block.name: f"(line {block.line})"
        for block in blocks
        if block.rows and block.name not in (*_DIMENSIONS, "INCLUDE", "BOX")
    }
    name = choose(path, key and key.upper(), contents)
    block, *again = (block for block in blocks if block.name == name)
    if again or name in edits:
        line = again[0].line if again else edits[name]
        raise ReadError(
            f"{path}, line {line}: {name} is set again or changed here, and edits are not "
            "applied; export the final values as a single block"
        )
    counts, values = _runs(path, block)
    total = sum(counts)
    if not block.closed:
        raise ReadError(
            f"{path}, line {block.rows[-1][0]}: {name} stops after {total:,} values without its "
            "closing /; the file may be cut short, or the next line is not numbers"
        )
    if shape and total != math.prod(shape):
        raise ReadError(
            f"{path}, line {block.line}: {name} has {total:,} values, but shape {shape} needs "
            f"{math.prod(shape):,}; give the cell counts as (nz, ny, nx)"
        )
    if shape:
        _check_dimensions(path, blocks, shape)
    require_size(path, (total,), 8)
    return np.repeat(values, counts).reshape(shape or -1)


def _scan(path: Path, text: str) -> tuple[list[_Block], dict[str, int]]:
    """The blocks, and for each array that is edited, a line that does so."""
    blocks: list[_Block] = []
    edits: dict[str, int] = {}
    for number, line in enumerate(text.split("\n"), 1):
        data, slash, _ = line.partition("--")[0].partition("/")
        words = data.split()
        block = blocks[-1] if blocks and not blocks[-1].closed else None
        if block and block.name in _EDITS:
            for target in words[_EDITS[block.name] :][:1]:
                edits.setdefault(target.strip("'\"").upper(), number)
            block.closed = bool(slash) and not words
            continue
        # A word at the start of a row of values is a mistake in them, unless it stands alone.
        if words and _KEYWORD.fullmatch(words[0]) and not (block and block.rows and words[1:]):
            block = _Block(words[0].upper(), number)
            blocks.append(block)
            data = data.strip()[len(words[0]) :]
        if block:
            if data.strip():
                block.rows.append((number, data))
            block.closed = bool(slash)
    if not blocks:
        raise ReadError(f"{path} has no keyword such as PERMX; for bare values give format='text'")
    return blocks, edits


def _runs(path: Path, block: _Block) -> tuple[list[int], list[float]]:
    """Repeats stay folded until their sum has been checked."""
    counts, values = [], []
    for number, row in block.rows:
        for word in row.split():
            repeat = _REPEAT.fullmatch(word) if "*" in word else None
            if repeat and not repeat[2]:
                raise ReadError(
                    f"{path}, line {number}: {word!r} asks for a simulator's default values; "
                    f"write them out, as in {word}1.0"
                )
            value = to_number(repeat[2] if repeat else word)
            if value is None:
                raise not_a_number(f"{path}, line {number}", word)
            counts.append(int(repeat[1]) if repeat else 1)
            values.append(value)
    return counts, values


def _check_dimensions(path: Path, blocks: list[_Block], shape: tuple[int, ...]) -> None:
    for block in blocks:
        if block.name not in _DIMENSIONS:
            continue
        words = " ".join(row for _, row in block.rows).split()[:3]
        if len(words) == 3 and all(word.isdecimal() for word in words):
            stated = tuple(map(int, reversed(words)))
            if [n for n in stated if n > 1] != [n for n in shape if n > 1]:
                raise ReadError(
                    f"{path}, line {block.line}: {block.name} gives (nz, ny, nx) = {stated}, but "
                    f"shape is {shape}; x runs fastest, so it comes last in shape and axes"
                )
