"""`holod julia`: set up and check the Julia backend."""

import argparse
from typing import Any

from holod_jl.backends import julia_runtime
from holod_jl.backends.julia_backend import JuliaBackend, julia_versions
from holod_jl.backends.self_check import differences_from_numpy


def register(commands: Any) -> None:
    parser = commands.add_parser("julia", help="set up or check the Julia backend")
    actions = parser.add_subparsers(title="actions", required=True, metavar="ACTION")
    for run, summary in [
        (install, "download Julia and its packages as needed, then check them"),
        (check, "start Julia and compare it with the NumPy backend; downloads nothing"),
    ]:
        actions.add_parser(run.__name__, help=summary).set_defaults(run=run)


def install(options: argparse.Namespace) -> None:
    julia_runtime.install()
    check(options)


def check(options: argparse.Namespace) -> None:
    print(julia_versions(), flush=True)
    if differences := differences_from_numpy(JuliaBackend()):
        raise julia_runtime.JuliaBackendError(
            f"the Julia backend fails its check against NumPy: {'; '.join(differences)}. Use "
            "backend='numpy', and report this with the versions above"
        )
    print("The Julia backend agrees with the NumPy backend.")
