"""A file of named arrays with a JSON header and checksums; docs/saved-spaces.md has the layout."""

import json
import math
import os
import struct
import threading
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from holod_jl.support.atomic import PathLike, replacing
from holod_jl.support.memory import require_memory
from holod_jl.support.parallel import ordered_map, thread_count
from holod_jl.support.types import Array

_MAGIC = b"\x89HOLOD\r\n"
_START = struct.Struct("<8sIII")  # magic, format version, header length, header checksum
_CHUNK = 2**22  # bytes per checksum


class DamagedFileError(ValueError):
    def __init__(self, path: PathLike, cause: str) -> None:
        super().__init__(f"{path} is damaged: {cause}. Restore it from a copy, or build it again")


def _type(array: Array) -> str:
    return "<f4" if array.dtype == np.float32 else f"<{array.dtype.kind}8"


def _sizes(header: Mapping[str, Any]) -> list[int]:
    return [entry["count"] * (4 if entry["type"] == "<f4" else 8) for entry in header["arrays"]]


def write_archive(
    path: PathLike, version: int, header: Mapping[str, Any], arrays: Mapping[str, Sequence[Array]]
) -> None:
    """Each array is given as pieces, and is stored flat."""
    contents = [
        {"name": name, "type": _type(pieces[0]), "count": sum(p.size for p in pieces)}
        for name, pieces in arrays.items()
    ]
    text = json.dumps({**header, "arrays": contents}, allow_nan=False).encode()
    checksums = []
    written = 0
    with replacing(path, tidy=True) as temporary, temporary.open("wb") as file:
        file.write(_START.pack(_MAGIC, version, len(text), zlib.crc32(text)) + text)
        for piece in (piece for pieces in arrays.values() for piece in pieces):
            rest = np.ascontiguousarray(piece, _type(piece)).ravel().view(np.uint8).data
            file.write(rest)
            while len(rest):
                if not written % _CHUNK:
                    checksums.append(0)
                part = rest[: _CHUNK - written % _CHUNK]
                checksums[-1] = zlib.crc32(part, checksums[-1])
                rest = rest[len(part) :]
                written = written + len(part)
        file.write(np.array(checksums, "<u4").tobytes())


@dataclass(frozen=True)
class Archive:
    """A file whose header and length have been checked.

    It stays open, so that all of it comes from one save even if another one takes its name.
    """

    path: Path
    file: BinaryIO
    header: dict[str, Any]
    start: int
    size: int
    _seeking: threading.Lock = field(default_factory=threading.Lock)

    @classmethod
    @contextmanager
    def open(cls, given: PathLike, newest: int) -> Iterator["Archive"]:
        path = Path(given)
        with path.open("rb") as file:
            yield cls._checked(path, file, newest)

    @classmethod
    def _checked(cls, path: Path, file: BinaryIO, newest: int) -> "Archive":
        length = os.fstat(file.fileno()).st_size
        start = file.read(_START.size)
        if not _MAGIC.startswith(start[: len(_MAGIC)]):
            raise ValueError(f"{path} is not a saved space; those are written by space.save")
        if len(start) < _START.size:
            raise DamagedFileError(path, f"it was cut short after {length} bytes")
        _, version, count, checksum = _START.unpack(start)
        if version > newest:
            raise ValueError(
                f"{path} has format version {version}, newer than the {newest} that this "
                "release reads; upgrade holod_jl"
            )
        if _START.size + count > length:
            raise DamagedFileError(path, "it was cut short within its header")
        text = file.read(count)
        if zlib.crc32(text) != checksum or not version:
            raise DamagedFileError(path, "its header fails its checksum")
        header = json.loads(text)
        size = sum(_sizes(header))
        expected = _START.size + count + size + 4 * math.ceil(size / _CHUNK)
        if length != expected:
            cause = "it was cut short" if length < expected else "it is too long"
            raise DamagedFileError(path, f"{cause}, with {length} bytes where {expected} belong")
        return cls(path=path, file=file, header=header, start=_START.size + count, size=size)

    def arrays(self) -> dict[str, Array]:
        require_memory(self.size, f"loading {self.path}", "load it on a larger machine")
        payload = np.empty(self.size, np.uint8)
        checksums = np.zeros(math.ceil(self.size / _CHUNK), "<u4")
        self._read_into(checksums.view(np.uint8).data, self.start + self.size)

        def read(number: int) -> None:
            chunk = payload[number * _CHUNK : (number + 1) * _CHUNK].data
            where = self.start + number * _CHUNK
            self._read_into(chunk, where)
            if zlib.crc32(chunk) != checksums[number]:
                raise DamagedFileError(self.path, f"the data from byte {where} fail their checksum")

        list(ordered_map(read, range(len(checksums)), thread_count()))
        entries = self.header["arrays"]
        parts = np.split(payload, np.cumsum(_sizes(self.header))[:-1])
        return {e["name"]: part.view(e["type"]) for e, part in zip(entries, parts, strict=True)}

    def _read_into(self, buffer: memoryview, offset: int) -> None:
        if hasattr(os, "preadv"):  # with which threads need not take turns
            os.preadv(self.file.fileno(), [buffer], offset)
            return
        with self._seeking:
            self.file.seek(offset)
            buffer[:] = self.file.read(len(buffer)).ljust(len(buffer))
