"""A bound without a scan, for main effects and interactions on a box of any size.

Let M₀ be the information with the free runs spread evenly over the full factorial, and G the
gradient of log φ there. Concavity gives  log φ(M) ≤ log φ(M₀) + log trace GM  for every design.
A run adds fᵀGf to the trace. That is at most the sum of each term's own largest value, which lies
at one of that term's few corners, and of the products between terms, which vanish where the
factorial is orthogonal. So an orthogonal design meets the bound.

References
----------
Kiefer (1974). General equivalence theory for optimum designs (approximate theory).
"""

import math

import numpy as np

from designkit.arrays import Floats
from regression.model.rows import Linear
from regression.model.terms import term_name
from regression.problem.criteria import ModelCriterion
from regression.problem.design_space import DesignSpace
from regression.region.candidates import crossed

_LOOSEST = 1.25  # A bound further than this factor above the factorial says too little.


def corner_bound(
    space: DesignSpace, criterion: ModelCriterion, fixed: Floats, runs: int
) -> float | None:
    """A value that the points `fixed` and so many more runs cannot beat; None if there is none."""
    model, region = space.model, space.region
    if not isinstance(model, Linear) or not model.polynomial or model.weighted:
        return None
    if not region.is_box or space.table is not None or criterion.power not in (0, -1):
        return None
    if any(model.degree(j) > 1 for j in model.used):
        return None
    levels = [f.grid(2) if f.categorical else np.array([f.low, f.high]) for f in region.factors]
    tables = [model.table(j, each) for j, each in enumerate(levels)]
    mean = math.prod(table.T @ table / len(table) for table in tables)
    rows = np.concatenate([model.rows(fixed), model.prior()])
    information = rows.T @ rows + runs * mean
    if np.linalg.cond(information) > 1e8:
        return None
    value, gradient = _tangent(information, criterion)
    sizes = math.prod(np.abs(table).max(axis=0) for table in tables)
    between, largest = np.abs(gradient) * np.outer(sizes, sizes), 0.0
    for term, columns in zip(model.written, _columns(model), strict=True):
        used = {j: levels[j] for part in term for j in part.used}
        if len(columns) > 1:
            block = np.ix_(columns, columns)
            own = model.columns(crossed(region.low[None], used))[:, columns]
            largest += ((own @ gradient[block]) * own).sum(axis=1).max()
            between[block] = 0.0
    excess = float(np.vdot(rows @ gradient, rows) + runs * (largest + between.sum()))
    return criterion.scaled(value, excess) if excess < _LOOSEST else None


def _columns(model: Linear) -> list[list[int]]:
    return [model.terms.get(term_name(term), []) for term in model.written]


def _tangent(information: Floats, criterion: ModelCriterion) -> tuple[float, Floats]:
    """The criterion's value, and the gradient of log φ."""
    target = np.eye(len(information)) if criterion.target is None else criterion.target
    spread = np.linalg.solve(information, target)
    covariance = target.T @ spread
    if criterion.power == 0:
        gradient = spread @ np.linalg.solve(covariance, spread.T) / len(covariance)
        return -float(np.linalg.slogdet(covariance)[1]), gradient
    return float(np.trace(covariance)), spread @ spread.T / np.trace(covariance)
