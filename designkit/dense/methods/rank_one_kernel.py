"""The one compiled rank-one loop: Frank-Wolfe steps, with Wolfe and Atwood's away steps.

A step moves M to M + κaaᵀ and updates M⁻¹, the leverages aᵀM⁻¹a and the sensitivities in
O(mn). The weights are not rescaled after each step: their total is carried along instead.
In the formulas below, γ is a leverage and r a sensitivity, both for weights that sum to 1;
r is scaled so that its weighted mean is 1.

References
----------
Richtárik (2008), Simultaneously solving seven optimization problems in relative scale.
Ahipaşaoğlu (2009), Solving ellipsoidal inclusion and optimal experimental design problems.
Tao, Zhang and Lu, Coordinate descent algorithm to compute the minimum volume enclosing ellipsoid.
"""

import math
from typing import NamedTuple

import numpy as np

from designkit.arrays import Bools, Floats
from designkit.criteria.kinds import DETERMINANT, SUBSET, TRACE
from designkit.jit import compiled, vectorised

PIVOTS = ("steepest", "best", "scaled", "random")
STEEPEST, BEST, SCALED, RANDOM = range(4)
STEPS = ("constant", "diminishing", "backtracking")
CONSTANT, DIMINISHING, BACKTRACKING, EXACT = range(4)
PAUSED, SOLVED, STUCK, INFINITE, SWAPPED = range(5)

# One step may shrink or stretch M by this much at most, in any direction.
_LEAST_SHRINK = 1e-2
_LONGEST = 1e3
# Errors grow with the product of the shrinkings, so M is refactored when that passes this.
_MOST_DRIFT = 1e6


class StepState(NamedTuple):
    """What the steps update in place, beside the candidates in `columns`, shape (n, m).

    `inverse` (n, n) is M⁻¹, and `factor` (n, k) is B, with ``score`` = ‖Bᵀa‖². B is M⁻¹K for
    TRACE, scaled so that the trace starts at 1; for SUBSET it has BᵀMB = I; for DETERMINANT it is
    unused and `score` is `leverage` itself.
    """

    columns: Floats
    inverse: Floats
    factor: Floats
    leverage: Floats
    score: Floats
    weights: Floats
    deferred: Bools


class StepRules(NamedTuple):
    """Which algorithm runs, as in `RankOne`, and the gap at which it ends.

    A weight is not cut once its leverage passes `frozen`: it is tiny, and keeps M regular.
    """

    kind: int
    pivot: int
    rule: int
    away: bool
    defer: bool
    max_gap: float
    frozen: float


@compiled
def exact_step(kind: int, sensitivity: float, leverage: float, nuisance: float) -> float:
    """The best κ for (M + κaaᵀ) / (1 + κ), before the limit κ ≥ -w. It may be ±infinity.

    For TRACE this is Richtárik's (34). For the determinants, whose nuisance leverage is ζ, it is
    the root of (1 + κγ)(1 + κζ) = r(1 + κ).
    """
    if kind == TRACE:
        if leverage <= 1 or sensitivity <= 0:
            return -math.inf
        if leverage - sensitivity <= 1e-13 * leverage:
            return math.inf
        return (math.sqrt(sensitivity * (leverage - 1) / (leverage - sensitivity)) - 1) / leverage
    middle = leverage + nuisance - sensitivity
    square = middle * middle + 4 * leverage * nuisance * (sensitivity - 1)
    if square < 0 or middle + math.sqrt(square) <= 1e-6 * leverage:
        return math.inf if sensitivity > 1 else -math.inf
    return 2 * (sensitivity - 1) / (middle + math.sqrt(square))


@compiled
def _gain(kind: int, step: float, r: float, leverage: float, nuisance: float, k: int) -> float:
    """How much log φ rises by a step."""
    if kind == TRACE:
        return -math.log1p(step) - math.log1p(-min(step * r / (1 + step * leverage), 1 - 1e-16))
    return (math.log1p(step * leverage) - math.log1p(step * nuisance)) / k - math.log1p(step)


