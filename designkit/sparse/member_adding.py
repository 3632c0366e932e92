"""Member adding: column generation for the programs in `programs`.

The program is solved on a working set of rows. Its multipliers Y are feasible for the dual of the
whole problem,

    maximise ⟨K, Y⟩  subject to  ‖aᵢᵀY‖ ≤ 1 for every candidate i,

once divided by the largest score ‖aᵢᵀY‖. So each scan gives the bound ⟨K, Y⟩ / maxᵢ ‖aᵢᵀY‖, and
the rows that score above 1 join the working set. Early rounds are solved loosely.

References
----------
Gilbert and Tyas (2003), Layout optimization of large-scale pin-jointed frames.
"""

from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.errors import InfeasibleError, NotEstimableError
from designkit.monitor import Monitor
from designkit.sparse.cleaning import Incumbent
from designkit.sparse.formulations import Formulation, SparseDesign
from designkit.sparse.linalg.balance import unresisted
from designkit.sparse.linalg.rows import Rows, RowSource, Violators
from designkit.sparse.programs import Estimate
from designkit.sparse.rounds import Rounds

# The gap is closed to a share of the tolerance, which leaves room for cleaning. The last digits
# of first-order steps are dear, so they leave less.
_TOLERANCE_SHARE, _SPLITTING_TOLERANCE_SHARE = 0.6, 0.8
_FIRST_GAP = 0.03  # A round is solved to this gap at most,
_TIGHTENING = 0.1  # and to this share of the gap over all rows.
_FINEST_GAP = 1e-13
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


class Start(NamedTuple):
    """A first working set that can balance the target, and perhaps an estimate on it."""

    index: Ints
    estimate: Estimate | None = None


class MemberAdding:
    """The state of the loop. Its best design and its bound over all rows are always valid.

    The monitor is told values times `unit`.
    """

    def __init__(
        self,
        source: RowSource,
        formulation: Formulation,
        monitor: Monitor,
        unit: float,
        start: Start | None = None,
    ) -> None:
        self.source, self.formulation, self.monitor, self.unit = source, formulation, monitor, unit
        if start is None:
            self._index, rows = spanning_rows(source, formulation.target)
        else:
            self._index, rows = start.index, source.rows(start.index)
        self._rounds = Rounds(rows, formulation, monitor, self._must_stop, start and start.estimate)
        self._proof = self._rounds.estimate
        self._design: SparseDesign | None = None
        self._bound, self._gap_within = 0.0, 1.0

    @property
    def methods(self) -> list[str]:
        return self._rounds.methods

    @property
    def _gap(self) -> float:
        return 1.0 if self._design is None else 1 - self._bound / self._design.value

    def run(self) -> Incumbent:
        """Close the gap. Early rounds are solved only as finely as they need."""
        wanted, idle, excess, tol = _FIRST_GAP, 0, 1.0, _TOLERANCE_SHARE * self.monitor.tol
        self._price(1.0)
        while self._gap > tol and not self._must_stop():
            before = self._gap
            self._rounds.run(wanted, tol, self._gap_within < tol)
            rough = self._rounds.rough
            tol = _SPLITTING_TOLERANCE_SHARE * self.monitor.tol if rough else tol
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
            self._grow(found, scores, afresh=idle > 0)
        if self._design is None:
            raise InfeasibleError("no weights within their limits balance the target")
        effort = self._rounds.effort
        return Incumbent(self._design, self._bound, self._proof.factor, self._index, effort)

    def _must_stop(self) -> bool:
        """Limits wait until there is a design to return."""
        if self._design is None and self.monitor.reason == "interrupted":
            raise KeyboardInterrupt
        return self.monitor.should_stop() and self._design is not None

    def _price(self, floor: float) -> Violators:
        """Scan, and keep the estimate's bound and design where they are better."""
        formulation, rows, estimate = self.formulation, self._rounds.rows, self._rounds.estimate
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

    def _grow(self, found: Ints, scores: Floats, afresh: bool) -> None:
        index = np.union1d(self._index, found)
        rows = self.source.rows(index) if len(found) else self._rounds.rows
        excess = float(np.mean(scores - 1)) if len(found) else 0.0
        self._rounds.move_to(rows, np.searchsorted(index, self._index), None if afresh else excess)
        self._index = index
