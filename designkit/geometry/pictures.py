"""Pictures of points with their ellipsoid."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from designkit.arrays import Floats, Ints
from designkit.candidates.stored import as_source
from designkit.criteria.named import Dk
from designkit.errors import InputError
from designkit.geometry.bodies import Ellipsoid, RobustEllipsoid
from designkit.messages import located
from designkit.report.figures import BLUE, GREY, RED, axes, new_figure, plain

_MOST_COLUMNS = 5
_MOST_POINTS = 5000
_MOST_LABELS = 12
_STYLES: dict[str, dict[str, Any]] = {
    "points": {"color": GREY, "alpha": 0.7, "linewidths": 0},
    "enclosed": {"color": BLUE, "alpha": 0.75, "linewidths": 0},
    "contact points": {"color": BLUE, "edgecolors": "black", "linewidths": 0.6},
    "not enclosed": {"color": GREY, "alpha": 0.7, "linewidths": 0},
    "outliers": {"color": RED, "marker": "D", "linewidths": 0},
}


def draw_pairs(body: Ellipsoid, points: Any, columns: Any, ax: Any) -> Figure:
    source = as_source(points, "points")
    count, width = source.shape
    if width != len(body.center):
        raise InputError(f"points must have {len(body.center)} columns, not {width}")
    with located("columns"):
        wanted = range(min(width, _MOST_COLUMNS)) if columns is None else columns
        chosen = Dk(wanted).target(source.labels).argmax(axis=0).tolist()
    names = [plain(name) for name in source.names or [f"column {i}" for i in range(width)]]
    kinds = {name: (index, source.rows(index)) for name, index in _kinds(body, count).items()}
    size = _marker_size(count) / (1 if len(chosen) <= 3 else 2)
    if len(chosen) <= 2:
        figure, ax = axes(ax, width=6.4, height=4.8)
        _draw_panel(ax, body, kinds, chosen, size)
        ax.set(xlabel=names[chosen[0]], ylabel=names[chosen[1]] if chosen[1:] else "row")
        ax.legend(fontsize="small")
        return figure
    if ax is not None:
        raise InputError("ax has room for one pair of columns; choose it with columns=[i, j]")
    side = len(chosen) - 1
    figure = new_figure(min(3.3 * side, 8.5), min(2.9 * side, 7.5))
    grid = figure.subplots(side, side, sharex="col", sharey="row")
    for (row, column), panel in np.ndenumerate(grid):
        if column > row:
            panel.set_axis_off()
            continue
        _draw_panel(panel, body, kinds, [chosen[column], chosen[row + 1]], size)
        panel.set(xlabel=names[chosen[column]], ylabel=names[chosen[row + 1]])
        panel.spines[["top", "right"]].set_visible(False)
        panel.locator_params(nbins=4)
        panel.label_outer()
    title = f"{len(chosen)} of {width} columns" if len(chosen) < width else None
    key = grid[0, -1].legend(*grid[0, 0].get_legend_handles_labels(), title=title, loc="center")
    key.set_frame_on(False)
    key.set_in_layout(False)
    return figure


def draw_distances(body: RobustEllipsoid, ax: Any) -> Figure:
    figure, ax = axes(ax, width=6.4, height=3.4)
    finite = np.isfinite(body.distances)
    highest = max(body.distances[finite].max(), body.cutoff)
    heights = np.where(finite, body.distances, 1.5 * highest)
    for name, index in _kinds(body, len(heights)).items():
        ax.scatter(index, heights[index], _marker_size(len(heights)), label=name, **_STYLES[name])
    ax.axhline(body.cutoff, color=RED, linestyle="--", linewidth=1, label="97.5% cutoff")
    if not finite.all():
        ax.axhline(1.5 * highest, color=GREY, linestyle=":", linewidth=1, label="off the hull (∞)")
    for row in _uncrowded(body.outliers, heights):
        place = {"xytext": (5, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(str(row), (row, heights[row]), fontsize="small", **place)
    if highest > 20 * body.cutoff:
        ax.set_yscale("symlog", linthresh=10)
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.set(xlabel="row, from 0", ylabel="robust distance", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    tight = {"columnspacing": 0.8, "handletextpad": 0.3, "fontsize": "small", "frameon": False}
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, **tight)
    return figure


def _uncrowded(rows: Ints, heights: Floats) -> Ints:
    """The rows whose label would not run into a neighbour."""
    if len(rows) > _MOST_LABELS:
        return rows[:0]
    places = np.column_stack([rows / len(heights), heights[rows] / (heights.max() or 1.0)])
    near = (np.abs(places[:, None] - places) < 0.05).all(axis=2)
    return rows[near.sum(axis=1) == 1]


def _kinds(body: Ellipsoid, count: int) -> dict[str, Ints]:
    """The rows to draw in each style. Of very many, an even selection is drawn."""
    fitted = len(body.distances) if isinstance(body, RobustEllipsoid) else None
    if body.support.max() >= count or fitted not in (None, count):
        raise InputError(f"these {count:,} points are not those that the ellipsoid was fitted to")
    drawn = np.arange(0, count, -(-count // _MOST_POINTS))
    if not isinstance(body, RobustEllipsoid):
        return {"points": np.setdiff1d(drawn, body.support), "contact points": body.support}
    outliers = body.outliers
    kinds = {
        "enclosed": np.intersect1d(drawn, body.subset),
        "not enclosed": np.setdiff1d(drawn, np.union1d(body.subset, outliers)),
        "outliers": outliers[:: -(-len(outliers) // _MOST_POINTS) or 1],
    }
    return {name: index for name, index in kinds.items() if len(index)}


def _draw_panel(
    ax: Any, body: Ellipsoid, kinds: dict[str, tuple[Ints, Floats]], pair: list[int], size: float
) -> None:
    """The shadow of ``center + generator @ u`` on two columns is an ellipse of the same form."""
    style = {"facecolor": (BLUE, 0.12), "edgecolor": BLUE, "linewidth": 1.2}
    label = "ellipsoid" if len(body.center) <= 2 else "ellipsoid's shadow"
    if len(pair) == 1:
        middle, half = body.center[pair[0]], np.linalg.norm(body.generator[pair[0]])
        ax.axvspan(middle - half, middle + half, label=label, **style)
    else:
        sides = np.linalg.qr(np.pad(body.generator[pair], ((0, 0), (0, 2))).T, mode="r")
        turn = np.linspace(0, 2 * np.pi, 200)
        outline = body.center[pair] + np.column_stack([np.cos(turn), np.sin(turn)]) @ sides
        ax.fill(*outline.T, label=label, **style)
    for name, (index, rows) in kinds.items():
        heights = rows[:, pair[1]] if pair[1:] else index
        area = max(size, 16) if name == "contact points" else size
        ax.scatter(rows[:, pair[0]], heights, area, label=name, zorder=2, **_STYLES[name])


def _marker_size(count: int) -> float:
    return float(np.clip(250 / np.sqrt(count), 4, 26))
