"""The best shares of runs over the region, and with them the bound on every design."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import designkit as dk
from designkit.arrays import Floats, Ints
from designkit.dense.scaled_problem import PriorRows
from designkit.errors import InputError, NotEstimableError
from designkit.monitor import Monitor
from designkit.solving import inner_solve
from regression import plan_limits
from regression.model.confounding import not_estimable
from regression.problem.design_space import grid_points
from regression.problem.request import Request
from regression.region.candidates import distinct, empty_region
from regression.search.moves import Climbers, MovingDesign, clusters, refine, tidied

_ROUNDS = 25
_RADII = (3e-2, 3e-3, 3e-4)
_MOST_POLISHED = 400


@dataclass(frozen=True, eq=False)
class Approximate:
    """Weights on points, and a value that no design on `candidates` can beat.

    `candidates` is None for a grid that is not listed. The bound is then for that grid.
    """

    points: Floats
    weights: Floats
    index: Ints
    value: float
    value_bound: float
    candidates: Floats | None
    solution: dk.Solution


class RegionRelaxation:
    """The request with counts of runs relaxed to weights, and without its blocks.

    Estimating block effects can only lose information, so the bound holds for blocked designs too.
    Where the budget decides the number of runs, the weights are shares of the budget.
    """

    def __init__(self, request: Request, monitor: Monitor, share: float = 1.0) -> None:
        self.request, self.space, self.goal = request, request.space, request.goal
        self.region, self.monitor = request.space.region, monitor
        self.fixed = self.space.model.rows(request.fixed.points)
        self.by_cost = request.slots is None and request.budget is not None
        self.amount = float(len(request.slots)) if request.slots is not None else 1.0
        if self.by_cost and request.cost and request.budget:
            prices = request.cost(self.space.points, None)
            everything = math.inf if request.caps is None else float(request.caps @ prices)
            self.amount = min(request.budget, everything)
        self._deadline = monitor.seconds + share * monitor.seconds_left

    def on_candidates(self, client: Any = None) -> Approximate:
        best = self._listed(self.space.points) if self.space.listed else self._scanned(client)
        self.monitor.record(best.value, self.goal.efficiency(best.value, best.value_bound))
        return best

    def off_grid(self, best: Approximate) -> Approximate:
        """Improve on the candidates' optimum with the settings between them."""
        if self._stop():
            return best
        start = best if best.candidates is not None else self._listed(best.points, best.weights)
        near = self.with_peaks(start)
        if near is start and len(best.points) > _MOST_POLISHED:
            return best
        near = self._merged(near)
        if best.candidates is not None:
            return near
        if self.goal.level(near.value) <= self.goal.level(best.value):
            return best
        return replace(best, points=near.points, weights=near.weights, value=near.value)

    def including(self, known: Approximate, points: Floats) -> Approximate:
        """The design, with its bound proven over more candidates, or their better optimum."""
        if known.candidates is None:
            return known
        wider = self._extended(known, points)
        if self.goal.level(wider.value) > self.goal.level(known.value) + self.monitor.tol / 1.5:
            return wider
        return replace(wider, points=known.points, weights=known.weights, value=known.value)

    def runs(self, design: Approximate) -> Floats:
        """How many runs each point would get."""
        return design.weights * self._runs_each(design.points, design.index)

    def sensitivity(self, design: Approximate, points: Floats) -> Floats:
        return design.solution.dual.sensitivity(self._rows(points))

    def _stop(self) -> bool:
        return self.monitor.should_stop() or self.monitor.seconds >= self._deadline

    def _runs_each(self, points: Floats, index: Ints | None = None) -> Floats:
        """The runs that all the weight would buy at each point."""
        cost = self.request.cost
        return self.amount / (
            cost(points, index) if self.by_cost and cost else np.ones(len(points))
        )

    def _rows(self, points: Floats) -> Floats:
        return self.space.model.rows(points) * np.sqrt(self._runs_each(points))[:, None]

    def _value(self, points: Floats, weights: Floats) -> float:
        rows = self._rows(points) * np.sqrt(weights)[:, None]
        return self.goal.value(np.concatenate([self.fixed, rows]))

    def _solve(self, source: Any, tol: float, **options: Any) -> dk.Solution:
        left = max(self._deadline - self.monitor.seconds, 0.0)
        prior: Any = PriorRows(self.fixed) if self.fixed.any() else None
        shown = False if self.monitor.history else None  # The monitor's own bar takes over.
        child = self.monitor.child(tol, time_limit=0 if self._stop() else left, progress=shown)
        return inner_solve(source, self.goal.core(), child, prior=prior, **options)

    def _listed(self, points: Floats, start: Floats | None = None, tol: float = 0.0) -> Approximate:
        request, rows, options = self.request, self._rows(points), {}
        if request.caps is not None:
            options["upper"] = np.minimum(request.caps / self._runs_each(points), 1.0)
        if request.budget is not None and request.cost is not None and not self.by_cost:
            from scipy.optimize import LinearConstraint

            spending = self.amount * request.cost(points, None) / request.budget
            options["constraints"] = LinearConstraint(spending[None], -np.inf, 1.0)
            start = None
        try:
            solution = self._solve(rows, tol or self.monitor.tol / 4, start=start, **options)
        except NotEstimableError:
            raise not_estimable(self.space.model, np.concatenate([self.fixed, rows])) from None
        return _design(solution, points[solution.support], points)

    def _scanned(self, client: Any) -> Approximate:
        space = self.space
        if self.region.components or self.region.equalities.any():
            raise InputError(
                f"the grid has {space.size:,} points, too many to list for a region with a total "
                "or an equality; give fewer levels, or give runs for a coordinate exchange"
            )
        if client is None:
            cure = "give fewer levels, a Dask client, or runs for a coordinate exchange"
            plan_limits.check(
                space.size * space.width, plan_limits.SCANNED_CELLS, "grid points × terms", cure
            )
        try:
            solution = self._solve(space.grid(math.sqrt(self.amount), client), self.monitor.tol)
        except NotEstimableError:
            points = grid_points(
                space.axes, np.random.default_rng(0).integers(space.size, size=9999)
            )
            if not (allowed := self.region.allowed(points)).any():
                raise empty_region(self.region, points) from None
            raise not_estimable(space.model, space.model.rows(points[allowed])) from None
        found = _design(solution, grid_points(space.axes, solution.support), None)
        # A forbidden setting's row is zero, so weight on it is better spent anywhere else.
        kept = self.region.allowed(found.points)
        points, weights = found.points[kept], found.weights[kept] / found.weights[kept].sum()
        value = found.value if kept.all() else self._value(points, weights)
        return replace(found, points=points, weights=weights, index=found.index[kept], value=value)

    def _extended(self, known: Approximate, extra: Floats) -> Approximate:
        """Solve again, from the known weights, with more candidates."""
        assert known.candidates is not None
        listed = set(map(tuple, known.candidates.tolist()))
        new = [point for point in dict.fromkeys(map(tuple, extra.tolist())) if point not in listed]
        if not new:
            return known
        points = np.concatenate([known.candidates, new])
        return self._listed(points, np.pad(known.solution.weights, (0, len(new))))

    def with_peaks(self, best: Approximate) -> Approximate:
        """Add the peaks of the sensitivity to the candidates until none is above its bound."""
        step, stalls = 1 / max(self.space.levels), 0
        for _ in range(_ROUNDS):
            assert best.candidates is not None
            heights = self.sensitivity(best, best.candidates)
            highest = best.candidates[np.argsort(-heights, kind="stable")[: 4 * self.space.width]]
            starts = distinct(self.region, np.concatenate([best.points, highest]))
            climbers = Climbers(starts, lambda points, at=best: self.sensitivity(at, points))  # type: ignore[misc]
            refine(self.region, climbers, self._stop, step, math.sqrt(self.monitor.tol) / 30)
            peaks = climbers.points[climbers.heights > heights.max() * (1 + self.monitor.tol / 4)]
            if not len(peaks) or self._stop() or stalls == 4:
                break
            peaks, allowed = self.region.dial(peaks, 8)
            wider = self._extended(best, distinct(self.region, peaks[allowed]))
            self.monitor.record(best.value, heights.max() / climbers.heights.max())
            gain = self.goal.level(wider.value) - self.goal.level(best.value)
            best, stalls = wider, stalls + 1 if gain < self.monitor.tol / 100 else 0
        return best

    def _merged(self, best: Approximate) -> Approximate:
        """Join points that stand for one, as widely as costs nothing, and settle them in place."""
        floor = self.goal.level(best.value) - self.monitor.tol / 2
        tried = set()
        for radius in _RADII:
            points, group = clusters(self.region, best.points, best.weights, radius)
            weights = np.bincount(group, best.weights).astype(float)
            kept = weights > min(self.monitor.tol, 1e-3 / len(weights))
            points, weights = points[kept], weights[kept] / weights[kept].sum()
            if len(points) in tried or self._stop():
                continue
            tried.add(len(points))
            try:
                points, weights = self._settled(points, weights)
            except (NotEstimableError, dk.InfeasibleError):
                continue
            if self.goal.level(value := self._value(points, weights)) >= floor:
                merged = replace(best, points=points, weights=weights, value=value)
                return self.including(merged, points)
        return best

    def _settled(self, points: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Alternate between the best places for these weights and the best weights there."""
        region = self.region
        small = len(points) <= _MOST_POLISHED and self.goal.power in (0, -1)
        tight = self.monitor.tol / (1000 if small else 4)
        for step in (1e-3, 1e-4) if small else ():
            design = self._moving(points, weights)
            if design.singular:
                points = self._estimable(points)
                break
            refine(region, design, self._stop, step, 1e-7)
            solved = self._listed(design.points, weights, tight)
            points, weights = solved.points, solved.weights
        floor = self.goal.level(self._value(points, weights)) - self.monitor.tol / 1000
        points = tidied(
            region,
            points,
            range(1, 9),
            lambda at: self.goal.level(self._value(at, weights)) > floor,
        )
        solved = self._listed(points, weights, tight)
        return solved.points, solved.weights

    def _moving(self, points: Floats, weights: Floats) -> MovingDesign:
        request, root = self.request, np.sqrt(weights)
        limit: dict[str, Any] = {}
        if request.budget is not None and (cost := request.cost) is not None and not self.by_cost:
            limit["budget"] = request.budget / self.amount
            limit["spending"] = lambda at, owner: cost(at, None) * weights[owner]
        return MovingDesign(
            self.goal,
            points,
            lambda at, owner: self._rows(at) * root[owner, None],
            self.fixed,
            **limit,
        )

    def _estimable(self, points: Floats) -> Floats:
        """Shift the points of a singular design until their rows span the target exactly."""
        region, target = self.region, self.goal.target
        inner = (points > region.low) & (points < region.high) & region.continuous & ~region.stepped
        inner[:, region.components] = False
        if target is None or not inner.any() or inner.sum() > 100:
            return points
        from scipy.optimize import least_squares

        scale = 1 / np.maximum(np.abs(self._rows(self.space.spread(200))).max(axis=0), 1e-300)
        aim = target * scale[:, None] / np.abs(target * scale[:, None]).max()

        def moved(shares: Floats) -> Floats:
            shift = np.zeros(points.shape)
            shift[inner] = shares
            return (points + shift * region.span).clip(region.low, region.high)

        def residual(shares: Floats) -> Floats:
            rows = (np.concatenate([self.fixed, self._rows(moved(shares))]) * scale).T
            return (aim - rows @ np.linalg.lstsq(rows, aim, rcond=1e-10)[0]).ravel()

        fit = least_squares(residual, np.zeros(inner.sum()), x_scale=1e-4, xtol=1e-15, gtol=None)
        return moved(fit.x) if region.allowed(moved(fit.x)).all() else points


def _design(solution: dk.Solution, points: Floats, candidates: Floats | None) -> Approximate:
    weights, index = solution.support_weights, solution.support
    return Approximate(
        points, weights, index, solution.value, solution.value_bound, candidates, solution
    )
