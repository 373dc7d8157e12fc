"""VTK's image data, in XML, as DAMASK and ParaView write it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.files.read.guards import ReadError, choose, reading, require_size
from holod_jl.files.read.stored import Axis, Stored, from_directions
from holod_jl.support.extras import optional

_HEAD_BYTES = 4096
_WIDEST = 8  # bytes of one value
_KIND = re.compile(rb"<VTKFile[^>]*\stype=[\"'](\w+)")


def read_vtk(path: Path, key: str | None) -> Stored:
    """An array of the cells, or one of the points, each of which is then the centre of a cell."""
    with reading(path, "VTK image data"):
        image = _image(path)
        points = np.array(image.GetDimensions())
        arrays = {
            data.GetArrayName(i): (data.GetArray(i), on_cells)
            for data, on_cells in ((image.GetPointData(), False), (image.GetCellData(), True))
            for i in range(data.GetNumberOfArrays())
            if data.GetArray(i) is not None  # as it is for text
        }
        about = {name: "on cells" if own[1] else "on points" for name, own in arrays.items()}
        name = choose(path, key, about)
        array, on_cells = arrays[name]
        if (count := array.GetNumberOfComponents()) > 1:
            raise ReadError(f"{path}: {name} has {count} components; save one of them alone")
        counts = np.maximum(points - on_cells, 1)
        support = optional("vtkmodules.util.numpy_support", f"reading {path}")
        values = support.vtk_to_numpy(array).reshape(counts[::-1]).copy()
    directions = np.reshape(image.GetDirectionMatrix().GetData(), (3, 3))
    steps = (directions * image.GetSpacing()).T
    first = np.array(image.GetExtent()[::2]) + on_cells / 2
    if points[2] == 1 and not steps[2].any():  # a flat image may have no thickness
        flat = from_directions(values[0], steps[1::-1], image.GetOrigin() + first @ steps)
        return Stored(values, (Axis("z"), *flat.axes) if flat.axes else (), flat.ignored)
    return from_directions(values, steps[::-1], image.GetOrigin() + first @ steps)


def _image(path: Path) -> Any:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        file.seek(max(path.stat().st_size - _HEAD_BYTES, 0))
        tail = file.read()
    # VTK's reader of these gives uninitialised memory, and no error, if a file is cut short.
    if head.startswith(b"# vtk DataFile"):
        raise ReadError(f"{path} is in VTK's legacy format; save it as .vti, as ParaView can")
    if (found := _KIND.search(head)) is None:
        raise ValueError("it starts with no header of VTK")
    if (kind := found[1].decode()) != "ImageData":
        raise ReadError(
            f"{path} holds VTK's {kind}, and only ImageData is read; convert it, as with "
            "ParaView's Resample To Image"
        )
    if b"</VTKFile>" not in tail:  # VTK does not notice that appended values are missing
        raise ValueError("it does not end with </VTKFile>")
    with _complaints(path):
        reader = optional("vtkmodules.vtkIOXML", f"reading {path}").vtkXMLImageDataReader()
        reader.SetFileName(str(path))
        reader.UpdateInformation()
        extent = reader.GetOutputInformation(0).Get(reader.GetExecutive().WHOLE_EXTENT())
        require_size(path, (np.diff(extent or (0, 0))[::2] + 1).tolist(), _WIDEST)
        if not reader.GetExecutive().Update():
            raise ValueError("VTK fails on it")
    return reader.GetOutput()


@contextmanager
def _complaints(path: Path) -> Iterator[None]:
    """VTK only prints its errors, and returns what it had read before them."""
    core = optional("vtkmodules.vtkCommonCore", f"reading {path}")
    before = core.vtkOutputWindow.GetInstance()
    window = core.vtkStringOutputWindow()
    core.vtkOutputWindow.SetInstance(window)
    try:
        yield
    finally:
        core.vtkOutputWindow.SetInstance(before)
    if lines := window.GetOutput().strip().splitlines():
        # The first line is a place in VTK's source.
        raise ValueError(lines[:2][-1].split("): ", 1)[-1])
