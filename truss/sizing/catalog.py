"""Catalogues of cross-sections."""

from typing import Any, NamedTuple

import numpy as np

from designkit.arrays import Bools, Floats, Ints
from designkit.errors import InputError
from designkit.io.tables.reading import load_table
from designkit.io.tables.table import Table
from designkit.messages import quoted
from designkit.parsing.units import has_unit, is_quantity, quantity, unit_label
from truss import truss_limits as limits
from truss.geometry.columns import unused_columns
from truss.sizing.section_tables import ANGLE, SectionTable
from truss.units import Units

_NAMES = (
    "AISC_Manual_Label", "name", "section", "designation", "label", "size", "profile", "shape",
    "EDI_Std_Nomenclature", "id",
)  # fmt: skip
# Common outside diameters of steel tubes, each with some common walls, in millimetres.
_TUBES = {
    21.3: (2.3, 3.2), 26.9: (2.3, 3.2), 33.7: (2.6, 3.2, 4), 42.4: (2.6, 3.2, 4),
    48.3: (2.6, 3.2, 4, 5), 60.3: (2.6, 3.2, 4, 5), 76.1: (2.6, 3.2, 4, 5), 88.9: (3.2, 4, 5, 6.3),
    114.3: (3.2, 4, 5, 6.3), 139.7: (4, 5, 6.3, 8, 10), 168.3: (4, 5, 6.3, 8, 10),
    193.7: (5, 6.3, 8, 10), 219.1: (5, 6.3, 8, 10, 12.5), 273: (6.3, 8, 10, 12.5, 16),
    323.9: (6.3, 8, 10, 12.5, 16), 406.4: (8, 10, 12.5, 16), 508: (10, 12.5, 16, 20),
}  # fmt: skip


class Catalog:
    """Cross-sections to size a truss from.

    Parameters
    ----------
    table : DataFrame, dict of columns, or path of a CSV, TSV or xlsx file
        It has the columns ``name``, ``area`` and ``inertia`` (the least second moment of area),
        with units in the headers, as in ``area [cm^2]``. In place of ``inertia`` it may have a
        handbook's inertias or radii of gyration by axis, such as ``Iy``, ``iz`` or ``ry``, of which
        the least counts. For round tubes, ``diameter`` and ``wall`` are enough. Areas alone serve
        where the column curve is ``"none"``.

    Examples
    --------
    >>> import truss
    >>> rods = {"name": ["R10", "R20"], "area [mm^2]": [78.5, 314], "inertia [mm^4]": [491, 7854]}
    >>> truss.Catalog(rods).table["name"].tolist()
    ['R10', 'R20']
    """

    def __init__(self, table: Any) -> None:
        table = load_table(table, name="catalog", expect=("area", "inertia", "diameter", "wall"))
        limits.check(len(table), limits.SECTIONS, "sections")
        columns = SectionTable(table)
        label = table.find(*_NAMES) or next((n for n in table.names if not table.is_numeric(n)), "")
        names = table.labels(label) if label else [f"section {n + 1}" for n in range(len(table))]
        stated = columns.area and any(column.symbol != "r" for column, *_ in columns.bending)
        diameter = None if stated else table.find("diameter", "outside diameter", "OD", "D")
        if diameter is None:
            self._areas, used = columns.areas(), columns.used
            self._units = Units.chosen(None, bool(columns.area and columns.area.unit))
            self._inertias = self._strong_inertias = np.full(len(table), np.nan)
            if columns.bending or table.find("inertia"):
                self._inertias, self._strong_inertias = columns.inertias(self._areas, names)
            elif not label and columns.area:
                unit = self._units.shown and unit_label(str(columns.area.unit))
                sizes = table.numbers(columns.area.name) * columns.area.multiplier
                names = [f"{size:g} {unit or ''}".strip() for size in sizes]
        else:
            used = [diameter, table.require("wall", "thickness", "wall thickness", "t")]
            self._units = Units.chosen(None, table.unit(diameter) is not None)
            self._areas, self._inertias = self._of_tubes(table, *used)
            self._strong_inertias = self._inertias
            if columns.area and bool(columns.area.unit) == bool(self._units.shown):
                _require_round(table, columns.areas() / self._areas)
            pairs = zip(*map(table.numbers, used), strict=True)
            names = names if label else [f"{outside:g} × {wall:g}" for outside, wall in pairs]
        self._names = tuple(names)
        self._notes = (*columns.notes, *unused_columns(table, [*used, label], "catalogue"))

    @classmethod
    def tubes(cls, sizes: Any = None) -> "Catalog":
        """Round tubes, computed from their outside diameters and walls.

        Parameters
        ----------
        sizes : sequence of (diameter, wall), optional
            Lengths. By default, common steel tubes from 21.3 to 508 mm.

        Returns
        -------
        Catalog

        Examples
        --------
        >>> truss.Catalog.tubes([("48.3 mm", "3.2 mm")]).table.round()
                 name  area [mm²]  inertia [cm⁴]
        0  48.3 × 3.2       453.0           12.0
        """
        if sizes is None:
            pairs = [(outside, wall) for outside, walls in _TUBES.items() for wall in walls]
            return cls(dict(zip(("diameter [mm]", "wall [mm]"), np.array(pairs).T, strict=True)))
        given = quantity(sizes, "tubes")
        if np.ndim(given) != 2 or np.shape(given)[1] != 2:
            raise InputError(f"tubes must be a list of (diameter, wall), not {quoted(sizes)}")
        unit = f" [{given.units:~}]" if has_unit(sizes) else ""
        numbers = given.magnitude if is_quantity(given) else given
        return cls({f"diameter{unit}": numbers[:, 0], f"wall{unit}": numbers[:, 1]})

    def _positive(self, table: Table, column: str, kind: str) -> Floats:
        values = self._units.column(table, column, kind)
        for row in np.flatnonzero((values <= 1e-60) | (values > 1e60)):
            raise table.error(int(row), column, "the value must be positive, and of a real size")
        return values

    def _of_tubes(self, table: Table, diameter: str, wall: str) -> tuple[Floats, Floats]:
        outside = self._positive(table, diameter, "length")
        inside = outside - 2 * self._positive(table, wall, "length")
        for row in np.flatnonzero(inside < -1e-9 * outside):
            raise table.error(int(row), wall, "the wall is thicker than half the diameter")
        return np.pi / 4 * (outside**2 - inside**2), np.pi / 64 * (outside**4 - inside**4)

    @property
    def table(self) -> Any:
        """The sections as a DataFrame of name, area and inertia."""
        import pandas as pd

        values = {"area": self._areas, "inertia": self._inertias}
        columns = {self._units.header(k, k): self._units.numbers(v, k) for k, v in values.items()}
        return pd.DataFrame({"name": self._names, **columns})

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        least, most = (self._units.text(f(self._areas), "area", 4) for f in (np.min, np.max))
        return f"Catalog of {len(self)} sections, from {least} to {most}"


