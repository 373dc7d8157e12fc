"""The material in the matched layers around a medium. It is constant along their normals.

A layer amplifies a wave whose energy and phase cross it in opposite directions (Bécache, Fauqueux
and Joly, 2003). Scalar media have no such waves, so they are simply continued. A solid has them if
it is rough or strongly anisotropic. It then gets a smooth and isotropic layer.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from holod_jl.physics import ElasticPhysics, voigt
from holod_jl.problem.boundary import Condition, faces, kind_of
from holod_jl.problem.stretch import Stretch
from holod_jl.support import boxes
from holod_jl.support.accuracy import TOLERATED, percent, warn
from holod_jl.support.labelled import Cellwise, Labelled, per_cell
from holod_jl.support.types import Array, Mask

_ROUGH = 0.02  # the rms change of a logarithm under a median filter
_MOST_CRYSTALS = 64  # whose waves are examined
_DIRECTIONS = 500
_BACKWARD = 1e-9  # of a wave's energy flux
_POROUS_POWER = {2: 3, 3: 2}  # of the solid share in the moduli, for round pores


class Materials(NamedTuple):
    coefficient: Cellwise
    density: Array
    void: Mask | None


def continued(stretch: Stretch, values: Any) -> Any:
    """With the outermost cells repeated through the layers. None stays None."""
    if values is None:
        return None
    if isinstance(values, Labelled):
        return Labelled(np.pad(values.labels, stretch.cells, "edge"), values.table)
    return np.pad(values, [*stretch.cells, *[(0, 0)] * (values.ndim - stretch.grid.ndim)], "edge")


def require_continued(
    stretch: Stretch,
    boundary: Mapping[str, Condition],
    sponges: Collection[str],
    arrays: Iterable[Cellwise | None],
) -> None:
    """Refuse a change to a medium that would spoil its layers."""
    held = all(kind_of(boundary[name]) == "dirichlet" for name in stretch.widths)
    even = all(stretch.is_continued(own) for own in arrays if own is not None)
    if not (held and even) or any(name in sponges for name in stretch.widths):
        raise ValueError(
            "a matched layer must be constant along its normal, and keep its outer face; "
            "change the medium first, and then call with_pml"
        )


def solid_in_layers(stretch: Stretch, physics: ElasticPhysics, inner: Materials) -> Materials:
    """On the larger grid."""
    rim = np.zeros(inner.density.shape, bool)
    for face in stretch.faces:
        rim[face.layer] = True
    air = _open_air(stretch, rim, inner.void)
    solid = np.ones(rim.shape, bool) if inner.void is None else ~inner.void
    outer = inner
    if (
        (rim & ~solid & ~air).any()
        or not _is_stratified(stretch, physics, inner, solid)
        or not _waves_run_forward(stretch, physics, inner.coefficient[rim & solid])
    ):
        outer = _smoothed(stretch, physics, inner, rim, solid, air)
    _check_impedances(stretch, physics, inner, outer, solid)

    def joined(given: Array, around: Array) -> Array:
        values = continued(stretch, around)
        values[boxes.slices(stretch.inner)] = given
        return values

    given = inner.coefficient
    around = outer.coefficient
    return Materials(
        coefficient=(
            Labelled(joined(given.labels, around.labels), around.table)
            if isinstance(given, Labelled) and isinstance(around, Labelled)
            else joined(np.asarray(given), np.asarray(around))
        ),
        density=joined(inner.density, outer.density),
        void=None if inner.void is None else joined(inner.void, air),
    )


def _open_air(stretch: Stretch, rim: Mask, void: Mask | None) -> Mask:
    """The voids in the rim that reach a face without a layer, as those above the ground do."""
    from scipy import ndimage

    if void is None:
        return np.zeros(rim.shape, bool)
    labels = ndimage.label(void & rim)[0]
    bare = [face for face in faces(rim.ndim).values() if face not in stretch.faces]
    reached = np.concatenate([[0], *(labels[face.layer].ravel() for face in bare)])
    return np.isin(labels, reached) & (labels > 0)


def _window(stretch: Stretch) -> list[int]:
    """An odd number of cells along each axis that is about as long as a layer is wide."""
    width = min(stretch.widths.values())
    return [math.ceil(width / h) | 1 for h in stretch.grid.spacing]


def _is_stratified(
    stretch: Stretch, physics: ElasticPhysics, inner: Materials, solid: Mask
) -> bool:
    """Whether the faces with a layer show only smooth changes and thick strata."""
    from scipy import ndimage

    for face in stretch.faces:
        cells = inner.coefficient[face.layer]
        moduli = [physics.modulus(cells, face.axis, i) for i in range(physics.ndim)]
        window = np.delete(_window(stretch), face.axis)
        for values in np.log([*moduli, inner.density[face.layer]]):
            even = values
            for axis, size in enumerate(window):
                even = ndimage.median_filter(even, size, mode="mirror", axes=axis)
            if np.sqrt(np.mean(solid[face.layer] * (values - even) ** 2)) > _ROUGH:
                return False
    return True


def _waves_run_forward(stretch: Stretch, physics: ElasticPhysics, cells: Cellwise) -> bool:
    """Whether slowness and group velocity agree in sign along each normal, for all plane waves."""
    if physics.isotropic:
        return True
    crystals = np.unique(np.asarray(cells), axis=0)
    sample = crystals[:: 1 + len(crystals) // _MOST_CRYSTALS]
    tensors = np.tensordot(sample, physics.tensors, 1)
    normals = np.random.default_rng(0).normal(size=(_DIRECTIONS, physics.ndim))
    polarisations = np.linalg.eigh(np.einsum("ciajb,na,nb->cnij", tensors, normals, normals))[1]
    factors = tensors, polarisations, polarisations, normals, normals
    fluxes = np.einsum("ciajb,cniw,cnjw,na,nb->acnw", *factors, optimize=True)
    axes = [face.axis for face in stretch.faces]
    return bool(np.all(fluxes[axes] >= -_BACKWARD * fluxes.sum(axis=0)))


def _smoothed(
    stretch: Stretch, physics: ElasticPhysics, inner: Materials, rim: Mask, solid: Mask, air: Mask
) -> Materials:
    """In the rim, the geometric means of the moduli nearby, softened by the pores there."""
    from scipy import ndimage

    window = 2 * np.array(_window(stretch)) + 1

    def nearby(values: Array) -> Array:
        for _ in range(2):
            values = ndimage.uniform_filter(values, window, float, mode="reflect")
        return values[rim]

    def mean(values: Array) -> Array:
        return nearby(solid * values) / weights

    def shear(entries: Array) -> Array:
        logarithms = np.log(voigt.principal_moduli(physics.stiffness(entries)) / 2)
        others = logarithms.sum(axis=-1) - np.log(ndim * physics.bulk_modulus(entries) / 2)
        return others / (logarithms.shape[-1] - 1)

    ndim = physics.ndim
    given = inner.coefficient
    weights = np.maximum(nearby(solid), np.finfo(np.float32).eps)
    # The air lies above the ground, and is no pore in it.
    open_air = ndimage.binary_propagation(air, mask=~solid) & boxes.dilated(air, max(window))
    share = weights / np.maximum(nearby(~open_air), weights)
    softening = share ** _POROUS_POWER[ndim]
    logarithms = (
        np.log(physics.least_modulus(given)) if physics.isotropic else per_cell(shear, given)
    )
    mu = softening * np.exp(mean(logarithms))
    bulk = softening * np.exp(mean(np.log(physics.bulk_modulus(given))))
    lame = np.column_stack([bulk - 2 * mu / ndim, mu])
    density = np.array(inner.density)
    density[rim] = np.where(air[rim], density[rim], share * mean(inner.density))
    if not isinstance(given, Labelled):
        coefficient = np.array(given)
        coefficient[rim] = lame
        return Materials(coefficient=coefficient, density=density, void=air)
    matrices = np.tensordot(lame, voigt.isotropic(ndim), 1)
    table = np.vstack([given.table, matrices[:, *np.triu_indices(matrices.shape[1])]])
    labels = given.labels.astype(np.min_scalar_type(len(table)))
    labels[rim] = np.arange(len(given.table), len(table))
    return Materials(coefficient=Labelled(labels, table), density=density, void=air)


def _check_impedances(
    stretch: Stretch, physics: ElasticPhysics, inner: Materials, outer: Materials, solid: Mask
) -> None:
    """Warn if a solid is so anisotropic on the whole that an isotropic layer does not match it."""
    if physics.isotropic or outer is inner:
        return
    for face in stretch.faces:
        there = solid[face.layer]
        sides = inner.coefficient[face.layer][there], outer.coefficient[face.layer][there]
        given, layer = (
            np.log([physics.modulus(cells, face.axis, i) for i in range(physics.ndim)])
            for cells in sides
        )
        jumps = (given - layer).mean(axis=1) if there.any() else np.zeros(1)
        if (echo := math.tanh(np.ptp(jumps) / 4)) > TOLERATED:
            warn(
                f"a matched layer of the anisotropic solid at {face.name} would be unstable, so it "
                f"is isotropic, and may return {percent(echo)} of a wave. Where that matters, "
                "move the face away, or use a sponge"
            )
            return
