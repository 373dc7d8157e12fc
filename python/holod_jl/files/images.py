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

import numpy as np

from holod_jl.files.guards import ReadError, optional, reading, require_file, require_size
from holod_jl.support.types import Array

SUFFIXES = (".png", ".tif", ".tiff")
_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"


def read_image(path: Path) -> Array:
    """(row, column) with the top row first, or (page, row, column)."""
    require_file(path)
    with path.open("rb") as file:
        header = file.read(26)
    return _read_png(path, header) if header.startswith(_PNG_SIGNATURE) else _read_tiff(path)


def read_stack(path: Path) -> Array:
    """(slice, row, column) from a folder or a glob pattern, ordered by the names' numbers."""
    files = _slices(path)
    first = read_image(files[0])
    if first.ndim != 2:
        raise ReadError(f"{files[0]} has shape {first.shape}, so it is no slice; read it alone")
    require_size(path, (len(files), *first.shape), first.itemsize)
    stack = np.empty((len(files), *first.shape), first.dtype)
    for index, file in enumerate(files):
        image = read_image(file) if index else first
        if (image.shape, image.dtype) != (first.shape, first.dtype):
            raise ReadError(
                f"{file} is {image.shape} of {image.dtype}, but {files[0].name} is {first.shape} "
                f"of {first.dtype}; save all slices alike"
            )
        stack[index] = image
    return stack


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


def _read_png(path: Path, header: bytes) -> Array:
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
                colours = np.array(image.convert("RGBA"))[..., :3]
                return values if np.ptp(colours, axis=-1).any() else colours[..., 0]
    return _grey(path, values) if values.ndim == 3 else values


def _read_tiff(path: Path) -> Array:
    tifffile = optional("tifffile", f"reading {path}")
    with reading(path, "TIFF"), _logged_damage(), tifffile.TiffFile(path) as file:
        series = file.series
        first = series[0]
        if any((other.shape, other.dtype) != (first.shape, first.dtype) for other in series):
            raise ReadError(f"{path} has images of different sizes or types; save the stack alone")
        for shape in ((len(series), *first.shape), first.keyframe.chunks):
            require_size(path, shape, first.dtype.itemsize)
        # Pages that were written one by one count as separate series.
        values = np.stack([s.asarray() for s in series]) if series[1:] else first.asarray()
        if "S" in first.axes:
            return _grey(path, np.moveaxis(values, first.axes.index("S") - len(first.axes), -1))
        return values


@contextmanager
def _logged_damage() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and returns those before the break."""
    logger, handler = logging.getLogger("tifffile"), logging.handlers.BufferingHandler(2**20)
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
        pixels, alpha = pixels[..., :-1], pixels[..., -1]
        if alpha.min() != alpha.max():
            raise ReadError(f"{path} is partly transparent; save it as plain greyscale")
    if np.any(pixels != pixels[..., :1]):
        raise ReadError(
            f"{path} is in colour, which has no one grey level; save it as greyscale, "
            "or with a palette whose indices are the labels"
        )
    return pixels[..., 0]
