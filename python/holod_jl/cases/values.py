"""The kinds of value that several tables share: fields, points, times and signals."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.cases.formulas import Formula
from holod_jl.cases.table import Table, naming
from holod_jl.fem.aperture import Aperture
from holod_jl.files.read.arrays import FILE_OPTIONS, TEXT_OPTIONS, read_oriented
from holod_jl.files.read.companions import companions
from holod_jl.files.read.placement import as_cells, compare_with_grid
from holod_jl.files.read.stations import lists_stations
from holod_jl.files.read.tables import read_points, read_signal
from holod_jl.problem.grid import AXES, Grid, locate
from holod_jl.problem.medium import Medium
from holod_jl.problem.signals import SampledSignal, Signal, ricker
from holod_jl.problem.transducer import Transducer
from holod_jl.support import checks
from holod_jl.support.types import Array

POINT_KEYS = ("positions", "from", "to", "count", "file", "format", "columns", *TEXT_OPTIONS)
_SIGNAL_KEYS = ("ricker", "delay", "file", "dt", "times", "values", "columns", *TEXT_OPTIONS)
_MOST_ITEMS = 10**6  # in a line of points or a range of times
_WHOLE = 1e-9  # relative rounding in a number of steps


def numbers(key: str, value: Any) -> Array:
    """A number or nested lists of them; NumPy alone would take true for 1."""
    with naming(key):
        array = checks.real_array(key, value)
    if any(isinstance(item, bool) for item in np.array(value, object).flat):
        raise TypeError(f"{key} must consist of numbers, got {checks.quote(value)}")
    return array


def function(key: str, value: Any, ndim: int) -> float | Formula:
    """A number or a formula of position."""
    if isinstance(value, str):
        return Formula(key, value, AXES[:ndim])
    return checks.finite(key, value)


def field(parent: Table, key: str, value: Any, ndim: int, grid: Grid | None = None) -> Any:
    """A number, a formula of position, or the array in a file, whose cells should fill `grid`."""
    if not isinstance(value, dict):
        return function(key, value, ndim)
    table = parent.child(key, value, ("file", "axes", *FILE_OPTIONS))
    path = array_file(table)
    with naming(key):
        stored = read_oriented(path, table.get("axes"), **table.given(*FILE_OPTIONS))
        as_cells(path, stored)
    if grid is not None:
        compare_with_grid(path, stored, grid)
    return stored.values


def array_file(table: Table) -> Path:
    path = table.input_file()
    table.inputs += companions(path)
    return path


def components(medium: Medium, key: str, value: Any, parse: Callable[[str, Any], Any]) -> Any:
    """What `parse` makes of a value, or in a solid, a tuple of that from a list."""
    if not medium.physics.value_shape:
        return parse(key, value)
    count = medium.physics.components
    if not isinstance(value, list) or len(value) != count:
        raise ValueError(
            f"{key} is a vector in an elastic medium, and needs a list of {count} components, "
            f"such as {[0] * (count - 1) + [1]}; got {checks.quote(value)}"
        )
    return tuple(parse(f"{key}[{number}]", own) for number, own in enumerate(value, 1))


def in_time(medium: Medium, key: str, value: Any, timed: bool = True) -> Callable[..., Any]:
    """A formula of position and maybe of t, or in a solid, a list of formulas and numbers."""
    variables = AXES[: medium.grid.ndim] + "t" * timed
    if not medium.physics.value_shape:
        return Formula(key, checks.instance(key, value, str), variables)

    def formula(name: str, own: Any) -> Formula:
        return Formula(
            name, own if isinstance(own, str) else repr(checks.finite(name, own)), variables
        )

    return _Vector(components(medium, key, value, formula))


@dataclass(frozen=True)
class _Vector:
    parts: tuple[Formula, ...]

    def __call__(self, *arguments: Any) -> tuple[Array, ...]:
        return tuple(part(*arguments) for part in self.parts)


def transducers(parent: Table, medium: Medium) -> dict[Transducer, Array]:
    """Those of a row on one face, without a signal, and the point in the middle of each."""
    table = parent.table("transducers", ("face", "width", "centres", "from", "to", "count"))
    if table.one_of("centres", "from") == "centres":
        centres = np.atleast_1d(table.checked("centres", numbers))
    else:
        first, last = (numbers(table.key(k), table.need(k, "0.5")) for k in ("from", "to"))
        with naming(table.name):
            centres = np.linspace(first, last, _count(table))
    face = table.need("face", '"y+"')
    width = numbers(table.key("width"), table.need("width", "0.1"))
    table.finish("beside centres")
    if not centres.size:
        raise ValueError(f"{table.key('centres')} holds no centre; add one")
    with naming(table.name):
        row = [Transducer(face, centre, width.tolist()) for centre in centres]
        return {own: Aperture.of(medium, own).centre for own in row}


def point(key: str, value: Any, grid: Grid) -> Array:
    position = np.atleast_1d(numbers(key, value))
    if position.shape != (grid.ndim,):
        raise ValueError(
            f"{key} must be one point of {grid.ndim} coordinate(s), got {checks.quote(value)}; "
            "write decimals with a point"
        )
    locate(grid, key, position)
    return position


def points(parent: Table, key: str, grid: Grid) -> Array:
    """Positions in the domain, of shape (n, ndim), from a list, a line or a file."""
    if isinstance(parent.get(key), dict):
        return listed_points(parent.table(key, POINT_KEYS), grid)
    return _located(parent.key(key), numbers(parent.key(key), parent.get(key)), grid)


def listed_points(table: Table, grid: Grid, inside: bool = True) -> Array:
    """The points of a table. Unless they must lie `inside`, they are offsets."""
    form = table.one_of("positions", "from", "file")
    if not inside:
        grid = Grid(grid.cells, np.multiply(grid.size, 2).tolist(), np.negative(grid.size).tolist())
    if form == "positions":
        positions = numbers(table.key(form), table.get(form))
    elif form == "from":
        ends = (point(table.key(k), table.need(k, "[1, 2]"), grid) for k in ("from", "to"))
        positions = np.linspace(next(ends), next(ends), _count(table))
    else:
        path = table.input_file()
        options = table.given("format", "columns", *TEXT_OPTIONS)
        with naming(table.name):
            if not options and grid.ndim > 1 and lists_stations(path):
                options["format"] = f"specfem{grid.ndim}d"
            positions = read_points(path, **options)
    table.finish(f"beside {form}")
    return _located(table.name, positions, grid)


def _located(name: str, positions: Array, grid: Grid) -> Array:
    if not len(locate(grid, name, positions)):
        raise ValueError(f"{name} holds no position; add one, or remove it")
    return positions.reshape(-1, grid.ndim)


def times(parent: Table, key: str, end: float) -> Array | None:
    """A list of times, or an even range with a count or a step."""
    name = parent.key(key)
    value = parent.get(key)
    if value is None:
        return None
    if isinstance(value, dict):
        table = parent.table(key, ("count", "step", "from", "to"))
        first = table.checked("from", checks.finite, 0.0)
        last = table.checked("to", checks.finite, end)
        if table.one_of("count", "step") == "count":
            result = np.linspace(first, last, _count(table))
        else:
            step = table.checked("step", checks.positive)
            steps = (last - first) / step * (1 + _WHOLE)
            if not 1 <= steps < _MOST_ITEMS:
                raise ValueError(
                    f"{name}.step = {step:g} fits {steps:.3g} times between {first:g} and "
                    f"{last:g}; choose one that fits 1 to {_MOST_ITEMS:,} times"
                )
            result = np.minimum(first + step * np.arange(math.floor(steps) + 1), last)
    elif isinstance(value, list) and value:
        result = numbers(name, value).ravel()
    else:
        raise TypeError(
            f"{name} must be a list of times, {{ count = 100 }} or {{ step = 0.01 }}, "
            f"got {checks.quote(value)}"
        )
    checks.require_all(name, result, (result >= 0) & (result <= end), f"between 0 and {end:g}")
    checks.require_all(name, result, np.diff(result, prepend=-1) > 0, "increasing")
    return result


def frequencies(parent: Table) -> Array:
    """A list, or an even range with a count."""
    if not isinstance(parent.get("frequencies"), dict):
        return np.atleast_1d(parent.checked("frequencies", numbers))
    table = parent.table("frequencies", ("from", "to", "count"))
    first, last = (checks.positive(table.key(k), table.need(k, "1.0")) for k in ("from", "to"))
    return np.linspace(first, last, _count(table))


def signal(parent: Table) -> Signal | None:
    """A formula of t, a Ricker wavelet, or samples."""
    name = parent.key("signal")
    value = parent.get("signal")
    if value is None:
        return None
    if isinstance(value, str) and not value.lower().startswith("ricker"):
        return Formula(name, value, "t")
    if not isinstance(value, dict):
        raise TypeError(
            f'{name} must be a formula of t, {{ ricker = 5.0 }} or {{ file = "signal.csv" }}, '
            f"got {checks.quote(value)}"
        )
    table = parent.table("signal", _SIGNAL_KEYS)
    form = table.one_of("ricker", "file", "values")
    result: Signal
    with naming(name):
        if form == "ricker":
            result = ricker(table.get("ricker"), table.get("delay"))
        elif form == "file":
            result = read_signal(table.input_file(), **table.given("dt", "columns", *TEXT_OPTIONS))
        else:
            values = numbers(table.key("values"), table.get("values"))
            if table.one_of("times", "dt") == "dt":
                at = table.checked("dt", checks.positive) * np.arange(values.size)
            else:
                at = table.checked("times", numbers)
            result = SampledSignal(at, values)
    table.finish(f"beside {form}")
    return result


def _count(table: Table) -> int:
    count = checks.integer(table.key("count"), table.need("count", "50"), 2)
    if count > _MOST_ITEMS:
        raise ValueError(f"{table.key('count')} must be at most {_MOST_ITEMS:,}, got {count:,}")
    return count
