"""What a saved snapshot space holds; docs/saved-spaces.md describes it."""

import math
from typing import Any, NamedTuple

import numpy as np

from holod_jl.problem.medium import Medium
from holod_jl.spaces.medium_archive import write_with_medium
from holod_jl.spaces.snapshot.blocks import Blocks
from holod_jl.spaces.snapshot.compression import Components
from holod_jl.spaces.snapshot.parameters import Parameters
from holod_jl.support import boxes
from holod_jl.support.atomic import PathLike
from holod_jl.support.types import Array

FORMAT_VERSION = 4


class Stored(NamedTuple):
    medium: Medium
    parameters: Parameters
    backend: str
    components: list[Components]


def identity(medium: Medium, parameters: Parameters) -> dict[str, Any]:
    """Equal for two spaces if they have the same medium, arguments and blocks."""
    return {
        "kind": "snapshot",
        "medium": medium.fingerprint,
        "max_frequency": parameters.max_frequency,
        "tolerance": parameters.tolerance,
        "coarse": list(parameters.blocks.counts),
    }


def write_space(path: PathLike, stored: Stored) -> None:
    parameters = stored.parameters
    header = {
        "identity": identity(stored.medium, parameters),
        "backend": stored.backend,
        "threshold": parameters.threshold,
        "width": parameters.width,
        "coarse_given": parameters.coarse_given,
    }
    functions = [own.functions for own in stored.components]
    kind = np.result_type(*{own.dtype for own in functions})  # an update may have mixed two
    arrays = {
        "kept": [np.array([own.shape[-1] for own in functions])],
        "used": [np.array([own.used for own in stored.components])],
        "functions": [own.astype(kind, copy=False) for own in functions],
    }
    write_with_medium(path, FORMAT_VERSION, stored.medium, header, arrays)


def read_space(medium: Medium, header: dict[str, Any], arrays: dict[str, Array]) -> Stored:
    given = header["identity"]
    parameters = Parameters(
        blocks=Blocks.even(medium, tuple(given["coarse"])),
        max_frequency=given["max_frequency"],
        tolerance=given["tolerance"],
        threshold=header["threshold"],
        width=header["width"],
        coarse_given=header["coarse_given"],
    )
    if not np.all((arrays["used"] >= 0) & (arrays["used"] <= arrays["kept"])):
        raise ValueError("a block uses more functions than it has")
    pairs = zip(parameters.blocks.boxes, arrays["kept"].tolist(), strict=True)
    shapes = [(*boxes.extent(box), medium.physics.components, kept) for box, kept in pairs]
    parts = np.split(arrays["functions"], np.cumsum(list(map(math.prod, shapes)))[:-1])
    components = [
        Components(functions=part.reshape(shape), used=used)
        for part, shape, used in zip(parts, shapes, arrays["used"].tolist(), strict=True)
    ]
    return Stored(
        medium=medium, parameters=parameters, backend=header["backend"], components=components
    )
