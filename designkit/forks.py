"""A second core for work that holds the GIL, such as drawing.

Only a command forks, since it owns its process and knows that no other thread is at work, and
only on Linux, where system libraries survive that. Elsewhere the same work is done in turn.
"""

import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn, TypeVar

from designkit.messages import held_back, in_command, warn
from designkit.threads import thread_count

Result = TypeVar("Result")


@contextmanager
def meanwhile(work: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Start work that changes nothing, and yield a function that gives its result once.

    Work that fails in the other process is done again in this one, which raises the error.
    """
    if not (in_command.is_set() and sys.platform == "linux" and thread_count() > 1):
        yield work
        return
    reading, writing = os.pipe()
    with open(reading, "rb") as pipe:
        try:
            with held_back("This process"):  # Python warns of the pools' idle threads.
                child = os.fork()
        except OSError:
            child = -1
        if child == 0:
            pipe.close()
            _answer(work, writing)
        os.close(writing)

        def result() -> Result:
            try:
                found, cautions = pickle.load(pipe)
            except (EOFError, pickle.UnpicklingError):
                return work()
            for caution in cautions:
                warn(str(caution), type(caution))
            return found

        try:
            yield result
        finally:
            if child > 0:
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _answer(work: Callable[[], object], writing: int) -> NoReturn:
    """The child leaves without unwinding, so that it cleans up none of its parent's files."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        sys.stderr = open(os.devnull, "w", encoding="utf-8")  # noqa: SIM115  (No second bar.)
        with warnings.catch_warnings(record=True) as caught, open(writing, "wb") as pipe:
            pickle.dump((work(), [each.message for each in caught]), pipe)
    finally:
        os._exit(0)
