import itertools
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import designkit as dk
import regression as rg

DECAY = {"factors": {"t": (0, 24)}, "mean": "a * exp(-k * t)", "guess": {"a": 10, "k": 0.3}}
BRINE = {"a": (0, 100), "salt": (5, 5), "b": (0, 100), "c": (0, 100)}
GRID = pd.DataFrame(itertools.product([20, 50, 80], [100, 200]), columns=["heat", "speed"])


def decay(runs, a, k):
    return a * np.exp(-k * runs["t"])


def scatter(runs, a, k):
    return (0.1 * decay(runs, a, k)) ** 2 + 0.01


def early(runs):
    return runs["t"] <= 20


@pytest.mark.parametrize(
    "description",
    [
        {"factors": {"heat": (20, 80), "speed": [100, 200]}},
        {"factors": {"heat": (20, 80), "speed": rg.Continuous(100, 250, step=100)}},
        {"candidates": GRID},
    ],
)
def test_a_named_model_leaves_out_the_square_of_two_levels(description):
    plan = rg.Experiment(model="quadratic", **description).plan(6, effort=0.2)
    assert plan.parameters == ["Intercept", "heat", "speed", "heat:speed", "heat^2"]
    assert any("leaves out speed^2" in note for note in plan.notes)

    def log_det(runs):
        x, y = (runs[:, 0] - 50) / 30, (runs[:, 1] - 150) / 50
        rows = np.column_stack([x**0, x, y, x * y, x * x])
        return np.linalg.slogdet(rows.T @ rows)[1]

    designs = itertools.combinations_with_replacement(GRID.to_numpy(), 6)
    best = max(log_det(np.array(design)) for design in designs)
    assert log_det(plan.runs.to_numpy()) >= best - 1e-9


def test_a_cubic_model_keeps_every_power_that_the_levels_allow():
    levels = {"x": [0, 1], "y": [0, 1, 2], "z": [0, 1, 2, 3]}
    experiment = rg.Experiment(levels, "cubic")
    grid = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    powers = [p for p in itertools.product(range(4), repeat=3) if sum(p) <= 3]
    full = np.column_stack([(grid.to_numpy() ** p).prod(axis=1) for p in powers])
    ours = experiment.model_matrix(grid).to_numpy()
    assert ours.shape[1] == np.linalg.matrix_rank(ours) == np.linalg.matrix_rank(full) == 15
    assert "x^2, x^3" in experiment.notes[0] and "y^3" in experiment.notes[1]


def test_a_held_component_leaves_the_simplex_lattice_to_the_others(tmp_path):
    experiment = rg.Experiment(mixture=rg.Mixture(BRINE, 100, "%"), model="quadratic")
    plan = experiment.plan(6, effort=0.2)
    assert list(plan.sheet) == ["run", "a [%]", "salt [%]", "b [%]", "c [%]", "response"]
    assert set(plan.runs["salt"]) == {5}
    lattice = {p for p in itertools.product([0, 47.5, 95], repeat=3) if sum(p) == 95}
    assert set(map(tuple, plan.runs[list("abc")].to_numpy())) == lattice
    assert "salt = 5 %" in plan.notes[0] and "95 %" in plan.notes[0]
    data = experiment.read_sheet(plan.sheet.assign(response=plan.runs["a"].to_numpy() / 95))
    assert smf.ols(plan.formula, data).fit().params.tolist() == pytest.approx(
        [1, 0, 0, 0, 0, 0], abs=1e-9
    )
    assert dk.load(plan.save(tmp_path / "plan.json")).runs.equals(plan.runs)
    assert [label.get_text()[0] for label in plan.plot().axes[-1].get_yticklabels()] == list("abc")
    assert experiment.evaluate(plan.runs.drop(columns="salt")).efficiency["D"] > 0.9999


def test_expressions_read_a_held_factor_as_its_number():
    limited = rg.Experiment(
        {"p": (3, 3), "x": (0, 10)}, "I(x / p)", constraints="x + 2 * p <= 10", variance="p"
    )
    plan = limited.plan(2, cost="p * x", effort=0.2)
    assert (sorted(plan.runs["x"]), plan.cost) == ([0, 4], 12)
    assert plan.value == pytest.approx(np.log((2 / 3) ** 2 / 3**2))
    curve = rg.Experiment(
        {"d": (2, 2), "t": (0, 9)}, mean="a * exp(-t / d / k)", guess={"a": 1, "k": 2}
    )
    assert curve.plan().approximate["t"].tolist() == pytest.approx([0, 4], abs=0.01)
    with pytest.warns(UserWarning, match="row 1: p = 30, though it is held at 3"):
        limited.evaluate({"x": [0, 4], "p": [3, 30]})


