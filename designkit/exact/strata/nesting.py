"""Nested groups of runs, and their covariance V = I + Σ ηₖZₖZₖᵀ.

Zₖ marks the groups of stratum k, and ηₖ is its variance ratio. The information is XᵀV⁻¹X.

References
----------
Goos (2002). The Optimal Design of Blocked and Split-Plot Experiments.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from designkit.arrays import Floats, Ints

Shape = tuple[Any, ...]
"""A group as the sorted tuple of its members' shapes. A single run is the empty tuple."""


@dataclass(frozen=True, eq=False)
class Nesting:
    """Each run's group in each stratum, shape (N, strata), outermost first, and the ratios.

    Groups count from 0 without gaps, and each lies within one group of the stratum before.
    """

    groups: Ints
    ratios: tuple[float, ...]

    @classmethod
    def of(cls, labels: Ints, ratios: Any) -> "Nesting":
        """From any numbers that tell each stratum's groups apart."""
        groups = [np.unique(column, return_inverse=True)[1] for column in labels.T]
        return cls(np.column_stack(groups).astype(np.int64), tuple(ratios))

    @cached_property
    def levels(self) -> Ints:
        """The groups, with a last column in which each run is a group of its own."""
        return np.column_stack([self.groups, np.arange(len(self.groups))])

    @cached_property
    def plots(self) -> list[Ints]:
        """The runs of each outermost group."""
        return self.members(np.arange(len(self.groups)), 0)

    def members(self, runs: Ints, level: int) -> list[Ints]:
        """Some runs, split by their groups at one level."""
        runs = runs[np.argsort(self.levels[runs, level], kind="stable")]
        return np.split(runs, np.flatnonzero(np.diff(self.levels[runs, level])) + 1)

    def shape(self, runs: Ints, level: int = 0) -> tuple[Shape, Ints]:
        """The shape of one group, and its runs in the order of that shape."""
        if level == len(self.ratios):
            return (), runs
        inner = [self.shape(member, level + 1) for member in self.members(runs, level + 1)]
        inner.sort(key=lambda pair: pair[0])
        return tuple(shape for shape, _ in inner), np.concatenate([order for _, order in inner])

    def within(self, runs: Ints) -> "Nesting":
        return Nesting.of(self.groups[runs], self.ratios)

    def whiten(self, rows: Floats) -> Floats:
        """Rows A with AᵀA = XᵀV⁻¹X.

        With the inner strata whitened, a group's covariance is I + η eeᵀ, where e is what has
        become of its column of ones. That matrix's inverse root is known.
        """
        ones = np.ones(len(rows))
        for group, ratio in zip(self.groups.T[::-1], self.ratios[::-1], strict=True):
            length = np.bincount(group, ones**2)
            shrink = 1 / np.sqrt(1 + ratio * length)
            sums = np.zeros((len(length), rows.shape[1]))
            np.add.at(sums, group, ones[:, None] * rows)
            rows = rows - (ones * ((1 - shrink) / length)[group])[:, None] * sums[group]
            ones = ones * shrink[group]
        return rows

    def precision(self) -> Floats:
        """V⁻¹."""
        inverse = np.zeros((len(self.groups), len(self.groups)))
        for runs in self.plots:
            root = self.within(runs).whiten(np.eye(len(runs)))
            inverse[np.ix_(runs, runs)] = root.T @ root
        return inverse

    def ranges(self) -> Ints:
        """Where each run's group starts and stops, shape (N, strata + 1, 2), for sorted runs."""
        ends = [
            [np.searchsorted(column, column, "left"), np.searchsorted(column, column, "right")]
            for column in self.levels.T
        ]
        return np.ascontiguousarray(np.transpose(ends, (2, 0, 1)), dtype=np.int64)

    def shuffled(self, rng: np.random.Generator) -> Ints:
        """A random order of sorted runs. Groups trade places only with siblings of their shape."""

        def order(runs: Ints, level: int) -> Ints:
            if level == len(self.ratios):
                return rng.permutation(runs)
            members = self.members(runs, level)
            shapes = [self._as_ordered(member, level) for member in members]
            alike = {
                shape: iter(rng.permutation([at for at, s in enumerate(shapes) if s == shape]))
                for shape in dict.fromkeys(shapes)
            }
            return np.concatenate([order(members[next(alike[s])], level + 1) for s in shapes])

        return order(np.arange(len(self.groups)), 0)

    def _as_ordered(self, runs: Ints, level: int) -> bytes:
        return (self.groups[runs, level:] - self.groups[runs[0], level:]).tobytes()
