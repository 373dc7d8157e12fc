"""What a time-dependent solve returns."""

from dataclasses import dataclass

import numpy as np

from holod_jl.fem.field import Field
from holod_jl.support import checks
from holod_jl.support.types import Array

SAME_TIME = 1e-9  # of the run's length


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The solution `u` and, for a wave, its velocity `v` at time `t`."""

    t: float
    u: Field
    v: Field | None

    def energy(self) -> float:
        """½ ∫ A ∇u · ∇u + ½ ∫ m v²."""
        kinetic = 0.0 if self.v is None else self.v.l2_norm(weighted=True) ** 2
        return (self.u.energy_norm() ** 2 + kinetic) / 2


@dataclass(frozen=True, eq=False)
class Solution:
    """`traces[i, k]` is u at `times[i]` and `receivers[k]`. Fields are rebuilt when first used."""

    times: Array
    receivers: Array
    traces: Array
    snapshots: tuple[Snapshot, ...]
    final: Snapshot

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
        """The snapshot that was kept at time `t`."""
        t, kept = checks.finite("t", t), (*self.snapshots, self.final)
        nearest = kept[np.argmin([abs(snapshot.t - t) for snapshot in kept])]
        if abs(nearest.t - t) > SAME_TIME * self.final.t:
            raise ValueError(
                f"no field was kept at t = {t}; the nearest is at {nearest.t:.12g}. "
                "List the time in the solve's snapshots="
            )
        return nearest

    def __repr__(self) -> str:
        return (
            f"Solution(t_end={self.final.t:g}, traces of shape {self.traces.shape}, "
            f"{len(self.snapshots)} snapshots)"
        )
