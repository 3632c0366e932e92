"""The manual's code runs, and its links lead somewhere."""

import re
from pathlib import Path
from urllib.parse import unquote

import pytest

ROOT = Path(__file__).parent.parent
PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text("utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if "```python" in text])
def test_the_samples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in FENCE.finditer(PAGES[page]):
        if block[2] == "python":
            # Blank lines in front make a traceback show the page's own line numbers.
            padding = "\n" * PAGES[page].count("\n", 0, block.start(3))
            code = re.sub(f"(?m)^{block[1]}", "", block[3])
            exec(compile(padding + code, str(ROOT / page), "exec"), namespace)


def anchors(page):
    """The names that GitHub gives to a page's headings."""
    headings = re.findall(r"(?m)^#+ +(.*)", FENCE.sub("", page.read_text("utf-8")))
    return {
        re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-") for heading in headings
    }


@pytest.mark.parametrize("page", PAGES)
def test_relative_links_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", PAGES[page]))
    broken = []
    for link in re.findall(r'(?:\]\(|\b(?:src|href)="|(?m:^)\[[^\]]+\]: +)([^\s)"]+)', prose):
        if re.match(r"[a-z]+:", link):
            continue
        name, _, anchor = unquote(link).partition("#")
        target = ((ROOT / page).parent / name if name else ROOT / page).resolve()
        inside = target.exists() and target.is_relative_to(ROOT.resolve())
        if not inside or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(link)
    assert not broken
