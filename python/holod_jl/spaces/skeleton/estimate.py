"""What the space loses of fresh samples, and the error that follows from it.

Traces err by a part that follows the loss in L², and by a drift of phase. A Galerkin method shifts
an eigenvalue by the square of the loss in energy, so that drift is this square times ωt / 2. The
constants are fitted; benchmarks/tolerance.py checks them.
"""

import math
from typing import NamedTuple

import numpy as np

from holod_jl.spaces.condensation.mesh import Element
from holod_jl.spaces.skeleton.compression import Compression
from holod_jl.spaces.skeleton.inner import InnerFunctions
from holod_jl.spaces.skeleton.parameters import Parameters
from holod_jl.support import boxes
from holod_jl.support.types import Array

_PER_VALUE_LOSS = 14.0
_PER_REMAINDER = 0.02
_PER_RADIAN = 0.3


class Losses(NamedTuple):
    """Of one element. All but the last are squares, relative to the fresh samples there."""

    energy: float  # of the waves, on the sides and in the inner functions
    values: float  # of the waves, in L²
    near_energy: float
    remainder: float  # the first term that the series lacks
    growth: float  # see `InnerFunctions`


def element_losses(compression: Compression, element: Element, inner: InnerFunctions) -> Losses:
    parameters = compression.parameters
    series = compression.condensed[element]
    place = boxes.place(element, compression.box)
    fresh = compression.fresh
    lost = (compression.samples.values[place] - compression.kept[place])[:, fresh]
    energy, mass = np.sum(lost * (series[:2] @ lost), axis=1).reshape(2, 2, -1).mean(axis=-1)
    waves, near = energy / compression.energies[place]
    values = mass / compression.masses[place]
    unit = parameters.thresholds[0] ** 2
    return Losses(
        energy=waves + unit * inner.lost,
        values=values[0],
        near_energy=near,
        remainder=unit * inner.remainder,
        growth=inner.growth,
    )


def estimated_error(parameters: Parameters, losses: Array) -> float:
    """That of traces, or without a `max_frequency`, in energy; from all elements' `Losses`."""
    mean = Losses(*np.maximum(losses.mean(axis=0), 0))
    if parameters.max_frequency is None:
        return math.sqrt(max(mean.energy, mean.near_energy))
    local = _PER_VALUE_LOSS * math.sqrt(mean.values), _PER_REMAINDER * math.sqrt(mean.remainder)
    radians = 2 * math.pi * parameters.frequency * parameters.duration
    return math.hypot(*local) + _PER_RADIAN * radians * float(mean.energy)
