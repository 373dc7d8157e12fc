"""What absorbing faces and sponges do to a survey that a wider domain would not."""

import math

import numpy as np

from holod_jl.accuracy.dispersion import speeds_at
from holod_jl.accuracy.signals import Spectrum
from holod_jl.problem.boundary import Face, faces
from holod_jl.problem.medium import Medium
from holod_jl.problem.medium_part import sponge_rate
from holod_jl.support.accuracy import TOLERATED, percent, warn
from holod_jl.support.types import Array

_RIM = 0.05  # of a sponge's width, in which it hardly damps
_GRAZING = math.cos(math.radians(60))  # beyond which a bare face returns over a third of a wave
_COSINES = np.linspace(0.01, 1, 34)  # of the angles for which an echo is tabulated
_QUANTILES = (np.arange(8) + 0.5) / 8  # of a spectrum, over which it is averaged
_LAYERS = 24
_POINTS = 256  # at which a face's speed is sampled


def check_outside_sponges(medium: Medium, what: str, positions: Array) -> None:
    for name, width in medium.sponge.items():
        inside = _distances(medium, faces(medium.grid.ndim)[name], positions) < (1 - _RIM) * width
        if inside.any():
            others = f", like {inside.sum() - 1} more," if inside.sum() > 1 else ""
            warn(
                f"the {what} at {tuple(positions[inside][0].tolist())}{others} lies in the sponge "
                f"on {name}, which mutes it. Move it more than {width:g} from that face, or make "
                "the domain larger"
            )
            return


def check_echoes(
    medium: Medium, spectrum: Spectrum, shots: list[tuple[Array | None, Array]], time: float
) -> None:
    """Warn of a face whose echo, which arrives within this `time`, spoils one of some shots.

    Each shot has its point sources, if it has no others, and its receivers.
    """
    quantiles = spectrum.frequencies[np.searchsorted(np.cumsum(spectrum.power), _QUANTILES)]
    frequencies = np.maximum(quantiles, spectrum.frequencies[1])
    for name, face in faces(medium.grid.ndim).items():
        width = medium.sponge.get(name, 0.0)
        if not width and (medium.boundary[name] != "absorbing" or medium.grid.ndim == 1):
            continue
        speed = _speed(medium, face)
        table = _reflection(medium, face, 2 * np.pi * frequencies / speed)
        wavelength = speed / float(np.median(frequencies))
        echo = max(_echo(medium, face, table, *shot, wavelength, speed * time) for shot in shots)
        if medium.void is not None:  # as under the open air, which no wave crosses
            echo *= 1 - float(medium.void[face.layer].mean())
        if echo <= TOLERATED:
            continue
        if table[-1] > TOLERATED:
            warn(
                f"the sponge on {name} is only {width / wavelength:.2g} wavelengths wide, and "
                f"echoes {percent(echo)} of the wave. Make it {2 * wavelength:.2g} or wider, or "
                "leave it out"
            )
        else:
            warn(
                f"the waves graze the absorbing face {name}, whose echo may cause an error of "
                f"{percent(echo)}. Move that face further from the sources and receivers, or give "
                f"it a sponge of {max(4 * wavelength, 2 * width):.2g} or more"
            )
        return


def _echo(
    medium: Medium,
    face: Face,
    table: Array,
    sources: Array | None,
    receivers: Array,
    wavelength: float,
    reach: float,
) -> float:
    """The wave from the sources' mirror images, within a `reach`, over the direct one."""
    if sources is None or not len(receivers):
        return float(table[-1])
    width = medium.sponge.get(face.name, 0.0)
    offsets = receivers[:, None] - sources
    direct = np.linalg.norm(offsets, axis=2)
    normal = np.add.outer(*(_distances(medium, face, own) for own in (receivers, sources)))
    offsets[..., face.axis] = np.maximum(normal - width, 0)  # a sponge reflects in its middle
    mirrored = np.linalg.norm(offsets, axis=2)
    near = wavelength / (2 * np.pi)  # within which a wave no longer grows
    cosines = np.where(mirrored > near, offsets[..., face.axis] / np.maximum(mirrored, near), 1)
    heard = (mirrored < reach) & ((cosines < _GRAZING) | (width > 0))
    energies = [np.maximum(own, near) ** (1 - medium.grid.ndim) for own in (mirrored, direct)]
    echoes = heard * np.interp(cosines, _COSINES, table) ** 2 * energies[0]
    return math.sqrt(echoes.sum() / energies[1].sum())


def _reflection(medium: Medium, face: Face, wavenumbers: Array) -> Array:
    """|R| of plane waves at `_COSINES`, as the root mean square over some wavenumbers k.

    The admittance i u′ / u is k on an absorbing face, and is carried through the sponge's layers.
    """
    k = wavenumbers[:, None]
    at_face = {"absorbing": 1.0, "dirichlet": 1e12}.get(str(medium.boundary[face.name]), 0.0)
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
