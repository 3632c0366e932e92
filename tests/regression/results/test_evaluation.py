import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.outliers_influence import variance_inflation_factor

import designkit as dk
import regression as rg

SQUARE = rg.Experiment({"x": (-1, 1), "y": (-1, 1)}, "quadratic")
NINE = pd.DataFrame(itertools.product([-1, 0, 1], repeat=2), columns=["x", "y"])
SCATTERED = pd.DataFrame(np.random.default_rng(1).uniform(-1, 1, (14, 2)), columns=["x", "y"])
HALF = pd.DataFrame([(a, b, a * b) for a in (-1, 1) for b in (-1, 1)], columns=list("abc"))


def test_the_efficiencies_of_the_three_level_factorial():
    matrix = SQUARE.model_matrix(NINE).to_numpy()
    inverse = np.linalg.inv(matrix.T @ matrix / 9)
    efficiency = SQUARE.evaluate(NINE).efficiency
    assert efficiency["D"] == pytest.approx(
        np.exp((np.log(5184 / 9**6) + 4.47177642) / 6), abs=2e-5
    )
    assert efficiency["A"] == pytest.approx(17.89217184 / np.trace(inverse), abs=2e-5)
    assert efficiency["G"] == pytest.approx(6 / 7.25)
    assert efficiency["I"] == pytest.approx(SQUARE.plan(criterion="I").value / 4.05, abs=2e-5)


def test_standard_errors_and_variance_inflation_agree_with_statsmodels():
    matrix = SQUARE.model_matrix(SCATTERED)
    fit = sm.OLS(np.random.default_rng(2).normal(size=14), matrix).fit()
    table = SQUARE.evaluate(SCATTERED).coefficients
    assert table["standard error"].tolist() == pytest.approx((fit.bse / fit.scale**0.5).tolist())
    inflation = [variance_inflation_factor(matrix.to_numpy(), column) for column in range(1, 6)]
    assert table["VIF"][1:].tolist() == pytest.approx(inflation)


def test_correlations_are_those_of_the_columns():
    expected = SQUARE.model_matrix(SCATTERED).iloc[:, 1:].corr()
    pd.testing.assert_frame_equal(SQUARE.evaluate(SCATTERED).correlations, expected)


def test_power_is_the_share_of_simulated_analyses_of_variance_that_reject():
    experiment = rg.Experiment({"g": ["p", "q", "r"]}, "linear")
    sizes, means = [4, 6, 3], [1.5, -1.5, 0]
    power = experiment.evaluate({"g": np.repeat(["p", "q", "r"], sizes)}).power(1.5, sigma=2)
    rng = np.random.default_rng(0)
    groups = [rng.normal(mean, 2, (size, 40_000)) for mean, size in zip(means, sizes, strict=True)]
    assert power["g"] == pytest.approx((stats.f_oneway(*groups).pvalue < 0.05).mean(), abs=0.01)


def test_a_term_without_effect_is_found_as_often_as_the_level_of_the_test():
    assert SQUARE.evaluate(SCATTERED).power({"x": 3}, alpha=0.1)["y"] == pytest.approx(0.1)


def test_the_half_fraction_aliases_each_main_effect_with_one_interaction():
    experiment = rg.Experiment(dict.fromkeys("abc", (-1, 1)), "linear")
    aliases = experiment.evaluate(HALF).aliasing().stack()
    assert aliases[aliases != 0].to_dict() == {("a", "b:c"): 1, ("b", "a:c"): 1, ("c", "a:b"): 1}


def test_a_design_that_cannot_fit_the_model_says_which_terms_are_confounded():
    evaluation = rg.Experiment(dict.fromkeys("abc", (-1, 1)), "interactions").evaluate(HALF)
    assert evaluation.confounded == [("c", "a:b"), ("b", "a:c"), ("a", "b:c")]
    assert (evaluation.efficiency == 0).all()
    assert "a:b is confounded with c" in repr(evaluation)
    with pytest.raises(dk.NotEstimableError, match="a:b is confounded with c"):
        evaluation.power()


def test_a_block_column_counts_as_nuisance():
    experiment = rg.Experiment(dict.fromkeys("abc", (-1, 1)), "linear")
    assert experiment.evaluate(HALF.assign(Block=HALF["a"])).confounded == [("a", "block 1")]


def test_designs_are_compared_side_by_side():
    table = SQUARE.compare({"optimal": SQUARE.plan(14, effort=0.2), "scattered": SCATTERED})
    assert table["runs"].tolist() == [14, 14]
    assert (
        table.loc["optimal", "D efficiency"] > 0.98 > 0.5 > table.loc["scattered", "D efficiency"]
    )


def test_efficiency_against_runs_peaks_at_multiples_of_the_support():
    curve = rg.Experiment({"x": (0, 1)}, "quadratic").efficiency_by_runs(range(3, 7))
    expected = [1, 3 * 2 ** (1 / 3) / 4, 3 * 4 ** (1 / 3) / 5, 1]
    assert curve["efficiency_bound"].tolist() == pytest.approx(expected, abs=1e-5)


def test_the_fraction_of_design_space_follows_the_variance_of_a_line():
    evaluation = rg.Experiment({"x": (-1, 1)}, "linear").evaluate({"x": [-1, 1]})
    shares, variances = evaluation.plot_variance().axes[0].lines[0].get_data()
    assert variances == pytest.approx((1 + shares**2) / 2, abs=2e-3)


def test_the_sensitivity_touches_its_bound_at_the_optimal_settings():
    curve, bound, optimal = (
        rg.Experiment({"x": (-1, 1)}, "quadratic").plan().plot_sensitivity().axes[0].lines
    )
    x, height = curve.get_data()
    assert height == pytest.approx(1 - 1.5 * x**2 * (1 - x**2), abs=1e-5)
    assert list(optimal.get_ydata()) == pytest.approx([bound.get_ydata()[0]] * 3, abs=1e-5)


@pytest.mark.parametrize(
    "description",
    [
        {"factors": {"$cost$ \\x": (0, 1)}},
        {"factors": {"$a^$": ["$_$", "b"], "b": ["c", "d"], "c": [1, 2]}},
        {"factors": dict.fromkeys("abcd", (0, 1)), "constraints": "a^2 + b^2 + d <= 1"},
        {
            "factors": {"k": [1, 2]},
            "mixture": rg.Mixture(list("abc")),
            "constraints": "a * b <= 0.1",
        },
        {"mixture": rg.Mixture(list("abcd"))},
        {"candidates": SCATTERED},
    ],
)
def test_every_kind_of_region_is_drawn_with_its_names_as_text(description):
    plan = rg.Experiment(model="linear", title="$5 \\frac$", **description).plan(6, effort=0.1)
    figure = plan.plot()
    figure.draw_without_rendering()
    assert figure.get_suptitle().startswith("\\$5")
    assert any(len(marks.get_offsets()) > 1 for marks in figure.axes[0].collections)
