"""The parts that error messages share: the place, the user's own words, the nearest name."""

import difflib
import re
import sys
import threading
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from designkit.errors import DesignError

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_LISTED = 12
PACKAGES = ("designkit.", "regression.", "truss.")
_SIGNS = {
    "²": "^2", "³": "^3", "⁴": "^4", "−": "-", "≤": "<=", "≥": ">=", "·": "*", "…": "...",
}  # fmt: skip

in_command = threading.Event()
"""Set if the ``designkit`` command is the whole process."""


def printable(text: object) -> str:
    """Replace the control characters that a terminal would obey and XML cannot hold."""
    return _CONTROL.sub("\ufffd", str(text))


def spelt_out(error: UnicodeError) -> tuple[str, int]:
    r"""A codec's error handler that keeps unlike letters unlike: ``\alpha``, or ``\u6e29``."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    letter = error.object[error.start]
    spelling = _SIGNS.get(letter) or letter.encode("ascii", "backslashreplace").decode()
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, "")):
        spelling = "\\" + (greek[2].lower() if greek[1] == "SMALL" else greek[2].title())
    return spelling, error.start + 1


def quoted(value: object) -> str:
    """A value as a message shows it: quoted if it is text, and never long."""
    try:
        shown = repr(str(value)) if isinstance(value, str) else str(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a huge number"
    return shown if len(shown) <= 80 else f"{shown[:60]}...{shown[-12:]}"


def listed(words: Iterable[object]) -> str:
    """The first few words, quoted and joined by commas."""
    words = list(words)
    rest = f" and {len(words) - _LISTED:,} more" if len(words) > _LISTED else ""
    return ", ".join(map(quoted, words[:_LISTED])) + rest


def nearest(word: object, known: Iterable[object]) -> str | None:
    """The known word that `word` is most likely a slip for, if any is close."""
    options = {str(option)[:100].casefold(): str(option) for option in known}
    folded = str(word)[:100].casefold()
    close = difflib.get_close_matches(folded, options, n=1, cutoff=0.65)
    close = close or [option for option in options if len(folded) > 2 and folded in option]
    return options[close[0]] if close else None


def suggest(word: object, known: Iterable[object]) -> str:
    """A sentence to append to a message: the nearest known word, or else all of them."""
    known = list(known)
    best = nearest(word, known)
    if best is not None:
        return f" Did you mean {quoted(best)}?"
    return f" Choose from {listed(known)}." if known else ""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` before the message of any DesignError raised in the block."""
    try:
        yield
    except DesignError as error:
        if not str(error).startswith((f"{place}:", f"{place},")):
            error.args = (f"{place}: {error}", *error.args[1:])
        raise


class _ThreadPattern(threading.local):
    """A filter's message pattern that matches nothing, except in the thread that set it."""

    match: Callable[[str], Any] = re.compile("(?!)").match


@contextmanager
def held_back(start: str = "") -> Iterator[list[str]]:
    """Collect, and do not show, a library's warnings that begin so and arise in this thread.

    `warnings.catch_warnings` would swap the filters of every thread, and may restore stale ones.
    """
    caught: list[str] = []

    def match(message: str) -> bool:
        if message.startswith(start):
            caught.append(message)
        return message.startswith(start)

    pattern = _ThreadPattern()
    pattern.match = match
    entry = ("ignore", pattern, Warning, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield caught
    finally:
        del pattern.match
        current: Any = warnings.filters  # Another thread may have made a copy.
        for each in (filters, current):
            with suppress(ValueError):
                each.remove(entry)


def someone_watches() -> bool:
    """Whether output goes to a terminal or a notebook."""
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    streams = (sys.stdout, sys.stderr)
    return in_notebook or all(stream is not None and stream.isatty() for stream in streams)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn the user, pointing at the line that called the kit."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(PACKAGES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
