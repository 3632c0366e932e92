"""The strip above the results: progress, the button that stops it, errors and warnings."""

import time

from nicegui import ui

from designkit_web.views.parts import action, alert, box, say, sentence, warnings_of
from designkit_web.worker import StoppedError
from designkit_web.workspace import Workspace


class StatusView:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        with box("status"):
            self._words = ui.label().props("role=status")
            self._stop = action("Stop", self._stop_work, "stop")
            self._again = action("Run again", workspace.run, "refresh")
        self._bar = ui.linear_progress(show_value=False, size="3px")
        self._bar.props('instant-feedback track-color=white aria-label="Progress"')
        self._fault, self._warnings = alert("fault banner"), alert("caution")

    def _stop_work(self) -> None:
        self._workspace.stop()
        self.tick()

    def refresh(self) -> None:
        design = self._workspace.design
        failed = design.error is not None and not isinstance(design.error, StoppedError)
        failed = failed and not self._workspace.next_step()
        say(self._fault, sentence(design.error) if failed else "")
        say(self._warnings, warnings_of(design))

    def tick(self) -> None:
        workspace = self._workspace
        step = next((step for step in workspace.steps if step.is_running), None)
        self._stop.visible, self._again.visible = step is not None, step is None
        self._stop.enabled = not workspace.stopping
        share = workspace.headway.share if step and workspace.headway else None
        self._bar.value = (share or 0.0) if step else 0.0
        self._bar.props.set_bool("indeterminate", step is not None and not share)
        if step is None:
            self._words.text = self._at_rest()
            return
        headway, seconds = workspace.headway, time.monotonic() - workspace.began
        words = ["Stopping" if workspace.stopping else step.label]
        words += [headway.note] if headway else []
        self._words.text = " · ".join(words + [f"{seconds:.0f} s"] * (seconds >= 2))

    def _at_rest(self) -> str:
        design = self._workspace.design
        if design.current:
            return "Stopped: this is the best design so far" if design.stopped else "Up to date"
        if isinstance(design.error, StoppedError):
            return str(design.error)
        return self._workspace.next_step() or "No result"
