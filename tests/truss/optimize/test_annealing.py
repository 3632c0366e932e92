"""Layouts with sections, checked by PyNite and by a member check written apart from the product."""

import itertools
import json

import numpy as np
import pytest
import shapely
from click.testing import CliRunner
from scipy.linalg import block_diag, eigh
from truss_oracles import plain, pratt, pynite_response, tube_check, tube_resistances

import designkit as dk
import truss
from designkit.cli import main
from truss import Box, Catalog, Deflection, Load, Polygon, Problem, Sizing, Support

pytestmark = pytest.mark.usefixtures("coarse_domain_bound")

TUBES = Catalog.tubes()
FREE = {"move_nodes": True, "crossings": False}
WALL = Support(where={"x": "0 m"})


def lightest(problem, rules=FREE, **sizing):
    sizing = {"catalog": TUBES, "column_curve": "a", "max_slenderness": 200} | sizing
    return truss.minimize_volume(problem, sizing=Sizing(**sizing), **rules)


def segments(design):
    return shapely.linestrings(plain(design.nodes)[design.bars])


def buckling_factor(design):
    """The least t that makes K + t Kg singular, from PyNite's forces. K must be regular."""
    nodes, count = plain(design.nodes), len(design.bars)
    d, spans = nodes.shape[1], np.diff(nodes[design.bars], axis=1)[:, 0]
    lengths, incidence = np.linalg.norm(spans, axis=1), np.zeros((count, len(nodes)))
    incidence[np.arange(count)[:, None], design.bars] = -1, 1
    along = np.einsum("mi,mj->mij", spans, spans) / lengths[:, None, None] ** 2
    free = np.array([[axis not in held for axis in "xyz"[:d]] for held in design.joints["fixed"]])

    def assembled(springs, directions):
        whole = np.einsum("m,ma,mb,mij->aibj", springs, incidence, incidence, directions)
        return whole.reshape(free.size, -1)[np.ix_(free.ravel(), free.ravel())]

    elastic = assembled(210e9 * plain(design.areas) / lengths, along)
    softening = [assembled(-q / lengths, np.eye(d) - along) for q in pynite_response(design)[0]]
    return 1 / max(eigh(each, elastic, eigvals_only=True).max() for each in softening)


def assert_can_be_built(design, strength_cases=None):
    utilization, slenderness = tube_check(design, strength_cases)
    assert utilization <= 1 + 1e-6 and slenderness <= 200 * (1 + 1e-6)
    assert design.mechanisms == 0 and buckling_factor(design) >= 1
    assert design.value_bound <= design.value


def assert_nothing_crosses(design):
    for (ends, line), (others, other) in itertools.combinations(
        zip(design.bars, segments(design), strict=True), 2
    ):
        assert line.intersection(other).length == 0
        assert set(ends) & set(others) or not line.intersects(other)


def girder(**options):
    """The loads and the space of `pratt`, with no bars drawn."""
    drawn = pratt()
    supports = [Support(at=["0 m", "0 m"]), Support(at=["12 m", "0 m"], fix="y")]
    options = {"combinations": drawn.combinations, "self_weight": True} | options
    return Problem(Box(["12 m", "1.5 m"], [6, 1]), supports, drawn.loads, "steel", **options)


def test_a_girder_is_lighter_than_the_pratt_truss_under_the_same_rules():
    limit = [Deflection("22 mm", "y")]
    textbook = pratt(deflections=limit).size(TUBES, column_curve="a", max_slenderness=200)
    design = lightest(girder(deflections=limit), FREE | {"max_members": 25})
    assert len(design.bars) <= len(textbook.bars) and design.mass < 0.97 * textbook.mass
    assert design.bound_set == "domain"
    for members in design.trade_off["members"]:
        one = design.with_members(members)
        assert_can_be_built(one, ("snow", "uplift"))
        assert_nothing_crosses(one)
        assert np.abs(pynite_response(one)[1][2, :, 1]).max() <= 0.022 * (1 + 1e-6)
    assert design.trade_off["mass [kg]"].is_monotonic_decreasing


def test_two_bars_reach_the_best_of_all_depths_and_sections():
    load = Load(at=["2 m", "3 m"], force=["0 kN", "-150 kN"])
    design = lightest(
        Problem(Box(["2 m", "6 m"], [2, 6]), WALL, load, "steel"), FREE | {"max_members": 2}
    )
    table, heights = TUBES.table, np.linspace(0, 3, 61)
    lengths = np.hypot(2, heights)
    tension, compression, slenderness = np.transpose(
        [[tube_resistances(name, length) for name in table["name"]] for length in lengths],
        (2, 0, 1),
    )
    compression[slenderness > 200] = 0
    # The tie rises and the strut falls by any two heights, and both take the thrust of the couple.
    thrust = 150e3 * 2 / np.maximum(heights[:, None] + heights, 1e-9)
    areas = tension[0] / 355e6

    def least_areas(resists, forces):
        return np.where(resists >= forces[..., None], areas, np.inf).min(axis=-1)

    ties = lengths[:, None] * least_areas(tension[:, None], thrust * lengths[:, None] / 2)
    struts = lengths * least_areas(compression[None], thrust * lengths / 2)
    assert plain(design.volume) == pytest.approx((ties + struts).min(), rel=0.01)
    assert_can_be_built(design)


