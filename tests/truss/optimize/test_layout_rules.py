import itertools
import json
import signal

import numpy as np
import pytest
from click.testing import CliRunner
from layout_oracles import (
    check_equilibrium,
    check_mirrored,
    check_stresses,
    clash,
    count_clashes,
    plain,
    points_on_bars,
)
from scipy.optimize import Bounds, LinearConstraint, milp

import designkit as dk
import truss
from designkit.cli import main
from truss import Box, Layout, Load, Material, Polygon, Problem, Support
from truss.optimize import ruled_design
from truss.optimize.rationalize import search, starts

pytestmark = pytest.mark.usefixtures("coarse_domain_bound")
WALL = Support(where={"x": 0})
TWO_CASES = {"a": {(4, 1): [0, -1]}, "b": {(2, 0): [1, -1]}}


@pytest.fixture(autouse=True)
def brief_search(monkeypatch):
    """The search gets little time, and the domain's bound, which has its own tests, none."""
    monkeypatch.setattr(search, "_EFFORT", 2000)
    monkeypatch.setattr(starts, "_RESTARTS", 8)
    monkeypatch.setattr(ruled_design, "with_domain_bound", lambda design, *_: design)


def on_wall(node):
    return node[0] == 0


def posed(domain, cases, supports=WALL, *material, **options):
    loads = [Load(case=c, at=at, force=f) for c, ones in cases.items() for at, f in ones.items()]
    return Problem(domain, supports, loads, *material, **options)


def cantilever(**options):
    return posed(Box([8, 4], [8, 4], **options), {"main": {(8, 2): [0, -1]}})


def wheel():
    ends = [Support(at=[0, 0]), Support(at=[2, 0], fix="y")]
    return Problem(Box([2, 1], [6, 3]), ends, Load(at=[1, 0], force=[0, -1]))


def wheel_volume(rim):
    return 2 * rim * np.tan(np.pi / (2 * rim))


@pytest.fixture(scope="module")
def wheels():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "_EFFORT", 6000)
        return truss.minimize_volume(wheel(), max_members=10, move_nodes=True)


def test_each_half_wheel_of_the_trade_off_has_its_closed_form(wheels):
    table = wheels.trade_off
    assert list(table["members"]) == [4, 6, 8, 10]
    assert list(table["volume"]) == pytest.approx([wheel_volume(n) for n in (2, 3, 4, 5)], 3e-5)
    for count, volume in zip(table["members"], table["volume"], strict=True):
        design = wheels.with_members(count + 1)
        assert (len(design.bars), design.volume) == (count, volume)
        assert len(design.trade_off) == count / 2 - 1
        held = {(0, 0): True, (2, 0): [False, True]}
        check_equilibrium(
            design, {"main": {(1, 0): [0, -1]}}, lambda n, h=held: h.get(tuple(n), False)
        )
        check_stresses(design)
    with pytest.raises(dk.InfeasibleError, match="The fewest are 4"):
        wheels.with_members(3)


def test_moved_nodes_claim_no_bound_of_the_grid(wheels):
    assert wheels.volume < truss.minimize_volume(wheel()).volume
    assert wheels.value_bound <= np.pi


def test_the_trade_off_is_saved_and_drawn(wheels, tmp_path):
    again = dk.load(wheels.save(tmp_path / "wheels.json"))
    assert again.trade_off.equals(wheels.trade_off)
    assert np.array_equal(again.with_members(6).nodes, wheels.with_members(6).nodes)
    curve, *sketches = wheels.plot_trade_off().axes
    assert list(curve.lines[0].get_ydata()) == pytest.approx(list(wheels.trade_off["volume"]))
    assert [panel.get_title() for panel in sketches] == [f"{n} members" for n in (4, 6, 8, 10)]
    assert len(wheels.allocate(strands=200).trade_off) == 1


def test_without_crossings_a_chord_is_joined_to_the_node_that_it_passes():
    rules = {"max_members": 8, "move_nodes": True, "crossings": False, "symmetry": "x"}
    design = truss.minimize_volume(wheel(), **rules)
    assert (len(design.bars), count_clashes(design)) == (7, 0)
    assert design.volume == pytest.approx(wheel_volume(3), 1e-6)
    check_mirrored(design, 0, 1)


