"""Criteria in the words of the model: by term, contrast, prediction or function."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import designkit as dk
from designkit.arrays import Floats, finite_array
from designkit.criteria.named import Criterion, as_criterion
from designkit.errors import InputError, NotEstimableError
from designkit.exact.relaxation import ExactProblem
from designkit.exact.rules import RunRules
from designkit.io.text import suggest
from designkit.messages import located
from designkit.parsing.expressions import Expression
from regression.factors.settings import point_from
from regression.model.confounding import not_estimable
from regression.model.differences import gradient_at
from regression.model.rows import Linear, Model
from regression.model.terms import Levels
from regression.problem.design_space import DesignSpace

_ROUNDING = 1e-8
_AIMS = {
    "D": "the smallest confidence region for all parameters",
    "A": "the least summed variance of all parameters",
    "I": "the least variance of prediction, averaged over the region",
    "E": "the least variance of the worst-estimated combination",
    "L": "the least summed variance of the given combinations",
    "C": "the least variance of the given combination",
    "Phi": "the greatest matrix mean of the information",
}


@dataclass(frozen=True)
class Contrast:
    """The c criterion for a weighted sum of parameters.

    Parameters
    ----------
    weights : mapping of str to float
        By parameter name, as in ``{"catalyst[Pd]": 1, "catalyst[Ni]": -1}``. The level that the
        coding leaves out may be named too.

    Examples
    --------
    Only the two catalysts that are compared get runs.

    >>> import regression as rg
    >>> study = rg.Experiment({"catalyst": ["Pd", "Pt", "Ni"]}, "linear")
    >>> difference = rg.Contrast({"catalyst[Pd]": 1, "catalyst[Ni]": -1})
    >>> sorted(study.plan(4, difference).runs["catalyst"])
    ['Ni', 'Ni', 'Pd', 'Pd']
    """

    weights: Mapping[str, float]


@dataclass(frozen=True)
class Prediction:
    """The c criterion for the mean response at one setting, which may lie outside the region.

    Parameters
    ----------
    at : mapping
        A setting for each factor of the model, in the factor's unit or as a Pint quantity.

    Examples
    --------
    To extrapolate a line from 0…10 to 15, put three quarters of the runs at the near end.

    >>> import regression as rg
    >>> line = rg.Experiment({"x": (0, 10)}, "linear")
    >>> line.plan(criterion=rg.Prediction({"x": 15})).approximate.round(2)
          x  weight
    0   0.0    0.25
    1  10.0    0.75
    """

    at: Mapping[str, Any]


@dataclass(frozen=True)
class Function:
    """The c criterion for a function of the parameters, linearised at the experiment's guess.

    Parameters
    ----------
    of : str or callable
        An expression such as ``"a / k1 - a / k2"``, or a function that takes the parameters as
        keyword arguments and returns one number.

    Examples
    --------
    The half-life of a decay is best measured at the time 1 / k.

    >>> import regression as rg
    >>> decay = rg.Experiment({"t": (0, 20)}, mean="exp(-k * t)", guess={"k": 0.2})
    >>> decay.plan(2, rg.Function("log(2) / k")).runs["t"].round(1).tolist()
    [5.0, 5.0]
    """

    of: str | Callable[..., float]


@dataclass(frozen=True, eq=False)
class ModelCriterion:
    """A criterion in numbers: a matrix mean of order `power` on the combinations in `target`.

    Values here are those of the summed information XᵀX, not of its mean over the runs.
    """

    name: str
    words: str
    power: float
    target: Floats | None
    width: int

    @property
    def size(self) -> int:
        return self.width if self.target is None else self.target.shape[1]

    @property
    def needs_all(self) -> bool:
        """Whether every parameter must be estimable."""
        return self.target is None or self.name == "I"

    def with_nuisance(self, extra: int) -> "ModelCriterion":
        """The same aim, in a model with more columns."""
        if not extra:
            return self
        target = np.eye(self.width) if self.target is None else self.target
        padded = np.pad(target, ((0, extra), (0, 0)))
        return ModelCriterion(self.name, self.words, self.power, padded, self.width + extra)

    def core(self) -> Criterion:
        if self.target is None:
            return dk.Phi(self.power) if self.name == "Phi" else as_criterion(self.name)
        if self.power == 0:
            return dk.Dk(self.target.argmax(axis=0).tolist())
        return dk.C(self.target[:, 0]) if self.size == 1 else dk.L(self.target)

    def value(self, rows: Floats) -> float:
        return dk.evaluate(rows * math.sqrt(len(rows)), np.ones(len(rows)), self.core())

    def problem(self, rows: Floats, rules: RunRules, fixed: Floats, summed: bool) -> ExactProblem:
        """The core's problem. With rows of shape (m, runs, n), a candidate is a set of runs."""
        source = rows if rows.ndim == 2 else as_blocks(rows)
        return ExactProblem(source, self.core(), rules, fixed, summed)

    def values(self, solution: dk.Solution) -> tuple[float, float]:
        """The value of that problem's relaxed solution, and one that no design can beat."""
        return solution.value, solution.value_bound

    def sensitivity(self, solution: dk.Solution, rows: Floats) -> Floats:
        return solution.dual.sensitivity(rows)

    def widest(self, rows: Floats) -> Floats:
        """The rows of the one model that has the most parameters."""
        return rows

    def not_estimable(self, model: Model, rows: Floats) -> NotEstimableError:
        return not_estimable(model, rows)

    def log_phi(self, value: float) -> float:
        """The logarithm of the information, on the scale where twice the runs add log 2."""
        if self.power == 0:
            return value / self.size
        logarithm = math.log(value) if value > 0 else -math.inf
        return logarithm if self.name in ("E", "Phi") else -logarithm

    def efficiency(self, value: float, best: float) -> float:
        """It is above 1 if `best` is beaten by more than rounding."""
        gain = self.log_phi(value) - self.log_phi(best)
        return 1.0 if -1e-14 < gain < _ROUNDING else math.exp(gain)

    def scaled(self, value: float, factor: float) -> float:
        """The value of `factor` times the information."""
        return self.per_run(value, 1 / factor)

    def per_run(self, value: float, runs: float) -> float:
        if self.power == 0:
            return value - self.size * math.log(runs)
        return value / runs if self.name in ("E", "Phi") else value * runs


