"""The adjoint of leapfrog in a space's `block_modes`, which is the same scheme run backwards.

Let u be the solution at some step, and λ the adjoint there. The misfit changes by minus the sum of

    λ″ᵀ δM u + λ′ᵀ δC u + λᵀ δK u

over the steps, where the primes are central differences in the adjoint's own direction of time.
A mechanism of a constant Q adds qᵀ δG u, for the adjoint's own memory q.
These products vary slowly, so the steps at which traces are read suffice for the sum.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from holod_jl.inversion.adjoint import Contribution, add_to
from holod_jl.linalg.systems import FIRST_MEMORY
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

_STATES_AT_ONCE = 16  # whose products are taken together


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
    total.add_source_functions(space, enlarged)
    return total


def _of_chunk(
    drives: list[Drive], recording: Recording, compare: Compare, chunk: Chunk
) -> Contribution:
    warping = chunk.schedule.warping
    scheme = chunk.scheme
    steps = warping.read_steps
    size = scheme.unknowns * scheme.lanes
    require_memory(
        size * len(steps) * np.dtype(chunk.kind).itemsize * thread_count(),
        f"keeping {len(steps)} states of {scheme.lanes} shots",
        "take fewer shots at once, or a shorter run",
    )
    pieces = np.array_split(steps, math.ceil(len(steps) / _STATES_AT_ONCE))
    forward = [np.empty((scheme.unknowns, len(own), scheme.lanes), chunk.kind) for own in pieces]
    places = (kept for piece in forward for kept in piece.swapaxes(0, 1))
    for kept, state in zip(places, chunk.forward(), strict=True):
        kept[:] = state.u
    traces = chunk.traces(recording)[:, 0]

    values = []
    derivatives = np.zeros(traces.shape)
    for lane, shot in enumerate(chunk.shots):
        own = np.s_[:, lane, chunk.gather.columns(drives[shot], recording)]
        value, derivatives[own] = compare(shot, traces[own])
        values.append(value)
    weights = warping.weights(recording.times, every_step=True)[::-1, :, 0]
    signals = weights @ derivatives.reshape(len(derivatives), -1)
    backwards = (len(signals) - step - before for step in reversed(steps) for before in (2, 1))
    states = scheme.run(chunk.receivers, signals, backwards)
    return Contribution(values=values, on_cells=[], sums=_sums(chunk, forward, state.unit, states))


def _sums(chunk: Chunk, forward: list[Array], unit: Array, states: Iterator[State]) -> Correlations:
    """From pieces of `forward` states, in their `unit`. The adjoint has two `states` for each."""
    losses = chunk.gather.enlarged.medium.constant_q
    memory_rows = chunk.scheme.memory_rows[: len(losses.rates) if losses else 0]
    kinds = FIRST_MEMORY + len(memory_rows)
    room: Array = np.empty(kinds * forward[0].size, chunk.kind)  # fresh pages are slow
    sums = Correlations()
    for piece in reversed(forward):
        _, count, lanes = piece.shape
        adjoint = room[: kinds * piece.size].reshape(-1, kinds, count, lanes)
        for own in adjoint.transpose(2, 1, 0, 3)[::-1]:
            second, first, value = own[:FIRST_MEMORY]
            value[:], increment, _, rows = next(states)
            own[FIRST_MEMORY:] = rows[memory_rows]
            earlier = increment.copy()
            _, later, adjoint_unit, _ = next(states)
            np.subtract(later, earlier, out=second)
            np.add(later, earlier, out=first)
        sizes = unit * adjoint_unit
        piece *= (sizes / sizes.max()).astype(chunk.kind)
        u = chunk.scheme.coefficients(piece)
        series = chunk.scheme.coefficients(adjoint.reshape(-1, kinds * count, lanes))
        series = series.reshape(-1, kinds, count, lanes)
        add_to(sums, chunk.gather.enlarged.products(series, u, chunk.gather.unknowns[chunk.lanes]))
    dt = chunk.schedule.dt
    units = [dt**2, 2 * dt, 1] + [chunk.rate] * len(memory_rows)
    factors = -chunk.schedule.warping.stride * sizes.max() / np.array(units)
    return {key: factors[:, None, None] * own for key, own in sums.items()}
