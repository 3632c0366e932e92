"""Choosing what to work on, and saving it."""

from collections.abc import Callable
from functools import partial
from importlib import resources

from nicegui import ui

from designkit.errors import InputError
from designkit.io.starters import about, starters
from designkit_web.document import FileConflictError
from designkit_web.views.parts import action, alert, box, main_action, say, sentence
from designkit_web.workbench import Workbench

_BLANKS = {
    "truss": ("Sketch in metres", "Draw the outline, and place supports and loads in kN."),
    "truss-us": ("Sketch in feet", "The same, with loads in kips."),
    "plan": ("New experiment", "Two factors to rename, and room for more."),
}


def choices(workbench: Workbench) -> None:
    """Blank problems, starters, and the folder's own files."""
    fault = alert("fault banner")

    def card(title: str, words: str, take: Callable[[], None], style: str = "") -> None:
        def attempt() -> None:
            try:
                take()
            except InputError as error:
                say(fault, sentence(error))

        with box(f"card {style}", "button").on("click", attempt, []):
            ui.label(title).classes("heading")
            ui.label(words).classes("hint")

    with box("choices"):
        for heading, command in (("Trusses", "truss"), ("Experiments", "plan")):
            with box("kind"):
                ui.label(heading).classes("title").props("role=heading aria-level=2")
                for name in (name for name in _BLANKS if name.startswith(command)):
                    blank = resources.files("designkit_web") / "blanks" / f"{name}.toml"
                    take = partial(workbench.open_text, blank.read_text("utf-8"), f"{name}.toml")
                    card(*_BLANKS[name], take, "blank")
                for name, (file, *_) in starters().items():
                    if f"designkit {command} {file.name}" in file.read_text("utf-8"):
                        title = name.replace("-", " ").capitalize()
                        card(title, about(file), partial(workbench.open_starter, name))
        if files := workbench.folder.problem_files():
            with box("kind"):
                ui.label("In this folder").classes("title").props("role=heading aria-level=2")
                for path in files:
                    card(path.as_posix(), "", partial(workbench.open, path))


def _dialog(classes: str = "dialog") -> ui.card:
    dialog = ui.dialog(value=True)
    dialog.on("hide", dialog.delete, [])
    with dialog:
        return ui.card().classes(classes)


def _close(card: ui.card) -> None:
    assert card.parent_slot is not None and isinstance(card.parent_slot.parent, ui.dialog)
    card.parent_slot.parent.close()


def ask_to_open(workbench: Workbench) -> None:
    with _dialog("dialog wide") as card:
        if workbench.document is not None and workbench.document.is_changed:
            ui.label(
                f"{workbench.document.path} has changes that are not saved. Opening another "
                "problem discards them."
            ).classes("caution")
        choices(workbench)
        with box("buttons"):
            action("Cancel", lambda: _close(card))


def save(workbench: Workbench) -> None:
    """A document without a file is given a name first."""
    assert workbench.document is not None
    if not workbench.document.has_file:
        ask_for_name(workbench)
        return
    try:
        workbench.revise(lambda document: document.save())
    except InputError as error:
        ask_for_name(workbench, error)


def ask_for_name(workbench: Workbench, cause: InputError | None = None) -> None:
    document = workbench.document
    assert document is not None

    def attempt(step: Callable[..., None]) -> None:
        try:
            workbench.revise(step)
            _close(card)
        except InputError as error:
            say(fault, sentence(error))

    def save_as() -> None:
        typed = name.value.strip()
        attempt(lambda own: own.save(typed if typed.lower().endswith(".toml") else f"{typed}.toml"))

    with _dialog() as card:
        ui.label("Save in the folder").classes("heading")
        name = ui.input("File name", value=document.path.as_posix()).props("outlined autofocus")
        name.on("keydown.enter", save_as, [])
        fault = alert()
        say(fault, sentence(cause) if cause else "")
        with box("buttons"):
            if isinstance(cause, FileConflictError):
                action("Load the file's version", lambda: attempt(lambda own: own.reread()))
            action("Cancel", lambda: _close(card))
            main_action("Save", save_as)
