"""Where supports and loads act, and what becomes of a place that is typed a little off.

A node within `Geometry.near` of a place is taken to be on it. One that misses by more, but by less
than `DOUBTFUL` times that, is left out. Either way the result has a note with the distance.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.errors import InputError
from designkit.messages import quoted, suggest
from truss import truss_limits as limits
from truss.geometry.clashes import distances_to_segments
from truss.geometry.nodes import DOUBTFUL, Geometry
from truss.geometry.pairs import PairRules, count_pairs
from truss.units import AXES, Units


class Place:
    """Where a support or a load acts. Its `points` must be nodes before `shares` is asked.

    Attributes
    ----------
    taken, missed : list of str
        What was done about near misses: those within the tolerance, and those beyond it.
    """

    points: Floats

    def __init__(self, units: Units) -> None:
        self.units = units
        self.taken: list[str] = []
        self.missed: list[str] = []

    def shares(self, space: Geometry) -> tuple[Ints, Floats]:
        """The nodes, and the share of a load that each takes."""
        return np.array([space.find(self.points[0])]), np.ones(1)

    def _settled(self, point: Floats, space: Geometry, to_nodes: bool) -> Floats:
        """The point itself, or the node or the point of the domain that it narrowly misses."""
        if space.find(point) is not None:
            return point
        node, gap = space.nearest_node(point)
        inside = space.admits(point[None])[0]
        if gap <= space.near and (to_nodes or not inside):
            return space.nodes[node]
        if inside:
            return point
        fault = f"is not one of the nodes. The nearest is {self._node(space, node)}"
        if space.nearest is not None:
            edge = space.nearest(point[None])[0]
            edge = edge if np.linalg.norm(edge - point) < gap else space.nodes[node]
            if (gap := float(np.linalg.norm(edge - point))) <= space.near:
                return edge
            fault = f"lies outside the domain, whose nearest point is {self._point(edge)}"
        raise InputError(
            f"the point {self._point(point, 10)} {fault}, {self._gap(gap)} away. "
            f"{self._tolerance(space)}"
        )

    def _within(self, gaps: Floats, space: Geometry, what: str) -> Ints:
        """The nodes that these distances from the place put on it."""
        near = space.near + 2 * space.tolerance
        off = np.flatnonzero((gaps > 4 * space.tolerance) & (gaps <= near))
        if len(off):
            farthest = off[gaps[off].argmax()]
            others = f", like {len(off) - 1:,} more no farther off" * (len(off) > 1)
            self.taken.append(
                f"{self._node(space, farthest)} is {self._gap(gaps[farthest])} off {what}, and is "
                f"taken to be on it{others}."
            )
        # A grid has nodes close to any line, and the line has its own.
        doubtful = np.flatnonzero((gaps > near) & (gaps <= DOUBTFUL * near))
        doubtful = doubtful[doubtful >= len(space.cells)]
        if len(doubtful):
            closest = doubtful[gaps[doubtful].argmin()]
            others = f", like {len(doubtful) - 1:,} more close by" * (len(doubtful) > 1)
            self.missed.append(
                f"{self._node(space, closest)} is {self._gap(gaps[closest])} off {what}, and is "
                f"left out{others}. {self._tolerance(space)}"
            )
        return np.flatnonzero(gaps <= near)

    def _node(self, space: Geometry, node: int) -> str:
        name = f"node {space.labels[node]}" if space.labels else "the node"
        return f"{name} at {self._point(space.nodes[node])}"

    def _point(self, point: Floats, digits: int = 6) -> str:
        return self.units.text(point, "length", digits)

    def _gap(self, distance: float) -> str:
        return self.units.text(distance, "displacement", 3)

    def _tolerance(self, space: Geometry) -> str:
        return f"The tolerance is {self._gap(space.near)}."


class PointPlace(Place):
    """One point. Within a grid it is never moved, as it can have a node of its own."""

    def __init__(self, point: Floats, space: Geometry, units: Units) -> None:
        super().__init__(units)
        settled = self._settled(point, space, to_nodes=not space.ticks)
        self.points = settled[None]
        if moved := float(np.linalg.norm(settled - point)):
            found = space.find(settled)
            edge = f"the domain's edge at {self._point(settled)}"
            self.taken.append(
                f"the point {self._point(point, 10)} is taken to be "
                f"{edge if found is None else self._node(space, found)}, {self._gap(moved)} away."
            )
        elif space.find(point) is None:
            node, gap = space.nearest_node(point)
            if gap <= space.near * (1 if space.ticks else DOUBTFUL):
                self.missed.append(
                    f"the point {self._point(point, 10)} has a node of its own, only "
                    f"{self._gap(gap)} from {self._node(space, node)}."
                )


class LinePlace(Place):
    """A segment. With `on_bars`, listed bars must run along it, and only their nodes count."""

    def __init__(self, ends: Floats, space: Geometry, units: Units, on_bars: bool) -> None:
        super().__init__(units)
        self.ends, self.on_bars = ends, on_bars
        self.points = np.array([self._settled(p, space, True) for p in space.stations(ends)])
        if np.abs(self.points[1] - self.points[0]).max() <= 2 * space.tolerance:
            raise InputError("along needs two different points. For one point, use at.")

    def shares(self, space: Geometry) -> tuple[Ints, Floats]:
        span = self.ends[1] - self.ends[0]
        gaps = distances_to_segments(space.nodes, *self.ends)
        along = (space.nodes - self.ends[0]) @ span
        nodes = self._within(gaps, space, "the line")
        nodes = nodes[np.argsort(along[nodes])]
        if self.on_bars and space.bars is not None:
            nodes = self._chain(nodes, space.bars, space, gaps, along)
        stretches = (space.nodes[[*pair]] for pair in itertools.pairwise(nodes))
        if _meets_void(self.ends, space) and any(_meets_void(ends, space) for ends in stretches):
            raise InputError("the line passes through a void. Give its parts one by one.")
        along = along[nodes]
        bounds = np.concatenate([along[:1], (along[1:] + along[:-1]) / 2, along[-1:]])
        return nodes, np.diff(bounds) / (along[-1] - along[0])

    def _chain(self, nodes: Ints, bars: Ints, space: Geometry, gaps: Floats, along: Floats) -> Ints:
        """The way from end to end, by bars between these nodes, that passes most of them."""
        first, last = (space.nearest_node(point)[0] for point in self.points[:2])
        bars = bars[np.isin(bars, nodes).any(axis=1)]
        bars = np.where((along[bars[:, 0]] <= along[bars[:, 1]])[:, None], bars, bars[:, ::-1])
        steps = bars[np.isin(bars, nodes).all(axis=1)]
        passed, before = {first: 1}, {}
        for start, end in steps[np.argsort(along[steps[:, 0]])].tolist():
            if start in passed and passed[start] >= passed.get(end, 0):
                passed[end], before[end] = passed[start] + 1, start
        if last not in passed:
            stop = max(passed, key=along.__getitem__)
            raise self._no_bar(stop, bars[bars[:, 0] == stop, 1], space, gaps)
        chain = [last]
        while chain[-1] != first:
            chain.append(before[chain[-1]])
        for node in np.setdiff1d(nodes, chain)[:1]:
            self.missed.append(
                f"{self._node(space, node)} is on the line, but on none of the bars that carry "
                "the load, so it takes none."
            )
        return np.array(chain[::-1])

    def _no_bar(self, stop: int, ahead: Ints, space: Geometry, gaps: Floats) -> InputError:
        closest = ""
        if len(ahead):
            node = ahead[gaps[ahead].argmin()]
            closest = (
                f" The closest leads to {self._node(space, node)}, which is "
                f"{self._gap(gaps[node])} off the line. {self._tolerance(space)}"
            )
        return InputError(
            f"a line load must lie on bars, and none runs on from {self._node(space, stop)}."
            f"{closest} Correct the nodes, or load each straight part by itself."
        )


class RegionPlace(Place):
    """Everything with certain coordinates, or ranges of them."""

    def __init__(self, where: Any, space: Geometry, units: Units) -> None:
        super().__init__(units)
        self.ranges = _ranges(where, space.dimension, units)
        self.points = self._on_grid(space) if space.ticks else space.nodes[:0]
        gaps = self._gaps(space.nodes)
        if not len(self.points) and gaps.min() > space.near:
            raise InputError(
                f"no part of the domain is where {quoted(dict(where))}. The nearest is "
                f"{self._node(space, int(gaps.argmin()))}, {self._gap(gaps.min())} away. "
                f"{self._tolerance(space)}"
            )

    def shares(self, space: Geometry) -> tuple[Ints, Floats]:
        nodes = self._within(self._gaps(space.nodes), space, "the place given")
        return nodes, np.ones(len(nodes))

    def _gaps(self, points: Floats) -> Floats:
        return np.linalg.norm(points - np.clip(points, *self.ranges), axis=1)

    def _on_grid(self, space: Geometry) -> Floats:
        """Where the region meets the grid's lines in the domain, and no node is near."""
        from scipy.spatial import KDTree

        lines = [
            np.union1d(ticks[(ticks > low) & (ticks < high)], [*filter(np.isfinite, (low, high))])
            for ticks, low, high in zip(space.ticks, *self.ranges, strict=True)
        ]
        limits.check(math.prod(map(len, lines)), 10 * limits.GRID_NODES, "supported nodes")
        points = np.array(list(itertools.product(*lines)))
        inside = space.admits(points)
        if space.nearest is not None and not inside.all():
            edges = space.nearest(points[~inside])
            close = np.linalg.norm(edges - points[~inside], axis=1) <= space.near
            points = np.concatenate([points[inside], edges[close]])
        gaps, nodes = KDTree(space.nodes).query(points)
        return points[(gaps > space.near) | (self._gaps(space.nodes[nodes]) > space.near)]


def _ranges(where: Any, dimension: int, units: Units) -> Floats:
    axes = AXES[:dimension]
    if not isinstance(where, Mapping) or not where:
        raise InputError(f"where must give coordinates by axis, as in x = 0, not {quoted(where)}")
    ranges = np.tile([[-np.inf], [np.inf]], dimension)
    for axis, value in where.items():
        if axis not in tuple(axes):
            raise InputError(f"where: there is no axis {quoted(axis)}.{suggest(axis, axes)}")
        given = np.atleast_1d(units.read(value, "length", f"where.{axis}"))
        if given.shape not in ((1,), (2,)):
            raise InputError(f"where.{axis} must be a length, or two for a range")
        ranges[:, axes.index(axis)] = given.min(), given.max()
    return ranges


def _meets_void(ends: Floats, space: Geometry) -> bool:
    if not len(space.fences) and not len(space.boxes):
        return False
    rules = PairRules.of(ends, fences=space.fences, boxes=space.boxes)
    return count_pairs(rules, np.zeros(0, dtype=np.int64), np.arange(1)) == 0
