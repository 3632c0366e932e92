import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import designkit as dk
import regression as rg
from designkit.cli import main

LINE = 'model = "linear"\nruns = 4\n{}\n[factors]\nx = {{ low = 0, high = 1 }}\n'
REACTOR = """
title = "Hydrogenation in a stirred reactor"
runs = 24
model = "quadratic"
constraints = "temperature + time <= 245"
seed = 1

[factors]
temperature = { low = "150 °C", high = "200 °C" }
time = { low = "20 min", high = "1 h" }
stirring = { levels = [200, 400, 600], unit = "rpm" }
catalyst = { levels = ["Pd", "Pt", "Ni"] }
"""


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def written(folder, text):
    (folder / "trial.toml").write_text(text, encoding="utf-8")
    return folder / "trial.toml"


def test_the_reactor_plan_is_feasible_and_its_bound_is_true(tmp_path):
    answer = json.loads(run("plan", written(tmp_path, REACTOR), "--json").stdout)

    def rows(table):
        a, b, c = (
            (table["temperature"] - 175) / 25,
            (table["time"] - 40) / 20,
            table["stirring"] / 200,
        )
        metals = [table["catalyst"] == metal for metal in ("Pd", "Pt", "Ni")]
        crossed = [metal * x for metal in metals for x in (1, a, b, c)]
        return np.column_stack([*crossed, a * a, b * b, c * c, a * b, a * c, b * c]).astype(float)

    runs = pd.DataFrame(answer["runs"])
    axes = [range(150, 201), range(20, 61), [200, 400, 600], ["Pd", "Pt", "Ni"]]
    grid = (
        pd.MultiIndex.from_product(axes, names=list(runs))
        .to_frame()
        .query("temperature + time <= 245")
    )
    value = np.linalg.slogdet(rows(runs).T @ rows(runs) / 24)[1]
    assert (len(runs), len(answer["parameters"])) == (24, 18)
    assert (runs["temperature"] + runs["time"]).max() <= 245
    assert 0.945 < answer["efficiency_bound"] <= np.exp((value - dk.solve(rows(grid)).value) / 18)


def test_the_example_writes_sheets_a_picture_a_report_and_the_saved_plan(root, tmp_path):
    result = run("plan", root / "examples/coating.toml", "--out", tmp_path)
    plan = dk.load(tmp_path / "plan.json")
    assert "D efficiency        at least 9" in result.stdout
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")
    for name in ("runs.csv", "runs.xlsx"):
        sheet = plan.experiment.read_sheet(tmp_path / name)
        assert sheet[list(plan.runs)].to_numpy().tolist() == plan.runs.to_numpy().tolist()
    assert dk.read_table(tmp_path / "approximate.csv")["weight"].sum() == pytest.approx(1)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 3
    assert "proven to be at least" in page


def test_a_filled_sheet_stops_every_output_until_forced(tmp_path):
    file, out = written(tmp_path, LINE.format('title = "<script>x</script>"')), tmp_path / "out"
    run("plan", file, "--out", out)
    assert "<script>" not in (out / "report.html").read_text(encoding="utf-8")
    pd.read_excel(out / "runs.xlsx").assign(response=1.5).to_excel(out / "runs.xlsx", index=False)
    before = {path: path.read_bytes() for path in out.iterdir()}
    refused = run("plan", written(tmp_path, LINE.format('earlier = "out/runs.xlsx"')), "--out", out)
    assert refused.exit_code == 2
    assert "--force" in refused.stderr
    assert {path: path.read_bytes() for path in out.iterdir()} == before
    assert run("plan", file, "--out", out, "--force").exit_code == 0
    assert pd.read_csv(out / "runs.csv")["run"].tolist() == [5, 6, 7, 8]


@pytest.mark.parametrize("name", ["plan", "mixture", "dose", "samples"])
def test_every_starter_runs(tmp_path, name):
    run("example", name, "--out", tmp_path)
    answer = json.loads(run("plan", tmp_path / f"{name}.toml", "--json").stdout)
    assert len(answer["runs"]) > len(answer["parameters"])
    assert answer["efficiency_bound"] > 0.85


