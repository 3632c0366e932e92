"""Solving within limits on the weights. All candidates are held in memory."""

import math
from dataclasses import replace

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.candidates.blocks import scaled_by, stacked
from designkit.candidates.frame import triangle
from designkit.candidates.scoring import scores
from designkit.dense.driver import Certified, Run, first_iterate
from designkit.dense.feasibility import find_interior
from designkit.dense.methods.choice import Method
from designkit.dense.scaled_problem import ScaledProblem
from designkit.dense.starts import Start
from designkit.dense.subproblem import Subproblem
from designkit.dense.weight_limits import Limits
from designkit.dense.working_set import WorkingSet
from designkit.errors import InfeasibleError, InputError
from designkit.monitor import Monitor


def solve_within(
    problem: ScaledProblem, limits: Limits, method: Method, start: Start, monitor: Monitor
) -> Certified:
    """The lower limits become information in hand, and the rest of the mass is spread."""
    count = problem.source.shape[0]
    rows = problem.pool.rows if len(problem.pool.index) == count else None
    if rows is None or (np.diff(problem.pool.index) < 0).any():
        rows = problem.rows(np.arange(count))
    mass, shares = limits.above_lower()
    prior = problem.prior
    if limits.lower.any():
        root = triangle(prior, scaled_by(rows, limits.lower))
        _, sizes, directions = np.linalg.svd(root)
        prior = sizes[:, None] * directions
    index, shares, regular = find_interior(rows, shares)

    movable = rows[index] * math.sqrt(mass)
    found = problem.objective.within(np.concatenate([stacked(movable[regular > 0]), prior]))
    if found is None:
        raise InfeasibleError(
            f"no weights within the limits can estimate the target of {problem.name}: "
            "the limits exclude candidates that it needs"
        )
    basis, objective = found
    pool = Subproblem(movable @ basis, objective, prior @ basis, shares)

    weights = regular
    if not isinstance(start, str) and mass > 0:
        weights = shares_of(start, limits, mass)[index]
    work = WorkingSet(pool, first_iterate(pool, weights, regular), method, np.flatnonzero(regular))
    outcome = Run(work, index, monitor).finish()

    weights = limits.lower.copy()
    weights[outcome.index] += mass * outcome.weights
    weights = np.minimum(weights, limits.upper)
    support = np.flatnonzero(weights)
    factor = basis @ outcome.factor
    factor /= math.sqrt(scores(rows, factor).max() or 1.0)
    log_phi = problem.objective.log_phi(rows[support], weights[support], problem.prior)
    return replace(outcome, index=support, weights=weights[support], log_phi=log_phi, factor=factor)


def shares_of(start: tuple[Ints, Floats], limits: Limits, mass: float) -> Floats:
    weights = np.zeros(len(limits.lower))
    weights[start[0]] = start[1]
    weights = np.where(np.isclose(weights, limits.lower, 1e-12, 0), limits.lower, weights)
    if not limits.admit(weights):
        raise InputError("start breaks the limits on the weights; give one within them, or none")
    return (weights - limits.lower) / mass
