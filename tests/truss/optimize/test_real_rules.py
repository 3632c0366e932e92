"""The ground structure under combinations, ties, inclined rollers, weight and deflection limits."""

import cvxpy as cp
import numpy as np
import pytest
from truss_oracles import imbalance, plain, pynite_response, tube_check

import designkit as dk
import truss
from truss import Box, Catalog, Combination, Deflection, Layout, Load, Material, Problem, Support

MATERIAL = Material(modulus=100, density=1, tension_limit=1, compression_limit=0.6)
COMBINATIONS = [
    Combination("heavy", {"self_weight": 1.35, "a": 1.5}),
    Combination("light", {"self_weight": 0.5, "a": -0.3, "b": 1}, "strength"),
    Combination("service", {"self_weight": 1, "a": 3}, "deflection"),
]
NORMAL = np.array([-1, 2]) / 5**0.5


def beam(ties=False, **options):
    domain = Box([4, 2], [4, 2])
    held = [Support(at=[0, 0]), Support(at=[4, 0], normal=NORMAL)]
    loads = [Load(case="a", at=[2, 0], force=[0, -1]), Load(case="b", at=[1, 2], force=[1, 0])]
    options = {"combinations": COMBINATIONS, "self_weight": 0.03} | options
    problem = Problem(domain, held, loads, MATERIAL, **options)
    bars = problem.matrices()[0]
    long = np.linalg.norm(np.diff(problem.nodes[bars], axis=1)[:, 0], axis=1) > 1.2
    listed = Problem(
        Layout(problem.nodes, bars, tension_only=long), held, loads, MATERIAL, **options
    )
    return (listed if ties else problem), bars, long & ties


def convex_optimum(problem, bars, ties, goal):
    """CVXPY on every bar, with the reactions as unknowns and the loads combined by hand."""
    nodes, spans = problem.nodes, np.diff(problem.nodes[bars], axis=1)[:, 0]
    lengths, at = (
        np.linalg.norm(spans, axis=1),
        lambda *point: (nodes == point).all(axis=1)[:, None],
    )
    ends = np.eye(len(nodes))[bars]
    areas, conditions, energies = cp.Variable(len(bars), nonneg=True), [], []
    for each in COMBINATIONS[: 3 if goal else 2]:
        forces, held, factors = cp.Variable(len(bars)), cp.Variable(3), dict(each.factors)
        loads = factors["a"] * at(2, 0) * [0, -1] + factors.get("b", 0) * at(1, 2) * [1, 0]
        weights = (
            0.03 * factors["self_weight"] / 2 * ends.sum(axis=1).T @ cp.multiply(lengths, areas)
        )
        for axis in range(2):
            pulls = (ends[:, 1] - ends[:, 0]).T @ cp.multiply(spans[:, axis] / lengths, forces)
            reactions = at(0, 0)[:, 0] * held[axis] + at(4, 0)[:, 0] * NORMAL[axis] * held[2]
            conditions.append(pulls == loads[:, axis] - axis * weights + reactions)
        conditions.append(cp.multiply(ties, forces) >= 0)
        ratios = cp.Variable(len(bars))
        energies.append(lengths @ ratios / 200)
        cone = cp.SOC(areas + ratios, cp.vstack([2 * forces, areas - ratios]))
        conditions += [cone] if goal else [forces <= areas, -forces <= 0.6 * areas]
    total = cp.max(cp.hstack(energies)) if goal.get("cases") else sum(energies)
    conditions += [areas <= goal["max_area"]] if "max_area" in goal else []
    conditions += [total <= goal["compliance"]] if "compliance" in goal else []
    conditions += [lengths @ areas <= goal["volume"]] if "volume" in goal else []
    objective = cp.Minimize(total if "volume" in goal else lengths @ areas)
    return cp.Problem(objective, conditions).solve("CLARABEL")


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(
    "goal",
    [{}, {"volume": 20}, {"volume": 20, "cases": "worst", "max_area": 1.2}, {"compliance": 0.3}],
)
def test_the_optimum_and_its_bound_are_those_of_another_solver(goal, ties):
    problem, bars, flags = beam(ties)
    search = truss.minimize_compliance if "volume" in goal else truss.minimize_volume
    design, best = search(problem, **goal), convex_optimum(problem, bars, flags, goal)
    assert design.converged
    assert design.value_bound <= best * (1 + 1e-6) <= design.value * (1 + 2e-6)
    assert design.value == pytest.approx(best, rel=2e-4)
    assert imbalance(design) < 1e-6
    assert np.cross(
        [*design.reactions["heavy"][(design.nodes == [4, 0]).all(1)][0], 0], [*NORMAL, 0]
    ) == pytest.approx(np.zeros(3), abs=1e-9)


def cantilever(d=2, **options):
    size, tip = ["3 m", "1 m", "1 m"][:d], ["3 m", "0.5 m", "0.5 m"][:d]
    load = Load(at=tip, force=[0] * (d - 1) + ["-20 kN"])
    box = Box(size, [6, 2] if d == 2 else [3, 1, 1])
    return Problem(box, Support(where={"x": 0}), load, "steel", **options)


def test_a_limit_under_the_only_load_is_a_limit_on_compliance():
    design = truss.minimize_volume(cantilever(deflections=Deflection("2 mm", "y")))
    stiffest = truss.minimize_volume(cantilever(), compliance="20 J")
    assert plain(design.volume) == pytest.approx(plain(stiffest.volume), rel=1e-3)
    assert design.efficiency_bound > 0.998


@pytest.mark.parametrize("d", [2, 3])
def test_deflection_stress_least_area_and_weight_hold_together(d):
    problem = cantilever(d, deflections=Deflection("25 mm"), self_weight=True)
    design = truss.minimize_volume(problem, min_area="20 mm^2")
    forces, moves = pynite_response(design)
    shares = np.abs(moves).max() / 0.025, np.abs(forces / plain(design.areas)).max() / 355e6
    assert 0.999 < max(shares) < 1 + 1e-6
    assert plain(design.areas).min() >= 20e-6 * (1 - 1e-9)
    assert 0.8 < design.efficiency_bound <= 1
    with pytest.raises(dk.InputError, match="strands cannot be allocated with deflection"):
        design.allocate(strands=99)


def test_a_least_area_holds_for_the_stiffest_truss():
    design = truss.minimize_compliance(cantilever(), mass="40 kg", min_area="3 cm^2")
    assert plain(design.areas).min() >= 3e-4 * (1 - 1e-9)
    assert plain(design.mass) == pytest.approx(40)
    assert design.efficiency_bound > 0.9
    with pytest.raises(dk.InfeasibleError, match="the limit on material"):
        truss.minimize_compliance(cantilever(), mass="1 kg", min_area="3 cm^2")


@pytest.mark.parametrize("d", [2, 3])
def test_sections_that_steer_the_search_beat_those_chosen_afterwards(d):
    problem = cantilever(d, self_weight=True)
    rules = {"column_curve": "b", "max_slenderness": 180}
    design = truss.minimize_volume(problem, sizing=truss.Sizing(Catalog.tubes(), **rules))
    usage, slenderness = tube_check(design, curve="b")
    assert usage <= 1
    assert slenderness <= 180
    assert (design.mechanisms, design.critical_load_factor > 1) == (0, True)
    braced = truss.minimize_volume(problem, disturbance=0.01)
    assert design.mass < braced.size(Catalog.tubes(), **rules).mass
