"""Waves from rest as a series whose time dependence is shared by all shots with one signal.

With z = (σ − s)/(σ + s), expand the Laplace transform in powers of z:

    u(t) = Σ_k u_k y_k(t),    ŷ_k = (1 + z) zᵏ ĝ.

The u_k are steps of the trapezoidal rule, so their energy never grows, and each costs one solve
with A = K + σC + σ²M. The filter zᵏ delays the signal, so on [0, T] the y_k die out after about σT
terms. The error is therefore known beforehand, and nothing has to be orthogonalised.
"""

import math
from dataclasses import dataclass

import numpy as np

from holod_jl.linalg.toeplitz import LowerToeplitz
from holod_jl.stepping.exponential import evolve
from holod_jl.stepping.forcing import Forcing
from holod_jl.stepping.system import DAMPING, MASS, STIFFNESS, ModalSystem, System, Weights
from holod_jl.support.progress import progress_over
from holod_jl.support.types import Array

_TERMS_PER_RADIAN = (1.8, 3.6)  # of σT, tried in turn
_MOST_WEIGHTS = 2**27
_QUIET_TERMS = 10
_BUFFERED = 16
_LIFT = 1e-6  # of σ² M, for the constants, which may have no energy


@dataclass(frozen=True)
class Series:
    """`weights[k, i]` is y_k at output time i."""

    shift: float
    weights: Array

    @property
    def velocity_weights(self) -> Array:
        """Those of u′ = Σ_k v_k y_k, where v_k + v_{k−1} = σ (u_k − u_{k−1})."""
        signs = (-1.0) ** np.arange(len(self.weights))[:, None]
        tails = signs * np.cumsum((signs * self.weights)[::-1], axis=0)[::-1]
        return self.shift * (2 * tails - self.weights)


def laguerre_series(forcing: Forcing, times: Array, shift: float, rtol: float) -> Series | None:
    """For one signal; None if it is too rough for the terms to fall below `rtol`."""
    allowed = rtol * abs(forcing.samples).max()
    for factor in _TERMS_PER_RADIAN:
        count = math.ceil(factor * shift * times[-1]) + 2 * _QUIET_TERMS
        if count * len(times) > _MOST_WEIGHTS:
            break
        signs = (-1.0) ** np.arange(count)
        cascade = LowerToeplitz(shift * (np.eye(1, count)[0] - 2 * signs))
        steps = evolve(cascade, 2 * shift * signs[:, None], np.zeros(count), forcing, times)
        weights = np.array(list(steps)).T
        needed = np.flatnonzero(abs(weights).max(axis=1) > allowed).max(initial=0) + 1
        if needed <= count - _QUIET_TERMS:
            return Series(shift, weights[:needed])
    return None


@dataclass(frozen=True)
class Shots:
    """Independent problems on one system, a row each, and each with q unknowns of its own.

    `loads` is (shot, n + q). `borders` of M, C and K are (shot, q, n + q). The receivers are
    `probes` (receiver, n), plus `own_probes` (shot, q, receiver).
    """

    system: System
    loads: Array
    borders: tuple[Array, Array | None, Array]
    probes: Array
    own_probes: Array


def check_modal_borders(shots: Shots, shift: float) -> None:
    """Raise LinAlgError if a shot's own unknowns make M or K indefinite: its terms would grow."""
    (mass, _, stiffness), n = shots.borders, shots.system.size
    for weights in MASS, Weights(_LIFT * shift**2, 0, 1):
        border = weights.mass * mass + weights.stiffness * stiffness
        sides = border[..., :n]
        np.linalg.cholesky(border[..., n:] - sides / shots.system.diagonal(weights) @ sides.mT)


def sum_series(shots: Shots, series: Series, kept: Array) -> tuple[Array, Array]:
    """Traces (shot, time, receiver), and the states (shot, time, 2, n + q) at outputs `kept`."""
    system, n, shift = shots.system, shots.system.size, series.shift
    mass, damping, stiffness = shots.borders
    solve_base = system.factor(Weights(shift**2, shift, 1))
    count, own, size = mass.shape
    damping = damping if system.damped else None
    if own:
        shifted = stiffness + shift**2 * mass + (0 if damping is None else shift * damping)
        sides = shifted[..., :n]
        response = np.ascontiguousarray(solve_base(sides.reshape(-1, n).T).T).reshape(sides.shape)
        root = np.linalg.inv(np.linalg.cholesky(shifted[..., n:] - sides @ response.mT))

    def solve(rhs: Array) -> Array:
        """In place."""
        if own:
            new = root.mT @ (root @ (rhs[:, n:, None] - response @ rhs[:, :n, None]))
            np.subtract(solve_base(rhs[:, :n].T).T, (new.mT @ response)[:, 0], out=rhs[:, :n])
            rhs[:, n:] = new[..., 0]
        else:
            rhs[:] = solve_base(rhs.T).T
        return rhs

    def apply(weights: Weights, border: Array, x: Array) -> Array:
        product = np.empty_like(x)
        product[:, :n] = system.apply(weights, x[:, :n].T).T
        if own:
            product[:, :n] += (x[:, None, n:] @ border[..., :n])[:, 0]
            product[:, n:] = (border @ x[..., None])[..., 0]
        return product

    terms = len(series.weights)
    at_kept = np.stack([series.weights[:, kept], series.velocity_weights[:, kept]], axis=2)
    at_receivers = np.empty((terms, count, shots.probes.shape[0]))
    states = np.zeros((2 * len(kept), count * size))
    buffer = np.empty((_BUFFERED, count, size))
    u = solve(shots.loads.copy())
    h = np.zeros_like(u)  # u_k = h_k + h_{k−1}, and σ u_k + v_k = 2σ h_k
    for k in progress_over("Series", range(terms)):
        if k and damping is not None and isinstance(system, ModalSystem):
            # Here K is cheaper than C, and σC = A − K − σ²M.
            rhs = 2 * shift**2 * apply(MASS, mass, 2 * h - u) - 2 * apply(STIFFNESS, stiffness, u)
            u += solve(rhs)
        elif k:
            rhs = apply(MASS, mass, h)
            rhs *= 4 * shift**2
            if damping is not None:
                rhs += 2 * shift * apply(DAMPING, damping, u)
            np.subtract(solve(rhs), u, out=u)
        np.subtract(u, h, out=h)
        buffer[k % _BUFFERED] = u
        if (k + 1) % _BUFFERED == 0 or k + 1 == terms:
            filled, span = buffer[: k % _BUFFERED + 1], slice(k - k % _BUFFERED, k + 1)
            seen = filled.reshape(-1, size)[:, :n] @ shots.probes.T
            at_receivers[span] = seen.reshape(at_receivers[span].shape)
            at_receivers[span] += np.einsum("ksq,sqr->ksr", filled[..., n:], shots.own_probes)
            states += at_kept[span].reshape(len(filled), -1).T @ filled.reshape(len(filled), -1)
    traces = series.weights.T @ at_receivers.swapaxes(0, 1)
    return traces, np.moveaxis(states.reshape(len(kept), 2, count, size), 2, 0)
