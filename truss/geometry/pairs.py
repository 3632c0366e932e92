"""Compiled passes over all pairs of nodes. The pair i < j of N nodes has the number iN + j."""

from typing import NamedTuple

import numpy as np

from designkit.arrays import Bools, Floats, Ints
from designkit.jit import compiled, vectorised

_BLOCK = 256
"""The nodes that are scored together: few enough to stay in the fastest cache."""


class PairRules(NamedTuple):
    """Which pairs of nodes may be joined. Plane problems have a third coordinate of zero.

    Attributes
    ----------
    points : ndarray, shape (3, N)
    cells : ndarray of int, shape (3, G)
        The grid steps of the first G nodes, which lie on the grid.
    pieces : ndarray of int
        Into how many pieces the grid points cut a bar that spans these numbers of grid steps.
    vacant : ndarray of bool
        The grid points that a bar may pass through. It is empty if there are none.
    longest : float
    fences : ndarray, shape (F, 4)
        Segments (x, y, x, y) that no bar may cross.
    boxes : ndarray, shape (B, 2, 3)
        The corners of boxes that no bar may enter.
    """

    points: Floats
    cells: Ints
    pieces: np.ndarray
    vacant: Bools
    longest: float
    fences: Floats
    boxes: Floats

    @classmethod
    def of(
        cls,
        nodes: Floats,
        *,
        fences: Floats,
        boxes: Floats,
        cells: Ints | None = None,
        longest: float = np.inf,
        thinned: bool = False,
    ) -> "PairRules":
        """From arrays in two or three dimensions. Without `cells`, bars may overlap.

        On a `thinned` grid they may pass through the points that have no node.
        """
        cells = np.zeros((0, 3), dtype=np.int64) if cells is None else in_space(cells)
        steps = np.indices(cells.max(axis=0, initial=0) + 1)
        solid = np.tile([[-1.0], [1.0]], (len(boxes), 1, 3))
        solid[..., : boxes.shape[2]] = boxes
        points, cells = (np.array(array.T, order="C") for array in (in_space(nodes), cells))
        pieces = np.gcd.reduce(steps, axis=0).astype(np.int32)
        vacant = np.ones(pieces.shape if thinned else (0, 0, 0), dtype=bool)
        if thinned:
            vacant[tuple(cells)] = False
        fences = np.array(fences, order="C")
        return cls(points, cells, pieces, vacant, float(longest), fences, solid)


def in_space(vectors: np.ndarray) -> np.ndarray:
    """Pad the last axis with zeros to three coordinates."""
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


class Prices(NamedTuple):
    """What a bar's score depends on.

    With e its elongations under `moves`, shape (k, 3, N), the score is
    ``(‖e‖ + skew Σe + length (lift[i] + lift[j])) / (length + joint)``.
    """

    moves: Floats
    lift: Floats
    skew: float
    joint: float
    separate: bool


def list_pairs(rules: PairRules, skip: Ints, origins: Ints) -> Ints:
    """The allowed pairs that start at some nodes.

    The sorted array `skip` holds pairs to leave out, each under both of its numbers.
    """
    count = rules.points.shape[1]
    found, nodes = np.empty(count, dtype=np.int64), np.arange(count)
    lists = [found[: _allowed(rules, i, nodes[i + 1 :], skip, found)] + i * count for i in origins]
    return np.concatenate(lists)


def count_pairs(rules: PairRules, skip: Ints, origins: Ints) -> int:
    count = rules.points.shape[1]
    found, nodes = np.empty(count, dtype=np.int64), np.arange(count)
    return sum(_allowed(rules, i, nodes[i + 1 :], skip, found) for i in origins)


