"""An exact design's problem, and its relaxation: the approximate design under the same rules.

Counts nᵢ become weights wᵢ = nᵢ / N that need not be multiples of 1 / N. Limits on counts, the
quotas of groups and the budget Σ cᵢnᵢ ≤ B are linear in them. Where only the budget limits the
runs, wᵢ = cᵢnᵢ / B is a share of it, and XᵀX = B Σ wᵢ aᵢaᵢᵀ / cᵢ: with the rows aᵢ / √cᵢ the
budget needs no constraint. Every exact design is feasible here, so a bound on the relaxation
bounds them all.

References
----------
Kiefer (1974). General equivalence theory for optimum designs (approximate theory).
Cook and Fedorov (1995). Constrained optimization of experimental design.
"""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from designkit.arrays import Floats
from designkit.candidates.blocks import scaled_by
from designkit.candidates.frame import find_frame, mean_root
from designkit.candidates.generated import Generated, GeneratedBlocks
from designkit.candidates.source import Source
from designkit.candidates.stored import Blocks, as_source
from designkit.criteria.named import Criterion, L
from designkit.dense.methods.choice import MethodOptions
from designkit.dense.scaled_problem import PriorRows
from designkit.exact.rules import RunRules
from designkit.monitor import Monitor
from designkit.results import Solution
from designkit.solving import inner_solve


class ExactProblem:
    """Choose runs from `source`. The outer products of the rows `in_hand` are added to XᵀX.

    It keeps the best solution of its relaxation, so whoever needs that next does not solve again.
    That solution's values are per run, or per unit of cost. With `summed` they are those of XᵀX
    itself, and the candidates must fit in memory.
    """

    def __init__(
        self, source: Any, criterion: Criterion, rules: RunRules, in_hand: Floats, summed: bool
    ) -> None:
        self.source, self.criterion = as_source(source), criterion
        self.rules, self.in_hand = rules, in_hand
        self._summed, self.divisor = summed, 1.0 if summed else rules.resource
        self._usage = rules.cost if rules.open_ended else np.broadcast_to(1.0, len(rules.cost))
        self._best: Solution | None = None

    def relax(self, monitor: Monitor, start: Floats | None = None, seed: int = 0) -> Solution:
        """Solve to the monitor's tolerance, going on from the last call if that fell short."""
        if (best := self._best) is not None and best.efficiency_bound >= 1 - monitor.tol:
            return best
        candidates, criterion, prior = self._posed()
        options, first = MethodOptions(seed=seed), start if best is None else best
        found = inner_solve(candidates, criterion, monitor, options, first, prior, **self._limits())
        if best is None or found.efficiency_bound > best.efficiency_bound:
            best = self._best = found
        return best

    def counts(self, relaxed: Solution) -> Floats:
        """The fractional number of runs at each point of the relaxed design's support."""
        return relaxed.support_weights * self.rules.resource / self._usage[relaxed.support]

    def least_loss(self, relaxed: Solution, exponent: float) -> float:
        """No exact design has a lower loss, that is -log φ of its total information."""
        bound = relaxed.value_bound
        log_phi = float(bound if self.criterion.power == 0 else np.log(bound)) / exponent
        return -log_phi - math.log(self.divisor)

    def _posed(self) -> tuple[Any, Any, Any]:
        """The relaxation's candidates, criterion and prior."""
        return *self._per_weight(self.source, self.criterion), self._prior(self.in_hand)

    def _prior(self, in_hand: Floats) -> PriorRows | None:
        return PriorRows(in_hand / math.sqrt(self.divisor)) if in_hand.any() else None

    def _per_weight(self, source: Source, criterion: Criterion) -> tuple[Any, Criterion]:
        """Rows for what a unit of weight buys. I still averages over the rows as they are."""
        rules = self.rules
        if rules.open_ended and criterion.name == "I":
            # Dependent columns leave rows of rounding noise in the root, which are no targets.
            root = mean_root(source)
            criterion = L(root.T @ find_frame(root).apply(root))
        if self._summed:
            runs = rules.resource / self._usage
            rows = scaled_by(source.rows(np.arange(len(runs))), runs)
            return rows if source.depth is None else Blocks(rows), criterion
        if not rules.open_ended:
            return source, criterion
        cost, kind = rules.cost, Generated if source.depth is None else GeneratedBlocks
        scaled = kind(lambda index: scaled_by(source.rows(index), 1 / cost[index]), len(cost))
        scaled.names = source.names
        return scaled, criterion

    def _limits(self) -> dict[str, Any]:
        """Constraints mimic SciPy's LinearConstraint, whose own module is slow to import."""
        rules, total = self.rules, self.rules.resource
        limits: dict[str, Any] = {}
        if rules.lower.any():
            limits["lower"] = rules.lower * self._usage / total
        # A budget may buy a fraction of a run more than its quota.
        if rules.upper.min() < rules.quotas.max() + rules.open_ended:
            limits["upper"] = rules.upper * self._usage / total
        constraints = []
        if len(rules.quotas) > 1:
            count = len(rules.group)
            entries = (np.ones(count), (rules.group, np.arange(count)))
            members = sparse.csr_array(entries, shape=(len(rules.quotas), count))
            # The weights sum to 1, which settles the last group.
            shares = rules.quotas[:-1] / total
            constraints.append(SimpleNamespace(A=members[:-1], lb=shares, ub=shares))
        if not rules.open_ended and rules.cost.max() * total > rules.allowance:
            # Every run pays the least cost. Without that part, close costs stay distinct.
            least = rules.cost.min()
            extra, most = rules.cost[None, :] - least, rules.allowance / total - least
            constraints.append(SimpleNamespace(A=extra, lb=-np.inf, ub=most))
        return {**limits, "constraints": constraints}
