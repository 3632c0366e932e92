"""Branch and bound for the least ellipsoid around h points (after thesis §5.3).

A node has points that are forced in and points that are ruled out. Its bound is the ellipsoid
of those forced in, which comes with every point that it covers at no cost: the thesis's
aggressive branching. The node rules out each point that Lemma 5.1.1 shows to be too far, and
then branches on the farthest point left, because forcing that one in raises the bound most.
"""

import math

import numpy as np

from designkit.arrays import Bools, Floats, Ints
from designkit.geometry.robust.lemmas import after_adding
from designkit.geometry.robust.subsets import FINE, Cloud, Subset, fit, whiten
from designkit.jit import compiled
from designkit.monitor import Monitor

_SLICE_WORK = 5_000_000
_LOOSE = 3e-2
_GAIN = 5e-7
_OPEN, _FORCED = -1, -2


def branch_and_bound(incumbent: Subset, h: int, monitor: Monitor) -> tuple[Subset, bool]:
    """The best subset found, and whether the whole tree was searched."""
    if monitor.should_stop():
        return incumbent, False
    columns = incumbent.refit().columns
    size, count = columns.shape
    state = np.full(count, _OPEN)
    path, stack = np.zeros(h + 1, np.int64), np.zeros((1, 1))
    best, winner = np.array([incumbent.value]), incumbent.member.copy()
    depth, nodes = 0, max(_SLICE_WORK // (columns.size * size), 1)
    while depth >= 0 and best[0] > -math.inf and not monitor.should_stop():
        if depth + 1 >= len(stack):
            stack = np.pad(stack, (0, len(stack) + size))
        depth = _visit(columns, h, (state, path, stack), (best, winner), depth, nodes)
    if best[0] < incumbent.value:
        incumbent = Subset(columns, winner).refit().nearest(h).refit()
    return incumbent, depth < 0 or best[0] == -math.inf


@compiled
def _visit(
    columns: Floats,
    h: int,
    tree: tuple[Ints, Ints, Floats],
    incumbent: tuple[Floats, Bools],
    depth: int,
    nodes: int,
) -> int:
    """Visit some nodes, depth first, and return the depth at which to go on; -1 at the end.

    ``path[:depth]`` are the points forced in, and ``stack[depth]`` their weights. A point that
    is ruled out has as its `state` the depth at which that happened.
    """
    size, count = columns.shape
    (state, path, stack), (best, winner), leverage = tree, incumbent, np.empty(count)
    cloud = columns, np.empty((size, count)), leverage
    for _ in range(nodes):
        if depth < 0 or depth + 1 >= len(stack) or best[0] == -math.inf:
            break
        cutoff = best[0] - _GAIN
        value, reach = _bound(cloud, path[:depth], stack[depth], _LOOSE, cutoff)
        if value < cutoff and _covered(leverage, reach) >= h:
            value, reach = _bound(cloud, path[:depth], stack[depth], FINE, cutoff)
        farthest = -1
        if value < cutoff and _covered(leverage, reach) >= h:
            best[0] = value
            for i in range(count):
                winner[i] = leverage[i] <= reach
        elif value < cutoff:
            farthest = _rule_out(state, depth, leverage, size, cutoff - value, h)
        if farthest >= 0:
            path[depth], state[farthest] = farthest, _FORCED
            for i in range(depth + 1):
                stack[depth + 1, i] = stack[depth, i] if i < depth else 0.0
            depth += 1
            continue
        for i in range(count):
            state[i] = _OPEN if state[i] == depth else state[i]
        depth -= 1
        if depth >= 0:
            state[path[depth]] = depth
    return depth


@compiled
def _bound(
    cloud: Cloud, forced: Ints, shares: Floats, tol: float, cutoff: float
) -> tuple[float, float]:
    """The value of the forced points and, if it is below the cutoff, their greatest leverage."""
    (columns, white, leverage), used = cloud, len(forced)
    size = len(columns)
    part = np.empty((size, used))
    for k in range(size):
        for at in range(used):
            part[k, at] = columns[k, forced[at]]
    own = part, np.empty((size, used)), np.empty(used)
    value = fit(own, np.ones(used, np.bool_), shares[:used], tol, cutoff)
    if value >= cutoff:
        return value, 0.0
    weights, reach = np.zeros(len(leverage)), 0.0
    for at in range(used):
        weights[forced[at]] = shares[at]
    whiten(columns, weights, white, leverage)
    for at in range(used):
        reach = max(reach, leverage[forced[at]] * (1 + 1e-9))
    return value, reach


@compiled
def _covered(leverage: Floats, reach: float) -> int:
    total = 0
    for i in range(len(leverage)):
        total += leverage[i] <= reach
    return total


@compiled
def _rule_out(state: Ints, depth: int, leverage: Floats, size: int, slack: float, h: int) -> int:
    """Rule out points that cost too much. Return the farthest left, or -1 to prune."""
    farthest, left = -1, 0
    for i in range(len(state)):
        if state[i] == _OPEN and slack < math.inf and after_adding(size, leverage[i]) >= slack:
            state[i] = depth
        if state[i] == _OPEN and (farthest < 0 or leverage[i] > leverage[farthest]):
            farthest = i
        left += state[i] < 0
    return farthest if left >= h else -1
