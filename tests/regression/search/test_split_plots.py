"""Plans in strata, against brute force, known designs and explicit covariance matrices."""

import itertools
import json
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import designkit as dk
import regression as rg
from regression import Experiment, Stratum
from regression.command import command
from regression.problem.layout import lay_out

THREE = rg.Continuous(-1, 1, step=1)
QUICK = {"effort": 0.03}


def bakes(groups=4, ratio=1.0, factor=THREE, model="quadratic", **more):
    strata = [Stratum("bake", groups, ["w"], ratio)]
    return Experiment({"w": factor, "s": factor}, model, strata=strata, **more)


def information(experiment, runs):
    rows, covariance = experiment.model_matrix(runs).to_numpy(), np.eye(len(runs))
    for stratum in experiment.strata:
        labels = runs[stratum.name].to_numpy()
        covariance += stratum.variance_ratio * np.equal.outer(labels, labels)
    return rows.T @ np.linalg.solve(covariance, rows)


def check(plan):
    """Hard factors are held, groups are made in one go, and D is what the covariance gives."""
    runs, experiment = plan.runs, plan.experiment
    for stratum in experiment.strata:
        assert runs[stratum.name].is_monotonic_increasing
        assert (runs.groupby(stratum.name)[list(stratum.factors)].nunique() == 1).all(axis=None)
    if plan.criterion == "D":
        every = pd.concat([plan.earlier, runs])
        per_run = information(experiment, every) / len(every)
        assert plan.value == pytest.approx(np.linalg.slogdet(per_run)[1], abs=1e-8)
    return runs


def test_four_plots_of_five_reach_the_known_optima_and_bounds():
    d, i = (bakes().plan(20, letter, effort=0.1) for letter in "DI")
    check(d)
    assert 20 * np.exp(d.value / 6) == pytest.approx(3.727999, abs=1e-6)
    assert i.value / 20 == pytest.approx(0.717444, abs=1e-6)
    assert [d.efficiency_bound, i.efficiency_bound] == pytest.approx([0.964, 0.997], abs=1e-3)
    assert "all 63 whole plots" in d.bound_set


def test_a_split_split_plot_reaches_the_best_known_design():
    strata = [Stratum("plot", 8, ["a", "b"]), Stratum("sub", 16, ["c"])]
    experiment = Experiment(dict.fromkeys("abcdef", (-1, 1)), "interactions", strata=strata)
    plan = experiment.plan(32, effort=0.2)
    check(plan)
    assert 32 * np.exp(plan.value / 22) >= 16.322592 * 0.995
    assert 32 * np.exp(plan.value / 22) / plan.efficiency_bound == pytest.approx(16.54, abs=0.02)


def test_unequal_plots_under_a_constraint_match_brute_force():
    experiment = bakes([3, 2, 2, 1], 2.5, constraints=["w + s <= 1"])
    grid = pd.DataFrame(itertools.product((-1, 0, 1), repeat=2), columns=["w", "s"])
    grid = grid.query("w + s <= 1").reset_index(drop=True)
    rows, total = experiment.model_matrix(grid).to_numpy(), np.zeros((1, 6, 6))
    for size in (3, 2, 2, 1):
        alike = (own.index for _, own in grid.groupby("w"))
        plots = [
            rows[list(p)] for i in alike for p in itertools.combinations_with_replacement(i, size)
        ]
        each = np.array([x.T @ np.linalg.solve(np.eye(size) + 2.5, x) for x in plots])
        total = (total[:, None] + each).reshape(-1, 6, 6)
    total = total[np.linalg.det(total) > 1e-6] / 8
    d, a = (experiment.plan(criterion=letter, effort=0.1) for letter in "DA")
    assert check(d).groupby("bake").size().tolist() == [3, 2, 2, 1]
    assert d.value == pytest.approx(np.linalg.slogdet(total)[1].max())
    assert a.value == pytest.approx(np.trace(np.linalg.inv(total), axis1=1, axis2=2).min())
    assert 0.7 < d.efficiency_bound < 1


def test_settings_off_the_grid_can_be_dialled_and_are_covered_by_the_bound():
    experiment = bakes(5, factor=(0, 10), constraints=["w + 2 * s <= 23.3"], levels=4)
    coarse, fine = (experiment.plan(15, refine=refine, **QUICK) for refine in (False, True))
    runs = check(fine)
    assert (runs.w + 2 * runs.s <= 23.3 + 1e-9).all()
    assert np.allclose(runs[["w", "s"]], runs[["w", "s"]].round(3), atol=1e-12, rtol=0)
    assert fine.value > coarse.value + 0.01
    assert 0.85 < fine.efficiency_bound <= 1
    best = [plan.value - 6 * np.log(plan.efficiency_bound) for plan in (coarse, fine)]
    assert best[1] > best[0] - 0.005


