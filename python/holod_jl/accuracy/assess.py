"""The one sequence of checks. Each kind of warning is given once, for all runs of a call."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from holod_jl.accuracy.losses import check_loads, warn_of_lost_load
from holod_jl.accuracy.signals import check_diffusion, check_resolution, check_step
from holod_jl.linalg.systems import STIFFNESS
from holod_jl.loads.loading import Loading
from holod_jl.loads.terms import side_by_side
from holod_jl.spaces.base import Space
from holod_jl.spaces.outline import Outline
from holod_jl.support.types import Array, Sparse
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.methods import Stepping

_MEMORY = 1.0  # diffusion times between unknowns, after which heat has forgotten a load's detail


class Demand:
    """What a solve asks of a space."""

    def check_outline(self, space: Outline) -> None:
        """Warn of what is known before the space is built."""

    def check_loads(self, space: Space) -> None:
        """Warn of what a sound space loses of the loads."""


def assess(space: Space, demand: Demand) -> None:
    demand.check_outline(space)
    if space.check_accuracy() and not space.complete:
        demand.check_loads(space)


@dataclass(frozen=True)
class SteadyDemand(Demand):
    """The response to a `load` whose smooth part the space must hold is `solution` + `lifting`."""

    load: Array
    solution: Array
    lifting: Array

    def check_loads(self, space: Space) -> None:
        warn_of_lost_load(space, STIFFNESS, self.load, self.solution, False, self.lifting)


@dataclass(frozen=True)
class TransientDemand(Demand):
    """Waves (`order` 2) or heat, with a loading for each run, and the signals of each one's key."""

    order: int
    loadings: Sequence[Loading]
    forcings: Mapping[Hashable, Forcing]
    stepping: Stepping
    outputs: Array

    def check_outline(self, space: Outline) -> None:
        pointed = {loading.key for loading in self.loadings if loading.pointed}
        fastest_first = sorted(self.forcings.items(), key=lambda item: -item[1].oscillation)
        any(check_step(self.stepping, forcing) for _, forcing in fastest_first)
        if self.order == 2:
            any(check_resolution(space, forcing, key in pointed) for key, forcing in fastest_first)
        elif not space.complete:
            for key in pointed:
                check_diffusion(space, self.forcings[key], self.outputs)

    def check_loads(self, space: Space) -> None:
        if smooth := [loading for loading in self.loadings if loading.smooth.nnz]:
            columns = [self._smooth_loads(space, loading) for loading in smooth]
            slowest = min(self.forcings[loading.key].frequency for loading in smooth)
            rate = (slowest * (self.order - 1) + 1 / self.outputs[-1]) ** self.order
            loads = side_by_side(space.medium.grid.node_count, columns)
            check_loads(space, loads, rate, any(loading.general for loading in smooth))

    def _smooth_loads(self, space: Space, loading: Loading) -> Sparse:
        """Those of heat are from shortly before an output, since it has smoothed out the rest."""
        forcing = self.forcings[loading.key]
        if self.order == 2:
            return loading.smooth_loads(forcing.samples)
        memory = _MEMORY * (max(space.resolution.spacing) / space.resolution.speed) ** 2
        ends = forcing.edges[1:]
        recent = self.outputs[np.searchsorted(self.outputs, ends * (1 - 1e-12))] - ends <= memory
        return loading.smooth_loads(
            forcing.samples[recent.repeat(len(forcing.samples) // len(ends))]
        )
