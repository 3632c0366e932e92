"""Growing the pool by scans of all candidates, until one of them proves the bound."""

import math
from dataclasses import dataclass, replace

import numpy as np

from designkit.arrays import Floats, Ints, distinct
from designkit.criteria.matrix_mean import MatrixMean
from designkit.dense.methods.choice import Method
from designkit.dense.methods.gradient import Gradient
from designkit.dense.methods.rank_one import RankOne
from designkit.dense.scaled_problem import ScaledProblem
from designkit.dense.starts import Start, kumar_yildirim, spread_over
from designkit.dense.subproblem import Iterate, Subproblem
from designkit.dense.working_set import WorkingSet
from designkit.errors import DesignError
from designkit.monitor import Monitor

_QUICK_SCAN_SECONDS = 0.7  # Ctrl-C waits for one more scan only if it is this quick.
_FLOOR = 0.8  # Rows that score less, beside the support, do not join the pool.
_ROUNDING = 1e-6  # Far more than the relative error of a score.


@dataclass(frozen=True)
class Certified:
    """A design and its proof, in the problem's coordinates.

    No candidate scores above 1 with `factor`, and no admissible design beats `log_phi_bound`.
    """

    index: Ints
    weights: Floats
    log_phi: float
    log_phi_bound: float
    factor: Floats

    @property
    def efficiency_bound(self) -> float:
        return math.exp(min(self.log_phi - self.log_phi_bound, 0.0))


def solve_freely(
    problem: ScaledProblem, method: Method, start: Start, monitor: Monitor
) -> Certified:
    """Solve with no limits on the weights."""
    index, rows = problem.pool.index, problem.pool.rows
    extra = np.zeros(0, dtype=np.int64)
    if method.whole or start == "uniform":
        extra = np.arange(problem.source.shape[0])
    elif not isinstance(start, str):
        extra = start[0]
    extra = np.setdiff1d(extra, index, assume_unique=True) if len(extra) else extra
    if len(extra):
        index, rows = np.append(index, extra), np.concatenate([rows, problem.rows(extra)])
    pool = Subproblem(rows, problem.objective, problem.prior)
    base = kumar_yildirim(rows)
    first = _first_design(pool, index, base, start, monitor)
    if problem.objective.power == -math.inf and start == method.start and rows.shape[-1] > 10:
        first = _nearly_e_optimal(pool, problem.objective, first, base, monitor)
    return Run(WorkingSet(pool, first, method, base), index, monitor, problem).finish()


class Run:
    """One solve. Without `problem`, the pool is known to hold every candidate.

    `doubt` is added to every bound on log φ.
    """

    def __init__(
        self,
        work: WorkingSet,
        index: Ints,
        monitor: Monitor,
        problem: ScaledProblem | None = None,
        doubt: float = 0.0,
    ) -> None:
        self._work, self._index, self._monitor, self._doubt = work, index, monitor, doubt
        complete = problem is None or len(index) == problem.source.shape[0]
        self._outside = None if complete else problem
        self._proven: Certified | None = None
        self._scan_seconds = monitor.seconds
        self._scanned: tuple[Floats, float] | None = None

    def finish(self) -> Certified:
        monitor = self._monitor
        max_gap = -math.log1p(-monitor.tol) * (1 - 1e-6)
        max_gap -= min(self._doubt, 0.9 * max_gap)
        try:
            with monitor.catching_interrupts():
                self._rounds(max_gap)
        except KeyboardInterrupt:
            monitor.reason = "interrupted"
            return self._after_interrupt()
        assert self._proven is not None
        return self._proven

    def _rounds(self, max_gap: float) -> None:
        while self._round(max_gap):
            pass
        first, monitor = self._proven, self._monitor
        assert first is not None
        if first.efficiency_bound >= 1 - monitor.tol and self._work.recentre(max_gap, monitor):
            self._rounds(max_gap)
            if self._proven is None or self._proven.efficiency_bound < 1 - monitor.tol:
                self._keep(first)

    def _round(self, max_gap: float) -> bool:
        """Solve on the pool and scan all candidates. Return whether to go on."""
        work, monitor, problem = self._work, self._monitor, self._outside
        if problem is None:
            work.solve(max_gap, monitor, self._record)
            return False
        work.solve(max_gap, monitor, lambda iterate, score: None)
        if monitor.reason == "interrupted":
            raise KeyboardInterrupt
        began = monitor.seconds
        factor = work.iterate.tangent.factor
        score = work.pool.scores(work.iterate)
        if _outside_bound(factor, problem.pool.reach, self._scanned) <= score.max():
            self._record(work.iterate, score)
            return False
        floor = _FLOOR * float(score @ work.iterate.weights)
        with monitor.catching_interrupts(False):
            scan = problem.scan(factor, floor)
        self._scan_seconds = monitor.seconds - began
        if self._record(work.iterate, scan.score).efficiency_bound >= 1 - monitor.tol:
            return False
        if monitor.should_stop() or scan.index[scan.score.argmax()] in self._index:
            return False
        entering = distinct(np.concatenate([scan.index, scan.spread]), without=self._index)
        rows = problem.rows(entering)
        self._index = np.append(self._index, entering)
        work.extend(rows)
        self._scanned = factor, problem.ceiling(scan, floor)
        return True

    def _record(self, iterate: Iterate, score: Floats) -> Certified:
        """`score` must include the highest of all candidates."""
        pool = self._work.pool
        support = np.flatnonzero(iterate.weights)
        proven = Certified(
            self._index[support],
            iterate.weights[support],
            iterate.log_phi,
            pool.log_phi_bound(iterate, score) + self._doubt,
            iterate.tangent.factor / math.sqrt(score.max() or 1.0),
        )
        return self._keep(proven)

    def _keep(self, proven: Certified) -> Certified:
        self._proven, value = proven, self._work.pool.objective.value(proven.log_phi)
        self._monitor.record(value, proven.efficiency_bound)
        return proven

    def _after_interrupt(self) -> Certified:
        """Prove the latest design at once, without a full scan if that would be slow."""
        iterate, earlier, problem = self._work.iterate, self._proven, self._outside
        factor = iterate.tangent.factor
        score = self._work.pool.scores(iterate)
        if problem is not None and self._scan_seconds < _QUICK_SCAN_SECONDS:
            score = problem.scan(factor, math.inf).score
        elif problem is not None:
            score = np.append(score, problem.pool.reach * np.linalg.norm(factor, 2) ** 2)
        latest = self._record(iterate, score)
        if earlier is not None and earlier.log_phi_bound < latest.log_phi_bound:
            return replace(latest, log_phi_bound=earlier.log_phi_bound, factor=earlier.factor)
        return latest


