import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from click.testing import CliRunner

import designkit as dk
import regression as rg
from designkit.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CURVE = rg.Experiment({"x": (0, 10)}, "quadratic", response="y", levels=3)
SHEET = "run,x,y\n1,0,1.1\n2,0,0.9\n3,5,{0}\n4,5,{0}\n5,10,3.0\n6,10,3.2\n7,5,{0}\n"


def errors_at(x):
    rows = np.vander(np.array(x) / 5 - 1, 3, increasing=True)
    return pytest.approx(np.sqrt(np.linalg.inv(rows.T @ rows).diagonal()))


@pytest.mark.parametrize("gap", ["", "NA", "failed"])
def test_runs_without_a_response_failed_unless_said_otherwise(tmp_path, gap):
    (path := tmp_path / "a.csv").write_text(SHEET.format(gap))
    with pytest.warns(UserWarning, match=r'rows 4, 5, 8.*failed.*missing_responses = "pending"'):
        plan = CURVE.plan(2, earlier=path)
    assert plan.runs["x"].to_dict() == {8: 5, 9: 5}
    assert plan.earlier.index.tolist() == [1, 2, 5, 6]
    assert plan.evaluate().coefficients["standard error"].tolist() == errors_at([0, 5, 10] * 2)
    assert CURVE.plan(3, earlier=plan).runs.index.tolist() == [10, 11, 12]
    with pytest.warns(UserWarning, match="taken as failed"):
        judged = CURVE.evaluate(path)
    assert judged.confounded and "Note: " + str(path)[:20] in repr(judged).replace("\n", " ")
    judged = CURVE.evaluate(path, missing_responses="pending")
    assert judged.coefficients["standard error"].tolist() == errors_at([0, 5, 10] * 2 + [5])
    assert len(CURVE.model_matrix(path)) == 7


@pytest.mark.parametrize(("fate", "settings"), [("failed", [5, 5]), ("pending", [0, 10])])
def test_a_plan_file_says_what_became_of_them(tmp_path, fate, settings):
    (tmp_path / "a.csv").write_text(SHEET.format(""))
    (tmp_path / "plan.toml").write_text(
        f'model = "quadratic"\nresponse = "y"\nruns = 2\nearlier = "a.csv"\n'
        f'missing_responses = "{fate}"\nfactors.x = {{ low = 0, high = 10 }}'
    )
    result = CliRunner().invoke(main, ["plan", str(tmp_path / "plan.toml"), "--json"])
    answer = json.loads(result.stdout)
    assert sorted(run["x"] for run in answer["runs"]) == settings
    assert f"taken as {fate}" in answer["notes"][0]


def test_an_unfilled_sheet_and_a_plan_are_pending():
    first = CURVE.plan(4)
    for earlier in first, first.sheet, [first.sheet[:2], first.sheet[2:]]:
        both = pd.concat([first.runs, CURVE.plan(2, earlier=earlier).runs])
        assert sorted(both["x"]) == [0, 0, 5, 5, 10, 10]
    assert CURVE.evaluate(first.sheet).notes == ()
    again = CURVE.plan(3, earlier=first.sheet, missing_responses="failed")
    assert again.earlier is None and again.runs.index.tolist() == [5, 6, 7]
    with pytest.raises(dk.InputError, match="'failed' or 'pending'"):
        CURVE.evaluate(first, missing_responses="lost")


def test_a_run_needs_each_response_that_has_been_measured():
    experiment = rg.Experiment({"x": (0, 10)}, "linear", response=["y", "mould", "later"])
    sheet = {"x": [0, 1, 9, 10], "y": [1, None, 3, 4], "mould": ["none", "some", "", "none"]}
    judged = experiment.evaluate(sheet | {"later": [None] * 4}, missing_responses="failed")
    assert judged.coefficients["standard error"].tolist() == pytest.approx([0.5**0.5] * 2)


