"""Libraries that only an extra installs."""

import importlib
from typing import Any

# The modules that each extra of the package brings.
EXTRAS = {
    "files": ("h5py", "imagecodecs", "meshio", "PIL", "segyio", "tifffile"),
    "scans": ("nibabel", "nrrd", "SimpleITK"),
    "vtk": ("vtkmodules",),
    "dask": ("distributed",),
    "mpi": ("mpi4py",),
}


def install_command(extra: str) -> str:
    return f'run pip install ".[{extra}]" in a clone of holod_jl'


def optional(module: str, purpose: str) -> Any:
    """The module, or an ImportError that names the extra which has it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        extra = next(name for name, own in EXTRAS.items() if module.partition(".")[0] in own)
        raise ImportError(
            f"{purpose} needs {module}, which is in the extra holod_jl[{extra}]; "
            + install_command(extra)
        ) from error
