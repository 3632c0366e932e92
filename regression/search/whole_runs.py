"""The exact design of a request, from the core's two exchanges.

Listed candidates go to Fedorov exchange, with a copy of them for each block. Others, and many
blocks, go to annealing. Where a cap holds across blocks, the runs are chosen first, and then pairs
of them trade blocks while that gains, which is the interchange algorithm.

References
----------
Cook and Nachtsheim (1989). Computer-aided blocking of factorial and response-surface designs.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.errors import InputError
from designkit.exact import starts
from designkit.exact.design import inner_exact_design
from designkit.exact.multistart import SearchOptions
from designkit.exact.relaxation import ExactProblem
from designkit.exact.rounding import round_weights
from designkit.exact.search import OPTIMAL_GAP
from designkit.monitor import Monitor
from regression.model.confounding import dependences, not_estimable
from regression.problem.compound import CompoundCriterion
from regression.problem.request import Request, Runs
from regression.search.aliasing import aberration, classical_designs, has_aliases
from regression.search.annealed_runs import RunAnnealing
from regression.search.checks import can_be_set
from regression.search.compound_moves import CompoundExchange
from regression.search.corner_bound import corner_bound
from regression.search.dialling import dialled
from regression.search.hadamard import hadamard_near
from regression.search.movers import blocked_runs, moving_runs
from regression.search.refinement import clusters, pattern_search

_MOST_REFINED_CELLS = 100_000
_REFINING_WORK = 1e10  # Operations at effort 1, like the annealing's.
_WIDE = 100  # Terms, beyond which annealing ends some percent short of a polished Hadamard design.
_WORTH_ODD_SETTINGS = 1e-3  # The least gain in log φ for which many blocks leave the grid.
_TRADING_WORK = 2e9
# Up to so many blocks, and candidates × blocks × terms, both searches are tried.
_MOST_COPIES, _MOST_COPIED_CELLS = 60, 1_000_000
_SEARCH_SHARE = 0.8  # Of the time that is left. The rest is for refinement.
_TIE = 1e-10  # Designs whose log φ differs by less are equally good.


class RunSearch:
    """The search for one request's runs. `best` holds the best that are known at any time.

    `cut_short` says whether the clock ended some part of it.
    """

    def __init__(self, request: Request, monitor: Monitor, seed: int, effort: float) -> None:
        self.request, self.space, self.region = request, request.space, request.space.region
        self.monitor, self.seed, self.effort = monitor, seed, effort
        self.fixed = request.in_hand()
        self._compound = isinstance(request.criterion, CompoundCriterion)
        self.best: Runs | None = None
        self.cut_short = False
        self._best_log_phi = -math.inf
        self._aberration: tuple[float, ...] | None = None

    def consider(self, runs: Runs) -> None:
        """Keep the runs if they are better, or as good and less aliased."""
        log_phi = self._log_phi(runs)
        if self.best is None or not abs(log_phi - self._best_log_phi) <= _TIE:
            if log_phi > self._best_log_phi:
                self.best, self._best_log_phi, self._aberration = runs, log_phi, None
        elif has_aliases(self.request):
            self._aberration = self._aberration or aberration(self.request, self.best)
            if (found := aberration(self.request, runs)) < self._aberration:
                self.best, self._aberration = runs, found

    def try_quick(self, points: Floats | None, weights: Floats | None) -> None:
        """Random runs, and the rounded approximate design, for a search that may be cut short."""
        request, space, slots = self.request, self.space, self.request.slots
        if slots is None:
            return
        rng, count = np.random.default_rng(self.seed), len(slots)
        for _ in range(int(np.clip(1e8 / (count * self.fixed.shape[1] ** 2), 1, 20))):
            if space.listed:
                rules = request.rules(space.points)
                drawn = starts.scattered(rules, np.zeros(0), rng)
                index = rng.permutation(np.repeat(np.arange(len(drawn)), drawn))
                self.consider(Runs(space.points[index], slots, index))
            else:
                self.consider(Runs(space.starts(count, rng), slots, np.zeros(count, np.int64)))
        if points is not None and weights is not None:
            rounded = np.repeat(points, round_weights(weights, count), axis=0)
            self._admit(rng.permutation(rounded), slots)
        plain = self.region.is_box and space.table is None and request.caps is None
        if plain and request.absorbs and request.budget is None and self.best is not None:
            self._annealing.polish(self.best.points, self.best.blocks, rng)
            self._collect()

    def try_classical(self) -> None:
        """Factorials, fractions and foldovers, which win if as good and less aliased."""
        if has_aliases(self.request):
            for points, blocks in classical_designs(self.request, np.random.default_rng(self.seed)):
                self._admit(points, blocks)
                if self.monitor.should_stop():
                    return

    def _admit(self, points: Floats, blocks: Ints) -> None:
        """Consider runs that were made without regard to the region or the limits."""
        request, index = self.request, np.zeros(len(points), np.int64)
        if self.space.table is not None or request.caps is not None:
            index = np.array([self._numbers.get(tuple(point), -1) for point in points.tolist()])
            if index.min() < 0:
                return
        elif not can_be_set(self.region, points).all():
            return
        if request.caps is not None and (np.bincount(index)[index] > request.caps[index]).any():
            return
        if request.cost and request.budget and request.cost(points, index).sum() > request.budget:
            return
        self.consider(Runs(points, blocks, index))

    @cached_property
    def _numbers(self) -> dict[tuple[float, ...], int]:
        return {tuple(point): at for at, point in enumerate(self.space.points.tolist())}

    def exchange(self, points: Floats, relaxed: ExactProblem | None = None) -> None:
        """Choose among listed candidates, whose problem without blocks may be `relaxed` already."""
        request, slots = self.request, self.request.slots
        if slots is None or request.block_count == 1:
            index = self._chosen(relaxed or request.unblocked(points), points)
            self.consider(Runs(points[index], np.zeros(len(index), np.int64), index))
        elif request.caps is not None and len(request.open_blocks) > 1:
            if self._compound:
                raise InputError(
                    "for several guesses, rivals or responses, blocks cannot be combined with "
                    "limits on repeats; leave out one of them"
                )
            self._deal(points, self._chosen(relaxed or request.unblocked(points)), slots)
        elif request.absorbs and request.caps is None:
            self._anneal_in_blocks(points, relaxed)
        else:
            self._exchange_in_blocks(points)

    def exchange_coordinates(self) -> None:
        """Anneal random designs, one factor of one run at a time."""
        space = self.space
        if self._nearly_orthogonal():
            return
        probe = space.model.rows(space.starts(4 * space.width + 100, np.random.default_rng(0)))
        probe = np.concatenate([probe, space.model.prior()])
        if self.request.criterion.needs_all and dependences(probe):
            raise not_estimable(space.model, probe)
        self._annealing.over_coordinates()
        self.cut_short = self.monitor.seconds_left < math.inf
        self._collect()

    def try_orthogonal(self) -> None:
        """For main effects, mostly at two levels, polish the nearest Hadamard designs in size."""
        request, region, slots = self.request, self.region, self.request.slots
        model, rng = self.space.model, np.random.default_rng(self.seed)
        plain = region.is_box and request.caps is None and request.budget is None
        if slots is None or len(slots) > 1000 or self._compound or not plain:
            return
        two = np.array([not f.categorical or f.count == 2 for f in region.factors])
        main = 1 + sum(f.count - 1 if f.categorical else 1 for f in region.factors)
        if not len(model.parameters) == main > 12 or two.sum() < main / 2:
            return
        for matrix in hadamard_near(len(slots), two.sum()) if self.space.table is None else ():
            columns = matrix[:, 1 + rng.permutation(len(matrix) - 1)[: two.sum()]]
            signs = np.resize(columns, (len(slots), two.sum()))
            points = np.tile(region.low, (len(slots), 1))
            points[:, two] = np.where(signs > 0, region.high[two], region.low[two])
            for j in np.flatnonzero(~two):
                points[:, j] = rng.permutation(np.resize(self.space.axes[j], len(slots)))
            self._annealing.polish(points, slots, rng)
        self._collect()

    def refine(self) -> None:
        """Move the runs off the grid, and make near twins equal."""
        runs, scales = self.best, self.space.scales
        if runs is None or len(runs) * self.space.width > _MOST_REFINED_CELLS:
            return
        width = self.space.width
        offers = (
            self.effort * _REFINING_WORK / (8 * width**2 * (len(runs) + width) + 4000 * len(runs))
        )
        if offers < self.region.continuous.sum() or self._best_at_corners(runs):
            return
        design, stop = moving_runs(self.request, runs.points, runs.blocks), self.monitor.should_stop
        if design.singular:
            return
        first, many = 0.5 / min(max(self.space.levels), 20), self.request.absorbs
        pattern_search(scales, design, stop, first, 2e-3 if many else 3e-5, offers)
        if isinstance(design, CompoundExchange) and design.criterion.over == "worst":
            both = design.points, design.balanced(scales, stop)
            design.points = max(
                (points for points in both if points is design.points or self._affordable(points)),
                key=lambda points: self._log_phi(replace(runs, points=points)),
            )
        floor = self._log_phi(replace(runs, points=design.points)) - 1e-8

        def acceptable(points: Floats) -> bool:
            return self._log_phi(replace(runs, points=points)) > floor and self._affordable(points)

        centres, group = clusters(scales, design.points, np.ones(len(runs)), 3e-3)
        points = centres[group] if acceptable(centres[group]) else design.points
        if floor > self._best_log_phi + many * _WORTH_ODD_SETTINGS and self._affordable(points):
            self.consider(replace(runs, points=points))

    def dial(self) -> None:
        """Round the settings to what can be dialled, at a small loss that the bound then counts."""
        if (runs := self.best) is None:
            return

        def log_phi(points: Floats) -> float:
            affordable = self._affordable(points)
            return self._log_phi(replace(runs, points=points)) if affordable else -math.inf

        cost: Any = self.request.prices if self.request.budget else None
        self.best = replace(runs, points=dialled(self.space, runs.points, log_phi, cost))

    def _nearly_orthogonal(self) -> bool:
        """Whether a wide plan is so close to its bound that an ordinary search would be idle."""
        request, slots = self.request, self.request.slots
        ordinary = self.effort <= 1 and self.monitor.seconds_left == math.inf
        if self.best is None or slots is None or self.space.width <= _WIDE or not ordinary:
            return False
        bound = corner_bound(self.space, request.criterion, request.fixed.points, len(slots))
        return bound is not None and self._best_log_phi > request.criterion.log_phi(bound) - 0.01

    def _best_at_corners(self, runs: Runs) -> bool:
        """Whether the runs are at corners, and the determinant is convex along every factor."""
        region, request = self.region, self.request
        if request.criterion.name != "D" or not self.space.multilinear or request.budget:
            return False
        ends = (runs.points == region.low) | (runs.points == region.high) | ~region.continuous
        return bool(ends.all())

    @cached_property
    def _annealing(self) -> RunAnnealing:
        return RunAnnealing(self.request, self.monitor, self.seed, self.effort)

    def _collect(self) -> None:
        for runs in self._annealing.collect():
            self.consider(runs)

    def _log_phi(self, runs: Runs) -> float:
        return self.request.criterion.log_phi(self.request.value(runs))

    def _affordable(self, points: Floats) -> bool:
        prices = self.request.prices(points)
        return prices is None or prices.sum() <= (self.request.budget or 0) * (1 + 1e-12)

    def _chosen(self, problem: ExactProblem, points: Floats | None = None) -> Ints:
        """If the candidates are `points` without blocks, aliasing decides between equals."""

        def aliasing(index: Ints) -> tuple[float, ...]:
            assert points is not None
            return aberration(self.request, Runs.at(points[index]))

        ranked = points is not None and has_aliases(self.request) and problem.rules.resource <= 128
        options = SearchOptions(self.effort, self.seed, tie_break=aliasing if ranked else None)
        child = self.monitor.child(OPTIMAL_GAP, _SEARCH_SHARE, progress=None)
        design = inner_exact_design(problem, child, options)
        self.cut_short |= design.status == "time_limit"
        return design.rows

    def _anneal_in_blocks(self, points: Floats, relaxed: ExactProblem | None) -> None:
        request, annealing = self.request, self._annealing
        cells = len(points) * request.block_count * self.fixed.shape[1]
        if cells <= _MOST_COPIED_CELLS and request.block_count <= _MOST_COPIES:
            self._exchange_in_blocks(points)
        if annealing.tabulated is not None:
            annealing.over_coordinates()
        else:
            rough = self.monitor.child(1e-3, 0.1, progress=False)
            annealing.over_listed(
                points, (relaxed or request.unblocked(points)).relax(rough).support
            )
        self.cut_short = self.monitor.seconds_left < math.inf
        self._collect()

    def _exchange_in_blocks(self, points: Floats) -> None:
        request = self.request
        self.consider(request.chosen_runs(points, self._chosen(request.in_blocks(points))))

    def _deal(self, points: Floats, index: Ints, slots: Ints) -> None:
        """A cap holds across all blocks, so the runs are chosen first and then dealt out."""
        rng = np.random.default_rng(self.seed)
        for _ in range(max(int(min(20, 2e4 / len(slots) ** 2) * self.effort), 2)):
            blocks = self._interchanged(points[index], rng.permutation(slots), rng)
            self.consider(Runs(points[index], blocks, index))

    def _interchanged(self, points: Floats, blocks: Ints, rng: np.random.Generator) -> Ints:
        """Let pairs of runs trade blocks while that gains, or until the effort is spent."""
        design, count = blocked_runs(self.request, points, blocks, 1e-7), len(points)
        affordable = self.effort * _TRADING_WORK / (8 * self.space.width**2 + 2000)
        idle, runs, shifts = 0, np.arange(count), rng.permutation(count // 2) + 1
        for turn in range(max(int(affordable / count), 10)):
            partners = (runs + shifts[turn % len(shifts)]) % count
            trades = design.interchange(np.column_stack([runs, partners]), self.monitor.should_stop)
            if (idle := 0 if trades else idle + 1) >= len(shifts):
                break
        return design.blocks
