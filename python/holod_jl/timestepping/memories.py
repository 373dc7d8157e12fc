"""The loads that memory terms make of given data, such as those on a Dirichlet face.

For a column ℓ with the signal g, the term G / (s + rate)^power gives the load −G ℓ, whose signal is
g filtered by that pole.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from holod_jl.linalg.systems import FIRST_MEMORY, Weights, only
from holod_jl.support.poles import Pole
from holod_jl.support.types import ROUNDING, Array, Sparse
from holod_jl.timestepping.forcing import TERMS, Forcing

_WIDEST = 3  # a panel times the rate, for the terms to hold exp(−rate t) to rounding
_INTEGRATION = legendre.legint(np.eye(TERMS), lbnd=-1)[:-1]


def with_memories(
    poles: Sequence[Pole], loads: Any, forcing: Forcing, images: Callable[[Weights], Any]
) -> tuple[Sparse, Forcing]:
    """With those further loads and signals. `images` gives a G ℓ for each signal so far."""
    forcing = forcing.refined(_WIDEST / max(pole.rate for pole in poles))
    plain = forcing.coefficients
    signals = [plain]
    columns = [sparse.csc_array(loads)]
    for k, pole in enumerate(poles):
        image = sparse.csc_array(images(only(FIRST_MEMORY + k, -1.0)))
        if pole.power:
            source = signals[-1] if pole.power > 1 else plain
            signals.append(_filtered(forcing.edges, source, pole.rate))
            columns.append(image)
        else:
            columns[0] += image
    joined = sparse.hstack(columns, format="csc")
    coefficients = np.dstack(signals)
    peaks = abs(coefficients).max(axis=(0, 1))
    sizes = abs(joined).sum(axis=0) * peaks
    further = np.arange(len(sizes)) >= plain.shape[2]
    used = ~further | (sizes > ROUNDING * sizes.max())
    # Like sizes let each signal count in the band that they need together.
    units = np.where(further, peaks / (peaks[~further].max() or 1), 1)[used]
    forcing = Forcing(forcing.edges, coefficients[..., used] / units, forcing.error)
    return sparse.csc_array(joined[:, used] * units), forcing


def _filtered(edges: Array, coefficients: Array, rate: float) -> Array:
    """Those of the q with  q′ + rate q = g  and  q(0) = 0."""
    integration = np.diff(edges)[:, None, None] / 2 * _INTEGRATION
    inverses = np.linalg.inv(np.eye(TERMS) + rate * integration)
    found = inverses @ integration @ coefficients
    for before, own, decay in zip(found, found[1:], inverses[1:, :, :1], strict=False):
        own += decay * before.sum(axis=0)
    return found
