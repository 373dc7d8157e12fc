"""What matched layers do to a survey that an endless medium would not."""

import math
from collections.abc import Iterable

import numpy as np

from holod_jl.problem.boundary import Face
from holod_jl.problem.medium import Medium, fastest_at
from holod_jl.problem.stretch import Stretch
from holod_jl.support.accuracy import and_others, percent, warn
from holod_jl.support.types import Array

_ECHO = 1e-2  # from which it is announced
_STRAY = 1e-2  # the share of a load or of initial data that may lie in the layers
_RIM = 1e-6  # of a cell
_WIDTH = 0.5  # in wavelengths, of a layer that is wide enough
_CELLS = 16
WIDER = 1.5  # than it is, at least, in the advice for a layer or a sponge
_CLOSE = 3  # radians of a typical wave, beyond which no near field comes back
_SEARCHED = 1e3  # the factor around its first guess within which a decay is sought
_BISECTIONS = 10
_FEWEST_CELLS = 8  # with fewer, the grid returns more than the images show


def check_outside_layers(medium: Medium, what: str, positions: Array) -> None:
    if (stretch := medium.stretch) is None:
        return
    for face in stretch.faces:
        inside = _distances(stretch, face, positions) < -_RIM * medium.grid.spacing[face.axis]
        if inside.any():
            others = and_others(int(inside.sum()))
            warn(
                f"the {what} at {tuple(positions[inside][0].tolist())}{others} lies in the matched "
                f"layer on {face.name}, where the field means nothing. Move it into "
                f"{_box(stretch)}, or make the medium larger before with_pml"
            )
            return


def check_spread(medium: Medium, what: str, spread: Iterable[Array]) -> None:
    """Likewise for the first of some vectors of nodal values that reaches far into them."""
    if (stretch := medium.stretch) is None:
        return
    inside = np.repeat(stretch.mask(nodal=True), medium.physics.components)
    for sizes in map(abs, spread):
        if (share := inside @ sizes / (sizes.sum() or 1)) > _STRAY:
            warn(
                f"{percent(share)} of {what} lies in the matched layers, where the field means "
                f"nothing. Let it vanish outside {_box(stretch)}"
            )
            return


def check_layers(
    medium: Medium, frequencies: Array, shots: list[tuple[Array | None, Array]], time: float
) -> None:
    """Warn if they are too thin for equally strong `frequencies`; see `check_echoes`."""
    if (stretch := medium.stretch) is None:
        return
    speeds = {face: speed for face in stretch.faces if (speed := fastest_at(medium, face))}
    echoes = {
        face: max(_echo(stretch, face, speed, frequencies, *shot, time) for shot in shots)
        for face, speed in speeds.items()
    }
    echo = math.hypot(*echoes.values())
    coarse = [face for face in echoes if stretch.cells[face.axis][face.side] < _FEWEST_CELLS]
    if coarse or echo > _ECHO:
        face = max(coarse or echoes, key=echoes.__getitem__)
        width = stretch.widths[face.name]
        wavelength = speeds[face] / float(np.median(frequencies))
        wider = max(_WIDTH * wavelength, _CELLS * medium.grid.spacing[face.axis], WIDER * width)
        warn(
            f"the matched layer on {face.name} is too thin, with {width / wavelength:.2g} "
            f"wavelengths and {stretch.cells[face.axis][face.side]} cell(s), and echoes may cause "
            f"an error of {percent(max(echo, _ECHO))} or more. Make it {wider:.2g} or wider"
        )


def _echo(
    stretch: Stretch,
    face: Face,
    speed: float,
    frequencies: Array,
    sources: Array | None,
    receivers: Array,
    time: float,
) -> float:
    """The wave from the sources' images in the outer face, over the direct one.

    Those images lie at a complex distance, and so their waves decay.
    """
    s = 2j * np.pi * frequencies
    stretched = stretch.stretched[face.axis][face.side] * stretch.grid.spacing[face.axis]
    through = 2 * (stretch.widths[face.name] + stretched * (stretch.at(s) - 1))
    if sources is None or not len(receivers):
        return float(np.sqrt(np.mean(abs(np.exp(-s * through / speed)) ** 2)))
    offsets = receivers[:, None] - sources
    direct = np.linalg.norm(offsets, axis=2).ravel()
    along = np.linalg.norm(np.delete(offsets, face.axis, axis=2), axis=2).reshape(-1, 1)
    distances = (np.maximum(_distances(stretch, face, own), 0) for own in (receivers, sources))
    normal = np.add.outer(*distances).reshape(-1, 1)
    mirrored = np.sqrt(along**2 + (normal + through) ** 2)
    heard = np.hypot(along, normal) < speed * time
    near = speed / abs(s).mean()  # within which a wave no longer grows
    power = 1 - stretch.grid.ndim
    energies = abs(np.exp(-s * mirrored / speed)) ** 2 * np.maximum(abs(mirrored), near) ** power
    gaps = normal + 2 * (stretch.widths[face.name] - stretched)
    if power and (close := np.flatnonzero(gaps < _CLOSE * near)).size:
        returned = _evanescent(stretch, face, s, speed, along[close], gaps[close])
        energies[close] = np.maximum(energies[close], returned)
    return math.sqrt(
        (heard * energies).mean(axis=1).sum() / np.sum(np.maximum(direct, near) ** power)
    )


def _evanescent(
    stretch: Stretch, face: Face, s: Array, speed: float, along: Array, gaps: Array
) -> Array:
    """The energy of a near field that the cells return, for each pair of points and each s.

    A wave that decays like exp(−γ z) has the factor (2 − γ S h) / (2 + γ S h) in each cell of the
    stretch S. Its phase thus stops turning as γ grows, and is stationary for some γ at which the
    images show nothing. `gaps` are the ways to the stretched cells and back.
    """
    count = stretch.stretched[face.axis][face.side]
    h = stretch.grid.spacing[face.axis]
    half = stretch.at(s) * h / 2
    b = abs(half.imag)
    k = abs(s) / speed
    along = np.maximum(along, h)

    # The phase is  4 count atan(b γ) − ξ along,  with ξ² = γ² + k².
    gamma = np.broadcast_to(np.sqrt(k / h), (len(along), len(s)))
    for factor in _SEARCHED**0.5 ** np.arange(1, _BISECTIONS + 1):
        rises = 4 * count * b * np.hypot(gamma, k) > along * gamma * (1 + (b * gamma) ** 2)
        gamma = gamma * np.where(rises, factor, 1 / factor)
    xi = np.hypot(gamma, k)
    curvature = 8 * count * b**3 * gamma / (1 + (b * gamma) ** 2) ** 2 + along * k**2 / xi**3
    spreading = k / (xi**2 * curvature) * (xi / (k * along)) ** (stretch.grid.ndim - 2)
    through = abs((1 - gamma * half) / (1 + gamma * half)) ** (4 * count)
    return spreading * through * np.exp(-2 * gamma * gaps)


def _distances(stretch: Stretch, face: Face, positions: Array) -> Array:
    """From where a layer starts. They are negative within it."""
    start = stretch.inner_bounds[face.axis][face.side]
    return (1 - 2 * face.side) * (positions[:, face.axis] - start)


def _box(stretch: Stretch) -> str:
    return " x ".join(f"[{low:.6g}, {high:.6g}]" for low, high in stretch.inner_bounds)
