"""Lists of points and sampled signals in delimited text."""

from functools import partial
from pathlib import Path

import numpy as np

from holod_jl.files.read import stations
from holod_jl.files.read.delimited import Header, read_table
from holod_jl.files.read.guards import ReadError
from holod_jl.files.read.headers import Columns, coordinates, selector, signal_columns
from holod_jl.problem.grid import AXES
from holod_jl.problem.signals import SampledSignal
from holod_jl.support import checks
from holod_jl.support.atomic import PathLike
from holod_jl.support.types import Array


def read_points(
    path: PathLike,
    *,
    columns: Columns | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    format: str | None = None,
) -> Array:
    """The positions in a text file that has one on each row.

    If a header names the columns x, y, z or depth, they are sorted into that order, and the others
    are left out. Where it leaves the meaning open, you get an error or a warning.

    Args:
        path: the file.
        columns: the coordinates in the order x, y, z, by their names in the header or by their
            numbers. The first column is 1, as in error messages.
        encoding: such as "cp1252", if the file is not in UTF-8 or UTF-16.
        decimal: "." or ",", where the file does not show which is its decimal mark.
        format: "specfem2d" or "specfem3d" for SPECFEM's STATIONS. In 3D, z is the burial.

    Returns:
        An array of shape (n, ndim).

    >>> _ = Path("line.csv").write_text("name,z,x\\nA,12.5,100\\nB,14,200\\n")
    >>> hl.read_points("line.csv").tolist()
    [[100.0, 12.5], [200.0, 14.0]]
    """
    if format is not None:
        checks.choice("format", format, stations.FORMATS)
        if columns is not None or decimal is not None:
            raise ValueError(
                f"format={format!r} fixes the columns and the decimal mark; leave them out"
            )
        return stations.read_stations(Path(path), format, encoding)
    points = read_table(Path(path), encoding, decimal, selector(columns, _unlabelled)).values()
    if points.shape[1] > len(AXES):
        raise ReadError(
            f"{path} has {points.shape[1]} columns; give one point per row, and choose its "
            "coordinates with columns= (or put semicolons between numbers with decimal commas)"
        )
    return points


def _unlabelled(headers: list[Header]) -> tuple[Header, list[int]] | None:
    """The columns that a header names. Without one, no column may consist of labels."""
    bare = headers[-1]
    if (chosen := coordinates(headers)) is None:
        for j in range(max(map(len, bare.rows))):
            words = bare.column(j)
            if (
                len(words) == len(bare.rows)
                and all(word[0].isalpha() for word in words)
                and not bare.numeric(j)
            ):
                raise ReadError(
                    f"{bare.where}: column {j + 1} holds labels such as {words[0][:40]!r}, and no "
                    "header names the coordinates; give their numbers with columns=, or for "
                    "SPECFEM's STATIONS, format='specfem2d' or 'specfem3d'"
                )
    return chosen


def read_signal(
    path: PathLike,
    dt: float | None = None,
    *,
    columns: Columns | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> SampledSignal:
    """The signal in two columns, time and value, or in one column of values at 0, dt, 2 dt, ...

    Args:
        path, encoding, decimal: as for `read_points`.
        dt: the time between samples, for a file without times.
        columns: the time and the value, or with `dt` the value alone, as for `read_points`.

    Returns:
        The signal, as a function of time.

    >>> _ = Path("pulse.txt").write_text("0\\n1\\n0\\n")
    >>> float(hl.read_signal("pulse.txt", dt=0.5)(0.5))
    1.0
    """
    dt = None if dt is None else checks.positive("dt", dt)
    select = selector(columns, partial(signal_columns, dt is None))
    table = read_table(Path(path), encoding, decimal, select)
    count, width = (values := table.values()).shape
    if width != (2 if dt is None else 1):
        raise ReadError(
            f"{path} has {width} column{'s' * (width > 1)} and dt is {dt or 'not given'}; a signal "
            "is two columns (time, value) without dt, or one with dt, and columns= can choose them"
        )
    if count < 2:
        raise ReadError(f"{path} has one sample; a signal needs at least two, each on its own row")
    times = values[:, 0] if dt is None else dt * np.arange(count)
    for row in np.flatnonzero(np.diff(times) <= 0)[:1] + 1:
        raise ReadError(
            f"{path}, line {table.line_of(row)}: the time {times[row]:g} does not come after "
            f"{times[row - 1]:g}; sort the rows, and save the times with enough digits"
        )
    return SampledSignal(times, values[:, -1])
