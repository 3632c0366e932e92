"""Saving loses nothing, and nothing leaves the folder."""

from pathlib import Path

import pytest

from designkit.errors import InputError
from designkit.io.problem_files import parse_problem
from designkit_web.document import Document, FileConflictError
from designkit_web.folder import Folder
from regression.plan_file import PlanFile
from truss.truss_file import TrussDescription


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "here").mkdir()
    (tmp_path / "outside.toml").write_text("runs = 1\n")
    (tmp_path / "here" / "link.toml").symlink_to(tmp_path / "outside.toml")
    (tmp_path / "here" / "up").symlink_to(tmp_path)
    (tmp_path / "here" / "plan.toml").write_bytes("runs = 8  # 20 °C\r\n".encode("utf-16"))
    return Folder(tmp_path / "here")


def test_a_file_from_windows_is_saved_with_its_line_ends(folder):
    document = Document.open(folder, "plan.toml")
    document.change(document.text.replace("8", "9"))
    document.save()
    assert (folder.root / "plan.toml").read_bytes() == "runs = 9  # 20 °C\r\n".encode()
    assert not document.is_changed


@pytest.mark.parametrize(
    ("stored", "saved"),
    [
        (b"a = 1\rb = 2\r", b"new = 0\ra = 1\rb = 2\r"),
        (b"a = 1\nb = 2\r\nc = 3\r\nd = 4", b"new = 0\r\na = 1\nb = 2\r\nc = 3\r\nd = 4"),
        ("# č\na = 1\nb = 2\n".encode("utf-16"), "new = 0\n# č\na = 1\nb = 2\n".encode()),
    ],
)
def test_each_line_keeps_its_end(folder, stored, saved):
    (folder.root / "plan.toml").write_bytes(stored)
    document = Document.open(folder, "plan.toml")
    document.change("new = 0\n" + document.text)
    document.save()
    assert (folder.root / "plan.toml").read_bytes() == saved


def test_a_guessed_code_page_is_mentioned(folder):
    (folder.root / "plan.toml").write_bytes('title = "Crème"\n'.encode("cp1252"))
    (caution,) = Document.open(folder, "plan.toml").cautions
    assert "cp1252" in caution and "Crème" in caution


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ('[factors]\nload = [1, 2]\nsupport = ["silica", "carbon"]\n', "plan"),
        ("[factors]\nload = [1, \n", "plan"),
        ('["domain"]\nsize = [1, 2]\n', "truss"),
        ("[domain]\nsize = [1 m, 2 m]\n", "truss"),
    ],
)
def test_the_outermost_keys_tell_a_truss_from_a_plan(folder, text, kind):
    assert Document(folder, text, Path("new.toml")).kind == kind


def test_a_file_that_changed_on_disk_is_left_and_can_be_loaded(folder):
    document = Document.open(folder, "plan.toml")
    document.change("runs = 9\n")
    (folder.root / "plan.toml").write_text("runs = 10\n")
    for name in (None, "plan.toml", "./plan.toml"):
        with pytest.raises(FileConflictError, match="changed on disk"):
            document.save(name)
    document.reread()
    assert document.text == "runs = 10\n"
    document.undo()
    document.save()
    assert (folder.root / "plan.toml").read_text() == "runs = 9\n"


def test_a_starter_never_replaces_a_file_of_its_name(folder):
    with pytest.raises(FileConflictError, match="exists already"):
        Document(folder, "runs = 2\n", Path("plan.toml")).save()


@pytest.mark.parametrize("name", ["../outside.toml", "link.toml", "up/outside.toml", "up/new.toml"])
def test_no_file_outside_is_read_or_written(folder, name, monkeypatch):
    monkeypatch.chdir(folder.root)
    with pytest.raises(InputError, match="outside the folder"):
        Document.open(folder, name)
    with pytest.raises(InputError, match="outside the folder"):
        Document(folder, "runs = 2\n", Path("plan.toml")).save(name)
    for schema, text in [
        (PlanFile, 'candidates = "{}"'),
        (PlanFile, 'earlier = ["a.csv", {{ file = "{}" }}]'),
        (PlanFile, '[[rival]]\nguess = "{}"'),
        (TrussDescription, '[domain]\nnodes = "{}"'),
        (TrussDescription, '[domain]\n[sizing]\ncatalog = "{}"'),
    ]:
        for path in (name, "~/x.csv", folder.root.parent / "outside.toml"):
            with pytest.raises(InputError, match="outside the folder"):
                parse_problem(text.format(path), "p.toml", schema, within=folder.root)
    assert sorted(p.name for p in folder.root.parent.iterdir()) == ["here", "outside.toml"]
    assert folder.problem_files() == [Path("plan.toml")]


def test_an_upload_replaces_nothing(folder):
    names = [folder.keep_upload("../runs.csv", content).name for content in (b"1", b"2", b"1")]
    assert names == ["runs.csv", "runs-2.csv", "runs.csv"]
    assert (folder.root / "runs.csv").read_bytes() == b"1"
    with pytest.raises(InputError, match="must end in"):
        folder.keep_upload("sitecustomize.py", b"")
    with pytest.raises(InputError, match="Rename the file"):
        folder.keep_upload("a\0b.csv", b"")
