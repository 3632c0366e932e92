"""Pictures of a design: its runs in their region, and all their settings in run order."""

import itertools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from numpy.lib.stride_tricks import sliding_window_view

from designkit.arrays import Floats
from designkit.report.figures import BLUE, GREY, PALETTE, RED, new_figure, plain
from regression.factors.kinds import Factor
from regression.factors.settings import columns_of, points_of
from regression.output.reports import efficiency_in_words
from regression.output.sheets import SheetLayout
from regression.output.strata_plots import mark_groups
from regression.problem.design_space import DesignSpace

if TYPE_CHECKING:
    from regression.results.plan import Plan

_SHADE = "#e6eef5"
_RAMP = LinearSegmentedColormap.from_list("settings", ["#f4f8fb", BLUE])
_MOST_PANELS, _MOST_STRIP_RUNS = 4, 400
_TRIANGLE = np.array([[0.0, 0.0], [1.0, 0.0], [0.5, math.sqrt(3) / 2]])


@dataclass(frozen=True)
class _Panel:
    """A view along some factors (three for a triangle), at one level of another if `fixed`."""

    along: tuple[int, ...]
    fixed: tuple[int, int] | None = None

    def holds(self, points: Floats) -> Any:
        return slice(None) if self.fixed is None else points[:, self.fixed[0]] == self.fixed[1]


class Marks(NamedTuple):
    """What is drawn in the region: runs, points with their ideal shares, and earlier runs."""

    runs: Floats | None
    shares: tuple[Floats, Floats] | None = None
    earlier: Floats | None = None


def plot_plan(plan: "Plan", layout: SheetLayout) -> Figure:
    factors = layout.space.region.factors
    title = f"{plan.criterion}-optimal approximate design"
    if plan.runs is not None:
        title = f"{len(plan.runs)} runs"
        if efficiency := efficiency_in_words(plan):
            title += f", {plan.criterion} efficiency {efficiency}"
    shares = None
    if (table := plan.approximate) is not None:
        shares = points_of(table, factors), table[layout.weight].to_numpy()
    runs = None if plan.runs is None else points_of(plan.runs, factors)
    earlier = None if plan.earlier is None else points_of(plan.earlier, factors)
    title = ": ".join(filter(None, [plan.experiment.title, title]))
    first = 1 if plan.runs is None else int(plan.runs.index[0])
    figure = plot_design(layout.space, Marks(runs, shares, earlier), title, first)
    if plan.runs is not None and layout.strata and figure.axes[-1].get_xlabel() == "run":
        mark_groups(figure.axes[-1], plan.runs, layout.strata)
    return figure


def plot_design(space: DesignSpace, marks: Marks, title: str, first: int = 1) -> Figure:
    """`first` is the number of the first run."""
    runs = marks.runs
    panels, factors = _panels(space), space.region.factors
    strip = runs is not None and len(factors) > 1 and len(runs) <= _MOST_STRIP_RUNS
    heights = [4.6 if len(panels) == 1 and len(panels[0].along) == 3 else 3.5]
    heights += [min(0.32 * len(factors), 5) + 0.45] * strip
    figure = new_figure(max(3.4 * len(panels), 9.0 if strip else 6.0), sum(heights) + 0.7)
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    shared = len({panel.along for panel in panels}) == 1
    axes = parts[0].subplots(1, len(panels), squeeze=False, sharex=shared, sharey=shared)[0]
    for ax, panel in zip(axes, panels, strict=True):
        ax.spines[["top", "right"]].set_visible(False)
        if len(panel.along) == 1:
            _stems(ax, factors[0], marks)
        else:
            _view(ax, space, panel, marks)
        if shared:
            ax.label_outer()
    if len(panels) == 1 and len(panels[0].along) == 2:
        axes[0].set_box_aspect(0.8)
    keys = _keys(*(mark is not None for mark in marks))
    if space.table is None and space.region.continuous[list(panels[0].along)].sum() > 1:
        keys.append(Patch(facecolor=_SHADE, edgecolor=GREY, linewidth=0.6, label="allowed region"))
    parts[0].legend(handles=keys, loc="outside lower center", ncols=4, frameon=False)
    if strip and runs is not None:
        _strip(parts[1].subplots(), factors, runs, first)
    figure.suptitle(plain(title), fontweight="bold")
    return figure


def label_axis(axis: Any, factor: Factor) -> None:
    axis.set_label_text(plain(factor.header))
    if factor.log:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
        if factor.count <= 7:
            axis.set_ticks(factor.grid(7))
        elif factor.high < 3 * factor.low:
            axis.set_major_locator(MaxNLocator(5))
        elif factor.high < 100 * factor.low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    elif factor.categorical and factor.count <= 30:
        axis.set_ticks(factor.grid(2), [plain(level) for level in factor.levels or ()])
    elif factor.count <= 7:
        axis.set_ticks(factor.grid(7))
    else:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))


