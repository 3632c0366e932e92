"""The inverse of a node's information, in product form.

With M = LLᵀ, the table's first n lines hold L⁻¹aᵢ. A rank-one update M + αaⱼaⱼᵀ appends the line
gᵢ = aᵢᵀM⁻¹aⱼ with the sign −α / (1 + αgⱼ), which is Sherman and Morrison's formula. No matrix is
rewritten, and all inner loops run along the candidates.
"""

import math

from designkit.arrays import Floats
from designkit.criteria.kinds import DETERMINANT, SUBSET
from designkit.exact.proof.records import LANES, LOWER, NodeScratch, TreeProblem
from designkit.jit import subroutine

# It lets singular nodes be factorised. It adds information, so bounds stay true, and in the
# problem's coordinates, where good designs have M near I, too little to keep ties from being cut.
_RIDGE = 1e-11


@subroutine
def padded(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


@subroutine
def order_of(problem: TreeProblem) -> int:
    """The degree of the determinant in log φ, or 1 for a variance."""
    if problem.kind == DETERMINANT:
        return len(problem.columns)
    return len(problem.target) if problem.kind == SUBSET else 1


@subroutine
def combine(out: Floats, lines: Floats, factors: Floats, count: int, width: int) -> None:
    """Set `out` to a combination of the first lines. Four at a time share their stores."""
    for c in range(width):
        out[c] = 0.0
    last = count - 1
    for p in range(0, count, 4):
        q, r, s = min(p + 1, last), min(p + 2, last), min(p + 3, last)
        one, two, three, four = lines[p], lines[q], lines[r], lines[s]
        a, b = factors[p], factors[q] * (p + 1 < count)
        d, e = factors[r] * (p + 2 < count), factors[s] * (p + 3 < count)
        for c in range(width):
            out[c] += a * one[c] + b * two[c] + d * three[c] + e * four[c]


@subroutine
def factorise(problem: TreeProblem, at: NodeScratch, node: Floats, free: int, used: int) -> float:
    """Set up the table at the relaxed counts, and return their log φ.

    Let F be the information that the node has fixed, and X that of its r other runs. X has rank r
    at most, so det(tF + X) has no power of t below n − r, and det(F + X) ≤ det(tF + X) / tⁿ⁻ʳ for
    t ≥ 1. In a saturated design a large t is all but exact for whole runs, and denies fractions
    of runs any gain in the directions that F has settled.
    """
    size, root, table, width = len(problem.columns), at.root, at.table, padded(free)
    weights, weighted, leverage, reach = at.net, at.line, at.leverage, padded(used)
    for c in range(reach):
        weights[c] = at.extra[c] + problem.stretch * node[LOWER, at.listed[c]] if c < used else 0.0
        leverage[c] = 0.0
    log_det = 0.0
    for p in range(size):
        raw = at.raw[p]
        for c in range(reach):
            weighted[c] = weights[c] * raw[c]
        for q in range(p + 1):
            total, other = problem.stretch * problem.prior[p, q], at.raw[q]
            for c in range(reach):
                total += weighted[c] * other[c]
            root[q, p] = total
    for p in range(size):
        pivot = max(root[p, p], 0.0) + _RIDGE
        log_det += math.log(pivot)
        scale = 1 / math.sqrt(pivot)
        root[p, p] = scale
        for q in range(p + 1, size):
            root[p, q] *= scale
        for q in range(p + 1, size):
            for r in range(q, size):
                root[q, r] -= root[p, q] * root[p, r]
        for q in range(p):
            at.factors[q] = root[q, p]
        line, raw, at.signs[p] = table[p], at.raw[p], 1.0
        combine(line, table, at.factors, p, width)
        for c in range(width):
            line[c] = (raw[c] - line[c]) * scale
            leverage[c] += line[c] * line[c]
    if problem.kind != DETERMINANT:
        return _aim(problem, at, width)
    for c in range(width):
        at.score[c] = leverage[c]
    settled = float(size)
    for left in at.left:
        settled -= left
    return (log_det - settled * math.log(problem.stretch)) / size


@subroutine
def _aim(problem: TreeProblem, at: NodeScratch, width: int) -> float:
    """log φ and the scores for a target. For a determinant, L⁻¹K is made orthonormal."""
    size, axes, subset = len(problem.columns), at.axes, problem.kind == SUBSET
    log_det = variance = 0.0
    for k in range(len(axes)):
        for p in range(size):
            total = problem.target[k, p]
            for q in range(p):
                total -= at.root[q, p] * axes[k, q]
            axes[k, p] = total * at.root[p, p]
        for before in range(k if subset else 0):
            along = length = 0.0
            for p in range(size):
                along += axes[k, p] * axes[before, p]
                length += axes[before, p] * axes[before, p]
            for p in range(size):
                axes[k, p] -= along / length * axes[before, p]
        length = 0.0
        for p in range(size):
            length += axes[k, p] * axes[k, p]
        at.factors[k], variance, log_det = length, variance + length, log_det + math.log(length)
    for c in range(width):
        at.score[c] = 0.0
    for k in range(len(axes)):
        line, scale = at.spread[k], 1 / math.sqrt(at.factors[k] if subset else variance)
        combine(line, at.table, axes[k], size, width)
        for c in range(width):
            line[c] *= scale
            at.score[c] += line[c] * line[c]
    return -log_det / len(axes) if subset else -math.log(variance)


@subroutine
def products(at: NodeScratch, lines: int, j: int, width: int) -> None:
    """Put aᵢᵀM⁻¹aⱼ into the table's next line, and the products of the spreads into `line`."""
    for p in range(lines):
        at.factors[p] = at.signs[p] * at.table[p, j]
    combine(at.table[lines], at.table, at.factors, lines, width)
    if len(at.spread):
        for k in range(len(at.spread)):
            at.factors[k] = at.spread[k, j]
        combine(at.line, at.spread, at.factors, len(at.spread), width)


@subroutine
def update(kind: int, at: NodeScratch, lines: int, j: int, amount: float, width: int) -> None:
    """Add an amount of candidate j, whose `products` are at hand."""
    cross, leverage, score, own = at.table[lines], at.leverage, at.score, at.score[j]
    sign = at.signs[lines] = -amount / (1 + amount * leverage[j])
    at.extra[j] += amount
    if kind == DETERMINANT:
        for c in range(width):
            score[c] = leverage[c] = leverage[c] + sign * cross[c] * cross[c]
        return
    # KᵀM⁻¹K shrinks by root², in its trace or along the spread of j, and is scaled back.
    root, change = math.sqrt(1 + sign * own), at.line
    turn, scale = (-sign / (root * (1 + root)), 1.0) if kind == SUBSET else (0.0, 1 / root)
    for c in range(width):
        leverage[c] += sign * cross[c] * cross[c]
        change[c] = turn * change[c] + sign / root * cross[c]
        score[c] = 0.0
    for k in range(len(at.spread)):
        line, factor = at.spread[k], at.factors[k]
        for c in range(width):
            line[c] = scale * line[c] + factor * change[c]
            score[c] += line[c] * line[c]