@pytest.mark.parametrize("goal", ["volume", "compliance"])
def test_the_stiffest_wheel_is_the_lightest(goal):
    design_for = truss.minimize_compliance if goal == "volume" else truss.minimize_volume
    design = design_for(wheel(), **{goal: 3.0}, max_members=6, move_nodes=True)
    assert getattr(design, goal) == pytest.approx(3.0, 1e-9)
    assert design.volume * design.compliance == pytest.approx(wheel_volume(3) ** 2 / 2, 1e-6)


def test_supports_slide_along_their_line_but_not_beyond_it():
    """Two bars at 45° are lightest, and the wall ends before the lower one gets there."""
    wall = Support(along=[[0, 1.2], [0, 4]])
    problem = Problem(Box([1.3, 4], [1, 4]), wall, Load(at=[1.3, 2], force=[0, -1]))
    design = truss.minimize_volume(problem, max_members=2, move_nodes=True)
    above = np.linspace(0.1, 2, 100_001)
    volumes = (2 * 1.3**2 + above**2 + 0.8**2) / (above + 0.8)
    assert design.volume == pytest.approx(volumes.min(), 1e-6)
    expected = [[0, 1.2], [0, 2 + above[volumes.argmin()]], [1.3, 2]]
    assert design.nodes == pytest.approx(np.array(expected), abs=1e-3)


def least_volume(points, cases, limits, max_members=99, crossings=True, min_length=0):
    """The exact answer on a few nodes, from a program with a binary for each bar."""
    pairs = [
        (i, j)
        for i, j in itertools.combinations(range(len(points)), 2)
        if points[j, 0] > 0 and np.linalg.norm(points[j] - points[i]) >= min_length
    ]
    m, k, free = len(pairs), len(cases), np.repeat(points[:, 0] > 0, 2)
    spans = np.array([points[j] - points[i] for i, j in pairs])
    lengths, balance = np.linalg.norm(spans, axis=1), np.zeros((len(points), 2, m))
    for bar, (i, j) in enumerate(pairs):
        balance[[i, j], :, bar] = np.outer([-1, 1], spans[bar] / lengths[bar])
    areas, used, *forces = np.eye((2 + k) * m).reshape(2 + k, m, -1)
    rows = [LinearConstraint(areas - 8 * used, ub=0), LinearConstraint(used.sum(0), ub=max_members)]
    for force, case in zip(forces, cases.values(), strict=True):
        loads = np.array([case.get(tuple(point), [0, 0]) for point in points]).ravel()[free]
        rows.append(LinearConstraint(balance.reshape(-1, m)[free] @ force, loads, loads))
        rows.append(LinearConstraint(force - limits[0] * areas, ub=0))
        rows.append(LinearConstraint(-force - limits[1] * areas, ub=0))
    for a, b in itertools.combinations(range(m), 2):
        if not crossings and clash(points[list(pairs[a])], points[list(pairs[b])]):
            rows.append(LinearConstraint(used[a] + used[b], ub=1))
    binary = used.sum(axis=0)
    bounds = Bounds(np.where(binary, 0, -np.inf), np.where(binary, 1, np.inf))
    return milp(lengths @ areas, constraints=rows, integrality=binary, bounds=bounds).fun


@pytest.mark.parametrize(
    "rules",
    [{"max_members": 4}, {"max_members": 6}, {"crossings": False}, {"min_length": 1.5}],
    ids=str,
)
def test_held_nodes_reach_the_exact_optimum_of_a_tiny_problem(rules):
    points = np.array([[0, 0], [0, 2], [1.25, 0.75], [2, 0], [2.25, 2], [3, 1.75], [4, 1]])
    material = Material(modulus=1, tension_limit=2, compression_limit=1)
    problem = posed(Layout(points), TWO_CASES, WALL, material)
    design, unruled = truss.minimize_volume(problem, **rules), truss.minimize_volume(problem)
    assert design.volume == pytest.approx(least_volume(points, TWO_CASES, (2, 1), **rules), 2e-4)
    assert design.volume > 1.001 * unruled.volume
    assert design.value_bound == pytest.approx(unruled.volume, 2e-4)
    assert {*map(tuple, design.nodes)} <= {*map(tuple, points)}
    check_equilibrium(design, TWO_CASES, on_wall)
    check_stresses(design, 2, 1)


