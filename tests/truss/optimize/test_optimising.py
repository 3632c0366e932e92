import signal

import numpy as np
import pytest
from truss_oracles import cantilever, elastic_optimum, imbalance, least_volume, two_cases

import designkit as dk
import truss
from truss import Box, Layout, Load, Material, Problem, Support

UNEQUAL = Material(modulus=3, density=1, tension_limit=2.5, compression_limit=1)


def scattered(seed, **options):
    """Up to three load cases at random points, most of them off the grid, in 2D or 3D."""
    random = np.random.default_rng(seed)
    size = np.array([[5, 3], [2, 2, 2]][seed % 2])
    loads = [
        Load(at=size * random.uniform(0.5, 1, len(size)), force=force, case=str(case))
        for case, force in enumerate(random.normal(size=(1 + seed % 3, len(size))))
    ]
    return Problem(Box(size, size), Support(where={"x": 0}), loads, UNEQUAL, **options)


def assert_proven(design, best, slack):
    assert design.converged
    assert design.value_bound <= best * (1 + slack)
    assert best * (1 - slack) <= design.value <= best * (1 + 1e-4 + slack)
    assert imbalance(design) < 1e-9


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("gravity", [False, 0.1])
@pytest.mark.parametrize("joint_cost", [0.0, 0.7])
def test_least_volume_agrees_with_highs(seed, gravity, joint_cost):
    problem = scattered(seed, self_weight=gravity)
    design = truss.minimize_volume(problem, joint_cost=joint_cost)
    assert_proven(design, least_volume(problem, joint_cost=joint_cost), 1e-7)
    options = {"joint_cost": joint_cost, "max_area": 0.7 * design.areas.max()}
    capped = truss.minimize_volume(problem, **options)
    assert_proven(capped, least_volume(problem, **options), 1e-7)
    assert capped.areas.max() <= options["max_area"] * (1 + 1e-12)
    assert max(design.utilization.max(), capped.utilization.max()) <= 1 + 1e-8


@pytest.mark.parametrize("seed", [0, 1, 2, 5])
@pytest.mark.parametrize("cases", ["sum", "worst"])
@pytest.mark.parametrize("given", ["volume", "compliance"])
def test_elastic_designs_agree_with_cvxpy(seed, cases, given):
    problem = scattered(seed)
    minimize = truss.minimize_compliance if given == "volume" else truss.minimize_volume
    options = {given: 4.0, "cases": cases, "weights": {"0": 1.7}}
    design = minimize(problem, **options)
    assert_proven(design, elastic_optimum(problem, **options), 2e-5)
    options["max_area"] = 0.7 * design.areas.max()
    capped = minimize(problem, **options)
    assert_proven(capped, elastic_optimum(problem, **options), 2e-5)
    assert capped.areas.max() <= options["max_area"] * (1 + 1e-12)
    assert [getattr(one, given) for one in (design, capped)] == pytest.approx([4, 4], rel=1e-5)


def test_material_that_the_largest_areas_cannot_hold_is_left_unused():
    design = truss.minimize_compliance(cantilever(2, 2), volume=1000, max_area=1)
    assert design.volume < 100
    assert_proven(design, elastic_optimum(cantilever(2, 2), volume=1000, max_area=1), 2e-5)


@pytest.mark.parametrize(
    ("options", "gravity", "words"),
    [
        ({"max_area": 0.01}, False, "max_area"),
        ({"max_area": 0.01, "compliance": 1}, False, "as stiff as asked"),
        ({}, 50.0, "its own weight"),
    ],
)
def test_impossible_limits_are_named(options, gravity, words):
    with pytest.raises(dk.InfeasibleError, match=words):
        truss.minimize_volume(two_cases(UNEQUAL, self_weight=gravity), **options)


def test_the_design_is_clean():
    design = truss.minimize_volume(cantilever(30, 14))
    assert design.areas.min() > 5e-4 * design.areas.max()
    free = 2 * np.count_nonzero(design.nodes[:, 0] > 0)
    assert len(design.bars) <= free, "a blend of tied optima would be statically indeterminate"


def test_tied_optima_give_one_bar_and_collinear_bars_are_merged():
    pull = Load(at=[6, 2], force=[1, 0])
    design = truss.minimize_compliance(cantilever(6, 4, loads=pull), volume=6)
    assert design.nodes[design.bars].tolist() == [[[0, 2], [6, 2]]]
    assert design.areas == pytest.approx([1])
    short = truss.minimize_volume(cantilever(6, 4, loads=pull, max_length=2.5))
    assert short.lengths == pytest.approx([2, 2, 2])


def test_a_small_load_beside_a_large_one_keeps_its_bars():
    loads = [Load(at=[6, 0], force=[1, 0]), Load(at=[3, 4], force=[0, -1e-7])]
    assert imbalance(truss.minimize_volume(cantilever(6, 4, loads=loads))) < 1e-10