def allowed_pairs(rules: PairRules, skip: Ints, index: Ints) -> Ints:
    """Those of some pairs, in increasing order, that are allowed."""
    count, lists = rules.points.shape[1], [index[:0]]
    found, (starts, ends) = np.empty(count, dtype=np.int64), np.divmod(index, count)
    origins, firsts = np.unique(starts, return_index=True)
    for i, others in zip(origins, np.split(ends, firsts[1:]), strict=False):
        lists.append(found[: _allowed(rules, i, others, skip, found)] + i * count)
    return np.concatenate(lists)


def best_pairs(
    rules: PairRules, skip: Ints, prices: Prices, floor: float, each: int, origins: Ints
) -> tuple[Ints, Floats]:
    """For each origin, up to `each` allowed pairs that score above `floor`, with their scores.

    Short bars keep the factorisation sparse, so pairs are ranked by their excess over their
    length. The highest score of all is included as well. A pair may come more than once.
    """
    index = np.full(len(origins) * each + 1, -1, dtype=np.int64)
    score, merits = np.full(len(index), -np.inf), np.zeros((len(origins), each))
    firsts = np.arange(0, rules.points.shape[1], _BLOCK)
    low, high = (end.reduceat(rules.points, firsts, axis=1).T for end in (np.minimum, np.maximum))
    at = rules.points.T[origins]
    apart = np.maximum(low - at.max(axis=0), at.min(axis=0) - high).max(axis=1)
    order = np.argsort(apart, kind="stable")[: np.count_nonzero(apart <= rules.longest)]
    task = origins, firsts[order], np.maximum(apart[order], 0.0)
    _best_pairs(rules, prices, float(floor), skip, task, (index, score, merits))
    return index[index >= 0], score[index >= 0]


@compiled
def _best_pairs(
    rules: PairRules,
    prices: Prices,
    floor: float,
    skip: Ints,
    task: tuple[Ints, Ints, Floats],
    best: tuple[Ints, Floats, Floats],
) -> None:
    """Near blocks come first, so that few far pairs still earn a place and need the rules."""
    (origins, blocks, distances), (index, score, merits) = task, best
    count, each = rules.points.shape[1], merits.shape[1]
    work, weakest = np.empty((5, _BLOCK)), np.zeros(len(origins), dtype=np.int64)
    hopeful, found = np.empty(_BLOCK, dtype=np.int64), np.empty(_BLOCK, dtype=np.int64)
    for block in range(len(blocks)):
        first = blocks[block]
        for turn in range(len(origins)):
            origin, size = origins[turn], 0
            bars = (floor, merits[turn, weakest[turn]], max(score[-1], floor), distances[block])
            if not _score_block(rules.points, prices, origin, first, bars, work):
                continue
            for j in range(min(_BLOCK, count - first)):
                hopeful[size] = first + j
                size += work[4, j] > 0
            for other in found[: _allowed(rules, origin, hopeful[:size], skip, found)]:
                pair = min(origin, other) * count + max(origin, other)
                earned, slot = work[3, other - first], weakest[turn]
                if earned > score[-1]:
                    index[-1], score[-1] = pair, earned
                merit = (earned - floor) / work[2, other - first]
                if merit > merits[turn, slot]:
                    merits[turn, slot] = merit
                    index[turn * each + slot], score[turn * each + slot] = pair, earned
                    for slot in range(each):
                        if merits[turn, slot] < merits[turn, weakest[turn]]:
                            weakest[turn] = slot


