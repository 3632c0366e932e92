"""Files, and sets of files, that are either replaced whole or left as they were."""

import os
import shutil
import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from designkit.errors import InputError
from designkit.io.text import PathLike
from designkit.messages import listed, quoted, warn

_inputs: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)
_drafts: ContextVar[dict[Path, Path] | None] = ContextVar("drafts", default=None)
_replacing = threading.Lock()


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


def _same_file(one: Path, other: Path) -> bool:
    """Names that differ may be one file: macOS and Windows ignore case."""
    try:
        return one == other or os.path.samefile(one, other)
    except OSError:
        return False


def check_replaceable(path: PathLike) -> None:
    """Refuse to write over an input, a protected file, a folder or a device."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {quoted(path)}")
    target = _resolved(path)
    if any(_same_file(target, read) for read in _inputs.get() or ()):
        raise InputError(
            f"{path} is an input, and an output has the same name. Choose another folder with "
            "--out, or overwrite it with --force."
        )
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: this is a folder or a device. Give the path of a file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"{path}: the file is write-protected. Choose another place.")


@contextmanager
def together() -> Iterator[None]:
    """The files written in the block replace the old ones at its end: all of them, or none."""
    if _drafts.get() is not None:
        yield
        return
    drafts: dict[Path, Path] = {}
    token = _drafts.set(drafts)
    try:
        yield
        with _replacing:
            _replace_all(drafts)
    finally:
        _drafts.reset(token)
        _remove(drafts.values())


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds."""
    check_replaceable(path)
    target = _resolved(path)
    draft = _beside(target)
    with together():
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            with draft.open("rb+") as stream:
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
        except BaseException as error:
            _remove([draft])
            if isinstance(error, OSError):
                raise InputError(_unwritable(path, error)) from error
            raise
        drafts = _drafts.get()
        assert drafts is not None
        _remove([drafts[target]] if target in drafts else [])
        drafts[target] = draft


def mention_leftovers(folder: Path, names: Iterable[str], written: Iterable[Path]) -> None:
    """Warn of the outputs among `names` that an earlier result left, and this one has not."""
    fresh = {path.name for path in written}
    if left := [name for name in names if name not in fresh and _resolved(folder / name).exists()]:
        warn(f"{folder} also holds {listed(left)}, which this result did not write")


def _replace_all(drafts: dict[Path, Path]) -> None:
    """Only the attempt shows whether a file is locked, so the old files are kept until the end."""
    copies: dict[Path, Path] = {}
    replaced = []
    try:
        for target in list(drafts)[:-1]:
            if target.exists():
                copies[target] = _beside(target)
                shutil.copy2(target, copies[target])
        for target, draft in drafts.items():
            os.replace(draft, target)
            replaced.append(target)
    except BaseException as error:
        stuck = _restore(replaced, copies) if len(replaced) < len(drafts) else []
        if not isinstance(error, OSError):
            raise
        outcome = " ".join(stuck) or "No file was replaced." * (len(drafts) > 1)
        raise InputError(f"{_unwritable(target, error)} {outcome}".strip()) from error
    finally:
        _remove(copies.values())


def _restore(replaced: list[Path], copies: dict[Path, Path]) -> list[str]:
    """Put the old files back. Returns a sentence for each that could not be."""
    stuck = []
    for target in replaced:
        copy = copies.pop(target, None)
        try:
            if copy is None:
                target.unlink()
            else:
                os.replace(copy, target)
        except OSError:
            stuck.append(f"{target.name} is new" + (f"; the old one is {copy}." if copy else "."))
    return stuck


def _beside(target: Path) -> Path:
    return target.with_name(f".{uuid.uuid4().hex[:12]}{target.suffix}")


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


def _unwritable(path: PathLike, error: OSError) -> str:
    return (
        f"{path}: the file cannot be written ({error.strerror or error}). Close it if it is "
        "open in another program, or choose another place."
    )


def write_text(path: PathLike, text: str) -> Path:
    """Write UTF-8, with the line ends as they are in `text`."""
    return write_bytes(path, text.encode("utf-8", errors="replace"))


def write_bytes(path: PathLike, content: bytes) -> Path:
    with atomic(path) as draft:
        draft.write_bytes(content)
    return Path(path)
