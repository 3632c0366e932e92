"""The approximate design over a region, and with it the bound on every exact design.

On listed points this is the core's relaxation. By the equivalence theorem a design is optimal
on the whole region if no setting's sensitivity exceeds the bound that the support attains. So
local maxima of the sensitivity above that bound join the candidates, and the relaxation is solved
again, until none is found.

References
----------
Kiefer and Wolfowitz (1960). The equivalence of two extremum problems.
Yang, Biedermann and Tang (2013). On optimal designs for nonlinear models: a general and efficient
algorithm.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

import designkit as dk
from designkit.arrays import Floats, Ints
from designkit.dense.scaled_problem import PriorRows
from designkit.errors import InputError, NotEstimableError
from designkit.exact.coordinate_exchange import CoordinateExchange, RunModel
from designkit.exact.relaxation import ExactProblem
from designkit.monitor import Monitor
from designkit.solving import inner_solve
from regression import plan_limits
from regression.model.confounding import not_estimable
from regression.problem.design_space import grid_points
from regression.problem.request import Request
from regression.region.candidates import distinct, empty_region
from regression.search.compound_moves import mover
from regression.search.refinement import climbed, clusters, pattern_search, tidied

_ROUNDS = 25
_RESCANS = 6
_RADII = (3e-2, 3e-3, 3e-4)  # Shares of each range within which points merge, the widest first.
_MOST_POLISHED = 400
_MOST_LINES = 16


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
    Values are those of the summed information XᵀX.

    Attributes
    ----------
    on_listed : ExactProblem or None
        The problem on the listed candidates, once it is relaxed, for the exchange to take over.
    """

    def __init__(self, request: Request, monitor: Monitor, share: float = 1.0) -> None:
        self.request, self.space, self.criterion = request, request.space, request.criterion
        self.region, self.monitor = request.space.region, monitor
        self.fixed = request.in_hand(blocked=False)
        rules = request.rules(self.space.points if self.space.listed else self.region.low[None])
        self.by_cost, self.resource = rules.open_ended, rules.resource
        self.on_listed: ExactProblem | None = None
        self._grid: Any = None
        self._log_phi = request.criterion.log_phi
        self._deadline = monitor.seconds + share * monitor.seconds_left

    def on_candidates(self, client: Any = None) -> Approximate:
        best = self._listed(self.space.points) if self.space.listed else self._scanned(client)
        self.monitor.record(best.value, self.criterion.efficiency(best.value, best.value_bound))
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
        if self._log_phi(near.value) <= self._log_phi(best.value):
            return best
        return self._proven_on_grid(near, best)

    def _proven_on_grid(self, near: Approximate, scanned: Approximate) -> Approximate:
        """A design that beats the grid's optimum needs a bound of its own, from further scans."""
        for left in reversed(range(_RESCANS)):
            if self._stop():
                beaten = replace(
                    scanned, points=near.points, weights=near.weights, value=near.value
                )
                return self.including(beaten, near.points)
            scan = self._grid.scan(near.solution.dual.factor, 4 * self.space.width)
            if (highest := scan.score.max(initial=1.0)) <= 1 + self.monitor.tol / 4 or not left:
                break
            near = self.including(near, grid_points(self.space.axes, scan.index[scan.score > 1]))
        bound = self.criterion.scaled(near.value_bound, highest)
        return replace(near, value_bound=bound, candidates=None)

    def including(self, known: Approximate, points: Floats) -> Approximate:
        """The design, with its bound proven over more candidates, or their better optimum."""
        if known.candidates is None:
            return replace(known, value_bound=self.widened(known, points))
        if (wider := self._extended(known, points)) is known:
            return known
        if self._log_phi(wider.value) > self._log_phi(known.value) + self.monitor.tol / 1.5:
            return wider
        return replace(wider, points=known.points, weights=known.weights, value=known.value)

    def widened(self, known: Approximate, points: Floats) -> float:
        """The bound over more points without a new solve: it grows by their highest sensitivity."""
        highest = self.sensitivity(known, points).max(initial=1.0) if len(points) else 1.0
        bound = self.criterion.scaled(self.criterion.values(known.solution)[1], highest)
        return max(bound, known.value_bound, key=self._log_phi)

    def runs(self, design: Approximate) -> Floats:
        """How many runs each point would get."""
        return design.weights * self.runs_each(design.points, design.index)

    def sensitivity(self, design: Approximate, points: Floats) -> Floats:
        return self.criterion.sensitivity(design.solution, self._rows(points))

    def _stop(self) -> bool:
        return self.monitor.should_stop() or self.monitor.seconds >= self._deadline

    def runs_each(self, points: Floats, index: Ints | None = None) -> Floats:
        """The runs that all the weight would buy at each point."""
        cost = self.request.cost if self.by_cost else None
        return self.resource / (cost(points, index) if cost else np.ones(len(points)))

    def _rows(self, points: Floats) -> Floats:
        return self.space.model.rows(points) * np.sqrt(self.runs_each(points))[:, None]

    def _value(self, points: Floats, weights: Floats) -> float:
        rows = self._rows(points) * np.sqrt(weights)[:, None]
        return self.criterion.value(np.concatenate([self.fixed, rows]))

    def _log_phi_at(self, points: Floats, weights: Floats) -> float:
        return self._log_phi(self._value(points, weights))

    def _child(self, tol: float) -> Monitor:
        left = max(self._deadline - self.monitor.seconds, 0.0)
        shown = False if self.monitor.history else None  # The monitor's own bar takes over.
        return self.monitor.child(tol, time_limit=0 if self._stop() else left, progress=shown)

    def _listed(self, points: Floats, start: Floats | None = None, tol: float = 0.0) -> Approximate:
        problem = self.request.unblocked(points, summed=True)
        if self.space.listed and points is self.space.points:
            self.on_listed = problem
        if self.request.budget and not self.by_cost:
            start = None  # At moved points, the weights may break the budget.
        try:
            solution = problem.relax(self._child(tol or self.monitor.tol / 4), start)
        except NotEstimableError:
            rows = np.concatenate([self.fixed, self._rows(points)])
            raise self.criterion.not_estimable(self.space.model, rows) from None
        return self._design(solution, points[solution.support], points)

    def _design(
        self, solution: dk.Solution, points: Floats, candidates: Floats | None
    ) -> Approximate:
        weights, index = solution.support_weights, solution.support
        return Approximate(
            points, weights, index, *self.criterion.values(solution), candidates, solution
        )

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
        grid, child = space.grid(math.sqrt(self.resource), client), self._child(self.monitor.tol)
        self._grid = grid
        prior = PriorRows(self.fixed) if self.fixed.any() else None
        try:
            solution = inner_solve(grid, self.criterion.core(), child, prior=prior)
        except NotEstimableError:
            drawn = np.random.default_rng(0).integers(space.size, size=9999)
            points = grid_points(space.axes, drawn)
            if not (allowed := self.region.allowed(points)).any():
                raise empty_region(self.region, points) from None
            raise not_estimable(space.model, space.model.rows(points[allowed])) from None
        found = self._design(solution, grid_points(space.axes, solution.support), None)
        # A forbidden setting's row is zero, so weight on it is better spent anywhere else.
        kept = self.region.allowed(found.points)
        points, weights = found.points[kept], found.weights[kept] / found.weights[kept].sum()
        value = found.value if kept.all() else self._value(points, weights)
        return replace(found, points=points, weights=weights, index=found.index[kept], value=value)

    def _extended(self, known: Approximate, extra: Floats) -> Approximate:
        """Solve again, from the known weights, with more candidates."""
        assert known.candidates is not None
        if not len(new := unlisted(extra, known.candidates)):
            return known
        points = np.concatenate([known.candidates, new])
        return self._listed(points, np.pad(known.solution.weights, (0, len(new))))

    def with_peaks(self, best: Approximate) -> Approximate:
        """Add the peaks of the sensitivity to the candidates until none is above its bound."""
        scales, stalls = self.space.scales, 0
        steps = 1 / max(self.space.levels), math.sqrt(self.monitor.tol) / 30
        for _ in range(_ROUNDS):
            assert best.candidates is not None
            heights = self.sensitivity(best, best.candidates)
            highest = best.candidates[np.argsort(-heights, kind="stable")[: 4 * self.space.width]]
            starts = np.concatenate([best.points, highest])
            lines = scales.through(best.points[np.argsort(-best.weights)[:_MOST_LINES]])
            maxima = climbed(
                scales, starts, partial(self.sensitivity, best), self._stop, steps, lines
            )
            peaks = maxima.points[maxima.heights > heights.max() * (1 + self.monitor.tol / 4)]
            if not len(peaks) or self._stop() or stalls == 4:
                break
            peaks, allowed = scales.dial(peaks, 8)
            peaks = peaks[allowed]
            wider = self._extended(best, distinct(self.region, peaks, scales.shares(peaks)))
            self.monitor.record(best.value, heights.max() / maxima.heights.max())
            gain = self._log_phi(wider.value) - self._log_phi(best.value)
            best, stalls = wider, stalls + 1 if gain < self.monitor.tol / 100 else 0
        return best

    def _merged(self, best: Approximate) -> Approximate:
        """Join points that stand for one, as widely as costs nothing, and settle them in place."""
        floor = self._log_phi(best.value) - self.monitor.tol / 2
        tried = set()
        for radius in _RADII:
            points, group = clusters(self.space.scales, best.points, best.weights, radius)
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
            if self._log_phi(value := self._value(points, weights)) >= floor:
                merged = replace(best, points=points, weights=weights, value=value)
                return self.including(merged, points)
        return best

    def _settled(self, points: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Alternate between the best places for these weights and the best weights there."""
        scales = self.space.scales
        small = len(points) <= _MOST_POLISHED and self.criterion.power in (0, -1)
        tight = self.monitor.tol / (1000 if small else 4)
        for step in (1e-3, 1e-4) if small else ():
            design = self._moving(points, weights)
            if design.singular:
                points = self._estimable(points)
                break
            pattern_search(scales, design, self._stop, step, 1e-7)
            solved = self._listed(design.points, weights, tight)
            points, weights = solved.points, solved.weights
        floor = self._log_phi_at(points, weights) - self.monitor.tol / 1000
        points = tidied(scales, points, 8, lambda at: self._log_phi_at(at, weights) > floor)
        solved = self._listed(points, weights, tight)
        return solved.points, solved.weights

    def _moving(self, points: Floats, weights: Floats) -> CoordinateExchange:
        root, cost, budget = np.sqrt(weights), self.request.cost, self.request.budget
        model = RunModel(
            lambda at, run: self._rows(at) * root[run, None],
            self.fixed,
            self.criterion.power,
            self.criterion.target,
            (lambda at, run: cost(at, None) * weights[run]) if cost else None,
            budget / self.resource if budget and not self.by_cost else None,
        )
        return mover(self.criterion, model, points)

    def _estimable(self, points: Floats) -> Floats:
        """Shift the points of a singular design until their rows span the target exactly."""
        region, target = self.region, self.criterion.target
        inner = (points > region.low) & (points < region.high) & region.continuous & ~region.stepped
        inner[:, region.components] = False
        if target is None or not inner.any() or inner.sum() > 100:
            return points
        from scipy.optimize import least_squares

        scale = 1 / np.maximum(
            np.abs(self._rows(np.r_[points, self.space.spread(200)])).max(axis=0), 1e-300
        )
        aim = target * scale[:, None] / np.abs(target * scale[:, None]).max()

        reach = region.span * self.space.scales.shares(points)

        def moved(shares: Floats) -> Floats:
            shift = np.zeros(points.shape)
            shift[inner] = shares
            return (points + shift * reach).clip(region.low, region.high)

        def residual(shares: Floats) -> Floats:
            rows = (np.concatenate([self.fixed, self._rows(moved(shares))]) * scale).T
            return (aim - rows @ np.linalg.lstsq(rows, aim, rcond=1e-10)[0]).ravel()

        fit = least_squares(residual, np.zeros(inner.sum()), x_scale=1e-4, xtol=1e-15, gtol=None)
        return moved(fit.x) if region.allowed(moved(fit.x)).all() else points


def unlisted(points: Floats, candidates: Floats) -> Floats:
    """The points that are not among the candidates, each once."""
    near = candidates[
        np.all([np.isin(*pair) for pair in zip(candidates.T, points.T, strict=True)], 0)
    ]
    listed = set(map(tuple, near.tolist()))
    return np.array([p for p in dict.fromkeys(map(tuple, points.tolist())) if p not in listed])
