"""What in a sheet of runs may not be as its reader assumes, with the rows at fault."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from designkit.arrays import Bools, Floats
from designkit.io.tables.headers import key
from designkit.io.tables.table import Table
from designkit.messages import listed, quoted, warn
from designkit.parsing.numerals import MISSING, is_number
from regression.factors.held import held
from regression.factors.kinds import Factor
from regression.factors.settings import factor_columns
from regression.region.region import Region

_SHOWN = 8
_DRIFT = 0.01  # Of a range or a total: actual settings differ this much from planned ones.
_FAR = 0.5  # Of a range. The axial runs of composite designs in up to three factors lie nearer.
_COUNTS = re.compile(r"(design)?weights?|counts?|n|reps|replicates|repeats|freq(uency)?|runs")


class Caution(NamedTuple):
    """A note. A `loud` one is also a warning, since the result may well not be the one meant."""

    text: str
    loud: bool = False


def announce(cautions: Iterable[Caution]) -> list[str]:
    """Warn of the loud cautions, and return the words of all."""
    distinct = list(dict.fromkeys(cautions))
    for caution in distinct:
        if caution.loud:
            warn(caution.text)
    return [caution.text for caution in distinct]


@dataclass(frozen=True, eq=False)
class RunSheet:
    """One table of runs.

    Attributes
    ----------
    numbers, blocks : list or None
        Each run's number and its block's label, where the table has them.
    responses : list of str
        The columns of responses that it has.
    planned : bool
        Whether it comes straight from a plan, so that nobody has typed in it.
    """

    table: Table
    points: Floats
    numbers: list[int] | None
    blocks: list[str] | None
    responses: list[str]
    planned: bool

    @cached_property
    def _gaps(self) -> list[Bools]:
        """The gaps in each response that has been measured at all."""
        gaps = (lacking(self.table.labels(name, missing=True)) for name in self.responses)
        return [each for each in gaps if not each.all()]

    @property
    def filled(self) -> bool:
        return bool(self._gaps)

    @property
    def unanswered(self) -> Bools:
        """The runs that lack a response. A table without such a column lacks none."""
        if self.filled:
            return np.logical_or.reduce(self._gaps)
        return np.full(len(self.table), bool(self.responses))


def unanswered_caution(sheet: RunSheet, fate: str, *, assumed: bool) -> Caution:
    rows = np.flatnonzero(sheet.unanswered)
    found = f"lacks {len(rows)} of its responses ({_rows(sheet.table, rows)})"
    text = f"{sheet.table.source}: the table {found if sheet.filled else 'has no responses'}. "
    if fate == "failed":
        text += "These runs are taken as failed, and are left out."
        cure = ' If their responses are still to come, set missing_responses = "pending".'
    else:
        text += "These runs are taken as pending, and count as made."
        cure = ' If they failed, set missing_responses = "failed".'
    return Caution(text + cure * assumed, loud=assumed and sheet.filled)


def setting_cautions(sheet: RunSheet, region: Region) -> Iterator[Caution]:
    """Settings outside their ranges, mixtures off their total, and held factors that moved."""
    found = [
        *(odd for j, f in enumerate(region.factors) for odd in _outside(sheet.points[:, j], f)),
        *_off_total(sheet.points, region),
        *_moved(sheet.table, region.factors),
    ]
    if found:
        found.sort(key=lambda odd: (not odd[1].loud, odd[0]))
        shown = [f"{_rows(sheet.table, [row])}: {what.text}" for row, what in found[:_SHOWN]]
        rest = f"; and {len(found) - _SHOWN:,} more" if len(found) > _SHOWN else ""
        text = f"{sheet.table.source}, {'; '.join(shown)}{rest}. The runs are used as they are."
        yield Caution(text, loud=found[0][1].loud and not sheet.planned)


def column_cautions(sheet: RunSheet, known: Iterable[str]) -> Iterator[Caution]:
    """The columns that look as if they mattered, but are none of the `known` ones."""
    table, folded, idle = sheet.table, set(map(key, known)), []
    for name in () if sheet.planned else table.names:
        if key(name) in folded or name in sheet.responses:
            continue
        labels = table.labels(name, missing=True)
        gaps, where = lacking(labels), f"{table.source}: the column {quoted(name)}"
        present = list(itertools.compress(labels, ~gaps))
        numeric = bool(present) and all(map(is_number, set(present)))
        if table.is_counter(name):
            continue
        if numeric and _COUNTS.fullmatch(key(name)) and set(present) - {"1", "1.0"}:
            text = f"{where} is not used: each row counts as one run. Repeat a row to replicate it."
            yield Caution(text, loud=True)
        elif numeric and gaps.any() and not sheet.responses:
            yield Caution(
                f"{where} has gaps ({_rows(table, np.flatnonzero(gaps))}), but every run counts. "
                "If it is the response, name it in response, so that failed runs are left out.",
                loud=True,
            )
        elif len(set(present)) > 1 and (numeric or 2 * len(set(present)) <= len(present)):
            idle.append(name)
    if idle:
        yield Caution(
            f"{table.source}: what varies in {listed(idle)} plays no part. To allow for such a "
            "column, make it a factor, or name it block."
        )


def overlap_cautions(sheets: Sequence[RunSheet]) -> Iterator[Caution]:
    """Runs that are given twice, and blocks that several sheets share."""
    runs = [
        set(zip(s.numbers or (), map(tuple, s.points.tolist()), strict=False))
        for s in (sheets if len(sheets) > 1 else ())
    ]
    for i, j in itertools.combinations(range(len(runs)), 2):
        first, second = sheets[i], sheets[j]
        both = f"{first.table.source} and {second.table.source}"
        count = len(runs[i] & runs[j])
        if 0 < count == min(len(runs[i]), len(runs[j])) and not _differ(first, second):
            yield Caution(f"{both} list the same {count} runs, which count twice.", loud=True)
        elif shared := sorted({*(first.blocks or ())} & {*(second.blocks or ())}):
            yield Caution(
                f"{both} both have the block {listed(shared)}, and one label counts as one block. "
                "If they were made apart, give them different labels.",
                loud=True,
            )


def _differ(first: RunSheet, second: RunSheet) -> bool:
    """Whether both have responses, and each has some that the other lacks."""
    a, b = (
        {label for name in s.responses for label in s.table.labels(name, missing=True)} - {""}
        for s in (first, second)
    )
    return not (a <= b or b <= a)


def lacking(labels: Sequence[str]) -> Bools:
    """Blanks, and among numbers any word, such as "failed". Among words, "none" is an answer."""
    distinct = set(labels)
    if any(is_number(label) for label in distinct if label.casefold() not in MISSING):
        absent = {label for label in distinct if not re.search(r"\d", label)}
    else:
        absent = {
            label for label in distinct if label.casefold() in {*MISSING, "*"} - {"none", "-"}
        }
    return np.array([label in absent for label in labels])


def _rows(table: Table, rows: Iterable[int]) -> str:
    names = [table.row_name(row) for row in rows]
    return f"row{'s' * (len(names) > 1)} {listed(names)}"


def _outside(values: Floats, factor: Factor) -> Iterator[tuple[int, Caution]]:
    """Values outside the range, and those that are a listed level but for the decimal point."""
    if factor.categorical:
        return
    nearest = values.clip(factor.low, factor.high)
    distance = np.abs(values - nearest) / factor.span
    between = False if factor.continuous else ~np.isin(values, factor.grid(2))
    for row in np.flatnonzero((distance > _DRIFT) | between).tolist():
        value, end = values[row], nearest[row]
        text = f"{factor.name} = {value:g}"
        if distance[row] > _DRIFT:
            slipped = value * end > 0 and not 0.4 < value / end < 2.5
            meant = _shifted(value, factor, listed_only=False) if slipped else None
            text += f" lies outside {factor.describe()}"
        elif (meant := _shifted(value, factor, listed_only=True)) is not None:
            text += f" is none of {factor.describe()}"
        else:
            continue
        hint = "" if meant is None else f" (a slipped decimal point for {meant:g}?)"
        yield row, Caution(text + hint, loud=bool(hint) or bool(distance[row] >= _FAR))


def _shifted(value: float, factor: Factor, *, listed_only: bool) -> float | None:
    """An allowed setting with the same digits."""
    for power in (-1, 1, -2, 2, -3, 3):
        meant = float(f"{value * 10.0**power:.12g}")
        if meant in (factor.levels or ()) if listed_only else factor.low <= meant <= factor.high:
            return meant
    return None


def _off_total(points: Floats, region: Region) -> Iterator[tuple[int, Caution]]:
    fixed = sum(factor.low for factor in held(region.factors) if factor.total)
    sums, total = points[:, region.components].sum(axis=1) + fixed, region.total + fixed
    for row in np.flatnonzero(np.abs(sums - total) > 1.1 * _DRIFT * total).tolist():
        yield row, Caution(f"the components add up to {sums[row]:g}, not {total:g}", loud=True)


def _moved(table: Table, factors: Sequence[Factor]) -> Iterator[tuple[int, Caution]]:
    columns = factor_columns(table, factors)
    for factor in held(factors):
        if factor.name in columns:
            values = table.numbers(columns[factor.name], unit=factor.unit, missing=True)
            for row in np.flatnonzero(np.abs(values - factor.low) > _DRIFT * abs(factor.low)):
                text = f"{factor.name} = {values[row]:g}, though it is held at {factor.describe()}"
                yield int(row), Caution(text, loud=True)
