"""Opening a saved space of any kind; docs/saved-spaces.md describes the formats."""

from contextlib import AbstractContextManager
from typing import Any

from holod_jl.spaces.kinds import KINDS
from holod_jl.spaces.lod.space import MultiscaleSpace
from holod_jl.spaces.medium_archive import FORMAT_VERSION, stored_medium
from holod_jl.spaces.skeleton.space import SkeletonSpace
from holod_jl.spaces.snapshot.space import SnapshotSpace
from holod_jl.support.archive import Archive, DamagedFileError
from holod_jl.support.atomic import PathLike

Saved = MultiscaleSpace | SkeletonSpace | SnapshotSpace


def load_space(path: PathLike, *, backend: str | None = None) -> Saved:
    """Open a space that its `save` wrote, in this release or an earlier one.

    Args:
        path: the file.
        backend: "numpy" or "julia"; by default the one that it was built with.

    Returns:
        The space, with its medium.

    >>> hl.SkeletonSpace(hl.Medium(hl.Grid(100), 1.0), max_frequency=3).save("rod.holod")
    >>> hl.load_space("rod.holod").max_frequency
    3.0
    """
    with open_saved(path) as archive:
        return space_in(archive, backend)


def open_saved(path: PathLike) -> AbstractContextManager[Archive]:
    return Archive.open(path, FORMAT_VERSION)


def space_in(archive: Archive, backend: str | None) -> Saved:
    header = archive.header
    arrays = archive.arrays()
    try:
        kind: Any = KINDS[header["identity"].get("kind", "multiscale")]
        stored = kind.read(stored_medium(header, arrays), header, arrays)
    except (KeyError, TypeError, ValueError) as error:
        raise DamagedFileError(archive.path, f"its parts do not fit together ({error})") from error
    space: Saved = object.__new__(kind.space_type)
    space.__setstate__(stored._replace(backend=backend or stored.backend))
    return space


def stored_identity(path: PathLike) -> dict[str, Any]:
    """The medium's fingerprint and the arguments, without reading the arrays."""
    with open_saved(path) as archive:
        return archive.header["identity"]
