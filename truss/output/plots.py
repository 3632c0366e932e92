"""Drawings of problems and trusses, in two and three dimensions."""

import math
import numbers
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from designkit.arrays import Bools, Floats, Ints
from designkit.errors import InputError
from designkit.messages import quoted, suggest
from designkit.report.figures import BLUE, GREY, RED, axes, new_figure, plain
from truss.geometry.pairs import in_space
from truss.mechanics.statics import signs
from truss.model.structure import Structure
from truss.records import AnalysisRecord
from truss.units import AXES

_KINDS = {"unloaded": "#b6bcc6", "tension": RED, "compression": BLUE, "either": "#7b4fa3"}
_INK, _LOAD, _FAINT = "#1f2937", "#00805e", "#c9ced6"
_WIDEST, _THINNEST = 7.0, 0.45
_MOST_PANELS = 12
_ARROW = 0.14


def draw(result: AnalysisRecord, case: Any = None, deformed: Any = False, ax: Any = None) -> Any:
    structure = result.structure
    if case is not None and case not in structure.cases:
        raise InputError(f"there is no case {quoted(case)}.{suggest(case, structure.cases)}")
    chosen = list(range(len(structure.cases))) if case is None else [structure.cases.index(case)]
    if case is None:
        chosen = chosen[structure.real_cases]
    together = ax is not None or len(chosen) > _MOST_PANELS
    groups = [chosen] if together else [[one] for one in chosen]
    factor = _magnification(result, deformed, chosen)
    if factor:  # One panel can show one shape, so it takes the case that moves most.
        moves = np.abs(result.response.displacements).max(axis=(1, 2), initial=0.0)
        groups = [[max(group, key=moves.__getitem__)] for group in groups]
    figure, panels = _panels(structure, len(groups), ax)
    shown = set()
    for panel, cases in zip(panels, groups, strict=True):
        canvas = _Canvas(panel, structure)
        nodes = structure.nodes
        if factor:
            canvas.lines(nodes[structure.bars], colors=_FAINT, linewidths=0.6)
            nodes = nodes + factor * result.response.displacements[cases[0]]
        shown |= canvas.members(nodes, result.forces[cases], 0.6 if factor else 1.0)
        canvas.finish(nodes, structure.loads[chosen], np.isin(chosen, cases))
        words = [structure.cases[cases[0]]] if len(structure.cases) > 1 and len(cases) == 1 else []
        words += [f"displacements × {factor:g}"] * bool(factor)
        canvas.title(", ".join(words))
    handles = [Line2D([], [], color=c, lw=3, label=k) for k, c in _KINDS.items() if k in shown]
    if ax is None and handles:
        place = "outside lower center" if structure.dimension == 2 else "lower center"
        narrow = figure.get_figwidth() < 1.5 * len(handles)
        compact = {"fontsize": "small", "handlelength": 1, "columnspacing": 0.8} if narrow else {}
        figure.legend(handles=handles, loc=place, ncols=4, frameon=False, **compact)
    return figure


def draw_problem(bare: Structure, bars: Ints | None, ax: Any) -> Any:
    figure, (panel,) = _panels(bare, 1, ax)
    canvas = _Canvas(panel, bare)
    if bars is not None:
        canvas.lines(bare.nodes[bars], colors=GREY, linewidths=0.7)
    canvas.marks(bare.nodes, marker=".", color=GREY, ms=min(60 / len(bare.nodes) ** 0.5, 4))
    canvas.finish(bare.nodes, bare.loads, np.ones(len(bare.cases), dtype=bool))
    return figure


def sketch(result: AnalysisRecord, ax: Any) -> None:
    """The members and supports alone, for a small panel."""
    structure, canvas = result.structure, _Canvas(ax, result.structure)
    canvas.members(structure.nodes, result.forces, 0.7)
    canvas.finish(structure.nodes, 0 * structure.loads, np.zeros(len(structure.cases), dtype=bool))
    for mark in ax.lines:
        mark.set_markersize(5)
    ax.set_axis_off()


def _magnification(result: AnalysisRecord, deformed: Any, cases: list[int]) -> float:
    if not isinstance(deformed, numbers.Real) or not 0 <= float(deformed) < math.inf:
        raise InputError(f"deformed must be True, False or a factor, not {quoted(deformed)}")
    if deformed:
        result.structure.material.require("modulus", "a deformed shape")
    farthest = np.abs(result.response.displacements[cases]).max(initial=0.0)
    if deformed is not True or not farthest:
        return float(deformed)
    return float(f"{0.07 * _extent(result.structure).max() / farthest:.1g}")


