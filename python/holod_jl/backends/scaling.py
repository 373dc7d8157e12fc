"""An initial value problem without units, for a stepper that knows nothing of ours.

With T the final time, p the order in time and D = diag(M)^(−1/2), put t = T τ and u = a D ũ:

    DMD ũ″ + T DCD ũ′ + Tᵖ DKD ũ = (Tᵖ / a) D loads · g(T τ).

The mass matrix then has a unit diagonal, the run ends at τ = 1, and a = T^(p/2) · typical norm
brings the solution's energy norm near one. A memory term G / (s + rate)ⁿ becomes
T²⁺ⁿ DGD / (s + T rate)ⁿ.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from holod_jl.linalg.systems import DAMPING, FIRST_MEMORY, MASS, STIFFNESS, only
from holod_jl.support.poles import Pole
from holod_jl.support.types import Array, Sparse
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.problem import InitialValueProblem


@dataclass(frozen=True)
class ScaledProblem:
    mass: Array | Sparse
    damping: Array | Sparse | None
    stiffness: Array | Sparse
    memory: list[tuple[Pole, Array | Sparse]]
    loads: Array
    forcing: Forcing
    initial: Array
    times: Array
    dt: float | None
    stops: Array  # times that adaptive steps must hit
    units: Array  # a state is `units` times the scaled state

    @classmethod
    def of(cls, problem: InitialValueProblem, dt: float | None) -> Self:
        system, t_end, order = problem.system, problem.t_end, problem.order
        mass = system.matrix(MASS)
        d = mass.diagonal() ** -0.5
        amplitude = t_end ** (order / 2) * (problem.typical_norm or 1)
        units = amplitude * d / t_end ** np.arange(order)[:, None]
        loads, coefficients = problem.loads, problem.forcing.coefficients
        if not loads.shape[1]:  # spare the other side arrays without entries
            loads, coefficients = np.zeros((system.size, 1)), np.zeros((len(coefficients), 1, 1))
        memory = [
            (
                pole._replace(rate=t_end * pole.rate),
                t_end ** (2 + pole.power) * _congruent(system.matrix(only(number)), d),
            )
            for number, pole in enumerate(system.poles, FIRST_MEMORY)
        ]
        return cls(
            mass=_congruent(mass, d),
            damping=t_end * _congruent(system.matrix(DAMPING), d) if system.damped else None,
            stiffness=t_end**order * _congruent(system.matrix(STIFFNESS), d),
            memory=memory,
            loads=t_end**order / amplitude * d[:, None] * loads,
            forcing=Forcing(problem.forcing.edges / t_end, coefficients),
            initial=problem.initial / units,
            times=problem.times / t_end,
            dt=None if dt is None else float(dt / t_end),
            stops=problem.forcing.landmarks() if dt is None else np.ones(1),
            units=units,
        )

    def states(self, columns: Any) -> Array:
        """States [time, row, unknown] with their units, from a column [ũ; ũ′] per time."""
        return np.asarray(columns).T.reshape(-1, *self.units.shape) * self.units


def _congruent(matrix: Array | Sparse, d: Array) -> Array | Sparse:
    if isinstance(matrix, np.ndarray):
        return d[:, None] * matrix * d
    return sparse.diags_array(d) @ matrix @ sparse.diags_array(d)
