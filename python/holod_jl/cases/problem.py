"""What a case asks to be solved, as the arguments of one of the solvers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from holod_jl.cases import values
from holod_jl.cases.sources import parse_shots, parse_sources
from holod_jl.cases.table import Table, naming
from holod_jl.fem.field import Field, nodal_values
from holod_jl.problem.grid import Grid
from holod_jl.problem.medium import Medium
from holod_jl.problem.sources import PointSource
from holod_jl.solvers.elliptic import solve_elliptic
from holod_jl.solvers.options import checked_stepping
from holod_jl.solvers.shots import solve_shots
from holod_jl.solvers.solution import Solution
from holod_jl.solvers.transient import solve_heat, solve_wave
from holod_jl.spaces.base import Space
from holod_jl.support import checks
from holod_jl.support.types import Array
from holod_jl.timestepping.methods import STEPPERS

KINDS = ("wave", "heat", "elliptic")

Result = Field | list[Solution]


@dataclass(frozen=True)
class Problem:
    """`runs` holds the source terms of each solve; there are several only if `separate`."""

    kind: str
    runs: list[list[Any]]
    separate: bool
    receivers: Array | None
    options: dict[str, Any]

    def solve(self, space: Space, executor: Any = None) -> Result:
        if self.kind == "elliptic":
            return solve_elliptic(space, self.runs[0], **self.options)
        options: dict[str, Any] = self.options | {"receivers": self.receivers}
        if self.separate:
            return solve_shots(space, self.runs, executor=executor, **options)
        solver = solve_wave if self.kind == "wave" else solve_heat
        return [solver(space, self.runs[0], **options)]

    @property
    def source_positions(self) -> list[Any] | None:
        """One per run, if each is a single point source."""
        if all(len(terms) == 1 and isinstance(terms[0], PointSource) for terms in self.runs):
            return [terms[0].position for terms in self.runs]
        return None


def parse_problem(root: Table, kind: str, medium: Medium, multiscale: bool) -> Problem:
    grid, timed, separate = medium.grid, kind != "elliptic", kind == "wave" and "shot" in root
    receivers = values.points(root, "receivers", grid) if "receivers" in root else None
    if separate:
        for key in ("source", "initial"):
            root.refuse(key, "beside [[shot]], each of which starts from rest and fires alone")
        runs, data = parse_shots(root, grid, multiscale), {}
    else:
        root.refuse("shot", f'with problem = "{kind}", which takes [[source]]')
        runs = [parse_sources(root, grid, timed, multiscale)]
        data = _initial(root, kind, grid) if timed else _boundary_data(root, grid.ndim)
    if not data and not (runs and all(runs)):
        other = "[initial]" if timed else "[boundary_data]"
        raise ValueError(f"the solution would be zero; add a [[source]] or {other}")
    if timed:
        data |= _time(root, kind, medium, separate)
    return Problem(kind, runs, separate, receivers, data)


def _initial(root: Table, kind: str, grid: Grid) -> dict[str, Any]:
    table = root.table("initial", ("u", "v"))
    if kind == "heat":
        table.refuse("v", "in a heat problem")
    data = {}
    for key, value in table.given("u", "v").items():
        name = table.key(key)
        data[f"{key}0"] = given = values.field(table, name, value, grid.ndim)
        if np.shape(given) != grid.cells:
            nodal_values(name, given, grid, cells_too=True)  # so that an error names the key
    return data


def _boundary_data(root: Table, ndim: int) -> dict[str, Any]:
    def parse(key: str, value: Any) -> Any:
        if not isinstance(value, dict):
            return values.function(key, value, ndim)
        return {face: values.function(f"{key}.{face}", one, ndim) for face, one in value.items()}

    table = root.table("boundary_data", ("dirichlet", "neumann"))
    return {kind: table.checked(kind, parse) for kind in table.given("dirichlet", "neumann")}


def _time(root: Table, kind: str, medium: Medium, separate: bool) -> dict[str, Any]:
    table = root.table("time", ("end", "times", "snapshots", "method", "dt", "rtol", "reduce"))
    end = checks.positive("time.end", table.need("end", "1.0"))
    if "receivers" not in root:
        table.refuse("times", "without [receivers] (time.snapshots keeps whole fields)")
    method = table.choice(
        "method", STEPPERS, "exponential" if separate and "dt" not in table else "rodas5p"
    )
    if method == "exponential":
        table.refuse("dt", 'by method = "exponential", which is exact in time')
    options = {"method": method, "dt": table.get("dt"), "rtol": table.get("rtol")}
    if separate:
        table.refuse("reduce", "by [[shot]]")
    else:
        options["reduce"] = table.flag("reduce", True)
    with naming("time"):
        checked_stepping(medium, 2 if kind == "wave" else 1, end, **options)
    return (
        options | {"t_end": end} | {k: values.times(table, k, end) for k in ("times", "snapshots")}
    )
