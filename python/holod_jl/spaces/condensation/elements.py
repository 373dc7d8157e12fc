"""Each coarse element reduced, once, to small dense matrices in its degrees of freedom.

These *dofs* are its moments, the coefficients of Π_H u, and then its boundary values. E_0 extends
them to the function of least energy, and E_{k+1} is minus the response to the load M E_k with zero
dofs. So Σ_k zᵏ E_k is the extension for K + zM, and the Taylor coefficients S_k of that matrix's
Schur complement contain every product of the extensions:

    E_0ᵀ K E_0 = S_0,    E_rᵀ M E_s = S_{r+s+1},    E_0ᵀ K E_s = 0  and  E_rᵀ K E_s = −S_{r+s}

for r, s ≥ 1 in the last two. Here M stands for the mass matrix times `mass_scale`.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import chain

import numpy as np

from holod_jl.backends import Backend
from holod_jl.fem.operators import add_cell_reactions, damping_matrix, face_matrix
from holod_jl.linalg.dissection import LEAF_CELLS, Dissection, cell_slots
from holod_jl.linalg.series import constrained_schur_series
from holod_jl.problem.medium_part import MediumPart
from holod_jl.spaces.condensation.interiors import Interiors
from holod_jl.spaces.condensation.mesh import CoarseMesh, Element, on_boundary
from holod_jl.spaces.condensation.polynomials import (
    face_polynomials,
    moment_matrix,
    polynomial_count,
)
from holod_jl.support import boxes
from holod_jl.support.parallel import ordered_map, thread_count
from holod_jl.support.types import Array, Box, Mask

Batch = tuple[Element, ...]

_BATCH_CELLS = 2**15
_LANES = 8
_LARGEST_BATCH = 2**19
_CANCELLATION = 1e3  # allowed in the last term of the series
# The contrasts in an element from which that term has under six digits.
_ROUGH_DENSITY = 100
_ROUGH_COEFFICIENT = 1e6


@dataclass(frozen=True)
class CoarseElements:
    """A coarse mesh with polynomials of degree p on each element, and extensions up to E_j.

    `mass_scale` is a power of four near the lowest eigenvalue on the kernel of Π_H. With M
    multiplied by it, all E_k have a size near one, whatever the units. The series are those of
    K + `shift` · M in place of K.
    """

    mesh: CoarseMesh
    degree: int
    enrichment: int
    mass_scale: float
    shift: float = field(default=0.0, kw_only=True)

    @property
    def levels(self) -> int:
        return self.enrichment + 1

    @property
    def weighted(self) -> bool:
        """Whether the moments are those of m u over the element's mean of m, and not of u."""
        return False

    @cached_property
    def moment_count(self) -> int:
        return math.prod(self.moment_counts) * self.mesh.components

    @cached_property
    def moment_counts(self) -> tuple[int, ...]:
        """The polynomials along each axis, for which the narrowest element must have room."""
        widths = self.mesh.widths(self.mesh.everything)
        return tuple(polynomial_count(min(own), self.degree) for own in widths)

    @cached_property
    def dofs(self) -> int:
        """Of the largest element; those of a smaller one are padded with zeros."""
        return self.moment_count + self.mesh.boundary_size


