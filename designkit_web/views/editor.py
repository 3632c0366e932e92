"""The TOML, beside the form."""

from nicegui import ui

from designkit.io.problem_errors import ProblemFileError
from designkit_web.document import Document
from designkit_web.views.parts import alert, say
from designkit_web.workbench import Workbench


class EditorView:
    def __init__(self, workbench: Workbench, document: Document) -> None:
        self._workbench, self._document = workbench, document
        self._editor = ui.codemirror(
            self._document.text,
            language="TOML",
            theme="githubLight",
            line_wrapping=True,
            on_change=self._type,
        )
        self._fault, self._is_marked = alert(), False
        ui.label("Esc and then Tab leaves the editor.").classes("hint")

    def _type(self) -> None:
        if self._workbench.document is self._document and self._editor.value != self._document.text:
            self._workbench.type(self._editor.value)

    def refresh(self) -> None:
        self._editor.value = self._document.text
        error = None if self._workbench.next_step() else self._workbench.design.error
        fault = error if isinstance(error, ProblemFileError) and error.line else None
        marks = [{"kind": "line", "line": fault.line, "class": "faulty"}] if fault else []
        if marks or self._is_marked:
            # Setting the property would send the text along, and take back what is being typed.
            self._editor.run_method("setDecorations", marks)
        self._is_marked = bool(marks)
        say(self._fault, f"Line {fault.line}: {fault.problem}" if fault else "")
