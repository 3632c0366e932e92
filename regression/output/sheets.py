"""Run sheets: writing them to be filled in, and reading runs back from any table."""

import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from designkit.arrays import Ints
from designkit.errors import InputError
from designkit.io.tables.headers import key, split_header
from designkit.io.tables.reading import Table, load_table
from designkit.messages import listed, quoted
from regression.factors.held import declared_names, held
from regression.factors.settings import (
    columns_of,
    factor_columns,
    free_name,
    points_in,
)
from regression.output.sheet_checks import Caution, RunSheet, overlap_cautions, setting_cautions
from regression.problem.description import Description
from regression.problem.design_space import DesignSpace
from regression.problem.uncertainty import by_response


@dataclass(frozen=True, eq=False)
class PlannedRuns:
    """The runs of a plan, as against a table that somebody may have typed in."""

    table: pd.DataFrame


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
            *(stratum.name for stratum in experiment.strata),
        ]
        self.strata = experiment.strata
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

    def open(self, sources: Sequence[Any], name: str) -> list[RunSheet]:
        """Read the settings of each table. `name` stands for those in memory."""
        names = [f"{name}[{at}]" for at in range(len(sources))] if len(sources) > 1 else [name]
        return [self._open(source, each) for source, each in zip(sources, names, strict=False)]

    def _open(self, source: Any, name: str) -> RunSheet:
        planned, region = isinstance(source, PlannedRuns), self.space.region
        source = source.table if planned else source
        table = load_table(source, name=name, expect=region.names)
        points = points_in(table, region.factors)
        numbers = blocks = None
        if (column := table.find(self.run)) is not None:
            numbers = _whole_numbers(table.labels(column, missing=True))
        elif isinstance(source, pd.DataFrame) and source.index.name == self.run:
            numbers = _whole_numbers(list(map(str, source.index)))
        if (column := table.find(self.block)) is not None:
            blocks = [label.removesuffix(".0") for label in table.labels(column, missing=True)]
        found = [table.find(split_header(header)[0]) for header in self.responses]
        return RunSheet(table, points, numbers, blocks, list(filter(None, found)), planned)

    def read(self, sheets: Sequence[RunSheet]) -> tuple[pd.DataFrame, list[Caution]]:
        """Filled sheets as one table, ready to be fitted."""
        units = dict(map(split_header, self.responses))
        for sheet in sheets:
            for name in units:
                if units[name] is None and (column := sheet.table.find(name)) is not None:
                    units[name] = sheet.table.unit(column)
        frames = [self._frame(sheet, units) for sheet in sheets]
        data = pd.concat(frames, ignore_index=True)
        if len({sheet.blocks is None for sheet in sheets}) > 1:  # A fit drops rows with no block.
            labels = block_labels(sheets)
            data[self.block] = _whole_numbers(labels) or labels
        cautions = [c for sheet in sheets for c in setting_cautions(sheet, self.space.region)]
        cautions += overlap_cautions(sheets)
        cautions += self._mismatches(sheets, frames, data)
        return data, cautions

    def _frame(self, sheet: RunSheet, units: Mapping[str, str | None]) -> pd.DataFrame:
        table, factors = sheet.table, self.space.region.factors
        columns = factor_columns(table, factors)
        renamed = {column: name for name, column in columns.items()}
        values = columns_of(factors, sheet.points)
        for factor in held(factors):
            if factor.name in columns:
                typed = table.numbers(columns[factor.name], unit=factor.unit, missing=True)
                values[factor.name] = np.where(np.isnan(typed), factor.low, typed)
        for name, unit in units.items():
            if (column := table.find(name)) is not None:
                renamed[column], values[name] = name, table.numbers(column, unit=unit, missing=True)
        if (column := table.find(self.block)) is not None:
            renamed[column] = self.block
        frame = table.frame().rename(columns=renamed)
        for name, column_values in values.items():
            frame[name] = column_values
        return frame

    def _mismatches(
        self, sheets: Sequence[RunSheet], frames: Sequence[pd.DataFrame], data: pd.DataFrame
    ) -> Iterator[Caution]:
        """Responses that only some sheets have, and other columns whose units differ."""
        responses = [split_header(header)[0] for header in self.responses]
        for sheet, frame in zip(sheets, frames, strict=True):
            if absent := [name for name in responses if name in data and name not in frame]:
                text = f"there is no column {listed(absent)}, so these runs have no such response."
                yield Caution(f"{sheet.table.source}: {text}", loud=True)
        converted = [*declared_names(self.space.region.factors), *responses]
        for name in (name for name in data if name not in converted and len(sheets) > 1):
            units = {s.table.unit(name) for s in sheets if name in s.table.names} - {None}
            if len(units) > 1:
                text = f"{quoted(name)} is in {listed(sorted(map(str, units)))} on different sheets"
                yield Caution(f"{text}, and is not converted.", loud=True)


def sources_in(given: Any) -> list[Any]:
    """The tables in one table, or in a list, a set or a mapping of them."""
    if isinstance(given, set | frozenset):
        given = sorted(given, key=str)
    if isinstance(given, Mapping) and all(isinstance(v, pd.DataFrame) for v in given.values()):
        given = list(given.values())
    if isinstance(given, list | tuple) and all(map(_is_table, given)):
        return list(given)
    return [] if given is None else [given]


def block_numbers(sheets: Sequence[RunSheet]) -> Ints:
    """Each run's block: by the sheets' own numbers, or else in order of appearance from 1."""
    for sheet in sheets:
        if sheet.blocks is not None and "" in sheet.blocks:
            problem = "the block is missing. Fill it in, or delete the row."
            raise sheet.table.error(sheet.blocks.index(""), None, problem)
    labels = block_labels(sheets)
    numbers = _whole_numbers(labels) or pd.factorize(np.array(labels, dtype=object))[0] + 1
    return np.array(numbers, dtype=np.int64)


def block_labels(sheets: Sequence[RunSheet]) -> list[str]:
    """Sheets without blocks share the least number that is free."""
    used = {label for sheet in sheets for label in sheet.blocks or ()}
    free = next(label for label in map(str, itertools.count(1)) if label not in used)
    return [label for sheet in sheets for label in sheet.blocks or [free] * len(sheet.table)]


def _whole_numbers(labels: Sequence[str]) -> list[int] | None:
    found = [re.fullmatch(r"(0|[1-9][0-9]{0,14})(\.0)?", label) for label in labels]
    return [int(match[1]) for match in found if match] if all(found) else None


def _is_table(source: Any) -> bool:
    """As against a row of one: a record or a list of numbers."""
    if isinstance(source, Mapping):
        return all(np.ndim(column) == 1 for column in source.values())
    if isinstance(source, np.ndarray):
        return source.ndim == 2
    named = isinstance(source, str | os.PathLike | Table | pd.DataFrame | PlannedRuns)
    return named or hasattr(source, "header_row") or hasattr(source, "to_pandas")


def _read_responses(experiment: Description, space: DesignSpace) -> tuple[str, ...]:
    given, names = experiment.response, declared_names(space.region.factors)
    if (each := by_response(experiment)) is not None:
        if given is not None:
            raise InputError("the responses are named by their means or models; leave out response")
        given = list(each)
    if given is None and isinstance(experiment.model, str) and "~" in experiment.model:
        from regression.model.expansion import response_of

        given = response_of(experiment.model, names)
    taken = [*names, *(() if space.table is None else space.table.columns)]
    taken += [stratum.name for stratum in experiment.strata]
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
