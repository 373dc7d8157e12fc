"""Imported by the fork server of `run_support`, so that its children need not load the kernels."""

import holod_jl as hl
import run_support  # noqa: F401

hl.solve_elliptic(hl.MultiscaleSpace(hl.Medium(hl.Grid(16), 1.0), 2), 1.0)