def test_the_label_of_a_failed_block_is_not_used_again():
    sheet = {"block": [1] * 3 + [2] * 3, "x": [0, 5, 10] * 2, "y": [None] * 3 + [1, 2, 4]}
    plan = CURVE.plan(3, earlier=sheet, blocks=1, missing_responses="failed")
    assert (set(plan.earlier["block"]), set(plan.runs["block"])) == ({2}, {3})


def test_several_sheets_are_fitted_together(tmp_path):
    first = CURVE.plan(6)
    second = CURVE.plan(3, earlier=first, blocks=1)
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for plan, path, shift, unit in zip((first, second), paths, (1, -1), ("g", "kg"), strict=True):
        grams = 7 + shift + 3 * (plan.runs["x"].to_numpy() / 5 - 1) ** 2
        sheet = plan.sheet.drop(columns="y")
        sheet[f"y [{unit}]"] = grams / {"g": 1, "kg": 1000}[unit]
        sheet.to_csv(path, index=False)
    for given in paths, iter(paths), set(paths), {p.name: pd.read_csv(p) for p in paths}:
        fit = smf.ols(second.formula, CURVE.read_sheet(given)).fit()
        assert (fit.nobs, sorted(fit.params)) == (9, pytest.approx([0, 1, 3, 7], abs=1e-9))
    assert CURVE.compare({"both": paths})["runs"].tolist() == [9]
    with pytest.warns(UserWarning, match="the same 6 runs, which count twice"):
        CURVE.evaluate([paths[0], second])
    with pytest.warns(UserWarning, match="both have the block '1', '2'"):
        CURVE.read_sheet(*({"block": [1, 2], "x": [x, 5]} for x in (0, 10)))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1750,100,0.5,0.5", r"heat = 1750 lies outside 150 to 200 \(.* for 175\?\)"),
        ("17.5,100,0.5,0.5", r"heat = 17.5 lies outside .* for 175"),
        ("175,20,0.5,0.5", r"speed = 20 is none of 10, 100, 200 .* for 200"),
        ("175,100,0.05,0.5", "the components add up to 0.55, not 1"),
    ],
)
def test_a_slipped_decimal_point_is_named_by_its_row(tmp_path, row, message):
    factors = {"heat": (150, 200), "speed": [10, 100, 200]}
    experiment = rg.Experiment(factors, "linear", mixture=rg.Mixture(["a", "b"]), levels=2)
    (path := tmp_path / "a.csv").write_text(f"heat,speed,a,b\n150.2,99,1,0\n{row}\n200,10,0,1\n")
    for use in experiment.read_sheet, experiment.evaluate:
        with pytest.warns(UserWarning, match=f"a.csv, row 3: {message}"):
            use(path)


def test_a_plan_notes_a_slip_in_its_earlier_runs():
    with pytest.warns(UserWarning, match="earlier, row 1: x = 55 lies outside 0 to 10"):
        assert "for 5.5?" in CURVE.plan(2, earlier={"x": [0, 55]}).notes[0]


def test_axial_runs_get_a_note_and_no_warning():
    (note,) = CURVE.evaluate({"x": [-2, 0, 5, 10, 12]}).notes
    assert "row 0: x = -2 lies outside 0 to 10; row 4: x = 12" in note


def test_columns_that_look_meaningful_are_named():
    with pytest.warns(UserWarning, match="'weight' is not used: each row counts as one run"):
        CURVE.evaluate(CURVE.plan().approximate)
    with pytest.warns(UserWarning, match=r"'yield' has gaps \(row 1\)"):
        CURVE.evaluate({"x": [0, 5, 10], "yield": [1.5, None, 2]})
    extras = {"ID": [1, 2, 3, 4], "Blocks": [1, 1, 2, 2], "who": ["Al"] * 4}
    (note,) = CURVE.evaluate(extras | {"x": [0, 5, 10, 5]}).notes
    assert "varies in 'Blocks' plays no part" in note
