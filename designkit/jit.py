"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_REORDERED = {"reassoc", "contract", "nsz", "arcp"}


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
        return cast(Kernel, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Numba tries beside the source, then the user's cache. Neither can be written here.
        return cast(Kernel, numba.njit(**options)(function))
