"""A server on loopback, and a browser that uses its page as a person would."""

import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

LAPTOP = {"width": 1366, "height": 768}
PATIENCE = 180_000  # Milliseconds. A first run compiles.
TOML = "getElement(document.querySelector('.nicegui-codemirror'))?.editor?.state.doc.toString()"


@contextmanager
def served(folder, *arguments, python=sys.executable):
    """Yield the address that `designkit serve` prints. It must end quietly on Ctrl-C."""
    command = [python, "-m", "designkit", "serve", "--no-browser", *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=folder, **pipes) as server:
        try:
            address = server.stdout.readline().strip()
            assert address.startswith("http://127.0.0.1:"), server.stderr.read()
            yield address
        finally:
            server.send_signal(signal.SIGINT)
            try:
                complaints = server.communicate(timeout=60)[1]
            finally:
                server.kill()
            print(complaints, file=sys.stderr)
    assert "Traceback" not in complaints
    assert server.returncode == 0


def chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def launched():
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium(), args=["--disable-gpu"])
        yield browser
        browser.close()


class User:
    """One tab. It notes the page's own errors, and requests that leave the server."""

    def __init__(self, browser, address, **options):
        self.page = browser.new_context(viewport=LAPTOP, **options).new_page()
        self.page.set_default_timeout(PATIENCE)
        self.faults = []
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("dialog", lambda dialog: self.faults.append(dialog.message))
        self.page.on("console", lambda m: m.type == "error" and self.faults.append(m.text))
        own = (address, "data:", "blob:")
        self.page.on("request", lambda r: r.url.startswith(own) or self.faults.append(r.url))
        self.page.goto(address)
        self._connect()

    def _connect(self):
        self.page.wait_for_function("window.socket?.connected && window.did_handshake")

    def reload(self):
        self.page.reload()
        self._connect()

    def lag(self, milliseconds):
        """From now on, what the page sends reaches the server so much later."""
        self.page.evaluate(
            """delay => {
                const emit = socket.emit.bind(socket);
                socket.emit = (...message) => setTimeout(() => emit(...message), delay);
            }""",
            milliseconds,
        )

    def button(self, name):
        return self.page.get_by_role("button", name=re.compile(rf"^{re.escape(name)}\b"))

    def click(self, name):
        self.button(name).last.click()

    def field(self, name):
        return self.page.get_by_label(name, exact=True).and_(self.page.locator("input"))

    def enter(self, name, text):
        self.field(name).fill(text)
        self.field(name).blur()

    def pick(self, name, option):
        self.page.locator(".q-select", has=self.page.get_by_label(name, exact=True)).click()
        self.page.get_by_role("option", name=option, exact=True).click()

    @property
    def editor(self):
        return self.page.locator(".cm-content")

    def toml(self):
        return self.page.evaluate(TOML)

    def sees_in_toml(self, text):
        self.page.wait_for_function(f"text => {TOML}?.includes(text)", arg=text)

    def waits(self, toml="", status="Up to date"):
        """Until the file holds this text, and the work on it has ended."""
        self.sees_in_toml(toml)
        expect(self.page.locator(".status")).to_contain_text(status)

    def pixel(self, point):
        """Where a point of the problem is on the screen."""
        box = self.page.locator(".sheet svg").bounding_box()
        x, y = self.page.evaluate(
            "point => getElement(document.querySelector('.canvas')).pixel(point)", point
        )
        return box["x"] + x, box["y"] + y

    def draw(self, tool, *points):
        self.page.get_by_role("toolbar").get_by_role("button", name=tool, exact=True).click()
        for point in points:
            x, y = self.pixel(point)
            self.page.mouse.click(x + 2, y - 2)  # No hand is exact.

    def drag(self, start, end):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=4)
        self.page.mouse.up()

    def download(self, name, folder):
        with self.page.expect_download() as coming:
            self.click(name)
        path = folder / coming.value.suggested_filename
        coming.value.save_as(path)
        return path
