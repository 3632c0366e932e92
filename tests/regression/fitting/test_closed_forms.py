"""Balanced runs, whose analysis of variance is a matter of sums of squares."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import regression as rg


def crossed(**levels):
    return pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))


def squares(runs, *by):
    """The sum of squares between the cells of these columns."""
    return ((runs.groupby(list(by)).response.transform("mean") - runs.response.mean()) ** 2).sum()


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def test_two_factors_in_complete_blocks():
    runs = crossed(block=["Mon", "Tue", "Wed"], a=list("pqr"), b=list("uv"))
    runs["response"] = noise(18) + 2 * (runs.a == "p") + (runs.block == "Tue")
    fit = rg.Experiment({"a": list("pqr"), "b": list("uv")}, "interactions").fit(runs)
    a, b, blocks = (squares(runs, name) for name in ("a", "b", "block"))
    both = squares(runs, "a", "b") - a - b
    error = (17 * runs.response.var() - a - b - both - blocks) / 10
    ratios = np.array([a / 2, b, both / 2, blocks / 2]) / error
    assert list(fit.terms.index) == ["a", "b", "a:b", "block"]
    assert fit.terms.F.tolist() == pytest.approx(ratios)
    assert fit.terms.p.tolist() == pytest.approx(stats.f.sf(ratios, [2, 1, 2, 2], 10))
    assert fit.variances == pytest.approx({"residual": error})
    days = runs.groupby("block").response.mean() - runs.response.mean()
    assert fit.blocks == pytest.approx(days.to_dict())
    assert fit.lack_of_fit is None


def test_centre_points_show_curvature_as_lack_of_fit():
    corners = crossed(x=[10, 20], z=[0, 1]).assign(response=[3.0, 5.0, 4.0, 8.0])
    centre = pd.DataFrame({"x": 15, "z": 0.5, "response": [9.1, 8.7, 9.5]})
    fit = rg.Experiment({"x": (10, 20), "z": (0, 1)}, "interactions").fit(corners, centre)
    curvature = 4 * 3 / 7 * (5 - 9.1) ** 2
    assert list(fit.lack_of_fit.values())[:3] == pytest.approx([1, 2, curvature / 0.16])
    assert fit.coefficients.estimate.tolist()[1:] == pytest.approx([1, 1.5, 0.5])
    assert any("lack of fit" in note for note in fit.notes)


def test_a_mixture_is_tested_for_equal_blends_and_explained_about_its_mean():
    runs = pd.DataFrame(np.repeat(np.eye(3), 4, axis=0), columns=list("abc"))
    runs["response"] = 100 + noise(12) + runs.a
    fit = rg.Experiment(model="linear", mixture=rg.Mixture(list("abc"))).fit(runs)
    one_way = stats.f_oneway(*runs.response.to_numpy().reshape(3, 4))
    assert fit.terms.loc["linear blending"].tolist() == pytest.approx([2, 9, *one_way])
    assert len(fit.terms) == 1 and fit.coefficients.p.isna().all()
    explained = squares(runs, "a", "b") / 11 / runs.response.var()
    assert fit.statistics["r_squared"] == pytest.approx(explained)


def test_a_line_through_the_origin_and_its_variance_at_a_new_run():
    x, y = np.array([1.0, 2, 4, 8]), np.array([2.3, 3.8, 8.9, 15.0])
    line = rg.Experiment({"x": (1, 8)}, "0 + x", variance="x")
    fit = line.fit({"x": x, "response": y})
    slope = y.sum() / x.sum()
    variance = ((y - slope * x) ** 2 / x).sum() / 3
    half = stats.t.ppf(0.95, 3) * np.sqrt(variance * (6 + 36 / x.sum()))
    assert fit.predict({"x": 6}, level=0.9).prediction_high[0] == pytest.approx(6 * slope + half)
    assert fit.statistics["r_squared"] == pytest.approx(1 - 3 * variance / (y**2 / x).sum())


@pytest.mark.parametrize("family", ["poisson", "logit"])
def test_a_well_known_mean_leaves_a_count_its_own_scatter(family):
    runs = crossed(a=["p", "q"], copy=range(1500)).assign(response=lambda r: 12 + 8 * (r.a == "q"))
    experiment = rg.Experiment({"a": ["p", "q"]}, "linear", family=family, guess=[0, 0])
    best = experiment.fit(runs, trials=50 if family == "logit" else None, goal="max").best()
    law, size = (stats.poisson(20), 1) if family == "poisson" else (stats.binom(50, 0.4), 50)
    assert best.predicted == pytest.approx(20 / size)
    assert best.prediction_interval == pytest.approx(np.array(law.interval(0.95)) / size)
