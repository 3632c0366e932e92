"""The one way in for tables: CSV, TSV, xlsx, DataFrames and their kin."""

import math
import numbers
import os
import re
import unicodedata
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from designkit import file_limits
from designkit.arrays import whole_number
from designkit.errors import InputError
from designkit.io.atomic import note_input
from designkit.io.tables.grids import Cell, Grid, text_grid
from designkit.io.tables.headers import find_layout, head, matches
from designkit.io.tables.table import Table as Table
from designkit.io.tables.workbooks import workbook_grids
from designkit.io.text import PathLike, decode, read_bytes
from designkit.messages import quoted, warn
from designkit.parsing.numerals import is_number
from designkit.parsing.units import is_quantity, unit_label

_SUMMARY = re.compile(r"(?:grand )?(?:(totals?|sum|summe|gesamt)|mean|average):?", re.IGNORECASE)


def read_table(
    path: PathLike,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
) -> Any:
    r"""Read a CSV, TSV or xlsx file as people save it.

    Every function that takes a table also takes its path. Call this one to see what was read,
    or to settle an ambiguous file with the options, which are otherwise found from the file.

    Parameters
    ----------
    path : str or Path
        The file.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    encoding : str, optional
        The text encoding, such as ``"cp1251"``.
    delimiter : str, optional
        What separates the columns: one character, ``"tab"`` or ``"space"``.
    decimal : {".", ","}, optional
        The decimal mark.
    header_row : int, optional
        The row that names the columns, counted from 1 as a spreadsheet does; 0 if none does.

    Returns
    -------
    pandas.DataFrame
        Units stay in the headers, as in ``"x [mm]"``. Among numbers, ``NA`` and ``*`` are
        missing. Among text only a blank is, so a level named ``NA`` stays a level.

    Examples
    --------
    Semicolons and decimal commas are recognised.

    >>> from pathlib import Path
    >>> import designkit as dk
    >>> _ = Path("parts.csv").write_text("part;mass [kg]\nbolt;0,25\nplate;1,5\n")
    >>> dk.read_table("parts.csv")
        part  mass [kg]
    0   bolt       0.25
    1  plate       1.50
    """
    table = load_table(
        path,
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header_row=header_row,
    )
    return table.frame().rename(columns=table.header)


def load_table(
    source: Any,
    *,
    name: str = "table",
    expect: Collection[str] = (),
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
) -> Table:
    """A `Table` from a path, a `TableFile`, a DataFrame, columns, records or an array.

    `name` stands for a table in memory in messages. `expect` lists likely names of columns, which
    help to find the sheet and the header. The other options are those of `read_table`.
    """
    if isinstance(source, Table):
        return source
    if hasattr(type(source), "model_fields"):
        options = dict(source)
        return load_table(options.pop("file"), expect=expect, **options)
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {quoted(decimal)}")
    if not isinstance(source, str | os.PathLike):
        return _from_memory(source, name, decimal)
    if header_row is not None:
        header_row = whole_number(header_row, "header_row", 0)
    grids = read_grids(source, sheet=sheet, encoding=encoding, delimiter=delimiter)
    note_input(source)
    if not grids:
        raise InputError(f"{source}: the table is empty. Save it again with its rows.")
    table = table_of(_choose(grids, str(source), expect), expect, header_row, decimal)
    _refuse_summary_row(table)
    return table


def read_grids(
    path: PathLike,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    hidden: bool = False,
) -> list[Grid]:
    """One grid for each sheet that is not empty. The content decides the format."""
    data = read_bytes(path, file_limits.FILE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return workbook_grids(data, str(path), sheet, hidden=hidden)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path}: this is an old xls workbook, or one with a password. Save it as xlsx or CSV."
        )
    if sheet is not None:
        raise InputError(f"{path}: this is not a workbook, so it has no sheets. Leave sheet out.")
    if Path(path).suffix.lower() in (".toml", ".json"):
        raise InputError(f"{path}: a table is needed here. Give a CSV, TSV or xlsx file.")
    text = decode(data, str(path), encoding)
    del data
    grid = text_grid(text, str(path), delimiter)
    return [grid] if len(grid.rows) else []


