"""MetaImage, NRRD and NIfTI volumes. Their positions are those of the voxels' centres."""

import gzip
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.files.read.companions import companions
from holod_jl.files.read.guards import ReadError, reading, require_size
from holod_jl.files.read.stored import Axis, Stored, as_typed, from_directions
from holod_jl.problem.grid import AXES
from holod_jl.support.extras import optional
from holod_jl.support.types import Array

_WIDEST = 8  # bytes of one value
_BLOCK = 2**16  # bytes, which also hold a header
_COMPRESSED = re.compile(rb"^CompressedData\s*=\s*[Tt1]", re.M)
_LOCAL = re.compile(rb"^ElementDataFile\s*=\s*LOCAL\s*?\n", re.M | re.I)
_ZLIB_OR_GZIP = zlib.MAX_WBITS | 32
_SPATIAL_KINDS = ("domain", "space", "???", "none")  # of an NRRD axis; the last two are unknown


def read_metaimage(path: Path) -> Stored:
    itk = optional("SimpleITK", f"reading {path}")
    with reading(path, "MetaImage, with the data file that its header may name"):
        reader = itk.ImageFileReader()
        reader.SetImageIO("MetaImageIO")
        reader.SetFileName(str(path))
        try:
            reader.ReadImageInformation()
            counts = reader.GetSize()
            _require_scalars(path, counts, reader.GetNumberOfComponents())
            values = itk.GetArrayFromImage(reader.Execute())
        except RuntimeError as error:  # whose other lines are places in ITK's source
            raise ValueError("ITK fails on its header or its data") from error
        _verify_metaimage(path)
        directions = np.reshape(reader.GetDirection(), (len(counts), -1))
        steps = (directions * reader.GetSpacing()).T
        return _spatial(values, steps[::-1], np.array(reader.GetOrigin()))


def _verify_metaimage(path: Path) -> None:
    """ITK does not notice damage within compressed values."""
    with path.open("rb") as file:
        head = file.read(_BLOCK)
    local = _LOCAL.search(head)
    if not _COMPRESSED.search(head):
        return
    for data in [path] if local else companions(path):
        stream = zlib.decompressobj(_ZLIB_OR_GZIP)
        with data.open("rb") as file:
            file.seek(local.end() if local else 0)
            while not stream.eof and (block := file.read(_BLOCK)):
                stream.decompress(block)
        if not stream.eof:
            raise ValueError("its compressed values stop early")


def read_nrrd(path: Path) -> Stored:
    nrrd = optional("nrrd", f"reading {path}")
    with reading(path, "NRRD"), path.open("rb") as file:
        header = nrrd.read_header(file)
        counts = header["sizes"]
        kinds = header.get("kinds", _SPATIAL_KINDS[:1] * len(counts))
        spatial = np.isin(kinds, _SPATIAL_KINDS)
        _require_scalars(path, counts[spatial], counts[~spatial].prod())
        values = nrrd.read_data(header, file, str(path), "C").reshape(counts[spatial][::-1])
        if "space directions" in header:
            steps = np.array(header["space directions"], float)[spatial]
            return _spatial(values, steps[::-1], header.get("space origin"))
        unknown = np.full(len(counts), np.nan)
        lows = header.get("axis mins", header.get("axismins", unknown))
        highs = header.get("axis maxs", header.get("axismaxs", unknown))
        nodes = np.equal(header.get("centerings", header.get("centers", "cell")), "node")
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = header.get("spacings", (highs - lows) / (counts - nodes))
        starts = lows - nodes * steps / 2
        axes = [
            Axis(name, _known(step) or None, _known(start))
            for name, step, start in zip(AXES, steps[spatial], starts[spatial], strict=False)
        ]
        return Stored(values.reshape(values.shape[-len(axes) :]), tuple(axes[::-1]))


def read_nifti(path: Path) -> Stored:
    nibabel = optional("nibabel", f"reading {path}")
    with reading(path, "NIfTI"):
        image = nibabel.load(path, mmap=False)
        header = image.header
        _require_scalars(path, image.shape, 1)
        values = np.asarray(image.dataobj).T  # with the header's slope and intercept
        if path.suffix.lower() == ".gz":  # nibabel stops before the checksum
            with gzip.open(path) as stream:
                while stream.read(_BLOCK):
                    pass
        ndim = min(values.ndim, len(AXES))
        if header["sform_code"] or header["qform_code"]:
            affine = as_typed(image.affine.astype(header["srow_x"].dtype))
            return _spatial(values, affine[:3, :ndim].T[::-1], affine[:3, 3])
        # The standard then has only the spacing, whereas nibabel would mirror and centre the image.
        return _spatial(values, np.diag(as_typed(header.get_zooms()[:ndim]))[::-1], None)


def _require_scalars(path: Path, counts: Any, components: int) -> None:
    if (count := components * int(np.prod(counts[len(AXES) :]))) > 1:
        raise ReadError(
            f"{path} has {count} values in each voxel, such as colours, components or times; save "
            "one of them alone"
        )
    require_size(path, counts, _WIDEST)


def _spatial(values: Array, steps: Array, centre: Array | None) -> Stored:
    """Without the axes of one cell beyond the third."""
    values = values.reshape(values.shape[-len(AXES) :])
    return from_directions(values, steps[-len(AXES) :].astype(float), centre)


def _known(number: float) -> float | None:
    return float(number) if np.isfinite(number) else None
