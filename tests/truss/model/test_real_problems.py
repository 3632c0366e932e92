"""Combinations, deflection limits, inclined rollers and tension-only members, in an analysis."""

import numpy as np
import pytest
from truss_oracles import imbalance, plain, pratt, pynite_response

import designkit as dk
import truss
from truss import Box, Combination, Deflection, Layout, Load, Problem, Support


def forces_of(result):
    return np.array([plain(forces) for forces in result.forces.values()])


def test_a_combination_is_the_factored_sum_of_its_cases_and_of_self_weight():
    result = truss.analyze(pratt(areas="5 cm^2"))
    apart = truss.analyze(pratt(areas="5 cm^2", combinations=(), self_weight=False))
    weighed = truss.analyze(pratt(areas="5 cm^2", combinations=()))
    dead, snow, wind = forces_of(apart)
    own = forces_of(weighed)[0] - dead
    assert result.cases == ("snow", "uplift", "service")
    expected = [1.35 * (own + dead) + 1.5 * snow, own + dead + 1.5 * wind, own + dead + snow]
    assert forces_of(result) == pytest.approx(np.array(expected), abs=1e-6)
    lifted = plain(result.reactions["snow"])[:, 1].sum()
    assert lifted == pytest.approx(1.35 * (plain(result.mass) * 9.80665 + 48e3) + 1.5 * 54e3)


def test_the_envelope_leaves_out_combinations_for_deflection():
    combinations = [
        Combination("down", {"dead": 1}),
        Combination("up", {"wind": 1}, "strength"),
        Combination("huge", {"dead": 9, "snow": 1}, "deflection"),
    ]
    result = truss.analyze(pratt(areas="5 cm^2", combinations=combinations, self_weight=False))
    down, up, _ = forces_of(result)
    table, loaded = result.envelope, np.abs(up) > 1
    assert table["largest tension [kN]"].to_numpy() == pytest.approx(
        np.fmax(down, up) / 1e3, abs=1e-9
    )
    assert set(table["governing case"][loaded]) == {"up"}
    assert result.utilization == pytest.approx(np.abs(up) / (5e-4 * 355e6), abs=1e-9)
    assert any("nothing is checked under 'huge'" in note for note in result.notes)


def test_deflections_are_found_where_their_limits_hold():
    limits = [
        Deflection("5 mm", "y"),
        Deflection("20 mm", "x", node="b6"),
        Deflection("50 mm", where={"x": ["8 m", "12 m"]}),
        Deflection("50 mm", "y", along=[[0, 0], ["2 m", 0]]),
    ]
    result = truss.analyze(pratt(areas="5 cm^2", deflections=limits))
    moves, x = np.abs(pynite_response(result)[1][2]) * 1e3, plain(result.nodes)[:, 0]
    expected = [moves[:, 1].max(), moves[12, 0], moves[x >= 8].max(), moves[2, 1]]
    assert result.deflections["largest [mm]"].abs().tolist() == pytest.approx(expected)
    assert sum("is exceeded" in note for note in result.notes) == 1
    assert "of 5 mm in y, too large" in repr(result)


@pytest.mark.parametrize("d", [2, 3])
def test_an_inclined_roller_is_an_upright_one_in_a_turned_truss(d):
    nodes = np.array([[0, 0, 0], [4, 0, 0], [2, 2, 0], [2, 1, 3]])[: d + 1, :d]
    bars = [(a, b) for a in range(d + 1) for b in range(a)]
    turn, force = (
        np.linalg.qr(np.random.default_rng(d).normal(size=(d, d)))[0],
        -np.arange(1.0, d + 1),
    )

    def analysed(frame):
        held = [Support(node=0), Support(node=1, normal=frame[1])]
        held += [Support(node=node, normal=frame[-1]) for node in (1, 2)] * (d == 3)
        layout = Layout(nodes @ frame, bars, areas=1)
        return truss.analyze(Problem(layout, held, Load(node=d, force=force @ frame)))

    upright, turned = analysed(np.eye(d)), analysed(turn)
    assert upright.joints["fixed"][1] == "yz"[: d - 1]
    assert turned.forces["main"] == pytest.approx(upright.forces["main"])
    assert turned.critical_load_factor == pytest.approx(upright.critical_load_factor, rel=1e-5)
    for name in ("displacements", "reactions"):
        expected = getattr(upright, name)["main"] @ turn
        assert getattr(turned, name)["main"] == pytest.approx(expected, abs=1e-9)


