"""Simulated annealing of designs in strata, from several starts, shared among the cores.

The temperature is steered so that the share of the uphill moves that are taken falls evenly on a
logarithmic scale. Each start has its own random stream and a fixed number of moves, so without a
time limit the design does not depend on the threads or on the clock. The constants were chosen on
the cases of `benchmarks/split_plots.py`.

References
----------
Kirkpatrick, Gelatt and Vecchi (1983). Optimization by simulated annealing.
"""

import itertools
import math
from functools import partial

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.exact.strata.design import GroupExchange, StrataProblem
from designkit.exact.strata.moves import CHANGE, SWAP, SWAP_NEARBY, Walk, metropolis
from designkit.exact.strata.tree import Forest
from designkit.monitor import Monitor
from designkit.threads import in_parallel, thread_count

_STARTS = 4
_SWEEPS = 800  # For each start, at effort 1, unless they would take more
_WORK = 8e8  # operations than this, or up to three times it for models beyond
_USUAL_TERMS = 20  # so many terms.
_SLICE_WORK = 3e7  # Between slices the inverse is recomputed, and limits are heeded.
_LEAST_SLICES = 40
_HOT, _COLD = 0.05, 0.002  # The share of the uphill moves that are taken.
_QUENCH = 0.04  # The last share of the moves, which go only downhill from the best design.
_SWAPS = 0.3  # Of each kind, for each change.
_OVERHEAD = 1500  # What a changed run costs besides its algebra, in operations.
_ENOUGH_HITS = 12  # Starts that end at the best design, after which more time is idle.
_MENU = 2000
_TIE = 1e-9


class Annealing:
    """The search for one problem. `given` holds the runs that must stay, and their settings.

    Attributes
    ----------
    cut_short : bool
        Whether the clock ended the search before its starts agreed.
    """

    def __init__(self, problem: StrataProblem, forest: Forest, given: tuple[Ints, Floats]) -> None:
        self.problem, self.forest, self.cut_short = problem, forest, False
        groups = problem.nesting.levels
        self._given = given[0], forest.path_to(given[1])
        self._locked = np.column_stack([np.isin(each, each[given[0]]) for each in groups.T])
        rows = forest.tables.rows.copy()
        rows[: len(forest.trees[0].order)] *= problem.scale
        self._tables = forest.tables._replace(rows=rows)
        self._menu, self._sweep, self._cost = _menu(forest, groups, problem)

    def run(self, monitor: Monitor, effort: float, seed: int) -> Floats | None:
        """The settings of the best design; None if all that were found are singular."""
        self._haste = min(effort, 1.0)
        work = _WORK * min(max(self.problem.width / _USUAL_TERMS, 1), 3)
        moves = effort * min(_SWEEPS * self._sweep, work / self._cost)
        if monitor.seconds_left == math.inf:
            # A little more effort is best spent on slower cooling, and much more on starts too.
            starts = round(_STARTS * math.sqrt(max(effort, 1)))
            cool = partial(self._cool, monitor, seed, moves * _STARTS / starts)
            found = list(in_parallel(cool, range(starts)))
        else:
            found = self._against_the_clock(monitor, seed, moves / effort / 8)
        loss, path = min(found, key=lambda each: each[0])
        return self.forest.settings(path) if loss < math.inf else None

    def _against_the_clock(
        self, monitor: Monitor, seed: int, moves: float
    ) -> list[tuple[float, Ints]]:
        """Rounds of starts, each cooled more slowly than the one before unless most agree."""
        found: list[tuple[float, Ints]] = []
        while True:
            numbers = range(len(found), len(found) + thread_count())
            began = monitor.seconds
            found += in_parallel(partial(self._cool, monitor, seed, moves), numbers)
            losses = np.array([loss for loss, _ in found])
            hits = (losses <= losses.min() + _TIE).sum()
            self.cut_short = bool(hits < _ENOUGH_HITS)
            if monitor.should_stop() or not self.cut_short:
                return found
            room = monitor.seconds_left / (monitor.seconds - began)
            moves *= 1 if hits > 2 else 3 if room > 9 else max(room, 1)

    def _cool(self, monitor: Monitor, seed: int, moves: float, number: int) -> tuple[float, Ints]:
        rng, forest = np.random.default_rng([seed, number]), self.forest
        path = forest.random_path(self.problem.nesting.levels, rng, self._given)
        walk = Walk(path, path.copy(), path.copy(), self._locked, self._menu, self.problem.basis)
        design = GroupExchange(self.problem)
        least = design.reset(forest.rows(path))
        slices = max(moves * self._cost / _SLICE_WORK, _LEAST_SLICES)
        fewest = min(self._sweep, self._haste * _SLICE_WORK / self._cost)
        size = int(max(moves / slices, fewest, 20))
        began, allowance = monitor.seconds, monitor.seconds_left
        heat = 0.2 * (self.problem.width / len(path)) ** 2
        for done in itertools.count():
            used = (monitor.seconds - began) / allowance if allowance else 1.0
            progress = max(done / slices, used)
            over = progress >= 1 or monitor.reason or (monitor.parent or monitor).reason
            if over and (least < math.inf or done >= max(slices, 10) or number):
                break
            if progress > 1 - _QUENCH and heat:
                heat, path[:], walk.trial[:] = 0.0, walk.best, walk.best
            rows = forest.rows(path)
            if singular := (loss := design.reset(rows)) == math.inf:
                design.reset(rows, 10.0 ** -min(2 + done, 5))
            lag = 0.0 if singular or least == math.inf else loss - least
            kept, draws = walk.best.copy(), rng.random((size, 5))
            lag, uphill, taken = metropolis(design.state, self._tables, walk, draws, heat, lag)
            if not np.array_equal(kept, walk.best):
                loss = design.reset(forest.rows(walk.best))
                least, walk.best[:] = (loss, walk.best) if loss <= least else (least, kept)
            wanted = _HOT * (_COLD / _HOT) ** progress * uphill
            pace = max(0.05, 0.5 / (1 + done / 4))
            heat *= float(np.clip((wanted + 1) / (taken + 1), 0.1, 10)) ** pace
        return least, walk.best


def _menu(forest: Forest, groups: Ints, problem: StrataProblem) -> tuple[Ints, float, float]:
    """The kinds of move in proportion, the moves in one sweep, and the mean work of a move."""
    items, shares, costs = [], [], []
    parts, width = len(forest.parts), problem.width
    for level, choices in enumerate(forest.choices.T):
        count = groups[:, level].max() + 1
        kinds = [(at, at + 1, CHANGE, choice) for at, choice in enumerate(choices)]
        if count > 1:
            kinds += [(0, parts, SWAP, _SWAPS * choices.sum())]
            near = SWAP_NEARBY if level else SWAP
            kinds += [(at, at + 1, near, _SWAPS * choice) for at, choice in enumerate(choices)]
        for first, last, kind, share in kinds:
            runs = len(groups) / count * (1 if kind == CHANGE else 2)
            rank = 2 * min(runs, width)
            products = (0.7 if problem.target is None else 1.7) * rank * width**2
            items.append((level, first, last, kind))
            costs.append(
                runs * (_OVERHEAD + runs * width) + products + rank**2 * (width + 3 * rank)
            )
            shares.append(share * count)
    counts = np.ceil(np.array(shares) / max(sum(shares), 1) * _MENU).astype(int)
    counts[0] += not counts.any()
    menu = np.repeat(np.array(items, np.int64), counts, axis=0)
    return menu, max(sum(shares), 1), float(np.average(costs, weights=counts))
