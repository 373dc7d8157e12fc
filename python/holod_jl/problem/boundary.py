"""The faces of the box and the condition on each."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from holod_jl.problem.grid import AXES, Grid
from holod_jl.support import checks

CONDITIONS = ("dirichlet", "neumann", "absorbing", "periodic")
ELASTIC_CONDITIONS = ("free", "fixed", "roller", "absorbing", "periodic")
SYNONYMS = {"fixed": "dirichlet", "free": "neumann"}  # a solid's words for the scalar conditions


@dataclass(frozen=True)
class Robin:
    """The condition  A ∇u · n + h u = g  on a face, as for convective cooling.

    The solvers take g as `neumann=`; for a fluid at the temperature T it is h T.

    Args:
        h: the heat transfer coefficient, a positive number in the units of A per length.

    >>> plate = hl.Medium(hl.Grid(8), 1.0, boundary={"x+": hl.Robin(1.0)})
    >>> print(round(hl.solve_elliptic(hl.FineSpace(plate), dirichlet=1).flux_through("x+"), 6))
    0.5
    """

    h: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "h", checks.positive("a Robin face's h", self.h))


Condition: TypeAlias = str | Robin
Boundary: TypeAlias = Condition | Mapping[str, Condition] | None
Sponge: TypeAlias = float | Mapping[str, float] | None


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


def faces_with(boundary: Mapping[str, Condition], *kinds: str) -> list[Face]:
    """Those whose condition is of one of these kinds; see `kind_of`."""
    named = faces(len(boundary) // 2)
    return [face for name, face in named.items() if kind_of(boundary[name]) in kinds]


def kind_of(condition: Condition) -> str:
    """Its scalar word, or "roller" or "robin"."""
    return "robin" if isinstance(condition, Robin) else SYNONYMS.get(condition, condition)


def faces_holding(boundary: Mapping[str, Condition], component: int) -> list[Face]:
    """Those on which one component of u is given."""
    rollers = faces_with(boundary, "roller")
    held = faces_with(boundary, "dirichlet", "roller")
    return [face for face in held if face not in rollers or face.axis == component]


def periodic_axes(boundary: Mapping[str, Condition]) -> tuple[int, ...]:
    return tuple(face.axis for face in faces_with(boundary, "periodic") if face.side)


def parse_boundary(
    boundary: object, ndim: int, words: Sequence[str] = CONDITIONS
) -> dict[str, Condition]:
    """A condition for every face, from one word or a mapping. Unnamed faces get the first word."""
    names = faces(ndim)
    if boundary is None or isinstance(boundary, str | Robin):
        boundary = dict.fromkeys(names, words[0] if boundary is None else boundary)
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
    given = {name: boundary.get(name, words[0]) for name in names}
    if any(isinstance(own, str) and own.lower() == "robin" for own in given.values()):
        raise ValueError(
            "a Robin face needs its h: write Robin(h), or { robin = h } in a case file"
        )
    parsed = {
        name: own if isinstance(own, Robin) else checked_word(f"boundary[{name!r}]", own, words)
        for name, own in given.items()
    }
    for face in faces_with(parsed, "periodic"):
        if parsed[opposite := Face(face.axis, 1 - face.side).name] != "periodic":
            raise ValueError(
                f"{face.name} is periodic, but {opposite} is {parsed[opposite]!r}; make both "
                "faces of an axis 'periodic', or neither"
            )
    return parsed


def checked_word(name: str, given: object, words: Sequence[str]) -> str:
    """One of the `words`, which may also be given by its scalar synonym."""
    by_kind = {kind_of(word): word for word in words}
    return checks.choice(
        name, by_kind.get(given, given) if isinstance(given, str) else given, words
    )


def parse_sponge(sponge: Sponge, grid: Grid, boundary: Mapping[str, Condition]) -> dict[str, float]:
    """A width for each face that has one. One number lines all absorbing faces."""
    if sponge is None:
        return {}
    if not isinstance(sponge, Mapping):
        absorbing = faces_with(boundary, "absorbing")
        if not absorbing:
            raise ValueError(
                f"sponge={checks.quote(sponge)} lines the absorbing faces, but there is none; "
                "set boundary='absorbing', or name the faces as in sponge={'x+': width}"
            )
        sponge = {face.name: sponge for face in absorbing}
    named = faces(grid.ndim)
    widths = {}
    for name, given in sponge.items():
        axis = named[checks.choice("a sponge's face", name, named)].axis
        widths[name] = checks.positive("a sponge's width", given)
        if not grid.spacing[axis] <= widths[name] < grid.size[axis]:
            raise ValueError(
                f"the sponge on {name} has width {given}; give a length between one cell "
                f"({grid.spacing[axis]:g}) and the domain ({grid.size[axis]:g})"
            )
    return widths


def lined_faces(boundary: Mapping[str, Condition], names: object) -> list[Face]:
    """Those that are named for matched layers, or all that are not periodic."""
    named = faces(len(boundary) // 2)
    if names is None:
        names = [name for name in named if boundary[name] != "periodic"]
    listed = [names] if isinstance(names, str) else names
    if not isinstance(listed, Collection) or isinstance(listed, Mapping) or not len(listed):
        raise ValueError(
            "matched layers need a list of faces that are not periodic, such as ['x-', 'x+']; got "
            f"{checks.quote(names)}"
        )
    for name in listed:
        if boundary[checks.choice("a layer's face", name, named)] == "periodic":
            raise ValueError(f"{name} is periodic, and takes no layer; leave it out of faces")
    return [face for name, face in named.items() if name in listed]
