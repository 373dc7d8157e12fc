"""From the tables that state a problem, such as [time] and [receivers], to a `Problem`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from holod_jl.accuracy.assess import Check
from holod_jl.cases import values
from holod_jl.cases.kinds import TIMED, WAVES, WITHOUT_SOURCES
from holod_jl.cases.problem import Problem
from holod_jl.cases.sources import parse_shots, parse_sources
from holod_jl.cases.table import Table, naming
from holod_jl.fem.field import nodal_values
from holod_jl.problem.grid import locate
from holod_jl.problem.medium import Medium
from holod_jl.problem.sources import Source
from holod_jl.solvers.homogenisation import TOLERANCE, checked_tolerance
from holod_jl.solvers.options import checked_stepping
from holod_jl.spaces.outline import Outline
from holod_jl.support import checks
from holod_jl.timestepping.methods import LEAPFROG, STEPPERS

_SEPARABLE = ("shape", "signal")


def parse_problem(root: Table, kind: str, space: Outline, check: Check) -> Problem:
    medium = space.medium
    correctable = space.corrects_sources
    if kind in WITHOUT_SOURCES:
        options = _tensor(root) if kind == "tensor" else _modes(root, kind) | {"check": check}
        return Problem(medium, kind, runs=[[]], separate=False, receivers=None, options=options)
    timed = kind in TIMED
    separate = kind in WAVES and "shot" in root
    if separate:
        for key in ("source", "initial", "boundary_data"):
            root.refuse(key, "beside [[shot]], each of which starts from rest and fires alone")
        runs = parse_shots(root, medium, kind, correctable)
        data = {}
    else:
        root.refuse("shot", f'with problem = "{kind}", which takes [[source]]')
        runs = [parse_sources(root, medium, kind, correctable)]
        data = _boundary_data(root, medium, timed) | (_initial(root, kind, medium) if timed else {})
    if not data and not (runs and all(runs)):
        other = "[initial], or [boundary_data]" if timed else "[boundary_data]"
        raise ValueError(f"the solution would be zero; add a [[source]] or {other}")
    if timed:
        data |= _time(root, kind, space, separate)
    elif kind == "harmonic":
        data |= _harmonic(root)
    problem = Problem(
        medium=medium,
        kind=kind,
        runs=runs,
        separate=separate,
        receivers=None,
        options=data | {"check": check},
    )
    return _with_receivers(root, problem) if "receivers" in root else problem


def _with_receivers(root: Table, problem: Problem) -> Problem:
    grid = problem.medium.grid
    if not isinstance(root.get("receivers"), dict):
        return replace(problem, receivers=values.points(root, "receivers", grid))
    table = root.table("receivers", (*values.POINT_KEYS, "towed", "record", "transducers"))
    if problem.kind == "elliptic":
        table.refuse("record", "in an elliptic problem")
        table.refuse("transducers", "in an elliptic problem")
    if problem.kind == "harmonic":
        table.refuse("record", "in a harmonic problem")
        table.refuse("towed", "in a harmonic problem")
    if "transducers" in table:
        row = values.transducers(table, problem.medium)
        options = problem.options | table.given("record")
        table.finish("beside transducers")
        centres = np.array([*row.values()])
        return replace(problem, receivers=centres, transducers=list(row), options=options)
    if not problem.separate:
        table.refuse("towed", "without [[shot]]")
    options = problem.options | table.given("record")
    towed = table.flag("towed", False)
    receivers = values.listed_points(table, grid, inside=not towed)
    if towed:
        if (origins := problem.source_positions) is None:
            raise ValueError("receivers.towed needs shots that are each a single point source")
        receivers = np.array(origins)[:, None] + receivers
        for number, own in enumerate(receivers, 1):
            locate(grid, f"with shot {number}, receivers", own)
    return replace(problem, receivers=receivers, options=options)


def _initial(root: Table, kind: str, medium: Medium) -> dict[str, Any]:
    grid = medium.grid
    table = root.table("initial", ("u", "v"))
    if kind == "heat":
        table.refuse("v", "in a heat problem")
    data = {}
    for key, value in table.given("u", "v").items():
        name = table.key(key)
        given = values.components(medium, name, value, partial(values.field, table, ndim=grid.ndim))
        data[f"{key}0"] = given
        if grid.cells not in map(np.shape, given if isinstance(given, tuple) else [given]):
            nodal_values(name, given, medium, cells_too=True)  # so that an error names the key
    return data


def _boundary_data(root: Table, medium: Medium, timed: bool) -> dict[str, Any]:
    def steady(key: str, value: Any) -> Any:
        return values.components(
            medium, key, value, partial(values.function, ndim=medium.grid.ndim)
        )

    def on_a_face(key: str, value: Any) -> Any:
        if timed and isinstance(value, dict):
            own = root.child(key, value, _SEPARABLE)
            return Source(steady(own.key("shape"), own.get("shape", 1)), values.signal(own))
        parts = value if isinstance(value, list) and medium.physics.value_shape else [value]
        if timed and any(isinstance(part, str) for part in parts):
            return values.in_time(medium, key, value)
        return steady(key, value)

    def parse(key: str, value: Any) -> Any:
        if not isinstance(value, dict) or any(name in value for name in _SEPARABLE):
            return on_a_face(key, value)
        return {face: on_a_face(f"{key}.{face}", one) for face, one in value.items()}

    table = root.table("boundary_data", ("dirichlet", "neumann"))
    return {kind: table.checked(kind, parse) for kind in table.given("dirichlet", "neumann")}


def _time(root: Table, kind: str, space: Outline, separate: bool) -> dict[str, Any]:
    table = root.table("time", ("end", "times", "snapshots", "method", "dt", "rtol", "reduce"))
    end = checks.positive("time.end", table.need("end", "1.0"))
    if "receivers" not in root:
        table.refuse("times", "without [receivers] (time.snapshots keeps whole fields)")
    method = table.checked("method", partial(checks.choice, options=[*STEPPERS, LEAPFROG.name]))
    if method == "exponential":
        table.refuse("dt", 'by method = "exponential", which is exact in time')
    options = {"method": method, "dt": table.get("dt"), "rtol": table.get("rtol")}
    if separate:
        table.refuse("reduce", "by [[shot]]")
    else:
        options["reduce"] = table.flag("reduce", True)
    with naming("time"):
        checked_stepping(space, 2 if kind == "wave" else 1, end, **options)
    return (
        options | {"t_end": end} | {k: values.times(table, k, end) for k in ("times", "snapshots")}
    )


def _tensor(root: Table) -> dict[str, Any]:
    table = root.table("tensor", ("tolerance",))
    return {"tolerance": table.checked("tolerance", checked_tolerance, TOLERANCE)}


def _modes(root: Table, kind: str) -> dict[str, Any]:
    table = root.table(
        kind, ("count", *(("path", "steps") if kind == "bands" else ("near", "wavevector")))
    )
    options = {"count": checks.integer(table.key("count"), table.need("count", "6"), 1)}
    if kind == "modes":
        wavevector = table.checked("wavevector", values.numbers)
        wavevectors = None if wavevector is None else [np.atleast_1d(wavevector)]
        return options | {
            "near": table.checked("near", checks.finite, 0),
            "wavevectors": wavevectors,
        }
    if isinstance(table.need("path", '"GXMG"'), str):
        return options | table.given("path", "steps")
    table.refuse("steps", "beside a path of wavevectors")
    return options | {"path": table.checked("path", values.numbers)}


def _harmonic(root: Table) -> dict[str, Any]:
    table = root.table("harmonic", ("frequencies", "fields"))
    table.need("frequencies", "{ from = 1.0, to = 5.0, count = 200 }")
    fields = table.flag("fields", "receivers" not in root)
    return {"frequencies": values.frequencies(table), "fields": fields}
