import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import designkit as dk


def least_norm(matrix, right):
    return linprog(np.ones(2 * matrix.shape[1]), A_eq=np.c_[matrix, -matrix], b_eq=right).fun


def problem(seed):
    rng = np.random.default_rng(seed)
    vectors = rng.normal(size=(40, 6))
    if seed % 3 == 1:
        vectors[:, 5] = vectors[:, 0] - vectors[:, 1]
    return vectors, vectors[0] + 3 * vectors[1] if seed % 3 else rng.normal(size=6)


@pytest.mark.filterwarnings("ignore::designkit.errors.ConvergenceWarning")
@pytest.mark.parametrize("options", [{}, {"method": "rank-one", "max_iter": 2}])
@pytest.mark.parametrize("seed", range(6))
def test_all_seven_points_are_feasible_and_bracket_their_optima(seed, options):
    vectors, d = problem(seed)
    found = dk.seven_problems(vectors, d, **options)
    psi = least_norm(vectors.T, d)
    x, z, v, w, matrix = found.p1.x, found.p2.x, found.d2.x, found.p3.x, found.d3.x
    assert d @ x == pytest.approx(1)
    assert np.abs(vectors @ z).max() <= 1 + 1e-12
    assert vectors.T @ v == pytest.approx(d, abs=1e-10)
    assert w.min() >= 0 and w.sum() == pytest.approx(1)
    assert np.einsum("ij,jk,ik->i", vectors, matrix, vectors).max() <= 1 + 1e-12
    variance = d @ np.linalg.pinv((vectors.T * w) @ vectors, 1e-13) @ d
    cases = [
        (found.p1, np.abs(vectors @ x).max(), 1 / psi, 1),
        (found.d1, found.d1.x, 1 / psi, -1),
        (found.d1_outer, found.d1_outer.x, 1 / psi, 1),
        (found.p2, d @ z, psi, -1),
        (found.d2, np.abs(v).sum(), psi, 1),
        (found.p3, np.sqrt(variance), psi, 1),
        (found.d3, d @ matrix @ d, psi**2, -1),
    ]
    for point, value, optimum, minimised in cases:
        assert point.value == pytest.approx(value)
        assert minimised * (point.value - optimum) >= -1e-9 * optimum
        assert minimised * (point.value_bound - optimum) <= 1e-9 * optimum
        assert options or (point.converged and point.efficiency_bound >= 1 - 1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, np.ndarray.tolist])
def test_basis_pursuit_recovers_a_sparse_signal(form):
    matrix = np.random.default_rng(0).normal(size=(30, 120))
    signal = np.zeros(120)
    signal[[3, 50, 77, 101]] = [2, -1, 0.01, 4]
    found = dk.basis_pursuit(form(matrix), matrix @ signal)
    assert found.x == pytest.approx(signal, abs=1e-6)
    assert found.value_bound - 1e-9 <= 7.01 <= found.value + 1e-9


def test_basis_pursuit_does_not_mind_the_scale_of_the_equations():
    vectors, right = problem(0)
    scales = 10.0 ** np.arange(-9, 9, 3)
    found = dk.basis_pursuit(scales[:, None] * vectors.T, scales * right)
    assert vectors.T @ found.x == pytest.approx(right, abs=1e-10)
    assert found.value == pytest.approx(least_norm(vectors.T, right), rel=1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("limits", [1.0, 2.5, np.linspace(0.5, 3, 40)])
def test_the_symmetric_program_matches_highs(limits, form):
    matrix, c = problem(3)
    right = np.tile(np.broadcast_to(limits, 40), 2)
    best = -linprog(-c, np.r_[matrix, -matrix], right, bounds=(None, None)).fun
    found = dk.symmetric_lp(form(matrix), c, limits=limits)
    assert (np.abs(matrix @ found.x) <= np.multiply(limits, 1 + 1e-12)).all()
    assert found.value - 1e-9 <= best <= found.value_bound + 1e-9
    assert c @ found.x == pytest.approx(best, rel=1e-6)


def test_zero_data_have_the_zero_solution():
    assert dk.basis_pursuit(np.ones((2, 3)), [0, 0]).x.tolist() == [0, 0, 0]
    assert dk.symmetric_lp(np.eye(2), [0, 0]).value == 0


def test_errors_speak_of_the_problem_that_was_asked():
    with pytest.raises(dk.InfeasibleError, match="no solution: among rows 0, 1"):
        dk.basis_pursuit([[1, 2, 3], [2, 4, 6]], [1, 1])
    with pytest.raises(dk.NotEstimableError, match="unbounded"):
        dk.symmetric_lp([[1, 0], [2, 0]], [1, 1])
    with pytest.raises(dk.InputError, match="b has 3 entries, but A has 2 rows"):
        dk.basis_pursuit(np.ones((2, 3)), [1, 1, 1])
    with pytest.raises(dk.InputError, match="A: found NaN at row 0, column 2"):
        dk.basis_pursuit([[1, 2, np.nan], [2, 4, 6]], [1, 1])
    with pytest.raises(dk.InputError, match="limits must be positive"):
        dk.symmetric_lp(np.eye(2), [1, 1], limits=[1, 0])
    with pytest.raises(dk.NotEstimableError, match="span"):
        dk.seven_problems([[1, 0], [2, 0]], [1, 1])
