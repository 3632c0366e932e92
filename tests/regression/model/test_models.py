"""Formulas mean what they mean to formulaic and statsmodels, and are never run as Python."""

import formulaic
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import designkit as dk
import regression as rg

FACTORS = {"x": (2, 6), "y": (10, 50), "g": ["p", "q", "r"], "h": ["u", "v"], "flow rate": (1, 3)}


def scattered(factors, count=120):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            name: rng.uniform(*given, count)
            if isinstance(given, tuple)
            else rng.choice(given, count)
            for name, given in factors.items()
        }
    )


def assert_same_span(ours, theirs):
    ours, theirs = (m / np.linalg.norm(m, axis=0) for m in (np.asarray(ours), np.asarray(theirs)))
    ranks = [np.linalg.matrix_rank(m, tol=1e-9) for m in (ours, theirs, np.hstack([ours, theirs]))]
    assert ranks == [ours.shape[1]] * 3


@pytest.mark.parametrize(
    "formula",
    [
        "x * y + I(x**2)",
        "(x + y + g)**2 - x:y",
        "0 + x + {x**2}",
        "x:y",
        "0 + g + g:x",
        "g:h",
        "g / x + h",
        "x + x:g:h",
        "log(x) * y + np.sqrt(y)",
        "x:log(y) + I(1 / x)",
        "poly(x, 3) + C(g, contr.treatment('q')) * y",
        "`flow rate` * g + I(`flow rate`**2)",
        "bs(x, knots=[3, 4.5], lower_bound=2, upper_bound=6) + h",
        "scale(x) + center(y) + I(x * y**2)",
        "x + I((x > 4) * (x - 4))",
    ],
)
def test_a_formula_spans_what_formulaic_builds_and_so_does_the_fitting_formula(formula):
    data = scattered(FACTORS)
    experiment = rg.Experiment(
        FACTORS, formula.replace(", lower_bound=2, upper_bound=6", ""), levels=7
    )
    ours = experiment.model_matrix(data)
    assert_same_span(ours, formulaic.model_matrix(formula, data, context={}))
    written = experiment.plan(tol=0.5, refine=False).formula
    data["response"] = 1.0
    assert_same_span(ours, smf.ols(written, data).exog)
    assert_same_span(ours, formulaic.model_matrix(written, data, context={}).rhs)


def test_factors_named_like_the_formula_functions_still_fit():
    factors = {"C": (0, 4), "I": (1, 2), "Q": (1, 3), "flow rate": (0, 9), "g": ["p", "q", "r"]}
    experiment, data = rg.Experiment(factors, "interactions"), scattered(factors).assign(response=1)
    fitted = smf.ols(experiment.plan(tol=0.5, refine=False).formula, data).exog
    assert fitted == pytest.approx(experiment.model_matrix(data).to_numpy())


def test_parameters_are_named_and_coded_as_documented():
    experiment = rg.Experiment({"x": (10, 30), "g": ["p", "q", "r"]}, "quadratic")
    matrix = experiment.model_matrix({"x": [25], "g": ["r"]})
    expected = {"Intercept": 1, "x": 0.5, "g[p]": -1, "g[q]": -1, "x:g[p]": -0.5, "x:g[q]": -0.5}
    assert matrix.iloc[0].to_dict() == expected | {"x^2": 0.25}


@pytest.mark.parametrize(
    ("formula", "coding", "row"),
    [
        ("x", None, [1, 0.5]),
        ("0 + x", None, [25]),
        ("x", "real", [1, 25]),
        ("0 + x", "coded", [0.5]),
    ],
)
def test_factors_are_coded_unless_that_would_change_the_model(formula, coding, row):
    experiment = rg.Experiment({"x": (10, 30)}, formula, coding=coding)
    assert experiment.model_matrix({"x": [25]}).iloc[0].tolist() == row


def test_a_caret_is_a_power_with_the_usual_precedence():
    experiment = rg.Experiment({"x": (1, 3)}, "0 + I(x^(1 + 2) + 1)")
    assert experiment.model_matrix({"x": [2]}).iloc[0, 0] == 9


def test_a_cubic_in_calendar_years_gets_the_design_of_the_coded_cubic():
    years = rg.Experiment({"year": (1990, 2020)}, "cubic", coding="real").plan(4).runs["year"]
    assert sorted((years - 2005) / 15) == pytest.approx([-1, -0.44721, 0.44721, 1], abs=1e-3)


def test_a_python_function_can_be_the_model():
    def harmonic(runs):
        return {"mean": 1.0, "sin": np.sin(runs["t"]), "cos": np.cos(runs["t"])}

    plan = rg.Experiment({"t": (0, 2 * np.pi)}, harmonic).plan(5)
    assert plan.parameters == ["mean", "sin", "cos"]
    assert plan.experiment.plan().value == pytest.approx(np.log(1 / 4), abs=1e-6)
    # Settings that can be dialled cost the runs at most 0.01% of their efficiency.
    rows = np.column_stack(np.broadcast_arrays(*harmonic(plan.runs).values()))
    assert plan.value == pytest.approx(np.linalg.slogdet(rows.T @ rows / 5)[1], abs=1e-10)
    assert plan.value >= np.log(1 / 4) - 3e-4
    assert plan.formula is None


