"""Send jobs to a `concurrent.futures` executor or a Dask client."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from itertools import islice
from typing import Any, TypeVar

from holod_jl.support import checks
from holod_jl.support.accuracy import collecting, warn
from holod_jl.support.parallel import POLL_SECONDS, one_blas_thread

T = TypeVar("T")

_JOBS_PER_WORKER = 2  # in flight: enough to hide latency, few enough to cancel and to hold


class Cluster:
    def __init__(self, executor: Any) -> None:
        if hasattr(executor, "get_executor"):  # a Dask client, whose scheduler reruns lost jobs
            self.workers = max(1, sum(executor.nthreads().values()))
            self._executor = executor.get_executor(pure=False)
        elif isinstance(executor, futures.Executor):
            counts = (getattr(executor, name, None) for name in ("num_workers", "_max_workers"))
            self.workers = next((n for n in counts if n), os.cpu_count() or 1)
            self._executor = executor
        else:
            raise TypeError(
                "executor must be a concurrent.futures.Executor, a Dask client or None, "
                f"got {checks.quote(executor)}"
            )

    def run(self, function: Callable[..., T], jobs: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        """`function(*job)` for each job, in no fixed order. An error or Ctrl-C cancels the rest."""
        waiting, running = iter(jobs), set[futures.Future[tuple[T, list[str]]]]()
        try:
            with one_blas_thread():  # for workers that are threads of this process
                while True:
                    for job in islice(waiting, _JOBS_PER_WORKER * self.workers - len(running)):
                        running.add(self._executor.submit(_work, function, *job))
                    if not running:
                        return
                    done, _ = futures.wait(running, POLL_SECONDS, futures.FIRST_COMPLETED)
                    for future in done:
                        running.remove(future)
                        yield _result(future)
        finally:
            for future in running:
                future.cancel()


def _work(function: Callable[..., T], *arguments: Any) -> tuple[T, list[str]]:
    with one_blas_thread(), collecting() as messages:  # the executor decides how many cores work
        return function(*arguments), messages


def _result(future: "futures.Future[tuple[T, list[str]]]") -> T:
    try:
        result, messages = future.result()
    except Exception as error:
        error.add_note("This arose in a worker of the executor; executor=None runs the work here.")
        raise
    for message in messages:
        warn(message)
    return result
