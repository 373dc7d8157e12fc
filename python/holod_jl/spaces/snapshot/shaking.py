"""Snapshots of waves on the fine grid. Their errors in time do no harm: any waves will do."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from holod_jl.fem.fine_system import FineSystem
from holod_jl.fem.mosaic import Mosaic
from holod_jl.linalg.cholesky import Cholesky
from holod_jl.linalg.dissection import LEAF_CELLS, Dissection
from holod_jl.linalg.systems import FIRST_MEMORY, at_shift, weighted
from holod_jl.problem.medium import Medium
from holod_jl.support.parallel import one_blas_thread
from holod_jl.support.poles import Trapezoid
from holod_jl.support.progress import progress_bar
from holod_jl.support.types import Array, Indices, Sparse
from holod_jl.timestepping import cpml
from holod_jl.timestepping.leapfrog import LeapfrogScheme
from holod_jl.timestepping.relaxation import Relaxation

Signals = Callable[[Array], Array]  # from times to [time, column]

_STEPS_PER_SOLVE = 150  # of leapfrog, that cost as much as one implicit step
_IMPLICIT_STEPS = 3  # from one snapshot to the next
_MOST_STEPS = 10**6
_SPACING = 0.7  # of random pulses t exp(−t²), at which their sum is steady
PULSE_WIDTH = 1.25  # that t in radians of the peak frequency, for a Ricker wavelet's band
_LAST_EXPONENT = 50  # of such a pulse; denormal numbers would be slow


def random_signals(omega: float, first: float, count: int, seed: int) -> Signals:
    """So many sums of pulses with random heights, from the time `first` on."""

    @one_blas_thread()
    def signals(times: Array) -> Array:
        t = (times - first) * omega / PULSE_WIDTH
        offsets = t[:, None] - np.arange(0, t[-1] - t[0], _SPACING)
        heights = np.random.default_rng(seed).normal(size=(offsets.shape[1], count))
        return offsets * np.exp(-np.minimum(offsets**2, _LAST_EXPONENT)) @ heights

    return signals


def shaken_by_axes(medium: Medium) -> bool:
    """If it is shaken whole. In 2D, patches cost no more, and leave fewer functions."""
    return medium.grid.ndim == 3 and cpml.takes(medium, [])


def least_relaxation(medium: Medium, in_layers: bool, by_axes: bool) -> Relaxation:
    """For `snapshots` of a part of the medium.

    A lumped mass would be stable `by_axes`, but give the layers' blocks a fifth more functions.
    """
    return Relaxation(medium.grid, plain=1) if by_axes else Relaxation.least(medium, in_layers)


def snapshots(
    mosaic: Mosaic,
    relaxation: Relaxation,
    loads: Sparse | Indices,
    signals: Signals,
    times: Array,
    kind: Any,
    by_axes: bool = False,
) -> Array:
    """u at about these times, indexed [time, *node, component], in no particular unit.

    Leapfrog takes the steps, unless the fastest cells would make those too many.

    Args:
        loads: as for `LeapfrogScheme.run`.
        times: at least two, evenly spaced.
        kind: the precision.
        by_axes: as for `LeapfrogScheme`, if the only tile is the whole grid.
    """
    interval = (times[1] - times[0]) / _IMPLICIT_STEPS
    dt = min(relaxation.stable_step(mosaic.fine, bool(mosaic.in_layers)), interval)
    implicit = interval > _STEPS_PER_SOLVE * dt and FineSystem(mosaic.fine, damped=False).direct
    dt = interval if implicit else dt
    stored = np.round(times / dt).astype(int)
    if stored[-1] > _MOST_STEPS:
        raise ValueError(
            f"the fastest cells allow steps of only {dt:.2g}, so that shaking this medium would "
            f"take {stored[-1]:.1e} of them; check the units of max_frequency, lower the contrast, "
            "or use SkeletonSpace"
        )
    values = signals(dt * np.arange(stored[-1] + 1))
    with progress_bar("Shaking", len(values)) as bar:
        if implicit:
            return _by_the_trapezoidal_rule(mosaic, dt, loads, values, stored, bar.update)
        weights = np.arange(len(values))[:, None] == stored
        scheme = LeapfrogScheme(mosaic, dt, relaxation, kind, by_axes)
        return scheme.run(loads, values, np.zeros(0, int), weights, bar.update).sums


def _by_the_trapezoidal_rule(
    mosaic: Mosaic,
    dt: float,
    loads: Sparse | Indices,
    signals: Array,
    stored: Indices,
    advance: Callable[[], Any],
) -> Array:
    """Leapfrog's recurrence with the matrix M + dt C / 2 + dt² K / 4, which is always stable."""
    dofs = mosaic.dofs
    poles = mosaic.poles
    matrices = [dofs.galerkin(mosaic.matrix(n)) for n in range(FIRST_MEMORY + len(poles))]
    _, damping, stiffness, *memory = matrices
    if isinstance(loads, np.ndarray):
        rows = np.flatnonzero(loads >= 0)
        entries = mosaic.forms[0].row_sums()[rows], (rows, loads.flat[rows])
        loads = sparse.csr_array(entries, (loads.size, signals.shape[1]))
    loads = dofs.restrict(loads)
    plan = Dissection(dofs.cell_unknowns, dofs.size, leaf=LEAF_CELLS)
    weights = at_shift(poles, 2 / dt, 1 / 4)
    solve = Cholesky(plan, assembled=[sum(w * a for w, a in weighted(weights, matrices))])
    history = Trapezoid(poles, 2 / dt)
    u, w = np.zeros((2, dofs.size))
    found = np.zeros((len(stored), *dofs.held.shape))
    for step, values in enumerate(signals):
        force = loads @ values - stiffness @ u - damping @ w / dt
        force -= sum(a @ q for a, q in zip(memory, history.filtered(u), strict=True))
        change = solve(force)
        history.advance(u + change / 4)
        w += change
        u += w
        for number in np.flatnonzero(stored == step):
            found[number].flat = dofs.expand(u)
        advance()
    return found / (abs(found).max() or 1)
