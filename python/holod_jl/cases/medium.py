"""The tables [grid] and [medium]."""

from dataclasses import replace
from typing import Any

import numpy as np

from holod_jl.cases import values
from holod_jl.cases.table import Table, naming
from holod_jl.files.read.arrays import FILE_OPTIONS, TEXT_OPTIONS
from holod_jl.files.read.media import read_medium
from holod_jl.files.read.tables import read_points
from holod_jl.problem.boundary import Robin
from holod_jl.problem.cell_data import attenuation_of, cell_values
from holod_jl.problem.elastic_medium import ElasticMedium
from holod_jl.problem.functions import sample, tensor_points
from holod_jl.problem.grid import Grid
from holod_jl.problem.medium import Medium, with_quality_band
from holod_jl.support import checks
from holod_jl.support.memory import require_memory

_MODEL_OPTIONS = (
    "quantity",
    "materials",
    "origin",
    "crop",
    "resample",
    "refine",
    "quadrature",
    "plane",
)
_SOLIDS = ("vp", "young", "stiffness")  # the keys that make an ElasticMedium
_KEYS = ("coefficient", "velocity", "density", "boundary", "sponge", "file", "axes", "spacing")
_LOSSES = ("attenuation", "quality", "reference_frequency", "quality_band", "shear_quality")
_BYTES_PER_COMPONENT = 40  # of a tensor in one cell, with the temporaries of its checks


def parse_medium(root: Table, stationary: bool) -> Medium:
    """With `stationary`, the keys that matter only in time are refused."""
    table = root.table(
        "medium",
        (
            *_KEYS,
            *_LOSSES,
            *_SOLIDS,
            "vs",
            "poisson",
            "orientations",
            "sealed",
            "pml",
            "pml_faces",
            "void",
            "void_boundary",
            *_MODEL_OPTIONS,
            *FILE_OPTIONS,
        ),
    )
    sealed = table.flag("sealed", False)
    if "void" not in table and "materials" not in table:
        table.refuse("void_boundary", "without voids")
    if stationary:
        for key in (*_LOSSES, "pml", "sponge"):
            table.refuse(key, "in an elliptic problem")
    if "pml" not in table:
        table.refuse("pml_faces", "without medium.pml")
    losses = table.given(*_LOSSES)
    layers = table.given("pml", "pml_faces")
    medium = _as_given(root, table, stationary)
    if losses:
        with naming("medium"):
            medium = _lossy(table, medium)
    medium = medium.sealed() if sealed else medium
    with naming("medium.pml"):
        return medium.with_pml(layers["pml"], layers.get("pml_faces")) if layers else medium


def _as_given(root: Table, table: Table, stationary: bool) -> Medium:
    form = table.one_of("coefficient", "velocity", *_SOLIDS, "file")
    if stationary and "coefficient" in (form, table.get("quantity")):
        table.refuse("density", "in an elliptic problem")
    walls = table.given("boundary", "sponge", "void_boundary")
    if isinstance(faces := walls.get("boundary"), dict):
        conditions = {name: _condition(table, name, own) for name, own in faces.items()}
        walls["boundary"] = _condition(table, "", faces) if "robin" in faces else conditions
    if form == "file":
        root.refuse("grid", "beside medium.file, whose shape and spacing give the grid")
        table.refuse("void", "beside medium.file, whose voids are materials with void = true")
        path = values.array_file(table)
        if "axes" in table:
            checks.instance("medium.axes", table.get("axes"), str)
        if isinstance(table.get("density"), str):
            raise TypeError(
                "medium.density beside medium.file must be a number or a file of the same cells; "
                "for a formula, give [grid] and velocity or coefficient = { file = ... }"
            )
        options = table.given("axes", "spacing", *_MODEL_OPTIONS, *FILE_OPTIONS)
        options |= _density(table, None)
        if stationary and isinstance(options.get("materials"), list):
            options["materials"] = list(map(_with_any_density, options["materials"]))
        if "orientations" in table:
            options["rotations"] = _rotations(table)
        for key in "vs", "poisson":
            table.refuse(key, "beside medium.file, whose solids are its materials")
        with naming("medium"):
            return read_medium(path, **options, **walls)

    grid = _grid(root)
    data = table.get(form)
    density = _density(table, grid)
    if "void" in table:
        walls["void"] = values.field(table, table.key("void"), table.get("void"), grid.ndim, grid)
    if form in _SOLIDS:
        if not stationary:
            table.need("density", "7850.0")
        return _solid(table, form, grid, {"density": 1.0} | density | walls)
    for key in "vs", "poisson", "plane":
        table.refuse(key, f"beside medium.{form}")
    table.finish("without medium.file")
    with naming("medium"):
        if form == "coefficient" and isinstance(data, list):
            return Medium(grid, _tensor(table, data, grid), **density, **walls)
        data = values.field(table, table.key(form), data, grid.ndim, grid)
        make = Medium if form == "coefficient" else Medium.from_velocity
        return make(grid, data, **density, **walls)


