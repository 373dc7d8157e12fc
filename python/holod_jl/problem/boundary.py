"""The faces of the box and the condition on each."""

from collections.abc import Mapping
from typing import NamedTuple

from holod_jl.problem.grid import AXES
from holod_jl.support import checks

CONDITIONS = ("dirichlet", "neumann", "absorbing")


class Face(NamedTuple):
    axis: int
    side: int  # 0 at the low end, 1 at the high end

    @property
    def name(self) -> str:
        return AXES[self.axis] + "-+"[self.side]

    @property
    def layer(self) -> tuple[slice | int, ...]:
        """Index of the face's nodes in a nodal array, or of the cells along it in a cell array."""
        return (slice(None),) * self.axis + (-self.side,)


def faces(ndim: int) -> dict[str, Face]:
    every = (Face(axis, side) for axis in range(ndim) for side in (0, 1))
    return {face.name: face for face in every}


def faces_with(boundary: Mapping[str, str], condition: str) -> list[Face]:
    return [face for name, face in faces(len(boundary) // 2).items() if boundary[name] == condition]


def parse_boundary(boundary: object, ndim: int) -> dict[str, str]:
    """A condition for every face, from one word or a mapping; unnamed faces are Dirichlet."""
    names = faces(ndim)
    if boundary is None or isinstance(boundary, str):
        boundary = dict.fromkeys(names, "dirichlet" if boundary is None else boundary)
    if not isinstance(boundary, Mapping):
        raise TypeError(
            f"boundary must be a word or a mapping such as {{'x-': 'neumann'}}, "
            f"got {checks.quote(boundary)}"
        )
    for name in boundary:
        if ndim == 2 and name in ("z-", "z+"):
            raise ValueError(
                f"a face's name must be one of {', '.join(map(repr, names))}, got {name!r}; "
                f"in 2D the second axis is y, even if a file calls it z, so write 'y{name[1]}'"
            )
        checks.choice("a face's name", name, names)
    return {
        name: checks.choice(f"boundary[{name!r}]", boundary.get(name, "dirichlet"), CONDITIONS)
        for name in names
    }
