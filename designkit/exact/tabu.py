"""Fedorov's exchange of one run for one candidate, driven by tabu search. It is compiled.

Fedorov's algorithm makes the exchange of greatest gain, and stops at a local optimum. Tabu search
goes on: each step takes the best exchange that does not undo a recent one, even if its gain is
below 1. The forms F of `updates` are tabulated as xᵀFy between every run x and candidate y, and
an exchange takes (Zx)ᵀT(Zy) from each entry. A step therefore prices all exchanges at a few
operations each.

References
----------
Fedorov (1972). Theory of Optimal Experiments.
Glover (1989). Tabu search, part I.
"""

from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.criteria.kinds import DETERMINANT, TRACE
from designkit.exact.updates import LEAST_RATIO, exchange, gain_parts, mixed
from designkit.jit import compiled, vectorised

_CHUNK = 64
_LEAST_KICK_GAIN = 0.01
_MOST_GAIN = 1e5  # A larger gain cancels too many digits of the second form.

_Terms = tuple[float, float, float]  # One form at the run, at the candidate, and between them.


class Tables(NamedTuple):
    """The forms at each of b candidates, shape (2, b), and between s runs and them, (2, s, b)."""

    own: Floats
    cross: Floats


class Moves(NamedTuple):
    """Which exchanges are allowed among b candidates.

    Run i may become any candidate in ``range(*span[i])`` with capacity left, if the added cost is
    within ``slack[0]``. The search prefers an exchange by its gain times the ratio of the two
    candidates' `discount`.
    """

    span: Ints
    capacity: Ints
    cost: Floats
    slack: Floats
    discount: Floats


class WalkState(NamedTuple):
    """A design among the candidates `rows`, shape (b, n). `runs` holds each run's candidate."""

    kind: int
    forms: Floats
    rows: Floats
    tables: Tables
    runs: Ints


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
def walk(state: WalkState, moves: Moves, tenure: Ints, draws: Floats, best: Ints) -> int:
    """Make random exchanges (the kick), then tabu steps, and return the number made.

    Each row of `draws`, uniform on [0, 1), drives one random exchange. `best` receives the runs
    of the best design after them. At step t the candidate that leaves may not return for
    ``tenure[t, 0]`` steps, and the one that enters may not leave for ``tenure[t, 1]``.
    The walk ends early once the tables can no longer be trusted.
    """
    kind, forms, rows, tables, runs = state
    entry_tabu = np.zeros(len(rows), np.int64)
    exit_tabu = np.zeros(len(runs), np.int64)
    price = np.empty(len(rows))
    total_gain = record = 1.0
    for step in range(len(tenure)):
        for j in range(len(rows)):
            price[j] = moves.cost[j] if entry_tabu[j] <= step and moves.capacity[j] > 0 else np.inf
        if step < len(draws):
            i, j, gain = _random_move(state, moves, price, draws[step])
        else:
            i, j, gain = _best_move(state, moves, price, exit_tabu, step)
        if i < 0:
            continue
        old = runs[i]
        ratio, divisor, images, mixing = exchange(kind, forms, rows[old], rows[j])
        if not abs(ratio / divisor - gain) < 1e-4 * gain:
            return step
        runs[i] = j
        moves.capacity[old] += 1
        moves.capacity[j] -= 1
        moves.slack[0] -= moves.cost[j] - moves.cost[old]
        entry_tabu[old], exit_tabu[i] = step + 1 + tenure[step, 0], step + 1 + tenure[step, 1]
        total_gain *= ratio / divisor
        if step < len(draws) or total_gain > record * (1 + 1e-10):
            record = total_gain
            for k in range(len(runs)):
                best[k] = runs[k]
        if kind != DETERMINANT and gain > _MOST_GAIN:
            return step + 1
        along = np.dot(images if len(tables.own) > 1 else images[:2], rows.T)
        scale = ratio / divisor if kind == TRACE else 1.0
        _follow(state, moves.span, i, along, mixing, scale)
    return len(tenure)


@vectorised
def _gain(kind: int, first: _Terms, second: _Terms, saving: float) -> float:
    """An exchange's gain; 0 if it is for a twin, up to sign, that is no cheaper.

    It takes numbers only, since counting references to arrays would cost ten times the sums.
    """
    (old, new, cross), (old2, new2, cross2) = first, second
    if old + new - 2 * abs(cross) <= 1e-9 * new and saving <= 0:
        return 0.0
    ratio, divisor = gain_parts(kind, old, new, cross, old2, new2, cross2)
    return ratio / divisor if ratio > LEAST_RATIO and divisor > 0 else 0.0


@compiled
def _random_move(
    state: WalkState, moves: Moves, price: Floats, draws: Floats
) -> tuple[int, int, float]:
    kind, runs, (own, cross) = state.kind, state.runs, state.tables
    for attempt in range(0, len(draws), 2):
        i = int(draws[attempt] * len(runs))
        first, last = moves.span[i, 0], moves.span[i, 1]
        j = first + int(draws[attempt + 1] * (last - first))
        run, saving = runs[i], moves.cost[runs[i]] - price[j]
        second = own[-1, run], own[-1, j], cross[-1, i, j]
        gain = _gain(kind, (own[0, run], own[0, j], cross[0, i, j]), second, saving)
        if gain > _LEAST_KICK_GAIN and saving + moves.slack[0] >= 0:
            return i, j, gain
    return -1, -1, 0.0


@vectorised
def _best_move(
    state: WalkState, moves: Moves, price: Floats, exit_tabu: Ints, step: int
) -> tuple[int, int, float]:
    """A maximum does not vectorise but a count does, so only chunks with a hit are reread."""
    kind, tables, runs = state.kind, state.tables, state.runs
    best_run, best_candidate, best_gain, merit = -1, -1, 0.0, 1e-4
    new, new2, discount = tables.own[0], tables.own[-1], moves.discount
    for i in range(len(runs)):
        if exit_tabu[i] > step:
            continue
        run, cross, cross2 = runs[i], tables.cross[0, i], tables.cross[-1, i]
        old, old2, paid = new[run], new2[run], moves.cost[run]
        allowed = moves.slack[0] + paid
        for first in range(moves.span[i, 0], moves.span[i, 1], _CHUNK):
            last = min(first + _CHUNK, moves.span[i, 1])
            hits, bar = 0, merit * discount[run]
            for at in range(last - first):
                j = np.uint64(first + at)
                ratio, divisor = gain_parts(kind, old, new[j], cross[j], old2, new2[j], cross2[j])
                better = ratio * discount[j] > bar * divisor
                hits += better & (ratio > LEAST_RATIO) & (price[j] <= allowed)
            for k in range(first, last if hits else first):
                saving = paid - price[k]
                gain = _gain(kind, (old, new[k], cross[k]), (old2, new2[k], cross2[k]), saving)
                if gain * discount[k] > bar and price[k] <= allowed and k != run:
                    best_run, best_candidate, best_gain, bar = i, k, gain, gain * discount[k]
                    merit = bar / discount[run]
    return best_run, best_candidate, best_gain


@vectorised
def _follow(
    state: WalkState, span: Ints, moved: int, along: Floats, mixing: Floats, scale: float
) -> None:
    """Update the tables after run `moved` changed. `along` is Z times each candidate."""
    tables, runs = state.tables, state.runs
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
