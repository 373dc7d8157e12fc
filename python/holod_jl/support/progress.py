"""Progress bars, shown on a terminal only and only once work has lasted a second."""

from typing import Any

from tqdm import tqdm

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


def progress_bar(label: str, total: float | None) -> Any:
    """A tqdm bar, or a counter if the total is unknown."""
    layout = _FORMAT if total else None
    return tqdm(desc=label, total=total, bar_format=layout, disable=None, delay=1, leave=False)
