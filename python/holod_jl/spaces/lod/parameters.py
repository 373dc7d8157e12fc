"""H, p, ℓ and j of a multiscale space, checked, and the numbering of its functions.

A *chain* is a function R Λ with its j enrichments; Dⁿ R Λ is function number chain · (j + 1) + n.
Each element has a chain per polynomial Λ, then one per polynomial of each of its absorbing faces.
In a solid, each polynomial comes once for each component, which is its fastest index.
"""

import itertools
import math
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from holod_jl.problem.boundary import Face, faces_with
from holod_jl.problem.grid import AXES
from holod_jl.problem.medium import Medium
from holod_jl.spaces.condensation.elements import CoarseElements
from holod_jl.spaces.condensation.mesh import CoarseMesh, Element
from holod_jl.spaces.resolution import Resolution
from holod_jl.support import boxes, checks
from holod_jl.support.types import Box, Indices

LOCALIZATIONS = ("generalized", "bubble", "naive")
# Measured in the paper's examples, whose contrast is 10. Constants alone pin a function less.
_DECAY_PER_LAYER = 6
_DECAY_FOR_CONSTANTS = 3.5


@dataclass(frozen=True)
class Parameters(CoarseElements):
    layers: float  # as given: a whole number or infinity
    localization: str
    absorbing: tuple[Face, ...]

    @classmethod
    def checked(
        cls, medium: Medium, coarse: Any, degree: Any, layers: Any, enrichment: Any, kind: Any
    ) -> Self:
        grid = medium.grid
        kind = checks.choice("localization", kind, LOCALIZATIONS)
        counts = checks.per_axis("coarse", coarse, grid.ndim, partial(checks.integer, minimum=1))
        degree = checks.integer("degree", degree, 0)
        if medium.void is not None:
            raise ValueError(
                "MultiscaleSpace cannot take voids: its functions have moments on whole elements, "
                "and are cut off where a channel may go on. Use SkeletonSpace or FineSpace"
            )
        thin = [cells == 1 < max(grid.cells) for cells in grid.cells]
        if medium.physics.value_shape and any(thin):
            raise ValueError(
                "MultiscaleSpace cannot take a solid that is one cell thick. Use a 2D grid with "
                "plane='stress' or 'strain', or FineSpace"
            )
        counts = tuple(
            1 if own and np.isscalar(coarse) else n for own, n in zip(thin, counts, strict=True)
        )
        for axis, cells, count, own in zip(AXES, grid.cells, counts, thin, strict=False):
            if own and count > 1:
                raise ValueError(f"the medium is one cell thick along {axis}; use coarse=1 there")
            if cells // count < degree + 2 and not own:
                most = cells // (degree + 2)
                raise ValueError(
                    f"degree {degree} needs at least {degree + 2} fine cells per element, but "
                    f"coarse={count} leaves {cells // count} of the {cells} cells along {axis}; "
                    + (f"use coarse <= {most} there, " if most else "use ")
                    + "a lower degree, or a finer grid"
                )
        for name in (AXES[axis] for axis in medium.periodic if counts[axis] == 1):
            raise ValueError(
                f"MultiscaleSpace needs at least 2 elements along the periodic axis {name}; raise "
                "coarse there, or use FineSpace or SnapshotSpace"
            )
        layers = default_layers(degree, max(counts)) if layers is None else layers
        if not (isinstance(layers, float) and layers == math.inf):
            # An array that holds infinity has made floats of the other counts.
            layers = int(layers) if isinstance(layers, float) and layers.is_integer() else layers
            layers = checks.integer("layers (or math.inf)", layers, 1)
        enrichment = math.ceil(degree / 2) if enrichment is None else enrichment
        enrichment = checks.integer("enrichment", enrichment, 0)
        mesh = CoarseMesh.of(medium, counts)
        if medium.physics.value_shape and not degree:
            _check_rotations(mesh)
        width = max(length / count for length, count in zip(grid.size, counts, strict=True))
        eigenvalue = (math.pi * (degree + 1) / width) ** 2 / np.mean(medium.velocity**-2.0)
        scale = 4.0 ** round(math.log(eigenvalue, 4))
        faces = [face for face in faces_with(medium.boundary, "absorbing") if not thin[face.axis]]
        parameters = cls(
            mesh=mesh,
            degree=degree,
            enrichment=enrichment,
            mass_scale=scale,
            layers=layers,
            localization=kind,
            absorbing=tuple(faces),
        )
        lost = np.sum(mesh.clamped, axis=2) + np.isin(range(grid.ndim), mesh.periodic)
        fine = int(np.prod(mesh.nodes - lost, axis=1).sum())
        if parameters.dimension > fine:
            raise ValueError(
                f"coarse={counts}, degree={degree} and enrichment={enrichment} give "
                f"{parameters.dimension} functions, more than the {fine} of the fine space; "
                "lower one of them, or use FineSpace"
            )
        return parameters

    @cached_property
    def reach(self) -> int:
        """The layers, clipped to those that exist."""
        return int(min(self.layers, self._widest))

    @property
    def _widest(self) -> int:
        counts = enumerate(self.mesh.counts)
        return max(n // 2 if axis in self.mesh.periodic else n - 1 for axis, n in counts)

    @property
    def ideal(self) -> bool:
        """Whether every patch is the whole domain."""
        return self.reach == self._widest

    @property
    def stabilised(self) -> bool:
        """Whether zero-order functions get the I_H terms, which cancel in the ideal method."""
        return self.localization != "naive" and not self.ideal

    @cached_property
    def dimension(self) -> int:
        counts = self.mesh.counts
        per_face = self.moment_count // (self.degree + 1)
        on_faces = sum(math.prod(counts) // counts[face.axis] for face in self.absorbing)
        return (math.prod(counts) * self.moment_count + on_faces * per_face) * self.levels

    @cached_property
    def chain_counts(self) -> Indices:
        counts = np.full(self.mesh.counts, self.moment_count)
        for face in self.absorbing:
            counts[face.layer] += self.moment_count // (self.degree + 1)
        return counts

    @cached_property
    def first_chain(self) -> Indices:
        ordered = self.chain_counts.transpose(self.mesh.order)
        starts = np.cumsum(ordered).reshape(ordered.shape) - ordered
        return starts.transpose(np.argsort(self.mesh.order))

    def chains(self, box: Box) -> Indices:
        """Those of a box's elements, in increasing order."""
        index = self.mesh.index(box)
        order = np.argsort(self.first_chain[index], axis=None)
        firsts = self.first_chain[index].ravel()[order]
        counts = self.chain_counts[index].ravel()[order]
        shifts = firsts - (np.cumsum(counts) - counts)
        return np.repeat(shifts, counts) + np.arange(counts.sum())

    def living_on(self, element: Element) -> tuple[Indices, Indices]:
        """The chains that reach an element, and the functions that reach it without theirs."""
        main, wide = (self.mesh.patch(element, self.reach + n) for n in (0, self.stabilised))
        outer = np.ones(boxes.extent(wide), bool)
        outer[self.mesh.index(main, wide)] = False
        firsts = np.sort(self.first_chain[self.mesh.index(wide)][outer])
        constants = np.add.outer(firsts, np.arange(self.mesh.components)).ravel()
        return self.chains(main), self.levels * constants

    @cached_property
    def in_kernel(self) -> Any:
        """Whether Π_H of each function is zero. Only these can be nearly dependent."""
        mask = np.ones((self.dimension // self.levels, self.levels), bool)
        mask[self.first_chain.reshape(-1, 1) + np.arange(self.moment_count), 0] = False
        return mask.ravel()

    def resolution(self, medium: Medium) -> Resolution:
        grid = medium.grid
        thin = np.equal(grid.cells, 1)
        per_axis = (self.degree + 1) * math.pow(self.levels, 1 / np.count_nonzero(~thin))
        spacing = np.multiply(self.mesh.largest, grid.spacing) / per_axis
        return Resolution(
            medium=medium,
            spacing=tuple(np.where(thin, grid.spacing, spacing)),
            remedy="Use more coarse elements per axis, or a higher degree",
        )

    def __reduce__(self) -> tuple[Any, ...]:  # without the cached arrays
        mesh = CoarseMesh(self.mesh.edges, self.mesh.clamped, self.mesh.periodic)
        given = (field for field in fields(self)[1:] if not field.kw_only)
        return Parameters, (mesh, *(getattr(self, field.name) for field in given))


def _check_rotations(mesh: CoarseMesh) -> None:
    """Constants alone do not see a rotation about the middle of all elements."""
    held = np.any(mesh.clamped, axis=(1, 2))
    for i, j in itertools.combinations(range(len(held)), 2):
        if mesh.counts[i] == mesh.counts[j] == 1 and not (held[i] or held[j]):
            raise ValueError(
                f"degree 0 with one element along both {AXES[i]} and {AXES[j]} leaves the solid "
                "free to turn; use degree 1, or more elements"
            )


def default_layers(degree: int, elements: int) -> int:
    """Enough layers for the localization error to follow H^(p+2)."""
    decay = _DECAY_PER_LAYER if degree else _DECAY_FOR_CONSTANTS
    return max(2, math.ceil((degree + 2) * math.log(elements, decay)))
