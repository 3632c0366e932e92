"""What the tasks of both front ends share."""

import pickle
import signal
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from designkit.io.problem_files import SchemaT, parse_problem

Folders = dict[str, dict[str, bytes]]
"""The content of files, by the name of their result and their own."""


class ProblemText(NamedTuple):
    """A problem file as the page has it, and where it would lie in the worker's folder."""

    text: str
    path: Path

    def described(self, schema: type[SchemaT]) -> SchemaT:
        return parse_problem(self.text, self.path, schema, within=Path.cwd())


@dataclass(frozen=True)
class Shown:
    """A result for the page. Only the worker opens the `pickled` result, to write its files.

    `parts` holds escaped HTML by name, and `drawings` what the canvas needs for each truss.
    """

    pickled: bytes
    parts: dict[str, str] = field(default_factory=dict)
    drawings: list[dict[str, Any]] = field(default_factory=list)


def kept(result: Any) -> bytes:
    """From here on the task ignores a request to stop, which could only lose the result."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    return pickle.dumps(result)


def collected(write: Callable[[Path], Iterable[Path]], scratch: Path) -> dict[str, bytes]:
    """The content of the files that a result writes, by name."""
    return {path.name: path.read_bytes() for path in write(scratch)}
