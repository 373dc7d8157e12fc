"""What `holod conductivity` and `holod tensor` share: from a scan's grey levels to a medium."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.cli.file_options import add_file_options, file_options
from holod_jl.files.read.arrays import read_oriented
from holod_jl.files.read.materials import classify, parse_materials
from holod_jl.files.read.media import solid_of
from holod_jl.files.read.placement import as_cells, listed, placement
from holod_jl.files.read.stored import Stored, announce
from holod_jl.problem.grid import Grid
from holod_jl.problem.medium import Medium
from holod_jl.support import checks
from holod_jl.support.types import Array


def add_scan_options(parser: argparse.ArgumentParser, solids: str = "") -> None:
    add_file_options(parser)
    parser.add_argument(
        "--material",
        type=_material,
        action="append",
        required=True,
        metavar="LEVELS=K",
        help=f"grey levels and their conductivity, as in 90:255=12, 3=0.5 or 0=void{solids}; "
        "repeat it",
    )
    parser.add_argument(
        "--spacing", type=float, nargs="+", help="the voxel's sides, x first; by default the file's"
    )
    parser.add_argument("--refine", type=int, default=1, help="cut each voxel's side into so many")


def _material(text: str) -> dict[str, Any]:
    levels, _, value = text.partition("=")
    try:
        ends = [float(end) for end in levels.split(":")]
        first, *others = [0.0] if value == "void" else map(float, value.split(","))
        kind: dict[str, Any] = {"coefficient": first} if first else {"void": True}
        if others:
            (poisson,) = others
            kind = {"young": first, "poisson": poisson, "density": 1.0}
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"write 90:255=12, 3=0.5 or 0=void, not {text!r}"
        ) from None
    return {"levels": ends * 2 if len(ends) == 1 else ends, **kind}


def _sides(path: Path, stored: Stored, given: Any) -> Array:
    steps = [axis.step for axis in stored.axes]
    if given is None and None in steps:
        if any(steps):
            announce(
                f"{path} tells only the spacing {listed(steps)}, so the voxels are taken as cubes; "
                "give --spacing"
            )
        return np.ones(len(steps))
    # The results do not depend on the origin.
    unplaced = replace(stored, axes=tuple(axis._replace(start=None) for axis in stored.axes))
    return placement(path, unplaced, given, None)[0]


def read_scan(options: argparse.Namespace) -> tuple[Medium, str]:
    """The medium and the letters of its axes. It prints the volume fractions."""
    materials = parse_materials(options.material)
    refine = checks.integer("--refine", options.refine, 1)
    stored = read_oriented(options.file, options.axes, **file_options(options))
    as_cells(options.file, stored)
    index = classify(str(options.file), stored.values, materials)
    sides = options.spacing
    if sides:
        sides = checks.per_axis(
            "--spacing", sides if sides[1:] else sides[0], index.ndim, checks.positive
        )
    sides = _sides(options.file, stored, sides)
    grid = Grid(np.multiply(index.shape, refine).tolist(), np.multiply(index.shape, sides).tolist())
    if elastic := any(own.stiffness is not None for own in materials):
        medium: Medium = solid_of(grid, index, materials)
    else:
        void = np.array([own.quantity == "void" for own in materials])[index]
        medium = Medium(grid, np.array([own.value for own in materials])[index], void=void)

    print(f"{options.file}: {' x '.join(map(str, index.shape))} voxels")
    print(f"{'levels':16}{'E, nu' if elastic else 'conductivity':>14}{'volume fraction':>18}")
    counts = np.bincount(index.ravel(), minlength=len(materials))
    for own, count in zip(options.material, counts, strict=True):
        levels = " to ".join(f"{end:g}" for end in dict.fromkeys(own["levels"]))
        values = (f"{own[key]:g}" for key in ("coefficient", "young", "poisson") if key in own)
        print(f"{levels:16}{', '.join(values) or 'void':>14}{count / index.size:18.5f}", flush=True)
    return medium, stored.letters
