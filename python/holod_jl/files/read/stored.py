"""An array together with what its file says about its place."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from holod_jl.problem.grid import AXES
from holod_jl.support.atomic import PathLike
from holod_jl.support.types import Array

# Headers hold single precision, or about six digits of text.
ROUNDING = 1e-4


class Axis(NamedTuple):
    """Each entry is None where the file does not tell it."""

    name: str | None = None
    step: float | None = None  # negative if the coordinate falls along the array
    start: float | None = None  # the outer edge of the first cell


@dataclass(frozen=True)
class Stored:
    values: Array
    axes: tuple[Axis, ...] = ()  # one for each of the array's, or none
    ignored: tuple[str, ...] = ()  # what the file says that a medium of equal cells leaves out
    unfit: str | None = None  # why the values make no medium at all
    # The format is often read without its coordinates, so they move nothing unannounced.
    advisory: bool = False
    grains: Array | None = None  # per cell, a row of `angles`
    angles: Array | None = None  # Bunge's, in radians

    @property
    def names(self) -> str | None:
        """The letters of the axes, slowest first, without those of one cell."""
        if not self.axes:
            return None
        long = [axis for axis, n in zip(self.axes, self.values.shape, strict=True) if n > 1]
        return letters(long or self.axes[-1:])

    @property
    def letters(self) -> str:
        """Those of all axes, once each has one."""
        return "".join(axis.name or "?" for axis in self.axes)

    def kept(self, order: Sequence[int]) -> Self:
        """With these axes in this order; the others have one cell."""
        shape = [self.values.shape[i] for i in order]
        rest = [i for i in range(self.values.ndim) if i not in order]

        def moved(array: Array) -> Array:
            return array.transpose([*order, *rest]).reshape(shape)

        return replace(
            self,
            values=moved(self.values),
            axes=tuple(self.axes[i] for i in order) if self.axes else (),
            grains=None if self.grains is None else moved(self.grains),
        )

    def rising(self, path: PathLike) -> Self:
        """With each axis reversed along which the coordinate falls."""
        values = self.values
        axes = list(self.axes)
        for i, (name, step, start) in enumerate(self.axes):
            if step is None or step > 0:
                continue
            values = np.flip(values, i)
            axes[i] = Axis(name, -step, None if start is None else start + step * values.shape[i])
            if self.advisory:
                announce(
                    f"{path}: the coordinate {name or f'of axis {i}'} falls, so the array is "
                    "reversed along it; save it with rising coordinates to keep its order"
                )
        return replace(self, values=values, axes=tuple(axes))


def letters(axes: Sequence[Axis]) -> str | None:
    """None unless each axis has a letter of its own."""
    names = "".join(axis.name or "" for axis in axes)
    return names if axes and len(set(names)) == len(axes) else None


def from_directions(values: Array, steps: Array, centre: Array | None) -> Stored:
    """Row i of `steps` leads to the next cell along axis i, and `centre` lies in the first cell."""
    lengths = np.linalg.norm(steps, axis=1)
    if not np.all(np.isfinite(lengths) & (lengths > 0)):
        return Stored(values, ignored=("a spacing that is zero or not finite",))
    nearest = abs(steps).argmax(axis=1)
    cosines = steps[np.arange(len(steps)), nearest] / lengths
    tilt = np.arccos(min(abs(cosines).min(), 1))
    if tilt > ROUNDING or nearest.max() >= len(AXES):
        own = [Axis(AXES[len(steps) - 1 - i], float(n)) for i, n in enumerate(lengths)]
        ignored = f"the tilt of its voxels by {np.degrees(tilt):.3g}°, and with it their origin"
        return Stored(values, tuple(own), (ignored,))
    axes = [
        Axis(AXES[j], float(step), None if centre is None else float(centre[j] - step / 2))
        for j, step in zip(nearest, lengths * np.sign(cosines), strict=True)
    ]
    return Stored(values, tuple(axes))


def as_typed(numbers: Any) -> Array:
    """Single precision as its shortest decimals, so that ten cells of 0.1 end at 1."""
    array = np.asarray(numbers)
    single = array.dtype.kind == "f" and array.itemsize == 4
    return (array.astype("f4").astype(str) if single else array).astype(float)


def announce(message: str) -> None:
    warnings.warn(message, stacklevel=3)
