"""The folder of files that describes a plan."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from designkit.forks import meanwhile
from designkit.io.atomic import check_replaceable, mention_leftovers, together, write_bytes
from designkit.io.tables.writing import guard_run_sheet, write_run_sheet, write_table
from designkit.threads import serial_blas
from regression.output import pictures
from regression.output.reports import plan_report, precision
from regression.output.sheets import SheetLayout
from regression.problem.uncertainty import holds_functions

if TYPE_CHECKING:
    from regression.results.plan import Plan

SHEETS = ("runs.csv", "runs.xlsx")
FULL_SHEETS = ("all-runs.csv", "all-runs.xlsx")


@serial_blas()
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
    with meanwhile(partial(pictures.of_plan, plan)) as drawn, together():
        written = []
        for names in (names for names in (SHEETS, FULL_SHEETS) if names[0] in tables):
            written += write_run_sheet(tables[names[0]], *(folder / name for name in names))
        if plan.approximate is not None:
            written.append(write_table(tables["approximate.csv"], folder / "approximate.csv"))
        judged = {}
        if plan.runs is not None and not (evaluation := plan.evaluate()).confounded:
            judged = precision(evaluation, layout.space.model)
        ratios = plan.efficiency_by_ratio() if plan.experiment.strata else None
        figures = drawn()
        if ratios is not None:
            judged["Efficiency under other variance ratios"] = ratios.round(4)
            curve = partial(pictures.of_ratios, ratios, plan.experiment.strata, plan.criterion)
            with meanwhile(curve) as drawn_curve:
                figures |= drawn_curve()
        written.append(write_bytes(folder / "plan.png", figures[pictures.DESIGN]))
        report = plan_report(plan, layout, figures=figures, tables=judged, source=source)
        written.append(report.write(folder / "report.html"))
        if not holds_functions(plan.experiment):
            written.append(plan.save(folder / "plan.json"))
    mention_leftovers(folder, (*SHEETS, *FULL_SHEETS, "approximate.csv", "plan.json"), written)
    return written
