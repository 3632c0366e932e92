"""The parts of a form. A form is made anew from the file's data, and redrawn where it differs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from designkit_web.edits import Change, Data, Place, value_at
from designkit_web.forms.notation import ONE, Notation


@dataclass(frozen=True)
class Nth:
    """A step to a table's key by its position, which stays the same while the key is renamed."""

    number: int


Way = tuple[str | int | Nth, ...]


def place_of(way: Way, data: Data) -> Place:
    place: Place = ()
    for step in way:
        place += (list(value_at(data, place))[step.number] if isinstance(step, Nth) else step,)
    return place


@dataclass(frozen=True)
class Entry:
    """One key of the file. `width` is its share of the row."""

    label: str
    way: Way
    width: int = 1


@dataclass(frozen=True)
class Typed(Entry):
    """Emptying it deletes the key, unless the key `stays` because the form's shape rests on it."""

    notation: Notation = ONE
    hint: str = ""
    stays: bool = False


@dataclass(frozen=True)
class KeyName(Entry):
    """The name of the key itself."""


@dataclass(frozen=True)
class Tick(Entry):
    default: bool = False


@dataclass(frozen=True)
class Pick(Entry):
    """Values with their labels. That of None is shown where the key is absent."""

    options: tuple[tuple[Any, str], ...] = ()


@dataclass(frozen=True)
class Variant(Entry):
    """A choice between sets of keys. `convert` gives the changes that lead to another."""

    options: tuple[str, ...] = ()
    current: str | None = None
    convert: Callable[[Data, Place, str], list[Change]] = lambda *_: []


@dataclass(frozen=True)
class Item:
    """Rows of entries. Where it is `removable`, it is one of several alike, with a `name`."""

    rows: tuple[tuple[Entry, ...], ...]
    name: str = ""
    removable: Way | None = None


@dataclass(frozen=True)
class Addition:
    label: str
    changes: Callable[[Data], list[Change]]


@dataclass(frozen=True)
class Section:
    """`key` is the table whose errors it shows."""

    title: str
    key: str
    items: tuple[Item, ...]
    additions: tuple[Addition, ...] = ()
    is_open: bool = True


def plain_item(*rows: tuple[Entry, ...]) -> tuple[Item, ...]:
    return (Item(tuple(row for row in rows if row)),)


def named(*values: str) -> tuple[tuple[str, str], ...]:
    return tuple((value, value) for value in values)


def unused_name(stem: str, taken: Any) -> str:
    return next(name for n in range(1, len(taken) + 2) if (name := f"{stem}{n}") not in taken)
