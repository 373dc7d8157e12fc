"""Leapfrog's steps through a run: how long they are, and the warp that removes their error."""

import math
from functools import cached_property

from holod_jl.support.accuracy import TOLERATED, warn
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.methods import Stepping
from holod_jl.timestepping.warping import Warping

SINGLE_PRECISION = 1e-4  # the least rtol that it serves, and that of the warp if none is given
_WARP_SHARE = 0.1  # of rtol
_BANDWIDTH = 1.5  # the angular frequency that stands for the errors, over the signal's rms one
_MOST_STEPS = 10**7


def typical_omega(forcing: Forcing) -> float:
    """The angular frequency that stands for the errors of a wave with these signals."""
    return max(_BANDWIDTH * forcing.frequency, 1 / float(forcing.edges[-1]))


class Schedule:
    """For a system whose steps are `stable` up to some length.

    The warp removes the error in time of M and K. An `rtol` bounds that of C, which is (ω dt)² / 8,
    and of which a wave feels the share `damped`. The warp may be `sparing`; see `Warping`.
    """

    def __init__(
        self,
        forcing: Forcing,
        stepping: Stepping,
        stable: float,
        damped: float,
        ndim: int,
        sparing: bool = False,
    ) -> None:
        t_end = float(forcing.edges[-1])
        rtol = stepping.rtol
        if stepping.dt is not None and stepping.dt > stable:
            raise ValueError(
                f"dt={stepping.dt:g} may be unstable for leapfrog in this medium; use "
                f"dt={0.99 * stable:.3g} or less, or leave it out"
            )
        longest = stepping.dt or stable
        if damped and rtol and not stepping.dt:
            longest = min(longest, 2 * math.sqrt(rtol / damped) / typical_omega(forcing))
        self.steps = math.ceil(t_end / longest * (1 - 1e-12))
        self.dt = t_end / self.steps
        self.allowed = (stepping.loosest or rtol) if rtol else TOLERATED
        self._tolerance = _WARP_SHARE * rtol if rtol else SINGLE_PRECISION
        self._forcing = forcing
        self._ndim = ndim
        self._sparing = sparing

    @cached_property
    def warping(self) -> Warping:
        if self.steps > _MOST_STEPS:
            raise ValueError(
                f"leapfrog would need {self.steps:.1e} steps of {self.dt:.2g}; check the units of "
                "t_end, raise rtol, or use method='exponential'"
            )
        return Warping(self._forcing, self.dt, self._tolerance, self._ndim, self._sparing)

    @property
    def accurate(self) -> bool:
        """Whether the steps carry the signal's band."""
        return self.warping.lost <= self.allowed

    def check(self) -> None:
        if not self.accurate:
            warn(
                f"{self.warping.lost:.1e} of the wave from this signal is too fast for leapfrog's "
                f"steps of {self.dt:.3g}, as happens after a jump. Let the signal rise smoothly "
                "from zero, give a smaller dt, or use method='exponential'"
            )
