"""Error curves with slope guides."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from holod_jl.plots.fields import new_axes
from holod_jl.support.types import Array

# Okabe and Ito's colours stay distinct for colour-blind readers, and the markers in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<>P"
_GUIDE_GAP = 0.045  # between a curve and its guide, as a share of the axes' height
_AXIS_LABELS = {"H": "$H$", "dt": r"$\tau$", "layers": r"layers $\ell$", "dimension": "unknowns"}


def draw_curves(
    curves: Mapping[str, Sequence[tuple[float, float]]],
    against: str,
    *,
    guides: Mapping[float, str] | None = None,
    styles: Mapping[str, dict[str, Any]] | None = None,
    ax: Any = None,
) -> Any:
    """`guides` maps each slope to the curve that it is drawn under."""
    ax = new_axes(ax)
    defaults = zip(itertools.cycle(COLOURS), itertools.cycle(MARKERS))
    data = [np.array(sorted(points), float).T for points in curves.values()]
    for label, (x, y), (colour, marker) in zip(curves, data, defaults, strict=False):
        style = {"color": colour, "marker": marker, "markersize": 5, "markerfacecolor": "none"}
        ax.plot(x, y, linewidth=1.1, label=label, **style | (styles or {}).get(label, {}))
    ax.set(yscale="log", xlabel=_AXIS_LABELS.get(against, against), ylabel="energy error")
    if against != "layers":
        ax.set_xscale("log", base=2 if against in ("H", "dt") else 10)
    for slope, label in (guides or {}).items():
        _draw_guide(ax, slope, *np.log(np.array(sorted(curves[label]), float).T))
    ax.grid(color="0.92")
    if any(curves):
        ax.legend(fontsize="small")
    return ax


def _draw_guide(ax: Any, slope: float, x: Array, y: Array) -> None:
    """Under the segment of a curve, given in logarithms, whose slope is nearest."""
    if len(x) < 2:
        return
    k = np.argmin(abs(np.diff(y) / np.diff(x) - slope))
    ends = x[k : k + 2]
    gap = _GUIDE_GAP * np.ptp(np.log(ax.get_ylim()))
    guide = slope * ends + (y - slope * x)[k : k + 2].min() - gap
    ax.plot(np.exp(ends), np.exp(guide), color="0.3", linestyle=":", linewidth=1.2)
    text = f"${ax.get_xlabel().strip('$')}^{{{slope:g}}}$"
    where = np.exp([ends.mean(), guide.mean()])
    ax.annotate(text, where, (2, -2), textcoords="offset points", va="top", color="0.3")
