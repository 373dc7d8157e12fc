"""The wave and heat equations."""

from dataclasses import replace
from typing import Any

import numpy as np

from holod_jl.linalg.systems import System
from holod_jl.reduction.routes import integrate
from holod_jl.solvers.initial import InitialData, check_projection, initial_data
from holod_jl.solvers.loading import Drive, load_sources
from holod_jl.solvers.losses import check_loads
from holod_jl.solvers.options import checked_stepping
from holod_jl.solvers.recording import Record, Recording
from holod_jl.solvers.signal_checks import check_diffusion, check_resolution, check_step
from holod_jl.solvers.solution import Report, Solution
from holod_jl.spaces.base import Space, checked_space
from holod_jl.spaces.regularisation import regularised
from holod_jl.support.types import Array
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.methods import DEFAULT_RTOL, Stepping
from holod_jl.timestepping.problem import InitialValueProblem, choose_shift
from holod_jl.timestepping.stepper import TimeStepper

_MEMORY = 1.0  # diffusion times between unknowns, after which heat has forgotten a load's detail


def solve_wave(
    space: Space,
    source: Any = None,
    t_end: float = 1.0,
    *,
    dt: float | None = None,
    method: str | TimeStepper = "rodas5p",
    u0: Any = None,
    v0: Any = None,
    times: Any = None,
    receivers: Any = None,
    snapshots: Any = None,
    rtol: float | None = None,
    reduce: bool = True,
) -> Solution:
    """The Galerkin solution of  m u_tt − div(A ∇u) = f  from time 0 to `t_end`.

    Args:
        source: a `Source`, a `PointSource`, a function f(x, ..., t), a number, None, or a list of
            these, which are summed.
        dt: a fixed step. Without it Rodas5P adapts its steps and RKN4 picks a stable one.
        method: "rodas5p", "rkn4" or "exponential", which is exact in time and ignores `dt`; or
            a `TimeStepper`.
        u0, v0: initial value and velocity: a Field, a function, a number, or values per node or
            per cell. They are projected onto the space in the energy product and in L²(m).
        times: the output times. With receivers the default is an even sampling, else `t_end`.
        receivers: positions of shape (n, ndim), at which traces are recorded.
        snapshots: when to keep whole fields; by default at `times`, or with receivers at `t_end`.
        rtol: the error allowed per adaptive step (default 1e-8) and the residual allowed in the
            reduction (default rounding, for the other methods), relative to the energy norm.
        reduce: step in modal or Krylov coordinates, which gives the same result sooner.
    """
    recording = Recording.checked(checked_space(space), t_end, receivers, times, snapshots)
    stepping = checked_stepping(
        space.medium, 2, recording.t_end, method, dt, rtol, reduce, space.engine.steppers
    )
    return _solve(space, source, {"u0": u0, "v0": v0}, recording, stepping)


def solve_heat(
    space: Space,
    source: Any = None,
    t_end: float = 1.0,
    *,
    dt: float | None = None,
    method: str | TimeStepper = "rodas5p",
    u0: Any = None,
    times: Any = None,
    receivers: Any = None,
    snapshots: Any = None,
    rtol: float | None = None,
    reduce: bool = True,
) -> Solution:
    """The Galerkin solution of  m u_t − div(A ∇u) = f,  with the arguments of `solve_wave`.

    `u0` is projected in L²(m), and `method` cannot be "rkn4".
    """
    recording = Recording.checked(checked_space(space), t_end, receivers, times, snapshots)
    stepping = checked_stepping(
        space.medium, 1, recording.t_end, method, dt, rtol, reduce, space.engine.steppers
    )
    return _solve(space, source, {"u0": u0}, recording, stepping)


def _solve(
    space: Space, source: Any, given: dict[str, Any], recording: Recording, stepping: Stepping
) -> Solution:
    order, t_end = len(given), recording.t_end
    recording.require_memory(1, order * space.dimension)
    initial = [initial_data(space, name, data, order) for name, data in given.items()]
    loading = load_sources(space, source, t_end, order, stepping.rtol)
    if recording.automatic:
        recording = recording.sampled_for(loading.forcing(t_end).frequency, order)
    forcing = loading.forcing(t_end, recording.outputs)
    check_step(stepping, forcing)
    if order == 2:
        check_resolution(space, forcing, loading.pointed)
    elif loading.pointed and not space.complete:
        check_diffusion(space, forcing, recording.outputs)
    if space.check_accuracy() and not space.complete:
        samples = forcing.samples if order == 2 else _recent_samples(space, forcing, recording)
        rate = (forcing.frequency * (order - 1) + 1 / t_end) ** order
        check_loads(space, loading.smooth_loads(samples), rate, loading.general)
    drive = Drive(loading.loads, loading.rough, replace(forcing, error=loading.error))
    return recording.solution(space, evolve(space, drive, initial, recording, stepping))


def _recent_samples(space: Space, forcing: Forcing, recording: Recording) -> Array:
    """Samples of the signals from shortly before an output; heat has smoothed out the rest."""
    resolution, outputs = space.resolution, recording.outputs
    memory = _MEMORY * (max(resolution.spacing) / resolution.speed) ** 2
    ends = forcing.edges[1:]
    recent = outputs[np.searchsorted(outputs, ends * (1 - 1e-12))] - ends <= memory
    return forcing.samples[np.repeat(recent, len(forcing.samples) // len(ends))]


def evolve(
    space: Space,
    drive: Drive,
    initial: list[InitialData | None],
    recording: Recording,
    stepping: Stepping,
) -> Record:
    """A wave if `initial` has two entries, and heat if it has one."""
    space, t_end = space.with_sources(drive.rough), recording.t_end
    loads = space.restrict(drive.loads)
    if stepping.rtol is None and drive.forcing.error:  # no use in outdoing the source's own fit
        stepping = replace(stepping, rtol=max(drive.forcing.error / 100, DEFAULT_RTOL))

    def run(system: System) -> Record:
        start = np.zeros((len(initial), system.size))
        for row, data in zip(start, initial, strict=True):
            if data is not None:
                row[:] = data.project(space, system)
        shift = choose_shift(system, drive.forcing, start, t_end)
        problem = InitialValueProblem(system, loads, drive.forcing, start, recording.outputs, shift)
        check_projection(space, problem, initial, recording.first_time)
        trajectory = integrate(problem, stepping)

        def report() -> Report:
            stepped, name = trajectory.stepped, stepping.stepper.name
            work = stepped.counts.steps, problem.counts.solves
            return Report(name, trajectory.reduction, stepped.system.size, *work)

        with system.vector_threads():  # stepping happens as the states are read
            return recording.record(space, trajectory, report)

    return regularised(space, run)
