"""The steps of `gradient`, compiled, for narrow blocks under D, Dk and the variances.

Each block is reduced once to the n² entries of AᵢᵀAᵢ. M and the sensitivities are then two
products with that table, whatever the number of rows in a block.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats
from designkit.candidates.blocks import stacked
from designkit.criteria.triangles import inverse_root, nuisance_first, squared_norm
from designkit.dense.methods.gradient import MEMORY, RESCALE_EVERY, project
from designkit.dense.subproblem import Iterate, Subproblem
from designkit.jit import compiled, vectorised
from designkit.monitor import Monitor

_WORK_PER_RUN = 1e8  # About a tenth of a second, so that Ctrl-C acts promptly.


class _Table(NamedTuple):
    """`products` has the shape (m, n²). A determinant has a `target` without columns."""

    products: Floats
    target: Floats
    nuisance: int


@dataclass
class BlockGradient:
    """For a matrix mean of order 0 or -1, with no prior and no limits."""

    name: str = "gradient"
    interior: bool = False
    budget: int = 5000

    def improve(
        self, problem: Subproblem, iterate: Iterate, max_gap: float, monitor: Monitor
    ) -> Iterate:
        table, weights, left = _tabulate(problem), iterate.anchor, self.budget
        while left > 0 and not monitor.should_stop():
            most = min(int(_WORK_PER_RUN / table.products.size) + 1, left, monitor.steps_left)
            weights, steps = _descend(table, weights, problem.upper, max_gap, most)
            monitor.iterations += steps
            left = left - steps if steps == most else 0
        return problem.iterate(weights) or iterate


def _tabulate(problem: Subproblem) -> _Table:
    mean, (count, _, width) = problem.mean, problem.rows.shape
    assert mean is not None
    blocks = (stacked(problem.rows) @ nuisance_first(mean, width)).reshape(problem.rows.shape)
    products = (blocks.mT @ blocks).reshape(count, -1)
    if mean.target is not None and mean.power:
        return _Table(products, np.array(mean.target, order="C"), 0)
    nuisance = 0 if mean.target is None else width - mean.target.shape[1]
    return _Table(products, np.zeros((width, 0)), nuisance)


@vectorised
def _tangent(table: _Table, weights: Floats, score: Floats, inverse_out: Floats) -> float:
    """log φ up to a constant, or -inf. It sets the scores, and M⁻¹ as n² entries."""
    products, target, nuisance = table
    width, traces = target.shape
    information = np.zeros((width, width))
    flat = information.ravel()
    for i in range(len(weights)):
        for entry in range(len(flat) if weights[i] > 0 else 0):
            flat[entry] += weights[i] * products[i, entry]
    inverse = inverse_root(information, width)
    if not inverse[-1, -1] > 0:
        return -math.inf
    size, log_phi = traces if traces > 0 else width - nuisance, 0.0
    spread, factor = np.zeros((width, size)), np.zeros((width, size))
    for a in range(width):
        for t in range(traces):
            for e in range(a + 1):
                spread[a, t] += inverse[a, e] * target[e, t]
        if not traces and a >= nuisance:
            spread[a, a - nuisance] = 1.0
            log_phi -= 2 * math.log(inverse[a, a]) / size
        for e in range(a + 1):
            for t in range(size):
                factor[e, t] += inverse[a, e] * spread[a, t]
    total = squared_norm(spread)
    for a in range(width):
        for e in range(width):
            of_factor = of_inverse = 0.0
            for t in range(size):
                of_factor += factor[a, t] * factor[e, t]
            for f in range(max(a, e), width):
                of_inverse += inverse[f, a] * inverse[f, e]
            flat[a * width + e], inverse_out[a * width + e] = of_factor / total, of_inverse
    _paired(products, flat, score)
    return -math.log(total) if traces else log_phi


@vectorised
def _paired(products: Floats, form: Floats, out: Floats) -> None:
    for i in range(len(out)):
        total = 0.0
        for entry in range(len(form)):
            total += products[i, entry] * form[entry]
        out[i] = total


@compiled
def _descend(
    table: _Table, start: Floats, upper: Floats, max_gap: float, most: int
) -> tuple[Floats, int]:
    """The best weights of up to `most` steps, and the steps taken."""
    count, inverse, recent = len(start), np.empty(table.products.shape[1]), np.empty(MEMORY)
    score, new_score = np.empty(count), np.empty(count)
    diagonal, scaling = np.empty(count), np.empty(count)
    weights = best = start
    log_phi = record = _tangent(table, weights, score, inverse)
    recent.fill(log_phi)
    length = 0.5
    for taken in range(most if log_phi > -math.inf else 0):
        if taken % RESCALE_EVERY == 0:
            _paired(table.products, inverse, diagonal)
        highest, slope, worst = 0.0, 0.0, log_phi
        for i in range(count):
            highest = max(highest, score[i])
            scaling[i] = length / (diagonal[i] + 1e-3 * len(table.target))
        if highest <= 1 + max_gap:
            return weights, taken
        trial = project(weights, score, scaling, upper)
        for i in range(count):
            slope += score[i] * (trial[i] - weights[i])
        for earlier in recent:
            worst = min(worst, earlier)
        while True:
            log_phi = _tangent(table, trial, new_score, inverse)
            if log_phi >= worst + slope / 1e4 - 1e-14:
                break
            if not slope > 1e-16:
                return best, taken
            slope *= 0.3
            for i in range(count):
                trial[i] = 0.7 * weights[i] + 0.3 * trial[i]
        moved = curvature = 0.0
        for i in range(count):
            move = trial[i] - weights[i]
            moved += move * move * length / scaling[i]
            curvature += move * (score[i] - new_score[i])
        length = min(max(moved / curvature, 1e-4), 1e4) if curvature > 0 else length
        weights, recent[taken % MEMORY] = trial, log_phi
        for i in range(count):
            score[i] = new_score[i]
        if log_phi > record:
            best, record = weights, log_phi
    return best, most if log_phi > -math.inf else 0
