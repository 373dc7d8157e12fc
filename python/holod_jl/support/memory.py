"""Refuse work that cannot fit, before any memory is taken."""

from functools import cache
from pathlib import Path

import psutil

GIB = 2**30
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
