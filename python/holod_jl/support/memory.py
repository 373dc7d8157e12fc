"""Refuse work that cannot fit, before any memory is taken."""

import math
import threading
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from holod_jl.support.types import Array

GIB = 2**30
_SCRATCH_KEPT = 2**28  # bytes
_thread = threading.local()
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class MemoryLimitError(ValueError, MemoryError):
    """The estimated memory of a problem exceeds the machine's."""


@cache
def machine_memory() -> int:
    """Bytes of physical memory, or the container's limit if that is lower."""
    limits = [int(psutil.virtual_memory().total)]
    for path in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):  # no container, or the word "max"
            continue
    return min(limits)


def require_memory(needed: float, what: str, remedy: str) -> None:
    if needed > machine_memory():
        raise MemoryLimitError(
            f"{what} needs about {needed / GIB:,.1f} GiB of memory, but this machine has "
            f"{machine_memory() / GIB:,.1f} GiB; {remedy}"
        )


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
