"""What the generalized localization adds to the zero-order function Λ of an element:

    Σ_T Σ_z (I_H Λ)(z) g_{z,T},    g_{z,T} = φ_z on T − q_{z,T},

over the corners z of the elements T around it. The *corner term* q_{z,T} lives on the patch of T,
where a(q, w) = a_T(φ_z, w), and has the moments of φ_z on T. So the sum reaches one layer further.
"""

from collections.abc import Mapping

import numpy as np

from holod_jl.multiscale.design import Design
from holod_jl.multiscale.tables import FringePiece
from holod_jl.support import boxes
from holod_jl.support.types import Array, Box

# For each slab, g[*element, coordinate, (T, z)] for those T of one row whose patches contain it.
Corners = Mapping[int, Array]


def stabilise(
    design: Design, row: Box, around: Mapping[Box, Corners], values: Mapping[int, Array]
) -> list[FringePiece]:
    """Add the sum to level 0 of a row's `values`, slab by slab; gives the part beyond them."""
    mesh, reach = design.mesh, design.reach
    axis, wide = mesh.order[0], mesh.grow(row, reach + 1)
    firsts = design.first_family[boxes.slices(row)].ravel()
    counts = design.family_counts[boxes.slices(row)].ravel()
    columns = np.cumsum(counts) - counts
    weights = {other: mesh.averaging_weights(row, other) for other in around}

    def near(elements: Box, number: int, layers: int) -> slice:
        """Those of a row's elements that lie within some layers of a slab."""
        low, high = elements[axis]
        return slice(max(number - layers, low) - low, min(number + layers + 1, high) - low)

    def section(elements: Box) -> tuple[slice, ...]:
        start = boxes.corner(boxes.with_axis(wide, axis, 0, 1))
        return boxes.slices(boxes.with_axis(mesh.grow(elements, reach), axis, 0, 1), start)

    sections, inner = {other: section(other) for other in around}, section(row)
    pieces = []
    for number in range(*wide[axis]):
        slab, own = boxes.with_axis(wide, axis, number, number + 1), near(row, number, reach + 1)
        total = np.zeros((*boxes.extent(slab), design.coordinates, own.stop - own.start))
        for other, corners in around.items():
            if number in corners:
                weight = weights[other][near(other, number, reach), :, own]
                total[sections[other]] += corners[number] @ weight.reshape(-1, total.shape[-1])
        beyond = np.ones((*boxes.extent(slab), total.shape[-1]), bool)
        if number in values:
            main = near(row, number, reach)
            among = slice(main.start - own.start, main.stop - own.start)
            values[number][0][..., columns[main] - columns[main.start]] += total[inner][..., among]
            beyond[inner][..., among] = False
        *elements, which = np.nonzero(beyond)
        pieces.append(
            FringePiece(
                mesh.numbers[boxes.slices(slab)][tuple(elements)],
                design.levels * firsts[own][which],
                total.swapaxes(-1, -2)[beyond],
            )
        )
    return pieces
