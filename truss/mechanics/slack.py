"""Tension-only members, which go slack when they would be pushed.

The displacements minimise the energy Σ kᵢeᵢ²/2 − f·u, in which a tie's elongation eᵢ counts only
where it is positive. That is convex and piecewise quadratic, so Newton's method with an exact line
search ends after finitely many steps. A slack tie keeps a trace of its stiffness, which settles a
panel whose diagonals are both slack.

References
----------
Mangasarian, O. L. (2002). A finite Newton method for classification.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from designkit.arrays import Bools, Floats

TRACE = 1e-9
"""A slack tie's stiffness over its own: far below any tolerance, and well above rounding."""
_MOST_STEPS = 100


def slack_ties(
    rows: Any, springs: Floats, ties: Bools, load: Floats, solve: Callable[[Floats], Floats]
) -> Bools:
    """Which bars are slack under one load.

    `rows` gives elongations from displacements, and ``solve(springs)`` the displacements.
    """
    from scipy.optimize import brentq

    slack, moves = np.zeros(len(ties), dtype=bool), solve(springs)
    for turn in range(_MOST_STEPS):
        stretch = rows @ moves
        if not (slack := ties & (stretch < 0)).any() and not turn:
            break
        step = solve(slackened(springs, slack)) - moves
        change, work = rows @ step, float(load @ step)
        reached, rounding = stretch + change, 1e-12 * np.abs(stretch).max()
        if not (ties & np.where(slack, reached > rounding, reached < -rounding)).any():
            break
        line = (stretch, change, work, springs, ties)
        if not _slope(0.0, *line) < 0:
            break
        length = 1.0 if _slope(1.0, *line) <= 0 else brentq(_slope, 0, 1, line, 1e-30, disp=False)
        moves = moves + length * step
    return slack


def slackened(springs: Floats, slack: Bools) -> Floats:
    return np.where(slack, TRACE * springs, springs)


def _slope(
    length: float, stretch: Floats, change: Floats, work: float, springs: Floats, ties: Bools
) -> float:
    """The derivative of the energy along a step."""
    reached = stretch + length * change
    return float(slackened(springs, ties & (reached < 0)) * reached @ change) - work
