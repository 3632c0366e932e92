"""The variance of a run, from what the user gave for it.

A variance that depends on the parameters is taken at the guess. It then weights the runs as in
weighted least squares, and what the scatter itself says about the parameters is not counted.
"""

import inspect
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.io.tables.reading import load_table
from designkit.parsing.expressions import Expression
from regression.factors.held import declared_names
from regression.factors.settings import checked_values, columns_of, names_in, per_run, words_for
from regression.model.rows import Model

Variance = Callable[[Floats], Floats]
_parsed = lru_cache(maxsize=64)(Expression)  # A variance is read again for each of many guesses.


def read_variance(given: Any, model: Model, table: pd.DataFrame | None, points: Floats) -> Variance:
    """`table` holds the user's candidates, if any, and `points` their settings."""
    if callable(given):
        return _from_function(given, model)
    if not isinstance(given, str):
        return per_run(given, model.factors, "the variance")
    names = declared_names(model.factors)
    extras = [] if table is None else [name for name in table if name not in names]
    if table is not None and given in extras:
        values = load_table(table[[given]], name="candidates").numbers(given)
        return _by_settings(points, values, given, model)
    words = names_in(given)
    extras = [name for name in extras if name in words and name not in model.parameters]
    own = [name for name in model.parameters if name in words or name.isidentifier()]
    own = [name for name in dict.fromkeys([*own, "mean"]) if name not in names + extras]
    expression = _parsed(given, (*names, *extras, *own))
    guessed = [name for name in own if name in expression.variables]
    if guessed and model.guess is None:
        raise InputError(f"{guessed[0]} depends on the coefficients, so give a guess for them")

    def evaluate(points: Floats, **columns: Any) -> Floats:
        values = _guess(model) | columns_of(model.factors, points) | columns
        if "mean" in guessed and "mean" not in model.parameters:
            values["mean"] = model.means(points)
        return checked_values(expression(values), len(points), "the variance")

    if table is None or not extras:
        return evaluate
    values = evaluate(points, **{name: table[name].to_numpy() for name in extras})
    return _by_settings(points, values, ", ".join(extras), model)


def _guess(model: Model) -> dict[str, Any]:
    return {} if model.guess is None else dict(zip(model.parameters, model.guess, strict=True))


def _from_function(function: Callable[..., Any], model: Model) -> Variance:
    """After the runs, a function gets the parameters that it cannot be called without."""
    try:
        arguments = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):  # Compiled functions may have no signature.
        arguments = []
    named = [a for a in arguments if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)]
    wanted = [argument.name for argument in named if argument.default is argument.empty]
    if unknown := [name for name in wanted if name not in _guess(model)]:
        raise InputError(f"the function takes {unknown[0]!r}, which is not a name in guess")
    if any(argument.kind is argument.VAR_KEYWORD for argument in arguments):
        wanted += [name for name in _guess(model) if name not in [a.name for a in named]]

    def at_guess(runs: pd.DataFrame) -> Any:
        guess = _guess(model)
        return function(runs, **{name: guess[name] for name in wanted})

    return per_run(at_guess, model.factors, "the variance")


def _by_settings(points: Floats, values: Floats, source: str, model: Model) -> Variance:
    """A row of the user's table gives the variance of the runs with that row's settings."""
    keys = list(map(tuple, points.tolist()))
    known = dict(zip(keys, values, strict=True))
    if not np.array_equal([known[key] for key in keys], values, equal_nan=True):
        raise InputError(f"rows with the same settings differ in {source}; make it one of factors")

    def look_up(points: Floats) -> Floats:
        try:
            return np.array([known[key] for key in map(tuple, points.tolist())])
        except KeyError as error:
            place = words_for(model.factors, np.array(error.args[0]))
            raise InputError(f"no row of candidates gives the variance at {place}") from None

    return look_up
