import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pint
import pytest
import shapely
from truss_oracles import cantilever, imbalance, unobstructed_pairs

import designkit as dk
import truss
from truss import Box, Layout, Load, Material, Polygon, Problem, Support

WALL, TIP = Support(where={"x": 0}), Load(at=[4, 1], force=[0, -1])
BOX = Box([4, 2], [4, 2])


def candidates(problem):
    return set(map(tuple, problem.matrices()[0].tolist()))


def test_no_candidate_passes_over_a_node_even_off_the_grid():
    places = [[1.5, 0.5], [2.5, 2], [3.3, 1.1], [2.5, 1.5]]
    problem = cantilever(5, 3, loads=[Load(at=at, force=[0, -1]) for at in places])
    assert len(problem.nodes) == 28
    assert candidates(problem) == unobstructed_pairs(problem.nodes)


def test_own_nodes_are_joined_as_a_grid_is():
    nodes = np.indices((5, 3)).reshape(2, -1).T
    assert candidates(Problem(Layout(nodes), WALL, TIP)) == candidates(cantilever(4, 2))


def test_candidates_in_a_polygon_are_those_that_shapely_finds_inside():
    outline = shapely.Polygon([(0, 0), (8, 0), (8, 2), (5, 3), (6.5, 6), (0, 6)])
    holes = [shapely.box(2, 2, 4, 4), shapely.Point(6, 0).buffer(1.2, quad_segs=2)]
    problem = Problem(Polygon(outline, [8, 6], holes=holes), WALL, TIP)
    region, nodes = outline.difference(shapely.union_all(holes)).buffer(1e-8), problem.nodes
    inside = {
        p for p in unobstructed_pairs(nodes) if region.covers(shapely.LineString(nodes[[*p]]))
    }
    assert candidates(problem) == inside


def test_keep_out_boxes_leave_no_seam_between_them_or_at_the_surface():
    halves = [[[1, 0, 1], [2, 2, 3]], [[2, 0, 1], [3, 2, 3]]]
    load = Load(at=[4, 1, 3], force=[0, 0, -1])
    split = Problem(Box([4, 2, 3], [4, 2, 3], keep_out=halves), WALL, load)
    nodes, shares = split.nodes, np.linspace(0, 1, 601)[:, None]

    def blocked(i, j):
        x, _, z = (nodes[i] + shares * (nodes[j] - nodes[i])).T
        return ((np.abs(x - 2) < 1 - 1e-9) & (z > 1 + 1e-9)).any()

    assert len(nodes) == 60 - 6
    assert candidates(split) == {pair for pair in unobstructed_pairs(nodes) if not blocked(*pair)}


def test_the_longest_bar_is_kept_to():
    problem = cantilever(6, 4, max_length=5**0.5)
    pairs = itertools.combinations(problem.nodes, 2)
    squares = [((a - b) ** 2).sum() for a, b in pairs]
    assert problem.candidate_bars == sum(square in (1, 2, 5) for square in squares)


@pytest.mark.parametrize("y", [0.37, 1 + 1e-5, 1 + 1e-7])
def test_a_load_between_grid_nodes_gets_its_own_node(y):
    design = truss.minimize_volume(cantilever(4, 2, loads=Load(at=[4, y], force=[0, -1])))
    assert design.nodes[design.loads["main"].any(axis=1)].tolist() == [[4, y]]
    assert imbalance(design) < 1e-8


def test_supports_between_grid_lines_get_their_own_nodes():
    supports = [
        Support(where={"x": 0.5, "y": [0.25, 2]}),
        Support(along=[[2, 0], [3.5, 0]], fix="y"),
    ]
    bare = Problem(BOX, supports, TIP)._bare
    assert bare.nodes[bare.fixed[:, 0]].tolist() == [[0.5, 0.25], [0.5, 1], [0.5, 2]]
    assert bare.nodes[bare.fixed[:, 1] > bare.fixed[:, 0]].tolist() == [[2, 0], [3, 0], [3.5, 0]]


@pytest.mark.parametrize("ends", [[[0.5, 2], [3.75, 2]], [[4, 0.2], [1, 1.9]]])
def test_a_line_load_keeps_its_resultant_and_its_moment(ends):
    loads = [Load(along=ends, intensity=[0, -2]), Load(along=ends, force=[3, 0], case="total")]
    bare = Problem(BOX, WALL, loads)._bare
    weight = -2 * np.linalg.norm(np.subtract(*ends))
    assert bare.loads.sum(axis=1) == pytest.approx(np.array([[0, weight], [3, 0]]))
    assert bare.loads[0, :, 1] @ bare.nodes / weight == pytest.approx(np.mean(ends, axis=0))


