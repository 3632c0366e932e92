"""The bound over every truss: against closed forms, fine grids, and bars drawn at random."""

import itertools
import os
import signal
from dataclasses import replace

import numpy as np
import pytest
import shapely

import truss
from designkit.monitor import Monitor
from truss import Box, Combination, Layout, Load, Material, Polygon, Problem, Support
from truss.bounds.barrier import FieldProgram
from truss.model.goals import ComplianceLimited, LeastCompliance, StressLimited
from truss.optimize.domain_bound import domain_bound
from truss.problem import discretised

COARSE = 0.01
WALL = Support(where={"x": 0})


def _bound(problem, goal=None, effort=COARSE, **limits):
    goal = goal or StressLimited(weights=np.ones(len(problem.cases)))
    return domain_bound(problem, goal, Monitor("", 1e-4, **limits), effort)


def _cantilever():
    return Problem(Box([20, 10], [4, 2]), WALL, Load(at=[20, 5], force=[0, -1]))


def _material(tension=1.0, compression=1.0):
    return Material(modulus=3, density=1, tension_limit=tension, compression_limit=compression)


def test_the_half_wheel_comes_within_half_a_percent_of_michells():
    supports = [Support(at=[0, 0]), Support(at=[20, 0], fix="y")]
    problem = Problem(Box([20, 10], [2, 1]), supports, Load(at=[10, 0], force=[0, -1]))
    assert 0.995 < _bound(problem, effort=1).value / (10 * np.pi) <= 1


def test_the_cantilever_comes_close_to_the_hencky_net():
    assert 0.99 < _bound(_cantilever(), effort=0.3).value / 70.24708 <= 1


@pytest.mark.parametrize(("push", "volume"), [(1, 3 / 2), (-1, 3 / 0.5)])
@pytest.mark.parametrize("d", [2, 3])
def test_one_bar_has_the_limit_of_its_sign(d, push, volume):
    load = Load(at=[3, 0.77, 0.4][:d], force=[push, 0, 0][:d])
    problem = Problem(Box([4, 2, 1][:d], [1] * d), WALL, load, _material(2, 0.5))
    assert 0.997 < _bound(problem).value / volume <= 1


def test_a_support_holds_between_its_nodes():
    """The best two bars meet the wall at ±45°, where the grid has no nodes."""
    problem = Problem(Box([1, 6], [1, 1]), WALL, Load(at=[1, 3], force=[0, -1]))
    assert truss.minimize_volume(problem).volume > 3
    assert 0.997 < _bound(problem).value / 2 <= 1


def test_a_node_that_narrowly_misses_its_support_is_held():
    nodes = [[0, 0], [0.002, 1], [0, 2], [4, 1]]
    problem = Problem(Layout(nodes), WALL, Load(node=3, force=[1, 0]))
    assert 0.99 < _bound(problem).value / 3.998 <= 1


def test_two_cases_need_more_than_either():
    """By superposition the least volume is that for (f + g)/2 plus that for (f − g)/2."""
    loads = [Load(at=[1, 3], force=[1, side], case=str(side)) for side in (1, -1)]
    assert 0.99 < _bound(Problem(Box([1, 6], [1, 2]), WALL, loads)).value / (1 + 2) <= 1


def test_a_slight_second_case_does_not_loosen_the_bound():
    first = _cantilever()
    both = Problem(first.domain, WALL, [*first.loads, Load(at=[20, 5], force=[0.1, 0], case="b")])
    assert _bound(both, effort=0.2).value >= _bound(first, effort=0.2).value * (1 - 1e-9)


@pytest.mark.parametrize("worst", [False, True])
def test_compliances_of_one_bar(worst):
    """A bar of volume V has the compliance (Fl)²/(2EV) in each case."""
    loads = [Load(at=[2, 1], force=[force, 0], case=str(force)) for force in (1, -2)]
    problem, weights = Problem(Box([2, 2], [1, 2]), WALL, loads, _material()), np.array([8.0, 1])
    product = (max if worst else sum)(weights * np.array([2, 4]) ** 2) / (2 * 3)
    for goal in (LeastCompliance, ComplianceLimited):
        found = _bound(problem, goal(5.0, weights=weights, worst=worst))
        assert 0.98 < found.value / (product / 5) <= 1


