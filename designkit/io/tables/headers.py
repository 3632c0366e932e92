"""Where a table's names are, below any title, and what they say."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

from designkit.errors import InputError
from designkit.io.tables.grids import Cell, Grid
from designkit.messages import quoted, warn
from designkit.parsing.numerals import MISSING, cell_text, is_number, readings, split_number
from designkit.parsing.units import is_unit

_HEAD_ROWS = 200
_UNIT = re.compile(r"(?s)(.*?\S)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
_NO_UNIT = ("", "-", "–", "unit", "units", "text", "none")


class HeaderPlace(NamedTuple):
    """The headers, or None if there are none, and the position of the first row of data."""

    headers: list[str] | None
    start: int


def key(name: str) -> str:
    """What is left of a name when case, spaces and underscores do not count."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_]+", "", folded) or folded


def split_header(header: str) -> tuple[str, str | None]:
    """The name and unit in ``x [mm]``. Round brackets count only if they hold a known unit."""
    match = _UNIT.fullmatch(header.translate(str.maketrans("［］（）", "[]()"))[:300])
    if match is None or len(header) > 300:
        return header, None
    if match[2] is not None:
        unit = match[2].strip()
        if unit.isdigit() and header[len(match[1])] == "[":
            return header, None
        return match[1], None if unit in ("", "-", "–", "1") else unit
    call = header[len(match[1])] == "(" and match[1] in ("log", "ln", "exp", "sqrt", "I", "f")
    return (match[1], match[3].strip()) if not call and is_unit(match[3]) else (header, None)


def matches(row: Sequence[Cell], expect: Collection[str]) -> int:
    """How many of the expected names a row holds."""
    found = {
        key(form)
        for cell in row
        if isinstance(cell, str)
        for form in (cell, re.split(r"[\[(［（]", cell)[0].lstrip("#"))
    }
    return len(found & {key(name) for name in expect})


