"""A domain of the user's own nodes and bars."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from designkit.arrays import Bools, Floats, Ints
from designkit.errors import InputError
from designkit.io.tables.reading import load_table
from designkit.io.tables.table import Table
from designkit.messages import quoted, suggest
from designkit.parsing.numerals import cell_text
from designkit.parsing.units import convert, has_unit
from truss import truss_limits as limits
from truss.geometry.columns import (
    is_blank,
    material_columns,
    one_for_each,
    tension_flags,
    unused_columns,
)
from truss.geometry.nodes import CLOSE, Geometry, near_distance
from truss.units import Units

_NODE_NAMES = ("node", "joint", "label", "name", "id", "no", "#")
_BAR_NAMES = ("member", "bar", "element", "label", "name", "id", "no", "#")
_STARTS = ("start", "from", "node 1", "node i", "start node", "i", "source")
_ENDS = ("end", "to", "node 2", "node j", "end node", "j", "target")
_EDGE_KEYS = (
    "material", "modulus", "E", "density", "tension_limit", "compression_limit", "group",
    "tension_only",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Layout:
    """Nodes of your own, and optionally the bars between them.

    Parameters
    ----------
    nodes : array_like of shape (N, 2) or (N, 3), dict of name to point, or table
        A table is a DataFrame, or a CSV, TSV or xlsx file, with columns ``x``, ``y`` and
        perhaps ``z``. A column ``node`` names the nodes. Otherwise they are numbered from 0.
    bars : sequence of (node, node), or table, optional
        A table has columns ``start``, ``end`` and perhaps ``area``, ``material``, ``modulus``,
        ``density``, ``tension_limit``, ``compression_limit``, ``group`` and ``tension_only``. By
        default any two nodes may be joined.
    areas : area or sequence of m areas, optional
        The bars' cross-sections, for `analyze`.
    materials : sequence of m names or Materials, optional
        A material for each bar. What it leaves open comes from the problem's material.
    groups : sequence of m labels, optional
        Bars with one label get one section. A bar whose label is empty is on its own.
    tension_only : sequence of m bools, optional
        The bars that go slack in place of taking compression, such as rods and cables.
    unit : str, optional
        The unit of coordinates that are plain numbers.
    max_length : length, optional
        The longest bar allowed in a design.

    Examples
    --------
    >>> import truss
    >>> nodes = {"left": [0, 0], "right": [8, 0], "ridge": [4, 3]}
    >>> roof = truss.Layout(nodes, [("left", "ridge"), ("ridge", "right")], areas=1)
    >>> pins = [truss.Support(node="left"), truss.Support(node="right")]
    >>> result = truss.analyze(truss.Problem(roof, pins, truss.Load(node="ridge", force=[0, -6])))
    >>> result.forces["main"].round(3)
    array([-5., -5.])
    """

    nodes: Any
    bars: Any = None
    _: KW_ONLY
    areas: Any = None
    materials: Any = None
    groups: Any = None
    tension_only: Any = None
    unit: Any = None
    max_length: Any = None

    @classmethod
    def from_graph(cls, graph: Any, *, unit: Any = None, areas: Any = None) -> "Layout":
        """Take the nodes and bars of a NetworkX graph.

        Parameters
        ----------
        graph : networkx.Graph
            Each node has its coordinates in ``pos``. Edges may have an ``area``, and a
            ``material``, ``modulus`` and so on, as the columns of a table of bars.
        unit : str, optional
            The unit of coordinates that are plain numbers.
        areas : area or sequence of areas, optional
            Used in place of the edges' own.

        Returns
        -------
        Layout
        """
        if not hasattr(graph, "edges"):
            raise InputError(f"graph must be a NetworkX graph, not {type(graph).__name__}")
        nodes = dict(graph.nodes(data="pos"))
        for name in (name for name, point in nodes.items() if point is None):
            raise InputError(f"node {quoted(name)} of the graph has no coordinates in 'pos'")
        edges = list(graph.edges(data="area"))
        lacking = [edge[:2] for edge in edges if edge[2] is None]
        if areas is None and len(lacking) < len(edges):
            if lacking:
                raise InputError(f"edge {quoted(lacking[0])} has no 'area', but others do")
            areas = [edge[2] for edge in edges]
        bars: Any = [edge[:2] for edge in edges]
        own = {key: [edge[2] for edge in graph.edges(data=key)] for key in _EDGE_KEYS}
        own = {key: cells for key, cells in own.items() if any(c is not None for c in cells)}
        if own:
            ends = {"start": [label_of(a) for a, _ in bars], "end": [label_of(b) for _, b in bars]}
            bars = {key: np.fromiter(cells, object) for key, cells in (ends | own).items()}
        return cls(nodes, bars, areas=areas, unit=unit)

    @cached_property
    def _node_table(self) -> Table | None:
        named = isinstance(self.nodes, Mapping) and {"x", "y"} <= set(self.nodes)
        if not (named or _is_table(self.nodes)):
            return None
        return load_table(self.nodes, name="nodes", expect=("x", "y"))

    def _has_units(self) -> bool:
        if self._node_table is not None:
            table = self._node_table
            return self.unit is not None or any(map(table.unit, _coordinate_columns(table)[0]))
        points = list(self.nodes.values()) if isinstance(self.nodes, Mapping) else self.nodes
        return self.unit is not None or has_unit(points)

    def _space(self, units: Units) -> Geometry:
        nodes, labels = self._read_nodes(units)
        limits.check(len(nodes), limits.NODES, "nodes")
        if self.bars is None:
            limits.check(len(nodes), limits.FREE_NODES, "nodes to join in all ways", "list bars")
        if labels is not None and len(set(labels)) < len(labels):
            twice = Counter(labels).most_common(1)[0][0]
            raise InputError(f"two nodes are named {quoted(twice)}. Rename one.")
        size = float(np.ptp(nodes, axis=0).max())
        names = labels or tuple(map(str, range(len(nodes))))
        near = near_distance(size, _spacing(nodes, names, size))
        longest = units.optional(self.max_length, "length", "max_length")
        space = Geometry(nodes, size, partial(_in_hull, nodes, size), longest, labels=labels)
        if (table := self._node_table) is not None:
            columns, label = _coordinate_columns(table)
            space = replace(space, notes=unused_columns(table, [*columns, label], "nodes"))
        if self.bars is not None:
            return self._with_bars(space, names, units)
        for key in ("areas", "materials", "groups", "tension_only"):
            if getattr(self, key) is not None:
                raise InputError(f"{key} {'are' if key[-1] == 's' else 'is'} given, but no bars")
        return replace(space, near=near, nearest=partial(_nearest_in_hull, nodes, size))

    def _read_nodes(self, units: Units) -> tuple[Floats, tuple[str, ...] | None]:
        if (table := self._node_table) is not None:
            columns, names = _coordinate_columns(table)
            read = [
                convert(table.numbers(column), self.unit, "m", "unit")
                if self.unit is not None and table.unit(column) is None
                else units.column(table, column, "length")
                for column in columns
            ]
            points = Units(None).read(np.column_stack(read), "length", "a coordinate")
            return points, tuple(table.labels(names)) if names else None
        named = isinstance(self.nodes, Mapping)
        points = list(self.nodes.values()) if named else self.nodes
        bare = self.unit is not None and not has_unit(points)
        what = "a list of points with two or three coordinates"
        nodes = (Units(None) if bare else units).array(points, "length", "nodes", (-1, -1), what)
        if nodes.shape[1] not in (2, 3) or not len(nodes):
            raise InputError(f"nodes must be {what}, but their shape is {nodes.shape}")
        nodes = convert(nodes, self.unit, "m", "unit") if bare else nodes
        return nodes, tuple(map(label_of, self.nodes)) if named else None

    def _with_bars(self, space: Geometry, names: tuple[str, ...], units: Units) -> Geometry:
        if _is_table(self.bars) or isinstance(self.bars, Mapping):
            table = load_table(self.bars, name="bars", expect=(*_STARTS[:2], *_ENDS[:2]))
        else:
            table = _table_of_pairs(self.bars)
        limits.check(len(table), limits.LISTED_BARS, "bars")
        if not table.has_header and len(table.names) != 2:
            raise table.error(None, None, "add a header, such as start, end, area")
        ends = (table.require(*_STARTS), table.require(*_ENDS)) if table.has_header else table.names
        named = space.labels is not None
        bars = np.column_stack([_node_numbers(table, end, names, named) for end in ends])
        for row in np.flatnonzero(bars[:, 0] == bars[:, 1]):
            raise table.error(int(row), None, f"the bar joins node {names[bars[row, 0]]} to itself")
        label = table.find(*_BAR_NAMES)
        area = table.find("area", "A", "cross section") if self.areas is None else None
        material = table.find("material", "mat", "grade") if self.materials is None else None
        values, used = material_columns(table, units)
        group = table.find("group") if self.groups is None else None
        tie = table.find("tension only", "tension-only") if self.tension_only is None else None
        lengths = np.linalg.norm(space.nodes[bars[:, 1]] - space.nodes[bars[:, 0]], axis=1)
        return replace(
            space,
            admits=partial(_in_hull, space.nodes[:0], space.size),
            near=near_distance(space.size, float(np.median(lengths))),
            bars=bars,
            bar_labels=tuple(table.labels(label)) if label else None,
            areas=self._read_areas(table, area, units),
            bar_materials=self._read_materials(table, material),
            bar_values=values,
            groups=self._read_groups(table, group),
            tension_only=tension_flags(self.tension_only, table, tie),
            notes=space.notes
            + unused_columns(table, [*ends, label, area, material, group, tie, *used], "bars"),
        )

    def _read_materials(self, table: Table, column: str | None) -> tuple[Any, ...] | None:
        if self.materials is None:
            return tuple(table.labels(column, missing=True)) if column else None
        return one_for_each(self.materials, table, "materials")

    def _read_groups(self, table: Table, column: str | None) -> tuple[str, ...] | None:
        labels = table.labels(column, missing=True) if column else []
        if self.groups is not None:
            given = one_for_each(self.groups, table, "groups")
            labels = ["" if is_blank(each) else label_of(each) for each in given]
        return tuple(labels) if any(labels) else None

    def _read_areas(self, table: Table, column: str | None, units: Units) -> Floats | None:
        if self.areas is not None:
            areas = units.read(self.areas, "area", "areas")
            if np.shape(areas) not in ((), (len(table),)):
                raise InputError(f"areas must be one area, or one for each of {len(table)} bars")
        elif column:
            areas = units.column(table, column, "area")
        else:
            return None
        areas = np.full(len(table), areas)
        for row in np.flatnonzero((areas <= 1e-30) | (areas > 1e30)):
            raise table.error(int(row), None, "the area must be positive, and of a real size")
        return areas


def label_of(name: Any) -> str:
    """The text by which a node is known, so that 7, 7.0 and "7" are one node."""
    if isinstance(name, int | float | np.integer | np.floating) and not isinstance(name, bool):
        return cell_text(float(name)) if isinstance(name, float | np.floating) else str(name)
    return str(name).strip()


def _is_table(source: Any) -> bool:
    paths = isinstance(source, str | os.PathLike | Table)
    return paths or hasattr(source, "columns") or hasattr(source, "header_row")


def _coordinate_columns(table: Table) -> tuple[Sequence[str], str | None]:
    """The columns of the coordinates, and that of the names if there is one."""
    if table.has_header:
        columns = [table.require("x"), table.require("y"), *filter(None, [table.find("z")])]
        first = table.names[0] if table.names[0] not in columns else None
        names = table.find(*_NODE_NAMES)
        return columns, names or (first if first and not table.is_numeric(first) else None)
    named = not table.is_numeric(table.names[0])
    columns = list(table.names[named:])
    if len(columns) not in (2, 3):
        raise table.error(None, None, "add a header, such as node, x, y, z")
    first_column = table.numbers(columns[0])
    counted = np.array_equal(first_column, first_column[0] + np.arange(len(table)))
    if len(columns) == 3 and not named and counted and first_column[0] in (0, 1):
        raise table.error(None, None, "column 1 may be x, or may number the nodes. Add a header.")
    return columns, table.names[0] if named else None


def _table_of_pairs(bars: Any) -> Table:
    try:
        pairs = [(label_of(start), label_of(end)) for start, end in bars]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise InputError(f"bars must be a list of pairs of nodes, not {quoted(bars)}")
    columns = [np.array(column, dtype=object) for column in zip(*pairs, strict=True)]
    return Table("bars", ("start", "end"), columns, range(len(pairs)))


def _node_numbers(table: Table, column: str, names: tuple[str, ...], named: bool) -> Ints:
    numbers = {name: number for number, name in enumerate(names)}
    labels = table.labels(column)
    for label in dict.fromkeys(labels):
        whole = label.replace(",", ".").rstrip("0").removesuffix(".")
        if label not in numbers and whole != label.rstrip("0") and whole in numbers:
            numbers[label] = numbers[whole]
        if label not in numbers:
            counted = f" Nodes without names are numbered from 0 to {len(names) - 1}."
            hint = suggest(label, names[:1000]) if named else counted
            fault = f"there is no node {quoted(label)}.{hint}"
            raise table.error(labels.index(label), column, fault)
    return np.array([numbers[label] for label in labels], dtype=np.int64)


def _spacing(nodes: Floats, names: tuple[str, ...], size: float) -> float:
    """The median distance from a node to the next. Nodes that coincide are refused."""
    from scipy.spatial import KDTree

    if len(nodes) < 2:
        raise InputError("a truss needs at least two nodes")
    order = np.lexsort(nodes.T)
    twins = [order[at : at + 2] for at in np.flatnonzero(~np.diff(nodes[order], axis=0).any(1))[:1]]
    if not twins:
        distances, nearest = KDTree(nodes).query(nodes, 2)
        twins = list(nearest[distances[:, 1] <= CLOSE * size][:1])
    for first, second in map(sorted, twins):
        raise InputError(f"nodes {names[first]} and {names[second]} coincide. Keep one of them.")
    return float(np.median(distances[:, 1]))


def _in_hull(nodes: Floats, size: float, points: Floats) -> Bools:
    """Whether each point is a mixture of the nodes."""
    if not len(nodes):
        return np.zeros(len(points), dtype=bool)
    return np.array([_mixture(nodes, size, point)[1] for point in points]) <= CLOSE


def _nearest_in_hull(nodes: Floats, size: float, points: Floats) -> Floats:
    mixtures = np.array([_mixture(nodes, size, point)[0] for point in points])
    return mixtures @ nodes / mixtures.sum(axis=1, keepdims=True)


def _mixture(nodes: Floats, size: float, point: Floats) -> tuple[Floats, float]:
    """Weights in proportion to those of the nearest mixture, and a measure of its miss."""
    from scipy.optimize import nnls

    wanted = np.append(np.zeros(nodes.shape[1]), 1.0)
    return nnls(np.vstack([(nodes - point).T / size, np.ones(len(nodes))]), wanted)
