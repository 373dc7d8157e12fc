"""The one rule that chooses the coordinates in which a problem is stepped.

It compares counts of operations, so the same call takes the same route on every machine. The unit
is a multiply-add with an operand from memory; in dense algebra, which reuses its operands, 30 count
as one.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from holod_jl.linalg.systems import MASS, STIFFNESS, System
from holod_jl.timestepping.forcing import TERMS
from holod_jl.timestepping.methods import DEFAULT_RTOL, STEPPERS, Stepping
from holod_jl.timestepping.problem import InitialValueProblem

_DENSE = 1 / 30
_CALL = 30_000  # what the interpreter adds to each solve
_SPARSE_LU = 20  # in dense multiply-adds, per square of the entries in a row of the factor, and row
# Fitted to the times of benchmarks/leapfrog.py: the fine factor in solves, what one more column
# adds to a solve, and loading or compiling leapfrog's kernel.
_FACTOR_IN_SOLVES = 40
_FURTHER_COLUMN = 0.1
_LEAPFROG_START = 1e9
_ROUTINE_SHARE = 0.02
_DAMPED_EXPONENTIAL = 30  # the products for the exponential of a dense matrix, over finding modes
_JUMP = 1e-4  # of a signal's peak
_SERIES_SHARE = 0.02  # of the loosest rtol, since the fields of a single wave may be wanted too
_MOST_RADIANS = 1000  # each takes about five adaptive steps
_ALWAYS_MODAL = 300  # unknowns
MODAL_AT_MOST = 5000
_MOST_VECTORS = 4000  # of a basis that is kept
_MOST_VALUES = 2**28
# Dense multiply-adds per cube of the size: to find all modes, and to solve in a Krylov basis.
_MODES_PER_CUBE = 6
_KRYLOV_PER_CUBE = 20
_DAMPED_KRYLOV_PER_CUBE = 500
_SHARED_SOLVE = 4  # dense multiply-adds for each operation of a solve for many shots
_FEWEST_VECTORS = 10  # for each load
_VECTOR_RESERVE = 3  # times the expected number, that is tried
_FEW_VECTORS = 10  # times fewer than may be kept
# Adaptive steps, over rtol^(−1 / order): one for so many radians, with some for the start and, in
# heat, for each octave of its time scales.
_RADIANS_PER_STEP = 8
_STARTING_RADIANS = 25
_RADIANS_PER_OCTAVE = 10


class Route(NamedTuple):
    """Try up to `vectors` Krylov vectors, and then use `otherwise`: "modal", "none" or nothing.

    Before either, try a Laguerre `series` for each signal.
    """

    vectors: int
    otherwise: str | None
    series: bool = False


def choose_route(problem: InitialValueProblem, stepping: Stepping) -> Route:
    """For one solve."""
    system = problem.system
    n = problem.system.size
    if not stepping.reduce:
        return Route(0, "none")
    steps = _steps(problem, stepping)
    stepper = stepping.stepper
    if system.poles:  # which have no modes, and may turn unstable in a Krylov basis
        suited = bool(stepping.cutoff) or not problem.initial.any()
        radians = (stepping.cutoff or problem.shift) * problem.t_end
        solves = steps * stepper.solves_per_step
        cost = _series_cost(problem, problem.loads.shape[1], radians, solves)
        cheaper = stepping.exact or cost < solves * (system.operations + _CALL)
        return Route(0, "none", suited and cheaper)
    if n <= _ALWAYS_MODAL:
        return Route(0, "modal")
    solves = steps * stepper.solves_per_step
    factors = steps * stepper.factorisations_per_step
    # An LU of the first-order system. It is dense in reduced coordinates only if they are damped.
    per_cube = factors * _DENSE * problem.order**3 / 3
    costs = {"none": math.inf if stepping.exact else solves * (system.operations + _CALL)}
    costs["none"] += per_cube * _SPARSE_LU * system.operations**2 / n
    costs["modal"] = _modal_cost(system) * (
        _DAMPED_EXPONENTIAL if system.damped and stepping.exact else 1
    )
    costs["modal"] += (
        solves * (_CALL + (n**2 if system.damped else n)) + per_cube * system.damped * n**3
    )
    otherwise = min(costs, key=costs.__getitem__)

    m = np.arange(1, min(_MOST_VECTORS, _MOST_VALUES // n, n) + 1.0)
    krylov = m * (2 * system.operations + 3 * _CALL + m * n) + solves * _CALL
    if system.damped:
        krylov += m**3 * (_DAMPED_KRYLOV_PER_CUBE * _DENSE + per_cube)
    else:
        krylov += m**3 * (_KRYLOV_PER_CUBE * _DENSE)
    vectors = int(np.count_nonzero(krylov <= costs[otherwise]))
    starts = problem.loads.shape[1] + int(np.count_nonzero(problem.initial.any(axis=1)))
    expected = starts * (_FEWEST_VECTORS + problem.shift * problem.t_end / 2)
    # A few vectors also keep more digits than all modes of a nearly dependent basis.
    if vectors < expected and not (stepping.exact and _FEW_VECTORS * expected < len(m)):
        vectors = vectors if costs[otherwise] == math.inf else 0
    elif costs[otherwise] < math.inf:
        vectors = min(max(vectors, int(_VECTOR_RESERVE * expected)), len(m))
    # Damping makes Krylov coordinates dense, and each further load multiplies their number.
    awkward = starts > 1 or (system.damped and not stepping.fixed_step)
    suited = bool(stepping.cutoff) or (awkward and not problem.initial.any())
    suited &= problem.order == 2 and stepping.sums_series
    radians = (stepping.cutoff or problem.shift) * problem.t_end
    series = suited and _series_cost(problem, starts, radians, solves) < costs[otherwise]
    return Route(vectors, None if costs[otherwise] == math.inf else otherwise, series)


def default_stepping(problem: InitialValueProblem, stepping: Stepping) -> Stepping:
    """Adaptive Rodas5P for a wave, or the exponential method where that is far quicker.

    Initial data and jumps set all modes going, and steps would have to follow the fastest. A series
    in a space with a tolerance needs neither steps nor their many digits.
    """
    exact = replace(stepping, stepper=STEPPERS["exponential"], rtol=stepping.rtol or DEFAULT_RTOL)
    steps_alone = problem.system.poles and not stepping.band
    if not steps_alone and (problem.initial.any() or problem.forcing.largest_jump > _JUMP):
        squares = problem.system.diagonal(STIFFNESS) / problem.system.diagonal(MASS)
        if stepping.band or math.sqrt(squares.max()) * problem.t_end > _MOST_RADIANS:
            return exact
    if stepping.band and stepping.loosest and choose_route(problem, stepping).series:
        return replace(exact, rtol=max(_SERIES_SHARE * stepping.loosest, DEFAULT_RTOL))
    return stepping


def _series_cost(problem: InitialValueProblem, signals: int, terms: float, solves: float) -> float:
    """Each signal has its own oscillators, whose steps take so many `solves`."""
    of_weights = solves * _CALL + len(problem.forcing.edges) * (_CALL + 2 * TERMS * terms)
    return terms * _columns(signals) * (problem.system.operations + _CALL) + signals * of_weights


def _columns(count: int) -> float:
    """The cost of solving for so many columns at once, in solves."""
    return min(count, 1 + _FURTHER_COLUMN * count)


def shots_use_modes(system: System, solves: int) -> bool:
    """Whether finding all modes costs less than the `solves` of one call's Laguerre series."""
    # With damping, a solve in the modes is nearly as dear, and so it is beside a local factor.
    suited = not (system.damped or system.local_factor)
    return suited and _modal_cost(system) < _SHARED_SOLVE * _DENSE * solves * system.operations


