"""`holod conductivity`: the effective conductivity of a scanned sample, axis by axis."""

import argparse
import math
from typing import Any

from holod_jl.cli.scan import add_scan_options, read_scan
from holod_jl.problem.grid import AXES
from holod_jl.solvers.effective import effective_conductivity, mean_conductivity
from holod_jl.support import checks


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "conductivity", help="print the effective conductivity and tortuosity of a scan"
    )
    add_scan_options(parser)
    parser.add_argument("--along", metavar="AXES", help="only these axes, such as xz")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    for name in options.along or "":  # before the file is read
        checks.choice("--along", name, sorted(options.axes or AXES))
    if any("young" in own for own in options.material):
        raise ValueError("each --material takes one conductivity; for a solid, use holod tensor")
    medium, names = read_scan(options)
    wanted = [names.index(checks.choice("--along", a, list(names))) for a in options.along or names]
    print(f"{'axis':16}{'conductivity':>14}{'tortuosity factor':>18}", flush=True)
    for axis in wanted:
        k = effective_conductivity(medium, AXES[axis])
        tortuosity = mean_conductivity(medium, axis) / k if k else math.inf
        print(f"{names[axis]:16}{k:14.6g}{tortuosity:18.5g}", flush=True)
