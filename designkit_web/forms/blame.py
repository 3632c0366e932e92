"""Which field an error belongs beside.

The schema knows the place of its own errors. The others begin with the table that they are about,
as in ``load 2: force: ...``, and name a key or quote a value. Where that leaves a choice, the
field that was changed last is the cause.
"""

import re
from collections.abc import Sequence

from designkit.errors import DesignError
from designkit.io.problem_errors import ProblemFileError
from designkit_web.edits import Data, Place, listing, table_at, value_at

_NAMED = {"factor": ("factors",), "component": ("mixture", "components")}
_ALSO_WORDS = ("at", "along", "where", "name", "node")  # They count only at a message's start.


def blamed(error: DesignError, data: Data, fields: Sequence[Place], edited: Place | None) -> Place:
    """One of the `fields`, or a table that holds some. It is empty if nothing is known."""
    if isinstance(error, ProblemFileError):
        scope, message = error.place, error.problem
        if holding := [place for place in fields if _is_within(scope, place)]:
            return max(holding, key=len)
    else:
        scope, message = _scope(str(error), data)
    within = [place for place in fields if _is_within(place, scope)]
    found = {at: where for at in within if (where := _mention(at, message, data)) is not None}
    named = sorted(found, key=found.__getitem__)
    changed = [place for place in named or within if edited and _is_within(edited, place)]
    return [*sorted(changed, key=len, reverse=True), *named, scope][0]


def _is_within(place: Place, table: Place) -> bool:
    return place[: len(table)] == table


def _scope(message: str, data: Data) -> tuple[Place, str]:
    if match := re.match(r"(support|load|deflection) (\d+): (.*)", message, re.S):
        return (match[1], int(match[2]) - 1), match[3]
    if match := re.search(r"\b(combination|stratum|factor|component) '(.*?)'[:,]? ?", message):
        kind, name, rest = match[1], match[2], message[: match.start()] + message[match.end() :]
        if kind in _NAMED and name in table_at(data, *_NAMED[kind]):
            return (*_NAMED[kind], name), rest
        for number in range(len(listing(data, kind))):
            if value_at(data, (kind, number, "name")) == name:
                return (kind, number), rest
    if (match := re.match(r"(\w+)(?:[:.]| \{) ?(.*)", message, re.S)) and match[1] in data:
        return (match[1],), match[2]
    return (), message


def _mention(place: Place, message: str, data: Data) -> int | None:
    """Where the message names the key. A quoted value counts for more."""
    value, key = value_at(data, place), place[-1]
    if isinstance(value, str) and len(value) > 2 and f"'{value}'" in message:
        return -1
    if isinstance(key, int):
        key = f"hole {key + 1}" if "holes" in place else ""
    words = key.replace("_", " ").replace("center", "centre")
    pattern = rf"{'^' * (key in _ALSO_WORDS)}(?<!\w)(?:{re.escape(key)}|{re.escape(words)})(?!\w)"
    match = re.search(pattern, message) if key else None
    return match.start() if match else None
