"""The runs as they are returned can be dialled, meet the constraints and fit the model."""

import numpy as np
import pandas as pd
import pytest

import designkit as dk
import regression as rg

UNIT = dict.fromkeys("abcT", (0, 1))


@pytest.mark.parametrize(
    ("model", "constraints", "criterion"),
    [
        ("linear", ["a + b + c == 1"], "D"),
        ("linear", ["a + b + c == 1"], "I"),
        ("linear", ["a + b + c == 1"], dk.Dk(["a"])),
        ("linear", ["a + 3 * b <= 1", "a + 3 * b >= 1"], "A"),
        ("a + b + I(a^2) + I(b^2)", ["a^2 + b^2 == 1"], "D"),
        ("a + b + I(a + 3 * c - 1)", ["a + 3 * c == 1"], "D"),
    ],
)
def test_terms_that_an_equality_confounds_are_refused(model, constraints, criterion):
    with pytest.raises(dk.NotEstimableError, match=r"confounded|zero in every run"):
        rg.Experiment(UNIT, model, constraints=constraints).plan(8, criterion)


def test_an_equality_with_a_model_to_suit_gives_clean_settings():
    plan = rg.Experiment(UNIT, "0 + a + b + c + T", constraints="a + b + c == 1").plan(8, "I")
    assert plan.runs.equals(plan.runs.round(3))
    assert plan.runs[list("abc")].sum(axis=1).tolist() == pytest.approx([1] * 8, abs=1e-12)
    assert np.linalg.svd(plan.runs, compute_uv=False).min() > 0.5


@pytest.mark.parametrize("control", [0, 0.37])
def test_i_counts_a_level_without_volume_like_the_others(control):
    factors = {"kind": ["none", "A"], "x": (0, 5)}
    rules = [f'kind != "none" or x == {control}', 'kind == "none" or x >= 1']
    plan = rg.Experiment(factors, 'kind + I(x * (kind == "A"))', constraints=rules).plan(6, "I")
    added = (plan.runs["kind"] == "A").to_numpy()
    rows = np.column_stack([~added, added, added * (plan.runs["x"] - 3)])
    moments = np.array([1, 1, 4 / 3]) / 2
    assert plan.value == pytest.approx(np.linalg.inv(rows.T @ rows / 6).diagonal() @ moments, 2e-3)


def test_i_keeps_a_setting_without_volume_that_a_term_needs():
    experiment = rg.Experiment({"x": (0, 5)}, "x + I(x > 0)", constraints="x == 0 or x >= 1")
    assert np.linalg.matrix_rank(experiment.model_matrix(experiment.plan(6, "I"))) == 3


def test_settings_have_three_digits_and_the_value_is_theirs():
    factors = {"T": (150, 200), "t": (20, 60)}
    plan = rg.Experiment(factors, "quadratic", constraints="T + t <= 245").plan(8)
    assert all(float(f"{x:.3g}") == x for x in plan.runs.to_numpy().ravel())
    u, v = (plan.runs["T"] - 175) / 25, (plan.runs["t"] - 40) / 20
    rows = np.column_stack([u**0, u, v, u * v, u * u, v * v])
    assert plan.value == pytest.approx(np.linalg.slogdet(rows.T @ rows / 8)[1], abs=1e-10)
    assert (plan.runs.sum(axis=1) <= 245).all()


def test_rounding_keeps_within_the_budget():
    runs = rg.Experiment({"x": (0, 10)}, "quadratic").plan(5, cost="1 + x^1.3", budget=31.7).runs
    assert runs.equals(runs.round(3))
    assert 31.5 < (1 + runs["x"] ** 1.3).sum() <= 31.7


@pytest.mark.parametrize("speed", [[100, 200], rg.Continuous(100, 200, step=100), ["lo", "hi"]])
def test_centre_points_are_spread_over_each_two_level_factor_in_each_block(speed):
    factors = {"a": (0, 1), "speed": speed, "b": [1, 2], "c": [3, 4]}
    runs = rg.Experiment(factors, "linear").plan(12, center_points=4, blocks=2, effort=0.1).runs
    centre = runs[runs["a"] == 0.5]
    assert [centre[name].value_counts().tolist() for name in ("speed", "b", "c")] == [[2, 2]] * 3
    assert centre.groupby("block")["speed"].nunique().tolist() == [2, 2]


@pytest.mark.parametrize("blocks", [1, 40])
def test_a_plan_cut_short_says_so_and_beats_random_runs(blocks):
    experiment = rg.Experiment(dict.fromkeys("xyz", (-1, 1)), "quadratic", levels=3)
    plan = experiment.plan(160, blocks=blocks, time_limit=0)

    def log_det(runs):
        columns = experiment.model_matrix(runs).iloc[:, 1:]
        columns -= columns.groupby(np.arange(160) // (160 // blocks)).transform("mean")
        return np.linalg.slogdet(columns.T @ columns)[1]

    drawn = np.random.default_rng(1).choice([-1, 0, 1], (9, 160, 3))
    random = [log_det(pd.DataFrame(runs, columns=list("xyz"))) for runs in drawn]
    assert log_det(plan.runs) > np.mean(random)
    assert plan.status == "time_limit"
    assert "time limit" in plan.notes[-1]
