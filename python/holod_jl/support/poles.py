"""Rational functions of the Laplace variable s, as sums of partial fractions."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple


class Pole(NamedTuple):
    """The function 1 / (s + rate)^power. Without a positive power the rate is zero."""

    rate: float
    power: int

    def at(self, s: Any) -> Any:
        return (s + self.rate) ** -self.power


Fractions = Mapping[Pole, float]

ONE = Pole(rate=0.0, power=0)
DERIVATIVE = Pole(rate=0.0, power=-1)
POLYNOMIAL = Pole(rate=0.0, power=-2), DERIVATIVE, ONE  # the factors of M, C and K


def combined(*terms: tuple[float, Fractions]) -> Fractions:
    """Σ factor · function."""
    total: dict[Pole, float] = defaultdict(float)
    for factor, function in terms:
        for pole, residue in function.items():
            total[pole] += factor * residue
    return {pole: residue for pole, residue in total.items() if residue}


def divided(function: Fractions, rate: float) -> Fractions:
    """By s + rate."""
    return combined(*((residue, _divided(pole, rate)) for pole, residue in function.items()))


def _divided(pole: Pole, rate: float) -> Fractions:
    if not pole.power or (pole.power > 0 and pole.rate == rate):
        return {Pole(rate=rate, power=pole.power + 1): 1.0}
    if pole.power < 0:
        lower = pole._replace(power=pole.power + 1)
        return combined((1, {lower: 1.0}), (-rate, _divided(lower, rate)))
    lower = ONE if pole.power == 1 else pole._replace(power=pole.power - 1)
    gap = rate - pole.rate
    return combined((1 / gap, {pole: 1.0}), (-1 / gap, _divided(lower, rate)))


def filtered(poles: Sequence[Pole], s: Any, u: Any, rests: Iterable[Any]) -> list[Any]:
    """The q with  (s + rate) q = q′ + rest  for each pole, or q = u for `ONE`.

    q′ is u for a simple pole. For a multiple one, it is the q before, whose power is one less.
    """
    found: list[Any] = []
    for pole, rest in zip(poles, rests, strict=True):
        source = found[-1] if pole.power > 1 else u
        found.append((source + rest) / (s + pole.rate) if pole.power else u)
    return found


class Trapezoid:
    """The memories of a sequence from rest, by the trapezoidal rule with steps of 2 / `shift`."""

    def __init__(self, poles: Sequence[Pole], shift: float) -> None:
        self._poles = poles
        self._shift = shift
        self._pending: list[Any] = [0.0] * len(poles)

    def filtered(self, u: Any) -> list[Any]:
        """Those that this next value would give."""
        pairs = zip(self._poles, self._pending, strict=True)
        return [q + pole.at(self._shift) * u for pole, q in pairs]

    def pending(self) -> list[Any]:
        """Those that zero would give, with None for `ONE`."""
        return [q if p.power else None for p, q in zip(self._poles, self._pending, strict=True)]

    def advance(self, u: Any) -> None:
        s = self._shift
        before = list(self._pending)
        for k, pole in enumerate(self._poles):
            if pole.power:
                q = (s - pole.rate) / (s + pole.rate) * before[k]
                q += 2 * s * pole.at(s) / (s + pole.rate) * u
                if pole.power > 1:
                    q += (before[k - 1] + self._pending[k - 1]) / (s + pole.rate)
                self._pending[k] = q
