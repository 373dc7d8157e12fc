"""The loop of a stage of `linalg.stencil` that has a `Cpml`; see `timestepping.cpml`."""

from typing import Any

import numpy as np
from numpy import uint64 as u

from holod_jl.linalg.kernels.compiler import helper
from holod_jl.linalg.kernels.lanes import ask_for, load_line, per_line, store_line
from holod_jl.linalg.stencil_tables import CHUNK, COPIES, Program
from holod_jl.support.types import Array

# States that are asked for early, since a tile has too few for the processor to guess.
_AHEAD = 32 * CHUNK


@helper
def _flux(x: Array, states: Any, masks: Any, offset: int) -> Any:
    """ψ of the node ahead minus φ of that behind, if stretched cells lie between."""
    return masks[1] * load_line(x, states[1] + offset) - masks[0] * load_line(x, states[0] + offset)


@helper
def _pair(x: Array, states: Any, masks: Any, offset: int, step: int, cells: Any) -> Any:
    """The fluxes a `step` before and after an `offset`, times their `cells`."""
    before = cells[0] * _flux(x, states, masks, offset - step)
    return before + cells[1] * _flux(x, states, masks, offset + step)


@helper
def _square(a: Array, at: int, plane: int, line: int) -> Any:
    """The four cells of a face around a node, in two pairs."""
    back = load_line(a, at - plane - line), load_line(a, at - plane)
    return back, (load_line(a, at - line), load_line(a, at))


@helper
def _force(x: Array, cells: Any, states: Any, masks: Any, steps: Any, w: Any) -> Any:
    """The fluxes times the mass matrix of the face, whose axes have two `steps`."""
    plane, line = steps
    back, front = cells
    by_line = back[0] + front[0], back[1] + front[1]
    total = w[0] * (by_line[0] + by_line[1]) * _flux(x, states, masks, 0)
    if w[1]:
        total += w[1] * _pair(x, states, masks, 0, line, by_line)
    if w[2]:
        by_plane = back[0] + back[1], front[0] + front[1]
        total += w[2] * _pair(x, states, masks, 0, plane, by_plane)
        corners = _pair(x, states, masks, -plane, line, back)
        total += w[3] * (corners + _pair(x, states, masks, plane, line, front))
    return total


@helper
def apply_cpml(
    p: Program, step: int, floor: float, a: Array, x: Array, low: int, high: int
) -> None:
    """On a tile. Steps read and write the two copies of the states in turn."""
    c = p.cpml
    target = p.targets[c.stage]
    scales = p.scales[c.stage]
    kept, half = c.rates
    for face in range(len(c.starts) - 1):
        start = c.starts[face]
        places = c.places[start : c.starts[face + 1]]
        outwards, normal, plane, line = c.strides[face]
        coefficient, cell_plane, cell_line = c.cells[face]
        weights = c.weights[face, 0], c.weights[face, 1], c.weights[face, 2], c.weights[face, 3]
        old = c.states + step % 2 * 2 * c.size
        new = c.states + (1 - step % 2) * 2 * c.size
        first = start + np.searchsorted(places, low)
        for n in range(u(first), u(start + np.searchsorted(places, high))):
            for lane in range(0, CHUNK, per_line(x)):
                place = c.places[n] + lane
                own = c.nodes[n] + lane
                for copy in range(COPIES):
                    ask_for(x, c.states + copy * c.size + own + _AHEAD)
                masks = load_line(a, c.masks[n] + lane), load_line(a, c.masks[n] + c.ahead + lane)
                behind, ahead = masks
                states = old + own - normal, old + c.size + own + normal
                cells = _square(a, coefficient + place, cell_plane, cell_line)
                force = _force(x, cells, states, masks, (plane, line), weights)
                force = (load_line(a, scales + place) * force + floor) - floor
                store_line(x, target + place, load_line(x, target + place) + force)

                # Behind the held face lies the mirror image of the wave.
                before = load_line(x, c.source + place - outwards)
                after = load_line(x, c.source + place + outwards)
                rise = ahead * (after + before) - (before + before)
                second = old + c.size + own
                phi = behind * load_line(x, states[0])
                psi = ahead * (load_line(x, states[1]) - phi) + phi
                phi = (kept - half * ahead) * load_line(x, old + own) - half * (phi + rise)
                psi = (kept - half * behind) * load_line(x, second) - half * (psi + rise)
                store_line(x, new + own, (phi + floor) - floor)
                store_line(x, new + c.size + own, (psi + floor) - floor)
