import numpy as np
import pytest
from known import conic_value, efficiency, gaussian, polynomial, wall_truss
from pytest import approx

import designkit as dk
from designkit.dense.methods.rank_one import may_support

ROWS = gaussian(60, 4, seed=3)
CRITERIA = {"D": "D", "A": "A", "c": dk.C([1, 2, 0, -1]), "Dk": dk.Dk([0, 1])}
BEST = {}


def check(name, tol=1e-6, **options):
    criterion = CRITERIA[name]
    if name not in BEST:
        BEST[name] = conic_value(ROWS, criterion)
    design = dk.solve(ROWS, criterion, tol=tol, **options)
    assert 1 - tol <= design.efficiency_bound
    assert design.efficiency_bound <= efficiency(ROWS, criterion, design.value, BEST[name]) + 1e-7
    return design


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(
    "method",
    [
        "rank-one",
        "gradient",
        "active-set",
        "newton",
        "multiplicative",
        "wolfe-atwood",
        "deferred-drops",
    ],
)
def test_general_methods_reach_the_optimum(method, criterion):
    assert check(criterion, tol=1e-5, method=method).method == method


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("pivot", ["steepest", "best", "scaled"])
@pytest.mark.parametrize("start", ["kumar-yildirim", "uniform", "d-optimal"])
def test_every_start_and_pivot_reaches_the_optimum(start, pivot, criterion):
    check(criterion, method="wolfe-atwood", start=start, pivot=pivot)
    check(criterion, tol=1e-3, method="frank-wolfe", start=start, pivot=pivot)


@pytest.mark.parametrize(
    ("options", "tol"),
    [
        ({"method": "coordinate-descent"}, 1e-7),
        ({"method": "coordinate-descent", "step": "backtracking"}, 1e-6),
        ({"method": "coordinate-descent", "step": "diminishing"}, 1e-3),
        ({"method": "coordinate-descent", "pivot": "random", "start": "uniform"}, 1e-6),
        ({"method": "coordinate-descent", "eliminate": True}, 1e-7),
        ({"method": "wolfe-atwood", "eliminate": True}, 1e-7),
        ({"method": "dual-reduced-newton"}, 1e-7),
        ({"method": "dual-reduced-newton-active-set"}, 1e-7),
    ],
)
def test_methods_for_d_reach_the_optimum(options, tol):
    check("D", tol=tol, **options)


def test_the_active_set_needs_only_some_of_many_points():
    rows = gaussian(5000, 5)
    design = dk.solve(rows, method="dual-reduced-newton-active-set")
    assert design.value == approx(dk.solve(rows, method="wolfe-atwood").value, abs=5e-6)
    assert len(design.support) < 50


def test_only_away_steps_remove_weight():
    assert len(check("D", 1e-2, method="frank-wolfe", start="uniform").support) == len(ROWS)
    assert len(check("D", 1e-4, method="wolfe-atwood", start="uniform").support) <= 10


def one_step(criterion, **options):
    with pytest.warns(dk.ConvergenceWarning):
        return dk.solve(ROWS, criterion, start="uniform", max_iter=1, **options)


def test_a_multiplicative_step_is_richtariks():
    target = CRITERIA["c"].c
    pull = np.abs(ROWS @ np.linalg.solve(ROWS.T @ ROWS, target))
    assert one_step(dk.C(target), method="multiplicative").weights == approx(pull / pull.sum())


def test_a_constant_coordinate_step_is_the_papers():
    leverage = np.einsum("ij,ji->i", ROWS, np.linalg.solve(ROWS.T @ ROWS / 60, ROWS.T))
    weights = np.full(60, 1 / 60)
    weights[leverage.argmax()] += (leverage.max() - 4) / leverage.max() ** 2
    assert one_step("D", method="coordinate-descent").weights == approx(weights / weights.sum())


