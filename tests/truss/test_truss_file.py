import shutil

import pytest

import truss
from designkit.io.problem_files import read_problem, write_problem
from truss.truss_file import TrussDescription, build

INLINE = """
title = 'A "frame" ⌂'
self_weight = "9.8 m/s^2"
units = { system = "US", length = "in" }
material = "steel"
support = [{ node = "a" }, { where = { x = 0, y = ["1 m", "2 m"] }, fix = "xy" }]
load = [{ node = "the tip", force = [0, "-5 kN"], case = "dead load" }]
goal = { minimise = "mass", tol = 1e-6 }
sizing = { tubes = [["48.3 mm", "3.2 mm"], ["114.3 mm", "5 mm"]], keep_areas = false }

[domain]
nodes = { a = [0, 0], file = [0, 2], "the tip" = [4, 1] }
bars = [["a", "the tip"], ["file", "the tip"]]
unit = "m"
"""
NUMBERED = """
domain = { nodes = [[0, 0], [0, 2], [4, 1]], bars = [[0, 2], [1, 2]] }
support = [{ node = 0 }, { node = 1 }]
load = [{ node = 2, force = [0, -1], case = "a b" }, { at = [4, 1], force = [1, 0] }]
goal = { minimize = "compliance", volume = 3, cases = "worst", weights = { "a b" = 2 } }
sizing = { strands = 9 }
"""
CATALOGUE = '[sizing]\ncatalogue = { file = "sub/tubes.csv", delimiter = ";" }\n'


@pytest.fixture
def folder(root, tmp_path):
    folder = shutil.copytree(root / "truss" / "starters", tmp_path / "first")
    (folder / "sub").mkdir()
    (folder / "sub" / "tubes.csv").write_text("D [mm];t [mm]\n60;5\n140;8\n")
    (folder / "inline.toml").write_text(INLINE, "utf-8")
    (folder / "numbered.toml").write_text(NUMBERED)
    (folder / "catalogue.toml").write_text((folder / "roof.toml").read_text() + CATALOGUE)
    return folder


NAMES = ["bridge", "cantilever", "roof", "tower", "inline", "numbered", "catalogue"]


def test_every_starter_is_written_back(root):
    assert {path.stem for path in (root / "truss" / "starters").glob("*.toml")} <= set(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_a_description_written_back_is_equal_and_gives_the_same_truss(folder, name):
    path = folder / f"{name}.toml"
    description = read_problem(path, TrussDescription)
    assert read_problem(write_problem(description, folder / "copy.toml"), TrussDescription) == (
        description
    )
    (elsewhere := folder.with_name("second")).mkdir()
    moved = write_problem(description, elsewhere / path.name)
    again = read_problem(moved, TrussDescription)
    assert again.model_dump() == description.model_dump()
    result, expected = build(again, name).run(), truss.run_file(path)
    assert repr(result) == repr(expected)
    assert result.members.equals(expected.members)


def test_a_built_problem_keeps_its_domain_supports_and_loads(folder):
    problem = build(read_problem(folder / "bridge.toml", TrussDescription)).problem
    assert problem.domain.divisions == [6, 2]
    assert [support.fix for support in problem.supports] == ["xy", "y"]
    once = truss.Problem(problem.domain, iter(problem.supports), problem.loads[1], "steel")
    assert (once.supports, once.loads) == (problem.supports, problem.loads[1:2])
    with pytest.raises(AttributeError):
        problem.loads = ()
