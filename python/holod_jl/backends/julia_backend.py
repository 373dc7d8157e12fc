"""Assembly in Gridap and time stepping in OrdinaryDiffEq, through the Julia package in julia/."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from holod_jl.backends.interface import Backend
from holod_jl.backends.julia_arrays import c_corners, nodal_array, nodal_matrix, to_triplets
from holod_jl.backends.julia_runtime import JuliaBackendError, call, require_setup
from holod_jl.backends.scaling import ScaledProblem
from holod_jl.fem.assembly import CellMatrices
from holod_jl.physics import ElasticPhysics, Physics
from holod_jl.support.labelled import Cellwise
from holod_jl.support.progress import progress_bar, progress_of
from holod_jl.support.types import ROUNDING, Array, Sparse
from holod_jl.timestepping.methods import STEPPERS
from holod_jl.timestepping.problem import InitialValueProblem, States
from holod_jl.timestepping.rkn import RKN4
from holod_jl.timestepping.rodas import Rodas5P
from holod_jl.timestepping.stepper import TimeStepper

# The work of one call to Julia, which can neither show progress nor answer Ctrl-C.
_SECONDS_AT_ONCE = 0.1
_VALUES_AT_ONCE = 2**20  # in the states that it returns
_CELLS_AT_ONCE = 2**15


class _InJulia(TimeStepper):
    """Has OrdinaryDiffEq take the steps, and fetches the states a few at a time."""

    def integrate(self, problem: InitialValueProblem, dt: float | None, rtol: float) -> States:
        scaled = ScaledProblem.of(problem, dt)
        trajectory = _trajectory(scaled, self.name, float(rtol))
        most = max(1, _VALUES_AT_ONCE // problem.initial.size)
        missing = len(problem.times)
        solves_before = problem.counts.solves
        with progress_bar(f"{self.name} in Julia", 1.0) as bar:
            while missing:
                states = scaled.states(call("advance!", trajectory, most, _SECONDS_AT_ONCE))
                if not np.isfinite(states).all():
                    raise JuliaBackendError(
                        f"{self.name} in Julia gave values that are not finite; use a smaller dt"
                    )
                reached, problem.counts.steps, solves = call("progress", trajectory)
                problem.counts.solves = solves_before + solves
                bar.update(reached - bar.n)
                missing -= len(states)
                yield from states


class JuliaRodas5P(_InJulia, Rodas5P):
    """OrdinaryDiffEq's Rodas5P."""


class JuliaRKN4(_InJulia, RKN4):
    """OrdinaryDiffEq's RKN4."""


class JuliaBackend(Backend):
    """Julia starts at the first assembly or step, so that making or unpickling this is harmless."""

    name = "julia"
    thread_safe = False
    steppers = STEPPERS | {one.name: one for one in (JuliaRodas5P(), JuliaRKN4())}

    def cell_matrices(self, spacing: Sequence[float]) -> CellMatrices:
        return _cell_matrices(_floats(spacing), self.quadrature)

    def stiffness(
        self, spacing: Sequence[float], coefficient: Cellwise, physics: Physics | None = None
    ) -> Sparse:
        return _assemble(
            "stiffness_matrix", _floats(spacing), coefficient, self.quadrature, physics
        )

    def mass(self, spacing: Sequence[float], weight: Array) -> Sparse:
        return _assemble("mass_matrix", _floats(spacing), weight, self.quadrature)

    def load(self, spacing: Sequence[float], values: Array) -> Array:
        cells = [n // 3 for n in values.shape]
        load = np.zeros([n + 1 for n in cells])
        for low, high in _slabs(cells):
            vector = call("load_vector", _floats(spacing), values[3 * low : 3 * high].astype(float))
            load[low : high + 1] += nodal_array(vector, [high - low, *cells[1:]])
        return load


def available_julia_backend(quadrature: str) -> JuliaBackend:
    require_setup()
    return JuliaBackend(quadrature)


def julia_versions() -> str:
    return str(call("versions"))


def _slabs(cells: Sequence[int]) -> list[tuple[int, int]]:
    """Ranges of cells along x. Gridap makes one space for all that are equally thick."""
    thickness = max(1, _CELLS_AT_ONCE // math.prod(cells[1:]))
    return [(low, min(low + thickness, cells[0])) for low in range(0, cells[0], thickness)]


def _assemble(
    form: str,
    spacing: tuple[float, ...],
    values: Cellwise,
    quadrature: str,
    physics: Physics | None = None,
) -> Sparse:
    cells = values.shape[: len(spacing)]
    components = physics.components if physics else 1
    plane = components * math.prod(n + 1 for n in cells[1:])
    slabs = _slabs(cells)
    parts = []
    for low, high in progress_of("Gridap", len(slabs), slabs):
        if isinstance(physics, ElasticPhysics):
            stiffness = physics.stiffness(values[low:high])
            matrix = call("elastic_matrix", spacing, stiffness, quadrature)
        else:
            matrix = call(form, spacing, np.array(values[low:high], float), quadrature)
        triplets = call("to_triplets", matrix)
        own = nodal_matrix(triplets, [high - low, *cells[1:]], components).tocoo()
        parts.append((own.data, own.row + low * plane, own.col + low * plane))
    entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((entries, (rows, columns)), shape=(plane * (cells[0] + 1),) * 2)


@lru_cache(64)
def _cell_matrices(spacing: tuple[float, ...], quadrature: str) -> CellMatrices:
    """From a row of cells, whose tensors each have one entry that is one."""
    d = len(spacing)
    units = np.eye(d * d).reshape(d * d, *[1] * (d - 1), d, d)
    gradients = c_corners(call("cell_stiffness", spacing, units, quadrature), d)
    mass = c_corners(call("cell_mass", spacing, np.ones((1,) * d), quadrature), d)[0]
    matrices = CellMatrices(mass=mass, gradients=gradients.reshape(d, d, *mass.shape))
    for own in matrices:  # a zero that rounding has filled would widen the stencil
        own[abs(own) < ROUNDING * abs(own).max(axis=(-2, -1), keepdims=True)] = 0
    return matrices


def _trajectory(scaled: ScaledProblem, method: str, rtol: float) -> Any:
    m, c, k = map(_matrix, (scaled.mass, scaled.damping, scaled.stiffness))
    g = call("legendre_signal", scaled.forcing.edges, scaled.forcing.coefficients)
    memory = tuple(
        call("Memory", float(pole.rate), pole.power, _matrix(own)) for pole, own in scaled.memory
    )
    equation = call("Equation", len(scaled.initial), m, c, k, scaled.loads, g, memory)
    return call(
        "Trajectory",
        equation,
        scaled.initial.ravel(),
        scaled.times,
        method=method,
        dt=scaled.dt,
        rtol=rtol,
        scale=1.0,
        stops=scaled.stops,
    )


def _matrix(matrix: Array | Sparse | None) -> Any:
    if matrix is None or isinstance(matrix, np.ndarray):
        return matrix
    rows, columns, values = to_triplets(matrix)
    return call("from_triplets", rows, columns, values, int(matrix.shape[0]))


def _floats(spacing: Sequence[float]) -> tuple[float, ...]:
    return tuple(map(float, spacing))
