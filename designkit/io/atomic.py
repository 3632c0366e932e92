"""Files that are either replaced whole or left as they were."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from designkit.errors import InputError
from designkit.io.text import PathLike
from designkit.messages import quoted

_inputs: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)


def _resolved(path: PathLike) -> Path:
    return Path(os.path.realpath(Path(path).expanduser()))


@contextmanager
def keeping_inputs() -> Iterator[None]:
    """Within the block, no file that `note_input` was told of is replaced."""
    token = _inputs.set(set())
    try:
        yield
    finally:
        _inputs.reset(token)


def note_input(path: PathLike) -> None:
    """Record that a file has been read."""
    if (inputs := _inputs.get()) is not None:
        inputs.add(_resolved(path))


def check_replaceable(path: PathLike) -> None:
    """Refuse to write over an input, a protected file, a folder or a device."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {quoted(path)}")
    target = _resolved(path)
    if target in (_inputs.get() or ()):
        raise InputError(
            f"{path} is an input, and an output has the same name. Choose another folder with "
            "--out, or overwrite it with --force."
        )
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: this is a folder or a device. Give the path of a file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"{path}: the file is write-protected. Choose another place.")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds."""
    check_replaceable(path)
    target = _resolved(path)
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise InputError(
            f"{path}: the file cannot be written ({error.strerror or error}). Close it if it is "
            "open in another program, or choose another place."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: PathLike, text: str) -> Path:
    """Write UTF-8, with the line ends as they are in `text`."""
    with atomic(path) as draft:
        draft.write_bytes(text.encode("utf-8", errors="replace"))
    return Path(path)
