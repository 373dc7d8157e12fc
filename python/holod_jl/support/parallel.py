"""Run generator tasks on this machine's threads, and collect what they yield."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
Task = Callable[[], Iterable[T]]

POLL_SECONDS = 0.05
_current = threading.local()


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


_limited = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS's setting is global, and only the thread that changed it may restore it.

    So of overlapping users the first sets the limit, and lifts it when it leaves.
    """
    with ExitStack() as stack:
        if _limited.acquire(blocking=False):
            stack.callback(_limited.release)
            stack.enter_context(_blas().limit(limits=1))
        yield


def thread_count() -> int:
    """As many threads as BLAS may use, so OMP_NUM_THREADS and threadpoolctl limit us too."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min([cores or 1, *(library["num_threads"] for library in _blas().info())]))


def checkpoint() -> None:
    """End this thread's task here, if `run_tasks` has been told to stop."""
    if hasattr(_current, "stop") and _current.stop.is_set():
        raise futures.CancelledError


def run_tasks(tasks: Sequence[Task[T]], threads: int) -> Iterator[T]:
    """Everything the tasks yield, in no fixed order.

    NumPy releases the interpreter lock in matrix products, so threads scale, and unlike processes
    they need no ``__main__`` guard. An error or Ctrl-C stops every task at its next yield or
    `checkpoint`.
    """
    if threads == 1 or len(tasks) <= 1:
        for task in tasks:
            yield from task()
        return

    results, stop = deque[T](), threading.Event()

    def drain(task: Task[T]) -> None:
        _current.stop = stop
        checkpoint()
        for result in task():
            results.append(result)
            checkpoint()

    with one_blas_thread(), futures.ThreadPoolExecutor(threads) as pool:
        try:
            running = {pool.submit(drain, task) for task in tasks}
            while running:
                # Waking for every result would take a core, and the lock, from the workers.
                done, running = futures.wait(running, POLL_SECONDS, futures.FIRST_EXCEPTION)
                for future in done:
                    future.result()
                while results:
                    yield results.popleft()
        finally:
            stop.set()


def map_tasks(function: Callable[[Any], T], items: Iterable[Any], threads: int) -> Iterator[T]:
    """`function` of each item, in the items' order."""

    def task(number: int, item: Any) -> Task[tuple[int, T]]:
        return lambda: [(number, function(item))]

    early, due = dict[int, T](), 0
    for number, result in run_tasks([task(*pair) for pair in enumerate(items)], threads):
        early[number] = result
        while due in early:
            yield early.pop(due)
            due += 1
