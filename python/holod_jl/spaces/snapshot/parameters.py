"""From a frequency and a tolerance to the blocks and thresholds of a snapshot space.

The constants are fitted to the errors on random grains, like those of benchmarks/snapshot.py.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from holod_jl.problem.grid import AXES
from holod_jl.problem.medium import Medium
from holod_jl.spaces.resolution import Resolution
from holod_jl.spaces.snapshot.blocks import Blocks, counts_with_layers, distinct_nodes
from holod_jl.spaces.speeds import axis_ratios, wave_speed
from holod_jl.support import checks
from holod_jl.support.accuracy import advise
from holod_jl.support.memory import GIB, machine_memory, require_memory

TIGHTEST = 1e-4  # tolerance
LOOSEST = 0.3
WORTHWHILE = 10  # nodes per unknown; an unknown costs as much as two or three
SNAPSHOTS_PER_FUNCTION = 1.9
SPARE_SHARE = 1 / 30  # of the threshold, down to which spare functions are kept
MOST_SPARE = 1.4  # all functions of a block, over those in use

_PEAK = 0.4  # the frequency at which a wave is strongest, over `max_frequency`
_USUAL = 1e-2  # the tolerance from which sources get more functions
_SOURCE_SNAPSHOTS = {1: 4, 2: 2, 3: 3}
_SNAPSHOTS_PER_DECADE = 3
_WIDTH = {1: 0.5, 2: 0.35, 3: 0.28}  # of a block in peak wavelengths, by the number of long axes
_NARROWEST = 4  # nodes
_FEWEST_BLOCKS = 3  # along the longest axis
_AIM = 0.55  # of the tolerance
# A loss of energy l leaves an error in proportion to √l at a point. It also speeds the wave up,
# which adds one in proportion to w² l for each wavelength travelled, in blocks w wavelengths wide.
_AT_A_POINT = {1: 0.5, 2: 0.16, 3: 0.1}
_DRIFT = {1: 100, 2: 20, 3: 20}
_LEAST_DRIFT = 0.2  # the w below which that falls no further
_CROSSINGS = {True: 0.5, False: 2.0}  # of the domain by a typical wave, if it can leave or not
# A block's functions are about as many as the polynomials of a degree, which rises with each
# decade of the threshold, and with a width beyond the usual one.
_DEGREE = {1: 2.2, 2: 2.1, 3: 2.4}
_DEGREE_PER_DECADE = {1: 0.7, 2: 0.7, 3: 0.6}
_DEGREE_PER_WAVELENGTH = 7.5
_MOST_FILLED = 0.7  # functions per node, in the smallest blocks
_DOUBLE_BELOW = 1e-6  # the threshold, over the contrast, at which single precision is too noisy
_HARMLESS_CONTRAST = 100
_SAMPLED_CELLS = 2**12
# What another medium needs, over what was chosen, for an update to keep the choice.
_SIMILAR_COUNTS = 0.7, 1.25
_SIMILAR_THRESHOLD = 0.5
_BYTES_PER_NODE = 130  # for the medium and for leapfrog
_BYTES_PER_ENTRY = 40  # of the coupling of two blocks, in all its forms


@dataclass(frozen=True)
class Parameters:
    """`threshold` is the energy that a wave may lose in a block, over ω² times its mass.

    `width` is that of a block in peak wavelengths.
    """

    blocks: Blocks
    max_frequency: float
    tolerance: float
    threshold: float
    width: float
    coarse_given: bool = False

    @classmethod
    def checked(cls, medium: Medium, max_frequency: Any, tolerance: Any, coarse: Any) -> Self:
        tolerance = checks.finite("tolerance", tolerance)
        if not TIGHTEST <= tolerance <= LOOSEST:
            raise ValueError(
                f"tolerance is a relative error between {TIGHTEST:g} and {LOOSEST}, such as 1e-2 "
                f"for one percent; got {tolerance:g}. For less, use SkeletonSpace or FineSpace"
            )
        return cls.chosen(
            medium, checks.positive("max_frequency", max_frequency), tolerance, coarse
        )

    @classmethod
    def chosen(cls, medium: Medium, max_frequency: float, tolerance: float, coarse: Any) -> Self:
        grid = medium.grid
        speeds = wave_speed(medium, max_frequency) * axis_ratios(medium)
        across = grid.size / speeds * _PEAK * max_frequency  # in peak wavelengths
        axes = max(1, sum(n >= 2 * _NARROWEST for n in grid.nodes))
        if coarse is None:
            wanted = min(_WIDTH[axes], across.max() / _FEWEST_BLOCKS)
            most = np.array(distinct_nodes(medium)) // _NARROWEST
            counts = np.minimum(np.ceil(across / wanted - 1e-9), most).clip(1).astype(int).tolist()
        else:
            counts = _checked_counts(distinct_nodes(medium), coarse)
        width = float(np.max(across / counts))
        travelled = _CROSSINGS[medium.absorbs] * float(across.max())
        drift = _DRIFT[axes] * max(width, _LEAST_DRIFT) ** 2 * travelled
        aim = _AIM * tolerance
        return cls(
            blocks=Blocks.even(
                medium, tuple(counts_with_layers(medium, counts) if coarse is None else counts)
            ),
            max_frequency=max_frequency,
            tolerance=tolerance,
            threshold=min((aim / _AT_A_POINT[axes]) ** 2, aim / drift),
            width=width,
            coarse_given=coarse is not None,
        )

    @property
    def omega(self) -> float:
        """The angular frequency of the peak."""
        return 2 * math.pi * _PEAK * self.max_frequency

    @property
    def source_margin(self) -> float:
        """The blocks between a rough load and the end of its own functions."""
        return (1 + self._decades) / 2

    @property
    def source_snapshots(self) -> int:
        """The number of a rough load's own functions."""
        further = math.ceil(_SNAPSHOTS_PER_DECADE * self._decades)
        return _SOURCE_SNAPSHOTS[len(self.blocks.counts)] + further

    @property
    def _decades(self) -> float:
        return max(math.log10(_USUAL / self.tolerance), 0)

    def serves_for(self, other: Self) -> bool:
        """Whether its blocks and its threshold are about those that another medium needs."""
        ratios = np.divide(other.blocks.counts, self.blocks.counts)
        low, high = _SIMILAR_COUNTS
        alike = low <= ratios.min() and ratios.max() <= high
        alike &= other.blocks.periodic == self.blocks.periodic
        return bool(alike and other.threshold >= _SIMILAR_THRESHOLD * self.threshold)

    def gain(self, medium: Medium) -> float:
        """The nodal values that are expected for each unknown."""
        values = medium.grid.node_count * medium.physics.components
        return values / (len(self.blocks) * self.expected_functions(medium))

    def check_gain(self, medium: Medium) -> None:
        if (gain := self.gain(medium)) < WORTHWHILE:
            advise(
                f"this snapshot space will be only about {gain:.2g} times smaller than the grid, "
                "which has few cells per wavelength. FineSpace may be as fast, and needs no build"
            )

    def precision(self, medium: Medium) -> Any:
        """That of the snapshots and the functions."""
        moduli = medium.physics.least_modulus(medium.coefficient)
        typical = np.median(moduli.flat[:: 1 + moduli.size // _SAMPLED_CELLS])
        contrast = max(medium.coefficient.max() / typical / _HARMLESS_CONTRAST, 1)
        return np.float64 if self.threshold < _DOUBLE_BELOW * contrast else np.float32

    def expected_functions(self, medium: Medium) -> int:
        """In one block."""
        axes = max(1, sum(count > 1 for count in self.blocks.counts))
        degree = _DEGREE[axes] - _DEGREE_PER_DECADE[axes] * math.log10(self.threshold)
        degree += _DEGREE_PER_WAVELENGTH * min(max(self.width - _WIDTH[axes], 0), 1)
        polynomials = math.prod((degree + k) / k for k in range(1, axes + 1))
        nodes = _MOST_FILLED * medium.grid.node_count / len(self.blocks)
        return math.ceil(medium.physics.components * min(polynomials, nodes))

    def memory(self, medium: Medium) -> int:
        """Roughly the peak bytes of the build."""
        functions = self.expected_functions(medium)
        itemsize = np.dtype(self.precision(medium)).itemsize
        fields = (SNAPSHOTS_PER_FUNCTION + MOST_SPARE) * functions * itemsize
        couplings = len(self.blocks) * 3**medium.grid.ndim * functions**2 / 2
        values = medium.grid.node_count * medium.physics.components
        return int(values * (fields + _BYTES_PER_NODE) + _BYTES_PER_ENTRY * couplings)

    def require_memory(self, medium: Medium) -> None:
        cells = medium.grid.cells
        needed = self.memory(medium)
        stepping = _BYTES_PER_NODE * medium.grid.node_count
        shrinking = (0.9 * machine_memory() / needed) ** (1 / len(cells))
        fitting = tuple(max(1, int(shrinking * n)) for n in cells)
        require_memory(
            needed,
            f"a snapshot space on {cells} cells",
            f"{fitting} cells of the same size would fit. A larger tolerance needs less, and "
            f"FineSpace with method='leapfrog' needs {stepping / GIB:,.1f} GiB",
        )

    def resolution(self, medium: Medium) -> Resolution:
        along = self.expected_functions(medium) ** (1 / medium.grid.ndim)
        return Resolution(
            medium=medium,
            spacing=tuple(np.divide(medium.grid.size, self.blocks.counts) / along),
            remedy="Build the space with a lower tolerance",
            max_frequency=self.max_frequency,
        )


def _checked_counts(nodes: tuple[int, ...], coarse: Any) -> tuple[int, ...]:
    counts = checks.per_axis("coarse", coarse, len(nodes), partial(checks.integer, minimum=1))
    for axis, along, count in zip(AXES, nodes, counts, strict=False):
        if count > max(along // 2, 1):
            raise ValueError(
                f"coarse={count} leaves fewer than 2 of the {along} nodes along {axis} to each "
                f"block; use coarse <= {along // 2} there, or leave it out"
            )
    return counts
