"""The plan of a sparse Cholesky factorisation: an order of the columns, and a tree of fronts.

A front is a dense matrix in which some consecutive columns (its pivots) are eliminated. What is
left of it (its border) is added into its parent. Each row of the candidates couples all its
columns, so it lies wholly within the front of its first column.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from designkit.arrays import Ints

# What one more front, and one entry of a border passed to a parent, cost in multiplications.
_FRONT_COST = 400_000
_ENTRY_COST = 25


@dataclass(frozen=True, eq=False)
class Fronts:
    """The fronts in the order of their elimination, children before parents.

    Attributes
    ----------
    order : ndarray of int
        The columns that some row touches, in the order of elimination.
    starts : ndarray of int, shape (fronts + 1,)
        Front f has the pivots ``order[starts[f]:starts[f + 1]]``.
    borders, border_starts : ndarray of int
        Each front's border, as increasing positions in `order`, laid end to end.
    in_parent : ndarray of int
        For each entry of `borders`, its place in the parent front.
    parents : ndarray of int, shape (fronts,)
        -1 for a root.
    rows, row_starts : ndarray of int
        The candidates that each front assembles, laid end to end.
    in_front : ndarray of int
        For each stored entry of the candidates, its place in the front that assembles it.
    """

    order: Ints
    starts: Ints
    borders: Ints
    border_starts: Ints
    in_parent: Ints
    parents: Ints
    rows: Ints
    row_starts: Ints
    in_front: Ints

    @cached_property
    def panel_sizes(self) -> Ints:
        """The entries that each front leaves in the factor, with one unknown in each column."""
        pivots = np.diff(self.starts)
        return pivots * (pivots + np.diff(self.border_starts))

    @cached_property
    def operations(self) -> float:
        """The arithmetic of one factorisation, with one unknown in each column."""
        pivots, border = np.diff(self.starts), np.diff(self.border_starts)
        return float(pivots @ (pivots * pivots / 3 + border * (pivots + border)))


def find_fronts(matrix: sparse.csr_array, k: int = 1) -> Fronts:
    """Plan the factorisation of Σ wᵢaᵢaᵢᵀ for the rows aᵢ of a matrix, k unknowns a column."""
    pattern = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    columns, group, leaders = _twin_columns(pattern)
    reduced = pattern[:, leaders]
    graph = (reduced.T @ reduced).tocsc()
    by_degree = _minimum_degree(graph)
    later = sparse.triu(graph[by_degree][:, by_degree], 1, format="csr")
    tops, parents = _merge_into_fronts(later, k * np.bincount(group)[by_degree])
    rank = np.argsort(by_degree)[group]
    front = tops[rank]
    sequence = np.lexsort((rank, front))
    starts = np.searchsorted(front[sequence], np.arange(len(parents) + 1))
    return _lay_out(matrix, columns[sequence], starts, parents)


def _twin_columns(pattern: sparse.csr_array) -> tuple[Ints, Ints, Ints]:
    """The columns in use, a group for each set that shares its rows, and one of each group."""
    signature = np.random.default_rng(0).uniform(1, 2, pattern.shape[0]) @ pattern
    columns = np.flatnonzero(signature)
    _, first, group = np.unique(signature[columns], return_index=True, return_inverse=True)
    by_column = np.argsort(first)
    return columns, np.argsort(by_column)[group], columns[first[by_column]]


def _minimum_degree(graph: sparse.csc_array) -> Ints:
    """SciPy gives out SuperLU's ordering only with a factor, so ask for one that drops all."""
    if graph.shape[0] < 3:
        return np.arange(graph.shape[0])
    dominant = graph + sparse.diags_array(1e6 * graph.sum(axis=0), format="csc")
    options = {"SymmetricMode": True, "RowPerm": "NOROWPERM"}
    factor = spilu(dominant, 1.0, 1, "basic", "MMD_AT_PLUS_A", 0.0, 1, 1, options)
    return np.argsort(factor.perm_c)


