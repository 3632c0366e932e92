"""Run sheets: writing them to be filled in, and reading runs back from any table."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from designkit.errors import InputError
from designkit.io.tables.headers import key, split_header
from designkit.io.tables.reading import Table, load_table
from regression import plan_limits
from regression.factors.held import declared_names
from regression.factors.settings import columns_for, columns_of, free_name, points_in
from regression.problem.description import Description
from regression.problem.design_space import DesignSpace
from regression.problem.request import Runs


class SheetLayout:
    """The columns of one experiment's tables.

    Attributes
    ----------
    responses : tuple of str
        The headers of the empty columns. `response` is the first one's name.
    run, block, weight : str
        What these columns are called, giving way to the user's own.
    """

    def __init__(self, experiment: Description, space: DesignSpace) -> None:
        self.space, self.responses = space, _read_responses(experiment, space)
        names = [split_header(header)[0] for header in self.responses]
        taken = [
            *(declared_names(space.region.factors) if space.table is None else space.table),
            *names,
        ]
        self.run, self.block = free_name("run", taken), free_name("block", taken)
        self.weight, self.response = free_name("weight", taken), names[0]
        given = () if experiment.candidates is None else experiment.candidates.columns
        self._units = {key(name): unit for name, unit in map(split_header, map(str, given)) if unit}

    def with_units(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The table with each column's unit in its header."""
        units = self._units
        headers = {name: f"{name} [{units[key(name)]}]" for name in frame if key(name) in units}
        headers |= {factor.name: factor.header for factor in self.space.region.factors.declared}
        return frame.rename(columns=headers)

    def read_runs(self, given: Any, name: str, *, blocked: bool) -> tuple[Runs, list[str]]:
        """The runs of some tables, and notes on whatever about them may surprise.

        Blocks are told apart by their labels. Tables without them make one block together.
        """
        region, column = self.space.region, self.block
        several = isinstance(given, list | tuple) and all(map(_is_table, given))
        sources = [] if given is None else list(given) if several else [given]
        points, labels, notes = [region.low[None][:0]], [], []
        for source in sources:
            table = load_table(source, name=name, expect=region.names)
            points.append(points_in(table, region.factors))
            has_blocks = table.find(column) is not None
            labels += table.labels(column) if has_blocks and blocked else [""] * len(table)
            if has_blocks and not blocked:
                notes.append("The earlier runs' blocks are ignored, since blocks is not given.")
            response = table.find(self.response)
            blank = 0 if response is None else table.labels(response, missing=True).count("")
            if 0 < blank < len(table):
                notes.append(
                    f"The table of earlier runs lacks {blank} of its responses, but every row "
                    "counts as a run made. Delete the rows of runs that failed."
                )
        labels = [label.removesuffix(".0") for label in labels]
        number = {label: at for at, label in enumerate(dict.fromkeys(labels))}
        plan_limits.check(len(number), plan_limits.BLOCKS, "blocks")
        blocks = np.array([number[label] for label in labels], dtype=np.int64)
        runs = Runs(np.concatenate(points), blocks, np.zeros(len(blocks), np.int64))
        plan_limits.check(len(runs) * self.space.width, plan_limits.MATRIX_CELLS, "runs × terms")
        margin = 0.01 * region.span
        outside = (runs.points < region.low - margin) | (runs.points > region.high + margin)
        if outside.any():
            names = ", ".join(region.names[j] for j in np.flatnonzero(outside.any(axis=0)))
            notes.append(
                f"{outside.any(axis=1).sum()} of the earlier runs lie outside the range of "
                f"{names}. They are used as they are."
            )
        return runs, notes

    def read(self, source: Any) -> pd.DataFrame:
        """A filled sheet, ready to be fitted."""
        factors, names = self.space.region.factors, self.space.region.names
        table = load_table(source, name="sheet", expect=names)
        renamed = dict(zip(columns_for(table, names), names, strict=True))
        values = columns_of(factors, points_in(table, factors))
        for name, unit in map(split_header, self.responses):
            if (column := table.find(name)) is not None:
                renamed[column], values[name] = name, table.numbers(column, unit=unit, missing=True)
        if (column := table.find(self.block)) is not None:
            renamed[column] = self.block
        frame = table.frame().rename(columns=renamed)
        for name, column_values in values.items():
            frame[name] = column_values
        return frame


def _read_responses(experiment: Description, space: DesignSpace) -> tuple[str, ...]:
    given, names = experiment.response, declared_names(space.region.factors)
    if given is None and isinstance(experiment.model, str) and "~" in experiment.model:
        from regression.model.expansion import response_of

        given = response_of(experiment.model, names)
    taken = [*names, *(() if space.table is None else space.table.columns)]
    if given is None:
        given = "new response" if "response" in map(key, taken) else "response"
    headers = tuple(given) if isinstance(given, list | tuple) else (given,)
    seen = set(map(key, taken))
    for header in headers or [None]:
        if not isinstance(header, str) or not header.strip() or not header.isprintable():
            raise InputError(f"response must be one or more names, not {given!r}")
        if (name := key(split_header(header)[0])) in seen:
            raise InputError(f"the response {header!r} has the name of another column")
        seen.add(name)
    return headers


def _is_table(source: Any) -> bool:
    """As against a row of one: a record or a list of numbers."""
    if isinstance(source, Mapping):
        return all(np.ndim(column) == 1 for column in source.values())
    named = isinstance(source, str | os.PathLike | Table | pd.DataFrame)
    return named or hasattr(source, "header_row")
