"""Unbalanced, simulated runs. The figures are those of R 4.2.2 and lmerTest 3.1.3, after:

options(contrasts = c("contr.sum", "contr.poly")); d <- read.csv("unbalanced.csv")
d <- transform(d, h = (heat - 175) / 25, t = (time - 40) / 20, s = stir - 2, day = factor(day),
               batch = factor(batch), metal = factor(metal, c("Pd", "Pt", "Ni")))
cell <- with(d, factor(paste(h, t, metal, s)))
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import regression as rg

RUNS = pd.read_csv(Path(__file__).with_name("unbalanced.csv"))
FACTORS = {"heat": (150, 200), "time": (20, 60), "metal": ["Pd", "Pt", "Ni"], "stir": [1, 2, 3]}
NEW = {"heat": 190, "time": 30, "metal": "Ni", "stir": 3}
RATES = {
    "x": [0.02, 0.02, 0.06, 0.11, 0.11, 0.11, 0.22, 0.56, 0.56, 1.1],
    "response": [71, 52, 101, 127, 135, 118, 156, 188, 203, 204],
}


def same(ours, theirs, rel=2e-6):
    assert list(ours) == pytest.approx([float(figure) for figure in theirs.split()], rel=rel)


def fitted(model, response, runs=RUNS, **options):
    experiment = rg.Experiment(FACTORS, model, response=response, **options)
    return experiment.fit(runs, goal="maximize")


def test_lm():
    # m <- lm(y ~ h + t + metal + I(h^2) + h:metal, d); drop1(m, . ~ ., test = "F")
    fit = fitted("heat + time + metal + I(heat**2) + heat:metal", "y")
    table = fit.coefficients
    assert list(table.index) == fit.experiment.parameters
    same(table.estimate[:5], "62.6821007 2.1521263 0.864706414 2.31797143 -2.00651634")
    same(table.standard_error[3:], "0.670628249 0.577564252 0.946577813 0.837350054 0.718157186")
    assert list(fit.terms.index) == ["heat", "time", "metal", "heat^2", "heat:metal"]
    same(fit.terms.F, "10.6902059 1.88042874 7.58375922 13.4010751 0.685305901")
    same(fit.terms.p, "0.00336770422 0.183517398 0.00295386054 0.00130097707 0.513932577")
    same(fit.statistics.values(), "31 23 0.646829324 0.539342597 148.116373")
    # predict(m, new, interval = "confidence"), and "prediction"; rstandard(m)
    same(fit.predict(NEW).iloc[0], "62.3696465 60.5011624 64.2381307 57.2754507 67.4638424")
    same(fit.residuals.standardized[:3], "0.0409059209 0.409918378 -1.09445341")
    same(fit.lack_of_fit.values(), "19 4 0.443357088 0.898774888")  # anova(m, lm(y ~ cell, d))


def test_lm_with_weights_and_blocks():
    # m <- lm(y ~ t + metal + s + day, d, weights = 1 / time)
    fit = fitted("time + metal + stir", "y", RUNS.rename(columns={"day": "block"}), variance="time")
    same(fit.coefficients.estimate, "60.5339762 1.31990989 1.82061555 -1.73630549 2.00922132")
    same(fit.coefficients.standard_error[:3], "0.268315816 0.46521773 0.412356344")
    same([fit.blocks[day] for day in "123"], "-1.64326837 -0.381272175 4.82848834")
    same(fit.terms.F, "8.04963238 14.3455456 27.6982028 12.4867156")
    figures = fit.variances["residual"], fit.statistics["r_squared"], fit.statistics["aic"]
    same(figures, "0.050701925 0.881928045 117.83666")
    # anova(m, lm(y ~ day + cell, d, weights = 1 / time))
    same(fit.lack_of_fit.values(), "18 2 0.882496336 0.656060024")


# m <- glm(y ~ heat + time + metal, family, d), with y = cbind(dead, trials - dead) for logit.
# Estimates, their errors, drop1(m, test = "LRT"), deviance and AIC, the link and its error at NEW,
# rstandard(m), and the deviance against glm(y ~ cell).
GLMS = {
    ("logit", "dead"): """
        -1.74103469 0.00740461262 0.0127139816 0.203812676 -0.173495179
        1.39935814 0.00670762415 0.00839717041 0.179528422 0.154791926
        1.22277057 2.30190841 1.61533028; 34.7717376 129.191057; 0.0169436615 0.201100099
        0.388427271 1.34476334; 23.2370233""",
    ("probit", "cracked"): """
        -5.05899513 0.0299284638 -0.00322128828 -0.186914861 -0.303289133
        3.11339854 0.0152260683 0.0179548004 0.395509751 0.345719303
        4.21416025 0.0323331432 2.24938453; 34.3641879 44.3641879; 1.02097834 0.489119748
        -0.594668473 -1.08461331""",
    ("poisson", "cracks"): """
        -0.351476571 0.0122984079 -0.00323328844 0.337789242 -0.282190721
        0.999637866 0.00474778677 0.0058587873 0.113626634 0.113861414
        6.72025971 0.303896428 9.51908214; 24.056698 139.381264; 1.83262375 0.133740323
        -1.2914724 2.62190547; 21.6830156""",
}


@pytest.mark.parametrize(("family", "response"), GLMS)
def test_glm(family, response):
    runs = RUNS if family == "logit" else RUNS.drop(columns="trials")
    fit = fitted("heat + time + metal", response, runs, family=family, guess={"Intercept": 0})
    link = {"logit": special.logit, "probit": special.ndtri, "poisson": np.log}[family]
    centre, _, high = link(fit.predict(NEW).iloc[0].to_numpy()[:3])
    lack = [fit.lack_of_fit["F"] * fit.lack_of_fit["df"]] if fit.lack_of_fit else []
    ours = [*fit.coefficients.estimate, *fit.coefficients.standard_error]
    ours += [*(fit.terms.F * fit.terms.df), fit.statistics["deviance"], fit.statistics["aic"]]
    ours += [centre, (high - centre) / 1.959963985, *fit.residuals.standardized[:2], *lack]
    same(ours, GLMS[family, response].replace(";", ""), rel=2e-5)


def test_glm_with_an_estimated_dispersion():
    # glm(cracks ~ heat + time + metal, quasipoisson, d)
    options = {"family": "poisson", "guess": {"Intercept": 0}, "variance": "1"}
    fit = fitted("heat + time + metal", "cracks", **options)
    same(fit.coefficients.standard_error[:3], "0.990051355 0.00470225557 0.00580260162")
    assert set(fit.terms.error_df) == {26}


@pytest.mark.parametrize(
    ("mean", "guess"),
    [
        ("V * x / (K + x)", {"V": 200, "K": 0.1}),
        ("V * x / (K + x)", {"V": 1, "K": 30}),
        (lambda runs, V, K: V * runs.x / (K + runs.x), {"V": 150, "K": 0.2}),
    ],
)
def test_nls(mean, guess):
    # m <- nls(response ~ V * x / (K + x), rates, c(V = 200, K = 0.1))
    fit = rg.Experiment({"x": (0, 1.1)}, mean=mean, guess=guess).fit(RATES, goal="maximize")
    same(fit.coefficients.estimate, "213.656927 0.0672622244")
    same(fit.coefficients.standard_error, "8.51328645 0.00974447449")
    same([fit.variances["residual"], fit.statistics["aic"]], "120.914427 80.0981659")
    same(fit.lack_of_fit.values(), "4 4 1.21016469 0.42889741")  # Against lm(response ~ factor(x))


def test_nls_with_a_variance_in_the_mean():
    # The same call with weights = 1 / fitted(m)^2, repeated 40 times
    curve = {"mean": "V * x / (K + x)", "guess": {"V": 100, "K": 0.5}, "variance": "mean^2"}
    fit = rg.Experiment({"x": (0.01, 1.1)}, **curve).fit(RATES, goal="maximize")
    same(fit.coefficients.estimate, "198.890834 0.0492140459")
    same(fit.coefficients.standard_error, "12.903696 0.00811222628")
    same([fit.variances["residual"]], "0.0144908835")
