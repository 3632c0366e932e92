import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import designkit as dk
from designkit.io.tables.reading import load_table
from designkit.io.tables.writing import atomic, guard_run_sheet, write_table, write_text

AWKWARD = [
    "=1+1", "+A1", "-A1", "@SUM(A1)", "'=x", "'plain", "+", "-", "-1", "NA", "None", "007", "a,b",
    "a;b", 'say "hi"', '" ', "two\nlines", "$x$", "<b>", "#N/A", "é°µ", "温度", "\x1b[0m",
    "_x001B_",
]  # fmt: skip
SUFFIXES = [".csv", ".tsv", ".xlsx"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_text_and_numbers_read_back_as_they_were(tmp_path, suffix):
    numbers = np.random.default_rng(0).normal(size=len(AWKWARD)) * 1e-7
    frame = pd.DataFrame({"=level": AWKWARD, "x [mm]": numbers, "response": np.nan})
    back = dk.read_table(write_table(frame, tmp_path / f"new/runs{suffix}"))
    assert list(back) == list(frame)
    assert back["=level"].tolist() == [text.strip() for text in AWKWARD]
    assert np.array_equal(back["x [mm]"], numbers)
    assert back["response"].isna().all()


@given(
    st.lists(st.text("ab1 ,;|\t\n\"'=+-@#.é", min_size=1).map(str.strip).filter(bool), min_size=1)
)
def test_any_labels_read_back_from_csv(tmp_path_factory, labels):
    frame = pd.DataFrame({"run": range(len(labels)), "level": labels})
    path = write_table(frame, tmp_path_factory.getbasetemp() / "labels.csv")
    assert load_table(path).labels("level") == labels


def test_a_spreadsheet_finds_no_formula(tmp_path):
    frame = pd.DataFrame({"=name": AWKWARD[:4]})
    with write_table(frame, tmp_path / "t.csv").open(newline="") as stream:
        assert [row[0][0] for row in csv.reader(stream)] == ["'"] * 5
    cells = openpyxl.load_workbook(write_table(frame, tmp_path / "t.xlsx")).active["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [
        (text, "s") for text in ["=name", *AWKWARD[:4]]
    ]


def test_an_interrupted_write_leaves_the_old_file_and_no_litter(tmp_path):
    path = write_text(tmp_path / "a.txt", "old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(dk.InputError, match=r"b.txt: the file cannot be written"):
        write_text(write_text(tmp_path / "a.txt", "") / "b.txt", "")


PLAN = pd.DataFrame({"run": [1, 2], "T [°C]": [150.5, 200], "response": np.nan})


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("planned", [PLAN, ["run", "T"]])
def test_only_a_sheet_with_entries_is_guarded(tmp_path, suffix, planned):
    path = tmp_path / f"runs{suffix}"
    guard_run_sheet(path, planned)
    guard_run_sheet(write_table(PLAN.assign(run=[8, 9]), path), planned)
    for typed in ({"response": [None, 0]}, {"response": [None, "NA"]}, {"notes": [None, "leak"]}):
        write_table(PLAN.assign(**typed), path)
        with pytest.raises(dk.InputError, match=r"row 3, column .* would be lost.*--force"):
            guard_run_sheet(path, planned)
        guard_run_sheet(path, planned, force=True)


@pytest.mark.parametrize(
    "content",
    [
        "run;T [°C];response\r\n1;150,5;7,5\r\n2;200;\r\n".encode("cp1252"),
        "run\tT\tresponse\n1\t150.5\t7.5\n".encode("utf-16"),
        b"run,T,response\n1,150.5,,7.5\n",
        b"run,T,response\n1,150.5,\nall runs leaked\n",
        b"Done on Monday\nrun,T,response\n1,150.5,\n",
        b'run,T,response\n1,150.5,"7\n',
    ],
)
def test_a_sheet_is_guarded_however_it_was_saved(tmp_path, content):
    (tmp_path / "runs.csv").write_bytes(content)
    with pytest.raises(dk.InputError, match="--force"):
        guard_run_sheet(tmp_path / "runs.csv", PLAN)


@pytest.mark.parametrize("place", ["formula", "new sheet", "comment"])
def test_a_workbook_is_guarded_wherever_the_entry_is(tmp_path, place):
    path = write_table(PLAN, tmp_path / "runs.xlsx")
    book = openpyxl.load_workbook(path)
    if place == "formula":
        book.active["C2"] = "=3/4"
    elif place == "comment":
        book.active["C2"].comment = openpyxl.comments.Comment("leaked", "")
    else:
        book.create_sheet("Mine")["A1"] = 7.5
    book.save(path)
    with pytest.raises(dk.InputError, match="--force"):
        guard_run_sheet(path, PLAN)


def test_responses_that_the_new_sheet_carries_are_not_lost(tmp_path):
    carried = PLAN.assign(response=[7.5, None])
    guard_run_sheet(write_table(carried, tmp_path / "runs.csv"), carried)
    with pytest.raises(dk.InputError, match="row 3"):
        guard_run_sheet(write_table(PLAN.assign(response=7.5), tmp_path / "runs.csv"), carried)
