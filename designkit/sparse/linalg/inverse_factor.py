"""An approximate inverse of Σ wᵢaᵢaᵢᵀ, for thousands of solves with one matrix.

A front with the pivot block L and the side S is stored as the panel [L⁻ᵀ, −L⁻ᵀSᵀ], so that both
substitutions are plain products. Those are bound by memory, which single precision halves.

References
----------
Alvarado and Schreiber (1993), Optimal parallel solution of sparse triangular systems.
"""

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.jit import compiled
from designkit.sparse.linalg import routines
from designkit.sparse.linalg.cholesky import Cholesky
from designkit.sparse.linalg.routines import (
    LOWER,
    MINUS_ONE,
    PLAIN,
    RIGHT,
    SINGLE_ONE,
    SINGLE_ZERO,
    TRANSPOSED,
    UNIT_STRIDE,
)
from designkit.sparse.linalg.rows import Rows

# Of the diagonal. It keeps single precision's rounding from growing along free directions.
_SHIFT = 1e-8
# With fewer right sides, BLAS takes longer to pack a panel than to read it once for each.
_LEAST_FOR_MATRIX_PRODUCTS = 10


_Plan = tuple[Ints, Ints, Ints, Ints, Ints]


class InverseFactor:
    """The inverse of a matrix just above Σ wᵢaᵢaᵢᵀ."""

    def __init__(self, rows: Rows, weights: Floats) -> None:
        cholesky, fronts = Cholesky(rows, 1, _SHIFT), rows.fronts
        cholesky.factorise(weights[:, None, None])
        offsets = np.append(0, np.cumsum(fronts.panel_sizes))
        self._plan = fronts.order, fronts.starts, fronts.borders, fronts.border_starts, offsets
        self._values = np.zeros(offsets[-1], dtype=np.float32)
        _invert(cholesky.values, self._plan, self._values, np.zeros(3, dtype=np.intc))

    def apply(self, right: Floats) -> Floats:
        """The product with an array of shape (n, k). Columns that no row touches get zero."""
        result, work = np.zeros(right.shape), np.empty((2, right.size), dtype=np.float32)
        _multiply(self._values, self._plan, right, result, work, np.zeros(4, dtype=np.intc))
        return result


@compiled
def _invert(factor: Floats, plan: _Plan, panels: np.ndarray, counts: np.ndarray) -> None:
    """Fill in the panels. The factor is overwritten."""
    _, starts, _, border_starts, offsets = plan
    p, b, lower, plain = counts.ctypes, counts[1:].ctypes, LOWER.ctypes, PLAIN.ctypes
    for front in range(len(starts) - 1):
        pivots = counts[0] = starts[front + 1] - starts[front]
        size = counts[1] = border_starts[front + 1] - border_starts[front]
        head, side = factor[offsets[front] :], factor[offsets[front] + pivots * pivots :]
        routines.dtrtri(lower, plain, p, head.ctypes, p, counts[2:].ctypes)
        if size:
            routines.dtrmm(
                RIGHT.ctypes,
                lower,
                plain,
                plain,
                b,
                p,
                MINUS_ONE.ctypes,
                head.ctypes,
                p,
                side.ctypes,
                b,
            )
        for pivot in range(pivots):
            first = offsets[front] + pivot * (pivots + size)
            for line in range(pivot, pivots):
                panels[first + line] = head[pivot * pivots + line]
            for line in range(size):
                panels[first + pivots + line] = side[pivot * size + line]


@compiled
def _multiply(
    values: np.ndarray,
    plan: _Plan,
    right: Floats,
    result: Floats,
    space: np.ndarray,
    counts: np.ndarray,
) -> None:
    """`work` holds a right side after the other, and so does `whole` for one front's lines."""
    order, starts, borders, border_starts, offsets = plan
    fronts, k, n = len(starts) - 1, right.shape[1], len(order)
    work, whole = space[0], space[1]
    p, w, sides, height = counts.ctypes, counts[1:].ctypes, counts[2:].ctypes, counts[3:].ctypes
    one, zero, plain, unit = SINGLE_ONE.ctypes, SINGLE_ZERO.ctypes, PLAIN.ctypes, UNIT_STRIDE.ctypes
    counts[2], counts[3] = k, n
    for c in range(k):
        for place in range(n):
            work[c * n + place] = right[order[place], c]
    for step in range(2 * fronts):
        forward = step < fronts
        front = step if forward else 2 * fronts - 1 - step
        border = borders[border_starts[front] : border_starts[front + 1]]
        first, pivots = starts[front], starts[front + 1] - starts[front]
        width, panel = pivots + len(border), values[offsets[front] :].ctypes
        counts[0], counts[1] = pivots, width
        for c in range(0 if forward else k):
            for line in range(pivots):
                whole[np.uint64(c * width + line)] = work[np.uint64(c * n + first + line)]
            for line in range(len(border)):
                whole[np.uint64(c * width + pivots + line)] = work[np.uint64(c * n + border[line])]
        for c in range(k if k < _LEAST_FOR_MATRIX_PRODUCTS else 0):
            own, lines = work[c * n + first :].ctypes, whole[c * width :].ctypes
            if forward:
                routines.sgemv(plain, w, p, one, panel, w, own, unit, zero, lines, unit)
            else:
                routines.sgemv(TRANSPOSED.ctypes, w, p, one, panel, w, lines, unit, zero, own, unit)
        if k >= _LEAST_FOR_MATRIX_PRODUCTS:
            own, lines = work[first:].ctypes, whole.ctypes
            if forward:
                routines.sgemm(
                    plain, plain, w, sides, p, one, panel, w, own, height, zero, lines, w
                )
            else:
                routines.sgemm(
                    TRANSPOSED.ctypes,
                    plain,
                    p,
                    sides,
                    w,
                    one,
                    panel,
                    w,
                    lines,
                    w,
                    zero,
                    own,
                    height,
                )
        for c in range(k if forward else 0):
            for line in range(pivots):
                work[np.uint64(c * n + first + line)] = whole[np.uint64(c * width + line)]
            for line in range(len(border)):
                work[np.uint64(c * n + border[line])] += whole[np.uint64(c * width + pivots + line)]
    for c in range(k):
        for place in range(n):
            result[order[place], c] = work[c * n + place]
