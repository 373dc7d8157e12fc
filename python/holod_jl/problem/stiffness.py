"""From the ways to describe a solid to the checked entries that `ElasticPhysics` takes."""

import math
from typing import Any, NamedTuple, NoReturn

import numpy as np

from holod_jl.physics import voigt
from holod_jl.problem.cell_data import SYMMETRY_TOLERANCE, cell_values, given_values, repeated
from holod_jl.problem.grid import Grid
from holod_jl.support import checks
from holod_jl.support.labelled import Cellwise, Labelled
from holod_jl.support.types import Array, Indices, Mask

PLANES = ("strain", "stress")
_NEGLIGIBLE = 1e-13  # of a stiffness: what rounding leaves of a zero modulus, or of anisotropy
_NO_FLUIDS = (
    "An ElasticMedium takes no fluid: mark air or water with void=, which gives a free surface, or "
    "use Medium.from_velocity for pressure waves alone"
)


class Entries(NamedTuple):
    """A stiffness that has been checked."""

    values: Cellwise


def of_velocities(grid: Grid, vp: Any, vs: Any, density: Array, void: Mask | None) -> Entries:
    """μ = ρ vs² and λ = ρ vp² − 2μ."""
    p = cell_values("vp", vp, grid, void=void)
    s = cell_values("vs", vs, grid, signed=True, void=void)
    if not s.all():
        _refuse(s == 0, "vs is zero", _NO_FLUIDS)
    checks.require_all("vs", s, s > 0, "positive")
    least = math.sqrt(2 - 2 / grid.ndim)
    if (wrong := (p <= least * s) & (True if void is None else ~void)).any():
        remedy = "Check the order of vp and vs"
        _refuse(wrong, f"vp is not above {least:.4g} vs, so the stiffness is not positive,", remedy)
    return _lame(density * (p**2 - 2 * s**2), density * s**2)


def of_moduli(grid: Grid, young: Any, poisson: Any, plane: str, void: Mask | None) -> Entries:
    """μ = E / (2 + 2ν), and λ = 2μν / (1 − 2ν), or in plane stress 2μν / (1 − ν)."""
    _check_plane(grid, plane)
    e = cell_values("young", young, grid, void=void)
    nu = cell_values("poisson", poisson, grid, signed=True, void=void)
    if void is not None:
        nu = np.where(void, 0, nu)
    valid = (nu > -1) & ((nu <= 0.5) if plane == "stress" else (nu < 0.5))
    checks.require_all("poisson", nu, valid, "above -1 and below 0.5, which is incompressible")
    mu = e / (2 + 2 * nu)
    return _lame(2 * mu * nu / (1 - (nu if plane == "stress" else 2 * nu)), mu)


