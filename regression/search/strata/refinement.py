"""Refinement off the grid for a design in strata: pattern search by groups, then rounding.

A hard factor moves for a whole group at once. Where that crosses a constraint, only the factors
that are set further in may give way.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from designkit.arrays import Bools, Floats
from designkit.exact.strata.design import GroupExchange, StrataProblem
from regression.problem.layout import StrataRequest
from regression.region.candidates import advance
from regression.search.checks import can_be_set
from regression.search.dialling import dialled

_LADDER = (1.0, -1.0, 0.3, -0.3)
_SWEEPS_PER_STEP = 6
_LAST_STEP = 3e-4  # Of a range. Settings keep about three digits.
_MOST_TRADES = 20  # Pairs of a mixture's components in one sweep.
_ROUNDING_LOSS = 3e-4


class GroupRefinement:
    """Moves the runs of one request, other than its centre points."""

    def __init__(self, request: StrataRequest) -> None:
        self.request, self.space = request, request.plain.space
        self.region, self._ranges = self.space.region, request.nesting.ranges()
        self._steps = np.array([factor.step or 0.0 for factor in self.region.factors])

    def refined(self, problem: StrataProblem, points: Floats, stop: Callable[[], bool]) -> Floats:
        design, model = GroupExchange(problem), self.space.model
        shares, rng = self.space.scales.shares(points), np.random.default_rng(0)
        step = 0.5 / min(max(self.space.levels), 20)
        while step >= _LAST_STEP:
            for _ in range(_SWEEPS_PER_STEP):
                if design.reset(model.rows(points)) == math.inf:
                    return points
                gained = 0.0
                for (level, direction), rung in itertools.product(self._directions(rng), _LADDER):
                    if stop():
                        return points
                    trial, offered = self._moved(points, level, direction * shares * step * rung)
                    if offered.any():
                        taken, gain = design.offer(model.rows(trial), level, offered)
                        points, gained = np.where(taken[:, None], trial, points), gained + gain
                if gained < max(0.01 * step**2, 1e-6):
                    break
            step /= 5
        return points

    def dialled(self, points: Floats) -> Floats:
        """Round as for plain runs. Where that splits a group, one of its runs decides."""
        request, free = self.request, self.request.free

        def whole(own: Floats) -> Floats:
            every = points.copy()
            every[free] = own
            return every

        def if_held(own: Floats) -> float:
            return request.log_phi(whole(own)) if request.held(whole(own)).all() else -math.inf

        rounded = whole(
            dialled(self.space, points[free], lambda at: request.log_phi(whole(at)), None)
        )
        if request.held(rounded).all():
            return rounded
        for level in range(len(request.strata)):
            rounded = self._reunited(rounded, level)
        good = self._for_whole_groups(request.held(rounded) & can_be_set(self.region, rounded), 0)
        rounded = np.where(good[:, None], rounded, points)
        if request.log_phi(rounded) < request.log_phi(points) - _ROUNDING_LOSS:
            rounded = points
        return whole(dialled(self.space, rounded[free], if_held, None))

    def _reunited(self, points: Floats, level: int) -> Floats:
        """Each group takes the first of its runs' own settings that suits them all."""
        own, (first, last) = self.request.depths == level, self._ranges[:, level].T
        done = self._for_whole_groups((points == points[first])[:, own].all(axis=1), level)
        for offset in range(min(int((last - first).max()), 20)):
            trial = np.where(own, points[np.minimum(first + offset, last - 1)], points)
            trial = self._pushed(trial, self.request.depths > level)
            stays = self.request.free | (trial == points).all(axis=1)
            good = self._for_whole_groups(self.region.allowed(trial) & stays, level) & ~done
            points, done = np.where(good[:, None], trial, points), done | good
        return points

    def _directions(self, rng: np.random.Generator) -> Iterator[tuple[int, Floats]]:
        region, depths = self.region, self.request.depths
        unit = np.eye(len(depths))
        for j in np.flatnonzero(region.continuous):
            if j not in region.components:
                yield int(depths[j]), unit[j] * region.span[j]
        pairs = list(itertools.combinations(region.components, 2))
        for at in rng.permutation(len(pairs))[:_MOST_TRADES]:
            i, j = pairs[at]
            yield int(depths[[i, j]].min()), (unit[i] - unit[j]) * region.span[[i, j]].min()

    def _moved(self, points: Floats, level: int, moves: Floats) -> tuple[Floats, Bools]:
        """The runs after their groups' moves, and which of those can be made."""
        region, request, first = self.region, self.request, self._ranges[:, level, 0]
        moves = moves[first]
        if region.stepped.any():
            counts = np.maximum(np.round(np.abs(moves) / (self._steps + ~region.stepped)), 1)
            moves = np.where(region.stepped, np.sign(moves) * counts * self._steps, moves)
        trial = advance(region, points, moves)
        if not region.is_box:
            easy = len(request.strata)
            trial = self._pushed(trial, request.depths == easy)
        for j in np.flatnonzero(region.stepped):
            trial[:, j] = region.factors[j].dialled(trial[:, j])
        good = self._for_whole_groups(request.free & region.allowed(trial), level)
        good = self._for_whole_groups(good & request.held(trial), level)
        changed = ~self._for_whole_groups((trial == points).all(axis=1), level)
        return np.where(good[:, None], trial, points), good & changed

    def _pushed(self, points: Floats, movable: Bools) -> Floats:
        """Bring runs back over the constraints that they crossed, by some factors alone."""
        region, points = self.region, points.copy()
        out = np.flatnonzero(~region.allowed(points))
        if len(out) and region.surfaces and (movable & region.continuous).any():
            signed = np.array([surface.relation == "<=" for surface in region.surfaces])
            binding = region.equalities | (signed & (region.heights(points[out]) > 0))
            points[out] = region.project(points[out], binding, movable)
        return points

    def _for_whole_groups(self, marks: Bools, level: int) -> Bools:
        group = self.request.nesting.levels[:, level]
        return (np.bincount(group, ~marks) == 0)[group]
