"""Problem files: TOML, checked against a schema that a front end defines."""

import math
import os
import re
import threading
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, TypeVar

import pydantic
from pydantic_core import ErrorDetails, PydanticCustomError

from designkit import file_limits
from designkit.arrays import whole_number
from designkit.errors import InputError
from designkit.io.atomic import note_input, write_text
from designkit.io.text import PathLike, read_text
from designkit.messages import listed, quoted, suggest
from designkit.parsing.units import quantity

Place = tuple[str | int, ...]

_KEY = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
_PATH = rf"{_KEY}(?:[ \t]*+\.[ \t]*+{_KEY})*+"
_LONG_KEY = re.compile(r"(?:\.[ \t]*+(?:[\w-]++|\"(?:[^\"\\\n]|\\.)*+\"|'[^'\n]*+')[ \t]*+){30}")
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

# A schema is built at its first use, and is unusable to other threads meanwhile.
_building = threading.RLock()


class Schema(pydantic.BaseModel):
    """A table of a problem file. An unknown key is an error that suggests the nearest one."""

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict) or cls.model_config.get("extra") != "forbid":
            return data
        known = [key for name, field in cls.model_fields.items() for key in _keys(name, field)]
        for key in data:
            if key not in known:
                share = sum(name in known for name in data) / len(data)
                context = {"key": key, "known": known, "share": share}
                raise PydanticCustomError("unknown_key", "unknown key", context)
        return data


def _keys(name: str, field: Any) -> list[Any]:
    alias = field.validation_alias
    return list(getattr(alias, "choices", [alias or name]))


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise PydanticCustomError("float_type", "expected a number")
    if abs(value) > 1e300 or math.isnan(value):
        raise InputError(f"expected a finite number, not {quoted(value)}")
    return float(value)


def _count(value: Any) -> int:
    _number(value)
    return whole_number(value, "it", least=0)


def _amount(value: Any) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise PydanticCustomError("amount_type", 'expected a number or a quantity such as "4 m"')
    if not isinstance(value, str):
        return _number(value)
    try:
        quantity(value, "")
    except InputError as error:
        raise InputError(str(error).removeprefix(": ")) from None
    return value


Number = Annotated[float, pydantic.BeforeValidator(_number)]
Count = Annotated[int, pydantic.BeforeValidator(_count)]
Amount = Annotated[float | str, pydantic.BeforeValidator(_amount)]


class TableFile(Schema):
    """A table that a problem file names: ``"bars.csv"``, or ``{ file = ..., sheet = ... }``."""

    file: Path
    sheet: str | Count | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: Count | None = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _accept_a_bare_path(cls, data: Any) -> Any:
        return {"file": data} if isinstance(data, str | Path) else data

    @pydantic.field_validator("file")
    @classmethod
    def _start_from_the_problem_file(cls, file: Path, info: pydantic.ValidationInfo) -> Path:
        return (info.context or {}).get("folder", Path()) / str(file).replace("\\", "/")

    @pydantic.field_serializer("file")
    def _as_seen_from_the_problem_file(self, file: Path, info: pydantic.SerializationInfo) -> str:
        folder = os.path.realpath((info.context or {}).get("folder", "."))
        return Path(os.path.relpath(file.parent.resolve() / file.name, folder)).as_posix()

    def __eq__(self, other: object) -> bool:
        """The same table, by whatever way it is named."""
        with _building:
            return isinstance(other, TableFile) and self.model_dump() == other.model_dump()


SchemaT = TypeVar("SchemaT", bound=pydantic.BaseModel)


def read_problem(path: PathLike, schema: type[SchemaT]) -> SchemaT:
    """Read and check a TOML file. An error names the file, the line, the key and the cure."""
    text = read_text(path, limit=file_limits.PROBLEM_BYTES)
    note_input(path)
    data = _parse(text, str(path))
    try:
        with _building:
            return schema.model_validate(data, context={"folder": Path(path).parent})
    except pydantic.ValidationError as failure:
        errors = failure.errors(include_url=False)[:200]
    place, problem = _explain(errors, data, schema.model_fields)
    line = _line_of(place, text)
    where = [str(path), f"line {line}" if line else "", _place_name(place, data)]
    raise InputError(f"{', '.join(filter(None, where))}: {problem}")


def write_problem(description: Schema, path: PathLike) -> Path:
    """Write the keys that were given as TOML, which `read_problem` reads back the same.

    Tables are named by their way from the new file.
    """
    import tomlkit

    folder = Path(path).absolute().parent
    with _building:
        data = description.model_dump(
            exclude_unset=True, exclude_none=True, context={"folder": folder}
        )
    for name in [name for name, value in data.items() if isinstance(value, dict)]:
        # tomlkit would put a table's own tables last, but the order of factors matters.
        line = tomlkit.inline_table()
        line.update(data[name])
        data[name] = tomlkit.table()
        for key in line:
            data[name].add(key, line.item(key))
    return write_text(path, tomlkit.dumps(data))


def _parse(text: str, source: str) -> dict[str, Any]:
    too_deep = InputError(f"{source}: keys or lists are nested too deeply. Flatten them.")
    if _LONG_KEY.search(text):  # tomllib takes time and memory quadratic in a key's parts.
        raise too_deep
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(str(error), text, source) from None
    except RecursionError:
        raise too_deep from None
    except ValueError:
        raise InputError(f"{source}: a number has too many digits. Shorten it.") from None
    if not data:
        raise InputError(f"{source}: the file is empty. 'designkit example' lists starter files.")
    level: list[Any] = [data]
    for _ in range(file_limits.NESTING):
        inner = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return data


def _syntax_error(message: str, text: str, source: str) -> InputError:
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
    return InputError(
        f"{source}, line {number}: {quoted(line)} is not valid TOML ({reason[:100]}). {cure}"
    )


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
