import numpy as np
import pytest

import designkit as dk
import truss
from truss import Catalog, Layout, Load, Material, Problem, Support

NODES = {"l": [-2, 2], "m": [0, 2], "r": [2, 2], "t": [0, 0]}
BARS = {"start": ["l", "r", "m"], "end": ["t"] * 3, "area [mm2]": [1000] * 3}
MIXED = {"material": ["Steel", "timber", "timber"]}
LENGTHS = np.array([8**0.5, 8**0.5, 2])


def hanger(layout, material="steel", force="-100 kN", **options):
    layout = Layout(NODES, BARS | layout, unit="m") if isinstance(layout, dict) else layout
    load = Load(node="t", force=[0, force])
    return Problem(layout, Support(where={"y": "2 m"}), load, material, **options)


@pytest.mark.parametrize(
    "layout",
    [
        {"E [GPa]": [210, 11, 11]},
        {"Young's modulus (N/mm²)": [None, 11000, 11000]},
        MIXED,
        {"material": ["S355", "C24", "C24"], "modulus [GPa]": [210, 11, 11]},
        Layout(NODES, BARS, unit="m", materials=["", "timber", Material(modulus="11 GPa")]),
    ],
)
def test_each_bar_has_its_own_modulus(layout):
    result = truss.analyze(hanger(layout))
    along = np.array([[1, -1], [-1, -1], [0, -(2**0.5)]]) / 2**0.5
    springs = np.array([210e9, 11e9, 11e9]) * 1e-3 / LENGTHS
    moves = np.linalg.solve(along.T * springs @ along, [0, -1e5])
    assert result.forces["main"].m_as("kN") == pytest.approx([40.54, 40.54, 42.67], abs=0.005)
    assert result.displacements["main"][3].m_as("m") == pytest.approx(moves)
    assert result.compliance.m_as("J") == pytest.approx(-1e5 * moves[1] / 2)


def test_materials_give_mass_weight_and_limits_and_survive_every_export(tmp_path):
    result = truss.analyze(hanger(MIXED, None, self_weight=True))
    mass = 1e-3 * LENGTHS @ [7850, 420, 420]
    assert result.mass.m_as("kg") == pytest.approx(mass)
    assert result.reactions["main"][:, 1].sum().m_as("N") == pytest.approx(1e5 + 9.80665 * mass)
    stresses = result.stresses["main"].m_as("MPa")
    assert result.utilization == pytest.approx(stresses / [355, 14.5, 14.5])
    assert dk.load(result.save(tmp_path / "saved.json")).members.equals(result.members)
    table = Layout(NODES, result.export(tmp_path / "members.csv"), unit="m")
    for layout in (table, Layout.from_graph(result.to_graph())):
        again = truss.analyze(hanger(layout, None, self_weight=True))
        assert sorted(again.utilization) == pytest.approx(sorted(result.utilization))


def test_sizing_uses_each_bars_modulus():
    tubes = Catalog.tubes([("219.1 mm", "10 mm")])
    members = hanger(MIXED, force="100 kN").size(tubes).members
    inertia = np.pi / 64 * (0.2191**4 - 0.1991**4)
    euler = np.pi**2 * np.array([210e6, 11e6, 11e6]) * inertia / LENGTHS**2
    assert members["buckling load [kN]"].to_numpy() == pytest.approx(euler)


def test_only_bars_of_one_material_are_optimised():
    with pytest.raises(dk.InputError, match="one material, but the bars differ in modulus"):
        truss.minimize_volume(hanger(MIXED))
    timber = truss.minimize_volume(hanger({"material": ["timber"] * 3}))
    assert timber.volume.m_as("m^3") == pytest.approx(2 * 1e5 / 14.5e6, rel=1e-4)


def test_a_bar_that_names_the_problems_material_keeps_its_limits():
    for material in (Material("steel", tension_limit="100 MPa"), Material(tension_limit="100 MPa")):
        result = truss.analyze(hanger({"material": ["steel"] * 3}, material))
        assert result.utilization == pytest.approx(result.stresses["main"].m_as("MPa") / 100)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"material": ["steel", "oak", "oak"]}, "'oak' are not known"),
        ({"E": [210, 11, 11]}, "no unit"),
        ({"E [GPa]": [210, 0, 11]}, "must be positive"),
    ],
)
def test_a_material_that_cannot_be_read_is_refused(columns, words):
    with pytest.raises(dk.InputError, match=words):
        hanger(columns)


def test_what_is_not_used_is_noted():
    nodes = {"node": list(NODES), "x": [-2, 0, 2, 0], "y": [2, 2, 2, 0], "Fy [kN]": [0, 0, 0, 5]}
    bars = BARS | {"prestress [kN]": [1, 2, 3], "material": ["S235"] * 3}
    notes = " ".join(truss.analyze(hanger(Layout(nodes, bars, unit="m", areas="1 cm^2"))).notes)
    assert "'Fy [kN]' of the nodes is not used" in notes
    assert "'area [mm2]', 'prestress [kN]' of the bars are not used" in notes
    assert "'S235' is not known" in notes
