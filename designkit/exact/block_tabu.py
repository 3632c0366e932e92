"""The tabu search of `tabu`, for candidates that are blocks and for several models. It is compiled.

Each step factors every model's M afresh, and whitens the blocks, so that M is the identity. Adding
the block Y multiplies det M by det(I + YYᵀ) = det LLᵀ, and leaves the inverse I − ZᵀZ, Z = L⁻¹Y.
Taking out the block X then multiplies det M by det G, where

    G = I − XXᵀ + (XZᵀ)(XZᵀ)ᵀ.

With S the whitened target, the trace goes from ‖S‖² to ‖S‖² − ‖ZS‖² + ‖G^(−½) X (I − ZᵀZ) S‖².
For Dk the nuisance columns come first, and their determinant is divided out. Adding comes first
because the design without X may be singular.

The candidates are the last axis of every array, so all loops run along them whatever k is.
"""

import math
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.criteria.triangles import inverse_root, squared_norm
from designkit.exact.tabu import Moves
from designkit.exact.updates import LEAST_RATIO
from designkit.jit import compiled, vectorised

_LEAST_KICK_GAIN = -2.0  # In log φ.


class Pricing(NamedTuple):
    """A design under J models, and how their criteria combine.

    Model j has ``widths[j]`` columns and the information ``information[j]``. If ``traces[j]`` is
    positive, its criterion is the trace on so many columns of ``target[j]``. Otherwise it is the
    determinant on the columns after the first ``nuisances[j]``. Its `offsets` entry is added to
    its log φ, and the φ are combined by their mean of order `order`, with `weights`.
    """

    information: Floats
    widths: Ints
    nuisances: Ints
    traces: Ints
    target: Floats
    offsets: Floats
    weights: Floats
    order: float


@vectorised
def price(pricing: Pricing, columns: Floats, leaving: Ints) -> tuple[float, Floats]:
    """log Φ, and what it becomes if each of `leaving` gives way to each candidate, shape (r, b).

    `columns` has the shape (J, k, n, b). Whatever is singular gets -inf.
    """
    models, depth, _, count = columns.shape
    order = pricing.order
    now = 0.0 if order > -math.inf else math.inf
    then = np.empty((len(leaving), count))
    then.fill(now)
    for j in range(models):
        width, nuisance, traces = pricing.widths[j], pricing.nuisances[j], pricing.traces[j]
        inverse = inverse_root(pricing.information[j], width)
        whitened, spread = np.zeros((depth, width, count)), np.zeros((width, traces))
        level = 0.0
        for a in range(width):
            if not inverse[a, a] > 0:
                then.fill(-math.inf)
                return -math.inf, then
            level -= 2 * math.log(inverse[a, a]) if a >= nuisance else 0.0
            for e in range(a + 1):
                entry = inverse[a, e]
                for t in range(traces):
                    spread[a, t] += entry * pricing.target[j, e, t]
                for p in range(depth):
                    for c in range(count):
                        whitened[p, a, c] += entry * columns[j, p, e, c]
        gains, power = _gains(whitened, width, spread, leaving), 1 / (width - nuisance)
        if nuisance:
            lost = _gains(whitened, nuisance, spread, leaving)
            for i in range(len(leaving)):
                for c in range(count):
                    gains[i, c] = gains[i, c] / lost[i, c] if lost[i, c] > 0 else 0.0
        level, power = (-math.log(squared_norm(spread)), 1.0) if traces else (level * power, power)
        level, weight = level + pricing.offsets[j], pricing.weights[j]
        now = _joined(now, level, weight, order)
        for i in range(len(leaving)):
            for c in range(count):
                after = level + power * math.log(gains[i, c])
                then[i, c] = _joined(then[i, c], after, weight, order)
    if -math.inf < order < 0:
        for i in range(len(leaving)):
            for c in range(count):
                then[i, c] = math.log(then[i, c] + 1e-300) / order
        now = math.log(now + 1e-300) / order
    return now, then


@compiled
def _joined(total: float, level: float, weight: float, order: float) -> float:
    if order == 0:
        return total + weight * level
    return total + weight * math.exp(order * level) if order > -math.inf else min(total, level)


@vectorised
def _gains(whitened: Floats, width: int, spread: Floats, leaving: Ints) -> Floats:
    """The factor by which each exchange raises the determinant of the first `width` columns.

    If `spread` has columns, it is the factor by which the trace falls.
    """
    (depth, _, count), traces = whitened.shape, spread.shape[1]
    gram, cross = np.zeros((depth, depth, count)), np.empty((depth, depth, count))
    solved, pulled = np.empty((depth, width, count)), np.zeros((depth, traces, count))
    for p in range(depth):
        for a in range(width):
            for c in range(count):
                solved[p, a, c] = whitened[p, a, c]
            for q in range(p + 1):
                for c in range(count):
                    gram[p, q, c] += whitened[p, a, c] * whitened[q, a, c]
    added, before = np.empty(count), squared_norm(spread)
    after = np.empty(count)
    added.fill(1.0)
    after.fill(before)
    _eliminate(gram, solved, added)
    for p in range(depth):
        for t in range(traces):
            for a in range(width):
                entry = spread[a, t]
                for c in range(count):
                    pulled[p, t, c] += entry * solved[p, a, c]
            for c in range(count):
                after[c] -= pulled[p, t, c] * pulled[p, t, c]

    gains, side = np.empty((len(leaving), count)), np.empty((depth, traces, count))
    total = np.empty(count)
    for i in range(len(leaving)):
        _removal(whitened, leaving[i], solved, cross, gram)
        for p in range(depth):
            for t in range(traces):
                entry = 0.0
                for a in range(width):
                    entry += whitened[p, a, leaving[i]] * spread[a, t]
                for c in range(count):
                    side[p, t, c] = entry
                for q in range(depth):
                    for c in range(count):
                        side[p, t, c] -= cross[p, q, c] * pulled[q, t, c]
        gain = gains[i]
        for c in range(count):
            gain[c], total[c] = added[c], after[c]
        _eliminate(gram, side, gain)
        for p in range(depth):
            for t in range(traces):
                for c in range(count):
                    total[c] += side[p, t, c] * side[p, t, c]
        for c in range(count if traces else 0):
            gain[c] = before / total[c] if (gain[c] > 0) & (total[c] > 0) else 0.0
    return gains