@pytest.mark.parametrize("name", CRITERIA)
def test_the_best_step_beats_a_search_over_all_rows_and_lengths(name):
    criterion = CRITERIA[name]
    found = one_step(criterion, method="wolfe-atwood", pivot="best").value
    for row in range(60):
        for length in (-1 / 60, 0.03, 0.1, 0.3):
            weights = np.full(60, 1 / 60) + length * (np.arange(60) == row)
            other = dk.evaluate(ROWS, weights, criterion)
            assert efficiency(ROWS, criterion, other, found) <= 1 + 1e-12


@pytest.mark.parametrize("method", ["frank-wolfe", "wolfe-atwood"])
def test_the_infinite_step_ends_the_run(method):
    rows = np.array([[3.0, 0], [0, 1], [1, 1], [1, -1]])
    design = dk.solve(rows, dk.C([1, 0]), method=method, start="uniform", tol=1e-12)
    assert list(design.weights) == [1, 0, 0, 0]
    assert design.iterations == 1


def test_deferred_drops_reproduce_example_4_5_1():
    rows = np.array([[3, 2, 0, 0, 6], [1, 2, 3, 4, 0]]).T
    options = {"method": "deferred-drops", "start": [0, 0.5, 0.5, 0, 0], "tol": 1e-7}
    for steps, score in enumerate([[0.445, 0, 1, 1.778, 4], [0.111, 0.445, 1, 1.778, 0]], start=1):
        with pytest.warns(dk.ConvergenceWarning):
            design = dk.solve(rows, dk.Dk([1]), max_iter=steps, **options)
        assert list(design.weights) == [0, 0, 1, 0, 0]
        assert design.dual.sensitivity(rows) * max(score) == approx(score, abs=2e-3)
    design = dk.solve(rows, dk.Dk([1]), **options)
    assert list(design.weights) == [0, 0, 0, 1, 0]
    assert (design.iterations, design.value) == (3, approx(np.log(16)))


@pytest.mark.parametrize("method", ["multiplicative", "frank-wolfe", "wolfe-atwood"])
def test_richtariks_three_algorithms_solve_his_smallest_truss(method):
    rows, load = wall_truss(3)
    design = dk.solve(rows, dk.C(load), method=method, start="uniform", tol=1e-3)
    assert design.value == approx(36, 1e-3)


def test_removal_keeps_the_support_where_the_relative_gap_would_not():
    weights = np.array([1.19] + [0.99] * 19) / 20
    assert may_support(1 / weights, 20).all()


def test_removal_discards_most_inner_points_and_no_support():
    rows = gaussian(2000, 4)
    rough = dk.solve(rows, tol=1e-2)
    information = (rows.T * rough.weights) @ rows
    kept = may_support(np.einsum("ij,ji->i", rows, np.linalg.solve(information, rows.T)), 4)
    assert kept[dk.solve(rows, tol=1e-9).support].all()
    assert kept.mean() < 0.1


@pytest.mark.parametrize(
    ("criterion", "options", "message"),
    [
        ("A", {"method": "coordinate-descent"}, "those that do are auto, rank-one"),
        ("E", {"method": "rank-one"}, "those that do are auto, conic$"),
        (dk.Phi(0.5), {"method": "frank-wolfe"}, "gradient, active-set, newton, multiplicative"),
        ("D", {"method": "rank-one", "upper": 0.5}, "weight limits.*auto, gradient, newton"),
        ("D", {"method": "simplex"}, "unknown method"),
        ("D", {"pivot": "random"}, "it fits coordinate-descent"),
        ("D", {"step": "constant"}, "coordinate-descent"),
        ("A", {"method": "wolfe-atwood", "eliminate": True}, "needs criterion D"),
    ],
)
def test_a_method_that_does_not_fit_is_refused(criterion, options, message):
    with pytest.raises(dk.InputError, match=message):
        dk.solve(polynomial([-1, 0, 1], 2), criterion, **options)
