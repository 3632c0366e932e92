"""A truss as files, and as a graph."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from designkit.errors import InputError
from designkit.forks import meanwhile
from designkit.io.atomic import atomic, check_replaceable, together, write_bytes
from designkit.io.tables.writing import write_table, write_workbook
from designkit.messages import printable
from truss.geometry.pairs import in_space
from truss.mechanics.statics import signs
from truss.model.materials import KINDS
from truss.model.structure import Structure
from truss.output import pictures
from truss.output.reports import report
from truss.output.schedules import cutting_list, deflections, envelope, joints, members
from truss.output.trade_off import trade_off_table
from truss.records import AnalysisRecord

_SUFFIXES = (".csv", ".tsv", ".xlsx", ".dxf", ".png", ".svg", ".pdf", ".html")
# Each layer's number in AutoCAD's colour index. Members come first, by their kinds of force.
_LAYERS = {
    "UNLOADED": 8, "TENSION": 1, "COMPRESSION": 5, "REVERSING": 6,
    "NODES": 7, "SUPPORTS": 3, "LOADS": 30, "LABELS": 7, "SECTIONS": 7,
}  # fmt: skip
_DXF_UNITS = {"in": 1, "ft": 2, "mm": 4, "cm": 5, "m": 6, "km": 7, "yd": 10}


def export(result: AnalysisRecord, path: Path) -> Path:
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"{path}: end the name in one of {', '.join(_SUFFIXES)}")
    if suffix in (".csv", ".tsv"):
        return write_table(members(result), path)
    if suffix == ".xlsx":
        sheets = {"members": members(result), "nodes": joints(result), **_checks(result)}
        return write_workbook(sheets, path)
    if suffix == ".html":
        return _write_page(result, pictures.drawings(result, svg=False).png, path)
    if suffix == ".dxf":
        with atomic(path) as draft:
            _drawing(result).saveas(draft)
        return path
    from designkit.report.figures import save_figure
    from truss.output.plots import draw

    return save_figure(draw(result), path)


@together()
def write_folder(
    result: AnalysisRecord, folder: Path, source: str, save: Callable[[Path], Path]
) -> list[Path]:
    """Everything that ``--out`` writes. `source` is the problem file's text; `save` writes JSON."""
    names = "report.html truss.png truss.svg truss.dxf members.csv nodes.csv truss.xlsx truss.json"
    paths = [folder / name for name in names.split()]
    ruled = pictures.with_trade_off(result)
    extras = [folder / "trade-off.csv", folder / "trade-off.png"] * bool(ruled)
    shop = [folder / "cutting-list.csv"] * (result.structure.sections is not None)
    shop += [folder / "members.svg"] * pictures.is_labelled(result.structure)
    for path in paths + extras + shop:
        check_replaceable(path)
    page, png, svg, dxf, schedule, nodes, workbook, saved = paths
    with meanwhile(partial(pictures.drawings, result)) as drawings:
        write_table(joints(result), nodes)
        for path in (dxf, schedule, workbook):
            export(result, path)
        drawn = drawings()
    write_bytes(png, drawn.png[pictures.TRUSS])
    write_bytes(svg, drawn.svg[pictures.TRUSS])
    if ruled:
        write_table(trade_off_table(ruled), extras[0])
        write_bytes(extras[1], drawn.png[pictures.TRADE_OFF])
    if shop:
        write_table(cutting_list(result), shop[0])
    for path in shop[1:]:
        write_bytes(path, drawn.svg[pictures.MEMBERS])
    _write_page(result, drawn.png, page, source)
    save(saved)
    return paths + extras + shop


def _checks(result: AnalysisRecord) -> dict[str, Any]:
    """The further tables that apply to a result."""
    structure = result.structure
    wanted = {
        "deflections": structure.deflection_limits and deflections,
        "envelope": (structure.combinations or structure.sections) and envelope,
        "cutting list": structure.sections and cutting_list,
    }
    return {name: table(result) for name, table in wanted.items() if callable(table)}


