"""The areas and inertias in a table of sections, as European and US handbooks print them.

The handbooks disagree on the axes: y is the strong one in Europe, and the weak one in the US. So
no letter is trusted, and the least inertia about any axis counts. A radius of gyration i or r gives
the inertia Ai², and a product of inertia gives the principal ones by Mohr's circle.
"""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from designkit.arrays import Bools, Floats
from designkit.io.tables.headers import split_header
from designkit.io.tables.table import Table
from designkit.messages import quoted
from designkit.parsing.unit_case import recased
from designkit.parsing.units import convert, is_unit, parse_unit

_RAISED = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_MULTIPLIER = re.compile(
    r"(?:(?:[×*·]|(?<![A-Za-z_])x|(?<=\d)x)\s*)?(?<![\d^])"
    r"(?:(?:10\s*(?:\^|\*\*)|1e|10e?(?=[2-9]\b))\+?(-?\d+)|1(0+)(?!\d))\s*[×*·]?",
    re.IGNORECASE,
)
_BARE_UNIT = re.compile(r"(?i)(.+?)[\s_,/]+(?:in\s+)?((?:[mcd]?m|in|ft)\.?\^?[24]?)")
_AREA = re.compile(r"(?i)a|ag|(?:gross|section|sectional|crosssection(?:al)?)?area(?:ofsection)?a?")
_INERTIA = r"(?:second)?moments?of(?:area|inertia)|secondmoment|inertia"
_AXES = {
    "": "", "min": "min|minor|weak|least|v|vv|zeta|ζ", "max": "max|major|strong|u|uu|eta|η",
    "x": "xx?", "y": "yy?", "z": "zz?", "1": "11?", "2": "22?", "3": "33?", "product": "xy|yz|zy",
}  # fmt: skip
ANGLE = re.compile(r"(?i)(?:L|∟|angle|EA|UA|RSA)[\s-]*\d|.*\d\s*(?:EA|UA)$")
_TWO_AXES = re.compile(
    r"(?i)(?:IP[EN]|HE\s?[ABM]?|H[DLP]|U[BC]|UP[EN]|UNP|PFC|RHS|[WSMCUITL]|MC|WT)[\s-]*\d"
)
_ONE_AXIS = re.compile(r"(?i).*(?:CHS|SHS|pipe|round|Ø)")
_AGREEMENT = 1.15
"""An inertia and Ai² may differ by this factor, as tables print i to two or three digits."""


class _Column(NamedTuple):
    """A header taken apart. `power` is that of length in its unit, or 0 if it has no such unit."""

    name: str
    symbol: str
    unit: str | None
    power: int
    multiplier: float


