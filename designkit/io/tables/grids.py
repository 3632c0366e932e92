"""A file's cells as they stand, before any is taken for a header or a number."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from designkit import file_limits
from designkit.arrays import Ints
from designkit.errors import InputError
from designkit.io.tables.r_tables import QUOTED_CELL, has_row_names, is_spaced
from designkit.messages import located, quoted, warn
from designkit.parsing.numerals import is_number

Cell = str | float

TEXT = np.dtypes.StringDType()
DELIMITERS = "\t;,|"

_BLOCK_CELLS = 100_000
_LONGEST_LINE = 1_000_000
_QUOTED = re.compile(r'(?<![^,;|\t\n ])"(?:[^"]|"")*+"')
_FORMULA_START = re.compile(r"'*\s*[=+\-@\t\r]")


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank.

    Attributes
    ----------
    source : str
        The file, and the sheet, for messages.
    cells : ndarray, shape (r, c)
        Stripped text, with ``""`` for a blank. A workbook's numbers are floats among it.
    rows : ndarray of int, shape (r,)
        The row numbers that a spreadsheet shows.
    delimiter : str or None
        None for a workbook.
    """

    source: str
    cells: Any
    rows: Ints
    delimiter: str | None = None


def escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run. ``+`` and ``-1`` are safe."""
    harmless = re.fullmatch(r"[+-]+", text) or (text.isascii() and is_number(text))
    return f"'{text}" if _FORMULA_START.match(text) and not harmless else text


def unescape_formula(text: str) -> str:
    """The inverse of `escape_formula`."""
    return text[1:] if text.startswith("'") and escape_formula(text[1:]) == text else text


def check_size(rows: int, columns: int) -> None:
    """Refuse a table past the limits."""
    cure = "From Python, pass a larger table as a NumPy array"
    file_limits.check(columns, file_limits.TABLE_COLUMNS, "columns", cure)
    file_limits.check(rows, file_limits.TABLE_ROWS, "rows", cure)
    file_limits.check(rows * columns, file_limits.TABLE_CELLS, "cells", cure)


def gather(source: str, rows: Iterable[list[Any]], delimiter: str | None = None) -> Grid:
    """Pack rows a block at a time, since Python's own strings take four times the memory."""
    dtype: Any = object if delimiter is None else TEXT
    blocks, numbers, width = [], [np.zeros(0, dtype=np.int64)], 1
    count = 0
    with located(source):
        for block, block_numbers in _blocks(rows):
            longest = max(map(len, block))
            width, count = max(width, longest), count + len(block)
            check_size(count, width)
            packed = np.array([row + [""] * (longest - len(row)) for row in block], dtype=dtype)
            packed = packed if delimiter is None else _clean(packed)
            used = (packed != "").any(axis=1)
            blocks.append(packed if used.all() else packed[used])
            numbers.append(np.array(block_numbers)[used])
    stop = sum(map(len, blocks))
    # Zeros of text are empty strings, which take no memory until a block fills them.
    cells = (
        np.full((stop, width), "", dtype) if delimiter is None else np.zeros((stop, width), dtype)
    )
    while blocks:
        packed = blocks.pop()
        cells[stop - len(packed) : stop, : packed.shape[1]] = packed
        stop -= len(packed)
    return Grid(source, cells, np.concatenate(numbers), delimiter)


def _blocks(rows: Iterable[list[Any]]) -> Iterator[tuple[list[list[Any]], list[int]]]:
    block, numbers, width = [], [], 0
    for number, row in enumerate(rows, 1):
        while row and row[-1] == "":
            row.pop()
        if row:
            block.append(row)
            numbers.append(number)
            width = max(width, len(row))
            if width * len(block) >= _BLOCK_CELLS:
                yield block, numbers
                block, numbers, width = [], [], 0
    if block:
        yield block, numbers


def _clean(cells: Any) -> Any:
    cells = np.strings.strip(cells)
    for position in zip(*np.nonzero(np.strings.startswith(cells, "'")), strict=True):
        cells[position] = unescape_formula(cells[position]).strip()
    return cells


