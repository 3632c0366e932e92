"""Rank-one steps: runs of the compiled loop, each from a fresh factorisation."""

import math
import sys
from dataclasses import dataclass, field, replace

import numpy as np

from designkit.arrays import Bools, Floats
from designkit.candidates.scoring import scores
from designkit.criteria.kinds import DETERMINANT, SUBSET, kind_of
from designkit.dense.methods import rank_one_kernel as kernel
from designkit.dense.starts import spread_over
from designkit.dense.subproblem import Iterate, Subproblem
from designkit.monitor import Monitor

_WORK_PER_RUN = 2e8  # About a tenth of a second, so that Ctrl-C acts promptly.


@dataclass
class RankOne:
    """The options that make the loop one of the papers' algorithms.

    Attributes
    ----------
    away : allow decrease and drop steps.
    defer : put off a drop that would make M singular (thesis, Algorithm 4.5.1).
    eliminate : remove rows that cannot be in the D-optimal support.
    floor : the weights kept only to hold M regular add up to about this.
    budget : the most steps in one call.
    """

    name: str = "rank-one"
    away: bool = True
    pivot: int = kernel.STEEPEST
    rule: int = kernel.EXACT
    defer: bool = False
    eliminate: bool = False
    floor: float = 1e-8
    budget: int = sys.maxsize
    interior: bool = False
    generator: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    _total: float = 1.0

    def improve(
        self, problem: Subproblem, iterate: Iterate, max_gap: float, monitor: Monitor
    ) -> Iterate:
        count, width = problem.rows.shape
        weights = iterate.anchor * self._total
        deferred = (iterate.weights == 0) & (weights > 0) & self.defer
        alive, live = np.arange(count), problem
        last = min(monitor.iterations + self.budget, monitor.iterations + monitor.steps_left)
        swaps, status, pivot = 0, kernel.PAUSED, -1
        sound = weights.copy(), deferred.copy()
        while status in (kernel.PAUSED, kernel.SWAPPED) and monitor.iterations < last:
            if self.rule == kernel.EXACT:
                weights /= weights[~deferred].sum()
            moving, held = weights[alive], deferred[alive]
            whitener = self._whiten(live, moving)
            if whitener is None or monitor.should_stop():
                break
            sound = weights.copy(), deferred.copy()
            most = max(int(min(_WORK_PER_RUN / live.rows.size, 20 * width + 2000)), width)
            most = min(max(20, 3 * width) if self.eliminate else most, last - monitor.iterations)
            kind, state = _state(live, whitener, moving, held)
            options = self.pivot, self.rule, self.away, self.defer
            rules = kernel.StepRules(kind, *options, max_gap, width / self.floor)
            draws = self.generator.random(most if self.pivot == kernel.RANDOM else 0)
            status, steps, pivot = kernel.take_steps(state, rules, draws, monitor.iterations, most)
            monitor.iterations += steps
            weights[alive], deferred[alive], pivot = moving, held, alive[pivot]
            swaps = swaps + 1 if status == kernel.SWAPPED and steps == 1 else 0
            if swaps > 2 * width:
                # Swaps gain nothing and can cycle, so go on with small weights instead.
                self.defer, deferred[:] = False, False
            if self.eliminate:
                kept = (moving > 0) | may_support(state.leverage * moving.sum(), width)
                alive, live = alive[kept], live.take(np.flatnonzero(kept))
        result = self._present(problem, weights, deferred) or self._present(problem, *sound)
        if result is not None and status == kernel.INFINITE:
            return _all_on(problem, result, int(pivot))
        return result or iterate

    def _whiten(self, problem: Subproblem, weights: Floats) -> Floats | None:
        """Factor M, first lifting in place any direction that long steps have diluted too far."""
        width = problem.rows.shape[1]
        whitener = problem.whiten(weights)
        for _ in range(width):
            if whitener is None or np.vdot(whitener, whitener) < 1 / self.floor:
                break
            leverage = scores(problem.rows, whitener)
            if leverage.max() < 1e3 * width / self.floor:
                break
            weights[leverage.argmax()] += self.floor / width
            whitener = problem.whiten(weights)
        return whitener

    def _present(self, problem: Subproblem, weights: Floats, deferred: Bools) -> Iterate | None:
        total = weights[~deferred].sum()
        if self.rule != kernel.EXACT:
            self._total = total
        result = problem.iterate(weights / total)
        if result is None or not deferred.any():
            return result
        design = np.where(deferred, 0.0, result.weights)
        log_phi = problem.log_phi(design)
        if log_phi == -math.inf:
            self.defer = False
            return problem.iterate(weights / weights.sum())
        return replace(result, weights=design, log_phi=log_phi)


def may_support(leverage: Floats, width: int) -> Bools:
    """Harman and Pronzato's test. It is safe only with the absolute gap max ξ - n."""
    gap = max(float(leverage.max()) - width, 0.0)
    least = width * (1 + gap / 2 - math.sqrt(gap * (4 + gap - 4 / width)) / 2)
    return leverage >= least * (1 - 1e-9)


def _state(
    problem: Subproblem, whitener: Floats, weights: Floats, deferred: Bools
) -> tuple[int, kernel.StepState]:
    """The kind of criterion, and the state in coordinates where M starts as the identity."""
    mean, columns = problem.mean, whitener.T @ problem.rows.T
    assert mean is not None
    kind, factor = kind_of(mean.power, mean.target), np.eye(len(whitener))
    score = leverage = np.einsum("ij,ij->j", columns, columns)
    if mean.target is not None and kind != DETERMINANT:
        spread = whitener.T @ mean.target
        spread = np.linalg.qr(spread)[0] if kind == SUBSET else spread / np.linalg.norm(spread)
        factor = np.ascontiguousarray(spread)
        score = np.square(factor.T @ columns).sum(0)
    inverse = np.eye(len(whitener))
    return kind, kernel.StepState(columns, inverse, factor, leverage, score, weights, deferred)


def _all_on(problem: Subproblem, before: Iterate, row: int) -> Iterate:
    """The infinite step. The dual from before it proves that the one row is optimal."""
    alone = spread_over(np.array([row]), len(problem.rows))
    log_phi = problem.log_phi(alone)
    if log_phi > -math.inf:
        return replace(before, weights=alone, log_phi=log_phi)
    # The row is only nearly parallel to the target, so the others must keep some weight.
    return problem.iterate(0.99 * alone + 0.01 * before.anchor / before.anchor.sum()) or before