class SectionTable:
    """The columns of a table that give a section's area and its stiffness in bending.

    Attributes
    ----------
    area : the column of areas, if there is one
    bending : list of (column, axis, whether it is a radius of gyration)
    notes : list of str
        Doubts about the reading.
    """

    def __init__(self, table: Table) -> None:
        self.table = table
        self.notes: list[str] = []
        columns = [_column(table, name) for name in table.names]
        areas = [c for c in columns if _AREA.fullmatch(c.symbol) and c.power in (0, 2)]
        self.area = min(areas, key=lambda c: (c.symbol == "a", not c.power), default=None)
        self._cased = any(re.fullmatch("A|I[a-z]{0,3}", column.symbol) for column in columns)
        self.bending = [(c, *found) for c in columns if (found := self._meaning(c))]
        # Beside other such columns, a plain r is the radius of a rolled section's root.
        if any(column.symbol.lower() != "r" for column, *_ in self.bending):
            self.bending = [each for each in self.bending if each[0].symbol.lower() != "r"]

    @property
    def used(self) -> list[str]:
        return [column.name for column in (self.area, *(c for c, *_ in self.bending)) if column]

    def _meaning(self, column: _Column) -> tuple[str, bool] | None:
        words = rf"(?i)(?:({_INERTIA})i?|(radiusofgyration|gyration)[ir]?|(i)|(r))(?:about)?"
        for axis, spellings in _AXES.items():
            match = re.fullmatch(rf"{words}(?:axis)?(?:{spellings})(?:axis)?", column.symbol)
            if match is None or (match[4] and axis in ("1", "2", "3", "product")):
                continue
            radius = bool(match[2] or match[4])
            if match[3]:
                radius = column.power == 1 if column.unit else match[3] == "i" and self._cased
            if column.unit and not column.power and axis:
                fault = f"{quoted(column.unit)} is no unit of length or inertia, as cm and cm^4 are"
                raise self.table.error(None, column.name, fault)
            if column.unit and column.power != (1 if radius else 4):
                return None
            return axis, radius
        return None

    def areas(self) -> Floats:
        if self.area is None:
            self.table.require("area")
            raise self.table.error(None, "area", "the unit must be one of area, such as cm^2")
        return self._numbers(self.area, 2, missing=False)

    def inertias(self, areas: Floats, names: list[str]) -> tuple[Floats, Floats]:
        """Each section's least inertia, and its greatest or, if only one is known, NaN."""
        if not self.bending:
            self.table.require("inertia")
            raise self.table.error(None, "inertia", "the unit must be one such as cm^4")
        by_axis: dict[str, Floats] = {}
        for column, axis, radius in sorted(self.bending, key=lambda each: each[2]):
            values = self._numbers(column, 1 if radius else 4, signed=axis == "product")
            values = areas * values**2 if radius else values
            if axis in by_axis:
                values = self._reconciled(by_axis[axis], values, column, names)
            by_axis[axis] = values
            if column.symbol.lower() == "r" or (not column.unit and column.symbol[0] == "i"):
                self._note_reading(column, radius)
        _add_principal_axes(by_axis)
        known = {axis: ~np.isnan(values) for axis, values in by_axis.items()}
        for row in np.flatnonzero(~np.any([np.zeros(len(areas), bool), *known.values()], axis=0)):
            raise self.table.error(int(row), None, "the section has no inertia. Fill it in.")
        self._check_axes(known, names)
        least, greatest = (f.reduce(list(by_axis.values())) for f in (np.fmin, np.fmax))
        for row in np.flatnonzero(least <= 0):
            raise self.table.error(int(row), None, "the product of inertia is too large")
        self._check_scale(least / areas**2, names)
        return least, np.where(np.sum(list(known.values()), axis=0) > 1, greatest, np.nan)

    def _numbers(
        self, column: _Column, power: int, missing: bool = True, signed: bool = False
    ) -> Floats:
        table, has_units = self.table, bool(self.area and self.area.unit)
        if bool(column.unit) != has_units:
            lacking = "the column has no unit. Put it in the header, as in 'Iz [cm^4]'."
            extra = "the column has a unit, but the area has none. Give units everywhere."
            raise table.error(None, column.name, lacking if has_units else extra)
        values = table.numbers(column.name, missing=missing) * column.multiplier
        if column.unit:
            values = convert(values, column.unit, f"m^{power}", table.header(column.name))
        for row in np.flatnonzero((values <= 1e-60) & (not signed) | (np.abs(values) > 1e60)):
            fault = "the value must be positive, and of a real size"
            raise table.error(int(row), column.name, fault)
        return values

    def _reconciled(
        self, first: Floats, other: Floats, column: _Column, names: list[str]
    ) -> Floats:
        """Two columns for one axis: the first where they agree, and otherwise the lesser."""
        apart = (first > _AGREEMENT * other) | (other > _AGREEMENT * first)
        for row in np.flatnonzero(apart)[:1]:
            self.notes.append(
                f"In the catalogue, {quoted(self.table.header(column.name))} does not agree with "
                f"the inertia about its axis, as for {quoted(names[row])}. The lesser is used."
            )
        return np.where(apart | np.isnan(first), np.fmin(first, other), first)

    def _note_reading(self, column: _Column, radius: bool) -> None:
        if len(column.symbol) <= 3:
            meaning = "a radius of gyration" if radius else "a second moment of area"
            self.notes.append(f"The catalogue's column {quoted(column.name)} is read as {meaning}.")

    def _check_axes(self, known: dict[str, Bools], names: list[str]) -> None:
        """Refuse a section whose weak axis is surely missing, and note one where it may be."""
        doubtful = []
        for row, name in enumerate(names):
            axes = {axis for axis, rows in known.items() if rows[row]}
            if axes & {"", "min"}:
                continue
            lone = len(axes) == 1 and axes != {"z"} and not _ONE_AXIS.match(name)
            weak_in_the_us = axes == {"y"} and re.match(r"(?i)[A-Z]+[\d.]+X[\d.]+$", name)
            if ANGLE.match(name) and axes <= {"x", "y", "z"} and not axes >= {"x", "z"}:
                fault = "an angle buckles about its minor principal axis. Add Iv, iv or rz"
            elif axes == {"max"} or (lone and _TWO_AXES.match(name) and not weak_in_the_us):
                fault = "only its strong axis is given. Add the weak one"
            else:
                doubtful += [name] * lone
                continue
            cure = "or name the column of least inertias 'inertia'"
            raise self.table.error(row, None, f"{quoted(name)}: {fault}, {cure}.")
        if doubtful:
            self.notes.append(
                f"The catalogue gives only one axis for sections such as {quoted(doubtful[0])}. "
                "If that is the strong axis, they buckle about the weak one at a far lower load. "
                "Add the other axis, or name the column of least inertias 'inertia'."
            )

    def _check_scale(self, shapes: Floats, names: list[str]) -> None:
        """I/A² is 0.0008 for a strip of 1:100, and 12 for a tube with a wall of 1:300."""
        if self.area and self.area.unit:
            for row in np.flatnonzero((shapes < 5e-4) | (shapes > 50))[:1]:
                self.notes.append(
                    f"The inertia of {quoted(names[row])} is {shapes[row]:.3g} times its area "
                    "squared, which no usual section has. Check the catalogue's units."
                )