def test_many_whole_plots_get_the_bound_from_single_runs():
    plan = bakes(factor=(-1, 1)).plan(20, **QUICK)
    assert "from single runs" in plan.bound_set
    assert 20 * np.exp(plan.value / 6) >= 3.727999
    assert 0.93 < plan.efficiency_bound < 0.97


@pytest.mark.parametrize("hard", [["a", "b", "c"], ["heat"], ["a"]])
def test_a_mixture_may_be_hard_or_easy_to_change(hard):
    mixture = rg.Mixture({"a": (0.1, 0.6), "b": (0.1, 0.7), "c": (0, 0.5)})
    strata = [Stratum("lot", 8, hard)]
    model = "0 + a + b + c + a:b + a:c + b:c + (a + b + c):heat"
    experiment = Experiment({"heat": [150, 180]}, model, mixture=mixture, strata=strata, levels=5)
    plan = experiment.plan(16, **QUICK)
    assert np.allclose(check(plan)[["a", "b", "c"]].sum(axis=1), 1, atol=1e-9)
    assert plan.efficiency_bound > 0.85


def test_random_blocks_share_the_centre_points_and_whole_plots_gather_them():
    factors = {"w": (0, 2), "s": (0, 2), "kind": ["x", "y"]}
    for hard, groups in (([], 4), (["w", "kind"], 2)):
        experiment = Experiment(factors, "linear", strata=[Stratum("block", 6, hard)])
        runs = check(experiment.plan(18, center_points=4, **QUICK))
        centre = runs.query("w == 1 and s == 1")
        assert (len(centre), centre.block.nunique()) == (4, groups)


def test_earlier_runs_keep_their_groups_and_new_ones_follow():
    sheet = bakes().plan(12, **QUICK).sheet.assign(response=[np.nan, *range(11)])
    plan = bakes(2).plan(6, earlier=sheet, missing_responses="failed", **QUICK)
    assert check(plan).bake.tolist() == [5, 5, 5, 6, 6, 6]
    assert plan.earlier.bake.tolist() == sheet.bake.tolist()[1:]
    assert plan.evaluate().summary["log det"] == pytest.approx(plan.value + 6 * np.log(17))


def test_a_table_of_candidates_and_a_nonlinear_mean():
    table = pd.DataFrame(itertools.product("PQ", (1, 2, 5, 20)), columns=["line", "x"])
    table["tag"] = [f"{line}{x}" for line, x in table.to_numpy()]
    strata = [Stratum("day", 4, ["line"])]
    listed = Experiment(["line", "x"], "line * x", candidates=table, strata=strata)
    runs = check(listed.plan(8, **QUICK))
    assert sorted(runs.tag) == sorted(2 * ["P1", "P20", "Q1", "Q20"])
    assert (runs.tag.str[0] == runs.line).all()
    curve = {"mean": "a * x / (k + x) + b * w", "guess": {"a": 1, "k": 2, "b": 1}}
    strata = [Stratum("day", 4, ["w"])]
    plan = Experiment({"w": [0, 1], "x": (0, 100)}, **curve, strata=strata).plan(8, **QUICK)
    check(plan)
    assert plan.efficiency_bound > 0.9


def test_a_grid_too_large_to_list_is_searched_without_a_bound():
    names = [f"x{at}" for at in range(23)]
    experiment = Experiment(
        dict.fromkeys(names, (-1, 1)), "linear", strata=[Stratum("g", 8, names[:3])]
    )
    plan = experiment.plan(32, effort=0.01)
    check(plan)
    assert plan.efficiency_bound is None
    assert np.exp(plan.value / 24) > 0.85 * 0.2 ** (4 / 24)


def test_columns_that_nearly_cancel_give_the_same_design():
    years = bakes(factor=rg.Continuous(2000, 2002, step=1), coding="real").plan(20, **QUICK)
    coded = years.runs.assign(w=years.runs.w - 2001, s=years.runs.s - 2001)
    assert np.linalg.det(information(bakes(), coded)) ** (1 / 6) == pytest.approx(3.727999)
    assert years.efficiency_bound == pytest.approx(0.964, abs=1e-3)


def test_a_seed_fixes_the_plan_whatever_the_threads(monkeypatch):
    plans = []
    for threads, seed in (("1", 3), ("3", 3), ("3", 4)):
        monkeypatch.setenv("DESIGNKIT_THREADS", threads)
        plans.append(bakes().plan(20, seed=seed, **QUICK).runs)
    assert plans[0].equals(plans[1])
    assert not plans[0].equals(plans[2])


