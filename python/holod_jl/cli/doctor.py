"""`holod doctor`: what is installed, without starting Julia or downloading anything."""

import argparse
import os
import platform
from collections.abc import Iterator
from importlib import metadata, util
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

from holod_jl.backends import julia_runtime
from holod_jl.support.extras import EXTRAS, install_command
from holod_jl.support.memory import memory_limit
from holod_jl.support.parallel import thread_count
from holod_jl.support.version import __version__

_PACKAGES = ("numpy", "scipy", "numba", "matplotlib", "juliacall", "juliapkg")
_SETTINGS = (
    "PYTHON_JULIA",
    "JULIA_NUM_",
    "JULIA_DEPOT_",
    "OMP_NUM_",
    "OPENBLAS_NUM_",
    "MKL_NUM_",
    "NUMBA_",
)


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "doctor", help="report versions, missing extras, threads and backends"
    )
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    for label, finding in _findings():
        print(f"{label:15}{finding}")


def _findings() -> Iterator[tuple[str, str]]:
    yield "holod_jl", f"{__version__} in {Path(__file__).parents[1]}"
    yield "Python", f"{platform.python_version()} on {platform.platform()}"
    for package in _PACKAGES:
        try:
            yield package, metadata.version(package)
        except metadata.PackageNotFoundError:
            yield package, "not installed"
    for extra, modules in EXTRAS.items():
        lacking = ", ".join(module for module in modules if not util.find_spec(module))
        yield (
            f"Extra {extra}",
            f"lacks {lacking}; {install_command(extra)}" if lacking else "installed",
        )
    libraries = [
        f"{library['internal_api']} {library['version']}, threads: {library['num_threads']}"
        for library in threadpool_info()
        if library["user_api"] == "blas"
    ]
    for library in libraries or ["none that threadpoolctl can control"]:
        yield "BLAS", library
    yield "Threads", f"{thread_count()} for the construction, of {os.cpu_count()} processors"
    yield "Memory", memory_limit()
    for name in sorted(os.environ):
        if name.startswith(_SETTINGS):
            yield "Setting", f"{name}={os.environ[name]}"
    yield "NumPy backend", "ready (the default)"
    julia = julia_runtime.status()
    advice = "`holod julia check` tests it" if julia.ready else julia.remedy
    yield "Julia backend", f"{julia.description}; {advice}"
    if julia.clash:
        yield "OpenSSL", f"{julia.clash}. The holod command does the former by itself"
