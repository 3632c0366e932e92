"""What single cells say: a number in its column's unit, a code, or nothing."""

import math
import re
from typing import Any

import numpy as np

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.io.tables.headers import key
from designkit.messages import quoted
from designkit.parsing import units
from designkit.parsing.numerals import (
    MISSING,
    readings,
    split_number,
    to_number,
)
from designkit.parsing.unit_case import recased


def quick_floats(cells: Any, mark: str | None) -> Floats | None:
    """The numbers, if all are finite and plainly written."""
    foreign = {".": "_", ",": "_.", None: "_."}[mark]
    if cells.dtype.kind != "T" or any((np.strings.find(cells, s) >= 0).any() for s in foreign):
        return None
    try:
        with np.errstate(all="ignore"):
            values = (np.strings.replace(cells, ",", ".") if mark == "," else cells).astype(float)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def amount_in(text: str, mark: str | None, own: str | None, stated: bool) -> float:
    """One cell's number, in its column's unit."""
    if is_missing(text):
        return math.nan
    if text.startswith("="):
        raise InputError(
            "this formula has no stored value. Open the file in a spreadsheet, and save it."
        )
    number, unit = split_number(text)
    if number and unit and (unit == own or units.is_unit(unit)):
        if own is None:
            raise InputError(
                f"{quoted(text)} has a unit, but the column has none. Put it in the header."
            )
        value = to_number(number, mark)
        if unit == own or (unit == "%" and is_percentage(own)):
            return value
        return units.convert(value, recased(unit, own, f"{own} {unit}"), own, quoted(text))
    value = to_number(text, mark)
    if own is not None and not stated and value:
        raise InputError(f"{quoted(text)} has no unit, but others do. Put the unit in the header.")
    return value


def is_percentage(unit: str) -> bool:
    """As are ``wt%`` and ``% v/v``, but not ``%/min``."""
    return re.fullmatch(r"[A-Za-z. -]*%\s*(\(?([wvm]/[wvm]|[A-Za-z. ]+)\)?)?", unit) is not None


def is_missing(cell: Any) -> bool:
    return cell.casefold() in MISSING if isinstance(cell, str) else cell != cell


def is_code(label: str) -> bool:
    """Whether reading a text as a number would lose some of it."""
    return re.fullmatch(r"0\d+|\d{17,}", label) is not None


def alike_labels(label: str, level: str) -> bool:
    spellings = set(readings(label).values()) & set(readings(level).values())
    return key(label) == key(level) or bool(spellings)
