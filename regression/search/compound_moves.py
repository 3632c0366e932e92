"""Moving runs off the grid under a compound criterion.

Each trial's information is formed and judged in full, for all members at once. A least efficiency
has kinks at which no single run can move with a gain, so it is also given to SLSQP in the form
"maximise t, with every member's log efficiency at least t".
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.exact.coordinate_exchange import CoordinateExchange, RunModel, Trials
from regression.problem.compound import CompoundCriterion
from regression.problem.criteria import ModelCriterion
from regression.problem.scales import Scales

_MOST_SETTINGS = 120  # That SLSQP moves at once.
_NUDGE = 1e-6


def mover(
    criterion: ModelCriterion, model: RunModel, points: Floats, ridge: float = 0.0
) -> CoordinateExchange:
    if isinstance(criterion, CompoundCriterion):
        return CompoundExchange(criterion, model, points)
    return CoordinateExchange(model, points, ridge)


def informations(criterion: CompoundCriterion, rows: Floats) -> Floats:
    """What each long row adds for each member, shape (b, members, n, n)."""
    blocks = criterion.stack(rows).rows.swapaxes(0, 1)
    return blocks.mT @ blocks


class CompoundExchange(CoordinateExchange):
    """`CoordinateExchange` for the long rows of an ensemble."""

    def __init__(self, criterion: CompoundCriterion, model: RunModel, points: Floats) -> None:
        self.criterion, self.model, self.points = criterion, model, points
        self._runs = np.arange(len(points))
        self._in_hand = informations(criterion, model.fixed).sum(axis=0)
        self._current = self._added(points, self._runs)

    @property
    def singular(self) -> bool:
        stack = self.criterion.stack(self.model.fixed[:0])
        total = self._in_hand + self._current.sum(axis=0) + stack.prior.mT @ stack.prior
        sizes = np.linalg.eigvalsh(total)
        return bool((sizes[:, 0] <= 1e-12 * sizes[:, -1]).any())

    def offer(self, trials: Trials, stop: Callable[[], bool], noise: Floats | None = None) -> float:
        settings, allowed = trials
        allowed = allowed & self._affordable(settings)
        points, total = self.points.copy(), self._in_hand + self._current.sum(axis=0)
        first = level = float(self._log_phis(total[None])[0])
        size, idle = max(1_000_000 // (allowed.shape[1] * total.size), 1), set()
        for part in np.split(self._runs, range(size, len(points), size)):
            if part[0] and stop():
                break
            runs = np.repeat(part, allowed.shape[1])
            added = self._added(settings[part].reshape(len(runs), -1), runs)
            for run, options in zip(part, added.reshape(len(part), -1, *total.shape), strict=True):
                if (twins := self._current[run].tobytes()) in idle:
                    continue
                totals = total - self._current[run] + options
                levels = np.where(allowed[run], self._log_phis(totals), -math.inf)
                if levels[best := levels.argmax()] > level + 1e-13:
                    points[run], self._current[run] = settings[run, best], options[best]
                    total, level = totals[best], levels[best]
                else:
                    idle.add(twins)
        self.points = points
        return level - first

    def balanced(self, scales: Scales, stop: Callable[[], bool]) -> Floats:
        """The points after SLSQP, which may be worse or break a constraint that it cannot see."""
        from scipy.optimize import minimize

        region, start, count = scales.region, self.points, len(self.points)
        free = np.tile(region.continuous & ~region.stepped, (count, 1))
        if not 0 < free.sum() <= _MOST_SETTINGS:
            return start
        reach, owner = region.span * scales.shares(start), np.nonzero(free)[0]
        least, most = ((region.low - start) / reach)[free], ((region.high - start) / reach)[free]

        def placed(x: Floats) -> Floats:
            shifts = np.zeros(start.shape)
            shifts[free] = x[:-1]
            return (start + shifts * reach).clip(region.low, region.high)

        def margins(x: Floats, changes: Any = 0.0) -> Floats:
            if stop():
                raise StopIteration
            total = self._in_hand + self._added(placed(x), self._runs).sum(axis=0)[None] + changes
            return self.criterion.log_phis_at(total).clip(-1e3) - self.criterion.optima[1] - x[-1]

        def slopes(x: Floats) -> Floats:
            points, nudges = placed(x), np.where(x[:-1] + _NUDGE < most, _NUDGE, -_NUDGE)
            nudged = points[owner]
            nudged[np.arange(len(owner)), np.nonzero(free)[1]] += nudges * reach[free]
            changes = self._added(nudged, owner) - self._added(points, self._runs)[owner]
            rises = (margins(x, changes) - margins(x)) / nudges[:, None]
            return np.column_stack([rises.T, -np.ones(rises.shape[1])])

        constraints = [{"type": "ineq", "fun": lambda x: margins(x)[0], "jac": slopes}]
        for surface in region.surfaces:
            if surface.relation and free[0, list(surface.factors)].any():
                kind = "eq" if surface.relation == "==" else "ineq"
                constraints.append({"type": kind, "fun": lambda x, g=surface.height: -g(placed(x))})
        cost, budget = self.model.cost, self.model.budget
        if cost is not None and budget is not None:
            spent = lambda x: 1 - 1e-9 - cost(placed(x), self._runs).sum() / budget  # noqa: E731
            constraints.append({"type": "ineq", "fun": spent})
        x, last = np.zeros(len(owner) + 1), np.eye(len(owner) + 1)[-1]
        try:
            x[-1] = margins(x).min()
            found = minimize(
                lambda x: (-x[-1], -last),
                x,
                jac=True,
                method="SLSQP",
                bounds=[*zip(least, most, strict=True), (None, None)],
                constraints=constraints,
                options={"maxiter": 60, "ftol": 1e-10},
            )
        except (StopIteration, InputError):  # A model need not exist outside the region.
            return start
        points, allowed = region.repair(placed(found.x), start)
        return np.where(allowed[:, None], points, start)

    def _added(self, points: Floats, runs: Any) -> Floats:
        return informations(self.criterion, self.model.rows(points, runs))

    def _log_phis(self, totals: Floats) -> Floats:
        return self.criterion.combined(self.criterion.log_phis_at(totals))
