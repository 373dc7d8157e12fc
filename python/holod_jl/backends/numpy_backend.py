"""The default backend, which needs only NumPy and SciPy."""

from holod_jl.fem import assembly
from holod_jl.stepping.evolution import Evolution, States, Stepping
from holod_jl.stepping.rkn import rkn4
from holod_jl.stepping.rodas import rodas_adaptive, rodas_fixed


class NumpyBackend:
    name = "numpy"
    thread_safe = True

    stiffness = staticmethod(assembly.stiffness_matrix)
    mass = staticmethod(assembly.mass_matrix)
    load = staticmethod(assembly.load_vector)

    def step(self, problem: Evolution, stepping: Stepping) -> States:
        if stepping.dt is None:
            return rodas_adaptive(problem, stepping.rtol)
        return (rkn4 if stepping.method == "rkn4" else rodas_fixed)(problem, stepping.dt)