def test_members_keep_out_of_a_hole_and_within_their_lengths():
    outline, hole = [[0, 0], [6, 0], [6, 1], [0, 3]], [[1.5, 0.6], [3, 0.6], [3, 1.2], [1.5, 1.2]]
    domain = Polygon(outline, [6, 3], holes=[hole], unit="m", max_length="3 m")
    problem = Problem(domain, WALL, Load(at=["6 m", "0 m"], force=["0 kN", "-90 kN"]), "steel")
    design = lightest(problem, FREE | {"min_length": "0.8 m"}, max_sections=3)
    assert shapely.Polygon(outline, [hole]).buffer(1e-7).contains(segments(design)).all()
    assert plain(design.lengths).min() >= 0.8 - 1e-9 and plain(design.lengths).max() <= 3 + 1e-9
    assert len(set(design.sections)) <= 3
    assert not plain(design.nodes)[design.joints["fixed"] != "", 0].any()
    assert_can_be_built(design)
    assert_nothing_crosses(design)


def test_a_slender_column_does_not_buckle_as_a_whole():
    load = Load(at=["0.2 m", "8 m"], force=["1 kN", "-200 kN"])
    problem = Problem(Box(["0.4 m", "8 m"], [2, 8]), Support(where={"y": "0 m"}), load, "steel")
    design = lightest(problem, FREE | {"max_members": 24}, buckling_factor=2)
    assert buckling_factor(design) >= 2 * (1 - 1e-5)
    assert_can_be_built(design)


def test_a_mast_for_wind_from_four_sides_can_be_made_of_four_equal_parts(monkeypatch):
    # At the usual premium, lighter masts with less symmetry win this small job.
    monkeypatch.setattr("truss.optimize.annealing.population._SYMMETRY_PREMIUM", 0.5)
    feet = [Support(at=[x, y, "0 m"]) for x, y in itertools.product(["0 m", "2 m"], repeat=2)]
    winds = [
        Load(case=f"{x} {y}", at=["1 m", "1 m", "6 m"], force=[f"{x} kN", f"{y} kN", "-20 kN"])
        for x, y in ((20, 0), (-20, 0), (0, 20), (0, -20))
    ]
    problem = Problem(Box(["2 m", "2 m", "6 m"], [2, 2, 3]), feet, winds, "steel")
    design = lightest(problem, FREE | {"max_members": 30})
    assert_can_be_built(design)
    ends = plain(design.nodes)[design.bars] - [1, 1, 0]

    def parts(plan_map):
        moved = (ends @ block_diag(plan_map, 1)).round(5).tolist()
        members = (frozenset(map(tuple, pair)) for pair in moved)
        return set(zip(members, design.sections, strict=True))

    of_a_square = [np.diag(signs) for signs in itertools.product([1, -1], repeat=2)]
    of_a_square += [each[::-1] for each in of_a_square]
    assert len(design.bars) > 4  # The pyramid is nearly twice as heavy.
    assert sum(parts(each) == parts(np.eye(2)) for each in of_a_square) >= 4


def test_held_nodes_stay_on_the_grid_and_mirror_when_asked():
    design = lightest(girder(), {"symmetry": "x", "crossings": False})
    nodes = plain(design.nodes)
    assert np.allclose(nodes / [2, 1.5], np.rint(nodes / [2, 1.5]))
    middles = nodes[design.bars].mean(axis=1).round(6)
    made = {(x, y, name) for (x, y), name in zip(middles, design.sections, strict=True)}
    assert made == {(12 - x, y, name) for x, y, name in made}
    assert design.bound_set == "candidates"
    assert_can_be_built(design, ("snow", "uplift"))


def test_listed_bars_keep_their_groups_while_their_nodes_move():
    problem = pratt(grouped=True)
    design = lightest(problem, {"move_nodes": True})
    assert design.mass < problem.size(TUBES, column_curve="a", max_slenderness=200).mass
    assert (design.members.groupby("group")["section"].nunique() == 1).all()
    assert_can_be_built(design, ("snow", "uplift"))


@pytest.mark.parametrize(
    ("rules", "sizing", "options", "named"),
    [
        ({"max_members": 9}, {}, {}, "max_members: the fewest that met the other rules is 1"),
        ({}, {"catalog": Catalog.tubes([["21 mm", "2 mm"]])}, {}, "larger sections"),
        ({}, {}, {"deflections": [Deflection("0.01 mm")]}, "deflection limit"),
        ({"min_length": "13 m"}, {}, {}, "min_length"),
    ],
)
def test_the_rule_that_cannot_be_met_is_named(rules, sizing, options, named):
    with pytest.raises(dk.InfeasibleError, match=named):
        lightest(girder(**options), FREE | rules, **sizing)


def test_one_problem_gives_one_truss_on_any_number_of_cores(root, monkeypatch, tmp_path):
    bracket = root / "examples/bracket.toml"
    printed = CliRunner().invoke(main, ["truss", str(bracket), "--json", "--out", str(tmp_path)])
    answer, design = json.loads(printed.stdout), dk.load(tmp_path / "truss.json")
    assert (answer["crossings"], answer["bound_set"]) == (0, "domain")
    assert not shapely.box(3, 1, 4.5, 1.5).buffer(-1e-7).intersects(segments(design)).any()
    assert_can_be_built(design, ("lifting",))
    monkeypatch.setenv("DESIGNKIT_THREADS", "1")
    assert truss.run_file(bracket).members.equals(design.members)
