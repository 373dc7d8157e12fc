"""The paper's claims, each held against measured numbers by a stated criterion."""

import math
from typing import NamedTuple

import numpy as np

from holod_jl.paper.study import Study
from holod_jl.support.types import Array

_RATE_SLACK = 0.5
_ROUNDING = 2e-13  # errors below this say nothing of a rate
_ABOVE_THE_IDEAL = 2  # an error that is this many times the ideal method's is due to localization
_ABOVE_THE_SPATIAL = 3  # likewise for the time step, against the error with the smallest


class Claim(NamedTuple):
    statement: str
    criterion: str
    measured: str
    holds: bool
    otherwise: str = "see the figure"


def _errors(study: Study, **values: object) -> Array:
    return study.select(**values).column("energy_error")


def _rate_claim(where: str, curve: Study, order: int) -> Claim:
    curve = Study(tuple(point for point in curve.points if point.energy_error > _ROUNDING))
    point = curve.points[0]
    steps = -np.diff(np.log2(_errors(curve)))
    reason = "the rate stays short of the order on these meshes"
    if len(steps) > 1 and (np.diff(steps) > 0).all():
        reason = "these meshes are not yet asymptotic: the rate rises with every halving"
    return Claim(
        f"{where}, p = {point.degree}, j = {point.enrichment}: rate {order} in H",
        f"fitted rate ≥ {order - _RATE_SLACK:g}",
        f"{curve.rate():.2f} (by halving: {', '.join(f'{step:.1f}' for step in steps)})",
        curve.rate() >= order - _RATE_SLACK,
        reason,
    )


def bubbles(data: tuple[Array, Array, Array]) -> list[Claim]:
    values = np.array(data[1:])
    cell_means = (values[:, 1:] + values[:, :-1]) / 2
    defect = abs(cell_means.reshape(2, 5, -1).mean(axis=2) - np.eye(5)[2]).max()
    statement = "The extended bubble has the same element means as the bubble"
    return [Claim(statement, "defect < 1e-12", f"{defect:.0e}", defect < 1e-12)]


def example_1(study: Study) -> list[Claim]:
    degree = study.points[0].degree
    ideal = study.select(layers=math.inf)
    optimal = math.ceil(degree / 2)
    plain = ideal.select(enrichment=0)
    gain = (_errors(plain) / _errors(ideal, enrichment=optimal)).min()
    claims = [
        _rate_claim("2D", ideal.select(enrichment=optimal), degree + 2),
        Claim(
            f"2D, p = {degree}: j = 0 is worse than j = {optimal}",
            "at every H",
            f"by a factor ≥ {gain:.3g}",
            gain > 1,
        ),
    ]
    if degree > 1:
        capped = plain.rate() <= 2 + _RATE_SLACK
        claims += [
            _rate_claim("2D", ideal.select(enrichment=1), 4),
            Claim(
                f"2D, p = {degree}, j = 0: rate 2 at best",
                "fitted rate ≤ 2.5",
                f"{plain.rate():.2f}",
                capped,
            ),
        ]
    return claims + _decay("2D", study.select(enrichment=optimal))


def _decay(where: str, study: Study) -> list[Claim]:
    """On the finest mesh, from the points that localization dominates."""
    finest = study.select(H=study.column("H").min(), localization="generalized")
    layers = finest.column("layers")
    errors = _errors(finest)
    dominated = errors > _ABOVE_THE_IDEAL * errors[layers == math.inf]
    if dominated.sum() < 2:
        return []
    factors = (errors[dominated][:-1] / errors[dominated][1:]) ** (1 / np.diff(layers[dominated]))
    return [
        Claim(
            f"{where}, p = {study.points[0].degree}: the error decays exponentially in ℓ",
            "factor ≥ 2 per layer",
            f"{factors.min():.1f} to {factors.max():.1f}",
            factors.min() >= 2,
        )
    ]