def test_weight_that_helps_against_uplift_is_counted():
    """A tie of length l under an uplift F has the area F / (σ + wl/2), less than F/σ."""
    load, ground = Load(at=[1, 4], force=[0, 1]), Support(where={"y": 0})
    problem = Problem(Box([2, 4], [2, 1]), ground, load, _material(), self_weight=0.1)
    assert 4 / (1 + 0.4) * 0.99 < _bound(problem).value <= 4 / (1 + 0.2)


def test_weight_lowers_the_compliance_under_uplift():
    """A tie of volume V has the compliance (F − wV/2)² l² / (2EV)."""
    load, ground = Load(at=[1, 4], force=[0, 1]), Support(where={"y": 0})
    problem = Problem(Box([2, 4], [2, 1]), ground, load, _material(), self_weight=0.1)
    tie = 0.9**2 * 16 / (2 * 3 * 2)
    assert 0.78 < _bound(problem, LeastCompliance(2.0, weights=np.ones(1))).value / tie <= 1
    assert 0.8 < _bound(problem, ComplianceLimited(tie, weights=np.ones(1))).value / 2 <= 1


@pytest.mark.parametrize(("factor", "least", "most"), [(0, 6, 6), (2, 6 / 1.8, 6 / 1.4)])
def test_only_combinations_for_strength_count_each_with_its_weight(factor, least, most):
    load, ground = Load(at=[1, 4], force=[0, 1]), Support(where={"y": 0})
    combinations = [
        Combination("sway", {"main": 9, "self_weight": 5}, check="deflection"),
        Combination("lift", {"main": 1.5, "self_weight": factor}, check="strength"),
    ]
    options = {"self_weight": 0.1, "combinations": combinations}
    problem = Problem(Box([2, 4], [2, 1]), ground, load, _material(), **options)
    assert 0.99 * least < _bound(problem).value <= most


def test_an_inclined_roller():
    """It pushes along the line to the load, so two bars at ±45° do, and the floor needs no tie."""
    supports = [Support(at=[0, 0]), Support(at=[2, 0], normal=[-1, 1])]
    problem = Problem(Box([2, 1], [2, 1]), supports, Load(at=[1, 1], force=[0, -1]))
    found = _bound(problem)
    assert 0.99 < found.value / 2 <= 1
    assert found.displacements(np.array([[2.0, 0]]))[0, 0] @ [-1, 1] == pytest.approx(0, abs=1e-9)


def test_weight_alone_proves_nothing():
    assert _bound(Problem(Box([2, 2], [2, 2]), WALL, [], _material(), self_weight=1)).value == 0


def test_loads_for_deflection_alone_prove_nothing():
    first, service = _cantilever(), Combination("service", {"main": 1}, check="deflection")
    assert _bound(Problem(first.domain, WALL, first.loads, combinations=service)).value == 0


def test_a_slit_is_not_bridged():
    outline, slit = [[0, 0], [4, 0], [4, 4], [0, 4]], [[1.9, 0.9], [1.95, 0.9], [2.3, 5], [2.25, 5]]
    load = Load(at=[4, 4], force=[1, 0])
    problem = Problem(Polygon(outline, [12, 12], holes=[slit]), WALL, load)
    assert 0.85 < _bound(problem, effort=0.3).value / truss.minimize_volume(problem).volume <= 1


@pytest.mark.parametrize("nodes", [[[0, 0], [3, 0]], [[0, 0, 0], [1, 2, 2]], [[0, 0], [1.8, 2.4]]])
def test_a_flat_layout(nodes):
    problem = Problem(Layout(nodes), Support(node=0), Load(node=1, force=np.divide(nodes[1], 3)))
    assert 0.99 < _bound(problem).value / 3 <= 1


def test_loads_on_the_supports_prove_nothing():
    assert _bound(Problem(Box([2, 2], [2, 2]), WALL, Load(at=[0, 1], force=[1, 1]))).value == 0