class Condensation:
    """The elements in `box`, or `only` some, each condensed when it is first required."""

    def __init__(
        self,
        coarse: CoarseElements,
        part: MediumPart,
        box: Box,
        backend: Backend,
        only: Sequence[Element] = (),
    ) -> None:
        self.coarse = coarse
        self.part = part
        self.box = box
        self.backend = backend
        self._ready = np.zeros(boxes.extent(box), bool)
        self._numbers = np.arange(self._ready.size).reshape(self._ready.shape)
        self._some = len(only)
        for number, element in enumerate(only):
            self._numbers[boxes.place(element, box)] = number
        self.damping: dict[Element, Array] = {}  # [E_0 … E_j]ᵀ C [E_0 … E_j], where it is not zero
        self._inherited: dict[Element, tuple[Array, Array | None]] = {}

    def changed_since(self, earlier: "Condensation") -> Mask:
        """The elements on which two condensations of a whole mesh have different media."""
        changed = self.part.differs_from(earlier.part)
        for axis, edges in enumerate(self.coarse.mesh.edges):
            changed = np.logical_or.reduceat(changed, edges[:-1], axis)
        return changed

    def inherit(self, earlier: "Condensation", changed: Mask) -> None:
        """Let `require` copy the unchanged elements that `earlier` has condensed."""
        ready = map(tuple, np.argwhere(earlier._ready).tolist())
        known = earlier._inherited | {e: (earlier[e], earlier.damping.get(e)) for e in ready}
        self._inherited = {element: own for element, own in known.items() if not changed[element]}

    @cached_property
    def _series(self) -> Array:
        count = self._some or self._ready.size
        dofs = self.coarse.dofs
        return np.zeros((2 * self.coarse.levels, count, dofs, dofs))

    @property
    def threads(self) -> int:
        return thread_count() if self.backend.thread_safe else 1

    def series(self, box: Box) -> Array:
        """S_k of the elements in a box, indexed [k, *element, row, column]."""
        inside = self.coarse.mesh.index(box, self.box)
        terms, _, *dofs = self._series.shape
        if self._some:
            return self._series[:, self._numbers[inside]]
        return self._series.reshape(terms, *self._ready.shape, *dofs)[:, *inside]

    def __getitem__(self, element: Element) -> Array:
        return self._series[:, self._numbers[boxes.place(element, self.box)]]

    def energies(self, box: Box) -> tuple[Array, Array]:
        """S_0 of all elements as one stack, and the places in it of those in a box."""
        return self._series[0], self._numbers[self.coarse.mesh.index(box, self.box)].ravel()

    def products(self, element: Element, x: Array) -> Array:
        """[E_0 … E_j]ᵀ A [E_0 … E_j] x on an element, for A the unscaled M, C and K in turn."""
        series = self[element]
        levels = self.coarse.levels
        parts = x.reshape(levels, self.coarse.dofs, -1)
        duals = np.zeros((3, *x.shape))
        mass, _, stiffness = duals.reshape(3, *parts.shape)
        stiffness[0] = series[0] @ parts[0]
        for s, part in enumerate(parts):
            images = series[s + 1 : s + 1 + levels] @ part
            mass += images / self.coarse.mass_scale
            stiffness[1:] -= images[:-1] * (s > 0)
        stiffness -= self.coarse.shift * mass
        if element in self.damping:
            duals[1] = self.damping[element] @ x
        return duals

    def nodal_products(self, element: Element, interiors: Interiors, fields: Array) -> Array:
        """The same for `fields` at an element's nodes: M, C and K times them."""
        mass, shifted = (
            interiors.apply(a, fields[None])[0] for a in (interiors.mass, interiors.stiffness)
        )
        mass /= self.coarse.mass_scale
        damping = damping_matrix(self.backend, self.element_part(element))
        damped = 0 * fields if damping is None else damping @ fields
        return np.array([mass, damped, shifted - self.coarse.shift * mass])

    def damped_elements(self) -> list[Element]:
        """Those of the box with an absorbing face, in a sponge, or with attenuation."""
        if not self.part.damped():
            return []
        return [e for e in self.coarse.mesh.elements(self.box) if self.element_part(e).damped()]

    def face_loads(self, element: Element) -> Array:
        """∫ √(m A_nn) μ φ_i over absorbing faces, for their polynomials μ, at boundary nodes."""
        part = self.element_part(element)
        shape = self.coarse.mesh.shape(element)
        count = self.coarse.mesh.components
        loads = [
            face_matrix(self.backend, part, face)
            @ np.kron(face_polynomials(shape, self.coarse.degree, face), np.eye(count))
            for face in part.absorbing_faces()
            if shape[face.axis] > 1
        ]
        return np.hstack(loads)[on_boundary(shape, count)] * math.sqrt(self.coarse.mass_scale)

    def batches(self, elements: Iterable[Element], least: int = 1) -> list[Batch]:
        """Groups of equal shape that fit the cache, of `least` elements each if memory allows."""
        by_shape = defaultdict(list)
        batches = list[Batch]()
        for element in elements:
            by_shape[self.coarse.mesh.shape(element)].append(element)
        for shape, group in by_shape.items():
            cells = math.prod(shape) * 2 ** (len(shape) - 2)
            each = math.ceil(min(_BATCH_CELLS / cells, len(group) / self.threads) / least) * least
            each = max(1, min(each, int(_LARGEST_BATCH / cells)))
            batches += [tuple(group[i : i + each]) for i in range(0, len(group), each)]
        return batches

    def element_part(self, element: Element) -> MediumPart:
        return self.part.crop(self.coarse.mesh.cells(boxes.single(element)))

    def interiors(self, batch: Batch) -> Interiors:
        shape = self.coarse.mesh.shape(batch[0])
        return Interiors(shape, self.coarse.moment_counts, *self._cells(batch))

    def _cells(self, batch: Batch) -> tuple[Array, Array | None]:
        """K + shift · M and mass_scale · M as [matrix, element, cell, corner, corner], and the
        weights of the moments as [element, cell]."""
        coarse = self.coarse
        h = self.part.grid.spacing
        parts = [*map(self.element_part, batch)]
        density = np.concatenate([part.density for part in parts])
        coefficient = np.concatenate([part.coefficient for part in parts])
        physics = self.part.physics
        stiffness = self.backend.stiffness_operator(h, coefficient, physics).by_cell()
        for part, own in zip(parts, np.split(stiffness, len(parts)), strict=True):
            add_cell_reactions(self.backend, part, own)
        mass = self.backend.mass_operator(
            h, coarse.mass_scale * density, physics.components
        ).by_cell()
        terms = np.array([stiffness, mass])
        if coarse.shift:
            terms[0] += coarse.shift / coarse.mass_scale * terms[1]
        weights = None
        if coarse.weighted or not all(part.solid.all() for part in parts):
            weights = np.array([part.moment_weights(coarse.weighted).ravel() for part in parts])
        return terms.reshape(2, len(batch), -1, *terms.shape[-2:]), weights

    def require(self, elements: Iterable[Element]) -> Iterator[int]:
        """Condense those elements that are not yet; yields the count of each batch done."""
        missing = [e for e in elements if not self._ready[boxes.place(e, self.box)]]
        copied = [e for e in missing if e in self._inherited]
        out = self._series
        batches = self.batches((e for e in missing if e not in self._inherited), _LANES)
        return chain(
            ordered_map(self._copy, self.batches(copied), self.threads),
            ordered_map(lambda batch: self._condense(batch, out), batches, self.threads),
        )

    def _copy(self, batch: Batch) -> int:
        for element in batch:
            if inherited := self._inherited.get(element):  # unless another thread was first
                self[element][:], damping = inherited
                if damping is not None:
                    self.damping[element] = damping
                self._ready[element] = True
                self._inherited.pop(element, None)
        return len(batch)

    def _condense(self, batch: Batch, out: Array) -> int:
        parts = {element: self.element_part(element) for element in batch}
        rough = [e for e in batch if _is_rough(parts[e])]
        if smooth := {e: part for e, part in parts.items() if e not in rough}:
            self._eliminate(smooth, out)
        # Elimination in series subtracts terms that grow with the contrast. Products of the
        # extensions cost more, but subtract nothing, so their mass matrix is positive.
        for element in rough:
            series = self.interiors((element,)).series(self.coarse.levels)[:, 0]
            self[element][:, : series.shape[1], : series.shape[2]] = series
        for element, part in parts.items():
            if part.damped():
                self.damping[element] = self._condensed_damping(element, part)
            self._ready[boxes.place(element, self.box)] = True
        return len(batch)

    def _eliminate(self, parts: dict[Element, MediumPart], out: Array) -> None:
        coarse = self.coarse
        batch = tuple(parts)
        terms, weights = self._cells(batch)
        shape = coarse.mesh.shape(batch[0])
        plan, constraints, constant = _plan(
            shape, coarse.moment_counts, coarse.mesh.components, coarse.levels
        )
        places = np.array([self._numbers[boxes.place(e, self.box)] for e in batch])
        reacts = any(p.robin_faces() or p.holds_nodes() for p in parts.values())
        null = constant * (not (coarse.shift or weights is not None or reacts))
        constrained_schur_series(plan, terms, constraints, null, out, places, weights)

    def _condensed_damping(self, element: Element, part: MediumPart) -> Array:
        coarse = self.coarse
        rim = on_boundary(part.density.shape, coarse.mesh.components)
        q = coarse.moment_count
        gram = np.zeros((coarse.levels, coarse.dofs) * 2)
        size = q + len(rim)
        if part.attenuation is not None and not np.ptp(part.attenuation):
            # C = η M is in the series.
            terms = self[element][1 + np.indices((coarse.levels,) * 2).sum(axis=0)]
            gram += part.attenuation.flat[0] / coarse.mass_scale * terms.swapaxes(1, 2)
            part = replace(part, attenuation=None)
        damping = damping_matrix(self.backend, part)
        if damping is not None and part.damps_inside():
            e = self.interiors((element,)).extensions(coarse.levels).reshape(damping.shape[0], -1)
            gram[:, :size, :, :size] += (e.T @ (damping @ e)).reshape((coarse.levels, size) * 2)
        elif damping is not None:  # only E_0 reaches a face
            gram[0, q:size, 0, q:size] += damping[rim][:, rim].toarray()
        return gram.reshape(coarse.levels * coarse.dofs, -1)


