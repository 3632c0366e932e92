"""Results as versioned JSON. Loading builds plain data and registered results, nothing else."""

import dataclasses
import json
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from designkit import file_limits
from designkit.errors import DesignError, InputError
from designkit.io.atomic import write_text
from designkit.io.json_values import TAG, decode, encode
from designkit.io.text import PathLike, read_bytes
from designkit.messages import located, quoted

FORMAT = "designkit"
VERSION = 1

Migration = Callable[[dict[str, Any], int], dict[str, Any]]
ResultT = TypeVar("ResultT", bound=type)


class _Entry(NamedTuple):
    tag: str
    version: int
    migrate: Migration | None
    cls: type


_BY_TAG: dict[str, _Entry] = {}
_BY_CLASS: dict[type, _Entry] = {}


def savable(
    tag: str, *, version: int = 1, migrate: Migration | None = None
) -> Callable[[ResultT], ResultT]:
    """Register a dataclass under a `tag` that never changes, such as ``"truss.design"``.

    The part before the dot names the package in the entry-point group ``designkit.packages``.
    When the fields change, raise `version` and give ``migrate(fields, old_version)``, which
    returns today's fields. A field with ``metadata={"saved": False}`` is left out.
    """

    def register(cls: ResultT) -> ResultT:
        if not dataclasses.is_dataclass(cls) or "." not in tag:
            raise TypeError("savable takes a tag such as 'truss.design', above @dataclass")
        if tag in _BY_TAG and _BY_TAG[tag].cls.__qualname__ != cls.__qualname__:
            raise TypeError(f"the tag {tag!r} is taken")
        _BY_TAG[tag] = _BY_CLASS[cls] = _Entry(tag, version, migrate, cls)
        return cls

    return register


class Savable:
    """Gives a result its `save` method."""

    def save(self, path: PathLike) -> Path:
        """Write the whole result to the JSON file `path`, for `designkit.load`. Returns `path`."""
        return save(self, path)


def save(result: Any, path: PathLike) -> Path:
    """Write a result to a versioned JSON file.

    Parameters
    ----------
    result : object
        Any result of the kit, or a list or dict of results.
    path : str or Path
        The file, which is replaced atomically if it exists.

    Returns
    -------
    Path
        The file written.

    Examples
    --------
    >>> import designkit as dk
    >>> line = [[1, -1], [1, 0], [1, 1]]
    >>> dk.save({name: dk.solve(line, name) for name in "DA"}, "lines.json").name
    'lines.json'
    >>> list(dk.load("lines.json"))
    ['D', 'A']
    """
    document = {"format": FORMAT, "version": VERSION, "result": encode(result, _encode_result)}
    text = json.dumps(document, allow_nan=False, separators=(",", ":")) + "\n"
    file_limits.check(len(text), file_limits.SAVED_BYTES, "bytes in the saved result")
    return write_text(path, text)


def load(path: PathLike) -> Any:
    """Read a result that `save` wrote, in this or any earlier version of the kit.

    Nothing in the file is executed.

    Parameters
    ----------
    path : str or Path
        The JSON file.

    Returns
    -------
    object
        The result, of the type that was saved and with every number exactly as it was.

    Examples
    --------
    >>> import designkit as dk
    >>> solution = dk.solve([[1, -1], [1, 0], [1, 1]], "A")
    >>> path = solution.save("line.json")
    >>> dk.load(path).value == solution.value
    True
    """
    data = read_bytes(path, file_limits.SAVED_BYTES)
    with located(path):
        try:
            document = json.loads(data)
            if not isinstance(document, dict) or document.get("format") != FORMAT:
                raise InputError("this is not a saved result. Load a file that save() wrote.")
            _check_version(document["version"], VERSION)
            return decode(document["result"], _decode_result)
        except (DesignError, ImportError, MemoryError):
            raise
        except Exception as error:  # NumPy, pandas and Shapely each have their own complaints.
            raise InputError(
                f"the file is damaged, or is not a saved result ({type(error).__name__}: "
                f"{str(error)[:200]}). Save the result again."
            ) from None


def _check_version(found: Any, newest: int) -> None:
    if type(found) is not int or found < 1:
        raise ValueError(f"{quoted(found)} is not a version")
    if found > newest:
        raise InputError(
            f"the file has version {found}, and this designkit reads up to {newest}. Upgrade it."
        )


def _encode_result(result: Any) -> dict[str, Any]:
    entry = _BY_CLASS.get(type(result))
    if entry is None:
        raise InputError(f"an object of type {type(result).__name__} cannot be saved")
    fields = {}
    for field in dataclasses.fields(result):
        if field.init and field.metadata.get("saved", True):
            with located(field.name):
                fields[field.name] = encode(getattr(result, field.name), _encode_result)
    return {TAG: entry.tag, "version": entry.version, "fields": fields}


def _decode_result(stored: dict[str, Any]) -> Any:
    entry = _find(stored[TAG])
    _check_version(stored["version"], entry.version)
    fields = {name: decode(value, _decode_result) for name, value in stored["fields"].items()}
    if stored["version"] < entry.version and entry.migrate is not None:
        fields = entry.migrate(fields, stored["version"])
    return entry.cls(**fields)


def _find(tag: str) -> _Entry:
    """Import the public names of the tag's package, one by one, until the tag is registered."""
    if tag not in _BY_TAG:
        for point in metadata.entry_points(group="designkit.packages", name=tag.split(".")[0]):
            package = point.load()
            for name in getattr(package, "__all__", ()):
                if tag not in _BY_TAG:
                    getattr(package, name)
    if tag not in _BY_TAG:
        raise InputError(f"it holds a {quoted(tag)}, which this designkit lacks. Upgrade it.")
    return _BY_TAG[tag]