@pytest.mark.parametrize(
    ("lines", "criterion"),
    [
        ('criterion = "ak"\nterms = ["x"]', dk.Ak(["x"])),
        ('criterion = "c"\nprediction = { x = 2 }', rg.Prediction({"x": 2})),
        ('criterion = "c"\ncontrast = { x = 2, Intercept = 1 }', rg.Contrast({"x": 2, "1": 1})),
        ('criterion = "c"\nfunction = "x - 3 * Intercept"', rg.Function("x - 3 * Intercept")),
    ],
)
def test_a_file_asks_for_what_python_does(tmp_path, lines, criterion):
    plan = rg.run_file(written(tmp_path, LINE.format(lines)))
    assert plan.value == rg.Experiment({"x": (0, 1)}, "linear").plan(4, criterion).value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            LINE.format("constraint = []"),
            "line 3, constraint: unknown key 'constraint'. Did you mean",
        ),
        (LINE.format("").replace("high", "hihg"), "Did you mean 'high'"),
        (LINE.format("") + "seed = 2\n", "belongs at the top"),
        (LINE.format("") + "y = { low = 1 }\n", "both low and high"),
        (LINE.format('criterion = "Dk"'), "goes with terms"),
        (LINE.format('terms = ["x"]'), "goes with terms"),
        (LINE.format('criterion = "c"'), "exactly one of"),
        (LINE.format('earlier = "absent.csv"'), "absent.csv"),
        (LINE.format("constraints = [\"__import__('os').getcwd()\"]"), "constraint"),
        (LINE.format("").replace("4", "1"), "at least 2"),
    ],
)
def test_a_faulty_file_exits_with_one_message(tmp_path, text, message):
    result = run("plan", written(tmp_path, text), "--json")
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert "trial.toml" in result.stderr
    assert message in result.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_oversized_files_are_refused_under_a_memory_cap(tmp_path):
    def factors(count, kind="{ low = 0, high = 1 }"):
        return "\n[factors]\n" + "".join(f"x{i} = {kind}\n" for i in range(count))

    labels = json.dumps([f"level {i}" for i in range(900)])
    names = [f"x{i}" for i in range(40)]
    texts = [
        'model = "linear"\nruns = 1000000000000' + factors(2),
        'model = "linear"\nruns = 9\ncenter_points = 1000000000000' + factors(2),
        'model = "linear"\nruns = 90000\nblocks = 80000' + factors(2),
        'model = "linear"\nruns = 9\nlevels = 1000000000' + factors(1),
        'model = "linear"\ncost = 1e-9\nbudget = 1e9' + factors(2),
        'model = "linear"\nruns = 9' + factors(5000),
        'model = "cubic"\nruns = 9' + factors(200),
        'model = "cubic"\nruns = 9' + factors(3, labels),
        'model = "quadratic"\nruns = 100000' + factors(60),
        'model = "quadratic"' + factors(40),
        f'model = "({"+".join(names)})**30"' + factors(40),
        f'model = "{"*".join(names)}"' + factors(40),
        f'model = "{":".join(names)}"' + factors(40, '["a", "b"]'),
        f'model = "{":".join(f"poly({x}, 20)" for x in names)}"' + factors(40),
    ]
    for number, text in enumerate(texts):
        (tmp_path / f"{number}.toml").write_text(text)
    script = """
import pathlib, resource, sys
import designkit, formulaic, regression.plan_file
held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 500 * 2**20,) * 2)
for path in pathlib.Path(sys.argv[1]).iterdir():
    try:
        regression.run_file(path)
    except designkit.InputError as error:
        print(error)
"""
    command = [sys.executable, "-c", script, tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True)
    assert ["limit" in line for line in result.stdout.splitlines()] == [True] * len(texts)
