"""The course of one exact design: relax, shortlist, exchange, and try the other candidates.

The relaxation gives the starts, the sensitivities that pick a shortlist, and the bound
efficiency ≥ φ(XᵀX) / φ*, where no relaxed design exceeds φ*.
"""

import math

import numpy as np

from designkit.arrays import Ints
from designkit.dense.scaled_problem import PriorRows, prepare
from designkit.errors import InfeasibleError
from designkit.exact import starts
from designkit.exact.multistart import Counts, MultiStart, SearchOptions, Starter
from designkit.exact.relaxation import ExactProblem
from designkit.exact.rounding import round_weights
from designkit.exact.shortlist import ExactLoss, Shortlist
from designkit.monitor import Monitor
from designkit.results import Solution

OPTIMAL_GAP = 1e-6
FIRST_TOL, _FINE_TOL = 1e-4, 1e-7
_RELAXATION_SHARE, _SHORTLIST_SHARE = 0.4, 0.75  # Of the time that is left.
_SHORTLIST_ROWS, _SHORTLIST_ENTRIES = 20_000, 2**21  # Longer lists make each round slower.
_RUNS_PER_PARAMETER_FOR_RANDOM_STARTS = 4
_WIDENINGS = 4
_NEWCOMERS = 2000
_WIDENING_WORK, _WIDENING_WORK_PER_SECOND = 5e10, 5e9  # Multiplications in one pass.


