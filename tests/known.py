"""Standard problems, and answers to them from solvers that share no code with ours."""

import itertools
import math
import warnings

import numpy as np

import designkit as dk


def polynomial(points, degree):
    return np.vander(np.asarray(points, dtype=float), degree + 1, increasing=True)


def quadratic(levels, factors):
    """Columns: the constant, the factors, their squares, their products."""
    grid = np.array(list(itertools.product(np.linspace(-1, 1, levels), repeat=factors)))
    products = [grid[:, i] * grid[:, j] for i, j in itertools.combinations(range(factors), 2)]
    return np.column_stack([np.ones(len(grid)), grid, grid**2, *products])


def gaussian(count, width, seed=0):
    return np.random.default_rng(seed).standard_normal((count, width))


def wall_truss(side):
    """Richtárik's Example 44: the bar vectors and the load."""
    nodes = list(itertools.product(range(side), repeat=2))
    rows = []
    for first, second in itertools.combinations(range(len(nodes)), 2):
        span = np.subtract(nodes[second], nodes[first])
        if math.gcd(*span) == 1:
            row = np.zeros((len(nodes), 2))
            row[first], row[second] = -span / (span @ span), span / (span @ span)
            rows.append(row[side:].ravel())
    load = np.zeros((len(nodes), 2))
    load[nodes.index((side - 1, 0)), 1] = -1
    return np.array(rows), load[side:].ravel()


def least_l1_norm(rows, target):
    """Elfving's theorem: the square of this is the least variance cᵀM⁻c."""
    from scipy.optimize import linprog

    return linprog(np.ones(2 * len(rows)), A_eq=np.hstack([rows.T, -rows.T]), b_eq=target).fun


def target_of(rows, criterion):
    if criterion == "I":
        return rows.T / math.sqrt(len(rows))
    if isinstance(criterion, dk.Dk | dk.Ak):
        return np.eye(rows.shape[1])[:, list(criterion.columns)]
    if isinstance(criterion, dk.C):
        return criterion.c[:, None]
    return criterion.K if isinstance(criterion, dk.L) else np.eye(rows.shape[1])


def is_determinant(criterion):
    return criterion == "D" or isinstance(criterion, dk.Dk)


def plain_value(rows, weights, criterion, prior=0):
    """The value straight from its definition."""
    information = (rows.T * weights) @ rows + prior
    if criterion == "E":
        return np.linalg.eigvalsh(information)[0]
    if isinstance(criterion, dk.Phi):
        return np.mean(np.linalg.eigvalsh(information) ** criterion.p) ** (1 / criterion.p)
    target = target_of(rows, criterion)
    variance = target.T @ np.linalg.pinv(information, 1e-14, hermitian=True) @ target
    return -np.linalg.slogdet(variance)[1] if is_determinant(criterion) else np.trace(variance)


def efficiency(rows, criterion, value, best):
    if is_determinant(criterion):
        return math.exp((value - best) / target_of(rows, criterion).shape[1])
    return value / best if criterion == "E" or isinstance(criterion, dk.Phi) else best / value


def conic_value(rows, criterion, lower=0, upper=1, constraints=None, prior=0):
    """The best value, by CVXPY on the whole problem."""
    import cvxpy as cp

    weights = cp.Variable(len(rows))
    information = rows.T @ cp.diag(weights) @ rows + prior
    limits = [cp.sum(weights) == 1, weights >= lower, weights <= upper]
    if constraints is not None:
        for row, low, high in zip(constraints.A, constraints.lb, constraints.ub, strict=True):
            limits += [row @ weights >= low] * int(low > -np.inf)
            limits += [row @ weights <= high] * int(high < np.inf)
    target = target_of(rows, criterion)
    if criterion == "E":
        goal = cp.Maximize(cp.lambda_min(information))
    elif is_determinant(criterion):
        part = cp.Variable((target.shape[1],) * 2, symmetric=True)
        limits.append(information >> target @ part @ target.T)
        goal = cp.Maximize(cp.log_det(part))
    else:
        goal = cp.Minimize(cp.matrix_frac(target, information))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cp.Problem(goal, limits).solve(solver="CLARABEL")
