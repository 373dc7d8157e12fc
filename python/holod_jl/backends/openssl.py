"""The clash between Python's OpenSSL and Julia's, on Linux.

A process holds one libssl.so.3 and one libcrypto.so.3, and Python loads its own first. Julia's
network libraries, which it loads with Pkg, then lack the symbols of any newer release. A library
cannot be swapped in a running process, so the newer one must come first.
"""

import ctypes
import os
import re
import sys
from pathlib import Path
from typing import NamedTuple

_LIBRARIES = "libcrypto.so.3", "libssl.so.3"
_CLIENTS = "libcurl.so.4", "libgit2.so", "libssh2.so"


class Clash(NamedTuple):
    """Julia needs OpenSSL 3.`needed`, and Python has loaded 3.`loaded`. `preload` has Julia's."""

    needed: int
    loaded: int
    preload: str

    def __str__(self) -> str:
        return (
            f"this Julia needs OpenSSL 3.{self.needed}, but Python has loaded 3.{self.loaded}. "
            f"Start Python with LD_PRELOAD={self.preload}, or make `import juliacall` the first "
            "import of the program"
        )


def find_clash(bindir: Path) -> Clash | None:
    """For the Julia whose executable is in `bindir`. This reads its libraries, and loads none."""
    loaded = _loaded_minor_version()
    if loaded is None:
        return None
    own = _libraries(bindir, _LIBRARIES)
    needed = max(map(_needed_minor_version, _libraries(bindir, _CLIENTS)), default=0)
    if needed <= loaded or len(own) < len(_LIBRARIES):
        return None
    return Clash(needed=needed, loaded=loaded, preload=":".join(map(str, own)))


def _loaded_minor_version() -> int | None:
    """None if Python does not load OpenSSL 3 as a shared library."""
    if sys.platform != "linux":
        return None
    try:
        import ssl  # noqa: F401  (it may be imported at any time before Julia starts)

        return int(ctypes.CDLL(_LIBRARIES[0], os.RTLD_NOLOAD).OPENSSL_version_minor())
    except (ImportError, OSError):
        return None


def _libraries(bindir: Path, names: tuple[str, ...]) -> list[Path]:
    """Those that Julia has. conda-forge's keeps some of them beside its own folder."""
    folders = bindir.parent / "lib" / "julia", bindir.parent / "lib"
    found = ([path for folder in folders if (path := folder / name).is_file()] for name in names)
    return [paths[0] for paths in found if paths]


def _needed_minor_version(library: Path) -> int:
    return max(map(int, re.findall(rb"OPENSSL_3\.(\d+)\.0\0", library.read_bytes())), default=0)
