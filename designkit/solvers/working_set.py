"""The working-set loop: solve on a few rows, scan the others, add the worst, repeat."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.candidates.source import best_of_stretches
from designkit.monitor import Monitor
from designkit.solvers.methods import Method
from designkit.solvers.subproblem import Iterate, Subproblem

_SMALL_SET = 200
_MOST_REMOVALS = 2
_IDLE_ROUNDS = 4
_CUTS = (1e-3, 1e-5, 1e-7, 1e-9, 1e-11)


class WorkingSet:
    """Solves the problem on a pool of rows in memory. `iterate` is always a valid design."""

    def __init__(self, pool: Subproblem, first: Iterate, method: Method, base: Ints) -> None:
        """`base` are rows that carry a regular, admissible design; they are never removed."""
        self.pool, self.iterate, self._method, self._base = pool, first, method, base
        self._removals = np.zeros(len(pool.rows), dtype=np.int64)
        self._active = np.flatnonzero(first.anchor)

    def extend(self, rows: Floats) -> None:
        """Add rows to the pool."""
        before = len(self.pool.rows)
        pool = replace(self.pool, rows=np.concatenate([self.pool.rows, rows]))
        iterate = self.iterate.placed(np.arange(before), len(pool.rows))
        self.pool, self.iterate = pool, iterate
        self._removals = np.pad(self._removals, (0, len(rows)))

    def solve(
        self, goal: float, monitor: Monitor, report: Callable[[Iterate, Floats], None]
    ) -> bool:
        """Bring the gap on the pool to `goal`, reporting each scan; False if that fails."""
        least_gap, best_level, idle = math.inf, -math.inf, 0
        while True:
            score = self.pool.scores(self.iterate)
            gap = self.pool.gap(self.iterate, score)
            if gap <= goal:
                score = self._tidy(score, goal)
            report(self.iterate, score)
            if gap <= goal or idle > _IDLE_ROUNDS or monitor.should_stop():
                return gap <= goal
            before = self._active
            self._active = self._next_set(score, gap)
            gained = gap < 0.9 * least_gap or self.iterate.level > best_level + 1e-13
            grew = len(np.setdiff1d(self._active, before, assume_unique=True)) > 0
            idle = 0 if gained or (grew and self._method.inner.interior) else idle + 1 - 0.9 * grew
            least_gap, best_level = min(gap, least_gap), max(self.iterate.level, best_level)
            self._improve(self._aim(gap, goal), monitor)

    def _aim(self, gap: float, goal: float) -> float:
        """Early rounds are solved loosely, as their sets are soon outdated."""
        if self._method.inner.interior and self._method.whole:
            return 0.9 * goal
        if self._method.inner.interior:
            return max(min(gap, 1.0) * 1e-2, goal / 20) if gap > 1e3 * goal else goal / 20
        return max(min(gap, 1.0) / 10, 0.9 * goal if self._method.whole else goal / 2)

    def _improve(self, aim: float, monitor: Monitor) -> None:
        active, count = self._active, len(self.pool.rows)
        problem = self.pool if len(active) == count else self.pool.take(active)
        start = self.iterate.take(active)
        result = self._method.inner.improve(problem, start, aim, monitor)
        cut_short = monitor.should_stop() and result.level < start.level
        if result is not start and not cut_short:
            self.iterate = result.placed(active, count)

    def _next_set(self, score: Floats, gap: float) -> Ints:
        count, width = self.pool.rows.shape
        if self._method.whole or count <= _SMALL_SET:
            return np.arange(count)
        iterate, limits = self.iterate, self.pool.limits
        kept = np.flatnonzero((iterate.anchor > 0) | (iterate.weights > 0))
        if limits is None:
            margin = float(score[kept] @ iterate.anchor[kept] / iterate.anchor.sum())
        else:
            _, margin = limits.take(kept).ceiling(score[kept], iterate.multipliers)
            score = limits.net(score, iterate.multipliers)
        if self._method.inner.interior:
            kept = self._pruned(np.union1d(kept, self._active), margin - score)
        wanted = score > margin - min(gap, 0.05) * abs(margin)
        wanted[kept] = False
        entering = np.flatnonzero(wanted)
        room = max(3 * width, len(kept) // 2, 40)
        if len(entering) > room:
            highest = np.argpartition(score[entering], -room)[-room:]
            spread = best_of_stretches(score[entering], 2 * len(entering) // room)
            entering = entering[np.concatenate([highest, spread])]
        return np.union1d(kept, entering)

    def _pruned(self, active: Ints, shortfall: Floats) -> Ints:
        """Remove rows that are clearly out. Each can leave only so often, which ends any cycle."""
        if len(active) > max(_SMALL_SET, 4 * self.pool.rows.shape[1]):
            out = self.iterate.anchor[active] * len(active) < 0.3 * shortfall[active]
            out &= self._removals[active] < _MOST_REMOVALS
            self._removals[active[out]] += 1
            active = active[~out]
        return np.union1d(active, self._base)

    def _tidy(self, score: Floats, goal: float) -> Floats:
        """Clear away tiny weights, as far as the gap allows. Return the scores that then hold.

        A design that is regular afterwards should be proven by its own gradient, as users can
        check that. A singular one keeps the dual that it has.
        """
        pool, iterate = self.pool, self.iterate
        if not self._method.inner.interior and pool.objective.span is None:
            return score
        support = np.flatnonzero(iterate.weights)
        small = pool.take(support)
        weights = iterate.weights[support]
        fallback, tried = None, len(support)
        for cut in _CUTS:
            trial = np.where(weights > cut * weights.max(), weights, 0.0)
            if trial.all() or np.count_nonzero(trial) == tried:
                continue
            tried = int(np.count_nonzero(trial))
            admissible = (
                trial / trial.sum() if small.limits is None else small.limits.repaired(trial)
            )
            if admissible is None:
                continue
            cleared = np.zeros(len(pool.rows))
            cleared[support] = admissible
            kept = replace(iterate, weights=cleared, level=small.level(admissible))
            if pool.gap(kept, score) > goal:
                continue
            own = pool.iterate(cleared, iterate.multipliers)
            if own is not None and pool.gap(own, own_score := pool.scores(own)) <= goal:
                self.iterate = replace(own, anchor=iterate.anchor)
                return own_score
            fallback = fallback or kept
            if own is None:
                break
        self.iterate = fallback or iterate
        return score
