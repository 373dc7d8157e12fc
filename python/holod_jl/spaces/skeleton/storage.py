"""What a saved skeleton space holds; docs/saved-spaces.md describes it."""

from typing import Any, NamedTuple

import numpy as np

from holod_jl.problem.medium import Medium
from holod_jl.spaces.condensation.mesh import CoarseMesh
from holod_jl.spaces.medium_archive import write_with_medium
from holod_jl.spaces.skeleton import entities
from holod_jl.spaces.skeleton.build import Built
from holod_jl.spaces.skeleton.parameters import Parameters
from holod_jl.spaces.skeleton.projection import Projected
from holod_jl.support.atomic import PathLike
from holod_jl.support.types import Array

FORMAT_VERSION = 2
# What `Parameters.checked` chose, and a later release might choose otherwise.
_CHOSEN = ("degree", "mass_scale", "speed", "frequency", "duration", "thresholds", "shift")
_PARTS = ("traces", "bubbles", "fields", "matrices")  # the file's names for those of `Projected`


class Stored(NamedTuple):
    medium: Medium
    parameters: Parameters
    backend: str
    built: Built


def identity(medium: Medium, parameters: Parameters) -> dict[str, Any]:
    """Equal for two spaces if they have the same medium, arguments and elements."""
    return {
        "kind": "skeleton",
        "medium": medium.fingerprint,
        "max_frequency": parameters.max_frequency,
        "tolerance": parameters.tolerance,
        "coarse": list(parameters.mesh.counts),
    }


def write_space(path: PathLike, stored: Stored) -> None:
    medium, parameters, backend, (counts, elements, losses) = stored
    header: dict[str, Any] = {"identity": identity(medium, parameters), "backend": backend}
    header["chosen"] = {name: getattr(parameters, name) for name in _CHOSEN}
    header["coarse_given"] = parameters.coarse_given
    arrays: dict[str, Any] = {"counts": [counts], "losses": [losses]}
    for name, parts in zip(_PARTS, zip(*elements, strict=True), strict=True):
        arrays |= {name: parts, f"{name}_shapes": [np.array([part.shape for part in parts])]}
    write_with_medium(path, FORMAT_VERSION, medium, header, arrays)


def read_space(medium: Medium, header: dict[str, Any], arrays: dict[str, Array]) -> Stored:
    given = header["identity"]
    chosen = {name: header["chosen"][name] for name in _CHOSEN}
    mesh = CoarseMesh.of(medium, given["coarse"])
    chosen["thresholds"] = (*chosen["thresholds"],)
    arguments = {name: given[name] for name in ("max_frequency", "tolerance")}
    arguments["coarse_given"] = bool(header.get("coarse_given"))
    parameters = Parameters(mesh, enrichment=1, **arguments, **chosen)
    counts = arrays["counts"].reshape([2 * n + 1 for n in mesh.counts])
    unknowns = entities.unknowns(counts)

    def split(name: str) -> list[Array]:
        shapes = arrays[f"{name}_shapes"].reshape(len(unknowns), -1)
        parts = np.split(arrays[name], np.cumsum(shapes.prod(axis=1))[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    elements = list(map(Projected, *map(split, _PARTS)))
    if any(
        own.matrices.shape[1:] != (len(n),) * 2 for own, n in zip(elements, unknowns, strict=True)
    ):
        raise ValueError("an element's matrices have the wrong size")
    built = Built(counts, elements, arrays["losses"].reshape(len(elements), -1))
    return Stored(medium, parameters, header["backend"], built)
