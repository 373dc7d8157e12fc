"""A wave as a sum of Laguerre series, one for each of its signals."""

import math
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from holod_jl.reduction.laguerre import Series, faded_series, laguerre_series, series_terms
from holod_jl.reduction.watch import Observed, Watch
from holod_jl.timestepping.memories import with_memories
from holod_jl.timestepping.methods import TIGHTEST_RTOL, Stepping
from holod_jl.timestepping.problem import InitialValueProblem

_PASSES = 3  # of the filter, which then keeps little of what lies below its frequency
_WIDENING = 4  # of the band in one step
_WIDEST = 1e4  # in all steps
_FALLING = 1.5  # by which the share falls in one widening, unless there is a peak above
_MOST_CUTOFFS = 2  # in the shift, which rough initial data in a stiff part would drive far up


def sum_signals(problem: InitialValueProblem, stepping: Stepping, watch: Watch) -> Observed | None:
    """None if a signal is too rough. Those whose series have one shift share their solves."""
    if problem.initial.any():
        return _from_initial_data(problem, stepping, watch)
    if (stepping.exact or stepping.fixed_step) and stepping.rtol is None:
        stepping = replace(stepping, rtol=TIGHTEST_RTOL)
    found = []
    for signal in problem.forcing.apart():
        if (own := laguerre_series(signal, problem.times, stepping, problem.shift)) is None:
            return None
        found.append(own)
    return _summed(problem, found, watch)


def _summed(problem: InitialValueProblem, found: list[Series], watch: Watch) -> Observed:
    problem.system.check_steppable()

    kept, repeats = np.unique(watch.kept, return_inverse=True)
    states = np.zeros((len(kept), 2, problem.system.size))
    values = np.zeros((len(problem.times), watch.probes.shape[0]))
    rates = np.zeros((len(problem.times), watch.rates))
    ranked = sorted(range(len(found)), key=lambda r: found[r].shift)
    for _, group in groupby(ranked, lambda r: found[r].shift):
        signals = list(group)
        longest = max((found[r] for r in signals), key=lambda series: series.terms)
        at_kept = np.zeros((len(signals), longest.terms, len(kept), 2))
        for weights, r in zip(at_kept, signals, strict=True):
            weights[: found[r].terms] = found[r].at(kept)
        seen = np.empty((longest.terms, values.shape[1], len(signals)))
        for k, u in enumerate(series_terms(problem.system, problem.loads[:, signals], longest)):
            seen[k] = watch.probes @ u
            states += np.tensordot(at_kept[:, k], u, (0, 1))
        for column, r in enumerate(signals):
            terms = seen[: found[r].terms, :, column]
            sums = found[r].sum(terms, terms[:, : watch.rates])
            values += sums[0]
            rates += sums[1]
        problem.counts.solves += longest.terms * len(signals)
    return Observed(
        values=values,
        rates=rates,
        states=list(states[repeats]),
        basis=None,
        reduction="laguerre",
        unknowns=sum(series.terms for series in found),
        steps=found[0].steps,
    )


def _from_initial_data(problem: InitialValueProblem, stepping: Stepping, watch: Watch) -> Observed:
    """u − u0 − t v0 starts from rest, with the further loads −K u0 − C v0 and −t K v0."""
    u0, v0 = problem.initial
    pushes = problem.apply(u0, stiffness=1) + problem.apply(v0, damping=1)
    loads = np.column_stack([problem.loads, -pushes, -problem.apply(v0, stiffness=1)])
    forcing = problem.forcing.with_one_and_time()
    if poles := problem.system.poles:
        data = np.column_stack([0 * problem.loads, u0, v0])
        loads, forcing = with_memories(poles, loads, forcing, partial(problem.system.apply, x=data))
        loads = loads.toarray()
    used = np.flatnonzero(loads.any(axis=0)) if loads.any() else [-1]
    signals = forcing.apart()
    shift = min(problem.shift, _MOST_CUTOFFS * stepping.cutoff)
    at_rest = replace(problem, loads=loads[:, used])
    found = _summed(
        at_rest, [faded_series(signals[r], problem.times, stepping, shift) for r in used], watch
    )
    problem.counts.solves += at_rest.counts.solves
    pairs = zip(found.states, problem.times[watch.kept], strict=True)
    return found._replace(
        values=found.values + watch.probes @ u0 + np.outer(problem.times, watch.probes @ v0),
        rates=found.rates + (watch.probes @ v0)[: watch.rates],
        states=[state + np.array([u0 + t * v0, v0]) for state, t in pairs],
    )


def with_band_of_initial_data(problem: InitialValueProblem, stepping: Stepping) -> Stepping:
    """With a wider band if a share of the data lies far above the cutoff, as in a stiff part.

    The share above σ is about that which (σ²M + K)⁻¹ K keeps, taken a few times.
    """
    if not (stepping.cutoff and stepping.band and stepping.loosest and problem.initial.any()):
        return stepping

    def share_above(frequency: float) -> float:
        kept = (problem.initial * [[frequency], [1]]).T
        whole = np.sum(kept * problem.apply(kept, mass=1))
        for _ in range(_PASSES):
            kept = problem.solve(problem.apply(kept, stiffness=1), mass=frequency**2, stiffness=1)
        return math.sqrt(np.sum(kept * problem.apply(kept, mass=1)) / whole)

    factor = 1.0
    wanted = 1.0
    share = share_above(stepping.cutoff)
    while share > stepping.loosest and factor < _WIDEST:
        factor *= _WIDENING
        before = share
        share = share_above(factor * stepping.cutoff)
        if share < before / _FALLING:  # the tail of a kink or a jump
            break
        wanted = _WIDENING * factor
    return replace(stepping, band=wanted * stepping.band)
