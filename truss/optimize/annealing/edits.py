"""The elementary edits of a draft. Each is made under every symmetry at once.

An edit returns whether it could be made. After one that could not, the draft is to be discarded.
"""

import numpy as np

from designkit.arrays import Floats
from designkit.jit import compiled, subroutine
from truss.optimize.annealing.state import (
    END,
    GROUP,
    SECTION,
    START,
    Draft,
    Terrain,
    Vector,
    dot,
    plus,
    point_of,
    squared_distance,
)

_SAME = 1e-6
"""Points whose squared distance is within this share of the squared step are one point."""


@subroutine
def mapped(maps: Floats, which: int, point: Vector) -> Vector:
    """A point under one of some affine maps, shape (G, 3, 4)."""
    m, (x, y, z) = maps[which], point
    return (
        m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3],
        m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3],
        m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3],
    )


@subroutine
def nearest(points: Floats, count: int, point: Vector, within: float) -> int:
    """The nearest of the first `count` points, if its squared distance is `within`; else -1."""
    best = -1
    for node in range(count):
        distance = squared_distance(point_of(points, node), point)
        if distance <= within:
            best, within = node, distance
    return best


@subroutine
def node_at(draft: Draft, step: float, point: Vector) -> int:
    """The node at a point, which is made if there is none; -1 if there is no room for it."""
    points, count = draft.points, draft.counts[0]
    node = nearest(points, count, point, _SAME * step**2)
    if node >= 0 or count == len(points):
        return node
    points[count, 0], points[count, 1], points[count, 2] = point
    draft.counts[0] += 1
    return count


@subroutine
def admitted(terrain: Terrain, point: Vector) -> Vector:
    """A place near a point at which a node may lie, fences and boxes aside."""
    if len(terrain.stations):
        return point_of(
            terrain.stations, nearest(terrain.stations, len(terrain.stations), point, np.inf)
        )
    step, whole, halfspaces = terrain.step, terrain.whole, terrain.halfspaces
    point = (
        min(max(np.rint(point[0] / step) * step, whole[0, 0]), whole[1, 0]),
        min(max(np.rint(point[1] / step) * step, whole[0, 1]), whole[1, 1]),
        min(max(np.rint(point[2] / step) * step, whole[0, 2]), whole[1, 2]),
    )
    for side in range(len(halfspaces)):
        normal = point_of(halfspaces, side)
        point = plus(point, -max(dot(normal, point) - halfspaces[side, 3], 0.0), normal)
    return point


@compiled
def all_admitted(terrain: Terrain, points: Floats) -> None:
    for row in range(len(points)):
        points[row, 0], points[row, 1], points[row, 2] = admitted(terrain, point_of(points, row))


@subroutine
def _may_stand(terrain: Terrain, node: int, old: Vector, new: Vector) -> bool:
    for side in range(len(terrain.halfspaces)):
        if (
            dot(point_of(terrain.halfspaces, side), new)
            > terrain.halfspaces[side, 3] + 1e-7 * terrain.step
        ):
            return False
    if node >= len(terrain.kept):
        count, close = len(terrain.stations), _SAME * terrain.step**2
        return count == 0 or nearest(terrain.stations, count, new, close) >= 0
    shift = plus(new, -1.0, old)
    for axis in range(3):
        aside = shift[axis] - dot(point_of(terrain.projectors[node], axis), shift)
        beyond = max(
            terrain.ranges[node, 0, axis] - new[axis], new[axis] - terrain.ranges[node, 1, axis]
        )
        if max(abs(aside), beyond) > 1e-7 * terrain.step:
            return False
    return True


