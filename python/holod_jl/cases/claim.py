"""One run at a time owns a folder of results."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from holod_jl.cases.folder import check_writable
from holod_jl.cases.publishing import settle
from holod_jl.support.accuracy import advise
from holod_jl.support.atomic import naming_failures
from holod_jl.support.locks import Lock

_LOCK = ".holod.lock"


class Claim:
    """It lasts for the whole run, so that a second run is refused before it has done any work."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._lock = Lock(folder / _LOCK)
        self._created: list[Path] = []

    def take(self) -> None:
        """This may be repeated, in case the folder was moved or deleted during the solve."""
        folder = self.folder
        check_writable("output.folder", folder)
        self._created += [path for path in (folder, *folder.parents) if not path.exists()]
        with naming_failures(folder):
            folder.mkdir(parents=True, exist_ok=True)
            acquired = self._lock.acquire()
        if not acquired:
            raise BlockingIOError(
                f"output.folder: another run is using {folder}; "
                "wait until it ends, or choose another folder with --output"
            )

    @contextmanager
    def holding(self) -> Iterator[list[str]]:
        """Gives a sentence for each thing that a killed run had left to do."""
        try:
            self.take()
            if not self._lock.enforced:
                advise(
                    f"the file system of {self.folder} has no locks, so nothing keeps two runs "
                    "apart there; give each run a folder of its own"
                )
            yield settle(self.folder)
        finally:
            self._lock.release()
            for path in self._created:
                with suppress(OSError):  # only empty ones go
                    path.rmdir()
