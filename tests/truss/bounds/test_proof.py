"""What a design says of its bound."""

import json
from dataclasses import replace

import pytest
from click.testing import CliRunner

import designkit as dk
import truss
from designkit.errors import ConvergenceWarning, InputError
from truss import Box, Layout, Load, Material, Problem, Support
from truss.command import command
from truss.output import reports
from truss.results.analysis import field_values, record_of

pytestmark = pytest.mark.usefixtures("coarse_domain_bound")
WALL = Support(where={"x": 0})
FILE = """
[domain]
size = [1, 6]
divisions = [1, 1]
[[support]]
where = { x = 0 }
[[load]]
at = [1, 3]
force = [0, -1]
[goal]
minimize = "volume"
"""


def _bracket():
    """Two bars to the corners take 10/3, and two at ±45° take 2."""
    return Problem(Box([1, 6], [1, 1]), WALL, Load(at=[1, 3], force=[0, -1]))


def _words(design):
    return " ".join(repr(design).split())


def test_the_bound_is_the_candidates_unless_the_domains_is_asked_for(tmp_path):
    design = truss.minimize_volume(_bracket())
    assert (design.bound_set, design.value_bound) == ("candidates", pytest.approx(10 / 3, rel=1e-4))
    assert "candidate bars that meets" in _words(design)
    truss.minimize_volume(_bracket(), bound_set="domain").save(tmp_path / "design.json")
    design = dk.load(tmp_path / "design.json")
    assert (design.bound_set, design.value_bound) == ("domain", pytest.approx(2, rel=3e-3))
    assert design.converged
    assert design.efficiency_bound == pytest.approx(0.6, rel=3e-3)
    assert "no truss in the domain" in _words(design)
    assert "Fully stressed" not in _words(design)


def test_moved_nodes_get_the_domains_bound_and_keep_it():
    design = truss.minimize_volume(_bracket(), move_nodes=True, max_members=2)
    assert design.value == pytest.approx(2, rel=1e-3)
    for one in (design, design.with_members(2), design.allocate(strands=3)):
        assert one.bound_set == "domain"
        assert 2 * 0.997 < one.value_bound < 2
    with pytest.raises(InputError, match="moved nodes escape"):
        truss.minimize_volume(_bracket(), move_nodes=True, bound_set="candidates")


def test_a_compliance_goal_gets_it_too():
    design = truss.minimize_compliance(_bracket(), volume=4, bound_set="domain")
    assert design.value_bound == pytest.approx(2**2 / (2 * 4), rel=5e-3)
    assert design.ideal_value is None


@pytest.mark.parametrize(
    ("key", "covers", "bound"), [("", "candidates", 10 / 3), ('bound_set = "domain"', "domain", 2)]
)
def test_json(tmp_path, key, covers, bound):
    (tmp_path / "a.toml").write_text(FILE + key)
    answer = json.loads(CliRunner().invoke(command, [str(tmp_path / "a.toml"), "--json"]).stdout)
    assert answer["bound_set"] == covers
    assert answer["value_bound"] == pytest.approx(bound, rel=3e-3)


def test_without_a_bound_the_set_is_none():
    record = replace(record_of(truss.minimize_volume(_bracket())), bound=0.0)
    assert truss.Design(*field_values(record)).bound_set is None
    assert reports.as_json(record)["bound_set"] is None
    assert reports.report(record).bound == "No bound is proven."


def test_an_unknown_set_is_refused():
    with pytest.raises(InputError, match="bound_set must be 'candidates' or 'domain'"):
        truss.minimize_volume(_bracket(), bound_set="all")


def test_a_run_with_no_time_has_a_valid_bound():
    problem = Problem(Box([20, 10], [8, 4]), WALL, Load(at=[20, 5], force=[0, -1]))
    with pytest.warns(ConvergenceWarning):
        design = truss.minimize_volume(problem, bound_set="domain", time_limit=0)
    assert 0 < design.value_bound < 70.24708


def test_the_layouts_loss_is_told_from_the_sections():
    """Each bar takes √10/6 of the load, and areas are whole multiples of 1."""
    design = truss.minimize_volume(_bracket(), bound_set="domain").allocate(stock_area=1)
    assert design.ideal_value == pytest.approx(10 / 3)
    assert design.value == pytest.approx(2 * 10**0.5)
    assert "a volume of 3.333 against the bound's" in _words(design)
    assert "the layout loses at most 66." in _words(design)
    assert "A further 2.991 (89.7%) is the cost of whole strands." in _words(design)


@pytest.mark.parametrize("bound_set", ["candidates", "domain"])
def test_a_deflection_limit_is_no_loss_of_the_layout(bound_set):
    """Fully stressed, the two bars would sag by 10/3."""
    first, limit = _bracket(), truss.Deflection(limit=1, direction="y")
    problem = Problem(first.domain, WALL, first.loads, deflections=limit)
    design = truss.minimize_volume(problem, bound_set=bound_set)
    assert design.ideal_value == pytest.approx(10 / 3)
    assert design.value == pytest.approx(100 / 9, rel=1e-3)
    assert "is the cost of deflection limits." in _words(design)


def test_the_ideal_is_the_optimum_on_the_same_members():
    """With unequal limits, and combinations that weigh the members differently."""
    loads = [Load(at=[4, 0], force=[0, -1]), Load(at=[2, 2], force=[1, 1], case="gust")]
    material = Material(modulus=1, density=1, tension_limit=2, compression_limit=1)
    combinations = [
        truss.Combination("down", {"main": 1.5, "self_weight": 1.35}),
        truss.Combination("service", {"main": 2}, check="deflection"),
        truss.Combination("up", {"gust": 1.5, "self_weight": 1}),
    ]
    options = {"self_weight": 0.02, "combinations": combinations}
    problem = Problem(Box([4, 2], [4, 2]), WALL, loads, material, **options)
    design = truss.minimize_volume(problem).allocate(stock_area=0.5)
    members = Layout(design.nodes, design.bars.tolist())
    least = truss.minimize_volume(Problem(members, WALL, loads, material, **options)).value
    assert design.ideal_value == pytest.approx(least, rel=2e-4)
    assert design.value > 1.05 * least
