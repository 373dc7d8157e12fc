"""A TOML table that knows its name, refuses unknown keys, and notices the ones nobody read."""

import difflib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from holod_jl.support import checks

T = TypeVar("T")


@contextmanager
def naming(key: str) -> Iterator[None]:
    """Put the key before an error of the API, which knows only its own arguments."""
    try:
        yield
    except (ValueError, TypeError, ImportError) as error:
        if str(error).startswith(key):
            raise
        raise ValueError(f"{key}: {error}") from error


class Table:
    """`keys` are the words that it may hold. Paths start at `folder`; `inputs` lists those read."""

    def __init__(
        self, name: str, data: Any, keys: Collection[str], folder: Path, inputs: list[Path]
    ) -> None:
        if not isinstance(data, dict):
            raise TypeError(
                f"{name} must be a table, got {checks.quote(data)}; "
                f"write [{name}] and below it some of {', '.join(keys)}"
            )
        self.name = name
        self.folder = folder
        self.inputs = inputs
        self._data = data
        self._read = set[str]()
        for key in data:
            if key not in keys:
                close = difflib.get_close_matches(key.lower(), list(keys), n=1)
                hint = f"did you mean {close[0]!r}? " if close else ""
                raise ValueError(
                    f"unknown key {self.key(key)}; {hint}{name or 'the top level'} takes "
                    + ", ".join(keys)
                )

    def __contains__(self, key: str) -> bool:
        return key in self._data

    def key(self, key: str) -> str:
        return f"{self.name}.{key}" if self.name else key

    def get(self, key: str, default: Any = None) -> Any:
        self._read.add(key)
        return self._data.get(key, default)

    def need(self, key: str, example: str) -> Any:
        if key not in self:
            raise ValueError(f"{self.key(key)} is missing; add it, as in {key} = {example}")
        return self.get(key)

    def checked(self, key: str, check: Callable[[str, Any], T], default: Any = None) -> T | Any:
        return check(self.key(key), self.get(key)) if key in self else default

    def choice(self, key: str, options: Collection[str], default: str) -> str:
        return checks.choice(self.key(key), self.get(key, default), options)

    def flag(self, key: str, default: bool) -> bool:
        value = self.get(key, default)
        if not isinstance(value, bool):
            raise TypeError(
                f"{self.key(key)} must be true or false, without quotes, got {checks.quote(value)}"
            )
        return value

    def given(self, *keys: str) -> dict[str, Any]:
        """Those of `keys` that are present, as keyword arguments."""
        return {key: self.get(key) for key in keys if key in self}

    def one_of(self, *keys: str) -> str:
        present = [key for key in keys if key in self]
        if len(present) != 1:
            raise ValueError(
                f"{self.name} needs exactly one of {', '.join(keys)}, "
                f"got {' and '.join(present) or 'none'}"
            )
        return present[0]

    def child(self, name: str, data: Any, keys: Collection[str]) -> "Table":
        return Table(name, data, keys, self.folder, self.inputs)

    def table(self, key: str, keys: Collection[str]) -> "Table":
        return self.child(self.key(key), self.get(key, {}), keys)

    def tables(self, key: str, keys: Collection[str]) -> list["Table"]:
        """The entries of [[key]], counted from 1, or a single [key]."""
        entries = self.get(key, [])
        if not isinstance(entries, list):
            return [self.table(key, keys)]
        return [self.child(f"{self.key(key)}[{n}]", one, keys) for n, one in enumerate(entries, 1)]

    def path(self, key: str) -> Path:
        text = self.get(key)
        if not isinstance(text, str) or not text.strip():
            raise TypeError(f"{self.key(key)} must be a path in quotes, got {checks.quote(text)}")
        # A case that was written on Windows runs elsewhere too.
        return self.folder / Path(text.replace("\\", "/")).expanduser()

    def input_file(self) -> Path:
        self.need("file", '"data.npy"')
        path = self.path("file")
        # A stack of images is a folder or a pattern.
        pattern = "*" if path.is_dir() else path.name
        found = [path] if path.is_file() else (path if path.is_dir() else path.parent).glob(pattern)
        if not (files := sorted(file for file in found if file.is_file())):
            raise FileNotFoundError(
                f"{self.key('file')}: there is no file {path}; paths start at the case's folder"
            )
        self.inputs += files
        return path

    def refuse(self, key: str, reason: str) -> None:
        if key in self:
            raise ValueError(f"{self.key(key)} would be ignored {reason}; remove it")

    def finish(self, reason: str) -> None:
        """Refuse any key that has not been read."""
        for key in self._data:
            if key not in self._read:
                self.refuse(key, reason)