def test_a_curve_that_vanishes_on_the_whole_grid_is_still_estimated():
    factors = {f"x{i}": (0, 2 * np.pi) for i in range(7)}
    plan = rg.Experiment(factors, "0 + I(x0 * (x0 - pi) * (x0 - 2 * pi))").plan(1)
    assert plan.runs["x0"].item() in np.round(np.pi + np.array([-1, 1]) * np.pi / 3**0.5, 2)


def test_one_continuous_factor_with_three_categorical_ones():
    factors = {"x": (0, 1), "a": list("pq"), "b": list("rst"), "c": rg.Categorical([1, 2, 3])}
    experiment = rg.Experiment(factors, "x + I(x**2) + a + b + c")
    plan = experiment.plan(18)
    assert len(plan.parameters) == 8
    assert plan.efficiency_bound > 0.999
    assert set(plan.runs["x"]) == {0, 0.5, 1}


def test_a_contrast_may_name_the_level_that_the_coding_leaves_out():
    experiment = rg.Experiment({"g": ["p", "q", "r"]}, "linear")
    plan = experiment.plan(6, rg.Contrast({"g[r]": 1, "g[p]": -1}))
    assert plan.runs["g"].value_counts().to_dict() == {"p": 3, "r": 3}
    assert plan.value == pytest.approx(4)
    assert "not the whole model" in plan.notes[0]


def test_dk_takes_all_the_columns_of_a_term():
    experiment = rg.Experiment({"x": (0, 1), "g": ["p", "q", "r"]}, "x * g")
    plan = experiment.plan(9, dk.Dk(["g:x"]))
    matrix = experiment.model_matrix(plan).to_numpy()
    covariance = np.linalg.inv(matrix.T @ matrix / 9)
    assert plan.value == pytest.approx(-np.linalg.slogdet(covariance[4:, 4:])[1])


def test_a_logit_design_has_the_standard_errors_that_statsmodels_finds():
    guess = {"Intercept": -2, "x": 0.5, "h[u]": 0.4}
    factors = {"x": (0, 8), "h": ["u", "v"]}
    plan = rg.Experiment(factors, "linear", family="logit", guess=guess).plan(10)
    eta = -2 + 0.5 * plan.runs["x"] + np.where(plan.runs["h"] == "u", 0.4, -0.4)
    data = plan.runs.assign(response=1 / (1 + np.exp(-eta)))
    with pytest.warns(sm.tools.sm_exceptions.PerfectSeparationWarning):
        fit = smf.glm(plan.formula, data, family=sm.families.Binomial()).fit()
    assert sorted(fit.params) == pytest.approx(sorted(guess.values()), abs=1e-6)
    assert sorted(fit.bse) == pytest.approx(
        sorted(plan.evaluate().coefficients.iloc[:, 0]), rel=1e-4
    )


@pytest.mark.parametrize(
    "formula",
    [
        "x + {{open('{path}', 'w')}}",
        "x + I(__import__('pathlib').Path('{path}').touch())",
        "np.save('{path}', x)",
        "bs(x, df=open('{path}', 'w'))",
        "C(g, open('{path}', 'w'))",
        "C(g, Treatment(open('{path}', 'w')))",
        "poly(open('{path}', 'w'), 2)",
        "open('{path}', 'w') ~ x",
        "x + I(x.__class__)",
        "x + I([i for i in x])",
        "x + I(9**9**9 * x)",
        "(x + y)**9**9**9",
        "poly(x, 9**9**9)",
        "bs(x, df=1000000000)",
        "I(x**100000)",
        "(" * 3000 + "x" + ")" * 3000,
    ],
)
def test_a_formula_is_mathematics_only(formula, tmp_path):
    with pytest.raises(dk.InputError):
        rg.Experiment(FACTORS, formula.format(path=tmp_path / "made")).plan()
    assert not list(tmp_path.iterdir())


PIECES = [*"xyg+-*:/()~|.01{}`'[],^ ", "**", "I(", "C(", "bs(", "poly(", "log(", "2", "%in%", "df="]


@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=9).map("".join), min_size=8, max_size=8))
def test_any_text_gives_a_model_or_one_of_our_errors(formulas):
    for formula in formulas:
        try:
            experiment = rg.Experiment(FACTORS, formula)
        except dk.DesignError as error:
            assert str(error).startswith(("model: ", "the response"))
        else:
            assert len(set(experiment.parameters)) == len(experiment.parameters) > 0
