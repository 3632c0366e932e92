from pathlib import Path

import pandas as pd
import pytest

import regression as rg
from designkit.io.problem_files import write_problem
from regression.plan_file import build, describe, run

STARTERS = sorted(Path(rg.__file__).with_name("starters").glob("*.toml"))
FACTORS = """
[factors]
z = { low = "1 cm", high = 30, unit = "mm", step = 5 }
"a b" = [1, 2.5]
m = { levels = [3, 1], categorical = true }
flag = [true, false]
"""
FORMS = {
    "factors of every kind": 'model = "linear"\nruns = 6\ncriterion = "a"\n' + FACTORS,
    "lists": """model = "linear"
        blocks = [4, 4]
        constraints = ["z <= 25"]
        forbid = [{ m = [3], flag = true }, "z > 20 and `a b` > 2"]
        levels = { z = 3 }
        response = ["y [g]", "w"]
        cost = "z"
        """
    + FACTORS,
    "single values": """model = "linear"
        forbid = [{ m = 3, flag = true }]
        runs = 8
        blocks = 2
        constraints = "z <= 25"
        levels = 3
        max_repeats = 2
        cost = 2
        """
    + FACTORS,
    "named components": 'model = "linear"\nruns = 3\nmixture = { components = ["b", "a"] }',
    "bounded components": """model = "linear"
        runs = 4
        [mixture]
        components = { c = {}, b = { high = 0.5 }, a = { low = 0.1 } }
        total = 2
        """,
    "a guess in order": """model = "linear"
        family = "logit"
        guess = [0, 1]
        criterion = "c"
        prediction = { x = 1 }
        factors = { x = [-2, 0, 2] }
        """,
}


def assert_written_back(source, target):
    first = describe(source)
    second = describe(write_problem(first, target))
    assert second == first
    assert build(second)[0].parameters == build(first)[0].parameters
    before, after = run(first), run(second)
    assert repr(after) == repr(before) and after.value == before.value
    return after


@pytest.mark.parametrize("starter", STARTERS, ids=lambda path: path.stem)
def test_a_starter_is_written_back(starter, tmp_path):
    assert_written_back(starter, tmp_path / "again.toml")


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_key_is_written_back(form, tmp_path):
    (tmp_path / "plan.toml").write_text(FORMS[form])
    plan = assert_written_back(tmp_path / "plan.toml", tmp_path / "again.toml")
    if "[factors]" in FORMS[form]:
        assert list(plan.experiment.factors) == ["z", "a b", "m", "flag"]
        assert plan.experiment.units == {"z": "mm"}


@pytest.mark.parametrize("earlier", ['"a.csv"', '["a.csv", { file = "b.csv", delimiter = ";" }]'])
def test_tables_are_found_from_another_folder(earlier, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in "old", "new/deep":
        Path(folder).mkdir(parents=True)
    pd.DataFrame({"x": [0, 1, 2, 3], "y": [0, 2, 1, 5]}).to_csv("old/all.csv", index=False)
    Path("old/a.csv").write_text("x,y\n0,0\n")
    Path("old/b.csv").write_text("x;y\n1;2\n")
    keys = 'model = "linear"\nruns = 3\ncandidates = "all.csv"\nfactors = ["y", "x"]\n'
    Path("old/plan.toml").write_text(f"{keys}earlier = {earlier}")
    plan = assert_written_back("old/plan.toml", "new/deep/plan.toml")
    assert len(plan.earlier) == earlier.count(".csv")
    assert '"../../old/all.csv"' in Path("new/deep/plan.toml").read_text()


def test_descriptions_of_different_tables_differ(tmp_path):
    (tmp_path / "other").mkdir()
    paths = [tmp_path / "plan.toml", tmp_path / "other" / "plan.toml"]
    for path in paths:
        path.write_text('candidates = "all.csv"')
    assert describe(paths[0]) != describe(paths[1])
