"""What a run tells about the parameters: its row of the model matrix."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from designkit.arrays import Floats, finite_array
from designkit.errors import InputError
from designkit.io.text import suggest
from designkit.parsing.expressions import Expression
from regression import plan_limits
from regression.factors.held import declared_names
from regression.factors.kinds import Factor
from regression.factors.settings import checked_values, columns_of, frame_of, words_for
from regression.model.differences import best_steps, differences
from regression.model.terms import (
    Coding,
    Computed,
    Difference,
    Part,
    Power,
    Term,
    column_names,
    full_rank,
    term_name,
    width,
)

FAMILIES = ("normal", "logit", "probit", "poisson")


class Model(ABC):
    """Parameters, grouped into terms, and the rows that give their information.

    A run's information is the outer product of its row with itself. The row is the gradient of
    the linear predictor (or of a nonlinear mean), times the root of the run's weight.
    """

    factors: Sequence[Factor]
    parameters: list[str]
    terms: dict[str, list[int]]
    used: set[int]
    guess: Floats | None = None
    family = "normal"
    text = ""  # A mean's expression, whose numbers hint at where it changes.
    variance: Callable[[Floats], Floats] | None = None
    variance_of: Callable[["Model"], Callable[[Floats], Floats]] | None = None
    depth = 1  # The rows that one run adds.

    @abstractmethod
    def _gradients(self, points: Floats) -> Floats: ...

    @property
    def weighted(self) -> bool:
        return self.family != "normal" or self.variance is not None

    @property
    def cells(self) -> int:
        """The numbers in all the rows of one run."""
        return self.depth * len(self.parameters)

    @property
    def constituents(self) -> list["Model"]:
        """The models of one response each that this one is made of."""
        return [self]

    @property
    def required(self) -> list["Model"]:
        """The models that the runs must be able to fit without a prior."""
        return [self]

    @property
    def numbers(self) -> Floats:
        """The guessed values, which hint at where the model changes."""
        return np.zeros(0) if self.guess is None else self.guess

    def prior(self, extra: int = 0) -> Floats:
        """Information in hand before any run, as rows with so many `extra` columns."""
        return np.zeros(
            (0, self.cells // len(self.parameters) * (len(self.parameters) + self.depth * extra))
        )

    def with_guess(self, guess: Floats) -> Self:
        """The model at another guess. With shape (n, b), each of b points has its own."""
        other = copy.copy(self)
        other.guess = guess
        other.variance = None if self.variance_of is None else self.variance_of(other)
        return other

    def columns(self, points: Floats) -> Floats:
        """The unweighted model matrix, shape (b, n)."""
        with np.errstate(all="ignore"):
            columns = self._gradients(points)
        if not np.abs(columns).max(initial=0) < 1e150:
            run, column = np.argwhere(~(np.abs(columns) < 1e150))[0]
            raise InputError(
                f"the model has no finite value for {self.parameters[column]} at "
                f"{words_for(self.factors, points[run])}; narrow the range or change the model"
            )
        return columns

    def rows(self, points: Floats, extra: Floats | None = None) -> Floats:
        """The rows of information, with any `extra` columns (blocks) weighted alike."""
        columns = self.columns(points)
        rows = columns if extra is None else np.column_stack([columns, extra])
        if self.family != "normal":
            rows = rows * self._link(columns)[0][:, None]
        if self.variance is not None:
            variance = self.variance(points)
            if len(bad := np.flatnonzero(~((variance > 0) & (variance < np.inf)))):
                raise InputError(
                    f"the variance must be positive, but it is {variance[bad[0]]:g} at "
                    f"{words_for(self.factors, points[bad[0]])}"
                )
            rows = rows / np.sqrt(variance)[:, None]
        return rows

    def means(self, points: Floats) -> Floats:
        """The mean response at the guess."""
        from scipy.special import expit, ndtr

        inverse_links: dict[str, Any] = {"logit": expit, "probit": ndtr, "poisson": np.exp}
        eta = self._predictor(self.columns(points))
        return eta if self.family == "normal" else inverse_links[self.family](eta)

    def predictions(self, points: Floats) -> Floats:
        """The gradient of the mean response, whose variance is what I and G measure."""
        columns = self.columns(points)
        return columns if self.family == "normal" else columns * self._link(columns)[1][:, None]

    def _predictor(self, columns: Floats) -> Floats:
        guess = np.asarray(self.guess)
        return columns @ guess if guess.ndim == 1 else np.einsum("bn,nb->b", columns, guess)

    def _link(self, columns: Floats) -> tuple[Floats, Floats]:
        """The root of a run's weight, and the slope of the mean by the linear predictor."""
        eta = self._predictor(columns)
        if self.family == "poisson":
            if eta.max(initial=0) > 200:
                raise InputError(f"the guess gives a mean count of e^{eta.max():.0f}; check it")
            return np.exp(eta / 2), np.exp(eta)
        if self.family == "logit":
            root = np.exp(-np.abs(eta) / 2) / (1 + np.exp(-np.abs(eta)))
            return root, root**2
        from scipy.special import log_ndtr

        log_density = -(eta**2) / 2 - math.log(2 * math.pi) / 2
        return np.exp(log_density - (log_ndtr(eta) + log_ndtr(-eta)) / 2), np.exp(log_density)


