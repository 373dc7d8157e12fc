"""Waves, heat and elliptic problems in rough media, by enriched higher-order LOD.

The names listed here are the public API. Submodules are implementation, except `reference`.
"""

from holod_jl.backends.julia_runtime import JuliaBackendError
from holod_jl.fem.field import Field
from holod_jl.multiscale.space import MultiscaleSpace, load_space
from holod_jl.paper.study import Study, convergence_study
from holod_jl.problem.grid import Grid
from holod_jl.problem.medium import Medium
from holod_jl.problem.signals import SampledSignal, ricker
from holod_jl.problem.sources import PointSource, Source
from holod_jl.solvers.elliptic import solve_elliptic
from holod_jl.solvers.shots import solve_shots
from holod_jl.solvers.solution import Snapshot, Solution
from holod_jl.solvers.transient import solve_heat, solve_wave
from holod_jl.spaces.fine import FineSpace
from holod_jl.support.accuracy import AccuracyWarning
from holod_jl.support.version import __version__

__all__ = [
    "AccuracyWarning",
    "Field",
    "FineSpace",
    "Grid",
    "JuliaBackendError",
    "Medium",
    "MultiscaleSpace",
    "PointSource",
    "SampledSignal",
    "Snapshot",
    "Solution",
    "Source",
    "Study",
    "__version__",
    "convergence_study",
    "load_space",
    "ricker",
    "solve_elliptic",
    "solve_heat",
    "solve_shots",
    "solve_wave",
]