def head(grid: Grid) -> list[list[Cell]]:
    """The first rows, which are enough to show the layout."""
    return grid.cells[: max(min(_HEAD_ROWS, 100_000 // grid.cells.shape[1]), 8)].tolist()


def find_layout(grid: Grid, expect: Collection[str], header_row: int | None) -> HeaderPlace:
    """Find the header, or check the one given. A row of units below it joins it."""
    if header_row == 0:
        return HeaderPlace(None, 0)
    top = _Top(grid)
    if header_row is None:
        position, named = top.search(expect)
        if not named:
            return HeaderPlace(None, position)
    elif header_row in grid.rows:
        position = int(grid.rows.searchsorted(header_row))
    else:
        raise InputError(f"{grid.source}: header_row is {header_row}, but that row is empty")
    header, *below = grid.cells[position : position + 3].tolist()
    headers = [cell_text(cell) for cell in header]
    if re.match(r"#\s+\w", headers[0]) and not headers[0].startswith("# of "):
        headers[0] = headers[0][1:].strip()  # as numpy.savetxt writes it
    units = top.units_in(below[0]) if len(below) > 1 else None
    for column, unit in enumerate(units or ()):
        stated = split_header(headers[column])[1]
        if unit and stated not in (None, unit):
            raise InputError(
                f"{grid.source}, row {grid.rows[position + 1]}, column {quoted(headers[column])}: "
                f"the unit {quoted(unit)} differs from the header's. Keep one of them."
            )
        if unit and stated is None:
            headers[column] += f" [{unit}]"
    return HeaderPlace(headers, position + (2 if units else 1))


def _filled(row: Sequence[Cell]) -> set[int]:
    return {column for column, cell in enumerate(row) if cell != ""}


def is_amount(cell: Cell) -> bool:
    """Whether a cell is a number, with or without a unit. ``4m`` is one, but ``4a`` is a label."""
    if is_number(cell):
        return True
    number, unit = split_number(str(cell))
    label = re.fullmatch(r"\d+(?![mgshlNKL])[A-Za-z]|\d+(st|nd|rd|th)", str(cell))
    return is_number(number) and not label and is_unit(unit)


class _Top:
    """The first rows of a grid, judged by the later ones among them, which no title reaches.

    Attributes
    ----------
    body : set of int
        The columns that most of the later rows fill.
    numeric : set of int
        The columns in which they mostly hold numbers.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, self.rows = grid, head(grid)
        later = self.rows[len(self.rows) // 2 :][-25:]
        usage = Counter(column for row in later for column in _filled(row))
        self.body = {column for column, count in usage.items() if 2 * count > len(later)}
        votes: Counter[int] = Counter()
        for row in later:
            for column in _filled(row):
                if str(row[column]).casefold() not in MISSING:
                    votes[column] += 2 if is_amount(row[column]) else -1
        self.numeric = {column for column, vote in votes.items() if vote > 0}

    def search(self, expect: Collection[str]) -> tuple[int, bool]:
        """The position of the table's first row, and whether that row holds names."""
        rows = self.rows
        end = next((i for i, row in enumerate(rows) if self.is_record(row)), len(rows))
        spanning = [i for i in range(end) if self.spans(rows[i])]
        names = [i for i in spanning if not self.is_data(rows[i])]
        scores = [matches(row, expect) for row in rows[: end + 1]]
        best = max(range(len(scores)), key=lambda i: (scores[i], i in spanning))
        # One expected name could be a level, or a word in a title.
        likely = spanning[:1] + (names if self.numeric else [])
        if scores[best] > 1 or (scores[best] and best in likely):
            position = best
        elif names:
            position = self.first_plain(names) if self.numeric else names[0]
        else:
            return self.without_full_header()
        self.mention_skipped(position, sure=scores[position] > 1)
        if not scores[position]:
            self.mention_doubtful_names(position)
        return position, True

    def spans(self, row: list[Cell]) -> bool:
        """Whether every column is filled. An index in the first column may lack a name."""
        return _filled(row) >= (self.body - {0} if row[0] == "" else self.body)

    def amounts(self, row: list[Cell]) -> list[bool]:
        return [is_amount(row[column]) for column in self.numeric & _filled(row)]

    def is_data(self, row: list[Cell]) -> bool:
        """Whether a row has numbers where they belong, and is not a remark such as ``Rows, 20``."""
        wide = len(_filled(row) & self.body) >= min(len(self.body), 3)
        return any(self.amounts(row)) and (wide or is_number(row[min(_filled(row))]))

    def is_record(self, row: list[Cell]) -> bool:
        """Whether a row is data beyond doubt, so that the header cannot be below it."""
        wide = len(_filled(row)) >= min(len(self.body), 2)
        return wide and self.is_data(row) and all(self.amounts(row))

    def is_set_apart(self, position: int) -> bool:
        return self.grid.rows[position] > self.grid.rows[position - 1] + 1

    def first_plain(self, names: list[int]) -> int:
        """Of several rows of text, the first that is not a remark, group names or set apart."""
        position = names[0]
        for following in names[1:]:
            cells = [str(cell) for cell in self.rows[position] if cell != ""]
            remark = cells[0].startswith("#") or cells[0].endswith(":")
            groups = len(set(cells)) < min(len(cells), len(_filled(self.rows[following])))
            passed_over = remark or groups or self.is_set_apart(following)
            below = self.rows[following]
            if (passed_over or self.has_names(below)) and self.units_in(below) is None:
                position = following
        return position

    def has_names(self, row: list[Cell]) -> bool:
        """Whether several columns of numbers have distinct words, as no faulty record would."""
        words = {str(row[column]).casefold() for column in self.numeric} - MISSING
        return len(words) == len(self.numeric) > 1 and all(word[0].isalpha() for word in words)

    def mention_skipped(self, position: int, sure: bool) -> None:
        """A title goes unremarked, but not a row that might have been part of the table."""
        least = max(len(self.body) - (not sure), 2 if len(self.body) > 1 else 1)
        skipped = [row for row in self.rows[:position] if not str(row[0]).startswith("#")]
        if any(len(_filled(row)) >= least for row in skipped):
            warn(
                f"{self.grid.source}: the names were taken from row {self.grid.rows[position]}, "
                "and the rows above it were skipped. To choose another, give the option header_row."
            )

    def mention_doubtful_names(self, position: int) -> None:
        """Among text alone, a name may be a value, or several names that were not told apart."""
        names, *below = [list(map(cell_text, row)) for row in self.rows[position:]]
        if self.numeric or not below:
            return
        place = f"{self.grid.source}: row {self.grid.rows[position]} was read as"
        if any(name and name == row[at] for row in below for at, name in enumerate(names)):
            warn(f"{place} the names. If it is data, give the option header_row as 0.")
        cells = [row[0].split() for row in below] if len(names) == 1 and " " in names[0] else []
        if cells and all(len(words) > 1 and any(map(is_number, words)) for words in cells):
            warn(f"{place} one name. If it holds several, separate the columns with commas.")

    def numbers_may_be_names(self, position: int) -> bool:
        """Whether a row holds rising whole numbers, such as years, unlike those below it."""
        columns = sorted(self.numeric)
        first, *below = [
            [next(iter(readings(cell_text(row[at])).values()), math.nan) for at in columns]
            for row in self.rows[position:]
        ]
        rising = all(a < b for a, b in pairwise(first)) and all(v.is_integer() for v in first)
        if not rising or len(first) < 2 or len(below) < 2:
            return False
        rest = [value for row in below for value in row if not math.isnan(value)]
        low, high = min(rest, default=0.0), max(rest, default=0.0)
        apart = len(below) > 2 and first[0] > high + 3 * (high - low)
        return apart or sum(not value.is_integer() for value in rest) > 0.8 * len(rest)

    def without_full_header(self) -> tuple[int, bool]:
        """As `search`, when no row above the numbers has a name for every column."""
        position = next((i for i, row in enumerate(self.rows) if self.is_data(row)), 0)
        if position and not self.is_set_apart(position):
            above = self.rows[position - 1]
            if len(_filled(above)) > 1 and not str(above[0]).startswith("#"):
                return position - 1, True
            self.refuse_split_numbers(position)
        first, number = [cell_text(cell) for cell in self.rows[position]], self.grid.rows[position]
        counting = [str(column) for column in range(len(first))]  # pandas' default names
        if len(first) > 2 and first == ["", *counting[:-1]]:
            return position, True
        whole = any(cell_text(cell).lstrip("-").isdigit() for cell in self.rows[-1])
        if (len(first) > 1 and first == counting and not whole) or self.numbers_may_be_names(
            position
        ):
            warn(
                f"{self.grid.source}: row {number} was read as data. If it names the columns, "
                f"give the option header_row as {number}."
            )
        self.mention_skipped(position, sure=True)
        return position, False

    def refuse_split_numbers(self, position: int) -> None:
        """Below a single name, ``1,5`` may be one number with a decimal comma."""
        if self.grid.delimiter not in (",", " ") or self.grid.cells.shape[1] != 2:
            return
        joined = [self.grid.delimiter.join(map(str, filter(None, row))) for row in self.rows]
        if all(map(is_number, joined[position:])):
            raise InputError(
                f"{self.grid.source}, row {self.grid.rows[position]}: {quoted(joined[position])} "
                "could be one number or two. Name both columns, or for one column give the "
                "option delimiter as ';'."
            )

    def units_in(self, row: list[Cell]) -> list[str] | None:
        """The units, if `row` holds nothing else."""
        units = []
        for column, cell in enumerate(map(cell_text, row)):
            unit = cell[1:-1].strip() if cell[:1] + cell[-1:] in ("[]", "()") else cell
            unit = "" if unit.casefold() in _NO_UNIT else unit
            misplaced = column not in self.numeric or unit.casefold() in MISSING or is_number(unit)
            if unit and (misplaced or (unit == cell and not is_unit(unit))):
                return None
            units.append(unit)
        return units if any(units) else None
