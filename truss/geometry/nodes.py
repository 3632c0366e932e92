"""A domain in numbers: its nodes, and where further nodes and bars may lie."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from designkit.arrays import Bools, Floats, Ints
from truss import truss_limits as limits

# Points closer than this share of the domain's size are the same point.
CLOSE = 1e-9
DOUBTFUL = 10
"""A miss of up to so many tolerances may still be a slip of typing, and is pointed out."""


def near_distance(size: float, spacing: float) -> float:
    """The tolerance for typed coordinates: a thousandth of the size, as four digits leave it.

    In a long or finely divided truss, a fiftieth of the usual `spacing` of its nodes is less. That
    keeps the next row of nodes well beyond the doubtful band.
    """
    return min(size / 1000, spacing / 50)


@dataclass(frozen=True, eq=False)
class Geometry:
    """Nodes and obstacles, in two or three dimensions.

    Attributes
    ----------
    nodes : ndarray, shape (N, d)
    size : float
        The domain's largest extent.
    admits : callable
        Whether each of some points, shape (p, d), may become a node.
    ticks : tuple of ndarray
        The grid's coordinates along each axis. It is empty if there is no grid.
    cells : ndarray of int, shape (G, d)
        The grid steps of the first G nodes.
    fences, boxes : ndarray, shapes (F, 4) and (B, 2, d)
        Segments that no bar may cross, and boxes that none may enter.
    outline, voids : tuple of ndarray
        Lines around the domain, and rings around its plane voids, for drawings.
    bars : ndarray of int, shape (m, 2), optional
        The only bars allowed. By default any two nodes may be joined.
    near : float
        The tolerance within which a support or a load is taken to meet a node or the domain.
    nearest : callable, optional
        The points of the domain that are nearest to some points. With listed bars there is none.
    bar_materials, bar_values : optional
        Each bar's material or its name, and its own values by the keys of `Material`.
    groups, tension_only : optional
        For each bar, as in `Structure`.
    notes : tuple of str
        Cautions about how the domain was read.
    """

    nodes: Floats
    size: float
    admits: Callable[[Floats], Bools]
    longest: float | None = None
    ticks: tuple[Floats, ...] = ()
    cells: Ints = field(default_factory=lambda: np.zeros((0, 3), dtype=np.int64))
    fences: Floats = field(default_factory=lambda: np.zeros((0, 4)))
    boxes: Floats = field(default_factory=lambda: np.zeros((0, 2, 3)))
    outline: tuple[Floats, ...] = ()
    voids: tuple[Floats, ...] = ()
    labels: tuple[str, ...] | None = None
    bars: Ints | None = None
    bar_labels: tuple[str, ...] | None = None
    areas: Floats | None = None
    near: float = 0.0
    nearest: Callable[[Floats], Floats] | None = None
    bar_materials: tuple[Any, ...] | None = None
    bar_values: dict[str, Floats] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    groups: tuple[str, ...] | None = None
    tension_only: Bools | None = None

    @property
    def dimension(self) -> int:
        return self.nodes.shape[1]

    @property
    def tolerance(self) -> float:
        return CLOSE * self.size + 8 * float(np.spacing(np.abs(self.nodes[:1]).max(initial=0.0)))

    def find(self, point: Floats) -> int | None:
        """The node at a point, if there is one."""
        distances = np.abs(self.nodes - point).max(axis=1)
        found = np.flatnonzero(distances <= self.tolerance)
        return int(found[0]) if len(found) else None

    def with_nodes(self, points: Floats) -> "Geometry":
        """The space with nodes at these points too."""
        if len(points) == 1:
            fresh = points if self.find(points[0]) is None else points[:0]
        else:
            from scipy.spatial import KDTree

            tree = KDTree(np.concatenate([self.nodes, points]))
            near = tree.query_ball_point(points, self.tolerance, p=np.inf)
            fresh = points[[min(ones) == len(self.nodes) + i for i, ones in enumerate(near)]]
        if len(fresh) == 0:
            return self
        nodes = np.concatenate([self.nodes, fresh])
        cure = "choose divisions that put the supports and loads on the grid"
        limits.check(len(nodes) - len(self.cells), limits.FREE_NODES, "nodes off the grid", cure)
        labels = self.labels and with_new_names(self.labels, "new", len(fresh))
        return replace(self, nodes=nodes, labels=labels)

    def nearest_node(self, point: Floats) -> tuple[int, float]:
        """The node that is nearest to a point, and its distance."""
        distances = np.linalg.norm(self.nodes - point, axis=1)
        return int(distances.argmin()), float(distances.min())

    def stations(self, ends: Floats) -> Floats:
        """A segment's ends, and where it meets the grid lines that it crosses most often."""
        shares = np.zeros(0)
        for ticks, start, stop in zip(self.ticks, *ends, strict=False):
            crossed = ticks[(ticks > min(start, stop)) & (ticks < max(start, stop))]
            if len(crossed) > len(shares) and abs(stop - start) > self.tolerance:
                shares = (crossed - start) / (stop - start)
        shares = shares[
            np.minimum(shares, 1 - shares) * np.linalg.norm(ends[1] - ends[0]) > self.near
        ]
        return ends[0] + np.append([0.0, 1.0], shares)[:, None] * (ends[1] - ends[0])


def with_new_names(taken: tuple[str, ...], word: str, count: int) -> tuple[str, ...]:
    """The names `taken`, and `count` more such as ``"new 1"``, which differ from them."""
    known, names = set(taken), (f"{word} {n + 1}" for n in range(len(taken) + count))
    return (*taken, *[name for name in names if name not in known][:count])
