"""Grey levels and labels in PNG and TIFF images, and in stacks of them."""

import glob
import logging
import logging.handlers
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from holod_jl.files.read.guards import (
    ReadError,
    reading,
    require_file,
    require_size,
)
from holod_jl.files.read.palettes import with_one_meaning
from holod_jl.files.read.stored import Axis, Stored
from holod_jl.files.read.tiff_tags import tagged
from holod_jl.support.extras import optional
from holod_jl.support.types import Array

SUFFIXES = (".png", ".tif", ".tiff")
_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"


class _Image(NamedTuple):
    values: Array
    palettes: list[Array | None]  # of each page
    kind: str  # "PNG", "TIFF", or "inverted TIFF", in which zero is white
    ignored: tuple[str, ...] = ()
    axes: tuple[Axis, ...] = ()


def read_image(path: Path) -> Stored:
    """(row, column) with the top row first, or (page, row, column)."""
    values, palettes, kind, ignored, axes = _read(path)
    pages = values.reshape(len(palettes), -1)
    values = with_one_meaning(path, pages, palettes, kind == "PNG").reshape(values.shape)
    return Stored(values, axes, ignored)


def _read(path: Path) -> _Image:
    require_file(path)
    with path.open("rb") as file:
        header = file.read(26)
    return _read_png(path, header) if header.startswith(_PNG_SIGNATURE) else _read_tiff(path)


def read_stack(path: Path) -> Stored:
    """(slice, row, column) from a folder or a glob pattern, ordered by the names' numbers."""
    files = _slices(path)
    first = _read(files[0])
    if len(shape := first.values.shape) != 2:
        raise ReadError(f"{files[0]} has shape {shape}, so it is no slice; read it alone")
    require_size(path, (len(files), *shape), first.values.itemsize)
    stack = np.empty((len(files), *shape), first.values.dtype)
    palettes = []
    for index, file in enumerate(files):
        image = _read(file) if index else first
        found, wanted = (
            f"{x.values.shape} of {x.values.dtype} in {x.kind}" for x in (image, first)
        )
        if found != wanted:
            raise ReadError(
                f"{file} is {found}, but {files[0].name} is {wanted}; save all slices alike"
            )
        stack[index] = image.values
        palettes += image.palettes
    values = with_one_meaning(path, stack, palettes, first.kind == "PNG")
    return Stored(values, (Axis(), *first.axes) if first.axes else (), first.ignored)


def _slices(path: Path) -> list[Path]:
    if path.is_dir():
        found = list(path.iterdir())
    elif path.parent.is_dir():  # its name may have brackets that are no pattern
        found = list(path.parent.glob(path.name))
    else:
        found = [Path(name) for name in glob.glob(str(path))]
    files = [f for f in found if f.suffix.lower() in SUFFIXES and not f.name.startswith(".")]
    if not files:
        raise FileNotFoundError(f"found no PNG or TIFF slices at {path}; check the path")
    numbers = {file: [int(n) for n in re.findall(r"\d+", str(file))] for file in files}
    files.sort(key=lambda file: (numbers[file], file))
    steps = []
    for before, after in pairwise(files):
        if len({re.sub(r"\d+", "0", str(file).lower()) for file in (before, after)}) > 1:
            raise ReadError(
                f"{path}: {before.name} and {after.name} are not of one numbered series; "
                "choose the slices with a pattern such as slice_*.png"
            )
        steps.append([b - a for a, b in zip(numbers[before], numbers[after], strict=True)])
        if steps[-1] != steps[0] or not any(steps[-1]):
            raise ReadError(
                f"{path}: the numbering is uneven at {before.name} and {after.name}; "
                "a slice is missing or doubled, so restore or renumber them"
            )
    return files


def _read_png(path: Path, header: bytes) -> _Image:
    pillow = optional("PIL.Image", f"reading {path}")
    with reading(path, "PNG"), warnings.catch_warnings():
        width, height = (int.from_bytes(header[at : at + 4], "big") for at in (16, 20))
        require_size(path, (height, width), 4)
        if header[24] == 16 and header[25] != 0:  # Pillow would keep only the high byte
            raise ReadError(f"{path} has 16-bit colour or alpha; save it as 16-bit greyscale")
        warnings.simplefilter("ignore", pillow.DecompressionBombWarning)
        try:
            with pillow.open(path, formats=["PNG"]) as image:
                image.verify()  # loading alone skips the checksums
        except pillow.DecompressionBombError as error:
            raise ReadError(f"{path} is too large for PNG ({error}); save it as TIFF") from None
        with pillow.open(path, formats=["PNG"]) as image:
            if image.n_frames > 1:
                raise ReadError(f"{path} is animated; save its frames as numbered slices")
            values = np.array(image)
            if image.mode == "P":
                colours = np.reshape(image.getpalette("RGB"), (-1, 3))
                return _Image(values, [np.pad(colours, [(0, 256 - len(colours)), (0, 0)])], "PNG")
    return _Image(_grey(path, values) if values.ndim == 3 else values, [None], "PNG")


def _read_tiff(path: Path) -> _Image:
    tifffile = optional("tifffile", f"reading {path}")
    with reading(path, "TIFF"), _logged_damage(), tifffile.TiffFile(path) as file:
        series = [own for own in file.series if not own.keyframe.is_reduced] or file.series
        first = series[0]
        meanings = tifffile.PHOTOMETRIC
        if len({(own.shape, own.dtype, own.keyframe.photometric) for own in series}) > 1:
            raise ReadError(f"{path} has images of different sizes or types; save the stack alone")
        for shape in ((len(series), *first.shape), first.keyframe.chunks):
            require_size(path, shape, first.dtype.itemsize)
        # Pages that were written one by one count as separate series.
        values = np.stack([s.asarray() for s in series]) if series[1:] else first.asarray()
        # tifffile writes an axis of 3 or 4 as colours, even if it is the first, or holds floats.
        volume = first.kind == "shaped" and (first.axes[-1] != "S" or values.dtype.kind == "f")
        if "S" in first.axes and not volume:
            values = _grey(path, np.moveaxis(values, first.axes.index("S") - len(first.axes), -1))
        palettes: list[Array | None] = [None]
        if first.keyframe.photometric == meanings.PALETTE:
            maps = (page.aspage().colormap for own in series for page in own.pages)
            palettes = [colours.T >> 8 * (colours.max() > 255) for colours in maps]
        inverted = first.keyframe.photometric == meanings.MINISWHITE
        stored = tagged(path, file, [own.keyframe for own in series], values)
        kind = "inverted " * inverted + "TIFF"
        return _Image(stored.values, palettes, kind, stored.ignored, stored.axes)


@contextmanager
def _logged_damage() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and returns those before the break."""
    logger = logging.getLogger("tifffile")
    handler = logging.handlers.BufferingHandler(2**20)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
    for record in handler.buffer:
        if record.levelno >= logging.ERROR or re.search("corrupt|missing", record.getMessage()):
            raise ValueError(record.getMessage())


def _grey(path: Path, pixels: Array) -> Array:
    if pixels.shape[-1] in (2, 4):
        alpha = pixels[..., -1]
        pixels = pixels[..., :-1]
        if alpha.min() != alpha.max():
            raise ReadError(f"{path} is partly transparent; save it as plain greyscale")
    if np.any(pixels != pixels[..., :1]):
        raise ReadError(
            f"{path} is in colour, which has no one grey level; save it as greyscale, "
            "or with a palette whose indices are the labels"
        )
    return pixels[..., 0]
