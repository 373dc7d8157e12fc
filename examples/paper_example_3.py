"""Example 3 of the paper: the order of Rodas5P in 1D."""

import math

import numpy as np

import holod_jl as hl

medium = hl.Medium(hl.Grid(8192), np.random.default_rng(1234).uniform(0.1, 1, 256))
source = hl.Source(lambda x: x + np.sin(np.pi * x), lambda t: np.sin(t) ** 7)

steps = [2**-2, 2**-3, 2**-4, 2**-5]
study = hl.convergence_study(medium, source, 16, 3, math.inf, 2, dt=steps)
print(study)
print(f"order in time: {study.rate('dt'):.2f}")
study.plot("dt", slopes=[5]).figure.savefig("holod-example-3.png")
