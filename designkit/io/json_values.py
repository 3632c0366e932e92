"""Plain data to strict JSON and back. What JSON lacks becomes an object with a type tag."""

import datetime
import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from designkit import file_limits

TAG = "$"

Convert = Callable[[Any], Any]

_CONTAINERS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_NUMERIC = re.compile(r"bool|u?int(8|16|32|64)|float(16|32|64)")
_TIMES = re.compile(r"(datetime|timedelta)64\[\w+\]")
_LONGEST_SPARSE_AXIS = 100_000_000


def encode(value: Any, other: Convert) -> Any:
    """The JSON form of `value`. `other` is called for each object that is not plain data."""

    def inner(item: Any) -> Any:
        return encode(item, other)

    if isinstance(value, np.bool_ | np.number):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {TAG: "float", "value": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [inner(item) for item in value]
    if type(value).__name__ in _CONTAINERS:
        return {TAG: type(value).__name__, "items": [inner(item) for item in value]}
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and key != TAG for key in value):
            return {key: inner(item) for key, item in value.items()}
        return {TAG: "dict", "items": [[inner(key), inner(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray):
        return _encode_array(value, inner)
    if isinstance(value, PurePath):
        return {TAG: "path", "value": value.as_posix()}
    if isinstance(value, datetime.date) and value == value:
        kind = "datetime" if isinstance(value, datetime.datetime) else "date"
        return {TAG: kind, "value": value.isoformat()}
    return _encode_library_object(value, inner) or other(value)


def _encode_array(array: Any, inner: Convert) -> dict[str, Any]:
    dtype = "str" if array.dtype.kind in "UT" else array.dtype.name
    flat = array.ravel().astype(np.int64) if array.dtype.kind in "mM" else array.ravel()
    plain = flat.dtype.kind in "biuUT" or (flat.dtype.kind == "f" and np.isfinite(flat).all())
    items = flat.tolist() if plain else inner(flat.tolist())
    return {TAG: "array", "dtype": dtype, "shape": list(array.shape), "items": items}


def _encode_library_object(value: Any, inner: Convert) -> dict[str, Any] | None:
    library = type(value).__module__.split(".")[0]
    if library == "pandas":
        return _encode_pandas(value, inner)
    if library == "pint":
        from designkit.parsing.units import parse_unit

        if hasattr(value, "magnitude"):
            return {TAG: "quantity", "value": inner(value.magnitude), "unit": inner(value.units)}
        return {TAG: "unit", "value": format(parse_unit(value), "D")}
    if library == "shapely" and hasattr(value, "wkb_hex"):
        return {TAG: "geometry", "value": value.wkb_hex}
    if library == "scipy" and hasattr(value, "tocoo"):
        entries = value.tocoo()
        parts = [entries.data, entries.row, entries.col]
        return {TAG: "sparse", "format": value.format, "shape": value.shape, "items": inner(parts)}
    return None


def _encode_pandas(value: Any, inner: Convert) -> dict[str, Any] | None:
    import pandas as pd

    def column(values: Any) -> dict[str, Any]:
        if isinstance(values.dtype, pd.CategoricalDtype):
            parts = [values.array.codes, values.dtype.categories, values.dtype.ordered]
            return {"dtype": "category", "items": inner(parts)}
        native = isinstance(values.dtype, np.dtype)
        items = values.to_numpy() if native else values.to_numpy(dtype=object, na_value=None)
        return {"dtype": str(values.dtype), "items": inner(items)}

    if value is pd.NA or value is pd.NaT:
        return {TAG: "missing", "value": str(value)}
    if isinstance(value, pd.RangeIndex):
        return {TAG: "range", "items": inner([value.start, value.stop, value.step, value.name])}
    if isinstance(value, pd.Index):
        levels = [column(value.get_level_values(level)) for level in range(value.nlevels)]
        return {TAG: "index", "levels": levels, "names": inner(list(value.names))}
    if isinstance(value, pd.Series):
        return {TAG: "series", "name": inner(value.name), "table": inner(value.to_frame(0))}
    if isinstance(value, pd.DataFrame):
        columns = [column(value.iloc[:, position]) for position in range(value.shape[1])]
        labels = {"index": value.index, "names": value.columns, "attrs": value.attrs}
        return {TAG: "table", "columns": columns, **inner(labels)}
    return None


def decode(stored: Any, other: Convert) -> Any:
    """The inverse of `encode`. `other` is called for each object with a dot in its tag."""

    def inner(item: Any) -> Any:
        return decode(item, other)

    if isinstance(stored, list):
        return [inner(item) if isinstance(item, list | dict) else item for item in stored]
    if not isinstance(stored, dict):
        return stored
    if "." in stored.get(TAG, ""):
        return other(stored)
    parts = {key: inner(item) for key, item in stored.items()}
    tag = parts.pop(TAG, None)
    if tag in _CONTAINERS:
        return _CONTAINERS[tag](parts["items"])
    return parts if tag is None else _BUILDERS[tag](**parts)


def _array(dtype: str, shape: list[int], items: list[Any]) -> Any:
    if dtype == "object":
        flat = np.fromiter(items, dtype=object, count=len(items))
    elif dtype == "str":
        size = 4 * len(items) * max(map(len, items), default=0)
        file_limits.check(size, file_limits.SAVED_BYTES, "bytes in an array of text")
        flat = np.array(items, dtype=str)
    elif _NUMERIC.fullmatch(dtype) or _TIMES.fullmatch(dtype):
        flat = np.array(items, dtype=dtype)
    else:
        raise ValueError(f"unknown array type {dtype!r}")
    return flat.reshape(shape)


def _sparse(format: str, shape: list[int], items: list[Any]) -> Any:
    from scipy import sparse

    file_limits.check(max(shape), _LONGEST_SPARSE_AXIS, "rows or columns in a sparse matrix")
    matrix = sparse.coo_array((items[0], tuple(items[1:])), shape=tuple(shape))
    return matrix.asformat(format if format in ("csr", "csc") else "coo")


def _unit(value: str) -> Any:
    from designkit.parsing.units import parse_unit

    return parse_unit(value)


def _quantity(value: Any, unit: Any) -> Any:
    from designkit.parsing.units import registry

    if isinstance(value, str):  # Pint would evaluate it.
        raise ValueError("a quantity's value must be a number")
    return registry().Quantity(value, _unit(unit))


def _geometry(value: str) -> Any:
    import shapely

    return shapely.from_wkb(value)


def _pandas() -> Any:
    import pandas

    return pandas


def _column(dtype: str, items: Any) -> Any:
    if dtype == "category":
        return _pandas().Series(_pandas().Categorical.from_codes(*items))
    if not re.fullmatch(r"object|str|string|bool(ean)?|(U?Int|u?int|[Ff]loat)\d+", dtype):
        return _pandas().Series(items)
    return _pandas().Series(items, dtype=object if dtype == "str" and _is_old_pandas() else dtype)


def _is_old_pandas() -> bool:
    return int(_pandas().__version__.split(".")[0]) < 3


def _range(items: list[Any]) -> Any:
    return _pandas().RangeIndex(*items[:3], name=items[3])


def _index(levels: list[dict[str, Any]], names: list[Any]) -> Any:
    columns = [_column(**level) for level in levels]
    if len(columns) > 1:
        return _pandas().MultiIndex.from_arrays(columns, names=names)
    return _pandas().Index(columns[0], dtype=columns[0].dtype, name=names[0])


def _table(columns: list[dict[str, Any]], index: Any, names: Any, attrs: dict[Any, Any]) -> Any:
    series = dict(enumerate(_column(**column) for column in columns))
    if any(len(column) != len(index) for column in series.values()):
        raise ValueError("a table's columns differ in length")
    frame = _pandas().DataFrame(series or None, index=range(len(index)))
    frame.index, frame.columns, frame.attrs = index, names, attrs
    return frame


_BUILDERS: dict[str, Callable[..., Any]] = {
    "float": lambda value: float(value),
    "dict": lambda items: dict(items),
    "path": lambda value: Path(value),
    "date": lambda value: datetime.date.fromisoformat(value),
    "datetime": lambda value: datetime.datetime.fromisoformat(value),
    "array": _array,
    "sparse": _sparse,
    "unit": _unit,
    "quantity": _quantity,
    "geometry": _geometry,
    "missing": lambda value: _pandas().NaT if value == "NaT" else _pandas().NA,
    "range": _range,
    "index": _index,
    "table": _table,
    "series": lambda name, table: table[0].rename(name),
}
