"""Draw the paper's figures from their numbers."""

import math
from collections.abc import Iterable
from typing import Any

from holod_jl.paper.experiment import Point
from holod_jl.paper.series import SUFFICIENT
from holod_jl.paper.study import Study
from holod_jl.plots.convergence import COLOURS, MARKERS, draw_curves
from holod_jl.support.types import Array

STYLE: Any = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 11,
    "pdf.fonttype": 42,
}
_IDEAL = {"color": "black", "marker": "."}
_LOCALIZATION_STYLES = {
    "generalized": {"linestyle": "-", "marker": "o"},
    "bubble": {"linestyle": "none", "marker": "+"},
    "naive": {"linestyle": "--", "marker": "s"},
}


def _curve(points: Iterable[Point], against: str = "H") -> list[tuple[float, float]]:
    return [(getattr(point, against), point.energy_error) for point in points]


def _layers(value: float) -> str:
    return rf"$\ell = {value}$".replace("inf", r"\infty")


def _legend_below(ax: Any, columns: int, **options: Any) -> None:
    if ax.get_legend():
        ax.get_legend().remove()
    ax.figure.legend(
        loc="outside lower center", ncols=columns, frameon=False, fontsize=10, **options
    )


def bubbles(figure: Any, data: tuple[Array, Array, Array]) -> None:
    x, *functions = data
    figure.set_size_inches(7, 2.4)
    titles = "Zero-order bubble", "Extended bubble"
    for ax, values, title in zip(
        figure.subplots(1, 2, sharey=True), functions, titles, strict=True
    ):
        ax.stairs(
            [0, 1, 0], [0, 0.4, 0.6, 1], color="0.5", linestyle="--", label=r"$\Lambda_{K,0}$"
        )
        ax.plot(x, values, color=COLOURS[0], label=r"$\Phi_{K,0}$")
        ax.set(title=title, xlabel="$x$", xlim=(0, 1), xticks=[k / 5 for k in range(6)])
        ax.grid(axis="x", color="0.85")
    ax.legend(frameon=False)


def example_1(figure: Any, study: Study) -> None:
    degree = study.points[0].degree
    optimal = study.points[0].enrichment
    curves = {}
    styles = {}
    for j, layers in dict.fromkeys((p.enrichment, p.layers) for p in study.points):
        label = f"$j = {j}$, {_layers(layers)}"
        curves[label] = _curve(study.select(enrichment=j, layers=layers).points)
        if layers == math.inf:
            lower = {"linestyle": ("--", "-.")[j % 2], "marker": "x*"[j % 2]}
            styles[label] = _IDEAL | (lower if j < optimal else {})
    guides = {
        float(k): f"$j = {j}$, {_layers(math.inf)}" for k, j in [(2, 0), (degree + 2, optimal)]
    }
    ax = draw_curves(curves, "H", guides=guides, styles=styles, ax=figure.subplots())
    ax.set_title(f"Example 1, $p = {degree}$")
    _legend_below(ax, 3)


def example_2(figure: Any, study: Study) -> None:
    from matplotlib.lines import Line2D

    first = study.points[0]
    curves = {"ideal": _curve(study.select(layers=math.inf).points)}
    styles: dict[str, dict[str, Any]] = {"ideal": _IDEAL}
    colours = dict(zip(sorted(set(study.column("layers")) - {math.inf}), COLOURS, strict=False))
    for layers, colour in colours.items():
        for name, style in _LOCALIZATION_STYLES.items():
            curves[f"{name} {layers}"] = _curve(
                study.select(layers=layers, localization=name).points
            )
            styles[f"{name} {layers}"] = style | {"color": colour}
    ax = draw_curves(
        curves, "H", guides={first.degree + 2: "ideal"}, styles=styles, ax=figure.subplots()
    )
    ax.set_title(f"Example 2, $p = {first.degree}$, $j = {first.enrichment}$")
    keys: dict[str, Any] = {_layers(int(n)): {"color": colour} for n, colour in colours.items()}
    keys[_layers(math.inf)] = _IDEAL
    keys |= {name: style | {"color": "0.4"} for name, style in _LOCALIZATION_STYLES.items()}
    handles = [
        Line2D([], [], label=label, markerfacecolor="none", **key) for label, key in keys.items()
    ]
    _legend_below(ax, 3, handles=handles)


def sufficient_layers(figure: Any, study: Study) -> None:
    ax = figure.subplots()
    curves = {}
    for degree, colour in zip((2, 3, 4), COLOURS, strict=False):
        local = [p for p in study.select(degree=degree).points if p.layers < math.inf]
        curves[f"$p = {degree}$, $j = {local[0].enrichment}$"] = _curve(local)
        for point in local:
            where = (point.H, point.energy_error)
            style = {"color": colour, "fontsize": 9}
            ax.annotate(
                point.layers, where, (-4, 4), textcoords="offset points", ha="right", **style
            )
    draw_curves(curves, "H", guides=dict(zip((4, 5, 6), curves, strict=True)), ax=ax)
    ax.margins(0.08)
    ax.set_title(rf"Smallest $\ell$ within {SUFFICIENT} times the ideal error")
    _legend_below(ax, 3)


def example_3(figure: Any, study: Study) -> None:
    curves = {}
    for coarse in dict.fromkeys(point.coarse for point in study.points):
        points = study.select(coarse=coarse).points
        label = f"{len(coarse)}D, $H = 1/{coarse[0]}$, $p = {points[0].degree}$, $j = 2$"
        curves[label] = _curve(points, "dt")
    styles = {label: {"marker": marker} for label, marker in zip(curves, MARKERS, strict=False)}
    ax = draw_curves(
        curves, "dt", guides={5: list(curves)[-1]}, styles=styles, ax=figure.subplots()
    )
    ax.set_title("Example 3, Rodas5P")
    _legend_below(ax, 2)
