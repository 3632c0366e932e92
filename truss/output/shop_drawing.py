"""A drawing for the workshop: each member with its name and its section."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from designkit.arrays import Floats
from designkit.report.figures import axes, new_figure, plain
from truss.model.structure import Structure

_INK, _GREY = "#1f2937", "#6b7280"
_FONT = 7.0
_MEMBER_INCHES = 1.6
"""The drawn length of a usual member, which leaves room for its text."""
_SIDES = (6.0, 20.0)
"""The least and the greatest size of the drawing, in inches."""
_STATIONS = (0.5, 0.38, 0.62, 0.28, 0.72, 0.2, 0.8)
_AXONOMETRY = np.array([[0.88, -0.17], [0.47, 0.32], [0.0, 0.93]])
"""Where the axes point on paper, from a side on which the posts of a square tower stand apart."""


def draw_members(structure: Structure, ax: Any = None) -> Any:
    """Colour by section. In the plane, sections are written out too, and nodes are named."""
    flat = structure.dimension == 2
    points = structure.nodes if flat else structure.nodes @ _AXONOMETRY
    ends, kinds = points[structure.bars], section_names(structure)
    extent = np.ptp(points, axis=0)
    extent = extent if extent.any() else extent + 1
    usual = np.median(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)) if len(ends) else 1.0
    scale = np.clip(_MEMBER_INCHES * extent.max() / (usual or 1.0), *_SIDES) / extent.max()
    order = list(dict.fromkeys(kinds[bar] for bar in np.argsort(structure.areas, kind="stable")))
    palette = [colormaps["tab20"](2 * n % 20 + n // 10 % 2) for n in range(len(order))]
    colours = dict(zip(order, palette, strict=True))
    if own := ax is None:
        width, height = extent * scale + 1.0
        columns = int(np.clip(max(width, 4.0) // 1.9, 1, max(len(order), 1)))
        below = 0.2 * -(-len(order) // columns) + 0.2
        figure = new_figure(max(width, 4.0), height + below)
        figure.set_layout_engine("none")
        ax = figure.add_axes((0, below / (height + below), 1, height / (height + below)))
    else:
        (figure, ax), columns = axes(ax), 3
    widths = 1.0 + 2.5 * np.sqrt(structure.areas / structure.areas.max(initial=1e-300))
    styles = ["--" if tie else "-" for tie in structure.ties] or "-"
    shades = [colours[kind] for kind in kinds]
    ax.add_collection(
        LineCollection(list(ends), colors=shades, linewidths=widths, linestyles=styles)
    )
    ax.plot(*points.T, "o", ms=3, color=_INK, zorder=3)
    pinned, held = structure.fixed.all(axis=1), structure.fixed.any(axis=1)
    ax.plot(*points[pinned].T, "^", ms=9, color=_INK, zorder=3)
    ax.plot(*points[held & ~pinned].T, "o", ms=8, mfc="white", mec=_INK, mew=1.4, zorder=3)
    _name_members(ax, structure, ends, kinds if flat else None, scale)
    for node in np.unique(structure.bars) if flat else ():
        name = plain(structure.node_name(node))
        style = {"color": _GREY, "fontsize": _FONT - 1, "fontstyle": "italic"}
        side = 1 if points[node, 1] > points[:, 1].mean() else -1
        ax.annotate(name, points[node], (5, 7 * side - 2), textcoords="offset points", **style)
    low, high = points.min(axis=0) - 0.5 / scale, points.max(axis=0) + 0.5 / scale
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    labels = [plain(f"{kind}  ({kinds.count(kind)})") for kind in order]
    handles = [Line2D([], [], color=colours[kind], lw=3) for kind in order]
    if handles:
        legend: dict[str, Any] = {
            "loc": "lower center",
            "ncols": columns,
            "frameon": False,
            "fontsize": 8,
        }
        (figure if own else ax).legend(handles, labels, **legend)
    return figure


def section_names(structure: Structure) -> list[str]:
    """Each bar's section or, without one, its area."""
    areas = (structure.units.text(area, "area", 3) for area in structure.areas)
    return list(structure.sections or areas)


def _name_members(
    ax: Any, structure: Structure, ends: Floats, kinds: list[str] | None, scale: float
) -> None:
    """Each name stands on its member, as far as it can from the nodes and the other names."""
    spans, taken = ends[:, 1] - ends[:, 0], ends.reshape(-1, 2)
    lengths = np.linalg.norm(spans, axis=1)
    box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.9}
    for bar in np.argsort(lengths, kind="stable"):
        places = ends[bar, 0] + np.outer(_STATIONS, spans[bar])
        room = np.linalg.norm(places[:, None] - taken, axis=2).min(axis=1) * scale
        place = places[np.minimum(room, 0.35).argmax()]
        taken = np.vstack([taken, place])
        name = plain(structure.bar_name(int(bar)))
        ax.text(*place, name, fontsize=_FONT, weight="bold", ha="center", va="center", bbox=box)
        if kinds and lengths[bar] * scale > 0.055 * len(kinds[bar]):
            turn = (np.degrees(np.arctan2(spans[bar, 1], spans[bar, 0])) + 89.9) % 180 - 89.9
            aside = 9 * np.array([np.sin(np.radians(turn)), -np.cos(np.radians(turn))])
            style = {"ha": "center", "va": "center", "rotation": turn, "fontsize": _FONT - 1}
            ax.annotate(plain(kinds[bar]), place, aside, textcoords="offset points", **style)
