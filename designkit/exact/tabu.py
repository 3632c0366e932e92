"""The compiled tabu search over exchanges of one run for one candidate.

Each step takes the best exchange that does not undo a recent one, even if it makes the design
worse, and so climbs out of local optima. The forms of `updates` are tabulated between every run
and every candidate, and the tables follow each exchange by its rank-two update. A step
therefore prices all exchanges at a few operations each.
"""

from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.criteria.kinds import DETERMINANT, TRACE
from designkit.exact.updates import LEAST_RATIO, exchange, gain_parts, mixed
from designkit.jit import compiled, vectorised

_CHUNK = 64
_LEAST_KICK_GAIN = 0.01
_MOST_GAIN = 1e5


class Tables(NamedTuple):
    """The forms at each of b candidates, shape (2, b), and between s runs and them, (2, s, b)."""

    own: Floats
    cross: Floats


class Moves(NamedTuple):
    """Which exchanges are allowed among b candidates.

    Run i may become any candidate in ``range(*span[i])`` that has room, if the added cost is
    within ``slack[0]``. The search prefers an exchange by its gain times the ratio of the two
    candidates' `thrift`.
    """

    span: Ints
    room: Ints
    cost: Floats
    slack: Floats
    thrift: Floats


def tabulate(kind: int, forms: Floats, runs: Floats, rows: Floats) -> Tables:
    """The tables for these runs and candidate rows. D has one form, so one layer of each."""
    used = forms[:1] if kind == DETERMINANT else forms
    return Tables(np.einsum("fji,ji->fj", rows @ used, rows), (runs @ used) @ rows.T)


@vectorised
def best_gains(
    kind: int, tables: Tables, at_runs: Floats, span: Ints, cost: Floats, allowance: Floats
) -> Floats:
    """For each candidate, the greatest gain from letting it replace one of the runs."""
    best = np.zeros(len(cost))
    for i in range(len(span)):
        first, last = span[i, 0], span[i, 1]
        new, new2 = tables.own[0, first:last], tables.own[-1, first:last]
        cross, cross2 = tables.cross[0, i, first:last], tables.cross[-1, i, first:last]
        price, part = cost[first:last], best[first:last]
        old, old2, allowed = at_runs[0, i], at_runs[-1, i], allowance[i]
        for j in range(len(part)):
            ratio, divisor = gain_parts(kind, old, new[j], cross[j], old2, new2[j], cross2[j])
            gain = ratio / divisor
            better = (gain > part[j]) & (ratio > LEAST_RATIO) & (price[j] <= allowed)
            part[j] = gain if better else part[j]
    return best


@compiled
def walk(
    kind: int,
    forms: Floats,
    rows: Floats,
    tables: Tables,
    moves: Moves,
    runs: Ints,
    kicks: int,
    tenure: Ints,
    draws: Floats,
    best: Ints,
) -> int:
    """Make `kicks` random exchanges, then tabu steps, and return the number made.

    `runs` holds each run's candidate, and `best` receives it at the best design after the
    kicks. At step t the candidate that leaves is barred for ``tenure[t, 0]`` steps, and the one
    that enters is held for ``tenure[t, 1]``. `draws`, uniform on [0, 1), drive the kicks.
    The walk ends early once the tables can no longer be trusted.
    """
    barred = np.zeros(len(rows), np.int64)
    held = np.zeros(len(runs), np.int64)
    price = np.empty(len(rows))
    level = record = 1.0
    for step in range(len(tenure)):
        for j in range(len(rows)):
            price[j] = moves.cost[j] if barred[j] <= step and moves.room[j] > 0 else np.inf
        if step < kicks:
            i, j, gain = _random_move(kind, tables, moves, runs, price, draws[step])
        else:
            i, j, gain = _best_move(kind, tables, moves, runs, price, held, step)
        if i < 0:
            continue
        old = runs[i]
        ratio, divisor, images, mixing = exchange(kind, forms, rows[old], rows[j])
        if not abs(ratio / divisor - gain) < 1e-4 * gain:
            return step
        runs[i] = j
        moves.room[old] += 1
        moves.room[j] -= 1
        moves.slack[0] -= moves.cost[j] - moves.cost[old]
        barred[old], held[i] = step + 1 + tenure[step, 0], step + 1 + tenure[step, 1]
        level *= ratio / divisor
        if step < kicks or level > record * (1 + 1e-10):
            record = level
            for k in range(len(runs)):
                best[k] = runs[k]
        if kind != DETERMINANT and gain > _MOST_GAIN:
            return step + 1
        along = np.dot(images if len(tables.own) > 1 else images[:2], rows.T)
        scale = ratio / divisor if kind == TRACE else 1.0
        _follow(tables, moves.span, runs, i, along, mixing, scale)
    return len(tenure)


