"""Member adding: column generation for the programs in `programs`.

The program is solved on a working set of rows. Its multipliers Y are feasible for the dual of the
whole problem,

    maximise ⟨K, Y⟩  subject to  ‖aᵢᵀY‖ ≤ 1 for every candidate i,

once divided by the largest score ‖aᵢᵀY‖. So each scan gives the bound ⟨K, Y⟩ / maxᵢ ‖aᵢᵀY‖, and
the rows that score above 1 join the working set. Early rounds are solved loosely, and each
restarts from an iterate on the last one's central path.

References
----------
Gilbert and Tyas (2003), Layout optimization of large-scale pin-jointed frames.
Weldeyesus and Gondzio (2018), A specialized primal-dual interior point method for the plastic
truss layout optimization.
"""

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.errors import InfeasibleError, NotEstimableError
from designkit.monitor import Monitor
from designkit.sparse import effort, first_order, interior
from designkit.sparse.cleaning import Incumbent
from designkit.sparse.formulations import Formulation, SparseDesign
from designkit.sparse.linalg.balance import balance, unresisted
from designkit.sparse.linalg.rows import Rows, RowSource, Violators
from designkit.sparse.programs import Estimate, NormProgram

# The gap is closed to a share of the tolerance, which leaves room for cleaning. The last digits
# of first-order steps are dear, so they leave less.
_TOLERANCE_SHARE, _SPLITTING_TOLERANCE_SHARE = 0.6, 0.8
_FIRST_GAP = 0.03  # A round is solved to this gap at most,
_TIGHTENING = 0.1  # and to this share of the gap over all rows.
_FINEST_GAP = 1e-13
_FIRST_SPLITTING_STEPS = 300
_IDLE_ROUNDS = 3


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

    def __reduce__(self) -> tuple[type, tuple[Floats]]:
        return type(self), (self.motion,)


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


