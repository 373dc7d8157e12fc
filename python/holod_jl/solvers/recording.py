"""What to keep of a run: traces at some times, and whole fields at others."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from holod_jl.fem.field import Field
from holod_jl.fem.loads import point_loads
from holod_jl.reduction.modal import Modes
from holod_jl.reduction.routes import Trajectory
from holod_jl.solvers.loading import check_off_dirichlet_faces
from holod_jl.solvers.solution import SAME_TIME, Report, Snapshot, Solution
from holod_jl.spaces.base import Space
from holod_jl.support import checks
from holod_jl.support.memory import require_memory
from holod_jl.support.types import Array, Sparse

_FEWEST_SAMPLES, _SAMPLES_PER_RADIAN = 200, 3
_MOST_HEAT_SAMPLES = 10_000


@dataclass(frozen=True)
class Record:
    """A run's result as plain data: `states` at the kept times, in `basis` if there is one.

    `source_functions` are those that the solve added to the space.
    """

    traces: Array
    states: list[Array]
    basis: Array | None
    source_functions: Any
    report: Report


@dataclass(frozen=True)
class Recording:
    t_end: float
    receivers: Array
    probes: Sparse  # a column per receiver
    times: Array
    snapshots: Array
    automatic: bool  # whether `times` still have to be chosen to suit the signal

    @classmethod
    def checked(cls, space: Space, t_end: Any, receivers: Any, times: Any, snapshots: Any) -> Self:
        grid, t_end = space.medium.grid, checks.positive("t_end", t_end)
        given = np.zeros((0, grid.ndim)) if receivers is None else receivers
        probes = point_loads(grid, "receivers", given)
        positions = np.array(given, float).reshape(-1, grid.ndim)
        check_off_dirichlet_faces(space, "receiver", probes, positions)
        sampled = _checked_times("times", t_end if times is None else times, t_end)
        if snapshots is None:
            snapshots = sampled if receivers is None else t_end
        kept = _checked_times("snapshots", snapshots, t_end)
        return cls(t_end, positions, probes, sampled, kept, times is None and bool(len(positions)))

    def sampled_for(self, frequency: float, order: int) -> Self:
        """With even times that resolve this angular frequency; for heat, within reason."""
        hundreds = math.ceil(_SAMPLES_PER_RADIAN * frequency * self.t_end / 100)
        count = max(_FEWEST_SAMPLES, 100 * hundreds)
        count = min(count, _MOST_HEAT_SAMPLES) if order == 1 else count
        return replace(self, times=np.linspace(0, self.t_end, count + 1), automatic=False)

    @property
    def outputs(self) -> Array:
        """All times at which the state is needed."""
        return np.unique(np.concatenate([self.times, self.snapshots, [self.t_end]]))

    @property
    def first_time(self) -> float:
        """The earliest time that matters: that of a kept field, or of a fiftieth of the traces."""
        traces = np.sort(self.times)[len(self.times) // 50 :][: len(self.receivers)]
        return float(np.min([*self.kept, *traces]))

    @property
    def kept(self) -> Array:
        """The times of the snapshots, then the final time."""
        return np.append(self.snapshots, self.t_end)

    def record(self, space: Space, trajectory: Trajectory, report: Callable[[], Report]) -> Record:
        """`report` is called once the states have been computed."""
        outputs, basis = self.outputs, trajectory.basis
        probes = space.probes(self.probes)
        probes = probes if basis is None else probes @ basis
        wanted = np.isin(outputs, self.kept)
        traces, states = np.empty((len(outputs), len(self.receivers))), {}
        for i, state in enumerate(trajectory.states):
            traces[i] = probes @ state[0]
            if wanted[i]:
                states[outputs[i]] = state
        if basis is not None and 2 * len(states) < basis.shape[1]:  # smaller than the basis
            states, basis = {t: state @ basis.T for t, state in states.items()}, None
        traces = traces[np.searchsorted(outputs, self.times)]
        return Record(
            traces, [states[t] for t in self.kept], basis, space.source_functions, report()
        )

    def require_memory(self, shots: int, state_size: int) -> None:
        values = len(self.kept) * state_size + len(self.times) * len(self.receivers)
        require_memory(
            16 * shots * values,
            f"keeping {len(self.kept)} fields and {len(self.receivers)} traces of {shots} shot(s)",
            "list fewer snapshots= or times=, or solve fewer shots at once",
        )

    def solution(self, space: Space, record: Record, modes: Modes | None = None) -> Solution:
        """`modes` are those of a record whose reduction is "modal laguerre"."""
        traces, states, basis = record.traces, record.states, record.basis
        if not (np.isfinite(traces).all() and all(np.isfinite(state).all() for state in states)):
            raise ArithmeticError("the solution overflowed; rescale the source or the medium")

        def deferred(row: Array) -> Field:
            def expand() -> Array:
                coefficients = row if basis is None else basis @ row
                if modes is not None and record.report.reduction == "modal laguerre":
                    own, rest = np.split(coefficients, [space.dimension])
                    coefficients = np.concatenate([modes.vectors @ own, rest])
                return space.expand(coefficients[:, None], record.source_functions)

            return Field._deferred(space.medium, expand)

        *snapshots, final = (
            Snapshot(t, deferred(state[0]), deferred(state[1]) if len(state) == 2 else None)
            for t, state in zip(self.kept.tolist(), states, strict=True)
        )
        shared = tuple(final if snapshot.t == final.t else snapshot for snapshot in snapshots)
        return Solution(
            self.times.copy(), self.receivers.copy(), traces, shared, final, record.report
        )


def _checked_times(name: str, given: Any, t_end: float) -> Array:
    times = np.atleast_1d(checks.real_array(name, given))
    if times.ndim != 1:
        raise ValueError(f"{name} must be a flat list of times, got shape {times.shape}")
    single = getattr(given, "dtype", None) == np.float32
    slack = t_end * (float(np.finfo(np.float32).eps) if single else SAME_TIME)
    inside = (times >= -slack) & (times <= t_end + slack)
    if isinstance(given, int) and given > 1 and not inside.all():
        raise ValueError(
            f"{name} takes times between 0 and t_end = {t_end:g}, not a count; "
            f"for {given} of them, give np.linspace(0, {t_end:g}, {given})"
        )
    checks.require_all(name, times, inside, f"between 0 and t_end = {t_end:g}")
    return np.clip(times, 0, t_end)
