"""Solve Σ wᵢaᵢaᵢᵀ Y = K where the matrix may be singular, and say whether K is in its range."""

from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats
from designkit.sparse.linalg.cholesky import Cholesky
from designkit.sparse.linalg.rows import Rows

_MOST_REFINEMENTS = 30
_PATIENCE = 6
_TOLERANCE = 1e-10


class Balance(NamedTuple):
    """Y, the forces xᵢ = wᵢYᵀaᵢ with shape (k, m), and what Σ aᵢxᵢᵀ still lacks of K."""

    factor: Floats
    forces: Floats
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
    parts = []
    for column in np.hsplit(target, target.shape[1]):
        part = Balance(np.zeros(column.shape), np.zeros((1, len(rows))), column)
        part = _refined(rows, weights, column, cholesky, part, conjugate=False)
        if not is_balanced(part.missing, column):
            part = _refined(rows, weights, column, cholesky, part, conjugate=True)
        parts.append(part)
    factors, forces, missing = zip(*parts, strict=True)
    return Balance(np.hstack(factors), np.vstack(forces), np.hstack(missing))


def _refined(
    rows: Rows, weights: Floats, target: Floats, cholesky: Cholesky, best: Balance, conjugate: bool
) -> Balance:
    """Plain refinement, or conjugate gradients.

    Those reach directions too weak for the factor, but stray along any that are truly free.
    """
    now, least, enough = best, np.abs(best.missing).max(), 1e-14 * np.abs(target).max()
    direction, product, failures = np.zeros(target.shape), 1.0, 0
    for _ in range(_MOST_REFINEMENTS):
        if least <= enough or failures > (_PATIENCE if conjugate else 0):
            break
        change = cholesky.solve(now.missing)
        if conjugate:
            before, product = product, float(np.vdot(change, now.missing))
            direction = change + product / before * direction
            curvature = float(weights @ rows.strains(direction)[0] ** 2)
            if not 0 < product < 1e20 * curvature:
                break
            change = product / curvature * direction
        forces = now.forces + weights * rows.strains(change)
        now = Balance(now.factor + change, forces, target - rows.combine(forces))
        error = np.abs(now.missing).max()
        failures = 0 if error < 0.7 * least else failures + 1
        if error < (0.7 * least if conjugate else least) or not best.factor.any():
            best, least = now, error
    return best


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
