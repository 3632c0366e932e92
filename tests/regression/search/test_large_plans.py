"""Many blocks and many factors, judged on the whole model matrix."""

import itertools

import numpy as np
import pandas as pd
import pytest

import regression as rg
from regression.search.hadamard import hadamard, hadamard_near

QUICK = {"effort": 0.02}


def cube(count, model="quadratic", **options):
    return rg.Experiment({f"x{i}": (-1, 1) for i in range(count)}, model, **options)


def covariance(experiment, runs, weights=1.0):
    rows, marks = experiment.model_matrix(runs).to_numpy(), pd.get_dummies(runs["block"]) * 1.0
    whole = np.column_stack([rows, marks.to_numpy()[:, :-1] - marks.to_numpy()[:, -1:]])
    return np.linalg.inv(whole.T * weights @ whole)[: rows.shape[1], : rows.shape[1]]


def test_many_unequal_blocks_have_the_value_and_errors_of_the_whole_model():
    experiment, sizes = cube(3), [2, 3, 5] * 30
    plan = experiment.plan(criterion="A", blocks=sizes, center_points=7, **QUICK)
    spread = covariance(experiment, plan.runs)
    assert plan.runs.groupby("block").size().tolist() == sizes
    assert plan.value == pytest.approx(300 * np.trace(spread))
    assert 0.8 < plan.efficiency_bound <= experiment.plan(criterion="A").value / plan.value + 1e-6
    errors = plan.evaluate().coefficients["standard error"].to_numpy()
    assert errors == pytest.approx(np.sqrt(spread.diagonal()))


def test_many_blocks_get_a_fair_plan_even_without_time():
    plan = cube(3).plan(600, blocks=300, time_limit=0)
    assert plan.status == "time_limit"
    assert np.exp((plan.value - cube(3).plan().value) / 10) > 0.6


def test_pairs_on_a_line_span_the_range_in_every_block():
    plan = rg.Experiment({"x": (10, 20)}, "linear").plan(1202, blocks=601, **QUICK)
    assert (plan.runs.groupby("block")["x"].agg(np.ptp) == 10).all()
    assert plan.efficiency_bound == pytest.approx(1)


@pytest.mark.parametrize("criterion", ["D", "A"])
def test_no_change_of_one_setting_improves_a_plan_from_compiled_sweeps(criterion):
    factors = {"a": [1, 2, 3], "b": [0, 5, 10], "c": ["p", "q", "r"], "d": list("wxyz")}
    experiment = rg.Experiment(factors, "quadratic")
    runs = experiment.plan(210, criterion, blocks=70, **QUICK).runs
    judge = np.trace if criterion == "A" else lambda each: np.linalg.slogdet(each)[1]
    own = judge(covariance(experiment, runs))
    for run, name in itertools.product(runs.index[:2], factors):
        for level in factors[name]:
            other = runs.copy()
            other.loc[run, name] = level
            assert judge(covariance(experiment, other)) >= own - 1e-9


def test_many_blocks_keep_to_constraints_a_budget_and_unequal_variances():
    experiment = cube(2, constraints=["x0 + x1 <= 1"], variance="2 + x0")
    plan = experiment.plan(240, blocks=80, cost="2 + x1", budget=440, **QUICK)
    runs = plan.runs
    assert (runs.x0 + runs.x1).max() <= 1 + 1e-9
    assert (2 + runs.x1).sum() <= 440 + 1e-6
    spread = covariance(experiment, runs, 1 / (2 + runs.x0.to_numpy()))
    assert plan.value == pytest.approx(-np.linalg.slogdet(240 * spread)[1])
    assert plan.efficiency_bound > 0.75


def test_rows_of_a_table_in_many_blocks_keep_their_own_columns():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["u", "v"])
    experiment = rg.Experiment(["u", "v"], "quadratic", candidates=table.assign(row=range(300)))
    for replicates in (True, False):
        runs = experiment.plan(180, blocks=60, replicates=replicates, **QUICK).runs
        assert runs[["u", "v"]].to_numpy() == pytest.approx(table.iloc[runs["row"]].to_numpy())
        assert runs["row"].is_unique != replicates


def test_a_factor_that_changes_only_between_many_blocks_is_confounded():
    runs = pd.DataFrame({"block": np.repeat(range(30), 3), "x0": np.tile([-1, 0, 1], 30)})
    runs["x1"] = np.repeat(np.linspace(-0.7, 0.7, 30), 3)
    assert "x1" in cube(2, "linear").evaluate(runs).confounded[0]


def test_many_random_blocks_have_the_value_of_generalised_least_squares():
    experiment = cube(2, strata=[rg.Stratum("day", groups=70, variance_ratio=3)])
    plan = experiment.plan(210, center_points=4, **QUICK)
    rows, day = experiment.model_matrix(plan).to_numpy(), plan.runs["day"].to_numpy()
    information = rows.T @ np.linalg.solve(np.eye(210) + 3 * (day[:, None] == day), rows)
    assert plan.value == pytest.approx(np.linalg.slogdet(information / 210)[1])
    assert plan.efficiency_bound > 0.85


@pytest.mark.parametrize("order", [12, 28, 36, 52, 100, 208, 244])
def test_hadamard_matrices_over_prime_powers_are_orthogonal(order):
    matrix = hadamard(order)
    assert set(matrix.ravel()) == {-1, 1}
    assert np.array_equal(matrix.T @ matrix, order * np.eye(order))


def test_missing_orders_are_passed_over():
    assert [len(matrix) for matrix in hadamard_near(186, 170)] == [180, 192]


def test_a_wide_plan_with_one_spare_run_has_the_largest_determinant():
    """With N = 1 modulo 4, Ehlich's bound is (N - 1)^(n - 1) (N - 1 + n)."""
    experiment = cube(220, "linear")
    rows = experiment.model_matrix(experiment.plan(225)).to_numpy()
    assert np.linalg.slogdet(rows.T @ rows)[1] == pytest.approx(220 * np.log(224) + np.log(445))
