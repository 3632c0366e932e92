from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from designkit.monitor import Monitor
from designkit.sparse import effort
from designkit.sparse.cleaning import solved_finely
from designkit.sparse.formulations import LeastVariance, LeastWeight
from designkit.sparse.linalg.inverse_factor import InverseFactor
from designkit.sparse.linalg.rows import Rows, StoredRows
from designkit.sparse.optimizer import optimise
from designkit.sparse.programs import Estimate
from designkit.sparse.runs import Pace, VariancesRun

COUNT, WIDTH, TOL = 150, 20, 1e-4


@pytest.fixture(autouse=True)
def only_first_order_steps(monkeypatch):
    monkeypatch.setattr(effort, "splitting_is_cheaper", lambda *_: True)
    monkeypatch.setattr(effort, "interior_search", lambda *_: 1.0)


def problem(k, count=COUNT, width=WIDTH):
    """Rows of three entries, and targets of which the last is too small to bind."""
    random = np.random.default_rng(k)
    columns = (np.arange(count)[:, None] + np.cumsum(random.integers(1, 6, (count, 3)), 1)) % width
    places = (np.repeat(np.arange(count), 3), columns.ravel())
    matrix = sparse.csr_array((random.normal(size=3 * count), places), (count, width))
    return matrix, random.normal(size=(width, k)) * np.append(np.ones(k - 1), 0.1)


def solved(rows, formulation, best):
    outcome = optimise(StoredRows(rows), formulation, Monitor("test", TOL))
    design, used = outcome.design, rows.take(outcome.design.index)
    assert outcome.method == "splitting"
    assert outcome.bound <= best * (1 + 1e-6) <= design.value * (1 + 2e-6)
    assert outcome.bound >= design.value * (1 - TOL)
    balanced = used.combine(design.forces, design.weights)
    assert balanced == pytest.approx(formulation.target, abs=1e-8)
    assert used.caps is None or (design.weights <= used.caps * (1 + 1e-9)).all()
    return design


@pytest.mark.parametrize(
    ("k", "skew", "own_weight", "cap"),
    [(12, 0, 0, None), (3, 0.43, 0, None), (3, 0.2, 0.03, None), (3, 0, 0, 0.4)],
)
def test_the_least_weight_agrees_with_a_linear_program(k, skew, own_weight, cap):
    matrix, target = problem(k)
    offsets = matrix.copy()
    offsets.data = skew * matrix.data + own_weight
    forces, weights = cp.Variable((COUNT, k)), cp.Variable((COUNT, 1))
    rules = [matrix.T @ forces + offsets.T @ weights @ np.ones((1, k)) == target]
    rules += [cp.abs(forces) <= weights @ np.ones((1, k)), weights <= (cap or 1e3)]
    best = cp.Problem(cp.Minimize(cp.sum(weights)), rules).solve("CLARABEL")
    rows = Rows(matrix, offsets if skew else None, cap and np.full(COUNT, cap))
    design = solved(rows, LeastWeight(target), best)
    assert (np.abs(design.forces) <= design.weights * (1 + 1e-9)).all()
    assert cap is None or design.weights.max() > 0.99 * cap


@pytest.mark.parametrize(
    ("k", "worst", "limit", "cap"),
    [
        (3, True, None, None),
        (12, True, 50.0, None),
        (3, False, None, 0.03),
        (3, True, None, 0.03),
        (3, True, 10.0, 0.4),
    ],
)
def test_the_least_variance_agrees_with_a_cone_program(k, worst, limit, cap):
    matrix, target = problem(k)
    forces, terms, weights = cp.Variable((k, COUNT)), cp.Variable((k, COUNT)), cp.Variable(COUNT)
    rules = [forces @ matrix == target.T, weights <= (cap or 1e3)]
    for x, t in zip(forces, terms, strict=True):
        rules.append(cp.SOC(weights + t, cp.vstack([2 * x, weights - t])))
    variance = cp.max(cp.sum(terms, axis=1)) if worst else cp.sum(terms)
    rules.append(variance <= limit if limit else cp.sum(weights) <= 1)
    best = cp.Problem(cp.Minimize(cp.sum(weights) if limit else variance), rules).solve("CLARABEL")
    rows = Rows(matrix, caps=cap and np.full(COUNT, cap))
    design = solved(rows, LeastVariance(target, worst, limit), best)
    assert cap is None or design.weights.max() > 0.99 * cap


@pytest.mark.parametrize("k", [3, 12])
def test_the_inverse_factor_solves_to_single_precision(k):
    matrix, right = problem(k, 2400, 600)
    rows, weights = Rows(matrix), np.linspace(0.1, 10, 2400)
    exact = np.linalg.solve((matrix.T * weights @ matrix).toarray(), right)
    assert len(rows.fronts.parents) > 2
    error = InverseFactor(rows, weights).apply(right) - exact
    assert np.abs(error).max() < 1e-5 * np.abs(exact).max()


def test_the_weights_for_given_forces_suit_the_worst_of_them():
    """Two targets differ little, so their shares must move far to make the variances equal."""
    matrix, target = problem(3)
    forces = np.random.default_rng(0).normal(size=(3, COUNT))
    forces[1] = forces[0] * np.linspace(0.8, 1.2, COUNT)
    task = LeastVariance(target, worst=True).program(Rows(matrix), 1.0).task
    start = Estimate(np.ones(COUNT), forces, target, np.array([0.9, 0.02, 0.08]))
    weights = cp.Variable(COUNT)
    worst = cp.Minimize(cp.max(forces**2 @ cp.inv_pos(weights)))
    best = cp.Problem(worst, [cp.sum(weights) <= COUNT]).solve("CLARABEL") * COUNT
    value = VariancesRun(task, start, Pace(), TOL)._for_the_worst(forces)[1]
    assert value**2 == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("kind", [LeastWeight, LeastVariance, partial(LeastVariance, worst=True)])
def test_a_start_near_a_solution_reaches_the_same_optimum_sooner(kind):
    matrix, target = problem(3)
    rows, formulation = Rows(matrix), kind(target)
    near = solved_finely(formulation.program(rows, 10.0), lambda: False)[0]
    costs = np.random.default_rng(0).uniform(1, 1.001, COUNT)
    (cold, many), (warm, few) = (
        solved_finely(formulation.program(rows, 10.0, costs), lambda: False, near=start)
        for start in (None, near)
    )
    assert costs @ warm.weights == pytest.approx(costs @ cold.weights, rel=1e-7)
    assert few < many
