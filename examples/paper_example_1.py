"""Example 1 of the paper: enrichment restores the rate in 2D."""

import math

import numpy as np

import holod_jl as hl

# `holod paper` uses the authors' own random numbers, and goes on to 16² elements.
coefficient = np.random.default_rng(1234).uniform(0.1, 1, (64, 64))
medium = hl.Medium(hl.Grid((128, 128)), coefficient)
source = hl.Source(lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y), lambda t: np.sin(t) ** 7)

study = hl.convergence_study(
    medium, source, coarse=[2, 4, 8], degree=3, layers=math.inf, enrichment=[0, 1], dt=2**-9
)
print(study)
for j in (0, 1):
    print(f"rate with j = {j}: {study.select(enrichment=j).rate():.2f}")
study.plot(slopes=[4]).figure.savefig("holod-example-1.png")
