"""The course of one call: relax, shortlist, search, and look among the other candidates."""

import math

import numpy as np

from designkit.arrays import Ints
from designkit.dense.scaled_problem import ScaledProblem
from designkit.errors import InfeasibleError
from designkit.exact import first_designs
from designkit.exact.multistart import Counts, MultiStart, Starter
from designkit.exact.relaxation import Relaxation
from designkit.exact.rounding import round_weights
from designkit.exact.rules import RunRules
from designkit.exact.shortlist import ExactLoss, Shortlist, span_of
from designkit.monitor import Monitor

OPTIMAL_GAP = 1e-6
_FIRST_TOL, _FINE_TOL = 1e-4, 1e-7
_RELAXATION_SHARE, _SHORTLIST_SHARE = 0.4, 0.75
_SHORTLIST_ROWS, _SHORTLIST_ENTRIES = 20_000, 2**21
_RUNS_PER_PARAMETER_FOR_RANDOM_STARTS = 4
_WIDENINGS = 4
_NEWCOMERS = 2000
_WIDENING_WORK, _WIDENING_WORK_PER_SECOND = 5e10, 5e9


class Planner:
    """Finds one exact design. The problem's prior is the information in hand per run."""

    def __init__(
        self,
        problem: ScaledProblem,
        rules: RunRules,
        relaxation: Relaxation,
        monitor: Monitor,
        effort: float,
        seed: int,
    ) -> None:
        self._problem, self._rules, self._monitor = problem, rules, monitor
        self._relaxation = relaxation
        self._runs = int(rules.quotas.sum())
        self._goal = ExactLoss(problem.objective, problem.prior * math.sqrt(self._runs))
        self._search = MultiStart(monitor, effort, seed, self._judge)
        self._effort = effort
        self._rng = np.random.default_rng(seed)
        self._refined = False

    def plan(self, start: Ints | None) -> None:
        self._require_enough_runs()
        self._relaxation.solve(_FIRST_TOL, _RELAXATION_SHARE, self._monitor)
        pool = self._pool(self._shortlist(start))
        complete = len(pool.index) == self._problem.source.shape[0]
        with self._monitor.catching_interrupts():
            starter = self._starter(pool, start)
            self._search.explore(pool, starter, 1.0 if complete else _SHORTLIST_SHARE)
            self._require_estimable()
            if not complete:
                self._widen()

    @property
    def best(self) -> Counts:
        return self._search.best

    def value(self, found: Counts) -> float:
        return self._problem.objective.value(-found.loss - math.log(found.counts.sum() or 1))

    def efficiency_bound(self, found: Counts) -> float:
        least = self._relaxation.least_loss(self._problem.objective.exponent)
        return math.exp(min(least - found.loss, 0.0))

    def _judge(self, found: Counts) -> bool:
        """A design that all but matches the relaxation is worth a sharper bound."""
        self._monitor.record(self.value(found), self.efficiency_bound(found))
        close = self.efficiency_bound(found) > 1 - 10 * _FIRST_TOL
        if close and not self._refined and not self._monitor.should_stop():
            self._refined = True
            if self._relaxation.solution.efficiency_bound < 1 - _FINE_TOL:
                self._relaxation.solve(_FINE_TOL, _RELAXATION_SHARE, self._monitor)
        return self.efficiency_bound(found) >= 1 - _FINE_TOL

    def _pool(self, index: Ints) -> Shortlist:
        return Shortlist(self._goal, self._rules, index, self._problem.rows(index))

    def _shortlist_size(self) -> int:
        width = self._problem.source.shape[1]
        return max(min(_SHORTLIST_ROWS, _SHORTLIST_ENTRIES // width), 4 * width)

    def _shortlist(self, start: Ints | None) -> Ints:
        """All candidates, or else the most sensitive, a sample, and what the rules call for."""
        source, rules, solution = self._problem.source, self._rules, self._relaxation.solution
        count, size = source.shape[0], self._shortlist_size()
        if count <= 1.5 * size:
            return np.arange(count)
        parts = [solution.support, self._problem.pool.index[:size]]
        parts.append(self._rng.integers(count, size=size // 4))
        if not self._monitor.should_stop():
            scan = source.scan(solution.dual.factor, size // 2)
            parts += [scan.index, scan.spread]
        if math.isfinite(rules.budget):
            parts.append(np.argsort(rules.cost, kind="stable")[: size // 8])
            parts.append(np.flatnonzero(rules.cheapest()))
        if start is not None:
            parts.append(np.flatnonzero(start))
        return np.unique(np.concatenate(parts))

    def _starter(self, pool: Shortlist, start: Ints | None) -> Starter:
        """Begin with the surest designs, which also serve if the time runs out at once."""
        rules, rows = pool.rules, pool.rows
        expected = pool.spread(self._relaxation.solution.support, self._relaxation.expected_counts)
        efficient = np.clip(round_weights(expected, self._runs), rules.lower, rules.upper)
        firsts = [first_designs.completed(rules, efficient, expected - efficient)]
        if start is not None:
            used = np.flatnonzero(start)
            firsts.insert(0, pool.spread(used, start[used]).astype(np.int64))
        if math.isfinite(rules.budget):
            known = span_of(np.concatenate([self._goal.in_hand, rows[rules.lower > 0]]))
            firsts.append(first_designs.frugal(rules, rows, known))
        losses = [pool.loss(counts) for counts in firsts]
        for loss, counts in zip(losses, firsts, strict=True):
            self._search.offer(Counts(loss, *pool.gather(counts)))
        free_runs = expected[: len(pool.index)].sum() - rules.lower.sum()
        few = free_runs <= _RUNS_PER_PARAMETER_FOR_RANDOM_STARTS * rows.shape[1]

        def starter(number: int, rng: np.random.Generator) -> Ints:
            if number < len(firsts):
                return firsts[number]
            draw = first_designs.scattered if few and number % 2 else first_designs.rounded
            return draw(rules, expected, rng)

        return starter

    def _widen(self) -> None:
        """Try the best replacements among all candidates, for as long as they help."""
        count, width = self._problem.source.shape
        work = count * width * (width + len(self._search.best.support))
        for _ in range(_WIDENINGS):
            left = self._monitor.seconds_left
            most = _WIDENING_WORK * self._effort
            most = most if math.isinf(left) else _WIDENING_WORK_PER_SECOND * left
            if work > most or self._search.proven:
                return
            index = np.union1d(self._replacements(), self._search.best.support)
            if not self._search.polish(self._pool(index)):
                return

    def _replacements(self) -> Ints:
        best, count = self._search.best, self._problem.source.shape[0]
        index, gains = np.zeros(0, np.int64), np.zeros(0)
        for first in range(0, count, size := 4 * self._shortlist_size()):
            if self._monitor.should_stop():
                break
            block = np.arange(first, min(first + size, count))
            others = best.support[(best.support < first) | (best.support > block[-1])]
            pool = self._pool(np.concatenate([block, others]))
            counts = pool.spread(best.support, best.counts).astype(np.int64)
            index = np.concatenate([index, pool.index])
            gains = np.concatenate([gains, pool.gains(counts, self._rng)[: len(pool.index)]])
            if len(index) > _NEWCOMERS:
                kept = np.argpartition(gains, -_NEWCOMERS)[-_NEWCOMERS:]
                index, gains = index[kept], gains[kept]
        return index

    def _require_enough_runs(self) -> None:
        needed = self._goal.least_runs
        if self._runs >= needed:
            return
        have = f"runs is {self._runs}"
        if self._rules.open_ended:
            have = f"the budget pays for at most {self._runs}"
        beside = ", beside the information in hand" if len(self._goal.in_hand) else ""
        raise InfeasibleError(
            f"too few runs: the target of {self._problem.name} needs at least {needed}{beside}, "
            f"but {have}"
        )

    def _require_estimable(self) -> None:
        if self._search.best.loss < math.inf:
            return
        if self._monitor.reason == "interrupted":
            raise KeyboardInterrupt
        in_hand = self._goal.in_hand
        enough = in_hand.shape[1] - span_of(in_hand).shape[1]
        size = f"of {self._runs} runs"
        cure = "Relax the limits on the runs, or add runs."
        if math.isfinite(self._rules.budget):
            size, cure = "within the budget", "Raise the budget."
        elif self._runs < enough:
            cure = f"Add runs: {enough} are enough for any target."
        raise InfeasibleError(
            f"every design {size} that was found is singular, and cannot estimate the target of "
            f"{self._problem.name}. {cure}"
        )
