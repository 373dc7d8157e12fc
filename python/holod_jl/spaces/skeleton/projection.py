"""The space's functions on one element, and their Galerkin matrices there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.mesh import CoarseMesh, Element
from holod_jl.spaces.skeleton.compression import Trace
from holod_jl.spaces.skeleton.entities import Entity, sides
from holod_jl.spaces.skeleton.inner import InnerFunctions
from holod_jl.support.types import Array, Indices


class Projected(NamedTuple):
    """An element's functions: those of its sides, one per moment, and then its inner ones."""

    traces: Array  # the boundary values of the first kind, a column each
    enrichments: Array  # the last kind is E_1 of these
    fields: Array  # or is given at the nodes
    matrices: Array  # M and K, and C if it is not zero


@dataclass(frozen=True)
class ElementBasis:
    """The functions of `Projected` with their numbers in the space, as `Transfer` takes them."""

    functions: Indices
    traces: Array
    enrichments: Array

    def matrix(self) -> Array:
        """X with the rows (k, dof) and a column per function: they are [E_0 E_1] X."""
        return coefficients(self.traces, self.enrichments)

    def combine(self, coefficients: Array) -> Array:
        """X times the rows of a global matrix of coefficients, indexed [k, dof, column]."""
        product = self.matrix() @ coefficients[self.functions]
        return product.reshape(2, len(self.enrichments), -1)

    def pair(self, duals: Array) -> Array:
        """Xᵀ duals, for duals indexed [k, dof, column]."""
        moments, values = np.split(duals[0], [len(self.enrichments) - len(self.traces)])
        return np.concatenate([self.traces.T @ values, moments, self.enrichments.T @ duals[1]])


def coefficients(traces: Array, enrichments: Array) -> Array:
    dofs, inner = enrichments.shape
    outer = traces.shape[1]
    q = len(enrichments) - len(traces)
    x = np.zeros((2 * dofs, outer + q + inner))
    x[q:dofs, :outer] = traces
    x[:q, outer : outer + q] = np.eye(q)
    x[dofs:, outer + q :] = enrichments
    return x


def boundary_values(mesh: CoarseMesh, element: Element, traces: Mapping[Entity, Trace]) -> Array:
    """Of the functions of an element's sides. A side without a trace keeps each of its nodes."""
    own = sides(mesh, element)
    fits = [traces.get(e) or Trace.whole(s) for e, s in own.items()]
    values = np.zeros((mesh.boundary_size, sum(f.functions.shape[1] for f in fits)))
    start = 0
    for side, (extension, functions) in zip(own.values(), fits, strict=True):
        values[side.nodes, :start] = extension @ values[side.rim, :start]
        values[side.nodes, start : (start := start + functions.shape[1])] = functions
    return values


def traces_of(
    mesh: CoarseMesh, element: Element, values: Array, counts: Indices
) -> dict[Entity, Trace]:
    """The traces that have these `boundary_values`, given the unknowns of each entity."""
    traces = {}
    start = 0
    for entity, (nodes, rim) in sides(mesh, element).items():
        extension = np.linalg.lstsq(values[rim, :start].T, values[nodes, :start].T)[0].T
        traces[entity] = Trace(extension, values[nodes, start : (start := start + counts[entity])])
    return traces


def project(
    condensed: Condensation, element: Element, traces: Array, found: InnerFunctions
) -> Projected:
    """`condensation.elements` lists the products of E_0 and E_1."""
    coarse = condensed.coarse
    series = condensed[element]
    size = np.sqrt(series[0, 0, 0])  # the energy norm of the other functions
    enrichments = size * found.enrichments
    fields = size * found.fields
    x = coefficients(traces, enrichments)
    n = x.shape[1] - enrichments.shape[1]
    damped = element in condensed.damping
    outer = x[: coarse.dofs, :n]
    matrices = np.zeros((2 + damped, *[x.shape[1] + fields.shape[1]] * 2))
    if fields.size:
        interiors = condensed.interiors((element,))
        loads = condensed.nodal_products(element, interiors, fields)[[0, 2, 1][: len(matrices)]]
        duals = np.array([interiors.restrict(own[None], 1)[0][0, 0] for own in loads])
        matrices[:, :n, n:] = 2 * outer[: interiors.dofs].T @ duals
        matrices[:, n:, n:] = fields.T @ loads
    mass, stiffness, *damping = matrices[:, : x.shape[1], : x.shape[1]]
    stiffness[:n, :n], mass[:n, :n] = outer.T @ (series[:2] @ outer)
    images = series[2:] @ enrichments
    mass[:n, n:] = 2 * outer.T @ images[0]
    mass[n:, n:] = enrichments.T @ images[1]
    stiffness[n:, n:] = -enrichments.T @ images[0]
    mass /= coarse.mass_scale
    stiffness -= coarse.shift * mass
    if damped:
        damping[0][:] = x.T @ condensed.damping[element] @ x
    # Only the upper couplings were entered, twice over.
    matrices = (matrices + matrices.mT) / 2
    if not _positive(matrices[0]):
        matrices = _products_at_the_nodes(condensed, element, x, fields)[: len(matrices)]
    return Projected(traces=traces, enrichments=enrichments, fields=fields, matrices=matrices)


def _positive(matrix: Array) -> bool:
    """Whether it is positive definite, but for the rows of functions that vanish."""
    present = matrix.any(axis=1)
    return bool(linalg.lapack.dpotrf(matrix[present][:, present])[1] == 0)


def _products_at_the_nodes(
    condensed: Condensation, element: Element, x: Array, fields: Array
) -> Array:
    """M, K and C as Gram matrices, which stay positive where the series has lost its digits."""
    interiors = condensed.interiors((element,))
    dofs = x.reshape(2, -1, x.shape[1])[:, : interiors.dofs]
    functions = np.hstack([interiors.expand(dofs[None])[0], fields.reshape(interiors.nodes, -1)])
    matrices = functions.T @ condensed.nodal_products(element, interiors, functions)[[0, 2, 1]]
    return (matrices + matrices.mT) / 2


def completed(
    mesh: CoarseMesh,
    element: Element,
    partial: Projected,
    used: Mapping[Entity, Trace],
    traces: Mapping[Entity, Trace],
) -> Projected:
    """An element that was projected with only the traces `used`, now with those of all sides."""
    own = sides(mesh, element)
    if own.keys() <= used.keys():
        return partial
    values = boundary_values(mesh, element, traces)
    rows = []
    start = 0
    for entity, side in own.items():
        count = traces[entity].functions.shape[1]
        rows.append(np.eye(count, values.shape[1], start) if entity in used else values[side.nodes])
        start += count
    inner = partial.matrices.shape[1] - partial.traces.shape[1]
    change = linalg.block_diag(np.vstack(rows), np.eye(inner))
    matrices = change.T @ partial.matrices @ change
    return partial._replace(traces=values, matrices=(matrices + matrices.mT) / 2)