class Linear(Model):
    """A model whose linear predictor is a sum of terms, each a product of parts."""

    def __init__(self, factors: Sequence[Factor], terms: Sequence[Term], coded: bool) -> None:
        self.factors, self.written, self.coded = factors, list(terms), coded
        self.coding = coding_of(factors, coded)
        self.pieces: list[Term] = []
        self.parameters, self.terms = [], {}
        components = [j for j, factor in enumerate(factors) if factor.total]
        for term, pieces in zip(terms, full_rank(terms, components), strict=True):
            first = len(self.parameters)
            plan_limits.check(
                first + sum(map(width, pieces)), plan_limits.MODEL_TERMS, "model terms"
            )
            self.pieces += pieces
            self.parameters += [name for piece in pieces for name in column_names(piece)]
            if pieces:
                self.terms[term_name(term)] = list(range(first, len(self.parameters)))
        self.parts = list(dict.fromkeys(part for piece in self.pieces for part in piece))
        self.used = {j for part in self.parts for j in part.used}

    @cached_property
    def _ends(self) -> list[int]:
        return np.cumsum([1] + [len(part.labels) for part in self.parts]).tolist()

    @cached_property
    def _layout(self) -> Any:
        """For each column, the rows of the parts' table to multiply. Row 0 holds ones."""
        ends = self._ends
        rows = {part: range(ends[i], ends[i + 1]) for i, part in enumerate(self.parts)}
        depth = max(1, *map(len, self.pieces))
        blocks = [
            np.reshape(np.meshgrid(*lists, indexing="ij"), (depth, -1))
            for piece in self.pieces
            for lists in [[rows[part] for part in piece] + [range(1)] * (depth - len(piece))]
        ]
        return np.concatenate(blocks, axis=1)

    def _gradients(self, points: Floats, only: Callable[[Part], bool] | None = None) -> Floats:
        table = np.ones((self._ends[-1], len(points)))
        for part, first, last in zip(self.parts, self._ends, self._ends[1:], strict=False):
            if only is None or only(part):
                table[first:last] = part.columns(points, self.coding)
        values = np.ascontiguousarray(table.T)
        columns = values.take(self._layout[0], axis=1)
        for rows in self._layout[1:]:
            columns *= values.take(rows, axis=1)
        return columns

    @cached_property
    def separable(self) -> bool:
        """Whether every column is a product of functions of one factor each."""
        return all(len(part.used) == 1 for part in self.parts)

    @cached_property
    def polynomial(self) -> bool:
        return not any(isinstance(part, Computed) for part in self.parts)

    def table(self, j: int, settings: Floats) -> Floats:
        """Factor j's share of each column of a separable model, shape (settings, n)."""
        points = np.tile(settings[:, None], len(self.factors))
        with np.errstate(all="ignore"):
            return self._gradients(points, lambda part: part.used == (j,))

    def degree(self, j: int) -> int:
        """The highest power of a factor, with one more for each column computed from it.

        A mixture's components move together, so their powers are added up.
        """
        return self._degrees[j]

    @cached_property
    def _degrees(self) -> list[int]:
        blend, found = [j for j, f in enumerate(self.factors) if f.total], [0] * len(self.factors)
        for piece in self.pieces:
            for j in {j for part in piece for j in part.used}:
                group = blend if j in blend else [j]
                for i in group:
                    found[i] = max(found[i], sum(_power(part, group) for part in piece))
        for part in self.parts:
            for j in set(part.used) if isinstance(part, Computed) else ():
                found[j] += len(part.labels)
        return found

    def spans(self, other: "Linear", points: Floats) -> bool:
        """Whether the other model's columns are combinations of these, judged at some points."""
        basis, columns = np.linalg.qr(self.columns(points))[0], other.columns(points)
        residual = np.linalg.norm(columns - basis @ (basis.T @ columns), axis=0)
        return bool((residual <= 1e-11 * np.linalg.norm(columns, axis=0)).all())


