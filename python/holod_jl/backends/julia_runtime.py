"""Finds, installs and starts Julia. No other module imports juliacall or juliapkg.

Importing juliacall starts Julia, and downloads it if it must. So the import waits until a caller
asks for Julia and juliapkg says that all is in place. Only `install` downloads.
"""

import os
import shutil
import sys
import threading
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from holod_jl.backends.openssl import Clash, find_clash

_INSTALL = "run `holod julia install`, which downloads what is missing"
_OWN_PROJECT = (
    "that project must hold Holod, and the PythonCall with juliacall's version; "
    "Pkg.resolve() in it brings it up to date"
)


class JuliaBackendError(RuntimeError):
    """Julia is not set up, or failed, or gave a wrong answer.

    Nothing falls back to NumPy by itself, but a script can:

    >>> medium = hl.Medium(hl.Grid(8), 1.0)
    >>> try:
    ...     space = hl.FineSpace(medium, backend="julia")
    ... except hl.JuliaBackendError:
    ...     space = hl.FineSpace(medium)
    >>> space.dimension
    7
    """


class OpenSSLError(JuliaBackendError):
    """Julia would start in a process with `preload` in LD_PRELOAD."""

    preload = ""


class Status(NamedTuple):
    ready: bool  # whether starting Julia needs no download
    description: str
    remedy: str = _INSTALL  # if it is not ready, or does not load
    clash: Clash | None = None


class _Session(NamedTuple):
    juliacall: Any
    package: Any
    process: int
    thread: int


_starting, _sessions = threading.Lock(), list[_Session]()


def status() -> Status:
    """Whether Julia is set up. This neither starts Julia nor downloads anything."""
    if "juliacall" in sys.modules:
        remedy = _OWN_PROJECT if _option("project") else _INSTALL
        return Status(True, "juliacall is loaded already", remedy)
    if project := _option("project"):  # juliacall then bypasses juliapkg
        executable = shutil.which(_option("exe"))
        clash = find_clash(Path(executable).resolve().parent) if executable else None
        return Status(True, f"juliacall is set to use the project {project}", _OWN_PROJECT, clash)
    try:
        import juliapkg
        from juliapkg.state import STATE

        # Even a dry run creates the project's folder, so look before asking.
        if not Path(STATE["meta"]).exists():
            return Status(False, f"Julia is not set up in {STATE['project']}")
        if not juliapkg.resolve(dry_run=True):
            return Status(False, f"the Julia setup in {STATE['project']} is out of date")
    except (ImportError, OSError) as error:
        return Status(False, f"juliapkg cannot look for Julia: {error}")
    except Exception as error:  # its type for bad settings is the base class
        return Status(False, f"juliapkg refuses its settings: {error}")
    description = f"Julia {STATE['version']} is set up in {STATE['project']}"
    return Status(True, description, clash=find_clash(Path(STATE["bindir"])))


def _option(name: str) -> str:
    """A setting of juliacall, or the empty string."""
    default = os.getenv(f"PYTHON_JULIACALL_{name.upper()}", "")
    return str(sys._xoptions.get(f"juliacall-{name}", default))


def install() -> None:
    """Download Julia unless a suitable one is installed, then the Julia packages."""
    try:
        import juliapkg

        # Offline, juliapkg would install nothing and still record a success.
        if not (offline := juliapkg.offline(None)):
            juliapkg.resolve(force=True)
    except Exception as error:
        raise JuliaBackendError(
            f"juliapkg could not set up Julia: {error}. It needs the network and a writable "
            "folder, which an absolute path in PYTHON_JULIAPKG_PROJECT can name"
        ) from error
    if offline:
        raise JuliaBackendError(
            "juliapkg is in offline mode, so it cannot install; unset PYTHON_JULIAPKG_OFFLINE"
        )


def call(function: str, /, *arguments: Any, **keywords: Any) -> Any:
    """Call a function of the Julia package, starting Julia first if need be.

    NumPy arrays cross as Julia's own arrays, for which the package is precompiled.
    """
    session = _session()
    # Either of these would crash or hang the process.
    if os.getpid() != session.process:
        raise JuliaBackendError("Julia does not survive a fork; start workers with 'spawn'")
    if threading.get_ident() != session.thread:
        raise JuliaBackendError(
            "Julia can be called only from the thread that started it; use processes, "
            "or backend='numpy'"
        )

    def crossed(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return value
        return session.juliacall.Base.Array(np.require(value, requirements=["F", "W"]))

    try:
        options = {name: crossed(value) for name, value in keywords.items()}
        return getattr(session.package, function)(*map(crossed, arguments), **options)
    # juliacall turns a missing name into AttributeError, and a missing method into TypeError.
    except (session.juliacall.JuliaError, AttributeError, TypeError) as error:
        message = _message(error, session.juliacall)
        raise JuliaBackendError(f"Holod.{function} failed in Julia: {message}") from error


def _message(error: Any, juliacall: Any) -> str:
    """The error's text, without the long backtrace that a JuliaError appends."""
    if juliacall is None or not isinstance(error, juliacall.JuliaError):
        return str(error)
    return str(juliacall.Base.sprint(juliacall.Base.showerror, error.exception))


def require_setup() -> Status:
    """Where Julia is set up, or an error. This does not start it."""
    found = status()
    if not found.ready:
        raise JuliaBackendError(
            f"backend='julia' cannot start: {found.description}; {found.remedy}, or use "
            "backend='numpy'"
        )
    if found.clash:
        error = OpenSSLError(f"backend='julia' cannot start: {found.clash}")
        error.preload = found.clash.preload
        raise error
    return found


def _session() -> _Session:
    with _starting:
        if not _sessions:
            _sessions.append(_start())
        return _sessions[0]


def _start() -> _Session:
    found = require_setup()
    try:
        import juliacall

        scope = juliacall.newmodule("holod_jl")
        scope.seval("import Holod")
        package = scope.seval("Holod")
    except Exception as error:  # juliacall raises the base class too
        message = _message(error, sys.modules.get("juliacall"))
        raise JuliaBackendError(
            f"Julia or its package Holod did not load ({found.description}): {message}; "
            f"{found.remedy}"
        ) from error
    return _Session(juliacall, package, os.getpid(), threading.get_ident())
