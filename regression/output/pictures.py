"""The pictures of a plan's report, as PNG by caption.

Matplotlib is imported only where they are drawn, which for a command is a second process.
"""

from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from designkit.forks import meanwhile
from designkit.threads import serial_blas

if TYPE_CHECKING:
    from regression.results.plan import Plan

DESIGN = "The design"


def prepare() -> None:
    import regression.output.diagnostic_plots  # noqa: F401
    from designkit.report.figures import warm_up

    warm_up()


@serial_blas()
def of_plan(plan: "Plan") -> dict[str, bytes]:
    from designkit.report.figures import render

    with meanwhile(partial(_judging, plan)) as judging:
        pictures = {DESIGN: render(plan.plot(), "png")}
        if plan.efficiencies is not None:
            pictures["Efficiency under each model"] = render(plan.plot_efficiencies(), "png")
        return pictures | judging()


def of_ratios(table: pd.DataFrame, strata: Any, criterion: str) -> dict[str, bytes]:
    from designkit.report.figures import render
    from regression.output.strata_plots import plot_ratios

    figure = plot_ratios(table, strata, criterion)
    return {"If the variance ratio is not as guessed": render(figure, "png")}


def _judging(plan: "Plan") -> dict[str, bytes]:
    from designkit.report.figures import render
    from regression.output.diagnostic_plots import plot_diagnostics

    figures = {}
    if plan.sensitivity is not None:
        figures["Sensitivity of the approximate design"] = plan.plot_sensitivity()
    if plan.runs is not None and not (evaluation := plan.evaluate()).confounded:
        figures["Prediction and correlation"] = plot_diagnostics(evaluation)
    return {caption: render(figure, "png") for caption, figure in figures.items()}
