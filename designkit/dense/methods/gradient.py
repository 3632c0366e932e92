"""Steps that move all weights at once, at the speed of matrix products.

The spectral projected gradient method steps to the projection on the simplex of w + α D⁻¹d, where
d holds the sensitivities, D is the Hessian's diagonal and α is Barzilai and Borwein's length.
The multiplicative algorithm steps to wᵢ dᵢ^λ, rescaled.

References
----------
Birgin, Martínez and Raydan (2000), Nonmonotone spectral projected gradient methods on convex sets.
Silvey, Titterington and Torsney (1978), An algorithm for optimal designs on a finite design space.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from designkit.arrays import Floats
from designkit.dense.subproblem import Iterate, Subproblem
from designkit.jit import compiled
from designkit.monitor import Monitor

MEMORY = 8  # The values that the non-monotone line search looks back on.
RESCALE_EVERY = 10


@dataclass
class Gradient:
    """Projected gradient steps, scaled by the Hessian's diagonal, with Barzilai-Borwein lengths."""

    name: str = "gradient"
    interior: bool = False
    budget: int = 5000
    _length: float = 0.5

    def improve(
        self, problem: Subproblem, iterate: Iterate, max_gap: float, monitor: Monitor
    ) -> Iterate:
        current = problem.iterate(iterate.anchor)
        if current is None:
            return iterate
        upper, score = problem.upper, problem.scores(current)
        recent = deque([current.log_phi], maxlen=MEMORY)
        best, least_gap = current, math.inf
        for taken in range(self.budget + 1):
            gap = problem.gap(current, score)
            if gap < least_gap or current.log_phi > best.log_phi:
                best, least_gap = current, gap
            if gap <= max_gap or taken == self.budget or monitor.should_stop():
                break
            if taken % RESCALE_EVERY == 0:
                diagonal = _hessian_diagonal(problem, current, score)
            projected = project(current.weights, score, self._length / diagonal, upper)
            following = _search(problem, current, projected, score, min(recent))
            if following is None:
                break
            monitor.iterations += 1
            new_score = problem.scores(following)
            move, change = following.weights - current.weights, score - new_score
            curvature = move @ change
            if curvature > 0:
                self._length = float(np.clip((move * move) @ diagonal / curvature, 1e-4, 1e4))
            current, score = following, new_score
            recent.append(current.log_phi)
        return best


@dataclass
class Multiplicative:
    """Richtárik's Algorithm 1 for c, which multiplies each weight by the root of its sensitivity.

    For order p the exponent is 1 / (1 - p), at most 1, which for D is Titterington's rule.
    """

    name: str = "multiplicative"
    interior: bool = True
    budget: int = 1000

    def improve(
        self, problem: Subproblem, iterate: Iterate, max_gap: float, monitor: Monitor
    ) -> Iterate:
        objective = problem.objective
        subset = objective.power == 0 and problem.mean and problem.mean.target is not None
        exponent = 0.5 if subset else min(1 / (1 - objective.power), 1.0)
        for _ in range(self.budget):
            score = problem.scores(iterate)
            if problem.gap(iterate, score) <= max_gap or monitor.should_stop():
                break
            weights = iterate.anchor * score**exponent
            # A weight that reached zero could never come back, and M could lose its rank.
            weights = np.maximum(weights / weights.sum(), max_gap / 100 / len(weights))
            following = problem.iterate(weights / weights.sum())
            if following is None:
                break
            monitor.iterations += 1
            iterate = following
        return iterate


def _hessian_diagonal(problem: Subproblem, iterate: Iterate, score: Floats) -> Floats:
    """With each sensitivity taken at the value that it has on the optimal support."""
    whitener = problem.whiten(iterate.weights)
    assert whitener is not None
    leverage = problem.leverages(whitener)
    typical = max(float(score @ iterate.weights), 1e-12)
    return max(1 - problem.objective.power, 1.0) * typical * (leverage + 1e-3 * leverage.mean())


def _search(
    problem: Subproblem, current: Iterate, projected: Floats, score: Floats, reference: float
) -> Iterate | None:
    """Backtrack from `projected` until log φ beats the worst of the recent ones."""
    move = projected - current.weights
    slope = score @ move
    if not move.any():
        return None
    for length in 0.3 ** np.arange(12):
        trial = problem.iterate(projected if length == 1 else current.weights + length * move)
        if trial is not None and trial.log_phi >= reference + 1e-4 * length * slope - 1e-14:
            return trial
    return None


@compiled
def project(weights: Floats, score: Floats, scaling: Floats, upper: Floats) -> Floats:
    """clip(w + scaling · (score - τ), 0, upper), with the τ that makes it sum to 1."""
    low, high, multiplier = math.inf, -math.inf, 0.0
    for i in range(len(weights)):
        low = min(low, score[i] - 1 / scaling[i])
        high = max(high, score[i] + weights[i] / scaling[i])
        multiplier += weights[i] * score[i]
    out = np.empty(len(weights))
    total = 1.0
    for _ in range(200):
        total, slope = 0.0, 0.0
        for i in range(len(weights)):
            free = weights[i] + scaling[i] * (score[i] - multiplier)
            out[i] = min(max(free, 0.0), upper[i])
            total += out[i]
            slope += scaling[i] if 0 < free < upper[i] else 0.0
        if abs(total - 1) < 1e-13:
            break
        low, high = (multiplier, high) if total > 1 else (low, multiplier)
        multiplier += (total - 1) / slope
        if not low < multiplier < high:
            multiplier = (low + high) / 2
    for i in range(len(weights)):
        out[i] = min(out[i] / total, upper[i])
    return out
