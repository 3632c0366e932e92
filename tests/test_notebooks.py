"""The worked examples run from a clean kernel, and are fit to be read as they are committed."""

import json
import re
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent
notebooks = pytest.mark.parametrize(
    "path", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda path: path.stem
)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def has_picture(notebook):
    shown = [output.get("data", {}) for output in outputs(notebook)]
    return any(re.search(r"image/(png|svg)", str(data)) for data in shown)


@notebooks
def test_the_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    # A kernel of our own, since the user's "python3" may belong to another environment.
    kernel = tmp_path / "jupyter/kernels/tested"
    kernel.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "tested"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": str(tmp_path)}}
    NotebookClient(notebook, kernel_name="tested", timeout=300, resources=resources).execute()
    assert has_picture(notebook)


@notebooks
def test_the_notebook_is_pinned_and_committed_with_clean_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    assert re.search(r"(?m)^\s*assert ", code)
    assert has_picture(notebook)
    assert not [
        o for o in outputs(notebook) if o.output_type == "error" or o.get("name") == "stderr"
    ]
    texts = [o.get("text") or o.get("data", {}).get("text/plain", "") for o in outputs(notebook)]
    assert not re.findall(r"/(?:tmp|home|work|Users)/\S*|site-packages", "\n".join(texts))
