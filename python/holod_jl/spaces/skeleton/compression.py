"""The few functions on each entity that carry the samples.

On an edge or a face, the values on its rim predict much of a sample. What they miss is cut down to
its leading principal components in the energy S_0. An element's interior keeps all its moments, and
the leading components of the samples' E_1 part.
"""

from typing import NamedTuple, Self

import numpy as np

from holod_jl.problem.voids import corners_of
from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.mesh import Element, on_boundary
from holod_jl.spaces.skeleton.components import narrowed, principal_components
from holod_jl.spaces.skeleton.entities import Entity, Side, is_clamped, star
from holod_jl.spaces.skeleton.inner import InnerFunctions, inner_functions
from holod_jl.spaces.skeleton.parameters import Parameters
from holod_jl.spaces.skeleton.sampling import Samples
from holod_jl.support import boxes
from holod_jl.support.types import Array, Box, Indices, Mask

FRESH_EVERY = 4  # each such sample is left out of the fit, to check it
_ROUNDING = 1e-14  # of the largest eigenvalue of a Gram matrix
_AVERAGED = 16  # samples, for their mean energy
_NODAL_WEIGHT = 4  # of a loss in the nodal values, beside one in the energy
_LIGHT = 0.02  # a node's energy, below which it is all but free of its neighbours
_LEAST_ENERGY = 1e-2  # of a sample, over what the shift adds to it


class Trace(NamedTuple):
    """On an entity, a function of the space is `extension` @ its rim + `functions` @ unknowns."""

    extension: Array
    functions: Array

    @classmethod
    def whole(cls, side: Side) -> Self:
        """With an unknown for each node."""
        return cls(np.zeros((len(side.nodes), len(side.rim))), np.eye(len(side.nodes)))


