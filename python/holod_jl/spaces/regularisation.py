"""The guard against a nearly dependent basis."""

from collections.abc import Callable
from typing import TypeVar

from holod_jl.linalg.cholesky import IndefiniteError
from holod_jl.linalg.systems import System
from holod_jl.spaces.base import Space
from holod_jl.support.accuracy import warn

T = TypeVar("T")

# Raising diagonal entries by δ changes the solution by at most √δ times those functions' share.
_AMOUNTS = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2)
_HARMLESS = 1e-10
ROUNDING_LIMITS = "rounding limits"  # starts a warning that a measurement makes needless
# A series of shots sums rounding over its terms; with less, dependent bases lose four digits.
SHOT_REGULARISATION = _HARMLESS


def regularised(
    space: Space, work: Callable[[System], T], least: float = 0.0, columns: int = 0
) -> T:
    """`work` on the space's system, regularised by the least amount that outweighs rounding.

    With a number of `columns`, that is its `separate_system`.
    """
    for amount in (amount for amount in _AMOUNTS if amount >= least):
        system = space.separate_system(amount, columns) if columns else space.system(amount)
        try:
            result = work(system)
        except IndefiniteError as error:
            if not space.complete and amount < _AMOUNTS[-1]:
                continue
            others = ", the degree or the enrichment" * system.nearly_dependent
            raise ArithmeticError(
                f"the Galerkin matrices are not positive definite in double precision: {error}. "
                f"Lower the medium's contrast{others}"
            ) from error
        break
    if amount > _HARMLESS:
        warn(
            f"{ROUNDING_LIMITS} the enriched part of this solution to about {amount**0.5:.0e} of "
            "its size; lower the enrichment or the medium's contrast"
        )
    return result
