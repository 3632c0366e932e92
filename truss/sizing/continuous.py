"""Continuous areas for a given layout, by sequential quadratic programming in z = ln a.

Each step linearises the logarithms of the ratios to their limits, which is exact for the stresses
of a statically determinate truss. The Hessian is diagonal: that of the Lagrangian if the volume
goes as aᵢ and each ratio as aᵢ or 1/aᵢ, as in Fleury's convex linearisation. Like Svanberg's moving
asymptotes, a factor on it grows where steps oscillate, and shrinks where they creep.

Indeterminate trusses have local optima, mostly with other bars at the least area. So small ones
start again with each such bar thickened, and from random areas.

References
----------
Fleury, C. (1989). CONLIN: an efficient dual optimizer based on convex approximation concepts.
Svanberg, K. (1987). The method of moving asymptotes: a new method for structural optimization.
Lawson, C. L. and Hanson, R. J. (1974). Solving Least Squares Problems, chapter 23.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from designkit.arrays import Floats
from designkit.monitor import Monitor
from truss.model.goals import LeastCompliance
from truss.sizing.demands import Ratios, SizingDemands, joined

_LEAST_SHARE = 1e-4
"""Without a least area, bars keep this share of the largest, which leaves the analysis regular."""
_MOVE = np.log(3.0)
_MOST_STEPS, _CALM_STEPS = 120, 5
_ROUGH, _FINE = 1e-4, 1e-10
"""A start is followed until it gains less than the first in a few steps. The best one of a small
truss goes on to the second."""
_FEW_GROUPS = 40
_RESTARTS, _RANDOM_STARTS, _THICKENING = 8, 3, 10.0
_EXCESS_PRICE = 30.0
"""Where the linearised limits cannot all be met, the largest excess has this price."""


class _Point(NamedTuple):
    """Areas by group. `merit` is the value, raised by more than it would cost to mend them."""

    areas: Floats
    merit: float


def best_areas(
    demands: SizingDemands, start: Floats, low: Floats, high: float, monitor: Monitor
) -> Floats:
    """The best areas found for the groups, from `low` to `high`. They may still break a limit."""
    search = _AreaSearch(demands, low, high, monitor)
    start = search.scaled(np.clip(start, max(_LEAST_SHARE * start.max(), 1e-30), high))
    search.low = np.where(low > 0, low, _LEAST_SHARE * start.max())
    best = search.descended(search.scaled(start), _ROUGH)
    if len(start) > _FEW_GROUPS:
        return search.mended(best.areas)
    for other in _other_starts(best.areas, search.low) if demands.analysis.is_redundant else ():
        if not monitor.should_stop():
            best = min(best, search.descended(search.scaled(other), _ROUGH), key=lambda p: p.merit)
    return search.mended(search.descended(best.areas, _FINE).areas)


def _other_starts(areas: Floats, low: Floats) -> Iterator[Floats]:
    chance = np.random.default_rng(0)
    for group in chance.permutation(np.flatnonzero(areas < 1.01 * low))[:_RESTARTS]:
        thicker = areas.copy()
        thicker[group] = max(_THICKENING * areas[group], areas.mean() / _THICKENING)
        yield thicker
    yield from areas.mean() * np.exp(chance.normal(size=(_RANDOM_STARTS, len(areas))))


class _AreaSearch:
    """The least volume or, within a `budget` of volume, the least compliance."""

    def __init__(self, demands: SizingDemands, low: Floats, high: float, monitor: Monitor) -> None:
        self.demands, self.low, self.high, self.monitor = demands, low, high, monitor
        goal, rules = demands.rules.goal, demands.rules
        self.budget = goal.volume if isinstance(goal, LeastCompliance) and not rules.sections else 0

    def assessed(self, areas: Floats) -> tuple[float, Ratios, int]:
        """The value, all ratios, and how many of them, at the start, make up the value."""
        demands = self.demands
        solved = demands.analysis.at(areas[demands.groups])
        parts, value = [demands.stiffness(solved)], float(demands.costs @ areas)
        if demands.rules.limits_stress:
            parts.append(demands.stresses(solved))
        if self.budget:
            used = demands.structure.lengths * solved.areas / self.budget
            value = demands.compliances(solved).worst
            volume = Ratios(used.sum(keepdims=True), lambda _: used[None])
            parts = [demands.compliances(solved, value), volume, *parts]
        return value, joined(parts, len(solved.areas)), len(parts[0].values) if self.budget else 0

    def scaled(self, areas: Floats) -> Floats:
        """All areas times the factor that brings the worst ratio to about 1."""
        volume = float(self.demands.costs @ areas)
        factor = self.budget / volume if self.budget else self.assessed(areas)[1].worst or 1.0
        return np.clip(areas * factor, self.low, self.high)

    def mended(self, areas: Floats) -> Floats:
        """Scale away the last excess. Self-weight and the limits on areas take a few turns."""
        for turn in range(1, 20):
            worst = self.assessed(areas)[1].worst
            if self.budget:
                worst = float(self.demands.costs @ areas) / self.budget
            if worst <= 1 + 1e-12 or (turn > 1 and worst > 2):
                break
            factor = worst ** (-turn if self.budget else turn)
            areas = np.clip(areas * factor, self.low, self.high)
        return areas

    def descended(self, areas: Floats, tol: float) -> _Point:
        best, merits = _Point(areas, np.inf), [np.inf] * _CALM_STEPS
        factors, before, multipliers = np.ones(len(areas)), np.zeros(len(areas)), None
        for _ in range(_MOST_STEPS):
            value, ratios, valued = self.assessed(areas)
            point = _Point(areas, value * max(ratios.worst, 1.0) ** 4)
            best = point if point.merit < best.merit else best
            merits.append(point.merit)
            recent = merits[-_CALM_STEPS:]
            if max(recent) < min(recent) * (1 + tol) or self.monitor.should_stop():
                break
            multipliers = np.zeros(len(ratios.values)) if multipliers is None else multipliers
            step = self._step(areas, ratios, valued, factors, multipliers)
            if np.abs(step).max() < tol:
                break
            turns = np.where(step * before < 0, 1.8, np.where(step * before > 0, 0.75, 1.0))
            factors, before = np.clip(factors * turns, 0.03, 100.0), step
            areas = np.clip(areas * np.exp(step), self.low, self.high)
        return best

    def _step(
        self, areas: Floats, ratios: Ratios, valued: int, factors: Floats, multipliers: Floats
    ) -> Floats:
        """The change in the areas' logarithms. The multipliers are updated in place.

        Two more variables are the bound on the compliances, where they are what is minimised, and
        the largest excess.
        """
        chosen = np.argsort(-ratios.values - (multipliers > 0), kind="stable")
        chosen = chosen[ratios.values[chosen] > 0.2][: 2 * len(areas) + 30]
        values = ratios.values[chosen]
        rates = self.demands.by_group(ratios.rates(chosen)) / values[:, None]
        shares = self.demands.costs * areas / (self.demands.costs @ areas)
        curvatures = factors * (shares + np.maximum(multipliers[chosen] @ np.abs(rates), shares))
        reach = _MOVE / np.maximum(factors, 1.0)
        low, high = (np.log(limit / areas).clip(-reach, reach) for limit in (self.low, self.high))
        step, found = _quadratic_program(
            np.append(shares * (not valued), [bool(valued), _EXCESS_PRICE]),
            np.append(curvatures, [0.1, _EXCESS_PRICE]),
            np.column_stack([rates, -1.0 * (chosen < valued), -1.0 * (chosen >= valued)]),
            -np.log(values),
            np.array([[*low, -np.inf, 0.0], [*high, np.inf, np.inf]]),
        )
        multipliers[:] = 0.0
        multipliers[chosen] = np.minimum(found, 1.0)
        return step[:-2]


def _quadratic_program(
    costs: Floats, curvatures: Floats, rows: Floats, rooms: Floats, bounds: Floats
) -> tuple[Floats, Floats]:
    """The z of least c·z + Σ hᵢzᵢ²/2 with ``rows @ z <= rooms``, in bounds, and its multipliers.

    It is a least distance problem, whose dual is non-negative least squares.
    """
    identity, count = np.eye(len(costs)), len(rows)
    rooms = np.concatenate([rooms, -bounds[0], bounds[1]])
    rows, rooms = np.vstack([rows, -identity, identity])[rooms < np.inf], rooms[rooms < np.inf]
    free, roots = -costs / curvatures, np.sqrt(curvatures)
    system = np.column_stack([-rows / roots, rows @ free - rooms])
    sizes = np.linalg.norm(system[:, :-1], axis=1) + 1e-30
    system, wanted = (system / sizes[:, None]).T, np.append(np.zeros(len(costs)), 1.0)
    try:
        weights = nnls(system, wanted, maxiter=30 * len(rooms))[0]
    except RuntimeError:  # It cycles, which ends this descent.
        return np.zeros(len(costs)), np.zeros(count)
    residual = system @ weights - wanted
    scale = max(-residual[-1], 1e-30)
    return np.clip(free + residual[:-1] / scale / roots, *bounds), (weights / sizes / scale)[:count]
