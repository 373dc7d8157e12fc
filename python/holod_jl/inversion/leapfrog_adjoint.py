"""The adjoint of leapfrog in a space's `block_modes`, which is the same scheme run backwards.

Let u and w be the state after step k, and λ and μ that of the adjoint after as many steps before
the end. The misfit then changes by minus the sum over the steps of

    μᵀ δM w / dt² + (λ − μ / 2)ᵀ δC w / dt + λᵀ δK (u − w).

These products vary slowly, so the steps at which traces are read suffice for the sum.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from holod_jl.fem.derivatives import ChainRule
from holod_jl.inversion.adjoint import Contribution, add_to
from holod_jl.loads.loading import Drive
from holod_jl.results.recording import Recording
from holod_jl.solvers.chunk import Chunk
from holod_jl.solvers.explicit_blocks import BlockRun
from holod_jl.spaces.base import Space
from holod_jl.spaces.correlation import Correlations
from holod_jl.support.memory import require_memory
from holod_jl.support.parallel import thread_count
from holod_jl.support.types import Array
from holod_jl.timestepping.block_leapfrog import State

Compare = Callable[[int, Array], tuple[float, Array]]

_VALUES_AT_ONCE = 2**24  # in the states whose products are taken together


def leapfrog_contribution(
    space: Space, drives: list[Drive], run: BlockRun, recording: Recording, compare: Compare
) -> Contribution:
    """As `adjoint.contribution`."""
    work = partial(_of_chunk, drives, recording, compare)
    enlarged, done = run.in_chunks(space, drives, recording, work, sparing=True)
    total = Contribution(values=[], on_cells=[], sums={})
    for own in done:
        total.values.extend(own.values)
        add_to(total.sums, own.sums)
    if enlarged is not space:
        rule = ChainRule(space.engine, space.medium)
        total.on_cells.extend(enlarged.cell_derivatives(total.sums, rule))
    return total


def _of_chunk(
    drives: list[Drive], recording: Recording, compare: Compare, chunk: Chunk
) -> Contribution:
    warping = chunk.schedule.warping
    scheme = chunk.scheme
    steps = warping.read_steps
    size = scheme.unknowns * scheme.lanes
    require_memory(
        2 * size * len(steps) * np.dtype(chunk.kind).itemsize * thread_count(),
        f"keeping {len(steps)} states of {scheme.lanes} shots",
        "take fewer shots at once, or a shorter run",
    )
    pieces = np.array_split(steps, min(len(steps), math.ceil(size * len(steps) / _VALUES_AT_ONCE)))
    shapes = [(2, scheme.unknowns, len(piece), scheme.lanes) for piece in pieces]
    forward = [np.empty(shape, chunk.kind) for shape in shapes]
    states = chunk.forward()
    for piece in forward:
        unit = _keep(states, piece)
    traces = chunk.traces(recording)[:, 0]

    values = []
    derivatives = np.zeros(traces.shape)
    for lane, shot in enumerate(chunk.shots):
        spread = drives[shot].spread
        own = np.s_[:, lane, : None if spread is None else len(spread)]
        value, derivatives[own] = compare(shot, traces[own])
        values.append(value)
    weights = warping.weights(recording.times, every_step=True)[::-1, :, 0]
    signals = weights @ derivatives.reshape(len(derivatives), -1)
    backwards = (len(signals) - 1 - step for step in reversed(steps))
    states = scheme.run(chunk.receivers.T, signals, backwards)

    sums = Correlations()
    memory: Array = np.empty(forward[0].size, chunk.kind)
    for piece in reversed(forward):
        adjoint = memory[: piece.size].reshape(piece.shape)
        sizes = unit * _keep(states, adjoint[:, :, ::-1])
        piece[0] -= piece[1]
        piece *= (sizes / sizes.max()).astype(chunk.kind)
        u, w, lam, mu = map(scheme.coefficients, (*piece, *adjoint))
        pairs = (mu, w), (lam, w), (lam, u)
        add_to(sums, chunk.gather.enlarged.products(pairs, chunk.gather.unknowns[chunk.lanes]))
    dt = chunk.schedule.dt
    mixing = np.array([[1 / dt**2, 0, 0], [-1 / (2 * dt), 1 / dt, 0], [0, 0, 1]])
    mixing *= -warping.stride * sizes.max()
    sums = {key: np.tensordot(mixing, own, 1) for key, own in sums.items()}
    return Contribution(values=values, on_cells=[], sums=sums)


def _keep(states: Iterator[State], kept: Array) -> Array:
    """Store the next few as [u or w, unknown, step, shot], and give their unit."""
    for k, state in enumerate(islice(states, kept.shape[2])):
        kept[0, :, k] = state.u
        kept[1, :, k] = state.w
    return state.unit
