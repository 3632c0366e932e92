"""Gestures become the problem that was drawn, in the file's own units."""

import json
import tomllib

from hypothesis import given
from hypothesis import strategies as st

import truss
from designkit_web.edits import edited
from designkit_web.sketch import ProblemSketch

BOX = """\
[domain]
size = ["4000 mm", "2 m"]
divisions = [4, 2]
keep_out = [[["3 m", "1 m"], ["4 m", "2 m"]]]

[[support]]
where = { x = "0 m" }

[[load]]
at = ["4 m", "0 m"]
force = ["0 kip", "-2 kip"]
"""
RING = [[0, 0], [4000, 0], [4000, 2000], [0, 2000]]


def after(text, **gesture):
    return edited(text, ProblemSketch(tomllib.loads(text)).changes(gesture))


def test_the_drawing_is_in_the_first_unit_of_the_domain():
    drawing = ProblemSketch(tomllib.loads(BOX)).drawing()
    assert (drawing["unit"], drawing["forceUnit"], drawing["scale"]) == ("mm", "kip", 1000)
    assert drawing["rings"][0]["points"] == RING
    assert drawing["supports"][0]["points"] == [[0, 0], [0, 2000]]
    assert drawing["loads"][0]["points"] == [[4000, 0]]


def test_a_dragged_corner_keeps_a_box_a_box():
    moved = [[-1000, 0], [4000, 0], [4000, 3000], [-1000, 3000]]
    text = after(BOX, action="move", place=["domain", "size"], index=3, points=moved)
    domain = tomllib.loads(text)["domain"]
    assert (domain["size"], domain["origin"]) == (["5000 mm", "3000 mm"], ["-1000 mm", "0 mm"])


def test_a_hole_in_a_box_keeps_its_keep_out_and_its_grid(tmp_path):
    text = after(BOX, action="hole", points=[[500, 500], [1500, 500], [1000, 1500]])
    (tmp_path / "a.toml").write_text(text + '[material]\nname="steel"\n[goal]\nminimize="mass"')
    domain = tomllib.loads(text)["domain"]
    assert (sorted(domain), domain["divisions"]) == (["divisions", "holes", "outline"], [4, 2])
    nodes = truss.run_file(tmp_path / "a.toml").nodes.m_as("m").round(9).tolist()
    assert [4, 0] in nodes and [4, 2] not in nodes and [1, 1] not in nodes


def test_a_problem_without_units_gets_none():
    text = after("[domain]\nsize = [2, 1]\n", action="load", points=[[2, 0.5]], force=[0, -10])
    assert tomllib.loads(text)["load"] == [{"at": [2, 0.5], "force": [0, -10]}]


JUNK = st.recursive(
    st.sampled_from([0, 1, -2.5, 1e308, float("nan"), True, "1 m", "2 kN", "x", "", "1e999 m"]),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from("xyq"), inner),
    max_leaves=8,
)


@given(JUNK)
def test_whatever_is_typed_can_be_drawn(junk):
    for key in ("size", "outline", "origin", "holes", "keep_out", "unit", "divisions"):
        for others in ({}, {"size": [2, 1]}):
            data = {"domain": others | {key: junk}, "support": [{"where": {"x": 0}}]}
            assert json.dumps(ProblemSketch(data).drawing(), allow_nan=False)
    for key in ("at", "along", "where", "normal", "force", "intensity"):
        tables = [{"at": [0, 0], "force": [0, 1], key: junk}, junk]
        data = {"domain": {"size": [2, 1]}, "support": tables, "load": tables}
        assert json.dumps(ProblemSketch(data).drawing(), allow_nan=False)
