import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import designkit as dk
import truss
from designkit.cli import main

FILE = """
[domain]
size = ["4 m", "2000mm"]
divisions = [8, 4]

[material]
name = "steel"

[[support]]
where = { x = "0 m" }

[[load]]
at = ["4 m", "1 m"]
force = ["0 kN", "-50 kN"]

[goal]
minimize = "compliance"
mass = "100 kg"
"""


def run(path, *options):
    return CliRunner().invoke(main, ["truss", str(path), *map(str, options)])


def edited(folder, old="", new=""):
    assert old in FILE
    (folder / "t.toml").write_text(FILE.replace(old, new, 1), "utf-8")
    return folder / "t.toml"


def test_the_json_is_in_si_and_describes_a_truss_in_equilibrium(tmp_path):
    answer = json.loads(run(edited(tmp_path), "--json", "--tol", 1e-7).stdout)
    nodes, volume, energy = np.array(answer["nodes"]), 0.0, 0.0
    left = np.where((nodes == [4, 1]).all(axis=1)[:, None], [0, -50e3], 0.0)
    for bar in answer["bars"]:
        span, force = np.subtract(*nodes[bar["nodes"]]), bar["forces"]["main"]
        length = np.linalg.norm(span)
        left[bar["nodes"]] += np.outer([-1, 1], force * span / length)
        volume += length * bar["area"]
        energy += force**2 * length / (2 * 210e9 * bar["area"])
    assert np.abs(left[nodes[:, 0] > 0]).max() < 1e-5
    assert answer["volume"] == pytest.approx(volume) == 100 / 7850
    assert answer["compliance"] == pytest.approx(energy) == (14.4 * 50e3) ** 2 / (420e9 * volume)
    assert answer["candidate_bars"] == 632
    assert answer["efficiency_bound"] >= 1 - 1e-7


def test_a_design_prints_a_summary_and_writes_everything(root, tmp_path):
    stiffest = root / "tests/compatibility/a49c6b5/problems/bracket.toml"
    printed = run(stiffest, "--out", tmp_path).stdout
    assert "proven to be at least 99.99" in printed
    names = "members.csv nodes.csv report.html truss.dxf truss.json truss.png truss.svg truss.xlsx"
    assert sorted(path.name for path in tmp_path.iterdir()) == names.split()
    assert repr(dk.load(tmp_path / "truss.json")) in printed


def test_the_reference_files_give_their_known_answers(tmp_path):
    def answer(name, old="", new=""):
        text = (Path(__file__).parent / "problems" / name).read_text().replace(old, new)
        (tmp_path / name).write_text(text)
        return json.loads(run(tmp_path / name, "--json").stdout)

    assert answer("tip-load.toml")["compliance"] == pytest.approx(93.5491, rel=1e-5)
    assert answer("two-cases.toml")["compliance"] == pytest.approx(857.7052, rel=1e-4)
    worst = answer("two-cases.toml", '= "sum"', '= "worst"')
    assert worst["compliance"] == pytest.approx(488.4747, rel=1e-4)
    lightest = answer("two-cases.toml", '= "compliance"', '= "volume"')
    assert lightest["volume"] == pytest.approx(34.9, rel=1e-4)


def test_the_json_and_the_summary_tell_of_buckling_and_crossings(tmp_path):
    answer, printed = json.loads(run(edited(tmp_path), "--json").stdout), run(edited(tmp_path))
    design = truss.run_file(edited(tmp_path))
    assert answer["critical_load_factor"] == design.critical_load_factor is not None
    assert answer["crossings"] == design.crossings
    assert answer["notes"] == list(design.notes) != []
    assert all(note in " ".join(printed.stdout.split()) for note in design.notes)


def test_a_key_that_plays_no_part_is_pointed_out(tmp_path):
    result = run(edited(tmp_path, '"compliance"', '"volume"'))
    assert result.exit_code == 0
    assert "goal.mass plays no part" in result.stderr


@pytest.mark.parametrize(
    ("sizing", "key"), [("strands = 60", "strands"), ('catalogue = "c.csv"', "section")]
)
def test_sizing_follows_the_search(tmp_path, sizing, key):
    (tmp_path / "c.csv").write_text("D [mm],t [mm]\n40,3\n90,4\n")
    answer = json.loads(run(edited(tmp_path, "", f"sizing = {{ {sizing} }}"), "--json").stdout)
    assert all(key in bar for bar in answer["bars"])
    assert answer["efficiency_bound"] < 0.9999


def test_a_file_without_a_goal_is_analysed_from_its_tables(root, tmp_path):
    shutil.copytree(root / "truss" / "starters", tmp_path, dirs_exist_ok=True)
    members = truss.run_file(tmp_path / "roof.toml").members.set_index("member")
    assert members.loc["king post", "force [kN]"] == pytest.approx(4)
    assert members.loc["left tie", "force [kN]"] == pytest.approx(11 * 3.5 / 2.25)


def test_nodes_and_bars_can_stand_in_the_file(tmp_path):
    layout = """nodes = { a = [0, 0], b = [0, 2], tip = [4, 1] }
        unit = "m"
        bars = [["a", "tip"], ["b", "tip"]]"""
    design = truss.run_file(
        edited(tmp_path, 'size = ["4 m", "2000mm"]\ndivisions = [8, 4]', layout)
    )
    assert design.members["start"].tolist() == ["a", "b"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("divisions", "divisons", "Did you mean 'divisions'"),
        ("[8, 4]", "[80000, 40000]", "too many grid nodes"),
        ("[8, 4]", "[8, 4]\nholes = []", "holes does not go with size"),
        ('at = ["4 m"', 'at = ["5 m"', "load 1: the point (5, 1) m lies outside"),
        ("-50 kN", "-50 kg", "unit of force"),
        ("-50 kN", "9**9**9 kN", "force"),
        ('"100 kg"', "100", "has no unit"),
        ('where = { x = "0 m" }', 'at = ["0 m", "0 m"]', "direction y"),
        ('"steel"', '"stele"', "Did you mean 'steel'"),
        ("", "sizing = { strands = 3, tubes = 'standard' }", "give one of"),
    ],
)
def test_bad_input_ends_with_one_message_that_names_the_file(tmp_path, old, new, words):
    result = run(edited(tmp_path, old, new))
    assert (result.exit_code, result.stdout) == (2, "")
    assert "t.toml" in result.stderr
    assert words in result.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is a Linux facility")
def test_a_huge_grid_is_refused_under_a_memory_cap(tmp_path):
    cap = "import resource; resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))"
    code = f"{cap}; from designkit.cli import main; main()"
    path = edited(tmp_path, "[8, 4]", "[30000, 30000]")
    done = subprocess.run(
        [sys.executable, "-c", code, "truss", path], capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "the limit is 100,000" in done.stderr
