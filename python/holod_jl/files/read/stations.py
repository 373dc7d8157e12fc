"""SPECFEM's STATIONS: a name, a network, two coordinates, an elevation and a burial per line."""

from pathlib import Path

import numpy as np

from holod_jl.files.read.dialect import split_comments
from holod_jl.files.read.guards import ReadError
from holod_jl.files.read.numerals import not_a_number, to_number
from holod_jl.files.read.stored import announce
from holod_jl.files.read.text import read_text
from holod_jl.support.types import Array

# Of the four numbers, those that are x, y and z. In 3D the northing comes first.
FORMATS = {"specfem2d": [0, 1], "specfem3d": [1, 0, 3]}
_NUMBERS = ("first coordinate", "second coordinate", "elevation", "burial")
_NAMES = 2


def lists_stations(path: Path) -> bool:
    """Whether a file has SPECFEM's name for them, and its first line is one."""
    if not path.name.startswith("STATIONS"):
        return False
    lines = split_comments(read_text(path, errors="replace"))[0]
    words = lines[0][1].split() if lines else []
    numeric = [to_number(word) is not None for word in words]
    return numeric[1:] == [False] + [True] * len(_NUMBERS)


def read_stations(path: Path, format: str, encoding: str | None) -> Array:
    rows = []
    for number, line in split_comments(read_text(path, encoding))[0]:
        where = f"{path}, line {number}"
        words = line.split()
        if len(words) != _NAMES + len(_NUMBERS):
            raise ReadError(
                f"{where} has {len(words)} words; a station has a name, a network, two "
                "coordinates, an elevation and a burial, with spaces between them"
            )
        rows.append([to_number(word) for word in words[_NAMES:]])
        if None in rows[-1]:
            raise not_a_number(where, words[_NAMES + rows[-1].index(None)])
    if not rows:
        raise ReadError(f"{path} lists no station; add one")
    numbers = np.array(rows, float)
    for j, name in enumerate(_NUMBERS):
        if j not in FORMATS[format] and numbers[:, j].any():
            announce(
                f"{path}: the {name} is not zero, and {format} leaves it out; to use it, choose "
                "the coordinates with columns= in place of format"
            )
    return numbers[:, FORMATS[format]]
