"""Random fields of the kind that the space must hold, by their dofs on each element of a box.

With A = K + σC + σ²M and random loads f in the moments,

    u_1 = A⁻¹ f,    u_{n+1} = A⁻¹ (σ²M + σC) u_n.

u_1 is like the field beside a source. Each step damps the angular frequency ω by σ² / (σ² + ω²), so
the last iterate is like a wave below the highest frequency. Where the box ends inside the domain,
its faces are insulating, which the fields forget within an element or so.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from holod_jl.linalg.cholesky import Cholesky
from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.mesh import skeleton_plan
from holod_jl.spaces.skeleton.parameters import Parameters
from holod_jl.support import boxes
from holod_jl.support.parallel import one_blas_thread, ordered_map
from holod_jl.support.types import Array, Box

ITERATIONS = 3
_PER_DEGREE = 0.25  # the factor by which each degree weakens a random load


class Samples(NamedTuple):
    """Indexed [*element, dof, sample]. The first half are waves, and the second near fields."""

    values: Array  # the fields are E_0 values + E_1 enrichments
    enrichments: Array  # of the waves


def sample(
    parameters: Parameters, condensed: Condensation, box: Box, count: int, threads: int
) -> Iterator[Samples]:
    """`count` waves and as many near fields, and then half as many more each time.

    They depend on nothing but the arguments.
    """
    mesh = parameters.mesh
    scale = parameters.mass_scale
    sigma = parameters.sampling_rate
    axes = zip(box, mesh.counts, mesh.clamped[0], strict=True)
    walls = tuple((low == 0 and held[0], high == n and held[1]) for (low, high), n, held in axes)
    layout = mesh.widths(box), (walls,), parameters.moment_count, mesh.boundary_size
    dissection, gather, scatter = skeleton_plan(*layout, free_moments=True)
    energy, mass = condensed.series(box)[:2]
    dofs = parameters.dofs
    unshifted = (sigma**2 - parameters.shift) / scale
    damping = {
        boxes.place(element, box): sigma * condensed.damping[element][:dofs, :dofs]
        for element in boxes.members(box)
        if element in condensed.damping
    }
    matrices = energy + unshifted * mass
    for place, term in damping.items():
        matrices[place] += term
    with one_blas_thread():
        factor = Cholesky(dissection, matrices.reshape(-1, dofs, dofs))
    inertia, whole = (x.diagonal(axis1=-2, axis2=-1) for x in (mass, matrices))
    # Light or soft spots follow their own loads, which no polynomial gives them.
    noise = (
        np.sqrt(abs(inertia)) * (sigma**2 / scale * inertia / np.where(whole > 0, whole, 1)) ** 2
    )
    noise[..., : parameters.moment_count] = 0
    del matrices, whole
    # The root of its mass gives a light and a heavy element a like energy.
    volume = scale * np.prod(condensed.part.grid.spacing)
    masses = [volume * condensed.element_part(e).density.sum() for e in boxes.members(box)]
    sizes = np.sqrt(masses).reshape(boxes.extent(box))

    def solve(loads: Array) -> Array:
        x = scatter @ loads.reshape(-1, loads.shape[-1])
        x[:-1] = factor(x[:-1])
        return x.take(gather, axis=0)

    def iterate(rng: np.random.Generator) -> tuple[Array, Array, Array]:
        first = last = solve(_random_loads(parameters, sizes, rng, count // 2))
        for n in range(1, ITERATIONS):
            before = last
            loads = mass @ (sigma**2 / scale * last)
            if n == 1:
                loads += noise[..., None] * rng.standard_normal(loads.shape, np.float32)
            for place, term in damping.items():
                loads[place] += term @ before[place]
            last = solve(loads)
        return last, first, unshifted * last - sigma**2 / scale * before

    rng = np.random.default_rng(boxes.corner(box))
    drawn = list[tuple[Array, Array, Array]]()
    while True:
        drawn += ordered_map(iterate, rng.spawn(max(len(drawn) // 2, 2 - len(drawn))), threads)
        waves, near, enrichments = zip(*drawn, strict=True)
        yield Samples(np.concatenate(waves + near, axis=-1), np.concatenate(enrichments, axis=-1))


def _random_loads(
    parameters: Parameters, sizes: Array, rng: np.random.Generator, count: int
) -> Array:
    """Polynomials of low degree on each element, times its entry of `sizes`."""
    loads = np.zeros((*sizes.shape, parameters.dofs, count))
    q = parameters.moment_count
    degrees = np.indices(parameters.moment_counts).sum(axis=0).reshape(-1, 1)
    loads[..., :q, :] = rng.standard_normal((*sizes.shape, q, count)) * _PER_DEGREE**degrees
    return loads * sizes[..., None, None]
