"""The elastic analysis of a draft, in microseconds: a skyline Cholesky factorisation.

Nodes are numbered along the domain's longest axis, and supports are very stiff springs.
"""

import math
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.jit import subroutine
from truss.optimize.annealing.state import END, SECTION, START, Actions, Draft, Terrain

_SPRING = 1e6
"""A support's stiffness over the stiffest bar's. It costs a millionth of the displacements."""
_LEAST_PIVOT = 1e-8
"""A pivot below this share of the stiffest bar shows a mechanism."""


class Analysed(NamedTuple):
    """The arrays of one analysis, for k combinations and one unit load after them.

    Attributes
    ----------
    first_unknowns : the first unknown of each node, or -1 if it takes no part.
    skyline : the first column of each row of `factor` that may be nonzero.
    displacements, forces : shapes (k + 1, unknowns) and (k + 1, bars).
    """

    first_unknowns: Ints
    skyline: Ints
    factor: Floats
    lengths: Floats
    directions: Floats
    stiffnesses: Floats
    displacements: Floats
    forces: Floats


def room_for(draft: Draft, terrain: Terrain, actions: Actions) -> Analysed:
    nodes, bars, cases = len(draft.points), len(draft.bars), len(actions.loads) + 1
    size = nodes * terrain.dimension
    numbers = np.zeros(nodes, np.int64), np.zeros(size, np.int64)
    shapes = (size, size), (bars,), (bars, 3), (bars,), (cases, size), (cases, bars)
    return Analysed(*numbers, *(np.zeros(shape) for shape in shapes))


@subroutine
def number_unknowns(draft: Draft, terrain: Terrain, work: Analysed) -> int:
    """Measure the bars, and find the order and the skyline. Returns the number of unknowns."""
    points, bars, first, skyline = draft.points, draft.bars, work.first_unknowns, work.skyline
    d, axis = terrain.dimension, terrain.axis
    for node in range(draft.counts[0]):
        first[node] = 0 if node < len(terrain.kept) and terrain.kept[node] else -1
    for bar in range(draft.counts[1]):
        a, b, square = bars[bar, START], bars[bar, END], 0.0
        first[a] = first[b] = 0
        for c in range(3):
            square += (points[b, c] - points[a, c]) ** 2
        work.lengths[bar] = length = math.sqrt(square)
        for c in range(3):
            work.directions[bar, c] = (points[b, c] - points[a, c]) / length
    size = 0
    for node in range(draft.counts[0]):
        if first[node] >= 0:
            size += d
            for earlier in range(node):
                if first[earlier] >= 0:
                    first[earlier if points[earlier, axis] > points[node, axis] else node] += d
    for row in range(size):
        skyline[row] = row - row % d
    for bar in range(draft.counts[1]):
        a, b = first[bars[bar, START]], first[bars[bar, END]]
        for row in range(max(a, b), max(a, b) + d):
            skyline[row] = min(skyline[row], a, b)
    return size


@subroutine
def factorise(
    draft: Draft, restraints: Floats, work: Analysed, size: int, d: int, case: int, times: float
) -> bool:
    """Factorise K + times · Kg for the forces of a case, and say if it is positive definite."""
    bars, first, skyline, factor = draft.bars, work.first_unknowns, work.skyline, work.factor
    directions, stiffest = work.directions, 0.0
    for row in range(size):
        for column in range(skyline[row], row + 1):
            factor[row, column] = 0.0
    for bar in range(draft.counts[1]):
        a, b = first[bars[bar, START]], first[bars[bar, END]]
        a, b, stiffest = min(a, b), max(a, b), max(stiffest, work.stiffnesses[bar])
        across = times * work.forces[case, bar] / work.lengths[bar] if times else 0.0
        along = work.stiffnesses[bar] - across
        for i in range(d):
            for j in range(d):
                entry = along * directions[bar, i] * directions[bar, j] + across * (i == j)
                factor[a + i, a + j] += entry
                factor[b + i, b + j] += entry
                factor[b + i, a + j] -= entry
    for node in range(len(restraints)):
        for i in range(d if first[node] >= 0 else 0):
            for j in range(i + 1):
                spring = _SPRING * stiffest * restraints[node, i, j]
                factor[first[node] + i, first[node] + j] += spring
    for row in range(size):
        for column in range(skyline[row], row + 1):
            # Unsigned indices spare the test for negative ones.
            r, c, rest = np.uint64(row), np.uint64(column), factor[row, column]
            for inner in range(np.uint64(max(skyline[row], skyline[column])), c):
                rest -= factor[r, inner] * factor[c, inner]
            if column < row:
                factor[r, c] = rest * factor[c, c]
            elif rest > _LEAST_PIVOT * stiffest:
                factor[r, r] = 1 / math.sqrt(rest)
            else:
                return False
    return True


@subroutine
def respond(draft: Draft, work: Analysed, size: int, d: int, case: int) -> None:
    """Turn the loads that stand in a case's displacements into displacements and forces."""
    bars, first, skyline, factor = draft.bars, work.first_unknowns, work.skyline, work.factor
    moves = work.displacements[case]
    for row in range(size):
        i, rest = np.uint64(row), moves[row]
        for j in range(np.uint64(skyline[row]), i):
            rest -= factor[i, j] * moves[j]
        moves[i] = rest * factor[i, i]
    for row in range(size - 1, -1, -1):
        i = np.uint64(row)
        moves[i] = known = moves[i] * factor[i, i]
        for j in range(np.uint64(skyline[row]), i):
            moves[j] -= factor[i, j] * known
    for bar in range(draft.counts[1]):
        a, b, stretch = first[bars[bar, START]], first[bars[bar, END]], 0.0
        for c in range(d):
            stretch += work.directions[bar, c] * (moves[b + c] - moves[a + c])
        work.forces[case, bar] = work.stiffnesses[bar] * stretch


@subroutine
def analyse(
    draft: Draft, actions: Actions, areas: Floats, modulus: float, work: Analysed, size: int, d: int
) -> bool:
    """Find the response to every combination, and say if the truss is rigid."""
    bars, first, moves = draft.bars, work.first_unknowns, work.displacements
    for bar in range(draft.counts[1]):
        work.stiffnesses[bar] = modulus * areas[bars[bar, SECTION]] / work.lengths[bar]
    if not factorise(draft, actions.restraints, work, size, d, len(actions.loads), 0.0):
        return False
    for case in range(len(actions.loads)):
        for row in range(size):
            moves[case, row] = 0.0
        for node in range(len(actions.restraints)):
            for c in range(d if first[node] >= 0 else 0):
                moves[case, first[node] + c] = actions.loads[case, node, c]
        for bar in range(draft.counts[1] if actions.weights[case] else 0):
            half = actions.weights[case] * areas[bars[bar, SECTION]] * work.lengths[bar] / 2
            moves[case, first[bars[bar, START]] + d - 1] -= half
            moves[case, first[bars[bar, END]] + d - 1] -= half
        respond(draft, work, size, d, case)
    return True
