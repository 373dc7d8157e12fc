"""Band diagrams, frequency responses, and a tensor by direction."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from holod_jl.plots.convergence import COLOURS
from holod_jl.plots.fields import new_axes
from holod_jl.plots.receivers import MOST_CURVES, draw_per_receiver
from holod_jl.support.types import Array


def draw_bands(
    distances: Array,
    frequencies: Array,
    gaps: Sequence[tuple[float, float]],
    labels: Mapping[int, str],
    *,
    ax: Any = None,
    **style: Any,
) -> Any:
    """`frequencies[point, band]` along a path, some of whose points have `labels`."""
    ax = new_axes(ax)
    ax.plot(distances, frequencies, **{"color": COLOURS[0], "marker": ".", "ms": 3} | style)
    for number, gap in enumerate(gaps):
        ax.axhspan(*gap, color=COLOURS[4], alpha=0.3, lw=0, label=None if number else "gap")
    if gaps:
        ax.legend(loc="lower right", fontsize="small")
    if labels:
        ax.set_xticks(distances[list(labels)], list(labels.values()))
        ax.grid(axis="x", color="0.8")
    ax.set(xlabel="wavevector" if labels else "distance along the path", ylabel="frequency")
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    return ax


def draw_response(
    frequencies: Array, receivers: Array, amplitudes: Array, *, ax: Any = None, **style: Any
) -> Any:
    """A few receivers as curves, and many as an image."""
    ax = new_axes(ax)
    order = np.argsort(frequencies)
    frequencies = frequencies[order]
    amplitudes = amplitudes[order]
    scale = "log" if amplitudes.any() else "linear"
    if len(receivers) > MOST_CURVES:
        style = {"norm": scale, "shading": "nearest", "rasterized": True} | style
        image = ax.pcolormesh(frequencies, np.arange(len(receivers)), amplitudes.T, **style)
        ax.figure.colorbar(image, label="|u|")
        ax.set(xlabel="frequency", ylabel="receiver number")
        return ax
    draw_per_receiver(ax, frequencies, receivers, amplitudes, **style)
    ax.set(xlabel="frequency", ylabel="|u|", yscale=scale)
    return ax


def draw_directions(angles: Array, curves: Mapping[str, Array], title: str, ax: Any) -> Any:
    """On polar axes. The first curve is the result, and the others are its bounds."""
    for (label, values), colour, dashes in zip(
        curves.items(), COLOURS, ("-", "--", ":"), strict=False
    ):
        ax.plot(angles, values, color=colour, linestyle=dashes, label=label)
    ax.set_title(title)
    ax.set_ylim(bottom=0)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return ax
