"""The trade-off of members against mass, or whatever else is minimised: a table and a picture."""

from typing import Any

import numpy as np

from truss.records import DesignRecord

_SKETCHES = 8
_SKETCHES_IN_A_ROW = 4


def trade_off_columns(design: DesignRecord) -> dict[str, Any]:
    """One row for each truss, by rising count of members. The last is the design."""
    units, rows = design.structure.units, trade_off_rows(design)
    columns: dict[str, Any] = {"members": [row["members"] for row in rows]}
    columns["nodes"] = [row["nodes"] for row in rows]
    kinds = ["compliance"] if design.goal.minimises == "compliance" else ["mass", "volume"]
    for kind in (kind for kind in kinds if rows[0][kind] is not None):
        columns[units.header(kind, kind)] = [float(units.numbers(row[kind], kind)) for row in rows]
    columns["excess [%]"] = [100 * (row["value"] / (rows[-1]["value"] or 1.0) - 1) for row in rows]
    return columns | {key: [row[key] for row in rows] for key in ("crossings", "mechanisms")}


def trade_off_rows(design: DesignRecord) -> list[dict[str, Any]]:
    """In the units in which the problem is held."""
    return [
        {
            "members": len(one.structure.bars),
            "nodes": len(one.structure.nodes),
            "value": one.value,
            "volume": one.structure.volume,
            "mass": one.structure.mass,
            "compliance": one.compliance if one.structure.material.modulus else None,
            "crossings": one.clashes.crossing.total,
            "mechanisms": one.response.mechanisms,
        }
        for one in design.front
    ]


def trade_off_table(design: DesignRecord) -> Any:
    from pandas import DataFrame

    return DataFrame(trade_off_columns(design))


def draw_trade_off(design: DesignRecord, ax: Any = None) -> Any:
    """The curve and, on a figure of its own, some of the trusses below it."""
    from designkit.report.figures import axes, new_figure
    from truss.output.plots import panel_shape, sketch

    if ax is not None:
        figure, ax = axes(ax)
        _curve(design, ax)
        return figure
    front = design.front
    picks = np.unique(np.linspace(0, len(front) - 1, _SKETCHES).round().astype(int))
    columns = min(len(picks), _SKETCHES_IN_A_ROW)
    rows = -(-len(picks) // columns)
    pitch = min(8.0 / columns * panel_shape(design.structure), 2.4) + 0.25
    figure = new_figure(8.0, 3.2 + rows * pitch)
    grid = figure.add_gridspec(1 + rows, columns, height_ratios=[3.2] + [pitch] * rows)
    _curve(design, figure.add_subplot(grid[0, :]))
    projection = "3d" if design.structure.dimension == 3 else None
    for place, one in enumerate(front[pick] for pick in picks):
        panel = figure.add_subplot(
            grid[1 + place // columns, place % columns], projection=projection
        )
        sketch(one, panel)
        panel.set_title(f"{len(one.structure.bars):,} members", fontsize=9)
    return figure


def _curve(design: DesignRecord, ax: Any) -> None:
    from designkit.report.figures import BLUE, GREY

    structure, kind, factor = design.structure, design.goal.minimises, 1.0
    if kind == "volume" and structure.mass:
        kind, factor = "mass", structure.mass / structure.volume
    factor = structure.units.numbers(factor, kind)
    counts = [len(one.structure.bars) for one in design.front]
    values = [factor * one.value for one in design.front]
    ax.plot(counts, values, "o-", drawstyle="steps-post", color=BLUE, ms=4, label="best found")
    if design.bound > 0:
        ax.axhline(
            factor * min(design.bound, design.value),
            color=GREY,
            ls="--",
            lw=1,
            label="proven bound",
        )
        ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    label = structure.units.header(kind, kind) + ", with joints" * bool(design.goal.joint_cost)
    ax.set(xlabel="members", ylabel=label)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.spines[["top", "right"]].set_visible(False)
