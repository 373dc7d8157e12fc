"""The wave and heat equations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from holod_jl.fem.field import Field
from holod_jl.linalg.systems import System
from holod_jl.problem.sources import FaceData, Sources
from holod_jl.reduction.routes import integrate
from holod_jl.solvers.boundary_data import FaceTerm, face_terms
from holod_jl.solvers.initial import InitialData, check_projection, initial_data
from holod_jl.solvers.lifting import lifted
from holod_jl.solvers.loading import Drive, load_sources
from holod_jl.solvers.losses import check_loads
from holod_jl.solvers.options import checked_stepping
from holod_jl.solvers.recording import Record, Recording
from holod_jl.solvers.signal_checks import check_diffusion, check_resolution, check_step
from holod_jl.solvers.solution import Report, Solution
from holod_jl.spaces.base import Space, checked_space
from holod_jl.spaces.regularisation import regularised
from holod_jl.support.types import Array, Spatial
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.methods import DEFAULT_RTOL, Stepping
from holod_jl.timestepping.problem import InitialValueProblem, choose_shift
from holod_jl.timestepping.stepper import TimeStepper

_MEMORY = 1.0  # diffusion times between unknowns, after which heat has forgotten a load's detail


def solve_wave(
    space: Space,
    source: Sources = None,
    t_end: float = 1.0,
    *,
    dt: float | None = None,
    method: str | TimeStepper = "rodas5p",
    u0: Spatial | Field | None = None,
    v0: Spatial | Field | None = None,
    dirichlet: FaceData = None,
    neumann: FaceData = None,
    times: ArrayLike | None = None,
    receivers: ArrayLike | None = None,
    record: str | Sequence[str] = (),
    snapshots: ArrayLike | None = None,
    rtol: float | None = None,
    reduce: bool = True,
) -> Solution:
    """The Galerkin solution of  m (u_tt + η u_t) − div(A ∇u) = f  from time 0 to `t_end`.

    Args:
        space: where to solve.
        source: a `Source`, a `PointSource`, a function f(x, ..., t), a number, None, or a list of
            these, which are summed.
        t_end: the final time.
        dt: a fixed step. Without it Rodas5P adapts its steps and RKN4 picks a stable one.
        method: "rodas5p", "rkn4" or "exponential", which is exact in time and ignores `dt`; or
            a `TimeStepper`.
        u0, v0: initial value and velocity: a Field, a function, a number, or values per node or
            per cell. They are projected onto the space in the energy product and in L²(m).
        dirichlet: u on the Dirichlet faces: a number, a function g(x, ..., t), or a `Source`; one
            for all, or a mapping such as {"x-": g}. Faces that it leaves out have u = 0.
        neumann: likewise the inflow A ∇u · n on the other faces, or the g of a `Robin` face.
        times: the output times. With receivers the default is an even sampling, else `t_end`.
        receivers: positions of shape (n, ndim), at which traces are recorded.
        record: what they record besides u: "gradient" for ∇u, "rate" for u_t, or both.
        snapshots: when to keep whole fields; by default at `times`, or with receivers at `t_end`.
        rtol: the error allowed per adaptive step (default 1e-8) and the residual allowed in the
            reduction (default rounding, for the other methods), relative to the energy norm.
        reduce: step in modal or Krylov coordinates, which gives the same result sooner.

    Returns:
        The traces, the snapshots and the final state.

    >>> string = hl.FineSpace(hl.Medium(hl.Grid(200), 1.0))
    >>> run = hl.solve_wave(string, t_end=1.0, u0=lambda x: np.sin(np.pi * x))
    >>> run.u.sample(0.5).round(4)  # half a period later
    array([-1.])
    """
    recording = Recording.checked(checked_space(space), t_end, receivers, times, snapshots, record)
    stepping = checked_stepping(
        space.medium, 2, recording.t_end, method, dt, rtol, reduce, space.engine.steppers
    )
    on_faces = face_terms(space, dirichlet, neumann)
    return _solve(space, source, on_faces, {"u0": u0, "v0": v0}, recording, stepping)


def solve_heat(
    space: Space,
    source: Sources = None,
    t_end: float = 1.0,
    *,
    dt: float | None = None,
    method: str | TimeStepper = "rodas5p",
    u0: Spatial | Field | None = None,
    dirichlet: FaceData = None,
    neumann: FaceData = None,
    times: ArrayLike | None = None,
    receivers: ArrayLike | None = None,
    record: str | Sequence[str] = (),
    snapshots: ArrayLike | None = None,
    rtol: float | None = None,
    reduce: bool = True,
) -> Solution:
    """The Galerkin solution of  m u_t − div(A ∇u) = f  from time 0 to `t_end`.

    Args:
        space, source, t_end, dt, dirichlet, neumann: as for `solve_wave`.
        method: "rodas5p", "exponential", which is exact in time, or a `TimeStepper`.
        u0: the initial value, in the forms of `solve_wave`. It is projected in L²(m), which keeps
            its heat, and need not agree with the Dirichlet data.
        times, receivers, record, snapshots, rtol, reduce: as for `solve_wave`.

    Returns:
        The traces, the snapshots and the final state.

    >>> rod = hl.FineSpace(hl.Medium(hl.Grid(50), 1.0))
    >>> hl.solve_heat(rod, t_end=3.0, dirichlet={"x-": 1.0}).u.sample(0.25).round(4)
    array([0.75])
    """
    recording = Recording.checked(checked_space(space), t_end, receivers, times, snapshots, record)
    stepping = checked_stepping(
        space.medium, 1, recording.t_end, method, dt, rtol, reduce, space.engine.steppers
    )
    on_faces = face_terms(space, dirichlet, neumann)
    return _solve(space, source, on_faces, {"u0": u0}, recording, stepping)


def _solve(
    space: Space,
    source: Any,
    on_faces: list[FaceTerm],
    given: dict[str, Any],
    recording: Recording,
    stepping: Stepping,
) -> Solution:
    order, t_end = len(given), recording.t_end
    recording.require_memory(1, order * space.dimension)
    loading = load_sources(space, source, t_end, order, stepping, on_faces)
    if recording.automatic:
        recording = recording.sampled_for(loading.forcing(t_end).frequency, order)
    forcing = loading.forcing(t_end, recording.outputs)
    starts = forcing(np.zeros(1))[0], forcing.rate(np.zeros(1))[0]
    held = (0.0 if loading.lifts is None else loading.lifts @ g for g in starts)
    pairs = zip(given.items(), held, strict=False)
    initial = [initial_data(space, name, data, order, own) for (name, data), own in pairs]
    check_step(stepping, forcing)
    if order == 2:
        check_resolution(space, forcing, loading.pointed)
    elif loading.pointed and not space.complete:
        check_diffusion(space, forcing, recording.outputs)
    if space.check_accuracy() and not space.complete:
        samples = forcing.samples if order == 2 else _recent_samples(space, forcing, recording)
        rate = (forcing.frequency * (order - 1) + 1 / t_end) ** order
        check_loads(space, loading.smooth_loads(samples), rate, loading.general)
    drive = Drive(
        loading.loads, loading.rough, replace(forcing, error=loading.error), loading.lifts
    )
    record = evolve(space, drive, initial, recording, stepping)
    return recording.solution(space, record, loading, forcing)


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
        lifting = None
        if drive.lifts is not None:
            shifted, lifting = lifted(space, system, loads, drive.lifts, drive.forcing)
            # Rest, and a projection in L², are already those of z.
            if problem.order == 2 and any(initial):
                g, count = drive.forcing(np.zeros(1))[0], loads.shape[1]
                start[0] -= lifting.coefficients[:, :count] @ g
                start[1] -= (
                    lifting.coefficients[:, count:] @ lifting.signals(np.zeros(1))[0, 1, count:]
                )
            problem = replace(problem, loads=shifted, forcing=lifting.forcing, initial=start)
        trajectory = integrate(problem, stepping)

        def report() -> Report:
            stepped, name = trajectory.stepped, stepping.stepper.name
            work = stepped.counts.steps, problem.counts.solves
            basis = trajectory.basis if trajectory.reduction == "laguerre" else None
            size = stepped.system.size if basis is None else basis.shape[1]
            return Report(name, trajectory.reduction, size, *work)

        with system.vector_threads():  # stepping happens as the states are read
            return recording.record(space, trajectory, report, lifting)

    return regularised(space, run)
