"""The problem file that is open. Its text is the only copy of the problem."""

import difflib
import re
import time
from pathlib import Path
from typing import Any, Literal

from designkit import file_limits
from designkit.errors import InputError
from designkit.io.problem_files import parse_toml
from designkit.io.text import PathLike, decode, read_bytes
from designkit.messages import held_back
from designkit_web.folder import Folder

_TRUSS_KEYS = {"domain", "support", "load"}
_PLAN_KEYS = {"factors", "mixture", "candidates", "model", "mean"}
_DOMAIN = re.compile(r"(?m)^\s*\[\s*domain\s*]")  # Tells a truss whose TOML is not valid.
_UNDO_STEPS = 200
_PAUSE_SECONDS = 1.5  # Typing without such a pause is undone as one step.


class FileConflictError(InputError):
    """Saving would overwrite something that the page has not read."""


class Document:
    """A text with its history, and the bytes that its file held when last read or written.

    `cautions` say what was guessed in reading the file.
    """

    def __init__(self, folder: Folder, text: str, path: Path, stored: bytes | None = None) -> None:
        self.folder, self.path, self._stored = folder, path, stored
        self.kind: Literal["truss", "plan"] = "truss" if _DOMAIN.search(text) else "plan"
        self.cautions: list[str] = []
        self.undone: list[str] = []
        self.earlier: list[str] = []
        self._saved, self._last_change = text, ("", 0.0)
        self._show(text)

    @classmethod
    def open(cls, folder: Folder, path: PathLike) -> "Document":
        path = folder.locate(path)
        stored = read_bytes(folder.root / path, file_limits.PROBLEM_BYTES)
        with held_back() as cautions:
            document = cls(folder, decode(stored, str(path)), path, stored)
        document.cautions = cautions
        return document

    @property
    def has_file(self) -> bool:
        return self._stored is not None

    @property
    def is_changed(self) -> bool:
        return self.text != self._saved

    def change(self, text: str, source: str = "") -> None:
        """Changes that follow each other quickly from one `source` make one step to undo."""
        if text == self.text:
            return
        (before, when), now = self._last_change, time.monotonic()
        if not (source and source == before and now - when < _PAUSE_SECONDS):
            self.earlier = [*self.earlier[-_UNDO_STEPS:], self.text]
        self.undone, self._last_change = [], (source, now)
        self._show(text)

    def undo(self) -> None:
        self._step(self.earlier, self.undone)

    def redo(self) -> None:
        self._step(self.undone, self.earlier)

    def _step(self, source: list[str], target: list[str]) -> None:
        if source:
            target.append(self.text)
            self._last_change = ("", 0.0)
            self._show(source.pop())

    def _show(self, text: str) -> None:
        self.text = text
        try:
            self.data: dict[str, Any] | None = parse_toml(text, str(self.path))
        except InputError:
            self.data = None
        keys = set(self.data or ())
        if bool(keys & _TRUSS_KEYS) != bool(keys & _PLAN_KEYS):
            self.kind = "truss" if keys & _TRUSS_KEYS else "plan"

    def save(self, path: PathLike | None = None) -> None:
        """Write the text in UTF-8, with the line ends that the file had."""
        target = self.folder.locate(self.path if path is None else path)
        if target.suffix.lower() != ".toml":
            raise InputError(f"{target}: end the name in .toml")
        ours = self._stored if target == self.path else None
        if self.folder.read(target) not in (None, ours):
            cause = "exists already" if ours is None else "has changed on disk since it was read"
            raise FileConflictError(f"{target} {cause}, so it was left as it is.")
        content = _encoded(self.text, self._saved, self._stored or b"")
        self.folder.write(target, content)
        self.path, self._stored, self._saved = target, content, self.text
        self.cautions = []

    def reread(self) -> None:
        """Take the file's text, as a step that can be undone."""
        fresh = Document.open(self.folder, self.path)
        self.change(fresh.text)
        self._stored, self._saved = fresh._stored, fresh.text
        self.cautions = fresh.cautions


def _encoded(text: str, old: str, stored: bytes) -> bytes:
    """The lines of the `old` text end as they were `stored`, and new ones as most of those do."""
    # Without its zero bytes, UTF-16 has the line ends of any other text.
    old_ends = [end[-2:] for end in re.findall(rb"\r+\n|\r|\n", stored.replace(b"\0", b""))]
    *lines, last = text.split("\n")
    ends = [max((b"\n", b"\r\n", b"\r"), key=old_ends.count)] * len(lines)
    if len(set(old_ends)) > 1 and len(old_ends) == old.count("\n"):
        matcher = difflib.SequenceMatcher(None, old.split("\n")[:-1], lines)
        for source, target, count in matcher.get_matching_blocks():
            ends[target : target + count] = old_ends[source : source + count]
    ended = zip([*lines, last], [*ends, b""], strict=True)
    return b"".join(line.encode(errors="replace") + end for line, end in ended)
