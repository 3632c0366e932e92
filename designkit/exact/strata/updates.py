"""What changing several correlated runs does to a criterion: low-rank formulas.

With W = V⁻¹ and M = XᵀWX, adding Δ to the rows S of X gives

    M′ = M + ΔᵀU + UᵀΔ = M + BᵀJB,    U = (WX)_S + W_SS Δ / 2,

where B interleaves the rows of Δ and U, and J swaps the two rows of each pair. With H = M⁻¹,
Z = BH and C = (J + ZBᵀ)⁻¹, Woodbury's identity gives

    det M′ / det M = 1 / |det C|,    H′ = H − ZᵀCZ,    trace LH′ = trace LH − trace CZLZᵀ.

The loss is −log det M, or n log trace LH, so that both fall by n log t when M grows by t.

References
----------
Arnouts and Goos (2010). Update formulas for split-plot and block designs.
"""

import math
from typing import NamedTuple

import numpy as np

from designkit.arrays import Bools, Floats, Ints
from designkit.jit import in_place, subroutine

_LEAST_RATIO = 1e-7  # A change that leaves less of det M would cost H too many digits.


class GroupState(NamedTuple):
    """A design, and room for judging a change to it."""

    rows: Floats  # X
    weighted: Floats  # WX
    precision: Floats  # W
    ranges: Ints  # As `Nesting.ranges`.
    inverse: Floats  # H
    moments: Floats  # L, or an empty matrix for D.
    trace: Floats  # Now, and after the change.
    runs: Ints  # S
    change: Floats  # Δ
    sides: Floats  # B
    images: Floats  # Z
    spare: Floats
    core: Floats
    where: Ints


@subroutine
def times(vectors: Floats, matrix: Floats, out: Floats, count: int, where: Ints) -> None:
    """The first `count` vectors times a square matrix. Zeros are skipped."""
    width = len(matrix)
    for a in range(count):
        used = 0
        for k in range(width):
            out[a, k], where[used] = 0.0, k
            used += vectors[a, k] != 0
        for at in range(0, used - 3, 4):
            e, f, g, h = where[at], where[at + 1], where[at + 2], where[at + 3]
            s, t, u, v = vectors[a, e], vectors[a, f], vectors[a, g], vectors[a, h]
            for k in range(width):
                out[a, k] += (
                    s * matrix[e, k] + t * matrix[f, k] + u * matrix[g, k] + v * matrix[h, k]
                )
        for at in range(used - used % 4, used):
            e = where[at]
            s = vectors[a, e]
            for k in range(width):
                out[a, k] += s * matrix[e, k]


@subroutine
def judge(state: GroupState, count: int) -> tuple[float, int]:
    """The rise of the loss from the first `count` changes, and the number of rows in B."""
    sides, images, core, spare = state.sides, state.images, state.core, state.spare
    width, rank = sides.shape[1], _fill_sides(state, count)
    times(sides, state.inverse, images, rank, state.where)
    for a in range(rank):
        for b in range(a + 1):
            total = 1.0 if a ^ 1 == b else 0.0
            for k in range(width):
                total += images[a, k] * sides[b, k]
            core[a, b] = core[b, a] = total
            core[a, rank + b] = core[b, rank + a] = 1.0 if a == b else 0.0
    ratio = _invert(core, rank)
    if not _LEAST_RATIO < ratio < math.inf:
        return math.inf, rank
    if len(state.moments) == 0:
        return -math.log(ratio), rank
    times(images, state.moments, spare, rank, state.where)
    after = state.trace[0]
    for a in range(rank):
        for b in range(a + 1):
            total = 0.0
            for k in range(width):
                total += spare[a, k] * images[b, k]
            after -= total * core[a, rank + b] * (1.0 if a == b else 2.0)
    state.trace[1] = after
    return (width * math.log(after / state.trace[0]) if after > 0 else math.inf), rank


