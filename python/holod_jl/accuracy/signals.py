"""What a signal asks of a fixed step, and of a space."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from holod_jl.spaces.resolution import Resolution
from holod_jl.support.accuracy import TOLERATED, percent, warn
from holod_jl.support.types import Array
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.methods import Stepping

_SAMPLES_PER_RADIAN = 8
_SAMPLES = 1024, 2**18  # at least and at most
_RESERVE = 1.4  # in the advice for more unknowns
_LITTLE = 5e-3
_LONG_TAIL = 8  # the highest frequency over the median one


def check_step(stepping: Stepping, forcing: Forcing) -> bool:
    """Warn if fixed steps pass over the signal; gives whether they do."""
    if stepping.fixed_step is None:
        return False
    dt = min(stepping.fixed_step, float(forcing.edges[-1]))
    if dt * forcing.frequency > math.pi:
        period = 2 * math.pi / forcing.frequency
        warn(
            f"steps of dt={stepping.dt:g} cannot follow a signal whose period is {period:.3g}. "
            f"Use dt={period / 10:.2g} or less, or leave dt out"
        )
        return True
    if (share := forcing.jumps_within_steps(dt)) > TOLERATED:
        warn(
            f"the signal jumps inside steps of dt={stepping.dt:g}, which may misplace {share:.0%} "
            "of its impulse. Let the jumps fall on multiples of dt, or leave dt out"
        )
        return True
    return False


@dataclass(frozen=True)
class Spectrum:
    """Some `frequencies`, and their shares in the squared L² norm of a wave.

    It is `pointed` if it comes from a point or a face.
    """

    frequencies: Array
    power: Array
    pointed: bool = False

    @classmethod
    def of(
        cls, forcing: Forcing, ndim: int, pointed: bool, from_rest: bool, dipole: bool = False
    ) -> Self:
        """A `pointed` source radiates ĝ(ω) ω^((d − 3)/2), and a smooth one only ĝ(ω) ω⁻².

        A `dipole` radiates ω times as much. The signal stays constant after the run, and so it does
        before, unless the wave starts `from_rest`. Lower frequencies than the run can show count as
        that one.
        """
        t_end = forcing.edges[-1]
        count = int(np.clip(_SAMPLES_PER_RADIAN * forcing.frequency * t_end, *_SAMPLES))
        means = np.diff(forcing.integral(np.linspace(0, t_end, count + 1)), axis=0)
        changes = np.diff(means, axis=0, prepend=0 if from_rest else means[:1]) / (
            abs(means).max(initial=0) or 1
        )
        power = (abs(fft.rfft(changes, 2 * count, axis=0)) ** 2).sum(axis=1)
        cycles = np.arange(count + 1) / 2
        power *= np.hypot(cycles, 0.25) ** ((ndim if pointed else -1) - 5 + 2 * dipole)
        return cls(frequencies=cycles / t_end, power=power / (power.sum() or 1), pointed=pointed)

    def share_above(self, frequency: float) -> float:
        return math.sqrt(self.power[self.frequencies > frequency].sum())

    @cached_property
    def highest(self) -> float:
        """The frequency above which little is left: for a Ricker wavelet, 2.5 times its peak."""
        above = np.sqrt(np.cumsum(self.power[::-1])[::-1])
        return float(self.frequencies[above > _LITTLE].max(initial=0))

    @cached_property
    def middle(self) -> float:
        """The median frequency."""
        return float(self.frequencies[np.argmax(np.cumsum(self.power) >= 0.5)])

    @property
    def has_tail(self) -> bool:
        """Whether it falls off slowly, as it does after a jump."""
        return self.highest > _LONG_TAIL * max(self.middle, self.frequencies[:3].max())


def too_fast(resolution: Resolution, spectrum: Spectrum, margin: float, share: float) -> str | None:
    """What to say if more than a `share` of the wave lies a `margin` above a space's frequency."""
    carried = resolution.frequency
    if spectrum.share_above(margin * carried) <= share:
        return None
    wanted = max(spectrum.highest, margin * carried)
    if spectrum.has_tail:
        return (
            f"{percent(spectrum.share_above(carried))} of the wave from this signal lies above the "
            f"frequency {carried:.3g} that the space carries, as happens after a jump or a sudden "
            "start. Let the signal rise smoothly from zero, or use FineSpace"
        )
    if resolution.max_frequency is None:
        return (
            f"the signal reaches a frequency of {wanted:.3g}, and the space carries {carried:.3g}. "
            f"{resolution.remedy}, to get {_RESERVE * wanted / carried:.2g} times as many unknowns "
            "per axis"
        )
    return (
        f"the signal reaches frequencies too high for max_frequency={carried:g}. Build the space "
        f"with max_frequency={wanted:.3g}"
    )
