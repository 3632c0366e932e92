"""The whole page: a header over the form, the result and the TOML."""

from importlib import resources
from typing import Any

from nicegui import ui

from designkit.report.figures import BLUE
from designkit_web.document import Document
from designkit_web.views.downloads import may_download, offer_files
from designkit_web.views.editor import EditorView
from designkit_web.views.form import FormView
from designkit_web.views.opening import ask_for_name, ask_to_open, choices, save
from designkit_web.views.parts import action, box, icon_button, main_action
from designkit_web.views.plan_view import PlanView
from designkit_web.views.status import StatusView
from designkit_web.views.truss_view import TrussView
from designkit_web.workbench import Workbench

ICON = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32" fill="none" stroke-width="4" '
    'stroke-linecap="round"><path d="M4 5 28 16" stroke="#d55e00"/>'
    '<path d="M4 27 28 16M4 27 15 10" stroke="#0072b2"/></svg>'
)
_REFRESH_SECONDS = 0.1


def build_page(workbench: Workbench) -> None:
    report = resources.files("designkit.report").joinpath("report.css").read_text("utf-8")
    style = resources.files(__package__).joinpath("page.css").read_text("utf-8")
    ui.add_css(f".report {{ {report} }}\n{style}")
    keys = resources.files(__package__).joinpath("keys.js").read_text("utf-8")
    ui.add_head_html(f'<script type="module">{keys}</script>')
    ui.colors(primary=BLUE)
    page = _Page(workbench)
    page.update()
    ui.timer(_REFRESH_SECONDS, page.update)


class _Page:
    """Each open tab has one. It looks for news in the workbench ten times a second."""

    def __init__(self, workbench: Workbench) -> None:
        self._workbench, self._root = workbench, box("page")
        self._built: Any = ()
        self._version = -1
        self._views: list[Any] = []
        self._status: StatusView | None = None

    def update(self) -> None:
        workbench, document = self._workbench, self._workbench.document
        if self._built != (subject := (document, document and document.kind)):
            self._built, self._version = subject, -1
            with self._root.clear():
                self._build_work(document) if document else self._build_welcome()
        if document is None or self._status is None:
            return
        if self._version != workbench.version:
            self._version = workbench.version
            self._refresh_header(document)
            for view in self._views:
                view.refresh()
        self._status.tick()

    def _build_welcome(self) -> None:
        with box("top", "header"):
            _brand()
        with box("welcome", "main"):
            ui.label("Optimal trusses and experiments, each with a proven bound.").classes("lead")
            choices(self._workbench)

    def _build_work(self, document: Document) -> None:
        workbench = self._workbench
        self._build_header()
        with box("columns"):
            with box("left", "aside").props('aria-label="Form"'):
                form = FormView(workbench, document)
            with box("middle", "main"):
                self._status = StatusView(workbench)
                with box("scrolled"):
                    is_truss = document.kind == "truss"
                    result = TrussView(workbench, document) if is_truss else PlanView(workbench)
            self._toml = box("right", "aside").props('aria-label="TOML"')
            with self._toml:
                editor = EditorView(workbench, document)
        self._views = [form, self._status, result, editor]

    def _build_header(self) -> None:
        workbench = self._workbench
        with box("top", "header"):
            _brand()
            self._name, self._unsaved = ui.label().classes("file"), ui.label().classes("hint")
            ui.space()
            self._undo = icon_button("undo", "Undo", lambda: workbench.revise(lambda d: d.undo()))
            self._redo = icon_button("redo", "Redo", lambda: workbench.revise(lambda d: d.redo()))
            action("Open", lambda: ask_to_open(workbench), "folder_open")
            saving = action("Save", lambda: save(workbench), "save")
            for button, key in ((self._undo, "Z"), (self._redo, "Shift+Z"), (saving, "S")):
                button.props["aria-keyshortcuts"] = f"Control+{key}"
            action("Save as", lambda: ask_for_name(workbench))
            self._toggle = action("TOML", self._toggle_toml, "code")
            self._files = main_action("Download", lambda: offer_files(workbench), "download")

    def _toggle_toml(self) -> None:
        self._workbench.show_toml = not self._workbench.show_toml
        self._workbench.version += 1

    def _refresh_header(self, document: Document) -> None:
        workbench, is_saved = self._workbench, document.has_file and not document.is_changed
        self._name.text = document.path.as_posix()
        self._unsaved.text = "saved" if is_saved else "not saved"
        self._undo.enabled, self._redo.enabled = bool(document.earlier), bool(document.undone)
        self._files.enabled = may_download(workbench)
        self._toml.visible = workbench.show_toml
        self._toggle.props["aria-pressed"] = str(workbench.show_toml).lower()


def _brand() -> None:
    ui.html(ICON, sanitize=False).classes("logo")
    ui.label("designkit").classes("brand").props("role=heading aria-level=1")
