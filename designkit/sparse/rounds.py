"""One round of member adding: the choice of the inner method, and its run on a working set.

An interior round restarts from an iterate on the last one's central path. A first-order round
goes on from the last estimate.

References
----------
Weldeyesus and Gondzio (2018), A specialized primal-dual interior point method for the plastic
truss layout optimization.
"""

from collections.abc import Callable

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.monitor import Monitor
from designkit.sparse import effort, first_order, interior
from designkit.sparse.formulations import Formulation
from designkit.sparse.linalg.balance import balance
from designkit.sparse.linalg.rows import Rows
from designkit.sparse.programs import Estimate, NormProgram

_MOST_RESTARTS = 3
_FINISHING_GAPS = (0.8, 14.0)  # In tolerances. Between them, forces show the joints, but are poor.
_ROUGHEST_FINISH = 1.5e-3
_FINISHING_SHARE, _FINISHING_PAUSE = 1.5, 1.8  # As multiples of the effort so far.
# First-order steps pass over a row with less than this share of the mean weight, if its dual slack
# is more than so many dual errors, and than the least. That halves the cost of a step on a grid.
_TRACE, _SLACK_IN_ERRORS, _LEAST_SLACK = 0.03, 3.0, 0.005


class Rounds:
    """The inner methods on a working set that changes between rounds.

    `estimate` is the latest solution on `rows`, and `rough` says whether first-order steps made
    it. `effort` counts the work so far. Without a `start`, least squares gives the first estimate.
    """

    def __init__(
        self,
        rows: Rows,
        formulation: Formulation,
        monitor: Monitor,
        stop: Callable[[], bool],
        start: Estimate | None = None,
    ) -> None:
        self.rows, self.formulation, self.monitor, self._stop = rows, formulation, monitor, stop
        self.methods: list[str] = []
        self.effort, self.rough = 0.0, False
        self._k, self._is_cold = formulation.target.shape[1], start is None
        self.estimate = start or self._reweighted(np.ones(len(rows)), 1)
        self._size = float(np.linalg.norm(self.estimate.forces, axis=0).sum())
        self._allowance, self._next_finish = 1e-9, 0.0
        self._splitting = first_order.Splitting(stop)
        self._path: list[interior.PathPoint] = []
        self._restart: tuple[interior.PathPoint, Ints] | None = None

    def run(self, wanted: float, tol: float, is_settled: bool) -> None:
        """Solve to the gap `wanted`, on the way to `tol`.

        `is_settled` says that only rows outside the working set keep the gap above that.
        """
        self.rough, self._path = self._first_order_pays(wanted, tol), []
        if self.rough:
            self._first_order_round(wanted, tol)
        else:
            self._interior_round(self.formulation.program(self.rows, self._size), wanted)

    def take_turn_to_finish(self) -> float:
        """The effort that a design by other means is worth now. It is then none for some rounds."""
        gap, can_mend = self._splitting.gap * self.formulation.degree, self.rows.caps is None
        low, high = (share * self.monitor.tol for share in _FINISHING_GAPS)
        is_near = low < gap < min(high, _ROUGHEST_FINISH)
        if not (is_near and can_mend and self.effort >= self._next_finish):
            return 0.0
        self._next_finish = _FINISHING_PAUSE * self.effort
        return _FINISHING_SHARE * self.effort

    def move_to(self, rows: Rows, places: Ints, excess: float | None) -> None:
        """Go on with `rows`, in which the present ones stand at `places`.

        The next round starts from an iterate whose gap is as wide as the `excess` of the new
        rows' scores over 1, or afresh without one.
        """
        path = [] if excess is None else self._path
        wide = [iterate for iterate in path if iterate.gap >= (excess or 0.0)] or path[:1]
        self._restart = (wide[-1], places) if wide else None
        self.rows, self.estimate = rows, self.estimate.spread(places, len(rows))

    def _first_order_pays(self, wanted: float, tol: float) -> bool:
        """First-order steps get one turn, which ends once the interior method would have won."""
        rows, k = self.rows, self._k
        if "splitting" not in self.methods:
            is_early = not self.methods or wanted > 10 * tol
            return is_early and effort.splitting_is_cheaper(rows, k, tol)
        if self.effort > self._allowance > 0:
            rival = effort.interior_search(rows, k)
            self._allowance = rival if self.effort < rival else 0.0
        return self._allowance > 0

    def _note(self, method: str) -> None:
        if method not in self.methods:
            self.methods.append(method)

    def _reweighted(self, weights: Floats, times: int) -> Estimate:
        """The multiplicative algorithm, kept away from zero weights, as a start."""
        for _ in range(times):
            factor, forces, _ = balance(self.rows, weights, self.formulation.target)
            norms = np.linalg.norm(forces, axis=0)
            weights = norms + 0.03 * norms.mean()
            if self.monitor.reason:
                break
        return Estimate(weights, forces, factor, self.formulation.even_shares)

    def _interior_round(self, program: NormProgram, wanted: float) -> None:
        """Follow the central path to a gap, and keep the last few iterates to restart from."""
        self._note("interior")
        start = interior.cold_start(program)
        if self._restart is not None:
            start = interior.warm_start(program, *self._restart)
        infeasibility = max(wanted / 100, 1e-11) if self.rows.are_free else 1e-11
        path: list[interior.PathPoint] = []
        for iterate in interior.follow_path(program, start):
            self.monitor.iterations += bool(path)
            self.effort += effort.interior_step(self.rows, self._k)
            path = [*path[-9:], iterate]
            reached = iterate.gap <= wanted and iterate.infeasibility <= infeasibility
            if (reached and len(path) > 1) or self._stop():
                break
        if path:
            self.estimate = path[-1].estimate(program)
        self._path = path if path and path[-1].infeasibility < 1e-3 else []

    def _first_order_round(self, wanted: float, tol: float) -> None:
        """Take first-order steps on the rows in play."""
        if not self.methods and self._is_cold:
            self.estimate = self._reweighted(self.estimate.weights, 2)
        self._note("splitting")
        self.monitor.iterations += 1
        splitting, degree, live = self._splitting, self.formulation.degree, self._in_play()
        task = self.formulation.program(self.rows.take(live), self._size).task
        estimate, before = self.estimate.take(live), splitting.effort
        for _ in range(_MOST_RESTARTS):
            estimate = splitting.run(task, estimate, tol / degree, wanted)
            if splitting.gap * degree < max(5 * wanted, tol) or self._stop():
                break
        self.estimate = estimate.spread(live, len(self.rows))
        self.effort += splitting.effort - before

    def _in_play(self) -> Ints:
        """The rows in use or nearly violated, and the stiffest, which hold the rest together."""
        weights, _, factor, _ = self.estimate
        scores = self.rows.scores(factor, self.formulation.separate)
        near = scores > 1 - max(_SLACK_IN_ERRORS * self._splitting.pace.dual_error, _LEAST_SLACK)
        return np.flatnonzero(near | (weights > _TRACE * weights.mean()) | self.rows.are_stiffest)
