"""What a backend must do."""

from typing import Protocol

from holod_jl.fem.operators import Assembler
from holod_jl.stepping.evolution import Evolution, States, Stepping


class Backend(Assembler, Protocol):
    name: str
    thread_safe: bool

    def step(self, problem: Evolution, stepping: Stepping) -> States:
        """The state at each output time, by "rodas5p" or "rkn4"."""
