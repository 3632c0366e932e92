"""The columns of a table of bars that give materials and flags, and those that nothing reads."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from designkit.arrays import Bools, Floats
from designkit.errors import InputError
from designkit.io.tables.table import Table
from designkit.messages import listed, quoted
from designkit.parsing.units import is_unit, parse_unit
from truss.units import Units

_STRENGTHS = ("stress limit", "allowable stress", "yield strength", "yield stress", "yield", "fy")
_YES, _NO = ("true", "yes", "y", "x", "1"), ("false", "no", "n", "-", "0", "")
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


def one_for_each(given: Any, table: Table, name: str) -> tuple[Any, ...]:
    is_list = hasattr(given, "__len__") and not isinstance(given, str | Mapping)
    if not is_list or len(given) != len(table):
        raise InputError(f"{name} must be a list of one for each of {len(table)} bars")
    return tuple(given)


def is_blank(cell: Any) -> bool:
    missing = isinstance(cell, float) and np.isnan(cell)
    return cell is None or missing or type(cell).__name__ == "NAType"


def tension_flags(given: Any, table: Table, column: str | None) -> Bools | None:
    """Which bars take only tension, from a list or else from a column. None if none do."""
    flags = [] if given is None else list(one_for_each(given, table, "tension_only"))
    for flag in (flag for flag in flags if not isinstance(flag, bool | np.bool_)):
        raise InputError(f"tension_only must be true or false for each bar, not {quoted(flag)}")
    for row, word in enumerate(table.labels(column, missing=True) if column else ()):
        if word.lower() not in _YES + _NO:
            raise table.error(row, column, f"write yes or no, not {quoted(word)}")
        flags.append(word.lower() in _YES)
    return np.array(flags) if any(flags) else None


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
