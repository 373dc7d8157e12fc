"""From the derivatives by the entries of M, C and K to those by each cell's A and m."""

import numpy as np

from holod_jl.fem.assembly import Assembler
from holod_jl.fem.operators import cell_face_masses
from holod_jl.problem.medium import Medium
from holod_jl.problem.medium_part import MediumPart
from holod_jl.problem.quality import by_unscaled
from holod_jl.support import boxes
from holod_jl.support.types import Array


class ChainRule:
    """The attenuation η stays fixed, while absorbing faces and sponges follow √(m A_nn). So
    does Q stay fixed, and so do the matched layers, whose cells get no derivative.

    A cell's derivatives are a row: one for each entry of its A, and then that for its m.
    """

    def __init__(self, assembler: Assembler, medium: Medium) -> None:
        physics = medium.physics
        self._losses = losses = medium.constant_q
        self._strengths = [losses.strengths(n) for n in range(len(losses.rates))] if losses else []
        self._outside = medium.stretch.mask() if medium.stretch else None
        h = medium.grid.spacing
        cell = assembler.cell_matrices(h)
        matrices = physics.cell_matrices(cell.gradients)
        self._stiffness = (matrices + matrices.mT).reshape(len(matrices), -1).T / 2
        self._mass = np.kron(cell.mass, np.eye(physics.components)).ravel()
        self._moduli = np.einsum("tiaia->ait", physics.tensors)
        whole = MediumPart.of(medium)
        self._faces = {
            face: cell_face_masses(assembler, whole, face).reshape(physics.components, -1)
            for face in whole.absorbing_faces()
        }

    def derivatives(self, part: MediumPart, products: Array) -> Array:
        """`products` are the derivatives by each cell's share of M, C and K, in C order.

        Those by the G of a constant Q follow. The `part` then has the unrelaxed values.
        """
        mass, damping, stiffness, *memory = products.reshape(len(products), *part.solid.shape, -1)
        by_a, by_m, by_weight = stiffness @ self._stiffness, mass @ self._mass, damping @ self._mass
        if part.attenuation is not None:
            by_m += part.attenuation * by_weight
        last = part.physics.components - 1  # a sponge follows the component along its axis
        by_impedance = [(a, min(a, last), by_weight * own) for a, own in part.sponge_profiles()]
        for face in part.absorbing_faces():
            for i, shares in enumerate(self._faces[face]):
                values = np.zeros(by_m.shape)
                values[face.layer] = damping[face.layer] @ shares
                by_impedance.append((face.axis, i, values))
        for axis, i, values in by_impedance:
            ratio = np.ones(by_m.shape)
            np.divide(part.impedance(axis, i), part.density, out=ratio, where=part.solid)
            by_m += values * ratio / 2
            by_a += np.multiply.outer(values / ratio / 2, self._moduli[axis, i])
        cells = boxes.slices(part.box)
        if losses := self._losses:
            for rate, strengths, own in zip(losses.rates, self._strengths, memory, strict=True):
                here = [values[cells] for values in strengths]
                if losses.solid:
                    by_a -= rate * by_unscaled(own @ self._stiffness, here)
                else:
                    by_m += rate**2 * here[0] * ((rate * own - stiffness) @ self._mass)
            if losses.solid:
                by_a = by_unscaled(by_a, [values[cells] for values in losses.unrelaxed])
            else:
                by_m *= losses.unrelaxed[0][cells]
        counted = part.solid if self._outside is None else part.solid & ~self._outside[cells]
        return np.concatenate([by_a, by_m[..., None]], axis=-1) * counted[..., None]
