"""The least ellipsoid of a small subset, compiled, for searches that need thousands of them.

Rows are lifted points (1, x), and a subset's value is log det M at its D-optimal weights: twice
the log volume, plus a constant. Any weights give a lower bound on it, so the Wolfe-Atwood steps
stop as soon as they pass a cutoff. They act on whitened rows, for which M is the identity.
"""

import math

import numpy as np

from designkit.arrays import Bools, Floats, Ints
from designkit.jit import compiled, vectorised

# The points as columns, and the arrays that `whiten` fills for them.
Cloud = tuple[Floats, Floats, Floats]

ROUGH, MEDIUM, FINE = 3e-3, 1e-4, 1e-8
_FLAT = 1e-10
_STEPS = 2000
_RESTARTS = 200
_NEWCOMERS, _NARROWINGS = 6, 12


@vectorised
def whiten(columns: Floats, weights: Floats, white: Floats, leverage: Floats) -> float:
    """Whiten points given as `columns`, shape (d, m), find their leverages, and return log det M.

    Where M is singular this is -inf, and points off the weighted points' hull get huge leverages.
    """
    size, count = columns.shape
    log_det = 0.0
    for i in range(count):
        leverage[i] = 0.0
    for k in range(size):
        line, before = white[k], 0.0
        for i in range(count):
            line[i] = columns[k, i]
            before += weights[i] * line[i] * line[i]
        for done in range(k):
            other, along = white[done], 0.0
            for i in range(count):
                along += weights[i] * line[i] * other[i]
            for i in range(count):
                line[i] -= along * other[i]
        after = 0.0
        for i in range(count):
            after += weights[i] * line[i] * line[i]
        floor = _FLAT * _FLAT * max(before, 1.0)
        log_det += math.log(after) if after > floor else -math.inf
        scale = 1 / math.sqrt(max(after, floor))
        for i in range(count):
            line[i] *= scale
            leverage[i] += line[i] * line[i]
    return log_det


@compiled
def fit(cloud: Cloud, member: Bools, weights: Floats, tol: float, cutoff: float) -> float:
    """Improve the members' weights in place, and return a lower bound on the subset's value.

    Below `cutoff`, the bound is within about ``d * tol`` of the value, and `white` and `leverage`
    are left as `whiten` leaves them. The value of a flat subset is -inf.
    """
    columns, white, leverage = cloud
    size, count = columns.shape
    _rescale(weights, member, 0.0)
    value = whiten(columns, weights, white, leverage)
    if value == -math.inf:
        _rescale(weights, member, 0.1)
        value = whiten(columns, weights, white, leverage)
    active = np.empty(count, np.int64)
    for _ in range(_RESTARTS):
        if value == -math.inf or value >= cutoff:
            break
        used, gap, complete = _choose_active(member, weights, leverage, size, active)
        if gap <= tol:
            break
        part, shares = np.empty((size, used)), np.empty(used)
        for at in range(used):
            shares[at] = weights[active[at]]
            for k in range(size):
                part[k, at] = white[k, active[at]]
        inner_tol = tol / 2 if complete else max(tol / 2, gap / 50)
        value += _take_steps(part, shares, inner_tol, cutoff - value)
        for at in range(used):
            weights[active[at]] = shares[at]
        if value >= cutoff:
            break
        value = whiten(columns, weights, white, leverage)
    return value


@compiled
def _choose_active(
    member: Bools, weights: Floats, leverage: Floats, size: int, active: Ints
) -> tuple[int, float, bool]:
    """List the weighted members and those of highest leverage.

    Returns their number, the relative gap, and whether all members outside the ellipsoid are in.
    """
    floor, highest, used = 0.9 * size, 0.0, 0
    for _ in range(_NARROWINGS):
        used = newcomers = 0
        for i in range(len(member)):
            if member[i] and (weights[i] > 0 or leverage[i] > floor):
                active[used], highest = i, max(highest, leverage[i])
                used += 1
                newcomers += weights[i] == 0
        if newcomers <= _NEWCOMERS * size + math.sqrt(len(member)):
            break
        floor += (highest - floor) / 3
    return used, highest / size - 1, floor <= size


@compiled
def _rescale(weights: Floats, member: Bools, extra: float) -> None:
    """Keep the weights on the members, spread `extra` evenly, and make them sum to 1."""
    total, each = 0.0, extra / len(weights)
    for i in range(len(weights)):
        weights[i] = weights[i] + each if member[i] else 0.0
        total += weights[i]
    for i in range(len(weights) if total > 0 else 0):
        weights[i] /= total


@vectorised
def _take_steps(white: Floats, weights: Floats, tol: float, enough: float) -> float:
    """Wolfe-Atwood steps, until log det M has risen by `enough`. Returns its rise."""
    size, count = white.shape
    leverage, cross = np.zeros(count), np.empty(count)
    for k in range(size):
        for i in range(count):
            leverage[i] += white[k, i] * white[k, i]
    rise = 0.0
    for _ in range(_STEPS + 2 * count):
        top, low, highest, lowest = 0, 0, -1.0, math.inf
        for i in range(count):
            if leverage[i] > highest:
                top, highest = i, leverage[i]
            if leverage[i] < lowest and weights[i] > 0:
                low, lowest = i, leverage[i]
        if highest <= size * (1 + tol) or rise >= enough:
            break
        j, own = (top, highest) if highest - size >= size - lowest else (low, lowest)
        # M becomes (M + step x xᵀ) / (1 + step).
        step = max((own - size) / (own * (size - 1)), -weights[j])
        stretch = 1 + step * own
        rise += math.log(stretch) - size * math.log1p(step)
        weights[j] += step
        grow, shrink = math.sqrt(1 + step), (1 - 1 / math.sqrt(stretch)) / own
        for i in range(count):
            weights[i] /= 1 + step
            cross[i] = leverage[i] = 0.0
        for k in range(size):
            along = white[k, j]
            for i in range(count):
                cross[i] += along * white[k, i]
        for k in range(size):
            along = shrink * white[k, j]
            for i in range(count):
                white[k, i] = grow * (white[k, i] - along * cross[i])
                leverage[i] += white[k, i] * white[k, i]
    return rise


class Subset:
    """Some of the points, with their ellipsoid's weights and every point's leverage in it."""

    def __init__(self, columns: Floats, chosen: np.ndarray) -> None:
        self.columns = columns
        self.member = np.zeros(columns.shape[1], dtype=bool)
        self.member[chosen] = True
        self.weights = np.zeros(columns.shape[1])
        self.white = np.empty_like(columns)
        self.leverage = np.empty(columns.shape[1])
        self.value = -math.inf

    def refit(self, tol: float = FINE) -> "Subset":
        """Find the ellipsoid of the present members, from the weights that it had before."""
        if not self.weights[self.member].any():
            self._begin()
        cloud = self.columns, self.white, self.leverage
        self.value = fit(cloud, self.member, self.weights, tol, math.inf)
        return self

    def nearest(self, count: int) -> "Subset":
        """The `count` points nearest to the centre by this ellipsoid, not yet fitted."""
        return Subset(self.columns, np.argpartition(self.leverage, count - 1)[:count])

    def _begin(self) -> None:
        """Start on the members of highest leverage under equal weights."""
        self.weights = self.member / np.count_nonzero(self.member)
        few = 4 * len(self.columns)
        if np.count_nonzero(self.member) > 2 * few:
            whiten(self.columns, self.weights, self.white, self.leverage)
            self.weights[np.argpartition(self.leverage * self.member, -few)[:-few]] = 0.0
