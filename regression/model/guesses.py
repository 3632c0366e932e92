"""Guesses of the parameters: numbers, lists of values, distributions, or a table of draws.

All become a finite set of weighted guesses. Lists are crossed. Up to three distributions get a
product Gauss rule, and more get a Sobol' sequence. For a worst case, the ranges get an even grid
with their ends instead, since the worst guess is usually extreme.

References
----------
Chaloner and Verdinelli (1995). Bayesian experimental design: a review.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from designkit.arrays import Floats, finite_array, whole_number
from designkit.errors import InputError
from designkit.io.tables.reading import load_table
from designkit.io.text import suggest
from designkit.messages import located
from regression import plan_limits

_FORMS = {
    "values": "[a, b, ...]",
    "uniform": "[low, high]",
    "normal": "[mean, sd]",
    "lognormal": "[median, sd of the log]",
}
_NODES = {1: 24, 2: 8, 3: 5}  # Along each of so many distributions: about a hundred at most.
_DRAWS = 128
_NEGLIGIBLE = 1e-5  # Nodes of less weight lie over four deviations out, where models break down.


@dataclass(frozen=True, eq=False)
class Guesses:
    """Several guesses of one model's parameters.

    Attributes
    ----------
    central : mapping or list
        One guess in the middle of them, in the form of a plain guess.
    keys : the parameters that vary, by name or position.
    values : ndarray, shape (guesses, len(keys))
    weights : ndarray, shape (guesses,), summing to 1.
    words : what was given for each key.
    kind : what the guesses are, as a plural noun.
    sampled : whether they stand for distributions.
    """

    central: Any
    keys: list[Any]
    values: Floats
    weights: Floats
    words: list[str]
    kind: str
    sampled: bool = False
    notes: tuple[str, ...] = ()


class _Spread(NamedTuple):
    """What is known of one parameter. Only listed values have `weights`."""

    form: str
    numbers: Floats
    weights: Floats

    @property
    def centre(self) -> float:
        if self.form == "values":
            return float(self.numbers[np.abs(self.numbers - self.weights @ self.numbers).argmin()])
        return float(self.numbers.mean() if self.form == "uniform" else self.numbers[0])

    @property
    def words(self) -> str:
        if self.form == "values":
            return _range(self.numbers)
        return f"{self.form}({self.numbers[0]:g}, {self.numbers[1]:g})"

    def at(self, standard: Floats, worst: bool) -> Floats:
        """From shares of a range, or from standard normal deviates."""
        first, second = self.numbers
        if self.form == "uniform" and worst and first * second > 0:
            return first * (second / first) ** standard  # Efficiency tends to go by ratios.
        if self.form == "uniform":
            return first + standard * (second - first)
        shift = second * standard
        return first + shift if self.form == "normal" else first * np.exp(shift)

    def rule(self, count: int, worst: bool) -> tuple[Floats, Floats]:
        if worst:
            nodes, weights = np.linspace(0, 1, count), np.ones(count)
        elif self.form == "uniform":
            nodes, weights = np.polynomial.legendre.leggauss(count)
            nodes = (nodes + 1) / 2
        else:
            nodes, weights = np.polynomial.hermite_e.hermegauss(min(count, 200))
        return self.at(nodes, worst)[:, None], weights / weights.sum()


def table_of_draws(given: Any) -> pd.DataFrame:
    """A copy that can be saved, without a column that only counts the rows."""
    table = load_table(given, name="guess")
    if not table.has_header:
        raise InputError("guess: a table of draws needs a header with the parameters' names")
    names = [name for name in table.names if not table.is_counter(name)]
    return pd.DataFrame({name: table.numbers(name) for name in names})


def read_guesses(given: Any, worst: bool, draws: Any, finer: bool = False) -> Guesses | None:
    """None for a plain guess. `finer` gives distributions other and more nodes, for a check."""
    if draws is not None:
        plan_limits.check(whole_number(draws, "draws", 2), plan_limits.GUESSES, "draws")
    if isinstance(given, pd.DataFrame):
        return _from_table(given, worst, draws)
    if not isinstance(given, Mapping | list | tuple):
        return None
    entries = dict(given if isinstance(given, Mapping) else enumerate(given))
    spreads = {}
    for key, entry in entries.items():
        if isinstance(entry, Mapping) or (isinstance(given, Mapping) and np.ndim(entry) == 1):
            with located(key if isinstance(key, str) else f"entry {key + 1}"):
                spreads[key] = _read_spread(entry, worst)
    if not spreads:
        return None
    listed = {key: spread for key, spread in spreads.items() if spread.form == "values"}
    smooth = {key: spread for key, spread in spreads.items() if key not in listed}
    rules = [(spread.numbers[:, None], spread.weights) for spread in listed.values()]
    kind = "listed guesses"
    if smooth:
        rule, kind = _nodes(list(smooth.values()), worst, draws, finer)
        rules.append(rule)
    count, cure = math.prod(len(w) for _, w in rules), "list fewer values, or give fewer draws"
    plan_limits.check(count, plan_limits.GUESSES * (8 if finer else 1), "guesses", cure)
    central, keys = (
        entries | {k: spread.centre for k, spread in spreads.items()},
        [*listed, *smooth],
    )
    return Guesses(
        central if isinstance(given, Mapping) else list(central.values()),
        keys,
        *reduce(_crossed, rules),
        [spreads[key].words for key in keys],
        kind,
        bool(smooth),
        _sign_notes(smooth),
    )


def _read_spread(entry: Any, worst: bool) -> _Spread:
    entry = entry if isinstance(entry, Mapping) else {"values": entry}
    for name in entry:
        if name not in (*_FORMS, "weights"):
            raise InputError(f"unknown distribution {name!r}.{suggest(str(name), list(_FORMS))}")
    forms = [name for name in entry if name in _FORMS]
    if len(forms) != 1 or ("weights" in entry and forms != ["values"]):
        ways = ", ".join(f"{form} = {shape}" for form, shape in _FORMS.items())
        raise InputError(f"give exactly one of {ways}; only values take weights")
    (form,) = forms
    numbers = finite_array(entry[form], form, 1)
    if form == "values":
        return _Spread(form, numbers, _shares(entry.get("weights"), len(numbers), worst))
    if len(numbers) != 2:
        raise InputError(f"{form} takes two numbers, {_FORMS[form]}, not {len(numbers)}")
    if form == "uniform" and numbers[0] >= numbers[1]:
        raise InputError(f"low ({numbers[0]:g}) must be less than high ({numbers[1]:g})")
    if form != "uniform" and numbers[1] <= 0:
        raise InputError(f"the sd must be positive, not {numbers[1]:g}; or give a plain number")
    if form == "lognormal" and (numbers[0] <= 0 or numbers[1] > 5):
        raise InputError(
            "lognormal takes a positive median, and an sd of the natural logarithm of at most 5"
        )
    if form != "uniform" and worst:
        raise InputError(
            f"a {form} distribution has no ends, so it has no worst case; give uniform or values"
        )
    return _Spread(form, numbers, np.ones(0))


def _shares(given: Any, count: int, worst: bool) -> Floats:
    if not count:
        raise InputError("there are no values")
    if given is not None and worst:
        raise InputError('over_guesses = "worst" takes no weights: every guess counts in full')
    weights = np.ones(count) if given is None else finite_array(given, "weights", 1)
    if len(weights) != count or weights.min() <= 0:
        raise InputError(f"the weights must be {count} positive numbers, one for each guess")
    return weights / weights.sum()


def _nodes(
    spreads: Sequence[_Spread], worst: bool, draws: int | None, finer: bool
) -> tuple[tuple[Floats, Floats], str]:
    size = len(spreads)
    count = _NODES.get(size, 0) if draws is None else int(draws ** (1 / size) + 1e-9)
    if size in _NODES and count >= 2:
        if finer:
            count = 2 * count - 1 if worst else count * 3 // 2 + 1
        values, weights = reduce(_crossed, (spread.rule(count, worst) for spread in spreads))
        kept = weights >= _NEGLIGIBLE * min(1.0, 100 / len(weights))
        kind = "guesses on a grid over the ranges" if worst else "quadrature nodes of the guess"
        return (values[kept], weights[kept] / weights[kept].sum()), kind
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    count = (draws or _DRAWS) * (4 if finer else 1)
    order = math.ceil(math.log2(count))
    shares = Sobol(size, scramble=False).random_base2(order)[:count] + 0.5 / 2**order
    if worst:  # Half of the draws go to corners.
        corners = np.unique(np.round(shares), axis=0)
        corners = np.random.default_rng(0).permutation(corners)[: count // 2]
        shares = np.concatenate([corners, shares])[:count]
    columns = [
        spread.at(column if spread.form == "uniform" else ndtri(column), worst)
        for spread, column in zip(spreads, shares.T, strict=True)
    ]
    return (np.column_stack(columns), np.full(count, 1 / count)), "quasi-random draws of the guess"


def _crossed(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    left, right = np.indices((len(first[1]), len(second[1]))).reshape(2, -1)
    return np.column_stack([first[0][left], second[0][right]]), first[1][left] * second[1][right]


def _from_table(table: pd.DataFrame, worst: bool, draws: int | None) -> Guesses:
    notes: tuple[str, ...] = ()
    if draws is not None and draws < len(table):
        notes = (f"{draws:,} evenly spaced rows stand for the table's {len(table):,} draws.",)
        table = table.iloc[np.linspace(0, len(table) - 1, draws).round().astype(int)]
    cure = "give draws, the number of evenly spaced rows to use"
    plan_limits.check(len(table), plan_limits.GUESSES, "guesses", cure)
    weights = _shares(table.get("weight"), len(table), worst)
    table = table.drop(columns="weight", errors="ignore")
    values = finite_array(table.to_numpy(), "the table of draws", 2)
    varies = np.ptp(values, axis=0) > 0
    distances = np.square((values - weights @ values)[:, varies] / values.std(axis=0)[varies])
    central = dict(zip(table.columns, values[distances.sum(axis=1).argmin()], strict=True))
    keys, values = list(table.columns[varies]), values[:, varies]
    words = [_range(column) for column in values.T]
    return Guesses(central, keys, values, weights, words, "draws in the table", notes=notes)


def _range(values: Floats) -> str:
    if len(values) <= 4:
        return " or ".join(f"{value:g}" for value in values)
    return f"{len(values):,} values from {values.min():g} to {values.max():g}"


def _sign_notes(spreads: Mapping[Any, _Spread]) -> tuple[str, ...]:
    """A normal that is two to four deviations from zero is likely meant to keep its sign."""
    return tuple(
        f"The normal guess of {key} reaches past zero. If it cannot change sign, use lognormal."
        for key, spread in spreads.items()
        if spread.form == "normal" and 2 <= abs(spread.numbers[0]) / spread.numbers[1] < 4.3
    )
