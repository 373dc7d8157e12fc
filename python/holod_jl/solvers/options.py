"""Checks of the time-stepping options."""

import math
from typing import Any

from holod_jl.problem.medium import refuse_memory
from holod_jl.problem.time_scales import (
    MOST_PERIODS,
    UNITS,
    require_few_crossings,
    require_some_travel,
)
from holod_jl.reduction.rule import MODAL_AT_MOST
from holod_jl.solvers.runs import Runs
from holod_jl.spaces.outline import Outline
from holod_jl.support import checks
from holod_jl.support.accuracy import TOLERATED
from holod_jl.timestepping.methods import LEAPFROG, TIGHTEST_RTOL, Stepping
from holod_jl.timestepping.stepper import TimeStepper

_RTOL_RANGE = TIGHTEST_RTOL, 0.1
_MOST_STEPS = 10**8
_MOST_CROSSINGS = 10**7  # under a slow load, which implicit steps follow at little cost
_FEWEST_PERIODS = 0.1  # of a Ricker wavelet, which by then has 1e-7 of its peak
_WITH_MEMORY = "rodas5p", "exponential", "leapfrog"
_LOOSEST_IF_LARGE = 1e-5  # where a rough signal would otherwise need thousands of Krylov vectors


def checked_stepping(
    space: Outline,
    order: int,
    t_end: float,
    *,
    method: Any,
    dt: Any,
    rtol: Any,
    reduce: bool = True,
) -> Stepping:
    """`method` is a TimeStepper, a name for one, or None for Rodas5P unless that is too slow."""
    medium = space.medium
    replaceable = method is None and dt is None and rtol is None and reduce and order == 2
    method = "rodas5p" if method is None else method
    steppers = {**space.engine.steppers, LEAPFROG.name: LEAPFROG}
    if isinstance(method, type) and issubclass(method, TimeStepper):
        raise TypeError(f"method is a class; pass an instance, {method.__name__}()")
    if not isinstance(method, TimeStepper):
        method = steppers[checks.choice("method", method, steppers)]
    if order == 1 and medium.physics.value_shape:
        raise ValueError("solve_heat cannot take an ElasticMedium; give it a Medium")
    if order == 1:
        refuse_memory(medium, "solve_heat", "give it the medium without")
    if order == 1 and medium.damped:
        raise ValueError(
            "heat has no absorbing faces or sponges, and no attenuation; use 'dirichlet', "
            "'neumann' or Robin faces"
        )
    if method.name not in _WITH_MEMORY or method not in steppers.values():
        refuse_memory(medium, f"the method {method.name}", "leave method out")
    method.check(order, medium.damped)
    if order == 2:
        follows_every_wave = method.name in ("rkn4", LEAPFROG.name)
        require_few_crossings(
            medium, t_end, MOST_PERIODS if follows_every_wave else _MOST_CROSSINGS
        )
    if dt is not None:
        dt = checks.positive("dt", dt)
        if t_end > _MOST_STEPS * dt:
            raise ValueError(
                f"dt={dt:g} means {t_end / dt:.1e} steps to t_end={t_end:g}; raise dt, or check "
                "their units"
            )
    if rtol is not None and not _RTOL_RANGE[0] <= checks.positive("rtol", rtol) <= _RTOL_RANGE[1]:
        raise ValueError(f"rtol must lie between {_RTOL_RANGE[0]} and {_RTOL_RANGE[1]}, got {rtol}")
    large = space.dimension > MODAL_AT_MOST
    loosest = None if rtol else max(space.series_rtol, _LOOSEST_IF_LARGE * large)
    band = 2 * math.pi * space.resolution.frequency if space.tolerance_for(True) else None
    stepping = Stepping(
        stepper=method,
        dt=dt,
        rtol=rtol,
        reduce=reduce,
        loosest=loosest,
        band=band,
        replaceable=replaceable,
    )
    if stepping.explicit and not space.leaps:
        raise ValueError("method='leapfrog' needs a FineSpace or a SnapshotSpace; use one of those")
    if stepping.exact and not reduce:
        raise ValueError("method='exponential' works in reduced coordinates; leave reduce=True")
    return stepping


def check_duration(runs: Runs) -> None:
    """Refuse a t_end that is far too short for all of the signals, or too long after a jump."""
    t_end = runs.recording.t_end
    peaks = [own for loading in runs.loadings for own in loading.peak_frequencies]
    if not peaks:
        return
    medium = runs.loadings[0].medium
    if not any(runs.initial):
        fastest = max(own or math.inf for own in peaks)
        if t_end * fastest < _FEWEST_PERIODS:
            raise ValueError(
                f"t_end={t_end:g} is only {t_end * fastest:.1e} of a period at ricker's "
                f"frequency={fastest:g}, whose pulse takes three. {UNITS}"
            )
        if runs.waves:
            require_some_travel(medium, t_end)
    if runs.waves and any(own.largest_jump > TOLERATED for own in runs.forcings.values()):
        require_few_crossings(medium, t_end)  # a jump sets all modes going