def _outside_bound(factor: Floats, reach: float, scanned: tuple[Floats, float] | None) -> float:
    """A bound on the scores of the rows outside the pool, from the scans that left them out.

    They have ‖a‖² ≤ `reach`, and ‖Fᵀa‖² ≤ c if `scanned` is (F, c). So for any matrix T,
    ‖Bᵀa‖ ≤ ‖T‖ √c + ‖B − FT‖ √reach. This takes the better of T = 0 and least squares.
    """
    length = np.linalg.norm(factor, 2) * math.sqrt(reach)
    if scanned is not None:
        earlier, ceiling = scanned
        change = np.linalg.lstsq(earlier, factor)[0]
        rest = np.linalg.norm(factor - earlier @ change) * math.sqrt(reach)
        length = min(length, np.linalg.norm(change, 2) * math.sqrt(ceiling) + rest)
    return float(length**2) * (1 + _ROUNDING)


def _first_design(
    pool: Subproblem, index: Ints, base: Ints, start: Start, monitor: Monitor
) -> Iterate:
    count = len(index)
    spanning = spread_over(base, count)
    if start == "uniform":
        weights = np.full(count, 1 / count)
    elif start == "d-optimal":
        weights = _roughly_d_optimal(pool, spanning, monitor)
    elif isinstance(start, str):
        weights = spanning
    else:
        order = np.argsort(index)
        weights = np.zeros(count)
        weights[order[np.searchsorted(index, start[0], sorter=order)]] = start[1]
    return first_iterate(pool, weights, spanning)


def first_iterate(pool: Subproblem, weights: Floats, regular: Floats) -> Iterate:
    """Start from `weights`. If they are singular, the methods go on from a blend with `regular`."""
    first = pool.iterate(weights)
    if first is not None:
        return first
    log_phi = pool.log_phi(weights)
    first = pool.iterate(weights + (0.1 if log_phi == -math.inf else 1e-3) * (regular - weights))
    if first is None:
        raise DesignError("the candidates are too close to dependent to find a first design")
    return first if log_phi == -math.inf else replace(first, weights=weights, log_phi=log_phi)


def _nearly_e_optimal(
    pool: Subproblem, mean: MatrixMean, first: Iterate, base: Ints, monitor: Monitor
) -> Iterate:
    """Matrix means of falling order find most of E's support, far faster than conic rounds."""
    weights = first.anchor
    for power in (-4.0, -30.0, -200.0):
        smooth = replace(pool, objective=replace(mean, power=power))
        method = Method(Gradient(budget=50), whole=False, start="")
        work = WorkingSet(smooth, first_iterate(smooth, weights, weights), method, base)
        work.solve(1e-2, monitor, lambda iterate, score: None, rounds=12)
        weights = work.iterate.weights
    tangent = mean.eigenvalue_tangent(work.iterate.tangent.factor)
    return replace(work.iterate, log_phi=pool.log_phi(weights), tangent=tangent)


def _roughly_d_optimal(pool: Subproblem, weights: Floats, monitor: Monitor) -> Floats:
    """The "MV" start: Wolfe-Atwood steps for D until no leverage exceeds 2n."""
    problem = Subproblem(pool.rows, MatrixMean(0.0, None, None, 0.0, 1.0, True), pool.prior[:0])
    first = problem.iterate(weights)
    method = RankOne() if pool.rows.ndim == 2 else Gradient()
    return weights if first is None else method.improve(problem, first, 1.0, monitor).weights
