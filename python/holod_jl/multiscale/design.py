"""The checked parameters of a multiscale space, and the numbering of its functions.

A *family* is a level-0 function with its j enrichments; its level n is function number
family · (j + 1) + n. Each element has a family per polynomial, then one per polynomial of each of
its absorbing faces.
"""

import math
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from holod_jl.multiscale.mesh import CoarseMesh
from holod_jl.problem.boundary import Face, faces_with
from holod_jl.problem.grid import AXES
from holod_jl.problem.medium import Medium
from holod_jl.support import boxes, checks
from holod_jl.support.types import Box, Indices

LOCALIZATIONS = ("generalized", "bubble", "naive")
# Measured in the paper's examples, whose contrast is 10. Constants alone pin a function less.
_DECAY_PER_LAYER, _DECAY_FOR_CONSTANTS = 6, 3.5


@dataclass(frozen=True)
class Design:
    mesh: CoarseMesh
    degree: int
    layers: float  # as given: a whole number or infinity
    enrichment: int
    localization: str
    absorbing: tuple[Face, ...]
    rate: float  # about the lowest eigenvalue on the kernel of Π_H; scales D to size one

    @classmethod
    def checked(
        cls,
        medium: Medium,
        coarse: Any,
        degree: Any,
        layers: Any,
        enrichment: Any,
        localization: Any,
    ) -> Self:
        grid = medium.grid
        counts = checks.per_axis("coarse", coarse, grid.ndim, partial(checks.integer, minimum=1))
        degree = checks.integer("degree", degree, 0)
        for axis, cells, count in zip(AXES, grid.cells, counts, strict=False):
            if cells // count < degree + 2:
                most = cells // (degree + 2)
                raise ValueError(
                    f"degree {degree} needs at least {degree + 2} fine cells per element, but "
                    f"coarse={count} leaves {cells // count} of the {cells} cells along {axis}; "
                    + (f"use coarse <= {most} there, " if most else "use ")
                    + "a lower degree, or a finer grid"
                )
        if layers is None:
            layers = default_layers(degree, max(counts))
        elif isinstance(layers, float) and layers == math.inf:
            layers = math.inf
        else:
            # An array that holds infinity has made floats of the other counts.
            layers = int(layers) if isinstance(layers, float) and layers.is_integer() else layers
            layers = checks.integer("layers (or math.inf)", layers, 1)
        if enrichment is None:
            enrichment = math.ceil(degree / 2)
        clamped = np.equal(list(medium.boundary.values()), "dirichlet").reshape(-1, 2)
        mesh = CoarseMesh(
            tuple(map(boxes.even_edges, grid.cells, counts)), tuple(map(tuple, clamped.tolist()))
        )
        width = max(length / count for length, count in zip(grid.size, counts, strict=True))
        rate = (math.pi * (degree + 1) / width) ** 2 * float(np.mean(medium.velocity**-2.0) ** -1)
        design = cls(
            mesh,
            degree,
            layers,
            checks.integer("enrichment", enrichment, 0),
            checks.choice("localization", localization, LOCALIZATIONS),
            tuple(faces_with(medium.boundary, "absorbing")),
            4.0 ** round(math.log(rate, 4)),
        )
        fine = math.prod(n - sum(ends) for n, ends in zip(mesh.nodes, mesh.clamped, strict=True))
        if design.dimension > fine:
            raise ValueError(
                f"coarse={counts}, degree={degree} and enrichment={enrichment} give "
                f"{design.dimension} functions, more than the {fine} of the fine space; "
                "lower one of them, or use FineSpace"
            )
        return design

    @property
    def levels(self) -> int:
        return self.enrichment + 1

    @cached_property
    def moments(self) -> int:
        return int((self.degree + 1) ** len(self.mesh.counts))

    @cached_property
    def coordinates(self) -> int:
        return self.moments + self.mesh.boundary_size

    @cached_property
    def reach(self) -> int:
        """The layers, clipped to those that exist."""
        return int(min(self.layers, max(self.mesh.counts) - 1))

    @property
    def ideal(self) -> bool:
        """Whether every patch is the whole domain."""
        return self.reach == max(self.mesh.counts) - 1

    @property
    def stabilised(self) -> bool:
        """Whether zero-order functions get the I_H terms, which cancel in the ideal method."""
        return self.localization != "naive" and not self.ideal

    @cached_property
    def dimension(self) -> int:
        counts = self.mesh.counts
        on_faces = sum(math.prod(counts) // counts[face.axis] for face in self.absorbing)
        families = math.prod(counts) * self.moments + on_faces * self.moments // (self.degree + 1)
        return families * self.levels

    @cached_property
    def family_counts(self) -> Indices:
        counts = np.full(self.mesh.counts, self.moments)
        for face in self.absorbing:
            counts[face.layer] += self.moments // (self.degree + 1)
        return counts

    @cached_property
    def first_family(self) -> Indices:
        ordered = self.family_counts.transpose(self.mesh.order)
        starts = np.cumsum(ordered).reshape(ordered.shape) - ordered
        return starts.transpose(np.argsort(self.mesh.order))

    @cached_property
    def plane_starts(self) -> Indices:
        """The first family of each plane of elements across the longest axis."""
        return self.first_family.min(axis=self.mesh.order[1:])

    def families(self, box: Box) -> Indices:
        """Those of a box's elements, in increasing order."""
        counts, firsts = (
            numbers[boxes.slices(box)].transpose(self.mesh.order).ravel()
            for numbers in (self.family_counts, self.first_family)
        )
        shifts = firsts - (np.cumsum(counts) - counts)
        return np.repeat(shifts, counts) + np.arange(counts.sum())

    @cached_property
    def in_kernel(self) -> Any:
        """Whether Π_H of each function is zero. Only these can be nearly dependent."""
        mask = np.ones((self.dimension // self.levels, self.levels), bool)
        mask[self.first_family.reshape(-1, 1) + np.arange(self.moments), 0] = False
        return mask.ravel()

    def __reduce__(self) -> tuple[Any, ...]:  # without the cached arrays
        mesh = CoarseMesh(self.mesh.edges, self.mesh.clamped)
        return Design, (mesh, *(getattr(self, field.name) for field in fields(self)[1:]))


def default_layers(degree: int, elements: int) -> int:
    """Enough layers for the localization error to follow H^(p+2)."""
    decay = _DECAY_PER_LAYER if degree else _DECAY_FOR_CONSTANTS
    return max(2, math.ceil((degree + 2) * math.log(elements, decay)))
