"""What a saved space holds; docs/saved-spaces.md describes it."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from holod_jl.linalg.blocks import BlockSparse
from holod_jl.problem.medium import Medium
from holod_jl.spaces.condensation.local_basis import LocalBases
from holod_jl.spaces.lod.basis import empty_local_bases
from holod_jl.spaces.lod.build import Matrices
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.spaces.medium_archive import write_with_medium
from holod_jl.support.atomic import PathLike
from holod_jl.support.types import Array

FORMAT_VERSION = 1
_MATRICES = ("mass", "damping", "stiffness")


class Stored(NamedTuple):
    """All that a space cannot find again quickly."""

    medium: Medium
    parameters: Parameters
    backend: str
    bases: LocalBases
    matrices: Matrices
    error: float | None


def identity(medium: Medium, parameters: Parameters) -> dict[str, Any]:
    """Equal for two spaces exactly if they have the same medium and arguments."""
    return {
        "medium": medium.fingerprint,
        "coarse": list(parameters.mesh.counts),
        "degree": parameters.degree,
        "layers": "inf" if parameters.layers == math.inf else parameters.layers,
        "enrichment": parameters.enrichment,
        "localization": parameters.localization,
    }


def write_space(path: PathLike, stored: Stored) -> None:
    medium, parameters, backend, bases, matrices, error = stored
    header: dict[str, Any] = {"identity": identity(medium, parameters), "backend": backend}
    header |= {"rate": parameters.mass_scale, "error_estimate": error}
    arrays = {"tables": [x for local in bases.values() for x in (local.values, local.extra_values)]}
    for name, matrix in zip(_MATRICES, matrices, strict=True):
        if matrix is not None:
            arrays[name] = [matrix.data]
            arrays[f"{name}_edges"] = [np.array(matrix.edges)]
            arrays[f"{name}_runs"] = [np.array(matrix.spans)]
            if matrix.support is not None:
                arrays[f"{name}_support"] = [matrix.support]
    write_with_medium(path, FORMAT_VERSION, medium, header, arrays)


def read_space(medium: Medium, header: dict[str, Any], arrays: dict[str, Array]) -> Stored:
    given = header["identity"]
    layers = math.inf if given["layers"] == "inf" else given["layers"]
    arguments = given["coarse"], given["degree"], layers, given["enrichment"], given["localization"]
    parameters = replace(Parameters.checked(medium, *arguments), mass_scale=header["rate"])
    mass, stiffness = (_matrix(arrays, name, parameters.dimension) for name in _MATRICES[::2])
    damping = _matrix(arrays, "damping", parameters.dimension) if medium.damped else None
    bases = empty_local_bases(parameters, arrays["tables"])
    matrices = mass, damping, stiffness
    error = header.get("error_estimate")
    return Stored(medium, parameters, header["backend"], bases, matrices, error)


def _matrix(arrays: dict[str, Array], name: str, size: int) -> BlockSparse:
    edges = tuple(arrays[f"{name}_edges"].tolist())
    spans = tuple(map(tuple, arrays[f"{name}_runs"].reshape(-1, 3).tolist()))
    if sum(BlockSparse.entries(edges, spans)) != arrays[name].size:
        raise ValueError(f"the {name} matrix has the wrong length")
    return BlockSparse(size, edges, spans, arrays[name], arrays.get(f"{name}_support"))
