"""`holod tensor`: the effective conductivity or stiffness of a scan, taken as a periodic cell."""

import argparse
from typing import Any

from holod_jl.cli.scan import add_scan_options, read_scan
from holod_jl.results.tensor import BoundedTensor
from holod_jl.solvers.homogenisation import TOLERANCE, checked_tolerance, effective_tensor


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "tensor", help="print the effective conductivity or stiffness tensor of a scan"
    )
    add_scan_options(parser, ", or Young's modulus and Poisson's ratio, as in 1=210e9,0.3")
    parser.add_argument(
        "--tolerance", type=float, default=TOLERANCE, help="the relative error of the solver"
    )
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    tolerance = checked_tolerance("--tolerance", options.tolerance)
    medium, names = read_scan(options)
    found = BoundedTensor.of(medium, effective_tensor(medium, tolerance=tolerance))
    print(*found.lines(names), sep="\n")
