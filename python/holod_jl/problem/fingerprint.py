"""The digest of a medium. Saved spaces hold it, so it must never change for a medium of today."""

import hashlib
from collections.abc import Mapping

import numpy as np

from holod_jl.problem.boundary import Condition
from holod_jl.problem.continuation import Materials
from holod_jl.problem.grid import Grid
from holod_jl.problem.quality import ConstantQ
from holod_jl.problem.stretch import Stretch
from holod_jl.support.labelled import Labelled
from holod_jl.support.types import Array


def fingerprint_of(
    grid: Grid,
    *,
    boundary: Mapping[str, Condition],
    sponge: Mapping[str, float],
    elastic: bool,
    materials: Materials,
    attenuation: Array | None,
    void_boundary: str,
    stretch: Stretch | None,
    losses: ConstantQ | None,
) -> str:
    """A new feature may add to it only where a medium uses that feature."""
    conditions = (f"'{name}': {_frozen_text(own)}" for name, own in boundary.items())
    text = f"Grid(cells={grid.cells}, size={grid.size}, origin={grid.origin}) "
    text += f"{{{', '.join(conditions)}}} {sorted(sponge.items())}"
    text += "" if grid.quadrature == "exact" else f" {grid.quadrature}"
    text += " elastic" * elastic
    digest = hashlib.sha256(text.encode())
    a, density, void = materials
    for values in *((a.labels, a.table) if isinstance(a, Labelled) else [a]), density:
        digest.update(str(values.shape).encode())
        digest.update(np.ascontiguousarray(values, "<f8").data)
    for name, own in ("attenuation", attenuation), (void_boundary, void):
        if own is not None:
            digest.update(name.encode() + np.ascontiguousarray(own, "<f8").tobytes())
    if stretch:
        digest.update(
            f"pml {stretch.cells} {stretch.sigma} {stretch.alpha} {stretch.twist}".encode()
        )
    if losses:
        digest.update(f"quality {losses.frequency} {losses.band}".encode())
        digest.update(np.array(losses.values, "<f8").data)
    return digest.hexdigest()


def _frozen_text(condition: Condition) -> str:
    return f"'{condition}'" if isinstance(condition, str) else f"Robin(h={condition.h})"
