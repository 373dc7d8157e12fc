"""An effective tensor beside its bounds, and the constants that follow from it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from holod_jl.physics import voigt
from holod_jl.plots.spectra import draw_directions
from holod_jl.problem.elastic_medium import ElasticMedium
from holod_jl.problem.medium import Medium
from holod_jl.support.labelled import Labelled
from holod_jl.support.types import Array

_ANGLES = np.linspace(0, 2 * np.pi, 361)
_SINGULAR = 1e-13  # of the largest principal value


@dataclass(frozen=True)
class BoundedTensor:
    """Voigt's `upper` bound is the mean of the tensor, and Reuss's `lower` that of its inverse."""

    tensor: Array
    upper: Array
    lower: Array
    ndim: int
    elastic: bool

    @classmethod
    def of(cls, medium: Medium, tensor: Array) -> Self:
        upper, lower = (
            _stiffness_means(medium) if isinstance(medium, ElasticMedium) else _means(medium)
        )
        solid = 1 if medium.void is None else 1 - medium.void.mean()
        return cls(
            tensor=tensor,
            upper=solid * upper,
            lower=(solid == 1) * lower,
            ndim=medium.grid.ndim,
            elastic=isinstance(medium, ElasticMedium),
        )

    @property
    def matrices(self) -> dict[str, Array]:
        return {"effective": self.tensor, "Voigt bound": self.upper, "Reuss bound": self.lower}

    def names(self, axes: str) -> list[str]:
        """Of its rows, for these names of the axes."""
        if not self.elastic:
            return list(axes[: self.ndim])
        return [axes[i] + axes[j] for i, j in voigt.PAIRS[self.ndim]]

    def lines(self, axes: str) -> list[str]:
        """A summary for the reader."""
        names = self.names(axes)
        lines = []
        for title, matrix in self.matrices.items():
            lines.append(f"{title:14}" + "".join(f"{name:>13}" for name in names))
            shown = np.where(abs(matrix) > _SINGULAR * abs(matrix).max(), matrix, 0)
            lines += [f"{name:14}" + _numbers(row) for name, row in zip(names, shown, strict=True)]
        return lines + (self._engineering_constants(axes) if self.elastic else self._principal())

    def _principal(self) -> list[str]:
        values, vectors = np.linalg.eigh(self.tensor)
        values[values <= _SINGULAR * values[-1]] = 0
        vectors *= np.sign(vectors[abs(vectors).argmax(axis=0), range(self.ndim)])
        rows = (
            f"{value:<14.6g}" + _numbers(vector.round(4) + 0)
            for value, vector in zip(values[::-1], vectors.T[::-1], strict=True)
        )
        return ["principal values, and their directions", *rows]

    def _engineering_constants(self, axes: str) -> list[str]:
        """A modulus is zero if the cell cannot bear that stress alone."""
        compliance = np.linalg.pinv(self.tensor, _SINGULAR, hermitian=True)
        borne = np.isclose((self.tensor @ compliance).diagonal(), 1, atol=1e-3)
        moduli = borne / np.where(borne, compliance.diagonal(), 1)
        pairs = voigt.PAIRS[self.ndim]
        lines = ["engineering constants" + ", in the plane" * (self.ndim == 2)]
        for (i, j), modulus in zip(pairs, moduli, strict=True):
            name = f"E_{axes[i]}" if i == j else f"G_{axes[i]}{axes[j]}"
            lines.append(f"{name:14}" + _numbers([modulus]))
        for i, j in pairs[self.ndim :]:
            if borne[i] and borne[j]:
                name = f"nu_{axes[i]}{axes[j]}"
                lines.append(f"{name:14}" + _numbers([-compliance[i, j] * moduli[i]]))
        return lines

    def plot(self, ax: Any) -> Any:
        """Its modulus along each direction in the plane of the first two axes, on polar axes."""
        normals = np.array([np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES])[: self.ndim]
        loads = normals
        if self.elastic:
            loads = np.einsum("Iia,in,an->In", voigt.strains(self.ndim), normals, normals)
        curves = {name: np.vecdot(loads.T @ own, loads.T) for name, own in self.matrices.items()}
        title = "stiffness in tension" if self.elastic else "conductivity"
        return draw_directions(_ANGLES, curves, f"{title} by direction", ax)


def _numbers(values: Any) -> str:
    return "".join(f"{value:13.6g}" for value in values)


def _means(medium: Medium) -> tuple[Array, Array]:
    """Arithmetic and harmonic, over the cells that are not void."""
    entry = medium.physics.entry
    values = medium.coefficient if medium.void is None else medium.coefficient[~medium.void]
    values = values.reshape(-1, *entry)
    if len(entry) == 2:
        return values.mean(axis=0), np.linalg.inv(np.linalg.inv(values).mean(axis=0))
    unit = np.eye(medium.grid.ndim)
    return values.mean(axis=0) * unit, unit / (1 / values).mean(axis=0)


def _stiffness_means(medium: ElasticMedium) -> tuple[Array, Array]:
    physics = medium.physics
    solid = np.s_[...] if medium.void is None else ~medium.void
    values = medium.coefficient[solid]
    if isinstance(values, Labelled):
        counts = np.bincount(values.labels.ravel(), minlength=len(values.table))
        crystals = physics.stiffness(values.table[counts > 0])
        shares = counts[counts > 0] / counts.sum()
        softness = np.tensordot(shares, np.linalg.inv(crystals), 1)
        return np.tensordot(shares, crystals, 1), np.linalg.inv(softness)
    moduli = physics.bulk_modulus(values), physics.least_modulus(values)
    bulk, shear = np.array([(own.mean(), 1 / (1 / own).mean()) for own in moduli])
    upper, lower = physics.stiffness(np.transpose([bulk - 2 * shear / physics.ndim, shear]))
    return upper, lower
