"""Write a file whole or not at all."""

import errno
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from holod_jl.support.locks import Lock

PathLike: TypeAlias = str | os.PathLike[str]

_FAILED = "cannot write "
_REMEDIES: dict[int | None, str] = {
    errno.ENOSPC: "free some space, or write to another disk",
    errno.EDQUOT: "free some of your quota, or write to another disk",
    errno.EFBIG: "raise the limit on file size (ulimit -f), or write to another disk",
}
_ANY_REMEDY = "check the disk's free space and your permissions, or write elsewhere"


@contextmanager
def replacing(path: PathLike, *, tidy: bool = False) -> Iterator[Path]:
    """A temporary path with the same suffix, which becomes `path` if the block succeeds.

    With `tidy`, what killed writers of `path` left is removed, and a lock shows that we are alive.
    That costs a listing of the folder and an open file, so it does not suit a long series.
    """
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{_FAILED}{path}: there is no folder {path.parent}")
    with naming_failures(path), ExitStack() as cleanup:
        temporary = _locked_temporary(path, cleanup) if tidy else _temporary(path)
        cleanup.callback(temporary.unlink, missing_ok=True)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)


def unique_tag() -> str:
    return uuid.uuid4().hex[:8]


def clear_leftovers(path: Path) -> None:
    """Remove the temporary files of `tidy` writers of `path` that have died."""
    pattern = re.compile(rf"\.[0-9a-f]{{8}}\.{re.escape(path.name)}\.lock")
    for entry in path.parent.glob(".*.lock"):
        if pattern.fullmatch(entry.name):
            lock = Lock(entry)
            with suppress(OSError), ExitStack() as cleanup:  # it may be another user's
                cleanup.callback(lock.release)
                if lock.acquire() and lock.enforced:
                    entry.with_suffix("").unlink()


def _temporary(path: Path) -> Path:
    return path.with_name(f".{unique_tag()}.{path.name}")


def _locked_temporary(path: Path, cleanup: ExitStack) -> Path:
    clear_leftovers(path)
    while True:  # until it is locked, another process may take the new lock for a leftover
        temporary = _temporary(path)
        lock = Lock(temporary.with_name(f"{temporary.name}.lock"))
        cleanup.callback(lock.release)
        if lock.acquire():
            return temporary


@contextmanager
def naming_failures(path: PathLike) -> Iterator[None]:
    """The system's errors name no file, or a temporary one."""
    try:
        yield
    except OSError as error:
        if str(error).startswith(_FAILED):
            raise
        ours = Path(path).name in str(error.filename or path)
        cause = error.strerror if ours and error.strerror else error
        remedy = _REMEDIES.get(error.errno, _ANY_REMEDY)
        raise reworded(error, f"{_FAILED}{path}: {cause}; {remedy}") from error


def reworded(error: OSError, message: str) -> OSError:
    """With the same `errno` and the class that goes with it, for callers who test those."""
    kind = type(OSError(error.errno, message))
    other = kind(message)
    other.errno = error.errno
    return other
