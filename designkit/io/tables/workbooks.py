"""The sheets of an xlsx workbook as grids, after checking what the archive unpacks to."""

import datetime
import io
import operator
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import IO, Any
from xml.parsers import expat

from designkit import file_limits
from designkit.errors import DesignError, InputError
from designkit.io.tables.grids import Cell, Grid, gather
from designkit.messages import held_back, located, quoted, suggest

_EXCEL_ROWS = 1_048_576
_LONGEST_CELL = 32_767
_MOST_PARTS = 5_000
_TAGS_AT_ONCE = 200_000
_CELL_TAGS = frozenset(["c", "v", "f", "t", "r", "is", "si", "row"])
_CURE = "Save the table as CSV"
# In a number format: text in quotes, and an escaped, padding or filling character.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)\s*(-?\d+(?:\.\d+)?)\]")
_COMPARISONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq,
    "<>": operator.ne,
}  # fmt: skip


def workbook_grids(
    data: bytes, source: str, sheet: str | int | None = None, *, hidden: bool = False
) -> list[Grid]:
    """The sheet named or numbered from 1, or else every visible sheet that holds anything."""
    with located(source), _complaints():
        has_formulas = _Census(data).tags["f"] > 0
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
        grids, spanned = [], Counter[str]()
        for each in sheets:
            name = (
                f"{source}, sheet {quoted(each.title)}" if len(books[0].worksheets) > 1 else source
            )
            grids.append(gather(name, _rows([book[each.title] for book in books], spanned)))
            cells = sum(grid.cells.size for grid in grids)
            file_limits.check(cells, file_limits.TABLE_CELLS, "cells")
    return [grid for grid in grids if len(grid.rows)]


@contextmanager
def _complaints() -> Iterator[None]:
    """openpyxl warns of features that it skips, and fails on damage in any number of ways."""
    try:
        with held_back():
            yield
    except (DesignError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"this is not a readable xlsx workbook ({str(error)[:100] or type(error).__name__}). "
            "Save it again as xlsx or CSV."
        ) from None


class _Census:
    """Counts XML elements as they stream past, before openpyxl builds an object for each."""

    def __init__(self, data: bytes) -> None:
        self.tags: Counter[str] = Counter()
        self.in_record = self.others = 0
        file_limits.check(data.count(b"PK\x01\x02"), _MOST_PARTS, "parts in the workbook", _CURE)
        archive = zipfile.ZipFile(io.BytesIO(data))
        unpacked = sum(part.file_size for part in archive.infolist())
        file_limits.check(unpacked, file_limits.FILE_BYTES, "bytes in the unpacked workbook", _CURE)
        for part in archive.infolist():
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("unknown compression")
            with archive.open(part) as stream, suppress(expat.ExpatError):  # Pictures are not XML.
                self._count(stream, part.filename.lower())

    def _count(self, stream: IO[bytes], name: str) -> None:
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartDoctypeDeclHandler = _refuse_entities
        if re.search("sheets/|sharedstrings", name):
            parser.StartElementHandler = self._see_streamed
        elif not re.search("calcchain|pivotcache|charts/|externallinks/", name):  # Never read.
            parser.StartElementHandler = self._see_other
        while chunk := stream.read(1 << 20):
            parser.Parse(chunk)
            check, most = file_limits.check, file_limits.WORKBOOK_CELLS
            check(self.tags["c"], most, "cells in the workbook", _CURE)
            check(self.tags.total(), 4 * most, "XML elements", _CURE)
            check(max(self.in_record, self.others), _TAGS_AT_ONCE, "XML elements", _CURE)

    def _see_streamed(self, name: str, _: Any) -> None:
        tag = name.rpartition(" ")[2]
        if tag in _CELL_TAGS:
            self.tags[tag] += 1
        else:
            self.others += 1
        self.in_record = 0 if tag in ("row", "si") else self.in_record + 1

    def _see_other(self, name: str, _: Any) -> None:
        self.others += 1


def _refuse_entities(*_: Any) -> None:
    raise ValueError("it declares a document type, which could expand without limit")


def _pick(sheets: list[Any], wanted: str | int) -> Any:
    for each in sheets:
        if each.title.strip().casefold() == str(wanted).strip().casefold():
            return each
    for number, each in enumerate(sheets, 1):
        if str(number) == str(wanted):
            return each
    titles = [each.title for each in sheets]
    raise InputError(f"there is no sheet {quoted(wanted)}.{suggest(wanted, titles)}")


def _rows(views: list[Any], spanned: Counter[str]) -> Iterator[list[Cell]]:
    """A formula gives its stored value, or else its own text, so that it is never a blank."""
    for view in views:
        view.reset_dimensions()
    text = lru_cache(maxsize=None)(_text)
    for number, rows in enumerate(zip(*(v.iter_rows() for v in views), strict=True), 1):
        spanned["cells"] += max(len(rows[0]), 1)
        file_limits.check(number, _EXCEL_ROWS, "rows")
        file_limits.check(spanned["cells"], 2 * file_limits.WORKBOOK_CELLS, "cells and gaps", _CURE)
        values = [
            _shown(shown) if shown.value is not None or shown.data_type == "str" else typed.value
            for shown, typed in zip(rows[0], rows[-1], strict=True)
        ]
        yield [text(value) if isinstance(value, str) else _cell(value) for value in values]


def _shown(cell: Any) -> Any:
    """A cell's value. Excel holds 61.5% as 0.615, which becomes the text that a CSV would have."""
    value = cell.value
    if type(value) not in (int, float):
        return value
    try:
        number_format = cell.number_format
    except IndexError:  # Some programs refer to styles that they do not write.
        return value
    if "%" not in number_format or not _is_percent(number_format, value):
        return value
    # A fourth decimal keeps the point from being taken for a thousands separator.
    return re.sub(r"\.\d{3}$", r"\g<0>0", f"{100 * value:.15g}") + "%"


def _is_percent(number_format: str, value: float) -> bool:
    """Whether the section of a format that applies to `value` multiplies it by 100."""
    sections = _LITERAL.sub("", number_format).split(";")[:3]
    if _CONDITION.search(sections[0]):
        sections = [
            section
            for section in sections
            if not (rule := _CONDITION.search(section))
            or _COMPARISONS[rule[1]](value, float(rule[2]))
        ]
    elif value < 0 and len(sections) > 1 and re.search("[0#?]", sections[1]):
        sections = sections[1:]
    return any("%" in re.sub(r"\[[^\]]*\]", "", section) for section in sections[:1])


def _text(value: str) -> str:
    file_limits.check(len(value), _LONGEST_CELL, "characters in a cell")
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
