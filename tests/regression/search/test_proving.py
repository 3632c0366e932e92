"""The claim that no plan is better, against all plans."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import designkit as dk
import regression as rg
from designkit.io.problem_files import write_problem
from regression import plan_file
from regression.command import command
from regression.problem.request import Runs
from regression.search import pipeline, proving

LEVELS = [-1, 0, 1]
GRID = np.array(list(itertools.product(LEVELS, repeat=2)), float)
SQUARE = rg.Experiment({"x": LEVELS, "y": LEVELS}, "quadratic")
CUBE = rg.Experiment(dict.fromkeys("xyz", LEVELS), "quadratic")
FILE = 'model = "quadratic"\nruns = 7\n{}\n[factors]\nx = [-1, 0, 1]\ny = [-1, 0, 1]\n'


def model_rows(points):
    x, y = np.moveaxis(points, -1, 0)
    return np.stack([np.ones_like(x), x, y, x * y, x * x, y * y], axis=-1)


def choices(runs):
    return GRID[list(itertools.combinations_with_replacement(range(9), runs))]


def merit(points, criterion="D", shift=None):
    """det XᵀX or 1 / trace of its inverse, for one design or many. `shift` is a block's column."""
    rows = model_rows(points)
    if shift is not None:
        rows = np.concatenate([rows, np.broadcast_to(shift[:, None], (*rows.shape[:-1], 1))], -1)
    sizes = np.linalg.eigvalsh(rows.mT @ rows).clip(1e-30)
    return sizes.prod(axis=-1) if criterion == "D" else 1 / (1 / sizes).sum(axis=-1)


def settings(plan):
    return plan.runs[["x", "y"]].to_numpy(float)


def said(plan):
    return " ".join(repr(plan).split())


def test_a_small_plan_proves_itself(tmp_path):
    plan = CUBE.plan(14)
    assert (plan.proof, plan.status) == ("complete", "searched")
    rows = CUBE.model_matrix(plan).to_numpy()
    assert np.linalg.det(rows.T @ rows) == pytest.approx(131_072_000)
    claim = "no plan of 14 runs on these settings is better: all 27 allowed settings"
    assert claim in said(plan)
    assert claim in plan._repr_html_()
    assert plan.plot().get_suptitle().endswith("D efficiency 100%, proven best")
    assert claim in said(dk.load(plan.save(tmp_path / "plan.json")))
    plain = CUBE.plan(14, prove=False)
    assert plain.proof is None
    assert plain.efficiency_bound == plan.efficiency_bound < 0.99
    assert CUBE.plan(14, prove=True).efficiency_bound == 1
    assert plain.runs.equals(plan.runs)


@pytest.fixture
def poor_search(monkeypatch):
    """The search returns the first candidates that can fit the model, so the proof must do all."""

    def first(search, *_):
        slots = search.request.slots
        index = np.array([0, 1, 2, 3, 4, 6, 7, 5][: 6 if slots is None else len(slots)])
        blocks = np.zeros(len(index), int) if slots is None else slots
        search.consider(Runs(search.space.points[index], blocks, index))

    monkeypatch.setattr(pipeline, "_search", first)


