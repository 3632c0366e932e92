"""The exact design of a request, from the core's two exchanges.

Listed candidates go to Fedorov exchange, with a copy of them for each block. Others go to
coordinate exchange. Where a cap holds across blocks, the runs are chosen first, and then pairs of
them trade blocks while that gains, which is the interchange algorithm.

References
----------
Cook and Nachtsheim (1989). Computer-aided blocking of factorial and response-surface designs.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.random import Generator
from tqdm import tqdm

from designkit.arrays import Floats, Ints
from designkit.criteria.kinds import kind_of
from designkit.errors import InputError
from designkit.exact import starts
from designkit.exact.coordinate_exchange import CoordinateExchange, RunModel, Trials
from designkit.exact.design import inner_exact_design
from designkit.exact.multistart import SearchOptions
from designkit.exact.relaxation import ExactProblem
from designkit.exact.rounding import round_weights
from designkit.exact.rules import read_rules
from designkit.exact.search import OPTIMAL_GAP
from designkit.exact.updates import exchange, forms_of, swap_gains
from designkit.monitor import Monitor, someone_watches
from designkit.threads import in_parallel, thread_count
from regression import plan_limits
from regression.model.confounding import dependences, not_estimable
from regression.problem.compound import CompoundCriterion
from regression.problem.request import Request, Runs
from regression.search.aliasing import aberration, classical_designs, has_aliases
from regression.search.checks import can_be_set
from regression.search.compound_moves import CompoundExchange, mover
from regression.search.dialling import dialled
from regression.search.hadamard import hadamard
from regression.search.neighbourhoods import along, at_levels, directions
from regression.search.refinement import clusters, pattern_search

_MOST_REFINED_CELLS = 100_000
_BLEND_MOVES = np.array([1.0, -1.0, 0.5, -0.5])
_ANNEALING_WORK = 2e10  # Operations at effort 1. It trades time for slower cooling.
_SEARCH_SHARE = 0.8  # Of the time that is left. The rest is for refinement.
_STARTS = 2
_TIE = 1e-10  # Designs whose log φ differs by less are equally good.
_MANY_BLOCKS = 20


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
        self._annealing: list[CoordinateExchange] = []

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
        many = request.block_count > _MANY_BLOCKS and not self._compound
        if plain and many and self.best is not None:
            # With a copy of the candidates for each block, Fedorov exchange is slow to start.
            list(self._anneal(self.best.points, self.best.blocks, rng, 0))
            self._collect(self.best.blocks)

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
        elif request.caps is not None and len(np.unique(slots)) > 1:
            if self._compound:
                raise InputError(
                    "for several guesses, rivals or responses, blocks cannot be combined with "
                    "limits on repeats; leave out one of them"
                )
            self._deal(points, self._chosen(relaxed or request.unblocked(points)), slots)
        else:
            self._exchange_in_blocks(points, slots)

    def exchange_coordinates(self) -> None:
        """Anneal random designs, one factor of one run at a time."""
        slots, space = self.request.slots, self.space
        assert slots is not None
        probe = space.model.rows(space.starts(4 * space.width + 100, np.random.default_rng(0)))
        probe = np.concatenate([probe, space.model.prior()])
        if self.request.criterion.needs_all and dependences(probe):
            raise not_estimable(space.model, probe)
        work = len(slots) * len(space.axes) * (space.width**2 + 2e4)
        affordable = self.effort * _ANNEALING_WORK / work / _STARTS
        sweeps = int(np.clip(affordable, 4, 100 * self.effort + 4))
        seeds = np.random.default_rng(self.seed)
        count = _STARTS if self.monitor.seconds_left == math.inf else thread_count()
        try:
            while True:
                began = self.monitor.seconds
                self._anneal_side_by_side(slots, seeds.spawn(count), sweeps)
                spent, left = self.monitor.seconds - began, self.monitor.seconds_left
                if not 1.2 * spent < left < math.inf or self.monitor.reason:
                    break
                sweeps = int(sweeps * min(0.6 * left / spent, 1000))
        except KeyboardInterrupt:
            self.monitor.reason = "interrupted"  # This stops the other threads too.
        self.cut_short = self.monitor.seconds_left < math.inf
        self._collect(slots)

    def try_orthogonal(self) -> None:
        """For main effects at two levels, polish the nearest Hadamard designs in size."""
        request, region, slots = self.request, self.region, self.request.slots
        count = len(region.factors)
        screening = self.space.width == count + 1 > 12 and self.space.table is None
        plain = region.is_box and request.caps is None and request.budget is None
        if slots is None or len(slots) > 1000 or self._compound or not (screening and plain):
            return
        rng, below = np.random.default_rng(self.seed), len(slots) // 4 * 4
        for order in range(below, len(slots) + 4, 4):
            if order > count and (matrix := hadamard(order)) is not None:
                columns = matrix[:, 1 + rng.permutation(order - 1)[:count]]
                signs = np.resize(columns, (len(slots), count))
                list(self._anneal(np.where(signs > 0, region.high, region.low), slots, rng, 0))
        self._collect(slots)

    def refine(self) -> None:
        """Move the runs off the grid, and make near twins equal."""
        runs, scales = self.best, self.space.scales
        if runs is None or len(runs) * self.space.width > _MOST_REFINED_CELLS:
            return
        design, stop = self._moving(runs.points, runs.blocks), self.monitor.should_stop
        if design.singular:
            return
        pattern_search(scales, design, stop, 0.5 / min(max(self.space.levels), 20), 3e-5)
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
        if floor > self._best_log_phi and self._affordable(points):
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

    def _exchange_in_blocks(self, points: Floats, slots: Ints) -> None:
        blocks, sizes = np.unique(slots, return_counts=True)
        cells = len(points) * len(blocks) * self.fixed.shape[1]
        plan_limits.check(
            cells, plan_limits.MATRIX_CELLS, "candidates × blocks × terms", "give fewer levels"
        )
        group = np.repeat(np.arange(len(blocks)), len(points))
        request, prices = self.request, self.request.prices(points)
        rows = request.rows(np.tile(points, (len(blocks), 1)), blocks[group])
        cost = None if prices is None else np.tile(prices, len(blocks))
        rules = read_rules(
            len(rows), sizes, upper=request.caps, groups=group, cost=cost, budget=request.budget
        )
        # Block sizes fix the blocks' own determinant, so D on all columns finds the same design.
        criterion = request.blocked_criterion
        if request.criterion.name == "D" and not self.space.model.weighted:
            criterion = replace(criterion, target=None)
        chosen = self._chosen(criterion.problem(rows, rules, self.fixed, summed=False))
        index = chosen % len(points)
        self.consider(Runs(points[index], blocks[group[chosen]], index))

    def _deal(self, points: Floats, index: Ints, slots: Ints) -> None:
        """A cap holds across all blocks, so the runs are chosen first and then dealt out."""
        rng = np.random.default_rng(self.seed)
        for _ in range(max(int(min(20, 2e4 / len(slots) ** 2) * self.effort), 2)):
            blocks = self._interchanged(points[index], rng.permutation(slots))
            self.consider(Runs(points[index], blocks, index))

    def _interchanged(self, points: Floats, blocks: Ints) -> Ints:
        """Let pairs of runs trade blocks while that gains."""
        request, criterion = self.request, self.request.blocked_criterion
        in_each = (np.full(len(points), block) for block in range(request.block_count))
        rows = np.array([request.rows(points, block) for block in in_each])
        scale = 1 / np.maximum(np.abs(rows).max(axis=(0, 1)), 1e-300)
        rows, fixed, runs = rows * scale, self.fixed * scale, np.arange(len(points))
        assert criterion.target is not None
        target, kind = criterion.target * scale[:, None], kind_of(criterion.power, criterion.target)
        idle = 0
        while idle < len(runs) and not self.monitor.should_stop():
            i, idle, runs = runs[0], idle + 1, np.roll(runs, -1)
            now = np.concatenate([fixed, rows[blocks, range(len(blocks))]])
            forms, _ = forms_of(kind, now.T @ now + 1e-7 * np.eye(len(scale)), target)
            best, partner = 1 + 1e-7, None
            for block in set(blocks.tolist()) - {blocks[i]}:
                if not swap_gains(kind, forms, rows[blocks[i], i], rows[block, i][None])[0]:
                    continue
                after = forms.copy()
                ratio, divisor, *_ = exchange(kind, after, rows[blocks[i], i], rows[block, i])
                for j in np.flatnonzero(blocks == block):
                    back = swap_gains(kind, after, rows[block, j], rows[blocks[i], j][None])[0]
                    if back * ratio / divisor > best:
                        best, partner = back * ratio / divisor, j
            if partner is not None:
                blocks[[i, partner]], idle = blocks[[partner, i]], 0
        return blocks

    def _moving(self, points: Floats, blocks: Ints, ridge: float = 0.0) -> CoordinateExchange:
        request, criterion = self.request, self.request.blocked_criterion

        def rows(at: Floats, run: Ints) -> Floats:
            return request.rows(at, blocks[run])

        # A cost uses its second argument only on a user's table, whose runs never move.
        model = RunModel(
            rows, self.fixed, criterion.power, criterion.target, request.cost, request.budget
        )
        return mover(criterion, model, points, ridge)

    def _anneal_side_by_side(self, slots: Ints, streams: list[Generator], sweeps: int) -> None:
        layout = "Coordinate exchange {percentage:3.0f}%|{bar}| {elapsed}"
        hidden = not someone_watches()
        total = len(streams) * sweeps
        with tqdm(total=total, bar_format=layout, delay=1, leave=False, disable=hidden) as bar:

            def anneal(rng: Generator) -> None:
                for _ in self._anneal(self.space.starts(len(slots), rng), slots, rng, sweeps):
                    bar.update(bar.n < total)

            list(in_parallel(anneal, streams))

    def _anneal(self, start: Floats, slots: Ints, rng: Generator, sweeps: int) -> Iterator[None]:
        """Yield after each sweep."""
        design = self._moving(start, slots, ridge=1e-7)
        self._annealing.append(design)
        temperature = (1 if design.model.power == 0 else 1 / self.space.width) / len(slots)
        sweep = partial(self._coordinates, design, rng)
        return design.anneal(sweep, sweeps, temperature, rng, self.monitor)

    def _coordinates(self, design: CoordinateExchange, rng: Generator) -> Iterator[Trials]:
        region = self.region
        for j in rng.permutation(len(region.factors)):
            if j not in region.components:
                axis = self.space.axes[j]
                levels = axis if len(axis) <= 25 else rng.choice(axis, 25, replace=False)
                if not self.space.levels_given and len(features := self.space.scales.features):
                    levels = np.union1d(levels, rng.choice(features[:, j], 10))
                yield at_levels(region, design.points, j, levels)
        for direction in directions(region, len(design.points), rng) if region.components else ():
            if direction[..., region.components].any():
                yield along(region, design.points, direction, _BLEND_MOVES)

    def _collect(self, slots: Ints) -> None:
        """Starts are compared in a fixed order, so that ties do not depend on the threads."""
        finished, self._annealing = [design.points for design in self._annealing], []
        for points in sorted(finished, key=np.ndarray.tobytes):
            rounded, allowed = self.space.scales.dial(points, 10)
            points = np.where(allowed[:, None], rounded, points)
            self.consider(Runs(points, slots, np.zeros(len(slots), np.int64)))
