"""Wave fields over their medium, shot gathers, and animations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from holod_jl.plots.fields import Bounds, cut, draw_values, new_axes
from holod_jl.plots.receivers import MOST_CURVES, draw_per_receiver
from holod_jl.support.types import Array

_CLIP_PERCENTILE = 99.5  # the field at a point source would otherwise drown everything else


def _limit(values: Any) -> float:
    return float(np.percentile(abs(values), _CLIP_PERCENTILE) or abs(values).max() or 1)


def draw_over_medium(
    values: Array,
    background: Array,
    bounds: Bounds,
    *,
    ax: Any = None,
    label: str = "u",
    **options: Any,
) -> Any:
    """Nodal `values` in colour, fading into the grey cell values `background` where small."""
    from matplotlib.colors import ListedColormap

    limit = options.pop("limit", None) or (_limit(values) if values.ndim > 1 else abs(values).max())
    if values.ndim == 1:
        ax = draw_values(values, bounds, nodal=True, label=label, ax=ax, **options)
        ax.set_ylim(-1.1 * (limit or 1), 1.1 * (limit or 1))
        shade = {"cmap": "Greys", "alpha": 0.25, "aspect": "auto", "zorder": 0}
        ax.imshow(background[None], extent=(*bounds[0], *ax.get_ylim()), **shade)
        return ax
    view: dict[str, Any] = {key: options[key] for key in ("plane", "depth_down") if key in options}
    greys = ListedColormap(np.linspace([0.75] * 3, [0.15] * 3, 256))  # white is for voids
    grey: dict[str, Any] = {"cmap": greys, "alpha": 0.5, "colorbar": False, **view}
    ax = draw_values(background, bounds, nodal=False, label="", ax=ax, **grey)
    lowest = 0 if label == "|u|" else -1
    level = np.linspace(lowest, 1, 255)[:, None]
    colours = np.hstack([np.where(level < 0, (0, 0.3, 0.9), (0.9, 0.1, 0)), abs(level) ** 0.8])
    style: dict[str, Any] = {"cmap": ListedColormap(colours), "vmin": lowest * limit, "vmax": limit}
    return draw_values(values, bounds, nodal=True, label=label, ax=ax, **style | options)


def draw_gather(
    times: Array, receivers: Array, traces: Array, name: str, *, ax: Any = None, **style: Any
) -> Any:
    """A few traces as curves; many as an image with time running down."""
    ax = new_axes(ax)
    order = np.argsort(times)
    times = times[order]
    traces = traces[order]
    if len(receivers) <= MOST_CURVES:
        draw_per_receiver(ax, times, receivers, traces, **style)
        ax.set(xlabel="t", ylabel=name)
        return ax
    axis = int(np.argmax(np.ptp(receivers, axis=0)))
    along = receivers[:, axis]
    across = f"receiver {'xyz'[axis]}"
    if not (np.diff(along) > 0).all():  # not a line
        along = np.arange(len(receivers))
        across = "receiver number"
    limit = _limit(traces)
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "rasterized": True} | style
    ax.figure.colorbar(ax.pcolormesh(along, times, traces, shading="nearest", **style), label=name)
    ax.set(xlabel=across, ylabel="t", ylim=(times[-1], times[0]))
    return ax


def animate_over_medium(
    times: Sequence[float],
    frames: Array,
    background: Array,
    bounds: Bounds,
    fps: float,
    **options: Any,
) -> Any:
    """A Matplotlib animation with one colour scale for all `frames`."""
    from matplotlib.animation import FuncAnimation

    limit = (
        abs(frames).max()
        if frames.ndim == 2
        else max(map(_limit, (f for f in frames if f.any())), default=1)
    )
    options.setdefault("limit", limit)
    ax = draw_over_medium(frames[0], background, bounds, **options)

    def show(number: int) -> list[Any]:
        values, _, _, caption = cut(frames[number], bounds, options.get("plane"), nodal=True)
        if values.ndim == 1:
            ax.lines[-1].set_ydata(values)
        else:
            ax.images[-1].set_data(values.T)
        ax.set_title(f"t = {times[number]:.4g}  {caption}".strip())
        return []

    return FuncAnimation(ax.figure, show, len(frames), interval=1000 / fps)
