"""The runs that count, from sheets in which some have failed or are still to be made."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from designkit.arrays import Ints
from designkit.errors import InputError
from regression import plan_limits
from regression.factors.settings import factor_columns
from regression.output.sheet_checks import (
    Caution,
    RunSheet,
    column_cautions,
    overlap_cautions,
    setting_cautions,
    unanswered_caution,
)
from regression.output.sheet_groups import group_cautions, group_numbers, reset_cautions
from regression.output.sheets import SheetLayout, block_numbers
from regression.problem.request import Runs


@dataclass(frozen=True, eq=False)
class MadeRuns:
    """The runs of some sheets, less those that failed.

    Attributes
    ----------
    numbers, blocks : ndarray of int
        The number of each of these runs and of its block, as the sheets have them.
    last_run, last_block : int
        The highest numbers in use, by failed runs too.
    groups, last_groups : ndarray of int
        The same for the strata, with a column for each.
    """

    runs: Runs
    numbers: Ints
    blocks: Ints
    last_run: int
    last_block: int
    cautions: list[Caution]
    sheets: list[RunSheet]
    groups: Ints
    last_groups: Ints

    def numbered(self, earlier: pd.DataFrame | None, block: str) -> pd.DataFrame | None:
        """A plan's table of these runs, under the sheets' numbers."""
        if earlier is None:
            return None
        if not np.array_equal(earlier.index, self.numbers):
            earlier = earlier.set_axis(pd.Index(self.numbers, name=earlier.index.name))
        return earlier.assign(**{block: self.blocks}) if block in earlier else earlier

    def continued(self, new: pd.DataFrame, block: str) -> pd.DataFrame:
        """A plan's table of new runs, under numbers that no sheet has used."""
        first = self.last_run + 1
        new = new.set_axis(pd.RangeIndex(first, first + len(new), name=new.index.name))
        if block not in new:
            return new
        return new.assign(**{block: new[block] + self.last_block - len(set(self.blocks))})


def read_made(
    layout: SheetLayout, sources: Sequence[Any], name: str, missing: Any, *, blocked: bool
) -> MadeRuns:
    """Read the runs of some tables. `missing` is the user's ``missing_responses``.

    Blocks are told apart by their labels. Tables without them make one block together.
    """
    if not (missing is None or (isinstance(missing, str) and missing in ("failed", "pending"))):
        raise InputError(f"missing_responses must be 'failed' or 'pending', not {missing!r}")
    sheets, space = layout.open(sources, name), layout.space
    fates = [missing or ("failed" if sheet.filled else "pending") for sheet in sheets]
    lost = [s.unanswered & (fate == "failed") for s, fate in zip(sheets, fates, strict=True)]
    kept = ~np.concatenate([np.zeros(0, bool), *lost])
    points = np.concatenate([space.region.low[None][:0], *(sheet.points for sheet in sheets)])
    plan_limits.check(len(points) * space.width, plan_limits.MATRIX_CELLS, "runs × terms")
    blocks = block_numbers(sheets) if blocked else np.ones(len(points), np.int64)
    index, labels = pd.factorize(blocks[kept])
    plan_limits.check(len(labels), plan_limits.BLOCKS, "blocks")
    runs = Runs(points[kept], index.astype(np.int64), np.zeros(len(index), np.int64))
    numbers, last = run_numbers(sheets)
    cautions = []
    worth_saying = name == "earlier" or missing == "failed" or any(s.filled for s in sheets)
    for sheet, fate in zip(sheets, fates, strict=True):
        if sheet.unanswered.any() and worth_saying:
            cautions.append(unanswered_caution(sheet, fate, assumed=missing is None))
    cautions += _other_cautions(layout, sheets, blocked)
    groups = group_numbers(layout.strata, sheets)
    made = runs, numbers[kept], blocks[kept], last, int(blocks.max(initial=0)), cautions, sheets
    return MadeRuns(*made, groups[kept], groups.max(axis=0, initial=0))


def run_numbers(sheets: Sequence[RunSheet]) -> tuple[Ints, int]:
    """The sheets' own numbers if they tell all runs apart, or else 1 to n; and the highest."""
    own = list(itertools.chain.from_iterable(sheet.numbers or () for sheet in sheets))
    count = sum(len(sheet.table) for sheet in sheets)
    numbers = np.array(own if len(set(own)) == count else range(1, count + 1), dtype=np.int64)
    return numbers, max([count, *own])


def _other_cautions(
    layout: SheetLayout, sheets: Sequence[RunSheet], blocked: bool
) -> list[Caution]:
    region, table = layout.space.region, layout.space.table
    cautions = []
    if not blocked and any(sheet.blocks for sheet in sheets):
        cautions.append(Caution("The earlier runs' blocks are ignored, since blocks is not given."))
    for sheet in sheets:
        known = [*factor_columns(sheet.table, region.factors).values(), layout.run, layout.block]
        known += [stratum.name for stratum in layout.strata]
        cautions += setting_cautions(sheet, region)
        cautions += reset_cautions(layout.strata, sheet, region)
        cautions += column_cautions(sheet, [*known, *(() if table is None else table)])
    return [*cautions, *overlap_cautions(sheets), *group_cautions(layout.strata, sheets)]
