"""The bands of a periodic medium along a path of wavevectors, and the gaps between them."""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from holod_jl.accuracy.assess import Check, assess
from holod_jl.accuracy.measure import last_setting
from holod_jl.problem.medium import Medium
from holod_jl.results.spectra import BandStructure
from holod_jl.solvers.choice import solved
from holod_jl.solvers.modes import Vibration
from holod_jl.spaces.base import Space
from holod_jl.spaces.outline import Outline
from holod_jl.support import checks
from holod_jl.support.types import Array

# The corners of a box's Brillouin zone, by the axes along which k L = π.
_CORNERS = {"G": (), "X": (0,), "Y": (1,), "Z": (2,), "M": (0, 1), "R": (0, 1, 2)}
_EDGE_ERROR = 1e-3  # relative, down to which the edge of a gap is refined
_MOST_HALVINGS = 8
_NARROWEST = 1e-6  # of a gap, over its frequency


def band_structure(
    space: Space | Medium,
    path: str | ArrayLike,
    count: int,
    *,
    steps: int = 10,
    check: Check = "auto",
    tolerance: float | None = None,
) -> BandStructure:
    """The lowest frequencies of `solve_modes` at each wavevector of a path.

    The edges of each gap are then sought between those wavevectors too, so that two bands which
    cross there leave no false gap.

    Args:
        space: where to solve, or a medium. It has some periodic faces.
        path: wavevectors in radians per length, a row each. Or the corners of the Brillouin zone
            by name, as in "GXMG". G is zero; X, Y and Z have k L = π along their own axis, M along
            x and y, and R along all three.
        count: how many bands.
        steps: from one named corner to the next.
        check, tolerance: as for `solve_modes`. Up to three wavevectors are measured.

    Returns:
        The frequencies and the gaps.

    >>> laminate = hl.Medium(hl.Grid(200), [1.0, 9.0], boundary="periodic")
    >>> np.round(hl.band_structure(hl.FineSpace(laminate), "GX", 2).gaps, 2)
    array([[0.54, 0.89]])
    """
    prepare = partial(Bands, path=path, count=count, steps=steps, check=check)
    bands: BandStructure = solved(space, tolerance, prepare)
    return bands


class Bands:
    """The checked arguments of `band_structure`."""

    def __init__(
        self, space: Outline, path: Any, count: Any, *, steps: Any = 10, check: Any = "auto"
    ) -> None:
        steps = checks.integer("steps", steps, 1)
        self._labels = {}
        if isinstance(path, str):
            names = [name for name in path.upper().replace("Γ", "G") if name not in " -"]
            self._labels = {steps * n: name.replace("G", "Γ") for n, name in enumerate(names)}
            path = _named_path(space.medium, names, steps)
        self.task = Vibration(space, count, 0, path, check=check)
        self.task.keeps_fields = False

    def run(self, space: Space) -> BandStructure:
        task = self.task
        results = assess(space, task, task.check)
        setting = last_setting(space, task, afresh=not task.check)
        wavevectors = np.array(task.wavevectors)
        frequencies = np.array([own.frequencies for own in results])

        @cache
        def bands_at(place: float) -> Array:
            """Where `place` counts the wavevectors."""
            number, share = divmod(place, 1)
            if not share:
                return frequencies[int(number)]
            between = [1 - share, share] @ wavevectors[int(number) :][:2]
            return setting.solve(space, task.at([between]))[0].frequencies

        gaps = (_gap(bands_at, frequencies, band) for band in range(task.count - 1))
        return BandStructure(
            wavevectors=wavevectors,
            frequencies=frequencies,
            gaps=list(filter(None, gaps)),
            labels=self._labels,
            report=max((own.report for own in results), key=lambda own: own.measured_error or 0),
        )


def _named_path(medium: Medium, names: list[str], steps: int) -> Array:
    ndim = medium.grid.ndim
    known = [name for name, axes in _CORNERS.items() if max(axes, default=0) < ndim]
    if len(names) < 2:
        raise ValueError(f"a path needs at least two of the corners {', '.join(known)}, as in 'GX'")
    axes = (_CORNERS[checks.choice("each corner of the path", name, known)] for name in names)
    corners = [np.pi * np.isin(range(ndim), own) / medium.grid.size for own in axes]
    legs = [np.linspace(*ends, steps, endpoint=False) for ends in pairwise(corners)]
    return np.vstack([*legs, corners[-1]])


def _gap(
    bands_at: Callable[[float], Array], frequencies: Array, band: int
) -> tuple[float, float] | None:
    """That above a band. An edge is as uncertain as the band changes beside it."""
    places = [float(frequencies[:, band].argmax()), float(frequencies[:, band + 1].argmin())]
    low = frequencies[:, band].max()
    high = frequencies[:, band + 1].min()
    doubt = 0.0
    for halvings in range(_MOST_HALVINGS + 1):
        if high - low <= _NARROWEST * high:
            return None
        edges = []
        doubt = 0.0
        for side, extreme in enumerate((np.argmax, np.argmin)):
            near = places[side] + 0.5**halvings * np.array([0, -1, 1])
            near = near.clip(0, len(frequencies) - 1).tolist()
            values = [bands_at(place)[band + side] for place in near]
            places[side] = near[extreme(values)]
            edges.append(values[extreme(values)])
            doubt += np.ptp(values)
        low, high = edges
        if doubt <= min(_EDGE_ERROR * high, high - low):
            break
    return (float(low), float(high)) if high - low > max(doubt, _NARROWEST * high) else None
