"""The numbers behind each of the paper's figures."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from holod_jl import reference
from holod_jl.paper.experiment import Experiment
from holod_jl.paper.problems import example_1d, example_2d
from holod_jl.paper.study import Study, sweep
from holod_jl.problem.medium import Medium
from holod_jl.problem.sources import Source
from holod_jl.spaces.lod.parameters import LOCALIZATIONS
from holod_jl.support.types import Array

STEP = 2.0**-9
SUFFICIENT = 1.5  # layers suffice once the error is within this factor of the ideal method's
LAYERS_1D = {1: (1, 2, 4, 8), 3: (2, 4, 6, 10)}
LAYERS_2D = {1: (1, 2, 3), 3: (1, 2, 3, 5)}
_RTOL_2D = 1e-10  # below a tenth of the smallest relative error there


def _join(*studies: Study) -> Study:
    return Study(tuple(point for study in studies for point in study.points))


def _halvings(finest: int) -> list[int]:
    return [2**k for k in range(1, finest + 1)]


@dataclass
class Series:
    """At the paper's resolutions, or if `quick`, on fewer elements."""

    quick: bool
    backend: str
    checkpoint: Path

    @cached_property
    def _line(self) -> Experiment:
        return self._experiment(*example_1d(), stepping={})

    @cached_property
    def _square(self) -> Experiment:
        return self._experiment(*example_2d(), stepping={"rtol": _RTOL_2D})

    def _experiment(self, medium: Medium, source: Source, stepping: dict[str, float]) -> Experiment:
        return Experiment(
            medium=medium,
            source=source,
            equation="wave",
            options={},
            stepping=stepping,
            backend=self.backend,
            checkpoint=self.checkpoint,
        )

    def bubbles(self) -> tuple[Array, Array, Array]:
        """x, the bubble of the middle element for p = 0 and H = 1/5, and its extension."""
        problem = reference.Problem((1.0,), np.ones(500))
        plain, extended = (
            reference.bubbles(problem, 5, 0, flag)[:, 2, 0] for flag in (False, True)
        )
        return np.linspace(0, 1, len(plain)), plain, extended

    def example_1(self, degree: int) -> Study:
        counts = _halvings(4 if not self.quick else 3 if degree == 1 else 2)
        layers = LAYERS_2D[degree][: 2 if self.quick else None]
        optimal = math.ceil(degree / 2)
        return _join(
            sweep(self._square, counts, degree, [*layers, math.inf], optimal, dt=STEP),
            sweep(self._square, counts, degree, math.inf, range(optimal), dt=STEP),
        )

    def example_2(self, degree: int) -> Study:
        counts = _halvings(4 if self.quick else 7 if degree == 1 else 6)
        layers = LAYERS_1D[degree][: 2 if self.quick else None]
        return _join(
            sweep(self._line, counts, degree, layers, None, LOCALIZATIONS, STEP),
            sweep(self._line, counts, degree, math.inf, dt=STEP),
        )

    def sufficient_layers(self) -> Study:
        """For each p and H: the ideal method, and the fewest layers that come close to it."""
        studies = []
        for degree in (2, 3, 4):
            for count in _halvings(3 if self.quick else 5):
                ideal = sweep(self._line, count, degree, math.inf, dt=STEP)
                for layers in range(1, count):  # the last is the ideal method itself
                    local = sweep(self._line, count, degree, layers, dt=STEP)
                    if local.points[0].energy_error <= SUFFICIENT * ideal.points[0].energy_error:
                        break
                studies += [ideal, local]
        return _join(*studies)

    def example_3(self) -> Study:
        steps = [2.0**-k for k in range(1, 7)]
        return _join(
            sweep(self._line, 16, 3, math.inf, 2, dt=steps),
            sweep(self._square, 4 if self.quick else 8, 4, math.inf, 2, dt=steps),
        )
