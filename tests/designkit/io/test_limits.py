import io
import json
import os
import subprocess
import sys
import zipfile

import openpyxl
import pytest

from designkit import file_limits

CAPPED = """
import json, resource, sys
import openpyxl, psutil
import designkit as dk
from designkit.io.problem_files import Schema, read_problem
from designkit.io.tables.reading import load_table

cap = psutil.Process().memory_info().vms + 300_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
readers = {"toml": lambda path: read_problem(path, Schema), "json": dk.load}
messages = {}
for path in sys.argv[1:]:
    try:
        readers.get(path.rpartition(".")[2], load_table)(path)
    except dk.InputError as error:
        messages[path] = str(error)
print(json.dumps(messages))
"""
SHEET = "xl/worksheets/sheet1.xml"
OPEN = b'<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>'
CLOSE = b"</sheetData></worksheet>"
# For each file: its size, its text, or a workbook's part and that part's chunks; then the message.
CASES = {
    "huge.csv": (file_limits.FILE_BYTES + 1, "too many bytes"),
    "huge.toml": (file_limits.PROBLEM_BYTES + 1, "too many bytes"),
    "huge.json": (file_limits.SAVED_BYTES + 1, "too many bytes"),
    "long.csv": (lambda: "1\n" * (file_limits.TABLE_ROWS + 1), "too many rows"),
    "wide.csv": (lambda: "1," * (file_limits.TABLE_COLUMNS + 1), "too many columns"),
    "line.csv": (lambda: "10," * 10_000_000, "a row is over the limit"),
    "full.csv": (lambda: ("1," * 100 + "\n") * 210_000, "too many cells"),
    "ragged.csv": (lambda: "1," * 4000 + "\n" + "1\n" * 1_000_000, "too many cells"),
    "deep.json": (lambda: "[" * 1_000_000, "damaged"),
    "expands.xlsx": ((SHEET, [b" " * 10**6] * 260), "unpacked"),
    "row.xlsx": ((SHEET, [OPEN, b"<row>", b"<c/>" * 10**6, b"</row>", CLOSE]), "XML elements"),
    "styles.xlsx": (("xl/styles.xml", [b"<a>", b"<xf/>" * 10**6, b"</a>"]), "XML elements"),
    "far.xlsx": ((SHEET, [OPEN, b'<row r="2000000000"><c/></row>', CLOSE]), "too many rows"),
    "sparse.xlsx": ((SHEET, [OPEN, b'<row><c r="XFD1"/></row>' * 9000, CLOSE]), "too many cells"),
    "entity.xlsx": ((SHEET, [b'<!DOCTYPE a [<!ENTITY b "c">]>', OPEN, CLOSE]), "document type"),
}


def write_workbook_with(path, part, chunks):
    openpyxl.Workbook().save(empty := io.BytesIO())
    with (
        zipfile.ZipFile(empty) as old,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            with new.open(name, "w") as stream:
                stream.writelines(chunks if name == part else [old.read(name)])


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("only Linux enforces a cap on address space")
    folder = tmp_path_factory.mktemp("limits")
    for name, (content, _) in CASES.items():
        if isinstance(content, tuple):
            write_workbook_with(folder / name, *content)
        else:
            (folder / name).write_text(content() if callable(content) else "")
        if isinstance(content, int):
            os.truncate(folder / name, content)
    command = [sys.executable, "-c", CAPPED, *CASES]
    return json.loads(subprocess.check_output(command, cwd=folder, timeout=120))


@pytest.mark.parametrize("name", CASES)
def test_a_file_past_a_limit_is_refused_in_300_megabytes(messages, name):
    assert messages[name].startswith(name)
    assert CASES[name][1] in messages[name]


def test_the_manual_states_every_limit(root):
    manual = (root / "docs/files.md").read_text("utf-8")
    for name, value in vars(file_limits).items():
        if name.isupper():
            assert (f"{value // 10**6} MB" if "BYTES" in name else f"{value:,}") in manual, name
