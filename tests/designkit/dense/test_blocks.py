"""The working-set loop needs only the objective's protocol, and takes blocks of rows."""

import cvxpy as cp
import numpy as np
import pytest

from designkit.criteria.matrix_mean import MatrixMean
from designkit.criteria.named import as_criterion
from designkit.criteria.objective import Curvature, Tangent, whiten
from designkit.dense.methods.choice import MethodOptions, choose_method
from designkit.dense.subproblem import Subproblem
from designkit.dense.working_set import WorkingSet
from designkit.monitor import Monitor


class MeanOfTwoDeterminants:
    """0.3 log det M₁ / 2 + 0.7 log det M₂ / 3, for the two diagonal blocks of a 5 × 5 matrix."""

    power = 0.0
    shares = np.repeat([0.3 / 2, 0.7 / 3], [2, 3])

    def tangent(self, whitener):
        log_phi = -2 * self.shares @ np.log(np.abs(whitener.diagonal()))
        return Tangent(log_phi, whitener * np.sqrt(self.shares))

    def curvature(self, whitener):
        return Curvature(whitener, self.shares, -(self.shares[:, None] + self.shares) / 2)

    def log_phi(self, rows, weights, prior):
        whitener = whiten(rows, weights, prior)
        return -np.inf if whitener is None else self.tangent(whitener).log_phi

    def value(self, log_phi):
        return log_phi


def optimum(blocks, objective, method):
    problem = Subproblem(blocks, objective, np.zeros((0, blocks.shape[-1])))
    base = np.arange(6)
    first = problem.iterate(np.isin(np.arange(len(blocks)), base) / 6)
    chosen = choose_method(MethodOptions(method), as_criterion("D"), None, False, 1e-7, True)
    work = WorkingSet(problem, first, chosen, base)
    work.solve(1e-7, Monitor("test", 1e-7), lambda *_: None)
    assert problem.gap(work.iterate) <= 1e-7
    return work.iterate.log_phi


def information(blocks):
    count, _, width = blocks.shape
    weights = cp.Variable(count, nonneg=True)
    products = np.einsum("ika,ikb->abi", blocks, blocks).reshape(-1, count)
    return cp.reshape(products @ weights, (width, width), "C"), [cp.sum(weights) == 1]


@pytest.mark.parametrize("method", ["auto", "gradient", "newton"])
def test_blocks_reach_the_optimum_of_a_conic_solver(method):
    blocks = np.random.default_rng(0).normal(size=(300, 3, 4))
    matrix, simplex = information(blocks)
    least = cp.Problem(cp.Minimize(cp.tr_inv(matrix)), simplex).solve("CLARABEL")
    trace = MatrixMean(-1.0, np.eye(4), None, 0.0, -1.0, False)
    assert trace.value(optimum(blocks, trace, method)) == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "gradient", "newton"])
def test_another_objective_reaches_the_optimum_of_a_conic_solver(method):
    blocks = np.random.default_rng(1).normal(size=(300, 2, 5))
    blocks[:, 0, 2:] = blocks[:, 1, :2] = 0.0
    matrix, simplex = information(blocks)
    mean = 0.15 * cp.log_det(matrix[:2, :2]) + 0.7 / 3 * cp.log_det(matrix[2:, 2:])
    best = cp.Problem(cp.Maximize(mean), simplex).solve("CLARABEL")
    assert optimum(blocks, MeanOfTwoDeterminants(), method) == pytest.approx(best, abs=1e-5)
