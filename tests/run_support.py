"""`holod` in a child process that halts at a chosen step, so that no test depends on timing."""

import multiprocessing
import os
import re
import signal
import sys
import traceback
from contextlib import contextmanager
from unittest import mock

from holod_jl.cli import main

_CHANGES = ("os.mkdir", "os.remove", "os.rename", "os.rmdir")
_PATIENCE = 120  # seconds, after which a child is taken to hang


def _child(pipe, arguments, where, count):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)
    seen = []

    def halt(event, details):
        if event in (*_CHANGES, "open") and where(event, str(details[0])):
            seen.append(event)
            if len(seen) == count:
                pipe.send(True)
                pipe.recv()

    sys.addaudithook(halt)
    status = main(arguments)
    pipe.send(False)
    sys.exit(status)


def any_change(event, path):
    """But of the temporary files that are written alike, only one."""
    alike = re.search(r"\.[0-9a-f]{8}\.(?!values)", path)
    return event in _CHANGES and "case-results" in path and os.path.exists(path) and not alike


def moving_in(event, path):
    return event == "os.rename" and path.endswith(f"{os.sep}values.csv")


def opening_a_space(event, path):
    return event == "open" and path.endswith(f"{os.sep}kept.space")


def naming_a_space(event, path):
    return event == "os.rename" and path.endswith(".kept.space")


def opening_an_input(event, path):
    """For its checksum, which is taken between the checks and the build."""
    frames = [frame.f_code.co_name for frame, _ in traceback.walk_stack(sys._getframe())]
    return event == "open" and "_digest" in frames


class Child:
    def __init__(self, process, pipe):
        self.process = process
        self.pipe = pipe
        assert pipe.poll(_PATIENCE)
        self.halted = pipe.recv()

    def finish(self, number=None):
        """Its exit status, after this signal or after it has gone on undisturbed."""
        if self.halted and number:
            os.kill(self.process.pid, number)
        elif self.halted:
            self.pipe.send(None)
        self.process.join(_PATIENCE)
        return self.process.exitcode


@contextmanager
def halted_run(case, *flags, where, count=1):
    """A run that waits just before the `count`-th operation on a file that `where` accepts."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["warm_kernels"])
    ours, theirs = context.Pipe()
    arguments = ["run", str(case), *flags]
    process = context.Process(target=_child, args=(theirs, arguments, where, count))
    # The server may ignore our sys.path while it preloads.
    with mock.patch.dict(os.environ, PYTHONPATH=os.pathsep.join(sys.path)):
        process.start()
    theirs.close()
    try:
        yield Child(process, ours)
    finally:
        if process.is_alive():
            process.kill()
        process.join()
