"""The flows of a `Term` of `linalg.stencil` that is a network, which are added to those of a tile.

The cells between two nodes of a line give a flow to each: the *near* one, and the *far* one. All
values come from aligned loads and are shifted in registers, which is 2.5 times as fast as loading
each neighbour. So a loop starts a register early, and leaves a flow of no use in the margin.
"""

from typing import Any

from holod_jl.linalg.kernels.compiler import helper
from holod_jl.linalg.kernels.lanes import (
    REGISTER_BYTES,
    following,
    load_register,
    shifted,
    store_register,
)
from holod_jl.linalg.stencil_tables import Program
from holod_jl.support.types import Array


@helper
def _rises(x: Array, at: int, step: int) -> Any:
    """From the nodes to those a `step` before and after them."""
    centre = load_register(x, at)
    return load_register(x, at - step) - centre, load_register(x, at + step) - centre


@helper
def _along(x: Array, at: int, cells: Any, weight: Any) -> Any:
    """The near and the far flow that the rise along the line causes."""
    centre = load_register(x, at)
    after = following(centre, load_register(x, at + REGISTER_BYTES // x.itemsize))
    flow = weight * cells * (after - centre)
    return flow, -flow


@helper
def _across(flows: Any, cells: Any, rises: Any, later: Any, weights: Any) -> Any:
    """With those of the `rises` to two other lines, through the `cells` between.

    The `later` rises are those of the next register.
    """
    near = cells[0] * rises[0] + cells[1] * rises[1]
    far = cells[0] * following(rises[0], later[0]) + cells[1] * following(rises[1], later[1])
    straight, slanted = weights
    return flows[0] + straight * near + slanted * far, flows[1] + straight * far + slanted * near


@helper
def _in_2d(w: Array, a: Array, x: Array, flows: Array, starts: Any, count: int, line: int) -> None:
    cell, node = starts
    lanes = REGISTER_BYTES // x.itemsize
    along = w[1] + w[3]
    weights = w[2], w[3]
    rises = _rises(x, node - lanes, line)
    before = rises[0]
    for i in range(-lanes, count, lanes):
        cells = load_register(a, cell + i - line), load_register(a, cell + i)
        later = _rises(x, node + i + lanes, line)
        own = _along(x, node + i, cells[0] + cells[1], along)
        near, far = _across(own, cells, rises, later, weights)
        store_register(flows, i, load_register(flows, i) + near + shifted(before, far))
        before = far
        rises = later


@helper
def _all_rises(x: Array, at: int, plane: int, line: int) -> Any:
    straight = _rises(x, at, line), _rises(x, at, plane)
    return (*straight, _rises(x, at, plane + line), _rises(x, at, plane - line))


@helper
def _in_3d(w: Array, a: Array, x: Array, flows: Array, starts: Any, count: int, steps: Any) -> None:
    cell, node = starts
    plane, line = steps
    lanes = REGISTER_BYTES // x.itemsize
    along = w[1] + w[3] + w[5] + w[7]
    weights = (w[2], w[3]), (w[4], w[5]), (w[6], w[7])
    rises = _all_rises(x, node - lanes, plane, line)
    before = rises[0][0]
    for i in range(-lanes, count, lanes):
        back = load_register(a, cell + i - plane - line), load_register(a, cell + i - plane)
        front = load_register(a, cell + i - line), load_register(a, cell + i)
        by_line = back[0] + front[0], back[1] + front[1]
        by_plane = back[0] + back[1], front[0] + front[1]
        later = _all_rises(x, node + i + lanes, plane, line)
        own = _along(x, node + i, by_line[0] + by_line[1], along)
        own = _across(own, by_line, rises[0], later[0], weights[0])
        own = _across(own, by_plane, rises[1], later[1], weights[1])
        own = _across(own, (back[0], front[1]), rises[2], later[2], weights[2])
        near, far = _across(own, (back[1], front[0]), rises[3], later[3], weights[2])
        store_register(flows, i, load_register(flows, i) + near + shifted(before, far))
        before = far
        rises = later


@helper
def add_network(
    p: Program, term: int, a: Array, x: Array, flows: Array, low: int, high: int
) -> None:
    """On the tile from `low` up to `high`."""
    first = p.source_starts[term]
    starts = p.coefficients[term] + low, p.sources[first] + low
    _, plane, line = p.strides
    if plane:
        _in_3d(p.weights[first:], a, x, flows, starts, high - low, (plane, line))
    else:
        _in_2d(p.weights[first:], a, x, flows, starts, high - low, line)
