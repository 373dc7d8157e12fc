"""What the writers share: the choice of format, and the record of origin."""

import json
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.support import checks
from holod_jl.support.atomic import PathLike, replacing
from holod_jl.support.version import __version__

_STRING = re.compile(r'"(?:\\.|[^"\\])*"')
_SIGNS = re.compile(r"[,;=|]|(?<=[ \"])[+@-]")


def checked_target(path: PathLike, suffixes: Collection[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name, got {checks.quote(path)}; it comes first")
    target = Path(path)
    checks.choice(f"the suffix of {target}", target.suffix.lower(), suffixes)
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {target}: it is a folder; choose another name")
    return target


def provenance(metadata: Any) -> dict[str, Any]:
    """The version and the user's metadata, checked before anything is written."""
    try:
        to_json(metadata)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"metadata cannot be written as JSON: {error}; use only dicts, lists, strings and "
            "finite numbers"
        ) from error
    return {"holod_jl": __version__, "metadata": metadata}


def to_json(record: Any) -> str:
    """Strict JSON on one line of ASCII."""
    return json.dumps(record, allow_nan=False, separators=(",", ":"), default=_plain)


def _plain(value: object) -> Any:
    if isinstance(value, np.ndarray | np.number | np.bool_):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"it holds a {type(value).__name__}")


def csv_comment(record: Any) -> str:
    """The record as JSON, escaped so that no text starts a spreadsheet's cell or formula."""

    def inert(text: re.Match[str]) -> str:
        return _SIGNS.sub(lambda sign: f"\\u{ord(sign[0]):04x}", text[0])

    return f"# {_STRING.sub(inert, to_json(record))}"


def write_table(path: Path, columns: Mapping[str, Any], record: Any) -> None:
    """CSV with every digit, below a comment that holds the `record`."""
    header = f"{csv_comment(record)}\n{','.join(columns)}"
    table = np.column_stack([*columns.values()])
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savetxt(file, table, "%.17g", ",", header=header, comments="")


def write_arrays(path: Path, arrays: Mapping[str, Any], record: Mapping[str, Any]) -> None:
    """A .npz, with the `record` as the strings version and metadata."""
    described: dict[str, Any] = {
        "version": record["holod_jl"],
        "metadata": to_json(record["metadata"]),
    }
    # Given a name, NumPy would add .npz to .NPZ.
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **described, **arrays)
