"""`holod info`: the shape and range of an array file, and a picture of it."""

import argparse
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.cli.file_options import add_file_options, file_options
from holod_jl.files.read.arrays import format_of, read_stored
from holod_jl.files.read.binary import plausible
from holod_jl.files.read.guards import SeveralArraysError, require_file
from holod_jl.files.read.ordering import orient
from holod_jl.files.read.placement import listed
from holod_jl.files.read.stored import Stored
from holod_jl.plots.fields import draw_values
from holod_jl.support.atomic import replacing
from holod_jl.support.types import Array

_RAW_TYPES = ("<f4", ">f4", "<f8", ">f8", "<u2", ">u2", "u1")
_MAX_LABELS = 12
_MAX_SHAPES = 8


def register(commands: Any) -> None:
    parser = commands.add_parser("info", help="print the shape and range of a model file")
    add = parser.add_argument
    add_file_options(parser)
    add("--preview", type=Path, metavar="PICTURE", help="draw the values into this file")
    add("--overwrite", "--force", dest="force", action="store_true", help="replace the picture")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    path = options.file
    picture = options.preview
    if picture and picture.exists():
        if path.exists() and picture.samefile(path):
            raise ValueError(f"the preview would replace {path} itself; give it another name")
        if not options.force:
            raise FileExistsError(
                f"{picture} exists; give another name, or replace it with --overwrite"
            )
    format = format_of(path, options.format)
    if format == "raw" and options.dtype is None and not picture:
        _survey_raw(path, options.offset)
        return
    try:
        stored = read_stored(path, **file_options(options))
    except SeveralArraysError as error:
        if picture:
            raise
        print(f"{path}: {format}, {len(error.contents)} arrays; choose one with --key")
        print(*(f"  {name} {about}" for name, about in error.contents.items()), sep="\n")
        return
    values = stored.values
    print(f"{path}: {format}, {values.dtype}")
    print(f"shape: {values.shape} in the file, slowest axis first")
    if format in ("raw", "eclipse") and options.shape is None and values.ndim == 1:
        print(f"the values are a flat list; give --shape{_shapes(values.size)}")
    if options.axes is None and stored.names is None:
        names = [f"axis {i}" for i, n in enumerate(values.shape) if n > 1][::-1] or ["axis 0"]
        values = np.atleast_1d(values.squeeze()).T  # rows run down, as in an image viewer
    else:
        if options.axes is None:
            print(f"axes: {stored.names}, as the file names them")
        stored = orient(path, stored, options.axes)
        values = stored.values
        names = list(stored.letters)
        print("cells:", ", ".join(f"{n} = {k}" for n, k in zip(names, values.shape, strict=True)))
    _describe_cells(stored)
    _describe(values)
    if picture:
        _draw(values, names, picture, path.name)
        print(f"Wrote {picture}")


def _describe_cells(stored: Stored) -> None:
    steps = [axis.step for axis in stored.axes]
    corner = [axis.start for axis in stored.axes]
    for label, numbers in ("spacing", steps), ("origin", corner):
        if any(number is not None for number in numbers):
            print(f"{label}: {listed(numbers)} along {', '.join(stored.letters)}")
    if stored.angles is not None:
        print(f"orientations: {len(stored.angles):,}")
    for remark in stored.ignored:
        print(f"a medium would leave out {remark}")
    if stored.unfit:
        print(f"the file {stored.unfit}")


def _describe(values: Array) -> None:
    finite = values[np.isfinite(values)]
    if finite.size:
        mean = finite.mean(dtype=float)
        print(f"range: {finite.min():.7g} to {finite.max():.7g}, mean {mean:.7g}")
    if finite.size < values.size:
        print(f"not finite: {values.size - finite.size:,} of {values.size:,} values")
    if count := np.count_nonzero(finite <= 0):
        print(f"zero or negative: {count:,} of {values.size:,} values; map them with materials")
    labels, counts = np.unique(finite, return_counts=True)
    if 0 < len(labels) <= _MAX_LABELS:
        shares = (f"{v:g} ({n / values.size:.1%})" for v, n in zip(labels, counts, strict=True))
        print("values:", ", ".join(shares))


def _shapes(count: int) -> str:
    """The squarest 2D shapes of this many values."""
    rows = [n for n in range(math.isqrt(count), 1, -1) if count % n == 0][:_MAX_SHAPES]
    pairs = " ".join(f"{n},{count // n}" for n in rows)
    return f" (in 2D, either way round: {pairs})" if rows else ""


def _survey_raw(path: Path, offset: int) -> None:
    size = require_file(path)
    print(f"{path}: raw, {size:,} bytes; give --dtype and --shape. It could be:")
    for dtype in _RAW_TYPES:
        if (size - offset) % np.dtype(dtype).itemsize == 0:
            with warnings.catch_warnings(action="ignore"):
                values = read_stored(path, "raw", dtype=dtype, offset=offset).values
            if plausible(values):
                span = f"{values.min():.7g} to {values.max():.7g}"
                print(f"  --dtype '{dtype}': {values.size:,} values from {span}")


def _draw(values: Array, names: list[str], picture: Path, title: str) -> None:
    """A curve, an image, or the three middle slices, against cell indices."""
    from matplotlib.figure import Figure

    if values.ndim > 3 or not np.isfinite(values).any():
        raise ValueError(f"a preview needs finite values on one to three axes, got {values.shape}")
    panels = [(values, names, "")]
    if values.ndim == 3:
        panels = [
            (values.take(n // 2, i), names[:i] + names[i + 1 :], f"{names[i]} = {n // 2}")
            for i, n in reversed(list(enumerate(values.shape)))
        ]
    figure = Figure(figsize=(13, 4) if panels[1:] else (9, 4.5), layout="constrained")
    figure.suptitle(title, parse_math=False)
    for ax, (part, labels, caption) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
    ):
        bounds = [(0.0, float(n)) for n in part.shape]
        part = np.where(np.isfinite(part), part.astype(float), np.nan)
        draw_values(part, bounds, nodal=False, label="value", ax=ax, depth_down=labels[-1] != "y")
        ax.set(title=caption, xlabel=f"{labels[0]} (cells)")
        if part.ndim == 2:
            ax.set_ylabel(f"{labels[1]} (cells)")
    with replacing(picture) as temporary:
        figure.savefig(temporary, dpi=100, format=picture.suffix[1:] or "png")
