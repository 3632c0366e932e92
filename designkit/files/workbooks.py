"""The sheets of an xlsx workbook as grids, after checking what the archive unpacks to."""

import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from designkit.errors import DesignError, InputError
from designkit.files import limits
from designkit.files.grids import Cell, Grid, gather
from designkit.files.messages import located, quoted, suggest

_EXCEL_ROWS = 1_048_576
_LONGEST_CELL = 32_767
_TAGS_IN_A_ROW = 200_000
_TAGS_OUTSIDE_CELLS = 300_000
_CURE = "Save the table as CSV"
_CELL_TAG = re.compile(rb"<(?:\w+:)?(?:c|v|f|t|r|is|si|row)[ />]")


def workbook_grids(
    data: bytes, source: str, sheet: str | int | None = None, *, hidden: bool = False
) -> list[Grid]:
    """The sheet named or numbered from 1, or else every visible sheet that holds anything."""
    with located(source), _complaints():
        has_formulas = _inspect(data)
        import openpyxl

        books = [
            openpyxl.load_workbook(io.BytesIO(data), True, data_only=values, keep_links=False)
            for values in ([True, False] if has_formulas else [True])
        ]
        sheets = books[0].worksheets
        if sheet is not None:
            sheets = [_pick(sheets, sheet)]
        elif not hidden:
            sheets = [each for each in sheets if each.sheet_state == "visible"]
        grids, budget = [], [limits.TABLE_CELLS]
        for each in sheets:
            name = (
                f"{source}, sheet {quoted(each.title)}" if len(books[0].worksheets) > 1 else source
            )
            grids.append(gather(name, _rows([book[each.title] for book in books], budget)))
            budget[0] -= grids[-1].cells.size
    return [grid for grid in grids if len(grid.rows)]


@contextmanager
def _complaints() -> Iterator[None]:
    """openpyxl warns of features that it skips, and fails on damage in any number of ways."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (DesignError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"this is not a readable xlsx workbook ({str(error)[:100] or type(error).__name__}). "
            "Save it again as xlsx or CSV."
        ) from None


def _inspect(data: bytes) -> bool:
    """Refuse what would unpack past the limits. Returns whether any cell holds a formula."""
    limits.check(data.count(b"PK\x01\x02"), 10_000, "parts in the workbook", _CURE)
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = archive.infolist()
    unpacked = sum(part.file_size for part in parts)
    limits.check(unpacked, limits.FILE_BYTES, "bytes in the unpacked workbook", _CURE)
    if any(part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in parts):
        raise ValueError("unknown compression")
    cells = tags = others = 0
    has_formulas = False
    for part in parts:
        with archive.open(part) as stream:
            xml = stream.read(part.file_size)
        if (
            not xml[:200]
            .replace(b"\0", b"")
            .lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
            .startswith(b"<")
        ):
            if xml[:200].strip():
                continue
        xml = xml.replace(b"\0", b"") if b"\0" in xml[:200] else xml
        if b"<!ENTITY" in xml:
            raise ValueError("it defines XML entities")
        opened = xml.count(b"<") - xml.count(b"</")
        tags += opened
        cells += xml.count(b"<c ") + xml.count(b"<c>")
        limits.check(cells, limits.WORKBOOK_CELLS, "cells in the workbook", _CURE)
        limits.check(tags, 4 * limits.WORKBOOK_CELLS, "XML elements in the workbook", _CURE)
        if not part.filename.endswith("calcChain.xml"):
            others += opened - sum(1 for _ in _CELL_TAG.finditer(xml))
        limits.check(others, _TAGS_OUTSIDE_CELLS, "styles and settings in the workbook", _CURE)
        limits.check(_largest_record(xml), _TAGS_IN_A_ROW, "XML elements in one row", _CURE)
        has_formulas = has_formulas or re.search(rb"<(?:\w+:)?f[ >]", xml) is not None
    return has_formulas


def _largest_record(xml: bytes) -> int:
    """About the most tags between the ends of rows or strings. openpyxl holds those at once."""
    largest = current = 0
    for start in range(0, len(xml), 100_000):
        part = xml[start : start + 100_000]
        closes = any(mark in part for mark in (b"row>", b"si>", b"<row ", b"<calcChain"))
        current = 0 if closes or b"<calcChain" in xml[:300] else current + part.count(b"<")
        largest = max(largest, current)
    return largest


def _pick(sheets: list[Any], wanted: str | int) -> Any:
    for each in sheets:
        if each.title.strip().casefold() == str(wanted).strip().casefold():
            return each
    for number, each in enumerate(sheets, 1):
        if str(number) == str(wanted):
            return each
    titles = [each.title for each in sheets]
    raise InputError(f"there is no sheet {quoted(wanted)}.{suggest(wanted, titles)}")


def _rows(views: list[Any], budget: list[int]) -> Iterator[list[Cell]]:
    """A formula gives its stored value, or else its own text, so that it is never a blank."""
    for view in views:
        view.reset_dimensions()
    text = lru_cache(maxsize=None)(_text)
    for number, rows in enumerate(zip(*(v.iter_rows() for v in views), strict=True), 1):
        budget[0] -= max(len(rows[0]), 2)
        limits.check(number, _EXCEL_ROWS, "rows")
        limits.check(limits.TABLE_CELLS - budget[0], limits.TABLE_CELLS, "cells", _CURE)
        values = [
            shown.value if shown.value is not None or shown.data_type == "str" else typed.value
            for shown, typed in zip(rows[0], rows[-1], strict=True)
        ]
        yield [text(value) if isinstance(value, str) else _cell(value) for value in values]


def _text(value: str) -> str:
    limits.check(len(value), _LONGEST_CELL, "characters in a cell")
    value = re.sub(r"_x(00[01][0-9A-F]|005F)_", lambda match: chr(int(match[1], 16)), value)
    return unicodedata.normalize("NFC", value.replace("\r\n", "\n")).strip()


def _cell(value: Any) -> Cell:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
