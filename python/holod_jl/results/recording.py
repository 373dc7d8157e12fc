"""What to keep of a run: traces at some times, and whole fields at others."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from holod_jl.fem.field import Field
from holod_jl.linalg.systems import STIFFNESS
from holod_jl.loads.lifting import Lifting
from holod_jl.loads.loading import Loading
from holod_jl.reduction.modal import Modes
from holod_jl.reduction.watch import Observed, Watch
from holod_jl.results.fluxes import face_fluxes
from holod_jl.results.receivers import probes_of
from holod_jl.results.solution import SAME_TIME, Snapshot, Solution
from holod_jl.spaces.base import Space
from holod_jl.spaces.outline import Outline
from holod_jl.support import checks
from holod_jl.support.memory import require_memory
from holod_jl.support.report import Report
from holod_jl.support.types import Array, Indices, Sparse
from holod_jl.timestepping.forcing import Forcing

_FEWEST_SAMPLES = 200
_SAMPLES_PER_RADIAN = 3
_MOST_HEAT_SAMPLES = 10_000
RECORDED = ("gradient", "rate")


@dataclass(frozen=True)
class Record:
    """A run's result as plain data: `states` at the kept times, in `basis` if there is one.

    `source_functions` are those that the solve added to the space. `traces` have the columns of
    `Recording.columns`. With Dirichlet data, the states are those of `Lifting`'s z.
    """

    traces: Array
    states: list[Array]
    report: Report
    basis: Array | None = None
    source_functions: Any = None
    lifting: Lifting | None = None


@dataclass(frozen=True)
class Recording:
    t_end: float
    receivers: Array
    probes: Sparse  # a column per (quantity, receiver): u's components, and then its gradient's
    shape: tuple[int, ...]  # of u at one receiver
    times: Array
    snapshots: Array
    automatic: bool  # whether `times` still have to be chosen to suit the signal
    rates: int  # how many of the quantities they also record the rate of
    fields: bool  # whether whole fields were asked for

    @classmethod
    def checked(
        cls,
        space: Outline,
        t_end: Any,
        receivers: Any,
        times: Any,
        snapshots: Any,
        record: Any = (),
    ) -> Self:
        t_end = checks.positive("t_end", t_end)
        record = [record] if isinstance(record, str) or not np.iterable(record) else list(record)
        record = [checks.choice("each entry of record", own, RECORDED) for own in record]
        if record and receivers is None:
            raise ValueError("record= says what the receivers record; give receivers= too")
        positions, probes, shape = probes_of(space, receivers, "gradient" in record)
        sampled = _checked_times("times", t_end if times is None else times, t_end)
        listed = snapshots is not None
        if snapshots is None:
            snapshots = sampled if receivers is None else t_end
        kept = _checked_times("snapshots", snapshots, t_end)
        automatic = times is None and bool(len(positions))
        return cls(
            t_end=t_end,
            receivers=positions,
            probes=probes,
            shape=shape,
            times=sampled,
            snapshots=kept,
            automatic=automatic,
            rates=math.prod(shape) * ("rate" in record),
            fields=not len(positions) or (listed and len(kept) > 0),
        )

    def columns(self, receivers: Indices) -> Indices:
        """Those of `probes` for some receivers. In traces, the rates of u follow them."""
        return np.add.outer(len(self.receivers) * np.arange(self.quantities), receivers).ravel()

    @property
    def quantities(self) -> int:
        """The columns of `probes` per receiver."""
        count = len(self.receivers)
        return self.probes.shape[1] // count if count else math.prod(self.shape)

    def by_receiver(self, traces: Array, count: int) -> Array:
        """A `Record`'s traces for so many receivers, indexed [time, receiver, quantity]."""
        return traces.reshape(len(traces), self.quantities + self.rates, count).mT

    def only(self, receivers: Indices | None) -> Self:
        """With some of the receivers, or with all."""
        if receivers is None:
            return self
        probes = self.probes[:, self.columns(receivers)]
        return replace(self, receivers=self.receivers[receivers], probes=probes)

    def sampled_for(self, frequency: float, order: int) -> Self:
        """With even times that resolve this angular frequency; for heat, within reason."""
        hundreds = math.ceil(_SAMPLES_PER_RADIAN * frequency * self.t_end / 100)
        count = max(_FEWEST_SAMPLES, 100 * hundreds)
        count = min(count, _MOST_HEAT_SAMPLES) if order == 1 else count
        sampled = replace(self, times=np.linspace(0, self.t_end, count + 1), automatic=False)
        sampled.require_memory(shots=1, state_size=0)
        return sampled

    @property
    def outputs(self) -> Array:
        """All times at which the state is needed."""
        return np.unique(np.concatenate([self.times, self.snapshots, [self.t_end]]))

    @property
    def kept(self) -> Array:
        """The times of the snapshots, then the final time."""
        return np.append(self.snapshots, self.t_end)

    def watch(self, space: Space) -> Watch:
        return Watch(
            probes=space.probes(self.probes),
            rates=len(self.receivers) * self.rates,
            kept=np.searchsorted(self.outputs, self.kept),
        )

    def traces(self, watch: Watch, observed: Observed, lifting: Lifting | None) -> Array:
        """Those of a `Record`."""
        traces = np.hstack([observed.values, observed.rates])
        if lifting is not None:
            seen = watch.probes @ lifting.coefficients + self.probes.T @ lifting.nodal
            added = lifting.signals(self.outputs) @ seen.T
            traces += np.hstack([added[:, 0], added[:, 1, : watch.rates]])
        return traces[np.searchsorted(self.outputs, self.times)]

    def require_memory(self, shots: int, state_size: int, receivers: int = 0) -> None:
        """For so many `receivers` in each shot, by default all."""
        traces = (receivers or len(self.receivers)) * (self.quantities + self.rates)
        values = len(self.kept) * state_size + len(self.times) * traces
        require_memory(
            16 * shots * values,
            f"keeping {len(self.kept)} fields and {traces} traces of {shots} shot(s) at "
            f"{len(self.times):,} times up to t_end={self.t_end:g}",
            "list fewer snapshots= or times=, or solve fewer shots at once",
        )

    def solution(
        self,
        space: Space,
        record: Record,
        loading: Loading,
        forcing: Forcing,
        modes: Modes | None = None,
    ) -> Solution:
        """`modes` are those of a record whose reduction is "modal laguerre"."""
        traces = record.traces
        states = record.states
        basis = record.basis
        lifting = record.lifting
        if not (np.isfinite(traces).all() and all(np.isfinite(state).all() for state in states)):
            raise ArithmeticError("the solution overflowed; rescale the source or the medium")

        def expand(t: float, state: Array, derivative: int) -> Array:
            coefficients = state[derivative] if basis is None else basis @ state[derivative]
            if modes is not None and record.report.reduction == "modal laguerre":
                own, rest = np.split(coefficients, [space.dimension])
                coefficients = np.concatenate([modes.vectors @ own, rest])
            on_faces = 0.0
            if lifting is not None:
                g = lifting.signals(np.array([t]))[0, derivative]
                coefficients = coefficients + lifting.coefficients @ g
                on_faces = lifting.nodal @ g
            return space.expand(coefficients[:, None], record.source_functions)[:, 0] + on_faces

        def fluxes(t: float, state: Array) -> dict[str, Any]:
            g = forcing(np.array([t]))[0]
            driven = np.zeros(space.fine.size)
            load = loading.loads @ g
            highest = forcing if len(state) == 1 else forcing.derivative()
            if loading.lifts is not None:
                load += space.fine.apply(STIFFNESS, loading.lifts @ g)
                driven = loading.lifts @ highest.rate(np.array([t]))[0]
            inflows = {name: own @ g for name, own in loading.inflows.items()}
            fields = [expand(t, state, derivative) for derivative in range(len(state))]
            return face_fluxes(space, fields, load, inflows, driven)

        def snapshot(t: float, state: Array) -> Snapshot:
            u = Field._deferred(
                space.medium, partial(expand, t, state, 0), partial(fluxes, t, state)
            )
            v = Field._deferred(space.medium, partial(expand, t, state, 1))
            return Snapshot(t, u, v if len(state) == 2 else None)

        *snapshots, final = map(snapshot, self.kept.tolist(), states)
        shared = tuple(final if own.t == final.t else own for own in snapshots)
        count, ndim = self.receivers.shape
        quantities = self.by_receiver(traces, count)
        values, gradients, rates = np.split(quantities, [math.prod(self.shape), self.quantities], 2)
        shape = len(traces), count, *self.shape
        if gradients.size:
            gradients = gradients.reshape(len(traces), count, ndim, -1).mT.reshape(*shape, ndim)
        return Solution(
            times=self.times.copy(),
            receivers=self.receivers.copy(),
            traces=values.reshape(shape),
            snapshots=shared,
            final=final,
            report=record.report,
            gradient_traces=gradients if gradients.size else None,
            rate_traces=rates.reshape(shape) if self.rates else None,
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
