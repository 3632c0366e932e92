"""The working-set loop: solve on a few rows, scan all the others, add those that would pay."""

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.errors import InfeasibleError, NotEstimableError
from designkit.monitor import Monitor
from designkit.sparse import interior, splitting
from designkit.sparse.balance import balance, unresisted
from designkit.sparse.goals import Design, Goal
from designkit.sparse.programs import Estimate, Norms
from designkit.sparse.rows import Rows, RowSource

_TIGHTENING = 0.1
_FINEST_GAP = 1e-13
_IDLE_ROUNDS = 3
_IDLE_SPLITTING_ROUNDS = 40


class UnbalancedError(NotEstimableError):
    """The target is outside the span of the rows.

    `motion`, shape (n, k), holds directions that no row responds to, on which the target works.
    """

    def __init__(self, motion: Floats) -> None:
        reach = np.abs(motion).max(axis=1)
        columns = np.flatnonzero(reach > 1e-6 * reach.max())
        listed = ", ".join(map(str, columns[:10])) + ", ..." * (len(columns) > 10)
        message = f"the target is not estimable: columns {listed} are zero or depend on each other"
        super().__init__(message, columns.tolist())
        self.motion = motion


def spanning_rows(source: RowSource, target: Floats) -> tuple[Ints, Rows]:
    """Grow the source's first working set until it can balance the target."""
    index = source.first()
    while True:
        rows = source.rows(index)
        motion = unresisted(rows, target)
        if motion is None:
            return index, rows
        found = source.resisting(motion, index)
        if len(found) == 0:
            raise UnbalancedError(motion)
        index = np.union1d(index, found)