def test_joints_count_as_far_as_the_longest_bar_shows():
    problem = Problem(Box([4, 1], [2, 1], max_length=2), WALL, Load(at=[4, 0], force=[1, 0]))
    assert 0.99 < _bound(problem, StressLimited(0.5, weights=np.ones(1))).value / 5 <= 1


def _random_domain(kind, rng):
    """A domain within 6 × 4 × 3, and its supports."""
    if kind == "polygon":
        outline = [[0, 0], [6, rng.uniform(0, 1)], [5.5, 4], [3, rng.uniform(2.6, 3.4)], [0.7, 4]]
        hole = np.array([[2, 1], [3.2, 1.1], [2.4, 1.9]]) + rng.uniform(-0.2, 0.2, (3, 2))
        return Polygon(outline, [9, 6], holes=[hole]), [Support(along=[[0, 0], [0.7, 4]])]
    if kind == "keep-out":
        box = Box([6, 4], [9, 6], keep_out=[[[2, 0], [3.1, 1.7]], [[3.1, 1], [3.5, 2.2]]])
        return box, [
            Support(where={"x": 0, "y": [1.1, 3]}, fix="x"),
            Support(at=[1.3, 0.4], fix="y"),
        ]
    if kind == "solid":
        box = Box([6, 4, 3], [4, 2, 3], keep_out=[[[1.5, 0, 1], [3, 4, 2]]])
        return box, [Support(where={"x": 0}, fix="xy"), Support(along=[[0, 0, 0], [1, 4, 0.5]])]
    d = 2 if kind == "hull" else 3
    feet = np.array([[0, 0.3, 0], [0.2, 3.9, 0.4], [0.1, 2, 3]])[:d, :d]
    nodes = np.concatenate([feet, rng.uniform(0, 1, (12, d)) * [6, 4, 3][:d]])
    return Layout(nodes), [Support(node=node) for node in range(d)]


def _random_problem(kind, cases, rng, weight):
    domain, supports = _random_domain(kind, rng)
    space = domain._space(discretised(_cantilever())[1].units)
    points = rng.uniform(0, 1, (200, space.dimension)) * [6, 4, 3][: space.dimension]
    points = points[space.admits(points) & (points[:, 0] > 3.6)][: cases + 1]
    loads = [
        Load(at=point, force=rng.normal(size=len(point)), case=str(number % cases))
        for number, point in enumerate(points)
    ]
    material = _material(*rng.uniform(0.5, 2, 2))
    return Problem(domain, supports, loads, material, self_weight=weight or False)


def _bars_anywhere(problem, rng):
    """Ends of bars in the domain: candidates, and short pieces that leave the grid."""
    space = discretised(problem)[0]
    pairs = problem.matrices()[0]
    ends = space.nodes[pairs[rng.choice(len(pairs), 1000)]]
    starts = ends[:, 0] + rng.random((len(ends), 1)) * (ends[:, 1] - ends[:, 0])
    short = np.stack([starts, starts + 0.01 * rng.normal(size=starts.shape)], axis=1)
    inside = space.admits(short[:, 1]) & space.admits(short.mean(axis=1))
    if isinstance(problem.domain, Polygon):
        region = shapely.Polygon(problem.domain.outline, problem.domain.holes)
        inside = shapely.covers(region, shapely.linestrings(short))
    return np.concatenate([ends, short[inside]])


def _held_points(problem, rng):
    """For each support, points anywhere on it, and the axes held."""
    for support in problem.supports:
        d = problem.nodes.shape[1]
        if support.along:
            points = np.linspace(*support.along, 50)
        elif support.where:
            points = rng.uniform(0, 1, (50, d)) * [0, 4, 3][:d]
            points[:, 1] = points[:, 1].clip(*support.where.get("y", [0, 4]))
        else:
            points = np.array([support.at or problem.nodes[support.node]])
        yield points, ["xyz".index(axis) for axis in support.fix or "xyz"[:d]]


