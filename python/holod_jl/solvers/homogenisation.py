"""The effective tensor of a periodic cell.

For a mean gradient G, the field is u = G x + w, with the periodic w of least energy. The tensor is
the mean of A ∇u_I · ∇u_J over these fields, so its error is the square of theirs.
"""

import math
from typing import Any

import numpy as np
from scipy import linalg

from holod_jl.accuracy.voxels import check_voxels
from holod_jl.backends import Backend, get_backend
from holod_jl.fem.fine_operator import FineOperator
from holod_jl.fem.fine_system import FineSystem
from holod_jl.fem.multigrid import Multigrid
from holod_jl.linalg.systems import STIFFNESS
from holod_jl.physics import voigt
from holod_jl.problem.bodies import Bodies
from holod_jl.problem.medium import Medium, refuse_memory
from holod_jl.problem.medium_part import MediumPart, contrast_of
from holod_jl.support import checks
from holod_jl.support.memory import require_memory
from holod_jl.support.progress import progress_bar
from holod_jl.support.types import Array

TOLERANCE = 1e-6
_TOLERANCES = 1e-12, 1e-1
_MILD_CONTRAST = 1e3  # up to it, single precision serves and a factorisation gains nothing
_SINGLE_TOLERANCE = 1e-7  # the least that single precision reaches
_DEPENDENT = 0.1  # the least eigenvalue of the loads' normalised energies that keeps the tolerance
_MOST_ROUNDS = 4
_RANK = 1e-10
_VALUES_AT_ONCE = 2**21
_WORK_VECTORS = 9  # of multigrid, with its diagonal and its coarser grids


def effective_tensor(
    medium: Medium, *, tolerance: float = TOLERANCE, backend: str = "numpy"
) -> Array:
    """The tensor of a uniform medium that conducts, or resists, as this one does when repeated.

    It takes the mean gradient to minus the mean flux, or the mean strain to the mean stress. Voids
    count towards the volume, and a direction in which no solid path leads on gives zero.

    Args:
        medium: the periodic cell, whatever its own faces are.
        tolerance: the relative error of each principal value, against the exact one on this grid.
        backend: "numpy" or "julia", which supplies the cell matrices.

    Returns:
        A d × d conductivity, or a solid's stiffness in Voigt's notation.

    >>> layers = hl.Medium(hl.Grid((4, 4)), [[1.0], [3.0]])
    >>> abs(hl.effective_tensor(layers)).round(9)
    array([[1.5, 0. ],
           [0. , 2. ]])
    """
    checks.instance("medium", medium, Medium)
    checked_tolerance("tolerance", tolerance)
    refuse_memory(medium, "effective_tensor", "give it the medium without")
    check_cell(medium, tolerance)
    engine = get_backend(backend, medium.grid.quadrature)
    medium.check_contacts()
    tensor, _ = homogenised(medium, tolerance, engine)
    check_voxels(medium, lambda part: homogenised(part, tolerance, engine)[0].diagonal())
    return tensor


def checked_tolerance(name: str, tolerance: Any) -> float:
    low, high = _TOLERANCES
    if not low <= checks.positive(name, tolerance) <= high:
        raise ValueError(f"{name} must lie between {low:g} and {high:g}, got {tolerance:g}")
    return float(tolerance)


def check_cell(medium: Medium, tolerance: float) -> int:
    """Refuse one that cannot be solved. Gives about the peak bytes."""
    if medium.void is not None and medium.void_boundary != "neumann":
        word = "free" if medium.physics.value_shape else "neumann"
        raise ValueError(f"a cell's voids must not hold it; give it void_boundary={word!r}")
    entries = math.prod(medium.physics.entry)
    rows = entries + (len(_unit_gradients(medium)) + _WORK_VECTORS) * medium.physics.components
    needed = medium.grid.node_count * (
        rows * np.dtype(_precision(medium, tolerance)).itemsize + 8 * entries
    )
    what = f"the effective tensor of {medium.grid.cells} cells"
    require_memory(needed, what, "take a part of the sample, or fewer cells")
    return needed


