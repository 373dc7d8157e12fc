"""The constrained problem on a patch, for those who build a variant of the method."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from holod_jl.backends import get_backend
from holod_jl.problem.medium import Medium, refuse_memory
from holod_jl.problem.medium_part import MediumPart
from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.mesh import Element
from holod_jl.spaces.condensation.polynomials import moment_matrix
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.spaces.lod.patches import Patch
from holod_jl.support import boxes, checks
from holod_jl.support.types import Array, Sparse

Columns: TypeAlias = ArrayLike | Sparse


class PatchSolver:
    """Finds the u that vanishes outside a patch, with given moments Π_H u, and with

        a(u, w) = load · w    for all w on the patch with Π_H w = 0.

    Functions and loads are columns with a row for each fine node. Moments have a row for each
    Legendre polynomial of each element, all in C order. Each polynomial has mean square one. In
    a solid, each of those rows becomes one per component.

    Args:
        medium, coarse, degree, backend: as for `MultiscaleSpace`.

    >>> solver = hl.PatchSolver(hl.Medium(hl.Grid(32), lambda x: 1 + x), coarse=4, degree=0)
    >>> function = solver.solve(1, layers=1, moments=solver.polynomials(1))  # the naive R Λ
    >>> abs(solver.project(function)).round(12).ravel()
    array([0., 1., 0., 0.])
    """

    def __init__(
        self, medium: Medium, coarse: int | Sequence[int], degree: int = 1, backend: str = "numpy"
    ) -> None:
        checks.instance("medium", medium, Medium)
        refuse_memory(medium, "PatchSolver", "give it the medium without")
        parameters = Parameters.checked(medium, coarse, degree, 1, 0, "naive")
        engine = get_backend(backend, medium.grid.quadrature)
        self._mesh = parameters.mesh
        self._counts = parameters.moment_counts
        self._rows = np.arange(math.prod(self._mesh.counts) * parameters.moment_count)
        self._rows = self._rows.reshape(*self._mesh.counts, -1)
        self._nodes = medium.grid.node_count * self._mesh.components
        self._condensed = Condensation(
            parameters, MediumPart.of(medium), self._mesh.everything, engine
        )

    def polynomials(self, element: int | Sequence[int]) -> Sparse:
        """The moments of an element's polynomials Λ, a column each.

        Args:
            element: its index along each axis, from 0.
        """
        return sparse.eye_array(self._rows.size, format="csc")[:, self._rows[self._at(element)]]

    def project(self, functions: Columns) -> Array:
        """The moments Π_H v.

        Args:
            functions: dense or sparse columns v.
        """
        columns = _columns("functions", functions, self._nodes, "fine node")
        moments = np.empty((self._rows.size, columns.shape[1]))
        for element in boxes.members(self._mesh.everything):
            means = moment_matrix(self._mesh.shape(element), self._counts, self._mesh.components)
            moments[self._rows[element]] = means @ columns[self._mesh.element_nodes(element)]
        return moments

    def solve(
        self,
        element: int | Sequence[int],
        layers: float,
        *,
        moments: Columns | None = None,
        loads: Columns | None = None,
    ) -> Sparse:
        """The functions u, as sparse columns.

        Args:
            element: the patch's centre K.
            layers: ℓ in the patch N^ℓ(K): zero or more, or `math.inf`.
            moments, loads: dense or sparse columns, by default zero. Only those in the patch count.
        """
        mesh = self._mesh
        reach = max(mesh.counts) if layers == math.inf else checks.integer("layers", layers, 0)
        box = mesh.patch(self._at(element), reach)
        moments, loads = self._data(moments, loads)
        elements = mesh.members(box)
        sum(self._condensed.require(elements))
        patch = Patch(self._condensed, box)
        given = patch.zeros(loads.shape[1])
        forces = patch.zeros(loads.shape[1])
        count = self._rows.shape[-1]
        inside = []
        for own in elements:
            interiors = self._condensed.interiors((own,))
            nodes = mesh.element_nodes(own)
            owned = (mesh.containing(nodes) == own).all(axis=1, keepdims=True)
            load = (loads[nodes].toarray() * owned)[None]
            at = mesh.place(own, box)
            given[at][:count] = moments[self._rows[own]].toarray()
            forces[at][: interiors.dofs] = interiors.restrict(load, levels=1)[0][0, 0]
            forces[at] -= self._condensed[own][0] @ given[at]
            inside.append((at, interiors, load, nodes, owned))

        dofs = given + patch.solve(forces)
        rows = np.concatenate([nodes[owned[:, 0]] for *_, nodes, owned in inside])
        values = [
            interiors.extend(dofs[at][None, : interiors.dofs], load)[0, owned[:, 0]]
            for at, interiors, load, _, owned in inside
        ]
        placing = sparse.eye_array(self._nodes, format="csc")[:, rows]
        return placing @ sparse.csc_array(np.vstack(values))

    def _at(self, element: Any) -> Element:
        return checks.index("element", element, self._mesh.counts)

    def _data(self, moments: Any, loads: Any) -> tuple[Sparse, Sparse]:
        if moments is None and loads is None:
            raise ValueError("the solution would be zero; give moments, loads or both")
        if moments is not None:
            moments = _columns("moments", moments, self._rows.size, "polynomial of each element")
        if loads is None:
            return moments, sparse.csr_array((self._nodes, moments.shape[1]))
        loads = _columns("loads", loads, self._nodes, "fine node")
        if moments is None:
            return sparse.csr_array((self._rows.size, loads.shape[1])), loads
        if moments.shape[1] != loads.shape[1]:
            raise ValueError(
                f"moments have {moments.shape[1]} columns and loads {loads.shape[1]}; give as many"
            )
        return moments, loads


def _columns(name: str, given: Any, rows: int, each: str) -> Sparse:
    values = given if sparse.issparse(given) else np.asarray(given)
    if values.ndim not in (1, 2) or values.shape[0] != rows or values.dtype.kind not in "fiub":
        raise ValueError(
            f"{name} must be real columns with {rows} rows, one for each {each}; got the shape "
            f"{values.shape} and the type {values.dtype}"
        )
    columns = sparse.csr_array(values.reshape((rows, -1)), dtype=float)
    if not np.isfinite(columns.data).all():
        raise ValueError(f"{name} must be finite; look for a division by zero")
    return columns
