"""The user's own table of candidates: which columns are factors, and which are carried along."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from designkit.arrays import Floats
from designkit.io.tables.headers import key
from designkit.io.tables.reading import Table, load_table
from designkit.messages import listed, located, warn
from designkit.parsing.numerals import is_number
from regression.factors.held import held
from regression.factors.kinds import Factor, checked_name
from regression.factors.settings import columns_of, factor_columns, free_name, names_in
from regression.model.terms import model_name
from regression.region.region import Region

if TYPE_CHECKING:
    from regression.problem.description import Description

_UNNAMED = re.compile(r"(Unnamed: \d+)?")
_COUNTER, _LABELS, _CONSTANT = "a row counter", "distinct labels", "never varies"


def read_candidates(given: Any, factors: Any) -> tuple[Table, pd.DataFrame]:
    """The user's table, and a copy of it that can be saved, with the units in its headers."""
    expect = [name for name in factors or () if isinstance(name, str)]
    if isinstance(given, pd.DataFrame) and all(given.index.names):
        given = given.reset_index(drop=any(name in given for name in given.index.names))
    table = load_table(given, name="candidates", expect=expect)
    frame = table.frame()
    if not table.has_header:
        return table, frame.set_axis(range(frame.shape[1]), axis=1)
    units = {name: table.unit(name) for name in table.names if frame[name].dtype.kind in "if"}
    return table, frame.rename(columns={k: f"{k} [{unit}]" for k, unit in units.items() if unit})


def chosen_columns(
    experiment: "Description", table: Table, taken: Sequence[str], *, counters: bool = False
) -> list[str]:
    """The columns that are factors, beside the components of a mixture, which are `taken`.

    They are those that the formula or the mean names. Otherwise they are all but labels, constants
    and row counters; with `counters`, the counters are among them.
    """
    spelt, own = _spellings(experiment, table), [table.find(name) for name in taken]
    columns = {spelt[column]: column for column in table.names if column not in own}
    model, mean = experiment.model, experiment.mean
    if isinstance(mean, str):
        return [name for name in columns if name in names_in(mean)]
    if isinstance(model, str) and not model_name(model):
        from regression.model.expansion import mentioned

        names = list(columns)
        if "." in model and not counters:  # In a formula, a dot stands for all columns.
            named = [name for name in names if re.search(rf"\b{re.escape(name)}\b", model)]
            names = [n for n in names if (n and n in named) or not _why_idle(table, columns[n])]
        with located("model"):
            return mentioned(model, names) or ([] if taken else names)
    if taken:
        return []
    reasons = {name: _why_idle(table, column) for name, column in columns.items()}
    wanted = (None, _COUNTER) if counters else (None,)
    usable = [name for name in columns if reasons[name] in wanted]
    return usable or [name for name in columns if reasons[name] == _LABELS] or list(columns)


def carried_notes(experiment: "Description", table: Table, factors: Sequence[Factor]) -> list[str]:
    """The columns that are not factors, where the user did not say which are."""
    model, mean = experiment.model, experiment.mean
    formula = isinstance(model, str) and not model_name(model)
    if experiment.factors is not None or isinstance(mean, str):
        return []
    if formula and not re.search(r"(?<![\w.])\.(?![\w.])", model):
        return []
    own = factor_columns(table, factors).values()
    carried = []
    for column in table.names:
        if column not in own:
            why = _why_idle(table, column)
            name = "the unnamed column" if _UNNAMED.fullmatch(column) else listed([column])
            carried.append(f"{name} ({why})" if why else name)
    note = (
        f"Carried from the candidates into the run sheet, but not in the model: "
        f"{', '.join(carried)}. To choose the columns yourself, list them in factors."
    )
    return [note] if carried else []


def candidate_frame(
    experiment: "Description", table: Table, factors: Sequence[Factor], points: Floats
) -> pd.DataFrame:
    """The settings, and then the other columns. An unnamed one is called ``candidate``."""
    names = _spellings(experiment, table)
    for column in filter(_UNNAMED.fullmatch, table.names):
        names[column] = free_name("candidate", names.values())
    extras = table.frame().drop(columns=list(factor_columns(table, factors).values()))
    settings = pd.DataFrame(columns_of(factors, points))
    return pd.concat([settings, extras.rename(columns=names)], axis=1)


def _spellings(experiment: "Description", table: Table) -> dict[str, str]:
    """Each column as the formulas spell it, since case and spaces in headers do not count."""
    texts = [experiment.model, experiment.mean, experiment.variance]
    texts += [*experiment.constraints, *experiment.forbid]
    words = names_in(" ".join(t for t in texts if isinstance(t, str) and not model_name(t)))
    words -= set(experiment.guess if isinstance(experiment.guess, Mapping) else ())
    found = {key(word): word for word in sorted(words - set(table.names))}
    return {name: name if name in words else found.get(key(name), name) for name in table.names}


def _why_idle(table: Table, column: str) -> str | None:
    """Why a column is no factor unless the user says so."""
    count = len(set(table.labels(column, missing=True)))
    if count == len(table) and not _holds_numbers(table, column):
        return _LABELS
    if table.is_counter(column):
        return _COUNTER
    return _CONSTANT if count == 1 else None


def _holds_numbers(table: Table, column: str) -> bool:
    """Also true of a column with a slip in it, so that reading it points out the slip."""
    labels = set(table.labels(column, missing=True))
    return table.is_numeric(column) or 2 * sum(map(is_number, labels)) > len(labels)


def inferred_factor(table: Table, name: str, column: str) -> Factor:
    with located(f"factor {name!r}"):
        checked_name(name)
    numeric = _holds_numbers(table, column)
    found = np.unique(table.numbers(column)).tolist() if numeric else table.labels(column)
    levels: tuple[Any, ...] = tuple(dict.fromkeys(found))
    if len(levels) < 2:
        raise table.error(None, column, "it never varies, so leave it out of factors")
    if numeric:
        return Factor(name, levels[0], levels[-1], table.unit(column), levels=levels)
    seen: dict[str, str] = {}
    for level in levels:
        if (twin := seen.setdefault(key(level).rstrip("."), level)) != level:
            warn(f"{table.source}: {twin!r} and {level!r} count as different levels of {name}")
    return Factor(name, 0.0, len(levels) - 1.0, levels=levels, categorical=True)


def require_within(table: Table, region: Region, points: Floats) -> None:
    slack = 1e-9 * region.span
    for row, j in np.argwhere((points < region.low - slack) | (points > region.high + slack))[:1]:
        factor = region.factors[j]
        problem = f"{points[row, j]:g} lies outside {factor.describe()}; widen the factor's range"
        raise table.error(row, factor.name, problem)
    columns = factor_columns(table, region.factors)
    for factor in held(region.factors):
        if factor.name in columns:
            values = table.numbers(columns[factor.name], unit=factor.unit)
            for row in np.flatnonzero(~np.isclose(values, factor.low, rtol=1e-9, atol=0))[:1]:
                problem = f"it is {values[row]:g}, but {factor.name} is held at {factor.describe()}"
                raise table.error(row, columns[factor.name], problem)
    totals = points[:, region.components].sum(axis=1)
    for row in np.flatnonzero(np.abs(totals - region.total) > 0.011 * region.total)[:1]:
        fixed = sum(factor.low for factor in held(region.factors) if factor.total)
        found, total = totals[row] + fixed, region.total + fixed
        problem = f"the components add up to {found:g}, not to the total of {total:g}"
        raise table.error(row, None, problem)
