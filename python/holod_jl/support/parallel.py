"""One ordered map, for this machine's threads and for an executor's workers."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from concurrent import futures
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from itertools import islice
from typing import Any, Protocol, TypeAlias, TypeVar

from threadpoolctl import ThreadpoolController

from holod_jl.support import checks
from holod_jl.support.accuracy import collecting, warn

T = TypeVar("T")

_POLL_SECONDS = 0.05  # between looks for Ctrl-C
_JOBS_PER_WORKER = 3  # in flight: enough to hide latency, few enough to cancel and to hold
_limiting: dict[int, threading.Lock] = {}  # by process, since a fork may inherit a held lock
_held: dict[str, list[Any]] = {}  # on a worker; see `map_sharing`


@cache
def _libraries() -> Any:
    """OpenMP's runtime counts too: an older threadpoolctl misses that OpenBLAS obeys it."""
    return ThreadpoolController().select(user_api=["blas", "openmp"])


@cache
def _blas() -> Any:
    return _libraries().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For our own threads, and for small products, after which BLAS's would spin and take a core.

    A library's setting is the whole process's, or with OpenMP and MKL, each thread's own. So
    each user limits just the libraries that it finds unlimited, and restores those. Of
    overlapping users of a shared setting, the first thus sets the limit and lifts it.
    """
    with ExitStack() as stack:
        with _limiting.setdefault(os.getpid(), threading.Lock()):
            paths = [own.filepath for own in _libraries().lib_controllers if own.num_threads != 1]
            if paths:
                stack.enter_context(_libraries().select(filepath=paths).limit(limits=1))
        yield


def thread_count() -> int:
    """As many threads as BLAS may use, so OMP_NUM_THREADS and threadpoolctl limit us too."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [library["num_threads"] for library in _blas().info()]
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if not limits and asked.isdecimal() and int(asked):  # threadpoolctl does not see Accelerate
        limits = [int(asked)]
    return max(1, min([cores or 1, *limits]))


@cache
def _pool(process: int) -> futures.ThreadPoolExecutor:
    """One for each process, since a fork inherits no threads."""
    return futures.ThreadPoolExecutor(os.cpu_count())


def at_once(kernel: Callable[..., T], calls: Sequence[Sequence[Any]]) -> list[T]:
    """A kernel with each of a few lists of arguments, at once. It suits short calls."""
    running = [_pool(os.getpid()).submit(kernel, *arguments) for arguments in calls[1:]]
    try:
        return [kernel(*calls[0]), *(future.result() for future in running)]
    finally:
        for future in running:  # they write to the caller's arrays
            future.exception()


class DaskClient(Protocol):
    def get_executor(self, **options: Any) -> Any: ...


Executor: TypeAlias = futures.Executor | DaskClient


class Cluster:
    """A user's `concurrent.futures` executor or Dask client, and how many `workers` it has.

    Work that is not `thread_safe`, as with Julia, needs a fresh process for each worker.
    """

    def __init__(self, executor: Any, thread_safe: bool = True) -> None:
        if not thread_safe and (cause := _shares_a_process(executor)):
            raise ValueError(
                f"this backend can be called only from the one thread that started it, but "
                f"{cause}. Use 'spawn' processes with one thread each, or backend='numpy'"
            )
        if hasattr(executor, "get_executor"):  # a Dask client, whose scheduler reruns lost jobs
            self.workers = max(1, sum(executor.nthreads().values()))
            self.executor = executor.get_executor(pure=False)
        elif isinstance(executor, futures.Executor):
            counts = (getattr(executor, name, None) for name in ("num_workers", "_max_workers"))
            self.workers = next((n for n in counts if n), os.cpu_count() or 1)
            self.executor = executor
        else:
            raise TypeError(
                "executor must be a concurrent.futures.Executor, a Dask client or None, "
                f"got {checks.quote(executor)}"
            )


def _shares_a_process(executor: Any) -> str | None:
    if isinstance(executor, futures.ThreadPoolExecutor):
        return "the executor's workers are threads"
    if (context := getattr(executor, "_mp_context", None)) and context.get_start_method() == "fork":
        return "the executor forks its workers"
    threads = executor.nthreads() if hasattr(executor, "get_executor") else {}
    if any(count > 1 or name.startswith("inproc:") for name, count in threads.items()):
        return "Dask's workers have several threads, or live in this process"
    return None


def ordered_map(
    function: Callable[[Any], T], items: Iterable[Any], workers: int | Cluster
) -> Iterator[T]:
    """`function` of each item, in the items' order, on this many threads or on a cluster.

    Each call has one BLAS thread, and its warnings are repeated here. An error or Ctrl-C cancels
    the calls that have not begun. Threads scale because the kernels release the interpreter lock.
    """
    if workers == 1 or (isinstance(workers, int) and isinstance(items, Sized) and len(items) <= 1):
        yield from map(function, items)
        return
    with one_blas_thread(), ExitStack() as stack:
        if remote := isinstance(workers, Cluster):
            executor = workers.executor
            count = workers.workers
        else:
            executor = stack.enter_context(futures.ThreadPoolExecutor(workers))
            count = workers
        waiting = iter(items)
        running = deque[futures.Future[tuple[T, list[str]]]]()
        stack.callback(lambda: [future.cancel() for future in running])
        while True:
            more = islice(waiting, _JOBS_PER_WORKER * count - len(running))
            # As an argument, a tuple that starts with a function would be a task to Dask.
            running.extend(executor.submit(partial(_work, function, item)) for item in more)
            if not running:
                return
            while not futures.wait([running[0]], _POLL_SECONDS).done:
                pass
            yield _result(running.popleft(), remote)


def map_sharing(
    function: Callable[[Any, Any], T], shared: Any, name: str, items: Iterable[Any], on: Cluster
) -> Iterator[T]:
    """`function(shared, item)` on a cluster, in any order.

    A worker's process keeps the last `shared` object that it got, with whatever that has cached. So
    jobs go out with only its `name`, and with the object itself just where that proves too little.
    """
    waiting = list(items)
    carrying = 0
    while waiting:
        jobs = [(function, name, [shared] * (i < carrying), x) for i, x in enumerate(waiting)]
        tried = waiting
        waiting = []
        carrying = on.workers
        for item, results in zip(tried, ordered_map(_with_shared, jobs, on), strict=True):
            waiting += [] if results else [item]
            yield from results


def _with_shared(job: tuple[Callable[[Any, Any], T], str, list[Any], Any]) -> list[T]:
    function, name, carried, item = job
    held = _held.get(name) or carried
    if held and name not in _held:
        _held.clear()
        _held[name] = held
    return [function(shared, item) for shared in held]


def _work(function: Callable[[Any], T], item: Any) -> tuple[T, list[str]]:
    with one_blas_thread(), collecting() as messages:
        return function(item), messages


def _result(future: "futures.Future[tuple[T, list[str]]]", remote: bool) -> T:
    try:
        result, messages = future.result()
    except Exception as error:
        if remote:
            error.add_note("This arose in a worker of the executor; executor=None runs it here.")
        raise
    for message in messages:
        warn(message)
    return result
