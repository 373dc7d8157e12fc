"""Waves by leapfrog on the fine grid."""

from collections.abc import Sequence
from itertools import chain, count

import numpy as np
from scipy import sparse

from holod_jl.fem.fine_operator import FineOperator
from holod_jl.loads.initial import InitialData
from holod_jl.loads.lifting import Lifting
from holod_jl.loads.loading import Drive
from holod_jl.loads.rest import from_rest
from holod_jl.problem.grid import QUADRATURES
from holod_jl.problem.medium import Medium
from holod_jl.results.recording import Record, Recording
from holod_jl.spaces.base import Space
from holod_jl.spaces.outline import Outline
from holod_jl.support.memory import require_memory
from holod_jl.support.progress import progress_bar
from holod_jl.support.report import Report
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.leapfrog import LeapfrogScheme
from holod_jl.timestepping.methods import Stepping
from holod_jl.timestepping.relaxation import Relaxation
from holod_jl.timestepping.schedule import SINGLE_PRECISION, Schedule, typical_omega

# Of the largest error that 0, 1 and 2 plain relaxations may leave, as measured on rough grains.
_USUAL_SHARES = 1.0, 0.1, 0.04
_REFLECTED = 0.5  # of an error in the impedance of a face
_REMEMBERED = 2  # the error of a constant Q, in that of C; measured down to Q = 8
_NODES_PER_OPERATION = 24  # in single precision, for one neighbour; see `reduction.rule`


class LeapfrogRun:
    """For the signals of a `forcing`, in a space whose unknowns are the free nodes.

    An `rtol` bounds the error of the relaxed mass. Given `lumping`, the error that a lumped mass
    would cause, it is not bounded but only expected, which saves most relaxations. For
    `by_axes`, see `LeapfrogScheme`.
    """

    def __init__(
        self,
        space: Outline,
        forcing: Forcing,
        stepping: Stepping,
        lumping: float | None,
        by_axes: bool,
    ) -> None:
        grid = space.medium.grid
        rtol = stepping.rtol
        least = Relaxation.least(space.medium, patched=not by_axes)
        self._relaxation = _relaxation(space, least, forcing, rtol, lumping)
        self._by_axes = by_axes
        stable = self._relaxation.stable_step(space.fine)
        self._schedule = Schedule(forcing, stepping, stable, damped_share(space.fine), grid.ndim)
        self._kind = np.float64 if rtol and rtol < SINGLE_PRECISION else np.float32
        self._step = step_operations(space.medium, self._relaxation)

    @property
    def operations(self) -> float:
        """Of one run."""
        return self._schedule.steps * self._step * np.dtype(self._kind).itemsize / 4

    @property
    def accurate(self) -> bool:
        return self._schedule.accurate

    def solve(
        self,
        space: Space,
        drives: list[Drive],
        recording: Recording,
        initial: Sequence[InitialData | None],
    ) -> list[Record]:
        self._schedule.check()
        dt = self._schedule.dt
        scheme = LeapfrogScheme(space.fine, dt, self._relaxation, self._kind, self._by_axes)
        pairs = (from_rest(space.fine, drive, initial) for drive in drives)
        return [self._record(space, scheme, *own, recording.only(own[0].spread)) for own in pairs]

    def _record(
        self,
        space: Space,
        scheme: LeapfrogScheme,
        drive: Drive,
        lifting: Lifting | None,
        recording: Recording,
    ) -> Record:
        warping = self._schedule.warping
        steps = len(warping.signals)
        probes = recording.probes.tocoo()
        read, rows = np.unique(probes.row, return_inverse=True)
        what = f"reading {len(read)} nodes at each of {steps} steps"
        require_memory(32 * steps * len(read), what, "use fewer receivers, or a shorter run")
        kept, repeats = np.unique(recording.kept, return_inverse=True)
        # Per step, u′ has no unit that single precision could not hold.
        units = np.array([1, self._schedule.dt])
        weights = (warping.weights(kept) * units).reshape(steps, -1)
        with progress_bar("Leapfrog", steps) as bar:
            readings, sums, unit = scheme.run(
                drive.loads, warping.signals, read, weights, bar.update
            )

        sampling = sparse.csr_array((probes.data, (rows, probes.col)), (len(read), probes.shape[1]))
        values, rates = np.moveaxis(warping.at(recording.times, unit * (readings @ sampling)), 1, 0)
        states = np.empty((len(kept), 2, space.dimension))
        for state, nodal in zip(states.reshape(len(sums), -1), sums, strict=True):
            state[:] = space.fine.dofs.values(nodal)
        states *= unit / units[:, None]
        if lifting is not None:
            added = (
                lifting.signals(recording.times) @ (lifting.nodal.T @ recording.probes).toarray()
            )
            values += added[:, 0]
            rates += added[:, 1]
        return Record(
            traces=np.hstack([values, rates[:, : len(recording.receivers) * recording.rates]]),
            lifting=lifting,
            states=[states[i] for i in repeats],
            report=Report(
                method="leapfrog", reduction="none", unknowns=space.dimension, steps=steps, solves=0
            ),
        )


def damped_share(fine: FineOperator) -> float:
    """What a wave feels of the steps' error in C, leaving matched layers aside."""
    in_cells, on_faces = fine.forms[1]
    share = 1 if in_cells else _REFLECTED * (on_faces is not None)
    return share + _REMEMBERED * bool(fine.relaxations)


def step_operations(medium: Medium, relaxation: Relaxation) -> float:
    """In single precision."""
    ndim = medium.grid.ndim
    neighbours = 2**ndim * (2**ndim if relaxation.radius else ndim + 1)
    entries = medium.grid.node_count * medium.physics.components**2 * neighbours
    return float(entries * (len(relaxation.roots) + 1) / _NODES_PER_OPERATION)


def _relaxation(
    space: Outline, least: Relaxation, forcing: Forcing, rtol: float | None, lumping: float | None
) -> Relaxation:
    """The cheapest that leaves less than `rtol` of the wave."""
    grid = space.medium.grid
    if rtol is None or grid.quadrature == "lumped":
        return least.of_degree()
    full = map(least.of_degree, count())
    if lumping is not None:
        every = chain((Relaxation(grid, plain=n) for n in range(least.plain, 2)), full)
        return next(r for r in every if lumping * _USUAL_SHARES[min(r.plain, 2)] * r.error <= rtol)
    bound = lumping_bound(space, forcing)
    return next(r for r in full if bound * r.error <= rtol)


def lumping_bound(space: Outline, forcing: Forcing) -> float:
    """The error that a lumped mass may cause, if the wave stays in the box for the whole run."""
    grid = space.medium.grid
    omega = typical_omega(forcing)
    crowding = omega * max(grid.spacing) / space.resolution.speed
    change = (1 - QUADRATURES[grid.quadrature]) * crowding**2 / 6  # of a wave's mass
    return float(change * (1 + omega * forcing.edges[-1] / 2))
