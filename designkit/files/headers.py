"""Where a table's names are, below any title, and what they say."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from designkit.errors import InputError
from designkit.files.grids import Cell, Grid
from designkit.files.messages import quoted, warn
from designkit.files.numerals import MISSING, is_number, number_text, split_number
from designkit.files.units import is_unit

_HEAD_ROWS = 200
_UNIT = re.compile(r"(?s)(.*?\S)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
_NO_UNIT = ("", "-", "–", "1", "unit", "units", "text", "none")


class Layout(NamedTuple):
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


def find_layout(grid: Grid, expect: Collection[str], header_row: int | None) -> Layout:
    """Find the header, or check the one given. A row of units below it joins it."""
    rows = head(grid)
    numeric = _numeric_columns(rows)
    if header_row == 0:
        return Layout(None, 0)
    if header_row is not None:
        if header_row not in grid.rows:
            raise InputError(f"{grid.source}: header_row is {header_row}, but that row is empty")
        position = int(grid.rows.searchsorted(header_row))
    else:
        position, named = _search(grid, rows, numeric, expect)
        if not named:
            return Layout(None, position)
    header, *below = grid.cells[position : position + 3].tolist()
    headers = [cell if isinstance(cell, str) else number_text(cell) for cell in header]
    if re.match(r"#\s*[^\W\d]", headers[0]) and not matches(headers[:1], expect):
        headers[0] = headers[0][1:].strip()  # as numpy.savetxt writes it
    units = _units_in(below[0], numeric) if len(below) > 1 else None
    if units is None:
        return Layout(headers, position + 1)
    for column, unit in enumerate(units):
        stated = split_header(headers[column])[1]
        if unit and stated not in (None, unit):
            raise InputError(
                f"{grid.source}, row {grid.rows[position + 1]}, column {quoted(headers[column])}: "
                f"the unit {quoted(unit)} differs from the header's. Keep one of them."
            )
        if unit and stated is None:
            headers[column] += f" [{unit}]"
    return Layout(headers, position + 2)


def _filled(row: Sequence[Cell]) -> set[int]:
    return {column for column, cell in enumerate(row) if cell != ""}


def _has_number(cell: Cell) -> bool:
    if is_number(cell):
        return True
    number, unit = split_number(str(cell))
    return bool(number) and is_number(number) and f" {unit}" in str(cell) and is_unit(unit)


def _numeric_columns(rows: list[list[Cell]]) -> set[int]:
    """Those that hold mostly numbers in the later rows, which no title reaches."""
    votes: Counter[int] = Counter()
    for row in rows[len(rows) // 2 :][-25:]:
        for column in _filled(row):
            if str(row[column]).casefold() not in MISSING:
                votes[column] += 2 if _has_number(row[column]) else -1
    return {column for column, vote in votes.items() if vote > 0}


def _search(
    grid: Grid, rows: list[list[Cell]], numeric: set[int], expect: Collection[str]
) -> tuple[int, bool]:
    """The position of the table's first row, and whether that row holds names."""
    later = rows[len(rows) // 2 :]
    usage = Counter(column for row in later for column in _filled(row))
    body = {column for column, count in usage.items() if 2 * count > len(later)}

    def is_data(row: list[Cell]) -> bool:
        found = [_has_number(row[column]) for column in numeric if row[column] != ""]
        complete = len(_filled(row) & body) >= min(len(body), 3)
        return any(found) and ((all(found) and is_number(row[min(_filled(row))])) or complete)

    def is_record(row: list[Cell]) -> bool:
        return is_data(row) and all(_has_number(row[c]) for c in numeric if row[c] != "")

    first_record = next((i for i, row in enumerate(rows) if is_record(row)), len(rows))
    scores = [matches(row, expect) for row in rows[: first_record + 1]]
    full = [i for i, row in enumerate(rows[:first_record]) if _filled(row) >= body - {0}]
    full = [i for i in full if len(_filled(rows[i])) >= min(len(body), 2) or rows[i][0] == ""]
    if (best := max(scores)) and (best > 1 or not full or scores.index(best) <= full[0]):
        spanning = [i for i, score in enumerate(scores) if score == best and i in full]
        position = spanning[0] if spanning else scores.index(best)
        if best > 1 or position < first_record or not is_record(rows[position]):
            return position, True
    names = [i for i in full if not is_data(rows[i])]
    if names:
        position = _last_of_preamble(grid, rows, names) if numeric else names[0]
        _mention_skipped(grid, rows, position, len(body))
        return position, True
    position = next((i for i, row in enumerate(rows) if is_data(row)), 0)
    return _without_full_header(grid, rows, position)


def _last_of_preamble(grid: Grid, rows: list[list[Cell]], names: list[int]) -> int:
    """Of several rows of text, the first that is not a remark, a group name or set apart."""
    position = names[0]
    for following in names[1:]:
        row = [cell for cell in rows[position] if cell != ""]
        remark = str(row[0]).startswith("#") or str(row[0]).endswith(":")
        apart = grid.rows[following] > grid.rows[following - 1] + 1
        if remark or apart or len(set(row)) < len(row) or len(row) < len(_filled(rows[following])):
            if _units_in(rows[following], _numeric_columns(rows)) is None:
                position = following
    return position


def _mention_skipped(grid: Grid, rows: list[list[Cell]], position: int, width: int) -> None:
    """A title goes unremarked, but not a row that might have been part of the table."""
    for skipped in range(position):
        count = len(_filled(rows[skipped]))
        if count > 1 and count >= width - 1 and not str(rows[skipped][0]).startswith("#"):
            warn(
                f"{grid.source}: the names were taken from row {grid.rows[position]}, and the rows "
                "above it were skipped. To choose another row, give the option header_row."
            )
            return


def _without_full_header(grid: Grid, rows: list[list[Cell]], position: int) -> tuple[int, bool]:
    """Numbers start at `position`, and no row above has a name for every column."""
    first = rows[position]
    if position and grid.rows[position - 1] + 1 == grid.rows[position]:
        above = rows[position - 1]
        if len(_filled(above)) > 1 and not str(above[0]).startswith("#"):
            return position - 1, True
        joined = [str(grid.delimiter).join(map(str, filter(None, row))) for row in rows[position:]]
        if grid.delimiter in (",", " ") and len(first) == 2 and all(map(is_number, joined)):
            raise InputError(
                f"{grid.source}, row {grid.rows[position]}: {quoted(joined[0])} could be one "
                "number or two. Name both columns, or for one column give the option delimiter ';'."
            )
    texts = [cell if isinstance(cell, str) else number_text(cell) for cell in first]
    counting = [str(number) for number in range(len(first))]
    if len(first) > 2 and texts == ["", *counting[:-1]]:  # pandas' default names and index
        return position, True
    if texts == counting and len(first) > 1 and not any(map(_is_whole, rows[-1])):
        warn(
            f"{grid.source}: row {grid.rows[position]} was read as data. If it holds the names of "
            f"the columns, give the option header_row as {grid.rows[position]}."
        )
    return position, False


def _is_whole(cell: Cell) -> bool:
    return cell.lstrip("-").isdigit() if isinstance(cell, str) else cell.is_integer()


def _units_in(row: list[Cell], numeric: set[int]) -> list[str] | None:
    """The units, if `row` holds nothing else."""
    units = []
    for column, cell in enumerate(row):
        if not isinstance(cell, str):
            return None
        unit = cell[1:-1].strip() if cell[:1] + cell[-1:] in ("[]", "()") else cell
        if unit.casefold() in _NO_UNIT and unit != "1":
            unit = ""
        elif column not in numeric or unit.casefold() in MISSING or is_number(unit) or (unit == cell and not is_unit(unit)):
            return None
        units.append(unit)
    return units if any(units) else None
