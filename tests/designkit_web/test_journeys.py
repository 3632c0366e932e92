"""Whole jobs in headless Chromium, against a server that each test starts on loopback."""

import json
import re
import subprocess
import sys
import tomllib
import zipfile
from contextlib import ExitStack

import ezdxf
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from serving import User, chromium, launched, served

from designkit.io.starters import starters

MARKUP = "<img src=x onerror=alert(1)>{{7*7}}${alert(2)}</script>"


@pytest.fixture(scope="module")
def browser():
    if chromium() is None:
        pytest.skip("Chromium is not installed")
    with launched() as started:
        yield started


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "work").mkdir()
    return tmp_path / "work"


@pytest.fixture
def visit(browser, folder):
    """Start a server, on a file with this text if any, and open its page."""
    with ExitStack() as stack:
        users = []

        def start(text=None):
            if text is not None:
                (folder / "mine.toml").write_text(text, "utf-8")
            address = stack.enter_context(served(folder, *["mine.toml"] * (text is not None)))
            users.append(User(browser, address))
            stack.callback(users[-1].page.context.close)
            return users[-1]

        yield start
    assert [fault for user in users for fault in user.faults] == []
    assert not list(folder.glob(".*"))


def starter(name):
    return starters()[name][0].read_text("utf-8")


def command_writes(folder, *arguments):
    """The names of the files that --out writes, and the JSON."""
    command = [sys.executable, "-m", "designkit", *arguments, "--json", "--out", "../out"]
    printed = json.loads(subprocess.check_output(command, cwd=folder))
    return {path.name for path in (folder.parent / "out").glob("[!.]*")}, printed


def test_from_a_sketch_to_a_dxf(visit, folder, tmp_path):
    user = visit()
    user.click("Sketch in metres")
    user.waits("My truss", "Draw the outline")
    user.draw("Outline", [0, 0], [4, 0], [4, 4], [0, 4], [0, 0])
    user.waits("outline = [[0, 0], [4, 0], [4, 4], [0, 4]]", "Place the supports")
    user.click("Add hole")
    user.waits("holes = [[]]", "Type the corners")
    user.field("Void 1 hole").fill("1, 1; 2, 1; 2, 2")
    user.sees_in_toml("holes = [[[1, 1], [2, 1], [2, 2]]]")
    user.click("Remove void 1")
    expect(user.page.locator(".sheet .hole")).to_have_count(0)
    user.draw("Hole", [3, 0.4], [3.6, 0.4], [3.6, 1], [3, 0.4])
    user.sees_in_toml("holes = [[[3, 0.4], [3.6, 0.4], [3.6, 1]]]")
    user.draw("Pin", [0, 0], [0, 4])
    user.waits('at = ["0 m", "4 m"]', "Place a load")
    user.draw("Load", [4, 2])
    user.waits('force = ["0 kN", "-10 kN"]')
    user.draw("Move")
    user.drag(user.pixel([4, 2]), user.pixel([2, 2]))
    user.waits('at = ["2 m", "2 m"]')
    x, y = user.pixel([2, 2])
    user.drag((x, y + 52), (x + 1, y + 104))
    user.waits('force = ["0 kN", "-20 kN"]')

    # Two bars at 45°, each with 20/√2 kN over 2√2 m, at 355 MPa.
    mass = 2 * 20e3 * 2 / 355e6 * 7850
    expect(user.page.locator(".headlines")).to_contain_text(f"{mass:.4f} kg"[:5])
    user.page.mouse.move(*user.pixel([1, 3]))
    expect(user.page.get_by_role("tooltip")).to_contain_text(re.compile("tension.*kN]14.14"))

    user.click("Save as")
    user.field("File name").fill("hoist")
    user.field("File name").press("Enter")
    expect(user.page.locator(".top")).to_contain_text("hoist.tomlsaved")
    user.click("Download")
    lines = ezdxf.readfile(user.download("truss.dxf", tmp_path)).modelspace().query("LINE")
    drawn = {e.dxf.layer: sorted([e.dxf.start.xyz[:2], e.dxf.end.xyz[:2]]) for e in lines}
    assert drawn == {"TENSION": [(0, 4), (2, 2)], "COMPRESSION": [(0, 0), (2, 2)]}
    names, printed = command_writes(folder, "truss", "hoist.toml")
    zipped = zipfile.ZipFile(user.download("All in a zip", tmp_path)).namelist()
    assert set(zipped) == {f"truss/{name}" for name in names}
    assert printed["mass"] == pytest.approx(mass, rel=1e-4)


