"""The tables [[source]], which are summed, and [[shot]], which are fired one by one."""

from typing import Any

from holod_jl.cases import values
from holod_jl.cases.formulas import Formula
from holod_jl.cases.table import Table
from holod_jl.problem.grid import AXES, Grid
from holod_jl.problem.sources import PointSource, Source
from holod_jl.support import checks

_FORMS = ("position", "positions", "shape", "formula")
_KEYS = (*_FORMS, "signal", "amplitude", "correct")


def parse_sources(parent: Table, grid: Grid, timed: bool, multiscale: bool) -> list[Any]:
    tables = parent.tables("source", _KEYS)
    return [term for table in tables for term in _terms(table, grid, timed, multiscale)]


def parse_shots(root: Table, grid: Grid, multiscale: bool) -> list[list[Any]]:
    """The terms of each shot."""
    shots = []
    for table in root.tables("shot", (*_KEYS, "source")):
        if "source" in table:
            shots.append(parse_sources(table, grid, True, multiscale))
            table.finish("beside [[shot.source]]")
        else:
            shots += [[term] for term in _terms(table, grid, True, multiscale)]
    return shots


def _terms(table: Table, grid: Grid, timed: bool, multiscale: bool) -> list[Any]:
    form = table.one_of(*_FORMS)
    key, value = table.key(form), table.get(form)
    if form == "formula":
        table.finish("beside formula, which is the whole source")
        variables = AXES[: grid.ndim] + "t" * timed
        return [Formula(key, checks.instance(key, value, str), variables)]
    if not timed:
        table.refuse("signal", "in an elliptic problem")
    if not multiscale:
        table.refuse("correct", "in the fine space")
    signal, correct = values.signal(table), table.flag("correct", form != "shape")
    if form == "shape":
        table.finish("beside shape, which has its own size")
        return [Source(values.field(table, key, value, grid.ndim), signal, correct=correct)]
    single = form == "position"
    positions = [values.point(key, value, grid)] if single else values.points(table, form, grid)
    amplitude = table.checked("amplitude", checks.finite, 1.0)
    return [PointSource(at, signal, amplitude=amplitude, correct=correct) for at in positions]
