"""A backend assembles on the fine grid and steps in time. Nothing else knows which one runs."""

from typing import Protocol

from holod_jl.backends.numpy_backend import NumpyBackend
from holod_jl.fem.operators import Assembler
from holod_jl.stepping.evolution import Evolution, States, Stepping
from holod_jl.support import checks


class Backend(Assembler, Protocol):
    name: str
    thread_safe: bool

    def step(self, problem: Evolution, stepping: Stepping) -> States:
        """The state at each output time, by "rodas5p" or "rkn4"."""


_BACKENDS = {"numpy": NumpyBackend}


def get_backend(name: str) -> Backend:
    return _BACKENDS[checks.choice("backend", name, _BACKENDS)]()
