"""Sheets as they come back from the laboratory, runs that cannot be fitted, and follow-up runs."""

import pickle

import numpy as np
import pandas as pd
import pytest

import designkit as dk
import regression as rg

LINE = rg.Experiment({"x": rg.Continuous(0, 10, unit="m")}, "linear", response=["y [kg]", "cost"])
FILLED = """run,x [m],y [kg],cost,who
1,0,1.1,9,Al
2,0.2,failed,8.5,Al
3,5,5.9,,Bo
4,9.7,11.2,3,Bo
5,10,10.8,2,
6,5,6.3,5,Al
"""
CURVE = rg.Experiment({"x": (0, 100)}, mean="V * x / (K + x)", guess={"V": 1, "K": 50})
RATES = pd.DataFrame({"x": [2, 2, 10, 100, 100], "response": [1.7, 1.6, 5.1, 9.0, 9.2]})


def counting(family):
    return rg.Experiment({"x": (0, 10)}, "linear", family=family, guess=[0, 0])


@pytest.fixture
def sheet(tmp_path):
    (path := tmp_path / "runs.csv").write_text(FILLED)
    return path


@pytest.fixture
def fit(sheet):
    with pytest.warns(UserWarning, match="left out"):
        return LINE.fit(sheet, goal={"y": "maximize"})


def test_each_response_loses_its_own_failed_runs_and_settings_are_the_actual_ones(fit):
    assert (fit["y"].failed, fit["Cost"].failed) == ((2,), (3,))
    assert "runs.csv: run 2 has no y, and is left out." in fit.notes[1]
    slope = np.polyfit([0, 5, 9.7, 10, 5], [1.1, 5.9, 11.2, 10.8, 6.3], 1)[0]
    assert fit["y [kg]"].guess["x"] == pytest.approx(5 * slope)
    assert [len(each.optima) for each in fit.responses.values()] == [1, 2]
    with pytest.raises(dk.InputError, match=r"choose one, as in fit\['y'\].terms"):
        _ = fit.terms


def test_sheets_in_other_units_are_fitted_together():
    first = {"x [m]": [0, 10], "y [kg]": [1, 3]}
    second = {"x [cm]": [0, 1000], "y [g]": [1200, 3400]}
    fit = LINE.fit(first, second, response="y")
    assert fit.guess == pytest.approx({"Intercept": 2.15, "x": 1.05})
    assert fit.sheet["y [kg]"].tolist() == pytest.approx([1, 3, 1.2, 3.4])


def test_a_fit_is_saved_and_pickled_whole(fit, tmp_path):
    expected = fit["y"].predict({"x": [1, 7]})
    for copy in dk.load(fit.save(tmp_path / "fit.json")), pickle.loads(pickle.dumps(fit)):
        assert repr(copy) == repr(fit) and copy.sheet.equals(fit.sheet)
        assert copy["y"].predict({"x": [1, 7]}).equals(expected)


def test_a_renamed_response_is_found_and_a_slip_in_it_is_named():
    x = np.linspace(0, 10, 12)
    runs = pd.DataFrame({"x": x, "purity": x + np.resize([0.1, -0.1], 12) + 9 * (x == 10)})
    fit = rg.Experiment({"x": (0, 10)}, "linear").fit(runs)
    assert list(fit.responses) == ["purity"] and "Run 12 stands out" in fit.notes[-1]


def test_outcomes_may_be_words():
    runs = pd.DataFrame({"x": [0, 0, 0, 10, 10, 10, 5], "response": [1, 0, 0, 1, 1, 0, None]})
    words = runs.assign(response=["Yes", "no", "no", "yes", "YES", "no", "failed"])
    with pytest.warns(UserWarning, match="row 6 has no response"):
        fits = [counting("logit").fit(each).guess for each in (runs, words)]
    assert fits[0] == fits[1] == pytest.approx({"Intercept": -np.log(2), "x": np.log(4) / 10})


def test_a_saturated_fit_has_estimates_but_no_errors():
    with pytest.warns(UserWarning, match="none is left to estimate the error"):
        fit = LINE.fit({"x": [0, 10], "y": [1, 3]}, response="y", goal=2)
    assert fit.guess == pytest.approx({"Intercept": 2, "x": 1})
    assert fit.coefficients.standard_error.isna().all() and fit.terms.p.isna().all()
    assert np.isnan(fit.best().prediction_interval).all() and "not known" in repr(fit)


def test_counts_that_scatter_too_much_are_noted():
    fit = counting("poisson").fit({"x": [0, 0, 10, 10], "response": [2, 30, 60, 11]})
    assert "times as much" in fit.notes[0]


def test_another_model_keeps_the_family_and_the_response():
    runs = {"x": [0, 5, 10], "hits": [2, 9, 4]}
    fit = rg.Experiment({"x": (0, 10)}, "hits ~ x", family="poisson", guess=[1, 0]).fit(
        runs, model="quadratic"
    )
    assert fit.residuals.fitted.tolist() == pytest.approx([2, 9, 4])


