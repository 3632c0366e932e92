"""Depth-first branch and bound on the counts.

A node is split into "at least k runs of candidate i" and "fewer than k". Take the first kind of
decision on the way to a node of the second, and the decision that it refused. Every design that
meets them all lies further left in the tree. So does a copy of every design that meets their
images under a symmetry, and such designs are ruled out. With the whole group, one design of each
orbit is left, whatever the rule for branching and the order in which subtrees are searched.

References
----------
Welch (1982). Branch-and-bound search for experimental designs based on D optimality and other
criteria.
Gent and Smith (2000). Symmetry breaking in constraint programming.
Margot (2002). Pruning by isomorphism in branch-and-cut.
"""

from designkit.arrays import Floats
from designkit.exact.proof.factors import padded
from designkit.exact.proof.records import (
    BOUND,
    DECIDED,
    DEPTH,
    HEADER,
    LEVEL,
    LOWER,
    RELAXED,
    UPPER,
    NodeScratch,
    TreeProblem,
)
from designkit.exact.proof.steps import fill, fix, relax
from designkit.jit import in_place, subroutine

_LINE_OVERHEAD = 48  # What starting a loop along the candidates costs, counted in candidates.
_ROUNDING = 1e-13  # Of a sum of costs, as a share of the budget.


@in_place
def explore(
    problem: TreeProblem,
    at: NodeScratch,
    stack: Floats,
    top: int,
    goal: float,
    allowance: float,
    settled: float,
) -> tuple[int, float, int, bool]:
    """Search the first `top` nodes of the stack, last first, for a design with log φ above `goal`.

    It ends when the allowance of work is spent, the stack is empty or full, or such a design is
    found, which is then just above the stack's top. Returns the new top, the work, the number of
    nodes, and whether a design was found. `settled` is as in `relax`.
    """
    work, nodes = 0.0, 0
    while 0 < top < len(stack) and work < allowance:
        top -= 1
        node = stack[top]
        if node[HEADER, BOUND] <= goal:
            continue
        nodes += 1
        work += 20 * stack.shape[2] + 10 * _break_symmetry(problem, at, node)
        used, money = _load(problem, at, node)
        if used < 0:
            continue
        free, cheapest = at.edges[-1], 0.0
        if problem.penalty > 0:
            for c in range(free):
                at.net[c] = -at.cost[c]
            cheapest = -fill(at)
        if cheapest > money + _ROUNDING:
            continue
        spare, lines = relax(problem, at, node, used, money, goal, settled)
        work += lines * (free + _LINE_OVERHEAD)
        if spare <= 0:
            continue
        if free == 0:
            return top, work, nodes, True
        for c in range(free):
            node[RELAXED, at.listed[c]] = node[LOWER, at.listed[c]] + at.extra[c]
        fix(at, node, spare)
        top += 1 + _branch(at, node, stack[top + 1])
    return top, work, nodes, False


@subroutine
def _break_symmetry(problem: TreeProblem, at: NodeScratch, node: Floats) -> int:
    """Cap each count that alone is missing from an image of decisions searched further left."""
    lower, upper, count = node[LOWER], node[UPPER], problem.images.shape[1]
    live, missing, work = at.live[0], at.live[1], 0
    for s in range(count):
        live[s], missing[s] = s, -1
    for step in range(int(node[HEADER, DEPTH]) if count else 0):
        images, level, kept = problem.images[int(node[DECIDED, step])], node[LEVEL, step], 0
        work += count
        if level > 0:
            for s in range(count):
                i, before = images[live[s]], missing[s]
                met = lower[i] >= level
                live[kept], missing[kept] = live[s], before if met else step
                kept += met | ((before < 0) & (upper[i] >= level))
            count = kept
            continue
        for s in range(count):
            i, before = images[live[s]], missing[s]
            if before < 0:
                upper[i] = min(upper[i], -level - 1)
            elif lower[i] >= -level:
                i = problem.images[int(node[DECIDED, before]), live[s]]
                upper[i] = min(upper[i], node[LEVEL, before] - 1)
    return work


