"""The loop of a stage of `linalg.stencil` that has patches."""

from typing import Any

from numpy import uint64 as u

from holod_jl.linalg.kernels.compiler import helper, inlined
from holod_jl.linalg.kernels.lanes import CHUNK_BYTES, load_chunk, store_chunk
from holod_jl.linalg.stencil_tables import CHUNK, GROUP, Program
from holod_jl.support.types import Array


@inlined
def _add_terms(p: Program, own: Any, a: Array, cell: int, x: Array, i: int, total: Any) -> Any:
    for t in range(u(p.term_starts[own]), u(p.term_starts[own + u(1)])):
        n = u(p.source_starts[t])
        inner = p.weights[n] * load_chunk(x, p.sources[n] + i)
        for m in range(n + u(1), u(p.source_starts[t + u(1)])):
            inner += p.weights[m] * load_chunk(x, p.sources[m] + i)
        total += load_chunk(a, p.coefficients[t] + cell) * inner
    return total


@helper
def apply_patches(
    p: Program, stage: int, floor: float, a: Array, x: Array, low: int, high: int
) -> None:
    """On a tile. Where no patch is, the target stays as it is."""
    c = p.chunks
    target = p.targets[stage]
    scale = p.scales[stage]
    zero = load_chunk(a, scale) * x.dtype.type(0)
    chunks = range(u(c.starts[stage, low // GROUP]), u(c.starts[stage, high // GROUP]))
    for lane in range(0, CHUNK, CHUNK_BYTES // x.itemsize):
        total = zero
        place = -1
        for n in chunks:
            if c.places[n] + lane != place:
                total = zero
            place = c.places[n] + lane
            cell = c.cells[n] + lane
            state = c.states[n] + lane
            before = zero
            total = _add_terms(p, u(c.lists[c.first[n]]), a, cell, x, place, total)
            for f in range(u(c.first[n] + 1), u(c.last[n])):
                old = load_chunk(x, state)
                new = c.factors[f, 0] * old + c.factors[f, 1] * before
                new = _add_terms(p, u(c.lists[f]), a, cell, x, place, new)
                store_chunk(x, state, (new + floor) - floor)
                total += c.factors[f, 2] * old
                before = old
                state += CHUNK
            store_chunk(x, target + place, (total * load_chunk(a, scale + place) + floor) - floor)
