"""Compute, draw and judge the paper's figures."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from holod_jl.backends import get_backend
from holod_jl.paper import claims, figures
from holod_jl.paper.series import Series
from holod_jl.paper.study import Study
from holod_jl.support import checks
from holod_jl.support.atomic import replacing


class Recipe(NamedTuple):
    compute: Callable[[Series], Any]
    draw: Callable[[Any, Any], None]
    judge: Callable[[Any], list[claims.Claim]]


# The names of the paper's own image files, where it has one.
FIGURES = {
    "bubbles": Recipe(Series.bubbles, figures.bubbles, claims.bubbles),
    **{
        f"{name}-localization-p-{p}": Recipe(partial(compute, degree=p), draw, judge)
        for name, compute, draw, judge in [
            ("2d", Series.example_1, figures.example_1, claims.example_1),
            ("1d", Series.example_2, figures.example_2, claims.example_2),
        ]
        for p in (1, 3)
    },
    "optimal-ell-1d": Recipe(
        Series.sufficient_layers, figures.sufficient_layers, claims.sufficient_layers
    ),
    "temporal-convergence": Recipe(Series.example_3, figures.example_3, claims.example_3),
}


def reproduce(
    folder: Path, names: Sequence[str], quick: bool, backend: str
) -> Iterator[tuple[str, list[claims.Claim]]]:
    """Write NAME.pdf, NAME.png and NAME.csv for each figure, and yield its claims."""
    import matplotlib
    from matplotlib.figure import Figure

    for name in names:
        checks.choice("the figure", name, FIGURES)
    get_backend(backend)
    folder.mkdir(parents=True, exist_ok=True)
    series = Series(quick, backend, folder / "points.jsonl")
    for name in names:
        recipe = FIGURES[name]
        data = recipe.compute(series)
        if isinstance(data, Study):
            data.write_csv(folder / f"{name}.csv")
        else:
            header = {"header": "x,bubble,extended", "comments": "", "delimiter": ","}
            with replacing(folder / f"{name}.csv") as path:
                np.savetxt(path, np.column_stack(data), "%.17g", **header)
        with matplotlib.rc_context(figures.STYLE):
            figure = Figure(figsize=(4.8, 4.6), layout="constrained")
            recipe.draw(figure, data)
            for suffix in ("pdf", "png"):
                with replacing(folder / f"{name}.{suffix}") as path:
                    figure.savefig(path, dpi=150)
        yield name, recipe.judge(data)
