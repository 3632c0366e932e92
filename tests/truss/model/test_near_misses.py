import numpy as np
import pytest

import designkit as dk
import truss
from truss import Box, Layout, Load, Polygon, Problem, Support

BARS = [
    tuple(bar)
    for bar in ["ab", "bc", "cd", "de", "ap", "pr", "rq", "qe", "bp", "cr", "dq", "pc", "qc"]
]
RAFTERS = [[[0, 0], [6, 2]], [[6, 2], [12, 0]]]


def roof(height, lines=RAFTERS, unit=None, d=2, bars=BARS):
    def point(x, y):
        return [f"{v} {unit}" if unit else v for v in ((x, y) if d == 2 else (x, x / 2, y))]

    nodes = {name: point(x, 0) for name, x in zip("abcde", (0, 2, 6, 10, 12), strict=True)}
    nodes |= {"p": point(2, height), "r": point(6, 2), "q": point(10, height)}
    force = [0] * (d - 1) + ["-60 kN" if unit else -60]
    loads = [Load(along=[point(*end) for end in line], force=force) for line in lines]
    supports = [Support(node="a"), Support(node="e", fix="y" if d == 2 else "yz")]
    layout = Layout(nodes, bars, areas=f"1 {unit}^2" if unit else 1)
    return Problem(layout, supports, loads, "steel" if unit else None)


@pytest.mark.parametrize("unit", [None, "mm", "m", "ft"])
@pytest.mark.parametrize("height", [0.667, 0.67])
def test_a_rounded_node_takes_its_share_of_a_line_load(unit, height):
    result = truss.analyze(roof(height, unit=unit))
    tie = result.forces["main"][0]
    assert (tie.m_as("kN") if unit else tie) == pytest.approx(150, rel=6e-3)
    assert any("node p" in note and "taken to be on it" in note for note in result.notes)


def test_so_it_does_in_space():
    assert roof(0.667, d=3)._bare.loads[0, 5:, 2] == pytest.approx([-30, -40, -30], rel=1e-3)


@pytest.mark.parametrize(
    ("height", "lines", "words"),
    [
        (0.7, RAFTERS, r"must lie on bars.*node p .* 31.6 mm off the line. The tolerance is 12 mm"),
        (0.667, [[[2, 0.667], [10, 0.667]]], "must lie on bars, and none runs on from node p"),
        (
            0.667,
            [[[0, 0], [6, 2.05]]],
            r"not one of the nodes. The nearest is node r .* 50 mm away",
        ),
    ],
)
def test_a_line_load_off_the_bars_is_refused_with_the_distance(height, lines, words):
    with pytest.raises(dk.InputError, match=words):
        roof(height, lines, "m")


def test_a_node_on_the_line_but_not_on_its_bars_takes_no_load():
    bare = roof(2 / 3, [[[0, 0], [6, 0]]], bars=[("a", "c"), *BARS[2:]])._bare
    assert bare.loads[0, :3, 1].tolist() == [-30, 0, -30]
    assert "node b at (2, 0) is on the line, but on none" in bare.input_notes[0]


@pytest.mark.parametrize("place", [{"where": {"x": 0}}, {"along": [[0, 0], [0, 2]]}])
@pytest.mark.parametrize("bars", [None, [(0, 3), (1, 3), (2, 3)]])
@pytest.mark.parametrize(("x", "held", "words"), [(0.002, 3, "on it"), (0.02, 2, "left out")])
def test_a_node_near_a_line_of_supports_is_held_or_pointed_out(place, bars, x, held, words):
    layout = Layout([[0, 0], [x, 1], [0, 2], [4, 1]], bars)
    bare = Problem(layout, Support(**place), Load(at=[4.001, 1], force=[0, -1]))._bare
    assert (len(bare.nodes), bare.fixed.all(axis=1).sum()) == (4, held)
    assert any(f"is {x} off" in note and words in note for note in bare.input_notes)
    assert any("Load 1" in note and "0.001 away" in note for note in bare.input_notes)


SLOPE = Polygon([[0, 0], [9, 0], [9, 3]], [9, 3])
VOID = Box([3, 3, 3], [3, 3, 3], keep_out=[[[1, 1, 5 / 3], [2, 2, 3]]])
HULL = Layout([[0, 0], [9, 0], [9, 3]])


@pytest.mark.parametrize(
    ("domain", "near", "edge", "far"),
    [
        (SLOPE, [5, 1.667], [5.0001, 1.6667], [5, 1.7]),
        (HULL, [5, 1.667], [5.0001, 1.6667], [5, 1.7]),
        (VOID, [1.5, 1.5, 1.667], [1.5, 1.5, 5 / 3], [1.5, 1.5, 5 / 3 + 0.0316]),
        (Box([9, 5 / 3], [9, 2]), [4.5, 1.667], [4.5, 5 / 3], [4.5, 5 / 3 + 0.0316]),
    ],
)
def test_a_point_just_outside_goes_to_the_edge(domain, near, edge, far):
    force = np.ones(len(near))
    bare = Problem(domain, Support(where={"y": 0}), Load(at=near, force=force))._bare
    assert bare.nodes[bare.loads[0].any(axis=1)][0] == pytest.approx(edge, abs=1e-9)
    assert "the domain's edge" in bare.input_notes[0]
    with pytest.raises(dk.InputError, match=r"outside the domain.* 0.0316 away"):
        Problem(domain, Support(where={"y": 0}), Load(at=far, force=force))


def test_rounded_lines_on_a_grid_use_its_nodes():
    domain, wall = Box([2, 2], [3, 3]), Support(where={"x": 0.667})
    bare = Problem(domain, wall, Load(along=[[0, 1.333], [2, 1.333]], force=[0, -6]))._bare
    assert (len(bare.nodes), bare.fixed.all(axis=1).sum(), len(bare.input_notes)) == (16, 4, 2)
    assert bare.loads[0, 2::4, 1] == pytest.approx([-1, -2, -2, -1])


@pytest.mark.parametrize("height", [0.666, 0.667])
def test_a_line_load_follows_an_edge_with_a_rounded_corner(height):
    domain = Polygon([[0, 0], [6, 0], [6, 2], [2, height]], [6, 2])
    bare = Problem(domain, Support(where={"x": 6}), Load(along=RAFTERS[0], force=[0, -6]))._bare
    loaded = np.flatnonzero(bare.loads[0, :, 1])
    shares = bare.loads[0, loaded[np.argsort(bare.nodes[loaded, 0])], 1]
    assert shares == pytest.approx([-0.5, -1, -1, -1, -1, -1, -0.5], abs=1e-3)
    assert [2, height] in bare.nodes[loaded].tolist()
