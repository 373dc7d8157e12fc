"""The matched layers of a snapshot space, which absorb as the medium's do, but cost less.

A stretch 1 + σ / (s + α) makes a cell's differences stiff by the rate σ, which would bound the
step. With κ in place of the one, waves decay as much, and that rate is σ / κ.

Leapfrog lumps the mass of the cells between blocks. That would be a mass without a stretch, which
lets waves grow. So in a layer it is lumped before it is stretched. K is not, or short waves would
run backwards.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from holod_jl.fem.assembly import Assembler
from holod_jl.fem.fine_operator import FineOperator
from holod_jl.fem.layers import Integral, expanded
from holod_jl.problem.medium import Medium
from holod_jl.spaces.snapshot.parameters import Parameters
from holod_jl.support.poles import Pole
from holod_jl.support.types import Sparse

_FASTEST = 4.0  # σ / κ over the peak's ω


class BlockLayers(FineOperator):
    """Outside the stretched cells it is the medium's operator, and its `forms` are so in all."""

    def __init__(self, medium: Medium, assembler: Assembler, parameters: Parameters) -> None:
        super().__init__(medium, assembler)
        self._parameters = parameters

    @cached_property
    def _expanded(self) -> tuple[list[Pole], list[Integral]]:
        assert self.stretch is not None
        given = list(self.relaxations)
        rates = [pole.rate for pole in given if pole.rate]
        stretch = self.stretch.slowed(_FASTEST * self._parameters.omega, rates)
        poles, added = expanded(stretch, self.in_layers, given)
        masses = (own for own in self.in_layers if own.number < 2)  # M and C
        lumping = [part for own in masses for part in self._between_blocks(own)]
        return poles, [*added, *lumping, *expanded(replace(stretch, twist=0), lumping, poles)[1]]

    def _between_blocks(self, integral: Integral) -> list[Integral]:
        """What it gains by that lumping, along each set of axes in turn."""
        parts = [integral]
        for axis, edges in enumerate(self._parameters.blocks.edges):
            between = np.isin(np.arange(*integral.cells[axis]) + 1, edges)
            if axis in integral.axes or not between.any():
                continue
            parts += [
                own._replace(
                    values=(own.values.swapaxes(axis + 1, -1) * between).swapaxes(axis + 1, -1),
                    matrices=own.lumping(axis),
                )
                for own in parts
            ]
        return parts[1:]

    @cached_property
    def mass(self) -> Sparse:
        """With what κ and the lumping add."""
        return self.matrix(0)
