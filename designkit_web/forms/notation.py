"""How a value is typed in a field: ``3 m, 1.2 m`` for ``["3 m", "1.2 m"]``.

A value that its field's notation cannot express is shown as TOML, and any field takes TOML.
"""

import re
import tomllib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from designkit.errors import InputError
from designkit_web.edits import inline

_NUMBER = re.compile(r"[-+]?(?:0|[1-9]\d*|\d*\.\d+|\d+\.)(?:[eE][-+]?\d+)?", re.ASCII)
_TIGHT_COMMA = re.compile(r"\d,\d")


class Notation(NamedTuple):
    parse: Callable[[str], Any]
    format: Callable[[Any], str]

    def read(self, text: str) -> Any:
        """None for an empty field."""
        if not (text := text.strip()):
            return None
        if text[0] in '[{"':
            with suppress(tomllib.TOMLDecodeError, RecursionError):
                return tomllib.loads(f"value = {text}")["value"]
        return self.parse(text)

    def show(self, value: Any) -> str:
        if value in (None, "", [], {}):
            return ""
        with suppress(InputError, TypeError, AttributeError):
            if repr(self.read(text := self.format(value))) == repr(value):
                return text
        return inline(value).as_string()


def _one(text: str) -> Any:
    if not _NUMBER.fullmatch(text := text.strip()) or len(text) > 30:
        return text
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def _several(text: str) -> list[Any]:
    if _TIGHT_COMMA.search(text) and re.search(r"[,;] ", text):
        raise InputError("write decimals with a point, and put a comma between values")
    return [_one(item) for item in re.split("[,;]", text) if item.strip()]


def _points(text: str) -> list[list[Any]]:
    return [_several(point.strip()) for point in text.split(";") if point.strip()]


def _pairs(text: str) -> dict[str, Any]:
    pairs = [item.partition("=") for item in text.split(",") if item.strip()]
    found = {name.strip(): _one(value) for name, _, value in pairs if value.strip()}
    if len(found) < len(pairs):
        raise InputError("write each name once with its value, as in x = 0, y = 1.5")
    return found


def _joined(items: list[Any]) -> str:
    return ", ".join(map(str, items))


WORDS = Notation(str, str)
ONE = Notation(_one, str)
SEVERAL = Notation(_several, _joined)
ONE_OR_SEVERAL = Notation(
    lambda text: _several(text) if "," in text else _one(text),
    lambda value: _joined(value) if isinstance(value, list) else str(value),
)
POINTS = Notation(_points, lambda points: "; ".join(map(_joined, points)))
PAIRS = Notation(_pairs, lambda pairs: ", ".join(f"{k} = {v}" for k, v in pairs.items()))