def test_time_limits_are_reported_only_when_they_cut_the_search_short():
    hurried, easy = bakes().plan(20, time_limit=0), bakes(model="linear").plan(8, time_limit=600)
    check(hurried)
    assert (hurried.status, easy.status) == ("time_limit", "searched")
    assert "time limit" in hurried.notes[-1]
    assert 0 < hurried.efficiency_bound < 0.9645
    assert not easy.notes


def test_ctrl_c_returns_the_best_design_so_far(monkeypatch):
    from designkit.exact.strata.annealing import Annealing

    run = Annealing.run
    monkeypatch.setattr(Annealing, "run", lambda *a: signal.raise_signal(signal.SIGINT) or run(*a))
    with pytest.warns(dk.ConvergenceWarning, match="nterrupted"):
        plan = bakes().plan(20, effort=1000)
    assert plan.status == "interrupted"
    check(plan)


def test_too_few_whole_plots_say_how_many_are_needed():
    with pytest.raises(dk.InfeasibleError, match="'bake': at least 3 are needed, not 2"):
        bakes(2).plan(20)
    strata = [Stratum("plot", 4, ["a"]), Stratum("sub", 5, ["b"])]
    with pytest.raises(dk.InfeasibleError, match="'sub': at least 6 are needed, not 5"):
        Experiment(dict.fromkeys("abc", THREE), "quadratic", strata=strata).plan(30)
    plan = bakes(3).plan(12, **QUICK)
    assert "cannot be tested" in plan.notes[0]
    assert plan.evaluate().power().isna().tolist() == [
        "s" not in term for term in plan.evaluate().power().index
    ]


@pytest.mark.parametrize(
    ("experiment", "options", "words"),
    [
        (bakes(), {}, "needs runs"),
        (bakes([5, 5, 5]), {"runs": 16}, "hold 15 runs, but the plan has 16"),
        (bakes(30), {"runs": 20}, "30 groups are more"),
        (bakes(), {"runs": 3000}, "runs in strata"),
        (bakes(), {"runs": 20, "criterion": "E"}, "D, A or I"),
        (bakes(), {"runs": 20, "blocks": 2}, "stratum without factors"),
        (bakes(), {"runs": 20, "replicates": False}, "replicates cannot be combined"),
        (bakes(variance="2 + s"), {"runs": 20}, "equal variance"),
    ],
)
def test_what_cannot_be_planned_is_refused(experiment, options, words):
    with pytest.raises(dk.InputError, match=words):
        experiment.plan(**options)


def test_groups_nest_by_number_or_by_size():
    def sizes(outer, inner, runs=None):
        groups = lay_out([Stratum("a", outer), Stratum("b", inner)], runs)
        return [np.bincount(column).tolist() for column in groups.T]

    assert sizes(2, 4, 10) == [[5, 5], [3, 2, 3, 2]]
    assert sizes((6, 3), 3) == [[6, 3], [3, 3, 3]]
    assert sizes(2, (1, 2, 3, 4)) == [[3, 7], [1, 2, 3, 4]]
    with pytest.raises(dk.InputError, match="must lie within"):
        sizes((3, 3), (2, 2, 2))
    with pytest.raises(dk.InputError, match="write 16"):
        sizes(8, 2, 32)


