"""From the derivatives by the entries of M, C and K to those by each cell's A and m."""

import numpy as np

from holod_jl.fem.assembly import Assembler
from holod_jl.fem.operators import face_mass
from holod_jl.problem.boundary import faces_with
from holod_jl.problem.medium import Medium
from holod_jl.problem.medium_part import MediumPart
from holod_jl.support.types import Array


class ChainRule:
    """The attenuation η stays fixed, while absorbing faces and sponges follow √(m A_nn).

    A cell's derivatives are a row: one for each entry of its A, and then that for its m.
    """

    def __init__(self, assembler: Assembler, medium: Medium) -> None:
        physics = medium.physics
        h = medium.grid.spacing
        one = np.ones((1,) * physics.ndim)
        cell = assembler.cell_matrices(h)
        matrices = physics.cell_matrices(cell.gradients)
        self._stiffness = (matrices + matrices.mT).reshape(len(matrices), -1).T / 2
        self._mass = cell.mass.ravel()
        row_of_units = np.eye(len(matrices)).reshape(-1, *one.shape[1:], *physics.entry)
        self._normals = [physics.modulus(row_of_units, axis).ravel() for axis in range(len(h))]
        absorbing = faces_with(medium.boundary, "absorbing")
        self._faces = {f: face_mass(assembler, h, one, f).toarray().ravel() for f in absorbing}

    def derivatives(self, part: MediumPart, products: Array) -> Array:
        """`products` are the derivatives by each cell's share of M, C and K, in C order."""
        mass, damping, stiffness = products.reshape(3, *part.solid.shape, -1)
        by_a, by_m, by_weight = stiffness @ self._stiffness, mass @ self._mass, damping @ self._mass
        if part.attenuation is not None:
            by_m += part.attenuation * by_weight
        by_impedance = [(axis, by_weight * profile) for axis, profile in part.sponge_profiles()]
        for face in part.absorbing_faces():
            by_impedance.append((face.axis, np.zeros(by_m.shape)))
            by_impedance[-1][1][face.layer] = damping[face.layer] @ self._faces[face]
        for axis, values in by_impedance:
            ratio = np.where(part.solid, part.impedance(axis), 1) / np.where(
                part.solid, part.density, 1
            )
            by_m += values * ratio / 2
            by_a += np.multiply.outer(values / ratio / 2, self._normals[axis])
        return np.concatenate([by_a, by_m[..., None]], axis=-1) * part.solid[..., None]