def shots_use_leapfrog(
    solve: float, shots: int, terms: float, operations: float, routine: bool
) -> bool:
    """Whether leapfrog, at so many `operations` a shot, beats these `terms` of a `solve` each.

    `routine` work, such as a check, shares the start of its kernel with later calls.
    """
    start = _LEAPFROG_START * (_ROUTINE_SHARE if routine else 1)
    return start + shots * operations < series_operations(solve, shots, terms)


def series_operations(solve: float, shots: int, terms: float) -> float:
    """With the factorisation."""
    return (_FACTOR_IN_SOLVES + terms * _columns(shots)) * solve


def _modal_cost(system: System) -> float:
    return _MODES_PER_CUBE * _DENSE * system.size**3 if system.size <= MODAL_AT_MOST else math.inf


def _steps(problem: InitialValueProblem, stepping: Stepping) -> float:
    """Those to expect; adaptive ones follow the signal of a wave, and the scales of heat."""
    if stepping.exact:
        return 0
    if stepping.dt is not None:
        return problem.t_end / stepping.dt
    radians = problem.shift * problem.t_end
    if problem.order == 1:
        radians += _RADIANS_PER_OCTAVE * math.log2(1 + problem.forcing.frequency * problem.t_end)
    exactness = (stepping.rtol or DEFAULT_RTOL) ** (-1 / stepping.stepper.order)
    return (_STARTING_RADIANS + radians) * exactness / _RADIANS_PER_STEP