def test_on_a_grid_all_rules_hold_together():
    rules = {"max_members": 10, "crossings": False, "min_length": 1.5, "symmetry": "y"}
    design = truss.minimize_volume(posed(Box([4, 2], [4, 2]), TWO_CASES), **rules)
    assert len(design.bars) <= 10 and design.lengths.min() >= 1.5 and not count_clashes(design)
    assert np.array_equal(design.nodes, design.nodes.round())
    check_mirrored(design, 1, 1)
    check_equilibrium(design, TWO_CASES, on_wall)
    check_stresses(design)


def test_bars_keep_out_of_a_notch_and_a_hole_and_within_their_lengths():
    outline = [[0, 0], [8, 0], [8, 4], [6, 4], [5, 2.8], [4, 4], [0, 4]]
    hole = [[2, 1.4], [3.2, 1.4], [3.2, 2.6], [2, 2.6]]
    cases = {"main": {(8, 2): [0, -1]}}
    problem = posed(Polygon(outline, [8, 4], holes=[hole], max_length=4), cases)
    design = truss.minimize_volume(problem, max_members=18, move_nodes=True, min_length=0.8)
    x, y = points_on_bars(design).T
    assert (y <= np.minimum(2.8 + 1.2 * np.abs(x - 5), 4) + 1e-7).all() and y.min() >= -1e-8
    assert np.maximum(np.abs(x - 2.6), np.abs(y - 2)).min() >= 0.6 - 1e-7
    assert 0.8 - 1e-8 <= design.lengths.min() <= design.lengths.max() <= 4 + 1e-8
    assert len(design.bars) <= 18
    check_equilibrium(design, cases, on_wall)
    check_stresses(design)


def test_a_solid_truss_keeps_out_of_a_box_under_its_worst_case():
    cases = {"down": {(4, 1, 0): [0, 0, -1]}, "side": {(4, 1, 0): [0, 0.5, 0]}}
    problem = posed(Box([4, 2, 2], [4, 2, 2], keep_out=[[[1, 0, 0], [3, 2, 0.7]]]), cases)
    rules = {"max_members": 14, "move_nodes": True, "crossings": False, "symmetry": "y"}
    design = truss.minimize_compliance(problem, volume=1, cases="worst", **rules)
    x, _, z = points_on_bars(design).T
    assert not ((np.abs(x - 2) < 1 - 1e-7) & (z < 0.7 - 1e-7)).any()
    assert len(design.bars) <= 14 and not count_clashes(design)
    assert design.volume == pytest.approx(1, 1e-9)
    check_mirrored(design, 1, 1)
    check_equilibrium(design, cases, on_wall)


def test_heavy_self_weight_and_a_largest_area_are_met():
    material = Material(modulus=1, density=0.05, tension_limit=2, compression_limit=1)
    problem = posed(Box([4, 2], [4, 2]), TWO_CASES, WALL, material, self_weight=1)
    design = truss.minimize_volume(problem, max_members=9, move_nodes=True, max_area=1.5)
    assert design.areas.max() == pytest.approx(1.5, 1e-6) and design.areas.max() <= 1.5
    check_equilibrium(design, TWO_CASES, on_wall, unit_weight=0.05)
    check_stresses(design, 2, 1)


def test_listed_bars_keep_their_names_while_their_nodes_move():
    nodes = {"a": [0, 0], "b": [1, 0], "c": [2, 0], "d": [0.4, 0.5], "e": [1.6, 0.5], "top": [1, 9]}
    ends = ["ab", "bc", "ad", "de", "ec", "bd", "be"]
    bars = {"member": ends, "start": [e[0] for e in ends], "end": [e[1] for e in ends]}
    supports = [Support(node="a"), Support(node="c", fix="y")]
    problem = Problem(Layout(nodes, bars), supports, Load(node="b", force=[0, -1]))
    design = truss.minimize_volume(problem, move_nodes=True)
    assert design.volume == pytest.approx(wheel_volume(3), 1e-6)
    for name, start, end in design.members[["member", "start", "end"]].to_numpy():
        assert {*name} == {start, end}


