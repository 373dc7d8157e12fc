"""What a backend must do."""

from collections.abc import Mapping
from typing import Protocol

from holod_jl.fem.operators import Assembler
from holod_jl.timestepping.stepper import TimeStepper


class Backend(Assembler, Protocol):
    name: str
    thread_safe: bool

    @property
    def steppers(self) -> Mapping[str, TimeStepper]:
        """What each name that `method=` takes stands for."""