def _panels(space: DesignSpace) -> list[_Panel]:
    """The factors that shape the region come first, then the other continuous ones."""
    region = space.region
    order = sorted(
        range(len(region.factors)),
        key=lambda j: (
            region.factors[j].categorical,
            not region.continuous[j],
            j not in region.involved,
        ),
    )
    parts = region.components
    along = tuple(order[:2])
    if len(parts) == 3:
        # A trace component would flatten the triangle to a line.
        narrow = sorted(parts, key=lambda j: region.span[j])
        along = tuple(parts if region.span[narrow[0]] > 0.08 * region.free_total else narrow[:2])
        order = [j for j in order if j in along or j not in parts]
    rest = [j for j in reversed(order) if j not in along]
    few = [j for j in rest if not region.continuous[j] and region.factors[j].count <= _MOST_PANELS]
    if few and (len(order) - len(along) <= 2 or region.factors[few[0]].categorical):
        j = min(few, key=lambda j: (not region.factors[j].categorical, j))
        return [_Panel(along, (j, level)) for level in region.factors[j].grid(2)]
    if len(along) == 2 and rest:
        return [_Panel(pair) for pair in itertools.combinations(order[:3], 2)]
    return [_Panel(along)]


def _places(space: DesignSpace, panel: _Panel, points: Floats) -> Floats:
    """Where points lie in a panel. A triangle's corners are the pseudo-components."""
    region, along = space.region, list(panel.along)
    if len(along) == 2:
        return points[:, along]
    return (points - region.low)[:, along] / region.free_total @ _TRIANGLE


