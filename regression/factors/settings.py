"""Between points and what users see: named columns of settings in real units."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.io.tables.reading import Table, load_table
from designkit.io.text import suggest
from designkit.parsing.expressions import Expression
from regression.factors.held import constants, declared_names, held
from regression.factors.kinds import Factor, setting


def columns_of(
    factors: Sequence[Factor], points: Floats, used: Iterable[int] | None = None
) -> dict[str, Any]:
    """The settings by name, with categorical levels as their labels.

    They are those of the `used` factors, or else of all, the held ones too.
    """
    columns = {}
    for j in range(len(factors)) if used is None else used:
        factor, values = factors[j], points[:, j]
        if factor.categorical:
            alike = len(set(map(type, factor.levels or ()))) == 1
            values = np.array(factor.levels, dtype=None if alike else object)[values.astype(int)]
        columns[factor.name] = values
    if used is None and (fixed := constants(factors)):
        columns |= {name: np.full(len(points), value) for name, value in fixed.items()}
        return {name: columns[name] for name in declared_names(factors)}
    return columns


def frame_of(factors: Sequence[Factor], points: Floats) -> pd.DataFrame:
    return pd.DataFrame(columns_of(factors, points))


def points_of(frame: pd.DataFrame, factors: Sequence[Factor]) -> Floats:
    """The inverse of `frame_of`, for tables of our own making."""
    points = np.empty((len(frame), len(factors)))
    for j, factor in enumerate(factors):
        column = frame[factor.name]
        if factor.categorical:
            known = pd.Index([str(level) for level in factor.levels or ()])
            points[:, j] = known.get_indexer(column.astype(str))
            found = points[:, j].min(initial=0) >= 0
        elif found := column.dtype.kind in "iuf":
            points[:, j] = column
        if not found:
            points[:, j] = points_in(load_table(column.to_frame()), [factor])[:, 0]
    return points


def words_for(factors: Sequence[Factor], point: Floats) -> str:
    """One run, for a message."""
    settings = ((name, values[0]) for name, values in columns_of(factors, point[None]).items())
    return ", ".join(f"{k} = {v:g}" if isinstance(v, float) else f"{k} = {v}" for k, v in settings)


def points_in(table: Table, factors: Sequence[Factor]) -> Floats:
    """The runs of a table, converted to each factor's unit. Other columns are passed over."""
    points = np.empty((len(table), len(factors)))
    columns = factor_columns(table, factors)
    for j, factor in enumerate(factors):
        column = columns[factor.name]
        if factor.categorical:
            number = {str(level): at for at, level in enumerate(factor.levels or ())}
            points[:, j] = [
                number[str(level)] for level in table.levels(column, factor.levels or ())
            ]
        else:
            points[:, j] = table.numbers(column, unit=factor.unit, within=(factor.low, factor.high))
    return points


def factor_columns(table: Table, factors: Sequence[Factor]) -> dict[str, str]:
    """The column by each factor's name. A table need not list the factors that are held."""
    names = declared_names(factors)
    if table.has_header or len(table.names) != len(names):
        fixed = constants(factors)
        names = [name for name in names if name not in fixed or table.find(name) is not None]
    return dict(zip(names, columns_for(table, names), strict=True))


def columns_for(table: Table, names: Sequence[str]) -> list[str]:
    """Each factor's column. A table without a header must list just the factors, in order."""
    if not table.has_header and len(table.names) == len(names):
        return list(table.names)
    return [table.require(name) for name in names]


def point_from(given: Mapping[str, Any], factors: Sequence[Factor], used: Iterable[int]) -> Floats:
    """One run from a mapping, which must set every factor in `used`."""
    names = [factor.name for factor in factors]
    for factor in held(factors):
        if factor.name in given and setting(given[factor.name], factor) != factor.low:
            raise InputError(f"the model holds only for {factor.name} = {factor.describe()}")
    for name in given:
        if name not in declared_names(factors):
            raise InputError(f"there is no factor {name!r}.{suggest(str(name), names)}")
    if missing := [names[j] for j in sorted(used) if names[j] not in given]:
        raise InputError(f"give a setting for {', '.join(missing)} too")
    return np.array([setting(given[f.name], f) if f.name in given else f.low for f in factors])


def per_run(
    given: Any, factors: Sequence[Factor], what: str, kind: type = float
) -> Callable[[Floats], Any]:
    """A number, an expression in the factors, or a function of a table of runs, on points."""
    expression = Expression(given, declared_names(factors)) if isinstance(given, str) else None

    def evaluate(points: Floats) -> Any:
        if expression is not None:
            return checked_values(expression(columns_of(factors, points)), len(points), what, kind)
        if not len(points):
            return np.empty(0, kind)
        with np.errstate(all="ignore"):
            values = given(frame_of(factors, points)) if callable(given) else given
        return checked_values(values, len(points), what, kind)

    return evaluate


def checked_values(values: Any, count: int, what: str, kind: type = float) -> Any:
    array = np.asarray(values)
    kinds = "b" if kind is bool else "biuf"
    if array.dtype.kind not in kinds or array.shape not in ((), (count,)):
        raise InputError(
            f"{what} must give {'True or False' if kind is bool else 'one number'} for each run, "
            f"but for {count} runs it gave shape {array.shape} and type {array.dtype}"
        )
    return np.broadcast_to(array, count).astype(kind)


def names_in(text: str) -> set[str]:
    """The words of a formula or an expression that could name a column."""
    found = re.findall(r"""`([^`]*)`|Q\(["'](.*?)["']\)|"[^"]*"|'[^']*'|\b(\w+)\b(?!\()""", text)
    return {word for words in found for word in words if word}


def free_name(name: str, taken: Iterable[str]) -> str:
    """A name for a column of ours, which gives way to a user's column of the same name."""
    folded = {str(other).casefold() for other in taken}
    return name if name not in folded else free_name(f"design {name}", folded)
