"""Loading a saved space, from the file cache, against building it."""

import math
import tempfile
from pathlib import Path

from timing import describe_machine, timed

import holod_jl as hl
from holod_jl.paper.problems import example_2d

describe_machine()
for cells, *arguments in [(128, 8, 3, math.inf, 2), (256, 8, 2, 2, 1), (512, 16, 2, 3, 1)]:
    medium = example_2d(cells)[0]
    build, space = timed(lambda m=medium, a=arguments: hl.MultiscaleSpace(m, *a))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "space.holod"
        space.save(path)
        load = timed(lambda path=path: hl.load_space(path), 3)[0]
        print(
            f"{cells}² cells, (coarse, p, layers, j) = {arguments}: build {build:.1f} s, "
            f"load {load:.2f} s, ratio {build / load:.0f}, {path.stat().st_size / 2**20:.0f} MiB"
        )
