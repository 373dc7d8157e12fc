"""Progress bars, shown on a terminal only and only once work has lasted a second."""

import threading
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


def progress_bar(label: str, total: float | None) -> Any:
    """A tqdm bar, or a counter if the total is unknown."""
    layout = _FORMAT if total else None
    disable = None if threading.current_thread() is threading.main_thread() else True
    return tqdm(desc=label, total=total, bar_format=layout, disable=disable, delay=1, leave=False)


def progress_over(label: str, steps: range) -> Iterator[int]:
    with progress_bar(label, len(steps)) as bar:
        for step in steps:
            yield step
            bar.update()
