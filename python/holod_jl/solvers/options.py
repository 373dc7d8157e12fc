"""Checks of the time-stepping options."""

from typing import Any

from holod_jl.spaces.outline import Outline
from holod_jl.support import checks
from holod_jl.timestepping.methods import LEAPFROG, Stepping
from holod_jl.timestepping.stepper import TimeStepper

_RTOL_RANGE = 1e-13, 0.1
_MOST_STEPS = 10**8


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
    """`method` is a TimeStepper, or a name for one."""
    medium = space.medium
    steppers = {**space.engine.steppers, LEAPFROG.name: LEAPFROG}
    if isinstance(method, type) and issubclass(method, TimeStepper):
        raise TypeError(f"method is a class; pass an instance, {method.__name__}()")
    if not isinstance(method, TimeStepper):
        method = steppers[checks.choice("method", method, steppers)]
    if order == 1 and medium.damped:
        raise ValueError(
            "heat has no absorbing faces or sponges, and no attenuation; use 'dirichlet', "
            "'neumann' or Robin faces"
        )
    method.check(order, medium.damped)
    if dt is not None:
        dt = checks.positive("dt", dt)
        if t_end > _MOST_STEPS * dt:
            raise ValueError(f"dt={dt:g} means {t_end / dt:.1e} steps to t_end={t_end:g}; raise dt")
    if rtol is not None and not _RTOL_RANGE[0] <= checks.positive("rtol", rtol) <= _RTOL_RANGE[1]:
        raise ValueError(f"rtol must lie between {_RTOL_RANGE[0]} and {_RTOL_RANGE[1]}, got {rtol}")
    stepping = Stepping(stepper=method, dt=dt, rtol=rtol, reduce=reduce)
    if stepping.explicit and not space.complete:
        raise ValueError("method='leapfrog' steps on the fine grid; use FineSpace(space.medium)")
    if stepping.exact and not reduce:
        raise ValueError("method='exponential' works in reduced coordinates; leave reduce=True")
    return stepping