def test_a_load_on_a_support_is_harmless():
    on_wall, tip = Load(at=[0, 1], force=[5, 5]), Load(at=[4, 1], force=[0, -1])
    alone = truss.minimize_volume(cantilever(4, 2))
    for case in ("main", "other"):
        both = cantilever(4, 2, loads=[tip, Load(at=[0, 1], force=[5, 5], case=case)])
        assert truss.minimize_volume(both).volume == pytest.approx(alone.volume, rel=1e-4)
        worst = truss.minimize_compliance(both, volume=1, cases="worst")
        assert worst.compliance == pytest.approx(alone.volume**2 / 2, rel=2e-4)
    nothing = truss.minimize_compliance(cantilever(4, 2, loads=on_wall), volume=1)
    assert (len(nothing.members), nothing.compliance, nothing.efficiency_bound) == (0, 0, 1)
    assert nothing.reactions["main"].tolist() == [[-5, -5]]
    assert "The supports take all loads" in nothing._repr_html_()


def test_loads_that_nothing_resists_name_their_node_and_direction():
    with pytest.raises(dk.InfeasibleError, match=r"node 13 at \(4, 1\).*direction y.*no supports"):
        truss.minimize_volume(Problem(Box([4, 2], [4, 2]), [], Load(at=[4, 1], force=[0, -1])))
    flat = Layout({"a": [0, 0, 0], "b": [0, 1, 0], "tip": [2, 0, 0]})
    problem = Problem(flat, Support(where={"x": 0}), Load(node="tip", force=[1, 1, -1]))
    with pytest.raises(dk.InfeasibleError, match=r"node tip .*direction z.*flat"):
        truss.minimize_compliance(problem, volume=1)


def test_loads_that_balance_each_other_need_no_supports():
    loads = [Load(at=[0, 1], force=[-1, 0]), Load(at=[4, 1], force=[1, 0])]
    assert truss.minimize_volume(Problem(Box([4, 2], [4, 2]), [], loads)).volume == pytest.approx(4)


@pytest.mark.parametrize("unit", ["um", "mm", "km"])
def test_the_size_of_the_problem_does_not_matter(unit):
    domain = Box([f"8 {unit}", f"4 {unit}"], [8, 4], origin=[f"1000 {unit}", 0])
    load = Load(at=[f"1008 {unit}", f"2 {unit}"], force=[0, "-355 N"])
    wall = Support(where={"x": f"1000 {unit}"})
    design = truss.minimize_volume(Problem(domain, wall, load, "steel"), tol=1e-7)
    assert design.volume.m_as(f"mm^2 * {unit}") == pytest.approx(28.8)


def interrupt(progress):
    if progress.iterations:
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 3}, "max_iter"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda progress: progress.iterations > 0}, "callback"),
        ({"callback": interrupt}, "interrupted"),
        ({"max_iter": 50, "method": "rank-one"}, "max_iter"),
    ],
)
def test_an_early_stop_returns_a_true_design_and_a_true_bound(options, status):
    with pytest.warns(dk.ConvergenceWarning):
        design = truss.minimize_compliance(cantilever(8, 4), volume=1, **options)
    assert (design.status, design.converged) == (status, False)
    assert 0 < design.value_bound <= 28.8**2 / 2 < design.compliance
    assert design.volume == pytest.approx(1)
    assert imbalance(design) < 1e-9


def test_the_progress_bar_shows_the_gap_only_when_asked(capsys):
    truss.minimize_volume(cantilever(8, 4))
    assert capsys.readouterr().err == ""
    truss.minimize_volume(cantilever(8, 4), progress=True)
    assert "gap" in capsys.readouterr().err


def test_a_cluster_scans_to_the_same_design():
    distributed = pytest.importorskip("distributed")
    problem = cantilever(24, 12, keep_out=[[[8, 4], [12, 8]]])
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
        distributed.get_task_stream(client) as tasks,
    ):
        there = truss.minimize_volume(problem, client=client)
    assert len(tasks.data) > len(there.history)
    assert there.areas == pytest.approx(truss.minimize_volume(problem).areas)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "either mass or volume"),
        ({"mass": 1}, "density"),
        ({"volume": -1}, "positive"),
        ({"volume": "1 m^3"}, "has a unit"),
        ({"volume": 1, "cases": "all"}, "'sum' or 'worst'"),
        ({"volume": 1, "weights": {"host": 1}}, "Did you mean 'hoist'"),
        ({"volume": 1, "weights": {"hoist": 0}}, "must be positive"),
        ({"volume": 1, "method": "rank-one", "cases": "worst"}, "Use 'auto'"),
        ({"volume": 1, "disturbance": 5}, "share"),
        ({"volume": 1, "tol": 0}, "tol"),
    ],
)
def test_bad_options_name_their_cause(options, words):
    with pytest.raises(dk.InputError, match=words):
        truss.minimize_compliance(two_cases(), **options)
