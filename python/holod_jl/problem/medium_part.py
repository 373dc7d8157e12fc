"""A medium as assembly sees it."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from holod_jl.physics import Physics
from holod_jl.problem.boundary import Condition, Face, Robin, faces
from holod_jl.problem.grid import Grid
from holod_jl.problem.medium import Medium
from holod_jl.problem.quality import scaled
from holod_jl.support import boxes
from holod_jl.support.labelled import Cellwise, scaled_in
from holod_jl.support.types import Array, Box, Mask

# Amplitude left after crossing the sponge twice at normal incidence. A stronger sponge reflects
# more by its own gradient, and the absorbing face behind it takes most of the rest.
_SPONGE_ROUND_TRIP = 0.03
ERSATZ = 1e-8  # the error of an ersatz material, and about the rounding that it causes


def sponge_rate(width: float, depth: Any) -> Any:
    """η over the speed, at a depth that is a share of the sponge's width."""
    return -3 * math.log(_SPONGE_ROUND_TRIP) / width * depth**2


def contrast_of(medium: Medium) -> float:
    """The largest entry of its coefficient over the least modulus."""
    return float(medium.coefficient.max() / medium.physics.least_modulus(medium.coefficient).min())


@dataclass(frozen=True)
class MediumPart:
    """The cells of a medium in one box.

    `solid` marks the cells that are not void, and `release` says that voids have Dirichlet walls.
    `held` marks the nodes, if there are any, that a penalty must hold at zero.
    """

    grid: Grid
    box: Box
    physics: Physics
    coefficient: Cellwise
    density: Array
    boundary: dict[str, Condition]
    sponge: dict[str, float]
    attenuation: Array | None
    solid: Mask
    release: bool
    held: Mask | None = None

    @classmethod
    def of(cls, medium: Medium) -> Self:
        """With A = m = 0 in the voids."""
        grid = medium.grid
        solid = np.broadcast_to(True, grid.cells) if medium.void is None else ~medium.void
        release = medium.void is not None and medium.void_boundary == "dirichlet"
        part = cls(
            grid=grid,
            box=boxes.whole(grid.cells),
            physics=medium.physics,
            coefficient=medium.coefficient,
            density=medium.density,
            boundary=dict(medium.boundary),
            sponge=dict(medium.sponge),
            attenuation=medium.attenuation,
            solid=solid,
            release=release,
        )
        return part._in_voids(medium.void, 0.0, 0.0)

    @classmethod
    def unrelaxed(cls, medium: Medium) -> Self:
        """Likewise, with the values of M, C and K if Q is constant in a band.

        In a fluid, a mechanism's  s² Y ω / (s + ω)  is  s Y ω − Y ω² + Y ω³ / (s + ω).
        """
        part = cls.of(medium)
        if (losses := medium.constant_q) is None:
            return part
        if losses.solid:
            return replace(part, coefficient=scaled(part.coefficient, losses.unrelaxed))
        rates = [rate * losses.strengths(n)[0] for n, rate in enumerate(losses.rates)]
        rates += [] if part.attenuation is None else [part.attenuation]
        density = part.density * losses.unrelaxed[0]
        return replace(part, density=density, attenuation=np.sum(rates, axis=0))

    @classmethod
    def filled(cls, medium: Medium) -> Self:
        """With a value for every node inside an element, as condensation needs.

        An insulating void gets a very soft ersatz material, and a lighter one still, so that it
        cannot resonate. Pressure-release voids, and the Dirichlet faces of an axis that is one cell
        thick, are `held`.
        """
        part = replace(cls.of(medium), coefficient=medium.coefficient, density=medium.density)
        thin = [f for f in faces(medium.grid.ndim).values() if medium.grid.cells[f.axis] == 1]
        if part.release or any(medium.boundary[face.name] == "dirichlet" for face in thin):
            part = replace(part, held=medium.clamped_nodes())
        return part if part.release else part._in_voids(medium.void, ERSATZ, ERSATZ / 100)

    def _in_voids(self, void: Mask | None, stiffness: float, mass: float) -> Self:
        if void is None:
            return self
        coefficient = scaled_in(void, stiffness, self.coefficient)
        return replace(
            self, coefficient=coefficient, density=self.density * np.where(void, mass, 1)
        )

    def crop(self, box: Box) -> "MediumPart":
        inside = boxes.slices(box, boxes.corner(self.box))
        nodes = tuple(slice(cells.start, cells.stop + 1) for cells in inside)
        return replace(
            self,
            box=box,
            coefficient=self.coefficient[inside],
            density=self.density[inside],
            attenuation=None if self.attenuation is None else self.attenuation[inside],
            solid=self.solid[inside],
            held=None if self.held is None else self.held[nodes],
        )

    def differs_from(self, other: "MediumPart") -> Mask:
        """The cells whose matrices are not those that `other` gives, for parts with one box."""
        same = ("physics", "boundary", "sponge", "release")
        if any(getattr(self, name) != getattr(other, name) for name in same):
            return np.ones(self.solid.shape, bool)
        components = tuple(range(-len(self.physics.entry), 0))
        changed = np.not_equal(self.coefficient, other.coefficient).any(axis=components)
        changed |= (self.density != other.density) | (self.solid != other.solid)
        parts = self, other
        losses = [np.zeros(()) if p.attenuation is None else p.attenuation for p in parts]
        penalised = [np.zeros((), bool) if p.held is None else p.held for p in parts]
        changed |= losses[0] != losses[1]
        held = penalised[0] != penalised[1]
        if held.any():
            changed |= sliding_window_view(held, (2,) * held.ndim).any(tuple(range(-held.ndim, 0)))
        return changed

    def moment_weights(self, by_density: bool) -> Array:
        """Per cell: one, or m over its mean.

        A void's weight lets it take a moment at about the energy that a solid would need.
        Otherwise the moments of a sliver of solid would be all but dependent.
        """
        weights = np.ones(self.solid.shape)
        if by_density and self.solid.any():
            weights = self.density / self.density.mean(where=self.solid)
        return np.where(self.solid, weights, ERSATZ**-0.5 if self.release else ERSATZ**0.5 / 10)

    def _touched(self) -> list[tuple[Face, Condition]]:
        return [
            (face, self.boundary[name])
            for name, face in faces(self.grid.ndim).items()
            if self.box[face.axis][face.side] == face.side * self.grid.cells[face.axis]
        ]

    def absorbing_faces(self) -> list[Face]:
        """The domain's absorbing faces that this part touches."""
        return [face for face, condition in self._touched() if condition == "absorbing"]

    def robin_faces(self) -> list[Face]:
        """Likewise its Robin faces."""
        return [face for face, own in self._touched() if isinstance(own, Robin)]

    def face_weights(self, face: Face) -> Array:
        """The h or the impedance of such a face, indexed [component, *cell] in the layer there."""
        along = self.along(face)
        components = range(self.physics.components)
        if isinstance(condition := self.boundary[face.name], Robin):
            return np.array([condition.h * along.solid for _ in components])
        return np.array([along.impedance(face.axis, i) for i in components])

    def impedance(self, axis: int, component: int | None = None) -> Array:
        """√(m A_nn) per cell, for the `modulus` of the physics."""
        return np.sqrt(self.density * self.physics.modulus(self.coefficient, axis, component))

    def along(self, face: Face) -> "MediumPart":
        """Its layer of cells at one of its faces."""
        box = list(self.box)
        low, high = box[face.axis]
        box[face.axis] = (high - 1, high) if face.side else (low, low + 1)
        return self.crop(tuple(box))

    def sponge_profiles(self) -> list[tuple[int, Array]]:
        """For each sponge, its axis and η m over that axis's `impedance`."""
        profiles = []
        for name, width in self.sponge.items():
            axis, side = faces(self.grid.ndim)[name]
            centres = (np.arange(*self.box[axis]) + 0.5) * self.grid.spacing[axis]
            depth = np.maximum(1 - abs(side * self.grid.size[axis] - centres) / width, 0)
            if depth.any():
                profile = sponge_rate(width, depth)
                profiles.append((axis, profile.reshape(-1, *[1] * (self.grid.ndim - axis - 1))))
        return profiles

    def damping_weight(self) -> Array | None:
        """η m per cell, from the attenuation and the sponges; None if it is zero."""
        terms = [self.impedance(axis) * profile for axis, profile in self.sponge_profiles()]
        if self.attenuation is not None and self.attenuation.any():
            terms.append(self.attenuation * self.density)
        return np.sum(terms, axis=0) if terms else None

    def damped(self) -> bool:
        """Whether the part adds anything to C."""
        return bool(self.absorbing_faces()) or self.damps_inside()

    def holds_nodes(self) -> bool:
        """Whether a penalty acts in the part."""
        return self.held is not None and bool(self.held.any())

    def damps_inside(self) -> bool:
        """Whether damping reaches the nodes inside the part, as a face does if it is thin."""
        thin = any(self.grid.cells[face.axis] == 1 for face in self.absorbing_faces())
        return thin or self.damping_weight() is not None
