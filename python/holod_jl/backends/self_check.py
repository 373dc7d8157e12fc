"""A tiny problem on which another backend must agree with the NumPy one.

Nothing in it is symmetric or of unit size, so a swapped axis, row or unit shows.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from holod_jl.backends.interface import Backend
from holod_jl.backends.numpy_backend import NumpyBackend
from holod_jl.fem.fine_operator import FineOperator
from holod_jl.fem.fine_system import FineSystem
from holod_jl.physics import ElasticPhysics
from holod_jl.problem.grid import Grid
from holod_jl.problem.medium import Medium
from holod_jl.reduction.modal import modal_problem
from holod_jl.support.types import Array
from holod_jl.timestepping.forcing import fit_forcing, panel_edges
from holod_jl.timestepping.problem import InitialValueProblem

_CELLS, _SPACING = (3, 2), (0.4, 0.7)
_TIMES = np.array([0.0, 0.23, 0.7])  # the second falls between steps
_DT, _RTOL = 0.06, 1e-9  # the last step is cut
# Relative differences. Two adaptive runs take different steps, so they agree only roughly.
_ASSEMBLY, _SAME_STEPS, _OTHER_STEPS = 1e-12, 1e-10, 1e-6


def differences_from_numpy(backend: Backend) -> list[str]:
    """A phrase for each result that differs."""
    found = []
    for name, tolerance, compute in _trials():
        result, expected = (_dense(compute(b)) for b in (backend, NumpyBackend()))
        if result.shape != expected.shape:
            found.append(f"{name} has shape {result.shape}, not {expected.shape}")
        elif not (error := abs(result - expected).max() / abs(expected).max()) <= tolerance:
            found.append(f"{name} differs by {error:.1e} (allowed: {tolerance:g})")
    return found


def _trials() -> Iterator[tuple[str, float, Callable[[Backend], Any]]]:
    weight, tensor = _uneven(*_CELLS), _uneven(*_CELLS, 2, 2)
    values = _uneven(*(3 * n for n in _CELLS))
    yield "the stiffness matrix", _ASSEMBLY, lambda b: b.stiffness(_SPACING, weight)
    yield "the stiffness matrix of a tensor", _ASSEMBLY, lambda b: b.stiffness(_SPACING, tensor)
    solid = _uneven(*_CELLS, 6), ElasticPhysics(ndim=2, entry=(6,))
    yield "the stiffness matrix of a solid", _ASSEMBLY, lambda b: b.stiffness(_SPACING, *solid)
    yield "the mass matrix", _ASSEMBLY, lambda b: b.mass(_SPACING, weight)
    yield "a cell's matrices", _ASSEMBLY, lambda b: b.cell_matrices(_SPACING).gradients
    yield "the load vector", _ASSEMBLY, lambda b: b.load(_SPACING, values)

    wave, heat = _problem(2, damped=False), _problem(1, damped=False)
    dense = modal_problem(_problem(2, damped=True))[0]

    def run(name: str, problem: InitialValueProblem, dt: float | None) -> Callable[[Backend], Any]:
        return lambda b: list(b.steppers[name].integrate(problem, dt, _RTOL))

    yield "a damped wave by Rodas5P", _SAME_STEPS, run("rodas5p", dense, _DT)
    yield "heat by Rodas5P", _SAME_STEPS, run("rodas5p", heat, _DT)
    yield "a wave by adaptive Rodas5P", _OTHER_STEPS, run("rodas5p", wave, None)
    yield "a wave by RKN4", _SAME_STEPS, run("rkn4", wave, _DT)


def _problem(order: int, damped: bool) -> InitialValueProblem:
    grid = Grid(_CELLS, np.multiply(_CELLS, _SPACING).tolist())
    weight = _uneven(*_CELLS)
    faces = {"x+": "neumann", "y-": "neumann", "y+": "neumann"}
    attenuation = weight[::-1] if damped else None
    medium = Medium(grid, 1 / weight, density=weight, boundary=faces, attenuation=attenuation)
    system = FineSystem(FineOperator(medium, NumpyBackend()), damped)
    t_end = float(_TIMES[-1])
    forcing = fit_forcing(
        lambda t: np.column_stack([np.sin(5 * t + 1), t**2]), panel_edges(t_end, 3), 100
    )
    loads, initial = _uneven(system.size, 2), _uneven(order, system.size)
    return InitialValueProblem(system, loads, forcing, initial, _TIMES, shift=16 / t_end)


def _uneven(*shape: int) -> Array:
    return np.random.default_rng(0).uniform(0.5, 2, shape)


def _dense(result: Any) -> Array:
    return result.toarray() if sparse.issparse(result) else np.array(result)
