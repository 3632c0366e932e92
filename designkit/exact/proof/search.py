"""An exchange search that goes on to prove its design."""

import math
from typing import Any

import numpy as np

from designkit.arrays import Ints
from designkit.errors import InputError
from designkit.exact.block_search import ModelsProblem
from designkit.exact.multistart import Counts, MultiStart, SearchOptions
from designkit.exact.proof.prover import Proof, prove
from designkit.exact.relaxation import ExactProblem
from designkit.exact.search import FIRST_TOL, ExchangeSearch
from designkit.monitor import Monitor

_MOST_CANDIDATES, _MOST_ENTRIES = 200_000, 2**23  # Beyond these, the root alone takes gigabytes.
BRIEF_WORK = 1.5e8  # Operations, of which a core does some 7e9 in a second.


def is_small(candidates: int, parameters: int) -> bool:
    """Whether a proof has a fair chance to end within `BRIEF_WORK`."""
    return candidates <= 128 and parameters <= 16


def _why_unprovable(problem: ExactProblem) -> str | None:
    count, width = problem.source.shape
    if isinstance(problem, ModelsProblem):
        return "it serves one model, not several"
    if problem.source.depth is not None:
        return "it serves candidates that are single rows, not blocks of rows"
    if count > _MOST_CANDIDATES or count * width > _MOST_ENTRIES:
        return f"{count:,} candidates of {width} columns are too many for branch and bound"
    return None


class _CountedStarts(MultiStart):
    """A time limit may cut it short, but does not prolong it. The rest is for the proof."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._timed = False


class ProvingSearch(ExchangeSearch):
    """Its bound is against the best exact design, as far as branch and bound has got."""

    def __init__(self, problem: ExactProblem, monitor: Monitor, options: SearchOptions) -> None:
        if reason := _why_unprovable(problem):
            raise InputError(f"prove=True cannot be used here: {reason}")
        super().__init__(problem, monitor, options)
        self.multistart = _CountedStarts(monitor, options, self._proves_optimal)
        self._least_loss, self.nodes = -math.inf, 0

    def run(self, start: Ints | None) -> None:
        """A brief proof comes first where it may end sooner than the exchange would."""
        if is_small(*self._problem.source.shape):
            self.run_from(start, BRIEF_WORK)
            if self.multistart.best.loss <= self._least_loss < math.inf:
                return
        super().run(start)
        self._branch_and_bound(math.inf)

    def run_from(self, start: Ints | None, work: float = math.inf) -> None:
        """Branch and bound alone, from a design or from none, for `work` operations."""
        self._require_enough_runs()
        self.approximate = self._relax(FIRST_TOL)
        if start is not None:
            used = np.flatnonzero(start)
            loss = self._loss(self._scaled.rows(used), start[used])
            self.multistart.offer(Counts(loss, used, start[used]))
        self._branch_and_bound(work)

    def efficiency_bound(self, found: Counts) -> float:
        by_tree = math.exp(min(self._least_loss - found.loss, 0.0))
        return max(by_tree, super().efficiency_bound(found))

    def _branch_and_bound(self, work: float) -> None:
        if self.multistart.proven or self._monitor.should_stop():
            return
        shortlist, relaxed = self._shortlist(np.flatnonzero(self._rules.upper)), self.approximate
        allowed = self._rules.upper[relaxed.support] > 0
        counts = shortlist.spread(relaxed.support[allowed], self._problem.counts(relaxed)[allowed])
        least = self._problem.least_loss(relaxed, self._scaled.objective.exponent)
        known = Proof(self.multistart.best, least, 0)
        self._monitor.label = "The proof"
        with self._monitor.catching_interrupts():
            self._note(prove(shortlist, counts, known, self._monitor, work, self._note))

    def _note(self, proof: Proof) -> None:
        self.multistart.best, self._least_loss, self.nodes = proof
        if proof.best.loss < math.inf:
            self._monitor.record(self.value(proof.best), self.efficiency_bound(proof.best))
