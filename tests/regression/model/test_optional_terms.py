"""DuMouchel and Jones's designs."""

import itertools

import numpy as np
import pandas as pd
import pytest

import designkit as dk
import regression as rg

FIVE = [-1, -0.5, 0, 0.5, 1]


def square(spread):
    factors = {"a": FIVE, "b": FIVE}
    return rg.Experiment(factors, "interactions", optional_terms="quadratic", prior_spread=spread)


def test_the_centre_joins_the_corners_once_the_spread_is_wide_enough(tmp_path):
    plan = square(1).plan(5)
    assert np.exp(plan.value) * 5**6 == pytest.approx(832)
    assert [0, 0] in square(0.62).plan(5).runs.to_numpy().tolist()
    assert square(0.61).plan(5).runs.abs().to_numpy().min() == 1
    loaded = dk.load(plan.save(tmp_path / "plan.json"))
    assert loaded.parameters == ["Intercept", "a", "b", "a:b"]
    judged = loaded.evaluate().summary["Bayesian D efficiency"]
    assert judged == pytest.approx(plan.efficiency_bound, abs=2e-4)


@pytest.mark.parametrize("criterion", ["D", "I"])
def test_the_scaling_and_the_bound_against_brute_force(criterion):
    x = np.array([0.0, 1, 2, 4, 7])
    primary, optional = np.vander(x, 2), np.vander(x - 3.5, 4)[:, :2]
    left = optional - primary @ np.linalg.lstsq(primary, optional)[0]
    rows = np.column_stack([primary / [3.5, 1], left / np.ptp(left, axis=0)])

    def value(runs):
        total = (rows[list(runs)].T @ rows[list(runs)] + np.diag([0, 0, 1, 1]) / 4) / 4
        if criterion == "D":
            return np.linalg.slogdet(total)[1]
        return -np.trace(rows @ np.linalg.solve(total, rows.T)) / 5

    terms = ["I(x**2)", "I(x**3)"]
    plan = rg.Experiment({"x": list(x)}, "linear", optional_terms=terms, prior_spread=2).plan(
        4, criterion
    )
    designs = itertools.combinations_with_replacement(range(5), 4)
    best = max(value(runs) for runs in designs if len(set(runs)) > 1)
    assert plan.value * (1 if criterion == "D" else -1) == pytest.approx(best)
    assert plan.efficiency_bound <= 1


def test_a_supersaturated_design_reaches_the_least_possible_correlation():
    """Ten balanced columns in six runs have inner products of ±2 at best."""
    factors = {f"x{j}": [-1, 1] for j in range(10)}
    plan = rg.Experiment(factors, "1", optional_terms="linear", prior_spread=5).plan(6)
    columns = plan.runs.to_numpy()
    assert not columns.sum(axis=0).any()
    assert set(np.abs(columns.T @ columns)[np.triu_indices(10, 1)]) == {2}
    assert "at most 5 of the 10 optional terms" in plan.notes[0]


def test_a_grid_too_large_to_list_is_scaled_alike():
    factors = {f"x{j}": [-1, 1] for j in range(20)}
    plan = rg.Experiment(factors, "1", optional_terms="linear").plan(8, effort=0.1, tol=0.05)
    rows = np.column_stack([np.ones(8), plan.runs.to_numpy() / 2])
    total = rows.T @ rows + np.diag([0] + [1] * 20)
    assert plan.value == pytest.approx(np.linalg.slogdet(total / 8)[1])
    assert plan.efficiency_bound < 1


@pytest.mark.parametrize(
    ("options", "runs", "cause"),
    [
        ({"optional_terms": "a"}, 4, "add nothing"),
        ({"optional_terms": "I(b**2)"}, 4, r"b\^2 is constant"),
        ({"optional_terms": "a:b"}, None, "need runs"),
        ({"optional_terms": "a:b"}, 2, "at least 3"),
        ({"prior_spread": 2}, 4, "there are none"),
    ],
)
def test_bad_input_names_the_cause(options, runs, cause):
    with pytest.raises(dk.DesignError, match=cause):
        rg.Experiment({"a": FIVE, "b": [0, 1]}, "linear", **options).plan(runs)


def test_optional_terms_are_fitted_only_on_request():
    experiment = square(1)
    runs = pd.DataFrame(itertools.product([-1, 0, 1], repeat=2), columns=["a", "b"])
    data = runs.assign(response=3 * runs["a"] ** 2 + 1e-6 * np.sin(np.arange(9)))
    assert list(experiment.fit(data).coefficients.index) == ["Intercept", "a", "b", "a:b"]
    estimates = experiment.fit(data, model="quadratic").coefficients["estimate"]
    assert estimates["a^2"] == pytest.approx(3, abs=1e-5)
