"""The data files that a detached header names."""

import re
from pathlib import Path

_HEADER_BYTES = 2**22
_NAMES = {
    ".mhd": re.compile(r"^ElementDataFile\s*=\s*(.*\S)", re.M),
    ".nhdr": re.compile(r"^data ?file:\s*(.*\S)", re.M),
    ".rsf": re.compile(r'(?<!\S)in="?([^"\n]+)'),
}


def companions(path: Path) -> list[Path]:
    """A case records them among its inputs, since the header alone does not fix the values."""
    if (pattern := _NAMES.get(path.suffix.lower())) is None or not path.is_file():
        return []
    with path.open("rb") as file:
        names = pattern.findall(file.read(_HEADER_BYTES).decode(errors="replace"))
    found = (locate(path, name) for name in names[-1:])
    return [own for own in found if own]


def locate(header: Path, name: str) -> Path | None:
    """A header may hold the path at which the values were written, while a copy lies beside it."""
    places = header.parent / name, header.parent / Path(name).name
    return next((own for own in places if own.is_file()), None)
