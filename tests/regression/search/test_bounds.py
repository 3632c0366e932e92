"""A reported bound is true for the runs returned. The rival designs here come from CVXPY."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import designkit as dk
import regression as rg
from regression.search.whole_runs import RunSearch

FACTORS = {"u": (10, 30), "v": rg.Continuous(0, 1, step=0.15)}
EARLIER = pd.DataFrame({"u": [10, 12, 25], "v": [0, 0.9, 0.3], "operator": ["Al", "Bo", "Al"]})


def quadratic(table):
    u, v = (table["u"].to_numpy() - 20) / 10, (table["v"].to_numpy() - 0.45) / 0.45
    return np.column_stack([u**0, u, v, u * v, u * u, v * v])


def best_information(rows, runs, in_hand, criterion, limits=lambda counts: []):
    counts = cp.Variable(len(rows), nonneg=True)
    outer = np.einsum("ij,ik->jki", rows, rows).reshape(-1, len(rows))
    information = cp.reshape(outer @ counts, (6, 6), order="C") + in_hand.T @ in_hand
    aim = cp.log_det(information) if criterion == "D" else -cp.tr_inv(information)
    total = [] if runs is None else [cp.sum(counts) == runs]
    cp.Problem(cp.Maximize(aim), total + limits(counts)).solve(solver="CLARABEL")
    return information.value


def efficiency(information, best, criterion):
    if criterion == "D":
        return (np.linalg.det(information) / np.linalg.det(best)) ** (1 / 6)
    return np.trace(np.linalg.inv(best)) / np.trace(np.linalg.inv(information))


@pytest.fixture(scope="module")
def experiment():
    return rg.Experiment(FACTORS, "quadratic", constraints=["u + 20 * v <= 41.3"], levels=5)


@pytest.mark.parametrize("criterion", ["D", "A"])
@pytest.mark.parametrize(
    "options",
    [{}, {"center_points": 3}, {"earlier": EARLIER}, {"blocks": [4, 7]}, {"refine": False}],
    ids=lambda options: next(iter(options), "plain"),
)
def test_the_bound_is_the_true_efficiency_on_the_stated_candidates(experiment, criterion, options):
    plan = experiment.plan(11, criterion, effort=0.2, **options)
    in_hand = quadratic(options.get("earlier", EARLIER[:0]))
    rows = np.concatenate([in_hand, quadratic(plan.runs)])
    information, free = rows.T @ rows, 11 - options.get("center_points", 0)
    if "blocks" in options:
        effect = np.where(plan.runs["block"] == 1, 1.0, -1.0)
        information -= np.outer(rows.T @ effect, rows.T @ effect) / 11
    if "center_points" in options:
        assert (plan.runs == [20, 0.45]).all(axis=1).sum() >= 3
        in_hand = quadratic(pd.DataFrame({"u": [20] * 3, "v": 0.45}))
    best = best_information(quadratic(plan.candidates), free, in_hand, criterion)
    true = efficiency(information, best, criterion)
    assert true - 1e-4 <= plan.efficiency_bound <= true + 1e-6
    assert (plan.runs["u"] + 20 * plan.runs["v"] <= 41.3 + 1e-7).all()
    assert plan.runs["v"].isin([0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9]).all()


def test_after_refinement_no_setting_of_a_fine_grid_breaks_the_bound(experiment):
    plan = experiment.plan()
    rows, weights = quadratic(plan.approximate), plan.approximate["weight"].to_numpy()
    grid = pd.DataFrame(
        itertools.product(np.linspace(10, 30, 2001), np.arange(7) * 0.15), columns=["u", "v"]
    )
    fine = quadratic(grid.query("u + 20 * v <= 41.3"))
    inverse = np.linalg.inv(rows.T * weights @ rows)
    assert np.einsum("ij,jk,ik->i", fine, inverse, fine).max() <= 6 * (1 + 1e-3)
    assert plan.value == pytest.approx(-np.linalg.slogdet(inverse)[1], abs=1e-9)


@pytest.mark.parametrize("runs", [None, 9])
@pytest.mark.parametrize("cap", [None, 1])
def test_a_budget_is_kept_and_bounds_the_rivals_too(experiment, runs, cap):
    plan = experiment.plan(runs, cost="1 + u / 10", budget=24, max_repeats=cap, effort=0.2)
    prices = 1 + plan.candidates["u"].to_numpy() / 10

    def limits(counts):
        return [prices @ counts <= 24, counts <= (cap or 99)]

    best = best_information(quadratic(plan.candidates), runs, np.zeros((0, 6)), "D", limits)
    true = efficiency(quadratic(plan.runs).T @ quadratic(plan.runs), best, "D")
    assert true - 1e-4 <= plan.efficiency_bound <= true + 1e-6
    assert plan.cost == pytest.approx((1 + plan.runs["u"] / 10).sum())
    assert plan.cost <= 24 + 1e-9
    assert "budget" in plan.bound_set


def test_twelve_of_twenty_settings_without_repeats_is_the_best_subset():
    rng = np.random.default_rng(5)
    table = pd.DataFrame({"label": [f"s{i}" for i in range(20)], "u": 10 + 20 * rng.random(20)})
    table["v"] = rng.random(20)
    plan = rg.Experiment(model="quadratic", candidates=table).plan(12, replicates=False)
    subsets = quadratic(table)[list(itertools.combinations(range(20), 12))]
    chosen = quadratic(plan.runs)
    assert np.linalg.det(chosen.T @ chosen) == pytest.approx(
        np.linalg.det(subsets.mT @ subsets).max()
    )
    assert plan.runs["label"].is_unique
    assert plan.runs.merge(table).shape == (12, 3)


@pytest.mark.parametrize("options", [{"runs": 7}, {"cost": "price", "budget": 1000}])
def test_limits_that_leave_no_choice_take_every_row_once(options):
    table = pd.DataFrame({"x": range(7), "price": np.arange(1, 8) / 3}).rename_axis("sample")
    plan = rg.Experiment(model="x", candidates=table).plan(replicates=False, **options)
    assert sorted(plan.runs["sample"]) == list(range(7))
    assert plan.efficiency_bound == pytest.approx(1, abs=1e-6)


def test_a_grid_too_large_to_scan_gets_a_design_and_no_bound():
    experiment = rg.Experiment({f"x{i}": (0, 10) for i in range(16)}, "quadratic")
    plan = experiment.plan(170, effort=0.05, refine=False)
    assert plan.efficiency_bound is plan.bound_set is plan.approximate is None
    assert "No bound" in repr(plan)
    matrix = experiment.model_matrix(plan).to_numpy()
    assert plan.value == pytest.approx(np.linalg.slogdet(matrix.T @ matrix / 170)[1])
    drawn = pd.DataFrame(np.random.default_rng(0).choice([0, 5, 10], (170, 16)))
    random = experiment.model_matrix(drawn).to_numpy()
    assert plan.value > np.linalg.slogdet(random.T @ random / 170)[1] + 80


@pytest.mark.parametrize("constraints", [(), "x0 + x1 <= 1"])
def test_a_scanned_grid_gives_the_answer_of_the_same_grid_listed(constraints):
    factors = {f"x{i}": (-1, 1) for i in range(4)}
    experiment = rg.Experiment(factors, "quadratic", levels=23, constraints=constraints)
    plan = experiment.plan(refine=False)
    grid = np.array(np.meshgrid(*[np.linspace(-1, 1, 23)] * 4)).reshape(4, -1).T
    grid = grid[grid[:, :2].sum(axis=1) <= (1 + 1e-9 if constraints else 2)]
    pairs = itertools.combinations_with_replacement(np.vstack([np.ones(len(grid)), grid.T]), 2)
    listed = dk.solve(np.column_stack([a * b for a, b in pairs]))
    assert plan.candidates is None
    assert "279,841" in plan.bound_set
    assert 1 - 1e-4 <= plan.efficiency_bound <= np.exp((plan.value - listed.value) / 15) + 1e-9


def test_a_dask_client_scans_to_the_same_value():
    distributed = pytest.importorskip("distributed")
    experiment = rg.Experiment({f"x{i}": (-1, 1) for i in range(5)}, "quadratic", levels=13)
    options = {"processes": False, "n_workers": 1, "protocol": "tcp://", "host": "127.0.0.1"}
    options |= {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.Client(**options) as client, distributed.get_task_stream(client) as tasks:
        plan = experiment.plan(client=client)
    assert tasks.data
    assert plan.value == pytest.approx(-14.2699826, abs=21 * 1e-4)


def test_an_early_stop_warns_and_keeps_a_true_bound():
    experiment = rg.Experiment({f"x{i}": (-1, 1) for i in range(5)}, "quadratic")
    with pytest.warns(dk.ConvergenceWarning):
        plan = experiment.plan(time_limit=0)
    assert plan.status == "time_limit"
    assert plan.efficiency_bound <= np.exp((plan.value + 14.2699826) / 21) + 1e-9


def test_ctrl_c_while_refining_keeps_the_best_runs_so_far(monkeypatch):
    state = {"armed": False}

    def variance(runs):
        if state["armed"] and len(runs) == 4 * 7:
            state["armed"] = False
            raise KeyboardInterrupt
        return np.ones(len(runs))

    experiment = rg.Experiment({"x": (-1, 1)}, "cubic", variance=variance)
    refine = RunSearch.refine
    monkeypatch.setattr(RunSearch, "refine", lambda self: state.update(armed=True) or refine(self))
    with pytest.warns(dk.ConvergenceWarning, match="interrupted"):
        plan = experiment.plan(7)
    assert (plan.status, len(plan.runs)) == ("interrupted", 7)
    assert 0.9 < plan.efficiency_bound <= np.exp((plan.value + 5.2746008) / 4) + 1e-6
