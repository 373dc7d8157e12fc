"""Replace a folder's results so that a stop at any moment loses nothing and mixes nothing.

The folder may hold the user's files too, so it cannot be swapped by one rename. Instead:

1. The new results and their run.json are written to a hidden folder. The old ones still count.
2. The old run.json gives way to a note that names that folder. From here the new ones count.
3. All old files go, then the new ones come, and their run.json comes last.

Step 3 can be repeated, so whoever finds the note finishes it. Callers hold the folder's `Claim`.
"""

import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from holod_jl.cases.folder import RECORD, earlier_results, listed_results, read_record
from holod_jl.files.write.common import to_json
from holod_jl.support.atomic import naming_failures, replacing, reworded, unique_tag
from holod_jl.support.version import __version__

_STAGING = re.compile(r"\.writing-\w{8}")
_UNFINISHED = (
    "A run was putting its results here. They are complete, but some may still be in the hidden "
    "folder named below. The next `holod run` into this folder moves them in."
)


@contextmanager
def publishing(folder: Path, overwrite: bool, record: dict[str, Any]) -> Iterator[Path]:
    """A folder to write into. Earlier results go only once the new ones are complete."""
    staging = folder / f".writing-{unique_tag()}"
    try:
        with naming_failures(folder):
            staging.mkdir()
        yield staging
        files = sorted(path.name for path in staging.iterdir())
        _write_record(staging / RECORD, record | {"files": files})
        old = _replaceable(folder, overwrite, staging)
        note = {"unfinished": _UNFINISHED, "staging": staging.name, "files": sorted({*old, *files})}
        pending = staging / "note.json"  # so that a kill leaves no temporary file outside
        _write_record(pending, note)
        pending.replace(folder / RECORD)
        settle(folder)
    except OSError as error:  # name the file that the user asked for
        message = str(error).replace(f"{staging.name}{os.sep}", "")
        raise reworded(error, message) from error
    finally:
        settle(folder)  # again, since Ctrl-C may have cut the first one short


def settle(folder: Path) -> list[str]:
    """Finish or remove what a stopped run left, and say what was done."""
    done = []
    if _finish_swap(folder):
        done.append(f"moved the finished results of a stopped run into {folder}")
    for path in sorted(folder.glob(".writing-*")):
        if _STAGING.fullmatch(path.name) and path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
            fate = "could not remove" if path.exists() else "removed"
            done.append(f"{fate} {path}, which a stopped run left")
    return done


def _replaceable(folder: Path, overwrite: bool, staging: Path) -> list[str]:
    try:
        return [path.name for path in earlier_results(folder, overwrite) if path.name != RECORD]
    except FileExistsError as error:  # a file came during the solve, which need not be wasted
        kept = staging.rename(folder / f"unpublished-{unique_tag()}")
        raise FileExistsError(f"{error}. This run's results are in {kept}") from error


def _finish_swap(folder: Path) -> bool:
    """Whether there was one to finish."""
    name = str(read_record(folder).get("staging"))
    staging = folder / name
    if not _STAGING.fullmatch(name) or not (staging / RECORD).exists():
        return False
    new = listed_results(staging) - {RECORD}
    waiting = {file for file in new if (staging / file).exists()}
    arrived = new - waiting
    try:
        for file in sorted(listed_results(folder) - arrived - {RECORD}):
            (folder / file).unlink(missing_ok=True)
        for file in (*sorted(waiting), RECORD):
            (staging / file).replace(folder / file)
    except OSError as error:
        raise reworded(
            error,
            f"cannot replace the results in {folder}: {error}. The new ones are kept in {staging}; "
            "remove the obstacle, such as a program that has the file open, and run again",
        ) from error
    return True


def _write_record(path: Path, record: dict[str, Any]) -> None:
    content = json.loads(to_json({"holod_jl": __version__} | record))
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
