"""The tables [[source]], which are summed, and [[shot]], which are fired one by one."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from holod_jl.cases import values
from holod_jl.cases.kinds import TIMED
from holod_jl.cases.table import Table, naming
from holod_jl.problem.medium import Medium
from holod_jl.problem.sources import PointSource, Source
from holod_jl.problem.transducer import Transducer
from holod_jl.support import checks

_FORMS = ("position", "positions", "shape", "formula", "transducers")
_KEYS = (*_FORMS, "signal", "amplitude", "correct", "delays")


def parse_sources(parent: Table, medium: Medium, kind: str, correctable: bool) -> list[Any]:
    tables = parent.tables("source", _KEYS)
    return [term for table in tables for term in _terms(table, medium, kind, correctable)]


def parse_shots(root: Table, medium: Medium, kind: str, correctable: bool) -> list[list[Any]]:
    """The terms of each shot."""
    shots = []
    for table in root.tables("shot", (*_KEYS, "source")):
        if "source" in table:
            shots.append(parse_sources(table, medium, kind, correctable))
            table.finish("beside [[shot.source]]")
        else:
            shots += [[term] for term in _terms(table, medium, kind, correctable)]
    return shots


def _terms(table: Table, medium: Medium, kind: str, correctable: bool) -> list[Any]:
    timed = kind in TIMED
    grid = medium.grid
    form = table.one_of(*_FORMS)
    key = table.key(form)
    value = table.get(form)
    if form == "formula":
        table.finish("beside formula, which is the whole source")
        return [values.in_time(medium, key, value, timed)]
    if kind == "elliptic":
        table.refuse("signal", "in an elliptic problem")
        table.refuse("delays", "in an elliptic problem")
    if kind == "harmonic":
        table.refuse("signal", "in a harmonic problem")
    if form == "transducers":
        return _transducers(table, medium)
    table.refuse("delays", "without transducers")
    if not correctable:
        table.refuse("correct", "in the fine space")
    signal = values.signal(table)
    correct = table.flag("correct", form != "shape")
    if form == "shape":
        table.finish("beside shape, which has its own size")
        shape = values.components(medium, key, value, partial(values.field, table, ndim=grid.ndim))
        return [Source(shape, signal, correct=correct)]
    single = form == "position"
    positions = [values.point(key, value, grid)] if single else values.points(table, form, grid)
    if medium.physics.value_shape:
        table.need("amplitude", f"{[0.0] * (grid.ndim - 1) + [1.0]} for a force")
        amplitude = table.checked("amplitude", values.numbers)
    else:
        amplitude = table.checked("amplitude", checks.finite, 1.0)
    return [PointSource(at, signal, amplitude=amplitude, correct=correct) for at in positions]


def _transducers(table: Table, medium: Medium) -> list[Transducer]:
    row = values.transducers(table, medium)
    delays = table.checked("delays", values.numbers, np.zeros(len(row)))
    if delays.shape != (len(row),):
        raise ValueError(f"{table.key('delays')} needs a list of {len(row)}, one per transducer")
    shared: dict[str, Any] = {
        "signal": values.signal(table),
        "amplitude": table.checked("amplitude", checks.finite, 1.0),
    }
    table.finish("beside transducers")
    with naming(table.name):
        return [replace(own, delay=delay, **shared) for own, delay in zip(row, delays, strict=True)]
