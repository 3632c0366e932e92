"""The best settings lie in a tiny part of the range. The answers are closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special

import regression as rg

HILL = {"mean": "b + (t - b) * c^h / (ec^h + c^h)", "guess": {"b": 0, "t": 100, "ec": 1e-3, "h": 1}}


def settings(plan, name="x"):
    return np.unique(plan.runs[name])


def test_doses_are_found_in_a_ten_millionth_of_the_range():
    plan = rg.Experiment({"c": (0, 1e4)}, **HILL).plan(8)
    assert settings(plan, "c") == pytest.approx([0, 0.352e-3, 2.84e-3, 1e4], rel=0.02)
    assert 0.9999 < plan.efficiency_bound <= 1


def test_a_poor_design_is_not_shown_as_equal_to_a_good_one():
    doses = {"poor": [0, 0.01, 0.028, 1e4], "good": [0, 0.000352, 0.00284, 1e4]}
    table = rg.Experiment({"c": (0, 1e4)}, **HILL).compare({k: {"c": v} for k, v in doses.items()})
    ratio = np.exp((table["log det"]["poor"] - table["log det"]["good"]) / 4)
    assert table["D efficiency"].tolist() == pytest.approx([ratio, 1], abs=1e-4)
    assert table["G efficiency"].tolist() == pytest.approx([0.0017, 1], abs=1e-4)


def test_runs_beyond_the_ranges_are_more_than_fully_efficient():
    judged = rg.Experiment({"x": (-1, 1)}, "linear").evaluate(pd.DataFrame({"x": [-2, 2]}))
    assert judged.efficiency["D"] == pytest.approx(2, rel=1e-4)
    assert "above 100%" in repr(judged)


@pytest.mark.parametrize(("family", "eta"), [("logit", 1.5434), ("probit", 1.1381)])
def test_a_steep_binary_response_in_the_middle_of_the_range(family, eta):
    plan = rg.Experiment({"x": (0, 1e6)}, "linear", family=family, guess=[-742469, 2]).plan(4)
    assert 2 * settings(plan) - 742469 == pytest.approx([-eta, eta], abs=0.02)


def test_i_averages_over_a_steep_response():
    plan = rg.Experiment({"x": (0, 1e4)}, "linear", family="logit", guess=[-3712, 1]).plan(2, "I")
    eta = plan.runs["x"].to_numpy() - 3712
    rows = (
        np.column_stack([eta**0, eta]) * np.sqrt(special.expit(eta) * special.expit(-eta))[:, None]
    )
    moments = [
        integrate.quad(lambda z, k=k: z**k / (4 * np.cosh(z / 2) ** 2) ** 2, -40, 40)[0] / 1e4
        for k in (0, 2)
    ]
    assert plan.value == pytest.approx(np.linalg.inv(rows.T @ rows / 2).diagonal() @ moments, 1e-3)


def test_a_slanted_steep_response_is_met_on_the_edges():
    factors, guess = dict.fromkeys("xy", (0, 1e4)), [-7000, 1, 0.3]
    runs = rg.Experiment(factors, "linear", family="logit", guess=guess).plan(4).runs
    assert sorted(runs["y"]) == [0, 0, 1e4, 1e4]
    assert (runs @ guess[1:] - 7000).abs().tolist() == pytest.approx([1.2229] * 4, abs=0.03)


def test_a_peak_without_tails():
    peak = {"mean": "a * exp(-((x - m) / s)^2 / 2)", "guess": {"a": 1, "m": 6123.4, "s": 0.01}}
    found = (settings(rg.Experiment({"x": (0, 1e4)}, **peak).plan(3)) - 6123.4) / 0.01
    assert found == pytest.approx([-(1.5**0.5), 0, 1.5**0.5], abs=0.02)


def test_two_factors_with_a_narrow_feature_each():
    model = {"mean": "v * s / ((k + s) * (1 + i / j))", "guess": {"v": 1, "k": 1e-3, "j": 0.02}}
    runs = rg.Experiment(dict.fromkeys("si", (0, 1e4)), **model).plan(3).runs
    assert sorted(runs.itertuples(index=False)) == [(1e-3, 0), (1e4, 0), (1e4, 0.02)]


def test_a_cubic_in_the_logarithm_takes_legendres_points_on_that_scale():
    plan = rg.Experiment({"x": (1e-6, 1e3)}, "log(x) + I(log(x)^2) + I(log(x)^3)").plan(4)
    coded = (np.log10(settings(plan)) + 1.5) / 4.5
    assert coded == pytest.approx([-1, -(5**-0.5), 5**-0.5, 1], abs=5e-3)


def test_runs_that_beat_an_unlisted_grid_get_a_bound_of_their_own():
    experiment = rg.Experiment(dict.fromkeys("xyz", (-1, 1)), "poly(x, 2) + y + z", levels=60)
    plan = experiment.plan(12, effort=0.1)
    assert plan.candidates is None
    assert 0.99 < plan.efficiency_bound <= np.exp((plan.value - np.log(4 / 27)) / 5) + 1e-9
