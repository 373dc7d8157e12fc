"""M, C, K and the memory terms of a medium, on all nodes of its grid."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from holod_jl.fem.assembly import Assembler
from holod_jl.fem.dofs import Dofs
from holod_jl.fem.layers import Integral, expanded, in_layers, twisted
from holod_jl.fem.operators import (
    absorbing_matrix,
    cell_face_masses,
    damping_matrix,
    mass_matrix,
    robin_matrix,
)
from holod_jl.linalg.cell_operator import CellOperator, lumping_excess
from holod_jl.linalg.systems import Weights
from holod_jl.physics import ElasticPhysics, voigt
from holod_jl.problem.medium import Medium
from holod_jl.problem.medium_part import MediumPart, contrast_of
from holod_jl.problem.quality import scaled
from holod_jl.problem.stiffness import Entries
from holod_jl.problem.stretch import Stretch
from holod_jl.support.labelled import Labelled
from holod_jl.support.poles import ONE, Pole
from holod_jl.support.types import Array, Indices, Mask, Sparse

_CELLS_PER_ROW = 16  # of a table, from which the eigenvalues of its matrices cost little
_NEARLY_ISOTROPIC = 3.5  # the spread of a crystal's moduli, up to which that pays


class Form(NamedTuple):
    """One of M, C and K, as its integrals over the cells and over the faces."""

    on_cells: CellOperator | None
    on_faces: Sparse | None

    @property
    def parts(self) -> list[Any]:
        """Those that are there. Each has `@` and `diagonal`."""
        return [part for part in self if part is not None]

    def row_sums(self) -> Array:
        """The diagonal of the lumped form, which must have a part."""
        sums = [] if self.on_faces is None else [self.on_faces.sum(axis=1)]
        if self.on_cells is not None:
            sums.append(self.on_cells.nodal_sums(self.on_cells.matrices.sum(axis=2)))
        return sum(sums[1:], sums[0])

    def matrix(self, size: int) -> Sparse:
        """Assembled, with so many rows."""
        total = sparse.csr_array((size, size)) if self.on_cells is None else self.on_cells.matrix()
        return total if self.on_faces is None else sparse.csr_array(total + self.on_faces)

    def excess(self) -> "Form":
        """The lumped form minus this one."""
        cells, faces = self
        if cells is not None:
            cells = replace(cells, matrices=lumping_excess(cells.matrices))
        if faces is not None:
            faces = sparse.diags_array(faces.sum(axis=1), format="csr") - faces
        return Form(on_cells=cells, on_faces=faces)


class MatrixFree(ABC):
    """M, C and K on a box of cells, whose products and diagonals need no matrix.

    Attributes:
        stretch: that of the matched layers, if there are any.
        relaxations: the G of a constant Q, with their poles. The first pole is `ONE`.
        in_layers: the parts of those and of the `forms` that lie in the layers.
    """

    stretch: Stretch | None
    relaxations: dict[Pole, Form]
    in_layers: list[Integral]

    @property
    @abstractmethod
    def dofs(self) -> Dofs: ...

    @property
    @abstractmethod
    def forms(self) -> tuple[Form, Form, Form]:
        """M, C and K, as they would be without a stretch."""

    @cached_property
    def _expanded(self) -> tuple[list[Pole], list[Integral]]:
        poles = list(self.relaxations)
        return expanded(self.stretch, self.in_layers, poles) if self.stretch else (poles, [])

    @property
    def poles(self) -> list[Pole]:
        """Those of all memory terms; see `System`."""
        return self._expanded[0]

    @property
    def stretched(self) -> list[Integral]:
        """What the stretch adds to C and to the memory terms."""
        return self._expanded[1]

    @cached_property
    def _of_stretch(self) -> dict[int, Sparse]:
        matrices: dict[int, Sparse] = {}
        for own in self.stretched:
            matrices[own.number] = own.matrix(self.dofs.nodes) + matrices.get(own.number, 0)
        return matrices

    def _form(self, number: int) -> Form:
        """A matrix by its number. What the stretch adds is assembled, and joins the faces."""
        forms = [*self.forms, *self.relaxations.values()]
        cells, faces = forms[number] if number < len(forms) else (None, None)
        if any(own.number == number for own in self.stretched):
            faces = self._of_stretch[number] + (0 if faces is None else faces)
        return Form(on_cells=cells, on_faces=faces)

    def matrix(self, number: int) -> Sparse:
        """That of M, C, K or a memory term, assembled."""
        return self._form(number).matrix(self.size)

    @property
    def size(self) -> int:
        """The number of nodal values, which is that of the rows."""
        return self.dofs.held.size

    @property
    def is_free(self) -> Mask:
        """Whether each nodal value has an unknown: it is not held at zero, nor lost in a void."""
        return self.dofs.is_free

    @property
    def free(self) -> Indices:
        """The numbers of those."""
        return self.dofs.free

    def _terms(self, weights: Weights) -> list[tuple[float, Any]]:
        return [(w, part) for n, w in enumerate(weights) if w for part in self._form(n).parts]

    def apply(self, weights: Weights, x: Any) -> Any:
        """The weighted sum times a nodal vector, or times dense or sparse columns."""
        zero = sparse.csc_array(x.shape) if sparse.issparse(x) else np.zeros(x.shape)
        return sum((weight * (part @ x) for weight, part in self._terms(weights)), zero)

    def diagonal(self, weights: Weights) -> Array:
        zero = np.zeros(self.size)
        return sum((weight * part.diagonal() for weight, part in self._terms(weights)), zero)


class FineOperator(MatrixFree):
    """That of a medium. A matrix is assembled only if it is asked for."""

    def __init__(self, medium: Medium, assembler: Assembler) -> None:
        self._medium = medium
        self._assembler = assembler
        self.spacing = medium.grid.spacing
        self.stretch = medium.stretch

    @property
    def part(self) -> MediumPart:
        """The medium's values, which are zero in its voids."""
        return self._unrelaxed if self._medium.constant_q else MediumPart.of(self._medium)

    @cached_property
    def _unrelaxed(self) -> MediumPart:
        return MediumPart.unrelaxed(self._medium)

    @cached_property
    def dofs(self) -> Dofs:
        return Dofs.of(self._medium)

    @cached_property
    def contrast(self) -> float:
        """That of the coefficient."""
        return contrast_of(self._medium)

    def null_modes(self, shifts: Indices | None = None) -> Array:
        """Those of the physics, a row each. Rotations are about the middle, and near one.

        The nodes may be moved by `shifts[*node, axis]` times the box's sides.
        """
        grid = self._medium.grid
        offsets = np.ix_(*(x - x.mean() for x in grid.node_axes()))
        if shifts is not None:
            offsets = tuple(x + grid.size[a] * shifts[..., a] for a, x in enumerate(offsets))
        modes = self._medium.physics.null_modes([x / max(grid.size) for x in offsets])
        return np.array(modes).reshape(-1, self.size)

    def for_a_cycle(self) -> "FineOperator":
        """With isotropic crystals, if they are nearly so, whose products are far cheaper."""
        medium = self._medium
        physics = medium.physics
        own = medium.coefficient
        if not isinstance(physics, ElasticPhysics) or not isinstance(own, Labelled):
            return self
        lame, spread = voigt.nearest_isotropic(physics.stiffness(own.table))
        if physics.ndim < 3 or spread.max() > _NEARLY_ISOTROPIC:
            return self
        values = np.moveaxis(lame.T.take(own.labels, axis=1), 0, -1)
        return FineOperator(medium.replace(stiffness=Entries(values)), self._assembler)

    def on_grid(self, spacing: Sequence[float], stiffness: Array) -> CellOperator:
        """K for other cells, whose `stiffness` is given as the values of this one's."""
        gradients = self._assembler.cell_matrices(spacing).gradients
        matrices = self._medium.physics.cell_matrices(gradients)
        return CellOperator(values=stiffness, matrices=matrices)

    @cached_property
    def forms(self) -> tuple[Form, Form, Form]:
        part = self.part
        assembler = self._assembler
        weight = part.damping_weight()
        mass = partial(assembler.mass_operator, self.spacing, components=part.physics.components)
        inside = None if weight is None else mass(weight)
        stiffness = assembler.stiffness_operator(self.spacing, part.coefficient, part.physics)
        return (
            Form(on_cells=mass(part.density), on_faces=None),
            Form(on_cells=inside, on_faces=absorbing_matrix(assembler, part)),
            Form(on_cells=stiffness, on_faces=self.robin),
        )

    @cached_property
    def relaxations(self) -> dict[Pole, Form]:  # type: ignore[override]
        if (losses := self._medium.constant_q) is None:
            return {}
        part = self.part
        operators: dict[Pole, CellOperator | None] = {ONE: None}
        constant: Any = 0.0
        for n, rate in enumerate(losses.rates):
            strengths = losses.strengths(n)
            if losses.solid:
                entries = scaled(part.coefficient, [-rate * own for own in strengths])
                operator = self._assembler.stiffness_operator(self.spacing, entries, part.physics)
            else:
                weight = rate**2 * strengths[0] * part.density
                constant -= weight
                operator = self._assembler.mass_operator(self.spacing, rate * weight)
                operators[ONE] = replace(operator, values=constant[None])
            operators[Pole(rate=rate, power=1)] = operator
        return {pole: Form(on_cells=own, on_faces=None) for pole, own in operators.items()}

    @property
    def integrals(self) -> list[Integral]:
        """The `forms` and the `relaxations`. One over a face counts as over the cells along it."""
        part = self.part
        found = [
            Integral(number, cells=part.box, values=own.values, matrices=own.matrices)
            for number, (own, _) in enumerate([*self.forms, *self.relaxations.values()])
            if own is not None
        ]
        for number, faces in (1, part.absorbing_faces()), (2, part.robin_faces()):
            found += [
                Integral(
                    number,
                    cells=part.along(face).box,
                    values=part.face_weights(face),
                    matrices=cell_face_masses(self._assembler, part, face),
                )
                for face in faces
            ]
        return found

    @cached_property
    def in_layers(self) -> list[Integral]:  # type: ignore[override]
        return in_layers(self.stretch, self.integrals) if self.stretch else []

    @cached_property
    def lumped_eigenvalue(self) -> float:
        """A bound on the eigenvalues of K over the lumped M, from the norms of the cells' K."""
        return self._eigenvalue(lambda matrices: matrices)

    @cached_property
    def twisted_eigenvalue(self) -> float:
        """Likewise for the cells' twisted modes, which K does not couple to the others."""
        projector = twisted(len(self.spacing), self.part.physics.components)
        return self._eigenvalue(lambda matrices: projector @ matrices @ projector)

    def _eigenvalue(self, part: Callable[[Array], Array]) -> float:
        mass, _, stiffness = self.forms
        assert stiffness.on_cells is not None
        cells = replace(stiffness.on_cells, matrices=part(stiffness.on_cells.matrices))
        norms = np.linalg.norm(cells.matrices, 2, axis=(1, 2))
        own = self.part.coefficient
        if isinstance(own, Labelled) and _CELLS_PER_ROW * len(own.table) <= own.labels.size:
            # The norms of so many terms would add up to far more than that of their sum.
            largest = np.linalg.eigvalsh(np.tensordot(own.table, cells.matrices, 1))[:, -1]
            cells = replace(cells, values=largest[own.labels][None])
            norms = np.ones(1)
        bounds = cells.nodal_sums(np.outer(norms, np.ones(cells.matrices.shape[1])), absolute=True)
        if self.robin is not None:
            bounds += self.robin.sum(axis=1)
        masses = mass.row_sums()  # beside a void, one copy of a periodic node may have none
        np.divide(bounds, masses, out=bounds, where=masses > 0)
        return float(bounds.max(where=self.is_free, initial=0))

    @cached_property
    def mass(self) -> Sparse:
        """∫ m φ_j φ_i."""
        part = self.part
        return mass_matrix(self._assembler, part, part.density)

    @cached_property
    def damping(self) -> Sparse | None:
        """∫ η m φ_j φ_i plus what absorbing faces and layers add, or None if all vanish."""
        matrix = damping_matrix(self._assembler, self.part)
        return self._of_stretch[1] + (0 if matrix is None else matrix) if self.stretch else matrix

    @cached_property
    def robin(self) -> Sparse | None:
        """∫ h φ_j φ_i over the Robin faces, or None if there is none."""
        return robin_matrix(self._assembler, self.part)

    @cached_property
    def stiffness(self) -> Sparse:
        """∫ A ∇φ_j · ∇φ_i, plus `robin`."""
        part = self.part
        matrix = self._assembler.stiffness(self.spacing, part.coefficient, part.physics)
        return matrix if self.robin is None else matrix + self.robin