PLANE = rg.Experiment({"x": (0, 10), "z": (0, 10)}, "linear")
FAULTS = [
    (PLANE, {"x": [0, 9], "z": [1, 2], "response": [1, 2]}, {}, "too few runs: 2"),
    (PLANE, {"x": [0, 5, 9], "z": [0, 5, 9], "response": [1, 2, 4]}, {}, "z is confounded with x"),
    (PLANE, {"x": [0], "z": [0], "response": [None]}, {}, "no run has a number under 'response'"),
    (PLANE, {"x": [0], "z": [0], "a": [1.5], "b": [2.5]}, {}, "To fit 'a', 'b', name"),
    (LINE, {"x": [0, 9], "y": [1, "<0.1"]}, {}, "row 1, column 'y'"),
    (LINE, {"x": [0, 9], "y": [1, 2]}, {"goal": "large"}, "a goal is"),
    (LINE, {"x": [0, 9], "y": [1, 2]}, {"goal": {"cots": 1}}, "Did you mean 'cost'"),
    (LINE, {"x": [0, 9], "y": [1, 2]}, {"trials": 5}, "trials goes with"),
    (counting("logit"), {"x": [0, 4, 6, 9], "response": [0, 0, 1, 1]}, {}, "separated"),
    (counting("logit"), {"x": [0, 5, 9], "response": [0, 2, 4]}, {"trials": 4}, "runs 1, 3 with"),
    (counting("poisson"), {"x": [0, 0, 9], "response": [0, 0, 7]}, {}, "zero counts of runs 1, 2"),
    (counting("logit"), {"x": [0, 9], "response": [0.2, 1]}, {}, "0.2 is not 0 or 1"),
    (counting("logit"), {"x": [0, 9], "response": [2, 7]}, {"trials": 5}, "from 0 to 5"),
    (counting("logit"), {"x": [0, 9], "response": ["yes", "noo"]}, {}, "neither 'yes' nor 'no'"),
    (counting("poisson"), {"x": [0, 9], "response": [-1, 2]}, {}, "-1 is not a count"),
    (CURVE, {"x": [50] * 3, "response": [1, 2, 3]}, {}, "K is confounded with V"),
    (CURVE, {"x": [10, 20, 30, 40], "response": [1, 2, 3, 4]}, {}, "does not converge"),
    (CURVE, {"x": [10, 20, 30], "response": [3, 3, 3]}, {}, "the same response"),
]


@pytest.mark.parametrize(("experiment", "runs", "options", "words"), FAULTS)
def test_what_cannot_be_fitted_is_an_error_that_names_the_cause(experiment, runs, options, words):
    with pytest.raises(dk.DesignError, match=words):
        experiment.fit(runs, **options)


def test_a_guess_that_leads_to_a_local_minimum_is_not_followed():
    x = np.linspace(0, 10, 21)
    wave = rg.Experiment({"x": (0, 10)}, mean="a * sin(w * x)", guess={"a": 1, "w": 1.3})
    fit = wave.fit({"x": x, "response": 2 * np.sin(0.4 * x) + np.resize([0.05, -0.05], 21)}, goal=1)
    assert np.abs(fit.coefficients.estimate).tolist() == pytest.approx([2, 0.4], abs=0.01)
    assert "another start" in fit.notes[0]


def test_of_two_mirrored_fits_the_one_in_the_order_of_the_guess_is_kept():
    x, guess = np.repeat([0, 10, 25, 50, 100, 150], 2), {"a": 20, "k": 0.05, "m": 4}
    drug = rg.Experiment({"x": (0, 150)}, mean="a * (exp(-k * x) - exp(-m * x))", guess=guess)
    level = 10 * (np.exp(-0.01 * x) - np.exp(-0.1 * x)) + np.resize([0.2, -0.2], 12)
    fit = drug.fit({"x": x, "response": level}, goal="maximize")
    assert fit.guess == pytest.approx({"a": 10, "k": 0.01, "m": 0.1})
    assert fit.best().settings["x"] == pytest.approx(np.log(10) / 0.09, abs=0.01)


def test_follow_up_runs_are_best_at_the_fitted_parameters():
    fit = CURVE.fit(RATES, goal="maximize")
    more = fit.follow_up(20)
    half = fit.guess["K"] * 100 / (2 * fit.guess["K"] + 100)
    assert more.experiment.guess == fit.guess and 9 < fit.guess["K"] < 11
    assert more.runs.x.min() == pytest.approx(half, rel=0.03)


def test_follow_up_runs_share_a_sheet_with_the_earlier_ones(sheet, tmp_path):
    more = LINE.plan(2, earlier=sheet, blocks=1, missing_responses="failed")
    assert more.sheet["run"].tolist() == [7, 8]
    path = dk.load(more.save(tmp_path / "plan.json")).write_sheet(tmp_path / "all.csv", full=True)
    lines = path.read_text().splitlines()
    assert lines[0] == "run,block,x [m],y [kg],cost,who" and lines[2] == "2,1,0.2,failed,8.5,Al"
    assert len(lines) == 9 and lines[-1].startswith("8,2,") and lines[-1].endswith(",,,")
    path.write_text("\n".join([*lines[:7], *(line[:-3] + ",7,4," for line in lines[7:])]))
    with pytest.warns(UserWarning, match="left out"):
        together, apart = (
            LINE.fit(path),
            LINE.fit(sheet, more.sheet.fillna({"y [kg]": 7, "cost": 4})),
        )
    assert together["y"].terms.equals(apart["y"].terms) and "block" in apart["y"].terms.index
    with pytest.raises(dk.InputError, match="would be lost"):
        more.write_sheet(path, full=True)
