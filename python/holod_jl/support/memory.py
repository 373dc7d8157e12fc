"""Refuse work that cannot fit, before any memory is taken."""

import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from holod_jl.support.types import Array

GIB = 2**30
_SCRATCH_KEPT = 2**28  # bytes
_thread = threading.local()
_PROCESS = Path("/proc/self")
_LIMIT_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}  # by file system


class MemoryLimitError(ValueError, MemoryError):
    """The estimated memory of a problem exceeds what the process may use."""


def machine_memory() -> int:
    """Bytes of physical memory, or what a cgroup or `ulimit` allows if that is less."""
    return min(_limits().values())


def memory_limit() -> str:
    """In words, with what sets it."""
    limits = _limits()
    return f"{min(limits, key=limits.__getitem__)} {machine_memory() / GIB:,.1f} GiB"


def require_memory(needed: float, what: str, remedy: str) -> None:
    if needed > machine_memory():
        raise MemoryLimitError(
            f"{what} needs about {needed / GIB:,.1f} GiB of memory, but {memory_limit()}; {remedy}"
        )


def _limits() -> dict[str, int]:
    return _lasting_limits(_PROCESS) | _resource_limits()


@cache
def _lasting_limits(process: Path) -> dict[str, int]:
    limits = {"this machine has": int(psutil.virtual_memory().total)}
    found = []
    with suppress(OSError, ValueError):  # a system without cgroups
        for path in _cgroup_files(process):
            with suppress(OSError, ValueError):  # no such file, or the word "max"
                found.append(int(path.read_text()))
    if found:
        limits["the cgroup of this job or container allows"] = min(found)
    return limits


def _cgroup_files(process: Path) -> Iterator[Path]:
    """Those that may limit a process: its own group's, and those of all groups above that."""
    groups = {}
    for line in os.fsdecode((process / "cgroup").read_bytes()).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(group)
    for line in os.fsdecode((process / "mountinfo").read_bytes()).splitlines():
        mount, _, details = line.partition(" - ")
        system = details.partition(" ")[0]
        if system in groups:
            # A container sees only the part of the tree below some root.
            root, folder = mount.split()[3:5]
            own = groups[system]
            below = own.relative_to(root) if own.is_relative_to(root) else Path()
            yield from (folder / part / _LIMIT_FILES[system] for part in (below, *below.parents))


def _resource_limits() -> dict[str, int]:
    """They also count what libraries and threads have reserved, which no array can use."""
    limits = {}
    if sys.platform != "win32":
        import resource

        kinds = ("-v", resource.RLIMIT_AS, "vms"), ("-d", resource.RLIMIT_DATA, "data")
        for flag, kind, counter in kinds:
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                used = psutil.Process().memory_info()
                reserved = max(getattr(used, counter, 0) - used.rss, 0)
                limits[f"ulimit {flag} leaves"] = max(limit - reserved, min(limit, used.rss))
    return limits


def recycle_temporaries() -> None:
    """Have glibc keep freed arrays of up to 30 MiB for reuse.

    It otherwise returns each to the system, and mapping fresh pages costs more than the arithmetic
    on them. Freeing one block of that size is its documented cue; elsewhere this does nothing.
    """
    np.empty(30 * 2**20, np.uint8)


def scratch(size: int) -> Array:
    """Doubles that start at a cache line, and that this thread's next call will use again."""
    memory = getattr(_thread, "scratch", np.empty(0))
    if len(memory) < size + 8:
        memory = np.empty(size + 8)
        if memory.nbytes <= _SCRATCH_KEPT:
            _thread.scratch = memory
    return _from_a_line(memory)[:size]


def aligned(shape: tuple[int, ...], values: Array | float, kind: Any = float) -> Array:
    """A new array in C order that starts at a cache line, as vector registers like it."""
    size = math.prod(shape)
    array = _from_a_line(np.empty(size + 16, kind))[:size].reshape(shape)
    array[...] = values
    return array


def _from_a_line(memory: Array) -> Array:
    return memory[-memory.ctypes.data % 64 // memory.itemsize :]
