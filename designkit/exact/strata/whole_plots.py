"""All whole plots of one shape that some candidates allow, and the most sensitive among them.

A plot with rows F has the sensitivity trace BᵀFᵀV⁻¹FB = Σ Wᵢⱼ gᵢⱼ, where g holds the inner
products of the rows of FB. Those are computed once for each outermost setting, so a plot costs a
few look-ups whatever the size of the model, and no plot's rows are stored.
"""

import math
from collections import Counter, defaultdict
from functools import cache

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.exact.strata.nesting import Shape
from designkit.exact.strata.tree import SettingsTree

Branches = dict[Shape, Ints]
"""For each shape of subtree, the first leaves of the outermost settings that have it."""


def branches_of(tree: SettingsTree) -> Branches:
    shapes: list[Shape] = [()] * len(tree.order)
    for level in range(tree.nodes.shape[1] - 1, 0, -1):
        ends = np.cumsum(np.bincount(tree.parents(level))).tolist()
        shapes = [tuple(shapes[a:b]) for a, b in zip([0, *ends], ends, strict=False)]
    found = defaultdict(list)
    for shape, head in zip(shapes, tree.heads(0).tolist(), strict=True):
        found[shape].append(head)
    return {shape: np.array(heads) for shape, heads in found.items()}


def count_plots(branches: Branches, shape: Shape) -> int:
    @cache
    def ways(branch: Shape, group: Shape) -> int:
        return math.prod(
            math.comb(sum(ways(child, member) for child in branch) + times - 1, times)
            for member, times in Counter(group).items()
        )

    return sum(len(heads) * ways(branch, shape) for branch, heads in branches.items())


def leaves_in(shape: Shape) -> int:
    return sum(map(leaves_in, shape)) if shape else 1


class WholePlots:
    """The plots of one shape. `precision` is V⁻¹ for runs in the order of that shape."""

    def __init__(self, branches: Branches, shape: Shape, precision: Floats) -> None:
        self._precision = precision
        self._lists = [
            (heads[:, None] + np.arange(leaves_in(branch)), _plots(branch, shape))
            for branch, heads in branches.items()
        ]

    def highest(self, images: Floats, count: int) -> tuple[Ints, float]:
        """The leaves of the most sensitive plots, and the highest sensitivity. `images` is FB."""
        found, scores = [], []
        for leaves, plots in self._lists:
            products = (images[leaves] @ images[leaves].mT).reshape(len(leaves), -1)
            score = np.zeros((len(leaves), len(plots)))
            for i, j in zip(*np.triu_indices(plots.shape[1]), strict=True):
                pairs = plots[:, i] * leaves.shape[1] + plots[:, j]
                score += (1 + (i != j)) * self._precision[i, j] * products.take(pairs, axis=1)
            # Each setting offers its share, since the best of all may be nearly alike.
            each = min(count // len(leaves) + 1, len(plots))
            best = np.argpartition(score, -each, axis=1)[:, -each:]
            found.append((leaves[:, :1, None] + plots[best]).reshape(-1, plots.shape[1]))
            scores.append(np.take_along_axis(score, best, axis=1).ravel())
        every = np.concatenate(scores)
        return np.concatenate(found)[np.argsort(-every)[: 2 * count]], float(every.max())


def _plots(branch: Shape, shape: Shape) -> Ints:
    """Every way to fill a group with a subtree's leaves, shape (ways, runs)."""
    if not any(shape):
        return _multisets(len(branch), len(shape)) if shape else np.zeros((1, 1), np.int64)
    plots = np.zeros((1, 0), np.int64)
    firsts = np.cumsum([0, *map(leaves_in, branch)])
    for member, times in Counter(shape).items():
        options = np.concatenate(
            [first + _plots(child, member) for first, child in zip(firsts, branch, strict=False)]
        )
        chosen = options[_multisets(len(options), times)].reshape(-1, times * options.shape[1])
        plots = np.hstack([np.repeat(plots, len(chosen), axis=0), np.tile(chosen, (len(plots), 1))])
    return plots


def _multisets(count: int, size: int) -> Ints:
    """All rows of `size` numbers below `count` that never fall."""
    rows = np.arange(count)[:, None]
    for _ in range(size - 1):
        ways = count - rows[:, -1]
        rows = np.repeat(rows, ways, axis=0)
        steps = np.arange(len(rows)) - np.repeat(np.cumsum(ways) - ways, ways)
        rows = np.column_stack([rows, rows[:, -1] + steps])
    return rows
