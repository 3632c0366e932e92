"""The strip above the results: progress, the button that stops it, errors and warnings."""

import time

from nicegui import ui

from designkit_web.views.parts import action, alert, box, say, sentence, warnings_of
from designkit_web.workbench import Workbench
from designkit_web.worker import StoppedError

# Without a share the seconds show life. An endless animation starves a browser without a GPU.
_LEAST_SHARE = 0.04


class StatusView:
    def __init__(self, workbench: Workbench) -> None:
        self._workbench = workbench
        with box("status"):
            self._words = ui.label().props("role=status")
            self._stop = action("Stop", self._stop_work, "stop")
            self._again = action("Run again", workbench.run, "refresh")
        self._bar = ui.linear_progress(show_value=False, size="3px")
        self._bar.props('instant-feedback track-color=white aria-label="Progress"')
        self._fault, self._warnings = alert("fault banner"), alert("caution")

    def _stop_work(self) -> None:
        self._workbench.stop()
        self.tick()

    def refresh(self) -> None:
        design = self._workbench.design
        failed = design.error is not None and not isinstance(design.error, StoppedError)
        failed = failed and not self._workbench.next_step()
        say(self._fault, sentence(design.error) if failed else "")
        document = self._workbench.document
        cautions = [*map(sentence, document.cautions if document else ()), warnings_of(design)]
        say(self._warnings, "\n".join(cautions).strip())

    def tick(self) -> None:
        workbench = self._workbench
        activity = next(
            (activity for activity in workbench.activities if activity.is_running), None
        )
        self._stop.visible, self._again.visible = activity is not None, activity is None
        self._stop.enabled = not workbench.stopping
        share = workbench.headway.share if workbench.headway else 0.0
        self._bar.value = round(max(share, _LEAST_SHARE), 2) if activity else 0.0
        if activity is None:
            self._words.text = self._at_rest()
            return
        headway, seconds = workbench.headway, time.monotonic() - workbench.began
        words = ["Stopping" if workbench.stopping else activity.label]
        words += [headway.note] if headway and headway.note else []
        self._words.text = " · ".join(words + [f"{seconds:.0f} s"] * (seconds >= 1))

    def _at_rest(self) -> str:
        design = self._workbench.design
        if design.current:
            return "Stopped: this is the best design so far" if design.stopped else "Up to date"
        if isinstance(design.error, StoppedError):
            return str(design.error)
        return self._workbench.next_step() or "No result"
