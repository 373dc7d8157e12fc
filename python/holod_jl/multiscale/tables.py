"""The functions that live on one element, in its coordinates."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from holod_jl.multiscale.design import Design
from holod_jl.multiscale.mesh import Element
from holod_jl.multiscale.patches import PatchFunctions
from holod_jl.support import boxes
from holod_jl.support.types import Array, Indices


@dataclass(frozen=True)
class ElementTable:
    """Level n of `families[f]` is Σ_k E_k values[n − k, :, f] here.

    The functions numbered `fringe` are E_0 `fringe_values`: stabilised zero-order functions in
    their extra layer, where their enrichments vanish.
    """

    families: Indices
    values: Array
    fringe: Indices
    fringe_values: Array

    @classmethod
    def without_fringe(cls, families: Indices, values: Array) -> "ElementTable":
        return cls(families, values, np.zeros(0, int), np.zeros((values.shape[1], 0)))

    @cached_property
    def functions(self) -> Indices:
        levels = len(self.values)
        main = levels * self.families[:, None] + np.arange(levels)
        return np.concatenate([main.ravel(), self.fringe])

    def matrix(self) -> Array:
        """X with the rows (k, coordinate) and a column per function: they are [E_0 … E_j] X."""
        levels, size, count = self.values.shape
        x = np.zeros((levels, size, count * levels + len(self.fringe)))
        for n in range(levels):
            x[: n + 1, :, n : count * levels : levels] = self.values[n::-1]
        x[0, :, count * levels :] = self.fringe_values
        return x.reshape(levels * size, -1)

    def combine(self, coefficients: Array) -> Array:
        """X times the rows of a global matrix of coefficients, indexed [k, coordinate, column]."""
        levels, size, _ = self.values.shape
        own = coefficients.reshape(-1, levels, coefficients.shape[1])[self.families]
        result = np.zeros((levels, size, coefficients.shape[1]))
        for n in range(levels):
            result[: levels - n] += self.values[n] @ own[:, n:].swapaxes(0, 1)
        result[0] += self.fringe_values @ coefficients[self.fringe]
        return result

    def pair(self, duals: Array) -> Array:
        """Xᵀ duals, for duals indexed [k, coordinate, column]; a row per entry of `functions`."""
        levels, _, count = self.values.shape
        result = np.zeros((levels, count, duals.shape[2]))
        for n in range(levels):
            result[n:] += self.values[n].T @ duals[: levels - n]
        main = result.swapaxes(0, 1).reshape(count * levels, -1)
        return np.concatenate([main, self.fringe_values.T @ duals[0]])


def neighbours(design: Design, element: Element) -> tuple[list[Element], list[Element]]:
    """The elements whose families live on this one, and those whose fringe does."""
    mesh = design.mesh
    main = mesh.elements(mesh.patch(element, design.reach))
    if not design.stabilised:
        return main, []
    inner = set(main)
    return main, [e for e in mesh.elements(mesh.patch(element, design.reach + 1)) if e not in inner]


def numbering(
    design: Design, main: list[Element], fringe: list[Element]
) -> tuple[Indices, Indices]:
    """A table's `families` and `fringe`."""
    firsts = np.array([design.first_family[other] for other in fringe], int)
    return design.families(main), design.levels * firsts


def table_builder(
    design: Design, patches: Mapping[Element, PatchFunctions]
) -> Callable[[Element], ElementTable]:
    """The function that collects an element's table from the patches around it."""
    mesh, moments = design.mesh, design.moments
    # Looked up once per pair of elements, so worked out beforehand.
    layouts = {
        (other, layers): (boxes.corner(patch), mesh.skeleton(patch).gather)
        for other in patches
        for layers in range(design.reach, design.reach + 1 + design.stabilised)
        for patch in [mesh.patch(other, layers)]
    }

    def build(element: Element) -> ElementTable:
        def rows(other: Element, layers: int) -> Indices:
            corner, gather = layouts[other, layers]
            return gather[tuple(map(operator.sub, element, corner))]

        main, fringe = neighbours(design, element)
        families, fringe_functions = numbering(design, main, fringe)
        values = np.zeros((design.levels, design.coordinates, len(families)))
        pieces = [patches[other].values.take(rows(other, design.reach), 1) for other in main]
        np.concatenate(pieces, axis=2, out=values[:, moments:])
        own = np.searchsorted(families, design.first_family[element])
        values[0, :moments, own : own + moments] = np.eye(moments)
        fringe_values = np.zeros((design.coordinates, len(fringe)))
        for column, other in enumerate(fringe):
            fringe_values[moments:, column] = patches[other].wide[rows(other, design.reach + 1)]
        return ElementTable(families, values, fringe_functions, fringe_values)

    return build
