import json
import re
import shutil
import subprocess
import sys
from html import unescape
from xml.etree import ElementTree

import matplotlib
import pandas as pd
import pytest

from designkit.report.figures import axes, plain, render, save_figure
from designkit.report.page import Report, bound_in_words

MARKUP = '<script>document.title="ran"</script><img src=x> "&amp;'
PROBE = """<script>onload = () => { document.body.textContent = JSON.stringify({
  title: document.title, texts: document.body.innerText.split(document.title).length - 1,
  pictures: [...document.images].map(image => image.naturalWidth > 500),
  scripts: document.scripts.length, rows: document.querySelectorAll(".scroll tbody tr").length,
  overflows: document.documentElement.scrollWidth > innerWidth,
  fetched: performance.getEntriesByType("resource").length }) }</script>"""


@pytest.fixture(scope="module")
def report():
    figure, ax = axes()
    ax.plot([0, 1])
    table = pd.DataFrame({MARKUP: [MARKUP, "b"], **{f"column{i}": [1 / 3, 2] for i in range(30)}})
    texts = {"subtitle": MARKUP, "bound": MARKUP, "notes": [MARKUP], "source": MARKUP}
    facts = {"problem": {MARKUP: MARKUP}, "answer": {MARKUP: MARKUP}}
    return Report(MARKUP, figures={MARKUP: figure}, tables={MARKUP: table}, **texts, **facts)


def test_the_page_works_alone_in_a_browser_and_text_stays_text(report, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    # The page's policy forbids all scripts, the probe too. Without it, only escaping protects.
    page, policies = re.subn(r"<meta http-equiv[^>]*default-src 'none'[^>]*>", "", report.html())
    (tmp_path / "page.html").write_text(page + PROBE, "utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    command = [browser, *flags, f"--user-data-dir={tmp_path}/profile", "--dump-dom"]
    shown = subprocess.check_output([*command, (tmp_path / "page.html").as_uri()], timeout=90)
    assert policies == 1
    assert json.loads(unescape(re.search("<body>(.*)</body>", shown.decode())[1])) == {
        "title": MARKUP,
        "texts": 13,
        "pictures": [True],
        "scripts": 1,
        "rows": 2,
        "overflows": False,
        "fetched": 0,
    }


def test_the_notebook_form_is_escaped_too(report):
    assert "<script" not in report.fragment()
    assert "0.333333<" in report.fragment()


def test_a_long_table_says_that_it_is_cut():
    page = Report("t", tables={"Bars": pd.DataFrame({"n": range(2500)})}).html()
    assert "The first 2,000 of 2,500 rows" in page


def test_the_summary_sends_no_commands_to_a_terminal():
    text = Report("a\x1b[2J", answer={"Mass": 1.5, "Members": 7}).text()
    assert text == "a\ufffd[2J\n\n  Mass     1.5\n  Members  7"


def test_the_bound_is_never_rounded_up():
    assert "at least 97.9% efficient" in bound_in_words(0.97999)
    assert "No bound" in bound_in_words(None)


@pytest.mark.parametrize("label", ["$5 or $6", r"$\frac$", r"a\$b$", "_hidden", "<b>&amp;"])
def test_a_plot_label_stays_text(tmp_path, label):
    figure, ax = axes(width=2, height=1.5)
    ax.plot([0, 1], label=plain(label))
    ax.legend()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        drawing = ElementTree.parse(save_figure(figure, tmp_path / "plot.svg"))
    assert label in [text.lstrip("\u200b") for text in drawing.getroot().itertext()]


def test_a_figure_gives_the_same_file_each_time():
    assert render(axes()[0], "svg") == render(axes()[0], "svg")


def test_a_figure_shows_in_jupyter_without_pyplot():
    code = """
import sys
from IPython.core.formatters import DisplayFormatter
from designkit.report.figures import new_figure
print("image/png" in DisplayFormatter().format(new_figure())[0], "matplotlib.pyplot" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True False\n"
