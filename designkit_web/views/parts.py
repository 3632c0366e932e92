"""Small widgets that all views use. Users' text only ever goes into labels and property values."""

from collections.abc import Callable
from typing import Any

from nicegui import ui

from designkit.io.problem_errors import ProblemFileError
from designkit.messages import printable
from designkit_web.workbench import Activity


def box(classes: str, tag: str = "div") -> ui.element:
    return ui.element(tag).classes(classes)


def action(label: str, handler: Callable[..., Any], icon: str | None = None) -> ui.button:
    return ui.button(label, on_click=handler, icon=icon).props("flat dense no-caps")


def main_action(label: str, handler: Callable[..., Any], icon: str | None = None) -> ui.button:
    return ui.button(label, on_click=handler, icon=icon).props("unelevated no-caps")


def icon_button(icon: str, label: str, handler: Callable[..., Any]) -> ui.button:
    button = ui.button(on_click=handler, icon=icon, color=None).props("flat dense round")
    button.props.update({"aria-label": label, "title": label})
    return button.classes("icon")


def alert(kind: str = "fault") -> ui.label:
    label = ui.label().classes(kind).props("role=alert")
    label.visible = False
    return label


def say(label: ui.label, text: str) -> None:
    label.text, label.visible = text, bool(text)


def sentence(error: object) -> str:
    """An error without the file's name, which the page shows anyway."""
    text = printable(error.problem if isinstance(error, ProblemFileError) else error)
    return text + "." * (not text.endswith((".", "?")))


class ReportView:
    """HTML that `designkit.report.page` has escaped. The browser sanitises it once more."""

    def __init__(self) -> None:
        self._html = ui.html("", sanitize=True).classes("report")

    def show(self, html: str, *, current: bool = True) -> None:
        self._html.content = html
        fade(self._html, not current)


def fade(element: ui.element, faded: bool) -> None:
    """A result that no longer belongs to the problem is faded."""
    element.classes(add="stale" * faded, remove="stale" * (not faded))


def warnings_of(activity: Activity) -> str:
    return "\n".join(map(sentence, activity.warnings)) if activity.current else ""