def _with_any_density(material: Any) -> Any:
    """A solid needs a density, but its value does not matter to given moduli at rest."""
    by_moduli = isinstance(material, dict) and ("young" in material or "stiffness" in material)
    return {"density": 1.0} | material if by_moduli else material


def _solid(table: Table, form: str, grid: Grid, options: dict[str, Any]) -> ElasticMedium:
    def field(key: str, example: str = "") -> Any:
        return values.field(table, table.key(key), table.need(key, example), grid.ndim, grid)

    make: Any = ElasticMedium
    if form == "vp":
        make = ElasticMedium.from_velocities
        options |= {"vp": field("vp"), "vs": field("vs", "3200.0")}
    elif form == "young":
        make = ElasticMedium.from_moduli
        options |= {"young": field("young"), "poisson": field("poisson", "0.3")}
        options |= table.given("plane")
    else:
        options["stiffness"] = table.checked("stiffness", values.numbers)
    table.finish(f"beside medium.{form}")
    with naming("medium"):
        solid: ElasticMedium = make(grid, **options)
    return solid


def _rotations(table: Table) -> Any:
    """From Bunge's Euler angles in degrees, a row for each label."""
    from scipy.spatial.transform import Rotation

    name = table.key("orientations")
    if isinstance(table.get("orientations"), dict):
        own = table.table("orientations", ("file", "columns", *TEXT_OPTIONS))
        with naming(name):
            angles = read_points(own.input_file(), **own.given("columns", *TEXT_OPTIONS))
    else:
        angles = table.checked("orientations", values.numbers)
    if angles.ndim != 2 or angles.shape[1] != 3:
        raise ValueError(f"{name} needs three Euler angles for each label, got {angles.shape}")
    return Rotation.from_euler("ZXZ", angles, degrees=True)


def _condition(table: Table, face: str, given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    robin = table.child(f"medium.boundary.{face}".rstrip("."), given, ("robin",))
    return Robin(checks.positive(robin.key("robin"), robin.need("robin", "10.0")))


def _lossy(table: Table, medium: Medium) -> Medium:
    def field(key: str) -> Any:
        given = table.get(key)
        return (
            None if given is None else values.field(table, table.key(key), given, grid.ndim, grid)
        )

    grid = medium.grid
    if table.one_of("attenuation", "quality") == "attenuation":
        for key in "reference_frequency", "quality_band", "shear_quality":
            table.refuse(key, "without medium.quality")
        return medium.replace(attenuation=field("attenuation"))
    quality = field("quality")
    frequency = table.need("reference_frequency", "10.0")
    band = table.get("quality_band")
    if band is None:
        medium = medium.replace(
            attenuation=attenuation_of(None, quality, frequency, grid, medium.void)
        )
    return with_quality_band(medium, quality, field("shear_quality"), frequency, band)


def _density(table: Table, grid: Grid | None) -> dict[str, Any]:
    """There is no grid yet beside medium.file, and no formula either."""
    ndim = grid.ndim if grid else 0
    given = table.given("density")
    return {key: values.field(table, table.key(key), given[key], ndim, grid) for key in given}


def _grid(root: Table) -> Grid:
    table = root.table("grid", ("cells", "size", "spacing", "origin", "quadrature"))
    with naming("grid"):
        grid = Grid(
            table.need("cells", "[128, 128]"), **table.given("size", "origin", "quadrature")
        )
        if "spacing" not in table:
            return grid
        table.one_of("size", "spacing")
        spacing = checks.per_axis("grid.spacing", table.get("spacing"), grid.ndim, checks.positive)
        return replace(grid, size=tuple(np.multiply(grid.cells, spacing).tolist()))


def _tensor(table: Table, entries: list[Any], grid: Grid) -> Any:
    """A diagonal from d entries, or a full tensor from d rows; each entry is a field."""
    d = grid.ndim
    name = table.key("coefficient")
    full = all(isinstance(row, list) and len(row) == d for row in entries)
    if len(entries) != d or (not full and any(isinstance(row, list) for row in entries)):
        raise ValueError(
            f"{name} as a list is a tensor, with {d} entries or {d} rows of {d}, "
            f"got {checks.quote(entries)}; give values per cell in a file"
        )
    components = (d, d) if full else (d,)
    needed = _BYTES_PER_COMPONENT * grid.node_count * d ** len(components)
    require_memory(needed, f"a tensor on {grid.cells} cells", "use fewer cells")
    tensor = np.empty(grid.cells + components)
    for index in np.ndindex(components):
        key = name + "".join(f"[{i + 1}]" for i in index)
        entry = entries[index[0]][index[1]] if full else entries[index[0]]
        data = values.field(table, key, entry, d, grid)
        if isinstance(data, np.ndarray):
            # Off the diagonal the values may be negative, so repeat their numbers instead.
            numbers = cell_values(key, np.arange(1, data.size + 1).reshape(data.shape), grid)
            tensor[(..., *index)] = data.ravel()[numbers.astype(int) - 1]
        else:
            tensor[(..., *index)] = sample(key, data, tensor_points(grid.cell_axes()))
    return tensor
