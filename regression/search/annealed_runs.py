"""Whole runs by annealing: for grids too large to list, and for many blocks."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
from numpy.random import Generator
from tqdm import tqdm

from designkit.arrays import Floats, Ints
from designkit.exact import starts
from designkit.exact.coordinate_exchange import CoordinateExchange, Trials
from designkit.messages import someone_watches
from designkit.monitor import Monitor
from designkit.threads import in_parallel, thread_count
from regression.problem.compound import CompoundCriterion
from regression.problem.request import Request, Runs
from regression.search import movers
from regression.search.neighbourhoods import along, at_levels, directions

_BLEND_MOVES = np.array([1.0, -1.0, 0.5, -0.5])
_WORK = 1e10  # Operations for each start at effort 1. It trades time for slower cooling.
_MOST_SWEEPS, _MOST_COMPILED_SWEEPS = 100, 2000
_ABSORBED_SHARE = 0.4  # Of that work. Many blocks hardly affect each other, and so settle sooner.
_STARTS = 2

Start = Callable[[Generator, int], Iterator[None]]
"""Anneals one design for so many sweeps, and yields after each."""


class RunAnnealing:
    """The annealing of one request's free runs. `collect` has the designs at any time."""

    def __init__(self, request: Request, monitor: Monitor, seed: int, effort: float) -> None:
        assert request.slots is not None
        self.request, self.space, self.slots = request, request.space, request.slots
        self.monitor, self.seed, self.effort = monitor, seed, effort
        self._designs: list[Callable[[], Runs]] = []

    @cached_property
    def tabulated(self) -> movers.Tabulated | None:
        """The tables for compiled sweeps, if these can serve."""
        request, criterion = self.request, self.request.criterion
        if isinstance(criterion, CompoundCriterion) or request.budget is not None:
            return None
        if (found := movers.Tabulated.of(self.space, criterion)) is None:
            return None
        probe = found.starts(len(self.slots), np.random.default_rng(0))
        blocking = movers.blocking_of(request, self.slots)
        return found if found.design(criterion, movers.in_hand(request), probe, blocking) else None

    def over_coordinates(self) -> None:
        """Anneal random designs, one factor of one run at a time."""
        space, count, tabulated = self.space, len(self.slots), self.tabulated
        if tabulated is None:
            work, most = len(space.axes) * (space.width**2 + 2e4), _MOST_SWEEPS
        else:
            work = tabulated.tables.work(space.width, self.request.criterion.power)
            most = _MOST_COMPILED_SWEEPS

        def start(rng: Generator, sweeps: int) -> Iterator[None]:
            return self._anneal((tabulated or space).starts(count, rng), self.slots, rng, sweeps)

        self._rounds(start, count * work, most)

    def over_listed(self, candidates: Floats, support: Ints) -> None:
        """Anneal runs in absorbed blocks among candidates, of which `support` are promising."""
        request, slots = self.request, self.slots
        rules = request.rules(candidates)

        def start(rng: Generator, sweeps: int) -> Iterator[None]:
            drawn = starts.scattered(rules, np.zeros(0), rng)
            index = rng.permutation(np.repeat(np.arange(len(drawn)), drawn))
            design = movers.listed_runs(request, candidates, index, slots)
            self._designs.append(lambda: Runs(candidates[at := design.points[:, 0]], slots, at))
            sweep = partial(movers.listed_trials, design, len(candidates), support, rng)
            return design.anneal(sweep, sweeps, rng, self.monitor)

        work = 4 * movers.LISTED_TRIALS * (3 * self.space.width**2 + 700)
        self._rounds(start, len(slots) * work * (1 - request.criterion.power), 4 * _MOST_SWEEPS)

    def polish(self, points: Floats, blocks: Ints, rng: Generator) -> None:
        """Descend from some runs to a local optimum."""
        list(self._anneal(points, blocks, rng, 0))

    def collect(self) -> list[Runs]:
        """Starts come in a fixed order, so that ties do not depend on the threads."""
        finished, self._designs = [runs() for runs in self._designs], []
        return sorted(finished, key=lambda runs: runs.points.tobytes())

    def _rounds(self, start: Start, work: float, most: int) -> None:
        """One round of starts, or under a time limit ever slower ones. `work` is a sweep's."""
        monitor, seeds = self.monitor, np.random.default_rng(self.seed)
        budget = self.effort * _WORK * (_ABSORBED_SHARE if self.request.absorbs else 1.0)
        sweeps = int(np.clip(budget / work, 4, most * self.effort + 4))
        count = _STARTS if monitor.seconds_left == math.inf else thread_count()
        try:
            while True:
                began = monitor.seconds
                _side_by_side(start, seeds.spawn(count), sweeps)
                spent, left = monitor.seconds - began, monitor.seconds_left
                if not 1.2 * spent < left < math.inf or monitor.reason:
                    break
                sweeps = int(sweeps * min(0.6 * left / spent, 1000))
        except KeyboardInterrupt:
            monitor.reason = "interrupted"  # This stops the other threads too.

    def _anneal(self, start: Floats, blocks: Ints, rng: Generator, sweeps: int) -> Iterator[None]:
        request, tabulated = self.request, self.tabulated
        if tabulated is not None:
            blocking = movers.blocking_of(request, blocks)
            levels = tabulated.design(request.criterion, movers.in_hand(request), start, blocking)
            if levels is not None:
                self._designs.append(lambda: self._runs(tabulated.settings(levels.points), blocks))
                return levels.cool(tabulated.tables, sweeps, rng, self.monitor)
            sweeps = min(sweeps, _MOST_SWEEPS)
        design = movers.moving_runs(request, start, blocks, ridge=1e-7)
        self._designs.append(lambda: self._runs(design.points, blocks))
        sweep = partial(self._coordinates, design, rng)
        return design.anneal(sweep, sweeps, rng, self.monitor)

    def _runs(self, points: Floats, blocks: Ints) -> Runs:
        rounded, allowed = self.space.scales.dial(points, 10)
        points = np.where(allowed[:, None], rounded, points)
        return Runs(points, blocks, np.zeros(len(blocks), np.int64))

    def _coordinates(self, design: CoordinateExchange, rng: Generator) -> Iterator[Trials]:
        region = self.space.region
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


def _side_by_side(start: Start, streams: list[Generator], sweeps: int) -> None:
    layout = "Coordinate exchange {percentage:3.0f}%|{bar}| {elapsed}"
    total, hidden = len(streams) * sweeps, not someone_watches()
    with tqdm(total=total, bar_format=layout, delay=1, leave=False, disable=hidden) as bar:

        def anneal(rng: Generator) -> None:
            for _ in start(rng, sweeps):
                bar.update(bar.n < total)

        list(in_parallel(anneal, streams))
