"""A request's runs as one of the core's moving designs.

With a copy of the candidates and a column for each block, Fedorov exchange grows with the cube of
the number of blocks. Many blocks are therefore absorbed, and their runs are annealed.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.random import Generator

from designkit.arrays import Floats, Ints
from designkit.exact.absorption import BlockedExchange, Blocking
from designkit.exact.coordinate_exchange import CoordinateExchange, PerRun, RunModel, Trials
from designkit.exact.level_exchange import LevelExchange, LevelTables
from regression.model.rows import Linear
from regression.problem.blocks import bordered_rows
from regression.problem.criteria import ModelCriterion
from regression.problem.design_space import DesignSpace
from regression.problem.request import Request
from regression.search.compound_moves import mover

_MOST_LEVELS = 21  # Of a continuous factor, in compiled sweeps. Refinement finds the rest.
_MOST_TABULATED = 2e7  # Levels × terms, over all factors.
LISTED_TRIALS = 12  # For each run in one offer.


def moving_runs(
    request: Request, points: Floats, blocks: Ints, ridge: float = 0.0
) -> CoordinateExchange:
    """Runs that may take any settings."""
    if request.absorbs:
        return blocked_runs(request, points, blocks, ridge)
    criterion = request.blocked_criterion

    def rows(at: Floats, run: Ints) -> Floats:
        return request.rows(at, blocks[run])

    # A cost uses its second argument only on a user's table, whose runs never move.
    model = RunModel(
        rows, request.in_hand(), criterion.power, criterion.target, request.cost, request.budget
    )
    return mover(criterion, model, points, ridge)


def blocked_runs(request: Request, points: Floats, blocks: Ints, ridge: float) -> BlockedExchange:
    model = _run_model(request, lambda at, _: bordered_rows(request.space.model, at), request.cost)
    return BlockedExchange(model, points, blocking_of(request, blocks), ridge)


def listed_runs(request: Request, candidates: Floats, index: Ints, blocks: Ints) -> BlockedExchange:
    """Runs whose one setting is the number of a candidate."""
    rows, prices = bordered_rows(request.space.model, candidates), request.prices(candidates)
    cost = None if prices is None else lambda at, _: prices[at[:, 0].astype(int)]
    model = _run_model(request, lambda at, _: rows[at[:, 0].astype(int)], cost)
    return BlockedExchange(model, index[:, None], blocking_of(request, blocks), 1e-7)


def listed_trials(
    design: BlockedExchange, count: int, support: Ints, rng: Generator
) -> Iterator[Trials]:
    """The candidates of other runs, of the approximate design, and any of all `count`."""
    shape = len(design.points), LISTED_TRIALS // 3
    for _ in range(4):
        drawn = [rng.choice(pool, shape) for pool in (design.points[:, 0], support, count)]
        yield np.hstack(drawn)[:, :, None], np.ones((shape[0], LISTED_TRIALS), bool)


def in_hand(request: Request) -> Floats:
    """The rows (a, s) of the fixed runs, and then those of the prior, which are in no block."""
    model = request.space.model
    return np.concatenate([bordered_rows(model, request.fixed.points), model.prior(1)])


def blocking_of(request: Request, blocks: Ints) -> Blocking:
    return Blocking(np.pad(request.fixed.blocks, (0, len(request.space.model.prior()))), blocks)


def _run_model(request: Request, rows: PerRun, cost: PerRun | None) -> RunModel:
    criterion, target = request.criterion, request.criterion.target
    if target is None and request.space.model.weighted:
        target = np.eye(criterion.width)
    return RunModel(rows, in_hand(request), criterion.power, target, cost, request.budget)


class Tabulated:
    """A model of equal weights on a box, with each factor's share of it at some levels."""

    def __init__(self, space: DesignSpace, axes: list[Floats]) -> None:
        assert isinstance(space.model, Linear)
        self.axes, self._rows = axes, partial(bordered_rows, space.model)
        self.tables = LevelTables.of([space.model.table(j, axis) for j, axis in enumerate(axes)])

    @classmethod
    def of(cls, space: DesignSpace, criterion: ModelCriterion) -> "Tabulated | None":
        """None where the columns are not products, or the factors' settings are tied."""
        model, region = space.model, space.region
        if not isinstance(model, Linear) or not model.separable or model.weighted:
            return None
        if not region.is_box or space.table is not None or len(space.scales.features):
            return None
        axes = list(space.axes)
        for j, axis in enumerate(axes):
            if region.factors[j].categorical:
                continue
            if model.polynomial and model.degree(j) < 2 and criterion.name == "D":
                axes[j] = axis[[0, -1]]  # The determinant is convex along such a factor.
            elif model.polynomial and region.continuous[j] and not space.levels_given:
                axes[j] = axis[np.unique(np.linspace(0, len(axis) - 1, _MOST_LEVELS).astype(int))]
        return cls(space, axes) if sum(map(len, axes)) * space.width <= _MOST_TABULATED else None

    def design(
        self, criterion: ModelCriterion, fixed: Floats, points: Floats, blocking: Blocking
    ) -> LevelExchange | None:
        """Runs at the nearest levels to some points; None if the model is ill conditioned."""
        pairs = zip(points.T, self.axes, strict=True)
        levels = np.column_stack([np.abs(x[:, None] - axis).argmin(axis=1) for x, axis in pairs])
        model = RunModel(
            lambda at, _: self._rows(self.settings(at)), fixed, criterion.power, criterion.target
        )
        design = LevelExchange(model, np.ascontiguousarray(levels), blocking, 1e-7)
        return design if design.keeps_columns else None

    def starts(self, count: int, rng: Generator) -> Floats:
        return np.column_stack([rng.choice(axis, count) for axis in self.axes])

    def settings(self, levels: Ints | Floats) -> Floats:
        return np.column_stack([axis[at] for axis, at in zip(self.axes, levels.T, strict=True)])