@compiled
def _coordinate_step(rule: int, leverage: float, weight: float, n: int, taken: int) -> float:
    """A step on -log det M + n Σw, whose minimum lies on the simplex (Tao, Zhang and Lu)."""
    slope = leverage - n
    if rule == CONSTANT:
        return slope / (leverage * max(leverage, n)) if leverage > 0 else -weight
    if rule == DIMINISHING:
        return math.copysign(2 / (taken + 2), slope)
    step = 1.0 if slope > 0 else -weight
    for _ in range(60):
        if step * leverage > -1 and math.log1p(step * leverage) - n * step >= step * slope / 2:
            break
        step /= 2
    return step


@compiled
def _allowed(step: float, weight: float, leverage: float, total: float) -> float:
    """The step, cut so that the weight stays non-negative and M stays well away from singular."""
    step = min(max(step, -weight), _LONGEST * total)
    return (_LEAST_SHRINK - 1) / leverage if 1 + step * leverage < _LEAST_SHRINK else step


@vectorised
def _products(columns: Floats, vector: Floats, out: Floats) -> None:
    """out = vector @ columns, four lines at a time so that `out` is written less often."""
    lines = len(columns)
    for i in range(len(out)):
        out[i] = 0.0
    for line in range(0, lines - 3, 4):
        a, b, c, d = columns[line], columns[line + 1], columns[line + 2], columns[line + 3]
        p, q, r, s = vector[line], vector[line + 1], vector[line + 2], vector[line + 3]
        for i in range(len(out)):
            out[i] += p * a[i] + q * b[i] + r * c[i] + s * d[i]
    for line in range(lines - lines % 4, lines):
        a, p = columns[line], vector[line]
        for i in range(len(out)):
            out[i] += p * a[i]


@vectorised
def _add_outer(matrix: Floats, scale: float, left: Floats, right: Floats) -> None:
    for line in range(len(matrix)):
        row, multiple = matrix[line], scale * left[line]
        for i in range(len(row)):
            row[i] += multiple * right[i]


@compiled
def _pick(state: StepState, rules: StepRules, total: float, scale: float, draw: float) -> int:
    """The row of greatest merit, by a pivot rule other than the steepest; -1 if none has any."""
    _, _, factor, leverage, score, weights, deferred = state
    kind, pivot, _rule, away, _defer, max_gap, frozen = rules
    k = factor.shape[1]
    chosen, best, running = -1, 0.0, 0.0
    for i in range(len(weights)):
        r, gamma = score[i] * scale, leverage[i] * total
        rising = score[i] > k if pivot == RANDOM else r > 1
        if pivot != RANDOM and abs(r - 1) <= max_gap / 2:
            continue
        if not rising and (not away or weights[i] == 0 or deferred[i] or gamma > frozen):
            continue
        if pivot == RANDOM:
            # One uniform draw serves a whole pass of reservoir sampling, by being rescaled.
            merit = abs(score[i] / k - 1)
            running += merit
            if draw * running < merit:
                chosen, draw = i, draw * running / merit
            elif running > merit:
                draw = (draw * running - merit) / (running - merit)
            continue
        if pivot == SCALED:
            merit = (math.sqrt(max(r, 0.0)) - 1) ** 2 / max(gamma, 1e-300)
        else:
            nuisance = max(gamma - k * r, 0.0) if kind == SUBSET else 0.0
            step = _allowed(exact_step(kind, r, gamma, nuisance), weights[i] / total, gamma, 1.0)
            merit = _gain(kind, step, r, gamma, nuisance, k)
        if merit > best:
            chosen, best = i, merit
    return chosen


