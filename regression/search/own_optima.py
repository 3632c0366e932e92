"""Each member's own optimum over the region, which its efficiency is measured against.

All members are solved side by side. Each then climbs its own sensitivity from its own support, and
the peaks join its own candidates, as in `approximate`. Those that this does not settle, such as
some with singular optima, are solved one by one.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.criteria.compound import model_scores
from designkit.dense.models.optima import NARROW
from designkit.dense.models.scaled_models import ModelStack
from designkit.dense.models.side_by_side import solve_side_by_side
from designkit.errors import NotEstimableError
from designkit.monitor import Monitor
from designkit.threads import serial_blas
from regression.model.ensemble import Ensemble, Guessed
from regression.problem.compound import CompoundCriterion, spanning_rows
from regression.problem.request import Request
from regression.search.approximate import RegionRelaxation
from regression.search.checks import require_estimable
from regression.search.refinement import LocalMaxima, pattern_search

_REPORTED = 2e-4  # The gap to which optima are found that only serve the report.
_SHARE = 0.3  # Of a time limit.
_ROUNDS = 12


def with_optima(request: Request, monitor: Monitor, refine: bool) -> Request:
    """The request, with a compound criterion that knows its members' optima."""
    criterion, space = request.criterion, request.space
    if not isinstance(criterion, CompoundCriterion):
        return request
    points = np.concatenate([space.points, request.fixed.points])
    criterion = replace(criterion, spanning=partial(spanning_rows, space.model, points))
    tol = monitor.tol / 4 if criterion.over == "worst" else _REPORTED
    with serial_blas():
        require_estimable(request)
        try:
            criterion = criterion.against(criterion.optima)
        except NotEstimableError:
            raise criterion.not_estimable(space.model, criterion.spanning(0)) from None
        request = replace(request, criterion=criterion)
        if len(criterion.each) == 1:
            return request
        refine = refine and request.caps is None and space.movable
        with monitor.child(tol, _SHARE) as child:
            optima = _optima(request, criterion, child, refine)
    return replace(request, criterion=criterion.against(optima))


def _optima(
    request: Request, criterion: CompoundCriterion, monitor: Monitor, refine: bool
) -> Floats:
    optima = np.array([[-np.inf], [np.inf]]).repeat(len(criterion.each), axis=1)
    limited = request.caps is not None or (request.budget and request.slots is not None)
    if not limited and criterion.width <= NARROW:
        optima = _SideBySide(request, criterion, monitor).solve(refine)
    settled = monitor.tol * (1 if criterion.over == "worst" else 5)
    for at in np.flatnonzero(~(optima[1] - optima[0] <= settled)).tolist():
        if not (monitor.should_stop() and np.isfinite(optima[:, at]).all()):
            optima[:, at] = _alone(request, criterion, at, monitor, refine)
    return optima


def _alone(
    request: Request, criterion: CompoundCriterion, at: int, monitor: Monitor, refine: bool
) -> tuple[float, float]:
    model, own = request.space.model, criterion.each[at]
    assert isinstance(model, Ensemble)
    member = model.members[at]
    if member.depth > 1:
        member = Ensemble([Guessed(member, None, [], model.groups[0].probes)], "mean")
        rows = spanning_rows(member, np.r_[request.space.points, request.fixed.points], 0)
        own = replace(CompoundCriterion.of_one(own, rows), depth=member.depth)
    alone = replace(request, space=request.space.on_same_points(member), criterion=own)
    with monitor.child(monitor.tol) as child:
        relaxation = RegionRelaxation(alone, child)
        best = relaxation.on_candidates()
        best = relaxation.with_peaks(best) if refine and not child.should_stop() else best
    if child.reason == "interrupted":
        raise KeyboardInterrupt
    return own.log_phi(best.value), own.log_phi(best.value_bound)


class _SideBySide:
    """`points` holds each member's own candidates, shape (members, m, factors)."""

    def __init__(self, request: Request, criterion: CompoundCriterion, monitor: Monitor) -> None:
        assert isinstance(request.space.model, Ensemble)
        self.space, self.model, self.criterion = request.space, request.space.model, criterion
        self.monitor, self.relaxation = monitor, RegionRelaxation(request, monitor)
        self.points = np.array([self.space.points] * len(self.model))
        listed, held = self._stack(self.points), criterion.stack(self.relaxation.fixed)
        priors = tuple(held.own(j).reshape(-1, n) for j, n in enumerate(held.widths))
        self.stack = replace(listed, priors=priors)
        self.factor = np.zeros(listed.means.target.shape)
        self.support = np.zeros((len(self.model), 2 * criterion.width + 2), np.int64)
        self.log_phis = np.full(len(self.model), np.nan)

    def solve(self, refine: bool) -> Floats:
        tol = self.monitor.tol
        optima = solve_side_by_side(self.stack, tol / 4, self.monitor, self._note)
        if not refine:
            return optima
        reached, most = optima[0], np.full(len(self.model), np.inf)
        for _ in range(_ROUNDS):
            peaks, heights = self._peaks()
            held = np.square(self.stack.prior @ self.factor).sum(axis=(1, 2))
            with np.errstate(all="ignore"):
                most = np.fmin(most, self.log_phis + np.log(held + heights))
            stuck = ~(optima[1] - optima[0] <= tol)
            if ((most - reached <= tol) | stuck).all() or self.monitor.should_stop():
                break
            self.points = np.concatenate([self.points, peaks], axis=1)
            rows = np.concatenate([self.stack.rows, self._stack(peaks).rows], axis=1)
            self.stack = self.stack.with_rows(rows)
            optima = solve_side_by_side(self.stack, tol / 4, self.monitor, self._note)
            reached = np.maximum(reached, optima[0])
        return np.array([reached, np.maximum(most, reached)])

    def _note(self, live: Ints, index: Ints, weights: Floats, factor: Floats, logs: Floats) -> None:
        heaviest = np.take_along_axis(index, np.argsort(-weights, axis=1), axis=1)
        self.support[live] = heaviest[:, np.arange(self.support.shape[1]) % index.shape[1]]
        self.factor[live], self.log_phis[live] = factor, logs

    def _peaks(self) -> tuple[Floats, Floats]:
        """Each member's local maxima of the sensitivity, and its highest one anywhere."""
        count, _, factors = self.points.shape

        def height(points: Floats) -> Floats:
            own = self._stack(points.reshape(count, -1, factors))
            return model_scores(own.rows, self.factor).ravel()

        scores = model_scores(self.stack.rows, self.factor)
        index = np.column_stack([self.support, scores.argmax(axis=1)])
        starts = self.points[np.arange(count)[:, None], index]
        maxima = LocalMaxima(starts.reshape(-1, factors), height)
        steps = 1 / max(self.space.levels), np.sqrt(self.monitor.tol) / 30
        pattern_search(self.space.scales, maxima, self.monitor.should_stop, *steps)
        return maxima.points.reshape(starts.shape), maxima.heights.reshape(count, -1).max(axis=1)

    def _stack(self, points: Floats) -> ModelStack:
        """What all the weight buys at each member's own points."""
        if self.space.table is None:
            runs = self.relaxation.runs_each(points.reshape(-1, points.shape[2]))
        else:
            runs = np.tile(self.relaxation.runs_each(points[0]), len(points))
        root = np.sqrt(runs).reshape(*points.shape[:2], 1, 1)
        return self.criterion.stack_of(self.model.blocks(points) * root)