def _extent(structure: Structure) -> Floats:
    extent = np.ptp(np.concatenate([structure.nodes, *structure.outline]), axis=0)
    return extent if extent.any() else extent + 1


def panel_shape(structure: Structure) -> float:
    """A panel's height over its width."""
    extent, solid = _extent(structure), structure.dimension == 3
    if solid:
        extent = np.array([[0.85, 0.55, 0.0], [0.2, 0.3, 0.95]]) @ extent
    extent = extent + 0.2 * extent.max()
    return float(np.clip(extent[1] / extent[0], 0.75 if solid else 0.25, 1.6))


def _panels(structure: Structure, count: int, ax: Any) -> tuple[Any, list[Any]]:
    projection = "3d" if structure.dimension == 3 else None
    if ax is not None:
        figure, ax = axes(ax, projection=projection)
        return figure, [ax]
    shape = panel_shape(structure)
    columns = min(math.ceil(math.sqrt(count * shape * (1.3 if shape > 1 else 1)) - 0.25), count, 3)
    columns, rows = max(columns, 1), -(-count // max(columns, 1))
    width = min(8.0 if columns == 1 else 10.5 / columns, 5.5 / shape)
    pitch = width * shape + (0.35 if projection else 0.55)
    height = rows * pitch + (0.5 if projection else 0.75)
    figure = new_figure(width * columns + 0.3, height)
    if not projection:
        # With a fixed aspect the layout ends up to a tenth of an inch short of room for a title.
        figure.set_layout_engine("compressed", h_pad=0.13)
        return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    # Matplotlib keeps 3D axes square, so each gets a square that spills over its share of the page.
    figure.set_layout_engine("none")
    side = width * max(shape, 1.0)
    panels = []
    for row, column in (divmod(number, columns) for number in range(count)):
        middle = np.array([(column + 0.5) * width, height - 0.1 - (row + 0.5) * pitch])
        box = np.append(middle - side / 2, [side, side]) / np.tile(figure.get_size_inches(), 2)
        panels.append(figure.add_axes(tuple(box), projection="3d", facecolor="none"))
    return figure, panels


class _Canvas:
    """One panel. It takes coordinates as they are held, and draws them in the unit shown."""

    def __init__(self, ax: Any, structure: Structure) -> None:
        self.ax, self.structure, self.flat = ax, structure, structure.dimension == 2
        self.scale = structure.units.numbers(1.0, "length")
        self.size = float(_extent(structure).max())
        if not self.flat:
            ax.computed_zorder = False
        self.lines(structure.outline, colors=_FAINT, linewidths=0.8, linestyles="--")
        if self.flat:
            for void in structure.voids:
                ax.fill(*(void * self.scale).T, facecolor="#eef0f3", edgecolor="none", zorder=0)

    def lines(self, lines: Any, **style: Any) -> None:
        lines = [line * self.scale for line in lines]
        if self.flat:
            self.ax.add_collection(LineCollection(lines, capstyle="round", **style))
        elif lines:
            solid = Line3DCollection(lines, capstyle="round", **style)
            self.ax.add_collection(solid, autolim=False)

    def title(self, words: str) -> None:
        if self.flat:
            self.ax.set_title(plain(words), fontsize=10, loc="left")
        else:
            top = 0.5 + min(panel_shape(self.structure), 1) / 2
            self.ax.text2D(0.5, top, plain(words), transform=self.ax.transAxes, ha="center")

    def marks(self, points: Floats, **style: Any) -> None:
        if len(points):
            self.ax.plot(*(points * self.scale).T, ls="none", clip_on=False, zorder=4, **style)

    def members(self, nodes: Floats, forces: Floats, boldness: float) -> set[str]:
        """Draw the bars, the far or the thin ones first, and return their kinds."""
        bars, areas = self.structure.bars, self.structure.areas
        pulled, pushed = signs(forces)
        kinds = np.array(list(_KINDS))[pulled + 2 * pushed]
        inches = self.ax.get_position().width * self.ax.figure.get_figwidth()
        widest = boldness * _WIDEST * min(inches / 6, 1.0) ** 0.5 * (1.0 if self.flat else 0.75)
        widths = np.maximum(widest * areas / areas.max(initial=0.0), _THINNEST)
        order = np.argsort(areas if self.flat else nodes[bars].sum(axis=1) @ [0.5, -0.87, 0.4])
        colours = [_KINDS[kind] for kind in kinds[order]]
        self.lines(nodes[bars[order]], colors=colours, linewidths=widths[order], zorder=2)
        return set(kinds)

    def finish(self, nodes: Floats, loads: Floats, shown: Bools) -> None:
        """Add the supports and the loads of the cases `shown`, with room for those of all."""
        structure, ax = self.structure, self.ax
        pinned, held = structure.fixed.all(axis=1), structure.fixed.any(axis=1)
        size = 10 if held.sum() <= 12 else 6
        self.marks(nodes[pinned], marker="^", color=_INK, ms=size, mec="white", mew=0.6)
        self.marks(nodes[held & ~pinned], marker="o", mfc="white", mec=_INK, ms=0.8 * size, mew=1.4)
        self._inclines(nodes)
        tips = self._arrows(nodes, loads, shown)
        points = np.concatenate([nodes, tips, *structure.outline]) * self.scale
        margin = 0.04 * self.size * self.scale
        low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
        for axis, *ends in zip(AXES, low, high, strict=False):
            ax.set(**{f"{axis}lim": ends})
            getattr(ax, f"set_{axis}label")(structure.units.header(axis, "length"), color=GREY)
        ax.tick_params(colors=GREY, labelsize=8)
        if self.flat:
            ax.set_aspect("equal")
            ax.spines[["top", "right"]].set_visible(False)
            ax.spines[["left", "bottom"]].set_color(_FAINT)
            return
        ax.set_box_aspect(high - low, zoom=0.88)
        ax.view_init(elev=22, azim=-58)
        ax.grid(False)
        for axis, span in zip((ax.xaxis, ax.yaxis, ax.zaxis), high - low, strict=True):
            axis.set_pane_color((0.97, 0.975, 0.98, 1.0 if axis is ax.zaxis else 0.0))
            axis.line.set_color(_FAINT)
            axis.get_major_locator().set_params(nbins=max(round(6 * span / max(high - low)), 2))

    def _inclines(self, nodes: Floats) -> None:
        """A stroke beside an inclined roller, for each direction in which it runs."""
        frames, fixed, reach = self.structure.frames, self.structure.fixed, 0.04 * self.size
        if frames is None:
            return
        for node in np.flatnonzero((frames != np.eye(nodes.shape[1])).any(axis=(1, 2))):
            normal = frames[node, fixed[node]][0]
            foot = nodes[node] - 0.4 * reach * np.copysign(1, normal[-1]) * normal
            runs = [foot + np.outer([-reach, reach], run) for run in frames[node, ~fixed[node]]]
            self.lines(runs, colors=_INK, linewidths=1.4, zorder=4, clip_on=False)

    def _arrows(self, nodes: Floats, loads: Floats, shown: Bools) -> Floats:
        """Draw loads, the largest with its size, and return the points that any would reach."""
        case, node = np.nonzero(loads.any(axis=2))
        if not len(node):
            return nodes[:0]
        sizes, few = np.linalg.norm(loads[case, node], axis=1), np.bincount(case).max() <= 4
        along = loads[case, node] / sizes[:, None]
        reach = self.size * _ARROW * (1.0 if few else 0.5)
        lengths = reach * np.clip(sizes / sizes.max(), 0.5, 1.0)[:, None]
        # An arrow that would point into the structure pushes on its node from outside.
        depth = np.einsum("ij,ij->i", along, nodes.mean(axis=0) - nodes[node])
        inward = (depth > 0.02 * self.size)[:, None]
        outward = np.where(inward, -along, along)
        tails = nodes[node] - inward * lengths * along
        tips, places = tails + lengths * along, nodes[node] + (lengths + 0.1 * reach) * outward
        view = np.array([0.0, 0.0, 1.0] if self.flat else [0.49, -0.79, 0.37])
        aside = np.cross(in_space(along), view)[:, : nodes.shape[1]] * 0.07 * reach
        left, right = (tips - 0.18 * reach * along + side * aside for side in (-1, 1))
        drawn = shown[case]
        strokes = [*np.stack([tails, tips], 1)[drawn], *np.stack([left, tips, right], 1)[drawn]]
        self.lines(strokes, colors=_LOAD, linewidths=1.8 if few else 1.1, zorder=5)
        if drawn.any():
            main = (sizes * drawn).argmax()
            self._label(places[main], outward[main], sizes[main])
        return np.vstack([tails, tips, places + 0.2 * reach * outward])

    def _label(self, place: Floats, outward: Floats, force: float) -> None:
        self.ax.text(
            *place * self.scale,
            plain(self.structure.units.text(force, "force", 3)),
            ha=("right", "center", "left")[round(np.clip(outward[:-1].sum(), -1, 1)) + 1],
            va=("top", "center", "bottom")[round(outward[-1]) + 1],
            color=_LOAD,
            fontsize=9,
            zorder=6,
        )
