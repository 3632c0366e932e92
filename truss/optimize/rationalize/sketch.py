"""A truss as the search holds it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from designkit.arrays import Bools, Floats, Ints

NEW = -1
"""The origin of a node that the problem does not have. It is free, and bears no load."""
SAME = 1e-7
"""Points within this distance are one."""


@dataclass(frozen=True, eq=False)
class Sketch:
    """A truss of N nodes and m bars, under k load cases.

    Attributes
    ----------
    origins : ndarray of int, shape (N,)
        The node of the site whose loads, support and mobility each node has, or `NEW`.
    forces, areas : ndarray, shapes (k, m) and (m,)
    roles : ndarray of int, shape (m,)
        Each bar's place in `Roster.roles`, which says its group and whether it is a tie.
    value : float
        What is minimised. It is infinite until the sketch has been optimised.
    duals : ndarray, shape (k, N, d), optional
        The multipliers of equilibrium, which are virtual displacements.
    """

    nodes: Floats
    origins: Ints
    bars: Ints
    forces: Floats
    areas: Floats
    roles: Ints
    value: float = np.inf
    duals: Floats | None = None

    def __len__(self) -> int:
        return len(self.bars)

    @cached_property
    def spans(self) -> Floats:
        return self.nodes[self.bars[:, 1]] - self.nodes[self.bars[:, 0]]

    @cached_property
    def lengths(self) -> Floats:
        return np.sqrt((self.spans**2).sum(axis=1))

    @cached_property
    def directions(self) -> Floats:
        return self.spans / self.lengths[:, None]

    @cached_property
    def usual_length(self) -> float:
        return float(np.sort(self.lengths)[len(self) // 2]) if len(self) else 1.0

    @cached_property
    def degrees(self) -> Ints:
        return np.bincount(self.bars.ravel(), minlength=len(self.nodes))

    def changed(self, **fields: Any) -> "Sketch":
        """With other nodes or bars, for which the value and the duals do not hold."""
        return replace(self, value=np.inf, duals=None, **fields)

    def only_bars(self, kept: Bools | Ints) -> "Sketch":
        each = self.bars[kept], self.forces[:, kept], self.areas[kept], self.roles[kept]
        return Sketch(self.nodes, self.origins, *each)

    def in_order(self) -> "Sketch":
        """With the nodes numbered by position, and the bars by their nodes."""
        order = np.lexsort(self.nodes.round(6).T[::-1])
        bars = np.sort(np.argsort(order)[self.bars], axis=1)
        renamed = self.changed(nodes=self.nodes[order], origins=self.origins[order], bars=bars)
        return renamed.only_bars(np.lexsort(bars.T[::-1]))

    def keys(self, pairs: Ints) -> Ints:
        """One number for each pair of nodes, whichever comes first."""
        return pairs.min(axis=-1) * len(self.nodes) + pairs.max(axis=-1)

    def find(self, pairs: Ints) -> Ints:
        """The bar between each pair of nodes, or -1."""
        own, wanted = self.keys(self.bars), self.keys(pairs)
        if not len(own):
            return np.full(wanted.shape, -1)
        order = np.argsort(own)
        found = order[np.searchsorted(own[order], wanted).clip(max=len(own) - 1)]
        return np.where(own[found] == wanted, found, -1)