def _merge_into_fronts(later: sparse.csr_array, sizes: Ints) -> tuple[Ints, Ints]:
    """Build the elimination tree, merging a child into its parent wherever that saves time.

    Returns each vertex's front, and each front's parent.
    """
    count = len(sizes)
    neighbours, edges = later.indices.tolist(), later.indptr.tolist()
    typical = float(sizes.mean()) if count else 1.0
    pivots, border = sizes.tolist(), [0.0] * count
    parent, merged = [-1] * count, [False] * count
    waiting: list[list[tuple[int, set[int]]]] = [[] for _ in range(count)]
    for vertex in range(count):
        children = sorted(waiting[vertex], key=lambda child: -len(child[1]))
        waiting[vertex] = []
        reach = children[0][1] if children else set()
        reach.update(neighbours[edges[vertex] : edges[vertex + 1]], *(r for _, r in children[1:]))
        reach.discard(vertex)
        border[vertex] = len(reach) * typical
        for child, _ in children:
            own, wide = pivots[child], pivots[vertex] + border[vertex]
            extra = own * (wide - border[child]) * (own + wide + border[child])
            if extra <= _FRONT_COST + _ENTRY_COST * border[child] ** 2:
                merged[child] = True
                pivots[vertex] += own
        if reach:
            parent[vertex] = min(reach)
            waiting[parent[vertex]].append((vertex, reach))
    return _number_fronts(parent, merged)


def _number_fronts(parent: list[int], merged: list[bool]) -> tuple[Ints, Ints]:
    """Number the fronts depth first, so that few borders wait for their parents at once."""
    top = list(range(len(parent)))
    below: dict[int, list[int]] = {}
    for vertex in reversed(range(len(parent))):
        if merged[vertex]:
            top[vertex] = top[parent[vertex]]
        else:
            below.setdefault(top[parent[vertex]] if parent[vertex] >= 0 else -1, []).append(vertex)
    visited, stack = [], below.get(-1, [])
    while stack:
        visited.append(stack.pop())
        stack.extend(below.get(visited[-1], ()))
    visited.reverse()
    number = np.full(len(parent) + 1, -1)
    number[visited] = np.arange(len(visited))
    number[:-1] = number[top]
    return number[:-1], number[np.array(parent, dtype=np.int64)[visited]]


def _lay_out(matrix: sparse.csr_array, order: Ints, starts: Ints, parents: Ints) -> Fronts:
    count = len(parents)
    position = np.zeros(matrix.shape[1], dtype=np.int64)
    position[order] = np.arange(len(order))
    entries, lengths = position[matrix.indices], np.diff(matrix.indptr)
    filled = np.flatnonzero(lengths)
    owner = (
        np.searchsorted(starts, np.minimum.reduceat(entries, matrix.indptr[filled]), "right") - 1
    )
    by_owner = np.argsort(owner, kind="stable")
    entry_owner = np.repeat(owner, lengths[filled])
    by_entry = np.argsort(entry_owner, kind="stable")
    entry_starts = np.searchsorted(entry_owner[by_entry], np.arange(count + 1))
    in_front, place = np.empty_like(entries), np.zeros(len(order), dtype=np.int64)
    borders: list[Ints] = []
    in_parent = [np.zeros(0, dtype=np.int64)] * count
    children: list[list[int]] = [[] for _ in range(count + 1)]
    marked = np.zeros(len(order), dtype=bool)
    for front, (first, last) in enumerate(pairwise(starts)):
        own = by_entry[entry_starts[front] : entry_starts[front + 1]]
        for touched in (entries[own], *(borders[child] for child in children[front])):
            marked[touched] = True
        border = np.flatnonzero(marked[last:]) + last
        marked[border] = False
        place[first:last] = np.arange(last - first)
        place[border] = np.arange(last - first, last - first + len(border))
        in_front[own] = place[entries[own]]
        for child in children[front]:
            in_parent[child] = place[borders[child]]
        borders.append(border)
        children[parents[front]].append(front)
    nothing = np.zeros(0, dtype=np.int64)
    return Fronts(
        order=order,
        starts=starts,
        borders=np.concatenate([nothing, *borders]),
        border_starts=np.cumsum([0, *map(len, borders)]),
        in_parent=np.concatenate([nothing, *in_parent]),
        parents=parents,
        rows=filled[by_owner],
        row_starts=np.searchsorted(owner[by_owner], np.arange(count + 1)),
        in_front=in_front,
    )
