"""The package's warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

TOLERATED = 0.05  # the relative error from which a result comes with a warning

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class AccuracyWarning(UserWarning):
    """The result may be off by more than 5%, or by more than a space's tolerance.

    The message names the cause and a remedy. A filter turns it into an error:

    >>> import warnings
    >>> coarse = hl.FineSpace(hl.Medium(hl.Grid(10), 1.0))
    >>> with warnings.catch_warnings(action="error", category=hl.AccuracyWarning):
    ...     hl.solve_wave(coarse, hl.PointSource(0.5, hl.ricker(5)), receivers=0.8)
    Traceback (most recent call last):
    holod_jl.support.accuracy.AccuracyWarning: the grid's dispersion may cause an error of ...
    """


def warn(message: str) -> None:
    """Issue an AccuracyWarning that points at the first caller outside this package."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    _issue(message, AccuracyWarning)


def advise(message: str) -> None:
    """Likewise a plain UserWarning, which says that a right result could be had more cheaply."""
    _issue(message, UserWarning)


def _issue(message: str, category: type[Warning]) -> None:
    package = str(Path(__file__).parents[1])
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Hold this thread's warnings back, so that a worker can send them to the user."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def percent(share: float) -> str:
    """To two digits, or whole."""
    return f"{100 * share:.2g}%" if share < 0.1 else f"{share:,.0%}"


def and_others(count: int) -> str:
    """What a message puts after the first of so many like things."""
    return f", like {count - 1} more," * (count > 1)
