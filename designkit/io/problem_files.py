"""Problem files: TOML, checked against a schema that a front end defines."""

import math
import os
import re
import threading
import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar

import pydantic
from pydantic_core import PydanticCustomError

from designkit import file_limits
from designkit.arrays import whole_number
from designkit.errors import InputError
from designkit.io.atomic import note_input, write_text
from designkit.io.problem_errors import schema_error, syntax_error
from designkit.io.text import PathLike, confined, read_text
from designkit.messages import quoted
from designkit.parsing.units import quantity

_LONG_KEY = re.compile(r"(?:\.[ \t]*+(?:[\w-]++|\"(?:[^\"\\\n]|\\.)*+\"|'[^'\n]*+')[ \t]*+){30}")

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
        context = info.context or {}
        file = context.get("folder", Path()) / str(file).replace("\\", "/")
        if context.get("within") is not None:
            confined(file, context["within"])
        return file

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
    return parse_problem(text, path, schema)


def parse_problem(
    text: str, path: PathLike, schema: type[SchemaT], *, within: Path | None = None
) -> SchemaT:
    """As `read_problem`, for a file's text. Any tables must lie in the folder `within`."""
    data = parse_toml(text, str(path))
    try:
        with _building:
            context = {"folder": Path(path).parent, "within": within}
            return schema.model_validate(data, context=context)
    except pydantic.ValidationError as failure:
        errors = failure.errors(include_url=False)[:200]
    raise schema_error(errors, data, schema.model_fields, text, str(path))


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


def parse_toml(text: str, source: str) -> dict[str, Any]:
    file_limits.check(len(text), file_limits.PROBLEM_BYTES, "characters")
    too_deep = InputError(f"{source}: keys or lists are nested too deeply. Flatten them.")
    if _LONG_KEY.search(text):  # tomllib takes time and memory quadratic in a key's parts.
        raise too_deep
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise syntax_error(str(error), text, source) from None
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
