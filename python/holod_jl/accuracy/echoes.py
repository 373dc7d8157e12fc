"""What absorbing faces and sponges do to a survey that a wider domain would not."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from holod_jl.accuracy.dispersion import speeds_at
from holod_jl.accuracy.layers import WIDER, check_layers, check_outside_layers, check_spread
from holod_jl.accuracy.signals import Spectrum
from holod_jl.loads.terms import LoadTerm
from holod_jl.problem.boundary import Face, faces, faces_with, kind_of
from holod_jl.problem.medium import Medium
from holod_jl.problem.medium_part import sponge_rate
from holod_jl.support.accuracy import TOLERATED, and_others, percent, warn
from holod_jl.support.types import Array

_RIM = 0.05  # of a sponge's width, in which it hardly damps
_GRAZING = math.cos(math.radians(60))  # beyond which a bare face returns over a third of a wave
_COSINES = np.linspace(0.01, 1, 34)  # of the angles for which an echo is tabulated
_QUANTILES = (np.arange(100) + 0.5) / 100  # of a spectrum, over which it is averaged
_WIDE = 4  # wavelengths, of a sponge that echoes little
_LAYERS = 24
_POINTS = 256  # at which a face's speed is sampled


def check_placement(medium: Medium, terms: Sequence[LoadTerm], receivers: Array) -> None:
    """Warn of sources and receivers that lie in a sponge or in a matched layer."""
    # Dirichlet data are stretched with the layer, but a load is not.
    spread = (term for term in terms if term.position is None and not term.lifts.nnz)
    check_spread(medium, "the source", map(LoadTerm.strongest, spread))
    sources = [term.position for term in terms if term.position is not None]
    for what, positions in (
        ("source", np.vstack([receivers[:0], *sources])),
        ("receiver", receivers),
    ):
        check_outside_layers(medium, what, positions)
        _check_outside_sponges(medium, what, positions)


def _check_outside_sponges(medium: Medium, what: str, positions: Array) -> None:
    for name, width in medium.sponge.items():
        inside = _distances(medium, faces(medium.grid.ndim)[name], positions) < (1 - _RIM) * width
        if inside.any():
            others = and_others(int(inside.sum()))
            warn(
                f"the {what} at {tuple(positions[inside][0].tolist())}{others} lies in the sponge "
                f"on {name}, which mutes it. Move it more than {width:g} from that face, or make "
                "the domain larger"
            )
            return


def check_echoes(
    medium: Medium, spectrum: Spectrum, shots: list[tuple[Array | None, Array]], time: float
) -> None:
    """Warn if the echoes that arrive within this `time` spoil one of some shots.

    Each shot has its point sources, if it has no others, and its receivers.
    """
    quantiles = spectrum.frequencies[np.searchsorted(np.cumsum(spectrum.power), _QUANTILES)]
    frequencies = np.maximum(quantiles, spectrum.frequencies[1])
    check_layers(medium, frequencies, shots, time)
    absorbing = faces_with(medium.boundary, "absorbing") * (medium.grid.ndim > 1)
    named = faces(medium.grid.ndim)
    mirrors = [
        _Mirror.of(medium, face, frequencies)
        for face in sorted({*absorbing, *(named[name] for name in medium.sponge)})
    ]
    if not mirrors:
        return
    echoes = np.array([[own.echo(*shot, time) for own in mirrors] for shot in shots])
    loudest = echoes[np.argmax((echoes**2).sum(axis=1))]
    echo = float(np.linalg.norm(loudest))
    if echo > TOLERATED:
        warn(mirrors[np.argmax(loudest)].message(echo))


@dataclass(frozen=True)
class _Mirror:
    """A face with a sponge of some `width`, and its |R| at `_COSINES` for one spectrum."""

    medium: Medium
    face: Face
    width: float
    speed: float
    wavelength: float
    table: Array

    @classmethod
    def of(cls, medium: Medium, face: Face, frequencies: Array) -> Self:
        speed = _speed(medium, face)
        # No wave reaches the part of a face that lies in a void, such as the open air.
        solid = 1.0 if medium.void is None else 1 - float(medium.void[face.layer].mean())
        return cls(
            medium=medium,
            face=face,
            width=medium.sponge.get(face.name, 0.0),
            speed=speed,
            wavelength=speed / float(np.median(frequencies)),
            table=solid * _reflection(medium, face, 2 * np.pi * frequencies / speed),
        )

    def echo(self, sources: Array | None, receivers: Array, time: float) -> float:
        """The wave from the sources' mirror images that arrives in time, over the direct one."""
        ndim = self.medium.grid.ndim
        if sources is None or not len(receivers):
            return float(self.table[-1]) / math.sqrt(2 * ndim)
        axis = self.face.axis
        offsets = receivers[:, None] - sources
        direct = np.linalg.norm(offsets, axis=2)
        normal = np.add.outer(
            *(_distances(self.medium, self.face, own) for own in (receivers, sources))
        )
        offsets[..., axis] = np.maximum(normal - self.width, 0)  # a sponge reflects in its middle
        mirrored = np.linalg.norm(offsets, axis=2)
        near = self.wavelength / (2 * np.pi)  # within which a wave no longer grows
        cosines = np.where(mirrored > near, offsets[..., axis] / np.maximum(mirrored, near), 1)
        heard = (mirrored < self.speed * time) & ((cosines < _GRAZING) | (self.width > 0))
        energies = [np.maximum(own, near) ** (1 - ndim) for own in (mirrored, direct)]
        echoes = heard * np.interp(cosines, _COSINES, self.table) ** 2 * energies[0]
        return math.sqrt(echoes.sum() / energies[1].sum())

    def message(self, echo: float) -> str:
        wider = max(_WIDE * self.wavelength, WIDER * self.width)
        if self.table[-1] > TOLERATED / 2:
            return (
                f"the sponge on {self.face.name} is only {self.width / self.wavelength:.2g} "
                f"wavelengths wide, and echoes may cause an error of {percent(echo)}. Make it "
                f"{wider:.2g} or wider, or leave it out"
            )
        return (
            f"the waves graze the absorbing face {self.face.name}, and echoes may cause an error "
            f"of {percent(echo)}. Move that face further from the sources and receivers, or give "
            f"it a sponge of {wider:.2g} or more, or a matched layer by with_pml"
        )