class Nonlinear(Model):
    """A mean function, linearised at the guessed parameters."""

    def __init__(self, factors: Sequence[Factor], mean: Any, guess: Any, probes: Floats) -> None:
        if not isinstance(guess, Mapping) or not guess:
            raise InputError('a mean function needs a guess for each parameter, as in {"ed50": 25}')
        plan_limits.check(len(guess), plan_limits.MEAN_PARAMETERS, "parameters in a mean function")
        self.factors, self.parameters = factors, [str(name) for name in guess]
        self.terms = {name: [at] for at, name in enumerate(self.parameters)}
        self.guess = finite_array(list(guess.values()), "guess", 1)
        names = declared_names(factors)
        if both := set(names) & set(self.parameters):
            raise InputError(f"{min(both)} is both a factor and a parameter; rename one")
        self.used = set(range(len(factors)))
        if isinstance(mean, str):
            self.text, expression = mean, Expression(mean, names + self.parameters)
            if idle := [name for name in self.parameters if name not in expression.variables]:
                raise InputError(f"the mean function does not use the parameter {idle[0]!r}")
            self.used = {j for j, f in enumerate(factors) if f.name in expression.variables}
            self._mean = lambda points, values: expression(columns_of(factors, points) | values)
            self._slopes = _exact_slopes(expression, self)
        elif callable(mean):
            self._mean = lambda points, values: mean(frame_of(factors, points), **values)
            self._slopes = _numeric_slopes(mean, self, probes)
        else:
            raise InputError(f"mean must be an expression or a function, not {mean!r}")

    def means(self, points: Floats, values: Floats | None = None) -> Floats:
        """At the guess, or at other `values` of the parameters."""
        values = np.asarray(self.guess) if values is None else values
        guess = dict(zip(self.parameters, values, strict=True))
        with np.errstate(all="ignore"):
            return checked_values(self._mean(points, guess), len(points), "mean")

    def _gradients(self, points: Floats) -> Floats:
        if not len(points):
            return np.empty((0, len(self.parameters)))
        return self._slopes(points, np.asarray(self.guess))


def coding_of(factors: Sequence[Factor], coded: bool) -> Coding:
    """−1 to 1 for numeric factors, and pseudo-components, from 0 to 1, for a mixture."""
    if not coded:
        return [(0.0, 1.0)] * len(factors)
    least = math.fsum(factor.low for factor in factors if factor.total)
    ends = [(f.on_scale(f.low), f.on_scale(f.high), f.total) for f in factors]
    pairs = [(a, total - least) if total else ((a + b) / 2, (b - a) / 2) for a, b, total in ends]
    return [(float(f"{origin:.15g}"), float(f"{scale:.15g}")) for origin, scale in pairs]


def read_guess(guess: Any, parameters: Sequence[str], find: Callable[[str], int]) -> Floats:
    """Coefficients in the parameters' order, or by name, with 0 for those left out."""
    if isinstance(guess, Mapping | pd.Series):
        values = np.zeros(len(parameters))
        given = dict(guess.items())
        values[[find(name) for name in given]] = finite_array(list(given.values()), "guess", 1)
        return values
    values = finite_array(guess, "guess", 1)
    if len(values) != len(parameters):
        raise InputError(
            f"guess has {len(values)} numbers, but the model has {len(parameters)} parameters: "
            f"{', '.join(parameters)}"
        )
    return values


def read_family(family: Any) -> str:
    name = str(family).casefold()
    if name not in FAMILIES:
        raise InputError(f"unknown family {family!r}.{suggest(name, FAMILIES)}")
    return name


def callable_term(function: Callable[..., Any], factors: Sequence[Factor], probes: Floats) -> Term:
    """A function from a table of runs to a model matrix, as the model's only term."""

    def table(points: Floats) -> pd.DataFrame:
        made = function(frame_of(factors, points))
        made = pd.DataFrame(made, index=range(len(points))) if isinstance(made, dict) else made
        if np.ndim(made) != 2 or len(made) != len(points):
            raise InputError(
                f"a model function must give one row for each run, but for {len(points)} runs "
                f"it gave shape {np.shape(made)}"
            )
        return pd.DataFrame(made)

    labels = [name if isinstance(name, str) else f"column {name}" for name in table(probes)]
    used = tuple(range(len(factors)))
    return (Computed("model", used, labels, lambda points: table(points).to_numpy(float).T, None),)


def _power(part: Part, group: Sequence[int]) -> int:
    if isinstance(part, Power):
        return part.power if part.index in group else 0
    return int(isinstance(part, Difference) and part.used[0] in group)


def _exact_slopes(expression: Expression, model: Model) -> Callable[[Floats, Floats], Floats]:
    def slopes(points: Floats, at: Floats) -> Floats:
        guess = dict(zip(model.parameters, at, strict=True))
        values = columns_of(model.factors, points) | guess
        found = [np.broadcast_to(expression.derivative(values, k), len(points)) for k in guess]
        return np.column_stack(found)

    return slopes


def _numeric_slopes(mean: Any, model: Model, probes: Floats) -> Callable[[Floats, Floats], Floats]:
    guess = np.asarray(model.guess)

    def at(points: Floats) -> Callable[[Floats], Floats]:
        runs = frame_of(model.factors, points)
        return lambda values: checked_values(
            mean(runs, **dict(zip(model.parameters, values, strict=True))), len(points), "mean"
        )

    steps = best_steps(at(probes), guess)

    def slopes(points: Floats, values: Floats) -> Floats:
        """The steps shrink with a parameter that is smaller than at the first guess."""
        ratios = np.divide(values.T, guess, out=np.ones(values.T.shape), where=guess != 0)
        return differences(at(points), values, (steps * np.abs(ratios).clip(1e-4, 1)).T)

    return slopes
