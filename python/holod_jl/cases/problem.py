"""What a case asks to be solved, as the arguments of one of the solvers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from holod_jl.cases.kinds import TIMED
from holod_jl.fem.aperture import Aperture
from holod_jl.fem.field import Field
from holod_jl.problem.medium import Medium
from holod_jl.problem.sources import PointSource
from holod_jl.problem.transducer import Transducer
from holod_jl.results.solution import Solution
from holod_jl.results.spectra import BandStructure, Eigenmodes, FrequencyResponse
from holod_jl.solvers.bands import Bands
from holod_jl.solvers.choice import Choice
from holod_jl.solvers.elliptic import Steady
from holod_jl.solvers.harmonic import Harmonic
from holod_jl.solvers.modes import Vibration
from holod_jl.solvers.survey import Survey
from holod_jl.solvers.transient import Transient
from holod_jl.spaces.base import Space
from holod_jl.spaces.outline import Outline
from holod_jl.support.types import Array

Result = Field | list[Solution] | list[FrequencyResponse] | Eigenmodes | BandStructure


@dataclass(frozen=True)
class Problem:
    """`runs` holds the source terms of each solve; there are several only if `separate`.

    `receivers` has one more axis if they move with the shots. They are the centres of the
    `transducers`, if those record.
    """

    medium: Medium
    kind: str
    runs: list[list[Any]]
    separate: bool
    receivers: Array | None
    options: dict[str, Any]
    transducers: list[Transducer] | None = None

    def prepare(
        self, space: Outline, executor: Any = None
    ) -> Steady | Survey | Transient | Harmonic | Vibration | Bands:
        if self.kind == "modes":
            return Vibration(space, **self.options)
        if self.kind == "bands":
            return Bands(space, **self.options)
        if self.kind == "elliptic":
            return Steady(space, self.runs[0], **self.options)
        options: dict[str, Any] = self.options | {"receivers": self.transducers or self.receivers}
        if self.kind == "harmonic":
            return Harmonic(space, self.runs, separately=True, **options)
        if self.separate:
            return Survey(space, self.runs, executor=executor, **options)
        names = ("u0", "v0") if self.kind == "wave" else ("u0",)
        initial = {name: options.pop(name, None) for name in names}
        return Transient(space, self.runs[0], initial=initial, **options)

    def solve(self, space: Space, executor: Any = None, choice: Choice | None = None) -> Result:
        prepared = self.prepare(space, executor)
        result = choice.run(space, prepared) if choice else prepared.run(space)
        return [result] if isinstance(result, Solution) else result

    @property
    def timed(self) -> bool:
        return self.kind in TIMED

    @property
    def spread(self) -> Array | None:
        """The receivers of the first run."""
        return None if self.receivers is None else np.array(self.receivers, ndmin=3)[0]

    @property
    def source_positions(self) -> list[Any] | None:
        """One per run, if each is a single point source or transducer."""
        found = [self.positions(terms) for terms in self.runs if len(terms) == 1]
        return [own[0] for own in found] if sum(map(len, found)) == len(self.runs) else None

    def positions(self, terms: list[Any]) -> list[Any]:
        """Those of the point sources and transducers among some terms."""
        points = [own.position for own in terms if isinstance(own, PointSource)]
        patches = (own for own in terms if isinstance(own, Transducer))
        return points + [Aperture.of(self.medium, own).centre for own in patches]