RANDOM = [
    ("polygon", ("weight", 1)),
    ("polygon", ("stress", 2)),
    ("keep-out", ("stress", 1)),
    ("hull", ("sum", 2)),
    ("keep-out", ("worst", 2)),
    ("hull", ("stress", 5)),
    ("solid", ("stress", 1)),
    ("solid hull", ("weight", 1)),
]


@pytest.mark.parametrize(("kind", "aim"), RANDOM, ids=str)
def test_random_problems(kind, aim):
    """The field proves the bound by itself, and no truss on a fine grid beats it."""
    (name, cases), rng = aim, np.random.default_rng(RANDOM.index((kind, aim)))
    problem = _random_problem(kind, cases, rng, 0.005 * (name == "weight"))
    bare, weights = discretised(problem)[1], rng.uniform(0.5, 2, cases)
    if elastic := name in ("sum", "worst"):
        by_case = dict(zip(problem.cases, weights, strict=True))
        design = truss.minimize_compliance(problem, volume=2, cases=name, weights=by_case, tol=0.01)
        goal = LeastCompliance(2.0, weights=weights, worst=name == "worst")
    else:
        design, goal = truss.minimize_volume(problem, tol=0.01), None
    found = _bound(problem, goal, 0.2 if cases == 1 else COARSE)
    assert 0.3 * design.value < found.value <= design.value

    ends = _bars_anywhere(problem, rng)
    spans, moves = ends[:, 1] - ends[:, 0], [found.displacements(ends[:, i]) for i in (0, 1)]
    strains = ((moves[1] - moves[0]) * spans).sum(axis=2) / (spans**2).sum(axis=1)
    works = (found.displacements(bare.nodes) * bare.loads).sum(axis=(1, 2))
    if elastic:
        demand = np.linalg.norm(strains, axis=0)
        work = np.linalg.norm(np.sqrt(weights) * works, 2 if name == "worst" else 1)
        proven = work**2 / (2 * 3 * 2)
    else:
        tension, compression = bare.material.tension_limit, bare.material.compression_limit
        demand = np.maximum(tension * strains, -compression * strains).sum(axis=0)
        rise = bare.unit_weight * (moves[0] + moves[1])[..., -1].sum(axis=0) / 2
        proven = works.sum() / (1 + max(rise.max(), 0))
    assert 0.9 < demand.max() <= 1 + 1e-6
    assert 0.97 * proven < found.value <= proven
    for points, axes in _held_points(problem, rng):
        assert np.abs(found.displacements(points)[..., axes]).max() < 1e-7


def test_a_wrong_answer_of_the_solver_gives_a_valid_bound(monkeypatch):
    solve = FieldProgram.solve

    def overdone(*arguments):
        unknowns, material = solve(*arguments)
        return unknowns * np.random.default_rng(0).uniform(3, 3.01, unknowns.shape), material

    monkeypatch.setattr(FieldProgram, "solve", overdone)
    assert 0 < _bound(_cantilever()).value < 68


def test_no_time_still_gives_a_bound():
    assert 10 < _bound(_cantilever(), effort=100, time_limit=0).value < 68


def test_ctrl_c_keeps_the_best_field_so_far(monkeypatch):
    step, calls = FieldProgram._step, itertools.count()

    def interrupted(*arguments):
        if next(calls) == 12:
            os.kill(os.getpid(), signal.SIGINT)
        return step(*arguments)

    monkeypatch.setattr(FieldProgram, "_step", interrupted)
    monitor, goal = Monitor("", 1e-4), StressLimited(weights=np.ones(1))
    assert 68 < domain_bound(_cantilever(), goal, monitor, 100).value < 70.24708
    assert monitor.reason == "interrupted"
    assert next(calls) == 13


def test_units_and_a_far_origin_change_nothing():
    box = replace(_cantilever().domain, size=["20 mm", "10 mm"], origin=["5 km", "-1 km"])
    wall, load = (
        Support(where={"x": "5 km"}),
        Load(at=["5000.02 m", "-999.995 m"], force=["0 N", "-1 kN"]),
    )
    found = _bound(Problem(box, wall, load, "steel")).value
    assert found * 355e6 == pytest.approx(_bound(_cantilever()).value, rel=2e-3)