@subroutine
def _load(problem: TreeProblem, at: NodeScratch, node: Floats) -> tuple[int, float]:
    """List the free candidates and then the others in use, and make the relaxed counts fit.

    Returns their number, which is -1 if the node is empty, and the budget that is left.
    """
    lower, upper, free, money = node[LOWER], node[UPPER], 0, 1.0
    for group in range(len(problem.quotas)):
        first, end = problem.edges[group], problem.edges[group + 1]
        left, room = problem.quotas[group], 0.0
        for i in range(first, end):
            if upper[i] < lower[i]:
                return -1, 0.0
            left, room = left - lower[i], room + upper[i] - lower[i]
        if left < 0 or room < left:
            return -1, 0.0
        for i in range(first, end):
            if room == left:
                lower[i] = upper[i]
            upper[i] = min(upper[i], lower[i] + left)
            money -= lower[i] * problem.cost[i]
            at.listed[free], at.room[free], at.cost[free] = i, upper[i] - lower[i], problem.cost[i]
            at.extra[free] = min(max(node[RELAXED, i] - lower[i], 0.0), upper[i] - lower[i])
            free += upper[i] > lower[i]
        at.edges[group + 1], at.left[group] = free, 0.0 if room == left else left
        _share_out(at, group)
    used = free
    for i in range(problem.edges[-1]):
        at.listed[used], at.extra[used] = i, 0.0
        used += (upper[i] == lower[i]) & (lower[i] > 0)
    for p in range(len(at.raw)):
        raw, column = at.raw[p], problem.columns[p]
        for c in range(used):
            raw[c] = column[at.listed[c]]
        for c in range(used, padded(used)):
            raw[c] = 0.0
    return used, money


@subroutine
def _share_out(at: NodeScratch, group: int) -> None:
    """Scale a group's relaxed counts to its quota, and put what the caps refuse where it fits."""
    first, end, left = at.edges[group], at.edges[group + 1], at.left[group]
    total, short, room = 1e-300, left, 1e-300
    for c in range(first, end):
        total += at.extra[c]
    for c in range(first, end):
        at.extra[c] = min(at.extra[c] / total * left, at.room[c])
        short -= at.extra[c]
        room += (at.room[c] - at.extra[c]) * (at.extra[c] > 0)
    everywhere = room < short
    if everywhere:
        for c in range(first, end):
            room += at.room[c] * (at.extra[c] == 0)
    for c in range(first, end if short > 1e-12 else first):
        if everywhere or at.extra[c] > 0:
            at.extra[c] += (at.room[c] - at.extra[c]) * short / room


@subroutine
def _branch(at: NodeScratch, node: Floats, child: Floats) -> bool:
    """Split at the largest fraction, unless nothing is free. `child` gets more runs there."""
    chosen, level, best = -1, 0.0, 0.0
    for c in range(at.edges[-1]):
        i = at.listed[c]
        if node[LOWER, i] < node[UPPER, i]:
            above = float(int(node[RELAXED, i] + 0.75))
            above = min(max(above, node[LOWER, i] + 1), node[UPPER, i])
            merit = node[RELAXED, i] - above
            if chosen < 0 or merit > best:
                chosen, level, best = i, above, merit
    if chosen < 0:
        return False
    for line in range(len(node)):
        for c in range(node.shape[1]):
            child[line, c] = node[line, c]
    child[LOWER, chosen], node[UPPER, chosen] = level, level - 1
    depth = int(node[HEADER, DEPTH])
    if depth < node.shape[1]:
        child[DECIDED, depth] = node[DECIDED, depth] = chosen
        child[LEVEL, depth], node[LEVEL, depth] = level, -level
        child[HEADER, DEPTH] = node[HEADER, DEPTH] = depth + 1
    return True
