"""A survey's misfit as a function of a flat vector, for optimisers."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from holod_jl.accuracy.assess import Check
from holod_jl.inversion.misfit import Misfit, misfit_gradient, space_for_gradients
from holod_jl.problem.elastic_medium import ElasticMedium
from holod_jl.problem.medium import Medium
from holod_jl.problem.sources import Sources
from holod_jl.problem.stiffness import Entries, of_velocities
from holod_jl.problem.voids import cell_mask
from holod_jl.spaces.base import Space, checked_space
from holod_jl.support import checks
from holod_jl.support.parallel import Executor
from holod_jl.support.types import Array, Spatial

# The powers of a factor by which it multiplies A and m.
_POWERS = {"velocity": (0, -2), "coefficient": (1, 0), "density": (0, 1)}
_ELASTIC = ("vp", "vs", "density")


class Objective:
    """x ↦ (J / J₀, its gradient), as `scipy.optimize.minimize` takes it with `jac=True`.

    x has an entry for each cell of the region, and multiplies the parameter there by eˣ. So the
    medium stays positive, and with J₀ the first misfit that is not zero, nothing has units that
    would upset the optimiser's tolerances. Each call updates the space.

    Args:
        space: of the medium to start from, or that medium.
        shots, t_end, receivers, observed: as for `misfit_gradient`.
        times, misfit, rtol, executor, check, tolerance: likewise.
        parameter: "velocity" (at fixed A), "coefficient" or "density". In an isotropic solid,
            "vp", "vs" or "density". For a list of these, x has the entries of each in turn.
        region: True for each cell that may change, as an array or a function; by default all.
            Matched layers never change.

    Attributes:
        start: the x of the space's medium, which is zero.

    >>> from scipy.optimize import minimize
    >>> space = hl.FineSpace(hl.Medium(hl.Grid(100), 1.0, boundary="absorbing"))
    >>> shots, record = [hl.PointSource(0.2, hl.ricker(3))], {"receivers": [0.1, 0.8]}
    >>> truth = space.updated(space.medium.replace(density=lambda x: 1 + (abs(x - 0.5) < 0.1) / 9))
    >>> observed = [run.traces for run in hl.solve_shots(truth, shots, 2.0, **record)]
    >>> f = hl.Objective(space, shots, 2.0, observed=observed, parameter="density", **record)
    >>> found = minimize(f, f.start, jac=True, method="L-BFGS-B", options={"maxiter": 12})
    >>> float(f.medium(found.x).density[45:55].mean().round(1))
    1.1
    """

    def __init__(
        self,
        space: Space | Medium,
        shots: Iterable[Sources],
        t_end: float = 1.0,
        *,
        receivers: ArrayLike | Sequence[ArrayLike],
        observed: ArrayLike | Sequence[Any],
        parameter: str | Sequence[str] = "velocity",
        region: Spatial | None = None,
        times: ArrayLike | None = None,
        misfit: Misfit | None = None,
        rtol: float | None = None,
        executor: Executor | None = None,
        check: Check = "auto",
        tolerance: float | None = None,
    ) -> None:
        medium = space if isinstance(space, Medium) else checked_space(space).medium
        self._names = _checked_parameters(medium, parameter)
        self._region = cell_mask("region", True if region is None else region, medium.grid)
        if medium.void is not None:
            self._region = self._region & ~medium.void
        if medium.stretch:
            self._region = self._region & ~medium.stretch.mask()
        if not self._region.any():
            raise ValueError("region holds no solid cell; make it True where the medium may change")
        self.start = np.zeros(len(self._names) * np.count_nonzero(self._region))
        self._first = 0.0
        options: dict[str, Any] = {"receivers": receivers, "observed": observed, "times": times}
        options |= {"misfit": misfit, "rtol": rtol, "executor": executor, "check": check}
        shots = list(shots) if isinstance(shots, Iterable) else shots
        survey = {"shots": shots, "t_end": t_end, "receivers": receivers, "times": times}
        self._space = space_for_gradients(space, tolerance, **survey, executor=executor)
        self._gradient = partial(misfit_gradient, shots=shots, t_end=t_end, **options)

    def medium(self, x: ArrayLike) -> Medium:
        """The medium that a vector stands for.

        Args:
            x: with the shape of `start`, such as the `x` of the optimiser's result.
        """
        if (x := checks.real_array("x", x)).shape != self.start.shape:
            raise ValueError(f"x has shape {x.shape}, expected {self.start.shape} as in start")
        medium = self._space.medium
        logarithms = np.zeros((len(self._names), *self._region.shape))
        logarithms[:, self._region] = x.reshape(len(self._names), -1)
        if isinstance(medium, ElasticMedium):
            factors = dict(zip(self._names, np.exp(logarithms), strict=True))
            vp, vs, density = (getattr(medium, name) * factors.get(name, 1) for name in _ELASTIC)
            lame = of_velocities(medium.grid, vp, vs, density, medium.void).values
            # The way through the speeds rounds, and `updated` would rebuild every cell.
            kept = np.expand_dims(~logarithms.any(axis=0), -1)
            stiffness = Entries(np.where(kept, medium.coefficient, np.asarray(lame)))
            return medium.replace(stiffness=stiffness, density=density)
        a, m = np.exp(np.tensordot([_POWERS[name] for name in self._names], logarithms, (0, 0)))
        return medium.replace(
            coefficient=(medium.coefficient.T * a.T).T, density=medium.density * m
        )

    def __call__(self, x: ArrayLike) -> tuple[float, Array]:
        medium = self.medium(x)
        found = self._gradient(space=self._space.updated(medium))
        self._first = self._first or abs(found.value)

        def by_logarithm(name: str) -> Array:
            products = getattr(found, name) * getattr(medium, name)
            return products.reshape(*medium.grid.cells, -1).sum(axis=-1)[self._region]

        if isinstance(medium, ElasticMedium):
            gradient = np.array([by_logarithm(name) for name in self._names])
        else:
            powers = np.array([_POWERS[name] for name in self._names])
            gradient = powers @ [by_logarithm("coefficient"), by_logarithm("density")]
        return found.value / (self._first or 1), gradient.ravel() / (self._first or 1)


def _checked_parameters(medium: Medium, given: Any) -> list[str]:
    elastic = isinstance(medium, ElasticMedium)
    if isinstance(medium, ElasticMedium) and not medium.physics.isotropic:
        raise ValueError(
            "Objective cannot take an anisotropic solid; use the stiffness of misfit_gradient"
        )
    listed = given if isinstance(given, list | tuple) and given else [given]
    return [checks.choice("parameter", own, _ELASTIC if elastic else _POWERS) for own in listed]