@compiled
def take_steps(
    state: StepState, rules: StepRules, draws: Floats, taken: int, most: int
) -> tuple[int, int, int]:
    """Take up to `most` steps after `taken`. Return the status, the steps, and the last pivot."""
    columns, inverse, factor, leverage, score, weights, deferred = state
    kind, pivot, rule, away, defer, max_gap, frozen = rules
    n, count = columns.shape
    k = factor.shape[1]
    row, solved, pulled, reduced = np.empty(n), np.empty(n), np.empty(n), np.empty(k)
    cross, mixed = np.empty(count), np.empty(count)
    total, mean, drift = 0.0, 1.0 if kind == TRACE else float(k), 1.0
    for i in range(count):
        total += 0.0 if deferred[i] else weights[i]

    for done in range(most):
        scale = total / mean
        top, low, highest, lowest = 0, -1, -1.0, math.inf
        for i in range(count):
            if score[i] > highest:
                top, highest = i, score[i]
            movable = weights[i] > 0 and not deferred[i]
            if score[i] < lowest and movable and leverage[i] * total <= frozen:
                low, lowest = i, score[i]
        if highest * scale <= 1 + max_gap:
            return SOLVED, done, top
        idle = defer and low >= 0 and lowest * scale < 1e-12
        if idle and leverage[low] * weights[low] > 1 - 1e-9:
            deferred[low] = True
            total -= weights[low]
            continue

        j = top
        if pivot != STEEPEST:
            draw = draws[done] if pivot == RANDOM else 0.0
            j = _pick(state, rules, total, scale, draw)
            j = top if j < 0 else j
        elif away and low >= 0:
            unit = scale if rule == EXACT else 1 / n
            j = low if 1 - lowest * unit > highest * unit - 1 else top

        for line in range(n):
            row[line] = columns[line, j]
        _products(inverse, row, solved)
        _products(columns, solved, cross)
        own, sensitivity = cross[j], score[j]
        if defer and weights[j] == 0:
            partner, largest = -1, 1e-7
            for i in range(count):
                if deferred[i] and abs(cross[i]) * weights[i] > largest:
                    partner, largest = i, abs(cross[i]) * weights[i]
            if partner >= 0:
                weights[j], weights[partner] = weights[partner], 0.0
                deferred[j], deferred[partner] = True, False
                return SWAPPED, done + 1, j

        if rule == EXACT:
            nuisance = max(own - sensitivity, 0.0) * total if kind == SUBSET else 0.0
            step = total * exact_step(kind, sensitivity * scale, own * total, nuisance)
            if step == math.inf and j == top:
                return INFINITE, done + 1, j
        else:
            step = _coordinate_step(rule, own, weights[j], n, taken + done)
        step = _allowed(step, weights[j], own, total)
        if not abs(step) > 0:
            return STUCK, done, j
        weights[j] += step
        total += step
        stretch = 1 + step * own
        share = step / stretch

        if kind != DETERMINANT:
            _products(factor, row, reduced)
            for line in range(n):
                pulled[line] = 0.0
                for column in range(k):
                    pulled[line] += factor[line, column] * reduced[column]
            _products(columns, pulled, mixed)
            _add_outer(factor, -share, solved, reduced)
            regained = 0.0
            if kind == TRACE:
                drift *= max(mean / abs(mean - share * sensitivity), 1.0)
                mean -= share * sensitivity
            else:
                left = 1 - share * sensitivity
                regained = share / left
                for line in range(n):
                    pulled[line] -= share * sensitivity * solved[line]
                _add_outer(factor, regained / (1 + 1 / math.sqrt(left)), pulled, reduced)
            for i in range(count):
                moved = share * cross[i]
                after = mixed[i] - moved * sensitivity
                score[i] += regained * after * after - moved * (mixed[i] + after)
        for i in range(count):
            leverage[i] -= share * cross[i] * cross[i]
        _add_outer(inverse, -share, solved, solved)

        if not 0.25 < stretch < 4:
            drift *= max(stretch, 1 / stretch)
        if drift > _MOST_DRIFT:
            return PAUSED, done + 1, j
    return PAUSED, most, -1
