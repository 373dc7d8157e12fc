"""The checks of a wave that hold in every space, since they are of the problem on the fine grid."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from holod_jl.accuracy.dispersion import Paths, signal_moments
from holod_jl.accuracy.echoes import check_echoes, check_placement
from holod_jl.accuracy.frequencies import check_quality_band
from holod_jl.accuracy.layers import check_spread
from holod_jl.accuracy.signals import Spectrum
from holod_jl.linalg.systems import MASS, STIFFNESS
from holod_jl.loads.initial import InitialData
from holod_jl.loads.loading import Loading
from holod_jl.results.solution import Solution
from holod_jl.spaces.outline import Outline
from holod_jl.support.types import Array, Indices
from holod_jl.timestepping.forcing import Forcing

_EXAMINED_SHOTS = 16
_BANDWIDTH = 1.3  # the frequency that stands for the error of initial data, over their rms one

Initial = Sequence[InitialData | None]


@dataclass(frozen=True)
class Shot:
    """One run's sources, their signals, the spectrum of their wave, and its receivers."""

    loading: Loading
    forcing: Forcing
    spectrum: Spectrum
    receivers: Array

    @classmethod
    def of(
        cls,
        loadings: Sequence[Loading],
        forcings: Mapping[Hashable, Forcing],
        spreads: Sequence[Indices | None],
        receivers: Array,
        from_rest: bool,
    ) -> "list[Shot]":
        pointed = {loading.key for loading in loadings if loading.pointed}
        dipoles = {loading.key for loading in loadings if loading.dipole}
        ndim = receivers.shape[1]
        spectra = {
            key: Spectrum.of(own, ndim, key in pointed, from_rest, key in dipoles)
            for key, own in forcings.items()
        }
        return [
            cls(
                loading=loading,
                forcing=forcings[loading.key],
                spectrum=spectra[loading.key],
                receivers=receivers if spread is None else receivers[spread],
            )
            for loading, spread in zip(loadings, spreads, strict=True)
        ]

    def paths(self, space: Outline) -> Paths:
        return Paths.of(space.medium, self.loading.positions, self.receivers)


def check_before(space: Outline, shots: Sequence[Shot], initial: Initial, allowed: float) -> bool:
    """Warn of sponges and echoes. Gives whether the dispersion on the direct ways is `allowed`."""
    medium = space.medium
    for data in filter(None, initial):
        check_spread(medium, data.name, [data.nodal])
    if medium.sponge or medium.stretch:
        terms = [term for shot in shots for term in shot.loading.terms]
        receivers = np.unique(np.vstack([shot.receivers for shot in shots]), axis=0)
        check_placement(medium, terms, receivers)
    driven = [shot for shot in shots if shot.spectrum.power.any()]
    if any(initial) or not driven:
        return True
    slowest = min(driven, key=lambda shot: shot.spectrum.middle)
    numbers = np.unique(np.linspace(0, len(driven) - 1, _EXAMINED_SHOTS).astype(int))
    spreads = [(driven[n].loading.positions, driven[n].receivers) for n in numbers]
    sent, variance = signal_moments(slowest.forcing)
    longest = float(slowest.forcing.edges[-1]) - max(sent - math.sqrt(variance), 0)
    check_echoes(medium, slowest.spectrum, spreads, longest)
    fastest = max(driven, key=lambda shot: shot.spectrum.highest)
    check_quality_band(
        medium, *(own.forcing.frequency / (2 * math.pi) for own in (slowest, fastest))
    )
    paths = fastest.paths(space)
    return paths.check(fastest.spectrum, min(paths.direct, longest), allowed=allowed)


class _Wave(NamedTuple):
    """A part of a run: its spectrum, how long it has travelled, and its weight in the result."""

    spectrum: Spectrum
    time: float
    weight: float


def check_dispersion(space: Outline, shot: Shot, initial: Initial, run: Solution) -> bool:
    """Warn of it over the time that a run's waves have travelled; gives whether it is small."""
    paths = shot.paths(space)
    return all(paths.check(*wave) for wave in _waves(space, paths, shot, initial, run))


def lumping_error(space: Outline, shot: Shot, initial: Initial, run: Solution) -> float:
    """About by how much a lumped mass would change a run."""
    paths = shot.paths(space)
    waves = _waves(space, paths, shot, initial, run)
    behind = max(own.weight * paths.error(own.spectrum, own.time, "lumped") for own in waves)
    return behind * (2 if space.medium.grid.quadrature == "exact" else 1)


def _waves(
    space: Outline, paths: Paths, shot: Shot, initial: Initial, run: Solution
) -> list[_Wave]:
    """That from the sources, and that from the initial data."""
    driven = _Wave(spectrum=shot.spectrum, time=paths.travel_time(run, shot.forcing), weight=1.0)
    if not any(initial):
        return [driven]
    share = _driven_share(space, shot, initial)
    omega = _BANDWIDTH * max(own.frequency(space.fine) for own in initial if own)
    line = Spectrum(frequencies=np.array([omega / (2 * math.pi)]), power=np.ones(1))
    free = _Wave(spectrum=line, time=paths.travel_time(run, None), weight=math.sqrt(1 - share**2))
    return [free, driven._replace(weight=share)]


def _driven_share(space: Outline, shot: Shot, initial: Initial) -> float:
    """At most this much of a wave is from its sources, whose work is below (∫ |f|)² / m."""
    fine = space.fine
    pairs = zip(initial, (STIFFNESS, MASS), strict=True)
    energy = sum(own.nodal @ fine.apply(weights, own.nodal) for own, weights in pairs if own)
    masses = fine.dofs.summed(fine.diagonal(MASS))
    sizes = np.sqrt(fine.dofs.restrict(shot.loading.loads).power(2).T @ (1 / masses))
    impulses = np.diff(shot.forcing.edges) @ abs(shot.forcing.coefficients[:, 0])
    work = float(sizes @ impulses) ** 2
    return math.sqrt(work / (work + max(energy, 0))) if work else 0.0
