import ezdxf
import numpy as np
import pytest
from truss_oracles import imbalance

import designkit as dk
import truss
from truss import Box, Catalog, Layout, Load, Material, Problem, Support

FILE = """
support = [{ node = "a" }, { node = "b", fix = "y" }]
load = [{ node = "c", force = [0, "-18 kN"] }]
sizing = { tubes = "standard" }

[domain]
nodes = { a = [0, 0], b = [8, 0], c = [4, 3] }
unit = "m"
bars = "bars.csv"
materials = [{ name = "steel", tension_limit = "235 MPa" }, "steel", "aluminium"]
"""


def test_bars_without_areas_are_sized_and_drawn_under_their_names(tmp_path):
    (tmp_path / "bars.csv").write_text("member,start,end\ntie,a,b\nleft,a,c\nright,c,b\n")
    (tmp_path / "frame.toml").write_text(FILE)
    sized = truss.run_file(tmp_path / "frame.toml")
    assert sized.forces["main"].m_as("kN") == pytest.approx([12, -15, -15])
    assert sized.sections == ("21.3 × 2.3", "60.3 × 2.6", "88.9 × 3.2")
    space = ezdxf.readfile(sized.export(tmp_path / "frame.dxf")).modelspace()
    for layer, column in (("LABELS", "member"), ("SECTIONS", "section")):
        texts = [text.dxf.text for text in space.query(f'TEXT[layer=="{layer}"]')]
        assert texts == sized.members[column].tolist()
    attached = space.query("LINE")[2].get_xdata("DESIGNKIT_MEMBER")
    assert [tag.value for tag in attached] == ["right", "88.9 × 3.2", "aluminium"]


def test_a_joint_cost_leaves_no_members_inside_each_other():
    supports = [Support(at=[0, 0]), Support(at=["12 m", 0], fix="y")]
    loads = [
        Load(along=[[0, 0], ["12 m", 0]], intensity=[0, "-20 kN/m"]),
        Load(along=[[0, 0], ["6 m", 0]], intensity=[0, "-30 kN/m"], case="half"),
    ]
    problem = Problem(Box(["12 m", "2 m"], [6, 1]), supports, loads, "steel")
    design = truss.minimize_volume(problem, joint_cost="1 m")
    assert "one lying inside the other" in " ".join(design.notes)
    for built in (design.size(Catalog.tubes()), design.allocate(stock_area="20 mm^2")):
        ends = built.nodes.magnitude[built.bars]
        for y in (0, 2):
            chord = np.sort(ends[(ends[..., 1] == y).all(axis=1), :, 0])
            chord = chord[np.argsort(chord[:, 0])]
            assert (chord[1:, 0] >= chord[:-1, 1]).all()
        assert "inside" not in " ".join(built.notes)
        assert built.utilization.max() <= 1 + 1e-6
        assert imbalance(built) < 1e-8


def assert_carries_itself(rounded):
    assert rounded.areas == pytest.approx(rounded.counts * rounded.strand_area)
    assert rounded.utilization.max() <= 1 + 1e-6
    assert imbalance(rounded) < 1e-8


@pytest.mark.parametrize("gravity", [0.15, 0.25])
def test_strands_carry_a_heavy_self_weight(gravity):
    material = Material(modulus=1, density=1, tension_limit=1, compression_limit=1)
    wall, load = Support(where={"x": 0}), Load(at=[4, 1], force=[0, -1])
    problem = Problem(Box([4, 2], [4, 2]), wall, load, material, self_weight=gravity)
    design = truss.minimize_volume(problem)
    for strands in (100, 200, 300, 1000):
        assert_carries_itself(rounded := design.allocate(strands=strands))
        assert rounded.counts.sum() == strands
        assert rounded.volume < (117.287 if gravity == 0.25 else 1.3 * design.volume)
    for area in (0.01, 0.1, 0.3, 1):
        assert_carries_itself(rounded := design.allocate(stock_area=area))
        assert rounded.volume < design.volume + 10 * area * design.lengths.sum()


def test_strands_are_found_where_rounding_up_runs_away():
    digits = "002 023 033 103 120 130 200 211 222 231 233 301 322 330"
    nodes = np.array([list(map(int, node)) for node in digits.split()]) * [2, 1, 2] / 3
    supports = [
        Support(node=0),
        Support(node=3),
        Support(node=7, fix="x"),
        Support(node=12, fix="z"),
    ]
    loads = [Load(node=1, force=[0, -1, 0]), Load(node=5, force=[0.238, -0.216, 0.706])]
    material = Material(modulus=1, density=1, tension_limit=1, compression_limit=0.5)
    problem = Problem(Layout(nodes), supports, loads, material, self_weight=0.15)
    design = truss.minimize_volume(problem, max_area=0.584)
    assert_carries_itself(rounded := design.allocate(stock_area=0.083))
    assert rounded.areas.max() <= 0.584
    with pytest.raises(dk.InfeasibleError, match="cannot be made of these strands"):
        design.allocate(stock_area=0.3)
