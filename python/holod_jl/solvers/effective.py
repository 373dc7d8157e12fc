"""Effective properties of a sample."""

import math

import numpy as np

from holod_jl.accuracy.voxels import check_voxels
from holod_jl.problem.bodies import Bodies
from holod_jl.problem.boundary import Face, faces
from holod_jl.problem.grid import AXES
from holod_jl.problem.medium import Medium, refuse_memory
from holod_jl.solvers.elliptic import solve_elliptic
from holod_jl.spaces.base import Space, checked_space
from holod_jl.spaces.fine import FineSpace
from holod_jl.support import checks


def effective_conductivity(medium_or_space: Medium | Space, axis: str) -> float:
    """The k for which a uniform sample carries the same flow:  k = flux · length / area.

    u drops by one along the axis, and the other faces are insulated. Voids count towards the area.

    Args:
        medium_or_space: a medium, whose own boundary conditions are ignored, and which is solved
            on its fine grid. Or a space, whose medium must have those very conditions.
        axis: "x", "y" or "z".

    Returns:
        k in the units of the coefficient. It is zero if no solid path joins the two faces.

    >>> layers = hl.Medium(hl.Grid((4, 4)), [[1.0], [3.0]])
    >>> [round(hl.effective_conductivity(layers, axis), 9) for axis in "xy"]
    [1.5, 2.0]
    """
    given = medium_or_space
    medium = given if isinstance(given, Medium) else checked_space(given).medium
    if medium.physics.value_shape:
        raise ValueError("an ElasticMedium has no conductivity; use effective_tensor")
    refuse_memory(medium, "effective_conductivity", "give it the medium without")
    checks.choice("axis", axis, tuple(AXES[: medium.grid.ndim]))
    conductivity = _conductivity(given, medium, axis)
    check_voxels(medium, lambda part: _conductivity(part, part, axis))
    return conductivity


def _conductivity(given: Medium | Space, medium: Medium, axis: str) -> float:
    grid = medium.grid
    along = AXES.index(axis)
    wanted = {n: "dirichlet" if f.axis == along else "neumann" for n, f in faces(grid.ndim).items()}
    inlet = Face(along, 0)
    outlet = Face(along, 1)
    void = medium.void
    if medium is not given and medium.boundary != wanted:
        raise ValueError(
            f"the conductivity along {axis} needs Dirichlet faces there and insulated ones "
            f"elsewhere; build the space on medium.replace(boundary={wanted}), or pass the medium"
        )
    if void is not None:
        if medium.void_boundary != "neumann":
            raise ValueError("a sample's voids must insulate; give it void_boundary='neumann'")
        bodies = Bodies.of(grid.cells, void)
        void = ~bodies.cells_of(bodies.at(inlet.layer) & bodies.at(outlet.layer))
        if void.all():
            return 0.0
    if isinstance(given, Medium):
        sample = medium.replace(boundary=wanted, sponge=None, attenuation=None, void=void)
        if grid.cells[along] == 1:  # no node is free, and u is linear
            return mean_conductivity(sample, along)
        given = FineSpace(sample)
    energy = solve_elliptic(given, dirichlet={inlet.name: 1.0}).energy_norm() ** 2
    return energy * grid.size[along] ** 2 / math.prod(grid.size)


def mean_conductivity(medium: Medium, axis: int) -> float:
    """The volume mean of A along an axis, with zero in the voids: that of straight paths."""
    values = medium.physics.modulus(medium.coefficient, axis)
    return float(np.mean(values if medium.void is None else values * ~medium.void))
