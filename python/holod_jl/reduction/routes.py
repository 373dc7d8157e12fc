"""Step a problem in the coordinates that the rule chooses: all modes, a Krylov basis, or its own.

Every stepper commutes with a linear change of coordinates, so each route gives the same answer.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from holod_jl.linalg.cholesky import IndefiniteError
from holod_jl.reduction.bounds import heat_degree, wave_residual, with_check_times
from holod_jl.reduction.krylov import KrylovBasis
from holod_jl.reduction.modal import modal_problem
from holod_jl.reduction.rule import Route, choose_route
from holod_jl.reduction.signals import sum_signals, with_band_of_initial_data
from holod_jl.reduction.watch import Observed, Trajectory, Watch
from holod_jl.support.accuracy import warn
from holod_jl.timestepping.exponential import Exponential
from holod_jl.timestepping.growth import SAMPLES, Growth
from holod_jl.timestepping.methods import DEFAULT_RTOL, STEPPERS, Stepping
from holod_jl.timestepping.problem import InitialValueProblem, States

_GROWTH = 1.3
_FIRST_VECTORS = 16
_FIRST_PER_LOAD = 4
# The vectors for each load, beyond which the shift is raised by a factor.
_MOST_PER_RADIAN = 2.5
_SPARE_VECTORS = 40
_RAISED_SHIFT = 4
_MANY_STEPS = 100
_QUICK_MODES = 1500  # unknowns
# Without an rtol, aim at rounding. A residual that has all but stalled is accepted from a level
# where only a tiny jump in the data is left, or with an rtol, only the residual's own rounding.
_ROUNDING = 1e-12
_STALLED = 1 / 3
_TINY_JUMP = 1e-8
_RESIDUAL_ROUNDING = 1e-10


def integrate(problem: InitialValueProblem, stepping: Stepping, watch: Watch) -> Observed:
    """What is watched of the solution at the problem's output times."""
    if not problem.initial.any() and not (problem.loads.any() and problem.forcing.samples.any()):
        nothing = np.zeros((len(problem.times), problem.order, 0))
        basis = np.zeros((problem.system.size, 0))
        return watch.follow(problem, Trajectory("none", problem, basis, nothing))
    dt = stepping.stepper.choose_step(problem, stepping.dt, stepping.rtol or DEFAULT_RTOL)
    stepping = replace(stepping, dt=dt)
    if not stepping.replaceable:  # for which the check sees what is lost
        stepping = with_band_of_initial_data(problem, stepping)
    route = choose_route(problem, stepping)
    with problem.system.vector_threads():
        if route.series and (summed := sum_signals(problem, stepping, watch)):
            return summed
    return watch.follow(problem, _trajectory(problem, stepping, route))


def _trajectory(problem: InitialValueProblem, stepping: Stepping, route: Route) -> Trajectory:
    if route.vectors:
        project = _project_wave if problem.order == 2 else _project_heat
        try:
            with problem.system.vector_threads():
                found, shortfall = project(problem, stepping, route.vectors, not route.otherwise)
        except IndefiniteError:  # all modes need no products of nearly equal vectors
            if problem.system.size > _QUICK_MODES:
                raise
            return _trajectory(problem, stepping, Route(vectors=0, otherwise="modal"))
        if found and shortfall and not route.otherwise:
            warn(
                f"{shortfall} with {found.stepped.system.size} Krylov vectors. Smooth the data, "
                "raise rtol, or use method='rodas5p'"
            )
        if found:
            return found
    if route.otherwise == "modal":
        modal, modes = modal_problem(problem)
        return Trajectory("modal", modal, modes, stepping.states(modal))
    problem.system.check_steppable()
    if not problem.system.poles:
        return Trajectory("none", problem, None, stepping.states(problem))
    if stepping.exact:  # which needs modes or a series
        stepping = Stepping(stepper=STEPPERS["rodas5p"], rtol=stepping.rtol)
    return Trajectory("none", problem, None, _guarded(problem, stepping))


