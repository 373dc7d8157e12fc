"""A patch of a face that sends and receives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from holod_jl.problem.boundary import faces
from holod_jl.problem.grid import AXES
from holod_jl.problem.signals import Signal, check_signal
from holod_jl.support import checks


@dataclass(frozen=True, eq=False)
class Transducer:
    """A strip of a face, or in 3D a rectangle, as a source or among the receivers.

    As a source it is an even inflow, or on a solid an even pressure, whose total is
    amplitude · signal(t − delay). A list of them is an array with a delay law. As a receiver it
    records the mean of u, or on a solid that of the displacement into the body.

    Args:
        face: its name, such as "y+". It must not be Dirichlet, fixed or a roller.
        centre: its coordinates along the face, or a whole point on the face.
        width: along the face, or in 3D one for each of the face's axes. In 1D a face is a point,
            and the width means nothing.
        signal: a function of time, which counts as zero before its time zero. Without one, the
            source is constant.
        delay: zero or more. A receiver ignores it, as it does the signal and the amplitude.
        amplitude: the total where the signal is one.

    >>> bar = hl.FineSpace(hl.Medium(hl.Grid((4, 4)), 1.0, boundary={"y+": "neumann"}))
    >>> u = hl.solve_elliptic(bar, hl.Transducer("y+", 0.5, 0.3, amplitude=2))
    >>> round(u.flux_through("y+"), 9)
    -2.0
    """

    face: str
    centre: float | Sequence[float]
    width: float | Sequence[float]
    signal: Signal | None = None
    delay: float = 0.0
    amplitude: float = 1.0

    def __post_init__(self) -> None:
        checks.choice("a transducer's face", self.face, faces(len(AXES)))
        for name in "centre", "width":
            values = checks.real_array(f"a transducer's {name}", getattr(self, name))
            if values.ndim > 1 or values.size > len(AXES):
                raise ValueError(
                    f"a transducer has one {name}, got {checks.quote(values)}; for an array, make "
                    "a list of Transducer"
                )
            object.__setattr__(self, name, tuple(values.tolist()) if values.ndim else float(values))
        widths = np.asarray(self.width)
        checks.require_all("a transducer's width", widths, widths > 0, "positive")
        check_signal(self.signal)
        for name in "delay", "amplitude":
            object.__setattr__(self, name, checks.finite(name, getattr(self, name)))
        if self.delay < 0:
            raise ValueError(
                f"delay={self.delay:g} would cut off the start of the signal; subtract the "
                "smallest delay from those of all transducers"
            )
