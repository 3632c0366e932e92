import numpy as np
import pytest
from truss_oracles import cantilever, imbalance, two_cases

import truss
from truss import Box, Layout, Load, Material, Polygon, Problem, Support


def corner_loaded(size):
    return cantilever(size, size, loads=Load(at=[size, 0], force=[0, -1]))


def half_wheel():
    supports = [Support(at=[0, 0]), Support(at=[20, 0], fix="y")]
    return Problem(Box([20, 10], [20, 10]), supports, Load(at=[10, 0], force=[0, -1]))


def l_shape():
    outline = [[0, 0], [16, 0], [16, 8], [8, 8], [8, 16], [0, 16]]
    load = Load(at=[16, 4], force=[0, -1])
    return Problem(Polygon(outline, [16, 16]), Support(where={"y": 16}), load)


def block():
    load = Load(at=[4, 1, 1], force=[0, 0, -1])
    return Problem(Box([4, 2, 2], [4, 2, 2]), Support(where={"x": 0}), load)


@pytest.mark.parametrize(
    ("make", "bars", "volume"),
    [
        (lambda: corner_loaded(2), 28, 6),
        (lambda: corner_loaded(4), 200, 11),
        (lambda: corner_loaded(8), 2040, 21.851852),
        (lambda: cantilever(20, 10), 16_290, 70.74726),
        (lambda: cantilever(40, 20), 225_848, 140.90868),
        (half_wheel, 16_290, 31.708421),
        (l_shape, 13_544, 71.681119),
        (block, 832, 15),
    ],
)
def test_least_volume_and_least_compliance_match_the_known_layouts(make, bars, volume):
    problem = make()
    lightest = truss.minimize_volume(problem, tol=1e-7)
    stiffest = truss.minimize_compliance(problem, volume=1, tol=1e-7)
    assert lightest.candidate_bars == problem.candidate_bars == bars
    assert lightest.volume == pytest.approx(volume, rel=2e-7)
    assert stiffest.compliance == pytest.approx(volume**2 / 2, rel=4e-7)
    assert max(imbalance(lightest), imbalance(stiffest)) < 1e-9


@pytest.mark.parametrize(("size", "volume"), [(2, 6), (4, 11), (8, 21.851852)])
def test_rank_one_steps_solve_richtariks_trusses(size, volume):
    design = truss.minimize_compliance(corner_loaded(size), volume=1, method="rank-one")
    assert design.method == "rank-one"
    assert design.value_bound <= volume**2 / 2 * (1 + 1e-7)
    assert design.compliance == pytest.approx(volume**2 / 2, rel=1e-4)
    assert imbalance(design) < 1e-9


@pytest.mark.parametrize(("ratio", "limit"), [(2, 7.024708), (3, 13.597186)])
def test_finer_grids_approach_michells_cantilever_from_above(ratio, limit):
    volumes = [truss.minimize_volume(cantilever(ratio * h, h)).volume / h for h in (4, 8, 16)]
    assert volumes[0] > volumes[1] > volumes[2] > limit
    assert volumes[2] < 1.005 * limit


def test_a_steel_cantilever_of_100_kg():
    load = Load(at=["4 m", "1 m"], force=["0 kN", "-50 kN"])
    problem = Problem(Box(["4 m", "2 m"], [20, 10]), Support(where={"x": 0}), load, "steel")
    design = truss.minimize_compliance(problem, mass="100 kg")
    assert design.compliance.m_as("J") == pytest.approx(93.5491, abs=1e-4)
    assert design.mass.m_as("kg") == pytest.approx(100)


def test_two_load_cases_by_sum_by_worst_and_by_stress():
    summed = truss.minimize_compliance(two_cases(), volume=1, tol=1e-7)
    worst = truss.minimize_compliance(two_cases(), volume=1, cases="worst", tol=1e-7)
    assert summed.compliance == pytest.approx(857.7052, abs=2e-4)
    assert worst.compliance == pytest.approx(488.4747, abs=2e-4)
    assert truss.minimize_volume(two_cases(), tol=1e-7).volume == pytest.approx(34.9)


def test_unequal_limits_are_not_swapped():
    material = Material(tension_limit=2, compression_limit=1)
    problem = cantilever(8, 4, material, loads=Load(at=[8, 0], force=[0, -1]))
    assert truss.minimize_volume(problem, tol=1e-7).volume == pytest.approx(21.885417)


@pytest.mark.parametrize(("force", "volume"), [(1, 0.2), (-1, 2)])
def test_a_single_bar_of_length_two(force, volume):
    material = Material(tension_limit=10, compression_limit=1)
    load = Load(node=1, force=[force, 0])
    design = truss.minimize_volume(
        Problem(Layout([[0, 0], [2, 0]], [[0, 1]]), Support(node=0), load, material)
    )
    assert design.volume == pytest.approx(volume)
    assert design.compliance is None


def test_the_ten_bar_truss_in_us_units():
    nodes = {1: [720, 360], 2: [720, 0], 3: [360, 360], 4: [360, 0], 5: [0, 360], 6: [0, 0]}
    bars = [(5, 3), (3, 1), (6, 4), (4, 2), (3, 4), (1, 2), (5, 4), (6, 3), (3, 2), (4, 1)]
    limits = {"tension_limit": "25 ksi", "compression_limit": "25 ksi"}
    problem = Problem(
        Layout(nodes, bars, areas="10 in^2", unit="in"),
        [Support(node=5), Support(node=6)],
        [Load(node=node, force=["0 kip", "-100 kip"]) for node in (2, 4)],
        Material(modulus="1e4 ksi", density="0.1 lb/in^3", **limits),
        units="US",
    )
    tip = truss.analyze(problem).displacements["main"][1]
    assert tip.magnitude == pytest.approx(np.array([-0.952237, -3.939575]), abs=1e-6)
    assert truss.minimize_volume(problem, tol=1e-7).mass.magnitude == pytest.approx(1584.0)
