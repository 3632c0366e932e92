"""A node's bound, from exchange steps on its relaxation.

With the gradient s of log φ at any counts x, every design y in the node obeys

    log φ(y) ≤ log φ(x) + log(1 + sᵀ(y − x) + λ(1 − costᵀy)),  for any λ ≥ 0.

The right side is greatest for a greedy fill, so each iterate gives a bound, and the steps end as
soon as it cuts the node off or plainly never will. A run that would lower the fill by more than
it has to spare is ruled out, which is reduced-cost fixing. λ comes from the method of multipliers.

References
----------
Böhning (1986). A vertex-exchange-method in D-optimal design theory.
Fan, Chen and Lin (2005). Working set selection using second order information for training
support vector machines.
"""

import math

from designkit.arrays import Floats
from designkit.criteria.kinds import DETERMINANT, SUBSET
from designkit.exact.proof.factors import factorise, order_of, padded, products, update
from designkit.exact.proof.records import (
    BOUND,
    HEADER,
    LOWER,
    MULTIPLIER,
    UPPER,
    NodeScratch,
    TreeProblem,
)
from designkit.jit import subroutine

# A bound costs about as much as a step. A node that needs more than these is better split.
_STEPS_PER_BOUND = 3
_MOST_BOUNDS = 30
_DELICATE = 1e3  # An update that cancels this many times its result is followed by a factorisation.
_BISECTIONS = 16


@subroutine
def fill(at: NodeScratch) -> float:
    """The most that `net` can sum to over the runs that are left. It sets each group's cutoff."""
    net, room, ranked, total = at.net, at.room, at.ranked, 0.0
    for group in range(len(at.left)):
        left, count, held, cutoff = at.left[group], 0, 0.0, -math.inf
        for c in range(at.edges[group], at.edges[group + 1]):
            if net[c] <= cutoff:
                continue
            place = count
            while place and net[ranked[place - 1]] < net[c]:
                ranked[place] = ranked[place - 1]
                place -= 1
            ranked[place], count, held = c, count + 1, held + room[c]
            while held - room[ranked[count - 1]] >= left:
                count -= 1
                held -= room[ranked[count]]
            if held >= left:
                cutoff = net[ranked[count - 1]]
        at.cutoff[group] = cutoff
        for place in range(count):
            taken = min(room[ranked[place]], left)
            total, left = total + taken * net[ranked[place]], left - taken
    return total


@subroutine
def fix(at: NodeScratch, node: Floats, spare: float) -> None:
    """Rule out the counts that lower the last `fill` by more than `spare`."""
    for group in range(len(at.left)):
        for c in range(at.edges[group], at.edges[group + 1]):
            reduced = at.net[c] - at.cutoff[group]
            if abs(reduced) * at.room[c] > spare:
                i, most = at.listed[c], float(int(spare / abs(reduced) + 1e-9))
                if reduced < 0:
                    node[UPPER, i] = min(node[UPPER, i], node[LOWER, i] + most)
                else:
                    node[LOWER, i] = max(node[LOWER, i], node[UPPER, i] - most)


@subroutine
def relax(
    problem: TreeProblem,
    at: NodeScratch,
    node: Floats,
    used: int,
    money: float,
    goal: float,
    settled: float,
) -> tuple[float, int]:
    """Lower the node's bound, with `money` left to spend.

    The steps end once the duality gap is the share `settled` of the lead over the goal.
    Returns what the last fill has to spare before the bound falls to the goal, and the number of
    the table's lines that were read.
    """
    free, size, order = at.edges[-1], len(problem.columns), order_of(problem)
    head, lines, work, groups = node[HEADER], 0, 0, len(at.left)
    log_phi = spare = 0.0
    for turn in range(_MOST_BOUNDS * _STEPS_PER_BOUND * groups + 1):
        if lines == 0 or lines + 2 > len(at.table):
            log_phi, lines = factorise(problem, at, node, free, used), size
            work += size * (size + len(at.spread))
        excess, gathered = -money, 0.0
        for c in range(free):
            excess += at.cost[c] * at.extra[c]
        price = max(head[MULTIPLIER] + problem.penalty * excess, 0.0)
        for c in range(free):
            at.net[c] = at.score[c] / order - price * at.cost[c]
            gathered += at.net[c] * at.extra[c]
        if turn % _STEPS_PER_BOUND == 0:
            gap, lead = fill(at) - gathered, -math.expm1(min(goal - log_phi, 50.0))
            spare = gap - price * excess + lead
            if spare <= 0:
                break
            head[BOUND] = min(head[BOUND], log_phi + math.log1p(gap - price * excess))
            doubt = gap + abs(excess) * (price + abs(price - head[MULTIPLIER]))
            last = turn == _MOST_BOUNDS * _STEPS_PER_BOUND * groups
            if last or doubt <= settled * min(lead, 0.1) or free == 0:
                break
            head[MULTIPLIER] = price
        gain, after = _exchange(problem, at, turn % groups, lines, price)
        work += 2 * (lines + 2 * len(at.spread) + 8)
        log_phi, lines = log_phi + gain, after
    return spare, work


