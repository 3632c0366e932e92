"""Runs that keep a least spacing, and a bound over all designs that do.

The relaxation mixes whole spaced designs, each one candidate of the core. The design with the
highest summed sensitivity is found exactly, by dynamic programming along the factor. It proves the
bound, or else joins the candidates: this is simplicial decomposition. In the mixture no window as
wide as the gap holds more than one run, so systematic sampling rounds it to spaced designs, which
exchanges and shifts then improve.

References
----------
von Hohenbalken (1977). Simplicial decomposition in nonlinear programming algorithms.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.errors import ConvergenceWarning, InfeasibleError, InputError
from designkit.exact.design import INTERRUPTED
from designkit.exact.rules import read_rules
from designkit.messages import warn
from designkit.monitor import Monitor
from designkit.threads import serial_blas
from regression import plan_limits
from regression.problem.compound import CompoundCriterion
from regression.problem.request import Request, Runs
from regression.search.approximate import Approximate, RegionRelaxation
from regression.search.checks import check_runs, require_estimable
from regression.search.compound_moves import informations
from regression.search.pipeline import SearchResult

_GAP = 1e-4  # Whole runs fall further short of the bound than this.
_ROUNDS = 60
_STARTS = 6
_PLACES = 40  # Random places to which a run may jump, beside those next to other runs.
_SHIFTS = (1, -1, 4, -4, 16, -16)


def find_spaced(
    request: Request, monitor: Monitor, *, refine: bool, seed: int, effort: float
) -> SearchResult:
    _require_served(request)
    space, spacing, slots = request.space, request.spacing, request.slots
    assert spacing is not None and slots is not None
    relaxation, points = RegionRelaxation(request, monitor, 0.3), space.points
    with serial_blas():
        require_estimable(request)
        free = relaxation.on_candidates()
        with monitor.catching_interrupts():
            if refine and space.movable:
                free = relaxation.off_grid(free)
                points = spacing.candidates(space, space.scales.dial(free.points, 2)[0], len(slots))
            search = _SpacedSearch(request, points, monitor, np.random.default_rng(seed))
            heights = relaxation.sensitivity(free, points)[search.order]
            approximate = search.relax(heights, free.points)
            index = search.order[search.best_runs(max(round(_STARTS * effort), 1))]
    chosen = Runs(points[index], slots, index)
    if request.criterion.log_phi(request.value(chosen)) == -math.inf:
        raise InfeasibleError(
            "no spaced runs were found that can fit the model; add runs, or lower min_spacing"
        )
    check_runs(request, chosen)
    if monitor.reason == "interrupted":
        warn(INTERRUPTED, ConvergenceWarning)
    return SearchResult(chosen, approximate, relaxation, monitor.reason or "searched")


def _require_served(request: Request) -> None:
    others = {
        "blocks": request.block_count > 1,
        "centre points": len(request.centre),
        "a budget": request.budget is not None,
        "limits on repeats, which it rules out anyway": request.caps is not None,
        "a grid that is too large to list": not request.space.listed,
    }
    for name in (name for name, present in others.items() if present):
        raise InputError(f"min_spacing cannot be combined with {name}")
    if request.slots is None or request.criterion.power not in (0, -1):
        raise InputError("min_spacing needs a number of runs")
    plan_limits.check(len(request.slots), plan_limits.SPACED_RUNS, "runs with a least spacing")


class _SpacedSearch:
    """Candidates are numbered along `order`, series by series, and a design is a rising list.

    The first `before[i]` candidates may precede candidate i, and those from `after[i]` may follow.
    """

    def __init__(
        self, request: Request, points: Floats, monitor: Monitor, rng: np.random.Generator
    ) -> None:
        spacing, model, criterion = request.spacing, request.space.model, request.criterion
        assert spacing is not None and request.slots is not None
        self.request, self.points, self.monitor, self.rng = request, points, monitor, rng
        self.runs, self.fixed = len(request.slots), request.in_hand(blocked=False)
        cells = len(points) * max(model.cells * request.space.width, self.runs)
        plan_limits.check(cells, plan_limits.MATRIX_CELLS, "settings × terms²", "give a step")
        series = np.unique(points * spacing.others(request.space), axis=0, return_inverse=True)[1]
        self.order = np.lexsort([points[:, spacing.factor], series.ravel()])
        settings, gap = points[self.order, spacing.factor], spacing.gap * (1 - 1e-10)
        edges = np.r_[0, np.cumsum(np.bincount(series.ravel()))]
        parts = [(first, settings[first:last]) for first, last in pairwise(edges)]
        self.before = np.concatenate([at + np.searchsorted(s, s - gap, "right") for at, s in parts])
        self.after = np.concatenate([at + np.searchsorted(s, s + gap) for at, s in parts])
        self._require_room()
        self.rows = model.rows(points[self.order])
        if not isinstance(criterion, CompoundCriterion):
            criterion = CompoundCriterion.of_one(criterion, np.r_[self.rows, self.fixed])
        self.judge, self.added = criterion, informations(criterion, self.rows)
        self.in_hand = informations(criterion, self.fixed).sum(axis=0)

    def relax(self, heights: Floats, anchors: Floats) -> Approximate:
        """The first designs follow `heights`, and between them they come near all `anchors`."""
        criterion, region = self.request.criterion, self.request.space.region
        places = region.shares_of(self.points[self.order])
        nearest = [np.square(places - at).sum(axis=1).argmin() for at in region.shares_of(anchors)]
        scores = [heights + self.runs * (np.arange(len(heights)) == at) for at in nearest]
        scores += [heights * self.rng.random(len(heights)) for _ in range(4)]
        designs, start, bound = [self._highest(each) for each in scores], None, None
        for _ in range(_ROUNDS):
            self.designs = np.array(designs)
            rules = read_rules(len(designs), 1)
            problem = criterion.problem(self.rows[self.designs], rules, self.fixed, summed=True)
            solution = problem.relax(self.monitor.child(_GAP / 10), start)
            value, most = criterion.values(solution)
            heights = criterion.sensitivity(solution, self.rows)
            designs.append(self._highest(heights))
            most = criterion.scaled(most, max(heights[designs[-1]].sum(), 1.0))
            bound = most if bound is None else min(bound, most, key=criterion.log_phi)
            if criterion.efficiency(value, bound) > 1 - _GAP or self.monitor.should_stop():
                break
            start = np.append(solution.weights, 0.0)
        assert bound is not None
        weights = np.repeat(solution.weights, self.runs)
        self.counts = np.bincount(self.designs.ravel(), weights, len(self.order))
        used = np.flatnonzero(self.counts > 0)
        index, shares = self.order[used], self.counts[used] / self.runs
        found = Approximate(self.points[index], shares, index, value, bound, self.points, solution)
        return replace(found, value_bound=max(bound, value, key=criterion.log_phi))

    def best_runs(self, count: int) -> Ints:
        marks = self.rng.random((8 * count, 1)) + np.arange(self.runs)
        rounded = np.searchsorted(np.cumsum(self.counts), marks).clip(max=len(self.counts) - 1)
        spaced = (rounded[:, 1:] >= self.after[rounded[:, :-1]]).all(axis=1)
        starts = np.unique(np.concatenate([rounded[spaced], self.designs]), axis=0)
        starts = starts[np.argsort(-self._levels(starts), kind="stable")[:count]]
        ends = np.array([self._improved(start) for start in starts])
        return ends[self._levels(ends).argmax()]

    def _require_room(self) -> None:
        room = at = 0
        while at < len(self.after) and room < self.runs:
            room, at = room + 1, self.after[at]
        if room < self.runs:
            raise InfeasibleError(
                f"only {room} runs fit with this min_spacing, not {self.runs}; lower it, or widen "
                "the range"
            )

    def _highest(self, scores: Floats) -> Ints:
        """The spaced design with the highest sum of scores."""
        ending, best = [], np.zeros(len(scores) + 1)
        for _ in range(self.runs):
            ending.append(scores + best[self.before])
            best = np.r_[-np.inf, np.maximum.accumulate(ending[-1])]
        design, room = [], len(scores)
        for sums in reversed(ending):
            design.append(sums[:room].argmax())
            room = self.before[design[-1]]
        return np.array(design[::-1])

    def _levels(self, designs: Ints) -> Floats:
        return self._judged(np.array([self.added[design].sum(axis=0) for design in designs]))

    def _judged(self, totals: Floats) -> Floats:
        return self.judge.combined(self.judge.log_phis_at(self.in_hand + totals))

    def _improved(self, design: Ints) -> Ints:
        level, idle, run = self._levels(design[None])[0], 0, 0
        while idle < self.runs and not self.monitor.should_stop():
            rest = np.delete(design, run)
            places = self._free_places(rest)
            jumps = self._judged(self.added[rest].sum(axis=0) + self.added[places])
            jumped = np.sort(np.append(rest, places[jumps.argmax()])) if len(places) else design
            trials = np.array([jumped, *(self._pushed(design, run, by) for by in _SHIFTS)])
            levels = self._levels(trials)
            if levels.max() > level + 1e-10:
                design, level, idle = trials[levels.argmax()], levels.max(), 0
            else:
                idle, run = idle + 1, (run + 1) % self.runs
        return design

    def _free_places(self, rest: Ints) -> Ints:
        count = len(self.after)
        drawn = self.rng.permutation(count)[:_PLACES]
        places = np.unique(np.r_[drawn, self.after[rest], self.before[rest] - 1].clip(0, count - 1))
        slot = np.searchsorted(rest, places)
        clear = places >= np.r_[0, self.after[rest]][slot]
        return places[clear & (places < np.r_[self.before[rest], count][slot])]

    def _pushed(self, design: Ints, run: int, by: int) -> Ints:
        """One run moved, with the neighbours that are in its way; or no change, if none fits."""
        moved = design.copy()
        moved[run] += by
        while 0 <= moved[run] < len(self.after):
            last, run = moved[run], run + (1 if by > 0 else -1)
            limit = self.after[last] if by > 0 else self.before[last] - 1
            if not 0 <= run < self.runs or (moved[run] - limit) * by >= 0:
                return moved
            moved[run] = limit
        return design