def of_matrices(grid: Grid, stiffness: Any, void: Mask | None) -> Entries:
    """From one matrix in Voigt's notation, a function that gives one, or one for each cell."""
    if callable(stiffness):
        stiffness = given_values("stiffness", stiffness, grid)
    values = _numbers(stiffness)
    size = len(voigt.PAIRS[grid.ndim])
    if values.shape[-2:] != (size, size) or values.ndim not in (2, 2 + grid.ndim):
        raise ValueError(
            f"stiffness has shape {values.shape}, expected {(size, size)} in Voigt's notation, or "
            f"{(*grid.cells, size, size)} for one per cell. For other descriptions see "
            "ElasticMedium.from_moduli, from_velocities and from_grains"
        )
    labels = np.arange(values.size // size**2).reshape(values.shape[:-2])
    cells = repeated("stiffness, without its last two axes,", labels, grid)
    return _packed(*_in_use(cells, values.reshape(-1, size, size), void))


def of_grains(
    grid: Grid, labels: Any, stiffness: Any, rotations: Any, plane: str, void: Mask | None
) -> Entries:
    """Each label's crystal, turned by its rotation."""
    _check_plane(grid, plane)
    turns = rotation_matrices(rotations)
    crystals = _numbers(stiffness)
    if crystals.shape not in ((6, 6), (len(turns), 6, 6)):
        raise ValueError(
            f"stiffness has shape {crystals.shape}, expected (6, 6) in Voigt's notation and in the "
            f"crystal's axes, in 2D too; or {(len(turns), 6, 6)} for one per label"
        )
    cells = checked_labels(grid, labels, len(turns), void)
    _in_use(cells, np.broadcast_to(crystals, (len(turns), 6, 6)), void)
    cells, table = _in_use(cells, voigt.rotated(crystals, turns), void)
    return _packed(cells, voigt.in_plane(table, plane) if grid.ndim == 2 else table)


def checked_labels(grid: Grid, labels: Any, count: int, void: Mask | None) -> Indices:
    """Per cell, and zero in the voids."""
    values = cell_values("labels", labels, grid, signed=True)
    values = values if void is None else np.where(void, 0, values)
    valid = (values == np.round(values)) & (values >= 0) & (values < count)
    what = f"whole numbers from 0 to {count - 1}, which count the {count} rotation(s)"
    checks.require_all("labels", values, valid, what)
    return values.astype(np.min_scalar_type(count))


def rotation_matrices(rotations: Any) -> Array:
    from scipy.spatial.transform import Rotation

    listed = list(rotations) if isinstance(rotations, list | tuple) else [rotations]
    if not listed or not all(isinstance(own, Rotation) for own in listed):
        raise TypeError(
            "rotations must be a scipy.spatial.transform.Rotation with one for each label, such "
            f"as Rotation.from_euler('ZXZ', angles), got {checks.quote(rotations)}"
        )
    return np.concatenate([own.as_matrix().reshape(-1, 3, 3) for own in listed])


def _check_plane(grid: Grid, plane: str) -> None:
    if checks.choice("plane", plane, PLANES) == "stress" and grid.ndim != 2:
        raise ValueError("plane='stress' describes a thin plate on a 2D grid; in 3D leave it out")


def _numbers(stiffness: Any) -> Array:
    """NaN may stand where no solid cell needs a value."""
    if isinstance(stiffness, np.ndarray) and stiffness.dtype.kind == "f":
        return np.ma.filled(stiffness.astype(float, copy=False), np.nan)
    return checks.real_array("stiffness", stiffness)


def _in_use(labels: Indices, table: Array, void: Mask | None) -> tuple[Indices, Array]:
    """With only the matrices that solid cells have, which are checked."""
    used = np.zeros(len(table), bool)
    used[labels if void is None else labels[~void]] = True
    numbers = np.maximum(np.cumsum(used) - 1, 0).astype(np.min_scalar_type(used.sum()))
    labels = numbers[labels]
    table = table[used]

    def require(valid: Any, fault: str, remedy: str) -> None:
        if not valid.all():
            wrong = ~valid[labels] & (True if void is None else ~void)
            _refuse(wrong, f"the stiffness {fault}", remedy)

    require(np.isfinite(table).all(axis=(1, 2)), "is not finite", "Mark empty cells with void=")
    sizes = abs(table).max(axis=(1, 2))
    symmetric = abs(table - table.mT).max(axis=(1, 2)) <= SYMMETRY_TOLERANCE * sizes
    require(symmetric, "is not symmetric", "Fill in both of its triangles alike")
    table = (table + table.mT) / 2
    moduli = voigt.principal_moduli(table)
    sheared = abs(moduli[:, :-1]).max(axis=1) > _NEGLIGIBLE * sizes
    require(sheared, "is not positive definite: it resists no shear", _NO_FLUIDS)
    remedy = "Check its entries, whose order is 11 22 33 23 13 12, or in 2D, 11 22 12"
    require(moduli[:, 0] > _NEGLIGIBLE * sizes, "is not positive definite", remedy)
    return labels, table


def _packed(labels: Indices, table: Array) -> Entries:
    """As λ and μ if every matrix is isotropic, which is quicker and has a vp and a vs."""
    lame = np.column_stack([table[:, 0, 1], table[:, -1, -1]])
    rest = table - np.tensordot(lame, voigt.isotropic(labels.ndim), 1)
    if np.all(abs(rest) <= _NEGLIGIBLE * table[:, :1, :1]):
        return _lame(*lame.T.take(labels, axis=1))
    entries = table[:, *np.triu_indices(table.shape[1])]
    labels.flags.writeable = entries.flags.writeable = False
    return Entries(Labelled(labels, entries))


def _lame(first: Array, shear: Array) -> Entries:
    values = np.moveaxis(np.array([first, shear]), 0, -1)
    values.flags.writeable = False
    return Entries(values)


def _refuse(wrong: Mask, fault: str, remedy: str) -> NoReturn:
    cell = tuple(map(checks.counted, np.unravel_index(np.argmax(wrong), wrong.shape)))
    count = np.count_nonzero(wrong)
    raise ValueError(f"{fault} in cell {cell}, the first of {count} such cell(s). {remedy}")
