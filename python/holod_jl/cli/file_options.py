"""The options with which a command reads an array file."""

import argparse
import re
from pathlib import Path
from typing import Any

from holod_jl.files.read.arrays import FILE_OPTIONS, FORMATS


def add_file_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, help="an array file, or a folder or quoted pattern of image slices")
    add("--axes", help="the file's axes, slowest first, such as zx; by default its own")
    add("--format", choices=FORMATS, help="by default, what the suffix says")
    add("--key", help="the variable, dataset or keyword")
    add("--shape", type=_counts, metavar="N,N", help="counts in the order of the axes")
    add("--dtype", help="the type in a raw file, such as '<f4'")
    add("--offset", type=int, default=0, metavar="BYTES", help="header length of a raw file")
    add("--encoding", help="of a text file, such as cp1252")
    add("--decimal", metavar="MARK", help="the decimal mark of a text file: . or ,")


def file_options(options: argparse.Namespace) -> dict[str, Any]:
    """As keyword arguments for the readers."""
    return {name: getattr(options, name) for name in FILE_OPTIONS}


def _counts(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(word) for word in re.split(r"[,x\s]+", text.strip("()[], ")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"give counts such as 851,176, not {text!r}") from None
