"""What a backend must do."""

from collections.abc import Mapping

from holod_jl.fem.assembly import Assembler
from holod_jl.timestepping.stepper import TimeStepper


class Backend(Assembler):
    """`steppers` are what the names that `method=` takes stand for."""

    name: str
    thread_safe: bool
    steppers: Mapping[str, TimeStepper]
