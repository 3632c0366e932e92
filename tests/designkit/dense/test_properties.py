import warnings

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from known import conic_value, efficiency, gaussian, plain_value
from pytest import approx

import designkit as dk
from designkit.criteria.matrix_mean import MatrixMean
from designkit.criteria.objective import whiten
from designkit.dense.methods import rank_one_kernel as kernel

seeds = st.integers(0, 10**6)
widths = st.integers(2, 5)


@given(seeds, widths, st.integers(0, 5), st.integers(0, 30), st.sampled_from(["auto", "newton"]))
def test_the_bound_never_exceeds_the_true_efficiency(seed, width, which, steps, method):
    rows = gaussian(5 * width, width, seed)
    criterion = ["D", "A", "I", dk.C(rows[0] + rows[1]), dk.Dk([0]), dk.Ak([0, 1])][which]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dk.ConvergenceWarning)
        design = dk.solve(rows, criterion, max_iter=steps, method=method)
    value = plain_value(rows, design.weights, criterion)
    true = efficiency(rows, criterion, value, conic_value(rows, criterion))
    assert design.efficiency_bound <= true + 2e-7
    assert design.converged == (design.efficiency_bound >= 1 - 1e-6)


@given(seeds, widths)
def test_d_designs_survive_reparametrisation(seed, width):
    rows = gaussian(40, width, seed)
    change = gaussian(width, width, seed + 1) * 10.0 ** (3 * gaussian(1, width, seed + 2))
    before, after = dk.solve(rows, tol=1e-9), dk.solve(rows @ change, tol=1e-9)
    assert after.value == approx(before.value + 2 * np.linalg.slogdet(change)[1], abs=1e-7)
    assert plain_value(rows, after.weights, "D") == approx(before.value, abs=1e-7)


@given(
    seeds, st.sampled_from([kernel.DETERMINANT, kernel.SUBSET, kernel.TRACE]), st.integers(1, 40)
)
def test_rank_one_updates_equal_a_recomputation(seed, family, steps):
    rows = np.linalg.qr(gaussian(30, 5, seed))[0] * np.sqrt(30)
    target = np.linalg.qr(gaussian(5, 3, seed + 1))[0] / (
        np.sqrt(3) if family == kernel.TRACE else 1
    )
    inverse, factor, weights = np.eye(5), target.copy(), np.full(30, 1 / 30)
    leverage = np.square(rows).sum(axis=1)
    score = leverage if family == kernel.DETERMINANT else np.square(rows @ target).sum(axis=1)
    state = (rows.T.copy(), inverse, factor, leverage, score, weights, np.zeros(30, bool))
    rules = kernel.StepRules(family, kernel.STEEPEST, kernel.EXACT, True, False, 0.0, 1e9)
    kernel.take_steps(kernel.StepState(*state), rules, np.zeros(0), 0, steps)

    fresh = np.linalg.inv((rows.T * weights) @ rows)
    middle = fresh
    if family != kernel.DETERMINANT:
        variance = target.T @ fresh @ target if family == kernel.SUBSET else np.eye(3)
        middle = fresh @ target @ np.linalg.solve(variance, target.T @ fresh)
    assert np.ptp(weights) > 0
    assert inverse == approx(fresh, abs=1e-9)
    assert leverage == approx(np.einsum("ij,jk,ik->i", rows, fresh, rows), abs=1e-9)
    assert score == approx(np.einsum("ij,jk,ik->i", rows, middle, rows), abs=1e-9)


@given(seeds, st.sampled_from([(0, 2), (0, 4), (-1, 1), (-1, 4), (-3, 4), (0.5, 4)]))
def test_sensitivities_and_hessians_match_differences(seed, kind):
    power, size = kind
    rows, weights, move = gaussian(12, 4, seed), np.full(12, 1 / 12), gaussian(1, 12, seed + 1)[0]
    objective = MatrixMean(
        power, np.triu(gaussian(4, size, seed + 2), 1) + np.eye(4, size), None, 0, 1, True
    )

    def at(length):
        level, factor = objective.tangent(whiten(rows, weights + length * move, rows[:0]))
        return level, np.square(rows @ factor).sum(axis=1)

    (below, score_below), (_, score), (above, score_above) = at(-1e-6), at(0), at(1e-6)
    curvature = objective.curvature(whiten(rows, weights, rows[:0]))
    hessian, root = curvature.matrix(rows), curvature.root(rows)
    expected = -hessian @ move - power * score * (score @ move)
    assert (above - below) / 2e-6 == approx(score @ move, rel=1e-5, abs=1e-6)
    assert (score_above - score_below) / 2e-6 == approx(expected, rel=1e-4, abs=1e-4)
    assert root @ root.T == approx(hessian, abs=1e-8)
