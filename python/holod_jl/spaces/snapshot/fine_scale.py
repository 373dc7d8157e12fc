"""What the parts of a snapshot space need of the fine grid."""

import math
from collections import defaultdict
from functools import cached_property

from holod_jl.fem.fine_operator import FineOperator
from holod_jl.fem.local_operator import LocalOperator
from holod_jl.fem.mosaic import Mosaic
from holod_jl.linalg.cell_tables import Cells
from holod_jl.problem.medium import Medium
from holod_jl.spaces.snapshot.parameters import Parameters
from holod_jl.spaces.snapshot.shaking import least_relaxation
from holod_jl.support import boxes
from holod_jl.support.parallel import thread_count
from holod_jl.support.periodic import sum_ends
from holod_jl.support.types import Array, Box
from holod_jl.timestepping.relaxation import Relaxation

_LUMPED_ABOVE = 1e-5  # a threshold, above which snapshots with a lumped mass are good enough
_NODES_PER_THREAD = 2000  # in a block; with fewer, threads only wait for the interpreter
_VALUES_PER_STACK = 24_000  # of each function, so that threads seldom need the interpreter


class FineScale:
    """`kind` is the precision of the snapshots."""

    def __init__(self, medium: Medium, fine: FineOperator, parameters: Parameters) -> None:
        self.medium = medium
        self.fine = fine
        self.part = fine.part
        self.parameters = parameters
        self.local = LocalOperator.of(fine)
        self.kind = parameters.precision(medium)
        self._lumped = parameters.threshold > _LUMPED_ABOVE
        small = medium.grid.node_count < _NODES_PER_THREAD * len(parameters.blocks)
        self.threads = 1 if small else thread_count()

    def stacks(self, blocks: list[int]) -> list[list[int]]:
        """The blocks in groups that are equally large, and are worked on at once."""
        alike = defaultdict(list)
        for block in blocks:
            alike[boxes.extent(self.parameters.blocks.boxes[block])].append(block)
        stacks = []
        for extent, own in alike.items():
            count = max(1, _VALUES_PER_STACK // (math.prod(extent) * self.masses.shape[-1]))
            stacks += [own[low : low + count] for low in range(0, len(own), count)]
        return stacks

    def around(self, tiles: list[Box]) -> Cells:
        cells = self.local.around(tiles)
        assert cells is not None
        return cells

    def meets_a_layer(self, nodes: Box) -> bool:
        stretch = self.medium.stretch
        return (
            stretch is not None and boxes.common(nodes, boxes.grown(stretch.plain, 0, 1)) != nodes
        )

    def mosaic(self, tiles: list[Box]) -> Mosaic:
        return Mosaic(self.fine, tiles, lumped=self._lumped)

    def relaxation(self, mosaic: Mosaic, by_axes: bool = False) -> Relaxation:
        """That with which leapfrog takes snapshots there."""
        least = least_relaxation(self.medium, bool(mosaic.in_layers), by_axes)
        return least if self._lumped else least.of_degree()

    @cached_property
    def masses(self) -> Array:
        """The lumped ones, indexed [*node, component]; zero where u is held."""
        masses = self.fine.forms[0].row_sums()
        masses[~self.fine.is_free] = 0
        return sum_ends(masses.reshape(self.fine.dofs.held.shape), self.medium.periodic)