def _guarded(problem: InitialValueProblem, stepping: Stepping) -> States:
    """The states, with more in between that show whether they grow."""
    samples = np.linspace(0, problem.t_end, SAMPLES + 1)
    watched = problem.at_times(np.union1d(problem.times, samples[1:]))
    growth = Growth(problem.forcing(np.linspace(0, problem.t_end, SAMPLES**2)))
    wanted = np.isin(watched.times, problem.times)
    for t, shown, state in zip(watched.times, wanted, stepping.states(watched), strict=True):
        growth.see(t / problem.t_end, partial(problem.system.norm, state[0]))
        if shown:
            yield state


def _aims(stepping: Stepping) -> tuple[Stepping, float]:
    """What to judge a basis with, and the tolerance. Adaptive steps have an error of their own."""
    if stepping.dt is None and not stepping.exact:
        return Stepping(Exponential()), stepping.rtol or DEFAULT_RTOL
    return stepping, stepping.rtol or _ROUNDING


def _project_heat(
    problem: InitialValueProblem, stepping: Stepping, limit: int, insist: bool
) -> tuple[Trajectory | None, str]:
    """The reduced solution, or if `insist`, the best one there is and what it lacks."""
    judge, tolerance = _aims(stepping)
    shift, degree = heat_degree(problem, judge, tolerance)
    starts = problem.loads.shape[1] + int(problem.initial.any())
    needed = math.inf if degree is None else (degree + 1) * starts
    if needed > limit and not insist:
        return None, ""
    krylov = KrylovBasis(problem, shift)
    krylov.grow(int(min(needed, limit)))
    small, basis = krylov.project()
    shortfall = "" if needed <= limit or krylov.exhausted else "the error has no bound"
    return Trajectory("krylov", small, basis, stepping.states(small)), shortfall


def _project_wave(
    problem: InitialValueProblem, stepping: Stepping, limit: int, insist: bool
) -> tuple[Trajectory | None, str]:
    """Likewise. The basis grows until the residual is small."""
    judge, tolerance = _aims(stepping)
    floor = _TINY_JUMP if stepping.rtol is None else _RESIDUAL_ROUNDING
    krylov = KrylovBasis(problem, problem.shift)
    previous = math.inf
    target = max(_FIRST_VECTORS, _FIRST_PER_LOAD * krylov.block)
    # Many steps are not worth taking in a basis that does not even hold the exact solution.
    many = not problem.system.damped and problem.t_end > _MANY_STEPS * (
        judge.fixed_step or math.inf
    )
    judges = [Stepping(Exponential())] * many + [judge]
    while True:
        krylov.grow(min(target, limit))
        small, basis = krylov.project()
        while True:
            checked = with_check_times(small)  # with counts of its own
            states = np.array(list(judges[0].states(checked)))
            residual = wave_residual(problem, checked, basis, states)
            stalled = _STALLED * previous < residual <= floor
            converged = residual <= tolerance or stalled or krylov.exhausted
            if len(judges) == 1 or not (converged or target >= limit):
                break
            del judges[0]
        if converged or target >= limit:
            break
        previous = residual
        target = math.ceil(_GROWTH * krylov.size)
        # A band-limited solution needs about σ t_end vectors per load; far more means that it
        # reaches well above σ, where the basis resolves it poorly.
        per_load = _MOST_PER_RADIAN * krylov.shift * problem.t_end + _SPARE_VECTORS
        if krylov.size > krylov.block * per_load:
            previous = math.inf
            target = krylov.size
            krylov = KrylovBasis(problem, _RAISED_SHIFT * krylov.shift)
    if not (converged or insist):
        return None, ""
    found = Trajectory("krylov", small, basis, stepping.states(small))
    if judge is stepping:
        wanted = np.searchsorted(checked.times, problem.times)
        found = Trajectory("krylov", checked, basis, states[wanted])
    return found, "" if converged else f"the relative residual is still {residual:.1e}"
