"""Candidates as trees: a node is a setting of one stratum's factors, given those further out.

A group may take any child of its parent's node, so constraints between strata always hold. Where
a model's columns are products and some factors are free of the others, each such part has a small
tree of its own, and a run's row is the product of its leaves' rows. No grid is then listed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints

SETTING, PARENT, FIRST, LAST, ROW = range(5)
FEW = 12  # Among so few siblings, a move picks any. Among more, it prefers a neighbour.
_NEIGHBOUR_CELLS = 2_000_000


class SettingsTree:
    """The distinct rows of `settings`, shape (m, k), whose column j is set at level ``depths[j]``.

    Attributes
    ----------
    order : ndarray of int
        The row of `settings` at each leaf.
    nodes, codes : ndarray of int, shape (leaves, levels)
        Each leaf's node at each level, ascending from 0, and the number of that node's setting.
    """

    def __init__(self, settings: Floats, depths: Ints, levels: int) -> None:
        codes = np.column_stack([numbered(settings[:, depths == at]) for at in range(levels)])
        order = np.lexsort(codes.T[::-1])
        differs = np.diff(codes[order], axis=0, prepend=-1) != 0
        new = np.logical_or.accumulate(differs, axis=1)
        self.order, self.depths = order[new[:, -1]], depths
        self.nodes = np.cumsum(new[new[:, -1]], axis=0) - 1
        self.codes, self.settings = codes[self.order], settings[self.order]

    def heads(self, level: int) -> Ints:
        """The first leaf of each node at one level."""
        return np.flatnonzero(np.diff(self.nodes[:, level], prepend=-1))

    def parents(self, level: int) -> Ints:
        heads = self.heads(level)
        return self.nodes[heads, level - 1] if level else np.zeros(len(heads), np.int64)


class Part(NamedTuple):
    """The allowed settings of some factors, shape (m, k), and their share of the rows, (m, n)."""

    columns: Ints
    settings: Floats
    rows: Floats


class NodeTables(NamedTuple):
    """All parts' nodes for the kernels. `links` has the columns SETTING to ROW."""

    links: Ints
    places: Floats
    neighbours: Ints
    rows: Floats