@subroutine
def relocate(draft: Draft, terrain: Terrain, node: int, goal: Vector) -> bool:
    """Move a node, within any plane of symmetry that it lies in. Onto another node, they merge."""
    points, bars, maps, count = draft.points, draft.bars, terrain.symmetries, draft.counts[0]
    old, close, order = point_of(points, node), _SAME * terrain.step**2, len(terrain.symmetries)
    images, total, fixing = np.empty(order, np.int64), (0.0, 0.0, 0.0), 0
    for which in range(order):
        images[which] = nearest(points, count, mapped(maps, which, old), close)
        if images[which] == node:
            total, fixing = plus(total, 1.0, mapped(maps, which, goal)), fixing + 1
    goal = total[0] / fixing, total[1] / fixing, total[2] / fixing
    for which in range(order):
        if squared_distance(mapped(maps, which, old), goal) <= close:
            return False
    for which in range(order):
        moved, new = images[which], mapped(maps, which, goal)
        if moved < 0:
            continue
        met = nearest(points, count, new, close)
        if met < 0:
            if not _may_stand(terrain, moved, point_of(points, moved), new):
                return False
            points[moved, 0], points[moved, 1], points[moved, 2] = new
        elif met != moved:
            if len(terrain.listed) or (moved < len(terrain.kept) and terrain.kept[moved]):
                return False
            for bar in range(draft.counts[1]):
                for end in (START, END):
                    bars[bar, end] = met if bars[bar, end] == moved else bars[bar, end]
    return True


@subroutine
def _position(bars: np.ndarray, count: int, first: int, second: int) -> int:
    for bar in range(count):
        a, b = bars[bar, START], bars[bar, END]
        if (a == first and b == second) or (a == second and b == first):
            return bar
    return -1


@compiled
def connect(draft: Draft, terrain: Terrain, start: Vector, end: Vector, section: int) -> bool:
    """Add a bar that is not there yet. It and its images form a new group."""
    bars, counts, listed, before = draft.bars, draft.counts, terrain.listed, draft.counts[1]
    taken = np.zeros(len(bars) + 1, np.bool_)
    for bar in range(before):
        taken[bars[bar, GROUP]] = True
    group = 0
    while taken[group]:
        group += 1
    for which in range(len(terrain.symmetries)):
        first = node_at(draft, terrain.step, mapped(terrain.symmetries, which, start))
        second = node_at(draft, terrain.step, mapped(terrain.symmetries, which, end))
        if first == second or min(first, second) < 0 or counts[1] == len(bars):
            return False
        if len(listed):
            row = _position(listed, len(listed), first, second)
            if row < 0:
                return False
            group = listed[row, GROUP]
        if _position(bars, counts[1], first, second) < 0:
            new = counts[1]
            bars[new, START], bars[new, END] = first, second
            bars[new, SECTION], bars[new, GROUP] = section, group
            counts[1] += 1
    return counts[1] > before


@subroutine
def disconnect(draft: Draft, terrain: Terrain, start: Vector, end: Vector) -> None:
    """Mark a bar and its images for `tidy` to remove, by joining each to one node only."""
    points, count, close = draft.points, draft.counts[0], _SAME * terrain.step**2
    for which in range(len(terrain.symmetries)):
        first = nearest(points, count, mapped(terrain.symmetries, which, start), close)
        second = nearest(points, count, mapped(terrain.symmetries, which, end), close)
        bar = _position(draft.bars, draft.counts[1], first, second)
        if bar >= 0:
            draft.bars[bar, END] = draft.bars[bar, START]


@subroutine
def tidy(draft: Draft, anchors: int) -> None:
    """Remove bars of no length, repeated bars, and nodes that have lost their last bar."""
    points, bars, counts = draft.points, draft.bars, draft.counts
    joined, number = np.zeros((counts[0], counts[0]), np.bool_), np.zeros(counts[0], np.int64)
    kept = 0
    for bar in range(counts[1]):
        a, b = bars[bar, START], bars[bar, END]
        if a != b and not joined[a, b]:
            joined[a, b] = joined[b, a] = True
            number[a] = number[b] = 1
            for column in range(bars.shape[1]):
                bars[kept, column] = bars[bar, column]
            kept += 1
    used = 0
    for node in range(counts[0]):
        if node < anchors or number[node]:
            number[node] = used
            points[used, 0], points[used, 1], points[used, 2] = point_of(points, node)
            used += 1
    for bar in range(kept):
        bars[bar, START], bars[bar, END] = number[bars[bar, START]], number[bars[bar, END]]
    counts[0], counts[1] = used, kept