def _reflection(medium: Medium, face: Face, wavenumbers: Array) -> Array:
    """|R| of plane waves at `_COSINES`, as the root mean square over some wavenumbers k.

    The admittance i u′ / u is k on an absorbing face, and is carried through the sponge's layers.
    """
    k = wavenumbers[:, None]
    at_face = {"absorbing": 1.0, "dirichlet": 1e12}.get(kind_of(medium.boundary[face.name]), 0.0)
    admittance = at_face * k + 0j
    if width := medium.sponge.get(face.name):
        for depth in (np.arange(_LAYERS, 0, -1) - 0.5) / _LAYERS:
            normal = np.sqrt((k * _COSINES) ** 2 - 1j * k * sponge_rate(width, depth))
            turn = 1j * np.tan(normal * width / _LAYERS)
            admittance = normal * (admittance + normal * turn) / (normal + admittance * turn)
    ratios = (k * _COSINES - admittance) / (k * _COSINES + admittance)
    return np.sqrt(np.mean(abs(ratios) ** 2, axis=0))


def _distances(medium: Medium, face: Face, positions: Array) -> Array:
    return abs(positions[:, face.axis] - medium.grid.bounds[face.axis][face.side])


def _speed(medium: Medium, face: Face) -> float:
    grid = medium.grid
    points = grid.origin + np.random.default_rng(0).random((_POINTS, grid.ndim)) * grid.size
    points[:, face.axis] = grid.bounds[face.axis][face.side]
    return float(speeds_at(medium, points)[face.axis])
