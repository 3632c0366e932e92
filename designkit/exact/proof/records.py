"""The arrays that the compiled tree reads and writes.

A node is an array of shape (6, width) that holds all that is known of it, so any core can take it.
"""

from typing import Any, NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints

# A node's lines: the least and most runs of each candidate, the relaxed counts, the decisions that
# led to it, and a header. The level k stands for "at least k runs", and -k for "fewer than k".
LOWER, UPPER, RELAXED, DECIDED, LEVEL, HEADER = range(6)
# The header: no design in the node has a greater log φ; the budget's multiplier; the decisions.
BOUND, MULTIPLIER, DEPTH = range(3)

UPDATES = 32  # Rank-one updates between factorisations. Each makes the next one dearer.
LANES = 8  # Lines are padded to a multiple of this, so that vector loops have no remainder.
_LEAST_WIDTH = 64  # Symmetry uses this many decisions at least.


class TreeProblem(NamedTuple):
    """Maximise log φ(prior + Σ xᵢaᵢaᵢᵀ) over whole x, with costᵀx ≤ 1 and a quota for each group.

    Attributes
    ----------
    kind : as in `designkit.criteria.kinds`.
    columns : shape (n, m), the candidates in order of their groups, which begin at `edges`.
    target : Kᵀ, shape (k, n). It has no rows for D.
    penalty : the augmented Lagrangian's weight on overspending; 0 without a budget.
    stretch : t in `factors.factorise`.
    images : shape (m, symmetries), where each symmetry takes each candidate.
    """

    kind: int
    columns: Floats
    target: Floats
    prior: Floats
    edges: Ints
    quotas: Floats
    cost: Floats
    penalty: float
    stretch: float
    images: Ints


class NodeScratch(NamedTuple):
    """One node's relaxation. The candidates that are still free come first, by group.

    Attributes
    ----------
    listed, edges : the candidates' numbers, and where each group's free ones begin.
    left : the runs that each group has yet to place.
    extra, room : the relaxed and the most runs beyond a candidate's least.
    table, signs : aᵢᵀM⁻¹aⱼ is the sum of ``signs[p] * table[p, i] * table[p, j]``.
    spread : KᵀM⁻¹aᵢ in column i, scaled so that its squared length is `score`.
    leverage, score : aᵢᵀM⁻¹aᵢ, and the derivative of log φ times its order.
    net, cutoff : that derivative less the price of a run, and each group's marginal one.
    """

    listed: Ints
    edges: Ints
    left: Floats
    extra: Floats
    room: Floats
    cost: Floats
    raw: Floats
    root: Floats
    axes: Floats
    table: Floats
    signs: Floats
    spread: Floats
    leverage: Floats
    score: Floats
    net: Floats
    cutoff: Floats
    line: Floats
    factors: Floats
    ranked: Ints
    live: Ints


def scratch_for(problem: TreeProblem) -> NodeScratch:
    (size, count), groups = problem.columns.shape, len(problem.quotas)
    width, targets = count + LANES, len(problem.target)
    lines = ("extra", "room", "cost", "leverage", "score", "net", "line")
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(lines, (width,))
    shapes |= {"left": (groups,), "cutoff": (groups,), "root": (size, size)}
    shapes |= {"raw": (size, width), "axes": (targets, size), "spread": (targets, width)}
    shapes |= {"table": (size + UPDATES, width)}
    shapes |= dict.fromkeys(("signs", "factors"), (size + UPDATES,))
    whole = {"listed": (width,), "ranked": (width,), "edges": (groups + 1,)}
    arrays: dict[str, Any] = {name: np.zeros(shape) for name, shape in shapes.items()}
    arrays |= {name: np.zeros(shape, np.int64) for name, shape in whole.items()}
    return NodeScratch(live=np.zeros((2, problem.images.shape[1]), np.int64), **arrays)


def root_node(lower: Ints, upper: Ints, relaxed: Floats, bound: float) -> Floats:
    node = np.zeros((HEADER + 1, max(len(lower), _LEAST_WIDTH)))
    node[: RELAXED + 1, : len(lower)] = lower, upper, relaxed
    node[HEADER, BOUND] = bound
    return node