def as_blocks(blocks: Floats) -> Any:
    """Shape (m, k, n) as the core's candidates, with no more rows in a block than it needs."""
    short: Any = np.linalg.qr(blocks, mode="r") if blocks.shape[1] > blocks.shape[2] else blocks
    return short[:, 0] if short.shape[1] == 1 else dk.Blocks(short)


def read_criterion(criterion: Any, space: DesignSpace) -> ModelCriterion:
    return model_criterion(criterion, space.model, lambda: space.mean_root)


def model_criterion(
    criterion: Any, model: Model, mean_root: Callable[[], Floats]
) -> ModelCriterion:
    width = len(model.parameters)
    if isinstance(criterion, Contrast | Prediction | Function):
        with located(type(criterion).__name__.lower()):
            vector, words = _combination(criterion, model)
            if not vector.any() or not np.isfinite(vector).all():
                raise InputError("it must depend on the parameters, and have a finite gradient")
        return ModelCriterion("c", f"the least variance of {words}", -1.0, vector[:, None], width)
    if isinstance(criterion, dk.Dk | dk.Ak):
        groups = [term_columns(model, term) for term in criterion.columns]
        columns = list(dict.fromkeys(column for group in groups for column in group))
        aim = "smallest confidence region for" if criterion.power == 0 else "least variance of"
        words = f"the {aim} {', '.join(map(str, criterion.columns))}, the rest being nuisance"
        return ModelCriterion(
            criterion.name, words, criterion.power, np.eye(width)[:, columns], width
        )
    if not isinstance(criterion, Criterion) and str(criterion).upper() not in tuple("DAIE"):
        raise InputError(
            f"unknown criterion {criterion!r}; use 'D', 'A', 'I', 'E', designkit.Dk(terms), "
            "designkit.Ak(terms), or regression's Contrast, Prediction or Function"
        )
    chosen = as_criterion(criterion)
    target = mean_root() if chosen.name == "I" else chosen.target(model.parameters)
    words = _AIMS.get(chosen.name, "a criterion of your own")
    return ModelCriterion(
        "c" if chosen.name == "C" else chosen.name, words, chosen.power, target, width
    )


