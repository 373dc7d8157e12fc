"""The guard against a nearly dependent basis."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from holod_jl.support.accuracy import warn

T = TypeVar("T")

# A ridge δ on the enriched functions changes the solution by at most √δ times their small share.
_RIDGES = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6)
_HARMLESS = 1e-10
# A series of shots sums rounding over its terms; with less, dependent bases lose four digits.
SHOT_RIDGE = _HARMLESS


def with_ridge(work: Callable[[float], T], least: float = 0.0) -> T:
    """`work` with the smallest ridge from `least` on that outweighs the matrices' rounding."""
    for ridge in (ridge for ridge in _RIDGES if ridge >= least):
        try:
            result = work(ridge)
        except np.linalg.LinAlgError:
            continue
        if ridge > _HARMLESS:
            warn(
                f"rounding limits the enriched part of this solution to about {ridge**0.5:.0e} of "
                "its size; lower the enrichment or the medium's contrast"
            )
        return result
    raise ArithmeticError(
        "the Galerkin matrices are not positive definite in double precision; "
        "lower the medium's contrast, the degree or the enrichment"
    )