class Forest:
    """The trees of all parts. A design is a `path`: the nodes by run, part and level."""

    def __init__(self, parts: Sequence[Part], depths: Ints, levels: int) -> None:
        self.parts, self.depths, self.levels = parts, depths, levels
        self.trees = [SettingsTree(part.settings, depths[part.columns], levels) for part in parts]
        sizes = np.array([[1, *(tree.nodes[-1] + 1)] for tree in self.trees])
        offsets = (np.cumsum(sizes) - sizes.ravel()).reshape(sizes.shape)
        self._roots, self._offsets = offsets[:, 0], offsets[:, 1:]
        count, rng = int(sizes.sum()), np.random.default_rng(0)
        self.tables = NodeTables(
            np.zeros((count, 5), np.int64),
            np.zeros((count, max(len(part.columns) for part in parts))),
            np.zeros((count, int(np.clip(_NEIGHBOUR_CELLS // count, 8, 48))), np.int64),
            np.concatenate([p.rows[t.order] for p, t in zip(parts, self.trees, strict=True)]),
        )
        self.choices = np.zeros((len(parts), levels))
        for part, tree in enumerate(self.trees):
            for level in range(levels):
                self._link(part, level, offsets[part, level], rng)
            leaves, before = np.arange(len(tree.order)), sizes[:part, -1].sum()
            self.tables.links[self._offsets[part, -1] + leaves, ROW] = before + leaves

    def rows(self, path: Ints) -> Floats:
        return self.tables.rows[self.tables.links[path[:, :, -1], ROW]].prod(axis=1)

    def settings(self, path: Ints) -> Floats:
        points = np.empty((len(path), len(self.depths)))
        for at, (part, tree) in enumerate(zip(self.parts, self.trees, strict=True)):
            points[:, part.columns] = tree.settings[path[:, at, -1] - self._offsets[at, -1]]
        return points

    def path_to(self, points: Floats) -> Ints:
        """The nodes of some settings, which must be among the parts' own."""
        path = np.empty((len(points), len(self.parts), self.levels), np.int64)
        for at, (part, tree) in enumerate(zip(self.parts, self.trees, strict=True)):
            codes = numbered(np.concatenate([tree.settings, points[:, part.columns]]))
            leaves = np.argsort(codes[: len(tree.order)])[codes[len(tree.order) :]]
            path[:, at] = tree.nodes[leaves] + self._offsets[at]
        return path

    def random_path(
        self, groups: Ints, rng: np.random.Generator, given: tuple[Ints, Ints] | None = None
    ) -> Ints:
        """A design for groups of shape (N, levels). `given` holds some runs and their path."""
        links, path = self.tables.links, np.empty((len(groups), *self._offsets.shape), np.int64)
        above = np.tile(self._roots, (len(groups), 1))
        for level, group in enumerate(groups.T):
            first, last = links[above, FIRST], links[above, LAST]
            shares = rng.random((group.max() + 1, len(self.parts)))[group]
            above = first + (shares * (last - first)).astype(np.int64)
            for run, nodes in zip(*given or ((), ()), strict=True):
                above[group == group[run]] = nodes[:, level]
            path[:, :, level] = above
        return path

    def _link(self, part: int, level: int, above: int, rng: np.random.Generator) -> None:
        tree, (links, places, neighbours, _) = self.trees[part], self.tables
        heads, parents, first = tree.heads(level), tree.parents(level), self._offsets[part, level]
        own, counts = first + np.arange(len(heads)), np.bincount(parents)
        links[own, SETTING], links[own, PARENT] = tree.codes[heads, level], above + parents
        links[above : above + len(counts), FIRST] = first + np.cumsum(counts) - counts
        links[above : above + len(counts), LAST] = first + np.cumsum(counts)
        settings = tree.settings[heads][:, tree.depths == level]
        places[own, : settings.shape[1]] = settings / np.maximum(np.ptp(settings, axis=0), 1e-300)
        if counts.max() > FEW:
            neighbours[own] = first + _neighbours(settings, parents, neighbours.shape[1], rng)
        # About as many as there are changes of one factor, but a fine axis counts for less.
        lengths = [min(len(np.unique(column)) - 1, 6) for column in settings.T]
        self.choices[part, level] = min(sum(lengths), counts.max() - 1)


def numbered(settings: Floats) -> Ints:
    """For each row, its number among the distinct rows in sorted order."""
    codes = np.zeros(len(settings), np.int64)
    for column in settings.T:
        values, own = np.unique(column, return_inverse=True)
        codes = np.unique(codes * len(values) + own, return_inverse=True)[1]
    return codes


def _neighbours(settings: Floats, parents: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Random siblings that differ in one factor, or in two where, as in a mixture, none does."""
    codes = np.column_stack([parents, *(numbered(column[:, None]) for column in settings.T)])
    hashes = codes * rng.integers(2**62, size=codes.shape[1])
    whole, width = hashes.sum(axis=1), settings.shape[1]
    single = [whole - hashes[:, 1 + j] for j in range(width)]
    tied = [j for j in range(width) if len(np.unique(single[j])) > 0.7 * len(whole)]
    found, columns = np.empty((len(whole), count), np.int64), rng.permutation(width)
    for at in range(count):
        j = columns[at % width]
        others = [other for other in tied if other != j and j in tied]
        line = single[j] - (hashes[:, 1 + rng.choice(others)] if others else 0)
        found[:, at] = _another(line, rng)
    return found


def _another(labels: Ints, rng: np.random.Generator) -> Ints:
    """For each entry a random other one with its label, or itself if there is none."""
    order = np.argsort(labels, kind="stable")
    ranked = labels[order]
    first = np.searchsorted(ranked, ranked)
    size = np.searchsorted(ranked, ranked, "right") - first
    shift = 1 + (rng.random(len(order)) * (size - 1)).astype(np.int64)
    found = np.empty(len(order), np.int64)
    found[order] = order[first + (np.arange(len(order)) - first + shift) % size]
    return found
