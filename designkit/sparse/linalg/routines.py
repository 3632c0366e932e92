"""SciPy's BLAS and LAPACK, for calls from kernels. Every argument is an array's ``ctypes``.

The routines are linked by name and not by address, so that their callers can be cached.
"""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

LOWER, RIGHT, PLAIN, TRANSPOSED = (np.array([ord(letter)], dtype=np.uint8) for letter in "LRNT")
ONE, MINUS_ONE = np.ones(1), -np.ones(1)
SINGLE_ONE, SINGLE_ZERO = np.ones(1, dtype=np.float32), np.zeros(1, dtype=np.float32)
UNIT_STRIDE = np.ones(1, dtype=np.intc)


def _linked(library: str, name: str, arguments: int) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(symbol := f"designkit_{name}", address)
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


dpotrf, dtrtri = _linked("lapack", "dpotrf", 5), _linked("lapack", "dtrtri", 6)
dtrsm, dtrmm = _linked("blas", "dtrsm", 11), _linked("blas", "dtrmm", 11)
dsyrk = _linked("blas", "dsyrk", 10)
sgemv, sgemm = _linked("blas", "sgemv", 11), _linked("blas", "sgemm", 13)
