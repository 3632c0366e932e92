"""Independent climbs from many starts, shared among the cores.

Each climb has its own random stream and results are read in order, so the design found does not
depend on the number of threads. Effort is counted in operations, never in seconds.
"""

import itertools
import math
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from designkit.arrays import Ints
from designkit.exact.shortlist import Shortlist
from designkit.monitor import Monitor
from designkit.threads import in_parallel

_WORK = 8e8
_PATIENCE = 5
_LEAST_ROUNDS = 3
_ENOUGH_HITS, _ENOUGH_CLIMBS = 8, 20
_CERTAIN_HITS = 200
_TIE = 1e-10
_FALLING_RIDGES = (2e-2, 2e-3, 1e-4)

Starter = Callable[[int, np.random.Generator], Ints]


class Counts(NamedTuple):
    """A design, by candidate numbers and their counts."""

    loss: float
    support: Ints
    counts: Ints


class MultiStart:
    """The state of one search.

    `judge` is told of each new best design, and answers whether it is proven optimal.
    """

    def __init__(
        self, monitor: Monitor, effort: float, seed: int, judge: Callable[[Counts], bool]
    ) -> None:
        self.best = Counts(math.inf, np.zeros(0, np.int64), np.zeros(0, np.int64))
        self.proven = False
        self._monitor = monitor
        self._effort = effort
        self._seed = seed
        self._judge = judge
        self._timed = math.isfinite(monitor.seconds_left)

    def offer(self, found: Counts) -> bool:
        """Keep a design if it is the best so far."""
        if not found.loss < self.best.loss - _TIE:
            return False
        self.best = found
        self.proven = self._judge(found)
        return True

    def explore(self, pool: Shortlist, starter: Starter, share: float) -> None:
        """Climb from ``starter(0)``, ``starter(1)``, ..., for a share of any time limit."""
        reserve = (1 - share) * self._monitor.seconds_left if self._timed else 0.0
        done = threading.Event()

        def over() -> bool:
            monitor = self._monitor
            return done.is_set() or bool(monitor.reason) or monitor.seconds_left <= reserve

        def climb(number: int) -> tuple[Counts, float]:
            rng = np.random.default_rng([self._seed, number])
            counts, work = starter(number, rng), 0.0
            if pool.goal.allows_singular and number % 4 > 1:
                counts, work = _anneal(pool, counts, rng, over)
            found, spent = self._climb(pool, counts, rng, over, insist=number == 0)
            return found, work + spent

        numbers = itertools.takewhile(lambda number: not (number and over()), itertools.count())
        results = in_parallel(climb, numbers)
        try:
            self._collect(results)
        finally:
            done.set()
        for _ in results:
            pass

    def polish(self, pool: Shortlist) -> bool:
        """Climb from the best design, and return whether that improved it."""
        counts = pool.spread(self.best.support, self.best.counts).astype(np.int64)
        rng = np.random.default_rng(self._seed)
        return self.offer(self._climb(pool, counts, rng, self._monitor.should_stop)[0])

    def _collect(self, results: Iterator[tuple[Counts, float]]) -> None:
        """Read results until the effort is spent, or until so many agree that more are idle."""
        hits, spent = 0, 0.0
        for climbs, (found, work) in enumerate(results, start=1):
            spent += work
            hits = 1 if self.offer(found) else hits + (found.loss - self.best.loss <= _TIE)
            self._monitor.should_stop()
            if self._timed:
                enough = hits >= max(_CERTAIN_HITS * self._effort, climbs / 2)
            else:
                agreed = min(hits / _ENOUGH_HITS, climbs / _ENOUGH_CLIMBS)
                enough = max(agreed, spent / _WORK) >= self._effort and climbs > 1
            if enough or self.proven:
                return

    def _climb(
        self,
        pool: Shortlist,
        counts: Ints,
        rng: np.random.Generator,
        over: Callable[[], bool],
        insist: bool = False,
    ) -> tuple[Counts, float]:
        """Repeat rounds, with a kick after each that fails, until several fail in a row.

        With `insist`, a singular design is worked on even when the time is up.
        """
        loss, failures, spent = pool.loss(counts), 0, 0.0
        most = math.inf if self._timed else _WORK * self._effort / 2
        for rounds in itertools.count():
            tired = over() or (rounds >= _LEAST_ROUNDS and spent > most)
            if failures >= _PATIENCE or (tired and not (insist and loss == math.inf)):
                break
            trial, work = pool.improve(counts, rng, estimable=loss < math.inf, kick=failures > 0)
            trial_loss = loss if np.array_equal(trial, counts) else pool.loss(trial)
            spent += work
            failures = 0 if trial_loss < loss - _TIE else failures + 1
            if trial_loss <= loss:
                counts, loss = trial, trial_loss
        return Counts(loss, *pool.gather(counts)), spent


def _anneal(
    pool: Shortlist, counts: Ints, rng: np.random.Generator, over: Callable[[], bool]
) -> tuple[Ints, float]:
    """Singular optima lie in narrow valleys. A large ridge widens them, and is then lowered."""
    spent = 0.0
    for ridge in itertools.takewhile(lambda _: not over(), _FALLING_RIDGES):
        counts, work = pool.improve(counts, rng, ridge=ridge * rng.uniform(1, 5))
        spent += work
    return counts, spent
