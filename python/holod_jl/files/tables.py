"""Lists of points and sampled signals in delimited text."""

import re
from pathlib import Path

import numpy as np

from holod_jl.files.delimited import read_table
from holod_jl.files.guards import ReadError
from holod_jl.problem.grid import AXES
from holod_jl.problem.signals import SampledSignal
from holod_jl.support import checks
from holod_jl.support.atomic import PathLike
from holod_jl.support.types import Array

_COORDINATE = re.compile(r"(?:.*[\s_.-])?([xyz]|depth)(?:[\s_./-].*)?")
_TIME = re.compile(r"(t|time)([\s_/].*)?")
_COUNTER = re.compile(r"|#|id|no\.?|nr\.?|index")
_LABEL = re.compile(_COUNTER.pattern + "|number|name|label|station|receiver|source")


def read_points(
    path: PathLike, *, encoding: str | None = None, decimal: str | None = None
) -> Array:
    """An (n, d) array with one point for each row.

    If a header names the columns x, y, z (or depth), they are sorted into that order, and columns
    of words or labels ("id", "station") are left out.
    """

    points = read_table(Path(path), encoding, decimal, _coordinates).values
    if points.shape[1] > len(AXES):
        raise ReadError(
            f"{path} has {points.shape[1]} columns; give one point per row, with one to three "
            "coordinates (and semicolons between them if they have decimal commas)"
        )
    return points


def _coordinates(names: list[str], wordy: set[int]) -> list[int] | None:
    matches = {i: match for i, name in enumerate(names) if (match := _COORDINATE.fullmatch(name))}
    found = {match[1].replace("depth", "z"): i for i, match in matches.items()}
    others = [name for i, name in enumerate(names) if i not in matches and i not in wordy]
    if found and len(found) == len(matches) and all(map(_LABEL.fullmatch, others)):
        return [found[axis] for axis in sorted(found)]
    # Other names tell no order, but a running number is still no coordinate.
    return list(range(1, len(names))) if names[1:] and _COUNTER.fullmatch(names[0]) else None


def _time_and_value(names: list[str], wordy: set[int]) -> list[int] | None:
    times = [i for i, name in enumerate(names) if _TIME.fullmatch(name)]
    skipped = {*times, *wordy, *(i for i, name in enumerate(names) if _COUNTER.fullmatch(name))}
    values = [i for i in range(len(names)) if i not in skipped]
    return times + values if len(times) == len(values) == 1 else None


def read_signal(
    path: PathLike,
    dt: float | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> SampledSignal:
    """The signal in two columns, time and value, or in one column of values at 0, dt, 2 dt, ..."""
    dt = None if dt is None else checks.positive("dt", dt)
    table = read_table(Path(path), encoding, decimal, _time_and_value if dt is None else None)
    count, columns = table.values.shape
    if columns != (2 if dt is None else 1):
        raise ReadError(
            f"{path} has {columns} column{'s' * (columns > 1)} and dt is {dt or 'not given'}; "
            "a signal is two columns (time, value) without dt, or one column with dt"
        )
    if count < 2:
        raise ReadError(f"{path} has one sample; a signal needs at least two, each on its own row")
    times = table.values[:, 0] if dt is None else dt * np.arange(count)
    for row in np.flatnonzero(np.diff(times) <= 0)[:1] + 1:
        raise ReadError(
            f"{path}, line {table.lines[row]}: the time {times[row]:g} does not come after "
            f"{times[row - 1]:g}; sort the rows, and save the times with enough digits"
        )
    return SampledSignal(times, table.values[:, -1])
