"""The default inner method: first-order steps while they pay, then Newton's."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from designkit.candidates.blocks import squared_lengths
from designkit.dense.methods.active_set import ActiveSet, crowded
from designkit.dense.methods.block_gradient import BlockGradient
from designkit.dense.methods.gradient import Gradient
from designkit.dense.methods.newton import Newton
from designkit.dense.methods.rank_one import RankOne
from designkit.dense.subproblem import InnerMethod, Iterate, Subproblem
from designkit.monitor import Monitor

# Costs are counted in arithmetic, not seconds, so that a run is repeatable.
_CALL_OVERHEAD = 2e6
_INTERIOR_STEPS = 12  # About what the interior method needs from a warm start,
_ACTIVE_SET_STEPS = 2  # and the active-set method,
_DAMPED_STEPS = 10  # or that method far from the optimum, or where that may be singular.
_FAR = 1e-2  # Rounds that aim at such a gap are the first few.
_RANK_ONE_WIDTH = 25  # Above it, matrix products beat one update at a time.
_MOST_PROBED = 1500  # On a larger support, pivots cost more than the gradient steps that they save.
_MOST_COMPARED = 200  # Up to this, comparing all pairs adds little to a round.
_NEAR_DUPLICATE = 0.999  # A squared cosine: neighbours on a grid of some hundred levels.


@dataclass
class Automatic:
    """First-order, active-set and interior steps, each for good once those before it have failed.

    The first-order method gets as much work as its successor would need.
    """

    rank_one: RankOne | None
    gradient: Gradient = field(default_factory=Gradient)
    active_set: ActiveSet = field(default_factory=ActiveSet)
    newton: Newton = field(default_factory=Newton)
    interior: bool = False
    _crawled: bool = False
    _probed: bool = False
    _used: dict[str, None] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return "+".join(self._used) or (self.rank_one or self.gradient).name

    def improve(
        self, problem: Subproblem, iterate: Iterate, max_gap: float, monitor: Monitor
    ) -> Iterate:
        pivots = _suits_pivots(problem)
        if pivots and not self._crawled:
            self._crawled = self._redundant(problem, iterate)
        methods: list[InnerMethod | None] = []
        if not self.interior and not (pivots and self._crawled):
            steps = _DAMPED_STEPS if problem.partial or max_gap >= _FAR else _ACTIVE_SET_STEPS
            work = _active_set_work(problem, iterate, steps) if pivots else _interior_work(problem)
            methods.append(self._first_order(problem, work))
        if not self.interior and pivots:
            methods.append(self.active_set)
        for method in filter(None, methods):
            self._used[method.name] = None
            iterate = method.improve(problem, iterate, max_gap, monitor)
            if problem.gap(iterate) <= 1.5 * max_gap or monitor.should_stop():
                return iterate
            # The first rounds are too short to tell, and the last asks for many digits at once.
            last = method is self.gradient and max_gap < monitor.tol
            self._crawled |= max_gap < _FAR and not last
        self.interior = True
        self._used[self.newton.name] = None
        return self.newton.improve(problem, iterate, max_gap, monitor)

    def _redundant(self, problem: Subproblem, iterate: Iterate) -> bool:
        """Whether the support has rows that tie, over which first-order steps spread the weight.

        Those are near-duplicates, or on a wide grid rows whose aaᵀ are dependent. The second test
        is made once, when the support has half of the n(n + 1)/2 rows that can be independent.
        """
        width, support = problem.rows.shape[-1], np.flatnonzero(iterate.anchor)
        due = not self._probed and width > _RANK_ONE_WIDTH and len(support) >= width**2 / 4
        if problem.rows.ndim > 2 or len(support) > (_MOST_PROBED if due else _MOST_COMPARED):
            return False
        rows = problem.rows[support]
        rows /= np.sqrt(squared_lengths(rows) + 1e-300)[:, None]
        products = np.square(rows @ rows.T.copy())
        self._probed |= due
        if np.count_nonzero(products > _NEAR_DUPLICATE) > len(support):
            return True
        return due and bool(lapack.dpotrf(products.T, lower=True, overwrite_a=True)[1])

    def _first_order(self, problem: Subproblem, work: float) -> InnerMethod | None:
        count, width, mean = len(problem.rows), problem.rows.shape[-1], problem.mean
        if problem.targets == 1 < width or (problem.limits is not None and problem.limits.linear):
            return None
        closed_form = problem.plain and mean and mean.power in (0, -1)
        if closed_form and problem.rows.ndim == 3 and width <= _RANK_ONE_WIDTH:
            return BlockGradient(
                budget=int(work / (8 * (count + width) * width**2 + _CALL_OVERHEAD / 10))
            )
        if self.rank_one and closed_form and width <= _RANK_ONE_WIDTH:
            products = 1 if mean and mean.target is None else 2
            self.rank_one.budget = int(work / (products * (count + width) * (6 * width + 30)))
            return self.rank_one
        step = 4 * problem.rows.size * width + 300 * count + 2 * _CALL_OVERHEAD
        self.gradient.budget = int(work / step)
        return self.gradient


def _suits_pivots(problem: Subproblem) -> bool:
    """One target on many columns, as for a truss, is measured to suit interior steps better."""
    truss_like = problem.targets == 1 and problem.rows.shape[-1] > _RANK_ONE_WIDTH
    served = problem.limits is None and problem.mean is not None
    return served and not truss_like and not crowded(problem)


def _interior_work(problem: Subproblem) -> float:
    count, width = len(problem.rows), problem.rows.shape[-1]
    order = min(count, 3 * problem.targets * width)
    step = count * order * (order / 3 + 6 * width + 200) + 8 * _CALL_OVERHEAD
    if problem.rows.ndim == 4:  # Every model adds its own Hessian.
        step += count * (count + 100) * problem.rows.shape[1] * width**2
    return _INTERIOR_STEPS * step


def _active_set_work(problem: Subproblem, iterate: Iterate, steps: int) -> float:
    """Each row outside the support may take a pivot, and so may each that is dependent."""
    count, width = len(problem.rows), problem.rows.shape[-1]
    held = np.count_nonzero(iterate.anchor)
    depth = problem.rows.size // (count * width)
    step = count**2 * depth**2 * (4 * width + 40) + held**3 / 3 + 4 * _CALL_OVERHEAD
    pivots = count - min(held, width * (width + 1) // 2)
    return steps * step + 3 * pivots * count**2
