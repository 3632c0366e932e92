"""The efficiency of a design under each guess or rival."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter

from designkit.errors import InputError
from designkit.report.figures import BLUE, GREY, new_figure, plain
from regression.model.ensemble import Ensemble
from regression.model.rows import Model

_MOST_PANELS = 4


def plot_efficiencies(table: pd.DataFrame | None, model: Model, criterion: str) -> Figure:
    """Rivals get a line each, and each parameter that varies gets a panel."""
    if table is None or not isinstance(model, Ensemble):
        raise InputError("efficiencies by model need several guesses, or rivals")
    heights, label = table.iloc[:, -1], f"{criterion} efficiency"
    top = 1.04 * max(heights.max(), 1.0)
    if len(model.groups) > 1 or not model.groups[0].places:
        names = table.iloc[:, 0] if len(model.groups) > 1 else pd.Series("guess", table.index)
        return _by_rival(names, heights, label, top)
    names = table.columns[: min(len(model.groups[0].places), _MOST_PANELS)]
    figure = new_figure(min(3.0 * len(names) + 3, 10.0), 3.2)
    axes = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    sizes = 10 + 30 * model.weights / model.weights.max() if len(model) < 200 else 8
    for ax, name in zip(axes, names, strict=True):
        values = table[name].sort_values()
        if len(names) == 1:
            ax.plot(values, heights[values.index], color=BLUE, linewidth=1)
        ax.scatter(table[name], heights, s=sizes, color=BLUE, alpha=0.8, linewidths=0)
        ax.axhline(heights.min(), color=GREY, linestyle="--", linewidth=1)
        if 0 < 50 * values.min() < values.max():
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter("{x:g}")
            ax.xaxis.set_minor_formatter(NullFormatter())
        ax.set_xlabel(f"true {plain(name)}")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set(ylim=(0, top), ylabel=label)
    axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    figure.suptitle(f"The least efficiency is {heights.min():.1%}", fontsize=10)
    return figure


def _by_rival(names: pd.Series, heights: pd.Series, label: str, top: float) -> Figure:
    places, rivals = pd.factorize(names)
    figure = new_figure(8.0, 0.36 * len(rivals) + 1.0)
    ax: Any = figure.subplots()
    least = heights.groupby(places).min()
    ax.bar_label(ax.barh(least.index, least, 0.6, color=BLUE), fmt="{:.1%} ", padding=3, size=9)
    if len(places) > len(rivals):
        ax.scatter(heights, places + 0.38, s=20, marker="|", color=GREY, linewidths=0.8)
        label += " (bars: the least; ticks: each guess)"
    ax.set_yticks(least.index, [plain(n if len(n) <= 48 else f"{n[:47]}…") for n in rivals], size=9)
    ax.set(xlim=(0, top + 0.06), xlabel=label, ylim=(len(rivals) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.spines[["top", "right"]].set_visible(False)
    return figure
