import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg
from truss_oracles import two_cases

import designkit as dk
import truss
from truss import Box, Catalog, Layout, Load, Material, Problem, Support


def analysed(nodes, bars, supports, loads, areas=1):
    return truss.analyze(Problem(Layout(nodes, bars, areas=areas), supports, loads))


def dense_factor(result, free, moduli):
    """From element matrices and a dense generalised eigenproblem."""
    nodes, d, factors = result.nodes, result.nodes.shape[1], []
    for forces in result.forces.values():
        elastic, geometric = np.zeros((2, nodes.size, nodes.size))
        for ends, rigidity, force in zip(result.bars, moduli * result.areas, forces, strict=True):
            span = nodes[ends[1]] - nodes[ends[0]]
            length = np.linalg.norm(span)
            along, both = np.outer(span, span) / length**2, np.array([[1, -1], [-1, 1]])
            at = np.ix_(*[(ends[:, None] * d + np.arange(d)).ravel()] * 2)
            elastic[at] += np.kron(both, rigidity / length * along)
            geometric[at] += np.kron(both, force / length * (np.eye(d) - along))
        factors.append(1 / scipy.linalg.eigvalsh(-geometric[free, free], elastic[free, free]).max())
    return min(factor for factor in factors if factor > 0)


@pytest.mark.parametrize("seed", range(10))
def test_the_factor_is_that_of_a_dense_eigenproblem(seed):
    random, d = np.random.default_rng(seed), 2 + seed % 2
    bars = [(i, j) for j in range(d, 15) for i in random.choice(j, min(j, d + 1), replace=False)]
    areas, moduli = 10 ** random.uniform(-1, 1, (2, len(bars)))
    materials = [Material(modulus=modulus) for modulus in moduli]
    layout = Layout(random.normal(size=(15, d)), bars, areas=areas, materials=materials)
    loads = [Load(node=14 - k, force=random.normal(size=d), case=str(k)) for k in range(3)]
    result = truss.analyze(Problem(layout, [Support(node=n) for n in range(d)], loads))
    expected = dense_factor(result, slice(d * d, None), moduli)
    assert result.critical_load_factor == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("spring", [1e-6, 0.03, 20])
@pytest.mark.parametrize("dangling", [[], [(1, 3)]])
def test_a_post_held_by_a_spring_buckles_at_its_stiffness_times_its_height(spring, dangling):
    nodes, bars = [[0, 0], [0, 3], [2, 3], [-1, 4]], [(0, 1), (1, 2), *dangling]
    supports, load = [Support(node=0), Support(node=2)], Load(node=1, force=[0, -0.5])
    nodes = nodes[: len(bars) + 1]
    result = analysed(nodes, bars, supports, load, [1, 2 * spring, 1][: len(bars)])
    assert result.critical_load_factor == pytest.approx(spring * 3 / 0.5, rel=1e-5)
    assert ("WARNING" in repr(result)) == (spring < 1)


@pytest.mark.parametrize("bays", [60, 600])
def test_a_lattice_column_buckles_as_eulers_cantilever(bays):
    nodes = [[x, y] for y in range(bays + 1) for x in (0, 1)]
    pattern = [(0, 2), (1, 3), (2, 3), (0, 3)]
    bars = [(2 * bay + i, 2 * bay + j) for bay in range(bays) for i, j in pattern]
    loads = [Load(node=2 * bays + side, force=[0, -0.5]) for side in (0, 1)]
    result = analysed(nodes, bars, Support(where={"y": 0}), loads)
    euler = np.pi**2 * 0.5 / (2 * bays) ** 2
    assert result.critical_load_factor == pytest.approx(euler, rel=0.2 / bays)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(("force", "factor"), [(1, None), (-1, 0)])
def test_a_pendulum_is_stable_only_in_tension(d, force, factor):
    tip = np.array([1.0, 2, 3])[:d]
    result = analysed([0 * tip, tip], [(0, 1)], Support(node=0), Load(node=1, force=force * tip))
    assert result.critical_load_factor == factor


@pytest.mark.parametrize(("tie", "factor"), [(1, None), (3, 0)])
def test_tension_holds_a_mechanism_if_its_bar_is_the_shorter(tie, factor):
    supports, load = [Support(node=0), Support(node=2)], Load(node=1, force=[-1, 0])
    result = analysed([[-2, 0], [0, 0], [tie, 0]], [(0, 1), (1, 2)], supports, load)
    assert result.critical_load_factor == factor


def test_a_free_body_buckles_only_if_its_loads_turn_it():
    def factor(sign):
        loads = [Load(node=0, force=[-sign, 0]), Load(node=1, force=[sign, 0])]
        return analysed([[0, 0], [2, 0]], [(0, 1)], [], loads).critical_load_factor

    assert (factor(1), factor(-1)) == (None, 0)


def column(load):
    domain = Box(["0.5 m", "12 m"], [1, 12], max_length="1.13 m")
    loads = [
        Load(at=[0, "12 m"], force=["1 kN", load]),
        Load(at=["0.5 m", "12 m"], force=[0, load]),
    ]
    problem = Problem(domain, Support(where={"y": 0}), loads, "steel")
    return truss.minimize_volume(problem, disturbance=0.01)


def test_a_sized_column_that_buckles_whole_says_so_first(tmp_path):
    design = column("-100 kN")
    sized = design.size(Catalog.tubes(), buckling_factor=1.5)
    assert sized.utilization.max() <= 1
    assert sized.critical_load_factor == pytest.approx(0.72, abs=0.01)
    assert repr(sized).splitlines()[1].startswith("WARNING: The whole truss buckles at 0.7")
    assert "buckling_factor of 1.5" in repr(dk.load(sized.save(tmp_path / "column.json")))
    stouter = design.size(Catalog.tubes([("60.3 mm", "3.2 mm")]), buckling_factor=1.5)
    assert 1 < stouter.critical_load_factor < 1.5
    assert "short of the buckling_factor of 1.5" in stouter.notes[0]


def test_made_up_cases_stay_out_of_the_largest_displacement(root):
    old = dk.load(root / "tests" / "compatibility" / "a49c6b5" / "saved" / "truss-braced.json")
    assert old._structure.disturbances == old.nodes.shape[1]
    strut = Problem(Box([6, 2], [6, 2]), Support(where={"x": 0}), Load(at=[6, 1], force=[-1, 0]))
    braced = truss.minimize_volume(strut, disturbance=0.01)
    real, *made_up = (np.linalg.norm(u, axis=1).max() for u in braced.displacements.values())
    assert max(made_up) > 1.1 * real
    for result in (braced, braced.analyze()):
        assert f"Largest displacement  {real:.4g}\n" in repr(result)
        assert "not added together" not in " ".join(result.notes)


def test_results_and_problems_pickle_and_threads_agree():
    def figures(problem):
        design = truss.minimize_volume(problem, disturbance=0.01)
        assert "not added together" in " ".join(design.notes)
        copy = pickle.loads(pickle.dumps(design))
        return repr(copy), copy.critical_load_factor, copy.crossings

    problem = pickle.loads(pickle.dumps(two_cases()))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(figures, [problem] * 4)) == [figures(two_cases())] * 4
