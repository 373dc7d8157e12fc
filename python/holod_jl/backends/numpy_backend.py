"""The default backend, which needs only NumPy and SciPy."""

from collections.abc import Sequence

from holod_jl.backends.interface import Backend
from holod_jl.fem import assembly
from holod_jl.physics import Physics
from holod_jl.support.labelled import Cellwise
from holod_jl.support.types import Array, Sparse
from holod_jl.timestepping.methods import STEPPERS


class NumpyBackend(Backend):
    name = "numpy"
    thread_safe = True
    steppers = STEPPERS

    def cell_matrices(self, spacing: Sequence[float]) -> assembly.CellMatrices:
        return assembly.cell_matrices(tuple(spacing), self.quadrature)

    def stiffness(
        self, spacing: Sequence[float], coefficient: Cellwise, physics: Physics | None = None
    ) -> Sparse:
        return self.stiffness_operator(spacing, coefficient, physics).matrix()

    def mass(self, spacing: Sequence[float], weight: Array) -> Sparse:
        return self.mass_operator(spacing, weight).matrix()

    def load(self, spacing: Sequence[float], values: Array) -> Array:
        return assembly.load_vector(spacing, values)
