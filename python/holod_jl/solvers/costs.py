"""What a call is expected to cost on the fine grid, and in a snapshot space with its build.

The unit is the operation of `reduction.rule`. The constants are fitted to benchmarks/choice.py.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from holod_jl.fem.fine_system import FineSystem
from holod_jl.reduction.rule import series_operations
from holod_jl.solvers.explicit import step_operations
from holod_jl.solvers.runs import Runs
from holod_jl.spaces.kinds import SkeletonDesign
from holod_jl.spaces.outline import Outline
from holod_jl.spaces.snapshot.parameters import SNAPSHOTS_PER_FUNCTION, Parameters
from holod_jl.spaces.snapshot.shaking import least_relaxation, shaken_by_axes
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.relaxation import Relaxation

_TERMS_PER_RADIAN = 2.2  # of a series that ends at a usual tolerance
_IMPLICIT_STEPS = 3  # for each snapshot, if leapfrog would need more time
_PER_FUNCTION = 130  # to compress and project, for each nodal value
_SOLID = 2  # times as much
_CHECK = 2  # shots with a lumped mass
_SKELETON = 1.5  # its whole build, over that work
_REFINED = 2  # solves for each one, at such a contrast
_PER_BLOCK = 8e5
_PER_SOURCE = 800  # for each nodal value of the blocks around it
_LONGER_STEPS = 2.5  # than those of the fine grid
_STEPS_PER_RADIAN = 9  # at least
_ENTRIES_PER_OPERATION = 32
_LANES = 16  # shots, that cost as much as one
_SERIES_PER_RADIAN = 60  # what a series in the space costs, in steps
_GRADIENT = 3.5  # shots
_WINDOWS = 8  # factorisations in a sweep over many frequencies
_COMPLEX_FACTOR = 230  # in real solves
_WINDOW_SOLVES = 100  # likewise, for each source
_OSCILLATION_CHECK = 1e4  # for each nodal value


class Costs(NamedTuple):
    fine: float
    reduced: float


def of_shots(outline: Outline, runs: Runs, parameters: Parameters, gradient: bool) -> Costs:
    """For runs with the stepping of the fine grid. The reduced cost includes one to check it."""
    count = len(runs.loadings)
    forcing = max(runs.forcings.values(), key=lambda own: own.frequency)
    radians = max(forcing.frequency * runs.recording.t_end, 1)
    solve = FineSystem(outline.fine, damped=True).operations
    solve *= _REFINED if suits_a_skeleton(outline, parameters) else 1
    terms = _TERMS_PER_RADIAN * radians
    shot = _by_leapfrog(outline, runs, forcing)
    fine = min(count * shot, series_operations(solve, count, terms))
    lumped = _by_leapfrog(outline, replace(runs, lumping=0), forcing)
    check = min(_CHECK * lumped, series_operations(solve, 1, terms))

    medium = outline.medium
    functions = parameters.expected_functions(medium)
    entries = len(parameters.blocks) * functions**2 * (2 * medium.grid.ndim + 1)
    stable = Relaxation(medium.grid, plain=0).stable_step(outline.fine)
    steps = max(runs.recording.t_end / (_LONGER_STEPS * stable), _STEPS_PER_RADIAN * radians)
    steps = min(steps, _SERIES_PER_RADIAN * radians)
    stepping = (count + -count % _LANES) * entries * steps / _ENTRIES_PER_OPERATION
    sources = count * _PER_SOURCE * 2**medium.grid.ndim * outline.fine.size / len(parameters.blocks)
    if gradient:  # which keeps all terms of each shot on the fine grid
        fine = _GRADIENT * series_operations(solve, 1, count * terms)
    shots = (_GRADIENT if gradient else 1) * stepping + sources
    return Costs(fine=fine, reduced=_build(outline, parameters) + check + shots)


def of_oscillations(
    outline: Outline, frequencies: int, sources: int, parameters: Parameters
) -> Costs:
    system = FineSystem(outline.fine, damped=True)
    solves = min(frequencies, _WINDOWS) * (_COMPLEX_FACTOR + _WINDOW_SOLVES * sources)
    fine = solves * system.operations
    gain = parameters.gain(outline.medium)
    check = min(_OSCILLATION_CHECK * system.size, 2 * _COMPLEX_FACTOR * system.operations)
    # A block's unknowns couple to far more others than a node does.
    return Costs(fine=fine, reduced=_build(outline, parameters) + check + fine / gain**0.5)


def _by_leapfrog(outline: Outline, runs: Runs, forcing: Forcing) -> float:
    if not (runs.may_leap or runs.stepping.explicit):
        return math.inf
    return runs.on_the_grid(outline, forcing).operations


def suits_a_skeleton(outline: Outline, parameters: Parameters) -> bool:
    """In 2D at a high contrast, where shaking needs implicit steps, it is built sooner."""
    explicit, implicit = _shaking(outline, parameters)
    medium = outline.medium
    return implicit < explicit and medium.grid.ndim == 2 and SkeletonDesign.takes(medium)


def _shaking(outline: Outline, parameters: Parameters) -> tuple[float, float]:
    """By leapfrog, and by implicit steps."""
    medium = outline.medium
    snapshots = SNAPSHOTS_PER_FUNCTION * parameters.expected_functions(medium)  # one per radian
    relaxation = least_relaxation(medium, in_layers=True, by_axes=shaken_by_axes(medium))
    steps = snapshots / (parameters.omega * relaxation.stable_step(outline.fine))
    solve = FineSystem(outline.fine, damped=True).operations
    implicit = series_operations(solve, 1, _IMPLICIT_STEPS * snapshots)
    return steps * step_operations(medium, relaxation), implicit


def _build(outline: Outline, parameters: Parameters) -> float:
    medium = outline.medium
    functions = parameters.expected_functions(medium)
    per_value = _PER_FUNCTION * functions * (_SOLID if medium.physics.value_shape else 1)
    blocks = per_value * outline.fine.size + _PER_BLOCK * len(parameters.blocks)
    if suits_a_skeleton(outline, parameters):
        return _SKELETON * blocks
    return min(_shaking(outline, parameters)) + blocks
