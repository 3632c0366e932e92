"""The folder of files that describes a fit."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from designkit.io.atomic import check_replaceable, mention_leftovers, together
from designkit.io.tables.writing import write_table
from designkit.report.page import Report
from regression.fitting.plots import contour_axes
from regression.fitting.reports import fit_report
from regression.problem.uncertainty import holds_functions

if TYPE_CHECKING:
    from regression.fitting.fit import Fit

_TABLES = ("coefficients", "terms", "residuals")


def illustrated(fit: "Fit", source: str = "") -> Report:
    """The report with its plots, and each response's runs."""
    fits, figures, runs = list(fit.responses.values()), {}, {}
    for each in fits:
        through = "the best settings" if len(each.optima) == 1 else "the centre"
        if each.optima:
            figures[f"Profiles of {each.name} through {through}"] = each.plot_profile()
        if len(contour_axes(each._surface)) > 1:
            figures[f"Contours of {each.name}"] = each.plot_contour()
        figures[f"Residuals of {each.name}"] = each.plot_residuals()
        runs[f"Runs of {each.name}"] = each.residuals.round({"standardized": 2})
    return fit_report(
        fit.experiment.title, fits, fit.notes, figures=figures, tables=runs, source=source
    )


def write_fit(fit: "Fit", folder: Path, source: str) -> list[Path]:
    """Nothing is written unless every file can be. A plan's own report in the folder stays."""
    page = folder / ("fit.html" if (folder / "plan.png").exists() else "report.html")
    for path in (page, folder / "fit.json", *(folder / f"{name}.csv" for name in _TABLES)):
        check_replaceable(path)
    fits, report = list(fit.responses.values()), illustrated(fit, source)
    with together():
        written = [report.write(page)]
        for name in _TABLES:
            parts = {each.name: getattr(each, name) for each in fits}
            table = pd.concat(parts, names=["response"]).reset_index()
            written.append(write_table(table, folder / f"{name}.csv"))
        if not holds_functions(fit.experiment):
            written.append(fit.save(folder / "fit.json"))
    mention_leftovers(folder, ["fit.json"], written)
    return written
