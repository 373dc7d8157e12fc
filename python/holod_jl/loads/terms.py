"""The one kind of load term, f = loads · g(t), that every source and all boundary data become."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Self

import numpy as np
from scipy import sparse

from holod_jl.problem.boundary import Face, faces
from holod_jl.problem.functions import signal_values
from holod_jl.problem.medium import Medium
from holod_jl.problem.signals import Ricker, Signal
from holod_jl.support.types import Array, Sparse
from holod_jl.timestepping.forcing import Forcing

_MOST_FACES = 6
_MOST_COMPONENTS = 3
_LINEAR = "loads", "lifts", "inflows"


@dataclass(frozen=True)
class LoadTerm:
    """Its matrices have a row per node and, except for `rough`, a column per entry of g.

    Attributes:
        loads: ∫ f φ_i, or −K ℓ for Dirichlet values ℓ.
        rough: loads whose fine-scale responses are to join the space.
        lifts: those ℓ.
        inflows: ∫ g of Neumann data, indexed [face, component, column].
        signal: g over `size`, or None for a constant.
        delay: of the signal, which is zero until then.
        fitted: in its place, the g that was found for a general f(x, t).
        pointed: whether it radiates the far tail of its spectrum, as a point or a face does.
        dipole: whether it is a moment tensor, which radiates the derivative of a force's wave.
        position: that of a point source, or the centre of a transducer.
    """

    loads: Sparse
    rough: Sparse
    lifts: Sparse
    inflows: Array
    signal: Signal | None = None
    delay: float = 0.0
    fitted: Forcing | None = None
    size: float = 1.0
    pointed: bool = False
    dipole: bool = False
    position: Array | None = None

    @classmethod
    def of(cls, loads: Sparse, *, rough: bool = False) -> Self:
        """A constant term, all of which is `rough`, or none."""
        return cls(
            loads=loads,
            rough=loads if rough else sparse.csc_array((loads.shape[0], 0)),
            lifts=sparse.csc_array(loads.shape),
            inflows=np.zeros((_MOST_FACES, _MOST_COMPONENTS, loads.shape[1])),
            pointed=rough,
        )

    @classmethod
    def of_inflow(cls, loads: Sparse, face: Face, components: int) -> Self:
        term = cls.of(loads, rough=True)
        entries = loads.tocoo()
        totals = term.inflows[2 * face.axis + face.side]
        np.add.at(totals, (entries.row % components, entries.col), entries.data)
        return term

    @classmethod
    def together(cls, terms: Sequence[Self]) -> Self:
        """The sum of terms that have one `key`."""
        if len(terms) == 1:
            return terms[0]
        sums = {name: reduce(add, (getattr(term, name) for term in terms)) for name in _LINEAR}
        rough = sparse.hstack([term.rough for term in terms], format="csc")
        return replace(terms[0], **sums, rough=rough, pointed=any(term.pointed for term in terms))

    @property
    def key(self) -> Hashable:
        """Equal for terms with the same g."""
        if self.fitted:
            return id(self.fitted)
        return self.signal if isinstance(self.signal, Ricker) else id(self.signal), self.delay

    def normalised(self) -> Self:
        """With its size in g, so that one tolerance suits it and other terms."""
        size = float(abs(self.loads).sum()) or 1.0
        return replace(self, **{name: getattr(self, name) / size for name in _LINEAR}, size=size)

    def strongest(self) -> Array:
        """Its load as nodal values; if its shape changes, at the time when it is largest."""
        signals = self.fitted.samples if self.fitted else np.ones((1, 1))
        return self.loads @ signals[np.linalg.norm(signals, axis=1).argmax()]

    def values(self, times: Array) -> Array:
        """g, with a row per time."""
        if self.fitted:
            return self.fitted(times)
        since = np.maximum(times - self.delay, 0) if self.delay else times
        g = np.ones(len(times)) if self.signal is None else signal_values(self.signal, since)
        return self.size * (np.where(times < self.delay, 0, g) if self.delay else g)


def column(values: Array) -> Sparse:
    return sparse.csc_array(values.reshape(-1, 1))


def side_by_side(rows: int, columns: Sequence[Sparse]) -> Sparse:
    if len(columns) == 1:
        return columns[0].tocsc()
    return sparse.hstack([sparse.csc_array((rows, 0)), *columns], format="csc")


def inflows_by_face(medium: Medium, terms: Sequence[LoadTerm]) -> dict[str, Array]:
    """Those of some terms side by side, indexed [component, column]. Without terms it is empty."""
    if not terms:
        return {}
    inflows = np.dstack([term.inflows[:, : medium.physics.components] for term in terms])
    return dict(zip(faces(medium.grid.ndim), inflows, strict=False))


def point_positions(terms: Sequence[LoadTerm]) -> Array | None:
    """Those of a sum of point sources, a row each, or None for any other source."""
    known = [term.position for term in terms if term.position is not None]
    return np.array(known) if known and len(known) == len(terms) else None
