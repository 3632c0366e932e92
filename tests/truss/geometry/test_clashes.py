import itertools

import numpy as np
import pytest
import shapely
from scipy.spatial.transform import Rotation

import truss
from truss import Layout, Load, Problem, Support
from truss.geometry.clashes import find_clashes


def pairs(found):
    assert found.total == len(found.listed)
    return set(map(tuple, found.listed.tolist()))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("turned", [False, True])
def test_clashes_on_a_grid_are_those_that_shapely_finds(seed, turned):
    random, nodes = np.random.default_rng(seed), np.indices((5, 4)).reshape(2, -1).T * 1.0
    bars = np.array([random.choice(20, 2, replace=False) for _ in range(60)])
    lines = shapely.linestrings(nodes[bars])
    kinds = {"crossing": set(), "overlapping": set(), "repeated": set()}
    for i, j in itertools.combinations(range(60), 2):
        within = lines[i].relate(lines[j])[0]
        if within != "F":
            shared = "repeated" if set(bars[i]) == set(bars[j]) else "overlapping"
            kinds["crossing" if within == "0" else shared].add((i, j))
    kinds["on_bars"] = set(zip(*np.nonzero(shapely.within(shapely.points(nodes)[:, None], lines))))  # noqa: B905
    if turned:
        nodes = Rotation.from_rotvec(random.normal(size=3)).apply(np.pad(nodes, [(0, 0), (0, 1)]))
    found = find_clashes(nodes + 1000, bars, 1e-8)
    assert {kind: pairs(getattr(found, kind)) for kind in kinds} == kinds
    assert all(kinds.values())
    few = find_clashes(nodes, bars, 1e-8, most=2).crossing
    assert (few.total, len(few.listed)) == (len(kinds["crossing"]), 2)


@pytest.mark.parametrize(("gap", "count"), [(0, 1), (0.009, 1), (0.011, 0)])
def test_skew_bars_cross_only_within_the_tolerance(gap, count):
    nodes = np.array([[0, 0, 0], [2, 2, 0], [0, 2, gap], [2, 0, gap]], dtype=float)
    assert find_clashes(nodes, np.array([[0, 1], [2, 3]]), 0.01).crossing.total == count


NODES = {"a": [0, 0], "b": [3, 0], "c": [6, 0], "d": [0, 2], "e": [3, 2], "f": [6, 2]}
WEB = "de ef ad be cf ae bd bf ce"


def girder(bars, **nodes):
    layout = Layout(NODES | nodes, [tuple(bar) for bar in bars.split()], areas="10 cm^2", unit="m")
    supports = [Support(node="a"), Support(node="c", fix="y")]
    return truss.analyze(
        Problem(layout, supports, Load(node="b", force=["20 kN", "-10 kN"]), "steel")
    )


@pytest.mark.parametrize(
    ("bars", "nodes", "words"),
    [
        ("ac", {}, "node b lies on member 0 (a-c)"),
        ("ac", {"b": [3, 0.002]}, "node b is 2 mm from member 0 (a-c)"),
        ("ac", {"b": [3, -0.03]}, "node b is 30 mm from member 0 (a-c)"),
        ("ac ab", {}, "overlap, one lying inside the other: member 0 (a-c) and member 1 (a-b)"),
        ("ab bc dg gb", {"g": [3.001, 2]}, "e and g are 1 mm apart"),
        ("ab bc", {"g": [1, 5]}, "No member is joined to node g"),
        ("ab bc", {}, "In 2 pairs, members cross"),
    ],
)
def test_what_is_not_joined_is_noted(bars, nodes, words):
    assert words in " ".join(girder(f"{bars} {WEB}", **nodes).notes)
    sound = girder("ab bc de ef ad be cf ae ce")
    assert (sound.crossings, len(sound.notes)) == (0, 2)


def test_a_repeated_bar_is_kept_and_noted():
    result = girder("ab ba bc de ef ad be cf ae ce")
    assert result.forces["main"][:2].m_as("kN") == pytest.approx([(20 + 7.5) / 2] * 2)
    assert "repeat each other: member 0 (a-b) and member 1 (b-a)" in " ".join(result.notes)
    assert result.to_graph().number_of_edges() == 10
