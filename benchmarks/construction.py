"""The condensed construction against one sparse LU per patch, and the paper's 2D example."""

import itertools
import math
import statistics

from timing import describe_machine, timed

import holod_jl as hl
from holod_jl import reference
from holod_jl.paper.problems import example_2d

describe_machine()
medium, _ = example_2d(256)
problem = reference.Problem(medium.grid.size, medium.coefficient)
patches, builds, plain = reference.patch_solves(problem, 8, 2, 2), [], 0.0
for _ in range(8):  # in turns, so that a change in the machine's speed meets both
    plain += timed(lambda: sum(1 for _ in itertools.islice(patches, 8)))[0]
    builds.append(timed(lambda: hl.MultiscaleSpace(medium, 8, degree=2, layers=2, enrichment=1))[0])
fast = statistics.median(builds)
print("256² cells, 8² elements, p = 2, 2 layers")
print(f"  condensed, j = 1, stabilised, with Galerkin matrices  {fast:6.2f} s")
print(f"  splu per patch, level 0 only, without them            {plain:6.2f} s")
print(f"  ratio                                                 {plain / fast:6.1f}")

medium, source = example_2d()
build, space = timed(lambda: hl.MultiscaleSpace(medium, 8, 3, math.inf, 2))
solve, values = timed(lambda: hl.solve_wave(space, source, dt=2**-9, check=False).u.values)
exact = hl.solve_wave(hl.FineSpace(medium), source, method="exponential").u
error = (hl.Field(medium, values) - exact).energy_norm()
print("128² cells, 8² elements, p = 3, j = 2, infinite layers, 512 Rodas5P steps")
print(f"  build {build:.1f} s + solve {solve:.1f} s = {build + solve:.1f} s, error {error:.3e}")
