"""A wave on the fine grid with Dirichlet and initial data, as one that starts from rest.

For columns ℓ with signals s, the rest u − ℓ s has the further loads −K ℓ s − C ℓ s′ − M ℓ s″. The
initial data are two more columns, with the signals 1 and t.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from holod_jl.fem.fine_operator import FineOperator
from holod_jl.linalg.systems import DAMPING, MASS, STIFFNESS
from holod_jl.loads.initial import InitialData
from holod_jl.loads.lifting import Lifting
from holod_jl.loads.loading import Drive
from holod_jl.timestepping.forcing import TERMS, Forcing
from holod_jl.timestepping.memories import with_memories


def from_rest(
    fine: FineOperator, drive: Drive, initial: Sequence[InitialData | None]
) -> tuple[Drive, Lifting | None]:
    """The drive of that rest, and what must be added to it."""
    if drive.lifts is None and not any(initial):
        return drive, None
    nodes, count = drive.loads.shape
    lifts = sparse.csc_array((nodes, count)) if drive.lifts is None else drive.lifts
    starts = np.column_stack([np.zeros(nodes) if own is None else own.nodal for own in initial])
    pushes = -fine.apply(STIFFNESS, starts)
    pushes[:, 0] -= fine.apply(DAMPING, starts[:, 1])
    by_rates = -fine.apply(DAMPING, lifts), -fine.apply(MASS, lifts)
    loads = sparse.hstack([drive.loads, sparse.csc_array(pushes)], format="csc")
    nodal = sparse.hstack([lifts, sparse.csc_array(starts)], format="csc")
    driving = forcing = drive.forcing.with_one_and_time()
    if fine.poles:
        loads, driving = with_memories(fine.poles, loads, forcing, partial(fine.apply, x=nodal))
    loads = sparse.hstack([loads, *by_rates], format="csc")
    rate = Forcing(driving.edges, driving.coefficients[..., :count]).derivative()
    parts = driving.coefficients, rate.coefficients, rate.derivative().coefficients
    signals = np.dstack([np.pad(own, [(0, 0), (0, TERMS - own.shape[1]), (0, 0)]) for own in parts])
    used = np.flatnonzero(abs(loads).sum(axis=0) * signals.any(axis=(0, 1)))
    # Like sizes let each signal count in the band that they need together.
    sizes = abs(signals[..., used]).max(axis=(0, 1))
    at_rest = replace(
        drive,
        loads=sparse.csc_array(loads[:, used] * sizes),
        forcing=Forcing(driving.edges, signals[..., used] / sizes),
        lifts=None,
    )
    lifting = Lifting(
        coefficients=sparse.csr_array((fine.dofs.size, count + 2)),
        nodal=nodal,
        forcing=forcing,
    )
    return at_rest, lifting
