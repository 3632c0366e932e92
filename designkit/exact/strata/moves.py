"""Metropolis steps on a design in strata.

A move gives one group a new setting, or lets two groups of one stratum swap theirs, in one part
or in all. The groups and runs within keep their own settings, or take near ones where a
constraint forbids that.

References
----------
Metropolis, Rosenbluth, Rosenbluth, Teller and Teller (1953). Equation of state calculations by
fast computing machines.
Jones and Goos (2007). A candidate-set-free algorithm for generating D-optimal split-plot designs.
"""

import math
from typing import NamedTuple

from designkit.arrays import Bools, Floats, Ints
from designkit.exact.strata.tree import FEW, FIRST, LAST, PARENT, ROW, SETTING, NodeTables
from designkit.exact.strata.updates import GroupState, accept, judge, times
from designkit.jit import in_place, subroutine

CHANGE, SWAP, SWAP_NEARBY = range(3)
_LOOKS = 24  # The siblings among which the nearest to a forbidden setting is sought.


class Walk(NamedTuple):
    """One search. Between moves, `trial` equals `path`."""

    path: Ints
    trial: Ints
    best: Ints
    locked: Bools  # By run and level: the group holds a run that must stay.
    menu: Ints  # Rows of level, first part, last part and kind, all equally likely.
    basis: Floats  # What rows are multiplied by; empty if they are fit as they are.


@in_place
def metropolis(
    state: GroupState, tables: NodeTables, walk: Walk, draws: Floats, heat: float, lag: float
) -> tuple[float, int, int]:
    """Make one move for each row of `draws`, which holds five uniform numbers.

    `lag` is the loss less that of `walk.best`. Returns it, the number of moves that would raise
    the loss, and the number of those that were taken.
    """
    path, trial, best, menu, runs = walk.path, walk.trial, walk.best, walk.menu, state.runs
    uphill = taken = 0
    for step in range(len(draws)):
        item = int(draws[step, 0] * len(menu))
        count = _propose(state, tables, walk, item, draws[step, 1], draws[step, 2], draws[step, 3])
        if count == 0:
            continue
        _fill_changes(state, tables, walk, count)
        rise, rank = judge(state, count)
        good = rise <= 0 or (rise < 30 * heat and draws[step, 4] < math.exp(-rise / heat))
        uphill += rise > 1e-9
        source, target = (trial, path) if good else (path, trial)
        for a in range(count):
            for part in range(menu[item, 1], menu[item, 2]):
                for level in range(path.shape[2]):
                    target[runs[a], part, level] = source[runs[a], part, level]
        if good:
            accept(state, count, rank)
            taken += rise > 1e-9
            lag += rise
        if lag < -1e-10:
            lag = 0.0
            for run in range(len(path)):
                for part in range(path.shape[1]):
                    for level in range(path.shape[2]):
                        best[run, part, level] = path[run, part, level]
    return lag, uphill, taken


@subroutine
def _propose(
    state: GroupState, tables: NodeTables, walk: Walk, item: int, u: float, v: float, w: float
) -> int:
    """Write a move into `trial`, list its runs, and return their number; 0 if it is no move."""
    ranges, links, path = state.ranges, tables.links, walk.path
    level, kind = walk.menu[item, 0], walk.menu[item, 3]
    one = other = ranges[int(u * len(path)), level, 0]
    if kind != CHANGE:
        first, last = 0, len(path)
        if kind == SWAP_NEARBY:
            first, last = ranges[one, level - 1, 0], ranges[one, level - 1, 1]
        other = ranges[first + int(v * (last - first)), level, 0]
    if walk.locked[one, level] or walk.locked[other, level]:
        return 0
    moved = False
    for part in range(walk.menu[item, 1], walk.menu[item, 2]):
        node, wanted = path[one, part, level], path[other, part, level]
        if kind == CHANGE:
            first, last = links[links[node, PARENT], FIRST], links[links[node, PARENT], LAST]
            if last - first > FEW and w < 0.8:
                wanted = tables.neighbours[node, int(v * tables.neighbours.shape[1])]
            if wanted == node:
                wanted = first + (node - first + 1 + int(v * (last - first - 1))) % (last - first)
        if links[wanted, SETTING] != links[node, SETTING]:
            moved = True
            _descend(tables, walk, ranges, one, part, level, wanted, w)
            if kind != CHANGE:
                _descend(tables, walk, ranges, other, part, level, node, w)
    count = 0
    for side in range(0 if not moved else 1 if kind == CHANGE else 2):
        first = other if side else one
        for run in range(first, ranges[first, level, 1]):
            state.runs[count] = run
            count += 1
    return count


@subroutine
def _descend(
    tables: NodeTables,
    walk: Walk,
    ranges: Ints,
    first: int,
    part: int,
    top: int,
    wanted: int,
    draw: float,
) -> None:
    """Give the group that starts at run `first` the setting of the node `wanted`."""
    path, trial, links = walk.path, walk.trial, tables.links
    for level in range(top, path.shape[2]):
        node = 0
        for run in range(first, ranges[first, top, 1]):
            if ranges[run, level, 0] == run:
                now = path[run, part, level]
                above = links[now, PARENT] if level == top else trial[run, part, level - 1]
                node = _child(links, tables.places, above, wanted if level == top else now, draw)
            trial[run, part, level] = node


@subroutine
def _child(links: Ints, places: Floats, parent: int, like: int, draw: float) -> int:
    """The child with the setting of the node `like`, or else a near one."""
    first, count = links[parent, FIRST], links[parent, LAST] - links[parent, FIRST]
    low, high = first, first + count - 1
    while low < high:
        middle = (low + high) // 2
        if links[middle, SETTING] < links[like, SETTING]:
            low = middle + 1
        else:
            high = middle
    if links[low, SETTING] == links[like, SETTING]:
        return low
    best, least, looks = low, math.inf, min(count, _LOOKS)
    for look in range(looks + 1):
        node = low if look == looks else first + min(int((look + draw) * count / looks), count - 1)
        distance = 0.0
        for k in range(places.shape[1]):
            distance += abs(places[node, k] - places[like, k])
        if distance < least:
            best, least = node, distance
    return best


@subroutine
def _fill_changes(state: GroupState, tables: NodeTables, walk: Walk, count: int) -> None:
    change, rows, trial = state.change, tables.rows, walk.trial
    width, turned = rows.shape[1], len(walk.basis) > 0
    new = state.spare if turned else change
    for a in range(count):
        for k in range(width):
            new[a, k] = 1.0
        for part in range(trial.shape[1]):
            row = tables.links[trial[state.runs[a], part, trial.shape[2] - 1], ROW]
            for k in range(width):
                new[a, k] *= rows[row, k]
    if turned:
        times(new, walk.basis, change, count, state.where)
    for a in range(count):
        run = state.runs[a]
        for k in range(width):
            difference = change[a, k] - state.rows[run, k]
            change[a, k] = difference if abs(difference) > 1e-13 else 0.0
