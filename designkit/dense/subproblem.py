"""The problem on some rows held in memory, which every inner method works on."""

import math
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.candidates.scoring import scores
from designkit.criteria.matrix_mean import MatrixMean
from designkit.criteria.objective import Objective, Tangent, whiten
from designkit.dense.weight_limits import Limits
from designkit.monitor import Monitor


@dataclass(frozen=True)
class Iterate:
    """A design, with the dual that is to prove its bound.

    Attributes
    ----------
    weights : the design, which may be singular.
    log_phi : its log φ.
    anchor : nearby weights whose M is not singular. Methods continue from these.
    tangent : the dual, usually the gradient at the anchor.
    multipliers : the Lagrange multipliers of the linear constraints.
    """

    weights: Floats
    log_phi: float
    anchor: Floats
    tangent: Tangent
    multipliers: Floats = field(default_factory=lambda: np.zeros(0))

    def take(self, index: Ints) -> "Iterate":
        return replace(self, weights=self.weights[index], anchor=self.anchor[index])

    def placed(self, index: Ints, count: int) -> "Iterate":
        """The same design among `count` rows, of which these are the rows `index`."""
        weights, anchor = np.zeros(count), np.zeros(count)
        weights[index], anchor[index] = self.weights, self.anchor
        return replace(self, weights=weights, anchor=anchor)


@dataclass(frozen=True)
class Subproblem:
    """Maximise the objective at M = Σ wᵢaᵢaᵢᵀ + priorᵀ prior, for w on the simplex.

    `rows` has shape (m, n), or (m, k, n) where each candidate is a block of rows.
    """

    rows: Floats
    objective: Objective
    prior: Floats
    limits: Limits | None = None

    @property
    def plain(self) -> bool:
        """Whether this is the papers' problem, with no prior and no limits."""
        return self.limits is None and len(self.prior) == 0

    @property
    def mean(self) -> MatrixMean | None:
        """The objective, if it is a matrix mean, for which closed forms exist."""
        return self.objective if isinstance(self.objective, MatrixMean) else None

    @property
    def regular(self) -> bool:
        """Whether only a regular M can estimate the target."""
        return self.mean is None or self.mean.span is None

    @property
    def partial(self) -> bool:
        """Whether the target has fewer columns than M, so that singular optima are common."""
        span = None if self.mean is None else self.mean.span
        return span is not None and span.shape[1] < len(span)

    @property
    def targets(self) -> int:
        """The number of combinations of the parameters that are of interest."""
        target = None if self.mean is None else self.mean.target
        return self.rows.shape[-1] if target is None else target.shape[1]

    @property
    def upper(self) -> Floats:
        return np.full(len(self.rows), np.inf) if self.limits is None else self.limits.upper

    def take(self, index: Ints) -> "Subproblem":
        limits = None if self.limits is None else self.limits.take(index)
        return replace(self, rows=self.rows[index], limits=limits)

    def whiten(self, weights: Floats) -> Floats | None:
        return whiten(self.rows, weights, self.prior)

    def log_phi(self, weights: Floats) -> float:
        return self.objective.log_phi(self.rows, weights, self.prior)

    def iterate(self, weights: Floats, multipliers: Floats | None = None) -> Iterate | None:
        """The design with its own gradient as the dual; None if it is singular."""
        whitener = self.whiten(weights)
        return None if whitener is None else self.iterate_at(weights, whitener, multipliers)

    def iterate_at(
        self, weights: Floats, whitener: Floats, multipliers: Floats | None = None
    ) -> Iterate:
        if multipliers is None:
            multipliers = np.zeros(0 if self.limits is None else len(self.limits.right))
        tangent = self.objective.tangent(whitener)
        return Iterate(weights, tangent.log_phi, weights, tangent, multipliers)

    def scores(self, iterate: Iterate) -> Floats:
        """The sensitivities. At the optimum of a plain problem, the largest is 1."""
        return self.scores_by(iterate.tangent.factor)

    def scores_by(self, factor: Floats) -> Floats:
        return scores(self.rows, factor)

    def leverages(self, whitener: Floats) -> Floats:
        return scores(self.rows, whitener)

    def log_phi_bound(self, iterate: Iterate, score: Floats) -> float:
        """A bound on the log φ of every admissible design on rows with these scores."""
        if self.limits is None:
            linear_bound = float(score.max())
        else:
            linear_bound, _ = self.limits.linear_bound(score, iterate.multipliers)
        if len(self.prior):
            linear_bound += float(np.square(self.prior @ iterate.tangent.factor).sum())
        return iterate.tangent.log_phi + math.log(linear_bound) if linear_bound > 0 else math.inf

    def gap(self, iterate: Iterate, score: Floats | None = None) -> float:
        """Minus the log of the efficiency bound, among these rows."""
        score = self.scores(iterate) if score is None else score
        return self.log_phi_bound(iterate, score) - iterate.log_phi


class InnerMethod(Protocol):
    """Improves a design until its gap is at most `max_gap`, or it can go no further for now."""

    @property
    def name(self) -> str: ...

    @property
    def interior(self) -> bool:
        """Whether it leaves small weights on rows outside the support."""

    def improve(
        self, problem: Subproblem, iterate: Iterate, max_gap: float, monitor: Monitor
    ) -> Iterate: ...
