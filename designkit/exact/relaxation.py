"""The approximate design under the same rules, which bounds every exact design."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from designkit.arrays import Floats
from designkit.candidates.frame import mean_root
from designkit.candidates.generated import Generated
from designkit.candidates.source import Source
from designkit.criteria.named import Criterion, L
from designkit.dense.methods.choice import MethodOptions
from designkit.dense.scaled_problem import PriorRows
from designkit.exact.rules import RunRules
from designkit.monitor import Monitor
from designkit.results import Solution
from designkit.solving import inner_solve


class _Linear(NamedTuple):
    """What `solve` reads of a LinearConstraint, whose own module is slow to import."""

    A: Any
    lb: Any
    ub: Any


class Relaxation:
    """Weights in place of counts: shares of the runs or, if they are open-ended, of the budget.

    A share of the budget buys information in proportion to a / √cost, so with those rows the
    budget needs no constraint of its own.
    """

    solution: Solution

    def __init__(
        self, source: Source, criterion: Criterion, rules: RunRules, in_hand: Floats, **options: Any
    ) -> None:
        self._rules = rules
        self._total: float = float(rules.quotas.sum())
        if rules.open_ended:
            self._total = min(rules.budget, float(rules.upper @ rules.cost))
            source, criterion = _per_cost(source, criterion, rules.cost)
        self._source, self._criterion = source, criterion
        self._options = self._limits()
        self._method, self._progress = MethodOptions(seed=options["seed"]), options["progress"]
        if len(in_hand):
            self._options["prior"] = PriorRows(in_hand / math.sqrt(self._total))

    def solve(self, tol: float, share: float, monitor: Monitor) -> None:
        """Solve, or go on solving, within a share of the time left."""
        child = monitor.child(tol, share, progress=self._progress)
        solution = inner_solve(self._source, self._criterion, child, self._method, **self._options)
        earlier = self._options.get("start")
        if earlier is None or solution.efficiency_bound > self.solution.efficiency_bound:
            self.solution = self._options["start"] = solution

    @property
    def expected_counts(self) -> Floats:
        """The fractional number of runs at each point of the solution's support."""
        amounts = self.solution.support_weights * self._total
        rules = self._rules
        return amounts / rules.cost[self.solution.support] if rules.open_ended else amounts

    def least_loss(self, reading: float) -> float:
        """No exact design has a lower loss, that is -log φ of its total information."""
        bound = self.solution.value_bound
        level = bound if self._criterion.power == 0 else np.log(bound)
        return -float(level) / reading - math.log(self._total)

    def _limits(self) -> dict[str, Any]:
        rules, total = self._rules, self._total
        unit = rules.cost if rules.open_ended else 1.0
        limits: dict[str, Any] = {}
        if rules.lower.any():
            limits["lower"] = rules.lower * unit / total
        if rules.upper.min() < rules.quotas.max():
            limits["upper"] = rules.upper * unit / total
        constraints = []
        if len(rules.quotas) > 1:
            count = len(rules.group)
            entries = (np.ones(count), (rules.group, np.arange(count)))
            members = sparse.csr_array(entries, shape=(len(rules.quotas), count))
            # The weights sum to 1, which settles the last group.
            shares = rules.quotas[:-1] / total
            constraints.append(_Linear(members[:-1], shares, shares))
        if not rules.open_ended and rules.cost.max() * total > rules.allowance:
            constraints.append(_Linear(rules.cost[None, :], -np.inf, rules.allowance / total))
        return {**limits, "constraints": constraints}


def _per_cost(source: Source, criterion: Criterion, cost: Floats) -> tuple[Source, Criterion]:
    count = source.shape[0]
    scaled = Generated(lambda index: source.rows(index) / np.sqrt(cost[index, None]), count)
    scaled.names = source.names
    if criterion.name == "I":
        criterion = L(mean_root(source).T)
    return scaled, criterion
