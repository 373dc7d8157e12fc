"""A `Term` of `linalg.stencil` that is a network, on a tile.

The cells between two nodes of a line give a flow to each: the *near* one, and the *far* one. All
values come from aligned loads and are shifted in registers, which is 2.5 times as fast as loading
each neighbour. So a loop starts a register early.
"""

from typing import Any

from holod_jl.linalg.kernels.compiler import helper
from holod_jl.linalg.kernels.lanes import (
    following,
    load_register,
    per_register,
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
    after = following(centre, load_register(x, at + per_register(x)))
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
def _finish(a: Array, x: Array, i: int, flow: Any, ending: Any) -> None:
    target, scale, floor, (first, second) = ending
    if scale >= 0:
        flow = (flow * load_register(a, scale + i) + floor) - floor
    flow += first[1] * load_register(x, first[0] + i)
    store_register(x, target + i, flow + second[1] * load_register(x, second[0] + i))


@helper
def _in_2d(w: Array, a: Array, x: Array, starts: Any, span: Any, line: int, ending: Any) -> None:
    cell, node = starts
    low, high = span
    lanes = per_register(x)
    along = w[1] + w[3]
    weights = w[2], w[3]
    rises = _rises(x, node + low - lanes, line)
    before = rises[0]
    for i in range(low - lanes, high, lanes):
        cells = load_register(a, cell + i - line), load_register(a, cell + i)
        later = _rises(x, node + i + lanes, line)
        own = _along(x, node + i, cells[0] + cells[1], along)
        near, far = _across(own, cells, rises, later, weights)
        if i >= low:
            _finish(a, x, i, near + shifted(before, far), ending)
        before = far
        rises = later


@helper
def _all_rises(x: Array, at: int, plane: int, line: int) -> Any:
    straight = _rises(x, at, line), _rises(x, at, plane)
    return (*straight, _rises(x, at, plane + line), _rises(x, at, plane - line))


@helper
def _in_3d(w: Array, a: Array, x: Array, starts: Any, span: Any, steps: Any, ending: Any) -> None:
    cell, node = starts
    low, high = span
    plane, line = steps
    lanes = per_register(x)
    along = w[1] + w[3] + w[5] + w[7]
    weights = (w[2], w[3]), (w[4], w[5]), (w[6], w[7])
    rises = _all_rises(x, node + low - lanes, plane, line)
    before = rises[0][0]
    for i in range(low - lanes, high, lanes):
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
        if i >= low:
            _finish(a, x, i, near + shifted(before, far), ending)
        before = far
        rises = later


@helper
def apply_network(p: Program, term: int, a: Array, x: Array, span: Any, ending: Any) -> None:
    """target ← scale · flows + kept, on the `span` of a tile.

    The `ending` has the addresses of the target and of the scale, the floor, and two kept rows as
    pairs of an address and a factor.
    """
    first = p.source_starts[term]
    starts = p.coefficients[term], p.sources[first]
    _, plane, line = p.strides
    if plane:
        _in_3d(p.weights[first:], a, x, starts, span, (plane, line), ending)
    else:
        _in_2d(p.weights[first:], a, x, starts, span, line, ending)
