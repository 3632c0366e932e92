"""Bars and nodes that meet where no joint says so, in two or three dimensions.

The search is by sweep and prune: bounding boxes are sorted along one axis, and only those that
overlap are compared. A node takes part as a bar from itself to itself.

References
----------
Ericson, C. (2005). Real-Time Collision Detection.
"""

from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.jit import compiled

_NONE, _CROSSING, _OVERLAPPING, _REPEATED, _ON_BAR, _TWINS = range(-1, 5)


class Pairs(NamedTuple):
    """The `total` number of pairs of some kind, and those `listed`, shape (p, 2), in order."""

    total: int
    listed: Ints


class Clashes(NamedTuple):
    """What `find_clashes` finds.

    Attributes
    ----------
    crossing : Pairs
        Two bars that meet at a point within both.
    overlapping : Pairs
        Two bars that share a part of their length, but not both their nodes.
    repeated : Pairs
        Two bars between the same nodes.
    on_bars : Pairs
        A node, and a bar that passes through it.
    twins : Pairs
        Two nodes in one place.
    """

    crossing: Pairs
    overlapping: Pairs
    repeated: Pairs
    on_bars: Pairs
    twins: Pairs


def find_clashes(
    nodes: Floats,
    bars: Ints,
    tolerance: float,
    *,
    reach: float | None = None,
    most: int | None = None,
) -> Clashes:
    """Find the bars within `tolerance` of each other, and the nodes within `reach` of anything.

    `reach` is by default the tolerance. All pairs are counted, and `most` of each kind are listed.
    """
    reach = float(tolerance if reach is None else reach)
    points = np.zeros((len(nodes), 3))
    points[:, : nodes.shape[1]] = nodes - nodes[:1]
    items = np.concatenate([bars, np.arange(len(nodes)).repeat(2).reshape(-1, 2)], dtype=np.int64)
    low = np.minimum(points[items[:, 0]], points[items[:, 1]])
    high = np.maximum(points[items[:, 0]], points[items[:, 1]]) + max(tolerance, reach)
    spread = np.maximum(high.max(axis=0, initial=0.0) - low.min(axis=0, initial=0.0), 1e-300)
    axis = int(((high - low).sum(axis=0) / spread)[: nodes.shape[1]].argmin())
    order = np.argsort(low[:, axis])
    swept = (points, items[order], low[order], high[order], axis, float(tolerance), reach)
    found = np.empty((5, len(items) if most is None else most, 2), dtype=np.int64)
    totals = _sweep(*swept, found)
    if most is None and totals.max() > len(items):
        found = np.empty((5, totals.max(), 2), dtype=np.int64)
        _sweep(*swept, found)
    kinds = []
    for kind, total in enumerate(totals.tolist()):
        pairs = found[kind, :total]
        if total:
            pairs = np.sort(order[pairs], axis=1)
            pairs = pairs[:, ::-1] if kind == _ON_BAR else pairs
            pairs = np.where(pairs < len(bars), pairs, pairs - len(bars))
            pairs = pairs[np.lexsort(pairs.T[::-1])]
        kinds.append(Pairs(total, pairs))
    return Clashes(*kinds)


def distances_to_segments(points: Floats, starts: Floats, ends: Floats) -> Floats:
    """From each point to its segment, or from all to one. No segment may be a point."""
    spans, offsets = ends - starts, points - starts
    shares = np.clip((offsets * spans).sum(axis=-1) / (spans * spans).sum(axis=-1), 0, 1)
    return np.linalg.norm(offsets - shares[..., None] * spans, axis=-1)


@compiled
def _sweep(
    points: Floats,
    items: Ints,
    low: Floats,
    high: Floats,
    axis: int,
    tolerance: float,
    reach: float,
    found: Ints,
) -> Ints:
    totals = np.zeros(5, dtype=np.int64)
    second, third = (axis + 1) % 3, (axis + 2) % 3
    for i in range(len(items)):
        for j in range(i + 1, len(items)):
            if low[j, axis] > high[i, axis]:
                break
            if low[j, second] > high[i, second] or low[i, second] > high[j, second]:
                continue
            if low[j, third] > high[i, third] or low[i, third] > high[j, third]:
                continue
            a, b, c, d = items[i, 0], items[i, 1], items[j, 0], items[j, 1]
            if a == b:
                kind = _node_meets(points, a, c, d, reach)
            elif c == d:
                kind = _node_meets(points, c, a, b, reach)
            else:
                kind = _bars_meet(points, a, b, c, d, tolerance)
            if kind != _NONE:
                if totals[kind] < found.shape[1]:
                    found[kind, totals[kind], 0], found[kind, totals[kind], 1] = i, j
                totals[kind] += 1
    return totals


@compiled
def _node_meets(points: Floats, node: int, a: int, b: int, reach: float) -> int:
    if _gap(points, node, a, b) > reach:
        return _NONE
    if a == b:
        return _TWINS
    at_an_end = min(_gap(points, node, a, a), _gap(points, node, b, b)) <= reach
    return _NONE if at_an_end else _ON_BAR


@compiled
def _bars_meet(points: Floats, a: int, b: int, c: int, d: int, tolerance: float) -> int:
    if (a == c and b == d) or (a == d and b == c):
        return _REPEATED
    # Bars overlap if two of the four ends touch the other bar, and are apart.
    first = -1
    for node, start, end in ((a, c, d), (b, c, d), (c, a, b), (d, a, b)):
        if _gap(points, node, start, end) <= tolerance:
            if first < 0:
                first = node
            elif _gap(points, node, first, first) > 2 * tolerance:
                return _OVERLAPPING
    if first >= 0:
        return _NONE
    u, v, w = _span(points, a, b), _span(points, c, d), _span(points, a, c)
    normal = _cross(u, v)
    square = _dot(normal, normal)
    if square <= 1e-24 * _dot(u, u) * _dot(v, v) or _dot(w, normal) ** 2 > tolerance**2 * square:
        return _NONE
    within = 0 < _dot(_cross(w, v), normal) < square and 0 < _dot(_cross(w, u), normal) < square
    return _CROSSING if within else _NONE


_Vector = tuple[float, float, float]


@compiled
def _gap(points: Floats, node: int, a: int, b: int) -> float:
    """The distance from a node to the segment from a to b, which may be a point."""
    u, w = _span(points, a, b), _span(points, a, node)
    share = 0.0 if a == b else min(max(_dot(u, w) / _dot(u, u), 0.0), 1.0)
    rest = (w[0] - share * u[0], w[1] - share * u[1], w[2] - share * u[2])
    return np.sqrt(_dot(rest, rest))


@compiled
def _span(points: Floats, a: int, b: int) -> _Vector:
    return points[b, 0] - points[a, 0], points[b, 1] - points[a, 1], points[b, 2] - points[a, 2]


@compiled
def _dot(u: _Vector, v: _Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@compiled
def _cross(u: _Vector, v: _Vector) -> _Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]
