"""Pictures that judge a design: sensitivity, fraction of design space and correlations."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.report.figures import BLUE, GREY, PALETTE, RED, axes, new_figure, plain
from regression.factors.settings import points_of
from regression.output.design_plots import label_axis
from regression.problem.design_space import DesignSpace

if TYPE_CHECKING:
    from regression.results.evaluation import Evaluation
    from regression.results.plan import Plan

_MOST_PANELS = 4
_DIVERGING = LinearSegmentedColormap.from_list("correlation", [RED, "#fafafa", BLUE])


def plot_sensitivity(plan: "Plan", space: DesignSpace) -> Figure:
    """With several factors, each curve is the highest value over the settings of the others."""
    if plan.candidates is None or plan.sensitivity is None or plan.approximate is None:
        raise InputError("the sensitivity is drawn over listed candidates; give fewer levels")
    factors, heights = space.region.factors, plan.sensitivity
    points, support = points_of(plan.candidates, factors), points_of(plan.approximate, factors)
    known = dict(zip(map(tuple, points.tolist()), heights, strict=True))
    touching = np.array([known.get(tuple(point), np.nan) for point in support.tolist()])
    continuous = [j for j, factor in enumerate(factors) if factor.continuous]
    shown = (continuous or range(len(factors)))[:_MOST_PANELS]
    figure = new_figure(min(4.0 * len(shown) + 2, 10.0), 3.2)
    for ax, j in zip(
        figure.subplots(1, len(shown), sharey=True, squeeze=False)[0], shown, strict=True
    ):
        smooth = factors[j].continuous and space.table is None
        cells: Any = points[:, j]
        if smooth and len(factors) > 1:
            grid = factors[j].at_share(np.linspace(0, 1, space.levels[j]))
            cells = np.searchsorted((grid[1:] + grid[:-1]) / 2, cells)
        top = pd.Series(heights).groupby(cells).idxmax().to_numpy()
        style = {} if smooth else {"linestyle": "", "marker": "_", "markersize": 16, "mew": 2}
        ax.plot(points[top, j], heights[top], color=BLUE, label="sensitivity", **style)
        ax.axhline(1, color=GREY, linestyle="--", linewidth=1, label="bound")
        ax.plot(support[:, j], touching, "o", color=RED, markersize=5, label="optimal settings")
        ax.spines[["top", "right"]].set_visible(False)
        label_axis(ax.xaxis, factors[j])
    first = figure.axes[0]
    low, high = first.get_ylim()  # Where every setting meets the bound, these hold only noise.
    first.set_ylim(min(low, 0.9), max(high, 1.01))
    first.set_ylabel("sensitivity" if len(factors) == 1 else "highest sensitivity")
    figure.legend(
        *first.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure


def plot_fraction(variances: Floats, ax: Any, label: str | None) -> Figure:
    figure, ax = axes(ax, width=5.5, height=3.6)
    shares, colour = np.linspace(0, 1, 401), PALETTE[len(ax.lines) % len(PALETTE)]
    name = None if label is None else plain(label)
    ax.plot(shares, np.quantile(variances, shares), color=colour, label=name)
    ax.set(xlim=(0, 1), ylim=(0, 1.05 * max(line.get_ydata()[-1] for line in ax.lines)))
    ax.set(xlabel="fraction of the region", ylabel="variance of prediction / error variance")
    ax.grid(visible=True, color="#e5e7eb")
    if label is not None:
        ax.legend(frameon=False)
    return figure


def plot_correlations(table: pd.DataFrame, ax: Any) -> Figure:
    figure, ax = axes(ax, width=6.2, height=5.2)
    if table.empty:
        return figure
    image = ax.imshow(table.to_numpy(), cmap=_DIVERGING, vmin=-1, vmax=1, interpolation="nearest")
    if len(table) <= 45:
        numbers, size = range(len(table)), min(9, 190 / len(table) + 0.5)
        labels = [f"{plain(name)}  {at + 1}" for at, name in enumerate(table.index)]
        ax.set_yticks(numbers, labels, size=size)
        ax.set_xticks(numbers, [str(at + 1) for at in numbers], size=min(size, 7))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    figure.colorbar(image, ax=ax, label="correlation", shrink=0.75, ticks=[-1, 0, 1])
    return figure


def plot_diagnostics(evaluation: "Evaluation") -> Figure:
    figure = new_figure(10, 3.9)
    left, right = figure.subplots(1, 2, width_ratios=[1, 1.15])
    left.spines[["top", "right"]].set_visible(False)
    evaluation.plot_variance(left)
    return evaluation.plot_correlations(right)
