"""What is wrong with a problem file, in the user's terms: the line, the key and the cure."""

import re
from collections.abc import Collection
from typing import Any

from pydantic_core import ErrorDetails

from designkit.errors import InputError
from designkit.messages import listed, quoted, suggest

Place = tuple[str | int, ...]

_KEY = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
_PATH = rf"{_KEY}(?:[ \t]*+\.[ \t]*+{_KEY})*+"
_STATEMENT = re.compile(rf"\s*(?:(\[\[?)\s*({_PATH})\s*\]\]?\s*(?:#.*)?$|({_PATH})\s*=)")
_MOVE_UP = " It belongs at the top of the file, above the first [table]."
_EXPECTED = {
    "string": "text in quotes", "int": "a whole number", "float": "a number", "finite": "a number",
    "bool": "true or false", "list": "a list in [brackets]", "tuple": "a list in [brackets]",
    "dict": "a table of keys", "model": "a table of keys",
}  # fmt: skip
_SYNTAX_CURES = (
    (r"[“”‘’„]", "Use straight quotes."),
    (r"[\xa0\u202f\u200b\u3000]", "Replace the no-break space with an ordinary one."),
    (r"^\s*```", "Delete the code fence."),
    (r'"[^"]*\\', "Write a path with / in place of \\."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*-?\d+,\d+\s*(#|$)", "Write numbers with a decimal point and no thousands separator."),
    (r"[=\[,]\s*-?(\.\d|\d+\.(?!\d))", "Write a digit on each side of the decimal point."),
    (r"[=\[,]\s*-?[\d.]+ *(?![eE][-+\d])[^\W\d_]", 'Put a quantity in quotes, as in "4 m".'),
    (r"=\s*\[?\s*(?!true|false)[^\W\d]", "Put text in quotes."),
    (r"^\s*[^\s\"'=#]+ +[^\s=][^=]*=|^[^\"'=#]*[^\x00-\x7f][^=]*=", "Put the key in quotes."),
    (r"^\s*\w+\s*:", "Write = between a key and its value."),
    (r"=\s*(#|$)", "Give the key a value, or delete the line."),
)


class ProblemFileError(InputError):
    """The message's parts: the keys that lead to the fault, its line if known, and what it is."""

    place: Place = ()
    line: int | None = None
    problem: str = ""


def _fault(where: list[str], place: Place, line: int | None, problem: str) -> ProblemFileError:
    where.insert(1, f"line {line}" if line else "")
    error = ProblemFileError(f"{', '.join(filter(None, where))}: {problem}")
    error.place, error.line, error.problem = place, line, problem
    return error


def schema_error(
    errors: list[ErrorDetails], data: Any, top_keys: Collection[str], text: str, source: str
) -> ProblemFileError:
    place, problem = _explain(errors, data, top_keys)
    return _fault([source, _place_name(place, data)], place, _line_of(place, text), problem)


def syntax_error(message: str, text: str, source: str) -> ProblemFileError:
    lines = text.rstrip("\n").split("\n")
    match = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", message)
    number = min(int(match[1]), len(lines)) if match and match[1] else len(lines)
    line, reason = lines[number - 1].strip(" \t")[:300], message[: match.start() if match else None]
    cures = (cure for pattern, cure in _SYNTAX_CURES if re.search(pattern, line))
    cure = next(cures, "Check the quotes, commas and brackets here and on the line before.")
    if re.search("twice|overwrite|Duplicate", reason):
        cure = "Give each key once, and write [[double brackets]] for a table that repeats."
    if not source.lower().endswith(".toml"):
        cure = "A problem file is written in TOML; 'designkit example' lists starter files."
    problem = f"{quoted(line)} is not valid TOML ({reason[:100]}). {cure}"
    return _fault([source], (), number, problem)


def _place_of(error: ErrorDetails, data: Any) -> Place:
    """The keys that lead to the fault. Pydantic mixes in the names of a union's branches."""
    place = []
    for step in error["loc"]:
        in_list = isinstance(data, list) and isinstance(step, int) and step < len(data)
        if in_list or (isinstance(data, dict) and step in data):
            place.append(step)
            data = data[step]
    return tuple(place)


def _is_wrong_type(error: ErrorDetails) -> bool:
    return error["type"].endswith(("_type", "_parsing")) or error["type"] == "literal_error"


def _explain(errors: list[ErrorDetails], data: Any, top_keys: Collection[str]) -> tuple[Place, str]:
    """Choose one fault. Where a value could take several forms, the form it came nearest to."""
    placed = [(_place_of(error, data), error) for error in errors]
    first = next((place for place, error in placed if error["type"] != "missing"), placed[0][0])

    def nearness(entry: tuple[Place, ErrorDetails]) -> tuple[int, bool, float]:
        place, error = entry
        return len(place), not _is_wrong_type(error), error.get("ctx", {}).get("share", 1.0)

    place, error = max((e for e in placed if e[0][: len(first)] == first), key=nearness)
    kind, context = error["type"], error.get("ctx", {})
    if kind == "unknown_key":
        key = context["key"]
        cure = _MOVE_UP if place and key in top_keys else suggest(key, context["known"])
        return (*place, key), f"unknown key {quoted(key)}.{cure}"
    if kind == "missing":
        key = error["loc"][-1]
        what = f"item {key + 1}" if isinstance(key, int) else f"the key {quoted(key)}"
        return place, f"{what} is missing. Add it."
    if kind in ("value_error", "assertion_error"):
        return place, str(context["error"])
    if _is_wrong_type(error):
        problem = _wrong_type([e for p, e in placed if p == place and _is_wrong_type(e)], place)
        strayed = len(place) == 2 and place[1] in top_keys
        return place, problem + (_MOVE_UP if strayed and "a table of keys" in problem else "")
    if kind in ("too_short", "too_long"):
        bound = "at least {min_length}" if kind == "too_short" else "at most {max_length}"
        return place, f"expected {bound.format(**context)} item(s), not {len(error['input'])}."
    message = re.sub(r"^\w+ should", "it must", error["msg"])
    return place, f"{message}, not {quoted(error['input'])}."


def _wrong_type(errors: list[ErrorDetails], place: Place) -> str:
    value, forms, cure = errors[0]["input"], [], ""
    for error in errors:
        if error["type"] == "literal_error":
            choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
            forms.append(f"one of {listed(choices)}" if choices else error["ctx"]["expected"])
            hint = suggest(value, choices)
            cure = hint if hint.endswith("?") else cure
        else:
            stated = re.sub(r"^(Input should be|expected) ", "", error["msg"])
            forms.append(_EXPECTED.get(error["type"].split("_")[0], stated))
    if isinstance(value, dict) and _EXPECTED["list"] in forms and len(place) == 1:
        cure = f" Write [[{place[0]}]], with double brackets."
    elif isinstance(value, str) and "a number" in forms and re.fullmatch(r"[-+\d.eE]+", value):
        cure = " Remove the quotes."
    shown = str(value).lower() if isinstance(value, bool) else quoted(value)
    return f"expected {' or '.join(dict.fromkeys(forms))}, not {shown}.{cure}"


def _place_name(place: Place, data: Any) -> str:
    """As the user would point: ``[[load]] 2, force, item 1``."""
    parts: list[str] = []
    for previous, step in zip((None, *place), place, strict=False):
        data = data[step]
        if isinstance(step, str):
            key = step if re.fullmatch(r"[\w-]{1,60}", step) else quoted(step)
            parts.append(f"{parts.pop()}.{key}" if isinstance(previous, str) else key)
        elif isinstance(data, dict) and isinstance(previous, str):
            parts.append(f"[[{parts.pop()}]] {step + 1}")
        else:
            parts.append(f"item {step + 1}")
    return ", ".join(parts)


def _line_of(place: Place, text: str) -> int | None:
    """The line that sets the longest leading part of `place`. tomllib keeps no positions."""
    table: Place = ()
    repeats: dict[Place, int] = {}
    best, longest = None, 0
    for number, line in enumerate(text.split("\n"), 1):
        if not (match := _STATEMENT.match(line)):
            continue
        keys = tuple(key.strip("\"'") for key in re.findall(_KEY, match[2] or match[3]))
        if match[1] == "[[":
            repeats[keys] = repeats.get(keys, -1) + 1
            keys = (*keys, repeats[keys])
        table = keys if match[1] else table
        path = keys if match[1] else (*table, *keys)
        shared = min(len(path), len(place))
        if path[:shared] == place[:shared] and shared > longest:
            best, longest = number, shared
    return best
