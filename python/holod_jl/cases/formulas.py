"""Formulas such as "1 + sin(pi * x)**2", parsed into NumPy calls. No Python code is ever run."""

import ast
import difflib
import math
import warnings
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from holod_jl.support.types import Array

_LONGEST = 2000
_DEEPEST = 100
_LARGEST_EXPONENT = 1000

Term = Callable[[Sequence[Array]], Any]


def _logical(test: Callable[..., Any]) -> Callable[..., Array]:
    """1 or 0, but undefined where an operand is, so that a test cannot hide a mistake."""
    return lambda *operands: np.where(
        reduce(np.logical_or, map(np.isnan, operands)), np.nan, test(*operands)
    )


def _where(condition: Any, yes: Any, no: Any) -> Array:
    return np.where(np.isnan(condition), np.nan, np.where(condition, yes, no))


_CONSTANTS = {"pi": math.pi, "e": math.e}
_UNARY = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs sign floor ceil"
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    "atan2": (np.atan2, 2),
    "hypot": (np.hypot, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (_where, 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: _logical(np.logical_not),
    ast.And: _logical(np.logical_and),
    ast.Or: _logical(np.logical_or),
    ast.Lt: _logical(np.less),
    ast.LtE: _logical(np.less_equal),
    ast.Gt: _logical(np.greater),
    ast.GtE: _logical(np.greater_equal),
    ast.Eq: _logical(np.equal),
    ast.NotEq: _logical(np.not_equal),
}


class Formula:
    """A vectorised function of the one-letter `variables`. All arithmetic is in doubles."""

    def __init__(self, key: str, text: str, variables: str) -> None:
        self.key = key
        self.text = " ".join(text.split())
        self.variables = variables
        if len(self.text) > _LONGEST:
            raise ValueError(f"{key} has over {_LONGEST} characters; give the values in a file")
        for sign, fix in [("^", "write powers with **"), ("#", "put comments after the quotes")]:
            if sign in text:
                raise self._error(f"{sign} is not allowed; {fix}")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(self.text, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error(
                "this is no formula; pair the brackets, write 2*x for 2x, and 0.5 for 0,5"
            ) from None
        self._term = self._compile(tree.body, 0)

    def __call__(self, *arguments: Any) -> Array:
        points = np.broadcast_arrays(*(np.asarray(one, float) for one in arguments))
        with np.errstate(all="ignore"):  # where() may discard the undefined values
            values = np.broadcast_to(self._term(points), points[0].shape)
        if not (finite := np.isfinite(values)).all():
            first = np.argmin(finite)
            pairs = zip(self.variables, points, strict=True)
            place = ", ".join(f"{name} = {x.flat[first]:.6g}" for name, x in pairs)
            # Not a ValueError, which solvers take for a function that is not vectorised.
            raise FloatingPointError(
                f"{self.key} = {self.text!r} gives {values.flat[first]} at {place}; "
                "make it finite there, for instance with where(condition, value, 0)"
            )
        return values

    def _error(self, message: str) -> ValueError:
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        return ValueError(f"{self.key} = {shown!r}: {message}")

    def _unknown(self, name: str, known: list[str]) -> ValueError:
        close = difflib.get_close_matches(name.lower(), known, n=1)
        hint = f"did you mean {close[0]}? " if close else ""
        return self._error(f"{name} is unknown here; {hint}use {', '.join(known)}")

    def _compile(self, node: ast.expr, depth: int) -> Term:
        if depth > _DEEPEST:
            raise self._error(f"it is over {_DEEPEST} operations deep; give the values in a file")

        def apply(function: Callable[..., Any], *operands: ast.expr) -> Term:
            terms = [self._compile(operand, depth + 1) for operand in operands]
            return lambda points: function(*(term(points) for term in terms))

        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if not abs(value) < 1e308:
                    raise self._error("a number is too large for double precision; rescale it")
                return lambda _: float(value)
            case ast.Name(id=name) if name in _CONSTANTS:
                return lambda _: _CONSTANTS[name]
            case ast.Name(id=name):
                if name not in list(self.variables):
                    raise self._unknown(name, [*self.variables, *_CONSTANTS])
                return lambda points: points[self.variables.index(name)]
            case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=int() | float() as exponent)) if (
                exponent > _LARGEST_EXPONENT
            ):
                raise self._error(f"an exponent is too large; keep it to {_LARGEST_EXPONENT}")
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], left, right)
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return apply(_OPERATORS[type(sign)], operand)
            case ast.BoolOp(word, values):
                return apply(lambda *tests: reduce(_OPERATORS[type(word)], tests), *values)
            case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
                tests = [_OPERATORS[type(op)] for op in ops]
                return apply(
                    lambda *sides: math.prod(t(*sides[i : i + 2]) for i, t in enumerate(tests)),
                    left,
                    *others,
                )
            case ast.Call(ast.Name(id=name), arguments, []):
                if name not in _FUNCTIONS:
                    raise self._unknown(name, list(_FUNCTIONS))
                function, count = _FUNCTIONS[name]
                if len(arguments) != count:
                    raise self._error(
                        f"{name} takes {count} argument(s), got {len(arguments)}; "
                        "write decimals with a point"
                    )
                return apply(function, *arguments)
            case ast.Tuple():
                raise self._error("a comma is out of place; write decimals with a point")
        raise self._error(
            "only numbers, + - * / % **, comparisons, and, or, not, and plain functions such as "
            "sin(x) or where(x < 1, 2, 3) are allowed"
        )
