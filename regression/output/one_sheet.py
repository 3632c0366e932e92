"""Runs from several sheets, and new ones after them, as one sheet that keeps the responses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from designkit.errors import InputError
from designkit.io.tables.headers import key, split_header
from designkit.io.tables.table import Table
from regression.factors.settings import factor_columns, frame_of
from regression.output.made_runs import run_numbers
from regression.output.sheet_checks import RunSheet, lacking
from regression.output.sheet_groups import group_numbers
from regression.output.sheets import SheetLayout, block_labels, block_numbers


def one_sheet(layout: SheetLayout, sheets: Sequence[RunSheet]) -> pd.DataFrame:
    """Every row, failed ones too. Settings and responses are in one unit; the rest is as typed."""
    units = {
        name: unit or response_unit(sheets, name)
        for name, unit in map(split_header, layout.responses)
    }
    table = pd.concat([_rows(layout, sheet, units) for sheet in sheets], ignore_index=True)
    for at, groups in enumerate(group_numbers(layout.strata, sheets).T):
        table.insert(at, layout.strata[at].name, groups)
    if any(sheet.blocks for sheet in sheets):
        labels = block_labels(sheets)
        table.insert(0, layout.block, labels if "" in labels else block_numbers(sheets))
    table.insert(0, layout.run, run_numbers(sheets)[0])
    return table


def with_new_runs(layout: SheetLayout, earlier: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """`new` is a plan's sheet. Runs without a block make one of their own."""
    headers = {key(split_header(header)[0]): header for header in earlier}
    responses = {h: headers.get(key(split_header(h)[0]), h) for h in layout.responses}
    new, block = new.rename(columns=responses), layout.block
    if block in new and block not in earlier:
        earlier = earlier.assign(**{block: 1})
    elif block in earlier and block not in new:
        last = pd.to_numeric(earlier[block], errors="coerce").fillna(0).max()
        new = new.assign(**{block: int(last) + 1})
    front = [layout.run, block] if block in new else [layout.run]
    order = list(dict.fromkeys([*front, *new, *earlier]))
    filled = [part.dropna(axis=1, how="all") for part in (earlier, new)]
    return pd.concat(filled, ignore_index=True).reindex(columns=order)


def response_unit(sheets: Sequence[RunSheet], name: str) -> str | None:
    """The first unit that a sheet gives the response."""
    units = (s.table.unit(column) for s in sheets if (column := s.table.find(name)) is not None)
    return next(filter(None, units), None)


def _rows(layout: SheetLayout, sheet: RunSheet, units: dict[str, str | None]) -> pd.DataFrame:
    table, factors = sheet.table, layout.space.region.factors
    rows = layout.with_units(frame_of(factors, sheet.points))
    for name, unit in units.items():
        column, header = table.find(name), f"{name} [{unit}]" if unit else name
        rows[header] = np.nan if column is None else _responses(table, column, unit)
    ours = (*units, layout.run, layout.block, *(stratum.name for stratum in layout.strata))
    taken = {table.find(name) for name in ours}
    taken |= {*factor_columns(table, factors).values()}
    for name in (name for name in table.names if name not in taken):
        rows[table.header(name)] = _as_typed(table, name)
    return rows


def _responses(table: Table, column: str, unit: str | None) -> Any:
    """Numbers in the unit, with words such as "failed" kept. What cannot be read stays text."""
    labels = table.labels(column, missing=True)
    gaps = np.flatnonzero(lacking(labels))
    try:
        values = table.blanked(column, gaps).numbers(column, unit=unit, missing=True)
    except InputError:
        own = split_header(table.header(column))[1]
        beside = f" {own}" if own and own != unit else ""
        return [label + beside * label[-1].isdigit() if label else None for label in labels]
    words = {row: labels[row] for row in gaps.tolist() if labels[row]}
    return [words.get(row, value) for row, value in enumerate(values)] if words else values


def _as_typed(table: Table, name: str) -> Any:
    try:
        return table.column(name)
    except InputError:
        return [label or None for label in table.labels(name, missing=True)]
