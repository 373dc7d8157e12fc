"""`holod init`: a commented case file to start from."""

import argparse
from importlib import resources
from pathlib import Path
from typing import Any

from holod_jl.support.atomic import replacing


def register(commands: Any) -> None:
    parser = commands.add_parser("init", help="write a commented case file that runs as it is")
    parser.add_argument(
        "case",
        type=Path,
        nargs="?",
        default=Path("case.toml"),
        metavar="CASE",
        help="by default case.toml",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing file")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    path = options.case / "case.toml" if options.case.is_dir() else options.case
    if path.exists() and not options.overwrite:
        raise FileExistsError(f"{path} exists; give another name, or replace it with --overwrite")
    starter = resources.files("holod_jl.cases").joinpath("starter.toml")
    with replacing(path) as temporary:
        temporary.write_bytes(starter.read_bytes())
    print(f"Wrote {path}. Next: holod run {path}")
