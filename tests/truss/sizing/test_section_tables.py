import pytest

import designkit as dk
from truss import Catalog, Layout, Load, Problem, Support
from truss.sizing.catalog import sections_of
from truss.units import Units

INCH = 2.54**4


def read(folder, text):
    (folder / "sections.csv").write_text(text.replace("|", "\n"), "utf-8")
    return sections_of(folder / "sections.csv", Units.chosen(None, True))


@pytest.mark.parametrize(
    ("text", "weak", "strong"),
    [
        ("name,area [cm2],Iy [cm4],iz [cm]|I,10.3,171,1.24", 10.3 * 1.24**2, 171),
        ("name,A [cm²],Iy [cm⁴],iy [cm],Iz [cm⁴],iz [cm]|I,10.3,171,4.07,15.9,1.24", 15.9, 171),
        ("NAME,A [CM2],IY [CM4],IY [CM],IZ [CM]|I,10.3,171,4.07,1.24", 10.3 * 1.24**2, 171),
        ("name,A [mm²],Iy [10⁶ mm⁴],Iz [×10^3 mm4]|I,1030,1.71,159", 15.9, 171),
        ("name,A (x10^2 mm2),I_y (mm4 x10^6),Iz x10^4 [mm4]|I,10.3,1.71,15.9", 15.9, 171),
        ("name,A cm2,Iy-y cm4,i_z/cm|I,10.3,171,1.24", 10.3 * 1.24**2, 171),
        ("name,A,Iy,Iz|I,10.3 cm2,171 cm4,15.9 cm4", 15.9, 171),
        (
            "Shape,A [in2],Ix [in4],ry [in]|W8X10,2.96,30.8,0.841",
            2.96 * 0.841**2 * INCH,
            30.8 * INCH,
        ),
        (
            "Type,AISC_Manual_Label,A (in.²),Ix (in.⁴),Iy (in.⁴),rz (in.)|"
            "L,L4X4X1/2,3.75,5.52,5.52,0.776",
            3.75 * 0.776**2 * INCH,
            5.52 * INCH,
        ),
        ("name,A [cm2],Iy [cm4],Iu [cm4],iv [cm]|L 50x5,4.8,11,17.4,0.973", 4.8 * 0.973**2, 17.4),
        ("name,A [cm2],Iy [cm4],Iz [cm4],Iyz [cm4]|L 50x5,4.8,11,11,-6.4", 4.6, 17.4),
    ],
)
def test_the_least_inertia_that_a_table_implies_counts(tmp_path, text, weak, strong):
    sections = read(tmp_path, text)
    assert sections.inertias * 1e8 == pytest.approx([weak])
    assert sections.strong_inertias * 1e8 == pytest.approx([strong])
    assert all("'Type'" in note for note in sections.notes)
    assert sections.names != ["L"]


def test_blanks_are_left_out_row_by_row(tmp_path):
    text = "Shape,A [in2],Iy [in4],Ix [in4],rz [in]|W8X10,2.96,2.09,30.8,–|"
    text += "L4X4X1/2,3.75,5.52,5.52,0.776"
    assert read(tmp_path, text).inertias * 1e8 / INCH == pytest.approx([2.09, 3.75 * 0.776**2])


def test_without_units_the_case_tells_an_inertia_from_a_radius():
    assert Catalog({"A": [10], "Iy": [171], "iz": [1.2]}).table["inertia"][0] == pytest.approx(14.4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,A [cm2],Iy [cm4],r [mm]|IPE 100,10.3,171,7", "only its strong axis"),
        ("name,A [in2],rx [in]|W8X10,2.96,3.22", "only its strong axis"),
        ("name,A [cm2],Iy [cm4],Iz [cm4]|L 50x5,4.8,11,11", "minor principal axis"),
        ("name,A [cm2],Iy [cm4],iz|I,10.3,171,1.24", "no unit"),
        ("name,A [cm2],d [mm],t [mm]|square,7.4,50,4", "not that of a round tube"),
    ],
)
def test_a_table_that_hides_the_weak_axis_is_refused(tmp_path, text, words):
    with pytest.raises(dk.InputError, match=words):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,A [cm2],Iy [cm4]|beam,28.5,1943", "only one axis"),
        ("name,A [cm2],Iz [cm4],iz [cm]|beam,28.5,1943,2.24", "does not agree"),
        ("name,A [cm2],I [m4]|beam,28.5,142", "Check the catalogue's units"),
        ("name,A [cm2],I [cm4],fy [MPa]|beam,28.5,142,235", "'fy [MPa]' of the catalogue is not"),
    ],
)
def test_doubts_about_a_table_reach_the_result(tmp_path, text, words):
    read(tmp_path, text)
    assert words in " ".join(strut("3 m", "-200 kN").size(tmp_path / "sections.csv").notes)


def strut(length, force):
    supports = [Support(node=0), Support(node=1, fix="y")]
    layout = Layout([[0, 0], [length, 0]], [(0, 1)])
    return Problem(layout, supports, Load(node=1, force=[force, 0]), "steel")


def test_a_strut_that_euler_overrates_is_noted():
    tube = Catalog.tubes([("88.9 mm", "3.2 mm")])
    assert "resists 214 kN (curve a)" in strut("2.2 m", "-300 kN").size(tube).notes[0]
    assert "Euler" not in " ".join(strut("2.2 m", "-150 kN").size(tube).notes)
