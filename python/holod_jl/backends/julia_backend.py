"""Assembly in Gridap and time stepping in OrdinaryDiffEq, through the Julia package in julia/."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from holod_jl.backends.julia_arrays import (
    cell_by_cell,
    nodal_array,
    nodal_matrix,
    plain,
    to_triplets,
)
from holod_jl.backends.julia_runtime import JuliaBackendError, call
from holod_jl.backends.scaling import ScaledProblem
from holod_jl.backends.self_check import differences_from_numpy
from holod_jl.support.memory import require_memory
from holod_jl.support.types import Array, Sparse
from holod_jl.timestepping.methods import STEPPERS
from holod_jl.timestepping.problem import InitialValueProblem, States
from holod_jl.timestepping.rkn import RKN4
from holod_jl.timestepping.rodas import Rodas5P
from holod_jl.timestepping.stepper import TimeStepper

_COPIES_OF_THE_STATES = 5  # three in Julia, two here


class _InJulia(TimeStepper):
    """Hands the whole problem to OrdinaryDiffEq."""

    def integrate(self, problem: InitialValueProblem, dt: float | None, rtol: float) -> States:
        require_memory(
            _COPIES_OF_THE_STATES * problem.initial.nbytes * len(problem.times),
            f"keeping {len(problem.times)} states in Julia",
            "list fewer times=, or use backend='numpy'",
        )
        scaled = ScaledProblem.of(problem, dt)
        states = scaled.states(_solve(scaled, self.name, float(rtol)))
        if not np.isfinite(states).all():  # an overflow in the last step still counts as success
            raise JuliaBackendError(
                f"{self.name} in Julia gave values that are not finite; use a smaller dt"
            )
        return iter(states)


class JuliaRodas5P(_InJulia, Rodas5P):
    """OrdinaryDiffEq's Rodas5P."""


class JuliaRKN4(_InJulia, RKN4):
    """OrdinaryDiffEq's RKN4."""


class JuliaBackend:
    """Get it from `checked_julia_backend`."""

    name = "julia"
    thread_safe = False

    def stiffness(self, spacing: Sequence[float], coefficient: Array) -> Sparse:
        matrix = call("stiffness_matrix", _floats(spacing), plain(coefficient))
        return nodal_matrix(call("to_triplets", matrix), coefficient.shape[: len(spacing)])

    def mass(self, spacing: Sequence[float], weight: Array) -> Sparse:
        matrix = call("mass_matrix", _floats(spacing), plain(weight))
        return nodal_matrix(call("to_triplets", matrix), weight.shape)

    def load(self, spacing: Sequence[float], values: Array) -> Array:
        vector = call("load_vector", _floats(spacing), plain(values))
        return nodal_array(vector, [n // 3 for n in values.shape])

    def cell_stiffness(self, spacing: Sequence[float], coefficient: Array) -> Array:
        return cell_by_cell(self.stiffness, spacing, coefficient)

    def cell_mass(self, spacing: Sequence[float], weight: Array) -> Array:
        return cell_by_cell(self.mass, spacing, weight)

    @property
    def steppers(self) -> Mapping[str, TimeStepper]:
        return STEPPERS | {one.name: one for one in (JuliaRodas5P(), JuliaRKN4())}

    def __reduce__(self) -> tuple[Callable[[], "JuliaBackend"], tuple[()]]:
        """Another process has another Julia, which must pass the check too."""
        return checked_julia_backend, ()


@cache
def checked_julia_backend() -> JuliaBackend:
    """Start Julia, and hold it against the NumPy backend once per process."""
    backend = JuliaBackend()
    if differences := differences_from_numpy(backend):
        raise JuliaBackendError(
            f"the Julia backend fails its self-check against NumPy: {'; '.join(differences)}. "
            f"Use backend='numpy', and report this with these versions: {julia_versions()}"
        )
    return backend


def julia_versions() -> str:
    return str(call("versions"))


def _solve(scaled: ScaledProblem, method: str, rtol: float) -> Sequence[Any]:
    """u, and for a wave u′, with a column per output time."""
    m, c, k = map(_matrix, (scaled.mass, scaled.damping, scaled.stiffness))
    g = call("legendre_signal", plain(scaled.forcing.edges), plain(scaled.forcing.coefficients))
    f, times, stops, dt = plain(scaled.loads), plain(scaled.times), plain(scaled.stops), scaled.dt
    u0 = plain(scaled.initial[0])
    if len(scaled.initial) == 1:
        return [call("solve_heat", m, k, f, g, u0, times, dt=dt, rtol=rtol, stops=stops)]
    v0 = plain(scaled.initial[1])
    return call(
        "solve_wave", m, c, k, f, g, u0, v0, times, method=method, dt=dt, rtol=rtol, stops=stops
    )


def _matrix(matrix: Array | Sparse | None) -> Any:
    if matrix is None:
        return None
    if isinstance(matrix, np.ndarray):
        return plain(matrix)
    rows, columns, values = to_triplets(matrix)
    return call("from_triplets", rows, columns, values, int(matrix.shape[0]))


def _floats(spacing: Sequence[float]) -> tuple[float, ...]:
    return tuple(map(float, spacing))
