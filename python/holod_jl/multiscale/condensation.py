"""Each coarse element reduced, once, to small dense matrices in its coordinates.

With S_0 = E_0ᵀ K E_0 and S_{k+1} = E_0ᵀ M E_k, every product of the extensions is known:

    E_rᵀ M E_s = S_{r+s+1},    E_0ᵀ K E_s = 0  and  E_rᵀ K E_s = −S_{r+s}  for r, s ≥ 1.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from holod_jl.backends import Backend
from holod_jl.fem.operators import face_mass
from holod_jl.linalg.differences import DifferenceForm
from holod_jl.multiscale.design import Design
from holod_jl.multiscale.interiors import Interiors, apply
from holod_jl.multiscale.mesh import Element, on_boundary
from holod_jl.multiscale.polynomials import face_polynomials
from holod_jl.problem.medium import MediumPart
from holod_jl.support import boxes
from holod_jl.support.parallel import map_tasks, thread_count
from holod_jl.support.types import Array, Box

Batch = tuple[Element, ...]

# In a batch's fields: few calls to NumPy, yet within the cache. The larger size is for problems
# beside which such a workspace is small.
_BATCH_VALUES, _BATCHES = (2**20, 2**21), 16
_DIFFERENCES_FROM_CELLS = 48  # a plain product with K loses ε n² on n cells per axis


class Condensation:
    """The elements in `box`, each condensed when it is first required."""

    def __init__(self, design: Design, part: MediumPart, box: Box, backend: Backend) -> None:
        self.design, self.part, self.box, self.backend = design, part, box, backend
        size = design.coordinates
        self._series = np.zeros((*boxes.extent(box), 2 * design.levels, size, size))
        self._ready = np.zeros(boxes.extent(box), bool)
        self.damping: dict[Element, Array] = {}

    @property
    def threads(self) -> int:
        return thread_count() if self.backend.thread_safe else 1

    def series(self, box: Box) -> Array:
        """S_k of the elements in a box, indexed [*element, k, row, column]."""
        return self._series[boxes.slices(box, boxes.corner(self.box))]

    def __getitem__(self, element: Element) -> Array:
        return self._series[self._local(element)]

    def damped_elements(self) -> list[Element]:
        """Those of the box with an absorbing face, or in a sponge."""
        if not (self.design.absorbing or self.part.sponge):
            return []
        parts = ((e, self._element_part(e)) for e in self.design.mesh.elements(self.box))
        return [e for e, part in parts if part.absorbing_faces() or part.sponge_weight().any()]

    def crop(self, box: Box) -> tuple[Design, MediumPart, Box, str]:
        """What a worker needs to condense the elements in a box."""
        return self.design, self.part.crop(self.design.mesh.cells(box)), box, self.backend.name

    def face_loads(self, element: Element) -> Array:
        """∫ √(m A_nn) μ φ_i over absorbing faces, for their polynomials μ, at boundary nodes."""
        part, shape = self._element_part(element), self.design.mesh.shape(element)
        loads = [
            face_mass(self.backend, part.grid.spacing, part.impedance(face.axis), face)
            @ face_polynomials(shape, self.design.degree, face)
            for face in part.absorbing_faces()
        ]
        return np.hstack(loads)[on_boundary(shape)] * math.sqrt(self.design.rate)

    def batches(self, elements: Iterable[Element], columns: int) -> list[Batch]:
        """Groups of equal shape, sized for fields with this many columns."""
        by_shape = defaultdict(list)
        for element in elements:
            by_shape[self.design.mesh.shape(element)].append(element)
        batches = []
        for shape, group in by_shape.items():
            values = math.prod(n + 1 for n in shape) * (columns + math.prod(shape[1:]))
            each = np.clip(len(group) * values / _BATCHES, *_BATCH_VALUES)
            rounds = math.ceil(len(group) * values / (each * self.threads))
            count = min(len(group), rounds * self.threads)
            edges = boxes.even_edges(len(group), count)
            batches += [tuple(group[edges[i] : edges[i + 1]]) for i in range(count)]
        return batches

    def interiors(self, batch: Batch) -> Interiors:
        parts = [self._element_part(element) for element in batch]
        return Interiors(self.backend, parts, self.design.degree, self.design.rate)

    def require(self, elements: Iterable[Element]) -> Iterator[int]:
        """Condense those elements that are not yet; yields the count of each batch done."""
        missing = (element for element in elements if not self._ready[self._local(element)])
        batches = self.batches(missing, self.design.coordinates)
        return map_tasks(self._condense, batches, self.threads)

    def _local(self, element: Element) -> Element:
        return tuple(i - low for i, (low, _) in zip(element, self.box, strict=True))

    def _element_part(self, element: Element) -> MediumPart:
        return self.part.crop(self.design.mesh.cells(boxes.single(element)))

    def _condense(self, batch: Batch) -> int:
        interiors, levels = self.interiors(batch), self.design.levels
        size = interiors.coordinates
        targets = [self[element][:, :size, :size] for element in batch]

        def store(k: int, products: Array) -> None:
            for target, product in zip(targets, products, strict=True):
                # In one write: another thread may have condensed the element, and be reading it.
                np.multiply(product + product.T, 0.5, out=target[k])

        field, energies = interiors.extension()
        if max(self.design.mesh.largest) >= _DIFFERENCES_FROM_CELLS:
            energies = _energies_by_differences(interiors, field)
        store(0, energies)
        damping, fields = interiors.damping(), []
        for k in range(levels):  # `field` is (−1)ᵏ E_k
            if damping is not None:
                fields.append((-1) ** k * field)
            weighted = apply(interiors.mass, field)
            if k or levels == 1:
                rows = slice(interiors.inner if k else None)  # E_k vanishes on the boundary
                store(2 * k + 1, field[:, rows].mT @ weighted[:, rows])
            if k + 1 < levels:
                dual, field = interiors.condense(weighted, energies)
                store(2 * k + 2, -energies)
                if not k:  # the solve leaves S_1 as its residual
                    store(1, dual)
        if damping is not None:
            self._condense_damping(batch, damping, fields)
        self._ready[tuple(np.transpose([self._local(element) for element in batch]))] = True
        return len(batch)

    def _condense_damping(self, batch: Batch, damping: Array, fields: list[Array]) -> None:
        _, height, size = fields[0].shape
        for i, element in enumerate(batch):
            rows = np.flatnonzero(damping.diagonal()[i * height : (i + 1) * height])
            if rows.size:
                values = np.zeros((len(rows), len(fields), self.design.coordinates))
                values[:, :, :size] = np.stack([field[i, rows] for field in fields], axis=1)
                flat = values.reshape(len(rows), -1)
                block = damping[rows + i * height][:, rows + i * height]
                self.damping[element] = flat.T @ (block @ flat)


def _energies_by_differences(interiors: Interiors, fields: Array) -> Array:
    spans = (slice(i * interiors.height, (i + 1) * interiors.height) for i in range(len(fields)))
    forms = (DifferenceForm(interiors.stiffness[span, span]) for span in spans)
    return np.array([form.gram(field) for form, field in zip(forms, fields, strict=True)])