def _require_round(table: Table, ratios: Floats) -> None:
    """US tables count 93% of a tube's wall, and a square tube has 127% of a round one's area."""
    for row in np.flatnonzero(np.abs(ratios - 1) > 0.1):
        fault = "the area is not that of a round tube of this diameter and wall. Add the inertia."
        raise table.error(int(row), None, fault)


class Sections(NamedTuple):
    """A catalogue in numbers, the lightest section first.

    `inertias` are about the weakest axis. `strong_inertias` are NaN where only one is known.
    Both are NaN in a catalogue of areas. A section is `turnable` if either axis can lie in the
    plane of a truss, which an angle's cannot.
    """

    names: list[str]
    areas: Floats
    inertias: Floats
    strong_inertias: Floats
    turnable: Bools
    notes: tuple[str, ...]

    def take(self, rows: Ints) -> "Sections":
        values = (self.areas[rows], self.inertias[rows], self.strong_inertias[rows])
        return Sections([self.names[row] for row in rows], *values, self.turnable[rows], self.notes)


def sections_of(catalog: Any, units: Units) -> Sections:
    """The sections in a `Catalog`, or in a table for one."""
    catalog = catalog if isinstance(catalog, Catalog) else Catalog(catalog)
    if (catalog._units.shown is None) != (units.shown is None):
        fault = "the catalog and the problem must both have units, or neither"
        cure = ". Put the catalog's in its headers, as in 'A [in^2]' and 'ry [in]'."
        raise InputError(fault + cure * bool(units.shown))
    names = list(catalog._names)
    values = (catalog._areas, catalog._inertias, catalog._strong_inertias)
    turnable = np.array([not ANGLE.match(name) for name in names])
    order = np.lexsort((-catalog._inertias, catalog._areas))
    return Sections(names, *values, turnable, catalog._notes).take(order)