def _write_page(
    result: AnalysisRecord, figures: dict[str, Any], path: Path, source: str = ""
) -> Path:
    tables = {name.capitalize(): table for name, table in _checks(result).items()}
    tables |= {"Members": members(result), "Nodes": joints(result)}
    if ruled := pictures.with_trade_off(result):
        tables = {"Trade-off": trade_off_table(ruled), **tables}
    return replace(report(result), figures=figures, tables=tables, source=source).write(path)


def _drawing(result: AnalysisRecord) -> Any:
    """Members are the only LINE entities. Each carries its number, area and forces as XDATA."""
    import ezdxf

    structure, units = result.structure, result.structure.units
    drawing = ezdxf.new("R2010", units=_DXF_UNITS.get(units.label("length"), 0))
    drawing.appids.add("DESIGNKIT")
    drawing.appids.add("DESIGNKIT_MEMBER")
    for name, colour in _LAYERS.items():
        drawing.layers.add(name, color=colour)
    space, points = drawing.modelspace(), in_space(units.numbers(structure.nodes, "length"))
    size = float(np.ptp(points, axis=0).max()) or 1.0
    pulled, pushed = signs(result.forces)
    areas, forces = units.numbers(structure.areas, "area"), units.numbers(result.forces, "force")
    for bar, ends in enumerate(points[structure.bars]):
        layer = list(_LAYERS)[pulled[bar] + 2 * pushed[bar]]
        line = space.add_line(ends[0], ends[1], dxfattribs={"layer": layer})
        values = [(1040, float(value)) for value in (areas[bar], *forces[:, bar])]
        line.set_xdata("DESIGNKIT", [(1071, bar), *values])
        _name_member(space, line, structure, bar, size / 200)
    for point, held in zip(points, structure.fixed, strict=True):
        space.add_point(point, dxfattribs={"layer": "NODES"})
        if held.any():
            space.add_circle(point, size / 100, dxfattribs={"layer": "SUPPORTS"})
    arrows = in_space(structure.loads) * (size / 10 / (np.abs(structure.loads).max() or 1.0))
    for case, node in np.argwhere(arrows.any(axis=2)):
        arrow = [points[node], points[node] + arrows[case, node]]
        space.add_polyline3d(arrow, dxfattribs={"layer": "LOADS"})
    drawing.set_modelspace_vport(1.3 * size, points[:, :2].mean(axis=0))
    return drawing


def _name_member(space: Any, line: Any, structure: Structure, bar: int, height: float) -> None:
    """Write a member's name and section beside its line, and attach them with its material."""
    texts = [structure.bar_name(bar)]
    texts += [each[bar] if each else "" for each in (structure.sections, structure.bar_materials)]
    words = [" ".join(printable(text).split())[:250] for text in texts]
    line.set_xdata("DESIGNKIT_MEMBER", [(1000, word) for word in words])
    # Off the middle, so that the labels of two diagonals that cross stay apart.
    place = line.dxf.start.lerp(line.dxf.end, 0.4)
    for row, (layer, word) in enumerate(zip(("LABELS", "SECTIONS"), words, strict=False)):
        if word:
            label = space.add_text(word, height=height, dxfattribs={"layer": layer})
            label.set_placement(place - (0, 1.5 * height * row, 0))


def as_graph(result: AnalysisRecord) -> Any:
    import networkx as nx

    structure, shown = result.structure, result.structure.units.quantity
    graph = (nx.MultiGraph if result.clashes.repeated.total else nx.Graph)(name=structure.title)
    for node, point in enumerate(shown(structure.nodes, "length")):
        graph.add_node(structure.node_name(node), pos=point, fixed=structure.fixed_axes[node])
    lengths, areas = shown(structure.lengths, "length"), shown(structure.areas, "area")
    own = {key: shown(values, KINDS[key]) for key, values in structure.bar_values.items()}
    own |= {"material": structure.bar_materials} if structure.bar_materials else {}
    own |= {"group": structure.groups} if structure.groups else {}
    own |= {"tension_only": structure.ties.tolist()} if structure.ties.any() else {}
    for bar, forces in enumerate(shown(result.forces.T, "force")):
        ends = map(structure.node_name, structure.bars[bar])
        by_case = dict(zip(structure.cases, forces, strict=True))
        material = {key: values[bar] for key, values in own.items()}
        graph.add_edge(*ends, length=lengths[bar], area=areas[bar], forces=by_case, **material)
    return graph
