"""Pictures for plans in strata: the groups along the runs, and efficiency by variance ratio."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from designkit.report.figures import BLUE, GREY, RED, axes, plain
from regression.problem.strata import Stratum

_MOST_LABELS = 40


def mark_groups(ax: Any, runs: pd.DataFrame, strata: Sequence[Stratum]) -> None:
    """Rule off the groups on axes whose x is the run number, and number the outermost."""
    for at, stratum in enumerate(strata):
        for start in runs.index[1:][np.diff(runs[stratum.name]) != 0]:
            ax.axvline(start - 0.5, color="black", linewidth=1.8 / (1 + 2 * at))
    middles = runs.index.to_series().groupby(runs[strata[0].name]).mean()
    if len(middles) <= _MOST_LABELS:
        top = ax.secondary_xaxis("top")
        top.set_xticks(middles.to_numpy(), list(map(str, middles.index)))
        top.set_xlabel(plain(strata[0].name))
        top.tick_params(length=0)
        top.spines["top"].set_visible(False)


def plot_ratios(table: pd.DataFrame, strata: Sequence[Stratum], criterion: str) -> Figure:
    figure, ax = axes(None, width=6.0, height=3.6)
    ratios = [tuple(row) for row in table.index.to_frame().to_numpy()]
    places, guess = range(len(table)), tuple(stratum.variance_ratio for stratum in strata)
    ax.plot(places, table["efficiency"], "o-", color=BLUE, label="against a plan for that ratio")
    if table["efficiency_bound"].notna().any():
        ax.plot(places, table["efficiency_bound"], "s--", color=GREY, label="proven at least")
    ax.axvline(ratios.index(guess), color=RED, linewidth=1, linestyle=":", label="the guess")
    ax.set_xticks(places, [", ".join(f"{ratio:g}" for ratio in row) for row in ratios])
    least = np.nanmin(table[["efficiency", "efficiency_bound"]].to_numpy())
    ax.set(ylim=(min(least - 0.03, 0.9), 1.01), ylabel=f"{criterion} efficiency of this plan")
    ax.set_xlabel(plain(f"true variance ratio ({', '.join(stratum.name for stratum in strata)})"))
    ax.yaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))
    ax.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
    ax.grid(visible=True, axis="y", color="#e5e7eb")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
