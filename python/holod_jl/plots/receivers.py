"""A curve for each of a few receivers."""

from typing import Any

from holod_jl.support.types import Array

MOST_CURVES = 6  # more receivers are drawn as an image


def draw_per_receiver(ax: Any, x: Array, receivers: Array, values: Array, **style: Any) -> None:
    """`values[x, receiver]`, with the positions in the legend."""
    for position, own in zip(receivers, values.T, strict=True):
        ax.plot(x, own, label=", ".join(f"{at:.4g}" for at in position), **style)
    ax.legend(title="receiver", fontsize="small")