class Compression:
    """Fits the entities of a box in turn. `kept` are the samples as far as the fits hold them."""

    def __init__(
        self, parameters: Parameters, condensed: Condensation, box: Box, samples: Samples
    ) -> None:
        self.parameters = parameters
        self.condensed = condensed
        self.box = box
        self.samples = samples
        self.kept = samples.values.copy()
        count = samples.enrichments.shape[-1]
        self.fresh = np.arange(2 * count) % FRESH_EVERY == 0
        # Indexed [*element, wave or near field], as means over the samples.
        some = samples.values[..., np.r_[:_AVERAGED, count : count + _AVERAGED]]
        squares = np.einsum("...is,k...is->k...s", some, condensed.series(box)[:2] @ some)
        energy, mass = squares.reshape(*squares.shape[:-1], 2, -1).mean(axis=-1)
        part = condensed.part.crop(parameters.mesh.cells(box))
        self._alive = None
        if part.held is not None or not part.solid.all():
            self._alive = corners_of(part.solid) & (True if part.held is None else ~part.held)
        self.masses = mass
        self.crowding = 0.0
        shifted = parameters.shift / parameters.mass_scale * mass
        least = _LEAST_ENERGY * shifted - np.minimum(
            energy, 0
        )  # which only rounding makes negative
        self.energies = np.maximum(energy - shifted, least) + np.finfo(float).tiny
        squares = np.mean(
            samples.values[..., parameters.moment_count :, :count] ** 2, axis=(-2, -1)
        )
        # The energy that goes with a nodal value of one.
        self._visibility = self.energies[..., 0] / (squares + np.finfo(float).tiny)
        self._allowed = np.repeat(self.energies * np.square(parameters.thresholds), count, axis=-1)

    def trace(self, entity: Entity, given: Trace | None = None) -> Trace:
        """Of a vertex, an edge or a face, whose rim has been fitted. A `given` one is kept."""
        around = star(self.parameters.mesh, entity)
        element, side = next(iter(around.items()))
        nodes, rim = (self._used(element, own) for own in side)
        if is_clamped(self.parameters.mesh, entity) or not nodes.any():
            return Trace(np.zeros((len(nodes), len(rim))), np.zeros((len(nodes), 0)))
        if not len(rim) or not self.parameters.truncated:
            return Trace(np.zeros((len(nodes), len(rim))), np.eye(len(nodes))[:, nodes])
        if nodes.all() and rim.all():
            return self._fit(around, given)
        given = given and Trace(given.extension[nodes][:, rim], given.functions[nodes])
        used = self._fit(
            {e: Side(own.nodes[nodes], own.rim[rim]) for e, own in around.items()}, given
        )
        rows = np.eye(len(nodes))[:, nodes]
        columns = np.eye(len(rim))[rim]
        return Trace(rows @ used.extension @ columns, rows @ used.functions)

    def _used(self, element: Element, nodes: Indices) -> Mask:
        """Which of an element's boundary nodes are neither held at zero nor lost in a void."""
        if self._alive is None:
            return np.ones(len(nodes), bool)
        mesh = self.parameters.mesh
        closure = tuple((low, high + 1) for low, high in mesh.cells(boxes.single(element)))
        own = self._alive[boxes.slices(closure, boxes.corner(mesh.cells(self.box)))]
        return own.ravel()[on_boundary(mesh.shape(element))[nodes]]

    def _fit(self, around: dict[Element, Side], given: Trace | None) -> Trace:
        q = self.parameters.moment_count
        side = next(iter(around.values()))
        places = [boxes.place(other, self.box) for other in around]
        energies = [(self.condensed[e][0, q:, q:], own) for e, own in around.items()]
        metric = np.sum([a[own.nodes[:, None], own.nodes] for a, own in energies], axis=0)
        conductances = np.sum([a[own.rim, own.rim] for a, own in energies], axis=0)
        allowed = np.mean([self._allowed[place] for place in places], axis=0)
        # With these weights of the samples, an energy of one in all is what may be lost.
        weights = ~self.fresh / np.sqrt(allowed * np.count_nonzero(~self.fresh) / 2)
        values, rim = (self.kept[places[0]][q + nodes] for nodes in side)
        extension, freedom = self._extension(values * weights, rim * weights, conductances)

        # A receiver also sees the nodes that have next to no energy, as in a crack full of air.
        visibility = min(self._visibility[place] for place in places)
        light = metric.diagonal()[:, None] < _LIGHT * visibility
        metric[np.diag_indices(len(metric))] += _NODAL_WEIGHT * visibility / len(values)
        missing = values - (given.extension if given else extension) @ rim
        groups = ((missing * weights)[:, ~self.fresh] * own for own in (~light, light) if own.any())
        parts = (principal_components(x, metric @ x) for x in map(narrowed, groups))
        functions = given.functions if given else np.hstack(list(parts))
        self._note_rank(functions.shape[1] + freedom)
        images = metric @ functions
        lost = missing - functions @ np.linalg.solve(images.T @ functions, images.T @ missing)
        for place, own in zip(places, around.values(), strict=True):
            self.kept[place][q + own.nodes] = values - lost
        return given or Trace(extension, functions / abs(functions).max(axis=0))

    @staticmethod
    def _extension(values: Array, rim: Array, conductances: Array) -> tuple[Array, float]:
        """The rim's mean, which keeps constants, plus a ridge regression on its variation; and
        the regression's degrees of freedom."""
        mean = conductances / np.sum(conductances)
        variation = np.sqrt(conductances)[:, None] * (np.eye(len(rim)) - mean)
        known = variation @ rim
        gram = known @ known.T
        gram += (1 + _ROUNDING * np.trace(gram)) * np.eye(len(gram))
        regression = np.linalg.solve(gram, known).T
        extension = mean + (values - mean @ rim) @ regression @ variation
        return extension, float(np.sum(regression * known.T))

    def inner(self, element: Element) -> InnerFunctions:
        place = boxes.place(element, self.box)
        values = self.samples.enrichments
        fresh = self.fresh[: values.shape[-1]]
        scaled = values[place] / np.sqrt(self._allowed[place][0])
        fitted, checked = (scaled[:, own] / np.sqrt(own.sum()) for own in (~fresh, fresh))
        if not self.condensed.element_part(element).solid.any():
            return InnerFunctions(
                enrichments=fitted[:, :0],
                fields=np.zeros((0, 0)),
                lost=0.0,
                remainder=0.0,
                growth=0.0,
            )
        found = inner_functions(self.parameters, self.condensed, element, fitted, checked)
        self._note_rank(found.enrichments.shape[1])
        return found

    def _note_rank(self, rank: float) -> None:
        self.crowding = max(self.crowding, 2 * rank / np.count_nonzero(~self.fresh))