@pytest.mark.parametrize(
    "more",
    [
        {"variance": "(0.1 * a * exp(-k * t))^2 + 0.01"},
        {"variance": "(0.1 * mean)^2 + 0.01"},
        {"variance": "(0.1 * mean)^2 + 0.01", "mean": decay},
        {"variance": scatter},
    ],
)
def test_a_variance_is_taken_at_the_guess(more):
    t = np.linspace(0, 24, 24001)
    mean = 10 * np.exp(-0.3 * t)
    best = t[(t * mean / np.sqrt((0.1 * mean) ** 2 + 0.01)).argmax()]  # With the other run at 0.
    found = rg.Experiment(**DECAY | more).plan().approximate["t"]
    assert found.tolist() == pytest.approx([0, best], abs=0.06)


def test_a_variance_may_use_a_linear_mean_or_the_columns_of_the_candidates():
    table = pd.DataFrame({"x": [0, 1, 2], "SD": [1, 3, 5]})
    rows = np.column_stack([np.ones(3), table["x"]]) / table[["SD"]].to_numpy()
    errors = np.sqrt(np.linalg.inv(rows.T @ rows).diagonal())
    for more in {"variance": "sd^2"}, {"variance": "mean^2", "guess": [1, 2]}:
        experiment = rg.Experiment(["x"], "linear", candidates=table, coding="real", **more)
        found = experiment.evaluate(table).coefficients["standard error"]
        assert found.tolist() == pytest.approx(errors)


@pytest.mark.parametrize("header", ["ID", "run", "Sample ID", "", "Unnamed: 0"])
@pytest.mark.parametrize("model", ["linear", "y ~ ."])
def test_a_row_counter_is_carried_and_is_no_factor(tmp_path, header, model):
    GRID.assign(lab="north").set_axis(range(1, 7)).to_csv(tmp_path / "all.csv", index_label=header)
    experiment = rg.Experiment(model=model, candidates=tmp_path / "all.csv")
    plan = experiment.plan(4, effort=0.1)
    assert plan.parameters == ["Intercept", "heat", "speed"]
    assert sorted(plan.runs.iloc[:, 2]) == [1, 2, 5, 6]
    assert "(a row counter), 'lab' (never varies)" in plan.notes[0]
    assert len(experiment.read_sheet(plan.write_sheet(tmp_path / "runs.csv"))) == 4
    assert dk.load(plan.save(tmp_path / "plan.json")).parameters == plan.parameters


def test_a_result_of_version_1_keeps_its_counter_as_a_factor(tmp_path):
    table = GRID.assign(ID=range(1, 7))[["ID", "speed"]]
    judged = rg.Experiment(["ID", "speed"], "linear", candidates=table).evaluate(table)
    document = json.loads(judged.save(tmp_path / "old.json").read_text())
    stored = document["result"]["fields"]["experiment"]
    stored["version"], stored["fields"]["factors"] = 1, None
    (tmp_path / "old.json").write_text(json.dumps(document))
    pd.testing.assert_frame_equal(dk.load(tmp_path / "old.json").coefficients, judged.coefficients)


def test_a_process_column_beside_a_mixture_is_named():
    table = pd.DataFrame({"a": [1, 0, 1, 0], "b": [0, 1, 0, 1], "oven": [150, 150, 200, 200]})
    experiment = rg.Experiment(mixture=rg.Mixture(["a", "b"]), model="linear", candidates=table)
    assert "not in the model: 'oven'" in experiment.notes[0]


@pytest.mark.parametrize(
    "description",
    [
        DECAY | {"constraints": "t^2 <= 400", "variance": "1 + a * t"},
        DECAY | {"mean": decay, "variance": scatter, "constraints": early},
        {"factors": {"t": rg.Continuous("0 min", "1 h")}, "model": "bs(t, df=3) + log(t + 1)"},
        {"mixture": rg.Mixture(BRINE, 100), "model": "linear"},
        {"candidates": GRID, "model": "linear", "forbid": {"heat": 50}},
    ],
)
def test_results_pickle(description):
    plan = rg.Experiment(**description).plan(6, effort=0.05, refine=False)
    judged = plan.evaluate()
    errors = judged.coefficients
    plan_again, judged_again = pickle.loads(pickle.dumps((plan, judged)))
    assert repr(plan_again) == repr(plan)
    pd.testing.assert_frame_equal(plan_again.evaluate().coefficients, errors)
    pd.testing.assert_series_equal(judged_again.power(), judged.power())


def test_threads_agree_from_the_first_use_on():
    script = """
from concurrent.futures import ThreadPoolExecutor
import regression as rg

def job(number):
    model = ["quadratic", "x + bs(y, df=3)", "x * y + log(x + 1)"][number % 3]
    factors = {"x": rg.Continuous("0 min", "1 h"), "y": (0, 1)}
    plan = rg.Experiment(factors, model, levels=5).plan(7, effort=0.05, refine=False)
    return repr(plan), plan.evaluate().power().tolist()

together = list(ThreadPoolExecutor(6).map(job, range(6)))
assert together == [job(number) for number in range(3)] * 2
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=600)
