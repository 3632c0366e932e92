"""A table whose columns are read on demand, with errors that name the row and the column."""

import copy
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.errors import InputError
from designkit.io.tables.cells import (
    alike_labels,
    amount_in,
    is_code,
    is_missing,
    is_percentage,
    quick_floats,
)
from designkit.io.tables.counters import counts_rows
from designkit.io.tables.grids import TEXT, Cell
from designkit.io.tables.headers import is_amount, key, split_header
from designkit.messages import listed, nearest, quoted, suggest, warn
from designkit.parsing import units
from designkit.parsing.numerals import (
    NO_VALUE,
    cell_text,
    shows_mark,
    split_number,
)
from designkit.parsing.unit_case import recased


class Table:
    """Named columns from a file or a DataFrame. `load_table` makes one.

    Attributes
    ----------
    source : str
        The file, or the argument's name.
    names : tuple of str
        The headers without their units.
    has_header : bool
        If not, the names are ``"1"``, ``"2"`` and so on.
    """

    def __init__(
        self,
        source: str,
        headers: Sequence[str] | None,
        columns: Sequence[Any],
        rows: Sequence[Any] | Ints,
        *,
        decimal: str | None = None,
        delimiter: str | None = None,
    ) -> None:
        self.source = source
        self.has_header = headers is not None
        headers = headers or [str(number + 1) for number in range(len(columns))]
        parts = [split_header(header) for header in headers]
        uses = Counter(name for name, _ in parts)
        self.names = tuple(
            name if uses[name] == 1 else header
            for (name, _), header in zip(parts, headers, strict=True)
        )
        if len(set(self.names)) < len(self.names):
            twice = Counter(self.names).most_common(1)[0][0]
            raise InputError(f"{source}: two columns are named {quoted(twice)}. Rename one.")
        self._headers = dict(zip(self.names, headers, strict=True))
        self._units = {name: unit for name, (_, unit) in zip(self.names, parts, strict=True)}
        self._columns = dict(zip(self.names, columns, strict=True))
        self._rows, self._decimal, self._delimiter = rows, decimal, delimiter
        self._marks: dict[str, set[str]] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def row_name(self, row: int) -> Any:
        """The file's own number, or the DataFrame's label, for a position among the rows."""
        return self._rows[row]

    def error(self, row: int | None, column: str | None, text: str) -> InputError:
        """An error at a position among the rows of data, shown as the file's own row number."""
        place = [self.source]
        if row is not None:
            place.append(f"row {quoted(self._rows[row])}")
        if column is not None:
            place.append(f"column {quoted(column) if self.has_header else column}")
        return InputError(f"{', '.join(place)}: {text}")

    def find(self, *aliases: str) -> str | None:
        """The column for the first alias that has one, whatever its case, spaces and unit."""
        for alias in aliases:
            if alias in self._columns:
                return alias
            wanted = key(alias)
            found = [
                name
                for name, header in self._headers.items()
                if wanted in (key(name), key(header), key(re.split(r"\s[\[(]", header)[0]))
            ]
            if len(found) > 1:
                raise self.error(
                    None, None, f"{quoted(alias)} could be any of {listed(found)}. Keep one."
                )
            if found:
                return found[0]
        return None

    def require(self, *aliases: str) -> str:
        """As `find`, with an error if there is no such column."""
        name = self.find(*aliases)
        if name is not None:
            return name
        cure = f"The columns are {listed(self.names)}."
        if not self.has_header:
            cure = "Add a row that names the columns."
        elif best := nearest(aliases[0], self.names):
            cure = f"If {quoted(best)} is meant, rename it."
        raise self.error(None, None, f"there is no column {quoted(aliases[0])}. {cure}")

    def header(self, column: str) -> str:
        """The column's header as it was written."""
        return self._headers[self.require(column)]

    def last_row(self) -> list[str]:
        """The cells of the last row, as text."""
        return [cell_text(cells[-1]) for cells in self._columns.values()]

    def unit(self, column: str) -> str | None:
        """The unit in the header, or else the one beside the column's first number."""
        name = self.require(column)
        cells = self._columns[name]
        if self._units[name] is not None or cells.dtype.kind not in "OT":
            return self._units[name]
        first = next((cell for cell in cells if not is_missing(cell)), 0.0)
        return (
            (split_number(first)[1] or None)
            if isinstance(first, str) and is_amount(first)
            else None
        )

    def is_numeric(self, column: str) -> bool:
        """Whether the column holds numbers and nothing else but blanks and marks such as ``NA``."""
        cells = self._columns[self.require(column)]
        if cells.dtype.kind not in "OT" or quick_floats(cells, ".") is not None:
            return True
        distinct = {cell for cell in set(cells.tolist()) if str(cell).casefold() not in NO_VALUE}
        return bool(distinct) and all(map(is_amount, distinct))

    def is_counter(self, column: str) -> bool:
        """Whether the column only numbers or names the rows, as ``ID`` or ``run`` does.

        A variable that happens to run from 1 to n, such as ``day``, is no counter.
        """
        name = self.require(column)
        if not self.has_header or len(self.names) < 2 or self._units[name] is not None:
            return False
        labels = (cell_text(cell) for cell in self._columns[name])
        return counts_rows(name, labels, self.names, first=name == self.names[0])

    def numbers(
        self,
        column: str,
        *,
        unit: Any = None,
        missing: bool = False,
        within: tuple[float, float] | None = None,
    ) -> Floats:
        """The column's finite numbers, shape (rows,), converted to `unit` if it has its own.

        With `missing`, a blank or ``NA`` gives NaN in place of an error. Without a `unit`, 25% is
        25, or 0.25 where that suits the range `within` better or the header ends in ``[-]``.
        """
        name = self.require(column)
        try:
            own = self._meant_unit(name, unit)
        except InputError as error:
            raise self.error(None, name, str(error).removeprefix("value: ")) from None
        values = self._numbers(name, own, missing)
        if unit is None and own == "%" and self._holds_fractions(name, values, within):
            return values / 100
        if unit is None or own is None or (isinstance(unit, str) and unit == own):
            return values
        if own == "%" and isinstance(unit, str) and is_percentage(unit):
            return values
        try:
            if isinstance(unit, str) and unit.casefold() == own.casefold():
                unit = recased(unit, own, f"a [{unit}]")  # It may come from a header too.
            return units.convert(values, own, unit, "its unit")
        except InputError as error:
            raise self.error(None, name, str(error).removeprefix("its unit: ")) from None

    def _meant_unit(self, name: str, wanted: Any) -> str | None:
        """The column's unit in its proper case, which `wanted` helps to tell."""
        own, header = self.unit(name), self._headers[name]
        if isinstance(wanted, str) and own == wanted:  # This spares loading Pint.
            return own
        if wanted is None or (isinstance(wanted, str) and wanted and not units.is_unit(wanted)):
            same = isinstance(wanted, str) and own and wanted.casefold() == own.casefold()
            return wanted if same else own
        # A symbol, such as P, does not show whether the headers are in capitals.
        context = header if len(name) > 2 else " ".join(self._headers.values())
        if own is not None:
            return recased(own, wanted, f"{context} {own}")
        if bracket := re.search(r"\(([^()]+)\)$", header):  # (MIN) is a unit only once recased.
            meant = recased(bracket[1].strip(), wanted, header)
            return meant if meant != bracket[1].strip() else None
        return None

    def _holds_fractions(
        self, name: str, shown: Floats, within: tuple[float, float] | None
    ) -> bool:
        if within is None:
            return re.search(r"\[\s*[-–1]\s*\]$", self._headers[name]) is not None
        # As shown, the numbers must be far beyond a range that is about 1 at most.
        most, reach = np.nanmax(np.abs(shown), initial=0.0), max(map(abs, within))
        return bool(reach <= 3 and most > 3 * reach)

    def _numbers(self, name: str, own: str | None, missing: bool) -> Floats:
        cells = self._columns[name]
        if cells.dtype.kind in "OT":
            mark = self._mark(name)
            plain = self.unit(name) == self._units[name]
            values = quick_floats(cells, mark) if plain else None
            values = self._parse(name, mark, own) if values is None else values
        else:
            values = cells.astype(np.float64)
        if not missing and len(self) > 1 and np.isnan(values).all():
            raise self.error(0, name, "the column is empty of numbers. Fill it in, or delete it.")
        for row in np.flatnonzero(np.isinf(values) if missing else ~np.isfinite(values))[:1]:
            found = f" ({quoted(cells[row])})" if cells[row] != "" else ""
            problem = "infinite" if np.isinf(values[row]) else f"missing{found}"
            raise self.error(
                row, name, f"the value is {problem}. Enter a number, or delete the row."
            )
        return values

    def integers(self, column: str) -> Ints:
        """The column's whole numbers, shape (rows,)."""
        values = self.numbers(column)
        for row in np.flatnonzero((values != np.round(values)) | (np.abs(values) > 2**53))[:1]:
            problem = f"expected a whole number of at most 15 digits, not {values[row]:.16g}"
            raise self.error(row, self.require(column), problem)
        return values.astype(np.int64)

    def labels(self, column: str, *, missing: bool = False) -> list[str]:
        """The column as text. Only a blank is missing: ``NA`` and ``None`` are labels."""
        name = self.require(column)
        labels = [cell_text(cell) for cell in self._columns[name].tolist()]
        if not missing and "" in labels:
            problem = "the value is missing. Fill it in, or delete the row."
            raise self.error(labels.index(""), name, problem)
        return labels

    def levels(self, column: str, levels: Iterable[Any]) -> list[Any]:
        """The level that each cell names: exactly, or else but for case or a number's spelling."""
        name, levels = self.require(column), list(levels)
        exact = {cell_text(level).strip(): level for level in levels}
        labels = self.labels(name)
        for label in dict.fromkeys(labels):
            if label not in exact:
                alike = [level for level in levels if alike_labels(label, cell_text(level))]
                if len(alike) != 1:
                    problem = f"{quoted(label)} is not a level.{suggest(label, levels)}"
                    raise self.error(labels.index(label), name, problem)
                exact[label] = alike[0]
        return [exact[label] for label in labels]

    def frame(self) -> Any:
        """A DataFrame with `names` as its columns. ``007`` and ``24 h`` stay text."""
        import pandas as pd

        return pd.DataFrame({name: self.column(name) for name in self.names})

    def blanked(self, name: str, rows: Ints) -> "Table":
        """The table without the words at these positions of one column."""
        other, cells = copy.copy(self), self._columns[name].copy()
        if cells.dtype.kind in "OT":
            cells[rows] = ""
        other._columns, other._marks = self._columns | {name: cells}, {}
        return other

    def column(self, name: str) -> Any:
        """One column of `frame`."""
        cells = self._columns[name]
        if cells.dtype.kind not in "OT":
            return cells.copy()
        labels = self.labels(name, missing=True)
        plain = self.is_numeric(name) and self.unit(name) == self._units[name]
        if any(labels) and (not plain or any(map(is_code, set(labels)))):
            return [label or None for label in labels]
        values = self.numbers(name, missing=True)
        whole = all(label.lstrip("+-").isdigit() for label in labels)
        return values.astype(np.int64) if whole and np.abs(values).max() < 2**53 else values

    def matrix(self) -> tuple[Floats, tuple[str, ...], list[str] | None]:
        """The numbers, shape (rows, k), their columns' names, and the rows' labels if any."""
        texts = [name for name in self.names if self._labels_rows(name)]
        names = tuple(name for name in self.names if name not in texts)
        if not names:
            first = self.labels(self.names[-1], missing=True)[0]
            problem = f"{quoted(first)} is not a number, and no column holds numbers."
            raise self.error(0, self.names[-1], problem)
        values = np.column_stack([self.numbers(name) for name in names])
        texts.sort(key=self.is_numeric)  # Names make better labels than numbers do.
        if unused := [name for name in texts[1:] if not self.is_counter(name)]:
            warn(f"{self.source}: left out the columns of text {listed(unused)}")
        return values, names, self.labels(texts[0], missing=True) if texts else None

    def _labels_rows(self, name: str) -> bool:
        """Whether a column labels the rows. A column of numbers with a slip in it does not."""
        first = name == self.names[0]
        sample = [cell_text(cell) for cell in self._columns[name][:1000].tolist()]
        if self.is_counter(name):
            return True
        present = [label for label in sample if not is_missing(label)]
        amounts = sum(map(is_amount, present))
        if first and self.unit(name) is None and 2 * amounts < len(present):
            return any(re.search(r"[^\W\d]|\d[-/:]\d", label) for label in present)
        words = any(label[0].isalpha() for label in present)
        return words and not amounts and self.unit(name) is None

    def _marks_in(self, name: str) -> set[str]:
        """The decimal marks that the column's own cells prove."""
        if name not in self._marks:
            cells = self._columns[name]
            if cells.dtype.kind != "T":
                texts = cells.tolist() if cells.dtype.kind == "O" else []
                cells = np.array([cell for cell in texts if isinstance(cell, str)], dtype=TEXT)
            self._marks[name] = set()
            for mark, other in (".,", ",."):
                holding = (np.strings.find(cells, mark) >= 0) | (np.strings.count(cells, other) > 1)
                if shows_mark(cells[holding], mark):
                    self._marks[name].add(mark)
        return self._marks[name]

    @cached_property
    def _marks_in_table(self) -> set[str]:
        return set().union(*(self._marks_in(n) for n in self.names if self._starts_numeric(n)))

    def _starts_numeric(self, name: str) -> bool:
        return all(is_missing(cell) or is_amount(cell) for cell in self._columns[name][:20])

    def _mark(self, name: str) -> str | None:
        """The column's decimal mark: as stated, as it or the table proves, or as is the custom."""
        if self._decimal is not None:
            return self._decimal
        marks = self._marks_in(name) or self._marks_in_table
        if len(marks) == 1:
            return next(iter(marks))
        if self._marks_in(name):
            return "," if self._delimiter == ";" else "."
        if any("," in cell for cell in self._columns[name].tolist() if isinstance(cell, str)):
            return "," if self._delimiter == ";" and not marks else None
        return None if self._delimiter == ";" else "."

    def _parse(self, name: str, mark: str | None, own: str | None) -> Floats:
        cells = self._columns[name].tolist()
        known: dict[Cell, float] = {}
        stated = self.unit(name) == self._units[name]
        for row, cell in enumerate(cells):
            if isinstance(cell, float) and stated:
                known[cell] = cell
            elif cell not in known:
                try:
                    known[cell] = amount_in(cell_text(cell), mark, own, stated)
                except InputError as error:
                    raise self.error(row, name, str(error)) from None
        return np.array([known[cell] for cell in cells], dtype=np.float64)
