"""A second core for work that holds the GIL, such as importing Matplotlib and drawing.

Only a command forks, since it owns its process and knows that no other thread is at work, and
only on Linux, where system libraries survive that. Elsewhere the same work is done in turn.
The other process only computes. Whatever fails there is done again here, which raises the error.
"""

import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, BinaryIO, NamedTuple, TypeVar

from designkit.messages import held_back, in_command, warn
from designkit.threads import thread_count

Result = TypeVar("Result")


class _Pipes(NamedTuple):
    reading: BinaryIO
    writing: BinaryIO


_idle: list[_Pipes] = []


@contextmanager
def standing_by(prepare: Callable[[], object] | None) -> Iterator[None]:
    """Within the block, `meanwhile` gives its work to a process that has run `prepare`."""
    with _forked(partial(_serve, prepare) if prepare else None) as pipes:
        _idle.extend([pipes] if pipes else [])
        try:
            yield
        finally:
            _idle.clear()


@contextmanager
def meanwhile(work: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Start work that changes nothing, and yield a function that gives its result once."""
    if (ready := _handed_over(work)) is None:
        with _forked(partial(_answer, work)) as pipes:
            yield partial(_result, work, pipes) if pipes else work
        return

    def result() -> Result:
        found = _result(work, ready)
        _idle.append(ready)
        return found

    yield result


def _handed_over(work: Callable[[], object]) -> _Pipes | None:
    with suppress(IndexError, OSError, pickle.PicklingError, AttributeError, TypeError):
        pipes = _idle.pop()
        pipes.writing.write(pickle.dumps(work))
        pipes.writing.flush()
        return pipes
    return None


def _result(work: Callable[[], Result], pipes: _Pipes) -> Result:
    try:
        found, cautions = pickle.load(pipes.reading)
    except (EOFError, pickle.UnpicklingError):
        return work()
    for caution in cautions:
        warn(str(caution), type(caution))
    return found


@contextmanager
def _forked(job: Callable[[_Pipes], None] | None) -> Iterator[_Pipes | None]:
    if not (job and in_command.is_set() and sys.platform == "linux" and thread_count() > 1):
        yield None
        return
    down, up, child = os.pipe(), os.pipe(), -1
    with suppress(OSError), held_back("This process"):  # Python warns of the pools' idle threads.
        child = os.fork()
    ends, others = (down[0], up[1]), (up[0], down[1])
    if child:
        ends, others = others, ends
    for end in others:
        os.close(end)
    pipes = _Pipes(os.fdopen(ends[0], "rb"), os.fdopen(ends[1], "wb"))
    if not child:
        try:
            _idle.clear()
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            sys.stderr = open(os.devnull, "w", encoding="utf-8")  # noqa: SIM115  (No second bar.)
            job(pipes)
        finally:
            os._exit(0)  # Unwinding would clean up the parent's files.
    try:
        yield pipes if child > 0 else None
    finally:
        if child > 0:
            os.kill(child, signal.SIGKILL)
            with suppress(ChildProcessError):
                os.waitpid(child, 0)
        for pipe in pipes:
            with suppress(OSError):
                pipe.close()


def _serve(prepare: Callable[[], object], pipes: _Pipes) -> None:
    prepare()
    while True:
        _answer(pickle.load(pipes.reading), pipes)


def _answer(work: Callable[[], Any], pipes: _Pipes) -> None:
    with warnings.catch_warnings(record=True) as caught:
        found = work()
    pipes.writing.write(pickle.dumps((found, [each.message for each in caught])))
    pipes.writing.flush()
