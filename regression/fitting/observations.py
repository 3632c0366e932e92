"""The responses on filled run sheets, each with the runs that have it."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from designkit.arrays import Bools, Floats, Ints, whole_number
from designkit.errors import InputError
from designkit.io.tables.headers import key, split_header
from designkit.io.tables.table import Table
from designkit.messages import listed, quoted
from designkit.parsing.numerals import MISSING
from regression.output.made_runs import run_numbers
from regression.output.one_sheet import response_unit
from regression.output.sheet_checks import Caution, RunSheet, lacking
from regression.output.sheet_groups import group_numbers
from regression.output.sheets import SheetLayout, block_labels, block_numbers

_OUTCOMES = [
    ("yes", "no"), ("y", "n"), ("true", "false"), ("pass", "fail"), ("passed", "failed"),
    ("success", "failure"),
]  # fmt: skip


@dataclass(frozen=True, eq=False)
class Observations:
    """One response. The arrays have an entry for each run that has it.

    Attributes
    ----------
    values : ndarray
        For logit and probit, the successes out of `trials`, which are 1 otherwise.
    blocks : ndarray of int
        Each run's place in `block_names`.
    strata : dict
        By stratum, from the outermost, each run's group.
    failed : tuple of int
        The numbers of the runs that lack the response.
    """

    header: str
    numbers: Ints
    points: Floats
    values: Floats
    trials: Floats
    blocks: Ints
    block_names: list[str]
    strata: dict[str, Ints]
    failed: tuple[int, ...]
    cautions: list[Caution]

    @property
    def block_columns(self) -> Floats:
        """Effects that sum to 0, as in the plan."""
        last = len(self.block_names) - 1
        return (self.blocks[:, None] == np.arange(last)) * 1.0 - (self.blocks[:, None] == last)

    @property
    def settings(self) -> Ints:
        """A number for each distinct setting, which replicates share."""
        return np.unique(self.points + 0.0, axis=0, return_inverse=True)[1].ravel()


def observe(
    layout: SheetLayout, sheets: Sequence[RunSheet], header: str, trials: Any
) -> Observations:
    """Read the response with this header. It may be on none of the runs."""
    name, unit = split_header(header)
    family = layout.space.model.family
    unit = unit or response_unit(sheets, name)
    counts = [_trials(sheet.table, trials) for sheet in sheets]
    parts = [_response(s.table, name, unit, family, n) for s, n in zip(sheets, counts, strict=True)]
    kept, numbered = ~np.isnan(np.concatenate(parts)), run_numbers(sheets)[0]
    block_numbers(sheets)  # A blank block is an error.
    blocks, names = pd.factorize(np.array(block_labels(sheets), dtype=object)[kept])
    groups = group_numbers(layout.strata, sheets)[kept]
    return Observations(
        header=f"{name} [{unit}]" if unit else name,
        numbers=numbered[kept],
        points=np.concatenate([sheet.points for sheet in sheets])[kept],
        values=np.concatenate(parts)[kept],
        trials=np.concatenate(counts)[kept],
        blocks=blocks.astype(np.int64),
        block_names=list(names),
        strata={stratum.name: groups[:, at] for at, stratum in enumerate(layout.strata)},
        failed=tuple(numbered[~kept].tolist()),
        cautions=[
            _left_out(sheet, name, np.isnan(part))
            for sheet, part in zip(sheets, parts, strict=True)
            if np.isnan(part).any()
        ],
    )


def likely_responses(sheets: Sequence[RunSheet], known: Sequence[str]) -> list[str]:
    """The headers of the columns of numbers that are none of the `known` ones."""
    found: dict[str, str] = {}
    for table in (sheet.table for sheet in sheets):
        taken = {table.find(name) for name in known}
        for name in (name for name in table.names if name not in taken):
            gaps = np.flatnonzero(lacking(table.labels(name, missing=True)))
            numeric = len(gaps) < len(table) and table.blanked(name, gaps).is_numeric(name)
            if numeric and not table.is_counter(name):
                found.setdefault(key(name), table.header(name))
    return list(found.values())


def _left_out(sheet: RunSheet, name: str, gaps: Bools) -> Caution:
    rows = np.flatnonzero(gaps).tolist()
    kind = "run" if sheet.numbers else "row"
    names = [sheet.numbers[row] if sheet.numbers else sheet.table.row_name(row) for row in rows]
    which = f"{kind}s {listed(names)} have" if len(rows) > 1 else f"{kind} {listed(names)} has"
    fate = "are" if len(rows) > 1 else "is"
    return Caution(f"{sheet.table.source}: {which} no {name}, and {fate} left out.", loud=True)


def _trials(table: Table, given: Any) -> Floats:
    if isinstance(given, str):
        return table.numbers(given, missing=True)
    if not (given is None or isinstance(given, numbers.Real)):
        raise InputError(f"trials must be a number or the name of a column, not {given!r}")
    return np.full(len(table), 1.0 if given is None else float(whole_number(given, "trials")))


def _response(table: Table, name: str, unit: str | None, family: str, trials: Floats) -> Floats:
    """NaN where a run lacks it."""
    if (column := table.find(name)) is None:
        return np.full(len(table), np.nan)
    labels = table.labels(column, missing=True)
    values = _outcomes(table, column) if family in ("logit", "probit") else None
    if values is None:
        gaps = np.flatnonzero(lacking(labels))
        values = table.blanked(column, gaps).numbers(column, unit=unit, missing=True)
    elif (trials[~np.isnan(values)] > 1).any():
        raise table.error(None, column, "with trials, give each run's number of successes.")
    for row in np.flatnonzero(np.abs(values) > 1e100)[:1]:
        raise table.error(row, column, f"{values[row]:g} is too large. Use a larger unit.")
    if family != "normal":
        _require_counts(table, column, values, None if family == "poisson" else trials)
    return values


def _outcomes(table: Table, column: str) -> Floats | None:
    """1 and 0 for words such as yes and no. None for a column of numbers."""
    words = [label.casefold() for label in table.labels(column, missing=True)]
    if any(word[:1].isdigit() for word in words):
        return None
    yes, no = max(_OUTCOMES, key=lambda pair: sum(word in pair for word in words))
    lost = MISSING if yes.startswith("pass") else MISSING | {"failed"}
    for row, word in enumerate(words):
        if word not in (yes, no) and word not in lost:
            problem = f"{quoted(word)} is neither {quoted(yes)} nor {quoted(no)}"
            raise table.error(row, column, f"{problem}. Write 1 or 0, or NA for a failed run.")
    return np.array([{yes: 1.0, no: 0.0}.get(word, np.nan) for word in words])


def _require_counts(table: Table, column: str, values: Floats, trials: Floats | None) -> None:
    for row in np.flatnonzero(~np.isnan(values)).tolist():
        value, most = values[row], np.inf if trials is None else trials[row]
        if trials is not None and not (most >= 1 and most == round(most)):
            raise table.error(row, None, "the run's trials must be a whole number, 1 or more.")
        if 0 <= value <= most and value == round(value):
            continue
        wanted = f"a whole number of successes from 0 to {most:.0f}"
        if most == 1:
            wanted = "0 or 1. For successes out of several trials, give their count, and trials"
        wanted = "a count: 0, 1, 2 and so on" if trials is None else wanted
        raise table.error(row, column, f"{value:g} is not {wanted}.")
