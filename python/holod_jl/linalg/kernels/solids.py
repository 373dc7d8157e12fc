"""The forces of a solid's cells on their corners, for a `CellSum` of `linalg.stencil`.

They are added to the flows of a tile. The cells of a margin before it count too, and what they give
to the margins is of no use.
"""

from typing import Any

from numpy import uint64 as u

from holod_jl.linalg.kernels.compiler import helper, inlined
from holod_jl.linalg.kernels.lanes import (
    load_group,
    load_register,
    per_group,
    per_register,
    shifted,
    store_group,
    store_register,
    zero_group,
)
from holod_jl.linalg.stencil_tables import GROUP, Program, Window
from holod_jl.support.types import Array


@inlined
def add_terms(p: Program, terms: range, a: Array, cell: int, x: Array, i: int, total: Any) -> Any:
    """For the group of coefficients at `cell`, and of sources at `i`."""
    for t in terms:
        n = u(p.source_starts[t])
        inner = p.weights[n] * load_group(x, p.sources[n] + i)
        for m in range(n + u(1), u(p.source_starts[t + u(1)])):
            inner += p.weights[m] * load_group(x, p.sources[m] + i)
        total += load_group(a, p.coefficients[t] + cell) * inner
    return total


@helper
def _modes(x: Array, at: int, line: int) -> Any:
    """Of four corners in a plane: the sum, the steps along and across the lines, and the twist."""
    near = load_register(x, at), load_register(x, at + 1)
    far = load_register(x, at + line), load_register(x, at + line + 1)
    across = near[0] - far[0], near[1] - far[1]
    along = (near[0] - near[1]) + (far[0] - far[1])
    total = (near[0] + far[0]) + (near[1] + far[1])
    return total, along, across[0] + across[1], across[0] - across[1]


@helper
def _scatter(flows: Array, at: int, line: int, forces: Any, before: Any) -> Any:
    """The transpose of `_modes`. It gives what the next cells in the line take as `before`."""
    total, along, across, twist = forces
    after = total - along, across - twist
    even = total + along + shifted(before[0], after[0])
    odd = across + twist + shifted(before[1], after[1])
    store_register(flows, at + line, load_register(flows, at + line) + (even - odd))
    store_register(flows, at, load_register(flows, at) + (even + odd))
    return after


@helper
def add_forces_2d(
    p: Program, stage: int, a: Array, x: Array, window: Window, low: int, high: int
) -> None:
    """All stays in the registers. The coefficients take a cell's mean strains to its stresses."""
    length, _, line = p.strides
    aspect, hourglass = p.cell_ratios
    term = p.term_starts[p.cell_terms[stage]]
    weight = p.weights[p.source_starts[term]]
    rows = p.coefficients[term]
    source = p.cell_sources[stage]
    flows = window.flows[0], window.flows[1]
    zero = load_register(flows[0], p.margin)
    of_u = of_v = zero, zero
    for i in range(low - p.margin, high, per_register(x)):
        _, u_y, e1, u_xy = _modes(x, source + i, line)
        _, e2, v_x, v_xy = _modes(x, source + length + i, line)
        e3 = u_y + aspect * v_x
        c11 = weight * load_register(a, rows + i)
        c12 = weight * load_register(a, rows + length + i)
        c13 = weight * load_register(a, rows + 2 * length + i)
        c22 = weight * load_register(a, rows + 3 * length + i)
        c23 = weight * load_register(a, rows + 4 * length + i)
        c33 = weight * load_register(a, rows + 5 * length + i)
        s1 = c11 * e1 + c12 * e2 + c13 * e3
        s2 = c12 * e1 + c22 * e2 + c23 * e3
        s3 = c13 * e1 + c23 * e2 + c33 * e3
        mixed = aspect * c13 + c23
        twist_u = hourglass * ((c11 + c33) * u_xy + mixed * v_xy)
        twist_v = hourglass * ((c22 + aspect * aspect * c33) * v_xy + mixed * u_xy)
        at = p.margin + i - low
        of_u = _scatter(flows[0], at, line, (zero, s3, s1, twist_u), of_u)
        of_v = _scatter(flows[1], at, line, (zero, s2, aspect * s3, twist_v), of_v)
    window.flows[:, p.margin + high - low :][:, : p.margin] = 0


@helper
def add_forces_3d(
    p: Program, stage: int, a: Array, x: Array, window: Window, low: int, high: int
) -> None:
    """From the two layers of cells in turn. A group's modes and forces are a GROUP apart."""
    length, plane, line = p.strides
    lanes = per_register(x)
    group = per_group(x)
    modes = window.work
    forces = window.work[8 * p.components * GROUP :]
    for layer in range(2):
        for i in range(low - p.margin, high, group):
            cell = i - layer * plane
            for component in range(p.components):
                at = p.cell_sources[stage] + component * length + cell
                for r in range(0, group, lanes):
                    back = _modes(x, at + r, line)
                    front = _modes(x, at + r + plane, line)
                    for m in range(4):
                        place = (8 * component + m) * GROUP + r
                        store_register(modes, place, back[m] + front[m])
                        store_register(modes, place + 4 * GROUP, back[m] - front[m])
            for component in range(p.components):
                for m in range(4):
                    n = u(p.cell_terms[stage] + 8 * component + m)
                    across = range(u(p.term_starts[n + u(4)]), u(p.term_starts[n + u(5)]))
                    within = range(u(p.term_starts[n]), u(p.term_starts[n + u(1)]))
                    force = add_terms(p, across, a, cell, modes, 0, zero_group(x)) * (1 - 2 * layer)
                    store_group(forces, m * GROUP, add_terms(p, within, a, cell, modes, 0, force))
                kept = (4 + component) * GROUP
                before = load_register(forces, kept), load_register(forces, kept + lanes)
                flows = window.flows[component]
                for r in range(0, group, lanes):
                    own = (
                        load_register(forces, r),
                        load_register(forces, GROUP + r),
                        load_register(forces, 2 * GROUP + r),
                        load_register(forces, 3 * GROUP + r),
                    )
                    before = _scatter(flows, p.margin + i - low + r, line, own, before)
                store_register(forces, kept, before[0])
                store_register(forces, kept + lanes, before[1])
    window.flows[:, p.margin + high - low :][:, : p.margin] = 0
