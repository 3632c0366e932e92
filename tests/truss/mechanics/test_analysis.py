import numpy as np
import pandas as pd
import pytest
from Pynite import FEModel3D
from truss_oracles import cantilever, imbalance, two_cases

import designkit as dk
import truss
from truss import Box, Layout, Load, Material, Problem, Support


def analysed(nodes, bars, supports, loads, **options):
    return truss.analyze(Problem(Layout(nodes, bars, areas=1), supports, loads, **options))


def in_pynite(folder, cases, modulus):
    """Rebuild a truss from its exported schedules alone, in kN and m."""
    sheets = pd.read_excel(folder / "truss.xlsx", sheet_name=None, keep_default_na=False)
    model = FEModel3D()
    model.add_material("m", modulus, modulus / 2.6, 0.3, 0)
    for row in sheets["nodes"].to_dict("records"):
        name = model.add_node(f"n{row['node']}", *(row.get(f"{axis} [m]", 0.0) for axis in "xyz"))
        held = [axis in row["fixed"] or f"{axis} [m]" not in row for axis in "xyz"]
        model.def_support(name, *held, True, True, True)
        for case in cases:
            for axis in "xyz":
                load = row.get(f"load {axis}: {case} [kN]", 0.0)
                model.add_node_load(name, f"F{axis.upper()}", load, case)
    for row in sheets["members"].to_dict("records"):
        name = f"b{row['member']}"
        model.add_section(name, row["area [mm²]"] / 1e6, 1e-8, 1e-8, 1e-8)
        model.add_member(name, f"n{row['start']}", f"n{row['end']}", "m", name)
        model.def_releases(name, Ryi=True, Rzi=True, Ryj=True, Rzj=True)
    for case in cases:
        model.add_load_combo(case, {case: 1.0})
    model.analyze_linear(check_stability=False)
    return model, sheets


@pytest.mark.parametrize("d", [2, 3])
def test_an_independent_program_finds_the_same_forces_and_displacements(tmp_path, d):
    size = ["3 m", "2 m", "1.5 m"][:d]
    loads = [
        Load(case="down", at=size, force=[0, "-30 kN", 0][:d]),
        Load(case="skew", at=["3 m", 0, 0][:d], force=["10 kN", "4 kN", "7 kN"][:d]),
    ]
    problem = Problem(Box(size, [3, 2, 1][:d]), Support(where={"x": 0}), loads, "steel")
    design = truss.minimize_compliance(problem, mass="80 kg", disturbance=0.02)
    design.export(tmp_path / "truss.xlsx")
    model, sheets = in_pynite(tmp_path, design.cases, 210e6)
    for case in design.cases:
        forces = sheets["members"][f"force: {case} [kN]"].to_numpy()
        theirs = [-member.axial(0, case) for member in model.members.values()]
        assert theirs == pytest.approx(forces, abs=1e-6 * np.abs(forces).max())
        moves = design.displacements[case].m_as("m")
        nodes = model.nodes.values()
        theirs = np.array([[n.DX[case], n.DY[case], n.DZ[case]][:d] for n in nodes])
        assert theirs == pytest.approx(moves, abs=1e-6 * np.abs(moves).max())


