"""A medium from a file."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from holod_jl.files.read.arrays import FILE_OPTIONS, read_oriented
from holod_jl.files.read.grains import oriented_grains
from holod_jl.files.read.materials import QUANTITIES, Material, classify, parse_materials
from holod_jl.files.read.placement import as_cells, placement
from holod_jl.files.read.resampling import cell_means
from holod_jl.files.read.stored import announce
from holod_jl.problem.elastic_medium import ElasticMedium
from holod_jl.problem.grid import Grid
from holod_jl.problem.medium import Boundary, Medium, Sponge
from holod_jl.problem.stiffness import checked_labels, rotation_matrices
from holod_jl.support import checks
from holod_jl.support.atomic import PathLike
from holod_jl.support.memory import require_memory
from holod_jl.support.types import Array, Indices

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation

_BYTES_PER_CELL = 80  # the medium, and the arrays on the way to it


def read_medium(
    path: PathLike,
    *,
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    quantity: str | None = None,
    materials: Sequence[Mapping[str, Any]] | None = None,
    origin: float | Sequence[float] | None = None,
    crop: Sequence[Sequence[int] | None] | Sequence[int] | None = None,
    resample: int | Sequence[int] | None = None,
    refine: int | Sequence[int] = 1,
    density: ArrayLike | None = None,
    boundary: Boundary = None,
    sponge: Sponge = None,
    void_boundary: str = "neumann",
    quadrature: str = "exact",
    plane: str | None = None,
    rotations: "Rotation | None" = None,
    **file_options: Any,
) -> Medium:
    """A medium with one cell for each value that `read_array(path, axes, **file_options)` gives.

    Options with an entry per axis are in [x, y, z] order, and units are not converted. A file's own
    axes, spacing and origin are the defaults. An argument that contradicts them is used, with a
    warning.

    Args:
        path, axes, **file_options: as for `read_array`.
        spacing: the size of the file's cells, as one length or one per axis.
        quantity: what the values are: "coefficient", "velocity", "slowness" or "squared_slowness".
        materials: in its place, what grey levels or labels stand for, as in
            {"levels": [90, 255], "coefficient": 12.0} or {"label": 3, "velocity": 1500}. Solids
            have a "density" and either "vp" and "vs", "young" and "poisson", or a 6 × 6
            "stiffness". They make an `ElasticMedium`.
        origin: the corner of the file's first cell; by default the file's own, or zero.
        crop: first keep the cells [start, stop) of each axis, or None for all, where they are.
        resample: then average onto these cell counts: A harmonically and m arithmetically. At
            constant ρ, that averages the squared slowness.
        refine: last, split each cell by these factors.
        density: a number or an array of the file's cells. It is m with a coefficient, and else ρ
            as in `Medium.from_velocity`.
        boundary, sponge, void_boundary: as for `Medium`.
        quadrature: as for `Grid`.
        plane, rotations: for solids, as in `ElasticMedium.from_grains`. The file's values number
            the rotations, so that one material can serve for many grains. By default, crystals have
            the orientations in a DREAM.3D file.

    Returns:
        The medium.

    >>> np.save("speeds.npy", np.full((40, 100), 1500.0))
    >>> hl.read_medium("speeds.npy", axes="zx", spacing=20, quantity="velocity").grid.size
    (2000.0, 800.0)
    """
    for name in file_options:
        checks.choice("each further option", name, FILE_OPTIONS)
    table = None if materials is None else parse_materials(materials)
    quantity = _quantity(path, quantity, table)
    elastic = quantity == "stiffness"
    if not elastic and not (plane is None and rotations is None):
        raise ValueError("plane and rotations are for elastic materials; leave them out")
    if elastic and not (resample is None and density is None):
        raise ValueError(
            "elastic materials have their own density, and resample cannot average them; leave "
            "both out, and crop or refine instead"
        )
    stored = read_oriented(path, axes, **file_options)
    values = stored.values
    ndim = len(stored.axes)
    count = partial(checks.integer, minimum=1)
    if values.ndim > ndim and (table is not None or quantity != "coefficient"):
        raise ValueError("a list of keys makes a tensor, which needs quantity='coefficient'")
    window = _window(crop, values.shape[:ndim], list(stored.letters))
    density = _file_density(density, values.shape[:ndim], window)
    values = values[window]

    shape = values.shape[:ndim]
    steps, corner = placement(path, stored, spacing, origin)
    as_cells(path, stored)
    cells = checks.per_axis("resample", shape if resample is None else resample, ndim, count)
    factors = checks.per_axis("refine", refine, ndim, count)
    grid = Grid(
        [n * factor for n, factor in zip(cells, factors, strict=True)],
        (steps * shape).tolist(),
        (corner + steps * [part.start for part in window]).tolist(),
        quadrature,
    )
    require_memory(
        _BYTES_PER_CELL * max(values.size, math.prod(grid.cells)),
        f"{path}: a medium of {grid.cells} cells from {shape}",
        "crop it, or refine it less",
    )

    walls: dict[str, Any] = {"boundary": boundary, "sponge": sponge, "void_boundary": void_boundary}
    if table and elastic:
        index = classify(str(path), values, table)
        if stored.grains is not None and stored.angles is not None:
            crystalline = np.array(["stiffness" in entry for entry in materials or ()])[index]
            if rotations is not None:
                announce(
                    f"{path} has its own orientations, but those given are used; leave them out to "
                    "use the file's"
                )
            elif crystalline.any():
                angles = stored.angles[stored.grains[window]]
                values, rotations = oriented_grains(path, angles, index, crystalline)
        return solid_of(grid, index, table, values, rotations, plane=plane or "strain", **walls)
    void = np.zeros(shape, bool)
    if table is None:
        name = f"{path}: the {quantity}" + " in the crop" * (crop is not None)
        values = checks.real_array(name, values)
        checks.require_all(name, values, values > 0, "positive (map labels with materials)")
        values = _canonical(quantity, values)
    else:
        index = classify(str(path), values, table)
        values = np.array([_canonical(m.quantity, m.value) for m in table])[index]
        density = _material_density(table, index, density)
        void = np.array([m.quantity == "void" for m in table])[index]
    density = np.broadcast_to(1.0 if density is None else density, shape)
    if quantity != "coefficient":
        mass = 1 / (density * values**2)
        values = 1 / density
        density = mass
    if cells != shape:
        if void.any():
            raise ValueError("resample cannot average voids with materials; crop or refine instead")
        mean = 1 / cell_means(1 / values, cells)
        values = np.clip(mean, values.min(), values.max())
        density = cell_means(density, cells)
    return Medium(grid, values, density=density, void=void if void.any() else None, **walls)


def solid_of(
    grid: Grid,
    index: Indices,
    table: list[Material],
    grains: Any = None,
    rotations: Any = None,
    **options: Any,
) -> ElasticMedium:
    """Each cell has the material of its `index`, and the rotation that its `grains` number."""
    from scipy.spatial.transform import Rotation

    void = np.array([material.stiffness is None for material in table])[index]
    crystals = np.array([np.eye(6) if m.stiffness is None else m.stiffness for m in table])
    density = np.array([material.density or 1.0 for material in table])[index]
    labels = index
    if rotations is None:
        rotations = Rotation.identity(len(table))
    else:
        count = len(rotation_matrices(rotations))
        labels = checked_labels(Grid(index.shape), grains, count, void)
        by_label = np.zeros(count, int)
        by_label[labels[~void]] = index[~void]
        crystals = crystals[by_label]
    return ElasticMedium.from_grains(
        grid, labels, crystals, rotations, density, void=void, **options
    )


def _quantity(path: PathLike, quantity: str | None, table: list[Material] | None) -> str:
    if quantity is not None:
        checks.choice("quantity", quantity, QUANTITIES)
    if table is not None:
        table = [material for material in table if material.quantity != "void"]
        if quantity is not None and any(material.quantity != quantity for material in table):
            raise ValueError(f"quantity={quantity!r} contradicts the materials; leave it out")
        return table[0].quantity
    if quantity is None:
        raise ValueError(
            f"say what {path} holds: give quantity ({', '.join(map(repr, QUANTITIES))}), "
            "or materials for grey levels and labels"
        )
    return quantity


def _canonical(quantity: str, values: Any) -> Any:
    """The coefficient or the velocity."""
    if quantity == "squared_slowness":
        return 1 / np.sqrt(values)
    return 1 / values if quantity == "slowness" else values


def _window(crop: Any, cells: tuple[int, ...], names: list[str]) -> tuple[slice, ...]:
    ranges = [None] * len(cells) if crop is None else list(crop) if np.iterable(crop) else []
    if len(cells) == 1 and len(ranges) == 2 and np.isscalar(ranges[0]):
        ranges = [ranges]
    if len(ranges) != len(cells):
        raise ValueError(
            f"crop needs one [start, stop] for each of {', '.join(names)}, got {checks.quote(crop)}"
        )
    window = []
    for ends, count, name in zip(ranges, cells, names, strict=True):
        ends = (0, count) if ends is None else ends
        if not np.iterable(ends) or len(list(ends)) != 2:
            raise ValueError(f"crop along {name} must be [start, stop], got {checks.quote(ends)}")
        start, stop = (checks.integer(f"crop along {name}, in cells,", end, 0) for end in ends)
        if not start < stop <= count:
            raise ValueError(
                f"crop along {name} is [{start}, {stop}], but the file has {count} cells there; "
                f"it needs 0 <= start < stop <= {count}"
            )
        window.append(slice(start, stop))
    return tuple(window)


def _file_density(density: Any, cells: tuple[int, ...], window: tuple[slice, ...]) -> Array | None:
    if density is None:
        return None
    if np.ndim(density):
        if np.shape(density) != cells:
            raise ValueError(
                f"density has shape {np.shape(density)}; give a number, or the file's cells "
                f"{cells} in [x, y, z] order and before any crop"
            )
        density = np.asanyarray(density)[window]
    values = checks.real_array("density", density)
    checks.require_all("density", values, values > 0, "positive")
    return values


def _material_density(table: list[Material], index: Array, default: Array | None) -> Array | None:
    lacking = [i for i, m in enumerate(table) if m.density is None and m.quantity != "void"]
    if not any(material.density for material in table):
        return default
    if lacking and default is None:
        raise ValueError(
            f"materials[{checks.counted(lacking[0])}] has no density, but others have one; "
            "give it one too"
        )
    if not lacking and default is not None:
        raise ValueError("every material has its own density, so leave the option density out")
    own = np.array([material.density or 0.0 for material in table])[index]
    return np.where(own > 0, own, 1.0 if default is None else default)
