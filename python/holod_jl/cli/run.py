"""`holod run`: from a case file to traces, fields and pictures."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from holod_jl.cases.case import read_case
from holod_jl.cases.runner import run_case


def register(commands: Any) -> None:
    parser = commands.add_parser("run", help="solve the problem in a case file")
    parser.add_argument("case", type=Path, metavar="CASE", help="a TOML file; see `holod init`")
    parser.add_argument("--check", action="store_true", help="only validate and estimate memory")
    parser.add_argument("--output", type=Path, metavar="FOLDER", help="in place of output.folder")
    parser.add_argument(
        "--overwrite",
        action="store_true",
        help="replace earlier results, and a saved space that does not match the case",
    )
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    case = read_case(options.case)
    if options.output:
        case = replace(case, output=replace(case.output, folder=options.output))
    run_case(case, _report, check=options.check, overwrite=options.overwrite)


def _report(label: str, finding: str) -> None:
    print(f"{label:9}{finding}", flush=True)
