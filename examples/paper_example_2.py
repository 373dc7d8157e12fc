"""Example 2 of the paper: naive against stabilised localization in 1D."""

import numpy as np

import holod_jl as hl

medium = hl.Medium(hl.Grid(8192), np.random.default_rng(1234).uniform(0.1, 1, 256))
source = hl.Source(lambda x: x + np.sin(np.pi * x), lambda t: np.sin(t) ** 7)

study = hl.convergence_study(
    medium, source, [4, 8, 16, 32, 64], 1, [2, 4, 8], localization=["naive", "generalized"]
)
print(study)
naive, stabilised = study.select(coarse=(64,), layers=4).column("energy_error")
print(f"naive over stabilised at H = 1/64 with 4 layers: {naive / stabilised:.1f}")
study.plot(slopes=[3]).figure.savefig("holod-example-2.png")
