"""One way to use the cores.

NumPy and SciPy each bring a BLAS pool whose idle threads spin, so on small matrices they slow
each other many times over. The solvers hold BLAS to one thread and share out whole blocks of work
among Python threads, which run side by side because the kernels release the GIL.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the pools are looked up)
from threadpoolctl import ThreadpoolController

from designkit.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_PREFIX = "designkit-worker"
_lock = threading.Lock()
_holders: list[Any] = []


def thread_count() -> int:
    """The cores that this process may use, or ``DESIGNKIT_THREADS`` where that is set."""
    if chosen := os.environ.get("DESIGNKIT_THREADS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise InputError(f"DESIGNKIT_THREADS must be a positive whole number, not {chosen!r}")
        return int(chosen)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread until the last such block, in any thread, has ended."""
    with _lock:
        _holders.append(_holders[0] if _holders else _pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limiter = _holders.pop()
            if not _holders:
                limiter.restore_original_limits()


def in_parallel(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield ``work(item)`` in order, with few items in flight, so that Ctrl-C acts at once."""
    threads = thread_count()
    if threads == 1 or threading.current_thread().name.startswith(_PREFIX):
        yield from map(work, items)
        return
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(_executor(os.getpid(), threads).submit(work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _executor(process: int, threads: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix=_PREFIX)