@subroutine
def accept(state: GroupState, count: int, rank: int) -> None:
    """Make the change that was judged last."""
    images, spare, inverse, change = state.images, state.spare, state.inverse, state.change
    rows, weighted, width = state.rows, state.weighted, len(state.inverse)
    for a in range(rank):
        for k in range(width):
            spare[a, k] = 0.0
        for b in range(rank):
            share = state.core[a, rank + b]
            for k in range(width):
                spare[a, k] += share * images[b, k]
    for a in range(0, rank, 2):
        for i in range(width):
            s, t = images[a, i], images[a + 1, i]
            for k in range(width):
                inverse[i, k] -= s * spare[a, k] + t * spare[a + 1, k]
    for a in range(count):
        run = state.runs[a]
        for k in range(width):
            rows[run, k] += change[a, k]
        for other in range(state.ranges[run, 0, 0], state.ranges[run, 0, 1]):
            share = state.precision[run, other]
            for k in range(width):
                weighted[other, k] += share * change[a, k]
    state.trace[0] = state.trace[1]


@in_place
def take_gains(state: GroupState, trial: Floats, level: int, offered: Bools) -> float:
    """Let each offered group at one level take its rows of `trial`, if that lowers the loss.

    `offered`, by run, is left true where they were taken. Returns the fall of the loss.
    """
    first, gained = 0, 0.0
    while first < len(trial):
        count = state.ranges[first, level, 1] - first
        if offered[first]:
            for a in range(count):
                state.runs[a] = first + a
                for k in range(trial.shape[1]):
                    state.change[a, k] = trial[first + a, k] - state.rows[first + a, k]
            rise, rank = judge(state, count)
            if rise < -1e-11:
                accept(state, count, rank)
                gained -= rise
            for a in range(count):
                offered[first + a] = rise < -1e-11
        first += count
    return gained


@subroutine
def _fill_sides(state: GroupState, count: int) -> int:
    """Where fewer columns than runs change, Δ becomes their unit rows, and U those rows of ΔᵀU."""
    sides, change, spare, where = state.sides, state.change, state.spare, state.where
    width, columns = sides.shape[1], count
    for a in range(count):
        run = state.runs[a]
        for k in range(width):
            spare[a, k] = state.weighted[run, k]
        for b in range(count):
            share = state.precision[run, state.runs[b]] / 2
            if share != 0:
                for k in range(width):
                    spare[a, k] += share * change[b, k]
    if count > 2:
        columns = 0
        for k in range(width):
            for a in range(count):
                if change[a, k] != 0:
                    where[columns] = k
                    columns += 1
                    break
    if columns >= count:
        for a in range(count):
            for k in range(width):
                sides[2 * a, k], sides[2 * a + 1, k] = change[a, k], spare[a, k]
        return 2 * count
    for c in range(columns):
        for k in range(width):
            sides[2 * c, k] = sides[2 * c + 1, k] = 0.0
        sides[2 * c, where[c]] = 1.0
        for a in range(count):
            share = change[a, where[c]]
            for k in range(width):
                sides[2 * c + 1, k] += share * spare[a, k]
    return 2 * columns


@subroutine
def _invert(core: Floats, size: int) -> float:
    """Gauss-Jordan elimination turns [A, I] into [I, A⁻¹]. Returns |det A|."""
    product = 1.0
    for a in range(size):
        best = a
        for b in range(a + 1, size):
            if abs(core[b, a]) > abs(core[best, a]):
                best = b
        product *= abs(core[best, a])
        scale = 1 / core[best, a]
        for k in range(2 * size):
            entry = core[best, k]
            core[best, k] = core[a, k]
            core[a, k] = entry * scale
        for b in range(size):
            share = core[b, a]
            if b != a:
                for k in range(2 * size):
                    core[b, k] -= share * core[a, k]
    return product


def new_state(precision: Floats, ranges: Ints, moments: Floats | None, width: int) -> GroupState:
    """A state whose `rows` are yet to be set. A swap changes the runs of two groups."""
    most = 2 * int(np.diff(ranges).max())
    rank = 2 * min(most, max(width, 2))
    return GroupState(
        np.zeros((len(ranges), width)),
        np.zeros((len(ranges), width)),
        precision,
        ranges,
        np.zeros((width, width)),
        np.zeros((0, 0)) if moments is None else np.ascontiguousarray(moments),
        np.ones(2),
        np.zeros(most, np.int64),
        np.zeros((most, width)),
        np.zeros((rank, width)),
        np.zeros((rank, width)),
        np.zeros((max(most, rank), width)),
        np.zeros((rank, 2 * rank)),
        np.zeros(width + 1, np.int64),
    )