class MemberAdding:
    """The state of the loop. Its best design and its bound over all rows are always valid.

    The monitor is told values times `unit`.
    """

    def __init__(
        self, source: RowSource, formulation: Formulation, monitor: Monitor, unit: float
    ) -> None:
        self.source, self.formulation, self.monitor, self.unit = source, formulation, monitor, unit
        self.methods: list[str] = []
        self._k = formulation.target.shape[1]
        self._index, self._rows = spanning_rows(source, formulation.target)
        self._estimate = self._proof = self._reweighted(np.ones(len(self._rows)), 1)
        self._size = float(np.linalg.norm(self._estimate.forces, axis=0).sum())
        self._design: SparseDesign | None = None
        self._bound, self._effort, self._steps = 0.0, 0.0, _FIRST_SPLITTING_STEPS
        self._allowance, self._gap_within = 1e-9, 1.0
        self._restart: tuple[interior.PathPoint, Ints] | None = None

    @property
    def _gap(self) -> float:
        return 1.0 if self._design is None else 1 - self._bound / self._design.value

    def run(self) -> Incumbent:
        """Close the gap. Early rounds are solved only as finely as they need."""
        wanted, idle, excess, tol = _FIRST_GAP, 0, 1.0, _TOLERANCE_SHARE * self.monitor.tol
        self._price(1.0)
        while self._gap > tol and not self._must_stop():
            before, program = self._gap, self.formulation.program(self._rows, self._size)
            rough = self._first_order_pays(program, tol)
            tol = _SPLITTING_TOLERANCE_SHARE * self.monitor.tol if rough else tol
            path = (
                self._first_order_round(program, tol)
                if rough
                else self._interior_round(program, wanted)
            )
            if self.monitor.reason == "interrupted":
                continue
            # Without a factorisation rows cost little, so nearly violated ones are added as well.
            found, scores = self._price(1 - min(excess, 0.01) if rough else 1.0)
            excess = max(float(scores.max(initial=1.0)) - 1, 1e-3 * tol)
            idle = 0 if rough or (scores > 1).any() or self._gap < 0.9 * before else idle + 1
            if idle >= _IDLE_ROUNDS:
                break
            wanted = min(wanted, max(_TIGHTENING * self._gap / self.formulation.degree, tol / 8))
            wanted = wanted if rough or len(found) else max(wanted / 10, _FINEST_GAP)
            self._grow(found, scores, [] if idle else path)
        if self._design is None:
            raise InfeasibleError("no weights within their limits balance the target")
        return Incumbent(self._design, self._bound, self._proof.factor, self._index, self._effort)

    def _must_stop(self) -> bool:
        """Limits wait until there is a design to return."""
        if self._design is None and self.monitor.reason == "interrupted":
            raise KeyboardInterrupt
        return self.monitor.should_stop() and self._design is not None

    def _first_order_pays(self, program: NormProgram, tol: float) -> bool:
        """First-order steps get one turn, which ends once the interior method would have won."""
        rows, k = self._rows, self._k
        if "splitting" not in self.methods:
            return first_order.applies(program) and effort.splitting_is_cheaper(rows, k, tol)
        if self._effort > self._allowance > 0:
            rival = effort.interior_search(rows, k)
            self._allowance = rival if self._effort < rival else 0.0
        return self._allowance > 0

    def _note(self, method: str) -> None:
        if method not in self.methods:
            self.methods.append(method)

    def _reweighted(self, weights: Floats, times: int) -> Estimate:
        """The multiplicative algorithm, kept away from zero weights, as a start."""
        for _ in range(times):
            factor, forces, _ = balance(self._rows, weights, self.formulation.target)
            norms = np.linalg.norm(forces, axis=0)
            weights = norms + 0.03 * norms.mean()
            if self.monitor.reason:
                break
        return Estimate(weights, forces, factor, self.formulation.even_shares)

    def _interior_round(self, program: NormProgram, wanted: float) -> list[interior.PathPoint]:
        """Follow the central path to a gap. Returns the last few iterates, to restart from."""
        self._note("interior")
        start = interior.cold_start(program)
        if self._restart is not None:
            start = interior.warm_start(program, *self._restart)
        infeasibility = max(wanted / 100, 1e-11) if self._rows.are_free else 1e-11
        path: list[interior.PathPoint] = []
        for iterate in interior.follow_path(program, start):
            self.monitor.iterations += bool(path)
            self._effort += effort.interior_step(self._rows, self._k)
            path = [*path[-9:], iterate]
            reached = iterate.gap <= wanted and iterate.infeasibility <= infeasibility
            if (reached and len(path) > 1) or self._must_stop():
                break
        if path:
            self._estimate = path[-1].estimate(program)
        return path if path and path[-1].infeasibility < 1e-3 else []

    def _first_order_round(self, program: NormProgram, tol: float) -> list[interior.PathPoint]:
        """Take first-order steps, more each round. They leave no path behind.

        Multipliers drift where no row is in use. So when only rows outside the working set spoil
        the bound, the run is kept short, to add those before others are violated.
        """
        if not self.methods:
            self._estimate = self._reweighted(self._estimate.weights, 6)
        self._note("splitting")
        if self._gap_within < tol:
            runs = [self._steps // 4]
        else:
            self._steps = int(max(1.08 * self._steps, 2 * len(self.formulation.target) ** 0.5))
            runs = [self._steps] * 2
        for steps in runs:
            self._estimate = first_order.pdhg(program, self._estimate, steps, self._must_stop)
        self.monitor.iterations += 1
        self._effort += sum(runs) * effort.splitting_step(self._rows, self._k)
        return []

    def _price(self, floor: float) -> Violators:
        """Scan, and keep the estimate's bound and design where they are better."""
        formulation, rows, estimate = self.formulation, self._rows, self._estimate
        if not self.methods:
            highest = rows.scores(estimate.factor, formulation.separate).max()
            estimate = estimate._replace(factor=estimate.factor / max(highest, 1e-300))
        found = self.source.scan(estimate.factor, formulation.separate, floor, self._index)
        bound = formulation.bound(rows, estimate, float(found.scores.max(initial=floor)))
        if bound > self._bound:
            self._bound, self._proof = float(bound), estimate
        design = formulation.settle(self._index, rows, estimate.weights, estimate.forces)
        if design is not None and (self._design is None or design.value < self._design.value):
            self._design = design
        if self._design is not None:
            self._gap_within = 1 - formulation.bound(rows, estimate, 1.0) / self._design.value
            self.monitor.record(self._design.value * self.unit, min(1 - self._gap, 1.0))
        return found

    def _grow(self, found: Ints, scores: Floats, path: list[interior.PathPoint]) -> None:
        """Add rows. The next round starts from an iterate whose gap is as wide as their excess."""
        index = np.union1d(self._index, found)
        places = np.searchsorted(index, self._index)
        excess = float(np.mean(scores - 1)) if len(found) else 0.0
        wide = [iterate for iterate in path if iterate.gap >= excess] or path[:1]
        self._restart = (wide[-1], places) if wide else None
        if len(found):
            weights, forces = np.zeros(len(index)), np.zeros((self._k, len(index)))
            weights[places], forces[:, places] = self._estimate[:2]
            self._estimate = self._estimate._replace(weights=weights, forces=forces)
            self._index, self._rows = index, self.source.rows(index)
