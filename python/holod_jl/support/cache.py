"""A cache of factorisations that threads share."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, Generic, Protocol, TypeVar

from holod_jl.support.memory import machine_memory

_SHARE = 1 / 16  # of the machine's memory, for each cache


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


T = TypeVar("T", bound=_Sized)


class Cache(Generic[T]):
    """Results of `make`; when they outgrow their room, the one used longest ago goes."""

    def __init__(self, make: Callable[[Any], T]) -> None:
        self.room = _SHARE * machine_memory()
        self._make = make
        self._lock = threading.Lock()
        self._kept: dict[Hashable, T] = {}
        self._bytes = 0

    def __getitem__(self, key: Hashable) -> T:
        value = self._kept.get(key) or self._make(key)
        with self._lock:
            self._bytes += 0 if self._kept.pop(key, None) else value.nbytes
            self._kept[key] = value
            while self._bytes > self.room:
                self._bytes -= self._kept.pop(next(iter(self._kept))).nbytes
        return value
