import itertools

import numpy as np
import pytest
from truss_oracles import cantilever, imbalance, two_cases

import designkit as dk
import truss
from truss import Box, Catalog, Layout, Load, Material, Problem, Support

GOALS = {
    "sum": lambda **more: truss.minimize_compliance(two_cases(), volume=40, **more),
    "worst": lambda **more: truss.minimize_compliance(
        two_cases(), volume=40, cases="worst", **more
    ),
    "limit": lambda **more: truss.minimize_volume(two_cases(), compliance=20, **more),
    "stress": lambda **more: truss.minimize_volume(two_cases(), **more),
}


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("max_area", [None, 1.5])
@pytest.mark.parametrize("whole", [{"strands": 300}, {"stock_area": 0.1}])
def test_whole_strands_meet_the_goal_and_lose_little(goal, max_area, whole):
    design = GOALS[goal](max_area=max_area)
    rounded = design.allocate(**whole)
    assert rounded.counts.min() >= 1
    assert rounded.areas == pytest.approx(
        rounded.counts * whole.get("stock_area", rounded.strand_area)
    )
    assert rounded.counts.sum() == whole.get("strands", rounded.counts.sum())
    assert rounded.areas.max() <= (max_area or np.inf) * (1 + 1e-6)
    used = {"limit": rounded.compliance / 20, "stress": rounded.utilization.max()}
    assert used.get(goal, rounded.volume / 40) <= 1 + 1e-6
    assert rounded.efficiency_bound == pytest.approx(design.value_bound / rounded.value)
    assert 0.7 < rounded.efficiency_bound < 1
    assert imbalance(rounded) < 1e-8


def test_strands_are_spread_as_well_as_by_brute_force():
    problem = cantilever(2, 2, loads=Load(at=[2, 0], force=[0.3, -1]), max_length=1.5)
    design = truss.minimize_compliance(problem, volume=1)
    burdens, lengths, count = design.forces["main"] ** 2 * design.lengths / 2, design.lengths, 14
    cuts = itertools.combinations(range(1, count), len(lengths) - 1)
    every = np.diff([[0, *cut, count] for cut in cuts])
    best = ((burdens / every).sum(axis=1) * (every @ lengths)).min()
    assert design.allocate(strands=count).compliance == pytest.approx(best)


def test_a_bar_that_equilibrium_needs_is_never_lost():
    design = truss.minimize_compliance(cantilever(8, 4), volume=1)
    count = len(design.bars)
    assert design.allocate(strands=count).counts.tolist() == [1] * count
    with pytest.raises(dk.InfeasibleError, match=f"at least {count} strands"):
        design.allocate(strands=count - 1)
    with pytest.raises(dk.InfeasibleError, match="stock_area of at most"):
        design.allocate(stock_area=0.5)


def test_redundant_bars_go_when_strands_are_few():
    design = GOALS["sum"]()
    rounded = design.allocate(strands=len(design.bars) - 5)
    assert rounded.counts.sum() == len(design.bars) - 5
    assert imbalance(rounded) < 1e-8


def test_whole_strands_carry_their_own_weight():
    material = Material(modulus=1, density=1, tension_limit=1, compression_limit=1)
    design = truss.minimize_volume(two_cases(material, self_weight=0.02), disturbance=0.01)
    for rounded in (design.allocate(stock_area=0.25), design.allocate(strands=500)):
        assert rounded.utilization.max() <= 1 + 1e-6
        assert imbalance(rounded) < 1e-8


def test_tubes_follow_from_diameter_and_wall():
    row = Catalog.tubes([("48.3 mm", "0.32 cm")]).table.iloc[0]
    assert row["name"] == "48.3 × 3.2"
    assert row["area [mm²]"] == pytest.approx(np.pi * 3.2 * 45.1)
    assert row["inertia [cm⁴]"] == pytest.approx(np.pi / 64 * (4.83**4 - 4.19**4))


def test_the_weaker_axis_of_a_section_counts(tmp_path):
    (tmp_path / "c.csv").write_text(
        "Profile;A [cm²];Iy [cm4];Iz [cm4]\nIPE 80;7,64;80,1;8,49\n", "cp1252"
    )
    assert Catalog(tmp_path / "c.csv").table.iloc[0].tolist() == pytest.approx(
        ["IPE 80", 764, 8.49]
    )


@pytest.mark.parametrize(
    ("force", "pieces", "name"), [(1, 1, "thin"), (-1, 1, "wide"), (-1, 4, "wide")]
)
def test_a_strut_is_sized_for_euler_buckling_over_its_unbraced_length(force, pieces, name):
    sections = {"name": ["tiny", "thin", "wide", "huge"], "area": [0.5, 1, 2, 9]}
    catalog = Catalog(sections | {"inertia": [9, 0.40, 0.41, 9]})
    nodes = np.linspace([0, 0], [2, 0], pieces + 1)
    layout = Layout(nodes, list(itertools.pairwise(range(pieces + 1))), areas=1)
    problem = Problem(layout, Support(node=0), Load(node=pieces, force=[force, 0]))
    assert truss.analyze(problem).size(catalog).sections == (name,) * pieces


def steel_frame(**options):
    loads = [
        Load(case="hoist", at=["6 m", 0], force=[0, "-120 kN"]),
        Load(case="pull", at=["6 m", "3 m"], force=["-200 kN", "30 kN"]),
    ]
    return Problem(Box(["6 m", "3 m"], [4, 2]), Support(where={"x": 0}), loads, "steel", **options)


@pytest.mark.parametrize(
    "make",
    [
        lambda: truss.minimize_volume(steel_frame(self_weight=True), disturbance=0.01),
        lambda: truss.minimize_compliance(steel_frame(), mass="400 kg"),
    ],
)
def test_settled_sections_are_the_lightest_that_resist_their_own_forces(make):
    catalog = Catalog.tubes()
    sized = make().size(catalog, buckling_factor=1.5)
    forces = np.array([values.m_as("N") for values in sized.analyze().forces.values()])
    areas, inertias = catalog.table.iloc[:, 1:].to_numpy().T * [[1e-6], [1e-8]]
    euler = np.pi**2 * 210e9 * inertias[:, None] / sized.lengths.m_as("m") ** 2 / 1.5
    enough = (355e6 * areas[:, None] >= np.abs(forces).max(0)) & (euler >= -forces.min(0))
    lightest = np.where(enough, areas[:, None], np.inf).min(axis=0)
    assert sized.areas.m_as("m^2") == pytest.approx(lightest)
    assert sized.utilization.max() <= 1
    assert sized.efficiency_bound == pytest.approx(float(sized.value_bound / sized.value))


def test_a_sized_design_is_measured_against_the_best_of_its_own_mass():
    sized = truss.minimize_compliance(steel_frame(), mass="400 kg").size(Catalog.tubes())
    best = truss.minimize_compliance(steel_frame(), mass=sized.mass)
    assert sized.value_bound.magnitude == pytest.approx(best.compliance.magnitude, rel=2e-4)


def test_a_compliance_limit_survives_sizing():
    sized = truss.minimize_volume(steel_frame(), compliance="1 kJ").size(Catalog.tubes())
    assert sized.compliance.m_as("J") <= 1000


def test_a_catalogue_that_is_too_light_says_what_is_needed():
    with pytest.raises(dk.InfeasibleError, match=r"needs an area of .* mm².*inertia"):
        truss.minimize_volume(steel_frame()).size(Catalog.tubes([("20 mm", "2 mm")]))
