"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(function: Kernel) -> Kernel:
    """Compile with Numba on first use, releasing the GIL and keeping IEEE arithmetic."""
    return _compile(function, fastmath=False)


def vectorised(function: Kernel) -> Kernel:
    """As `compiled`, but sums may be reordered and fused. NaN and infinity keep their meaning."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def _compile(function: Kernel, fastmath: bool | set[str]) -> Kernel:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return cast(Kernel, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Numba tries beside the source, then the user's cache. Neither can be written here.
        return cast(Kernel, numba.njit(**options)(function))