def _add_principal_axes(by_axis: dict[str, Floats]) -> None:
    product = by_axis.pop("product", None)
    legs = [by_axis[axis] for axis in "xyz" if axis in by_axis][:2]
    if product is not None and len(legs) == 2:
        middle, radius = (legs[0] + legs[1]) / 2, np.hypot((legs[0] - legs[1]) / 2, product)
        for axis, values in (("min", middle - radius), ("max", middle + radius)):
            given = by_axis.get(axis, values)
            by_axis[axis] = np.where(np.isnan(given), values, given)


def _column(table: Table, name: str) -> _Column:
    """Read a header such as ``I_y [10⁶ mm⁴]``, ``Iy ×10^6 (mm4)`` or ``iz cm``."""
    header = table.header(name)
    text = unicodedata.normalize("NFKC", _RAISED.sub(r"^\g<0>", header)).replace("−", "-")
    multiplier = 1.0
    if match := _MULTIPLIER.search(text):
        multiplier = 10.0 ** min(int(match[1] or len(match[2])), 99)
        text = f"{text[: match.start()]} {text[match.end() :]}"
    text = re.sub(r"\[\s*\]|\(\s*\)", "", re.sub(r"\bin\.", "in", text)).strip()
    text, unit = split_header(text)
    if unit is None and (bare := _BARE_UNIT.fullmatch(re.sub(r"[()]", " ", text).strip())):
        text, unit = bare[1], bare[2]
    unit = unit or (None if match else table.unit(name))
    symbol = re.sub(r"[\W_]+", "", text)
    for power in (1, 2, 4) if unit else ():
        spelt = recased(str(unit), f"m^{power}", header)
        if is_unit(spelt) and parse_unit(spelt).is_compatible_with(f"m^{power}"):
            return _Column(name, symbol, spelt, power, multiplier)
    return _Column(name, symbol, unit, 0, multiplier)
