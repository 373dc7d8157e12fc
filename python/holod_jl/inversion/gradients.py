"""A misfit's derivatives, by the quantities in which a user describes the medium."""

from dataclasses import dataclass

import numpy as np

from holod_jl.problem.elastic_medium import ElasticMedium
from holod_jl.problem.medium import Medium
from holod_jl.support.types import Array


@dataclass(frozen=True)
class MisfitGradient:
    """What `misfit_gradient` gives. Each derivative is by one cell's value, and zero in a void.

    Attributes:
        value: the misfit J.
        coefficient: ∂J/∂A at fixed m, with the shape of the medium's coefficient. For a full tensor
            it is symmetric, so that δJ is the sum of its entries times those of δA.
        density: ∂J/∂m at fixed A, with the shape `cells`.
        velocity: ∂J/∂c at fixed A, which for a fluid is at fixed ρ; it is −(2m / c) ∂J/∂m.

    >>> space, shot = hl.FineSpace(hl.Medium(hl.Grid(60), 1.0)), hl.PointSource(0.2, hl.ricker(2))
    >>> g = hl.misfit_gradient(space, [shot], 2.0, receivers=0.6, times=1.2, observed=[[[0.0]]])
    >>> g.value > 0, np.allclose(g.velocity, -2 * g.density)
    (True, True)
    """

    value: float
    coefficient: Array
    density: Array
    velocity: Array


@dataclass(frozen=True)
class ElasticGradient:
    """What `misfit_gradient` gives in a solid, likewise.

    Attributes:
        value: the misfit J.
        density: ∂J/∂ρ at fixed wave speeds, so that the stiffness changes in proportion.
        vp, vs: in an isotropic solid, ∂J/∂vp and ∂J/∂vs, each at a fixed ρ and the other speed.
        stiffness: in an anisotropic one, ∂J/∂C at fixed ρ, in Voigt's notation. It is symmetric, so
            that δJ is the sum of its entries times those of δC.

    >>> space = hl.FineSpace(hl.ElasticMedium.from_velocities(hl.Grid((20, 20)), 2, 1, density=1))
    >>> shot = hl.PointSource((0.4, 0.5), hl.ricker(0.5), amplitude=(1, 0))
    >>> silence = np.zeros((1, 1, 1, 2))
    >>> g = hl.misfit_gradient(space, [shot], 3, receivers=(0.6, 0.5), times=3, observed=silence)
    >>> g.vp.shape, g.stiffness
    ((20, 20), None)
    """

    value: float
    density: Array
    vp: Array | None = None
    vs: Array | None = None
    stiffness: Array | None = None


def gradient_of(medium: Medium, value: float, rows: Array) -> MisfitGradient | ElasticGradient:
    """From the `rows` of a `ChainRule`."""
    by_entries = rows[..., :-1]
    by_mass = rows[..., -1]
    density = medium.density
    if not isinstance(medium, ElasticMedium):
        return MisfitGradient(
            value=value,
            coefficient=by_entries.reshape(medium.coefficient.shape).copy(),
            density=by_mass.copy(),
            velocity=-2 * density / medium.velocity * by_mass,
        )
    by_density = by_mass + np.vecdot(by_entries, np.asarray(medium.coefficient)) / density
    if not medium.physics.isotropic:
        units = medium.physics.units
        shares = units / units.sum(axis=(1, 2), keepdims=True)
        stiffness = np.tensordot(by_entries, shares, 1)
        return ElasticGradient(value=value, density=by_density, stiffness=stiffness)
    by_lambda, by_mu = np.moveaxis(by_entries, -1, 0)
    return ElasticGradient(
        value=value,
        density=by_density,
        vp=2 * density * medium.vp * by_lambda,
        vs=2 * density * medium.vs * (by_mu - 2 * by_lambda),
    )
