"""Split plots and random blocks: against the analysis of variance, and against lmerTest.

The recorded figures are those of lmerTest 3.1.3, with `d` as in test_against_r.py.
"""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import designkit as dk
import regression as rg

RUNS = pd.read_csv(Path(__file__).with_name("unbalanced.csv"))
FACTORS = {"heat": (150, 200), "time": (20, 60), "metal": ["Pd", "Pt", "Ni"], "stir": [1, 2, 3]}
DAY, BATCH = rg.Stratum("day", 7, ["heat"]), rg.Stratum("batch", 13, ["time"])
OVEN = {"oven": [0, 1, 2], "mix": ["u", "v"]}
BAKES = [rg.Stratum("bake", 9, ["oven"])]

# m <- lmer(response ~ h + t + metal + s + I(h^2) + h:s + (1 | day), d), or with (1 | day/batch).
# Estimates, errors and df of the first three coefficients, F and DenDF of anova(m), and VarCorr(m).
# The DenDF of metal depends on how its two contrasts are written: contestMD(m, diag(8)[4:5, ]).
LMER = {
    ("y", 1): """
        63.1972198 2.16775201 1.40235702; 1.06032207 0.827049092 0.495742219
        3.6105843 4.36083393 22.7161965
        6.86999811 8.00212581 12.2008881 20.1346583 9.76360884 3.72823247
        4.36083393 22.7161965 19.4453258 21.4274938 3.5966124 19.8800215; 2.07284303 2.08349295""",
    ("y", 2): """
        62.7592672 2.08433424 1.34197837; 1.11913573 0.867793396 0.74379702
        3.50114275 4.40929701 5.87044971
        5.76901998 3.25523365 23.2911086 32.983858 7.36818506 8.28068127
        4.40929701 5.87044971 14.8044959 18.4753069 3.21897522 17.7140272
        1.10744243 2.29892317 0.906018475""",
    ("cracks", 2): """
        5.3843027 1.17153884 -0.784787192; 0.764587443 0.686338603 0.674400599; 23 23 23
        2.91364427 1.35415357 5.34520702 0.580235143 0.694085949 2.05751403
        23 23 23 23 23 23; 0 0 5.4137744""",
}


@pytest.mark.parametrize(("response", "depth"), LMER)
def test_lmer(response, depth):
    model = "heat + time + metal + stir + I(heat**2) + heat:stir"
    experiment = rg.Experiment(FACTORS, model, response=response, strata=[DAY, BATCH][:depth])
    fit = experiment.fit(RUNS, goal="maximize")
    ours = [*fit.coefficients[["estimate", "standard_error", "df"]][:3].to_numpy().T.ravel()]
    ours += [*fit.terms.F, *fit.terms.error_df, *fit.variances.values()]
    theirs = list(map(float, LMER[response, depth].replace(";", "").split()))
    assert ours == pytest.approx(theirs, rel=1e-5)
    assert any("estimated as zero" in note for note in fit.notes) == (response == "cracks")


def bakes(between=3.0):
    """Three bakes at each oven setting, with each mix twice in every bake."""
    runs = pd.DataFrame(itertools.product(range(9), "uvuv"), columns=["bake", "mix"])
    rng, runs["oven"] = np.random.default_rng(1), runs.bake % 3
    effects = between * rng.normal(size=9)[runs.bake] + runs.oven + (runs.mix == "u")
    return runs.assign(response=20 + effects + rng.normal(size=36))


def mean_squares(runs):
    """Of oven, bakes within it, mix, their interaction, and the error within bakes."""

    def squares(*by):
        means = runs.groupby(list(by)).response.transform("mean")
        return ((means - runs.response.mean()) ** 2).sum()

    oven, bake, mix = squares("oven"), squares("bake"), squares("mix")
    both = squares("oven", "mix") - oven - mix
    within = 35 * runs.response.var() - bake - mix - both
    return oven / 2, (bake - oven) / 6, mix, both / 2, within / 24


@pytest.mark.parametrize("between", [3.0, 3000.0])
def test_a_balanced_split_plot_has_the_classical_table(between):
    runs = bakes(between)
    oven, bake, mix, both, error = mean_squares(runs)
    factors = OVEN | {"oven": rg.Categorical([0, 1, 2])}
    fit = rg.Experiment(factors, "interactions", strata=BAKES).fit(runs)
    assert fit.terms.F.tolist() == pytest.approx([oven / bake, mix / error, both / error], rel=1e-5)
    assert fit.terms.error_df.tolist() == pytest.approx([6, 24, 24], rel=1e-5)
    assert fit.variances == pytest.approx({"bake": (bake - error) / 4, "residual": error}, rel=1e-5)
    # A new run in a new bake, less the mean of its cell of six runs in three bakes
    parts = np.array([bake / 3, error * 5 / 6])
    half = stats.t.ppf(0.975, parts.sum() ** 2 / (parts**2 / [6, 24]).sum()) * parts.sum() ** 0.5
    cell = fit.predict({"oven": 1, "mix": "u"}).iloc[0]
    assert cell.prediction_high - cell.predicted == pytest.approx(half, rel=1e-5)


def test_lack_of_fit_is_tested_in_its_own_stratum():
    runs = bakes()
    level = runs.groupby("oven").response.mean()
    curvature = 12 * (level[0] - 2 * level[1] + level[2]) ** 2 / 6
    fit = rg.Experiment({"oven": (0, 2)}, "linear", strata=BAKES).fit(runs.drop(columns="mix"))
    expected = [1, 6, curvature / mean_squares(runs)[1]]
    assert list(fit.lack_of_fit.values())[:3] == pytest.approx(expected)


def test_with_no_bake_to_spare_only_the_terms_within_bakes_are_tested(tmp_path):
    runs = bakes().query("bake < 3")
    with pytest.warns(UserWarning, match="no degree of freedom to estimate the variance of bake"):
        fit = rg.Experiment(OVEN, "quadratic", strata=BAKES).fit(runs)
    plain = rg.Experiment(OVEN, "quadratic").fit(runs).terms
    within = ["mix", "oven:mix"]
    assert fit.terms.loc[within].to_numpy() == pytest.approx(plain.loc[within].to_numpy())
    assert fit.terms.p.drop(within).isna().all() and np.isnan(fit.variances["bake"])
    assert repr(dk.load(fit.save(tmp_path / "fit.json"))) == repr(fit)


def test_a_mean_that_only_renames_a_line_has_the_same_fit():
    runs = bakes().drop(index=[3, 4, 17]).drop(columns="mix")
    line = rg.Experiment({"oven": (0, 2)}, "linear", coding="real", strata=BAKES).fit(runs)
    curve = {"mean": "a * (1 + b * oven)", "guess": {"a": 1, "b": 1}, "strata": BAKES}
    renamed = rg.Experiment({"oven": (0, 2)}, **curve).fit(runs)
    assert renamed.variances == pytest.approx(line.variances)
    at = {"oven": [0.5, 2]}
    assert renamed.predict(at).to_numpy() == pytest.approx(line.predict(at).to_numpy())


def test_a_run_in_the_wrong_bake_is_noticed():
    runs = bakes()
    runs.loc[0, "bake"] = 2
    with pytest.warns(UserWarning, match="oven varies within bake 2"):
        rg.Experiment(OVEN, "linear", strata=BAKES).fit(runs)
