"""The one number per node that a picture shows of a field."""

from typing import Any

import numpy as np

from holod_jl.plots.fields import checked_plane
from holod_jl.support import checks
from holod_jl.support.types import Array


def quantities(ndim: int) -> tuple[str, ...]:
    """Those of a solid."""
    return ("magnitude", *"xyz"[:ndim], "divergence", "curl")


def nodal_quantity(field: Any, quantity: str | None, plane: Any) -> tuple[Array, str]:
    """The values of a `Field`, and their label. In 3D, the curl is that across the `plane`."""
    if not field.medium.physics.value_shape:
        if quantity is not None:
            raise ValueError(f"a scalar field has no {quantity!r} to draw; leave the quantity out")
        return field.values, "u"
    ndim = field.grid.ndim
    quantity = checks.choice("quantity", quantity or "magnitude", quantities(ndim))
    if quantity == "magnitude":
        return np.linalg.norm(field.values, axis=-1), "|u|"
    if quantity == "divergence":
        return _at_nodes(np.trace(field.gradient(), axis1=-2, axis2=-1), field.medium.void), "div u"
    if quantity != "curl":
        return field.values[..., "xyz".index(quantity)], f"$u_{quantity}$"
    across = 2 if ndim == 2 else checked_plane(plane, field.grid.bounds)[0]
    i = (across + 1) % 3
    j = (across + 2) % 3
    gradient = field.gradient()
    curl = _at_nodes(gradient[..., j, i] - gradient[..., i, j], field.medium.void)
    return curl, "curl u" if ndim == 2 else f"(curl u)$_{'xyz'[across]}$"


def _at_nodes(values: Array, void: Array | None) -> Array:
    """The means over the solid cells around each node."""
    both = np.array([values, np.ones(values.shape) if void is None else ~void])
    both = np.pad(both, [(0, 0)] + [(1, 1)] * values.ndim)
    for axis in range(1, both.ndim):
        both = np.delete(both, 0, axis) + np.delete(both, -1, axis)
    return both[0] / np.maximum(both[1], 1)