def test_tension_only_members_go_slack_as_in_pynite():
    result = truss.analyze(pratt(4, crossed=True, rods=True, areas="5 cm^2"))
    forces, moves = pynite_response(result)
    rods = (result.members["tension only"] == "yes").to_numpy()
    assert forces_of(result) == pytest.approx(forces, abs=1e-6 * np.abs(forces).max())
    assert plain(result.displacements["snow"]) == pytest.approx(moves[0], abs=1e-8)
    assert forces_of(result)[:, rods].min() == 0
    assert imbalance(result) < 1e-7


def panel(rods, force):
    bars = [(0, 3), (1, 2), (2, 3), (0, 2), (1, 3)][: 3 + rods]
    layout = Layout(
        [[0, 0], [1, 0], [1, 1], [0, 1]], bars, areas=1, tension_only=[False] * 3 + [True] * rods
    )
    loads = [Load(node=2, force=[0, -0.01]), Load(node=3, force=force)]
    return truss.analyze(Problem(layout, [Support(node=0), Support(node=1)], loads))


@pytest.mark.parametrize("sway", [0, 1e-6, -0.5])
def test_a_panel_with_both_diagonals_slack_stands(sway):
    result = panel(2, [sway, -0.01])
    expected = 2**0.5 * np.array([max(sway, 0), max(-sway, 0)])
    assert result.forces["main"][3:] == pytest.approx(expected, abs=1e-9)
    assert result.critical_load_factor > 0.1


def test_a_tie_that_would_have_to_push_is_named():
    with pytest.raises(dk.InfeasibleError, match=r"member 3 \(0-2\) takes only tension"):
        panel(1, [-1, 0])


def test_groups_and_ties_are_read_from_a_table_and_survive_saving(tmp_path):
    (tmp_path / "bars.csv").write_text("from,to,Group,Tension only\n0,2,1,yes\n1,2,1,\n0,1,,no\n")
    layout = Layout([[0, 1], [0, 0], [1, 0]], tmp_path / "bars.csv", areas=1)
    options = {"combinations": Combination("all", {"main": 2}), "deflections": Deflection(9)}
    held = [Support(node=0), Support(node=1, normal=[3, 1])]
    result = truss.analyze(Problem(layout, held, Load(node=2, force=[0, -1]), **options))
    again = dk.load(result.save(tmp_path / "saved.json"))
    assert again.members["group"].tolist() == ["1", "1", ""]
    assert again.members["tension only"].tolist() == ["yes", "no", "no"]
    assert repr(again) == repr(result)
    graph = Layout.from_graph(result.to_graph())
    rebuilt = truss.analyze(Problem(graph, held, Load(node=2, force=[0, -1]))).members
    assert sorted(rebuilt["tension only"]) == ["no", "no", "yes"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (lambda: {"combinations": Combination("a", {"mian": 1})}, "no case 'mian'.*'main'"),
        (lambda: {"combinations": Combination("a", {"self_weight": 1})}, "Set self_weight"),
        (lambda: {"combinations": [Combination("a", {"main": 1})] * 2}, "two combinations"),
        (lambda: {"combinations": Combination("a", {"main": "1"})}, "must be a number"),
        (lambda: {"combinations": Combination("a", {"main": 1}, "stress")}, "no check"),
        (lambda: {"deflections": Deflection(0)}, "deflection 1: limit must be"),
        (lambda: {"deflections": Deflection(1, "z")}, "direction must name"),
        (lambda: {"deflections": Deflection(1, at=[9, 9])}, "outside the domain"),
        (lambda: {"supports": Support(at=[0, 0], normal=[0, 0])}, "normal must be"),
        (lambda: {"supports": Support(at=[0, 0], normal=[1, 1], fix="y")}, "either fix or"),
        (
            lambda: {
                "deflections": Deflection(1),
                "combinations": Combination("a", {"main": 1}, "strength"),
            },
            "every combination is for strength",
        ),
    ],
)
def test_a_slip_is_named(options, words):
    given = {"supports": Support(where={"x": 0}), "loads": Load(at=[2, 0], force=[0, -1])}
    with pytest.raises(dk.InputError, match=words):
        Problem(Box([2, 1], [2, 1]), **given | options())
