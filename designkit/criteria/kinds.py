"""The criteria that the compiled kernels have closed formulas for.

They are plain integers, which Numba treats as constants.
"""

from designkit.arrays import Floats

DETERMINANT, TRACE, SUBSET = range(3)


def kind_of(power: float, target: Floats | None) -> int:
    """The formulas that serve a criterion of order 0 or -1 with target K, shape (n, k)."""
    if power != 0:
        return TRACE
    return DETERMINANT if target is None or target.shape[1] >= len(target) else SUBSET
