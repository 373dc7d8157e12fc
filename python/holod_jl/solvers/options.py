"""Checks of the time-stepping options, and of the space against the signal."""

import math
from dataclasses import replace
from typing import Any

from holod_jl.problem.medium import Medium
from holod_jl.spaces.base import Space
from holod_jl.spaces.fine import FineSpace
from holod_jl.stepping.evolution import Evolution, Stepping
from holod_jl.stepping.forcing import Forcing
from holod_jl.stepping.rkn import stable_step
from holod_jl.support import checks
from holod_jl.support.accuracy import warn

METHODS = ("rodas5p", "rkn4", "exponential")
DEFAULT_RTOL = 1e-8
_RTOL_RANGE = 1e-13, 0.1
_MOST_STEPS = 10**8
_BANDWIDTH = 2.24  # highest over rms frequency; 2.5 times the peak frequency of a Ricker wavelet
_FINE_UNKNOWNS, _MULTISCALE_UNKNOWNS = 5.0, 2.5  # per shortest wavelength; see docs/parameters.md


def checked_stepping(
    medium: Medium, order: int, t_end: float, method: Any, dt: Any, rtol: Any, reduce: bool = True
) -> Stepping:
    checks.choice("method", method, METHODS)
    if order == 1 and medium.damped:
        raise ValueError(
            "heat has no absorbing faces or sponges; use 'dirichlet' or 'neumann' faces"
        )
    if method == "rkn4" and (order == 1 or medium.damped):
        problem = "heat" if order == 1 else "absorbing faces or a sponge, which cut its order to 2"
        raise ValueError(f"method='rkn4' cannot take {problem}; use 'rodas5p' or 'exponential'")
    if dt is not None:
        dt = checks.positive("dt", dt)
        if t_end > _MOST_STEPS * dt:
            raise ValueError(f"dt={dt:g} means {t_end / dt:.1e} steps to t_end={t_end:g}; raise dt")
    if rtol is not None and not _RTOL_RANGE[0] <= checks.positive("rtol", rtol) <= _RTOL_RANGE[1]:
        raise ValueError(f"rtol must lie between {_RTOL_RANGE[0]} and {_RTOL_RANGE[1]}, got {rtol}")
    if method == "exponential" and not reduce:
        raise ValueError("method='exponential' works in reduced coordinates; leave reduce=True")
    if method == "rodas5p" and dt is None:
        rtol = rtol or DEFAULT_RTOL
    return Stepping(
        method, None if method == "exponential" else dt, rtol or DEFAULT_RTOL, rtol, reduce
    )


def with_stable_step(stepping: Stepping, problem: Evolution) -> Stepping:
    """For RKN4: refuse an unstable step, or choose a stable one that resolves the data."""
    if stepping.method != "rkn4":
        return stepping
    problem.system.check_definite()
    limit = stable_step(problem.system)
    if stepping.dt is None:
        longest = min(0.9 * limit, 10 * stepping.rtol**0.25 / problem.shift)
        return replace(stepping, dt=problem.t_end / math.ceil(problem.t_end / longest))
    if min(stepping.dt, problem.t_end) > limit:
        digit = 10.0 ** (math.floor(math.log10(limit)) - 3)
        raise ValueError(
            f"dt={stepping.dt:g} is unstable for RKN4 in this space; the largest stable step is "
            f"{math.floor(limit / digit) * digit:.4g}. Use that, or method='rodas5p'"
        )
    return stepping


def check_resolution(space: Space, forcing: Forcing) -> None:
    """Warn if the space has too few unknowns for the shortest wavelength of the signal."""
    frequency = _BANDWIDTH * forcing.oscillation / (2 * math.pi)
    if not frequency:
        return
    wavelength = space._slowest_speed / frequency
    unknowns = wavelength / max(space._unknown_spacing())
    fine = isinstance(space, FineSpace)
    needed = _FINE_UNKNOWNS if fine else _MULTISCALE_UNKNOWNS
    if unknowns < needed:
        factor = 1.4 * needed / unknowns
        remedy = "cells per axis" if fine else "coarse elements per axis, or a higher degree"
        warn(
            f"the signal reaches a frequency of {frequency:.3g}, a wavelength of {wavelength:.3g}, "
            f"for which this space has only {unknowns:.2g} unknowns per wavelength and needs "
            f"{needed:g} or more. Use {factor:.2g} times as many {remedy}, or a lower frequency"
        )
