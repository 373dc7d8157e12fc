"""What a saved space holds; docs/saved-spaces.md describes it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from holod_jl.linalg.blocks import BlockSparse
from holod_jl.multiscale.build import Matrices, Tables
from holod_jl.multiscale.design import Design
from holod_jl.multiscale.mesh import Element
from holod_jl.multiscale.tables import ElementTable, numbering
from holod_jl.problem.grid import Grid
from holod_jl.problem.medium import Medium
from holod_jl.support.archive import Archive, DamagedFileError, write_archive
from holod_jl.support.atomic import PathLike
from holod_jl.support.types import Array
from holod_jl.support.version import __version__

FORMAT_VERSION = 1
_MATRICES = ("mass", "damping", "stiffness")


def identity(medium: Medium, design: Design) -> dict[str, Any]:
    """Equal for two spaces exactly if they have the same medium and parameters."""
    return {
        "medium": medium.fingerprint,
        "coarse": list(design.mesh.counts),
        "degree": design.degree,
        "layers": "inf" if design.layers == math.inf else design.layers,
        "enrichment": design.enrichment,
        "localization": design.localization,
    }


def stored_identity(path: PathLike) -> dict[str, Any]:
    return Archive.open(path, FORMAT_VERSION).header["identity"]


def write_space(
    path: PathLike,
    medium: Medium,
    design: Design,
    backend: str,
    tables: Tables,
    matrices: Matrices,
    error: float,
) -> None:
    grid, ordered = medium.grid, [tables[e] for e in design.mesh.elements(design.mesh.everything)]
    header = {
        "written_by": f"holod_jl {__version__}",
        "identity": identity(medium, design),
        "backend": backend,
        "grid": {"cells": grid.cells, "size": grid.size, "origin": grid.origin},
        "coefficient_shape": medium.coefficient.shape,
        "boundary": dict(medium.boundary),
        "sponge": dict(medium.sponge),
        "rate": design.rate,
        "error_estimate": error,
    }
    arrays = {
        "coefficient": [medium.coefficient],
        "density": [medium.density],
        "tables": [part for table in ordered for part in (table.values, table.fringe_values)],
    }
    for name, matrix in zip(_MATRICES, matrices, strict=True):
        if matrix is not None:
            arrays[name] = [matrix.data]
            arrays[f"{name}_edges"] = [np.array(matrix.edges)]
            arrays[f"{name}_runs"] = [np.array(matrix.runs)]
            if matrix.support is not None:
                arrays[f"{name}_support"] = [matrix.support]
    write_archive(path, FORMAT_VERSION, header, arrays)


def read_space(path: PathLike) -> tuple[Medium, Design, str, Tables, Matrices, float | None]:
    archive = Archive.open(path, FORMAT_VERSION)
    header, arrays = archive.header, archive.arrays()
    try:
        grid, given = Grid(**header["grid"]), header["identity"]
        medium = Medium(
            grid,
            arrays["coefficient"].reshape(header["coefficient_shape"]),
            density=arrays["density"].reshape(grid.cells),
            boundary=header["boundary"],
            sponge=header["sponge"],
        )
        layers = math.inf if given["layers"] == "inf" else given["layers"]
        parameters = given["coarse"], given["degree"], layers, given["enrichment"]
        design = Design.checked(medium, *parameters, given["localization"])
        design = replace(design, rate=header["rate"])
        mass, stiffness = (_matrix(arrays, name, design) for name in ("mass", "stiffness"))
        damping = _matrix(arrays, "damping", design) if medium.damped else None
        tables = _tables(arrays["tables"], design)
        return (
            medium,
            design,
            header["backend"],
            tables,
            (mass, damping, stiffness),
            header.get("error_estimate"),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise DamagedFileError(path, f"its parts do not fit together ({error})") from error


def _matrix(arrays: dict[str, Array], name: str, design: Design) -> BlockSparse:
    edges = tuple(arrays[f"{name}_edges"].tolist())
    runs = tuple(map(tuple, arrays[f"{name}_runs"].reshape(-1, 3).tolist()))
    if sum(BlockSparse.entries(edges, runs)) != arrays[name].size:
        raise ValueError(f"the {name} matrix has the wrong length")
    return BlockSparse(design.dimension, edges, runs, arrays[name], arrays.get(f"{name}_support"))


def _tables(flat: Array, design: Design) -> Tables:
    tables: dict[Element, ElementTable] = {}
    size = design.coordinates
    for element in design.mesh.elements(design.mesh.everything):
        # In the ideal method all elements have the same functions.
        if not (tables and design.ideal):
            families, fringe = numbering(design, element)
        main = design.levels * size * len(families)
        values, outer, flat = np.split(flat, [main, main + size * len(fringe)])
        shaped = values.reshape(design.levels, size, len(families))
        tables[element] = ElementTable(families, shaped, fringe, outer.reshape(size, len(fringe)))
    if flat.size:
        raise ValueError("the tables have the wrong length")
    return tables