def test_units_mix_freely_and_results_come_in_those_asked_for():
    other = pint.UnitRegistry()
    problem = Problem(
        Box(["4000mm", 2 * other.m], [4, 2]),
        WALL,
        Load(at=[f"{4 / 0.3048} ft", "1 m"], force=["0 kip", "-10 kN"]),
        Material("steel", modulus="200000 N/mm²"),
        units={"displacement": "mm", "force": "lbf"},
    )
    design = truss.minimize_compliance(problem, volume="10 L")
    ideal = truss.minimize_volume(cantilever(4, 2)).volume
    assert len(problem.nodes) == 15
    sag = -design.displacements["main"][-1, 1]
    assert (sag.magnitude, str(sag.units)) == (pytest.approx(ideal**2 / 200, 2e-4), "millimeter")
    assert {"length [m]", "force [lbf]"} <= set(design.members)
    assert design.with_units("US").members["area [in²]"].to_numpy() == pytest.approx(
        design.areas.magnitude / 25.4**2
    )


def test_a_named_material_shows_its_values():
    assert "70 GPa" in repr(Material("Aluminum"))
    assert Material("timber", density="500 kg/m^3").density == "500 kg/m^3"


def test_arrays_tables_and_graphs_describe_the_same_truss(tmp_path):
    points, bars = {"a": [0, 0], "b": [0, 2], "NA": [4, 1]}, [("a", "NA"), ("b", "NA")]
    graph = nx.Graph(bars)
    nx.set_node_attributes(graph, points, "pos")
    (tmp_path / "n.csv").write_text("Nodes\n\nNode; X ;Y\na;0;0\nb;0;2,0\nNA;4;1\n", "utf-16")
    (tmp_path / "b.tsv").write_text("From\tTo\tArea\na\tNA\t1.0\nb\tNA\t1\n")
    layouts = [
        Layout(np.array(list(points.values())), [[0, 2], [1, 2]], areas=1),
        Layout(points, bars, areas=[1, 1]),
        Layout(tmp_path / "n.csv", tmp_path / "b.tsv"),
        Layout(
            pd.DataFrame({"x": [0, 0, 4], "y": [0, 2, 1]}), np.array([[0.0, 2], [1, 2]]), areas=1
        ),
        Layout.from_graph(graph, areas=1),
    ]
    for layout in layouts:
        forces = truss.analyze(Problem(layout, WALL, TIP)).forces["main"]
        assert forces == pytest.approx([-(17**0.5) / 2, 17**0.5 / 2])


HOLED = Polygon([[0, 0], [4, 0], [4, 2], [0, 2]], [4, 2], holes=[[[1, 0.5], [2, 0.5], [2, 1.5]]])
METRES = Box(["4 m", "2 m"], [4, 2])
TWO = [[0, 0], [4, 1]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (
            (BOX, WALL, Load(at=[4.01, 1], force=[0, 1])),
            r"load 1: the point \(4.01, 1\) lies outside",
        ),
        ((HOLED, Support(at=[1.9, 0.7]), TIP), "support 1: .*outside"),
        ((HOLED, WALL, Load(along=[[0, 1], [4, 1]], force=[0, 1])), "passes through a void"),
        ((BOX, Support(where={"x": -1}), TIP), "no part of the domain"),
        ((BOX, Support(where={"z": 0}), TIP), "no axis 'z'"),
        ((BOX, Support(at=[0, 0], fix="xz"), TIP), "fix must name"),
        ((BOX, Support(at=[0, 0], where={"x": 0}), TIP), "exactly one"),
        ((BOX, WALL, Load(at=[4, 1], force=[0, 0, 1])), "2 components"),
        ((BOX, WALL, Load(at=[4, 1], force=[0, np.nan])), "finite"),
        ((BOX, WALL, Load(at=[4, 1], intensity=[0, 1])), "along a line"),
        ((BOX, WALL, []), "no load"),
        ((BOX, WALL, TIP, "steel"), "the domain has none"),
        ((METRES, WALL, TIP), "has no unit"),
        ((METRES, WALL, Load(at=["4 m", "1 m"], force=[0, "5 kg"])), "unit of force is needed"),
        ((METRES, WALL, TIP, "steal"), "Did you mean 'steel'"),
        ((Box([4, 0], [4, 2]), WALL, TIP), "positive lengths"),
        ((Box([4, 2], [4, 2.5]), WALL, TIP), "whole number"),
        ((Box([4, 2], [10**6, 10**6]), WALL, TIP), "too many grid nodes"),
        ((Box([4, 2], [4, 2], keep_out=[[[5, 0], [6, 1]]]), WALL, TIP), "outside the domain"),
        ((Polygon([[0, 0], [4, 2], [4, 0], [0, 2]], [4, 2]), WALL, TIP), "crosses itself"),
        ((Layout([*TWO, [4, 1]]), WALL, TIP), "nodes 1 and 2 coincide"),
        ((Layout(TWO, [[1, 2]]), WALL, TIP), "numbered from 0 to 1"),
        ((Layout(TWO, [[0, 1]]), Support(at=[2, 0.5]), TIP), "not one of the nodes"),
    ],
)
def test_a_faulty_description_names_its_cause(arguments, words):
    with pytest.raises(dk.InputError, match=words):
        Problem(*arguments)
