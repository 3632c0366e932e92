"""Efficient rounding of weights to whole numbers.

Among counts nᵢ that sum to N, it maximises ε = min nᵢ / (N wᵢ). Then M(n / N) ⪰ ε M(w), so ε
bounds the efficiency under every criterion. Each further run goes where nᵢ / wᵢ is least.

References
----------
Pukelsheim and Rieder (1992). Efficient rounding of approximate designs.
"""

import heapq

import numpy as np
from numpy.typing import ArrayLike

from designkit.arrays import Floats, Ints, finite_array, whole_number
from designkit.errors import InputError
from designkit.results import Solution

MOST_RUNS = 10**12


def round_weights(weights: ArrayLike | Solution, runs: int) -> Ints:
    """Share out whole runs in proportion to weights, by Pukelsheim and Rieder's efficient rounding.

    The counts make the least of ``counts / (runs * weights)`` as large as it can be, and that
    number bounds the efficiency lost under every criterion. So each positive weight, however
    small, gets a run. With fewer runs than positive weights, the largest get one each; such a
    design may be singular, which `exact_design` avoids.

    Parameters
    ----------
    weights : array_like of shape (m,), or Solution
        Non-negative. They are scaled to sum to 1.
    runs : int
        The total, N.

    Returns
    -------
    ndarray of int, shape (m,)
        Counts that sum to `runs`. Ties go to the earlier candidate.

    Examples
    --------
    >>> import designkit as dk
    >>> dk.round_weights([1 / 6, 1 / 3, 1 / 2], 11)
    array([2, 4, 5])
    """
    shares = weights.weights if isinstance(weights, Solution) else weights
    shares = finite_array(shares, "weights", 1)
    total = whole_number(runs, "runs")
    if total > MOST_RUNS:
        raise InputError(f"runs must be at most {MOST_RUNS:.0e}, not {total:.3g}")
    if shares.min() < 0:
        where = int(shares.argmin())
        raise InputError(f"weights must not be negative, but weight {where} is {shares[where]:g}")
    support = np.flatnonzero(shares)
    if len(support) == 0:
        raise InputError("weights are all zero, so there is nothing to share the runs by")
    counts = np.zeros(len(shares), dtype=np.int64)
    if total <= len(support):
        counts[np.argsort(-shares, kind="stable")[:total]] = 1
    else:
        scaled = np.maximum(shares[support] / shares.max(), 1e-200)
        counts[support] = _apportion(scaled / scaled.sum(), total)
    return counts


def _apportion(shares: Floats, total: int) -> Ints:
    """Start from a multiplier that is too small by less than a run each, and add greedily."""
    counts = np.ceil((total - len(shares)) * shares * (1 - 1e-14)).astype(np.int64)
    share = shares.tolist()
    queue = [(count / share[i], i) for i, count in enumerate(counts.tolist())]
    heapq.heapify(queue)
    for _ in range(total - int(counts.sum())):
        neediest = queue[0][1]
        counts[neediest] += 1
        heapq.heapreplace(queue, (int(counts[neediest]) / share[neediest], neediest))
    return counts
