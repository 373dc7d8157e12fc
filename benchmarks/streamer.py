"""The cost of receivers that move with each shot, over that of shared ones.

Usage: python streamer.py [CELLS]
"""

import sys
from functools import partial

import numpy as np
from media import survey
from timing import describe_machine, timed

import holod_jl as hl

describe_machine()
space = hl.SkeletonSpace(survey(int(sys.argv[1]) if sys.argv[1:] else 1024), 12.5)
starts = np.linspace((0.05, 0.1), (0.6, 0.1), 100)
shots = [hl.PointSource(start, hl.ricker(5)) for start in starts]
offsets = np.linspace((0.02, 0.01), (0.35, 0.01), 100)
shoot = partial(hl.solve_shots, space, shots, 1.0, times=np.linspace(0, 1, 201), check=False)
shoot(receivers=offsets)
shared, moving = (
    timed(partial(shoot, receivers=points), 5)[0]
    for points in (starts[50] + offsets, starts[:, None] + offsets)
)
print(f"100 shots: {shared:.2f} s with shared receivers, {moving / shared:.2f} times that with own")
