"""Levels that are easy to dial: those of a grid, and those at the centre."""

import math

import numpy as np

from designkit.arrays import Floats
from regression.factors.kinds import Factor


def middles_of(factor: Factor) -> Floats:
    """The setting at the centre; or both of two, or all levels of a categorical factor."""
    if factor.categorical or factor.count == 2:
        return factor.grid(2)
    if factor.continuous:
        middle = np.array([factor.at_share(0.5)])
        return factor.significant(middle, _digits(factor, 3)) if factor.log else middle
    distances = np.abs(factor.share_of(factor.grid(2)) - 0.5)
    return factor.grid(2)[distances <= distances.min() + 1e-9]


def _digits(factor: Factor, levels: int) -> int:
    """Three significant digits, or as many as it takes to keep levels on a log scale even."""
    return max(3, 2 - math.floor(math.log10(math.log(factor.high / factor.low) / levels)))


def without_recurring_digits(factor: Factor, axis: Floats) -> Floats:
    """Levels such as a twelfth of the range, rounded to a thousandth of its leading digit."""
    if factor.log:
        return np.unique(factor.significant(axis, _digits(factor, len(axis) // 10 + 2)))
    places = 3 - math.floor(math.log10(factor.span) + 1e-9)
    long = np.abs(np.round(axis, places + 2) - axis) > 1e-10 * factor.span
    long[[0, -1]] = False
    return np.unique(np.where(long, factor.dialled(np.round(axis, places)), axis))
