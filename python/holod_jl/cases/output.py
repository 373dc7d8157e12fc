"""The table [output]."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.cases.kinds import WITHOUT_FIELDS, WITHOUT_SOURCES
from holod_jl.cases.problem import Problem
from holod_jl.cases.table import Table, naming
from holod_jl.plots.fields import cut
from holod_jl.plots.quantities import quantities
from holod_jl.problem.grid import Grid
from holod_jl.support import checks

_KEYS = (
    "folder",
    "traces",
    "fields",
    "pictures",
    "animation",
    "fps",
    "depth_down",
    "plane",
    "quantity",
)
_TRACE_FORMATS = {"elliptic": ("csv",), "harmonic": ("csv", "npz")}  # where not all serve
_FRAMES_PER_SECOND = 15.0


@dataclass(frozen=True)
class Output:
    """`traces`, `fields` and `animation` list formats; `view` holds options for the plots."""

    folder: Path
    traces: list[str]
    fields: list[str]
    pictures: bool
    animation: list[str]
    fps: float
    view: dict[str, Any]
    quantity: str | None


def parse_output(root: Table, default_folder: Path, problem: Problem, grid: Grid) -> Output:
    table = root.table("output", _KEYS)
    if problem.receivers is None:
        table.refuse("traces", "without [receivers]")
    default = [] if problem.receivers is None else ["csv"]
    formats = _TRACE_FORMATS.get(problem.kind, ("csv", "npz", "sgy"))
    traces = _formats(table, "traces", formats, default)
    if "sgy" in traces and problem.options["times"] is None:
        raise ValueError(
            'output.traces = "sgy" needs a sampling interval; add times = { step = ... } to [time]'
        )
    # A survey is after traces; a field per shot would cost more than the solves.
    wanted = not (problem.separate and traces) or problem.options.get("snapshots") is not None
    if problem.kind in WITHOUT_FIELDS or problem.options.get("fields") is False:
        table.refuse("fields", "since no fields are kept")
    wanted = problem.options.get("fields", wanted and problem.kind not in WITHOUT_FIELDS)
    fields = _formats(table, "fields", ("npz", "paraview"), ["npz"] * wanted)
    pictures = table.flag("pictures", True)
    animation = _animation(table, problem)
    tabulated = problem.kind in WITHOUT_SOURCES
    if not (tabulated or traces or fields or pictures or animation):
        raise ValueError("output asks for nothing; choose traces, fields, pictures or animation")
    if problem.receivers is not None and not (traces or (pictures and problem.kind != "elliptic")):
        root.refuse("receivers", "without output.traces")
    if not (fields or pictures or animation) and problem.options.get("snapshots") is not None:
        raise ValueError("time.snapshots would be ignored; remove it, or set output.fields")
    view = _view(table, grid) if pictures or animation else {}
    quantity = None
    if not problem.medium.physics.value_shape:
        table.refuse("quantity", "unless the medium is elastic")
    elif view:
        quantity = table.choice("quantity", quantities(grid.ndim), "magnitude")
    folder = table.path("folder") if "folder" in table else default_folder
    fps = table.checked("fps", checks.positive, _FRAMES_PER_SECOND) if animation else 0.0
    table.finish("without a picture or animation that uses it")
    return Output(
        folder=folder,
        traces=traces,
        fields=fields,
        pictures=pictures,
        animation=animation,
        fps=fps,
        view=view,
        quantity=quantity,
    )


def _formats(table: Table, key: str, options: Collection[str], default: list[str]) -> list[str]:
    """From one word, a list of them, true for the first, or false."""
    value = table.get(key, default)
    if isinstance(value, bool):
        return list(options)[: int(value)]
    words = value if isinstance(value, list) else [value]
    return list(dict.fromkeys(checks.choice(table.key(key), word, options) for word in words))


def _animation(table: Table, problem: Problem) -> list[str]:
    formats = _formats(table, "animation", ("gif", "mp4"), [])
    if formats and np.size(problem.options.get("snapshots", 0)) < 2:
        raise ValueError(
            "output.animation needs several snapshots of a wave or of heat; "
            "add snapshots = { count = 60 } to [time]"
        )
    if "mp4" in formats:
        from matplotlib.animation import writers

        if not writers.is_available("ffmpeg"):
            raise OSError('output.animation = "mp4" needs FFmpeg; install it, or choose "gif"')
    return formats


def _view(table: Table, grid: Grid) -> dict[str, Any]:
    if grid.ndim == 1:
        table.refuse("depth_down", "in one dimension")
    view = {"depth_down": table.flag("depth_down", False), "plane": table.get("plane")}
    with naming("output.plane"):
        cut(np.broadcast_to(0.0, grid.cells), grid.bounds, view["plane"], nodal=False)
    return view
