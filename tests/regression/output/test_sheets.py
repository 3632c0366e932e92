from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import designkit as dk
import regression as rg

STORED = Path(__file__).parent / "stored"
FACTORS = {
    "oven temperature": rg.Continuous(150, 200, unit="°C"),
    "C": rg.Listed([1, 2, 4], unit="phr"),
    "grade": ["NA", "None", "=1+1"],
}


def filled(plan, path, responses):
    plan.write_sheet(path)
    sheet = dk.read_table(path)
    assert sheet.iloc[:, -1].isna().all()
    sheet[sheet.columns[-1]] = responses
    if path.suffix == ".csv":
        sheet.to_csv(path, index=False)
    else:
        sheet["grade"] = " " + sheet["grade"]  # or openpyxl would store a formula
        sheet.to_excel(path, index=False)
    return path


@pytest.mark.parametrize(("name", "blocks"), [("runs.csv", None), ("runs.xlsx", 2)])
def test_a_filled_sheet_fits_in_statsmodels_and_recovers_the_coefficients(tmp_path, name, blocks):
    experiment = rg.Experiment(FACTORS, "quadratic", response="yield [%]")
    plan = experiment.plan(16, blocks=blocks, effort=0.2)
    true = np.arange(1.0, 13)
    responses = experiment.model_matrix(plan).to_numpy() @ true
    if blocks:
        responses += np.where(plan.runs["block"] == 1, 50, -50)
    data = experiment.read_sheet(filled(plan, tmp_path / name, responses))
    assert sorted(smf.ols(plan.formula, data).fit().params) == pytest.approx(
        [*true, 50][: 12 + bool(blocks)]
    )
    assert {"run", "oven temperature [°C]", "C [phr]", "yield [%]"} < set(plan.sheet)


def test_a_blocked_mixture_fits_without_a_column_too_many():
    mixture = rg.Mixture({"a": (10, 80), "b": (10, 80), "c": (0, 50)}, total=100)
    plan = rg.Experiment({"g": ["p", "q"]}, "linear", mixture=mixture).plan(10, blocks=2)
    fit = smf.ols(plan.formula, plan.runs.assign(response=np.arange(10.0) ** 2)).fit()
    assert len(fit.params) == np.linalg.matrix_rank(fit.model.exog) == 5
    errors = plan.evaluate().coefficients["standard error"]
    assert (fit.bse / fit.scale**0.5)[:4].tolist() == pytest.approx(errors.tolist())


def test_earlier_runs_with_extra_columns_and_other_units_are_augmented():
    experiment = rg.Experiment({"time": rg.Continuous(0, 120, unit="min")}, "quadratic")
    earlier = pd.DataFrame({"who": "Al", "Time [h]": [0, 0, 2, 2], "response": [1, 2, None, 4]})
    plan = experiment.plan(2, earlier=earlier, missing_responses="pending")
    assert plan.runs["time"].to_dict() == {5: 60, 6: 60}
    assert plan.efficiency_bound == pytest.approx(1, abs=1e-5)
    assert plan.evaluate().summary["runs"] == 6
    assert "lacks 1 of its responses" in plan.notes[0]


def test_new_blocks_are_numbered_after_the_earlier_ones():
    experiment = rg.Experiment({"x": (0, 1), "y": (0, 1)}, "interactions")
    first = experiment.plan(8, blocks=2)
    second = experiment.plan(4, earlier=first, blocks=1)
    assert first.runs["block"].tolist() == [1] * 4 + [2] * 4
    assert second.runs["block"].tolist() == [3] * 4
    assert second.efficiency_bound == pytest.approx(1, abs=1e-5)


def test_no_repeats_holds_across_blocks_and_earlier_runs():
    experiment = rg.Experiment({name: [-1, 1] for name in "abcd"}, "interactions")
    plan = experiment.plan(16, blocks=2, replicates=False)
    assert not plan.runs.duplicated(list("abcd")).any()
    assert plan.efficiency_bound == pytest.approx(1, abs=1e-5)
    rest = experiment.plan(5, earlier=plan.runs[:11], replicates=False)
    assert len(rest.runs.merge(plan.runs[11:])) == 5


