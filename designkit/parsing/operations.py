"""The functions that an expression may use, each with its partial derivatives."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    """A function of arrays, and its derivative by each argument in turn."""

    apply: Callable[..., Any]
    partials: tuple[Callable[..., Any], ...]


def _unary(apply: Callable[..., Any], slope: Callable[..., Any]) -> Operation:
    return Operation(apply, (slope,))


def _special(name: str) -> Callable[[Any], Any]:
    def apply(x: Any) -> Any:
        from scipy import special

        return getattr(special, name)(x)

    return apply


def _flat(*_: Any) -> float:
    return 0.0


_expit = _special("expit")
_POWER = Operation(
    np.power,
    (
        lambda x, y: np.where(y == 0, 0.0, y * x ** (y - 1)),
        lambda x, y: np.where((x == 0) & (y > 0), 0.0, x**y * np.log(x)),
    ),
)
OPERATORS = {
    "negative": _unary(np.negative, lambda x: -1.0),
    "*": Operation(np.multiply, (lambda x, y: y, lambda x, y: x)),
    "/": Operation(np.divide, (lambda x, y: 1 / y, lambda x, y: -x / y**2)),
    "%": Operation(np.mod, (lambda x, y: 1.0, lambda x, y: -np.floor(x / y))),
    "**": _POWER,
}
FUNCTIONS = {
    "I": _unary(np.positive, lambda x: 1.0),
    "abs": _unary(np.abs, np.sign),
    "sqrt": _unary(np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "cbrt": _unary(np.cbrt, lambda x: 1 / (3 * np.cbrt(x) ** 2)),
    "square": _unary(np.square, lambda x: 2 * x),
    "exp": _unary(np.exp, np.exp),
    "expm1": _unary(np.expm1, np.exp),
    "log": _unary(np.log, lambda x: 1 / x),
    "log1p": _unary(np.log1p, lambda x: 1 / (1 + x)),
    "log2": _unary(np.log2, lambda x: 1 / (x * math.log(2))),
    "log10": _unary(np.log10, lambda x: 1 / (x * math.log(10))),
    "sin": _unary(np.sin, np.cos),
    "cos": _unary(np.cos, lambda x: -np.sin(x)),
    "tan": _unary(np.tan, lambda x: 1 / np.cos(x) ** 2),
    "asin": _unary(np.arcsin, lambda x: 1 / np.sqrt(1 - x**2)),
    "acos": _unary(np.arccos, lambda x: -1 / np.sqrt(1 - x**2)),
    "atan": _unary(np.arctan, lambda x: 1 / (1 + x**2)),
    "sinh": _unary(np.sinh, np.cosh),
    "cosh": _unary(np.cosh, np.sinh),
    "tanh": _unary(np.tanh, lambda x: 1 / np.cosh(x) ** 2),
    "erf": _unary(_special("erf"), lambda x: 2 / math.sqrt(math.pi) * np.exp(-(x**2))),
    "expit": _unary(_expit, lambda x: _expit(x) * _expit(-x)),
    "logit": _unary(_special("logit"), lambda x: 1 / (x * (1 - x))),
    "sign": _unary(np.sign, _flat),
    "floor": _unary(np.floor, _flat),
    "ceil": _unary(np.ceil, _flat),
    "round": _unary(np.round, _flat),
    "pow": _POWER,
    "min": Operation(np.minimum, (lambda x, y: x <= y, lambda x, y: x > y)),
    "max": Operation(np.maximum, (lambda x, y: x >= y, lambda x, y: x < y)),
    "hypot": Operation(
        np.hypot, (lambda x, y: x / np.hypot(x, y), lambda x, y: y / np.hypot(x, y))
    ),
    "atan2": Operation(
        np.arctan2, (lambda y, x: x / (x**2 + y**2), lambda y, x: -y / (x**2 + y**2))
    ),
    "where": Operation(np.where, (_flat, lambda c, x, y: c != 0, lambda c, x, y: c == 0)),
}
SYNONYMS = {
    "ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2",
    "minimum": "min", "maximum": "max", "power": "pow", "absolute": "abs", "fabs": "abs",
}  # fmt: skip
CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
