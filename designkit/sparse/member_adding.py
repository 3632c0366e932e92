"""Member adding: column generation for the programs in `programs`.

The program is solved on a working set of rows. Its multipliers Y are feasible for the dual of the
whole problem,

    maximise ⟨K, Y⟩  subject to  ‖aᵢᵀY‖ ≤ 1 for every candidate i,

once divided by the largest score ‖aᵢᵀY‖. So each scan gives the bound ⟨K, Y⟩ / maxᵢ ‖aᵢᵀY‖, and
the rows that score above 1 join the working set. Early rounds are solved loosely. After
first-order rounds, rows far below 1 leave, and the last violations are mended by `relaxation`.
The caller may then supply the design too, so that the steps need settle only the multipliers.

References
----------
Gilbert and Tyas (2003), Layout optimization of large-scale pin-jointed frames.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.errors import InfeasibleError, NotEstimableError
from designkit.monitor import Monitor
from designkit.sparse import one_load
from designkit.sparse.cleaning import Incumbent
from designkit.sparse.formulations import Formulation, SparseDesign
from designkit.sparse.linalg.balance import unresisted
from designkit.sparse.linalg.rows import Rows, RowSource, Violators
from designkit.sparse.programs import Estimate
from designkit.sparse.relaxation import relaxed
from designkit.sparse.rounds import Rounds

# The gap is closed to a share of the tolerance, which leaves room for cleaning. The last digits
# of first-order steps are dear, so they leave less.
_TOLERANCE_SHARE, _SPLITTING_TOLERANCE_SHARE = 0.6, 0.8
_ONE_LOAD_SHARE = 0.4  # The finest grids need the most room.
_FIRST_GAP = 0.03  # A round is solved to this gap at most,
_TIGHTENING = 0.1  # and to this share of the gap over all rows.
_FINEST_GAP = 1e-13
_IDLE_ROUNDS = 3
_IDLE_SCORE = 0.9  # An unused row that scores less leaves, unless it was among the first.
_MENDED_SHARE = 0.2  # Of the tolerance, what mended rows may still be violated by.
_POOR_SHARE = 0.15  # A design so far above the multipliers' work leaves no room to mend them.
_MENDING_SCANS, _MENDING_SWEEPS = 6, 250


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

    working: Ints
    estimate: Estimate | None = None


Finish = Callable[[Ints, Estimate, float], SparseDesign | None]
"""Tries to make a good design of a working set and rough forces on it, within some effort."""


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
        finish: Finish | None = None,
    ) -> None:
        self.source, self.formulation, self.monitor, self.unit = source, formulation, monitor, unit
        if start is None:
            self._index, rows = spanning_rows(source, formulation.target)
        else:
            self._index, rows = start.working, source.rows(start.working)
        given, estimate = (rows, formulation, monitor, self._must_stop), start and start.estimate
        self._rounds: Rounds | one_load.OneLoadRounds
        if estimate is not None and one_load.applies(rows, formulation):
            self._rounds = one_load.OneLoadRounds(*given, estimate)
        else:
            self._rounds = Rounds(*given, estimate)
        self._proof, self._first = self._rounds.estimate, self._index
        self._earlier: list[str] = []
        self._finish = finish
        self._design: SparseDesign | None = None
        self._bound, self._gap_within = 0.0, 1.0

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(self._earlier + self._rounds.methods))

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
            if rough:
                shared = isinstance(self._rounds, Rounds)
                tol = self.monitor.tol * (_SPLITTING_TOLERANCE_SHARE if shared else _ONE_LOAD_SHARE)
            if self.monitor.reason == "interrupted":
                continue
            # Without a factorisation rows cost little, so nearly violated ones are added as well.
            found, scores = self._price(1 - min(excess, 0.004) if rough else 1.0)
            excess = max(float(scores.max(initial=1.0)) - 1, 1e-3 * tol)
            idle = 0 if rough or (scores > 1).any() or self._gap < 0.9 * before else idle + 1
            if idle >= _IDLE_ROUNDS:
                break
            wanted = min(wanted, max(_TIGHTENING * self._gap / self.formulation.degree, tol / 8))
            wanted = wanted if rough or len(found) else max(wanted / 10, _FINEST_GAP)
            self._grow(found, scores, afresh=idle > 0)
            if rough and self._gap > tol:
                self._mend(tol)
            self._hand_over()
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
        self._prove(rows, estimate, float(found.scores.max(initial=floor)))
        design = self._next_design()
        if design is not None and (self._design is None or design.value < self._design.value):
            self._design = design
        if self._design is not None:
            self._gap_within = 1 - formulation.bound(rows, estimate, 1.0) / self._design.value
        self._record()
        return found

    def _next_design(self) -> SparseDesign | None:
        """First-order steps settle the multipliers before the forces, which `finish` replaces."""
        rounds, formulation, estimate = self._rounds, self.formulation, self._rounds.estimate
        if rounds.rough and self._design is not None:
            value, shares = self._design.value, np.sqrt(estimate.shares)
            work = abs(np.vdot(formulation.target * shares, estimate.factor)) ** formulation.degree
            is_poor = work < (1 - _POOR_SHARE * self.monitor.tol) * value
            allowed = rounds.take_turn_to_finish() if self._finish and is_poor else 0.0
            if self._finish and allowed and (found := self._finish(self._index, estimate, allowed)):
                return found
            is_one_load = isinstance(rounds, one_load.OneLoadRounds)
            if is_one_load and estimate.weights.sum() ** formulation.degree > value:
                return None
        return formulation.settle(self._index, rounds.rows, estimate.weights, estimate.forces)

    def _mend(self, tol: float) -> None:
        """Where only a few high scores keep the gap open, lower them until a scan finds no more."""
        formulation, rows, estimate = self.formulation, self._rounds.rows, self._rounds.estimate
        if self._design is None or rows.caps is not None or rows.uneven:
            return
        needed, separate = (1 - tol) * self._design.value, formulation.separate
        level, index = 1 + _MENDED_SHARE * self.monitor.tol / formulation.degree, self._index
        highest = rows.scores(estimate.factor, separate).max()
        hope = formulation.bound(rows, estimate, 0.0) * (highest / level) ** formulation.degree
        for _ in range(_MENDING_SCANS if hope > needed else 0):
            factor = relaxed(rows, estimate.factor, separate, level, _MENDING_SWEEPS)
            estimate = estimate._replace(factor=factor)
            if not formulation.bound(rows, estimate, 1.0) > needed or self._must_stop():
                break
            found, scores = self.source.scan(factor, separate, 2 - level, index)
            self._prove(rows, estimate, float(scores.max(initial=2 - level)))
            self._record()
            if self._gap <= tol:
                break
            rows = self.source.rows(index := np.union1d(index, found))

    def _prove(self, rows: Rows, estimate: Estimate, outside: float) -> None:
        if (bound := self.formulation.bound(rows, estimate, outside)) > self._bound:
            self._bound, self._proof = float(bound), estimate

    def _record(self) -> None:
        if self._design is not None:
            self.monitor.record(self._design.value * self.unit, min(1 - self._gap, 1.0))

    def _grow(self, found: Ints, scores: Floats, afresh: bool) -> None:
        rounds, kept = self._rounds, self._index
        if rounds.rough and len(found):
            weights, forces, factor, _ = rounds.estimate
            high = rounds.rows.scores(factor, self.formulation.separate) > _IDLE_SCORE
            stay = high | (weights > 0) | np.isin(kept, self._first, assume_unique=True)
            kept = kept[stay]
            rounds.estimate = rounds.estimate._replace(
                weights=weights[stay], forces=forces[:, stay]
            )
        self._index = np.union1d(kept, found)
        rows = self.source.rows(self._index) if len(found) else rounds.rows
        excess = float(np.mean(scores - 1)) if len(found) else 0.0
        rounds.move_to(rows, np.searchsorted(self._index, kept), None if afresh else excess)

    def _hand_over(self) -> None:
        if isinstance(old := self._rounds, one_load.OneLoadRounds) and old.spent:
            given = (old.rows, self.formulation, self.monitor, self._must_stop, old.estimate)
            self._rounds, self._earlier = Rounds(*given), old.methods
