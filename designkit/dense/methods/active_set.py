"""Newton steps that keep the support small: sequential quadratic programming on the simplex.

Each step maximises the objective's quadratic model over all designs on the working set, by
`simplex_qp`, and searches along the line to that design. Weights reach exactly zero, and a start
near the optimum needs one or two steps, where an interior method must leave the boundary first.
The dual is the design's own gradient, so where the optimum may be singular, some rows that span
the space keep a floor of weight in proportion to the gap.

References
----------
Atwood (1976), Convergent design sequences, for sufficiently regular optimality criteria.
Liu, Cevher and Tran-Dinh (2022), A Newton Frank-Wolfe method for constrained self-concordant
minimization.
"""

from dataclasses import dataclass

import numpy as np

from designkit.arrays import Floats
from designkit.candidates.blocks import scaled_by
from designkit.dense.methods.simplex_qp import minimise
from designkit.dense.starts import kumar_yildirim, spread_over
from designkit.dense.subproblem import Iterate, Subproblem
from designkit.monitor import Monitor

_MOST_STEPS = 30  # Newton's method needs under ten where it works.
_LENGTHS = (1.0, 0.7, 0.3, 0.1, 0.03, 0.01, 1e-3)


@dataclass
class ActiveSet:
    """For problems without limits on the weights. A `crowded` start is given up."""

    name: str = "active-set"
    interior: bool = False

    def improve(
        self, problem: Subproblem, iterate: Iterate, max_gap: float, monitor: Monitor
    ) -> Iterate:
        if crowded(problem):
            spanning = spread_over(kumar_yildirim(problem.rows), len(problem.rows))
            return problem.iterate(spanning) or iterate
        floor = _floor(problem, iterate.anchor, max_gap / 4)
        weights = np.maximum(iterate.anchor - floor, 0.0)
        weights = floor + weights * ((1 - floor.sum()) / weights.sum())
        whitener = problem.whiten(weights)
        if whitener is None:
            return iterate
        current, slack = problem.iterate_at(weights, whitener), min(max_gap, monitor.tol) / 20
        for _ in range(_MOST_STEPS):
            score = problem.scores(current)
            if problem.gap(current, score) <= max_gap or monitor.should_stop():
                break
            slope = score - score @ current.weights
            hessian = problem.objective.curvature(whitener).matrix(problem.rows)
            above = np.maximum(current.weights - floor, 0.0)
            aim = minimise(hessian, slope - slack * _ranks(above), above, max_gap / 4)
            found = None if aim is None else _search(problem, current, floor + aim, slope, slack)
            if found is None:
                break
            current, whitener = found
            monitor.iterations += 1
        return current


def crowded(problem: Subproblem) -> bool:
    """Whether there are more rows than a working set round an independent support would have.

    After a uniform start there can be too many for their Hessian to be stored.
    """
    return len(problem.rows) > 400 + 7 * problem.targets * problem.rows.shape[-1]


def _floor(problem: Subproblem, weights: Floats, total: float) -> Floats:
    """Least weights that keep M regular, and cost at most their `total` in efficiency."""
    if not problem.partial:
        return np.zeros(len(weights))
    return total * spread_over(kumar_yildirim(scaled_by(problem.rows, weights)), len(weights))


def _ranks(weights: Floats) -> Floats:
    """From 0 for the largest weight up to 1. As a slight cost, it picks a vertex among ties."""
    ranks = np.empty(len(weights))
    ranks[np.argsort(-weights, kind="stable")] = np.arange(len(weights)) / len(weights)
    return ranks


def _search(
    problem: Subproblem, current: Iterate, aim: Floats, slope: Floats, slack: float
) -> tuple[Iterate, Floats] | None:
    """Backtrack from `aim`. Give the design and its whitener."""
    move = aim - current.weights
    promise = max(float(slope @ move), 0.0)
    for length in _LENGTHS:
        weights = aim if length == 1 else current.weights + length * move
        whitener = problem.whiten(weights)
        if whitener is None:
            continue
        trial = problem.iterate_at(weights, whitener)
        if trial.log_phi - current.log_phi >= 0.1 * length * promise - slack:
            return trial, whitener
    return None
