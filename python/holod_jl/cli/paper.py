"""`holod paper`: the paper's figures, their numbers, and a verdict on each claim."""

import argparse
import time
from pathlib import Path
from typing import Any

from holod_jl.paper.claims import table
from holod_jl.paper.reproduce import FIGURES, reproduce
from holod_jl.support.atomic import replacing

_QUICK_NOTE = "These come from the coarsest meshes only, too few to judge a rate.\n\n"


def register(commands: Any) -> None:
    parser = commands.add_parser("paper", help="reproduce the paper's figures; resumes if stopped")
    parser.add_argument("figures", nargs="*", metavar="FIGURE", help=", ".join(FIGURES))
    parser.add_argument("--output", type=Path, default=Path("holod-paper"), metavar="FOLDER")
    parser.add_argument("--quick", action="store_true", help="only the coarser meshes")
    parser.add_argument("--backend", default="numpy", help="numpy (the default) or julia")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    names = options.figures or list(FIGURES)
    start = time.perf_counter()
    claims = []
    for name, own in reproduce(options.output, names, options.quick, options.backend):
        print(f"{time.perf_counter() - start:5.0f} s  {options.output / name}.pdf, .png, .csv")
        claims += own
    summary = "# The paper's claims\n\n" + _QUICK_NOTE * options.quick + table(claims)
    # A part of the figures must not overwrite the verdict on all of them.
    path = options.output / "-".join(["summary", *options.figures])
    with replacing(path.with_suffix(".md")) as temporary:
        temporary.write_text(summary, encoding="utf-8")
    print(f"\n{summary}")