@pytest.mark.usefixtures("poor_search")
class TestFromAPoorPlan:
    @pytest.mark.parametrize("criterion", "DA")
    def test_with_centre_points_and_earlier_runs(self, criterion):
        earlier = pd.DataFrame({"x": [0.5], "y": [1.0]})
        factors = {"x": (-1, 1), "y": (-1, 1)}
        plan = rg.Experiment(factors, "quadratic", levels=3).plan(
            8, criterion, center_points=2, earlier=earlier, refine=False, prove=True
        )
        free = choices(6)
        fixed = np.broadcast_to([[0, 0], [0, 0], [0.5, 1]], (len(free), 3, 2))
        best = merit(np.concatenate([free, fixed], axis=1), criterion).max()
        assert merit(np.r_[settings(plan), [[0.5, 1]]], criterion) == pytest.approx(best)
        assert plan.proof == "complete"
        assert plan.bound_set.endswith("with the same earlier runs and centre points")

    def test_in_blocks(self):
        plan = SQUARE.plan(blocks=[4, 3], prove=True)
        one, two, shift = choices(4), choices(3), np.repeat([1.0, 0.0], [4, 3])
        both = np.concatenate([one.repeat(len(two), 0), np.tile(two, (len(one), 1, 1))], axis=1)
        best = merit(both, shift=shift).max()
        assert merit(settings(plan), shift=shift) == pytest.approx(best)
        assert plan.proof == "complete"
        assert "same blocks" in plan.bound_set

    def test_with_a_categorical_factor_a_forbidden_setting_and_unequal_variances(self):
        options = {"forbid": [{"x": 1, "kind": "a"}], "variance": "2 + x"}
        experiment = rg.Experiment({"x": LEVELS, "kind": list("abc")}, "linear", **options)
        plan = experiment.plan(7)
        allowed = [each for each in itertools.product(LEVELS, "abc") if each != (1, "a")]

        def determinant(runs):
            rows = np.array([[1, x, kind == "a", kind == "b"] for x, kind in runs])
            return np.linalg.det(rows.T / (2 + rows[:, 1]) @ rows)

        best = max(map(determinant, itertools.combinations_with_replacement(allowed, 7)))
        assert determinant(plan.runs.to_numpy()) == pytest.approx(best)
        assert (plan.proof, plan.proof_set) == ("complete", "all 8 allowed settings")

    def test_within_a_budget(self):
        plan = SQUARE.plan(cost="2 + x", budget=13, max_repeats=1, prove=True)
        subsets = (c for runs in range(6, 10) for c in itertools.combinations(GRID, runs))
        affordable = [p for p in map(np.array, subsets) if (2 + p[:, 0]).sum() <= 13]
        assert merit(settings(plan)) == pytest.approx(max(map(merit, affordable)))
        assert plan.proof == "complete"


def test_a_flat_sensitivity_is_not_drawn_as_its_rounding_errors():
    assert np.ptp(CUBE.plan().plot_sensitivity().axes[0].get_ylim()) > 0.1


def test_an_orthogonal_plan_shows_a_log_determinant_of_zero():
    plan = rg.Experiment(dict.fromkeys("abcdefghijk", (-1, 1)), "linear").plan(12)
    assert " log det M 0 " in said(replace(plan, value=plan.value - 4.5e-13))


def test_an_unfinished_proof_claims_nothing(monkeypatch):
    monkeypatch.setattr(proving, "BRIEF_WORK", 1.0)
    plan = CUBE.plan(12, "A")
    assert plan.proof is None
    assert plan.efficiency_bound == CUBE.plan(12, "A", prove=False).efficiency_bound


def test_a_time_limit_leaves_the_bound_so_far():
    plan = rg.Experiment(dict.fromkeys("abcde", LEVELS), "quadratic").plan(
        27, prove=True, time_limit=0.5
    )
    assert plan.status == "time_limit"
    assert plan.proof != "complete"
    assert plan.efficiency_bound < 1
    assert "is better" not in said(plan)


def test_plans_that_cannot_use_it_do_not_start_it(monkeypatch):
    monkeypatch.setattr(proving, "ProvingSearch", None)
    assert rg.Experiment({"x": (-1, 1), "y": (0, 1)}, "quadratic", levels=3).plan(7).proof is None
    assert rg.Experiment({"x": range(200)}, "quadratic").plan(4).proof is None
    assert rg.Experiment({"a": [-1, 1], "b": [-1, 1]}, "linear").plan(4).proof == "complete"


@pytest.mark.parametrize(
    ("experiment", "options", "cause"),
    [
        (rg.Experiment({"x": (0, 1)}, "quadratic"), {}, "may leave the grid"),
        (SQUARE, {"runs": None}, "give runs or a budget"),
        (SQUARE, {"blocks": 2, "replicates": False}, "limits on repeats"),
        (SQUARE, {"prove": "yes"}, "True, False or None"),
        (rg.Experiment({"x": LEVELS}, "linear", strata=[rg.Stratum("day", 2)]), {}, "strata"),
        (rg.Experiment({"x": LEVELS}, "linear", rivals=[rg.Rival("quadratic")]), {}, "rivals"),
    ],
)
def test_a_proof_that_cannot_apply_is_refused(experiment, options, cause):
    with pytest.raises(dk.InputError, match=cause):
        experiment.plan(**{"runs": 8, "prove": True, **options})


@pytest.mark.parametrize(
    ("line", "proof"), [("", "complete"), ("prove = true", "complete"), ("prove = false", None)]
)
def test_the_key_in_a_file(line, proof, tmp_path):
    path, again = tmp_path / "plan.toml", tmp_path / "again.toml"
    path.write_text(FILE.format(line))
    write_problem(plan_file.describe(path), again)
    assert line in again.read_text()
    assert json.loads(CliRunner().invoke(command, [str(again), "--json"]).stdout)["proof"] == proof
