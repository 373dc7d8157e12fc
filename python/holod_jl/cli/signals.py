"""Requests to stop, such as a scheduler's at its time limit, clean up as Ctrl-C does."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NoReturn

_REQUESTS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.signal = signal.Signals(number)


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    with ExitStack() as restore:
        for number in _REQUESTS if threading.current_thread() is threading.main_thread() else ():
            if signal.getsignal(number) == signal.SIG_DFL:  # nohup, or a caller, may have set it
                restore.callback(signal.signal, number, signal.SIG_DFL)
                signal.signal(number, _stop)
        yield


def _stop(number: int, frame: object) -> NoReturn:
    raise Terminated(number)