def homogenised(medium: Medium, tolerance: float, engine: Backend) -> tuple[Array, int]:
    """The tensor, and the iterations that it took."""
    cell = medium.replace(boundary="periodic", sponge=None, attenuation=None)
    units = _unit_gradients(cell)
    loads = np.eye(len(units))
    if cell.physics.value_shape and _is_mild(cell):
        # Normal strains are coupled, so their errors would weigh more on the shear between them.
        loads[: cell.grid.ndim, : cell.grid.ndim] = linalg.helmert(cell.grid.ndim, full=True)
    if cell.void is not None:
        bodies = Bodies.of(cell.grid.cells, cell.void, cell.periodic)
        loads = _resisted(cell, units, bodies.windings)
        if not len(loads):
            return np.zeros((len(units),) * 2), 0
        winding = np.asarray(bodies.windings.any(axis=(1, 2)))
        cell = cell.replace(void=~bodies.cells_of(winding))
        del bodies
    kind = _precision(cell, tolerance)
    multigrid = _solver(cell, engine, kind)
    fields = _linear_fields(cell, np.tensordot(loads, units, 1), kind)
    for _ in range(_MOST_ROUNDS):
        with progress_bar("Effective tensor", len(fields)) as bar:
            for number, u in enumerate(fields):

                def show(share: float, done: int = number) -> None:
                    bar.update(max(done + min(share, 1) - bar.n, 0))

                multigrid.relax(u, tolerance, show)
        energies = _energies(cell, engine, fields)
        roots = np.sqrt(energies.diagonal())
        values, vectors = np.linalg.eigh(energies / np.outer(roots, roots))
        duals = np.linalg.pinv(loads)
        if values[0] >= _DEPENDENT:
            break
        # A weak direction that is not an axis drowns in the errors of the strong ones.
        mixing = vectors.T * roots.min() / roots
        loads = mixing @ loads
        for layer in np.moveaxis(fields, 2, 0):
            layer[:] = np.tensordot(mixing, layer, 1)
    tensor = duals @ energies @ duals.T
    return (tensor + tensor.T) / 2, multigrid.iterations


def _unit_gradients(cell: Medium) -> Array:
    """Indexed [load, component, axis]."""
    if not cell.physics.value_shape:
        return np.eye(cell.grid.ndim)[:, None]
    strains = voigt.strains(cell.grid.ndim)
    return strains / strains.sum(axis=(1, 2), keepdims=True)


def _resisted(cell: Medium, units: Array, windings: Array) -> Array:
    """Rows that span the loads with an energy: those that change or stretch a body's periods."""
    seen = np.zeros((len(units),) * 2)
    for winding in np.unique(windings, axis=0) * np.outer(cell.grid.size, cell.grid.size):
        along = winding @ np.linalg.pinv(winding, _RANK)
        parts = along @ units @ along if cell.physics.value_shape else units @ along
        seen += np.tensordot(parts, parts, ((1, 2), (1, 2)))
    used = seen.diagonal() > _RANK
    values, vectors = np.linalg.eigh(seen[used][:, used])
    rows = np.eye(len(units))[used]
    return rows if np.all(values > _RANK) else vectors.T[values > _RANK] @ rows


def _is_mild(cell: Medium) -> bool:
    return cell.void is None and contrast_of(cell) <= _MILD_CONTRAST


def _precision(cell: Medium, tolerance: float) -> Any:
    corner = cell.coefficient[(slice(1),) * cell.grid.ndim]
    engine = get_backend("numpy", cell.grid.quadrature)
    stiffness = engine.stiffness_operator(cell.grid.spacing, corner, cell.physics)
    single = cell.grid.ndim == 3 and tolerance >= _SINGLE_TOLERANCE and stiffness.takes_differences
    return np.float32 if single and _is_mild(cell) else np.float64


def _solver(cell: Medium, engine: Backend, kind: Any) -> Multigrid:
    """The operator's own values are dropped afterwards."""
    fine = FineOperator(cell, engine)
    direct = cell.grid.ndim == 1 or not (_is_mild(cell) or FineSystem(fine, damped=False).large)
    return Multigrid(fine, STIFFNESS, kind, direct)


def _linear_fields(cell: Medium, gradients: Array, kind: Any) -> Array:
    """G x about the middle, in units of the longest side: [load, component, *node]."""
    grid = cell.grid
    offsets = np.ix_(*((x - x.mean()) / max(grid.size) for x in grid.node_axes()))
    fields = np.empty((*gradients.shape[:2], *grid.nodes), kind)
    for index in np.ndindex(gradients.shape[:2]):
        *others, last = (slope * x for slope, x in zip(gradients[index], offsets, strict=True))
        np.add(sum(others), last, out=fields[index], casting="same_kind")
    return fields


def _energies(cell: Medium, engine: Backend, fields: Array) -> Array:
    """The mean of A ∇u_I · ∇u_J in double precision, slab by slab."""
    grid = cell.grid
    part = MediumPart.of(cell)
    thickness = max(1, _VALUES_AT_ONCE // fields[0, :, 0].size)
    total = np.zeros((len(fields),) * 2)
    for low in range(0, grid.cells[0], thickness):
        coefficient = part.coefficient[low : low + thickness]
        stiffness = engine.stiffness_operator(grid.spacing, coefficient, cell.physics)
        total += stiffness.energies(fields[:, :, low : low + thickness + 1])
    return total * max(grid.size) ** 2 / math.prod(grid.size)
