"""Waves, heat and elliptic problems in rough media, by enriched higher-order LOD.

The names listed here are the public API. Submodules are implementation, except `reference`.
"""

from holod_jl.backends.julia_runtime import JuliaBackendError
from holod_jl.fem.complex_field import ComplexField
from holod_jl.fem.field import Field
from holod_jl.files.read.arrays import read_array
from holod_jl.files.read.media import read_medium
from holod_jl.files.read.tables import read_points, read_signal
from holod_jl.files.write.fields import write_fields
from holod_jl.files.write.traces import write_traces
from holod_jl.inversion.gradients import ElasticGradient, MisfitGradient
from holod_jl.inversion.misfit import misfit_gradient
from holod_jl.inversion.objective import Objective
from holod_jl.linalg.systems import System, Weights
from holod_jl.paper.study import Study, convergence_study
from holod_jl.problem.boundary import Robin
from holod_jl.problem.elastic_medium import ElasticMedium
from holod_jl.problem.grid import Grid
from holod_jl.problem.medium import Medium
from holod_jl.problem.signals import SampledSignal, ricker
from holod_jl.problem.sources import PointSource, Source
from holod_jl.problem.transducer import Transducer
from holod_jl.results.solution import Snapshot, Solution
from holod_jl.results.spectra import BandStructure, Eigenmodes, FrequencyResponse
from holod_jl.solvers.bands import band_structure
from holod_jl.solvers.effective import effective_conductivity
from holod_jl.solvers.elliptic import solve_elliptic
from holod_jl.solvers.harmonic import solve_harmonic
from holod_jl.solvers.homogenisation import effective_tensor
from holod_jl.solvers.modes import solve_modes
from holod_jl.solvers.shots import solve_shots
from holod_jl.solvers.transient import solve_heat, solve_wave
from holod_jl.spaces.base import Space
from holod_jl.spaces.fine import FineSpace
from holod_jl.spaces.lod.patch_solver import PatchSolver
from holod_jl.spaces.lod.space import MultiscaleSpace
from holod_jl.spaces.resolution import Resolution
from holod_jl.spaces.saved import load_space
from holod_jl.spaces.skeleton.space import SkeletonSpace
from holod_jl.spaces.snapshot.space import SnapshotSpace
from holod_jl.spaces.user_basis import GalerkinSpace
from holod_jl.support.accuracy import AccuracyWarning
from holod_jl.support.version import __version__
from holod_jl.timestepping.stepper import TimeStepper

__all__ = [
    "AccuracyWarning",
    "BandStructure",
    "ComplexField",
    "Eigenmodes",
    "ElasticGradient",
    "ElasticMedium",
    "Field",
    "FineSpace",
    "FrequencyResponse",
    "GalerkinSpace",
    "Grid",
    "JuliaBackendError",
    "Medium",
    "MisfitGradient",
    "MultiscaleSpace",
    "Objective",
    "PatchSolver",
    "PointSource",
    "Resolution",
    "Robin",
    "SampledSignal",
    "SkeletonSpace",
    "Snapshot",
    "SnapshotSpace",
    "Solution",
    "Source",
    "Space",
    "Study",
    "System",
    "TimeStepper",
    "Transducer",
    "Weights",
    "__version__",
    "band_structure",
    "convergence_study",
    "effective_conductivity",
    "effective_tensor",
    "load_space",
    "misfit_gradient",
    "read_array",
    "read_medium",
    "read_points",
    "read_signal",
    "ricker",
    "solve_elliptic",
    "solve_harmonic",
    "solve_heat",
    "solve_modes",
    "solve_shots",
    "solve_wave",
    "write_fields",
    "write_traces",
]
