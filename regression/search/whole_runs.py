"""Whole runs: by exchange on listed candidates, or by coordinate exchange where they are not."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

import designkit as dk
from designkit.arrays import Floats, Ints
from designkit.criteria.kinds import kind_of
from designkit.errors import ConvergenceWarning, InfeasibleError
from designkit.exact.updates import exchange, forms_of, swap_gains
from designkit.monitor import Monitor, someone_watches
from designkit.threads import in_parallel, thread_count
from regression import plan_limits
from regression.model.confounding import dependences, not_estimable
from regression.problem.request import Request, Runs
from regression.search.hadamard import hadamard
from regression.search.moves import (
    MovingDesign,
    Trials,
    along,
    at_levels,
    clusters,
    directions,
    refine,
    tidied,
)

_MOST_REFINED_CELLS = 100_000
_BLEND_MOVES = np.array([1.0, -1.0, 0.5, -0.5])
_ANNEALING_WORK = 2e10
_SEARCH_SHARE = 0.8
_STARTS = 2
_COLD_SWEEPS = 30
_MOVING_SHARE = 0.08


class RunSearch:
    """The search for one request's runs. `best` holds the best that are known at any time."""

    def __init__(self, request: Request, monitor: Monitor, seed: int, effort: float) -> None:
        self.request, self.space, self.region = request, request.space, request.space.region
        self.monitor, self.seed, self.effort = monitor, seed, effort
        self.fixed = request.rows(request.fixed.points, request.fixed.blocks)
        self.best: Runs | None = None
        self.level = -math.inf
        self._annealing: list[MovingDesign] = []

    def consider(self, runs: Runs) -> None:
        level = self.request.goal.level(self.request.value(runs))
        if level > self.level:
            self.best, self.level = runs, level

    def exchange(self, points: Floats) -> None:
        """Choose among listed candidates."""
        request = self.request
        if request.slots is None or request.block_count == 1:
            index = self._chosen(request.rows(points, np.zeros(len(points), int)), points).rows
            self.consider(Runs(points[index], np.zeros(len(index), np.int64), index))
        elif request.caps is not None and len(np.unique(request.slots)) > 1:
            self._exchange_then_block(points, request.slots)
        else:
            self._exchange_in_blocks(points, request.slots)

    def exchange_coordinates(self) -> None:
        """Anneal random designs, one factor of one run at a time."""
        slots, space = self.request.slots, self.space
        assert slots is not None
        probe = space.model.rows(space.starts(4 * space.width + 100, np.random.default_rng(0)))
        if self.request.goal.needs_all and dependences(probe):
            raise not_estimable(space.model, probe)
        work = len(slots) * len(space.axes) * (space.width**2 + 2e4)
        sweeps = int(
            np.clip(self.effort * _ANNEALING_WORK / work / _STARTS, 4, 100 * self.effort + 4)
        )
        seeds = np.random.default_rng(self.seed)
        starts = _STARTS if self.monitor.seconds_left == math.inf else thread_count()
        try:
            while True:
                began = self.monitor.seconds
                self._anneal_side_by_side(slots, seeds.spawn(starts), sweeps)
                spent, left = self.monitor.seconds - began, self.monitor.seconds_left
                if not 1.2 * spent < left < math.inf or self.monitor.reason:
                    break
                sweeps = int(sweeps * min(0.6 * left / spent, 1000))
        except KeyboardInterrupt:
            self.monitor.reason = "interrupted"  # This stops the other threads too.
        self._collect(slots)

    def try_orthogonal(self) -> None:
        """For main effects at two levels, polish the nearest Hadamard designs in size."""
        request, region, slots = self.request, self.region, self.request.slots
        count = len(region.factors)
        screening = self.space.width == count + 1 > 12 and self.space.table is None
        plain = region.is_box and request.caps is None and request.budget is None
        if slots is None or len(slots) > 1000 or not (screening and plain):
            return
        rng, below = np.random.default_rng(self.seed), len(slots) // 4 * 4
        for order in range(below, len(slots) + 4, 4):
            if order > count and (matrix := hadamard(order)) is not None:
                signs = np.resize(
                    matrix[:, 1 + rng.permutation(order - 1)[:count]], (len(slots), count)
                )
                list(self._anneal(np.where(signs > 0, region.high, region.low), slots, rng, 0))
        self._collect(slots)

    def refine(self) -> None:
        """Move the runs off the grid, make near twins equal, and drop digits that gain nothing."""
        runs, region, request = self.best, self.region, self.request
        if runs is None or len(runs) * self.space.width > _MOST_REFINED_CELLS:
            return
        design, stop = self._moving(runs.points, runs.blocks), self.monitor.should_stop
        if design.singular:
            return
        refine(region, design, stop, 0.5 / min(max(self.space.levels), 20), 3e-5)
        floor = request.goal.level(request.value(replace(runs, points=design.points))) - 1e-8

        def acceptable(points: Floats) -> bool:
            level = request.goal.level(request.value(replace(runs, points=points)))
            return level > floor and self._affordable(points)

        centres, group = clusters(region, design.points, np.ones(len(runs)), 3e-3)
        points = centres[group] if acceptable(centres[group]) else design.points
        points = tidied(region, points, range(1, 8), acceptable)
        if floor > self.level and self._affordable(points):
            self.consider(replace(runs, points=points))

    def _affordable(self, points: Floats) -> bool:
        cost, budget = self.request.cost, self.request.budget
        return cost is None or budget is None or cost(points, None).sum() <= budget

    def _chosen(self, rows: Floats, points: Floats, copies: int = 1, **options: Any) -> Any:
        request, left = self.request, self.monitor.seconds_left
        goal = request.blocked_goal if rows.shape[1] > self.space.width else request.goal
        # Block sizes fix the blocks' own determinant, so D on all columns finds the same design.
        plain = request.goal.name == "D" and not self.space.model.weighted
        if request.budget is not None and request.cost is not None:
            options |= {
                "cost": np.tile(request.cost(points, None), copies),
                "budget": request.budget,
            }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            design = dk.exact_design(
                rows,
                options.pop("runs", None if request.slots is None else len(request.slots)),
                "D" if plain else goal.core(),
                upper=request.caps,
                earlier=self.fixed[:, : rows.shape[1]] if len(self.fixed) else None,
                effort=self.effort,
                seed=self.seed,
                time_limit=0.0 if self.monitor.reason else _share_of(left),
                **options,
            )
        if design.status == "interrupted":
            self.monitor.reason = "interrupted"
        return design

    def _exchange_in_blocks(self, points: Floats, slots: Ints) -> None:
        blocks, sizes = np.unique(slots, return_counts=True)
        cells = len(points) * len(blocks) * self.fixed.shape[1]
        plan_limits.check(
            cells, plan_limits.MATRIX_CELLS, "candidates × blocks × terms", "give fewer levels"
        )
        group = np.repeat(np.arange(len(blocks)), len(points))
        rows = self.request.rows(np.tile(points, (len(blocks), 1)), blocks[group])
        chosen = self._chosen(rows, points, len(blocks), runs=sizes.tolist(), groups=group).rows
        index = chosen % len(points)
        self.consider(Runs(points[index], blocks[group[chosen]], index))

    def _exchange_then_block(self, points: Floats, slots: Ints) -> None:
        """A cap holds across all blocks, so the runs are chosen first and then dealt out."""
        index = self._chosen(self.space.model.rows(points), points).rows
        rng = np.random.default_rng(self.seed)
        for _ in range(max(int(min(20, 2e4 / len(slots) ** 2) * self.effort), 2)):
            blocks = self._interchanged(points[index], rng.permutation(slots))
            self.consider(Runs(points[index], blocks, index))

    def _interchanged(self, points: Floats, blocks: Ints) -> Ints:
        """Let pairs of runs trade blocks while that gains."""
        request, goal = self.request, self.request.blocked_goal
        rows = np.array(
            [request.rows(points, np.full(len(points), b)) for b in range(request.block_count)]
        )
        scale = 1 / np.maximum(np.abs(rows).max(axis=(0, 1)), 1e-300)
        rows, fixed, runs = rows * scale, self.fixed * scale, np.arange(len(points))
        assert goal.target is not None
        target, kind = goal.target * scale[:, None], kind_of(goal.power, goal.target)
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

    def _moving(self, points: Floats, blocks: Ints, ridge: float = 0.0) -> MovingDesign:
        request = self.request
        limit: dict[str, Any] = {}
        if request.budget is not None and (cost := request.cost) is not None:
            limit = {"budget": request.budget, "spending": lambda at, _: cost(at, None)}
        return MovingDesign(
            request.blocked_goal,
            points,
            lambda at, run: request.rows(at, blocks[run]),
            self.fixed,
            ridge=ridge,
            **limit,
        )

    def _anneal_side_by_side(
        self, slots: Ints, streams: list[np.random.Generator], sweeps: int
    ) -> None:
        layout = "Coordinate exchange {percentage:3.0f}%|{bar}| {elapsed}"
        hidden = not someone_watches()
        total = len(streams) * sweeps
        with tqdm(total=total, bar_format=layout, delay=1, leave=False, disable=hidden) as bar:

            def anneal(rng: np.random.Generator) -> None:
                for _ in self._anneal(self.space.starts(len(slots), rng), slots, rng, sweeps):
                    bar.update(bar.n < total)

            list(in_parallel(anneal, streams))

    def _anneal(
        self, start: Floats, slots: Ints, rng: np.random.Generator, sweeps: int
    ) -> Iterator[None]:
        """Yield after each sweep. The heat is steered so that ever fewer of the runs move."""
        design, stop = self._moving(start, slots, ridge=1e-7), self.monitor.should_stop
        self._annealing.append(design)
        began, allowance = self.monitor.seconds, _SEARCH_SHARE * self.monitor.seconds_left
        heat = (1 if self.request.goal.power == 0 else 1 / self.space.width) / len(slots)
        for sweep in range(sweeps + _COLD_SWEEPS):
            used = (self.monitor.seconds - began) / allowance if allowance else 1.0
            left, gained = max(1 - max((sweep + 1) / (sweeps + 1), used), 0.0), 0.0
            for trials in self._coordinates(design, rng):
                if stop():
                    return
                before, shape = design.points, trials[1].shape
                noise = rng.gumbel(size=shape) - rng.gumbel(size=(shape[0], 1))
                gained += design.offer(trials, stop, np.exp(heat * noise) if left else None)
                moved = (design.points != before).any(axis=1).mean()
                heat = min(heat * (1.05 if moved < _MOVING_SHARE * left else 1 / 1.05), 1.0)
            if not left and gained < 1e-6:
                return
            yield

    def _coordinates(self, design: MovingDesign, rng: np.random.Generator) -> Iterator[Trials]:
        region = self.region
        for j in rng.permutation(len(region.factors)):
            if j not in region.components:
                axis = self.space.axes[j]
                levels = axis if len(axis) <= 25 else rng.choice(axis, 25, replace=False)
                yield at_levels(region, design.points, j, levels)
        for direction in directions(region, len(design.points), rng) if region.components else ():
            if direction[..., region.components].any():
                yield along(region, design.points, direction, _BLEND_MOVES)

    def _collect(self, slots: Ints) -> None:
        """Starts are compared in a fixed order, so that ties do not depend on the threads."""
        finished, self._annealing = [design.points for design in self._annealing], []
        for points in sorted(finished, key=np.ndarray.tobytes):
            dialled, allowed = self.region.dial(points, 10)
            points = np.where(allowed[:, None], dialled, points)
            self.consider(Runs(points, slots, np.zeros(len(slots), np.int64)))


def no_design(request: Request) -> InfeasibleError:
    return InfeasibleError(
        f"no design was found that estimates what {request.goal.name} asks for with this many "
        "runs; add runs or time, or use fewer blocks"
    )


def _share_of(seconds: float) -> float | None:
    return None if seconds == math.inf else _SEARCH_SHARE * seconds
