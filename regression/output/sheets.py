"""Run sheets: writing them to be filled in, and reading runs back from any table."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from designkit.errors import InputError
from designkit.io.tables.headers import key, split_header
from designkit.io.tables.reading import Table, load_table
from regression import plan_limits
from regression.factors.settings import columns_for, columns_of, free_name, points_in
from regression.problem.request import Runs

if TYPE_CHECKING:
    from regression.experiment import Experiment


def own_column(experiment: "Experiment", name: str) -> str:
    """What the column "run", "block" or "weight" is called beside this experiment's columns."""
    space = experiment._space
    taken = space.region.names if space.table is None else list(space.table.columns)
    return free_name(name, [*taken, *response_names(experiment)])


def response_names(experiment: "Experiment") -> list[str]:
    return [split_header(header)[0] for header in experiment._responses]


def with_units(experiment: "Experiment", frame: pd.DataFrame) -> pd.DataFrame:
    """The table with each column's unit in its header."""
    given = () if experiment.candidates is None else experiment.candidates.columns
    units = {key(name): unit for name, unit in map(split_header, map(str, given)) if unit}
    headers = {name: f"{name} [{units[key(name)]}]" for name in frame if key(name) in units}
    headers |= {factor.name: factor.header for factor in experiment._space.region.factors}
    return frame.rename(columns=headers)


def read_runs(
    experiment: "Experiment", given: Any, name: str, *, blocked: bool
) -> tuple[Runs, list[str]]:
    """The runs of some tables or plans, and notes on whatever about them may surprise.

    Blocks are told apart by their labels. Tables without a block column make one block together.
    """
    region, column = experiment._space.region, own_column(experiment, "block")
    several = isinstance(given, list | tuple) and all(map(_is_table, given))
    sources = [] if given is None else list(given) if several else [given]
    points, labels, notes = [region.low[None][:0]], [], []
    for source in sources:
        table = _load(experiment, source, name)
        points.append(points_in(table, region.factors))
        has_blocks = table.find(column) is not None
        labels += table.labels(column) if has_blocks and blocked else [""] * len(table)
        if has_blocks and not blocked:
            notes.append("The earlier runs' blocks are ignored, since blocks is not given.")
        response = table.find(response_names(experiment)[0])
        blank = 0 if response is None else table.labels(response, missing=True).count("")
        if 0 < blank < len(table):
            notes.append(
                f"The table of earlier runs lacks {blank} of its responses, but every row counts "
                "as a run made. Delete the rows of runs that failed."
            )
    labels = [label.removesuffix(".0") for label in labels]
    number = {label: at for at, label in enumerate(dict.fromkeys(labels))}
    plan_limits.check(len(number), plan_limits.BLOCKS, "blocks")
    blocks = np.array([number[label] for label in labels], dtype=np.int64)
    runs = Runs(np.concatenate(points), blocks, np.zeros(len(blocks), np.int64))
    plan_limits.check(len(runs) * experiment._space.width, plan_limits.MATRIX_CELLS, "runs × terms")
    outside = (runs.points < region.low - 0.01 * region.span) | (
        runs.points > region.high + 0.01 * region.span
    )
    if outside.any():
        names = ", ".join(region.names[j] for j in np.flatnonzero(outside.any(axis=0)))
        notes.append(
            f"{outside.any(axis=1).sum()} of the earlier runs lie outside the range of {names}. "
            "They are used as they are."
        )
    return runs, notes


def read_sheet(experiment: "Experiment", source: Any) -> pd.DataFrame:
    factors = experiment._space.region.factors
    table = _load(experiment, source, "sheet")
    names = [factor.name for factor in factors]
    renamed = dict(zip(columns_for(table, names), names, strict=True))
    values = columns_of(factors, points_in(table, factors))
    for name, unit in map(split_header, experiment._responses):
        if (column := table.find(name)) is not None:
            renamed[column], values[name] = name, table.numbers(column, unit=unit, missing=True)
    if (column := table.find(block := own_column(experiment, "block"))) is not None:
        renamed[column] = block
    frame = table.frame().rename(columns=renamed)
    for name, column_values in values.items():
        frame[name] = column_values
    return frame


def _is_table(source: Any) -> bool:
    """As against a row of one: a record or a list of numbers."""
    if isinstance(source, Mapping):
        return all(np.ndim(column) == 1 for column in source.values())
    named = isinstance(source, str | os.PathLike | Table | pd.DataFrame)
    return named or hasattr(source, "efficiency_bound") or hasattr(source, "header_row")


def _load(experiment: "Experiment", source: Any, name: str) -> Table:
    if hasattr(source, "efficiency_bound"):
        if getattr(source, "runs", None) is None:
            raise InputError(f"{name}: this plan has no runs; give plan() a number of runs")
        source = with_units(source.experiment, source._all_runs())
    return load_table(source, name=name, expect=experiment._space.region.names)