def test_combinations_act_with_their_own_share_of_the_weight():
    combinations = [
        truss.Combination("heavy", {"a": 1.5, "self_weight": 1.35}),
        truss.Combination("light", {"b": -1}),
    ]
    material = Material(modulus=1, density=0.03, tension_limit=1, compression_limit=1)
    problem = posed(
        Box([4, 2], [4, 2]), TWO_CASES, WALL, material, self_weight=1, combinations=combinations
    )
    design = truss.minimize_volume(problem, max_members=6, move_nodes=True)
    loads = {"heavy": {(4, 1): [0, -1.5]}, "light": {(2, 0): [-1, 1]}}
    check_equilibrium(design, loads, on_wall, unit_weight=[1.35 * 0.03, 0])
    check_stresses(design)


def test_an_inclined_roller_pushes_along_its_normal():
    ends = [Support(at=[0, 0]), Support(at=[2, 0], normal=[-1, 2])]
    cases = {"main": {(1, 0): [0, -1]}}
    design = truss.minimize_volume(
        posed(Box([2, 1], [4, 2]), cases, ends), max_members=7, move_nodes=True
    )
    cases["main"][2, 0] = [-0.25, 0.5]
    check_equilibrium(design, cases, lambda node: not node.any())
    check_stresses(design)


def test_ties_and_groups_hold_while_nodes_move():
    nodes = {"a": [0, 0], "b": [0, 2], "c": [2, 0], "d": [1.5, 1.5], "e": [4, 1]}
    bars = ["ac", "bd", "ce", "de", "cd", "ad", "bc"]
    roles = {"groups": ["low", "", "low"] + [""] * 4, "tension_only": [False] * 5 + [True] * 2}
    problem = posed(Layout(nodes, [tuple(bar) for bar in bars], **roles), TWO_CASES)
    design = truss.minimize_volume(problem, move_nodes=True)
    table = design.members.set_index(design.members["start"] + design.members["end"])
    assert table["area"]["ac"] == table["area"]["ce"]
    assert table.filter(["ad", "bc"], axis=0).filter(like="force").min(axis=None) > -1e-8
    assert [1.5, 1.5] not in design.nodes.tolist()
    check_equilibrium(design, TWO_CASES, on_wall)
    check_stresses(design)


def test_a_deflection_limit_thickens_the_lightest_wheel():
    """At the stress σ the load sinks by σV₁/E, so a limit δ takes the volume V₁²/δ."""
    ends, load = wheel().supports, wheel().loads
    limit = truss.Deflection(0.5, "y", at=[1, 0])
    problem = Problem(Box([2, 1], [4, 2]), ends, load, deflections=limit)
    design = truss.minimize_volume(
        problem, max_members=7, move_nodes=True, crossings=False, symmetry="x"
    )
    assert design.volume == pytest.approx(wheel_volume(3) ** 2 / 0.5, 1e-3)
    check_mirrored(design, 0, 1)


def test_a_least_area_counts_against_slight_members():
    design = truss.minimize_volume(wheel(), max_members=10, move_nodes=True, min_area=0.7)
    assert design.areas.min() >= 0.7 * (1 - 1e-9) and len(design.bars) <= 6
    check_stresses(design)


def test_self_weight_counts_in_the_compliance():
    material = Material(modulus=1, density=0.05)
    problem = posed(Box([4, 2], [4, 2]), TWO_CASES, WALL, material, self_weight=1)
    design = truss.minimize_compliance(problem, volume=10, max_members=6, move_nodes=True)
    assert 9.999 < design.volume <= 10
    check_equilibrium(design, TWO_CASES, on_wall, unit_weight=0.05)


def test_a_grid_gets_the_mirror_image_of_a_load_between_its_nodes():
    ends = [Support(at=[0, 0]), Support(at=[4, 0], fix="y")]
    problem = Problem(Box([4, 1], [4, 1]), ends, Load(at=[1.3, 0], force=[0, -1]))
    check_mirrored(truss.minimize_volume(problem, symmetry="x"), 0, 2)


