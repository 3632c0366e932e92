"""Compiled passes over all pairs of nodes. The pair i < j of N nodes has the number iN + j."""

from typing import NamedTuple

import numpy as np

from designkit.arrays import Bools, Floats, Ints
from designkit.jit import compiled, vectorised


class PairRules(NamedTuple):
    """Which pairs of nodes may be joined. Plane problems have a third coordinate of zero.

    Attributes
    ----------
    points : ndarray, shape (3, N)
    cells : ndarray of int, shape (3, G)
        The grid steps of the first G nodes, which lie on the grid.
    direct : ndarray of bool
        Whether a bar that spans these numbers of grid steps passes through no grid point.
    longest : float
    fences : ndarray, shape (F, 4)
        Segments (x, y, x, y) that no bar may cross.
    boxes : ndarray, shape (B, 2, 3)
        The corners of boxes that no bar may enter.
    """

    points: Floats
    cells: Ints
    direct: Bools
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
    ) -> "PairRules":
        """From arrays in two or three dimensions. Without `cells`, bars may overlap."""
        cells = np.zeros((0, 3), dtype=np.int64) if cells is None else in_space(cells)
        steps = np.indices(cells.max(axis=0, initial=0) + 1)
        solid = np.tile([[-1.0], [1.0]], (len(boxes), 1, 3))
        solid[..., : boxes.shape[2]] = boxes
        points, cells = (np.array(array.T, order="C") for array in (in_space(nodes), cells))
        direct = np.gcd.reduce(steps, axis=0) == 1
        return cls(points, cells, direct, float(longest), np.array(fences, order="C"), solid)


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


def list_pairs(rules: PairRules, skip: Ints, origins: range) -> Ints:
    """The allowed pairs that start at some nodes.

    The sorted array `skip` holds pairs to leave out, each under both of its numbers.
    """
    count = rules.points.shape[1]
    found, anything = np.empty(count, dtype=np.int64), np.ones(count)
    lists = [
        found[: _allowed(rules, i, i + 1, anything, 0.0, skip, found)] + i * count for i in origins
    ]
    return np.concatenate(lists)


def count_pairs(rules: PairRules, skip: Ints, origins: range) -> int:
    count = rules.points.shape[1]
    found, anything = np.empty(count, dtype=np.int64), np.ones(count)
    return sum(_allowed(rules, i, i + 1, anything, 0.0, skip, found) for i in origins)


def best_pairs(
    rules: PairRules, skip: Ints, prices: Prices, floor: float, each: int, origins: range
) -> tuple[Ints, Floats]:
    """For each origin, up to `each` allowed pairs that score above `floor`, with their scores.

    Short bars keep the factorisation sparse, so pairs are ranked by their excess over their
    length. The highest score of all is included as well. A pair may come more than once.
    """
    index = np.full(len(origins) * each + 1, -1, dtype=np.int64)
    score = np.full(len(index), -np.inf)
    _best_pairs(rules, prices, float(floor), skip, each, np.array(origins), index, score)
    return index[index >= 0], score[index >= 0]


@compiled
def _best_pairs(
    rules: PairRules,
    prices: Prices,
    floor: float,
    skip: Ints,
    each: int,
    origins: Ints,
    index: Ints,
    score: Floats,
) -> None:
    count = rules.points.shape[1]
    scores, work = np.empty(count), np.empty((3, count))
    found, merits = np.empty(count, dtype=np.int64), np.empty(each)
    for turn in range(len(origins)):
        origin = origins[turn]
        _score_from(rules.points, prices, origin, scores, work)
        for slot in range(each):
            merits[slot] = 0.0
        weakest, start = 0, 0 * origin  # A literal zero would get a compilation of its own.
        for other in found[: _allowed(rules, origin, start, scores, floor, skip, found)]:
            pair = min(origin, other) * count + max(origin, other)
            if scores[other] > score[-1]:
                index[-1], score[-1] = pair, scores[other]
            merit = (scores[other] - floor) / work[2, other]
            if merit > merits[weakest]:
                merits[weakest] = merit
                index[turn * each + weakest] = pair
                score[turn * each + weakest] = scores[other]
                for slot in range(each):
                    if merits[slot] < merits[weakest]:
                        weakest = slot


@vectorised
def _score_from(points: Floats, prices: Prices, origin: int, scores: Floats, work: Floats) -> None:
    """Fill in the scores, and in ``work[2]`` the lengths, of the bars to all nodes."""
    x, y, z = points[0], points[1], points[2]
    x0, y0, z0 = points[0, origin], points[1, origin], points[2, origin]
    norm, total, lengths = work[0], work[1], work[2]
    separate, skew, joint = prices.separate, prices.skew, prices.joint
    for j in range(len(x)):
        norm[j] = total[j] = 0.0
    for case in range(len(prices.moves)):
        moves = prices.moves[case]
        u, v, w = moves[0], moves[1], moves[2]
        u0, v0, w0 = moves[0, origin], moves[1, origin], moves[2, origin]
        for j in range(len(x)):
            dot = (x[j] - x0) * (u[j] - u0) + (y[j] - y0) * (v[j] - v0) + (z[j] - z0) * (w[j] - w0)
            norm[j] += abs(dot) if separate else dot * dot
            total[j] += dot
    lift, lift0 = prices.lift, prices.lift[origin]
    for j in range(len(x)):
        lengths[j] = np.sqrt((x[j] - x0) ** 2 + (y[j] - y0) ** 2 + (z[j] - z0) ** 2)
    for j in range(len(x)):
        length = lengths[j]
        earned = (norm[j] if separate else np.sqrt(norm[j])) + skew * total[j]
        scores[j] = (earned + length * length * (lift0 + lift[j])) / (length * (length + joint))


@compiled
def _allowed(
    rules: PairRules, i: int, start: int, scores: Floats, floor: float, skip: Ints, found: Ints
) -> int:
    """List in `found` the nodes from `start` on that score above `floor` and may join node i."""
    points, cells, direct, longest, fences, boxes = rules
    count, size = points.shape[1], 0
    at, high = 0, len(skip)
    while at < high:
        middle = (at + high) // 2
        at, high = (middle + 1, high) if skip[middle] < i * count else (at, middle)
    x, y, z = points[0, i], points[1, i], points[2, i]
    for j in range(start, count):
        if not scores[j] > floor or j == i:
            continue
        if max(i, j) < cells.shape[1]:
            a, b, c = (
                cells[0, j] - cells[0, i],
                cells[1, j] - cells[1, i],
                cells[2, j] - cells[2, i],
            )
            if not direct[abs(a), abs(b), abs(c)]:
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