@vectorised
def _gain(
    kind: int,
    old: float,
    new: float,
    cross: float,
    old2: float,
    new2: float,
    cross2: float,
    saving: float,
) -> float:
    """An exchange's gain; 0 if it is for a twin, up to sign, that is no cheaper.

    It takes numbers only, since counting references to arrays would cost ten times the sums.
    """
    if old + new - 2 * abs(cross) <= 1e-9 * new and saving <= 0:
        return 0.0
    ratio, divisor = gain_parts(kind, old, new, cross, old2, new2, cross2)
    return ratio / divisor if ratio > LEAST_RATIO and divisor > 0 else 0.0


@compiled
def _random_move(
    kind: int, tables: Tables, moves: Moves, runs: Ints, price: Floats, draws: Floats
) -> tuple[int, int, float]:
    own, cross = tables.own, tables.cross
    for attempt in range(0, len(draws), 2):
        i = int(draws[attempt] * len(runs))
        first, last = moves.span[i, 0], moves.span[i, 1]
        j = first + int(draws[attempt + 1] * (last - first))
        old, old2, saving = own[0, runs[i]], own[-1, runs[i]], moves.cost[runs[i]] - price[j]
        gain = _gain(
            kind, old, own[0, j], cross[0, i, j], old2, own[-1, j], cross[-1, i, j], saving
        )
        if gain > _LEAST_KICK_GAIN and saving + moves.slack[0] >= 0:
            return i, j, gain
    return -1, -1, 0.0


@vectorised
def _best_move(
    kind: int, tables: Tables, moves: Moves, runs: Ints, price: Floats, held: Ints, step: int
) -> tuple[int, int, float]:
    """A maximum does not vectorise but a count does, so only chunks with a hit are reread."""
    best_run, best_candidate, best_gain, merit = -1, -1, 0.0, 1e-4
    new, new2, thrift = tables.own[0], tables.own[-1], moves.thrift
    for i in range(len(runs)):
        if held[i] > step:
            continue
        run, cross, cross2 = runs[i], tables.cross[0, i], tables.cross[-1, i]
        old, old2, paid = new[run], new2[run], moves.cost[run]
        allowed = moves.slack[0] + paid
        for first in range(moves.span[i, 0], moves.span[i, 1], _CHUNK):
            last = min(first + _CHUNK, moves.span[i, 1])
            hits, bar = 0, merit * thrift[run]
            for at in range(last - first):
                j = np.uint64(first + at)
                ratio, divisor = gain_parts(kind, old, new[j], cross[j], old2, new2[j], cross2[j])
                better = ratio * thrift[j] > bar * divisor
                hits += better & (ratio > LEAST_RATIO) & (price[j] <= allowed)
            for k in range(first, last if hits else first):
                gain = _gain(kind, old, new[k], cross[k], old2, new2[k], cross2[k], paid - price[k])
                if gain * thrift[k] > bar and price[k] <= allowed and k != run:
                    best_run, best_candidate, best_gain, bar = i, k, gain, gain * thrift[k]
                    merit = bar / thrift[run]
    return best_run, best_candidate, best_gain


@vectorised
def _follow(
    tables: Tables,
    span: Ints,
    runs: Ints,
    moved: int,
    along: Floats,
    mixing: Floats,
    scale: float,
) -> None:
    """Update the tables after run `moved` changed. `along` is Z times each candidate."""
    z0, z1, z2, z3 = along[0], along[1], along[-2], along[-1]
    for f in range(len(tables.own)):
        own, t = tables.own[f], mixing[f]
        factor = scale if f else 1.0
        for j in range(len(own)):
            a, b, c, d = mixed(t, z0[j], z1[j], z2[j], z3[j])
            own[j] = factor * (own[j] - a * z0[j] - b * z1[j] - c * z2[j] - d * z3[j])
        for i in range(len(runs)):
            line, run = tables.cross[f, i], runs[i]
            source = along[2 * f + 1] if i == moved else line
            a, b, c, d = mixed(t, z0[run], z1[run], z2[run], z3[run])
            first, last = np.uint64(span[i, 0]), np.uint64(span[i, 1])
            if i == moved:
                for k in range(first, last):
                    line[k] = source[k]
            if f:
                for k in range(first, last):
                    line[k] = factor * (line[k] - a * z0[k] - b * z1[k] - c * z2[k] - d * z3[k])
            else:
                for k in range(first, last):
                    line[k] -= a * z0[k] + b * z1[k]
