"""From the receivers that a user gives to the columns of nodal values that they read."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from holod_jl.fem.points import by_component, gradient_loads, point_loads, refuse_voids
from holod_jl.loads.sources import aperture_of, warn_if_held
from holod_jl.problem.grid import Grid, locate
from holod_jl.problem.transducer import Transducer
from holod_jl.spaces.outline import Outline
from holod_jl.support import checks
from holod_jl.support.types import Array, Indices, Sparse


class Probes(NamedTuple):
    """`columns` are (component, receiver) for a value of this `shape`, and then the gradient's."""

    positions: Array
    columns: Sparse
    shape: tuple[int, ...]


def probes_of(space: Outline, receivers: Any, gradient: bool) -> Probes:
    if not _has_transducers(receivers):
        return _at_points(space, receivers, gradient)
    if gradient:
        raise ValueError("a Transducer records no gradient; give points, or leave it out of record")
    listed = [receivers] if isinstance(receivers, Transducer) else receivers
    vectors = not all(isinstance(own, Transducer) for own in listed)
    shape = space.medium.physics.value_shape if vectors else ()
    each = [_at_one(space, own, shape) for own in listed]
    order = np.arange(len(each) * each[0].columns.shape[1]).reshape(len(each), -1).T.ravel()
    return Probes(
        positions=np.vstack([own.positions for own in each]),
        columns=sparse.hstack([own.columns for own in each], format="csc")[:, order],
        shape=shape,
    )


def _at_points(space: Outline, receivers: Any, gradient: bool) -> Probes:
    medium = space.medium
    given = np.zeros((0, medium.grid.ndim)) if receivers is None else receivers
    alone = point_loads(medium.grid, "receivers", given)
    positions = np.array(given, float).reshape(-1, medium.grid.ndim)
    refuse_voids(medium, "receiver", positions)
    columns = by_component(medium, alone)
    if gradient:  # which is of use on a Dirichlet face too
        columns = sparse.hstack([columns, gradient_loads(medium, "receivers", positions)], "csc")
    else:
        together = sparse.kron(alone, np.ones((medium.physics.components, 1)), "csc")
        warn_if_held(space, "receiver", together, positions)
    return Probes(positions=positions, columns=columns, shape=medium.physics.value_shape)


def _at_one(space: Outline, receiver: Any, shape: tuple[int, ...]) -> Probes:
    if isinstance(receiver, Transducer):
        face, centre, load = aperture_of(space, receiver)
        if shape:  # beside points, it records the normal part as a vector
            inward = (1 - 2 * face.side) * np.eye(shape[0])[[face.axis]]
            load = load @ sparse.csc_array(inward)
        return Probes(positions=centre[None], columns=load, shape=shape)
    if _has_transducers(receiver) or np.size(receiver) != space.medium.grid.ndim:
        raise ValueError(
            "a list of receivers with a Transducer holds only transducers and single points, got "
            f"{checks.quote(receiver)} in it"
        )
    return _at_points(space, receiver, gradient=False)


def _has_transducers(receivers: Any) -> bool:
    listed = isinstance(receivers, list | tuple)
    return any(map(_has_transducers, receivers)) if listed else isinstance(receivers, Transducer)


def shared_or_per_shot(grid: Grid, receivers: Any, shots: int) -> tuple[Any, list[Indices | None]]:
    """The distinct positions, and which of them each shot records; None stands for all.

    In 1D, a list of lists of several numbers is one list per shot.
    """
    if _has_transducers(receivers):
        return _distinct_with_transducers(receivers, shots)
    listed = isinstance(receivers, list | tuple) or np.ndim(receivers) > 1
    shapes = {np.shape(own) for own in receivers} if listed else set()
    if not any(len(shape) > 1 or (grid.ndim == 1 and shape not in ((), (1,))) for shape in shapes):
        return receivers, [None] * shots
    sizes = [
        len(locate(grid, f"receivers[{checks.counted(i)}]", own)) for i, own in enumerate(receivers)
    ]
    _check_lists(sizes, shots, f"one of shape (n, {grid.ndim})")
    positions = np.concatenate([np.reshape(own, (-1, grid.ndim)) for own in receivers])
    distinct, numbers = np.unique(positions, axis=0, return_inverse=True)
    return distinct, list(np.split(numbers.ravel(), np.cumsum(sizes)[:-1]))


def _distinct_with_transducers(receivers: Any, shots: int) -> tuple[Any, list[Indices | None]]:
    if isinstance(receivers, Transducer) or any(isinstance(own, Transducer) for own in receivers):
        return receivers, [None] * shots
    _check_lists(list(map(len, receivers)), shots, "one list")

    def place(own: Any) -> Hashable:
        if isinstance(own, Transducer):
            return own.face, own.centre, own.width
        return tuple(np.ravel(own).tolist())

    distinct = {place(own): own for listed in receivers for own in listed}
    numbers = {key: number for number, key in enumerate(distinct)}
    spreads = [np.array([numbers[place(own)] for own in listed]) for listed in receivers]
    return list(distinct.values()), list(spreads)


def _check_lists(sizes: list[int], shots: int, shared: str) -> None:
    if len(sizes) != shots:
        raise ValueError(
            f"receivers has {len(sizes)} lists of positions for {shots} shot(s); give one list "
            f"for each shot, or {shared} for all"
        )
    if 0 in sizes:
        empty = checks.counted(sizes.index(0))
        raise ValueError(f"receivers[{empty}] is empty; give each shot a receiver")