def test_from_factors_to_the_fit_by_keyboard(visit, folder, tmp_path):
    user = visit()
    user.button("New experiment").press("Enter")
    user.waits("My experiment")
    keys = user.page.keyboard
    user.field("Response").focus()
    for text in [
        "yield [%]",
        "heat",
        "150",
        "200",
        "5",
        "°C",
        None,
        "time",
        "20",
        "60",
        "1",
        "min",
    ]:
        keys.type(text or "")
        keys.press("Tab")
    user.waits('unit = "min"')
    user.button("Add constraint").press("Enter")
    expect(user.field("Constraint 1 must hold")).to_be_focused()
    keys.type("heat + time <= 250")
    user.enter("Runs", "5")
    expect(user.page.locator(".line:has([aria-label=Runs]) + .fault")).to_contain_text("at least 6")
    user.enter("Runs", "14")
    user.waits("runs = 14")
    assert tomllib.loads(user.toml())["factors"] == {
        "heat": {"low": 150, "high": 200, "step": 5, "unit": "°C"},
        "time": {"low": 20, "high": 60, "step": 1, "unit": "min"},
    }
    expect(user.page.locator(".bound")).to_contain_text(re.compile("proven|no plan of 14"))
    sheet = pd.read_excel(user.download("Run sheet", tmp_path))
    heat, time = sheet["heat [°C]"], sheet["time [min]"]
    assert len(sheet) == 14 and (heat + time <= 250).all()

    user.page.get_by_role("tab", name="Power").press("Enter")
    expect(user.page.locator(".power:not(.stale)")).to_contain_text("this plan")

    noise = 0.02 * np.random.default_rng(0).standard_normal(14)
    sheet["yield [%]"] = 90 - (heat - 170) ** 2 / 100 - (time - 35) ** 2 / 50 + noise
    sheet.to_csv(tmp_path / "done.csv", sep=";", decimal=",", index=False, encoding="cp1252")
    user.enter("Goal of the fit", "maximize")
    user.page.get_by_role("tab", name="Fit").press("Enter")
    with user.page.expect_file_chooser() as chooser:
        user.button("Upload a filled sheet").press("Enter")
    chooser.value.set_files({"name": "done.csv", "mimeType": "text/csv", "buffer": b"run\n1\n"})
    expect(user.page.locator(".q-tab-panel .fault:visible")).to_contain_text("done.csv")
    user.page.locator("input[type=file]").set_input_files(tmp_path / "done.csv")
    best = re.compile("Best heat170 °CBest time35 min")
    expect(user.page.locator(".report:not(.stale) .answer")).to_contain_text(best)

    user.reload()
    expect(user.page.locator(".report:not(.stale) .answer")).to_contain_text(best)
    user.click("Download")
    zipped = set(zipfile.ZipFile(user.download("All in a zip", tmp_path)).namelist())
    (folder / "plan.toml").write_text(user.toml(), "utf-8")
    assert {f"plan/{name}" for name in command_writes(folder, "plan", "plan.toml")[0]} < zipped
    assert {"fit/report.html", "fit/coefficients.csv", "fit/fit.json"} < zipped


def test_form_and_toml_stay_in_step_and_saving_loses_nothing(visit, folder):
    text = starter("cantilever") + "tol = 1e-3  # in no form\n"
    user = visit(text)
    user.waits("Cantilever")
    user.enter("For a mass of", "60 m")
    remark = user.page.locator('.line:has([aria-label="For a mass of"]) + .fault')
    expect(remark).to_contain_text("a unit of mass is needed")
    expect(user.button("Download")).to_be_disabled()
    user.enter("For a mass of", "60 kg")
    user.waits('"60 kg"')
    save = user.page.get_by_role("button", name="Save", exact=True)
    save.click()
    expect(user.page.locator(".top")).to_contain_text("mine.tomlsaved")
    assert (folder / "mine.toml").read_text("utf-8") == text.replace('"50 kg"', '"60 kg"')

    user.editor.press("Control+End")
    user.page.keyboard.type("max_area = 9 cm^2")
    expect(user.page.locator(".right .fault")).to_contain_text("Put a quantity in quotes")
    expect(user.page.locator(".left")).to_contain_text("The form is locked")
    user.reload()
    user.sees_in_toml("max_area = 9 cm^2")
    user.editor.press("Control+End")
    user.editor.press("Shift+Home")
    user.page.keyboard.insert_text('max_area = "9 cm^2"')
    expect(user.field("Largest area")).to_have_value("9 cm^2")

    (folder / "mine.toml").write_text(text + "# from another editor\n", "utf-8")
    save.click()
    expect(user.page.get_by_role("dialog")).to_contain_text("changed on disk")
    assert (folder / "mine.toml").read_text("utf-8").endswith("# from another editor\n")
    user.click("Load the file's version")
    user.waits("# from another editor")
    user.click("Undo")
    user.sees_in_toml("9 cm^2")


