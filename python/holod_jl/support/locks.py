"""Locks between processes. The system releases them when their holder dies, however it dies."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

if sys.platform == "win32":
    import msvcrt

    def _lock(file: BinaryIO) -> None:
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(file: BinaryIO) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


class Lock:
    """A lock on an empty file, which exists while it is held or after its holder was killed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.enforced = True  # some network file systems have no locks, and then all get it
        self._file: BinaryIO | None = None

    @property
    def held(self) -> bool:
        """By us, and on the file that is at `path` now."""
        if self._file is None:
            return False
        try:
            return os.path.samestat(os.fstat(self._file.fileno()), self.path.stat())
        except FileNotFoundError:
            return False

    def acquire(self) -> bool:
        """Whether we got it. This never waits."""
        while not self.held:  # the last holder may remove the file between our open and our lock
            self._close()
            self._file = self.path.open("ab")
            try:
                _lock(self._file)
            except (BlockingIOError, PermissionError):
                self._close()
                return False
            except OSError:
                self.enforced = False
        return True

    def release(self) -> None:
        held = self.held
        if sys.platform == "win32":  # which removes no open file, and so none that is locked
            self._close()
        if held:
            with suppress(OSError):
                self.path.unlink()
        self._close()

    def _close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None
