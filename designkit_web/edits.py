"""Changes to the text of a problem file that leave the rest of it as the user wrote it."""

import difflib
import re
import tomllib
from collections import Counter
from collections.abc import Iterable
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from designkit.errors import InputError

Data = dict[str, Any]
Place = tuple[str | int, ...]
Change = tuple[Place, Any]
"""A new value for a place. None deletes it, and the index after a list's last adds to the list."""

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|(#[^\n]*)''', re.S
)
_REFUSED = "this change cannot be made without disturbing the file. Make it in the TOML."


def _longhand(place: Place, value: Any) -> Any:
    """What a short form stands for, where the forms show the long one."""
    match place, value:
        case ("material",), str():
            return {"name": value}
        case ("constraints",), str():
            return [value]
        case ("factors", str()), list():
            return {"levels": value}
        case ("mixture", "components"), list():
            return {str(name): {} for name in value}
    return value


def value_at(data: Any, place: Place) -> Any:
    """The value in its long form, or None if there is none."""
    for depth, step in enumerate(place, 1):
        if not _holds(data, step):
            return None
        data = _longhand(place[:depth], data[step])
    return data


def listing(data: Data, *place: str) -> list[Any]:
    found = value_at(data, place)
    return found if isinstance(found, list) else []


def table_at(data: Data, *place: str | int) -> Data:
    found = value_at(data, place)
    return found if isinstance(found, dict) else {}


def appended(data: Data, value: Any, *place: str) -> list[Change]:
    return [((*place, len(listing(data, *place))), value)]


def _holds(data: Any, step: str | int) -> bool:
    if isinstance(step, int):
        return isinstance(data, list) and 0 <= step < len(data)
    return isinstance(data, dict) and step in data


def edited(text: str, changes: Iterable[Change]) -> str:
    """The changes are made twice, in the text and in plain data, and the two must agree."""
    try:
        document, expected = tomlkit.parse(text), tomllib.loads(text)
        for place, value in changes:
            if value != value_at(expected, place):
                for change in [*_expansions(expected, place), (place, value)]:
                    _put(expected, *change, styled=False)
                    _put(document, *change, styled=True)
        return _checked(text, tomlkit.dumps(document), expected)
    except (TOMLKitError, tomllib.TOMLDecodeError, LookupError, TypeError) as error:
        raise InputError(_REFUSED) from error


def renamed(text: str, place: Place, name: str) -> str:
    """Give a key another name, and keep its place among its neighbours."""
    *way, old = place
    table = value_at(tomllib.loads(text), tuple(way))
    if not name or (name != old and name in table):
        raise InputError(f"there is already a {name!r}" if name else "the name cannot be empty")
    try:
        document: Any = tomlkit.parse(text)
        expected: Any = tomllib.loads(text)
        for data, styled in ((document, True), (expected, False)):
            for change in _expansions(expected, place):
                _put(data, *change, styled=styled)
            for step in way:
                data = data[step]
            for key in list(data)[list(data).index(old) :]:
                data[name if key == old else key] = data.pop(key)
        return _checked(text, tomlkit.dumps(document), expected)
    except (TOMLKitError, tomllib.TOMLDecodeError) as error:
        raise InputError(_REFUSED) from error


def _expansions(data: Any, place: Place) -> list[Change]:
    for depth, step in enumerate(place[:-1], 1):
        if not _holds(data, step):
            break
        data = data[step]
        if (long := _longhand(place[:depth], data)) is not data:
            return [(place[:depth], long)]
    return []


def _put(root: Any, place: Place, value: Any, *, styled: bool) -> None:
    parent, depth = root, 0
    while depth < len(place) - 1 and _holds(parent, place[depth]):
        parent, depth = parent[place[depth]], depth + 1
    step = place[depth]
    if value is None:
        del parent[step]
        if depth == 1 and not parent:
            del root[place[0]]
        return
    for inner in reversed(place[depth + 1 :]):
        value = [value] if isinstance(inner, int) else {inner: value}
    if styled:
        is_table = parent is root or isinstance(parent, tomlkit.items.AoT)
        value = _as_table(value) if is_table and step != "forbid" else inline(value)
    if isinstance(parent, list) and step == len(parent):
        parent.append(value)
    else:
        parent[step] = value


def inline(value: Any) -> Any:
    """A tomlkit item that fits on one line."""
    if isinstance(value, dict):
        items = value.items()
        pairs = (f"{tomlkit.key(k).as_string()} = {inline(v).as_string()}" for k, v in items)
        return tomlkit.value(f"{{ {', '.join(pairs)} }}" if value else "{}")
    if isinstance(value, list):
        return tomlkit.value(f"[{', '.join(inline(item).as_string() for item in value)}]")
    return tomlkit.item(value)


def _as_table(value: Any) -> Any:
    if isinstance(value, dict):
        table = tomlkit.table()
        for key, item in value.items():
            table.add(key, inline(item))
        return table
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        tables = tomlkit.aot()
        for item in value:
            tables.append(_as_table(item))
        return tables
    return inline(value)


def _checked(old: str, new: str, expected: Any) -> str:
    new = _with_comments(old, new)
    if tomllib.loads(new) != expected:
        raise InputError(_REFUSED)
    return _spaced(old, new)


def _spaced(old: str, new: str) -> str:
    """Put a blank line above each table, if the user's own tables have one and no value changes."""
    crowded = re.compile(r"(?m)^([^#\n].*\n)(?=\[\[?[\w.]+\]\]? *(?:#|$))")
    spaced = new if crowded.search(old) else crowded.sub("\\1\n", new)
    return spaced if tomllib.loads(spaced) == tomllib.loads(new) else new


def _comments(text: str) -> list[tuple[int, str]]:
    found = (match for match in _STRING_OR_COMMENT.finditer(text) if match[1])
    return [(text.count("\n", 0, match.start()), match[1].rstrip()) for match in found]


def _with_comments(old: str, new: str) -> str:
    """A comment goes with the key or table that is deleted. Put it back as a line of its own."""
    before = _comments(old)
    lost = Counter(c for _, c in before) - Counter(c for _, c in _comments(new))
    if not lost:
        return new
    lines = new.split("\n")
    matcher = difflib.SequenceMatcher(None, old.split("\n"), lines, autojunk=False)
    for kind, start, stop, target, _ in reversed(matcher.get_opcodes()):
        for line, comment in reversed(before) if kind != "equal" else ():
            if start <= line < stop and lost[comment]:
                lost[comment] -= 1
                lines.insert(target, comment)
    return "\n".join(lines)
