"""The wave and heat equations."""

from typing import Any

import numpy as np

from holod_jl.fem.field import nodal_values
from holod_jl.solvers.loading import Drive, load_sources
from holod_jl.solvers.options import check_resolution, checked_stepping, with_stable_step
from holod_jl.solvers.projection import floating, restrict, solve_floating
from holod_jl.solvers.recording import Record, Recording
from holod_jl.solvers.solution import Solution
from holod_jl.spaces.base import Space, checked_space
from holod_jl.spaces.fine import FineSpace
from holod_jl.spaces.ridge import with_ridge
from holod_jl.stepping.evolution import Evolution, Stepping, choose_shift
from holod_jl.stepping.reduction import integrate
from holod_jl.stepping.system import MASS, STIFFNESS, System
from holod_jl.support.accuracy import warn
from holod_jl.support.types import Array

_COMPATIBLE = 1e-6  # initial values on a Dirichlet face, relative to their peak


def solve_wave(
    space: Space,
    source: Any = None,
    t_end: float = 1.0,
    *,
    dt: float | None = None,
    method: str = "rodas5p",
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
        method: "rodas5p", "rkn4" or "exponential", which is exact in time and ignores `dt`.
        u0, v0: initial value and velocity: a Field, a function, a number or nodal values. They
            are projected onto the space in the energy product and in L²(m).
        times: the output times. With receivers the default is an even sampling, else `t_end`.
        receivers: positions of shape (n, ndim), at which traces are recorded.
        snapshots: when to keep whole fields; by default at `times`, or with receivers at `t_end`.
        rtol: the error allowed per adaptive step (default 1e-8) and in the reduction (default
            rounding, for the other methods), relative to the solution's energy norm.
        reduce: step in modal or Krylov coordinates, which gives the same result sooner.
    """
    recording = Recording.checked(
        checked_space(space).medium.grid, t_end, receivers, times, snapshots
    )
    stepping = checked_stepping(space.medium, 2, recording.t_end, method, dt, rtol, reduce)
    return _solve(space, source, {"u0": u0, "v0": v0}, recording, stepping)


def solve_heat(
    space: Space,
    source: Any = None,
    t_end: float = 1.0,
    *,
    dt: float | None = None,
    method: str = "rodas5p",
    u0: Any = None,
    times: Any = None,
    receivers: Any = None,
    snapshots: Any = None,
    rtol: float | None = None,
    reduce: bool = True,
) -> Solution:
    """The Galerkin solution of  m u_t − div(A ∇u) = f,  with the arguments of `solve_wave`.

    `u0` is projected in L²(m), and `method` is "rodas5p" or "exponential".
    """
    recording = Recording.checked(
        checked_space(space).medium.grid, t_end, receivers, times, snapshots
    )
    stepping = checked_stepping(space.medium, 1, recording.t_end, method, dt, rtol, reduce)
    return _solve(space, source, {"u0": u0}, recording, stepping)


def _solve(
    space: Space, source: Any, initial: dict[str, Any], recording: Recording, stepping: Stepping
) -> Solution:
    recording.require_memory(1, len(initial) * space.dimension)
    nodal = [_initial_values(space, name, data) for name, data in initial.items()]
    loading = load_sources(space, source, recording.t_end)
    if recording.automatic:
        recording = recording.sampled_for(loading.forcing(recording.t_end).frequency)
    drive = Drive(loading.loads, loading.rough, loading.forcing(recording.t_end, recording.outputs))
    if len(initial) == 2:
        check_resolution(space, drive.forcing)
    return recording.solution(space, evolve(space, drive, nodal, recording, stepping))


def evolve(
    space: Space,
    drive: Drive,
    initial: list[Array | None],
    recording: Recording,
    stepping: Stepping,
) -> Record:
    """A wave if there are two nodal `initial` vectors, and heat if there is one."""
    space = space._corrected(drive.rough)
    loads = space._restrict(drive.loads)

    def run(ridge: float) -> Record:
        system = space._system(ridge)
        in_energy = (len(initial) == 2, False)
        start = np.array(
            [_project(space, system, *pair) for pair in zip(initial, in_energy, strict=False)]
        )
        shift = choose_shift(system, drive.forcing, start, recording.t_end)
        problem = Evolution(system, loads, drive.forcing, start, recording.outputs, shift)
        trajectory = integrate(problem, with_stable_step(stepping, problem), space._backend.step)
        with system.vector_threads():  # plain stepping happens as its states are read
            return recording.record(space, trajectory)

    return with_ridge(run)


def _initial_values(space: Space, name: str, data: Any) -> Array | None:
    if data is None:
        return None
    values = nodal_values(name, data, space.medium.grid).ravel()
    mismatch = abs(np.delete(values, space._fine.free)).max(initial=0)
    if mismatch > _COMPATIBLE * abs(values).max():
        warn(
            f"{name} is up to {mismatch:.3g} on a Dirichlet face, where the solution is zero, so "
            "it was projected onto the functions that vanish there. Make it zero on that face, "
            "or make the face 'neumann'"
        )
    return values


def _project(space: Space, system: System, values: Array | None, in_energy: bool) -> Array:
    if values is None or not values.any():
        return np.zeros(system.size)
    fine = space._fine
    if isinstance(space, FineSpace) and not np.delete(values, fine.free).any():
        return values[fine.free]
    load = restrict(space, (fine.stiffness if in_energy else fine.mass) @ values)
    if in_energy and floating(space):  # the energy does not see the mean, so match it as well
        masses = fine.mass.sum(axis=1)
        return solve_floating(space, system, load, restrict(space, masses), masses @ values)
    return system.factor(STIFFNESS if in_energy else MASS)(load)
