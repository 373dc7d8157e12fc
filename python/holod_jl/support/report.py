"""What a solve says of itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Report:
    """What a solve did.

    Attributes:
        method: the name of the time stepper, or "steady", "modes" or "harmonic".
        reduction: the coordinates that it worked in: "none" for the space's own, "modal",
            "krylov", or for a series of waves from rest, "laguerre" or "modal laguerre".
        unknowns: how many such coordinates, or terms of the Laguerre series, there were.
        steps: the time steps, or None if the stepper does not count them.
        solves: the linear solves with the space's own matrices that reduction and stepping took.
        measured_error: the relative error against the fine grid that `check=` found, or None. A
            shot that was not itself measured has the largest error of those that were.
        mended: what was changed because that error was too large at first, or None.
        choice: if the solver was given a medium, the space that it chose and why; else None.
    """

    method: str
    reduction: str
    unknowns: int
    steps: int | None
    solves: int
    measured_error: float | None = None
    mended: str | None = None
    choice: str | None = None
