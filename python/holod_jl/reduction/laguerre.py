"""Waves from rest as a series whose time dependence is shared by all shots with one signal.

With z = (σ − s)/(σ + s), expand the Laplace transform in powers of z:

    u(t) = Σ_k u_k y_k(t),    ŷ_k = (1 + z) zᵏ ĝ.

The u_k are steps of the trapezoidal rule, so their energy never grows, and each costs one solve
with A = K + σC + σ²M. The filter zᵏ delays the signal, so on [0, T] the y_k die out after about σT
terms. The error is therefore known beforehand, and nothing has to be orthogonalised.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from holod_jl.linalg.systems import MASS, STIFFNESS, ModalSystem, System, Weights
from holod_jl.support.memory import aligned
from holod_jl.support.progress import progress_of
from holod_jl.support.types import Array, Indices, Solve
from holod_jl.timestepping.exponential import Exponential
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.methods import Stepping
from holod_jl.timestepping.problem import InitialValueProblem

_TERMS_PER_RADIAN = (1.8, 3.6)  # of σT, tried in turn
_MOST_WEIGHTS = 2**27
_QUIET_TERMS = 10
_EXACT = Stepping(Exponential())
_BUFFERED, _CACHED_VALUES = 16, 2**20  # terms at most, and their entries


class Series(NamedTuple):
    """`weights[k, i]` is y_k at output time i, and `steps` are the time steps that that took."""

    shift: float
    weights: Array
    steps: int | None

    @property
    def velocity_weights(self) -> Array:
        """Those of u′ = Σ_k v_k y_k, where v_k + v_{k−1} = σ (u_k − u_{k−1})."""
        signs = (-1.0) ** np.arange(len(self.weights))[:, None]
        tails = signs * np.cumsum((signs * self.weights)[::-1], axis=0)[::-1]
        return self.shift * (2 * tails - self.weights)


def laguerre_series(
    forcing: Forcing, times: Array, shift: float, rtol: float, stepping: Stepping = _EXACT
) -> Series | None:
    """For one signal; None if it is too rough for the terms to fall below `rtol`.

    On the circle z = e^(iθ), the sum Σ y_k zᵏ is (σ − iω) (q′ + iω q) for ω = σ tan(θ / 2) and the
    oscillator q″ + ω² q = g. So the y_k are Fourier coefficients. If Rodas5P steps the oscillators,
    the series gives the very wave that it would give on the whole system.
    """
    allowed = rtol * abs(forcing.samples).max()
    for factor in _TERMS_PER_RADIAN:
        count = math.ceil(factor * shift * times[-1]) + 2 * _QUIET_TERMS
        if count * len(times) > _MOST_WEIGHTS:
            break
        angles = np.pi * (np.arange(count) + 0.5) / count
        omega = shift * np.tan(angles / 2)
        # With these loads, an adaptive step's energy norm is the norm of the weights.
        sizes = np.hypot(shift, omega)
        oscillators = InitialValueProblem(
            system=ModalSystem(mass=np.ones(count), stiffness=omega**2),
            loads=sizes[:, None],
            forcing=forcing,
            initial=np.zeros((2, count)),
            times=times,
            shift=shift,
        )
        turns = np.exp(-0.5j * np.pi * np.arange(count) / count) / count
        weights = np.empty((count, len(times)))
        for i, (q, rate) in enumerate(stepping.states(oscillators)):
            sums = (shift - 1j * omega) / sizes * (rate + 1j * omega * q)
            weights[:, i] = (turns * fft.fft(sums, 2 * count)[:count]).real
        needed = np.flatnonzero(abs(weights).max(axis=1) > allowed).max(initial=0) + 1
        if needed <= count - _QUIET_TERMS:
            steps = 0 if stepping.exact else oscillators.counts.steps
            return Series(shift=shift, weights=weights[:needed].copy(), steps=steps)
    return None


def series_terms(
    system: System, loads: Array, series: Series, later: Iterator[Array] | None = None
) -> Iterator[Array]:
    """u_k for each term, with a column per column of `loads`. Each overwrites the one before.

    They solve (1 + z) (K + sC + s²M) Σ u_k zᵏ = Σ f_k zᵏ for f_0 = `loads`, and the f_k that
    follow are zero or `later`.
    """
    shift = series.shift
    solve = system.factor(Weights(shift**2, shift, 1))
    modal = system.shared.decoupled
    u = solve(loads.copy(order="K"))
    h = u.copy(order="K") if u.flags.f_contiguous else aligned(u.shape, u)
    # u_k = h_k + h_{k−1}, and σ u_k + v_k = 2σ h_k
    yield u
    for _ in progress_of("Series", len(series.weights) - 1, series.weights[1:]):
        if system.damped and modal and later is None:  # K is cheaper than C, and σC = A − K − σ²M
            rhs = system.apply(MASS, 2 * h - u)
            rhs *= 2 * shift**2
            rhs -= 2 * system.apply(STIFFNESS, u)
            u += solve(rhs)
        else:
            rhs = system.apply(Weights(4 * shift**2, 0, 0), h)
            if system.damped:
                system.add_product(Weights(0, 2 * shift, 0), u, rhs)
            if later is not None:
                rhs += next(later)
            np.subtract(solve(rhs), u, out=u)
        np.subtract(u, h, out=h)
        yield u


def sum_series(
    terms: Iterable[Array], series: Series, observe: Solve, kept: Indices, size: int
) -> tuple[Array, Array]:
    """What is seen as (shot, term, receiver), and the states as (shot, time, 2, unknown).

    The states are those at the outputs `kept`. `observe` takes terms as (term, shot, unknown) to
    (term, shot, receiver). A term has `size` entries.
    """
    at_kept = np.stack([series.weights[:, kept], series.velocity_weights[:, kept]], axis=2)
    seen, last = [], len(series.weights) - 1
    room = min(_BUFFERED, max(4 * len(kept), _CACHED_VALUES // size))
    for k, u in enumerate(terms):
        if not k:  # the terms keep the order in memory that the solver gave them
            turned = u.flags.f_contiguous
            shape = u.T.shape if turned else u.shape
            buffer, states = np.empty((room, *shape)), np.zeros((len(kept), 2, *shape))
        buffer[k % room] = u.T if turned else u
        if (k + 1) % room == 0 or k == last:
            filled = buffer[: k % room + 1]
            seen.append(observe(filled if turned else filled.mT))
            states += np.tensordot(at_kept[k + 1 - len(filled) : k + 1], filled, (0, 0))
    return np.concatenate(seen).swapaxes(0, 1), np.moveaxis(states, 2 if turned else 3, 0)
