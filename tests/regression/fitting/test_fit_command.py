"""``designkit fit``, from a plan file and a filled sheet to the page."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import designkit as dk
import regression as rg
from designkit.cli import main

RUNS = Path(__file__).with_name("unbalanced.csv")
REACTOR = """
model = "linear"
response = ["y", "cracks"]
goal = { y = "maximize" }
constraints = "heat + time <= 245"

[factors]
heat = { low = 150, high = 200 }
time = { low = 20, high = 60 }
metal = ["Pd", "Pt", "Ni"]
"""
ENZYME = """
mean = "V * x / (K + x)"
guess = { V = 1, K = 50 }
runs = 20
earlier = "first.csv"
guess_from_earlier = true

[factors]
x = { low = 0, high = 100 }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("reactor.toml").write_text(REACTOR)


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def test_the_json_has_the_fixed_keys_and_flags_add_to_the_file():
    done = run(
        "fit", "reactor.toml", RUNS, "--json", "--goal", "cracks=5", "--model", "heat + time"
    )
    responses = json.loads(done.stdout)["responses"]
    assert list(responses) == ["y", "cracks"]
    first, runs = responses["y"], pd.read_csv(RUNS)
    columns = np.column_stack([np.ones(31), (runs.heat - 175) / 25, (runs.time - 40) / 20])
    expected, squares, *_ = np.linalg.lstsq(columns, runs.y)
    found = {each["name"]: each["estimate"] for each in first["coefficients"]}
    assert found == pytest.approx(dict(zip(["Intercept", "heat", "time"], expected, strict=True)))
    assert "standard_error" in first["coefficients"][0]
    assert list(first["terms"][0]) == ["name", "df", "error_df", "F", "p"]
    assert first["variances"] == pytest.approx({"residual": squares[0] / 28})
    assert [best["goal"] for best in first["optima"]] == ["maximize"]
    assert responses["cracks"]["optima"][0]["predicted"] == pytest.approx(5, abs=1e-3)


def test_the_folder_has_one_page_the_tables_and_the_saved_fit():
    done = run("fit", "reactor.toml", RUNS, "--response", "y", "--out", "out")
    assert done.exit_code == 0 and "Best heat" in done.stdout
    page = Path("out/report.html").read_text("utf-8")
    assert page.count("<img") == 3 and "Tests by term" in page and "metal[Pd]" in page
    saved = dk.load("out/fit.json")
    assert pd.read_csv("out/terms.csv")["F"].tolist() == pytest.approx(saved.terms.F.tolist())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.csv"], "absent.csv"),
        ([RUNS, "--goal", "max", "--goal", "y=min"], "one --goal for all"),
        ([RUNS, "--model", "heat + colour"], "colour"),
    ],
)
def test_bad_input_exits_with_one_message(arguments, words):
    done = run("fit", "reactor.toml", *arguments)
    assert done.exit_code == 2 and words in done.stderr and not done.stdout


def test_a_file_plans_follow_up_runs_at_the_fitted_parameters():
    Path("enzyme.toml").write_text(ENZYME)
    Path("first.csv").write_text("x,response\n2,1.7\n2,1.6\n10,5.1\n100,9.0\n100,9.2\n")
    assert run("plan", "enzyme.toml", "--out", "more").exit_code == 0
    new, whole = pd.read_csv("more/runs.csv"), pd.read_csv("more/all-runs.csv")
    assert 7.5 < new.x.min() < 9 and len(new) == 20  # At the file's own guess it would be 25.
    assert whole.response.count() == 5 and whole.x.tolist()[5:] == new.x.tolist()
    filled = new.assign(response=10 * new.x / (10 + new.x) + np.resize([0.1, -0.1], 20))
    with pytest.warns(UserWarning, match="first.csv has earlier runs that are not in the fit"):
        rg.fit_file("enzyme.toml", filled, goal="maximize")


def test_contours_of_a_mixture_stay_within_its_region():
    blend = rg.Experiment(model="linear", mixture=rg.Mixture(list("abc")), constraints="a <= 0.5")
    runs = {"a": [0, 0, 0.5, 0.5], "b": [0, 1, 0, 0.5], "c": [1, 0, 0.5, 0]}
    fit = blend.fit(runs | {"response": [0, 0.1, 5, 5.05]}, goal="maximize")
    for figure in fit.plot_contour(), fit.plot_contour("a", "b"):
        assert figure.axes[0].collections[0].zmax == pytest.approx(5.05)
    with pytest.raises(dk.InputError, match="no numeric factor 'd'"):
        fit.plot_contour("d")