def _choose(grids: list[Grid], source: str, expect: Collection[str]) -> Grid:
    """The sheet with most of the expected names, or else the only one that holds a table."""
    if len(grids) == 1:
        return grids[0]

    def score(grid: Grid) -> tuple[int, bool]:
        rows = head(grid)
        counts = [sum(map(is_number, row)) for row in rows]
        tabular = sum(count >= max(*counts, 1) for count in counts) > 1
        return max(matches(row, expect) for row in rows), tabular

    scores = [score(grid) for grid in grids]
    best = [grid for grid, each in zip(grids, scores, strict=True) if each == max(scores)]
    titles = ", ".join(grid.source.removeprefix(f"{source}, sheet ") for grid in best[:12])
    if len(best) > 1 and not (max(scores)[0] and best[0] is grids[0]):
        raise InputError(f"{source}: several sheets hold tables ({titles}). Give the option sheet.")
    if len(best) > 1:
        warn(f"{source}: read the first of the sheets {titles}. The option sheet picks another.")
    return best[0]


def table_of(
    grid: Grid, expect: Collection[str], header_row: int | None, decimal: str | None = None
) -> Table:
    """Split a grid into its header and columns. Columns that are blank throughout are left out."""
    headers, start = find_layout(grid, expect, header_row)
    cells, rows = grid.cells[start:], grid.rows[start:]
    if not len(rows):
        raise InputError(
            f"{grid.source}: there are no rows below the names in row {grid.rows[-1]}. Add them, "
            "or give the option header_row as 0 if that row is data."
        )
    filled = cells != ""
    used = [c for c, some in enumerate(filled.any(axis=0)) if some or (headers and headers[c])]
    for column in used[1:]:
        if headers and not headers[column]:
            row = int(filled[:, column].argmax())
            commas = " If commas are decimal marks, separate with ';'." * (grid.delimiter == ",")
            raise InputError(
                f"{grid.source}, row {rows[row]}, column {column + 1}: "
                f"{quoted(cells[row, column])} has no name above it. Name the column or clear "
                f"it.{commas}"
            )
    names = headers and [headers[column] for column in used]
    columns = [cells[:, column] for column in used]
    return Table(grid.source, names, columns, rows, decimal=decimal, delimiter=grid.delimiter)


def _refuse_summary_row(table: Table) -> None:
    """A last row called Total that is the sum of those above would pass for one more record."""
    last = table.last_row()
    word = next((match for cell in last if (match := _SUMMARY.fullmatch(str(cell)))), None)
    if word is None or len(table) < 3:
        return
    agreeing = []
    for name in table.names:
        try:
            *values, summary = table.numbers(name, missing=True)
        except InputError:
            if table.labels(name, missing=True).count(word[0]) > 1:
                return
            continue
        expected = np.nansum(values) / (1 if word[1] else len(values))
        agreeing.append(math.isclose(summary, expected, rel_tol=1e-3))
    if any(agreeing):
        problem = f"the row {quoted(word[0])} sums up the others, and is not data. Delete it."
        raise table.error(len(table) - 1, None, problem)


def _from_memory(source: Any, name: str, decimal: str | None) -> Table:
    import pandas as pd

    if is_quantity(source):
        raise InputError(f"{name}: give each column its own name and unit, as in a dict")
    if isinstance(source, Mapping):
        source = dict(_without_unit(header, values) for header, values in source.items())
    elif hasattr(source, "to_pandas"):
        source = source.to_pandas()
    try:
        frame = pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be a table: a path, a DataFrame or a dict of equal columns ({error})"
        ) from None
    if frame.empty:
        raise InputError(f"{name} is empty: it has {len(frame)} rows and {frame.shape[1]} columns")
    rows = frame.index
    named = list(frame.columns) != list(range(frame.shape[1]))
    headers = [_clean(header) for header in frame.columns] if named else None
    columns = [_column(frame.iloc[:, position]) for position in range(frame.shape[1])]
    return Table(name, headers, columns, rows, decimal=decimal)


def _without_unit(header: Any, values: Any) -> tuple[Any, Any]:
    if is_quantity(values):
        return f"{header} [{unit_label(values.units)}]", values.magnitude
    return header, values


def _clean(value: Any) -> str:
    return unicodedata.normalize("NFC", str(value)).strip()


def _column(series: Any) -> Any:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
        return series.to_numpy()

    def cell(value: Any) -> Cell:
        if is_quantity(value):
            return f"{value.magnitude:.17e} {unit_label(value.units)}"
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        return float(value) if real and abs(value) < 1e308 else _clean(value)

    pairs = zip(series.tolist(), series.isna(), strict=True)
    return np.array(["" if absent else cell(value) for value, absent in pairs], dtype=object)
