"""What a time-dependent solve returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from holod_jl.fem.field import Field
from holod_jl.plots.quantities import nodal_quantity
from holod_jl.plots.waves import animate_over_medium, draw_gather, draw_over_medium
from holod_jl.problem.grid import AXES
from holod_jl.problem.medium import marks
from holod_jl.support import checks
from holod_jl.support.atomic import PathLike, replacing
from holod_jl.support.report import Report
from holod_jl.support.types import Array

if TYPE_CHECKING:
    from matplotlib.animation import Animation
    from matplotlib.axes import Axes

SAME_TIME = 1e-9  # of the run's length


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The state of a run at one time.

    Attributes:
        t: the time.
        u: the solution.
        v: its velocity u_t for a wave, and None for heat.

    >>> string = hl.FineSpace(hl.Medium(hl.Grid(8), 1.0, boundary="neumann"))
    >>> round(hl.solve_wave(string, t_end=1.0, v0=2.0).final.energy(), 6)
    2.0
    """

    t: float
    u: Field
    v: Field | None

    def energy(self) -> float:
        """½ ∫ A ∇u · ∇u + ½ ∫ m v², without what Robin faces store."""
        kinetic = 0.0 if self.v is None else self.v.l2_norm(weighted=True) ** 2
        return (self.u.energy_norm() ** 2 + kinetic) / 2

    def plot(
        self, quantity: str | None = None, *, ax: "Axes | None" = None, **options: Any
    ) -> "Axes":
        """Draw u over the medium's velocity, and return the Matplotlib axes.

        Args:
            quantity, ax, **options: as for `Field.plot`.
        """
        medium = self.u.medium
        values, label = nodal_quantity(self.u, quantity, options.get("plane"))
        options = {"label": label} | marks(medium) | options
        ax = draw_over_medium(values, medium.velocity, medium.grid.bounds, ax=ax, **options)
        ax.set_title(f"t = {self.t:.4g}  {ax.get_title()}".strip())
        return ax


@dataclass(frozen=True, eq=False)
class Solution:
    """What a solve in time gives. Its fields are rebuilt on the fine grid when they are first used.

    Attributes:
        times: those of the traces, with the shape (times,).
        receivers: their positions, with the shape (receivers, ndim).
        traces: u, indexed [time, receiver]. In a solid, the component follows, unless every
            receiver is a `Transducer`.
        snapshots: the states that were kept.
        final: the state at `t_end`.
        report: the `method`, `reduction`, `unknowns`, `steps` and `solves` that it took, its
            `measured_error`, how it was `mended`, and for a medium, the `choice` of a space.
        gradient_traces: ∇u, indexed like those and then by the axis, if `record` asked for it.
        rate_traces: u_t, likewise.

    >>> rod = hl.FineSpace(hl.Medium(hl.Grid(8), 1.0, boundary="neumann"))
    >>> run = hl.solve_heat(rod, 1.0, t_end=2.0, receivers=[0.2, 0.7], times=[0.5, 2.0])
    >>> run.traces.round(6).tolist(), run.report.method
    ([[0.5, 0.5], [2.0, 2.0]], 'rodas5p')
    """

    times: Array
    receivers: Array
    traces: Array
    snapshots: tuple[Snapshot, ...]
    final: Snapshot
    report: Report | None = None
    gradient_traces: Array | None = None
    rate_traces: Array | None = None

    @property
    def u(self) -> Field:
        """The solution at the final time."""
        return self.final.u

    @property
    def v(self) -> Field:
        """The velocity of a wave at the final time."""
        if self.final.v is None:
            raise AttributeError("a heat solution has no velocity")
        return self.final.v

    def at(self, t: float) -> Snapshot:
        """The snapshot that was kept at a time.

        Args:
            t: one of the solve's `snapshots`, or its `t_end`.
        """
        t = checks.finite("t", t)
        kept = *self.snapshots, self.final
        nearest = kept[np.argmin([abs(snapshot.t - t) for snapshot in kept])]
        if abs(nearest.t - t) > SAME_TIME * self.final.t:
            raise ValueError(
                f"no field was kept at t = {t}; the nearest is at {nearest.t:.12g}. "
                "List the time in the solve's snapshots="
            )
        return nearest

    def plot_traces(
        self, component: str | None = None, *, ax: "Axes | None" = None, **style: Any
    ) -> "Axes":
        """Draw the shot gather, or up to six traces as curves, and return the Matplotlib axes.

        Args:
            component: of a solid's u: "x", "y" or "z". The default is the last axis.
            ax: the axes to draw into; by default those of a new figure.
            **style: options for Matplotlib.
        """
        if not self.traces.size:
            raise ValueError("there are no traces to draw; give the solve receivers=")
        if self.traces.ndim == 2:
            if component is not None:
                raise ValueError("these traces have no components; leave the component out")
            return draw_gather(self.times, self.receivers, self.traces, "u", ax=ax, **style)
        axes = tuple(AXES[: self.traces.shape[2]])
        axis = checks.choice("component", component or axes[-1], axes)
        traces = self.traces[..., axes.index(axis)]
        return draw_gather(self.times, self.receivers, traces, f"$u_{axis}$", ax=ax, **style)

    def animate(
        self,
        path: PathLike | None = None,
        *,
        fps: float = 15,
        quantity: str | None = None,
        **options: Any,
    ) -> "Animation":
        """A Matplotlib animation of the snapshots.

        Args:
            path: a .gif file to save it to, or with FFmpeg, an .mp4 file.
            fps: the frames per second.
            quantity, **options: as for `Field.plot`.
        """
        if len(self.snapshots) < 2:
            raise ValueError(
                "an animation needs several snapshots; give the solve "
                "snapshots=np.linspace(0, t_end, 60)"
            )
        if path is not None and Path(path).suffix.lower() == ".mp4":
            from matplotlib.animation import writers

            if not writers.is_available("ffmpeg"):
                raise OSError(f"writing {path} needs FFmpeg; install it, or save a .gif")
        medium = self.u.medium
        fps = checks.positive("fps", fps)
        times = [snapshot.t for snapshot in self.snapshots]
        shown = [nodal_quantity(own.u, quantity, options.get("plane")) for own in self.snapshots]
        frames = np.array([values for values, _ in shown])
        options = {"label": shown[0][1]} | marks(medium) | options
        movie = animate_over_medium(
            times, frames, medium.velocity, medium.grid.bounds, fps, **options
        )
        if path is not None:
            with replacing(path) as temporary:
                movie.save(temporary, writer="pillow" if temporary.suffix == ".gif" else None)
        return movie

    def __repr__(self) -> str:
        return (
            f"Solution(t_end={self.final.t:g}, traces of shape {self.traces.shape}, "
            f"{len(self.snapshots)} snapshots)"
        )