@subroutine
def _exchange(
    problem: TreeProblem, at: NodeScratch, group: int, lines: int, price: float
) -> tuple[float, int]:
    """Move weight to the best candidate, from the one for which that promises most.

    Returns the gain in log φ and the table's new number of lines, 0 if it must be set up again.
    """
    net, extra, d, e, kind = at.net, at.extra, at.leverage, at.score, problem.kind
    first, end, width = at.edges[group], at.edges[group + 1], padded(at.edges[-1])
    i, j, best = -1, -1, -math.inf
    for c in range(first, end):
        value = net[c] if extra[c] < at.room[c] else -math.inf
        if value > best:
            i, best = c, value
    if i < 0:
        return 0.0, lines
    products(at, lines, i, width)
    g = at.table[lines]
    h, order, most = g if kind == DETERMINANT else at.line, order_of(problem), 0.0
    for c in range(first, end):
        slope = max(best - net[c], 0.0)
        bend = 2 * (d[i] * e[i] + d[c] * e[c] - 2 * g[c] * h[c]) / order
        bend += problem.penalty * (at.cost[i] - at.cost[c]) ** 2
        promise = slope * min(slope / (abs(bend) + 1e-300), extra[c])
        if promise > most:
            j, most = c, promise
    if j < 0:
        return 0.0, lines
    # φ to the power of its order grows by P / Q, with P = 1 + p₁α − p₂α² and Q alike.
    p1, p2 = d[i] - d[j], d[i] * d[j] - g[j] * g[j]
    q1, q2 = p1 - (e[i] - e[j]), p2 - (e[i] * d[j] + e[j] * d[i] - 2 * g[j] * h[j])
    if kind == SUBSET:
        q2 += e[i] * e[j] - h[j] * h[j]
    elif kind == DETERMINANT:
        q1 = q2 = 0.0
    dearer, limit = at.cost[i] - at.cost[j], min(at.room[i] - extra[i], extra[j])
    rent, rise = order * price * dearer, order * problem.penalty * dearer * dearer
    amount = _line_search(p1, p2, q1, q2, rent, rise, limit)
    if 1 + amount * (p1 - amount * p2) < 1 / _DELICATE:
        amount *= 0.9  # The dual of a singular M is poor, so it is only approached.
    grown = 1 + amount * (p1 - amount * p2)
    if max(d[i], d[j], (1 + amount * d[i]) / abs(grown)) > _DELICATE:
        extra[i], extra[j] = extra[i] + amount, extra[j] - amount
        return 0.0, 0
    update(kind, at, lines, i, amount, width)
    products(at, lines + 1, j, width)
    update(kind, at, lines + 1, j, -amount, width)
    if extra[i] > at.room[i] - 1e-14:
        extra[i] = at.room[i]
    return math.log(grown / (1 + amount * (q1 - amount * q2))) / order, lines + 2


@subroutine
def _line_search(
    p1: float, p2: float, q1: float, q2: float, rent: float, rise: float, limit: float
) -> float:
    """The α up to `limit` that maximises log(P / Q) − rent α − rise α² / 2."""
    a, b, c = p1 - q1, p2 - q2, p1 * q2 - p2 * q1
    if rise == 0:
        divisor = b + math.sqrt(max(b * b - a * c, 0.0))
        return limit if divisor * limit <= a else max(a / divisor, 0.0) if divisor > 0 else 0.0
    low, high = 0.0, min(limit, max(a - rent, 0.0) / rise)
    for _ in range(_BISECTIONS):
        x = (low + high) / 2
        both = (1 + x * (p1 - x * p2)) * (1 + x * (q1 - x * q2))
        if a - x * (2 * b - x * c) > (rent + rise * x) * both:
            low = x
        else:
            high = x
    return high
