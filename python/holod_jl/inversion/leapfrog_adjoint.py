"""The adjoint of leapfrog in a space's `block_modes`, which is the same scheme run backwards.

Let u and w be the state after step k, and λ and μ that of the adjoint after as many steps before
the end. The misfit then changes by minus the sum over the steps of

    μᵀ δM w / dt² + (λ − μ / 2)ᵀ δC w / dt + λᵀ δK (u − w).

These products vary slowly, so the steps at which traces are read suffice for the sum.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from holod_jl.fem.derivatives import ChainRule
from holod_jl.inversion.adjoint import Contribution, add_to
from holod_jl.loads.loading import Drive
from holod_jl.results.recording import Recording
from holod_jl.solvers.explicit_blocks import BlockRun, Chunk
from holod_jl.spaces.base import Space
from holod_jl.spaces.correlation import Correlations
from holod_jl.support.memory import require_memory
from holod_jl.support.parallel import thread_count
from holod_jl.support.types import Array

Compare = Callable[[int, Array], tuple[float, Array]]

_VALUES_AT_ONCE = 2**24  # of the adjoint states that are kept


def leapfrog_contribution(
    space: Space, drives: list[Drive], run: BlockRun, recording: Recording, compare: Compare
) -> Contribution:
    """As `adjoint.contribution`."""
    enlarged, done = run.in_chunks(
        space, drives, recording, partial(_of_chunk, drives, recording, compare)
    )
    total = Contribution(values=[], on_cells=[], sums={})
    for own in done:
        total.values.extend(own.values)
        add_to(total.sums, own.sums)
    if enlarged is not space:
        total.on_cells.extend(
            enlarged.cell_derivatives(total.sums, ChainRule(space.engine, space.medium))
        )
    return total


def _of_chunk(
    drives: list[Drive], recording: Recording, compare: Compare, chunk: Chunk
) -> Contribution:
    warping = chunk.schedule.warping
    scheme = chunk.scheme()
    steps = warping.read_steps
    shape = 2, scheme.unknowns, len(steps), scheme.lanes
    require_memory(
        np.prod(shape) * np.dtype(chunk.kind).itemsize * thread_count(),
        f"keeping {len(steps)} states of {scheme.lanes} shots",
        "take fewer shots at once, or a shorter run",
    )
    forward = np.empty(shape, chunk.kind)
    readings = []
    for k, (state, reading) in enumerate(chunk.forward(scheme)):
        np.subtract(state.u, state.w, out=forward[0, :, k])
        forward[1, :, k] = state.w
        readings.append(reading)
    unit = state.unit
    traces = chunk.traces(np.array(readings), recording)[:, 0] * unit[:, None]

    values = []
    derivatives = np.zeros(traces.shape)
    for lane, shot in enumerate(chunk.shots):
        spread = drives[shot].spread
        own = np.s_[:, lane, : None if spread is None else len(spread)]
        value, derivatives[own] = compare(shot, traces[own])
        values.append(value)
    weights = warping.weights(recording.times, every_step=True)[::-1, :, 0]
    signals = weights @ derivatives.reshape(len(derivatives), -1)
    last = len(signals) - 1
    states = scheme.run(
        chunk.gather.receivers(chunk.lanes).T, signals, (last - step for step in reversed(steps))
    )

    sums = Correlations()
    count = max(1, _VALUES_AT_ONCE // (scheme.unknowns * scheme.lanes))
    for stop in range(len(steps), 0, -count):
        some = range(max(stop - count, 0), stop)
        adjoint = np.empty((2, scheme.unknowns, len(some), scheme.lanes), chunk.kind)
        for k, state in zip(reversed(range(len(some))), states, strict=False):
            sizes = unit * state.unit
            shares = (sizes / sizes.max()).astype(chunk.kind)
            np.multiply(state.u, shares, out=adjoint[0, :, k])
            np.multiply(state.w, shares, out=adjoint[1, :, k])
        u, w = (scheme.coefficients(own) for own in forward[:, :, some.start : stop])
        lam, mu = map(scheme.coefficients, adjoint)
        pairs = (mu, w), (lam - mu / 2, w), (lam, u)
        add_to(sums, chunk.gather.enlarged.products(pairs, chunk.gather.unknowns[chunk.lanes]))
    factors = -warping.stride * sizes.max() * chunk.schedule.dt ** np.array([-2.0, -1, 0])
    for products in sums.values():
        products *= factors[:, None, None]
    return Contribution(values=values, on_cells=[], sums=sums)
