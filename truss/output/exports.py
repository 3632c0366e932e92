"""A truss as files, and as a graph."""

from pathlib import Path
from typing import Any

import numpy as np

from designkit.errors import InputError
from designkit.io.atomic import atomic, check_replaceable
from designkit.io.tables.writing import write_table, write_workbook
from truss.geometry.pairs import in_space
from truss.mechanics.statics import signs
from truss.output.reports import full_report
from truss.results.analysis import Analysis
from truss.units import AXES

_SUFFIXES = (".csv", ".tsv", ".xlsx", ".dxf", ".png", ".svg", ".pdf", ".html")
# Each layer's number in AutoCAD's colour index. Members come first, by their kinds of force.
_LAYERS = {
    "UNLOADED": 8, "TENSION": 1, "COMPRESSION": 5, "REVERSING": 6,
    "NODES": 7, "SUPPORTS": 3, "LOADS": 30, "LABELS": 7,
}  # fmt: skip
_DXF_UNITS = {"in": 1, "ft": 2, "mm": 4, "cm": 5, "m": 6, "km": 7, "yd": 10}


def export(result: Analysis, path: Path) -> Path:
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"{path}: end the name in one of {', '.join(_SUFFIXES)}")
    if suffix in (".csv", ".tsv"):
        return write_table(result.members, path)
    if suffix == ".xlsx":
        return write_workbook({"members": result.members, "nodes": result.joints}, path)
    if suffix == ".html":
        return full_report(result, result.plot()).write(path)
    if suffix == ".dxf":
        with atomic(path) as draft:
            _drawing(result).saveas(draft)
        return path
    from designkit.report.figures import save_figure

    return save_figure(result.plot(), path)


def write_folder(result: Analysis, folder: Path, source: str) -> list[Path]:
    """Everything that ``--out`` writes. `source` is the text of the problem file."""
    from designkit.report.figures import save_figure

    names = "report.html truss.png truss.svg truss.dxf members.csv nodes.csv truss.xlsx truss.json"
    paths = [folder / name for name in names.split()]
    for path in paths:
        check_replaceable(path)
    page, png, svg, dxf, members, nodes, workbook, saved = paths
    figure = result.plot()
    save_figure(figure, png)
    figure.set_layout_engine("none")
    save_figure(figure, svg)
    full_report(result, png, source).write(page)
    write_table(result.joints, nodes)
    for path in (dxf, members, workbook):
        export(result, path)
    result.save(saved)
    return paths


def _drawing(result: Analysis) -> Any:
    """Members are the only LINE entities. Each carries its number, area and forces as XDATA."""
    import ezdxf

    structure, units = result._structure, result._structure.units
    drawing = ezdxf.new("R2010", units=_DXF_UNITS.get(units.label("length"), 0))
    drawing.appids.add("DESIGNKIT")
    for name, colour in _LAYERS.items():
        drawing.layers.add(name, color=colour)
    space, points = drawing.modelspace(), in_space(units.numbers(structure.nodes, "length"))
    size = float(np.ptp(points, axis=0).max()) or 1.0
    pulled, pushed = signs(result._forces)
    areas, forces = units.numbers(structure.areas, "area"), units.numbers(result._forces, "force")
    for bar, ends in enumerate(points[structure.bars]):
        layer = list(_LAYERS)[pulled[bar] + 2 * pushed[bar]]
        line = space.add_line(ends[0], ends[1], dxfattribs={"layer": layer})
        values = [(1040, float(value)) for value in (areas[bar], *forces[:, bar])]
        line.set_xdata("DESIGNKIT", [(1071, bar), *values])
        label = space.add_text(str(bar), height=size / 200, dxfattribs={"layer": "LABELS"})
        label.set_placement(ends.mean(axis=0))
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


def as_graph(result: Analysis) -> Any:
    import networkx as nx

    structure = result._structure
    graph = nx.Graph(name=structure.title)
    for node, (point, held) in enumerate(zip(result.nodes, structure.fixed, strict=True)):
        fixed = "".join(axis for axis, is_held in zip(AXES, held, strict=False) if is_held)
        graph.add_node(structure.node_name(node), pos=point, fixed=fixed)
    lengths, areas, forces = result.lengths, result.areas, result.forces
    for bar, ends in enumerate(structure.bars):
        graph.add_edge(
            *map(structure.node_name, ends),
            length=lengths[bar],
            area=areas[bar],
            forces={case: values[bar] for case, values in forces.items()},
        )
    return graph
