"""Many small problems solved side by side, one for each model.

A solve of its own for each of hundreds of models would spend its time in the interpreter. Here the
working-set loop and the primal-dual steps of `methods.newton` run on arrays with an axis for the
models. Each model has its own few candidates. Damping stands in for the line search, and a model
that this does not suit is left with its true, wider bounds.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.criteria.compound import MatrixMeans, model_scores, whiten_models
from designkit.dense.models.scaled_models import ModelStack
from designkit.dense.starts import kumar_yildirim
from designkit.monitor import Monitor

_MOST_ROUNDS, _MOST_STEPS = 24, 20
_PATIENCE = 6  # After so many rounds the sets may grow, since a singular optimum needs more rows.
_LOOSE = 0.03  # A round is solved to this share of the last scan's gap.
_TO_BOUNDARY = 0.99


def solve_side_by_side(
    stack: ModelStack, max_gap: float, monitor: Monitor, note: Callable[..., None] | None = None
) -> Floats:
    """A log φ that each model reaches and one that it cannot exceed, shape (2, J).

    After each round, `note` gets the numbers of the models still at work, and their candidates,
    weights, tangents' factors and log φ.
    """
    models, _, _, width = stack.rows.shape
    optima = np.array([[-np.inf], [np.inf]]).repeat(models, axis=1)
    live, rows = np.arange(models), stack.rows
    index = np.array([np.resize(kumar_yildirim(stack.own(j)), width) for j in range(models)])
    weights, gaps = np.full(index.shape, 1 / width), np.full(models, np.inf)
    for rounds in range(_MOST_ROUNDS):
        means, prior = stack.means.take(live), stack.prior[live]
        chosen = stack.rows[live[:, None], index]
        if np.isfinite(gaps).any():
            wanted = np.maximum(_LOOSE * gaps.clip(max=1.0), max_gap / 4)
            weights = _improved(means, chosen, prior, weights, gaps.clip(max=0.5), wanted)
        whitener, regular = whiten_models(chosen, weights, prior)
        slopes = means.slopes(whitener)
        score = model_scores(rows, slopes.factor)
        gaps = _gaps(score, prior, slopes.factor)
        reached = np.where(regular, slopes.log_phis, np.nan)
        if note is not None:
            note(live, index, weights, slopes.factor, reached)
        optima[0, live] = np.fmax(optima[0, live], reached)
        optima[1, live] = np.fmin(optima[1, live], reached + gaps.clip(0))
        going = regular & (optima[1, live] - optima[0, live] > max_gap)
        if not going.any() or monitor.should_stop():
            break
        if not going.all():
            live, rows, gaps = live[going], rows[going], gaps[going]
            index, weights, score = index[going], weights[going], score[going]
        most = (width * (width + 5) // 2 + 2) * (1 + rounds // _PATIENCE)
        index, weights = _next_sets(index, weights, score, width, most)
    return optima


def _gaps(score: Floats, prior: Floats, factor: Floats) -> Floats:
    return np.log(score.max(axis=1) + np.square(prior @ factor).sum(axis=(1, 2)))


def _next_sets(
    index: Ints, weights: Floats, score: Floats, width: int, most: int
) -> tuple[Ints, Floats]:
    """Keep the spanning set and the heaviest others, and add the best of each stretch."""
    each, stretches = np.arange(len(index))[:, None], min(2 * width + 2, score.shape[1])
    priority = np.where(np.arange(index.shape[1]) < width, np.inf, weights)
    kept = np.argsort(-priority, axis=1, kind="stable")[:, :most]
    index, weights = index[each, kept], weights[each, kept]
    score[each, index] = -np.inf
    edges = np.linspace(0, score.shape[1], stretches + 1).astype(np.int64)
    entering = [low + score[:, low:high].argmax(axis=1) for low, high in pairwise(edges)]
    weights = np.pad(weights / weights.sum(axis=1, keepdims=True), ((0, 0), (0, stretches)))
    return np.column_stack([index, *entering]), weights


def _improved(
    means: MatrixMeans, rows: Floats, prior: Floats, start: Floats, blend: Floats, wanted: Floats
) -> Floats:
    """Interior steps for each model, until its gap on its `rows` is at most `wanted`."""
    count = rows.shape[1]
    weights = start + blend[:, None] * (1 / count - start)
    duals, live = blend[:, None] / count / weights, np.arange(len(rows))
    for _ in range(_MOST_STEPS):
        some, own = means.take(live), rows[live]
        whitener, regular = whiten_models(own, weights[live], prior[live])
        slopes = some.slopes(whitener)
        score = model_scores(own, slopes.factor)
        gaps = _gaps(score, prior[live], slopes.factor)
        going = regular & (gaps > wanted[live])
        if not going.any():
            break
        roots, live = some.roots(slopes, own)[going], live[going]
        least = np.maximum(gaps[going] / 50, wanted[live] / 5) / count
        weights[live], duals[live] = _step(weights[live], duals[live], score[going], roots, least)
    return weights / weights.sum(axis=1, keepdims=True)


def _step(
    weights: Floats, duals: Floats, score: Floats, roots: Floats, least_barrier: Floats
) -> tuple[Floats, Floats]:
    """The direction is linear in the barrier, so one solve gives it for every barrier."""
    matrix, ratio = roots.mT @ roots, duals / weights
    diagonal = np.einsum("jii->ji", matrix)
    diagonal += ratio + 1e-13 * diagonal
    centred = score - (score * weights).sum(axis=1, keepdims=True)
    solved = np.linalg.solve(matrix, np.stack([centred, 1 / weights, np.ones_like(score)], axis=2))
    totals = solved.sum(axis=1, keepdims=True)
    affine, centring, _ = np.moveaxis(solved - solved[..., 2:] * (totals / totals[..., 2:]), 2, 0)

    mean = (weights * duals).mean(axis=1)
    dual_affine = -duals - ratio * affine
    reached = weights + _length(weights, affine, 1.0) * affine
    reached *= duals + _length(duals, dual_affine, 1.0) * dual_affine
    barrier = np.maximum(reached.mean(axis=1) ** 2 / mean, least_barrier)[:, None]
    move = affine + barrier * centring
    dual_move = barrier / weights - duals - ratio * move
    # A step of length 1 in the Hessian's metric changes M by about its own size.
    size = np.sqrt(np.square(roots @ move[..., None]).sum(axis=1))
    length = np.minimum(_length(weights, move, _TO_BOUNDARY), 0.5 / np.maximum(size, 0.5))
    return weights + length * move, duals + _length(duals, dual_move, _TO_BOUNDARY) * dual_move


def _length(positive: Floats, move: Floats, share: float) -> Floats:
    return share / np.maximum(-(move / positive).min(axis=1, keepdims=True), share)
