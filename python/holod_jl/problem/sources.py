"""Sources of the form shape(x) · signal(t)."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from holod_jl.problem.signals import Signal, check_signal
from holod_jl.problem.transducer import Transducer
from holod_jl.support import checks
from holod_jl.support.types import Array, Spatial


@dataclass(frozen=True, eq=False)
class Source:
    """The source  f(x, t) = shape(x) · signal(t).

    Args:
        shape: a function of position, a number, or an array with a value per cell or per node.
            In an `ElasticMedium` it is a force per volume: a tuple of those, a function that gives
            a tuple, or an array with a last axis for the components.
        signal: a function of time. Without one, f is constant in time.
        correct: set this if the shape is not smooth on each coarse element. Its own fine-scale
            response then joins a reduced space for this solve.

    >>> rod = hl.FineSpace(hl.Medium(hl.Grid(8), 1.0, boundary="neumann"))
    >>> hl.solve_heat(rod, hl.Source(3.0, lambda t: 2 * t), t_end=1.0).u.sample(0.5).round(6)
    array([3.])
    """

    shape: Spatial
    signal: Signal | None = None
    _: KW_ONLY
    correct: bool = False

    def __post_init__(self) -> None:
        parts = self.shape if isinstance(self.shape, tuple) else ()
        if not (
            callable(self.shape) or any(callable(p) or isinstance(p, np.ndarray) for p in parts)
        ):
            object.__setattr__(self, "shape", checks.real_array("shape", self.shape).copy())
        _check_options(self)


@dataclass(frozen=True, eq=False)
class PointSource:
    """The source  f(x, t) = amplitude · δ(x − position) · signal(t).

    Args:
        position: one coordinate per axis, anywhere in the box.
        signal: a function of time, such as `ricker(5.0)`. Without one, f is constant in time.
        amplitude: ∫ f dx where the signal is one. In an `ElasticMedium` it is a force, with one
            entry per axis, or a d × d moment tensor M, whose load on a function v is M : ∇v.
        correct: whether its fine-scale response joins a reduced space for this solve. Without that,
            the field near the source is poor.

    >>> string = hl.FineSpace(hl.Medium(hl.Grid(4), 1.0))
    >>> hl.solve_elliptic(string, hl.PointSource(0.5, amplitude=4)).values.round(9)
    array([0. , 0.5, 1. , 0.5, 0. ])
    """

    position: Sequence[float] | Array | float
    signal: Signal | None = None
    _: KW_ONLY
    amplitude: ArrayLike = 1.0
    correct: bool = True

    def __post_init__(self) -> None:
        position = checks.real_array("position", self.position)
        if not 1 <= position.size <= 3 or position.shape[:-1] not in ((), (1,)):
            raise ValueError(
                f"position must be one point, got {checks.quote(self.position)}; "
                "for several points, make a list of PointSource"
            )
        object.__setattr__(self, "position", tuple(np.ravel(position).tolist()))
        check = checks.real_array if np.iterable(self.amplitude) else checks.finite
        object.__setattr__(self, "amplitude", copy(check("amplitude", self.amplitude)))
        _check_options(self)


def _check_options(source: Source | PointSource) -> None:
    checks.instance("correct", source.correct, bool)
    check_signal(source.signal)


_Term: TypeAlias = Source | PointSource | Transducer | Spatial
Sources: TypeAlias = _Term | Sequence["Sources"] | None  # a list is a sum
_OnAFace: TypeAlias = float | tuple[float, ...] | Callable[..., Any] | Source
FaceData: TypeAlias = _OnAFace | Mapping[str, _OnAFace | Sequence[_OnAFace]] | None
