"""Draw cell or nodal values on a box."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from holod_jl.support import checks
from holod_jl.support.types import Array

Bounds = Sequence[tuple[float, float]]

_LOGARITHMIC_CONTRAST = 100
_TRUE_ASPECT_LIMIT = 6  # a flatter domain is stretched to stay readable


def new_axes(ax: Any, size: tuple[float, float] | None = None) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained", figsize=size)[1]


def checked_plane(plane: Any, bounds: Bounds) -> tuple[int, float]:
    """The axis and the coordinate of a slice through a volume; by default the middle of z."""
    if plane is None:
        return 2, sum(bounds[2]) / 2
    if not isinstance(plane, tuple | list) or len(plane) != 2:
        raise TypeError(f"plane must be a pair such as ('z', 0.5), got {checks.quote(plane)}")
    axis = "xyz".index(checks.choice("the plane's axis", plane[0], tuple("xyz")))
    low, high = bounds[axis]
    at = checks.finite("the plane's coordinate", plane[1])
    if not low <= at <= high:
        raise ValueError(f"plane={plane!r} is outside the domain; choose from [{low:g}, {high:g}]")
    return axis, at


def cut(values: Array, bounds: Bounds, plane: Any, nodal: bool) -> tuple[Array, Bounds, str, str]:
    """The 2D slice nearest to `plane` = (axis name, coordinate): values, bounds, axes, caption."""
    if values.ndim < 3:
        if plane is not None:
            raise ValueError(f"plane={plane!r} cuts a 3D volume, but this one is {values.ndim}D")
        return values, bounds, "xy", ""
    axis, at = checked_plane(plane, bounds)
    low, high = bounds[axis]
    count = values.shape[axis] - nodal
    index = min(int((at - low) / (high - low) * count + nodal / 2), values.shape[axis] - 1)
    rest = [ends for other, ends in enumerate(bounds) if other != axis]
    name = "xyz"[axis]
    return np.moveaxis(values, axis, 0)[index], rest, "xyz".replace(name, ""), f"{name} = {at:g}"


def draw_values(
    values: Array,
    bounds: Bounds,
    *,
    nodal: bool,
    label: str,
    ax: Any = None,
    plane: tuple[str, float] | None = None,
    depth_down: bool = False,
    colorbar: bool = True,
    void: Array | None = None,
    inner: Bounds | None = None,
    **style: Any,
) -> Any:
    """A curve in 1D, an image in 2D, a slice in 3D; `style` goes to Matplotlib.

    The cells marked as `void` are left blank. What lies outside the `inner` bounds is hatched.
    """
    void = None if void is None else cut(void, bounds, plane, False)[0]
    values, bounds, names, caption = cut(values, bounds, plane, nodal)
    shown = [inner["xyz".index(name)] for name in names[: values.ndim]] if inner else bounds
    if void is not None and not nodal and not void.all():
        values = np.where(void, values[~void].min(), values)  # a void must not set the scale
    logarithmic = not nodal and 0 < _LOGARITHMIC_CONTRAST * values.min() <= values.max()
    if values.ndim == 1:
        ax = new_axes(ax)
        if void is not None:
            lost = np.r_[True, void] & np.r_[void, True] if nodal else void
            values = np.where(lost, np.nan, values)
        if nodal:
            ax.plot(np.linspace(*bounds[0], len(values)), values, **style)
        else:
            ax.stairs(values, np.linspace(*bounds[0], len(values) + 1), baseline=None, **style)
        ax.set(xlabel="x", ylabel=label, xlim=bounds[0], yscale="log" if logarithmic else "linear")
        _hatch(ax, bounds, shown)
        return ax

    width, height = (high - low for low, high in bounds)
    true_aspect = 1 / _TRUE_ASPECT_LIMIT <= width / height <= _TRUE_ASPECT_LIMIT
    ax = new_axes(ax, (9, 3.2) if width > 2 * height else None)
    defaults: dict[str, Any] = {"aspect": "equal" if true_aspect else "auto"}
    if nodal:
        defaults |= {"cmap": "RdBu_r", "interpolation": "bilinear"}
    if "norm" not in style and nodal:
        limit = abs(values).max() or 1.0
        defaults |= {"vmin": -limit, "vmax": limit}
    elif logarithmic:
        defaults["norm"] = "log"
    extent: list[float] = []
    for (low, high), count in zip(bounds, values.shape, strict=True):
        margin = (high - low) / (count - 1) / 2 if nodal else 0  # pixels are centred on nodes
        extent += [low - margin, high + margin]
    if void is not None:
        white = np.dstack([np.ones((*void.T.shape, 3)), void.T])
        cover = {"extent": (*bounds[0], *bounds[1]), "zorder": 0.5, "interpolation": "antialiased"}
        ax.imshow(white, origin="lower", **cover)
    image = ax.imshow(values.T, origin="lower", extent=extent, **defaults | style)
    vertical = bounds[1][::-1] if depth_down else bounds[1]
    ax.set(xlabel=names[0], ylabel=names[1], xlim=bounds[0], ylim=vertical)
    _hatch(ax, bounds, shown)
    ax.ticklabel_format(scilimits=(-2, 5))
    if caption:
        ax.set_title(caption)
    if colorbar:
        bar = ax.inset_axes((1.03, 0, 0.04 * min(1, 2 * height / width + 0.2), 1))
        ax.figure.colorbar(image, cax=bar, label=label)
    return ax


def _hatch(ax: Any, bounds: Bounds, inner: Bounds) -> None:
    style = {"fill": False, "hatch": "//", "edgecolor": (0, 0, 0, 0.35), "linewidth": 0.5}
    for span, outer, own in zip((ax.axvspan, ax.axhspan), bounds, inner, strict=False):
        for ends in zip(outer, own, strict=True):
            if not np.isclose(*ends, rtol=0, atol=1e-9 * (outer[1] - outer[0])):
                span(*ends, **style)
