"""The times that a medium's waves take, and the refusal of times and frequencies far from them.

Those come from a wrong unit. Each bound takes the speed that refuses least.
"""

from weakref import WeakKeyDictionary

import numpy as np

from holod_jl.problem.medium import Medium

MOST_PERIODS = 10**5  # of a wave in one run; its traces then have two million samples
_SHORTEST_WAVE = 0.25  # cells
_LONGEST_WAVE = 1000  # sides of the domain
_SHORTEST_RUN = 0.01  # cells
UNITS = "Check the units of t_end, the frequency and the medium"

_cell_times: WeakKeyDictionary[Medium, float] = WeakKeyDictionary()  # every shot asks for it


def cell_time(medium: Medium) -> float:
    """The least in which a wave crosses a cell."""
    if medium not in _cell_times:
        axes = range(medium.grid.ndim)
        moduli = (medium.physics.modulus(medium.coefficient, axis) for axis in axes)
        speeds = np.sqrt([np.max(own / medium.density) for own in moduli])
        _cell_times[medium] = float(np.min(medium.grid.spacing / speeds))
    return _cell_times[medium]


def crossing_time(medium: Medium) -> float:
    """That in which the slowest wave travels the longest side."""
    return max(medium.grid.size) / float(medium.velocity.min())


def require_few_periods(t_end: float, frequency: float, what: str) -> None:
    if t_end * frequency > MOST_PERIODS:
        raise ValueError(
            f"t_end={t_end:g} is {t_end * frequency:.1e} periods of {what}, whose frequency is "
            f"about {frequency:.3g}; a run can have {MOST_PERIODS:,}. {UNITS}"
        )


def require_few_crossings(medium: Medium, t_end: float, most: float = MOST_PERIODS) -> None:
    if (crossings := t_end / crossing_time(medium)) > most:
        raise ValueError(
            f"by t_end={t_end:g} a wave crosses the medium {crossings:.1e} times, and this run can "
            f"follow {most:,.0f}. {UNITS}, or for a steady state use solve_elliptic"
        )


def require_some_travel(medium: Medium, t_end: float) -> None:
    if (cells := t_end / cell_time(medium)) < _SHORTEST_RUN:
        raise ValueError(f"by t_end={t_end:g} a wave crosses only {cells:.1e} of a cell. {UNITS}")


def require_wave_on_the_grid(medium: Medium, name: str, frequency: float) -> None:
    if (cells := 1 / frequency / cell_time(medium)) < _SHORTEST_WAVE:
        raise ValueError(
            f"at {name}={frequency:g} a wavelength is at most {cells:.1e} of a cell. Check the "
            "units; a frequency counts cycles per unit of time"
        )


def require_wave_in_the_domain(medium: Medium, name: str, frequency: float) -> None:
    if (sides := 1 / frequency / crossing_time(medium)) > _LONGEST_WAVE:
        raise ValueError(
            f"at {name}={frequency:g} a wavelength is at least {sides:.1e} times the medium's "
            "size. Check the units; a frequency counts cycles per unit of time"
        )
