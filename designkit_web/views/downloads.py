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


async def _written(workbench: Workbench, task: Callable[..., Any], *given: Any) -> dict[str, Any]:
    try:
        if (files := await workbench.files(task, *given)) is not None:
            return files
        if not workbench.export.is_running:
            ui.notify("The problem changed while its files were written. Download again.")
    except DesignError as error:
        ui.notify(sentence(error), type="negative")
    return {}


def may_download(workbench: Workbench) -> bool:
    """Also while the design is on its way, since the click itself may have ended an edit."""
    return workbench.design.current or workbench.design.is_running or workbench.fit.current


async def _is_ready(workbench: Workbench) -> bool:
    """Wait for the result of the problem as it stands now."""
    document = workbench.document
    if workbench.design.is_running:
        ui.notify("The download follows when the design is ready.", timeout=2000)
    await workbench.settled()
    if workbench.document is not document:
        return False
    if not may_download(workbench):
        ui.notify("There is no result to download.", type="negative")
    return may_download(workbench)


async def download_sheet(workbench: Workbench, name: str) -> None:
    if await _is_ready(workbench) and workbench.design.current:
        files = await _written(workbench, plans.sheet, workbench.design.value.pickled, name)
        for written, content in files.items():
            ui.download.content(content, written)


async def offer_files(workbench: Workbench) -> None:
    """A dialog with each file of the result that is shown, and of its fit."""
    if not await _is_ready(workbench):
        return
    document, design, fit = workbench.document, workbench.design, workbench.fit
    assert document is not None
    if document.kind == "truss":
        given = design.value.pickled, workbench.choices.members, document.text
        groups = await _written(workbench, trusses.files, *given)
    else:
        results = {"plan": design, "fit": fit}
        pickles = {name: each.value.pickled for name, each in results.items() if each.current}
        groups = await _written(workbench, plans.files, pickles, document.text)
    if not groups:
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
