"""What the writers share: the choice of format, and the record of origin."""

import json
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.support import checks
from holod_jl.support.atomic import PathLike
from holod_jl.support.version import __version__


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


def write_table(target: Any, columns: Mapping[str, Any], record: Any) -> None:
    """CSV with every digit, below a comment that holds the `record`."""
    header = f"# {to_json(record)}\n{','.join(columns)}"
    np.savetxt(
        target, np.column_stack([*columns.values()]), "%.17g", ",", header=header, comments=""
    )
