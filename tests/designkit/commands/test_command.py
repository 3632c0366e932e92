import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import designkit as dk
from designkit.cli import main
from designkit.report.figures import new_figure

POROUS_AND_LONG = [9, 10, 11, 12, 13, 14, 33]


@pytest.fixture
def castings(root):
    return root / "examples" / "castings.csv"


def run(*arguments):
    return CliRunner().invoke(main, ["ellipsoid", *map(str, arguments)])


def answer(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_the_json_ellipsoid_holds_every_point(castings):
    data = answer(castings)
    offsets = pd.read_csv(castings, index_col=0).to_numpy() - data["center"]
    assert np.einsum("ij,jk,ik->i", offsets, data["shape"], offsets).max() == pytest.approx(1)
    volume = 4 * np.pi / 3 / np.sqrt(np.linalg.det(data["shape"]))
    assert data["log_volume"] == pytest.approx(np.log(volume))
    assert "outliers" not in data


def test_robust_finds_the_planted_outliers_and_writes_everything(castings, tmp_path):
    data = answer(castings, "--robust", "--exact", "--out", tmp_path)
    flagged = data["outliers"]
    assert data["proven"] and set(POROUS_AND_LONG) <= set(flagged)
    assert len(flagged) <= 8  # Of 37 sound parts, one is expected outside the 97.5% region.
    table = pd.read_csv(tmp_path / "distances.csv")
    assert table.row[table.outlier == "yes"].tolist() == flagged
    assert table.label[33] == "C34"
    assert dk.load(tmp_path / "ellipsoid.json").outliers.tolist() == flagged
    assert (tmp_path / "ellipsoid.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "report.html").read_text("utf-8").count("data:image/png") == 2


def test_columns_can_be_chosen(castings):
    data = answer(castings, "--column", "Mass")
    mass = pd.read_csv(castings)["mass [g]"]
    assert data["columns"] == ["mass [g]"]
    assert data["log_volume"] == pytest.approx(np.log(mass.max() - mass.min()), abs=1e-6)


def test_flat_data_are_said_to_be_flat_and_names_stay_text(tmp_path):
    (tmp_path / "in.csv").write_text("$a_$,<b>\n1,2\n2,4\n4,8\n")
    result = run(tmp_path / "in.csv", "--out", tmp_path)
    assert "of rank 1 in 2 dimensions" in result.stdout
    assert "<b>" not in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y\n1,2\n3,\n5,1\n", [], "'y'"),
        ("x,y\n1,2\n3,1\n", ["--robust"], "at least 3 points"),
        ("x,y\n1,2\n3,1\n0,0\n", ["--exact"], "Add --robust"),
        ("x,y\n1,2\n3,1\n0,0\n", ["--column", "z"], "'z'"),
    ],
)
def test_bad_input_exits_with_one_message(tmp_path, text, options, message):
    (tmp_path / "in.csv").write_text(text)
    result = run(tmp_path / "in.csv", *options)
    assert result.exit_code == 2
    assert "in.csv" in result.stderr and message in result.stderr


def test_the_input_is_never_overwritten(tmp_path):
    text = "x,y\n1,2\n3,1\n0,0\n"
    (tmp_path / "distances.csv").write_text(text)
    assert run(tmp_path / "distances.csv", "--out", tmp_path).exit_code == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]


def test_the_outline_drawn_is_the_shadow_of_the_ellipsoid(castings):
    points = pd.read_csv(castings, index_col=0)
    body, ax = dk.enclosing_ellipsoid(points), new_figure().add_subplot()
    body.plot(points, columns=["mass [g]", 0], ax=ax)
    offsets = ax.patches[0].get_xy() - body.center[[2, 0]]
    shadow = np.linalg.inv(np.linalg.inv(body.shape)[np.ix_([2, 0], [2, 0])])
    assert np.einsum("ij,jk,ik->i", offsets, shadow, offsets) == pytest.approx(1)
    assert ax.get_xlabel() == "mass [g]"


def test_results_saved_by_version_1_still_load():
    saved = dk.load(Path(__file__).with_name("saved-1.json"))
    square = [[0, 0], [2, 0], [0, 2], [2, 2]]
    assert saved["ellipsoid"].radii == pytest.approx([2**0.5] * 2)
    assert saved["ball"].radius == pytest.approx(2**0.5)
    assert saved["cylinder"].log_area == pytest.approx(np.log(2), abs=1e-5)
    assert saved["robust"].outliers.tolist() == [5]
    assert all(saved[name].contains(square).all() for name in ("ellipsoid", "ball", "cylinder"))
    assert saved["seven"].d2.value == pytest.approx(1.5)