@vectorised
def _removal(whitened: Floats, run: int, solved: Floats, cross: Floats, gram: Floats) -> None:
    """Set `cross` to XZᵀ and the lower triangle of `gram` to G - I, for X the block `run`."""
    depth, width, count = solved.shape
    for p in range(depth):
        for q in range(depth):
            for c in range(count):
                cross[p, q, c] = 0.0
            for a in range(width):
                entry = whitened[p, a, run]
                for c in range(count):
                    cross[p, q, c] += entry * solved[q, a, c]
        for q in range(p + 1):
            entry = 0.0
            for a in range(width):
                entry -= whitened[p, a, run] * whitened[q, a, run]
            for c in range(count):
                gram[p, q, c] = entry
            for e in range(depth):
                for c in range(count):
                    gram[p, q, c] += cross[p, e, c] * cross[q, e, c]


@vectorised
def _eliminate(gram: Floats, side: Floats, determinant: Floats) -> None:
    """With LLᵀ = I + gram, overwrite `side` by L⁻¹ side, and multiply `determinant` by det LLᵀ."""
    depth, _, count = gram.shape
    for p in range(depth):
        for c in range(count):
            pivot = 1 + gram[p, p, c]
            determinant[c] *= pivot if pivot > LEAST_RATIO else 0.0
            gram[p, p, c] = 1 / math.sqrt(pivot if pivot > LEAST_RATIO else 1.0)
        for a in range(side.shape[1]):
            for c in range(count):
                side[p, a, c] *= gram[p, p, c]
        for q in range(p + 1, depth):
            for c in range(count):
                gram[q, p, c] *= gram[p, p, c]
            for e in range(p + 1, q + 1):
                for c in range(count):
                    gram[q, e, c] -= gram[q, p, c] * gram[e, p, c]
            for a in range(side.shape[1]):
                for c in range(count):
                    side[q, a, c] -= gram[q, p, c] * side[p, a, c]


@compiled
def walk(
    pricing: Pricing, columns: Floats, runs: Ints, moves: Moves, tenure: Ints, draws: Floats
) -> Ints:
    """As `tabu.walk`, but it returns the runs of the best design. The discounts are logarithms."""
    count, best, record = columns.shape[3], runs.copy(), -math.inf
    entry_tabu, exit_tabu = np.zeros(count, np.int64), np.zeros(len(runs), np.int64)
    movers, leaving = np.empty(len(runs), np.int64), np.empty(len(runs), np.int64)
    seen = np.zeros(count, np.int64)
    for step in range(len(tenure)):
        kick, size = step < len(draws), 0
        for i in range(len(runs)):
            free = i == int(draws[step, 0] * len(runs)) if kick else exit_tabu[i] <= step
            if free and seen[runs[i]] <= step:
                movers[size], leaving[size], seen[runs[i]] = i, runs[i], step + 1
                size += 1
        now, then = price(pricing, columns, leaving[:size])
        record = max(record, now) if step == 0 else record
        mover, entering, merit, reached = -1, -1, -math.inf, now
        for at in range(size):
            old, first, last = leaving[at], moves.span[movers[at], 0], moves.span[movers[at], 1]
            for c in range(first, last):
                gain, extra = then[at, c] - now, moves.cost[c] - moves.cost[old]
                worth = gain + moves.discount[c] - moves.discount[old]
                if kick:
                    place = ((c - first + 1) / (last - first) - draws[step, 1]) % 1.0
                    worth = -place if gain > _LEAST_KICK_GAIN else -math.inf
                if not worth > merit or entry_tabu[c] > step or moves.capacity[c] <= 0:
                    continue
                idle = c == old or (abs(gain) < 1e-10 and extra >= 0 and _twins(columns, old, c))
                if extra <= moves.slack[0] and not idle:
                    mover, entering, merit, reached = movers[at], c, worth, then[at, c]
        if mover < 0:
            continue
        old, runs[mover] = runs[mover], entering
        _replace(pricing.information, columns, old, entering)
        moves.capacity[old] += 1
        moves.capacity[entering] -= 1
        moves.slack[0] -= moves.cost[entering] - moves.cost[old]
        entry_tabu[old], exit_tabu[mover] = step + 1 + tenure[step, 0], step + 1 + tenure[step, 1]
        if kick or reached > record + 1e-10:
            record, best = reached, runs.copy()
    return best


@compiled
def _twins(columns: Floats, first: int, second: int) -> bool:
    models, depth, width, _ = columns.shape
    for j in range(models):
        for p in range(depth):
            for a in range(width):
                if columns[j, p, a, first] != columns[j, p, a, second]:
                    return False
    return True


@compiled
def _replace(information: Floats, columns: Floats, old: int, new: int) -> None:
    models, depth, width, _ = columns.shape
    for j in range(models):
        for p in range(depth):
            for a in range(width):
                gone, come = columns[j, p, a, old], columns[j, p, a, new]
                for e in range(a + 1):
                    information[j, a, e] += (
                        come * columns[j, p, e, new] - gone * columns[j, p, e, old]
                    )
