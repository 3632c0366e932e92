import os

import numpy as np
import pandas as pd
import pytest

import designkit as dk
import regression as rg
from designkit.io.atomic import keeping_inputs, together, write_text
from designkit.io.tables.writing import guard_run_sheet, write_run_sheet, write_table

SHEET = pd.DataFrame(
    {"run": [1, 2, 3, 4], "T [°C]": [1 / 3, 2, 2, 1], "notes": "ok", "response": np.nan}
)
OTHER = pd.DataFrame({"run": [1, 2, 3], "T [°C]": [2, 1, 1], "response": np.nan})
EDITS = {
    "added row": pd.concat([SHEET, SHEET[3:].assign(run=5)]),
    "repeated row": pd.concat([SHEET, SHEET[3:]]),
    "changed setting": SHEET.assign(**{"T [°C]": [1 / 3, 2, 2.1, 1]}),
    "note": SHEET.assign(notes=["ok", "core cracked", "ok", "ok"]),
    "notes": SHEET.assign(notes=["ok", "core cracked", "wet", "wet"]),
}


def resave(frame, path):
    """As a spreadsheet does, which keeps a workbook's properties."""
    if path.suffix == ".csv":
        return frame.to_csv(path, sep=";", decimal=",", index=False, float_format="%.10g")
    with pd.ExcelWriter(path, mode="a", if_sheet_exists="replace") as book:
        return frame.to_excel(book, sheet_name=path.stem, index=False)


@pytest.mark.parametrize("names", [["runs.csv"], ["runs.xlsx"], ["runs.csv", "runs.xlsx"]])
def test_an_edited_sheet_is_kept_and_an_untouched_one_is_not(tmp_path, names):
    path, *_ = write_run_sheet(SHEET, *(tmp_path / name for name in names))
    resave(SHEET[::-1], path)
    for planned in (SHEET, SHEET[:3], OTHER):
        guard_run_sheet(path, planned)
    for edited in EDITS.values():
        resave(edited, path)
        for planned in (SHEET, OTHER.assign(notes="ok")):
            with pytest.raises(dk.InputError, match="would be lost"):
                guard_run_sheet(path, planned)


@pytest.mark.parametrize("edit", EDITS)
def test_a_sheet_without_a_fingerprint_is_compared_with_the_new_one(tmp_path, edit):
    guard_run_sheet(write_table(OTHER, tmp_path / "runs.csv"), SHEET)
    with pytest.raises(dk.InputError, match="would be lost"):
        guard_run_sheet(write_table(EDITS[edit], tmp_path / "runs.csv"), SHEET)


def lock(monkeypatch, name, error=None):
    replace = os.replace

    def refusing(source, target):
        if str(target).endswith(name):
            raise error or PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)


@pytest.mark.parametrize("locked", "abc")
@pytest.mark.parametrize("error", [None, KeyboardInterrupt])
def test_files_are_replaced_together_or_not_at_all(tmp_path, monkeypatch, locked, error):
    for name in "ac":
        write_text(tmp_path / name, "old")
    lock(monkeypatch, locked, error)
    with pytest.raises(error or dk.InputError), together():
        for name in "abc":
            write_text(tmp_path / name, "new")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a": "old", "c": "old"}


def test_a_locked_workbook_leaves_one_plan_in_the_folder(tmp_path, monkeypatch):
    experiment = rg.Experiment({"a": (0, 1)}, "linear")
    experiment.plan(2).write(tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    lock(monkeypatch, "runs.xlsx")
    with pytest.raises(dk.InputError, match=r"runs.xlsx.*No file was replaced"):
        experiment.plan(4).write(tmp_path)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_an_input_is_known_under_another_name(tmp_path):
    given, output = write_text(tmp_path / "Nodes.csv", "x\n1\n"), tmp_path / "nodes.csv"
    if not output.exists():  # Where case counts, a link gives the file its second name.
        os.link(given, output)
    with keeping_inputs(), pytest.raises(dk.InputError, match="is an input"):
        write_table(dk.read_table(given), output)
