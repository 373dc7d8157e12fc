"""Waves by leapfrog: the step and the precision that a tolerance needs, and the runs."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import chain, count

import numpy as np
from scipy import sparse

from holod_jl.loads.initial import InitialData
from holod_jl.loads.lifting import Lifting
from holod_jl.loads.loading import Drive
from holod_jl.loads.rest import from_rest
from holod_jl.problem.grid import QUADRATURES
from holod_jl.results.recording import Record, Recording
from holod_jl.spaces.base import Space
from holod_jl.support.accuracy import TOLERATED, warn
from holod_jl.support.memory import require_memory
from holod_jl.support.progress import progress_bar
from holod_jl.support.report import Report
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.leapfrog import LeapfrogScheme
from holod_jl.timestepping.methods import Stepping
from holod_jl.timestepping.relaxation import Relaxation
from holod_jl.timestepping.warping import Warping

_SINGLE_PRECISION = 1e-4  # the least rtol that it serves, and that of the warp if none is given
_WARP_SHARE = 0.1  # of rtol
_BANDWIDTH = 1.5  # the angular frequency that stands for the errors, over the signal's rms one
# Of the largest error that 0, 1 and 2 plain relaxations may leave, as measured on rough grains.
_USUAL_SHARES = 1.0, 0.1, 0.04
_MOST_STEPS = 10**7
_NODES_PER_OPERATION = 24  # in single precision, for one neighbour; see `reduction.rule`


class LeapfrogRun:
    """For the signals of a `forcing`, in a space whose unknowns are the free nodes.

    The warp removes the error in time of M and K. Two errors remain, which an `rtol` bounds: that
    of C, by (ω dt)² / 8, and that of the relaxed mass. Given `lumping`, the error that a lumped
    mass would cause, the latter is not bounded but only expected, which saves most relaxations.
    """

    def __init__(
        self, space: Space, forcing: Forcing, stepping: Stepping, lumping: float | None = None
    ) -> None:
        grid = space.medium.grid
        t_end = float(forcing.edges[-1])
        rtol = stepping.rtol
        omega = max(_BANDWIDTH * forcing.frequency, 1 / t_end)
        self._relaxation = _relaxation(space, omega, t_end, rtol, lumping)

        longest = self._relaxation.stable_step(space.fine)
        if stepping.dt is not None and stepping.dt > longest:
            raise ValueError(
                f"dt={stepping.dt:g} may be unstable for leapfrog in this medium; use "
                f"dt={0.99 * longest:.3g} or less, or leave it out"
            )
        longest = stepping.dt or longest
        if space.medium.damped and rtol and not stepping.dt:
            longest = min(longest, 2 * math.sqrt(rtol) / omega)
        self.steps = math.ceil(t_end / longest * (1 - 1e-12))
        self._dt = t_end / self.steps
        self._kind = np.float64 if rtol and rtol < _SINGLE_PRECISION else np.float32
        self._forcing = forcing
        self._rtol = rtol
        self._allowed = (stepping.loosest or rtol) if rtol else TOLERATED
        self._ndim = grid.ndim
        self._nodes = grid.node_count

    @property
    def operations(self) -> float:
        """Of one run."""
        roots = len(self._relaxation.roots)
        neighbours = 2**self._ndim * (2**self._ndim if self._relaxation.radius else self._ndim + 1)
        width = np.dtype(self._kind).itemsize / 4
        return self.steps * self._nodes * neighbours * (roots + 1) * width / _NODES_PER_OPERATION

    @cached_property
    def _warping(self) -> Warping:
        if self.steps > _MOST_STEPS:
            raise ValueError(
                f"leapfrog would need {self.steps:.1e} steps of {self._dt:.2g}; check the units of "
                "t_end, raise rtol, or use method='exponential'"
            )
        tolerance = _WARP_SHARE * self._rtol if self._rtol else _SINGLE_PRECISION
        return Warping(self._forcing, self._dt, tolerance, self._ndim)

    @property
    def accurate(self) -> bool:
        """Whether the steps carry the signal's band."""
        return self._warping.lost <= self._allowed

    def solve(
        self,
        space: Space,
        drives: list[Drive],
        recording: Recording,
        initial: Sequence[InitialData | None],
    ) -> list[Record]:
        if not self.accurate:
            warn(
                f"{self._warping.lost:.1e} of the wave from this signal is too fast for leapfrog's "
                f"steps of {self._dt:.3g}, as happens after a jump. Let the signal rise smoothly "
                "from zero, give a smaller dt, or use method='exponential'"
            )
        scheme = LeapfrogScheme(space.fine, self._dt, self._relaxation, self._kind)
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
        warping = self._warping
        steps = len(warping.signals)
        probes = recording.probes.tocoo()
        read, rows = np.unique(probes.row, return_inverse=True)
        what = f"reading {len(read)} nodes at each of {steps} steps"
        require_memory(32 * steps * len(read), what, "use fewer receivers, or a shorter run")
        kept, repeats = np.unique(recording.kept, return_inverse=True)
        # Per step, u′ has no unit that single precision could not hold.
        units = np.array([1, self._dt])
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


def _relaxation(
    space: Space, omega: float, t_end: float, rtol: float | None, lumping: float | None
) -> Relaxation:
    """The cheapest that leaves less than `rtol` of a wave with this angular frequency."""
    grid = space.medium.grid
    if rtol is None or grid.quadrature == "lumped":
        return Relaxation(grid)
    full = (Relaxation(grid, degree) for degree in count())
    if lumping is not None:
        every = chain([Relaxation(grid, plain=0), Relaxation(grid, plain=1)], full)
        return next(r for r in every if lumping * _USUAL_SHARES[r.plain] * r.error <= rtol)
    crowding = omega * max(grid.spacing) / space.resolution.speed
    change = (1 - QUADRATURES[grid.quadrature]) * crowding**2 / 6  # of a wave's mass
    return next(r for r in full if change * (1 + omega * t_end / 2) * r.error <= rtol)
