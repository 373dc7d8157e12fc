"""The adjoint of the Laguerre series, for shots that share a signal.

The terms U(z) = Σ u_k zᵏ solve (1 + z) Z U = f, with Z = K + sC + s²M and s = σ (1 − z) / (1 + z).
If r_k is the misfit's derivative by u_k, and Z Λ = Σ r_{N−k} zᵏ for the last term N, then the
misfit changes by minus the coefficient of zᴺ in Λᵀ δZ U. So the adjoint is the same recursion, and
it is exact for the series as it was cut off. With U = (1 + z) H and Λ = (1 + z) G,

    Λᵀ δZ U = Gᵀ [σ² (1 − z)² δM + σ (1 − z²) δC + (1 + z)² δK] H,

which needs the correlations of G and H at three lags. A mechanism of a constant Q adds a term like
that of δK, with H filtered by its pole.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from holod_jl.fem.derivatives import ChainRule
from holod_jl.linalg.systems import System
from holod_jl.loads.loading import Drive
from holod_jl.reduction.laguerre import Series, series_terms
from holod_jl.results.recording import Recording
from holod_jl.solvers.gather import Gather
from holod_jl.solvers.series import in_chunks
from holod_jl.spaces.base import Space
from holod_jl.spaces.correlation import Correlations
from holod_jl.spaces.regularisation import SHOT_REGULARISATION, regularised
from holod_jl.support.memory import require_memory
from holod_jl.support.parallel import thread_count
from holod_jl.support.types import Array, Box, Indices

_STORED_VALUES = 2**25  # in the terms of the shots that one thread steps together


class Contribution(NamedTuple):
    """Of some shots: their misfits, derivatives on boxes of cells, and what is not yet there."""

    values: list[float]
    on_cells: list[tuple[Box, Array]]
    sums: Correlations

    def add_source_functions(self, space: Space, enlarged: Space) -> None:
        """Adds the derivatives of what `enlarged` has beyond `space`: it goes with these shots."""
        if enlarged is not space:
            rule = ChainRule(space.engine, space.medium)
            self.on_cells.extend(enlarged.cell_derivatives(self.sums, rule))


def add_to(total: Correlations, sums: Correlations) -> None:
    for key, values in sums.items():
        if key in total:
            total[key] += values
        else:
            total[key] = values


def contribution(
    space: Space,
    drives: list[Drive],
    series: Series,
    recording: Recording,
    compare: Callable[[int, Array], tuple[float, Array]],
) -> Contribution:
    """`compare(i, traces)` gives the misfit of drive i, and its derivative by the traces."""
    gather = Gather.of(space, drives, recording)
    terms = series.terms
    require_memory(
        16 * terms * (space.dimension * min(len(drives), thread_count()) + len(recording.times)),
        f"keeping {terms} forward and adjoint fields of {space.dimension} unknowns",
        "use a SkeletonSpace, a shorter run or a larger rtol",
    )
    weights = series.at(np.searchsorted(recording.outputs, recording.times))[..., 0].copy()
    losses = space.medium.constant_q
    sigma = series.shift
    mixing = -np.array([[1, -2, 1], [1, 0, -1], [1, 2, 1]]) * np.c_[[sigma**2, sigma, 1]]

    def work(system: System, shots: Indices) -> tuple[list[float], Correlations]:
        system = system.columns(shots)
        probes = gather.receivers(shots)
        values = []
        seen = np.empty((terms, probes.shape[0]))

        def observed() -> Iterable[Array]:
            for k, u in enumerate(series_terms(system, gather.loads[shots, 0].T, series)):
                seen[k] = probes @ u.ravel()
                yield u

        forward = _halves(observed(), terms)
        residuals = np.zeros((terms, len(shots), probes.shape[0] // len(shots)))
        for i, shot in enumerate(np.unique(shots)):  # repeats only fill the lanes
            own = np.s_[:, i, gather.columns(drives[shot], recording)]
            value, derivative = compare(
                shot, np.tensordot(weights.T, seen.reshape(residuals.shape)[own], 1)
            )
            values.append(value)
            residuals[own] = np.tensordot(weights, derivative, 1)
        residuals[:-1] += residuals[1:]
        spreading = probes.T
        loads = ((spreading @ r.ravel()).reshape(-1, len(shots)) for r in residuals[::-1])
        adjoint = _halves(series_terms(system, next(loads), series, loads), terms, reverse=True)
        correlate = partial(gather.enlarged.correlate, adjoint, unknowns=gather.unknowns[shots])
        found = correlate(forward)
        for lags in found.values():
            lags[:] = np.tensordot(mixing, lags, 1)
        for rate in losses.rates if losses else ():
            for key, lags in correlate(_filtered(forward, rate, sigma)).items():
                found[key] = np.concatenate([found[key], np.tensordot(mixing[2:], lags, 1)])
        return values, found

    def run(system: System) -> Contribution:
        total = Contribution([], [], {})

        def collect(done: tuple[list[float], Correlations]) -> None:
            total.values.extend(done[0])
            add_to(total.sums, done[1])

        most = _STORED_VALUES // terms
        in_chunks(system, series, len(drives), lambda shots: work(system, shots), collect, most)
        return total

    total = regularised(gather.enlarged, run, SHOT_REGULARISATION, len(drives))
    total.add_source_functions(space, gather.enlarged)
    return total


def _halves(terms: Iterable[Array], count: int, reverse: bool = False) -> Array:
    """The h_k with u_k = h_k + h_{k−1}, indexed [unknown, term, shot]."""
    for k, u in enumerate(terms):
        if not k:
            stored = np.empty((len(u), count, u.shape[1]))
            h = np.zeros(u.shape)
        stored[:, count - 1 - k if reverse else k] = np.subtract(u, h, out=h)
    return stored


def _filtered(terms: Array, rate: float, sigma: float) -> Array:
    """Such a series, over s + rate."""
    from scipy.signal import lfilter

    return np.ascontiguousarray(lfilter([1, 1], [sigma + rate, rate - sigma], terms, axis=1))
