"""The files that ``--out`` writes, as downloads."""

import io
import zipfile
from collections.abc import Callable
from functools import partial
from typing import Any

from nicegui import ui

from designkit.errors import DesignError
from designkit_web.tasks import plans, trusses
from designkit_web.views.parts import action, box, main_action, sentence
from designkit_web.workbench import Workbench


async def _written(workbench: Workbench, task: Callable[..., Any], *given: Any) -> dict[str, bytes]:
    try:
        return await workbench.files(task, *given) or {}
    except DesignError as error:
        ui.notify(sentence(error), type="negative")
        return {}


async def download(workbench: Workbench, task: Callable[..., Any], *given: Any) -> None:
    for name, content in (await _written(workbench, task, *given)).items():
        ui.download.content(content, name)


async def offer_files(workbench: Workbench) -> None:
    """A dialog with each file of the result that is shown, and of its fit."""
    document, design, fit = workbench.document, workbench.design, workbench.fit
    assert document is not None
    if document.kind == "truss":
        given = design.value.pickled, workbench.choices.members, document.text
        groups = {"truss": await _written(workbench, trusses.files, *given)}
    else:
        groups = {
            name: await _written(workbench, plans.files, activity.value.pickled, document.text)
            for name, activity in (("plan", design), ("fit", fit))
            if activity.current
        }
    if not all(groups.values()):
        return
    with ui.dialog(value=True) as dialog, ui.card().classes("dialog"):
        for group, files in groups.items():
            ui.label(f"Files of the {group}").classes("heading")
            with box("files"):
                for name, content in files.items():
                    action(name, partial(ui.download.content, content, name), "download")
        with box("buttons"):
            action("Close", dialog.close)
            name = f"{document.path.stem}.zip"
            main_action("All in a zip", lambda: ui.download.content(_zipped(groups), name))
    dialog.on("hide", dialog.delete, [])


def _zipped(groups: dict[str, dict[str, bytes]]) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for group, files in groups.items():
            for name, content in files.items():
                archive.writestr(f"{group}/{name}", content)
    return stream.getvalue()
