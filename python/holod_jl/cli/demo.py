"""`holod demo`: the paper's 2D example, with and without enrichment."""

import argparse
import math
import time
from pathlib import Path
from typing import Any

from holod_jl.paper.problems import example_2d
from holod_jl.solvers.transient import solve_wave
from holod_jl.spaces.fine import FineSpace
from holod_jl.spaces.lod.space import MultiscaleSpace
from holod_jl.support.atomic import replacing


def register(commands: Any) -> None:
    parser = commands.add_parser("demo", help="run the paper's 2D example and draw it")
    parser.add_argument("--output", type=Path, default=Path("holod-demo.png"), metavar="PICTURE")
    parser.add_argument("--backend", default="numpy", help="numpy (the default) or julia")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    from matplotlib.figure import Figure

    if not options.output.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {options.output.parent} for the picture")
    medium, source = example_2d()
    fine = FineSpace(medium, backend=options.backend)
    exact = solve_wave(fine, source, 1.0, method="exponential").u
    print(f"Wave on 128 x 128 cells to t = 1, {fine.dimension} fine unknowns")
    print(f"Energy norm of the fine solution: {exact.energy_norm():.6e}")
    print("LOD on 4 x 4 elements, infinite layers, 512 Rodas5P steps:")
    print("  p  j  unknowns  energy error  L2 error  seconds")
    for degree, enrichment in [(1, 1), (3, 0), (3, 2)]:
        start = time.perf_counter()
        space = MultiscaleSpace(medium, 4, degree, math.inf, enrichment, backend=options.backend)
        u = solve_wave(space, source, 1.0, dt=2**-9, check=False).u
        error = u - exact
        print(
            f"{degree:3}{enrichment:3}{space.dimension:10}{error.energy_norm():14.3e}"
            f"{error.l2_norm():10.1e}{time.perf_counter() - start:9.1f}"
        )

    figure = Figure(figsize=(12, 3.4), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    medium.plot(ax=left).set_title("Coefficient")
    u.plot(ax=middle, cmap="magma", vmin=0).set_title("Solution at t = 1 (p = 3, j = 2)")
    error.plot(ax=right, label="error").set_title("Difference from the fine solution")
    with replacing(options.output) as temporary:
        figure.savefig(temporary, dpi=100)
    print(f"Wrote {options.output}")
