"""The working-set loop: solve on a few rows, scan the others, add the worst, repeat."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.candidates.source import best_of_stretches
from designkit.dense.methods.automatic import Automatic
from designkit.dense.methods.choice import Method
from designkit.dense.subproblem import Iterate, Subproblem
from designkit.dense.tidying import polished, tidy
from designkit.monitor import Monitor

_SMALL_SET = 200  # So few rows are solved all at once,
_SMALL_SET_OF_MODELS = 40  # or so few, if each stands for the rows of several models.
_MOST_REMOVALS = 2
_IDLE_ROUNDS = 4


class WorkingSet:
    """Solves the problem on a pool of rows in memory. `iterate` is always a valid design."""

    def __init__(self, pool: Subproblem, first: Iterate, method: Method, base: Ints) -> None:
        """`base` are rows that carry a regular, admissible design; they are never removed."""
        self.pool, self.iterate, self._method, self._base = pool, first, method, base
        self._several = pool.rows.ndim == 4
        self._small = _SMALL_SET_OF_MODELS if self._several else _SMALL_SET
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
        self,
        max_gap: float,
        monitor: Monitor,
        report: Callable[[Iterate, Floats], object],
        rounds: float = math.inf,
    ) -> None:
        """Bring the gap on the pool to `max_gap`, if that can be done, reporting each scan."""
        inner = self._method.inner
        least_gap, log_phi_bound, idle = math.inf, -math.inf, 0.0
        while True:
            score = self.pool.scores(self.iterate)
            gap = self.pool.gap(self.iterate, score)
            if gap <= max_gap and self._several and inner.interior:
                self.iterate, score = polished(
                    self.pool, self.iterate, score, max_gap, inner, monitor
                )
            if gap <= max_gap:
                self.iterate, score = tidy(self.pool, self.iterate, score, max_gap, inner.interior)
            report(self.iterate, score)
            rounds -= 1
            if gap <= max_gap or rounds < 0 or idle > _IDLE_ROUNDS or monitor.should_stop():
                return
            before = np.zeros(len(score), dtype=bool)
            before[self._active] = True
            self._active = self._next_set(score, gap)
            gained = gap < 0.9 * least_gap or self.iterate.log_phi > log_phi_bound + 1e-13
            grew = not before[self._active].all()
            # Where the dual is not unique, many new rows can be needed before either improves.
            idle = 0.0 if gained else idle + (0.05 if grew else 1.0)
            if idle >= 1:
                self._go_interior()  # That method keeps rows that others drop, which ends a cycle.
            least_gap, log_phi_bound = min(gap, least_gap), max(self.iterate.log_phi, log_phi_bound)
            self._improve(self._inner_gap(gap, max_gap, grew), monitor)

    def recentre(self, max_gap: float, monitor: Monitor) -> bool:
        """Take interior steps if weights remain only to keep M regular; say whether it did.

        Among near-duplicates, those steps favour the very rows that a singular optimum needs.
        """
        weights = self.iterate.weights
        slight = self.pool.partial and weights[weights > 0].min() < max_gap / 10
        if not slight or self.pool.limits or monitor.should_stop() or not self._go_interior():
            return False
        self._active = self._next_set(self.pool.scores(self.iterate), 1.0)
        self._improve(max_gap / 20, monitor)
        return True

    def _go_interior(self) -> bool:
        """Turn the default method to interior steps; False if that changes nothing."""
        inner = self._method.inner
        if not isinstance(inner, Automatic) or inner.interior:
            return False
        inner.interior = True
        return True

    def _inner_gap(self, gap: float, max_gap: float, grew: bool) -> float:
        """Rounds are solved loosely while rows enter, as their sets are soon outdated."""
        if self._method.inner.interior and self._method.whole:
            return 0.9 * max_gap
        if self._method.inner.interior:
            return max(min(gap, 1.0) * 1e-2, max_gap / 20) if gap > 1e3 * max_gap else max_gap / 20
        if self._method.whole:
            return max(min(gap, 1.0) / 10, 0.9 * max_gap)
        # A singular design needs room to lose the weights that keep M regular.
        least = max_gap / (20 if self.pool.partial else 2)
        return max(min(gap, 1.0) / 30, least) if grew else least

    def _improve(self, inner_gap: float, monitor: Monitor) -> None:
        active, count = self._active, len(self.pool.rows)
        problem = self.pool if len(active) == count else self.pool.take(active)
        start = self.iterate.take(active)
        result = self._method.inner.improve(problem, start, inner_gap, monitor)
        cut_short = monitor.should_stop() and result.log_phi < start.log_phi
        if result is not start and not cut_short:
            self.iterate = result.placed(active, count)

    def _next_set(self, score: Floats, gap: float) -> Ints:
        count, width = len(self.pool.rows), self.pool.rows.shape[-1]
        if self._method.whole or count <= self._small:
            return np.arange(count)
        iterate, limits = self.iterate, self.pool.limits
        kept = np.flatnonzero((iterate.anchor > 0) | (iterate.weights > 0))
        if limits is None:
            margin = float(score[kept] @ iterate.anchor[kept] / iterate.anchor.sum())
        else:
            _, margin = limits.take(kept).linear_bound(score[kept], iterate.multipliers)
            score = limits.reduced(score, iterate.multipliers)
        if self._method.inner.interior:
            kept = self._pruned(np.union1d(kept, self._active), margin - score)
        wanted = score > margin - min(gap, 0.05) * abs(margin)
        wanted[kept] = False
        entering = np.flatnonzero(wanted)
        most = max(3 * width, len(kept) // 2, self._small // 2)
        if len(entering) > most:
            highest = np.argpartition(score[entering], -most)[-most:]
            spread = best_of_stretches(score[entering], 2 * len(entering) // most)
            entering = entering[np.concatenate([highest, spread])]
        chosen = np.zeros(count, dtype=bool)
        chosen[kept] = chosen[entering] = True
        return np.flatnonzero(chosen)

    def _pruned(self, active: Ints, shortfall: Floats) -> Ints:
        """Remove rows that are clearly out. Each can leave only so often, which ends any cycle."""
        if len(active) > max(self._small, 4 * self.pool.rows.shape[-1]):
            out = self.iterate.anchor[active] * len(active) < 0.3 * shortfall[active]
            out &= self._removals[active] < _MOST_REMOVALS
            self._removals[active[out]] += 1
            active = active[~out]
        return np.union1d(active, self._base)