def _is_rough(part: MediumPart) -> bool:
    moduli = part.physics.modulus(part.coefficient, 0)
    pairs = (part.density[part.solid], _ROUGH_DENSITY), (moduli[part.solid], _ROUGH_COEFFICIENT)
    return any(own.max(initial=0) > limit * own.min(initial=np.inf) for own, limit in pairs)


@lru_cache(64)
def _plan(
    shape: tuple[int, ...], counts: tuple[int, ...], components: int, levels: int
) -> tuple[Dissection, Array, Array]:
    """The dissection of an element, its moments cell by cell, and the constant function.

    A box's series converges only up to its own lowest eigenvalue, which the moments then raise. So
    the largest boxes merge together with the moments, or digits would cancel.
    """
    d = len(shape)
    moments = moment_matrix(shape, counts, components)
    rim = on_boundary(shape, components)
    q, count = moments.shape
    inner = moments.shape[1] - len(rim)
    numbers = np.empty(count, int)
    numbers[np.delete(np.arange(count), rim)] = np.arange(inner)
    numbers[rim] = inner + 2 * q + np.arange(len(rim))
    corners = cell_slots(np.arange(count).reshape(*(n + 1 for n in shape), components))
    multipliers = np.broadcast_to(inner + np.arange(q), (*shape, q))
    unknowns = np.concatenate([numbers[corners], multipliers], axis=-1)

    needed = ((max(counts) + 1) ** 2 + d - 1) / _CANCELLATION ** (1 / (2 * levels - 1))
    halvings = next(n for n in range(1, 64) if sum(4 ** ((n + a) // d) for a in range(d)) >= needed)
    dissection = Dissection(unknowns, count + 2 * q, LEAF_CELLS, q + len(rim), halvings - 1)
    shares = moments / np.bincount(corners.ravel())
    null = np.zeros(count + 2 * q)
    null[numbers] = null[inner + q :][:components] = 1
    return (
        dissection,
        np.ascontiguousarray(shares.T[corners.reshape(-1, components * 2**d)].mT),
        null,
    )