def test_a_balanced_design_has_the_errors_and_power_of_the_analysis_of_variance():
    runs = pd.DataFrame(itertools.product(range(3), "ABC", (-1, 1)), columns=["day", "w", "s"])
    runs["plot"] = runs.w
    strata = [Stratum("day", 3, [], 0.7), Stratum("plot", 9, ["w"], 2)]
    experiment = Experiment({"w": [*"ABC"], "s": [-1, 1]}, "w * s", strata=strata)
    judged = experiment.evaluate(runs.sample(frac=1, random_state=0))
    assert judged.strata["error df"].to_dict() == {"day": 2, "plot": 4, "residual": 6}
    assert judged.error_df.to_dict() == pytest.approx({"Intercept": 2, "w": 4, "s": 6, "w:s": 6})
    matrix = information(experiment, runs.assign(plot=np.arange(18) // 2))
    errors = np.sqrt(np.diag(np.linalg.inv(matrix)))
    assert np.allclose(judged.coefficients["standard error"], errors)
    shift = 6 * (1 + 1) / (1 + 2 * 2)  # Six runs at each of the effects 1, −1 and 0.
    assert judged.power()["w"] == pytest.approx(stats.ncf.sf(stats.f.isf(0.05, 2, 4), 2, 4, shift))
    assert judged.efficiency["D"] == pytest.approx(1, abs=1e-3)


def test_unbalanced_degrees_of_freedom_follow_satterthwaite():
    runs = pd.DataFrame({"bake": [1, 1, 1, 2, 2, 3, 4, 4, 4], "w": [-1, -1, -1, 1, 1, 0, 1, 1, 1]})
    runs["s"] = [-1, 1, 1, 0, 1, -1, -1, -1, 1]
    experiment = bakes(ratio=0.6, model="linear")
    x, same = experiment.model_matrix(runs).to_numpy(), np.equal.outer(*[runs.bake.to_numpy()] * 2)
    weights, parts = np.linalg.inv(np.eye(9) + 0.6 * same), [np.eye(9), same]
    fit = np.linalg.solve(x.T @ weights @ x, x.T @ weights)
    residual = weights - weights @ x @ fit
    fisher = [[np.trace(residual @ a @ residual @ b) / 2 for a in parts] for b in parts]
    slopes = np.array([np.diag(fit @ part @ fit.T) for part in parts])
    expected = 2 * ([1, 0.6] @ slopes) ** 2 / (slopes * np.linalg.solve(fisher, slopes)).sum(axis=0)
    assert np.allclose(experiment.evaluate(runs).error_df, expected)
    with pytest.warns(UserWarning, match="w varies within bake 1"):
        experiment.evaluate(runs.assign(w=np.roll(runs.w, 1)))


def test_other_ratios_are_judged_against_their_own_plans(tmp_path):
    plan = dk.load(bakes(5, 0.1).plan(10, "A", effort=0.1).save(tmp_path / "plan.json"))
    table = plan.efficiency_by_ratio([0.1, 50])
    other = bakes(5, 50)
    ours, best = (
        np.trace(np.linalg.inv(information(other, p.runs)))
        for p in (plan, other.plan(10, "A", **QUICK))
    )
    assert table.efficiency.tolist() == pytest.approx([1, best / ours])
    assert table.value.tolist() == pytest.approx([plan.value, 10 * ours])
    assert (table.efficiency_bound <= table.efficiency).all()
    assert best / ours < 0.99


def test_the_command_gives_each_run_its_group(tmp_path):
    text = (Path(rg.__file__).with_name("starters") / "split-plot.toml").read_text("utf-8")
    (tmp_path / "plan.toml").write_text(
        f"effort = 0.01\nlevels = 3\nrefine = false\n{text}", "utf-8"
    )
    done = CliRunner().invoke(
        command, [str(tmp_path / "plan.toml"), "--json", "--out", str(tmp_path)]
    )
    groups = [run["heat"] for run in json.loads(done.stdout)["runs"]]
    assert groups == np.repeat(range(1, 7), 4).tolist()
    assert pd.read_csv(tmp_path / "runs.csv", encoding="utf-8-sig").heat.tolist() == groups
    assert "Efficiency under other variance ratios" in (tmp_path / "report.html").read_text("utf-8")


def test_optional_terms_match_brute_force_and_may_outnumber_the_whole_plots():
    experiment = bakes(2, model="linear", optional_terms="quadratic", prior_spread=3)
    plan = experiment.plan(6, **QUICK)
    grid = np.array(list(itertools.product((-1.0, 0, 1), repeat=2))).reshape(3, 3, 2)
    picks = list(itertools.combinations_with_replacement(range(3), 3))
    w, s = grid[:, picks].reshape(-1, 3, 2).transpose(2, 0, 1)
    rows = np.stack([w**0, w, s, w * s / 2, w**2, s**2], axis=-1)
    each = rows.mT @ np.linalg.solve(np.eye(3) + 1, rows)
    best = np.linalg.det(each[:, None] + each + np.diag([0, 0, 0, 1, 1, 1]) / 9).max()
    assert plan.value == pytest.approx(np.log(best / 6**6))
    bayesian = plan.evaluate().summary["Bayesian D efficiency"]
    assert bayesian == pytest.approx(plan.efficiency_bound, abs=1e-3)
    assert plan.efficiency_by_ratio([1]).value.item() == pytest.approx(plan.value)


def test_a_log_scale_gives_the_plan_of_the_logarithms():
    plan = bakes(factor=rg.Continuous(0.1, 10, scale="log"), levels=3).plan(
        20, refine=False, **QUICK
    )
    assert set(check(plan).w) == {0.1, 1, 10}
    assert 20 * np.exp(plan.value / 6) == pytest.approx(3.727999, abs=1e-6)
