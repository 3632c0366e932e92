from pathlib import Path
from xml.etree import ElementTree

import ezdxf
import numpy as np
import pytest
from matplotlib.colors import to_hex
from truss_oracles import cantilever, imbalance, two_cases

import designkit as dk
import truss
from designkit.report.figures import BLUE, RED, render
from truss import Box, Layout, Load, Problem, Support

WALL = Support(where={"x": 0})
LOADS = [
    Load(case="=1+1 $x$ <b>", at=["3 m", "1 m", "1 m"], force=[0, 0, "-20 kN"]),
    Load(case="side", at=["3 m", "1 m", "1 m"], force=[0, "8 kN", 0]),
]


@pytest.fixture(scope="module")
def design():
    domain = Box(["3 m", "2 m", "2 m"], [3, 1, 1])
    problem = Problem(domain, WALL, LOADS, "steel", units={"length": "mm"}, title="<i>Arm</i>")
    return truss.minimize_compliance(problem, mass="40 kg")


def test_the_dxf_reads_back(design, tmp_path):
    drawing = ezdxf.readfile(design.export(tmp_path / "truss.dxf"))
    lines = drawing.modelspace().query("LINE")
    assert not drawing.audit().has_errors
    assert drawing.units == ezdxf.units.MM
    ends = np.array([[line.dxf.start, line.dxf.end] for line in lines])
    assert ends == pytest.approx(design.nodes.magnitude[design.bars])
    areas = [line.get_xdata("DESIGNKIT")[1].value for line in lines]
    assert areas == pytest.approx(design.areas.magnitude)


def test_the_schedules_and_the_graph_read_back_as_the_same_truss(design, tmp_path):
    design.joints.to_csv(tmp_path / "nodes.csv", index=False)
    tables = Layout(tmp_path / "nodes.csv", design.export(tmp_path / "members.csv"))
    for layout in (tables, Layout.from_graph(design.to_graph())):
        again = truss.analyze(Problem(layout, WALL, LOADS, "steel"))
        assert again.compliance.m_as("J") == pytest.approx(design.compliance.m_as("J"))


def test_users_text_stays_text(design, tmp_path):
    page = design.export(tmp_path / "report.html").read_text("utf-8")
    assert "&lt;i&gt;Arm" in page
    assert "<b>" not in page
    assert "no check against a building code" in page
    drawing = design.export(tmp_path / "truss.svg")
    assert ElementTree.parse(drawing).getroot().tag.endswith("svg")
    assert "=1+1 $x$" in drawing.read_text("utf-8").replace("\\", "")


def test_a_drawing_has_width_by_area_and_colour_by_force():
    design = truss.minimize_volume(cantilever(2, 2, loads=Load(at=[2, 0], force=[0, -1])))
    (ax,) = design.plot().axes
    members = next(
        lines for lines in ax.collections if lines.get_zorder() == 2 and len(lines.get_colors()) > 1
    )
    order = np.argsort(design.areas)
    widths = np.array(members.get_linewidths())
    assert widths / widths.max() == pytest.approx(design.areas[order] / design.areas.max())
    expected = np.where(design.forces["main"][order] > 0, RED, BLUE).tolist()
    assert [to_hex(colour) for colour in members.get_colors()] == expected


def test_each_case_gets_a_panel_and_the_deformed_shape_says_its_scale():
    design = truss.minimize_compliance(two_cases(), volume=1000)
    assert [ax.get_title("left") for ax in design.plot().axes] == ["hoist", "pull"]
    assert design.plot("pull", deformed=2).axes[0].get_title("left") == "pull, displacements × 2"
    assert len(two_cases().plot().axes) == 1
    with pytest.raises(dk.InputError, match="Did you mean 'pull'"):
        design.plot("pul")


def test_the_title_of_a_long_low_truss_is_on_the_page():
    loads = [Load(case=case, at=[x, 0], force=[0, -1]) for case in "ab" for x in range(4, 24, 4)]
    supports = [Support(at=[0, 0]), Support(at=[24, 0])]
    figure = truss.minimize_volume(Problem(Box([24, 4], [6, 2]), supports, loads)).plot("a")
    render(figure, "png")
    assert figure.get_tightbbox().y1 < figure.get_figheight()


def test_results_are_saved_whole(design, tmp_path):
    results = [design, design.allocate(strands=99), design.size(truss.Catalog.tubes()).analyze()]
    for result in results:
        loaded = dk.load(result.save(tmp_path / "truss.json"))
        assert type(loaded) is type(result)
        assert repr(loaded) == repr(result)
        assert loaded.members.equals(result.members)
        assert loaded.joints.equals(result.joints)


def test_a_file_of_the_first_format_still_opens():
    design, analysis = dk.load(Path(__file__).with_name("saved-1.json"))
    assert design.counts.sum() == 40
    assert design.mass.m_as("kg") == pytest.approx(20)
    assert imbalance(design) < 1e-9
    assert design.size(truss.Catalog.tubes()).sections == analysis.sections
