"""The `holod` command."""

import argparse
import contextlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from holod_jl.backends import JuliaBackendError
from holod_jl.backends.julia_runtime import OpenSSLError
from holod_jl.cli import conductivity, demo, doctor, info, init, julia, paper, run, tensor
from holod_jl.cli.signals import Terminated, stopping_cleanly
from holod_jl.support import checks
from holod_jl.support.version import __version__

_COMMANDS = (init, run, info, conductivity, tensor, demo, paper, doctor, julia)
_SIGNALLED = 128  # shells report a stop by a signal as this plus its number
_TRACEBACK = "show where an error arose"
_USER_ERRORS = (
    ValueError,
    TypeError,
    OSError,
    ArithmeticError,
    ImportError,
    MemoryError,
    JuliaBackendError,
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and give its exit status. An error is one line, without a traceback."""
    for stream in sys.stdout, sys.stderr:  # a console may lack a symbol, or a file name's letters
        if isinstance(stream, io.TextIOWrapper):
            with contextlib.suppress(OSError):  # if a pipe has since replaced its file
                stream.reconfigure(errors="backslashreplace")
    parser = argparse.ArgumentParser(
        prog="holod", description="Waves, heat and effective properties in rough media."
    )
    parser.add_argument("--version", action="version", version=f"holod_jl {__version__}")
    parser.add_argument("--traceback", action="store_true", help=_TRACEBACK)
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for command in _COMMANDS:
        command.register(commands)
    for subparser in commands.choices.values():
        # A default here would undo the flag when it comes before the command.
        subparser.add_argument(
            "--traceback", action="store_true", default=argparse.SUPPRESS, help=_TRACEBACK
        )
    options = parser.parse_args(arguments)
    try:
        with warnings.catch_warnings(), checks.counting_from_one(), stopping_cleanly():
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            options.run(options)
    except _USER_ERRORS as error:
        if isinstance(error, OpenSSLError) and arguments is None:
            _restart_with(error.preload)
        if options.traceback:
            raise
        _report("error", error)
        return 1
    except Terminated as stop:
        _report("stopped", f"by {stop.signal.name}")
        return _SIGNALLED + stop.signal
    except KeyboardInterrupt:
        _report("stopped", "interrupted")
        return _SIGNALLED + signal.SIGINT
    return 0


def _restart_with(preload: str) -> None:
    """Run this command again with Julia's OpenSSL, unless that has been tried.

    That is safe here, unlike in a user's program: the process is ours, and has done no work yet.
    """
    earlier = os.environ.get("LD_PRELOAD", "")
    if preload not in earlier:
        sys.stdout.flush()
        environment = os.environ | {"LD_PRELOAD": f"{preload} {earlier}".strip()}
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], environment)


def _report(kind: str, message: object) -> None:
    print(f"holod: {kind}: {' '.join(str(message).split())}", file=sys.stderr)
