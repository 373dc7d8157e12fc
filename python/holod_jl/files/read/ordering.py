"""From the order of a file's axes to [x, y, z]."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from holod_jl.files.read.guards import ReadError
from holod_jl.files.read.stored import Axis, Stored, announce
from holod_jl.problem.grid import AXES
from holod_jl.support import checks
from holod_jl.support.atomic import PathLike


def check_axes(axes: str | None) -> None:
    if axes is None:
        return
    checks.instance("axes", axes, str)
    if not axes or len(set(axes) & set(AXES)) != len(axes):
        raise ValueError(
            "axes must name the file's axes with different letters of 'xyz', slowest first, "
            f"as in 'zx'; got {axes!r}"
        )


def orient(path: PathLike, stored: Stored, axes: str | None) -> Stored:
    """Sort the named axes, after dropping unnamed ones of length one. The result names them all."""
    check_axes(axes)
    shape = stored.values.shape
    if (axes := axes or stored.names) is None:
        raise ReadError(
            f"{path} does not name its axes; give axes, slowest first, such as 'zyx' for a stack "
            f"of images or 'zx' for layers. Its shape is {shape}"
        )
    long = [i for i, n in enumerate(shape) if n > 1]
    if len(shape) > len(axes) and len(long) in (0, len(axes)):
        stored = stored.kept(long or range(len(shape) - len(axes), len(shape)))
    if stored.values.ndim != len(axes):
        hint = "; raw, Eclipse, text and SEG-Y files take shape" * (len(shape) < len(axes))
        if 0 < len(long) < len(axes) < len(shape):
            hint = f", and none for those of length one, as in {axes[-len(long) :]!r}"
        raise ReadError(
            f"{path} gives shape {shape}, but axes={axes!r} names {len(axes)}; "
            f"give one letter per axis, slowest first{hint}"
        )
    own = stored.axes or (Axis(),) * len(axes)
    if _contradicts(axes, [axis.name for axis in own], stored.values.shape):
        told = "".join(axis.name or "?" for axis in own)
        announce(
            f"{path} has the axes {told!r}, slowest first, but axes is {axes!r}, which is used; "
            "check its order"
        )
    named = tuple(axis._replace(name=name) for axis, name in zip(own, axes, strict=True))
    stored = replace(stored, axes=named).rising(path).kept(np.argsort(list(axes)).tolist())
    return replace(stored, values=np.ascontiguousarray(stored.values))


def _contradicts(axes: str, own: list[str | None], shape: tuple[int, ...]) -> bool:
    """Only the order counts, since a section may call its second axis y or z."""
    if len(known := [name for name in own if name]) > len(set(known)):
        return False
    for i, j in combinations((i for i, n in enumerate(shape) if n > 1), 2):
        one = own[i] or "y"  # y lies between, so it decides nothing alone
        other = own[j] or "y"
        if one != other and (one < other) != (axes[i] < axes[j]):
            return True
    return False
