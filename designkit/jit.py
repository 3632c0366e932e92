"""How kernels are compiled."""

import _signal  # type: ignore[import-not-found]  # As `signal`, without its slow enumerations.
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from types import FrameType
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from designkit.messages import PACKAGES, in_command, someone_watches

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_REORDERED = {"reassoc", "contract", "nsz", "arcp"}
_NOTICE = "Compiling for this computer. Later runs start faster."


class _Notice(event.Listener):
    """Explains the wait, once. Numba sends this event only for what its cache does not hold."""

    def __init__(self) -> None:
        self._given = threading.Lock()

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        with suppress(OSError, ValueError):  # A closed stream must not stop the work.
            wanted = module.startswith(PACKAGES) and (in_command.is_set() or someone_watches())
            if wanted and sys.stderr is not None and self._given.acquire(blocking=False):
                start = "\r\x1b[K" if sys.stderr.isatty() and sys.platform != "win32" else ""
                print(start + _NOTICE, file=sys.stderr, flush=True)  # It replaces any progress bar.

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


class _Shielded(CPUDispatcher):
    """A kernel that hands Ctrl-C on only when it has returned, or while it is being compiled.

    Numba runs Python code to return each array. A KeyboardInterrupt in that code becomes a
    SystemError, and crashes the process if a further array follows.
    """

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        handler, held = _signal.getsignal(_signal.SIGINT), []
        if not callable(handler) or threading.current_thread() is not threading.main_thread():
            return super().__call__(*args, **kwargs)

        def hold(number: int, frame: FrameType | None) -> None:
            if global_compiler_lock.is_locked():
                handler(number, frame)
            else:
                held.append(number)

        try:
            _signal.signal(_signal.SIGINT, hold)
            return super().__call__(*args, **kwargs)
        finally:
            _signal.signal(_signal.SIGINT, handler)
            if held:
                handler(held[0], None)


def compiled(function: Kernel) -> Kernel:
    """Compile with Numba on first use, releasing the GIL and keeping IEEE arithmetic."""
    return _compile(function, fastmath=False)


def vectorised(function: Kernel) -> Kernel:
    """As `compiled`, but sums may be reordered and fused. NaN and infinity keep their meaning."""
    return _compile(function, fastmath=_REORDERED)


def subroutine(function: Kernel) -> Kernel:
    """As `vectorised`, for a function that only other kernels call.

    It gets no entry from Python, which for many arguments is most of the time to compile it.
    """
    entries: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Kernel, numba.njit(error_model="numpy", fastmath=_REORDERED, **entries)(function))


def in_place(function: Kernel) -> Kernel:
    """As `vectorised`, for a kernel that creates no array and returns none.

    Numba then counts no references, which is most of the cost of a short call with many arrays.
    Its subroutines inherit that.
    """
    return _compile(function, fastmath=_REORDERED, _nrt=False)


def _compile(function: Kernel, **options: Any) -> Kernel:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        kernel = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # Numba tries beside the source, then the user's cache. Neither can be written here.
        kernel = numba.njit(**options)(function)
    if isinstance(kernel, CPUDispatcher):  # NUMBA_DISABLE_JIT leaves a plain function.
        kernel.__class__ = _Shielded
    return cast(Kernel, kernel)