class ExchangeSearch:
    """Finds one exact design. `run` leaves it in ``multistart.best``."""

    def __init__(self, problem: ExactProblem, monitor: Monitor, options: SearchOptions) -> None:
        self._problem, self._monitor, self._options = problem, monitor, options
        self._rules, self._runs = problem.rules, int(problem.rules.quotas.sum())
        root = math.sqrt(self._runs)
        prior = PriorRows(problem.in_hand / root) if len(problem.in_hand) else None
        self._scaled = prepare(problem.source, problem.criterion, prior, options.seed)
        self._loss = ExactLoss(self._scaled.objective, self._scaled.prior * root)
        self.multistart = MultiStart(monitor, options, self._proves_optimal)
        self._rng = np.random.default_rng(options.seed)
        self.name, self._refined = self._scaled.name, False
        self._pair_work = 1  # What pricing one exchange costs, beside that among plain rows.

    def run(self, start: Ints | None) -> None:
        self._require_enough_runs()
        self.approximate = self._relax(FIRST_TOL)
        shortlist = self._shortlist(self._shortlisted(start))
        complete = len(shortlist.index) == self._scaled.source.shape[0]
        with self._monitor.catching_interrupts():
            starter = self._starter(shortlist, start)
            self.multistart.explore(shortlist, starter, 1.0 if complete else _SHORTLIST_SHARE)
            self._require_estimable()
            if not complete:
                self._widen()

    def value(self, found: Counts) -> float:
        return self._scaled.objective.value(-found.loss - math.log(found.counts.sum() or 1))

    def efficiency_bound(self, found: Counts) -> float:
        least = self._problem.least_loss(self.approximate, self._scaled.objective.exponent)
        return math.exp(min(least - found.loss, 0.0))

    def _relax(self, tol: float) -> Solution:
        child = self._monitor.child(tol, _RELAXATION_SHARE, progress=self._options.progress)
        return self._problem.relax(child, seed=self._options.seed)

    def _proves_optimal(self, found: Counts) -> bool:
        """A design that all but matches the relaxation is worth a sharper bound."""
        self._monitor.record(self.value(found), self.efficiency_bound(found))
        close = self.efficiency_bound(found) > 1 - 10 * FIRST_TOL
        if close and not self._refined and not self._monitor.should_stop():
            self._refined = True
            self.approximate = self._relax(_FINE_TOL)
        return self.efficiency_bound(found) >= 1 - _FINE_TOL

    def _shortlist(self, index: Ints) -> Shortlist:
        return Shortlist(self._loss, self._rules, index, self._scaled.rows(index))

    def _shortlist_size(self) -> int:
        width = self._scaled.source.shape[1]
        return max(min(_SHORTLIST_ROWS, _SHORTLIST_ENTRIES // width), 4 * width)

    def _shortlisted(self, start: Ints | None) -> Ints:
        """All candidates, or else the most sensitive, a sample, and what the rules call for."""
        rules, solution = self._rules, self.approximate
        count, size = self._scaled.source.shape[0], self._shortlist_size()
        if count <= 1.5 * size:
            return np.arange(count)
        parts = [solution.support, self._scaled.pool.index[:size]]
        parts.append(self._rng.integers(count, size=size // 4))
        if not self._monitor.should_stop():
            parts += self._sensitive(size // 2)
        if math.isfinite(rules.budget):
            parts.append(np.argsort(rules.cost, kind="stable")[: size // 8])
            parts.append(np.flatnonzero(rules.cheapest()))
        if start is not None:
            parts.append(np.flatnonzero(start))
        return np.unique(np.concatenate(parts))

    def _sensitive(self, size: int) -> list[Ints]:
        scan = self._scaled.source.scan(self.approximate.dual.factor, size)
        return [scan.index, scan.spread]

    def _starter(self, shortlist: Shortlist, start: Ints | None) -> Starter:
        """Begin with the surest designs, which also serve if the time runs out at once."""
        rules, rows = shortlist.rules, shortlist.rows
        relaxed = self.approximate
        expected = shortlist.spread(relaxed.support, self._problem.counts(relaxed))
        efficient = np.clip(round_weights(expected, self._runs), rules.lower, rules.upper)
        firsts = [starts.completed(rules, efficient, expected - efficient)]
        if start is not None:
            used = np.flatnonzero(start)
            firsts.insert(0, shortlist.spread(used, start[used]).astype(np.int64))
        if math.isfinite(rules.budget):
            firsts.append(shortlist.cheapest_spanning())
        losses = [shortlist.loss(counts) for counts in firsts]
        for loss, counts in zip(losses, firsts, strict=True):
            self.multistart.offer(Counts(loss, *shortlist.gather(counts)))
        if math.isfinite(self._monitor.seconds_left):
            # A relaxation that was cut short may round to something worse than chance.
            for _ in range(int(np.clip(1e7 / (rows.size * rows.shape[-1]), 1, 10))):
                drawn = starts.scattered(rules, expected, self._rng)
                self.multistart.offer(Counts(shortlist.loss(drawn), *shortlist.gather(drawn)))
        free_runs = expected[: len(shortlist.index)].sum() - rules.lower.sum()
        few = free_runs <= _RUNS_PER_PARAMETER_FOR_RANDOM_STARTS * rows.shape[-1]

        def starter(number: int, rng: np.random.Generator) -> Ints:
            if number < len(firsts):
                return firsts[number]
            draw = starts.scattered if few and number % 2 else starts.rounded
            return draw(rules, expected, rng)

        return starter

    def _widen(self) -> None:
        """Try the best replacements among all candidates, for as long as they help."""
        count, width = self._scaled.source.shape
        work = self._pair_work * count * width * (width + len(self.multistart.best.support))
        for _ in range(_WIDENINGS):
            left = self._monitor.seconds_left
            most = _WIDENING_WORK * self._options.effort
            most = most if math.isinf(left) else _WIDENING_WORK_PER_SECOND * left
            if work > most or self.multistart.proven:
                return
            index = np.union1d(self._replacements(), self.multistart.best.support)
            if not self.multistart.polish(self._shortlist(index)):
                return

    def _replacements(self) -> Ints:
        best, count = self.multistart.best, self._scaled.source.shape[0]
        index, gains = np.zeros(0, np.int64), np.zeros(0)
        for first in range(0, count, size := 4 * self._shortlist_size()):
            if self._monitor.should_stop():
                break
            block = np.arange(first, min(first + size, count))
            others = best.support[(best.support < first) | (best.support > block[-1])]
            shortlist = self._shortlist(np.concatenate([block, others]))
            counts = shortlist.spread(best.support, best.counts).astype(np.int64)
            index = np.concatenate([index, shortlist.index])
            gains = np.concatenate([gains, shortlist.gains(counts, self._rng)])
            if len(index) > _NEWCOMERS:
                kept = np.argpartition(gains, -_NEWCOMERS)[-_NEWCOMERS:]
                index, gains = index[kept], gains[kept]
        return index

    def _require_enough_runs(self) -> None:
        needed = self._loss.least_runs
        if self._runs >= needed:
            return
        have = f"runs is {self._runs}"
        if self._rules.open_ended:
            have = f"the budget pays for at most {self._runs}"
        beside = ", beside the information in hand" if len(self._loss.in_hand) else ""
        raise InfeasibleError(
            f"too few runs: the target of {self.name} needs at least {needed}{beside}, but {have}"
        )

    def _require_estimable(self) -> None:
        if self.multistart.best.loss < math.inf:
            return
        if self._monitor.reason == "interrupted":
            raise KeyboardInterrupt
        enough = self._loss.enough_runs
        size = f"of {self._runs} runs"
        cure = "Relax the limits on the runs, or add runs."
        if math.isfinite(self._rules.budget):
            size, cure = "within the budget", "Raise the budget."
        elif self._runs < enough:
            cure = f"Add runs: {enough} are enough for any target."
        if self.multistart.cut_short or self._monitor.reason == "time_limit":
            cure += " Or raise time_limit, which cut the search short."
        raise InfeasibleError(
            f"every design {size} that was found is singular, and cannot estimate the target of "
            f"{self.name}. {cure}"
        )
