"""Errors against the fine solution of one problem, remembered across interruptions."""

import hashlib
import json
import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.fem.field import Field
from holod_jl.problem.medium import Medium
from holod_jl.solvers.elliptic import solve_elliptic
from holod_jl.solvers.transient import solve_heat, solve_wave
from holod_jl.spaces.base import Space, checked_space
from holod_jl.spaces.fine import FineSpace
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.spaces.lod.space import MultiscaleSpace
from holod_jl.support import checks
from holod_jl.support.accuracy import collecting
from holod_jl.support.atomic import PathLike
from holod_jl.support.version import __version__

_SOLVERS: dict[str, Any] = {"wave": solve_wave, "heat": solve_heat, "elliptic": solve_elliptic}


@dataclass(frozen=True)
class Point:
    """One solve. `H` is the widest mean element; errors are absolute, at the final time."""

    coarse: tuple[int, ...]
    H: float
    degree: int
    layers: float
    enrichment: int
    localization: str
    dt: float | None
    dimension: int
    energy_error: float
    l2_error: float
    seconds: float


@dataclass
class Experiment:
    """`options` go to every solve, and `stepping` to the multiscale ones only."""

    medium: Medium
    source: Any
    equation: str
    options: dict[str, Any]
    stepping: dict[str, Any]
    backend: str = "numpy"
    executor: Any = None
    checkpoint: PathLike | None = None
    make_space: Callable[..., Space] | None = None

    def __post_init__(self) -> None:
        checks.instance("medium", self.medium, Medium)
        checks.choice("equation", self.equation, _SOLVERS)
        if self.make_space is not None and not callable(self.make_space):
            got = checks.quote(self.make_space)
            raise TypeError(f"space must be a function that makes a space, got {got}")
        if self.make_space is not None and self.checkpoint is not None:
            raise ValueError(
                "a checkpoint cannot tell whether your function for the space has changed; "
                "leave out checkpoint, and keep the results with write_csv"
            )
        self._last: tuple[Parameters, Space] | None = None

    @cached_property
    def exact(self) -> Field:
        """The fine solution, exact in time."""
        exactly = {} if self.equation == "elliptic" else {"method": "exponential"}
        return self._solve(FineSpace(self.medium, backend=self.backend), exactly)

    def measure(self, design: Parameters, dt: float | None) -> Point:
        arguments: dict[str, Any] = {
            "coarse": design.mesh.counts,
            "degree": design.degree,
            "layers": design.layers,
            "enrichment": design.enrichment,
            "localization": design.localization,
        }
        key = json.dumps([self._fingerprint, *arguments.values(), dt])
        if key not in self._finished:
            start = time.perf_counter()
            with collecting():  # the error that these warnings would foretell is measured
                if self._last is None or self._last[0] != design:
                    self._last = None  # free its memory first
                    self._last = design, self._space(arguments)
                stepping = self.stepping | ({} if dt is None else {"dt": dt})
                error = self._solve(self._last[1], stepping) - self.exact
            point = Point(
                **arguments,
                H=float(np.max(np.divide(self.medium.grid.size, design.mesh.counts))),
                dt=dt,
                dimension=self._last[1].dimension,
                energy_error=error.energy_norm(),
                l2_error=error.l2_norm(),
                seconds=time.perf_counter() - start,
            )
            self._remember(key, point)
        return self._finished[key]

    def _space(self, arguments: dict[str, Any]) -> Space:
        if self.make_space is None:
            return MultiscaleSpace(
                self.medium, **arguments, backend=self.backend, executor=self.executor
            )
        space = checked_space(self.make_space(self.medium, **arguments))
        if space.medium.fingerprint != self.medium.fingerprint:
            raise ValueError("your function made a space of another medium; use its first argument")
        return space

    def release(self) -> None:
        """Drop the space that is kept for the next step size."""
        self._last = None

    def _solve(self, space: Space, stepping: dict[str, Any]) -> Field:
        result = _SOLVERS[self.equation](
            space, self.source, **self.options, **stepping, check=False
        )
        return result if isinstance(result, Field) else result.u

    @cached_property
    def _fingerprint(self) -> str:
        """Sources are functions, which cannot be compared; the fine solution stands for them."""
        values = self.exact.values.ravel()
        weights = np.cos(np.arange(len(values)) * math.sqrt(2)) + 2
        moments = f"{self.exact.energy_norm():.7e} {weights @ abs(values):.7e}"
        settings = __version__, self.backend, self.equation, sorted(self.stepping.items())
        text = f"{self.medium.fingerprint} {moments} {self.options.get('t_end')} {settings}"
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @cached_property
    def _finished(self) -> dict[str, Point]:
        points: dict[str, Point] = {}
        if self.checkpoint is None:
            return points
        path = Path(self.checkpoint)
        path.touch()
        content = path.read_text(encoding="utf-8", errors="replace")
        if content.strip() and not '{"key": '.startswith(content.lstrip()[:8]):
            raise ValueError(f"{path} is not a checkpoint of a study; choose another path")
        for line in content.splitlines():
            try:
                entry = json.loads(line)
                fields = entry["point"] | {"coarse": tuple(entry["point"]["coarse"])}
                points[entry["key"]] = Point(**fields)
            except (ValueError, KeyError, TypeError):  # cut short by an interruption: redo it
                continue
        return points

    def _remember(self, key: str, point: Point) -> None:
        self._finished[key] = point
        if self.checkpoint is not None:
            with Path(self.checkpoint).open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps({"key": key, "point": asdict(point)}))