def test_what_was_just_typed_is_saved_and_downloaded(visit, folder, tmp_path):
    text = 'model = "linear"\nruns = 4\n\n[factors]\nload = [1, 2]\n'
    user = visit(text)
    user.waits("runs = 4")
    user.lag(200)
    user.field("Runs").fill("6")
    assert len(pd.read_csv(user.download("as CSV", tmp_path))) == 6
    user.field("Runs").fill("8")
    user.click("Download")
    assert len(pd.read_csv(user.download("runs.csv", tmp_path))) == 8
    user.click("Close")
    expect(user.page.get_by_role("dialog")).to_have_count(0)
    user.field("Runs").fill("10")
    user.field("Runs").press("Control+s")
    user.sees_in_toml("runs = 10")
    expect(user.page.locator(".top")).to_contain_text("mine.tomlsaved")
    assert (folder / "mine.toml").read_text("utf-8") == text.replace("4", "10")

    user.editor.press("Control+End")
    user.page.keyboard.type("heat = [3, 4]", delay=250)  # Errors come and go meanwhile.
    expect(user.field("Factor 2 levels")).to_have_value("3, 4")
    assert user.toml() == text.replace("4", "10") + "heat = [3, 4]"


def test_long_work_shows_progress_and_stopping_keeps_the_best_design(visit, tmp_path):
    factors = "".join(f"x{number} = [-1, 0, 1]\n" for number in range(6))
    user = visit(f'model = "quadratic"\nruns = 34\ntime_limit = 3000\n[factors]\n{factors}')
    status = user.page.get_by_role("status")
    expect(status).to_contain_text("gap")
    user.reload()
    expect(status).to_contain_text("gap")
    user.click("Stop")
    user.waits(status="Stopped: this is the best design so far")
    expect(user.page.locator(".note").first).to_contain_text("was interrupted")
    assert len(pd.read_csv(user.download("as CSV", tmp_path))) == 34

    user.click("Run again")
    expect(status).to_contain_text("gap")
    user.editor.press("Control+a")  # A change ends the work that it outdates.
    user.page.keyboard.insert_text(starter("cantilever"))
    user.waits("Cantilever")


def test_the_slider_chooses_the_truss_that_is_drawn_and_downloaded(visit, tmp_path):
    user = visit(starter("cantilever").replace("[15, 6]", "[6, 4]") + "max_members = 8\n")
    user.waits("max_members")
    user.page.get_by_role("slider").press("Home")
    expect(user.page.locator(".members line")).to_have_count(2)
    user.reload()
    expect(user.page.locator(".members line")).to_have_count(2)
    user.click("Download")
    assert len(pd.read_csv(user.download("members.csv", tmp_path))) == 2


def test_a_tower_turns_and_each_case_has_its_forces(visit):
    user = visit(starter("tower"))
    user.waits("Tower")
    members = user.page.locator(".members line")
    seen = "[...document.querySelectorAll('.members line')].map(e => e.getAttribute('{}')).join()"
    expect(members.first).to_be_attached()
    places, kinds = (user.page.evaluate(seen.format(name)) for name in ("x1", "class"))
    x, y = user.pixel([2, 2, 6])
    user.drag((x, y), (x + 60, y))
    user.page.wait_for_function(f"old => {seen.format('x1')} != old", arg=places)
    user.pick("Case", "east wind")
    expect(user.page.locator(".load text")).to_have_text("12 kN")
    assert user.page.evaluate(seen.format("class")) != kinds


def test_listed_bars_are_drawn_without_a_result(visit):
    user = visit("""
        material = "steel"
        support = [{ node = 0 }, { node = 1 }]
        load = [{ node = 3, force = ["1 kN", "0 kN"] }]
        [domain]
        unit = "m"
        nodes = [[0, 0], [1, 0], [1, 1], [0, 1]]
        bars = [[0, 3], [1, 2], [2, 3]]
        areas = "1 cm^2"
    """)
    user.waits("bars", "No result")  # It sways.
    expect(user.page.locator(".members line")).to_have_count(3)


def test_users_text_stays_text(visit):
    name = json.dumps(MARKUP)
    user = visit(starter("cantilever").replace("[[load]]", f"[[load]]\ncase = {name}"))
    user.waits("case =")
    expect(user.page.locator(".load text")).to_contain_text(MARKUP)
    user.enter("Size", MARKUP)
    expect(user.page.locator(".middle > .fault")).to_contain_text("<img src=x")
    user.editor.press("Control+a")
    factors = f'[factors]\n{name} = ["<b>a</b>", "b"]\n":x" = [1, 2]\n'
    user.page.keyboard.insert_text(f'title = {name}\nmodel = "linear"\nruns = 6\n{factors}')
    user.waits("[factors]")
    user.reload()
    expect(user.page.locator(".report th", has_text=MARKUP).first).to_be_visible()
    user.page.get_by_role("tab", name="Power").click()
    expect(user.page.locator(".power:not(.stale)")).to_contain_text("<img src=x")
    assert user.page.locator('img[src="x"], .report b').count() == 0
