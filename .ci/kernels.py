"""Compile the kernels that most tests need, so that the workers do not each compile them."""

import warnings

import holod_jl as hl

warnings.simplefilter("ignore")
medium = hl.Medium(hl.Grid((48, 48)), 1.0, boundary="absorbing")
shots = [hl.PointSource((x, 0.5), hl.ricker(1)) for x in (0.3, 0.6)]
for space in hl.MultiscaleSpace(medium, 4), hl.SkeletonSpace(medium, 3):
    hl.solve_shots(space, shots, 2, receivers=(0.4, 0.4))
for space in hl.FineSpace(medium), hl.SnapshotSpace(medium, 3):
    for rtol in 1e-3, 1e-5:  # in single and in double precision
        hl.solve_shots(
            space, shots, 2, receivers=(0.4, 0.4), method="leapfrog", rtol=rtol, check=False
        )
for tolerance in 1e-3, 1e-8:
    hl.effective_tensor(hl.Medium(hl.Grid((16, 16, 16)), [[[1.0, 2.0]]]), tolerance=tolerance)
