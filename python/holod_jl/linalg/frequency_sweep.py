"""The solutions of  (s² M + s C + K) u = f  for many s = iω, from a few factorisations.

With A the matrix at s₀ and δ = s − s₀, the pair z = (u, δ u / |s₀|) solves

    (I + δ T) z = (A⁻¹ f, 0).

T does not depend on δ. So one run of Arnoldi's method serves a window of frequencies, and gives the
residual of each. Memory terms add their memories q to z, with (s + rate) q = u.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from holod_jl.linalg.lu import lu
from holod_jl.support.poles import Pole, filtered
from holod_jl.support.types import Array, Mask, Solve

_STEPS = 40
_SOLVES_PER_FACTOR = 40  # that take as long as one factorisation
_RESIDUAL = 1e-9
_TEST_EVERY = 8  # steps
_FIRST_REACH = 0.1  # of the band
_CAUTION = 0.8  # the reach that the next window is trusted with, over that of the last
_SINGULAR = 1e-6  # of s₀: a distance to a resonance at which T serves no other frequency


class Quadratic(NamedTuple):
    """Dense or sparse matrices. `damping` may be zero. `memory` has one for each pole."""

    mass: Any
    damping: Any
    stiffness: Any
    poles: Sequence[Pole] = ()
    memory: Sequence[Any] = ()

    def at(self, s: complex) -> Any:
        terms = (pole.at(s) * own for pole, own in zip(self.poles, self.memory, strict=True))
        return sum(terms, s**2 * self.mass + s * self.damping + self.stiffness)


class Swept(NamedTuple):
    """`values[frequency, load, row]`, and about how far each ω is from an excited resonance."""

    values: Array
    distances: Array
    factorisations: int
    solves: int


class _Window(NamedTuple):
    values: Array
    distances: Array
    converged: Mask
    solves: int


def swept(
    matrices: Quadratic, loads: Array, omegas: Array, rows: Any, advance: Callable[[int], Any]
) -> Swept:
    """`rows` times u for each column of `loads`, at rising `omegas`. `advance` counts those."""
    count = loads.shape[1]
    values = np.empty((len(omegas), count, rows.shape[0]), complex)
    distances = np.empty(len(omegas))
    pending = np.arange(len(omegas))
    reach = _FIRST_REACH * np.ptp(omegas)
    worthwhile = (_SOLVES_PER_FACTOR + _STEPS * count) / (_SOLVES_PER_FACTOR + 2 * count)
    shared = True
    factorisations = solves = 0
    while len(pending):
        centre = pending[np.searchsorted(omegas[pending], omegas[pending[0]] + reach, "right") - 1]
        omega = omegas[centre]
        shared = shared and len(pending) > worthwhile
        tried = pending if shared else np.array([centre])
        try:
            solve = lu(matrices.at(1j * omega))
        except np.linalg.LinAlgError:
            raise ValueError(
                f"the frequency {omega / (2 * np.pi):.9g} is exactly an undamped resonance, where "
                "there is no steady oscillation; move it, or give the medium some attenuation"
            ) from None
        offsets = 1j * (omegas[tried] - omega)
        converged = np.ones(len(tried), bool)
        distances[tried] = np.inf
        for column, load in enumerate(loads.T):
            window = _window(matrices, solve, 1j * omega, load, offsets, rows)
            values[tried, column] = window.values
            distances[tried] = np.minimum(distances[tried], window.distances)
            converged &= window.converged
            solves += window.solves
        done = tried[converged]
        reach = _CAUTION * (omegas[done].max() - omega)
        # The first windows of a band can be narrow for want of neighbours on one side.
        shared = shared and (2 * len(done) > worthwhile or not factorisations)
        pending = np.setdiff1d(pending, done)
        factorisations += 1
        advance(len(done))
    return Swept(values=values, distances=distances, factorisations=factorisations, solves=solves)


def _window(
    matrices: Quadratic, solve: Solve, centre: complex, load: Array, offsets: Array, rows: Any
) -> _Window:
    size = len(load)
    rate = abs(centre)
    first = solve(load.astype(complex))
    norm = np.linalg.norm(first)
    if not norm:
        silence = np.zeros((len(offsets), rows.shape[0]))
        return _Window(
            silence, np.full(len(offsets), np.inf), np.ones(len(offsets), bool), solves=1
        )
    steps = _STEPS if len(offsets) > 1 else 1
    terms = [own for own in zip(matrices.poles, matrices.memory, strict=True) if own[0].power]
    poles = [pole for pole, _ in terms]
    units = np.array([pole.at(centre) for pole in poles])[:, None]  # of q, over u
    basis = np.zeros((steps + 1, (2 + len(poles)) * size), complex)
    basis[0] = np.concatenate([first, 0 * first, *[first] * len(poles)])
    norm *= (1 + len(poles)) ** 0.5
    basis[0] /= norm
    hessenberg = np.zeros((steps + 1, steps), complex)
    for m in range(1, steps + 1):
        (u, v), q = np.split(basis[m - 1].reshape(-1, size), [2])
        pending = filtered(poles, centre, 0.0, units * q)
        force = sum(matrix @ own for (_, matrix), own in zip(terms, pending, strict=True))
        image = solve(matrices.mass @ (2 * centre * u + rate * v) + matrices.damping @ u - force)
        memories = (image + own / unit for own, unit in zip(pending, units, strict=True))
        basis[m] = np.concatenate([image, -u / rate, *memories])
        for _ in range(2):  # twice is enough
            shares = (basis[:m] @ basis[m].conj()).conj()
            basis[m] -= shares @ basis[:m]
            hessenberg[:m, m - 1] += shares
        hessenberg[m, m - 1] = rest = np.linalg.norm(basis[m])
        singular = _SINGULAR * rate * abs(hessenberg[0, 0]) > 1
        exhausted = rest <= _RESIDUAL**1.5 * abs(hessenberg).max()
        if m == steps or m % _TEST_EVERY == 0 or singular or exhausted:
            inverses = np.linalg.pinv(np.eye(m) + offsets[:, None, None] * hessenberg[:m, :m], 0)
            mixing = inverses[:, :, 0]
            sizes = np.linalg.norm(mixing, axis=1)
            converged = abs(offsets * rest * mixing[:, -1]) <= _RESIDUAL * sizes
            if singular or exhausted or converged.all():
                break
        basis[m] /= rest
    slopes = np.linalg.norm(inverses @ (mixing @ hessenberg[:m, :m].T)[..., None], axis=(1, 2))
    return _Window(
        values=norm * mixing @ (rows @ basis[:m, :size].T).T,
        distances=sizes / np.maximum(slopes, sizes / rate),
        converged=offsets == 0 if singular else converged,
        solves=m + 1,
    )
