import io
import json
import re
import subprocess
import sys
import warnings
from importlib import metadata

import click
import numpy as np
import pytest
from click.testing import CliRunner

import designkit as dk
from designkit import cli
from designkit.io.tables.writing import write_table


def run(*arguments):
    return CliRunner().invoke(cli.main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def probe(monkeypatch):
    """Run a function as a front end's command would be run."""

    def probe(body, *flags):
        @click.command()
        @click.argument("file", type=cli.FILE)
        @cli.output_options
        def command(file, out, as_json, force):
            body()
            cli.emit(as_json, {"x": np.array([1.5, np.inf]), "n": np.int64(2)}, "summary")

        monkeypatch.setitem(cli.main.commands, "probe", command)
        return run("probe", "in.toml", *flags)

    return probe


def test_json_is_strict_and_alone_while_warnings_are_tidy(probe):
    result = probe(lambda: [warnings.warn("mind this", stacklevel=1) for _ in range(2)], "--json")
    assert json.loads(result.stdout, parse_constant=pytest.fail) == {"x": [1.5, None], "n": 2}
    assert (result.exit_code, result.stderr) == (0, "Warning: mind this\n")


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (dk.InputError("in.toml, line 2: no"), 2, "Error: in.toml, line 2: no"),
        (dk.InfeasibleError("no supports"), 2, "Error: in.toml: no supports"),
        (MemoryError(), 2, "Error: in.toml: the problem needs more memory"),
        (KeyboardInterrupt(), 130, "Interrupted."),
    ],
)
def test_a_failure_gives_one_line_and_no_output(probe, error, status, message):
    def fail():
        raise error

    result = probe(fail, "--json")
    assert (result.exit_code, result.stdout) == (status, "")
    assert [line[: len(message)] for line in result.stderr.strip().splitlines()] == [message]


def test_an_output_replaces_an_input_only_by_force(probe, tmp_path):
    nodes = tmp_path / "nodes.csv"
    nodes.write_text("x\n1\n")

    def double():
        write_table(2 * dk.read_table(nodes), tmp_path / "." / "nodes.csv")

    assert "is an input" in probe(double).stderr
    assert nodes.read_text() == "x\n1\n"
    assert probe(double, "--force").exit_code == 0
    double()
    assert nodes.read_text() == "x\n4\n"


def test_help_lists_the_commands_without_importing_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "designkit", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    listed = re.findall(r"^  (\w+) ", result.stdout.partition("Commands:")[2], re.MULTILINE)
    assert listed == ["ellipsoid", "example", "fit", "plan", "serve", "truss"]
    assert "click" in result.stderr
    assert "numpy" not in result.stderr


def test_version_is_the_distributions():
    assert run("--version").stdout == f"designkit {metadata.version('optimal-designkit')}\n"


@pytest.mark.parametrize(
    ("arguments", "hint"), [(["trus"], "'truss'"), (["example", "pumsp"], "'pumps'")]
)
def test_a_misspelt_name_suggests_the_nearest(arguments, hint):
    result = run(*arguments)
    assert result.exit_code == 2
    assert f"Did you mean {hint}" in result.stderr


STARTERS = re.findall(r"^  (\S+) ", run("example").stdout, re.MULTILINE)


@pytest.mark.parametrize("name", STARTERS)
def test_every_starter_runs_as_it_says(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    command = re.search(r"Next: designkit (.*) --out", run("example", name).stdout)[1]
    result = run(*command.split(), "--json")
    assert result.exit_code == 0, result.stderr
    assert {"efficiency_bound", "log_volume"} & set(json.loads(result.stdout))


@pytest.mark.parametrize(
    ("command", "name", "content"),
    [
        ("ellipsoid", "in.csv", "$a^$,<b>\n0,0\n1,0\n0,1\n"),
        ("plan", "in.toml", 'title = "$a^$ <b>"\nmodel = "linear"\nruns = 3\nfactors.x = [1, 2]'),
        (
            "truss",
            "in.toml",
            """title = "$a^$ <b>"
            domain = { size = [2, 1], divisions = [2, 1] }
            material = { modulus = 1 }
            support = [{ where = { x = 0 }, fix = "xy" }]
            load = [{ at = [2, 0], force = [0, -1] }]
            goal = { minimize = "compliance", volume = 1 }""",
        ),
    ],
    ids=["ellipsoid", "plan", "truss"],
)
def test_every_command_writes_a_report_and_a_result_that_loads(tmp_path, command, name, content):
    (tmp_path / name).write_text(content, "utf-16")
    assert run(command, tmp_path / name, "--out", tmp_path / "out").exit_code == 0
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "&lt;b&gt;" in page and "<b>" not in page
    assert {link[:14] for link in re.findall(r'(?:src|href)="(.*?)"', page)} == {"data:image/png"}
    (saved,) = tmp_path.glob("out/*.json")
    assert dk.load(saved).save(tmp_path / "again.json").read_text() == saved.read_text()


def test_an_edited_starter_is_overwritten_only_by_force(tmp_path):
    arguments = ["example", "pumps", "--out", tmp_path]
    assert run(*arguments).exit_code == run(*arguments).exit_code == 0
    (tmp_path / "pumps.csv").write_text("mine")
    assert run(*arguments).exit_code == 2
    assert (tmp_path / "pumps.csv").read_text() == "mine"
    assert run(*arguments, "--force").exit_code == 0
    assert (tmp_path / "pumps.csv").read_text("utf-8").startswith("#")


def test_letters_that_a_console_lacks_stay_distinguishable(monkeypatch):
    @click.command()
    def show():
        cli.emit(False, None, "α β Δ 温 度 é")

    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setitem(cli.main.commands, "show", show)
    cli.main.main(["show"], standalone_mode=False)
    assert console.buffer.getvalue().decode("cp1252").split() == [
        *(r"\alpha", r"\beta", r"\Delta", r"\u6e29", r"\u5ea6", "é")
    ]


def test_what_a_compiled_library_prints_stays_out_of_the_json():
    program = """
import os, click
from designkit import cli

@cli.main.command()
@cli.output_options
def noisy(as_json, **_):
    os.write(1, b"solver chatter\\n")
    cli.emit(as_json, {"answer": 1}, "")

cli.main()
"""
    done = subprocess.run([sys.executable, "-c", program, "noisy", "--json"], capture_output=True)
    assert json.loads(done.stdout) == {"answer": 1}
    assert b"solver chatter" in done.stderr
