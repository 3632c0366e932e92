"""The truss: the canvas with its tools, the trade-off, and the figures."""

from typing import Any

from nicegui import ui
from nicegui.events import GenericEventArguments

from designkit.errors import InputError
from designkit.report.figures import BLUE
from designkit_web.document import Document
from designkit_web.sketch import ProblemSketch
from designkit_web.views.parts import ReportView, action, alert, box, fade, say, sentence
from designkit_web.workbench import Workbench

_FEW_MEMBERS = 20


class _SvgCanvas(ui.element, component="canvas/canvas.js", dependencies=["canvas/truss_*.js"]):
    def give(self, **values: Any) -> None:
        for name, value in values.items():
            if name not in self.props or self.props[name] != value:
                self.props[name] = value


class TrussView:
    def __init__(self, workbench: Workbench, document: Document) -> None:
        self._workbench, self._document, self._choices = workbench, document, workbench.choices
        self._charted: Any = None
        self._canvas = _SvgCanvas().on("gesture", self._draw)
        self._result = box("result")
        with self._result:
            self._caution = alert("fault banner")
            with box("controls"):
                self._headlines = box("headlines")
                self._case = ui.select([], label="Case", on_change=self._choose)
                self._case.props("dense outlined options-dense")
            self._build_trade_off()
            with box("controls"):
                self._deformed = ui.checkbox("Deformed", value=self._choices.deformed)
                self._deformed.props("dense").on_value_change(self._choose)
                self._fewer = action("Try fewer members", self._ask_for_fewer, "tune")
            self._summary = ReportView()
        self._showing = False

    def _build_trade_off(self) -> None:
        self._trade_off = box("trade-off")
        with self._trade_off:
            self._chart = ui.echart({}, renderer="svg")
            self._slider = ui.slider(min=0, max=1, on_change=self._choose)
            self._slider.props('dense markers snap aria-label="Members"')

    def _draw(self, event: GenericEventArguments) -> None:
        try:
            if (data := self._document.data) is not None:
                self._workbench.edit(ProblemSketch(data).changes(event.args))
        except InputError as error:
            ui.notify(sentence(error), type="negative")
        self.refresh()

    def _ask_for_fewer(self) -> None:
        count = min(self._drawings[-1]["members"], _FEW_MEMBERS)
        self._workbench.edit([(("goal", "max_members"), count), (("goal", "move_nodes"), True)])

    @property
    def _drawings(self) -> list[dict[str, Any]]:
        shown = self._workbench.design.value
        return shown.drawings if shown else []

    def _choose(self) -> None:
        if not self._showing and (drawings := self._drawings):
            place = min(int(self._slider.value or 0), len(drawings) - 1)
            is_last = place == len(drawings) - 1
            self._choices.members = None if is_last else drawings[place]["members"]
            self._choices.case, self._choices.deformed = self._case.value, self._deformed.value
            self.refresh()

    def refresh(self) -> None:
        document, design = self._document, self._workbench.design
        if document.data is not None:
            self._canvas.give(sketch=ProblemSketch(document.data).drawing())
        self._canvas.give(stale=not design.current, locked=document.data is None)
        self._result.visible = bool(self._drawings)
        fade(self._result, not design.current)
        if not self._drawings:
            self._canvas.give(truss=self._workbench.posed)
        else:
            self._showing = True
            try:
                self._show(self._drawings)
            finally:
                self._showing = False

    def _show(self, drawings: list[dict[str, Any]]) -> None:
        choices, counts = self._choices, [each["members"] for each in drawings]
        if choices.members not in counts[:-1]:
            choices.members = None
        place = len(counts) - 1 if choices.members is None else counts.index(choices.members)
        drawing, cases = drawings[place], drawings[place]["cases"]
        case = cases.index(choices.case) if choices.case in cases else 0
        if (self._case.options, self._case.value) != (cases, cases[case]):
            self._case.set_options(cases, value=cases[case])
        self._case.visible = len(cases) > 1
        self._deformed.visible = drawing["canvas"]["moves"] is not None
        acting = drawing["acting"][case] if drawing["acting"] else [cases[case]]
        self._canvas.give(shown=case, acting=acting, deformed=choices.deformed)
        if drawing is self._charted:
            return
        self._charted = drawing
        self._canvas.props["truss"] = drawing["canvas"]
        with self._headlines.clear():
            for name, text in drawing["headlines"].items():
                with box(""):
                    ui.label(name).classes("name")
                    ui.label(text).classes("figure")
        say(self._caution, drawing["warning"])
        self._summary.show(drawing["summary"])
        self._show_trade_off(drawings, place)

    def _show_trade_off(self, drawings: list[dict[str, Any]], place: int) -> None:
        goal = (self._document.data or {}).get("goal")
        self._trade_off.visible = len(drawings) > 1
        self._fewer.visible = isinstance(goal, dict) and "max_members" not in goal
        self._slider.props["max"], self._slider.value = max(len(drawings) - 1, 1), place
        self._slider.props["aria-valuetext"] = f"{drawings[place]['members']} members"
        points: list[dict[str, Any]] = [
            {"value": float(f"{each['value']:.5g}")} for each in drawings
        ]
        points[place] |= {"symbolSize": 13, "symbol": "circle"}
        self._chart.options.update(
            animation=False,
            color=[BLUE],
            grid={"left": 64, "right": 72, "top": 26, "bottom": 22, "outerBoundsMode": "none"},
            xAxis={
                "type": "category",
                "boundaryGap": False,
                "name": "members",
                "data": [each["members"] for each in drawings],
            },
            yAxis={"scale": True, "name": drawings[0]["measure"], "splitNumber": 2, "nameGap": 12},
            series=[{"type": "line", "data": points, "symbolSize": 6, "showAllSymbol": True}],
        )
