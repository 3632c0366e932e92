"""The plan of a sparse Cholesky factorisation: an order of the columns, and a tree of fronts.

A front is a dense matrix in which some consecutive columns (its pivots) are eliminated. What is
left of it (its border) is added into its parent. Each row of the candidates couples all its
columns, so it lies wholly within the front of its first column.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from designkit.arrays import Ints
from designkit.jit import compiled

# What one more front, and one entry of a border passed to a parent, cost in multiplications.
_FRONT_COST = 30_000
_ENTRY_COST = 10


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
    def stacking(self) -> tuple[Ints, Ints, int]:
        """Where each square border waits for its parent, the sibling before it, and all the room.

        Fronts at even and at odd depths have a stack each, so none overlaps its children.
        """
        parents, sizes = self.parents.tolist(), (np.diff(self.border_starts) ** 2).tolist()
        odd, youngest = [0] * (len(parents) + 1), [-1] * (len(parents) + 1)
        for front in reversed(range(len(parents))):
            odd[front] = 1 - odd[parents[front]]
        places, siblings, tops, most = [], [], [0, 0], [0, 0]
        for front, (parent, own) in enumerate(zip(parents, odd, strict=False)):
            places.append(tops[own])
            siblings.append(youngest[parent])
            youngest[parent], child = front, youngest[front]
            tops[own] += sizes[front]
            most[own] = max(most[own], tops[own])
            while child >= 0:
                tops[1 - own], child = places[child], siblings[child]
        starts = np.array(places, dtype=np.int64) + most[0] * np.array(odd[:-1], dtype=np.int64)
        return starts, np.array(siblings, dtype=np.int64), sum(most)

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
    rank, sizes = np.argsort(by_degree), k * np.bincount(group)[by_degree]
    parent, border, marks = np.full(len(rank), -1), np.zeros_like(rank), np.zeros_like(rank)
    neighbours = graph.indptr.astype(np.int64), rank[graph.indices]
    _grow_tree(*neighbours, by_degree, sizes, parent, border, marks)
    tops, parents = _merge_into_fronts(parent, sizes, border)
    rank = rank[group]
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


@compiled
def _grow_tree(
    indptr: Ints, ranks: Ints, by_degree: Ints, sizes: Ints, parent: Ints, border: Ints, marks: Ints
) -> None:
    """The elimination tree, and the unknowns in each vertex's border.

    A vertex is in the border of all that lie between it and its earlier neighbours in the tree.
    """
    for vertex in range(len(sizes)):
        marks[vertex] = vertex
        for edge in range(indptr[by_degree[vertex]], indptr[by_degree[vertex] + 1]):
            below = ranks[edge]
            while below < vertex and marks[below] != vertex:
                marks[below] = vertex
                border[below] += sizes[vertex]
                if parent[below] < 0:
                    parent[below] = vertex
                below = parent[below]


def _merge_into_fronts(tree: Ints, sizes: Ints, borders: Ints) -> tuple[Ints, Ints]:
    """Merge a child into its parent wherever that saves time, the widest child first.

    Returns each vertex's front, and each front's parent.
    """
    parent, pivots, border = tree.tolist(), sizes.tolist(), borders.tolist()
    merged = [False] * len(parent)
    for child in np.lexsort((-borders, tree))[np.count_nonzero(tree < 0) :].tolist():
        vertex = parent[child]
        own, wide = pivots[child], pivots[vertex] + border[vertex]
        extra = own * (wide - border[child]) * (own + wide + border[child])
        if extra <= _FRONT_COST + _ENTRY_COST * border[child] ** 2:
            merged[child] = True
            pivots[vertex] += own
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
    by_entry = np.argsort(entries)
    touches = entries[by_entry], np.repeat(owner, lengths[filled])[by_entry], by_entry
    in_front, border_starts = np.empty_like(entries), np.zeros(count + 1, dtype=np.int64)
    for _ in range(2):  # The first pass only finds the sizes of the borders.
        borders, in_parent = np.empty((2, border_starts[-1]), dtype=np.int64)
        sizes, latest = np.zeros(count, dtype=np.int64), np.full(count, -1)
        made = borders, in_parent, in_front, sizes, latest
        _fill_borders(touches, starts, parents, border_starts, made)
        border_starts[1:] = np.cumsum(sizes)
    return Fronts(
        order=order,
        starts=starts,
        borders=borders,
        border_starts=border_starts,
        in_parent=in_parent,
        parents=parents,
        rows=filled[by_owner],
        row_starts=np.searchsorted(owner[by_owner], np.arange(count + 1)),
        in_front=in_front,
    )


@compiled
def _fill_borders(
    touches: tuple[Ints, Ints, Ints],
    starts: Ints,
    parents: Ints,
    border_starts: Ints,
    made: tuple[Ints, Ints, Ints, Ints, Ints],
) -> None:
    """Pass each column up the tree, from the fronts whose rows touch it to the one it pivots in.

    `touches` holds each entry's column, its front and its number, in the order of the columns.
    """
    (columns, owners, entries), (borders, in_parent, in_front, sizes, latest) = touches, made
    for touch in range(len(columns)):
        column, front, waiting, is_new = columns[touch], owners[touch], -1, True
        while is_new:
            is_pivot = column < starts[front + 1]
            is_new = not is_pivot and latest[front] != column
            latest[front] = column
            sizes[front] += is_new
            place = (column if is_pivot else starts[front + 1] + sizes[front] - 1) - starts[front]
            if waiting < 0:
                in_front[entries[touch]] = place
            elif len(borders):
                borders[waiting], in_parent[waiting] = column, place
            waiting, front = border_starts[front] + sizes[front] - 1, parents[front]
