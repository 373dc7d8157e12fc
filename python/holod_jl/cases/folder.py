"""The folder of results. Its run.json lists what a run wrote, and only that is ever replaced."""

import json
import os
import re
from pathlib import Path
from typing import Any

RECORD = "run.json"
_RESULT = re.compile(
    r"run\.json|medium\.png|(values|fluxes|modes|gaps)\.csv|(bands|tensor)\.(csv|png)|"
    r"(traces|fields|animation)(-shot\d+)?(_\d+)?\.(csv|npz|sgy|vtu|pvd|png|gif|mp4)",
    re.IGNORECASE,
)


def check_writable(key: str, folder: Path) -> None:
    """That `folder` can be written to, once it has been created."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise NotADirectoryError(f"{key}: {nearest} is a file, not a folder; choose another name")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise PermissionError(f"{key}: {nearest} cannot be written to; choose another folder")


def earlier_results(folder: Path, overwrite: bool) -> list[Path]:
    """The files that a run into `folder` replaces; an error if it may not."""
    check_writable("output.folder", folder)
    present = sorted(path for path in folder.glob("*") if _RESULT.fullmatch(path.name))
    listed = listed_results(folder)
    for path in present:
        if path.name not in listed:
            raise FileExistsError(
                f"output.folder: {path} has the name of a result, but no run wrote it; "
                "move it, or choose another folder"
            )
    if present and not overwrite:
        raise FileExistsError(
            f"output.folder: {folder} holds the results of an earlier run; "
            "choose another folder, or replace them with --overwrite"
        )
    return present


def read_record(folder: Path) -> dict[str, Any]:
    """Its run.json, or nothing if no run wrote that."""
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, ValueError):
        return {}
    ours = isinstance(record, dict) and "holod_jl" in record
    return record if ours and isinstance(record.get("files"), list) else {}


def listed_results(folder: Path) -> set[str]:
    """Only names of results count, so an edited record cannot point at other files."""
    record = read_record(folder)
    names = map(str, [RECORD, *record["files"]] if record else [])
    return set(filter(_RESULT.fullmatch, names))
