import numpy as np
import pytest
from truss_oracles import tube_resistances

import designkit as dk
from truss import Catalog, Layout, Load, Material, Problem, Support
from truss.model.member_check import MemberCheck
from truss.problem import discretised
from truss.sizing.catalog import sections_of
from truss.sizing.resistance import resistances


def strut(length, force, material="steel"):
    layout = Layout([[0, 0], [length, 0]], [(0, 1)], groups=["chord"])
    held = [Support(node=0), Support(node=1, fix="y")]
    return Problem(layout, held, Load(node=1, force=[force, 0]), material)


def resistance(result):
    return result.members["buckling load [kN]"][0]


def test_a_tube_of_s355_resists_214_kn_by_curve_a():
    tube = Catalog.tubes([("88.9 mm", "3.2 mm")])
    result = strut("2.2 m", "-107 kN").size(tube, column_curve="a")
    assert resistance(result) == pytest.approx(214, abs=0.5)
    assert result.members["governing check"][0] == "buckling"
    factored = strut("2.2 m", "-107 kN").size(tube, column_curve="a", partial_factor=1.1)
    assert factored.utilization[0] == pytest.approx(0.55, abs=0.002)


@pytest.mark.parametrize(
    ("curve", "table"),
    [
        ("a0", [1, 0.9513, 0.7253, 0.2323]),
        ("a", [1, 0.9243, 0.6656, 0.2229]),
        ("b", [1, 0.8842, 0.5970, 0.2095]),
        ("c", [1, 0.8430, 0.5399, 0.1962]),
        ("d", [1, 0.7793, 0.4671, 0.1766]),
    ],
)
def test_the_curves_give_the_tabulated_reduction_factors(curve, table):
    slenderness = np.pi * np.array([0.1, 0.5, 1.0, 2.0])
    found = MemberCheck(curve).buckling_loads(np.ones(4), np.ones(4), slenderness)
    assert found == pytest.approx(table, abs=6e-5)


@pytest.mark.parametrize(
    ("grade", "slenderness", "stress"),
    [(50, 50, 37.5), (50, 100, 21.7), (50, 150, 10.0), (50, 200, 5.65), (36, 100, 19.1)],
)
def test_the_available_critical_stresses_of_the_aisc_manual(grade, slenderness, stress):
    steel = Material("steel", modulus="29000 ksi", compression_limit=f"{grade} ksi")
    unit = Catalog({"area [in^2]": [1], "inertia [in^4]": [1]})
    result = strut(f"{slenderness} in", "-1 kip", steel).size(
        unit, column_curve="aisc", partial_factor=1 / 0.9
    )
    assert float(f"{1 / result.utilization[0]:.3g}") == stress


@pytest.mark.parametrize(("force", "name"), [("1 kN", "21.3 × 2.3"), ("-1 N", "48.3 × 2.6")])
def test_slenderness_is_limited_only_in_compression(force, name):
    assert strut("3 m", force).size(Catalog.tubes(), max_slenderness=200).sections == (name,)


@pytest.mark.parametrize(
    ("name", "lengths", "inertia", "length"),
    [
        ("IPE 100", {"length_in_plane": 0.9, "length_out_of_plane": 0.9}, 15.9, 1.8),
        ("IPE 100", {"length_out_of_plane": 2}, 15.9, 2),
        ("IPE 100", {"length_out_of_plane": {"chord": "8 m"}}, 171, 8),
        ("L 100", {"length_out_of_plane": 2}, 15.9, 4),
    ],
)
def test_the_strong_axis_stands_against_the_longer_buckling_length(name, lengths, inertia, length):
    catalog = Catalog({"name": [name], "A [cm^2]": [10.3], "Iu [cm^4]": [171], "Iv [cm^4]": [15.9]})
    result = strut("2 m", "-1 kN").size(catalog, **lengths)
    assert resistance(result) == pytest.approx(np.pi**2 * 2.1 * inertia / length**2)


def test_the_table_of_resistances_agrees_with_a_check_by_hand():
    bare, lengths = discretised(strut("1 m", "1 kN"))[1], np.array([0.1, 1.7, 6.0])
    sections = sections_of(Catalog.tubes(), bare.units)
    found = resistances(sections, lengths, MemberCheck("c", 1.1, 1.0, 180), bare.material)
    by_hand = np.array([[tube_resistances(n, at, "c") for n in sections.names] for at in lengths])
    assert found.tension == pytest.approx(by_hand[0, :, 0] / 1.1)
    assert found.compression == pytest.approx(by_hand[..., 1] / 1.1)
    assert found.longest_struts == pytest.approx(180 * 0.1 / by_hand[0, :, 2])


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"column_curve": "e"}, "no column_curve 'e'"),
        ({"partial_factor": 0.9}, "give 1/φ"),
        ({"max_slenderness": -1}, "max_slenderness must be"),
        ({"length_in_plane": "2 m"}, "for a group"),
        ({"length_in_plane": {"cord": 2}}, "no group 'cord'.*'chord'"),
        ({"max_sections": 0}, "max_sections"),
        ({}, "no column 'inertia'"),
    ],
)
def test_a_slip_in_the_rules_is_named(rules, words):
    with pytest.raises(dk.InputError, match=words):
        strut("1 m", "1 kN").size(Catalog({"area [cm^2]": [1, 2]}), **rules)
