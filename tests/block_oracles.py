"""Blocks and several models by their definitions, and by CVXPY."""

import math
import warnings

import numpy as np
from known import is_determinant, target_of


def as_blocks(candidates):
    array = np.asarray(candidates, dtype=float)
    return array.reshape(len(array), -1, array.shape[-1])


def target_for(candidates, criterion):
    blocks = as_blocks(candidates)
    rows = blocks.reshape(-1, blocks.shape[-1])
    if criterion == "I":
        return np.linalg.qr(rows, mode="r").T / math.sqrt(len(blocks))
    return target_of(rows, criterion)


def phi(candidates, weights, criterion, prior=0):
    """det^(1/k) of the information, its least eigenvalue, or one over the summed variance."""
    blocks, target = as_blocks(candidates), target_for(candidates, criterion)
    information = np.einsum("i,ika,ikb->ab", weights, blocks, blocks) + prior
    if criterion == "E":
        return np.linalg.eigvalsh(information)[0]
    inverse = np.linalg.pinv(information, 1e-13, hermitian=True)
    if np.abs(information @ inverse @ target - target).max() > 1e-4 * np.abs(target).max():
        return 0.0
    variance = target.T @ inverse @ target
    if is_determinant(criterion):
        return np.linalg.det(variance) ** (-1 / len(variance))
    return 1 / np.trace(variance)


def phi_of_value(candidates, criterion, value):
    if is_determinant(criterion):
        return math.exp(value / target_for(candidates, criterion).shape[1])
    return value if criterion == "E" else 1 / value


def conic_phi(candidates, weights, criterion, prior=0):
    """A CVXPY variable, and constraints that hold it below `phi`."""
    import cvxpy as cp

    blocks, target = as_blocks(candidates), target_for(candidates, criterion)
    count, _, width = blocks.shape
    products = np.einsum("ika,ikb->abi", blocks, blocks).reshape(-1, count)
    information = cp.reshape(products @ weights, (width, width), "C") + prior
    level, size = cp.Variable(), target.shape[1]
    if criterion == "E":
        return level, [cp.lambda_min(information) >= level]
    if not is_determinant(criterion):
        # With Y = level² KᵀM⁻K, the variance is at most 1 / level if trace Y ≤ level.
        part = cp.Variable((size, size), symmetric=True)
        whole = cp.bmat([[information, level * target], [level * target.T, part]])
        return level, [whole >> 0, cp.trace(part) <= level]
    # The information's determinant is at least the product of this triangle's diagonal.
    triangle = cp.multiply(np.tri(size), cp.Variable((size, size)))
    diagonal = cp.diag(triangle) if size > 1 else triangle[0]
    side = target @ triangle
    whole = cp.bmat([[information, side], [side.T, cp.multiply(np.eye(size), triangle)]])
    return level, [whole >> 0, cp.geo_mean(diagonal) >= level]


def conic_best(count, goal, lower=0, upper=1, constraints=None):
    """The maximum over the weights of ``goal(weights)``, an expression with its constraints."""
    import cvxpy as cp

    weights = cp.Variable(count)
    expression, limits = goal(weights)
    limits += [cp.sum(weights) == 1, weights >= lower, weights <= upper]
    if constraints is not None:
        for row, low, high in zip(constraints.A, constraints.lb, constraints.ub, strict=True):
            limits += [row @ weights >= low] * int(low > -np.inf)
            limits += [row @ weights <= high] * int(high < np.inf)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cp.Problem(cp.Maximize(expression), limits).solve(solver="CLARABEL")


def best_phi(candidates, criterion, prior=0, **limits):
    return conic_best(
        len(candidates), lambda weights: conic_phi(candidates, weights, criterion, prior), **limits
    )