def test_a_king_post_truss_is_accepted():
    nodes, bars = [[0, 0], [4, 0], [8, 0], [4, 3]], [[0, 1], [1, 2], [0, 3], [3, 2], [1, 3]]
    supports = [Support(node=0), Support(node=2, fix="y")]
    result = analysed(nodes, bars, supports, Load(node=3, force=[0, -0.6]))
    assert result.forces["main"] == pytest.approx([0.4, 0.4, -0.5, -0.5, 0])
    assert result.reactions["main"][[0, 2], 1] == pytest.approx([0.3, 0.3])
    assert result.utilization == pytest.approx([0.4, 0.4, 0.5, 0.5, 0])
    assert result.notes == (
        "The members have no sections, so their own buckling is not checked.",
        "A 2D truss is taken as held out of its plane at every node.",
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_chord_in_100_pieces_raises_an_alarm_only_in_compression(sign):
    chord = np.linspace([0, 2], [4, 1], 101)
    bars = [*((i, i + 1) for i in range(100)), (101, 100)]
    load = Load(node=100, force=[0, -0.1 * sign])
    cut = analysed([*chord, [0, 0]], bars, Support(where={"x": 0}), load)
    whole = analysed([[0, 2], [4, 1], [0, 0]], [(0, 1), (2, 1)], Support(where={"x": 0}),
                     Load(node=1, force=load.force))  # fmt: skip
    straight = np.linspace([0, 0], whole.displacements["main"][1], 101)
    assert cut.displacements["main"][100] == pytest.approx(straight[-1], abs=1e-8)
    assert cut.displacements["main"][:101] == pytest.approx(straight, abs=0.01), "drawn straight"
    assert cut.mechanisms == 0
    assert cut.unbraced_nodes.tolist() == ([] if sign > 0 else list(range(1, 100)))
    assert (cut.critical_load_factor == 0) == (sign < 0)
    assert len(set(cut.notes) - set(whole.notes)) == 2 * (sign < 0)


def test_a_slender_girder_is_no_mechanism_and_bends_as_a_beam():
    bays = 400
    nodes = [[x, y] for x in range(bays + 1) for y in (0, 1)]
    pattern = [(0, 2), (1, 3), (2, 3), (0, 3)]
    bars = [(2 * bay + i, 2 * bay + j) for bay in range(bays) for i, j in pattern]
    result = analysed(nodes, bars, Support(where={"x": 0}), Load(node=2 * bays, force=[0, -1]))
    assert result.mechanisms == 0
    assert result.displacements["main"][-2, 1] == pytest.approx(-2 * bays**3 / 3, rel=1e-3)


SQUARE = [[0, 0], [1, 0], [0, 1], [1, 1]], [[0, 2], [1, 3], [2, 3]], Support(where={"y": 0})


def test_a_mechanism_that_carries_its_load_is_analysed_and_reported():
    result = analysed(*SQUARE, [Load(node=node, force=[0, 1]) for node in (2, 3)])
    assert result.displacements["main"][2:] == pytest.approx(np.array([[0, 1], [0, 1]]), abs=1e-5)
    assert (result.mechanisms, result.loose_nodes.tolist()) == (1, [2, 3])
    assert "mechanism" in repr(result)


def test_a_mechanism_that_gives_way_names_the_node_and_direction():
    with pytest.raises(dk.InfeasibleError, match=r"node 3 at \(1, 1\).*direction x"):
        analysed(*SQUARE, Load(node=3, force=[1e-5, 1]))


@pytest.mark.parametrize("seed", range(8))
def test_mechanisms_are_counted_as_the_rank_says(seed):
    random, d = np.random.default_rng(seed), 2 + seed % 2
    nodes = random.normal(size=(12, d))
    bars = {tuple(sorted(random.choice(12, 2, replace=False))) for _ in range(9 * d)}
    bars = sorted(bars | {(i, i + 1) for i in range(11)})
    pull = nodes[1] - nodes[0]
    loads = [Load(node=0, force=-pull), Load(node=1, force=pull)]
    supports = [Support(node=node) for node in range(11, 11 - seed % 3, -1)]
    problem = Problem(Layout(nodes, bars, areas=1), supports, loads)
    rows = problem.matrices()[1].toarray()
    assert truss.analyze(problem).mechanisms == rows.shape[1] - np.linalg.matrix_rank(rows)


def test_self_weight_stretches_a_hanging_bar():
    material = Material(modulus=2, density=3)
    result = analysed(
        [[0, 0], [0, -5]], [[0, 1]], Support(node=0), [], material=material, self_weight=7
    )
    assert result.reactions["main"][0] == pytest.approx([0, 105])
    assert result.displacements["main"][1, 1] == pytest.approx(-21 * 25 / (2 * 2))


def test_plastic_forces_are_kept_apart_from_elastic_ones():
    design = truss.minimize_volume(two_cases())
    elastic = design.analyze()
    assert design.utilization.max() == pytest.approx(1)
    assert elastic.utilization.max() > 1.01
    assert imbalance(elastic) < 1e-9
    assert any("yielding" in note for note in design.notes)


def wheel(d):
    size, load = [6, 3, 2][:d], Load(at=[6, 2, 1][:d], force=[-1, 0, 0][:d])
    return Problem(Box(size, size), Support(where={"x": 0}), load)


@pytest.mark.parametrize(
    "problem", [wheel(2), wheel(3), two_cases(), cantilever(8, 2, max_length=1.5)]
)
@pytest.mark.parametrize("options", [{}, {"compliance": 10}])
def test_small_disturbing_loads_brace_a_design(problem, options):
    loose = truss.minimize_volume(problem, **options)
    braced = truss.minimize_volume(problem, disturbance=0.01, **options)
    assert (braced.mechanisms, len(braced.unbraced_nodes), braced.steps) == (0, 0, ("braced",))
    assert braced.value_bound == pytest.approx(loose.value_bound)
    assert 0.7 < braced.efficiency_bound <= 1
    assert imbalance(braced) < 1e-9
