"""The experiment: its plan, power against the number of runs, and the fit of the filled sheets."""

from functools import partial
from typing import Any

from nicegui import ui
from nicegui.events import UploadEventArguments

from designkit import file_limits
from designkit.errors import InputError
from designkit.report.figures import GREY, PALETTE
from designkit_web.folder import SHEET_SUFFIXES
from designkit_web.forms.notation import ONE
from designkit_web.views.downloads import download_sheet
from designkit_web.views.parts import (
    ReportView,
    action,
    alert,
    box,
    fade,
    icon_button,
    main_action,
    say,
    sentence,
    warnings_of,
)
from designkit_web.workbench import Workbench

_FIELD = "dense outlined stack-label debounce=500"


class PlanView:
    def __init__(self, workbench: Workbench) -> None:
        self._workbench, self._choices = workbench, workbench.choices
        self._charted: Any = None
        self._listed: dict[str, Any] | None = None
        with ui.tabs(on_change=self._turn_to).props("dense no-caps align=left") as tabs:
            names = [ui.tab(name) for name in ("Plan", "Power", "Fit")]
        with ui.tab_panels(tabs, value=self._choices.tab or "Plan", animated=False):
            for name, build in zip(names, (self._plan, self._power, self._fit), strict=True):
                with ui.tab_panel(name):
                    build()

    def _turn_to(self, event: Any) -> None:
        self._choices.tab = event.value
        self._workbench.version += 1

    def _plan(self) -> None:
        download = partial(download_sheet, self._workbench)
        with box("controls"):
            self._sheets = [
                main_action("Run sheet", partial(download, "runs.xlsx"), "download"),
                action("as CSV", partial(download, "runs.csv")),
            ]
        self._overview = ReportView()

    def _power(self) -> None:
        with box("controls"):
            for label, key, hint in [
                ("Size of a coefficient", "effect", "the guess, or 1"),
                ("Standard deviation of a run", "sigma", "1"),
            ]:
                field = ui.input(label, value=ONE.show(getattr(self._choices, key)))
                field.props(_FIELD).props["placeholder"] = hint
                field.on_value_change(partial(self._assume, key))
        self._power_fault = alert()
        self._chart = ui.echart({}, renderer="svg").classes("power")
        ui.label(
            "The chance that a 5% test finds each term. With coded factors, a coefficient of 1 "
            "changes the response by 2 from low to high. Each size has a plan of its own, with "
            "the blocks, groups and budget of this one."
        ).classes("hint")
        self._refusals = ui.label().classes("hint")

    def _assume(self, key: str, event: Any) -> None:
        value = ONE.read(event.value)
        setattr(self._choices, key, 1.0 if value is None and key == "sigma" else value)
        self._workbench.find_power()

    def _fit(self) -> None:
        upload = ui.upload(
            multiple=True,
            auto_upload=True,
            max_file_size=file_limits.FILE_BYTES,
            on_upload=self._receive,
            on_rejected=self._refuse,
        )
        upload.classes("unseen").props["accept"] = ",".join(SHEET_SUFFIXES)
        upload.on("finish", upload.reset, [])
        with box("controls"):
            # A browser opens its dialog only from within the click.
            ui.button("Upload a filled sheet", icon="upload").props("unelevated no-caps").on(
                "click", js_handler=f"() => getElement({upload.id}).$refs.qRef.pickFiles()"
            )
            self._uploads = box("controls")
        self._invitation = ui.label(
            "Type the responses into the run sheet, and upload it. It is kept in the folder."
        ).classes("hint")
        self._upload_fault, self._fit_fault = alert(), alert()
        self._fit_warnings = alert("caution")
        self._fitted = ReportView()

    async def _receive(self, event: UploadEventArguments) -> None:
        try:
            self._workbench.add_sheet(event.file.name, await event.file.read())
            say(self._upload_fault, "")
        except InputError as error:
            say(self._upload_fault, sentence(error))

    def _refuse(self) -> None:
        limit = f"{file_limits.FILE_BYTES / 1e6:.0f} MB"
        say(self._upload_fault, f"A sheet is a CSV, TSV or xlsx file of at most {limit}.")

    def refresh(self) -> None:
        design, fit = self._workbench.design, self._workbench.fit
        for activity, view in ((design, self._overview), (fit, self._fitted)):
            view.show(
                activity.value.parts["overview"] if activity.value else "", current=activity.current
            )
        for button in self._sheets:
            button.enabled = design.current or design.is_running
        say(self._fit_fault, sentence(fit.error) if fit.error else "")
        say(self._fit_warnings, warnings_of(fit))
        self._show_power()
        if self._listed != self._choices.sheets:
            self._listed = dict(self._choices.sheets)
            self._invitation.visible = not self._listed
            with self._uploads.clear():
                for name, path in self._listed.items():
                    with box("chip"):
                        ui.label(path.name)
                        drop = partial(self._workbench.drop_sheet, name)
                        icon_button("close", f"Leave out {path.name}", drop)

    def _show_power(self) -> None:
        power = self._workbench.power
        is_due = not (power.current or power.is_running or power.error)
        if self._choices.tab == "Power" and is_due and self._workbench.design.current:
            self._workbench.find_power()
        say(self._power_fault, sentence(power.error) if power.error else "")
        fade(self._chart, not power.current)
        if power.value is not self._charted:
            self._charted = power.value
            self._chart.options.clear()
            self._chart.options.update(_power_chart(power.value))
            self._refusals.text = "\n".join(map(sentence, power.value["refusals"]))


def _power_chart(power: dict[str, Any]) -> dict[str, Any]:
    series: list[dict[str, Any]] = [
        {
            "type": "line",
            "name": term,
            "data": [[runs, round(100 * chance, 1)] for runs, chance in curve],
            "lineStyle": {"type": ("solid", "dashed", "dotted")[number // 7 % 3]},
        }
        for number, (term, curve) in enumerate(zip(power["terms"], power["curves"], strict=True))
    ]
    own = {"xAxis": power["runs"], "label": {"formatter": "this plan"}}
    marks = {"data": [own], "symbol": "none", "silent": True, "lineStyle": {"color": GREY}}
    return {
        "animation": False,
        "color": list(PALETTE[:7]),
        "tooltip": {"trigger": "axis", "renderMode": "richText", "confine": True},
        "legend": {"type": "scroll", "orient": "vertical", "right": 0, "top": 30},
        "grid": {"left": 50, "right": 170, "top": 36, "bottom": 46},
        "xAxis": {
            "name": "runs",
            "nameLocation": "middle",
            "nameGap": 26,
            "scale": True,
            "minInterval": 1,
        },
        "yAxis": {"name": "power [%]", "min": 0, "max": 100},
        "series": [*series, {"type": "line", "markLine": marks}],
    }
