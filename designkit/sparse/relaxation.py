"""The relaxation method for linear inequalities, which mends nearly feasible multipliers.

A bound is ⟨K, Y⟩ over the highest score, so a few rows that score too high spoil it, however
good Y is elsewhere. Each such row in turn moves Y along the gradient g of its score s:

    Y ← Y − ω (s − level) g / ‖g‖²,      1 < ω < 2.

The excess spreads to the rows nearby that have room for it, and ⟨K, Y⟩ hardly changes.

References
----------
Motzkin and Schoenberg (1954), The relaxation method for linear inequalities.
"""

import numpy as np

from designkit.arrays import Floats
from designkit.jit import vectorised
from designkit.sparse.linalg.rows import Rows

_OVERSHOOT = 1.8


def relaxed(rows: Rows, factor: Floats, separate: bool, level: float, sweeps: int) -> Floats:
    """Multipliers near `factor` under which the rows score nearer to `level`, or below it."""
    matrix, factor = rows.matrix, np.array(factor, order="C")
    offsets = np.zeros(matrix.nnz) if rows.offsets is None else rows.offsets.data
    pattern = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32)
    _sweep((*pattern, matrix.data, offsets), factor, (separate, level, sweeps))
    return factor


@vectorised
def _sweep(
    matrix: tuple[np.ndarray, np.ndarray, Floats, Floats],
    factor: Floats,
    asked: tuple[bool, float, int],
) -> None:
    (indptr, indices, data, offsets), (separate, level, sweeps) = matrix, asked
    k = factor.shape[1]
    slopes = np.empty(k)
    for _ in range(sweeps):
        moves = 0
        for row in range(len(indptr) - 1):
            norm = work = squares = 0.0
            for c in range(k):
                strain, entry = 0.0, indptr[row]
                while entry < indptr[row + 1]:
                    strain += data[entry] * factor[indices[entry], c]
                    work += offsets[entry] * factor[indices[entry], c]
                    entry += np.uint64(1)
                slopes[c] = strain
                norm += abs(strain) if separate else strain * strain
            norm = norm if separate else np.sqrt(norm)
            if norm + work <= level:
                continue
            for c in range(k):
                slopes[c] = np.sign(slopes[c]) if separate else slopes[c] / norm
                for entry in range(indptr[row], indptr[row + 1]):
                    squares += (slopes[c] * data[entry] + offsets[entry]) ** 2
            step, moves = _OVERSHOOT * (norm + work - level) / squares, moves + 1
            for c in range(k):
                for entry in range(indptr[row], indptr[row + 1]):
                    factor[indices[entry], c] -= step * (slopes[c] * data[entry] + offsets[entry])
        if not moves:
            return
