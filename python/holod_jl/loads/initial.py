"""Initial data, and their projection onto a space."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from holod_jl.fem.dofs import clamped_values
from holod_jl.fem.field import Field, nodal_values
from holod_jl.fem.fine_operator import FineOperator
from holod_jl.fem.loads import body_load, energy_load
from holod_jl.linalg.systems import MASS, STIFFNESS, System, Weights
from holod_jl.problem.components import split
from holod_jl.problem.medium import Medium
from holod_jl.spaces.base import Space
from holod_jl.spaces.floating import Floating, solve_floating
from holod_jl.spaces.outline import Outline
from holod_jl.support import checks
from holod_jl.support.accuracy import warn
from holod_jl.support.periodic import average_ends
from holod_jl.support.types import Array, Solve

_COMPATIBLE = 1e-6  # values on a Dirichlet face, relative to their peak
_COMPATIBLE_CELLS = 1e-2  # likewise for values per cell, whose projection overshoots
_PERIODIC = 0.05  # likewise a jump through periodic faces
_MASS_RTOL = 1e-15
_MOST_ITERATIONS = 200


@dataclass(frozen=True)
class InitialData:
    """A function u to be projected in the energy product, or else in L²(m).

    Attributes:
        load: the product of u with every fine shape function.
        nodal: u on the fine grid, with zeros on the Dirichlet faces, and periodic.
        on_faces: the values that were taken away to make it so.
        contents: ∫ m u · mode for each null mode.
        on_grid: whether `nodal` is the projection onto the fine grid, and not just near it.
    """

    name: str
    in_energy: bool
    load: Array
    nodal: Array
    on_faces: Array
    contents: Array
    on_grid: bool = True

    def frequency(self, fine: FineOperator) -> float:
        """The root mean square angular frequency of the wave from it."""
        u = self.nodal + self.on_faces
        energy, mass = (u @ fine.apply(own, u) for own in (STIFFNESS, MASS))
        return math.sqrt(max(energy, 0) / (mass or 1))

    def project(self, space: Space, system: System) -> Array:
        """The coefficients of the projection."""
        if space.complete and self.on_grid:
            return space.fine.dofs.values(self.nodal)
        load = space.restrict_vector(self.load)
        floating = Floating.of(space) if self.in_energy else None
        if floating and space.medium.void is not None:
            # Each island has a mean of its own, which a little mass keeps.
            weights = Weights((space.resolution.speed / max(space.medium.grid.size)) ** 2, 0, 1)
            load += weights.mass * space.restrict_vector(space.fine.apply(MASS, self.nodal))
            return system.factor(weights)(load)
        if floating:  # the energy does not see the mean
            masses = space.fine.apply(MASS, floating.modes[floating.shared].T)
            moments = space.restrict(sparse.csc_array(masses))
            return solve_floating(space, system, load, moments, self.contents[floating.shared])
        return system.factor(STIFFNESS if self.in_energy else MASS)(load)


def initial_data(
    space: Outline, name: str, data: Any, order: int, held: Array | float = 0.0
) -> InitialData | None:
    """Checked `data`, called "u0" or "v0", of a wave (`order` 2) or of heat; None if zero.

    `held` are the values that the Dirichlet data give it.
    """
    if data is None:
        return None
    medium = space.medium
    fine = space.fine
    in_energy = order == 2 and name == "u0"
    grid = medium.grid
    smooth_load = None
    integrals = None
    parts = [] if isinstance(data, Field) else split(medium, name, data)
    shapes = [checks.real_array(*own).shape for own in parts if not callable(own[1])]
    if callable(data) or grid.cells in shapes:
        integrals = body_load(space.engine, medium, name, data, weight=fine.part.density)
        # That load is of the stated stiffness, but such a solid's K is of the unrelaxed one.
        relaxes = medium.constant_q is not None and medium.constant_q.solid
        if callable(data) and in_energy and not relaxes:
            smooth_load = energy_load(medium, name, data)
        # Without an energy, as with a jump, u is projected onto the fine grid in L²(m) first.
        rough = smooth_load is None
        values = _mass_solve(fine, integrals) if rough else nodal_values(name, data, medium).ravel()
    else:
        values = nodal_values(name, data, medium, cells_too=True).ravel()
    if not values.any():
        return None
    on_faces = values - fine.dofs.projected(values)
    if order == 2:
        given = nodal_values(name, data, medium).ravel() if callable(data) else values
        allowed = _COMPATIBLE_CELLS if grid.cells in shapes else _COMPATIBLE
        _check_faces(name, given, held, clamped_values(medium).ravel(), allowed)
        _check_periodic(medium, name, given)
    nodal = values - on_faces
    integrals = fine.apply(MASS, values) if integrals is None else integrals
    if in_energy and smooth_load is not None and fine.robin is not None:
        smooth_load += fine.robin @ values
    if in_energy:  # cut off at the faces: a lifting of those values would reach far inside
        load = (
            fine.apply(STIFFNESS, nodal)
            if smooth_load is None
            else smooth_load - fine.apply(STIFFNESS, on_faces)
        )
    else:
        load = integrals
        if on_faces.any():
            nodal = _mass_solve(fine, integrals, fine.dofs.projected)
    return InitialData(
        name,
        in_energy=in_energy,
        load=load,
        nodal=nodal,
        on_faces=on_faces,
        contents=fine.null_modes() @ integrals,
        on_grid=smooth_load is None,
    )


def _mass_solve(fine: FineOperator, load: Array, project: Solve | None = None) -> Array:
    """M⁻¹ load, on all nodes or within a projection. Over its diagonal, M's condition is ≤ 3ᵈ."""
    project = project or np.asarray
    diagonal = project(fine.diagonal(MASS))
    scale = (diagonal > 0) / np.sqrt(np.where(diagonal > 0, diagonal, 1))  # zero in the voids
    shape = len(load), len(load)
    scaled = linalg.LinearOperator(
        shape, lambda x: scale * project(fine.apply(MASS, scale * x)), dtype=float
    )
    load = scale * project(load)
    size = abs(load).max() or 1
    solution, _ = linalg.cg(scaled, load / size, rtol=_MASS_RTOL, maxiter=_MOST_ITERATIONS)
    return size * scale * solution


def _check_periodic(medium: Medium, name: str, values: Array) -> None:
    given = values.reshape(*medium.grid.nodes, -1)
    jump = 2 * abs(average_ends(given.copy(), medium.periodic) - given).max()
    if jump > _PERIODIC * abs(values).max():
        warn(
            f"{name} differs by up to {jump:.3g} between two periodic faces, so a front starts "
            "from there. Make it periodic"
        )


def _check_faces(
    name: str, values: Array, held: Array | float, clamped: Array, allowed: float
) -> None:
    mismatch = abs((values - held)[clamped]).max(initial=0)
    if mismatch > allowed * abs(values).max() and np.any(held):
        warn(
            f"{name} differs by up to {mismatch:.3g} from the Dirichlet data at time zero, so a "
            "front starts from there. Make the two agree"
        )
    elif mismatch > allowed * abs(values).max():
        warn(
            f"{name} is up to {mismatch:.3g} on a Dirichlet face, where the solution is zero, so "
            "a front starts from there. Make it zero on that face, or make the face 'neumann'"
        )
