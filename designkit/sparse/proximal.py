"""The compiled parts of a first-order step; `first_order` has the method.

Each row's forces are moved to z = x + τYᵀa/λ, and then shrunk by the proximal map of what they
cost. With c the row's cost, that gives the weight w, up to its cap, from

    separate targets:  Σ b(|z| − bw)₊ = τc,  b = 1 ± skew;  x is z clipped to its limits ±bw,
    otherwise:         w = (‖√λ z‖ − τc)₊;                  x = zw/(w + τc).

References
----------
Michelot (1986), A finite algorithm for finding the projection of a point onto the canonical
simplex of ℝⁿ.
"""

import numpy as np

from designkit.arrays import Floats
from designkit.jit import vectorised

_MOST_UNROLLED = 6

# The rows in compressed form, then each one's τ, τc, skew and cap.
StepRows = tuple[np.ndarray, np.ndarray, Floats, Floats, Floats, Floats, Floats]


def lanes(k: int) -> tuple[int, ...] | Floats:
    """Something of length k. A tuple's length is part of its type, so its loops are unrolled."""
    return (0,) * k if k <= _MOST_UNROLLED else np.zeros(k)


@vectorised
def move_forces(
    rows: StepRows,
    forces: Floats,
    factor: Floats,
    residual: Floats,
    shares: Floats,
    separate: bool,
    pull: float,
    targets: tuple[int, ...] | Floats,
) -> None:
    """Step, reflect, and take Σ aᵢxᵢᵀ of the reflection from `residual`.

    `forces`, shape (3, m, k), holds the current point, the anchor, and the last plain step.
    """
    indptr, indices, data, steps, shrinkage, skews, caps = rows
    current, anchor, plain, k = forces[0], forces[1], forces[2], len(targets)
    moved, gains = np.empty(k), np.empty(k)
    for c in range(k):
        gains[c] = 1 / shares[c]
    for row in range(len(steps)):
        for c in range(k):
            moved[c] = 0.0
        for entry in range(indptr[row], indptr[row + 1]):
            value, column = data[entry], indices[entry]
            for c in range(k):
                moved[c] += value * factor[column, c]
        squares = total = held = 0.0
        skew, shrink = skews[row], shrinkage[row]
        for c in range(k):
            z = moved[c] = current[row, c] + steps[row] * gains[c] * moved[c]
            squares += shares[c] * z * z
            total += abs(z) + skew * z
            held += abs(current[row, c]) + abs(anchor[row, c]) + abs(plain[row, c])
        slack = total <= shrink if separate else squares <= shrink * shrink
        if slack and held == 0:
            continue
        keep, upper, lower = 0.0, np.inf, -np.inf
        if separate and not slack:
            weight = before = 0.0
            for _ in range(k):
                above = slope = 0.0
                for c in range(k):
                    limit = 1 + skew if moved[c] > 0 else 1 - skew
                    limit = limit if abs(moved[c]) >= limit * weight else 0.0
                    above, slope = above + limit * abs(moved[c]), slope + limit * limit
                if slope == before or slope == 0:
                    break
                weight, before = (above - shrink) / slope, slope
            weight = min(weight, caps[row])
            keep, upper, lower = 1.0, (1 + skew) * weight, (skew - 1) * weight
        elif not slack:
            weight = min(np.sqrt(squares) - shrink, caps[row])
            keep = weight / (weight + shrink)
        for c in range(k):
            force = plain[row, c] = min(max(keep * moved[c], lower), upper)
            moved[c] = 2 * force - current[row, c]
            current[row, c] = moved[c] + pull * (anchor[row, c] - moved[c])
        for entry in range(indptr[row], indptr[row + 1]):
            value, column = data[entry], indices[entry]
            for c in range(k):
                residual[column, c] -= value * moved[c]


@vectorised
def move_factor(factor: Floats, change: Floats, lengths: Floats, pull: float) -> None:
    """The like for the multipliers, shape (3, n, k), with a step length for each target."""
    for column in range(len(change)):
        for c in range(len(lengths)):
            step = lengths[c] * change[column, c]
            factor[2, column, c] = factor[0, column, c] + step
            reflected = factor[0, column, c] + 2 * step
            factor[0, column, c] = reflected + pull * (factor[1, column, c] - reflected)


@vectorised
def energies(
    rows: StepRows,
    forces: Floats,
    factor: Floats,
    shares: Floats,
    targets: tuple[int, ...] | Floats,
) -> tuple[Floats, Floats]:
    """Each target's E = λ Σ cxᵢ²/wᵢ after the coming step, and a matrix P with k columns.

    −λ ∂(E/λ)/∂log λ is about PᵀP + 2 diag E. Rows idle since the restart are passed over.
    """
    indptr, indices, data, steps, shrinkage, _, caps = rows
    k = len(targets)
    parts, totals, roots, count = np.empty(k), np.zeros(k), np.empty((len(steps), k)), 0
    for row in range(len(steps)):
        if forces[0, row, 0] == 0 and forces[0, row, k - 1] == 0:
            continue
        for c in range(k):
            parts[c] = 0.0
        for entry in range(indptr[row], indptr[row + 1]):
            value, column = data[entry], indices[entry]
            for c in range(k):
                parts[c] += value * factor[column, c]
        squares, shrink = 0.0, shrinkage[row]
        for c in range(k):
            parts[c] = (shares[c] * forces[0, row, c] + steps[row] * parts[c]) ** 2 / shares[c]
            squares += parts[c]
        if squares <= shrink * shrink:
            continue
        weight = min(np.sqrt(squares) - shrink, caps[row])
        energy = weight / (weight + shrink) ** 2 * shrink / steps[row]
        root = np.sqrt(shrink / 2) / squares
        for c in range(k):
            totals[c] += energy * parts[c]
            roots[count, c] = root * parts[c]
        count += weight < caps[row]
    return totals, roots[:count]
