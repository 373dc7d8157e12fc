"""The wave and heat equations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from holod_jl.accuracy.assess import Check, assess, checked_check
from holod_jl.fem.field import Field
from holod_jl.loads.boundary_data import face_terms
from holod_jl.loads.initial import initial_data
from holod_jl.loads.loading import Loading
from holod_jl.loads.separation import separated_term
from holod_jl.loads.sources import source_terms
from holod_jl.problem.medium import Medium
from holod_jl.problem.sources import FaceData, Sources
from holod_jl.results.recording import Recording
from holod_jl.results.solution import Solution
from holod_jl.solvers.choice import solved
from holod_jl.solvers.options import checked_stepping
from holod_jl.solvers.runs import Runs
from holod_jl.solvers.timed_task import TimedTask
from holod_jl.spaces.base import Space
from holod_jl.spaces.outline import Outline
from holod_jl.support.types import Spatial
from holod_jl.timestepping.stepper import TimeStepper


def solve_wave(
    space: Space | Medium,
    source: Sources = None,
    t_end: float = 1.0,
    *,
    dt: float | None = None,
    method: str | TimeStepper | None = None,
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
    check: Check = "auto",
    tolerance: float | None = None,
) -> Solution:
    """The Galerkin solution of  m (u_tt + η u_t) − div(A ∇u) = f  from time 0 to `t_end`.

    In an `ElasticMedium` the equation is  ρ (u_tt + η u_t) − div σ = f,  and all data are vectors.

    Args:
        space: where to solve, or a medium, for which the solver chooses a space.
        source: a `Source`, a `PointSource`, a `Transducer`, a function f(x, ..., t), a number,
            None, or a list of these, which are summed.
        t_end: the final time.
        dt: a fixed step. Without it Rodas5P adapts its steps and RKN4 picks a stable one.
        method: "rodas5p", "rkn4", or "exponential", which is exact in time and ignores `dt`;
            "leapfrog", for a wave from rest in a `FineSpace` or a `SnapshotSpace`; or a
            `TimeStepper`. The default is "rodas5p". Without `dt` and `rtol` it is "exponential"
            where steps would be very many. In a `SnapshotSpace`, or given a medium, a wave from
            rest takes "leapfrog" or "exponential", whichever is faster.
        u0, v0: initial value and velocity: a Field, a function, a number, or values per node or
            per cell. They are projected onto the space in the energy product and in L²(m).
        dirichlet: u on the Dirichlet faces: a number, a function g(x, ..., t), or a `Source`; one
            for all, or a mapping such as {"x-": g}. Faces that it leaves out have u = 0, and so
            do those behind a matched layer.
        neumann: likewise the inflow A ∇u · n on the other faces, or the g of a `Robin` face.
        times: the output times. With receivers the default is an even sampling, else `t_end`.
        receivers: positions of shape (n, ndim), at which traces are recorded; or a list of
            transducers and positions.
        record: what they record besides u: "gradient" for ∇u, "rate" for u_t, or both.
        snapshots: when to keep whole fields; by default at `times`, or with receivers at `t_end`.
        rtol: the error allowed per adaptive step (default 1e-8) and the residual allowed in the
            reduction (default rounding, for the other methods), relative to the energy norm.
        reduce: step in modal or Krylov coordinates, which gives the same result sooner.
        check: whether to measure the error against the fine grid, for `report.measured_error`. A
            miss is mended where it can be, and else announced. "auto" measures a reduced space,
            unless it has been measured for like data; True always measures, and False never.
        tolerance: with a medium, the relative error that the solver may add to that of the grid;
            by default 1e-2.

    Returns:
        The traces, the snapshots and the final state.

    >>> string = hl.FineSpace(hl.Medium(hl.Grid(200), 1.0))
    >>> run = hl.solve_wave(string, t_end=1.0, u0=lambda x: np.sin(np.pi * x))
    >>> run.u.sample(0.5).round(4)  # half a period later
    array([-1.])
    """
    prepare = partial(
        Transient,
        source=source,
        t_end=t_end,
        initial={"u0": u0, "v0": v0},
        dirichlet=dirichlet,
        neumann=neumann,
        times=times,
        receivers=receivers,
        record=record,
        snapshots=snapshots,
        method=method,
        dt=dt,
        rtol=rtol,
        reduce=reduce,
        check=check,
    )
    run: Solution = solved(space, tolerance, prepare)
    return run


def solve_heat(
    space: Space | Medium,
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
    check: Check = "auto",
    tolerance: float | None = None,
) -> Solution:
    """The Galerkin solution of  m u_t − div(A ∇u) = f  from time 0 to `t_end`.

    Args:
        space, source, t_end, dt, dirichlet, neumann: as for `solve_wave`.
        method: "rodas5p", "exponential", which is exact in time, or a `TimeStepper`.
        u0: the initial value, in the forms of `solve_wave`. It is projected in L²(m), which keeps
            its heat, and need not agree with the Dirichlet data.
        times, receivers, record, snapshots, rtol, reduce, check, tolerance: as for `solve_wave`.

    Returns:
        The traces, the snapshots and the final state.

    >>> rod = hl.FineSpace(hl.Medium(hl.Grid(50), 1.0))
    >>> hl.solve_heat(rod, t_end=3.0, dirichlet={"x-": 1.0}).u.sample(0.25).round(4)
    array([0.75])
    """
    prepare = partial(
        Transient,
        source=source,
        t_end=t_end,
        initial={"u0": u0},
        dirichlet=dirichlet,
        neumann=neumann,
        times=times,
        receivers=receivers,
        record=record,
        snapshots=snapshots,
        method=method,
        dt=dt,
        rtol=rtol,
        reduce=reduce,
        check=check,
    )
    run: Solution = solved(space, tolerance, prepare)
    return run


class Transient:
    """The checked arguments of `solve_wave`, or if `initial` has no "v0", of `solve_heat`."""

    def __init__(
        self,
        space: Outline,
        source: Any,
        t_end: Any,
        *,
        initial: Mapping[str, Any],
        dirichlet: Any = None,
        neumann: Any = None,
        times: Any = None,
        receivers: Any = None,
        record: Any = (),
        snapshots: Any = None,
        check: Any = "auto",
        **options: Any,
    ) -> None:
        self.check = checked_check(check)
        order = len(initial)
        recording = Recording.checked(space, t_end, receivers, times, snapshots, record)
        t_end = recording.t_end
        stepping = checked_stepping(space, order, t_end, **options)
        recording.require_memory(1, order * space.dimension)
        on_faces = face_terms(space, t_end, stepping, {"dirichlet": dirichlet, "neumann": neumann})
        inside = source_terms(space, source, partial(separated_term, space, t_end, stepping))
        loading = Loading(space.medium, inside + on_faces, t_end, order)
        if recording.automatic:
            recording = recording.sampled_for(loading.forcing().frequency, order)
        forcing = loading.forcing(recording.outputs, dt=stepping.fixed_step)

        given = []
        starts = forcing(np.zeros(1))[0], forcing.rate(np.zeros(1))[0]
        for (name, data), signals in zip(initial.items(), starts, strict=False):
            held = 0.0 if loading.lifts is None else loading.lifts @ signals
            given.append(initial_data(space, name, data, order, held))
        runs = Runs(
            loadings=[loading],
            spreads=[None],
            forcings={loading.key: replace(forcing, error=loading.error)},
            recording=recording,
            stepping=stepping,
            initial=given,
        )
        if stepping.explicit and not runs.from_rest:
            raise ValueError(
                "method='leapfrog' cannot take u0, v0 or dirichlet data; use 'rodas5p' or "
                "'exponential'"
            )
        may_leap = stepping.replaceable and runs.from_rest and not space.complete
        self.task = TimedTask(replace(runs, may_leap=may_leap))

    def run(self, space: Space) -> Solution:
        return assess(space, self.task, self.check)[0]