def test_the_seed_fixes_the_plan_whatever_the_threads_and_shuffles_its_order(monkeypatch):
    experiment = rg.Experiment({f"x{i}": (0, 1) for i in range(28)}, "linear")
    plans = []
    for threads, seed in (("1", 4), ("2", 4), ("2", 5)):
        monkeypatch.setenv("DESIGNKIT_THREADS", threads)
        plans.append(experiment.plan(30, seed=seed, effort=0.02).runs)
    assert plans[0].equals(plans[1])
    assert not plans[0].equals(plans[2])


def test_run_order_is_random():
    line = rg.Experiment({"x": [0, 1]}, "linear")
    firsts = [line.plan(4, seed=seed).runs["x"].iloc[0] for seed in range(30)]
    assert 7 <= sum(firsts) <= 23


def test_factors_may_be_called_run_block_or_weight():
    plan = rg.Experiment(dict.fromkeys(["run", "block", "weight"], (0, 1)), "linear").plan(
        8, blocks=2
    )
    assert list(plan.sheet) == ["design run", "design block", "run", "block", "weight", "response"]
    assert plan.approximate["design weight"].sum() == pytest.approx(1)


def test_typed_responses_are_never_overwritten_without_force(tmp_path):
    plan = rg.Experiment(FACTORS, "linear").plan(6)
    path = filled(plan, tmp_path / "runs.csv", [7.5] + [np.nan] * 5)
    before = path.read_bytes()
    with pytest.raises(dk.InputError, match="would be lost"):
        plan.write_sheet(path)
    assert path.read_bytes() == before
    assert plan.write_sheet(path, force=True).read_bytes() != before


@pytest.mark.parametrize(
    "description",
    [
        {"factors": FACTORS, "forbid": [{"grade": "NA", "C": 4}]},
        {"mixture": rg.Mixture({"a": (0.1, 1), "b": (0, 1)}), "factors": {"n": range(3)}},
        {"candidates": pd.DataFrame({"x [mm]": [1.5, 2, 4, 8], "id": ["007", "b", "c", "d"]})},
    ],
)
def test_a_saved_plan_loads_whole(tmp_path, description):
    plan = rg.Experiment(model="linear", **description).plan(8, blocks=2, effort=0.1)
    loaded = dk.load(plan.save(tmp_path / "plan.json"))
    for table in ("runs", "sheet", "approximate", "candidates"):
        pd.testing.assert_frame_equal(getattr(loaded, table), getattr(plan, table))
    assert (repr(loaded), loaded.formula) == (repr(plan), plan.formula)
    judged = dk.load(plan.evaluate().save(tmp_path / "evaluation.json"))
    pd.testing.assert_frame_equal(judged.coefficients, loaded.evaluate().coefficients)


def test_a_plan_saved_in_version_1_and_its_filled_sheet_still_open():
    plan = dk.load(STORED / "plan-v1.json")
    assert plan.parameters == ["Intercept", "heat", "metal[Pd]", "heat:metal[Pd]", "heat^2"]
    assert plan.evaluate().efficiency["D"] == pytest.approx(plan.efficiency_bound, abs=1e-4)
    data = plan.experiment.read_sheet(STORED / "runs-v1.csv")
    pd.testing.assert_frame_equal(
        data.set_index("run")[list(plan.runs)], plan.runs, check_index_type=False
    )
    fit = smf.ols(plan.formula, data).fit()
    assert fit.predict(pd.DataFrame({"heat": [160], "metal": ["Pt"], "block": [1]}))[
        0
    ] == pytest.approx(36)


def test_an_evaluation_saved_in_version_1_still_opens():
    judged = dk.load(STORED / "evaluation-v1.json")
    assert judged.experiment.parameters == ["a", "b", "speed"]
    assert judged.coefficients["standard error"].tolist() == pytest.approx([2**-0.5] * 2 + [0.5])
