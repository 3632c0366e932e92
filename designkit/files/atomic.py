"""Files that are either replaced whole or left as they were."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from designkit.errors import InputError
from designkit.files.messages import quoted
from designkit.files.text import PathLike


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {quoted(path)}")
    target = Path(os.path.realpath(Path(path).expanduser()))
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: this is a folder or a device. Give the path of a file.")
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
