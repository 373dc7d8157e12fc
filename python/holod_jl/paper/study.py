"""Convergence studies for any problem."""

import csv
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from holod_jl.paper.experiment import Experiment, Point
from holod_jl.plots.convergence import draw_curves
from holod_jl.problem.medium import Medium
from holod_jl.problem.sources import Sources
from holod_jl.spaces.base import Space
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.support import checks
from holod_jl.support.atomic import PathLike, replacing
from holod_jl.support.parallel import Executor
from holod_jl.support.progress import progress_bar
from holod_jl.support.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SYMBOLS = {
    "H": "H",
    "degree": "p",
    "enrichment": "j",
    "layers": "ℓ",
    "localization": "",
    "dt": "dt",
}
_ABSCISSAS = ("H", "dt", "layers", "dimension", "seconds")
_COLUMNS = [field.name for field in fields(Point)]


@dataclass(frozen=True)
class Study:
    """The errors that `convergence_study` measured. Printing it gives a table.

    Attributes:
        points: one for each solve, with the fields coarse, H, degree, layers, enrichment,
            localization, dt, dimension, energy_error, l2_error and seconds. Errors are absolute.

    >>> medium = hl.Medium(hl.Grid(64), lambda x: 2 + np.sin(40 * x))
    >>> study = hl.convergence_study(medium, np.exp, [2, 4], [0, 1], equation="elliptic")
    >>> study.select(degree=1).column("H")
    array([0.5 , 0.25])
    """

    points: tuple[Point, ...]

    def select(self, **values: Any) -> "Study":
        """The points whose fields have these values.

        Args:
            **values: by the name of a field, such as `degree=2`.
        """
        for name in values:
            checks.choice("a point's field", name, _COLUMNS)
        wanted = values.items()
        return Study(tuple(p for p in self.points if all(getattr(p, k) == v for k, v in wanted)))

    def column(self, name: str) -> Array:
        """One field of all points, as an array.

        Args:
            name: such as "energy_error".
        """
        checks.choice("name", name, _COLUMNS)
        return np.array([getattr(point, name) for point in self.points])

    def rate(self, against: str = "H") -> float:
        """The least-squares slope of log(energy error) over log H or log dt.

        Args:
            against: "H" or "dt", in which all points must differ.
        """
        sizes = self.column(checks.choice("against", against, ("H", "dt"))).tolist()
        if None in sizes or len(sizes) < 2 or len(set(sizes)) < len(sizes):
            raise ValueError(
                f"a rate needs two or more points that differ in {against}, got {sizes}; "
                "pick one curve with select(...)"
            )
        return float(np.polyfit(np.log(sizes), np.log(self.column("energy_error")), 1)[0])

    def plot(
        self, against: str = "H", *, slopes: Iterable[float] = (), ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the energy errors, with a curve for each choice of the other parameters.

        Args:
            against: "H", "dt", "layers", "dimension" or "seconds".
            slopes: the rates for which to draw guides.
            ax: the Matplotlib axes, which are returned; by default those of a new figure.
        """
        checks.choice("against", against, _ABSCISSAS)
        along = against if against in _SYMBOLS else "H"
        varied = [k for k in _SYMBOLS if k != along and len(set(self.column(k).tolist())) > 1]
        # Default layers follow H, and belong to one curve.
        if along == "H" and "layers" in varied:
            rest = {
                tuple(getattr(p, k) for k in ["H", *varied] if k != "layers") for p in self.points
            }
            varied = [k for k in varied if k != "layers" or len(rest) < len(self.points)]
        curves: dict[str, list[tuple[float, float]]] = {}
        for point in self.points:
            label = ", ".join(_describe(name, getattr(point, name)) for name in varied)
            curves.setdefault(label, []).append((getattr(point, against), point.energy_error))
        lowest = min(curves, key=lambda label: min(error for _, error in curves[label]))
        return draw_curves(curves, against, guides=dict.fromkeys(slopes, lowest), ax=ax)

    def write_csv(self, path: PathLike) -> None:
        """Write a row for each point.

        Args:
            path: the file, which is replaced if it exists.
        """
        with (
            replacing(path) as temporary,
            temporary.open("w", encoding="utf-8", newline="") as file,
        ):
            writer = csv.DictWriter(file, _COLUMNS)
            writer.writeheader()
            for point in self.points:
                writer.writerow(asdict(point) | {"coarse": "x".join(map(str, point.coarse))})

    def __str__(self) -> str:
        lines = [f"{'H':>10}  p  j  layers  localization {'dt':>10}  unknowns  energy error"]
        for p in self.points:
            lines.append(
                f"{p.H:10.4g}{p.degree:3}{p.enrichment:3}{p.layers:8}  {p.localization:12} "
                f"{f'{p.dt:.4g}' if p.dt else '-':>10}{p.dimension:10}{p.energy_error:14.3e}"
            )
        return "\n".join(lines)


def _describe(name: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    return f"{_SYMBOLS[name]} = {'none' if value is None else f'{value:.3g}'.replace('inf', '∞')}"


def sweep(
    experiment: Experiment,
    coarse: Any,
    degree: Any = 1,
    layers: Any = None,
    enrichment: Any = None,
    localization: Any = "generalized",
    dt: Any = None,
) -> Study:
    """Every combination of the values given; all are checked before the first is solved."""

    def values(given: Any) -> list[Any]:
        return list(given) if np.iterable(given) and not isinstance(given, str) else [given]

    choices = itertools.product(*map(values, (degree, enrichment, localization, layers, coarse)))
    designs = [
        Parameters.checked(experiment.medium, n, p, ell, j, how) for p, j, how, ell, n in choices
    ]
    steps = [None if step is None else checks.positive("dt", step) for step in values(dt)]
    points = []
    with progress_bar("Study", len(designs) * len(steps)) as bar:
        for design, step in itertools.product(designs, steps):
            points.append(experiment.measure(design, step))
            bar.update()
    experiment.release()
    return Study(tuple(points))


def convergence_study(
    medium: Medium,
    source: Sources,
    coarse: int | Sequence[int | Sequence[int]],
    degree: int | Sequence[int] = 1,
    layers: float | Sequence[float | None] | None = None,
    enrichment: int | Sequence[int | None] | None = None,
    localization: str | Sequence[str] = "generalized",
    *,
    space: Callable[..., Space] | None = None,
    equation: str = "wave",
    dt: float | Sequence[float | None] | None = None,
    method: str | None = None,
    rtol: float | None = None,
    checkpoint: PathLike | None = None,
    backend: str = "numpy",
    executor: Executor | None = None,
    **options: Any,
) -> Study:
    """The errors of multiscale solutions against the fine solution, which is exact in time.

    Each parameter of the space, and `dt`, takes one value or a list. Every combination is solved.

    Args:
        medium: the material.
        source: as for the equation's solver.
        coarse, degree, layers, enrichment, localization: as for `MultiscaleSpace`. An entry of a
            list for `coarse` may be a tuple with a count per axis.
        space: a function that makes your own space, in place of `MultiscaleSpace`. It gets the
            medium, and those five by name, with their defaults filled in and `coarse` as a tuple.
        equation: "wave", "heat" or "elliptic".
        dt, rtol: as for `solve_wave`.
        method: by default "rodas5p" with a `dt`, and "exponential" without.
        checkpoint: a file to which finished points are appended, so that they are not solved again.
        backend, executor: as for `MultiscaleSpace`.
        **options: for the solver, such as `t_end` or `u0`.

    Returns:
        The errors, which can be printed, plotted and fitted.

    >>> medium = hl.Medium(hl.Grid(2048), np.random.default_rng(0).uniform(0.1, 1, 2048))
    >>> study = hl.convergence_study(medium, np.exp, [4, 8], 1, math.inf, 0, equation="elliptic")
    >>> round(study.rate())  # p + 2
    3
    """
    stepping: dict[str, Any] = {}
    if equation != "elliptic":
        stepping = {"method": method or ("exponential" if dt is None else "rodas5p"), "rtol": rtol}
    elif not (dt is None and method is None and rtol is None):
        raise ValueError("an elliptic study has no time; leave out dt, method and rtol")
    experiment = Experiment(
        medium=medium,
        source=source,
        equation=equation,
        options=options,
        stepping=stepping,
        backend=backend,
        executor=executor,
        checkpoint=checkpoint,
        make_space=space,
    )
    return sweep(experiment, coarse, degree, layers, enrichment, localization, dt)
