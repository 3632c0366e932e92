"""Tables written so that text stays text, and the guard for a run sheet that has been filled in."""

import math
import numbers
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from designkit import file_limits
from designkit.errors import InputError
from designkit.io.atomic import atomic as atomic
from designkit.io.atomic import check_replaceable, together
from designkit.io.atomic import write_text as write_text
from designkit.io.tables.entries import fingerprint, typed_cells
from designkit.io.tables.grids import escape_formula
from designkit.io.tables.headers import matches
from designkit.io.tables.reading import Table, load_table, read_grids, table_of
from designkit.io.text import PathLike
from designkit.messages import quoted
from designkit.parsing.numerals import number_text

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_CURE = "Move the file, write elsewhere, or overwrite it with --force (force=True in Python)."
_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_TEXT = 1_048_575, 16_384, 32_767
_RECORD = "designkit run sheet "


def write_table(frame: Any, path: PathLike) -> Path:
    """Write a DataFrame, without its index, as the CSV, TSV or xlsx that the suffix names."""
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        return write_workbook({Path(path).stem: frame}, path)
    if suffix not in _DELIMITERS:
        raise InputError(f"{path}: end the name of a table in .csv, .tsv or .xlsx")
    text = "".join(_DELIMITERS[suffix].join(map(_field, row)) + "\n" for row in _rows(frame))
    # Excel takes a file without a byte-order mark to be in the local code page.
    return write_text(path, text if text.isascii() else "\ufeff" + text)


def _rows(frame: Any) -> Iterator[list[Any]]:
    """The header, then the rows, as text, Python numbers and None."""
    yield [str(name) for name in frame.columns]
    absent = frame.isna().to_numpy()
    for row, blanks in zip(frame.itertuples(index=False, name=None), absent, strict=True):
        yield [None if blank else _value(cell) for cell, blank in zip(row, blanks, strict=True)]


def _value(cell: Any) -> str | int | float:
    if isinstance(cell, bool) or not isinstance(cell, numbers.Real) or not math.isfinite(cell):
        return str(cell)
    return int(cell) if isinstance(cell, numbers.Integral) else float(cell)


def _field(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value) if isinstance(value, int) else number_text(value)
    text = escape_formula(value)
    if re.search(r'[",;|\t\r\n]|^[\s#]|\s$|\s[-+.\d]|^sep=', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def write_workbook(sheets: Mapping[str, Any], path: PathLike, *, record: str = "") -> Path:
    """Write one sheet for each DataFrame, with its header frozen. No cell is a formula."""
    import openpyxl
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = openpyxl.Workbook()
    book.remove(book.active)
    book.properties.keywords = record or None
    for title, frame in sheets.items():
        file_limits.check(len(frame), _EXCEL_ROWS, "rows for a sheet", "Write CSV")
        file_limits.check(frame.shape[1], _EXCEL_COLUMNS, "columns for a sheet", "Write CSV")
        sheet = book.create_sheet(
            re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", title)[:30].strip() or None
        )
        for number, row in enumerate(_rows(frame), 1):
            for column, value in enumerate(row, 1):
                _set_cell(sheet.cell(number, column), value)
        for column, cells in enumerate(sheet.iter_cols(max_row=min(len(frame) + 1, 100)), 1):
            cells[0].font = Font(bold=True)
            longest = max(len(cell.value) for cell in cells if cell.data_type == "s")
            sheet.column_dimensions[get_column_letter(column)].width = min(max(longest + 3, 11), 60)
        sheet.freeze_panes = "A2"
    with atomic(path) as draft:
        book.save(draft)
    return Path(path)


def _set_cell(cell: Any, value: Any) -> None:
    if isinstance(value, str):
        file_limits.check(len(value), _EXCEL_TEXT, "characters for a cell", "Write CSV")
        # XML cannot hold control characters, so Excel spells them as _x001B_.
        unsafe = r"[\x00-\x08\x0b-\x1f]|_(?=x(00[01][0-9A-F]|005F)_)"
        text = re.sub(unsafe, lambda match: f"_x{ord(match[0]):04X}_", value)
        cell.value = re.sub("[\ud800-\udfff\ufffe\uffff]", "\ufffd", text)
        cell.data_type = "s"
        if escape_formula(value) != value:
            cell.quotePrefix = True
    elif value is not None:
        cell.value = repr(value)  # openpyxl would round a float to 16 digits.
        cell.data_type = "n"


def write_run_sheet(sheet: Any, *paths: PathLike) -> list[Path]:
    """Write a run sheet in each format, with the fingerprint by which the guard sees any edit.

    A workbook holds it, also for a text file of its name. Otherwise a hidden file does.
    """
    record, files = _RECORD + fingerprint(load_table(sheet)), list(map(Path, paths))
    with together():
        for file in files:
            if file.suffix.lower() == ".xlsx":
                write_workbook({file.stem: sheet}, file, record=record)
                continue
            write_table(sheet, file)
            if file.with_suffix(".xlsx") not in files:
                write_text(_record_file(file), record + "\n")
    return files


def _record_file(path: Path) -> Path:
    return path.with_name(f".{path.name}.designkit")


def _fingerprints(path: Path) -> set[str]:
    """Those on record for a run sheet."""
    path, texts = path.expanduser(), []
    book = path if path.suffix.lower() == ".xlsx" else path.with_suffix(".xlsx")
    with suppress(OSError), _record_file(path).open("rb") as stream:
        texts.append(stream.read(1000))
    damage = (OSError, KeyError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error)
    with suppress(*damage), zipfile.ZipFile(book) as archive:
        texts.append(archive.open("docProps/core.xml").read(100_000))
    return set(re.findall(_RECORD + r"(\w+)", b" ".join(texts).decode("latin-1")))


def guard_run_sheet(path: PathLike, planned: Any, *, force: bool = False) -> None:
    """Refuse to go on if overwriting `path` would lose something that a user typed.

    `planned` is the DataFrame about to be written, or the names of the columns that it fills.
    A sheet that is as `write_run_sheet` left it may go. Of any other, `planned` must carry all.
    """
    if force or not Path(path).expanduser().is_file():
        return
    check_replaceable(path)
    plan = load_table(planned if hasattr(planned, "columns") else dict.fromkeys(planned, (0,)))
    try:
        tables = _existing_tables(Path(path), plan)
    except InputError as error:
        raise InputError(f"{path} may hold responses, which would be lost. {_CURE}") from error
    written = _fingerprints(Path(path))
    for table in tables:
        for row, column in typed_cells(table, plan, written):
            value = quoted(table.labels(column, missing=True)[row])
            raise table.error(
                row, column, f"{value} is not in the new sheet, and would be lost. {_CURE}"
            )


def _existing_tables(path: Path, plan: Table) -> list[Table]:
    """Every sheet, with its first row as the header, so that no cell is passed over."""
    grids = read_grids(path, hidden=True)
    if zipfile.is_zipfile(path.expanduser()):
        with zipfile.ZipFile(path.expanduser()) as archive:
            if any("comments" in name.lower() for name in archive.namelist()):
                raise InputError("cells have comments")
    return [
        table_of(grid, (), int(grid.rows[0]))
        for grid in grids
        if len(grid.rows) > 1 or not matches(grid.cells[0], plan.names)
    ]
