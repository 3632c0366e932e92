"""Array types, and the checks that turn a caller's numbers into them."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from designkit.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def as_floats(values: Any, name: str) -> Floats:
    """Convert to float64 without losing anything. The result may share the caller's memory."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; fill or remove them")
    if hasattr(values, "magnitude") and not values.unitless:
        raise InputError(f"{name} carries the unit {values.units}; pass plain numbers")
    try:
        array = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
        if array.dtype.kind in "cmMSUV":
            raise TypeError(f"its entries have type {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers ({error})") from None


def finite_array(values: Any, name: str, ndim: int) -> Floats:
    """Convert to float64, and insist on `ndim` axes, some entries, and no NaN or infinity."""
    array = as_floats(values, name)
    if array.ndim != ndim:
        wanted = "a vector" if ndim == 1 else f"a {ndim}-D array"
        raise InputError(f"{name} must be {wanted}, but its shape is {array.shape}")
    if array.size == 0:
        raise InputError(f"{name} is empty: its shape is {array.shape}")
    require_finite(array, name)
    return array


def require_finite(array: Floats, name: str, rows: Ints | None = None) -> None:
    """Name the first NaN or infinity. `rows` gives the row numbers of an excerpt."""
    if np.isfinite(array).all():
        return
    where = np.argwhere(~np.isfinite(array))[0]
    first = where[0] if rows is None else rows[where[0]]
    place = f"row {first}, column {where[1]}" if array.ndim == 2 else f"position {first}"
    if array.ndim == 3:
        place = f"block {first}, row {where[1]}, column {where[2]}"
    what = "NaN" if np.isnan(array[tuple(where)]) else "infinity"
    raise InputError(f"{name}: found {what} at {place}; every entry must be finite")


def distinct(index: Ints, without: Ints | None = None) -> Ints:
    """`np.unique` or `np.setdiff1d` by sorting, which for row numbers beats their hashing."""
    ordered = np.sort(index)
    kept = np.ones(len(ordered), dtype=bool)
    kept[1:] = ordered[1:] != ordered[:-1]
    if without is not None:
        known = np.sort(without)
        kept &= np.searchsorted(known, ordered) == np.searchsorted(known, ordered, side="right")
    return ordered[kept]


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """Check a count. A float is accepted only if it is whole."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not math.isfinite(value) or value != int(value) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def positive_number(value: Any, name: str, most: float = np.inf) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not 0 < value < np.inf or value > most:
        limit = f" up to {most:,g}" if most < np.inf else ""
        raise InputError(f"{name} must be a positive number{limit}, not {value!r}")
    return float(value)


def tolerance(value: Any) -> float:
    """Check a relative tolerance."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"tol must be a number between 0 and 1, not {value!r}")
    return float(value)
