"""Fits of plans that were made for rivals, uncertain guesses or optional terms."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import designkit as dk
import regression as rg

DOSE = np.repeat([0, 10, 25, 50, 100, 150], 2)
RUNS = {"dose": DOSE, "response": 1 + 8 * DOSE / (12 + DOSE) + np.resize([0.1, -0.1], 12)}
EMAX = {"mean": "e0 + top * dose / (h + dose)", "guess": {"e0": 0, "top": 1, "h": 25}}


def test_the_best_rival_is_reported_and_all_are_kept_for_further_runs(tmp_path):
    rivals = [rg.Rival("linear"), rg.Rival(**EMAX, name="Emax"), rg.Rival("poly(dose, 6)")]
    fit = rg.Experiment({"dose": (0, 150)}, rivals=rivals).fit(RUNS, goal="maximize")
    assert fit.guess == pytest.approx({"e0": 1, "top": 8, "h": 12})
    squares = [np.polyfit(DOSE, RUNS["response"], 1, full=True)[1][0], 12 * 0.1**2]
    aic = 12 * (np.log(2 * np.pi * np.array(squares) / 12) + 1) + [6, 8]
    assert fit.rivals.aic.tolist() == pytest.approx([*aic, np.nan], nan_ok=True)
    assert "'Emax' fits response best" in fit.notes[0] and "confounded" in fit.notes[1]
    updated = dk.load(fit.save(tmp_path / "fit.json")).updated()
    assert [rival.guess for rival in updated.rivals] == [None, fit.guess, None]


def test_an_uncertain_guess_is_only_a_start():
    guess = EMAX["guess"] | {"h": {"lognormal": [60, 0.5]}}
    experiment = rg.Experiment({"dose": (0, 150)}, mean=EMAX["mean"], guess=guess, draws=5)
    updated = experiment.fit(RUNS, goal="maximize").updated()
    assert updated.guess == pytest.approx({"e0": 1, "top": 8, "h": 12})


def test_each_optional_term_is_tested_as_if_it_alone_were_added():
    runs = pd.DataFrame(itertools.product([-1, 1], repeat=3), columns=list("abc"))
    runs["response"] = 3 * runs.b + np.random.default_rng(0).normal(size=8)
    factors = dict.fromkeys("abc", (-1, 1))
    fit = rg.Experiment(factors, "1", optional_terms=["a + b + c", "I(a**2)"]).fit(runs)
    expected = [stats.linregress(runs[name], runs.response).pvalue for name in "abc"]
    assert fit.optional_terms.p.tolist() == pytest.approx([*expected, np.nan], nan_ok=True)
    assert "Optional terms\n" in repr(fit) and not fit.optima


def test_an_optional_term_of_a_family_has_its_likelihood_ratio():
    runs = {"x": [0, 5, 10], "response": [4, 19, 9]}
    options = {"family": "poisson", "guess": {"Intercept": 1}, "optional_terms": "quadratic"}
    experiment = rg.Experiment({"x": (0, 10)}, "linear", **options)
    full = experiment.fit(runs, model="quadratic").terms.loc["x^2"]
    assert experiment.fit(runs).optional_terms.loc["x^2"].tolist() == pytest.approx(full.tolist())
