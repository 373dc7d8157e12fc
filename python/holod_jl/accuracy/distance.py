"""How far a result is from a reference, in what the user asked for."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from holod_jl.fem.field import Field
from holod_jl.results.solution import Solution
from holod_jl.support.parallel import one_blas_thread

_ROUNDING = 1e-8  # of a field's peak, below which its variation counts as none
_FAINT = 1e-3  # of its size earlier in the run, below which a field counts as gone
_COLD = 1e-2  # of heat's root mean square, below which a trace counts as not yet reached


def energy_distance(u: Field, reference: Field) -> float:
    """Relative, in the energy norm."""
    return relative((u - reference).energy_norm(), _energy(reference))


def run_distance(run: Solution, reference: Solution, times: Sequence[float]) -> float:
    """The largest relative error of each kind of trace, in L², and of the fields at some times.

    Those count together: a wave's in L², and heat's in energy. The reference's other snapshots
    show how large the field has been.
    """
    heat = reference.final.v is None
    least = _COLD * math.sqrt(np.mean(reference.u.values**2) * run.traces.size) if heat else 0.0
    errors = [relative(_norm(run.traces - reference.traces), max(_norm(reference.traces), least))]
    for name in "gradient_traces", "rate_traces":
        if (exact := getattr(reference, name)) is not None:
            errors.append(relative(_norm(getattr(run, name) - exact), _norm(exact)))
    if len(times):
        norm: Callable[[Field], float] = Field.energy_norm if heat else _l2_norm
        size: Callable[[Field], float] = _energy if heat else _l2_norm
        sizes = {own.t: size(own.u) for own in (*reference.snapshots, reference.final)}
        whole = max(math.hypot(*(sizes[t] for t in times)), _FAINT * max(sizes.values()))
        errors.append(
            relative(math.hypot(*(norm(run.at(t).u - reference.at(t).u) for t in times)), whole)
        )
    return max(errors)


def _l2_norm(u: Field) -> float:
    """Without the matched layers, whose field means nothing."""
    if stretch := u.medium.stretch:
        u = Field(u.medium, (u.values.T * ~stretch.mask(nodal=True).T).T)
    return u.l2_norm()


def _energy(u: Field) -> float:
    """Its norm, or for a constant, that of rounding."""
    grid = u.grid
    slope = _ROUNDING * abs(u.values).max() / min(grid.size)
    return max(
        u.energy_norm(), slope * math.sqrt(u.medium.coefficient.max() * math.prod(grid.size))
    )


@one_blas_thread()
def _norm(values: np.ndarray) -> float:
    peak = abs(values).max(initial=0) or 1.0
    return float(peak * np.linalg.norm(values / peak))


def relative(error: float, size: float) -> float:
    """An error is all there is where the reference is zero."""
    return float(error / size if size else error > 0)