def text_grid(text: str, source: str, delimiter: str | None = None) -> Grid:
    """Split delimited text. The delimiter is found from the text unless it is given."""
    if stated := re.match(r'"?sep=(.)"?[,;\t]*\n', text):
        text, delimiter = text[stated.end() - 1 :], delimiter or stated[1]
    if text.startswith("```"):
        raise InputError(f"{source}, row 1: this is a code fence. Delete it, and the closing one.")
    lines = _first_lines(text)
    delimiter = _named_delimiter(delimiter, source) if delimiter else _find_delimiter(lines)
    if has_row_names(lines, delimiter):
        text = re.sub(r"(?m)^(?!#)(?=.*\S)", lambda _: f'""{delimiter}', text, count=1)
        if QUOTED_CELL not in lines[0]:
            warn(f"{source}: the header is one name short, so the first column names the rows")
    with located(source):
        check_size(text.count("\n"), 1)
        for start in range(0, len(text) - _LONGEST_LINE, _LONGEST_LINE):
            if text.find("\n", start, start + _LONGEST_LINE) < 0:
                raise InputError(f"a row is over the limit of {_LONGEST_LINE:,} characters")
        if delimiter != " ":
            file_limits.check(text.count(delimiter), file_limits.TABLE_CELLS, "cells")
    return gather(source, _split(text, source, delimiter), delimiter)


def _named_delimiter(name: str, source: str) -> str:
    names = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
    delimiter = names.get(str(name).lower(), name)
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\n\r\0':
        raise InputError(
            f"{source}: the delimiter must be one character, 'tab' or 'space', not {quoted(name)}"
        )
    return delimiter


def _first_lines(text: str) -> list[str]:
    """Enough lines to show the format, without comments or what is in quotes."""
    sample = _QUOTED.sub(QUOTED_CELL, text[:200_000]).split("\n")
    if len(text) > 200_000 and len(sample) > 1:
        sample.pop()
    lines = list(islice((line for line in sample if line.strip(DELIMITERS + " ")), 200))
    return [line for line in lines if not line.startswith("#")] or lines


def _find_delimiter(lines: list[str]) -> str:
    """Of those in most of the later lines, below any title, the one that leaves most numbers.

    Commas lose a tie, as they may be decimal marks.
    """
    later = lines[len(lines) // 2 :]

    def merit(delimiter: str) -> tuple[float, int]:
        cells = [cell.strip() for line in later for cell in line.split(delimiter)[:50]]
        cells = [cell for cell in cells if cell]
        counts = Counter(line.count(delimiter) for line in lines if delimiter in line)
        return sum(map(is_number, cells)) / len(cells or [""]), max(counts.values())

    found = [
        each for each in DELIMITERS if 2 * sum(each in line for line in later) >= len(later) > 0
    ]
    spaced = [line.split() for line in later]
    if (not found or QUOTED_CELL in lines[0]) and is_spaced(lines):
        return " "
    if later and not found and all(len(row) > 1 and all(map(is_number, row[1:])) for row in spaced):
        return " "
    return max(found, key=merit, default=",")


def _lines(text: str, delimiter: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        stop = text.find("\n", start + 1_000_000) + 1 or len(text)
        part = text[start:stop]
        if delimiter == " ":
            part = re.sub(r"(?m)^# ", "#", part.replace("\t", " "))
        elif '" ' in part:  # The csv module refuses spaces after a closing quote.
            field = rf'((?:^|[{re.escape(delimiter)}]) *+"(?:[^"]|"")*+") *+'
            part = re.sub(field, r"\1", part, flags=re.MULTILINE)
        yield from io.StringIO(part)
        start = stop


def _split(text: str, source: str, delimiter: str) -> Iterator[list[str]]:
    lines = _lines(text, delimiter)
    count = 0
    try:
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            count += 1
            yield row
    except csv.Error as error:
        raise InputError(
            f"{source}, row {count + 1}: a quotation mark is unmatched, or a cell is far too long "
            f'({error}). Put the whole cell in quotes, and double each " inside it.'
        ) from None
