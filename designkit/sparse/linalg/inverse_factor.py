"""An approximate inverse of Σ wᵢaᵢaᵢᵀ, for thousands of solves with one matrix.

A front with the pivot block L and the side S is stored as the panel [L⁻ᵀ, −L⁻ᵀSᵀ], so that both
substitutions are plain products. Those are bound by memory, which single precision halves.

References
----------
Alvarado and Schreiber (1993), Optimal parallel solution of sparse triangular systems.
"""

import numpy as np
from scipy.linalg import blas, lapack

from designkit.arrays import Floats, Ints
from designkit.jit import compiled
from designkit.sparse.linalg.cholesky import Cholesky
from designkit.sparse.linalg.rows import Rows

# Of the diagonal. It keeps single precision's rounding from growing along free directions.
_SHIFT = 1e-8
# With fewer right sides, BLAS takes longer to pack a panel than to read it once for each.
_LEAST_FOR_MATRIX_PRODUCTS = 10


class InverseFactor:
    """The inverse of a matrix just above Σ wᵢaᵢaᵢᵀ, whose factor is `cholesky`."""

    def __init__(self, rows: Rows, weights: Floats) -> None:
        self.cholesky = Cholesky(rows, 1, _SHIFT)
        self.cholesky.factorise(weights[:, None, None])
        fronts = rows.fronts
        offsets = np.append(0, np.cumsum(fronts.panel_sizes))
        values = np.empty(offsets[-1], dtype=np.float32)
        for (head, side), first in zip(self.cholesky.panels, offsets, strict=False):
            pivots = len(head)
            panel = values[first : first + head.size + side.size].reshape(pivots, -1)
            inverse = lapack.dtrtri(head.T, 1)[0]
            panel[:, :pivots] = np.triu(inverse.T)
            if side.size:
                panel[:, pivots:] = blas.dtrmm(-1.0, inverse, side.T, 1, 1).T
        self._plan = fronts.order, fronts.starts, fronts.borders, fronts.border_starts, offsets
        self._values = values

    def apply(self, right: Floats) -> Floats:
        """The product with an array of shape (n, k). Columns that no row touches get zero."""
        result = np.zeros(right.shape)
        _multiply(self._values, self._plan, right, result)
        return result


@compiled
def _multiply(
    values: np.ndarray, plan: tuple[Ints, Ints, Ints, Ints, Ints], right: Floats, result: Floats
) -> None:
    order, starts, borders, border_starts, offsets = plan
    fronts, k = len(starts) - 1, right.shape[1]
    work = np.empty((k, len(order)), dtype=np.float32)
    for c in range(k):
        for place in range(len(order)):
            work[c, place] = right[order[place], c]
    for step in range(2 * fronts):
        forward = step < fronts
        front = step if forward else 2 * fronts - 1 - step
        border = borders[border_starts[front] : border_starts[front + 1]]
        first, pivots = starts[front], starts[front + 1] - starts[front]
        panel = values[offsets[front] : offsets[front + 1]].reshape(pivots, pivots + len(border))
        own = np.empty((k, pivots), dtype=np.float32)
        whole = np.empty((k, pivots + len(border)), dtype=np.float32)
        given, made = (own, whole) if forward else (whole, own)
        for c in range(k):
            for line in range(pivots):
                given[c, line] = work[c, first + line]
            for line in range(0 if forward else len(border)):
                given[c, pivots + line] = work[c, np.uint64(border[line])]
        if k < _LEAST_FOR_MATRIX_PRODUCTS:
            for c in range(k):
                if forward:
                    np.dot(own[c], panel, whole[c])
                else:
                    np.dot(panel, whole[c], own[c])
        elif forward:
            np.dot(own, panel, whole)
        else:
            np.dot(whole, panel.T, own)
        for c in range(k):
            for line in range(pivots):
                work[c, first + line] = made[c, line]
            for line in range(len(border) if forward else 0):
                work[c, np.uint64(border[line])] += made[c, pivots + line]
    for c in range(k):
        for place in range(len(order)):
            result[order[place], c] = work[c, place]
