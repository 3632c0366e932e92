"""The random moves of the search.

Those that change the bars keep their number in step with the nodes, so a rigid truss mostly stays
rigid: flipping a diagonal, moving a bar's end, contracting a bar, and Henneberg's split of one.

References
----------
Tay, T.-S. and Whiteley, W. (1985). Generating isostatic frameworks.
Shea, K., Cagan, J. and Fenves, S. J. (1997). A shape annealing approach to optimal truss design
with dynamic grouping of members.
"""

import math

import numpy as np

from designkit.arrays import Floats
from designkit.jit import subroutine
from truss.optimize.annealing.edits import (
    admitted,
    connect,
    disconnect,
    mapped,
    nearest,
    relocate,
    tidy,
)
from truss.optimize.annealing.state import (
    END,
    SECTION,
    START,
    Draft,
    Terrain,
    Vector,
    dot,
    plus,
    point_of,
    squared_distance,
)

SHIFT, ALIGN, CENTRE, FLIP, SWING, CONTRACT, SPLIT, REMOVE, ADD, STIFFEN, RESTOCK = range(11)


@subroutine
def propose(
    draft: Draft, terrain: Terrain, odds: Floats, reach: float, rng: np.random.Generator
) -> bool:
    """Make one move, drawn by the cumulative `odds`, and return whether it could be made.

    Nodes go at most about `reach` times a bar's length.
    """
    kind, draw = 0, rng.random()
    while odds[kind] < draw:
        kind += 1
    if kind == STIFFEN:
        before = draft.stiffening[0]
        draft.stiffening[0] = max(before * math.exp(2 * reach * (rng.random() - 0.5)), 1.0)
        return draft.stiffening[0] != before
    bar, side = int(rng.random() * draft.counts[1]), int(rng.random() * 2)
    if kind == RESTOCK:
        return _restock(draft, draft.bars[bar, SECTION], rng)
    node, other = draft.bars[bar, side], draft.bars[bar, 1 - side]
    if kind <= CENTRE:
        made = _move_node(draft, terrain, kind, node, other, reach, rng)
    elif kind == CONTRACT:
        made = relocate(draft, terrain, node, point_of(draft.points, other))
    else:
        made = _rewire(draft, terrain, kind, node, other, draft.bars[bar, SECTION], rng)
    if made:
        tidy(draft, len(terrain.kept))
    return made and draft.counts[1] > 0


@subroutine
def _neighbour(draft: Draft, node: int, shunned: int, draw: float) -> int:
    """A node joined to this one, other than `shunned` if there is a choice."""
    bars, chosen, seen = draft.bars, shunned, 0
    for bar in range(draft.counts[1]):
        a, b = bars[bar, START], bars[bar, END]
        if (a - node) * (b - node) == 0 and a + b - node != shunned and a != b:
            # One uniform draw serves a whole pass of reservoir sampling, by being rescaled.
            seen += 1
            draw *= seen
            chosen = a + b - node if draw < 1 else chosen
            draw -= math.floor(draw)
    return chosen


@subroutine
def _random_step(dimension: int, length: float, rng: np.random.Generator) -> Vector:
    """Half the steps are along one axis, which lets a node slide along the domain's faces."""
    only = int(rng.random() * 2 * dimension)
    x, y, z = 2 * rng.random() - 1, 2 * rng.random() - 1, 2 * rng.random() - 1
    return (
        length * x * (only == 0 or only >= dimension),
        length * y * (only == 1 or only >= dimension),
        length * z * (dimension == 3 and only >= 2),
    )


@subroutine
def _slide(draft: Draft, terrain: Terrain, node: int, goal: Vector) -> bool:
    """Move a node as near to a goal as it may go."""
    goal, old = admitted(terrain, goal), point_of(draft.points, node)
    if node < len(terrain.kept) and not len(terrain.stations):
        shift, along = plus(goal, -1.0, old), terrain.projectors[node]
        x, y = dot(point_of(along, 0), shift), dot(point_of(along, 1), shift)
        goal = plus(old, 1.0, (x, y, dot(point_of(along, 2), shift)))
    return relocate(draft, terrain, node, goal)


@subroutine
def _move_node(
    draft: Draft,
    terrain: Terrain,
    kind: int,
    node: int,
    other: int,
    reach: float,
    rng: np.random.Generator,
) -> bool:
    """Shift a node, maybe with a neighbour; put it in line with two; or on a plane of symmetry."""
    here, there = point_of(draft.points, node), point_of(draft.points, other)
    if kind == CENTRE:
        image = mapped(terrain.symmetries, int(rng.random() * len(terrain.symmetries)), here)
        return relocate(draft, terrain, node, plus(here, 0.5, plus(image, -1.0, here)))
    if kind == ALIGN:
        third = point_of(draft.points, _neighbour(draft, node, other, rng.random()))
        line = plus(third, -1.0, there)
        share = dot(plus(here, -1.0, there), line) / dot(line, line)
        if not 0.1 < share < 0.9:
            return False
        goal = plus(there, share if rng.random() < 0.7 else 0.5, line)
        return relocate(draft, terrain, node, goal)
    length = math.sqrt(squared_distance(here, there))
    length *= 1.0 if len(terrain.stations) else reach * math.exp(-2.5 * rng.random())
    step = _random_step(terrain.dimension, length + terrain.step, rng)
    made = _slide(draft, terrain, node, plus(here, 1.0, step))
    if made and rng.random() < 0.3 and other >= len(terrain.kept):
        return _slide(draft, terrain, other, plus(point_of(draft.points, other), 1.0, step))
    return made


@subroutine
def _rewire(
    draft: Draft,
    terrain: Terrain,
    kind: int,
    node: int,
    other: int,
    section: int,
    rng: np.random.Generator,
) -> bool:
    """Change the bars around the one from `node` to `other`."""
    points = draft.points
    here, there = point_of(points, node), point_of(points, other)
    beside = point_of(points, _neighbour(draft, node, other, rng.random()))
    beyond = point_of(points, _neighbour(draft, other, node, rng.random()))
    if rng.random() < 0.2:
        step = _random_step(terrain.dimension, math.sqrt(squared_distance(here, there)), rng)
        beyond = point_of(points, nearest(points, draft.counts[0], plus(there, 1.0, step), np.inf))
    if kind != ADD:
        disconnect(draft, terrain, here, there)
    if kind == REMOVE:
        return True
    if kind != SPLIT:
        start = beside if kind == FLIP else here
        return squared_distance(beyond, here) > 0 and connect(
            draft, terrain, start, beyond, section
        )
    middle = plus(here, 0.5, plus(there, -1.0, here))
    middle = admitted(terrain, middle) if len(terrain.stations) else middle
    made = connect(draft, terrain, here, middle, section)
    made = connect(draft, terrain, there, middle, section) or made
    made = connect(draft, terrain, beside, middle, section) and made
    return made and (terrain.dimension == 2 or connect(draft, terrain, beyond, middle, section))


@subroutine
def _restock(draft: Draft, section: int, rng: np.random.Generator) -> bool:
    """Trade a section that is in use for one of about its area, or now and then for any other."""
    count = len(draft.stock)
    taken = section + int(np.rint((2 * rng.random() - 1) * 6))
    if rng.random() < 0.3:
        section, taken = int(rng.random() * count), int(rng.random() * count)
    if not 0 <= taken < count or draft.stock[taken] or not draft.stock[section]:
        return False
    draft.stock[section], draft.stock[taken] = False, True
    return True
