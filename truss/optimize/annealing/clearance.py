"""Whether bars stay inside the domain and clear of each other."""

import math

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.jit import compiled, subroutine
from truss.optimize.annealing.state import END, SECTION, START, Terrain, Vector, dot, plus, point_of

_LEAST_CLEARANCE, _MOST_CLEARANCE = 0.01, 0.1
"""Unjoined bars keep the sum of their radii apart, but within these shares of the shorter one."""


@subroutine
def leaves_domain(start: Vector, end: Vector, fences: Floats, boxes: Floats) -> bool:
    """Whether a bar crosses a fence or enters a box."""
    span = plus(end, -1.0, start)
    for fence in range(len(fences)):
        ax, ay = fences[fence, 0] - start[0], fences[fence, 1] - start[1]
        bx, by = fences[fence, 2] - start[0], fences[fence, 3] - start[1]
        first, second = span[0] * ay - span[1] * ax, span[0] * by - span[1] * bx
        if (first > 0) != (second > 0) and 0 <= (ax * by - ay * bx) / (second - first) <= 1:
            return True
    for box in range(len(boxes)):
        enters, leaves = 0.0, 1.0
        for axis in range(3):
            near = (boxes[box, 0, axis] - start[axis]) / span[axis]
            far = (boxes[box, 1, axis] - start[axis]) / span[axis]
            enters, leaves = max(enters, min(near, far)), min(leaves, max(near, far))
        if enters < leaves:
            return True
    return False


@subroutine
def _squared_gap(first: Vector, second: Vector, offset: Vector) -> float:
    """Between two segments with these spans, of which the first starts `offset` from the other."""
    aa, ab, bb = dot(first, first), dot(first, second), dot(second, second)
    ao, bo, cross = dot(first, offset), dot(second, offset), aa * bb - ab * ab
    s = min(max((ab * bo - ao * bb) / cross, 0.0), 1.0) if cross > 1e-12 * aa * bb else 0.0
    t = min(max((ab * s + bo) / bb, 0.0), 1.0)
    s = min(max((ab * t - ao) / aa, 0.0), 1.0)
    gap = plus(plus(offset, s, first), -t, second)
    return dot(gap, gap)


@compiled
def clashes(
    points: Floats, bars: Ints, first: int, terrain: Terrain, radii: Floats, most: int
) -> int:
    """How often the bars from `first` on leave the domain or meet a bar before them badly.

    Two bars at a node must not be too sharp an angle apart, which rules out overlaps. Others must
    keep clear of each other, unless crossings are allowed. The count stops past `most`.
    """
    axis, found = terrain.axis, 0
    fences, boxes, sharpest, crossings = (
        terrain.fences,
        terrain.boxes,
        terrain.sharpest,
        terrain.crossings,
    )
    low, high = np.empty(len(bars)), np.empty(len(bars))
    for bar in range(len(bars)):
        a, b = points[bars[bar, START], axis], points[bars[bar, END], axis]
        radius = radii[bars[bar, SECTION]]
        low[bar], high[bar] = min(a, b) - radius, max(a, b) + radius
    for bar in range(first, len(bars)):
        a, b = bars[bar, START], bars[bar, END]
        start = point_of(points, a)
        span = plus(point_of(points, b), -1.0, start)
        if len(fences) + len(boxes):
            found += leaves_domain(start, point_of(points, b), fences, boxes)
        for other in range(bar):
            if low[other] > high[bar] or high[other] < low[bar]:
                continue
            c, d = bars[other, START], bars[other, END]
            origin = point_of(points, c)
            reach = plus(point_of(points, d), -1.0, origin)
            if (a - c) * (a - d) * (b - c) * (b - d) == 0:
                along = dot(span, reach) if a == c or b == d else -dot(span, reach)
                found += along > 0 and along**2 > sharpest**2 * dot(span, span) * dot(reach, reach)
            elif not crossings:
                shorter = math.sqrt(min(dot(span, span), dot(reach, reach)))
                needed = radii[bars[bar, SECTION]] + radii[bars[other, SECTION]]
                needed = min(max(needed, _LEAST_CLEARANCE * shorter), _MOST_CLEARANCE * shorter)
                found += _squared_gap(span, reach, plus(start, -1.0, origin)) < needed**2
        if found > most:
            break
    return found
