"""Bring the README and the notebooks into the site, and keep their relative links working.

Sphinx reads only what lies under docs/, so the notebooks are copied to docs/examples/.
"""

import base64
import json
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
COPIES = ROOT / "docs/examples"
LINK = re.compile(r"(?<=\]\()(?![a-z]+:|#)([^\s)#]+)")
PAGES = {"README.md": "/site/start.md", "examples": "/site/gallery.md"}


def relinked(text, folder):
    """Markdown that was written in `folder`, with its links as paths from the site's root."""

    def moved(link):
        path = (folder / link[1]).resolve().relative_to(ROOT.resolve()).as_posix()
        if path.startswith("docs/") or path.endswith(".ipynb"):
            return "/" + path.removeprefix("docs/")
        return PAGES.get(path, f"/../{path}")  # Any other file is offered for download.

    parts = re.split(r"(?s)(```.*?```)", text)
    return "".join(part if part.startswith("```") else LINK.sub(moved, part) for part in parts)


def write_if_changed(path, content):
    """Sphinx reads a page again whenever its file is newer."""
    if not path.exists() or path.read_bytes() != content:
        path.write_bytes(content)


def add_notebook(path):
    """Copy a notebook and one of its pictures, and return its card for the gallery."""
    notebook = json.loads(path.read_text("utf-8"))
    prose = [cell for cell in notebook["cells"] if cell["cell_type"] == "markdown"]
    for cell in prose:
        cell["source"] = relinked("".join(cell["source"]), path.parent)
    title, about, *_ = prose[0]["source"].split("\n\n")
    prose[0]["source"] += f"\n\n{{download}}`Download this notebook </../examples/{path.name}>`"
    write_if_changed(COPIES / path.name, json.dumps(notebook).encode())
    write_if_changed(COPIES / f"{path.stem}.png", thumbnail(notebook))
    first_sentence = re.split(r"(?<=\.)\s", about)[0]
    return (
        f":::{{grid-item-card}} {title.lstrip('# ')}\n"
        f":img-top: /examples/{path.stem}.png\n"
        f":link: /examples/{path.stem}\n:link-type: doc\n\n{first_sentence}\n:::\n"
    )


def thumbnail(notebook):
    """The stored picture of most bytes, which is usually the one with most to see."""
    shown = [out.get("data", {}) for cell in notebook["cells"] for out in cell.get("outputs", ())]
    return max((base64.b64decode("".join(data.get("image/png", ""))) for data in shown), key=len)


def gather(app, config):
    COPIES.mkdir(exist_ok=True)
    notebooks = sorted(ROOT.glob("examples/*.ipynb"))
    for copy in COPIES.iterdir():
        if copy.stem not in {path.stem for path in notebooks}:
            copy.unlink()
    cards = "".join(map(add_notebook, notebooks))
    readme = relinked((ROOT / "README.md").read_text("utf-8"), ROOT).partition("\n\n")[2]
    config.myst_substitutions = {
        "summary": readme.partition("\n\n")[0],
        "readme": readme,
        "gallery": f"::::{{grid}} 1 2 3 3\n:gutter: 3\n:class-container: pictures\n\n{cards}::::",
    }


def relink_guide(app, name, source):
    if "/" not in name and name != "index":
        source[0] = relinked(source[0], ROOT / "docs")


def setup(app):
    app.connect("config-inited", gather)
    app.connect("source-read", relink_guide)
    return {"parallel_read_safe": True}
