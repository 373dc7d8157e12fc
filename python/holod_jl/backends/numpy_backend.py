"""The default backend, which needs only NumPy and SciPy."""

from holod_jl.fem import assembly
from holod_jl.timestepping.methods import STEPPERS


class NumpyBackend:
    name = "numpy"
    thread_safe = True

    stiffness = staticmethod(assembly.stiffness_matrix)
    mass = staticmethod(assembly.mass_matrix)
    load = staticmethod(assembly.load_vector)
    cell_stiffness = staticmethod(assembly.cell_stiffness)
    cell_mass = staticmethod(assembly.cell_mass)
    steppers = STEPPERS
