"""Solve Σ wᵢaᵢaᵢᵀ Y = K where the matrix may be singular, and say whether K is in its range."""

from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats
from designkit.sparse.cholesky import Cholesky
from designkit.sparse.rows import Rows

_MOST_REFINEMENTS = 30
_TOLERANCE = 1e-10


class Balance(NamedTuple):
    """Y, the amounts xᵢ = wᵢYᵀaᵢ with shape (k, m), and what Σ aᵢxᵢᵀ still lacks of K."""

    factor: Floats
    amounts: Floats
    missing: Floats


def factorised(rows: Rows, weights: Floats) -> Cholesky:
    cholesky = Cholesky(rows, 1)
    cholesky.factorise(weights[:, None, None])
    return cholesky


def balance(
    rows: Rows, weights: Floats, target: Floats, cholesky: Cholesky | None = None
) -> Balance:
    """Refine until rounding is reached. `cholesky` may be the factor of a nearby matrix."""
    cholesky = cholesky or factorised(rows, weights)
    factor, amounts = np.zeros(target.shape), np.zeros((target.shape[1], len(rows)))
    missing = np.array(target)
    for column in range(target.shape[1]):
        part = slice(column, column + 1)
        before = np.inf
        for _ in range(_MOST_REFINEMENTS):
            change = cholesky.solve(missing[:, part])
            factor[:, part] += change
            amounts[part] += weights * rows.responses(change)
            missing[:, part] = target[:, part] - rows.combine(amounts[part])
            error = np.abs(missing[:, part]).max()
            if not 1e-14 * np.abs(target[:, part]).max() < error < 0.7 * before:
                break
            before = error
    return Balance(factor, amounts, missing)


def is_balanced(missing: Floats, target: Floats) -> bool:
    """Whether every column of the target is met, to rounding. A zero column borrows a scale."""
    scale = np.abs(target).max(axis=0)
    scale[scale == 0] = scale.max()
    return bool((np.abs(missing) <= _TOLERANCE * scale).all())


def unresisted(rows: Rows, target: Floats) -> Floats | None:
    """Directions that no row responds to and on which the target works, if there are any.

    The result has the target's shape, with zeros in the columns that can be balanced.
    """
    weights = 1 / np.where(rows.sizes > 0, rows.sizes, 1.0) ** 2
    cholesky = factorised(rows, weights)
    missing = balance(rows, weights, target, cholesky).missing
    untouched = target.copy()
    untouched[rows.fronts.order] = 0.0
    motion = np.zeros(target.shape)
    for column in range(target.shape[1]):
        part = slice(column, column + 1)
        if not is_balanced(missing[:, part], target[:, part]):
            alone = not is_balanced(untouched[:, part], target[:, part])
            free = untouched[:, part] if alone else cholesky.solve(missing[:, part])
            motion[:, part] = free / np.abs(free).max()
    return motion if motion.any() else None