def example_2(study: Study) -> list[Claim]:
    degree = study.points[0].degree
    local = Study(tuple(point for point in study.points if point.layers < math.inf))
    naive, bubble, stable = (
        _errors(local, localization=n) for n in ("naive", "bubble", "generalized")
    )
    mismatch = abs(bubble / stable - 1).max()
    ratio = (naive / stable).max()
    # With the fewest layers the naive error is soon as large as the solution, and cannot grow.
    second = sorted(set(local.column("layers").tolist()))[1]
    coarsest = 2 ** math.ceil(math.log2(second + 2))  # the first mesh that the patches do not cover
    curves = (study.select(layers=second, localization=n).points for n in ("naive", "generalized"))
    tails = ([p.energy_error for p in curve if p.coarse[0] >= coarsest] for curve in curves)
    growth = [errors[-1] / errors[0] for errors in tails]
    where = f"1D, p = {degree}"
    return [
        _rate_claim("1D", study.select(layers=math.inf), degree + 2),
        *_decay("1D", study),
        Claim(
            f"{where}: bubble and generalized behave alike",
            "within 20%",
            f"within {mismatch:.0%} (the same functions)",
            mismatch < 0.2,
        ),
        Claim(
            f"{where}: naive is worse, by up to two orders",
            "largest ratio ≥ 30",
            f"{ratio:.0f}",
            ratio >= 30,
            "these meshes do not show it",
        ),
        Claim(
            f"{where}, ℓ = {second}: the naive error grows as H falls",
            "more than the stabilised one, and by over 2",
            f"× {growth[0]:.1f} against × {growth[1]:.1f} from H = 1/{coarsest} down",
            growth[0] > max(2, growth[1]),
            "the 1/H in the bound is not attained here",
        ),
    ]


def sufficient_layers(study: Study) -> list[Claim]:
    ideal = study.select(layers=math.inf)
    finest = [p for p in study.select(H=study.column("H").min()).points if p.layers < math.inf]
    degrees, layers = np.log([[p.degree, p.layers] for p in finest]).T
    power = np.polyfit(degrees, layers, 1)[0]
    claims = [_rate_claim("1D", ideal.select(degree=p), p + 2) for p in (2, 4)]
    claims.append(
        Claim(
            "The layers needed grow more slowly than p²",
            "fitted power < 2",
            f"ℓ = {', '.join(str(p.layers) for p in finest)} for p = 2, 3, 4: power {power:.2f}",
            power < 2,
        )
    )
    floor = [p.energy_error for p in ideal.select(degree=4).points if p.H <= 2**-4]
    if floor:
        claims.append(
            Claim(
                "1D, p = 4: double precision stalls the error at H = 2⁻⁴ and 2⁻⁵",
                "both errors > 5e-13",
                " and ".join(f"{error:.1e}" for error in floor),
                min(floor) > 5e-13,
                "energies are summed from differences and the reduced basis is orthonormal, "
                "so rounding sets in much later",
            )
        )
    return claims


def example_3(study: Study) -> list[Claim]:
    claims = []
    for ndim in (1, 2):
        points = [point for point in study.points if len(point.coarse) == ndim]
        floor = _ABOVE_THE_SPATIAL * points[-1].energy_error
        rate = Study(tuple(p for p in points if p.energy_error > floor)).rate("dt")
        errors = _errors(Study(tuple(points)))
        claims += [
            Claim(
                f"{ndim}D: Rodas5P has order 5",
                "fitted rate within 0.5",
                f"{rate:.2f}",
                abs(rate - 5) <= _RATE_SLACK,
            ),
            Claim(
                f"{ndim}D: Rodas5P is stable for all steps",
                "error < 1e-3 up to τ = 1/2",
                f"{errors.max():.1e}",
                errors.max() < 1e-3,
            ),
        ]
    return claims


def table(claims: list[Claim]) -> str:
    """As Markdown."""
    rows = ["| Claim | Criterion | Measured | Holds |", "| --- | --- | --- | --- |"]
    for claim in claims:
        verdict = "yes" if claim.holds else f"**no**: {claim.otherwise}"
        rows.append(f"| {claim.statement} | {claim.criterion} | {claim.measured} | {verdict} |")
    return "\n".join(rows) + "\n"