def _view(ax: Any, space: DesignSpace, panel: _Panel, marks: Marks) -> None:
    def grouped(points: Floats, weights: Floats | None = None) -> tuple[Floats, Any]:
        places = _places(space, panel, points[panel.holds(points)])
        even = space.region.shares_of(points[panel.holds(points)])[:, list(panel.along)]
        _, first, group = np.unique(
            np.round(places if len(panel.along) == 3 else even, 2) + 0.0,
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        amounts = None if weights is None else weights[panel.holds(points)]
        return places[first], np.bincount(group.ravel(), amounts, len(first))

    runs, shares, earlier = marks
    _frame(ax, space, panel)
    if space.table is not None:
        ax.scatter(*grouped(space.points)[0][:5000].T, s=8, color=GREY, alpha=0.45, linewidths=0)
    else:
        _shade(ax, space, panel)
    if shares is not None:
        places, weights = grouped(*shares)
        area = min(7000, 700 / max(weights.max(initial=0), 1e-9))
        ax.scatter(*places.T, s=area * weights, color=RED, alpha=0.3, linewidths=0, clip_on=False)
    if earlier is not None:
        ax.scatter(*grouped(earlier)[0].T, s=70, marker="s", facecolors="none", edgecolors=GREY)
    if runs is not None:
        places, counts = grouped(runs)
        ax.scatter(*places.T, s=np.where(counts > 1, 125, 42), color=BLUE, zorder=3, clip_on=False)
        for place, count in zip(places[counts > 1][:100], counts[counts > 1], strict=False):
            style = {"color": "white", "ha": "center", "va": "center_baseline", "zorder": 4}
            ax.text(*place, f"{count:.0f}", size=8 if count < 100 else 5, weight="bold", **style)


def _frame(ax: Any, space: DesignSpace, panel: _Panel) -> None:
    region = space.region
    factors = [region.factors[j] for j in panel.along]
    if panel.fixed is not None:
        point = np.full((1, len(region.factors)), float(panel.fixed[1]))
        ((name, level),) = columns_of(region.factors, point, panel.fixed[:1]).items()
        factor = region.factors[panel.fixed[0]]
        shown = level[0] if factor.categorical else f"{level[0]:g} {factor.unit or ''}"
        ax.set_title(plain(f"{name} = {shown}"), fontsize=10)
    if len(factors) == 2:
        for axis, limit, factor in zip(
            (ax.xaxis, ax.yaxis), (ax.set_xlim, ax.set_ylim), factors, strict=True
        ):
            margin = 0.4 / factor.span if factor.categorical else 0.1
            limit(factor.at_share(-margin), factor.at_share(1 + margin))
            label_axis(axis, factor)
        return
    ax.fill(*_TRIANGLE.T, facecolor="none", edgecolor=GREY, linewidth=0.6, linestyle=":")
    for corner, factor, shift in zip(_TRIANGLE, factors, (-0.11, -0.11, 0.1), strict=True):
        text = f"{factor.name} {factor.low + region.free_total:g} {factor.unit or ''}".strip()
        ax.text(corner[0], corner[1] + shift, plain(text), ha="center", va="center", size=9)
    ax.set(xlim=(-0.22, 1.22), ylim=(-0.17, 1.03), aspect="equal")
    ax.set_axis_off()


def _shade(ax: Any, space: DesignSpace, panel: _Panel) -> None:
    """The region's shadow: where some setting of the factors out of sight is allowed."""
    region, along = space.region, list(panel.along)
    style = {"facecolor": _SHADE, "edgecolor": GREY, "linewidth": 0.6, "zorder": 0}
    if not region.continuous[along].all():
        return
    known = space.points if space.listed else space.starts(2000, np.random.default_rng(0))
    known = known[panel.holds(known)]
    if region.is_box or (region.is_polytope and space.listed and not region.logarithmic):
        import shapely

        corners = np.array(
            list(itertools.product(*zip(region.low[along], region.high[along], strict=True)))
        )
        places = corners if region.is_box else _places(space, panel, known)
        outline = shapely.get_coordinates(shapely.multipoints(places).convex_hull)
        ax.fill(*outline.T, **style)
        return
    shares = np.linspace(0, 1, 201)
    u, v = (grid.ravel() for grid in np.meshgrid(shares, shares))
    settings = np.column_stack(
        [region.factors[j].at_share(w) for j, w in zip(along, (u, v), strict=False)]
    )
    hidden = [j for j in region.involved if j not in along]
    bases = known[np.unique(known[:, hidden], axis=0, return_index=True)[1]]
    inside, points = np.zeros(len(u), dtype=bool), np.tile(region.low, (len(u), 1))
    for base in (
        bases[np.unique(np.linspace(0, len(bases) - 1, 24).astype(int))] if len(bases) else ()
    ):
        points = np.tile(base, (len(u), 1))
        points[:, along[:2]] = settings
        if slack := [j for j in region.components if j not in along[:2]]:
            points[:, slack[-1]] += region.total - points[:, region.components].sum(axis=1)
        inside |= region.allowed(points)
    if inside.any():
        x, y = (
            np.pad(side.reshape(201, 201), 1, "edge") for side in _places(space, panel, points).T
        )
        windows = sliding_window_view(np.pad(inside.reshape(201, 201), 1, "edge"), (3, 3))
        mask = np.pad(windows.mean(axis=(2, 3)), 1)
        ax.contourf(x, y, mask, [0.5, 2], colors=[_SHADE], zorder=0)
        ax.contour(x, y, mask, [0.5], colors=[GREY], linewidths=0.6, zorder=0)


def _stems(ax: Any, factor: Factor, marks: Marks) -> None:
    runs, shares, earlier = marks
    if shares is not None:
        heights = shares[1] * (1 if runs is None else len(runs))
        ax.vlines(shares[0][:, 0], 0, heights, color=RED, alpha=0.35, linewidth=7)
    if earlier is not None:
        style = {"marker": "s", "facecolors": "none", "edgecolors": GREY}
        ax.scatter(*np.unique(earlier, return_counts=True), s=70, **style)
    if runs is not None:
        settings, counts = np.unique(runs, return_counts=True)
        ax.vlines(settings, 0, counts, color=BLUE, linewidth=1.2)
        ax.scatter(settings, counts, s=42, color=BLUE, zorder=3)
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    label_axis(ax.xaxis, factor)
    ax.update_datalim([[factor.low, 0], [factor.high, 0]])
    ax.autoscale_view()
    ax.set(ylim=(0, None), ylabel="share of the runs" if runs is None else "runs")


def _keys(runs: bool, shares: bool, earlier: bool) -> list[Any]:
    disc = {"color": RED, "alpha": 0.3, "ms": 13, "mew": 0}
    styles: list[tuple[bool, dict[str, Any]]] = [
        (runs, {"label": "runs", "color": BLUE}),
        (shares, {"label": "ideal share of the runs", **disc}),
        (earlier, {"label": "earlier runs", "color": GREY, "marker": "s", "mfc": "none", "ms": 8}),
    ]
    return [Line2D([], [], ls="", **{"marker": "o", **style}) for shown, style in styles if shown]


def _strip(ax: Any, factors: tuple[Factor, ...], runs: Floats, first: int) -> None:
    """Every setting of every run: numbers from light to dark, and categories by colour."""
    colours = np.empty((len(factors), len(runs), 4))
    tints = np.array([to_rgba(colour, 0.4) for colour in (*PALETTE[2:6], *PALETTE[:2], GREY)])
    columns = columns_of(factors, runs)
    for j, factor in enumerate(factors):
        values = columns[factor.name]
        share = factor.share_of(runs[:, j])
        colours[j] = (
            tints[runs[:, j].astype(int) % len(tints)] if factor.categorical else _RAMP(share)
        )
        texts = [str(value) if factor.categorical else f"{value:.4g}" for value in values]
        size = min(900 / len(runs) / (max(map(len, texts)) + 0.4), 9)
        for at, text in enumerate(texts) if size >= 5.5 and len(factors) <= 10 else ():
            ink = "white" if share[at] > 0.6 and not factor.categorical else "black"
            style = {"ha": "center", "va": "center_baseline", "in_layout": False}
            ax.text(first + at, j, plain(text), size=size, color=ink, **style)
    edges = first - 0.5 + np.arange(len(runs) + 1), np.arange(len(factors) + 1) - 0.5
    ax.pcolormesh(*edges, colours, edgecolors="white", linewidth=min(30 / len(runs), 1))
    if len(factors) <= 40:
        ax.set_yticks(range(len(factors)), [plain(factor.header) for factor in factors], size=9)
    ax.xaxis.set_major_locator(MaxNLocator(12, integer=True))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.invert_yaxis()
    ax.set_xlabel("run")
