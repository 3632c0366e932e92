"""Designs for the search to start from. All obey the rules, but some may be singular."""

from dataclasses import replace

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.exact.rules import RunRules

_INDEPENDENT = 1e-12


def rounded(rules: RunRules, expected: Floats, rng: np.random.Generator) -> Ints:
    """Round fractional counts down, and draw the remaining runs by what was cut off."""
    counts = np.clip(np.floor(expected + 1e-6).astype(np.int64), rules.lower, rules.upper)
    remainder = np.maximum(expected - counts, 1e-12)
    return completed(rules, counts, remainder / rng.exponential(size=len(counts)))


def scattered(rules: RunRules, expected: Floats, rng: np.random.Generator) -> Ints:
    """Draw the runs uniformly, leaving as many idle as the fractional design does."""
    counts = rules.lower.copy()
    if rules.open_ended:
        counts[-1] = int(expected[-1])
    return completed(rules, counts, rng.random(len(counts)))


def cheapest_spanning(rules: RunRules, rows: Floats, spanned: Floats) -> Ints:
    """Buy the cheapest runs that span the most, beyond the orthonormal columns of `spanned`.

    Under a tight budget these may be the only designs that are not singular. `rows` has the
    shape (b, J, k, n), for blocks under J models, and `spanned` the shape (J, n, r).
    """
    counts = rules.lower.copy()
    count, models, depth, width = rows.shape
    residual = rows.swapaxes(0, 1).reshape(models, -1, width).copy()
    floor = _INDEPENDENT * np.square(rows).sum(axis=(1, 2, 3))
    for _ in range(models * width):
        residual -= (residual @ spanned) @ spanned.mT
        length = np.square(residual).reshape(models, count, -1).sum(axis=(0, 2))
        unfilled = (rules.totals(counts) < rules.quotas)[rules.group] & (counts < rules.upper)
        useful = np.flatnonzero((length > floor) & (unfilled | (counts > 0)))
        if len(useful) == 0:
            break
        price = np.where(counts[useful] > 0, -1.0, rules.cost[useful])
        chosen = useful[np.lexsort((-length[useful], price))[0]]
        counts[chosen] = max(counts[chosen], 1)
        block = residual[:, chosen * depth : (chosen + 1) * depth]
        axes, sizes, _ = np.linalg.svd(block.mT, full_matrices=False)
        spanned = axes * (sizes**2 > floor[chosen] / (models * depth))[:, None]
    return _within_budget(rules, replace(rules, lower=counts).cheapest(), np.zeros(len(counts)))


def completed(rules: RunRules, counts: Ints, priority: Floats) -> Ints:
    """Add runs by falling priority, or remove them by rising, until the rules are met."""
    counts = counts.copy()
    order = np.lexsort((-priority, rules.group))
    edges = np.searchsorted(rules.group[order], np.arange(len(rules.quotas) + 1))
    for group, missing in enumerate(rules.quotas - rules.totals(counts)):
        members = order[edges[group] : edges[group + 1]]
        sign, limit = (1, rules.upper) if missing > 0 else (-1, rules.lower)
        while missing:
            capacity = sign * (limit - counts)
            chosen = members[capacity[members] > 0][::sign][: abs(missing)]
            each = np.minimum(capacity[chosen], abs(missing) // len(chosen))
            counts[chosen] += sign * each
            missing -= sign * each.sum()
    return _within_budget(rules, counts, priority)


def _within_budget(rules: RunRules, counts: Ints, priority: Floats) -> Ints:
    """Move runs to where the cheapest design has more, until the budget is met."""
    if counts @ rules.cost <= rules.allowance:
        return counts
    cheapest = rules.cheapest()
    surplus = np.flatnonzero(counts > cheapest)
    for costly in surplus[np.argsort(priority[surplus], kind="stable")]:
        for cheap in np.flatnonzero((counts < cheapest) & (rules.group == rules.group[costly])):
            excess = counts @ rules.cost - rules.allowance
            if excess <= 0:
                return counts
            saving = rules.cost[costly] - rules.cost[cheap]
            most = min(counts[costly] - cheapest[costly], cheapest[cheap] - counts[cheap])
            moved = int(min(most, np.ceil(excess / saving))) if saving > 0 else most
            counts[costly] -= moved
            counts[cheap] += moved
    return counts