def test_an_optimum_that_obeys_the_rules_is_returned():
    problem = posed(Box([1, 2], [1, 2]), {"main": {(1, 1): [0, -1]}})
    design = truss.minimize_volume(problem, crossings=False, min_length=1)
    assert design.volume == pytest.approx(2) and design.efficiency_bound > 0.9999


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"max_members": 1, "crossings": False}, "^max_members cannot be met.*fewest found are 2"),
        ({"min_length": 9, "symmetry": "y"}, "^min_length cannot be met"),
        ({"min_length": 9, "move_nodes": True}, "^min_length cannot be met"),
    ],
)
def test_the_rule_that_cannot_be_met_is_named(rules, words):
    with pytest.raises(dk.InfeasibleError, match=words):
        truss.minimize_volume(posed(Box([2, 1], [2, 1]), {"main": {(2, 0): [0, -1]}}), **rules)


def test_a_load_without_a_mirror_image_is_named():
    problem = posed(Layout([[0, 0], [0, 2], [3, 0.5]]), {"main": {(3, 0.5): [0, -1]}})
    with pytest.raises(dk.InfeasibleError, match=r"symmetry cannot be met.*\(3, 1.5\) is 1 away"):
        truss.minimize_volume(problem, symmetry="y")


@pytest.mark.parametrize(
    "rules",
    [
        {"max_members": 0},
        {"max_members": 2.5},
        {"max_members": True},
        {"move_nodes": "no"},
        {"crossings": 0},
        {"min_length": -1},
        {"min_length": "1 m"},
        {"symmetry": "z"},
        {"symmetry": True},
        {"disturbance": 0.01, "max_members": 9},
    ],
    ids=str,
)
def test_a_malformed_rule_is_refused_by_name(rules):
    with pytest.raises(dk.InputError, match=next(iter(rules))):
        truss.minimize_volume(cantilever(), **rules)


def test_a_search_that_is_cut_short_says_so_and_obeys_the_rules():
    with pytest.warns(dk.ConvergenceWarning, match="time limit"):
        design = truss.minimize_volume(cantilever(), max_members=8, move_nodes=True, time_limit=0)
    assert design.status == "time_limit" and len(design.bars) <= 8
    check_equilibrium(design, {"main": {(8, 2): [0, -1]}}, on_wall)


def test_ctrl_c_returns_the_best_truss_so_far():
    def interrupt(progress):
        signal.raise_signal(signal.SIGINT)

    with pytest.warns(dk.ConvergenceWarning, match="interrupted"):
        design = truss.minimize_volume(cantilever(), max_members=8, callback=interrupt)
    assert design.status == "interrupted" and len(design.history) == 1
    assert design.volume == pytest.approx(design.history[0].value)


FILE = """
[domain]
size = ["4 m", "2 m"]
divisions = [4, 2]

[material]
name = "steel"

[[support]]
where = { x = "0 m" }

[[load]]
at = ["4 m", "1 m"]
force = ["0 kN", "-355 kN"]

[goal]
minimize = "mass"
max_members = 8
move_nodes = true
crossings = false
min_length = "50 cm"
symmetry = "y"
"""


def test_a_file_gives_the_trade_off_in_json_and_in_its_folder(tmp_path):
    (path := tmp_path / "bracket.toml").write_text(FILE)
    done = CliRunner().invoke(main, ["truss", str(path), "--json", "--out", str(tmp_path / "out")])
    answer = json.loads(done.stdout)
    rows = {row["members"]: row["mass"] for row in answer["trade_off"]}
    # Michell's cantilever of height 10 has the volumes 85 and 72.1403.
    assert [rows[2], rows[8]] == pytest.approx([85 * 1.57, 72.1403 * 1.57], 1e-5)
    assert (answer["mass"], answer["crossings"]) == (rows[8], 0)
    saved = dk.load(tmp_path / "out" / "truss.json").with_units("US")
    assert saved.with_members(2).mass.units == "pound"
    assert plain(saved.with_members(2).mass) == pytest.approx(rows[2])
    assert "mass [kg]" in (tmp_path / "out" / "trade-off.csv").read_text("utf-8-sig")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "Trade-off" in page and "no member shorter than 0.5 m, mirrored in y" in page
