"""What is kept of a run, in whichever coordinates it is stepped."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from holod_jl.support.types import Array, Indices, Sparse
from holod_jl.timestepping.problem import InitialValueProblem


class Trajectory(NamedTuple):
    """The state at output time i is `states[i] @ basis.T`; no basis means the identity.

    `states` may be computed as they are read. `stepped` is the problem that the stepper was given.
    """

    reduction: str
    stepped: InitialValueProblem
    basis: Array | None
    states: Iterable[Array]


class Observed(NamedTuple):
    """`values` and `rates` have a row per output time. `states` are in `basis`, if there is one."""

    values: Array
    rates: Array
    states: list[Array]
    basis: Array | None
    reduction: str
    unknowns: int
    steps: int | None


class Watch(NamedTuple):
    """The values `probes` · u, the `rates` of so many of those, and the states at times `kept`."""

    probes: Array | Sparse
    rates: int
    kept: Indices

    def follow(self, problem: InitialValueProblem, trajectory: Trajectory) -> Observed:
        basis = trajectory.basis
        stepped = trajectory.stepped
        probes = self.probes if basis is None else self.probes @ basis
        values = np.zeros((len(problem.times), probes.shape[0]))
        rates = np.zeros((len(problem.times), self.rates))
        states = dict.fromkeys(self.kept.tolist(), np.zeros(0))
        with problem.system.vector_threads():  # stepping happens as the states are read
            for i, state in enumerate(trajectory.states):
                values[i] = probes @ state[0]
                if self.rates and len(state) == 2:
                    rates[i] = (probes @ state[1])[: self.rates]
                elif self.rates and state.size:
                    force = stepped.load(problem.times[i]) - stepped.apply(state[0], stiffness=1)
                    rates[i] = (probes @ stepped.solve(force, mass=1))[: self.rates]
                if i in states:
                    states[i] = state
        if basis is not None and 2 * len(states) < basis.shape[1]:  # smaller than the basis
            states = {i: state @ basis.T for i, state in states.items()}
            basis = None
        return Observed(
            values=values,
            rates=rates,
            states=[states[i] for i in self.kept],
            basis=basis,
            reduction=trajectory.reduction,
            unknowns=stepped.system.size,
            steps=stepped.counts.steps,
        )
