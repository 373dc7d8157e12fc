"""The folder of results. Its run.json lists what a run wrote, and only that is ever replaced."""

import json
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from holod_jl.files.write.common import provenance, to_json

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
    listed = _listed(folder / RECORD)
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


@contextmanager
def publishing(folder: Path, overwrite: bool, record: dict[str, Any]) -> Iterator[Path]:
    """A folder to write into. Earlier results go only once the new ones are complete."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as name:
        staging = Path(name)
        yield staging
        files = sorted(path.name for path in staging.iterdir())
        content = json.loads(to_json(provenance(None) | record | {"files": files}))
        del content["metadata"]
        (staging / RECORD).write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
        # The record goes last and comes first, so that no result is ever left unlisted.
        for path in earlier_results(folder, overwrite):
            if path.name != RECORD:
                path.unlink()
        for file in (RECORD, *files):
            (staging / file).replace(folder / file)


def _listed(path: Path) -> list[str]:
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        return [RECORD, *record["files"]] if "holod_jl" in record else []
    except (OSError, ValueError, TypeError, KeyError):
        return []
