"""Turning a converged iterate into a design on few candidates."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from designkit.arrays import Floats
from designkit.candidates.blocks import stacked
from designkit.dense.subproblem import InnerMethod, Iterate, Subproblem
from designkit.monitor import Monitor

_CUTS = (1e-3, 1e-5, 1e-7, 1e-9, 1e-11)
_POLISHING_CUTS = (1e-2, 1e-4)
_MOST_REDUCTION_WORK = 3e7
_WORTHWHILE = 0.7


def tidy(
    pool: Subproblem, iterate: Iterate, score: Floats, max_gap: float, interior: bool
) -> tuple[Iterate, Floats]:
    """The sparsest nearby design whose gap is still at most `max_gap`, and its scores.

    A regular design should be proven by its own gradient, which users can check for themselves.
    A singular one keeps the dual that it has.
    """
    regular = pool.regular
    if not interior and regular:
        return iterate, score
    support = np.flatnonzero(iterate.weights)
    small = pool.take(support)
    fallback = None
    for weights in _sparser(small, iterate.weights[support], interior):
        cleared = np.zeros(len(pool.rows))
        cleared[support] = weights
        kept = replace(iterate, weights=cleared, log_phi=small.log_phi(weights))
        if pool.gap(kept, score) > max_gap:
            continue
        own = pool.iterate(cleared, iterate.multipliers)
        if own is not None and pool.gap(own, own_score := pool.scores(own)) <= max_gap:
            return replace(own, anchor=iterate.anchor), own_score
        fallback = fallback or kept
        if own is None or not regular:
            break
    if regular and pool.objective.power > -math.inf:
        return iterate, score
    return fallback or iterate, score


def polished(
    pool: Subproblem,
    iterate: Iterate,
    score: Floats,
    max_gap: float,
    method: InnerMethod,
    monitor: Monitor,
) -> tuple[Iterate, Floats]:
    """Solve again on the rows of some weight, and keep that design if the pool proves it.

    Several models have too many moments for `_basic` to thin out an interior iterate.
    """
    for cut in _POLISHING_CUTS:
        kept = np.flatnonzero(iterate.weights > cut * iterate.weights.max())
        small, start = pool.take(kept), iterate.weights[kept] / iterate.weights[kept].sum()
        weights = start if small.limits is None else small.limits.repaired(start)
        if weights is None or small.whiten(weights) is None or monitor.should_stop():
            continue
        first = replace(iterate, weights=weights, anchor=weights, log_phi=small.log_phi(weights))
        # A weaker proof makes the method start well inside, and find a proof of its own.
        first = replace(first, tangent=first.tangent._replace(log_phi=first.tangent.log_phi + 1e-4))
        found = method.improve(small, first, max_gap / 20, monitor).placed(kept, len(pool.rows))
        if pool.gap(found, own_score := pool.scores(found)) <= max_gap:
            return found, own_score
    return iterate, score


def _sparser(problem: Subproblem, weights: Floats, interior: bool) -> Iterator[Floats]:
    """Admissible designs near `weights`, the sparsest first."""
    tried = len(weights)
    for cut in (*_CUTS, 0.0):
        trial = np.where(weights > cut * weights.max(), weights, 0.0)
        if np.count_nonzero(trial) == tried and cut > 0:
            continue
        tried = int(np.count_nonzero(trial))
        if problem.limits is not None:
            repaired = problem.limits.repaired(trial)
            yield from [] if repaired is None else [repaired]
            continue
        trial /= trial.sum()
        basic = _basic(problem, trial) if interior else None
        yield from [] if basic is None else [basic]
        if not trial.all():
            yield trial


def _basic(problem: Subproblem, weights: Floats) -> Floats | None:
    """Far fewer rows that give the same information on the target (Carathéodory), if any.

    Interior methods share weight among all rows that tie, such as neighbours on a fine grid.
    """
    used = np.flatnonzero(weights)
    rows, mean = problem.rows[used], problem.mean
    if mean is None or len(used) <= 1.5 * rows.shape[-1]:
        return None
    found = mean.within(np.concatenate([stacked(rows), problem.prior]))
    if found is None or mean.power == -math.inf:
        found = np.eye(rows.shape[-1]), replace(mean, power=0.0, target=None)
    basis, objective = found
    inside = Subproblem(rows @ basis, objective, problem.prior @ basis)
    whitener = inside.whiten(weights[used])
    if whitener is None:
        return None
    curvature = objective.curvature(whitener)
    if len(used) * curvature.rank * min(len(used), curvature.rank) > _MOST_REDUCTION_WORK:
        return None
    moments = np.vstack([curvature.root(inside.rows).T, np.ones(len(used))])
    if np.linalg.matrix_rank(moments) > _WORTHWHILE * len(used):
        return None
    from scipy.optimize import nnls

    try:
        reduced, _ = nnls(moments, moments @ weights[used])
    except RuntimeError:
        return None
    reduced[reduced < 1e-12] = 0.0
    if not reduced.any():
        return None
    result = np.zeros(len(weights))
    result[used] = reduced / reduced.sum()
    return result
