"""Criteria from one Cholesky factor, for the compiled loops on blocks.

With the nuisance columns first, the leading part of the factor is theirs. The information's
determinant is then the product of the other pivots.
"""

import math

import numpy as np

from designkit.arrays import Floats
from designkit.criteria.matrix_mean import MatrixMean
from designkit.jit import compiled, vectorised


def nuisance_first(mean: MatrixMean, width: int) -> Floats:
    """The rotation after which the columns of interest to Dk come last."""
    if mean.target is None or mean.power:
        return np.eye(width)
    return np.linalg.qr(mean.target, mode="complete")[0][:, ::-1]


@vectorised
def inverse_root(matrix: Floats, size: int) -> Floats:
    """L⁻¹, where LLᵀ is the leading part of `matrix`. If that is singular, a pivot is zero."""
    inverse, line = np.zeros((size, size)), np.empty(size)
    for a in range(size):
        pivot = matrix[a, a]
        for e in range(a):
            total = 0.0
            for f in range(e + 1):
                total += inverse[e, f] * matrix[a, f]
            line[e] = total
            pivot -= total * total
        if not pivot > 1e-13 * matrix[a, a]:
            break
        inverse[a, a] = scale = 1 / math.sqrt(pivot)
        for e in range(a):
            for f in range(e + 1):
                inverse[a, f] -= scale * line[e] * inverse[e, f]
    return inverse


@compiled
def squared_norm(matrix: Floats) -> float:
    total = 0.0
    for entry in matrix.flat:
        total += entry * entry
    return total
