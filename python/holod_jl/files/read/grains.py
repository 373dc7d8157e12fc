"""The rotations of a file's own grains."""

from typing import TYPE_CHECKING

import numpy as np

from holod_jl.files.read.guards import ReadError
from holod_jl.files.read.stored import ROUNDING
from holod_jl.support.atomic import PathLike
from holod_jl.support.types import Array, Indices, Mask

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation


def oriented_grains(
    path: PathLike, angles: Array, material: Indices, crystalline: Mask
) -> tuple[Indices, "Rotation"]:
    """A label for each cell and a rotation for each label, from Bunge's angles in each cell.

    Cells share a label if they agree in their material and their angles.
    """
    from scipy.spatial.transform import Rotation

    angles = np.where(crystalline[..., None], angles, 0).reshape(-1, 3)
    valid = np.all(abs(angles) <= 2 * np.pi * (1 + ROUNDING), axis=1)
    if not valid.all():
        raise ReadError(
            f"{path}: the Euler angles of {np.count_nonzero(~valid):,} cell(s) exceed 2π or are "
            "not numbers; convert degrees to radians, and fill or void unindexed cells"
        )
    rows = np.column_stack([angles, material.ravel()])
    distinct, labels = np.unique(rows, axis=0, return_inverse=True)
    return labels.reshape(material.shape), Rotation.from_euler("ZXZ", distinct[:, :3])
