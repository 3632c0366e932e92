"""Folding, nesting and thinning, against HiGHS on the whole ground structure."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import designkit as dk
import truss
from designkit.sparse import effort, rounds
from designkit.sparse.cleaning import SLIGHT
from truss import Box, Load, Material, Polygon, Problem, Support
from truss.ground_structure import Candidates, GroundStructure
from truss.optimize import fine_grids
from truss.optimize.subgrids import Symmetry
from truss.problem import discretised
from truss.records import DesignRecord
from truss.results.analysis import field_values

WALL = Support(where={"x": 0})
DOWN = [0, -1]


def cantilever(width=10, height=6, y=None, material=None, **more):
    load = Load(at=[width, height / 2 if y is None else y], force=DOWN)
    return Problem(Box([width, height], [width, height], **more), WALL, load, material)


def span(width=9, material=None, **more):
    supports = [Support(at=[0, 0]), Support(at=[width, 0])]
    load = Load(along=[[0, 0], [width, 0]], force=DOWN)
    return Problem(Box([width, 6], [width, 6]), supports, load, material, **more)


def notched(tip=6):
    outline = [(0, 0), (5, 0), (tip, 2.5), (7, 0), (12, 0), (12, 6), (0, 6)]
    supports = [Support(at=[0, 0]), Support(at=[12, 0])]
    return Problem(Polygon(outline, [12, 4]), supports, Load(at=[6, 6], force=DOWN))


def solid():
    return Problem(Box([6, 4, 4], [4, 4, 2]), WALL, Load(at=[6, 2, 2], force=[0, 0, -1]))


def two_cases():
    loads = [Load(case="tip", at=[12, 3], force=DOWN), Load(case="up", at=[7.5, 3], force=[0, 2])]
    return Problem(Box([12, 6], [8, 4]), WALL, loads)


WEAK = Material(modulus=1, tension_limit=1, compression_limit=0.4)
PROBLEMS = {
    "antisymmetric": (cantilever, 2),
    "between the nodes": (lambda: cantilever(10, 5), 2),
    "corner load": (lambda: cantilever(y=0), 1),
    "void": (lambda: cantilever(keep_out=[([3, 1.5], [6, 4.5])]), 2),
    "void off centre": (lambda: cantilever(keep_out=[([3, 1.5], [6, 4.9])]), 1),
    "short bars": (lambda: cantilever(max_length=3.2), 2),
    "symmetric": (span, 2),
    "notch": (notched, 2),
    "leaning notch": (lambda: notched(6.1), 1),
    "two mirrors": (solid, 4),
    "two cases": (two_cases, 2),
}


@pytest.fixture(params=[10**9, 30], ids=["direct", "nested"])
def small_is_fine(request, monkeypatch):
    monkeypatch.setattr(fine_grids, "_FINE_NODES", 0)
    monkeypatch.setattr(fine_grids, "_NESTED_UNKNOWNS", request.param)


def least_volume(problem, compression=1.0, max_area=None):
    bars, rows, loads = problem.matrices()
    m, k = len(bars), loads.shape[1]
    lengths = np.linalg.norm(np.diff(problem.nodes[bars], axis=1)[:, 0], axis=1)
    volumes, forces = sparse.vstack([sparse.eye_array(m)] * k), sparse.eye_array(m * k)
    return linprog(
        np.repeat([1, 0], [m, m * k]),
        sparse.block_array([[-volumes, forces], [-compression * volumes, -forces]]),
        np.zeros(2 * m * k),
        sparse.hstack([sparse.csr_array((loads.size, m)), sparse.block_diag([rows.T] * k)]),
        loads.T.ravel(),
        [(0, max_area and max_area * length) for length in lengths] + [(None, None)] * (m * k),
        method="highs-ipm",
    ).fun


def assert_optimal(design, least, tol=1e-4):
    assert design.status == "converged"
    assert least * (1 - tol) <= design.value_bound <= least * (1 + 1e-8)
    assert least * (1 - 1e-8) <= design.value <= design.value_bound / (1 - tol)


def assert_balanced(design, compression=1.0):
    record = DesignRecord(*field_values(design))
    structure, forces = record.structure, record.plastic_forces
    missing = structure.at_free(structure.total_loads - structure.resultants(forces))
    assert np.abs(missing).max() < 1e-8
    assert (np.maximum(forces, -forces / compression) <= structure.areas * (1 + 1e-8)).all()


@pytest.mark.parametrize("name", PROBLEMS)
def test_only_true_mirrors_are_found(name):
    make, images = PROBLEMS[name]
    space, bare = discretised(make())
    ground = GroundStructure(Candidates(space), bare)
    assert len(Symmetry.of(ground, bare.at_free(bare.loads)).signs) == images


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_bound_covers_the_whole_grid(name, small_is_fine):
    problem = PROBLEMS[name][0]()
    design = truss.minimize_volume(problem)
    assert_optimal(design, least_volume(problem))
    assert_balanced(design)


@pytest.mark.parametrize("make", [cantilever, span])
def test_unequal_limits_allow_only_symmetric_loads_to_fold(make, small_is_fine):
    design = truss.minimize_volume(make(material=WEAK))
    assert_optimal(design, least_volume(make(), compression=0.4))
    assert_balanced(design, 0.4)


def test_a_largest_area_holds_for_each_image(small_is_fine):
    design = truss.minimize_volume(cantilever(), max_area=0.7)
    assert_optimal(design, least_volume(cantilever(), max_area=0.7))
    assert_balanced(design)
    assert design.areas.max() <= 0.7


def test_self_weight_folds_too(monkeypatch):
    heavy = Material(modulus=1, tension_limit=1, compression_limit=1, density=0.03)
    problem = span(material=heavy, self_weight=1)
    least = truss.minimize_volume(problem, tol=1e-9).volume
    monkeypatch.setattr(fine_grids, "_FINE_NODES", 0)
    assert_optimal(design := truss.minimize_volume(problem), least)
    assert_balanced(design)


def test_a_load_that_cannot_be_carried_is_named(small_is_fine):
    rollers = Support(where={"x": 0}, fix="x")
    problem = Problem(Box([14, 8], [14, 8]), rollers, Load(at=[14, 4], force=DOWN))
    with pytest.raises(dk.InfeasibleError, match="No support holds direction y"):
        truss.minimize_volume(problem)


def test_a_stop_on_the_coarse_grid_still_gives_a_design(small_is_fine):
    with pytest.warns(dk.ConvergenceWarning):
        design = truss.minimize_volume(cantilever(), max_iter=3)
    assert design.value_bound < least_volume(cantilever()) < design.volume
    assert_balanced(design)


def test_a_design_finished_on_its_joints_is_optimal_on_the_whole_grid(monkeypatch):
    finished, found = fine_grids.finished, []

    def at_any_cost(grid, index, rough, allowance, monitor):
        found.append(finished(grid, index, rough, np.inf, monitor))
        return found[-1]

    monkeypatch.setattr(fine_grids, "_FINE_NODES", 0)
    monkeypatch.setattr(fine_grids, "finished", at_any_cost)
    monkeypatch.setattr(effort, "splitting_is_cheaper", lambda *_: True)
    monkeypatch.setattr(effort, "interior_search", lambda *_: 1.0)
    monkeypatch.setattr(rounds, "_FINISHING_GAPS", (0.0, 100.0))
    monkeypatch.setattr(rounds, "_ROUGHEST_FINISH", 1e-2)
    loads = [Load(case="a", at=[14, 0], force=DOWN), Load(case="b", at=[14, 6], force=[0.6, 1])]
    problem = Problem(Box([14, 6], [14, 6]), WALL, loads)
    assert_optimal(design := truss.minimize_volume(problem), least_volume(problem))
    assert_balanced(design)
    assert any(found)


def test_a_fine_grid_comes_out_without_hairlines():
    """The least volume on this grid is from the interior method without nesting, to 1e-5."""
    design = truss.minimize_compliance(cantilever(90, 44), volume=1, tol=1e-3)
    least = (90 * 3.56244) ** 2 / 2
    assert design.value_bound <= least * (1 + 1e-5) <= design.compliance
    assert design.efficiency_bound >= 1 - 1e-3
    assert design.volume == pytest.approx(1)
    assert design.areas.min() >= SLIGHT * design.areas.max() * (1 - 1e-9)


@pytest.mark.parametrize("separate", [True, False])
def test_a_scan_finds_the_highest_score(separate):
    space, bare = discretised(cantilever(24, 14, keep_out=[([4, 2.5], [8, 5.5])]))
    ground = GroundStructure(Candidates(space), bare, joint=0.01, skew=0.3, unit_weight=0.5)
    index, random = ground.candidates.all(), np.random.default_rng(0)
    moves = np.array([np.sin(space.nodes @ random.normal(size=(2, 2)) / 9) for _ in range(2)])
    factor, skip = bare.at_free(moves), ground.first()
    scores = ground.rows(index).scores(factor, separate)
    scores[np.searchsorted(index, skip)] = 0.0
    found = ground.scan(factor, separate, floor := np.quantile(scores, 0.99), skip)
    assert found.scores.max() == pytest.approx(scores.max())
    assert found.scores == pytest.approx(scores[np.searchsorted(index, found.rows)])
    assert found.scores.min() > floor
