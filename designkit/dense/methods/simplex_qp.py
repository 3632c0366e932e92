"""A convex quadratic program on the simplex, by the primal active-set method.

It minimises ½ dᵀHd − rᵀd over steps d that sum to 0 and keep w + d ≥ 0. The free weights have the
Cholesky factor UᵀU of their part of H, which gains a column when a weight enters and is repaired by
Givens rotations when one leaves. So a pivot costs O(s²) for s free weights.

A row that depends on the free ones has a tiny pivot, and enters by a long step that another weight
must block. That is the simplex method's exchange, and it is how near-duplicate rows replace each
other in one move.

References
----------
Lawson and Hanson (1974), Solving Least Squares Problems, chapter 23.
Gill, Golub, Murray and Saunders (1974), Methods for modifying matrix factorizations.
"""

import math

import numpy as np
from scipy.linalg import lapack

from designkit.arrays import Floats, Ints
from designkit.jit import in_place, subroutine

_RIDGE = 1e-11  # Of the diagonal: well above the rounding of a factorisation, so H is definite.
_MOST_WORK = 2e9  # Pivots times the entries of H: a few tenths of a second, for Ctrl-C.


def minimise(hessian: Floats, slope: Floats, weights: Floats, tolerance: float) -> Floats | None:
    """w + d, at which no zero weight has a net slope above `tolerance`. It overwrites `hessian`.

    If the pivots run out first, the point is still better than w. None if H cannot be factored.
    """
    count = len(weights)
    hessian += 1.0  # This changes nothing on the simplex, but is definite across it.
    hessian.flat[:: count + 1] *= 1 + _RIDGE
    # Small weights are the likeliest to leave, and the last columns are the cheapest to remove.
    order = np.argsort(-weights, kind="stable")
    free = order[: np.count_nonzero(weights)]
    lower, failed = lapack.dpotrf(hessian[free].take(free, 1).T, 1, clean=0, overwrite_a=1)
    if failed:
        return None
    root = np.empty((count, count))
    root[: len(free), : len(free)] = lower.T
    point, most = weights.copy(), min(10 * count, max(int(_MOST_WORK / count**2), count))
    _pivot(hessian, slope, root, order, len(free), point, np.zeros((4, count)), tolerance, most)
    return point * (weights.sum() / point.sum())


@in_place
def _pivot(
    hessian: Floats,
    slope: Floats,
    root: Floats,
    order: Ints,
    size: int,
    point: Floats,
    space: Floats,
    tolerance: float,
    most: int,
) -> None:
    """The first `size` of `order` are free. `pull` and `ones` are U⁻ᵀ of their slopes and of 1."""
    pull, ones, line, moved = space[0], space[1], space[2], space[3]
    for i in range(size):
        pull[i], ones[i] = slope[order[i]], 1.0
    _forward(root, pull[:size])
    _forward(root, ones[:size])
    multiplier = 0.0
    for _ in range(most):
        shift = _dot(ones[:size], pull) / _dot(ones[:size], ones)
        multiplier += shift
        for i in range(size - 1, -1, -1):
            pull[i] -= shift * ones[i]
            line[i] = (pull[i] - _dot(root[i, i + 1 : size], line[i + 1 :])) / root[i, i]
        length, leaving = 1.0, -1
        for i in range(size):
            if point[order[i]] + length * line[i] < 0:
                length, leaving = -point[order[i]] / line[i], i
        for i in range(size):
            point[order[i]] = max(point[order[i]] + length * line[i], 0.0)
            moved[order[i]] += length * line[i]
            pull[i] *= 1 - length
        if leaving >= 0:
            point[order[leaving]] = 0.0
            _remove(root, order, pull, ones, leaving, size)
            size -= 1
            continue

        entering, steepest = -1, tolerance
        for i in range(size, len(order)):
            net = slope[order[i]] - multiplier - _dot(hessian[order[i]], moved)
            if net > steepest:
                entering, steepest = i, net
        if entering < 0:
            return
        row = order[entering]
        order[entering], order[size] = order[size], row
        for i in range(size):
            line[i] = hessian[row, order[i]]
        _forward(root, line[:size])
        for i in range(size):
            root[i, size] = line[i]
        own = hessian[row, row]
        root[size, size] = pivot = math.sqrt(max(own - _dot(line[:size], line), _RIDGE * own))
        pull[size], ones[size] = steepest / pivot, (1 - _dot(line[:size], ones)) / pivot
        size += 1


@subroutine
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@subroutine
def _forward(root: Floats, vector: Floats) -> None:
    """vector ← U⁻ᵀ vector."""
    for i in range(len(vector)):
        vector[i] = known = vector[i] / root[i, i]
        rest, line = vector[i + 1 :], root[i, i + 1 :]
        for j in range(len(rest)):
            rest[j] -= known * line[j]


@subroutine
def _remove(root: Floats, order: Ints, pull: Floats, ones: Floats, at: int, size: int) -> None:
    """Delete a column of U, and rotate pairs of lines until it is triangular again."""
    for i in range(at + 1):
        line = root[i, at:size]
        for j in range(len(line) - 1):
            line[j] = line[j + 1]
    for i in range(at, size - 1):
        upper, lower = root[i, i : size - 1], root[i + 1, i:size]
        length = math.sqrt(upper[0] * upper[0] + lower[1] * lower[1])
        cos, sin = upper[0] / length, lower[1] / length
        for j in range(len(upper)):
            above, below = upper[j], lower[j + 1]
            upper[j], lower[j] = cos * above + sin * below, cos * below - sin * above
        pull[i], pull[i + 1] = cos * pull[i] + sin * pull[i + 1], cos * pull[i + 1] - sin * pull[i]
        ones[i], ones[i + 1] = cos * ones[i] + sin * ones[i + 1], cos * ones[i + 1] - sin * ones[i]
        order[i], order[i + 1] = order[i + 1], order[i]
