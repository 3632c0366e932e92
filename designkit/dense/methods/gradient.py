"""Steps that move all weights at once, at the speed of matrix products."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from designkit.arrays import Floats
from designkit.candidates.source import scores
from designkit.dense.subproblem import Iterate, Subproblem
from designkit.jit import compiled
from designkit.monitor import Monitor

_MEMORY = 8
_RESCALE_EVERY = 10


@dataclass
class Gradient:
    """Projected gradient steps, scaled by the Hessian's diagonal, with Barzilai-Borwein lengths."""

    name: str = "gradient"
    interior: bool = False
    budget: int = 5000
    _length: float = 0.5

    def improve(
        self, problem: Subproblem, iterate: Iterate, goal: float, monitor: Monitor
    ) -> Iterate:
        current = problem.iterate(iterate.anchor)
        if current is None:
            return iterate
        upper, score = problem.upper, problem.scores(current)
        recent = deque([current.level], maxlen=_MEMORY)
        best, least_gap = current, math.inf
        for taken in range(self.budget + 1):
            gap = problem.gap(current, score)
            if gap < least_gap or current.level > best.level:
                best, least_gap = current, gap
            if gap <= goal or taken == self.budget or monitor.should_stop():
                break
            if taken % _RESCALE_EVERY == 0:
                stiffness = _hessian_diagonal(problem, current, score)
            aim = project(current.weights, score, self._length / stiffness, upper)
            following = _search(problem, current, aim, score, min(recent))
            if following is None:
                break
            monitor.iterations += 1
            new_score = problem.scores(following)
            move, change = following.weights - current.weights, score - new_score
            bend = move @ change
            if bend > 0:
                self._length = float(np.clip((move * move) @ stiffness / bend, 1e-4, 1e4))
            current, score = following, new_score
            recent.append(current.level)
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
        self, problem: Subproblem, iterate: Iterate, goal: float, monitor: Monitor
    ) -> Iterate:
        objective = problem.objective
        subset = objective.power == 0 and objective.target is not None
        exponent = 0.5 if subset else min(1 / (1 - objective.power), 1.0)
        for _ in range(self.budget):
            score = problem.scores(iterate)
            if problem.gap(iterate, score) <= goal or monitor.should_stop():
                break
            weights = iterate.anchor * score**exponent
            # A weight that reached zero could never come back, and M could lose its rank.
            weights = np.maximum(weights / weights.sum(), goal / 100 / len(weights))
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
    leverage = scores(problem.rows, whitener)
    typical = max(float(score @ iterate.weights), 1e-12)
    return max(1 - problem.objective.power, 1.0) * typical * (leverage + 1e-3 * leverage.mean())


def _search(
    problem: Subproblem, current: Iterate, aim: Floats, score: Floats, reference: float
) -> Iterate | None:
    """Backtrack from `aim` until the level beats the worst of the recent ones."""
    move = aim - current.weights
    slope = score @ move
    if not move.any():
        return None
    for length in 0.3 ** np.arange(12):
        trial = problem.iterate(aim if length == 1 else current.weights + length * move)
        if trial is not None and trial.level >= reference + 1e-4 * length * slope - 1e-14:
            return trial
    return None


@compiled
def project(weights: Floats, score: Floats, mobility: Floats, upper: Floats) -> Floats:
    """clip(w + mobility · (score - τ), 0, upper), with the τ that makes it sum to 1."""
    low, high, price = math.inf, -math.inf, 0.0
    for i in range(len(weights)):
        low = min(low, score[i] - 1 / mobility[i])
        high = max(high, score[i] + weights[i] / mobility[i])
        price += weights[i] * score[i]
    out = np.empty(len(weights))
    total = 1.0
    for _ in range(200):
        total, give = 0.0, 0.0
        for i in range(len(weights)):
            free = weights[i] + mobility[i] * (score[i] - price)
            out[i] = min(max(free, 0.0), upper[i])
            total += out[i]
            give += mobility[i] if 0 < free < upper[i] else 0.0
        if abs(total - 1) < 1e-13:
            break
        low, high = (price, high) if total > 1 else (low, price)
        price += (total - 1) / give
        if not low < price < high:
            price = (low + high) / 2
    for i in range(len(weights)):
        out[i] = min(out[i] / total, upper[i])
    return out
