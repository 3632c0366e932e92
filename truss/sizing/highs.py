"""SciPy's `milp`, without the debugging line that HiGHS prints whatever its options say."""

import ctypes
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from scipy import optimize

_STRAY = re.compile(rb"HighsMipSolverData::.*\n")
_lock = threading.Lock()
_holders: list[ExitStack] = []


def milp(*arguments: Any, **options: Any) -> Any:
    with _lock:
        _holders.append(_holders[0] if _holders else ExitStack())
        if len(_holders) == 1:
            with suppress(OSError):  # There may be no standard output, or nowhere to write.
                _holders[0].enter_context(_sifted_output())
    try:
        return optimize.milp(*arguments, **options)
    finally:
        with _lock, suppress(OSError):
            last = _holders.pop()
            if not _holders:
                last.close()


@contextmanager
def _sifted_output() -> Iterator[None]:
    """All threads share the standard output, so what else they print is passed on afterwards."""
    with open(os.dup(1), "wb") as original, tempfile.TemporaryFile() as caught:
        os.dup2(caught.fileno(), 1)
        try:
            yield
        finally:
            with suppress(OSError, AttributeError):
                ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
            os.dup2(original.fileno(), 1)
            caught.seek(0)
            original.write(_STRAY.sub(b"", caught.read()))
