"""What the solvers by frequency give."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from holod_jl.fem.complex_field import ComplexField
from holod_jl.fem.field import Field
from holod_jl.plots.spectra import draw_bands, draw_response
from holod_jl.support.report import Report
from holod_jl.support.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Eigenmodes:
    """The result of `solve_modes`.

    Attributes:
        frequencies: rising, in cycles per unit of time.
        fields: a `Field` for each, or with a wavevector a `ComplexField`, with ∫ m |u|² = 1.
        report: with the largest relative error of a frequency as its `measured_error`.

    >>> modes = hl.solve_modes(hl.FineSpace(hl.Medium(hl.Grid(400), 1.0)), 1)
    >>> (modes.fields[0].sample(0.5) ** 2).round(3)
    array([2.])
    """

    frequencies: Array
    fields: tuple[Field | ComplexField, ...] = field(repr=False)
    report: Report


@dataclass(frozen=True, eq=False)
class BandStructure:
    """The result of `band_structure`.

    Attributes:
        wavevectors: those of the path, a row each.
        frequencies: indexed [wavevector, band].
        gaps: the lower and the upper edge of each gap between two of these bands, on this path.
        labels: the names of some wavevectors, by their numbers.
        report: as for `Eigenmodes`.

    >>> rod = hl.FineSpace(hl.Medium(hl.Grid(50), 1.0, boundary="periodic"))
    >>> hl.band_structure(rod, "GX", 3).gaps
    []
    """

    wavevectors: Array = field(repr=False)
    frequencies: Array = field(repr=False)
    gaps: list[tuple[float, float]]
    labels: dict[int, str]
    report: Report

    def plot(self, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the bands with their gaps shaded, and return the Matplotlib axes.

        Args:
            ax: the axes to draw into; by default those of a new figure.
            **style: for Matplotlib's lines.
        """
        steps = np.linalg.norm(np.diff(self.wavevectors, axis=0), axis=1)
        distances = np.append(0, np.cumsum(steps))
        return draw_bands(distances, self.frequencies, self.gaps, self.labels, ax=ax, **style)


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    """The result of `solve_harmonic`: the amplitudes U in  u = Re(U exp(iωt)).

    Attributes:
        frequencies: as they were given.
        receivers: their positions, a row each.
        traces: complex, indexed [frequency, receiver], and in a solid then by the component.
        fields: a `ComplexField` for each frequency, if they were kept.
        report: with the factorisations as its `steps`.

    >>> string = hl.FineSpace(hl.Medium(hl.Grid(100), 1.0))
    >>> hl.solve_harmonic(string, 1.0, [0.1, 0.2, 0.3], receivers=[0.3, 0.5]).traces.shape
    (3, 2)
    """

    frequencies: Array = field(repr=False)
    receivers: Array = field(repr=False)
    traces: Array = field(repr=False)
    fields: tuple[ComplexField, ...] = field(repr=False)
    report: Report

    def plot(self, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw |U| at the receivers against the frequency, and return the Matplotlib axes.

        Args:
            ax: the axes to draw into; by default those of a new figure.
            **style: for Matplotlib.
        """
        if not len(self.receivers):
            raise ValueError("this response has no receivers; plot one of its fields")
        amplitudes = np.linalg.norm(self.traces.reshape(*self.traces.shape[:2], -1), axis=2)
        return draw_response(self.frequencies, self.receivers, amplitudes, ax=ax, **style)
