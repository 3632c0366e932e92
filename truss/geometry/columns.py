"""The columns of a table of bars that give materials, and the columns that nothing reads."""

from collections.abc import Iterable

import numpy as np

from designkit.arrays import Floats
from designkit.io.tables.table import Table
from designkit.messages import listed
from designkit.parsing.units import is_unit, parse_unit
from truss.units import Units

_STRENGTHS = ("stress limit", "allowable stress", "yield strength", "yield stress", "yield", "fy")
_PROPERTIES = {
    "modulus": (
        "modulus",
        ("modulus", "E", "Young's modulus", "Young’s modulus", "Youngs modulus", "Young"),
        ("elastic modulus", "modulus of elasticity", "E-modulus", "E-Modul", "Emod"),
    ),
    "density": ("density", ("density", "rho", "ρ"), ("mass density",)),
    "tension_limit": ("stress", ("tension limit",), _STRENGTHS),
    "compression_limit": ("stress", ("compression limit",), _STRENGTHS),
}


def material_columns(table: Table, units: Units) -> tuple[dict[str, Floats], list[str]]:
    """The bars' own material values, with NaN for a blank, and the columns that held them."""
    values, used = {}, []
    for key, (kind, names, others) in _PROPERTIES.items():
        column = table.find(*names, *others)
        if column is None or (column == "e" and not _is_stress(table.unit(column))):
            continue
        numbers = units.column(table, column, kind, missing=True)
        for row in np.flatnonzero((numbers <= 1e-30) | (numbers > 1e30)):
            raise table.error(int(row), column, "the value must be positive, and of a real size")
        values[key] = numbers
        used.append(column)
    return values, used


def _is_stress(unit: str | None) -> bool:
    """A small e may as well number the elements, or be an eccentricity."""
    return bool(unit and is_unit(unit) and parse_unit(unit).is_compatible_with("Pa"))


def unused_columns(table: Table, used: Iterable[str | None], what: str) -> tuple[str, ...]:
    """A note on the columns that hold something and were not read, if there are any."""
    skipped = {*used, "", "Unnamed: 0"}
    left = [n for n in table.names if n not in skipped and any(table.labels(n, missing=True))]
    if not left:
        return ()
    headers = listed(map(table.header, left))
    if len(left) == 1:
        return (f"The column {headers} of the {what} is not used.",)
    return (f"The columns {headers} of the {what} are not used.",)
