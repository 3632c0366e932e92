"""Iterated local search from many starts, shared among the cores.

One search repeats rounds of tabu search. After a round that fails, the next begins with a kick
of a few random exchanges, and a result is accepted unless it is worse. Each search has its own
random stream and results are read in order, so the design found does not depend on the number
of threads. Effort is counted in operations, never in seconds. The constants below trade the time
of a default call against the chance of missing the best design.

References
----------
Lourenço, Martin and Stützle (2003). Iterated local search.
"""

import itertools
import math
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from designkit.arrays import Ints
from designkit.exact.shortlist import Shortlist
from designkit.monitor import Monitor
from designkit.threads import in_parallel

_WORK = 8e8  # Operations at effort 1, as `Shortlist.improve` counts them.
_MOST_FAILURES = 5
_LEAST_ROUNDS = 3
_ENOUGH_HITS, _ENOUGH_STARTS = 8, 20  # A hit is a start that ends at the best design so far.
_CERTAIN_HITS = 200
_TIE = 1e-10
_FALLING_RIDGES = (2e-2, 2e-3, 1e-4)

Starter = Callable[[int, Generator], Ints]
Stop = Callable[[], bool]


class Counts(NamedTuple):
    """A design, by candidate numbers and their counts."""

    loss: float
    support: Ints
    counts: Ints


class SearchOptions(NamedTuple):
    """The arguments of `exact_design` that steer the search.

    Among equally good designs, the one is kept whose runs' candidates give the least `tie_break`.
    """

    effort: float
    seed: int
    progress: bool | None = None
    tie_break: Callable[[Ints], tuple[float, ...]] | None = None


class MultiStart:
    """The best design so far. `is_optimal` is told of each, and says whether it is proven."""

    def __init__(
        self, monitor: Monitor, options: SearchOptions, is_optimal: Callable[[Counts], bool]
    ) -> None:
        self.best = Counts(math.inf, np.zeros(0, np.int64), np.zeros(0, np.int64))
        self.proven = self.cut_short = False
        self._monitor, self._is_optimal = monitor, is_optimal
        self._effort, self._seed = options.effort, options.seed
        self._tie_break = options.tie_break
        self._best_rank: tuple[float, ...] = ()
        self._timed = math.isfinite(monitor.seconds_left)

    def offer(self, found: Counts) -> bool:
        """Keep a design if it is the best so far."""
        if not found.loss < self.best.loss - _TIE:
            self._settle_tie(found)
            return False
        self.best, self._best_rank = found, ()
        self.proven = self._is_optimal(found)
        return True

    def _settle_tie(self, found: Counts) -> None:
        rank_of, best = self._tie_break, self.best
        if rank_of is not None and abs(found.loss - best.loss) <= _TIE:
            self._best_rank = self._best_rank or rank_of(np.repeat(best.support, best.counts))
            if (rank := rank_of(np.repeat(found.support, found.counts))) < self._best_rank:
                self.best, self._best_rank = found, rank

    def explore(self, shortlist: Shortlist, starter: Starter, share: float) -> None:
        """Search from ``starter(0)``, ``starter(1)``, ..., for a share of any time limit."""
        reserve = (1 - share) * self._monitor.seconds_left if self._timed else 0.0
        done = threading.Event()

        def over() -> bool:
            monitor = self._monitor
            return done.is_set() or bool(monitor.reason) or monitor.seconds_left <= reserve

        def search(number: int) -> tuple[Counts, float]:
            rng = np.random.default_rng([self._seed, number])
            counts, work = starter(number, rng), 0.0
            if shortlist.exact_loss.allows_singular and number % 4 > 1:
                counts, work = _lower_ridge(shortlist, counts, rng, over)
            found, spent = self._iterate(shortlist, counts, rng, over, insist=number == 0)
            return found, work + spent

        numbers = itertools.takewhile(lambda number: not (number and over()), itertools.count())
        results = in_parallel(search, numbers)
        try:
            self.cut_short = not self._collect(results) and self._timed
        finally:
            done.set()
        for _ in results:
            pass

    def polish(self, shortlist: Shortlist) -> bool:
        """Search from the best design, and return whether that improved it."""
        counts = shortlist.spread(self.best.support, self.best.counts).astype(np.int64)
        rng = np.random.default_rng(self._seed)
        return self.offer(self._iterate(shortlist, counts, rng, self._monitor.should_stop)[0])

    def _collect(self, results: Iterator[tuple[Counts, float]]) -> bool:
        """Read results until the effort is spent or so many agree that more are idle, if ever."""
        hits, spent = 0, 0.0
        for starts, (found, work) in enumerate(results, start=1):
            spent += work
            hits = 1 if self.offer(found) else hits + (found.loss - self.best.loss <= _TIE)
            self._monitor.should_stop()
            if self._timed:
                enough = hits >= max(_CERTAIN_HITS * self._effort, starts / 2)
            else:
                agreed = min(hits / _ENOUGH_HITS, starts / _ENOUGH_STARTS)
                enough = max(agreed, spent / _WORK) >= self._effort and starts > 1
            if enough or self.proven:
                return True
        return False

    def _iterate(
        self, shortlist: Shortlist, counts: Ints, rng: Generator, over: Stop, insist: bool = False
    ) -> tuple[Counts, float]:
        """Repeat rounds, with a kick after each that fails, until several fail in a row.

        With `insist`, a singular design is worked on even when the time is up.
        """
        loss, failures, spent = shortlist.loss(counts), 0, 0.0
        most = math.inf if self._timed else _WORK * self._effort / 2
        for rounds in itertools.count():
            exhausted = over() or (rounds >= _LEAST_ROUNDS and spent > most)
            if failures >= _MOST_FAILURES or (exhausted and not (insist and loss == math.inf)):
                break
            estimable = loss < math.inf
            trial, work = shortlist.improve(counts, rng, estimable=estimable, kick=failures > 0)
            trial_loss = loss if np.array_equal(trial, counts) else shortlist.loss(trial)
            spent += work
            failures = 0 if trial_loss < loss - _TIE else failures + 1
            if trial_loss <= loss:
                counts, loss = trial, trial_loss
        return Counts(loss, *shortlist.gather(counts)), spent


def _lower_ridge(
    shortlist: Shortlist, counts: Ints, rng: Generator, over: Stop
) -> tuple[Ints, float]:
    """Singular optima lie in narrow valleys. A large ridge widens them, and is then lowered."""
    spent = 0.0
    for ridge in itertools.takewhile(lambda _: not over(), _FALLING_RIDGES):
        counts, work = shortlist.improve(counts, rng, ridge=ridge * rng.uniform(1, 5))
        spent += work
    return counts, spent
