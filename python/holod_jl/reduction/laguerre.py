"""Waves from rest as a series whose time dependence is shared by all shots with one signal.

With z = (σ − s)/(σ + s), expand the Laplace transform in powers of z:

    u(t) = Σ_k u_k y_k(t),    ŷ_k = (1 + z) zᵏ ĝ.

The u_k are steps of the trapezoidal rule, so their energy never grows, and each costs one solve
with A = K + σC + σ²M. The filter zᵏ delays the signal, so on [0, T] the y_k die out after about σT
terms. The error is therefore known beforehand, and nothing has to be orthogonalised.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice, product

import numpy as np
from scipy import fft, special

from holod_jl.linalg.cholesky import IndefiniteError
from holod_jl.linalg.systems import MASS, STIFFNESS, ModalSystem, System, Weights, at_shift
from holod_jl.support.memory import aligned
from holod_jl.support.poles import Trapezoid
from holod_jl.support.progress import progress_of
from holod_jl.support.types import Array, Indices, Solve
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.growth import Growth
from holod_jl.timestepping.methods import DEFAULT_RTOL, Stepping
from holod_jl.timestepping.problem import Counts, InitialValueProblem

_TERMS_PER_RADIAN = (1.8, 3.6)  # of σT, tried in turn
_SHIFT_FACTORS = 1, 2, 4, 8
_STORED_WEIGHTS = 2**22
_BLOCK_VALUES = 2**16
_QUIET_TERMS = 10
_GAIN = 10  # in the last terms, without which a longer series is not tried
_BLOWN_UP = 1e12  # a term over the first, although their energy cannot grow
_FADE = 4  # the argument of erfc at the last term
_BUFFERED = 16  # terms at most
_CACHED_VALUES = 2**20  # in those


@dataclass(frozen=True)
class Series:
    """The first `terms` of the y_k at the output times, which took so many time `steps`.

    Their number grows with the square of the run's length, so they are `stored` only if they are
    few. Otherwise only the `final` ones are, and the others are computed again in blocks of times.
    """

    oscillators: "_Oscillators"
    terms: int
    steps: int | None
    stored: Array | None
    final: Array | None = None

    @property
    def shift(self) -> float:
        return self.oscillators.shift

    def at(self, outputs: Indices) -> Array:
        """The weights of u_k in u and u′ at some outputs, indexed [term, output, derivative]."""
        weights = np.empty((self.terms, len(outputs)))
        last = len(self.oscillators.times) - 1
        blocks: Iterable[tuple[int, Array]] = self._blocks()
        if self.final is not None and np.all(outputs == last):
            blocks = [(last, self.final)]
        for first, block in blocks:
            inside = (outputs >= first) & (outputs < first + block.shape[1])
            weights[:, inside] = block[:, outputs[inside] - first]
        return np.stack([weights, self._of_velocity(weights)], axis=2)

    def sum(self, values: Array, of_rates: Array) -> tuple[Array, Array]:
        """Σ values_k y_k, and the rate of that for `of_rates`, with a row per output time."""
        sums = []
        rates = []
        for _, block in self._blocks():
            sums.append(block.T @ values)
            rates.append((self._of_velocity(block) if of_rates.size else block).T @ of_rates)
        if len(sums) == 1:
            return sums[0], rates[0]
        return np.concatenate(sums), np.concatenate(rates)

    def _blocks(self) -> Iterator[tuple[int, Array]]:
        """Each with the number of its first output."""
        first = 0
        for block in self.oscillators.blocks(Counts()) if self.stored is None else [self.stored]:
            yield first, block[: self.terms]
            first += block.shape[1]

    def _of_velocity(self, weights: Array) -> Array:
        """From u′ = Σ_k v_k y_k, where v_k + v_{k−1} = σ (u_k − u_{k−1})."""
        signs = (-1.0) ** np.arange(len(weights))[:, None]
        tails = signs * np.cumsum((signs * weights)[::-1], axis=0)[::-1]
        return self.shift * (2 * tails - weights)


@dataclass(frozen=True)
class _Oscillators:
    """Those that give the first `count` of the y_k.

    On the circle z = e^(iθ), the sum Σ y_k zᵏ is (σ − iω) (q′ + iω q) for ω = σ tan(θ / 2) and the
    oscillator q″ + ω² q = g. So the y_k are Fourier coefficients. If Rodas5P steps the oscillators,
    the series gives the very wave that it would give on the whole system.
    """

    forcing: Forcing
    times: Array
    shift: float
    count: int
    stepping: Stepping
    fade: Array | None = None  # a factor for each y_k that is kept

    def blocks(self, counts: Counts) -> Iterator[Array]:
        """Of y_k, indexed [term, time]. `counts` then holds the steps."""
        count = self.count
        angles = np.pi * (np.arange(count) + 0.5) / count
        omega = self.shift * np.tan(angles / 2)
        # With these loads, an adaptive step's energy norm is the norm of the weights.
        sizes = np.hypot(self.shift, omega)
        problem = InitialValueProblem(
            system=ModalSystem(mass=np.ones(count), stiffness=omega**2),
            loads=sizes[:, None],
            forcing=self.forcing,
            initial=np.zeros((2, count)),
            times=self.times,
            shift=self.shift,
        )
        turns = np.exp(-0.5j * np.pi * np.arange(count) / count) / count
        if self.fade is not None:
            turns = turns[: len(self.fade)] * self.fade
        states = self.stepping.states(problem)
        while block := list(islice(states, max(1, _BLOCK_VALUES // count))):
            q, rate = np.moveaxis(np.array(block), 1, 0)
            sums = (self.shift - 1j * omega) / sizes * (rate + 1j * omega * q)
            yield (turns * fft.fft(sums, 2 * count)[:, : len(turns)]).real.T.copy()
        counts.steps = 0 if self.stepping.exact else problem.counts.steps


def laguerre_series(
    forcing: Forcing, times: Array, stepping: Stepping, shift: float
) -> Series | None:
    """For one signal; None if it is too rough for the terms to fall below the `rtol`.

    Failing that, they are cut off as low as they get, if that is below the stepping's `loosest`.
    Failing that too, they fade out, if it has a `cutoff`.
    """
    peak = abs(forcing.samples).max()
    rtol = stepping.rtol or DEFAULT_RTOL
    # The error of fixed steps reaches frequencies near 1 / dt, which a larger shift takes sooner.
    shifts = [factor * shift for factor in _SHIFT_FACTORS] if stepping.fixed_step else [shift]
    best = None
    allowed = peak * (stepping.loosest or rtol)
    for shift, per_radian in product(shifts, _TERMS_PER_RADIAN):
        count = fft.next_fast_len(math.ceil(per_radian * shift * times[-1]) + 2 * _QUIET_TERMS)
        oscillators = _Oscillators(
            forcing=forcing, times=times, shift=shift, count=count, stepping=stepping
        )
        counts = Counts()
        sizes = np.zeros(count)
        blocks = []
        for block in oscillators.blocks(counts):
            sizes = np.maximum(sizes, abs(block).max(axis=1))
            if count * len(times) <= _STORED_WEIGHTS:
                blocks.append(block)
        level = max(sizes[-_QUIET_TERMS:].max(), peak * rtol)
        if level <= max(allowed, peak * rtol):
            found = best is not None
            terms = int(np.flatnonzero(sizes > level).max(initial=0)) + 1
            stored = np.hstack([block[:terms] for block in blocks]) if blocks else None
            best = Series(
                oscillators=oscillators,
                terms=terms,
                steps=counts.steps,
                stored=stored,
                final=block[:terms, -1:].copy(),
            )
            if level <= peak * rtol or (found and level > allowed / _GAIN):
                break
            allowed = level
    if best is None and stepping.cutoff:
        return faded_series(forcing, times, stepping, shifts[0])
    return best


def faded_series(forcing: Forcing, times: Array, stepping: Stepping, shift: float) -> Series:
    """For any signal, up to the stepping's `cutoff`.

    At the time t, the frequency ω lies in the terms near t (σ² + ω²) / 2σ. So the terms up to
    σ t_end hold all frequencies up to σ, and the later ones fade out.
    """
    shift = max(shift, stepping.cutoff)
    whole = math.ceil(shift * times[-1]) + _QUIET_TERMS
    terms = math.ceil(_TERMS_PER_RADIAN[0] * whole)
    oscillators = _Oscillators(
        forcing=forcing,
        times=times,
        shift=shift,
        count=fft.next_fast_len(terms),
        stepping=stepping,
        fade=special.erfc(_FADE * (2 * (np.arange(terms) - whole) / (terms - whole) - 1)) / 2,
    )
    stored = (
        np.hstack([*oscillators.blocks(Counts())])
        if terms * len(times) <= _STORED_WEIGHTS
        else None
    )
    return Series(oscillators=oscillators, terms=terms, steps=0, stored=stored)


def series_terms(
    system: System, loads: Array, series: Series, later: Iterator[Array] | None = None
) -> Iterator[Array]:
    """u_k for each term, with a column per column of `loads`. Each overwrites the one before.

    They solve (1 + z) (K + sC + s²M) Σ u_k zᵏ = Σ f_k zᵏ for f_0 = `loads`, and the f_k that
    follow are zero or `later`. Memory terms filter u_k + u_{k−1} by the same trapezoidal rule.
    """
    shift = series.shift
    solve = system.factor(at_shift(system.poles, shift))
    modal = system.shared.decoupled
    u = solve(loads.copy(order="K"))
    h = u.copy(order="K") if u.flags.f_contiguous else aligned(u.shape, u)
    # u_k = h_k + h_{k−1}, and σ u_k + v_k = 2σ h_k
    first = abs(u).max(initial=0)
    rows = system.memory_rows
    history = Trapezoid(system.poles, shift)
    growth = Growth(np.eye(series.terms, 1))
    if system.poles:
        history.advance(u[rows])
    yield u
    for k in progress_of("Series", series.terms - 1, range(1, series.terms)):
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
            if system.poles:
                rhs[rows] -= system.memory_force(history.pending())
            sums = solve(rhs)
            if system.poles:
                history.advance(sums[rows])
            np.subtract(sums, u, out=u)
        np.subtract(u, h, out=h)
        if later is None and system.poles:
            growth.see((k + 1) / series.terms, partial(system.norm, u))
        elif later is None and k % _BUFFERED == 0 and not abs(u).max() <= _BLOWN_UP * first:
            raise IndefiniteError("rounding has made the series grow")
        yield u


def sum_series(
    terms: Iterable[Array], at_kept: Array, observe: Solve, size: int
) -> tuple[Array, Array]:
    """What is seen as (shot, term, receiver), and the states as (shot, time, 2, unknown).

    `at_kept` are the weights of those states, from `Series.at`. `observe` takes terms as (term,
    shot, unknown) to (term, shot, receiver). A term has `size` entries.
    """
    seen = []
    last = len(at_kept) - 1
    kept = at_kept.shape[1]
    room = min(_BUFFERED, max(4 * kept, _CACHED_VALUES // size))
    for k, u in enumerate(terms):
        if not k:  # the terms keep the order in memory that the solver gave them
            turned = u.flags.f_contiguous
            shape = u.T.shape if turned else u.shape
            buffer = np.empty((room, *shape))
            states = np.zeros((kept, 2, *shape))
        buffer[k % room] = u.T if turned else u
        if (k + 1) % room == 0 or k == last:
            filled = buffer[: k % room + 1]
            seen.append(observe(filled if turned else filled.mT))
            states += np.tensordot(at_kept[k + 1 - len(filled) : k + 1], filled, (0, 0))
    return np.concatenate(seen).swapaxes(0, 1), np.moveaxis(states, 2 if turned else 3, 0)
