"""The folder of files that describes a plan."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from designkit.forks import meanwhile
from designkit.io.atomic import check_replaceable, mention_leftovers, together, write_bytes
from designkit.io.tables.writing import guard_run_sheet, write_run_sheet, write_table
from designkit.report.figures import render
from regression.output.reports import plan_report, precision
from regression.output.sheets import SheetLayout
from regression.problem.uncertainty import holds_functions

if TYPE_CHECKING:
    from regression.results.plan import Plan

SHEETS = ("runs.csv", "runs.xlsx")
FULL_SHEETS = ("all-runs.csv", "all-runs.xlsx")


def write_all(
    plan: "Plan", layout: SheetLayout, folder: Path, force: bool, source: str
) -> list[Path]:
    """Nothing is written unless every file in the folder can be, and no typed entry is lost."""
    tables = {} if plan.runs is None else dict.fromkeys(SHEETS, plan.sheet)
    if plan.earlier_sheet is not None:
        tables |= dict.fromkeys(FULL_SHEETS, plan.full_sheet)
    for name, sheet in tables.items():
        guard_run_sheet(folder / name, sheet, force=force)
    if plan.approximate is not None:
        tables["approximate.csv"] = layout.with_units(plan.approximate)
    for name in (*tables, "plan.png", "report.html", "plan.json"):
        check_replaceable(folder / name)
    with meanwhile(partial(_pictures, plan)) as pictures, together():
        written = []
        for names in (names for names in (SHEETS, FULL_SHEETS) if names[0] in tables):
            written += write_run_sheet(tables[names[0]], *(folder / name for name in names))
        if plan.approximate is not None:
            written.append(write_table(tables["approximate.csv"], folder / "approximate.csv"))
        diagnostics, judged = _judged(plan, layout)
        figures = pictures() | diagnostics
        written.append(write_bytes(folder / "plan.png", figures["The design"]))
        report = plan_report(plan, layout, figures=figures, tables=judged, source=source)
        written.append(report.write(folder / "report.html"))
        if not holds_functions(plan.experiment):
            written.append(plan.save(folder / "plan.json"))
    mention_leftovers(folder, (*SHEETS, *FULL_SHEETS, "approximate.csv", "plan.json"), written)
    return written


def _pictures(plan: "Plan") -> dict[str, bytes]:
    figures = {"The design": plan.plot()}
    if plan.efficiencies is not None:
        figures["Efficiency under each model"] = plan.plot_efficiencies()
    if plan.sensitivity is not None:
        figures["Sensitivity of the approximate design"] = plan.plot_sensitivity()
    return _rendered(figures)


def _judged(plan: "Plan", layout: SheetLayout) -> tuple[dict[str, bytes], dict[str, Any]]:
    """The pictures and tables that judge the runs."""
    figures, tables = {}, {}
    if plan.runs is not None and not (evaluation := plan.evaluate()).confounded:
        from regression.output.diagnostic_plots import plot_diagnostics

        figures["Prediction and correlation"] = plot_diagnostics(evaluation)
        tables = precision(evaluation, layout.space.model)
    if plan.experiment.strata:
        figures["If the variance ratio is not as guessed"] = plan.plot_ratios()
        tables["Efficiency under other variance ratios"] = plan.efficiency_by_ratio().round(4)
    return _rendered(figures), tables


def _rendered(figures: dict[str, Any]) -> dict[str, bytes]:
    return {caption: render(figure, "png") for caption, figure in figures.items()}
