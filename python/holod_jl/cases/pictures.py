"""The pictures of a run, drawn without pyplot so that no display is needed."""

from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.cases.case import Case
from holod_jl.cases.kinds import WAVES
from holod_jl.fem.field import Field
from holod_jl.problem.grid import AXES
from holod_jl.results.solution import Solution
from holod_jl.results.spectra import BandStructure, Eigenmodes, FrequencyResponse
from holod_jl.results.tensor import BoundedTensor
from holod_jl.support.atomic import replacing

_MOST_PANELS = 6
_DOTS_PER_INCH = 110


def evenly(count: int, most: int) -> list[int]:
    """At most `most` of the indices below `count`, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def draw_medium(path: Path, case: Case) -> None:
    """With the point sources and receivers; in 3D they are projected onto the slice."""
    medium = case.space.medium
    ax = _panels(case, 1)[0]
    view = case.output.view
    if medium.physics.value_shape and np.all(medium.density == 1):  # as if none was given
        view = view | {"label": "√modulus of the slowest wave"}
    medium.plot(_shown_property(case), ax=ax, **view)
    sources = [own for run in case.problem.runs for own in case.problem.positions(run)]
    marks = [("receivers", case.problem.spread, "wv", 5), ("sources", sources, "r*", 12)]
    for label, positions, style, size in marks:
        if positions is not None and len(positions):
            shown = np.array(positions).T[_shown_axes(case)]
            if len(shown) == 1:
                shown = np.array([shown[0], np.full(len(positions), ax.get_ylim()[0])])
            ax.plot(*shown, style, label=label, ms=size, mec="black", mew=0.5, clip_on=False)
    if ax.get_legend_handles_labels()[0]:
        ax.figure.legend(loc="outside upper center", ncols=2, frameon=False)
    _save(ax, path)


def draw_field(path: Path, case: Case, u: Field) -> None:
    _save(u.plot(case.output.quantity, ax=_panels(case, 1)[0], **case.output.view), path)


def draw_snapshots(path: Path, case: Case, run: Solution) -> None:
    chosen = [run.snapshots[i] for i in evenly(len(run.snapshots), _MOST_PANELS)]
    for snapshot, ax in zip(chosen, _panels(case, len(chosen)), strict=True):
        if case.problem.kind == "wave":
            snapshot.plot(case.output.quantity, ax=ax, **case.output.view)
        else:
            snapshot.u.plot(ax=ax, **case.output.view)
            ax.set_title(f"t = {snapshot.t:.4g}  {ax.get_title()}".strip())
    _save(ax, path)


def draw_traces(path: Path, run: Solution) -> None:
    _save(run.plot_traces(ax=_figure(8, 5.5).subplots()), path)


def draw_oscillations(path: Path, case: Case, own: Eigenmodes | FrequencyResponse) -> None:
    chosen = evenly(len(own.fields), _MOST_PANELS)
    for number, ax in zip(chosen, _panels(case, len(chosen)), strict=True):
        own.fields[number].plot(case.output.quantity, ax=ax, **case.output.view)
        ax.set_title(f"f = {own.frequencies[number]:.5g}  {ax.get_title()}".strip())
    _save(ax, path)


def draw_curves(path: Path, result: BandStructure | FrequencyResponse) -> None:
    _save(result.plot(ax=_figure(8, 5.5).subplots()), path)


def draw_tensor(path: Path, found: BoundedTensor) -> None:
    _save(found.plot(_figure(7, 5).add_subplot(projection="polar")), path)


def animate(path: Path, case: Case, run: Solution) -> None:
    output = case.output
    ax = _panels(case, 1)[0]
    run.animate(path, fps=output.fps, quantity=output.quantity, ax=ax, **output.view)


def _shown_property(case: Case) -> str | None:
    """The one in which the user stated the medium; None leaves it to `Medium.plot`."""
    given = case.settings["medium"]
    by_velocity = "velocity" in given or given.get("quantity", "coefficient") != "coefficient"
    if by_velocity or case.space.medium.physics.value_shape:
        return "velocity"
    return None if case.problem.kind in WAVES else "coefficient"


def _shown_axes(case: Case) -> list[int]:
    across = (case.output.view["plane"] or "z")[0]
    return [axis for axis in range(case.space.medium.grid.ndim) if AXES[axis] != across]


def _panels(case: Case, count: int) -> list[Any]:
    """Wide panels are stacked; others go two or three to a row."""
    sides = [case.space.medium.grid.size[axis] for axis in _shown_axes(case)]
    wide = len(sides) == 1 or sides[0] > 2 * sides[1]
    columns = 1 if wide else 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    width, height = (10, 2.9) if wide else (6.4, 5) if count == 1 else (4.8, 3.7)
    figure = _figure(width * columns, height * rows)
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def _figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def _save(ax: Any, path: Path) -> None:
    with replacing(path) as temporary:
        ax.figure.savefig(temporary, dpi=_DOTS_PER_INCH, bbox_inches="tight")