def term_columns(model: Model, name: str | int) -> list[int]:
    """The columns of a term or of one parameter. ``b:a`` finds ``a:b``, and ``I(x**2)`` ``x^2``."""
    if isinstance(name, int) and 0 <= name < len(model.parameters):
        return [name]
    known = model.terms | {label: [at] for at, label in enumerate(model.parameters)}
    if name in known:
        return known[str(name)]
    for label, columns in known.items():
        if _spelling(label) == _spelling(str(name)):
            return columns
    raise InputError(f"the model has no term {name!r}.{suggest(str(name), list(known))}")


def parameter_column(model: Model, name: str) -> int:
    columns = term_columns(model, name)
    if len(columns) > 1:
        labels = ", ".join(model.parameters[column] for column in columns)
        raise InputError(f"{name} has several parameters; name one of {labels}")
    return columns[0]


def _spelling(name: str) -> list[str]:
    name = re.sub(r"[\s`]", "", name).replace("**", "^")
    name = re.sub(r"\b[IC]\(([^()]*)\)", r"\1", name)
    return sorted(re.split(r"[:*]", "Intercept" if name.casefold() in ("1", "intercept") else name))


def _combination(criterion: Contrast | Prediction | Function, model: Model) -> tuple[Floats, str]:
    if isinstance(criterion, Function):
        return _gradient(criterion.of, model)
    given = criterion.at if isinstance(criterion, Prediction) else criterion.weights
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"expected names with a value for each, not {given!r}")
    if isinstance(criterion, Prediction):
        if model.depth > 1:
            raise InputError(
                "there are several responses; use I, or write one's mean as a Function"
            )
        point = point_from(given, model.factors, model.used)
        words = ", ".join(f"{name} = {value}" for name, value in given.items())
        return model.predictions(point[None])[0], f"the prediction at {words}"
    weights = finite_array(list(given.values()), "the weights", 1)
    vector = weights @ np.array([_effect(model, name) for name in given])
    return vector, " ".join(f"{w:+g} {name}" for name, w in zip(given, weights, strict=True))


def _effect(model: Model, name: str) -> Floats:
    """A parameter as a combination: itself, or for a level left out, what the others imply."""
    vector = np.zeros(len(model.parameters))
    for piece in model.pieces if isinstance(model, Linear) else ():
        if len(piece) == 1 and isinstance(part := piece[0], Levels):
            every = [f"{part.name}[{level}]" for level in part.factor.levels or ()]
            if name in every and name not in part.labels:
                vector[[model.parameters.index(label) for label in part.labels]] = -part.effects
                return vector
    vector[parameter_column(model, name)] = 1.0
    return vector


def _gradient(function: Any, model: Model) -> tuple[Floats, str]:
    names = model.parameters
    expression = None if callable(function) else Expression(function, names)
    if model.guess is None and (expression is None or expression.linear() is None):
        raise InputError("a nonlinear function of the parameters needs the experiment's guess")
    guess = np.zeros(len(names)) if model.guess is None else model.guess
    if expression is not None:
        at = dict(zip(names, guess, strict=True))
        return np.array([float(expression.derivative(at, name)) for name in names]), function
    slopes = gradient_at(lambda values: function(**dict(zip(names, values, strict=True))), guess)
    if len(slopes) != 1:
        raise InputError(f"the function must return one number, not {len(slopes)}")
    return slopes[0], "a function of the parameters"
