"""Progress bars, shown on a terminal only and only once work has lasted a second."""

import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from tqdm import tqdm

T = TypeVar("T")

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


def progress_bar(label: str, total: float | None) -> Any:
    """A tqdm bar, or a counter if the total is unknown."""
    layout = _FORMAT if total else None
    disable = None if threading.current_thread() is threading.main_thread() else True
    return tqdm(desc=label, total=total, bar_format=layout, disable=disable, delay=1, leave=False)


def progress_of(
    label: str, total: float, items: Iterable[T], size: Callable[[T], float] = lambda item: 1
) -> Iterator[T]:
    """The items, with a bar that each advances by its `size`."""
    with progress_bar(label, total) as bar:
        for item in items:
            yield item
            bar.update(min(size(item), total - bar.n))
