"""The subproblem over all models at once."""

from dataclasses import dataclass, field, replace

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.criteria.compound import Compound, model_scores, whiten_models
from designkit.dense.models.scaled_models import ModelStack
from designkit.dense.subproblem import Iterate, Subproblem
from designkit.dense.weight_limits import Limits


@dataclass(frozen=True)
class Joint(Subproblem):
    """`rows` has the shape (m, J, k, n). Priors, whiteners and factors have a first axis of J."""

    objective: Compound
    stack: ModelStack = field(kw_only=True)

    @classmethod
    def of(cls, stack: ModelStack, objective: Compound, limits: Limits | None) -> "Joint":
        objective = replace(objective, means=stack.means)
        return cls(stack.rows.swapaxes(0, 1), objective, stack.prior, limits, stack=stack)

    @property
    def plain(self) -> bool:
        return False

    @property
    def regular(self) -> bool:
        return all(objective.span is None for objective in self.stack.objectives)

    def take(self, index: Ints) -> "Joint":
        limits = None if self.limits is None else self.limits.take(index)
        return self.of(self.stack.take(index), self.objective, limits)

    def whiten(self, weights: Floats) -> Floats | None:
        rows = self.stack.rows
        if len(used := np.flatnonzero(weights > 0)) < len(weights):
            rows, weights = np.take(rows, used, axis=1), weights[used]
        whitener, regular = whiten_models(rows, weights, self.prior)
        return whitener if regular.all() else None

    def log_phi(self, weights: Floats) -> float:
        return self.objective.combined(self.stack.log_phis(weights))

    def iterate(self, weights: Floats, multipliers: Floats | None = None) -> Iterate | None:
        found = super().iterate(weights, multipliers)
        if found is None or self.objective.order > -np.inf:
            return found
        used = np.flatnonzero(weights)
        return replace(
            found, log_phi=self.objective.log_phi(self.rows[used], weights[used], self.prior)
        )

    def scores_by(self, factor: Floats) -> Floats:
        return model_scores(self.stack.rows, factor).sum(axis=0)

    def leverages(self, whitener: Floats) -> Floats:
        return self.objective.weights @ model_scores(self.stack.rows, whitener)