class Search:
    """The state of the loop. `design` and `bound` are the best so far, and always valid.

    The bound holds over all rows of the source, and `proof` is the estimate that gave it.
    """

    def __init__(self, source: RowSource, goal: Goal, monitor: Monitor) -> None:
        self.source, self.goal, self.monitor = source, goal, monitor
        self.design: Design | None = None
        self.bound = 0.0
        self.methods: list[str] = []
        self._index, self._rows = spanning_rows(source, goal.target)
        self._estimate = self.proof = self._reweighted(np.ones(len(self._rows)))
        self.size = float(np.linalg.norm(self._estimate.amounts, axis=0).sum())
        self._restart: tuple[interior.Stage, Ints] | None = None
        self._steps = 300.0

    @property
    def gap(self) -> float:
        return 1.0 if self.design is None else 1 - self.bound / self.design.value

    def run(self, tol: float, unit: float = 1.0) -> Design:
        """Go on to a relative gap of `tol`. The monitor is told values times `unit`."""
        wanted, idle, excess = 0.03, 0, 1.0
        self._review(1.0, settle=True, unit=unit)
        while self.gap > tol and not self._must_stop():
            before = self.gap
            program = self.goal.program(self._rows, self.size)
            rough = "splitting" in self.methods or splitting.is_cheaper(program, tol)
            if rough:
                self._split(program)
                floor, path = 1 - min(excess, 0.01), []
            else:
                floor, path = 1.0, self._descend(program, wanted)
            found, scores = self._review(floor, not rough or excess < 10 * tol, unit)
            excess = max(float(scores.max(initial=1.0)) - 1, 1e-3 * tol)
            progressed = (scores > 1).any() or self.gap < 0.9 * before
            idle = 0 if progressed else idle + 1
            if idle >= (_IDLE_SPLITTING_ROUNDS if rough else _IDLE_ROUNDS):
                break
            wanted = min(wanted, max(_TIGHTENING * self.gap / self.goal.degree, tol / 8))
            wanted = wanted if len(found) else max(wanted / 10, _FINEST_GAP)
            self._grow(found, path, float(np.mean(scores - 1)) if len(found) else 0.0, idle)
        if self.design is None:
            raise InfeasibleError("no weights within their limits balance the target")
        return self.design

    def _must_stop(self) -> bool:
        """Limits wait until there is a design to return."""
        if self.design is None and self.monitor.reason == "interrupted":
            raise KeyboardInterrupt
        return self.monitor.should_stop() and self.design is not None

    def _note(self, method: str) -> None:
        if method not in self.methods:
            self.methods.append(method)

    def _reweighted(self, weights: Floats, times: int = 1) -> Estimate:
        """The multiplicative algorithm, kept away from zero weights, as a start."""
        for _ in range(times):
            factor, amounts, _ = balance(self._rows, weights, self.goal.target)
            norms = np.linalg.norm(amounts, axis=0)
            weights = norms + 0.03 * norms.mean()
        shares = 1 / self.goal.target.shape[1] if getattr(self.goal, "worst", False) else 1.0
        return Estimate(weights, amounts, factor, shares)

    def _descend(self, program: Norms, wanted: float) -> list[interior.Stage]:
        """Follow the central path to a gap. Returns a few iterates, to restart from."""
        self._note("interior")
        start = interior.cold_start(program)
        if self._restart is not None:
            start = interior.warm_start(program, *self._restart)
        path: list[interior.Stage] = []
        for stage in interior.follow_path(program, start):
            self.monitor.iterations += bool(path)
            path = [*path[-9:], stage]
            reached = stage.gap <= wanted and stage.imbalance <= self._allowed_imbalance(wanted)
            if (reached and len(path) > 1) or self._must_stop():
                break
        if path:
            self._estimate = path[-1].estimate(program)
        return path if path and path[-1].imbalance < 1e-3 else []

    def _allowed_imbalance(self, gap: float) -> float:
        """Weights that stand at their caps, or weigh on the balance, leave less room to correct."""
        free = self._rows.caps is None and self._rows.offsets is None
        return max(gap / 100, 1e-11) if free else 1e-11

    def _split(self, program: Norms) -> None:
        if not self.methods:
            self._estimate = self._reweighted(self._estimate.weights, 6)
        self._note("splitting")
        self._steps = max(1.08 * self._steps, 2 * len(self.goal.target) ** 0.5)
        for _ in range(2):
            self._estimate = splitting.split(
                program, self._estimate, int(self._steps), self._must_stop
            )
        self.monitor.iterations += 1

    def _review(self, floor: float, settle: bool, unit: float) -> tuple[Ints, Floats]:
        """Scan, and keep the estimate's bound and design where they are better."""
        goal, rows, estimate = self.goal, self._rows, self._estimate
        if not self.methods:
            highest = rows.scores(estimate.factor, goal.separate).max()
            estimate = estimate._replace(factor=estimate.factor / max(highest, 1e-300))
        found, scores = self.source.scan(estimate.factor, goal.separate, floor, self._index)
        bound = goal.bound(rows, estimate, float(scores.max(initial=floor)))
        if bound > self.bound:
            self.bound, self.proof = float(bound), estimate
        if settle:
            design = self._settled()
            if design is not None and (self.design is None or design.value < self.design.value):
                self.design = design
        if self.design is not None:
            self.monitor.record(self.design.value * unit, min(1 - self.gap, 1.0))
        return found, scores

    def _settled(self) -> Design | None:
        weights, amounts = self._estimate[:2]
        used = np.flatnonzero(weights)
        if 0 < len(used) < len(weights):
            rows = self._rows.take(used)
            return self.goal.settle(self._index[used], rows, weights[used], amounts[:, used])
        return self.goal.settle(self._index, self._rows, weights, amounts)

    def _grow(self, found: Ints, path: list[interior.Stage], violation: float, idle: int) -> None:
        """Add rows. The next round starts from an iterate whose gap is as wide as their excess."""
        index = np.union1d(self._index, found)
        places = np.searchsorted(index, self._index)
        wide = [stage for stage in path if stage.gap >= violation] or path[:1]
        self._restart = (wide[-1], places) if wide and not idle else None
        if len(found):
            weights, amounts = (
                np.zeros(len(index)),
                np.zeros((self.goal.target.shape[1], len(index))),
            )
            weights[places], amounts[:, places] = self._estimate[:2]
            self._estimate = self._estimate._replace(weights=weights, amounts=amounts)
            self._index, self._rows = index, self.source.rows(index)
