import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import designkit as dk
from designkit.monitor import Monitor
from designkit.sparse import effort
from designkit.sparse.formulations import LeastVariance, LeastWeight
from designkit.sparse.linalg.rows import Rows, StoredRows
from designkit.sparse.optimizer import optimise, solve_l


def problem(k, seed=0, count=600, width=25):
    random = np.random.default_rng(seed)
    matrix = sparse.random_array(
        (count, width), density=0.12, rng=random, data_sampler=random.standard_normal
    )
    return matrix.tocsr(), random.normal(size=(width, k))


def least_norms(matrix, target, norm=2):
    forces = cp.Variable((matrix.shape[0], target.shape[1]))
    total = cp.Minimize(cp.sum(cp.norm(forces, norm, axis=1)))
    return cp.Problem(total, [matrix.T @ forces == target]).solve("CLARABEL")


@pytest.mark.parametrize("k", [1, 3])
def test_l_optimality_agrees_with_a_cone_solver_and_proves_its_bound(k):
    matrix, target = problem(k)
    found = solve_l(matrix, target, Monitor("test", 1e-7))
    chosen = matrix[found.support].toarray()
    information = chosen.T * found.weights @ chosen
    assert found.weights.sum() == pytest.approx(1)
    assert found.value == pytest.approx(least_norms(matrix, target) ** 2, rel=1e-6)
    assert found.value == pytest.approx(np.trace(target.T @ np.linalg.pinv(information) @ target))
    assert np.linalg.norm(matrix @ found.factor, axis=1).max() <= 1 + 1e-12
    assert np.vdot(target, found.factor) ** 2 >= found.value * (1 - 1e-7)


def test_the_scale_of_a_column_does_not_matter():
    matrix, target = problem(2)
    scales = 10.0 ** np.linspace(-8, 8, 25)
    plain = solve_l(matrix, target, Monitor("test", 1e-7))
    scaled = solve_l(matrix * scales, target * scales[:, None], Monitor("test", 1e-7))
    assert scaled.value == pytest.approx(plain.value, rel=1e-6)


def test_dependent_columns_are_named_only_where_they_hide_the_target():
    matrix, target = problem(1)
    doubled = sparse.hstack([matrix, matrix[:, [3]]], format="csr")
    found = solve_l(doubled, np.vstack([target, target[3]]), Monitor("test", 1e-6))
    assert found.value == pytest.approx(least_norms(matrix, target) ** 2, rel=1e-5)
    with pytest.raises(dk.NotEstimableError) as caught:
        solve_l(doubled, np.vstack([target, target[3] + 1]), Monitor("test", 1e-6))
    assert caught.value.columns == (3, 25)


def test_a_row_that_the_first_working_set_lacks_is_found():
    matrix = sparse.csr_array([[1.0, 1.0], [2.0, 2.0], [1e-3, -1e-3]])
    source = StoredRows(Rows(matrix), first=np.array([0]))
    outcome = optimise(source, LeastWeight(np.array([[1.0], [0.0]])), Monitor("test", 1e-8))
    assert outcome.design.index.tolist() == [1, 2]
    assert outcome.design.value == pytest.approx(0.25 + 500)


@pytest.mark.parametrize(("goal", "norm", "k"), [(LeastVariance, 2, 2), (LeastWeight, "inf", 3)])
@pytest.mark.parametrize("patience", [1e9, 0])
def test_the_first_order_method_reaches_the_optimum_or_hands_over(
    monkeypatch, goal, norm, k, patience
):
    monkeypatch.setattr(effort, "splitting_is_cheaper", lambda *_: True)
    monkeypatch.setattr(effort, "interior_search", lambda *_: patience)
    (matrix, target), tol = problem(k), 1e-3 if patience else 1e-7
    outcome = optimise(StoredRows(Rows(matrix)), goal(target), Monitor("test", tol))
    best = least_norms(matrix, target, norm) ** goal(target).degree
    assert outcome.method == ("splitting" if patience else "splitting+interior")
    assert outcome.bound <= best * (1 + 1e-7) <= outcome.design.value * (1 + 2e-7)
    assert outcome.bound >= outcome.design.value * (1 - tol)