@vectorised
def _score_block(
    points: Floats,
    prices: Prices,
    origin: int,
    first: int,
    bars: tuple[float, float, float, float],
    work: Floats,
) -> bool:
    """Whether some bar to a block of nodes beats the floor by the least merit, or the top score.

    If so, ``work[2:]`` holds the lengths, the scores, and by how much each does. Most blocks are
    dismissed by a test without roots or divisions, which leaves out the joints' cost.
    """
    last, (floor, merit, top, distance) = first + _BLOCK, bars
    x, y, z = points[0, first:last], points[1, first:last], points[2, first:last]
    x0, y0, z0 = points[0, origin], points[1, origin], points[2, origin]
    norm, total, lengths, scores, leads = work[0], work[1], work[2], work[3], work[4]
    separate, skew, joint = prices.separate, prices.skew, prices.joint
    for j in range(len(x)):
        norm[j] = total[j] = 0.0
    for case in range(len(prices.moves)):
        moves = prices.moves[case]
        u, v, w = moves[0, first:last], moves[1, first:last], moves[2, first:last]
        u0, v0, w0 = moves[0, origin], moves[1, origin], moves[2, origin]
        for j in range(len(x)):
            dot = (x[j] - x0) * (u[j] - u0) + (y[j] - y0) * (v[j] - v0) + (z[j] - z0) * (w[j] - w0)
            norm[j] += abs(dot) if separate else dot * dot
            total[j] += dot
    lift, lift0, above = prices.lift[first:last], prices.lift[origin], 0
    least = min(floor + merit * distance, top)
    for j in range(len(x)):
        lengths[j] = (x[j] - x0) ** 2 + (y[j] - y0) ** 2 + (z[j] - z0) ** 2
        needed = lengths[j] * (least - lift0 - lift[j]) - skew * total[j]
        above += norm[j] > (needed if separate else needed * abs(needed))
    if not above:
        return False
    above = 0
    for j in range(len(x)):
        length = lengths[j] = np.sqrt(lengths[j])
        earned = (norm[j] if separate else np.sqrt(norm[j])) + skew * total[j]
        scores[j] = (earned + length * length * (lift0 + lift[j])) / (length * (length + joint))
        leads[j] = scores[j] - min(floor + merit * length, top)
        above += leads[j] > 0
    return above > 0


@compiled
def _allowed(rules: PairRules, i: int, others: Ints, skip: Ints, found: Ints) -> int:
    """List in `found` those of the increasing `others` that may join node i."""
    points, cells, pieces, vacant, longest, fences, boxes = rules
    count, size = points.shape[1], 0
    at, high = 0, len(skip)
    while at < high:
        middle = (at + high) // 2
        at, high = (middle + 1, high) if skip[middle] < i * count else (at, middle)
    x, y, z = points[0, i], points[1, i], points[2, i]
    for j in others:
        if j == i:
            continue
        if max(i, j) < cells.shape[1]:
            p, q, r = cells[0, i], cells[1, i], cells[2, i]
            a, b, c = cells[0, j] - p, cells[1, j] - q, cells[2, j] - r
            parts, step = pieces[abs(a), abs(b), abs(c)], 1
            while len(vacant) and step < parts:
                if not vacant[p + a // parts * step, q + b // parts * step, r + c // parts * step]:
                    break
                step += 1
            if step < parts:
                continue
        dx, dy, dz = points[0, j] - x, points[1, j] - y, points[2, j] - z
        while at < len(skip) and skip[at] < i * count + j:
            at += 1
        free = dx * dx + dy * dy + dz * dz <= longest * longest
        free = free and not (at < len(skip) and skip[at] == i * count + j)
        for f in range(len(fences) if free else 0):
            ax, ay, bx, by = fences[f, 0] - x, fences[f, 1] - y, fences[f, 2] - x, fences[f, 3] - y
            first, second = dx * ay - dy * ax, dx * by - dy * bx
            if (first > 0) != (second > 0) and 0 <= (ax * by - ay * bx) / (second - first) <= 1:
                free = False
                break
        for box in range(len(boxes) if free else 0):
            enters, leaves = 0.0, 1.0
            for axis in range(3):
                span = points[axis, j] - points[axis, i]
                near = (boxes[box, 0, axis] - points[axis, i]) / span
                far = (boxes[box, 1, axis] - points[axis, i]) / span
                enters, leaves = max(enters, min(near, far)), min(leaves, max(near, far))
            free = free and not enters < leaves
        if free:
            found[size] = j
            size += 1
    return size
