"""Meshes of triangles or tetrahedra, with lengths in domain sizes.

One operation changes a mesh: splitting edges. It keeps the mesh conforming, and every field on the
old mesh is one on the new. It serves both to cut along a plane and to refine.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from designkit.arrays import Bools, Floats, Ints

ON_PLANE = 4e-9
"""A vertex this near a plane lies on it. Nodes are placed to a few times `CLOSE`."""
_NEAR_PLANE = 1e-6
"""Vertices this near a plane count as within it, where that is the safe side."""
_LEAST_CUT = 1e-4
"""The least share of an edge that is cut off. Thinner cells would spoil the factorisation."""


class Polytope(NamedTuple):
    """The points x with ``normals @ x <= offsets``. It may be flat, a segment or a point."""

    normals: Floats
    offsets: Floats

    @classmethod
    def box(cls, low: Floats, high: Floats, axes: Floats | None = None) -> "Polytope":
        """The points whose coordinates along `axes` lie between two limits, perhaps infinite."""
        axes = np.eye(len(low)) if axes is None else axes
        normals, offsets = np.concatenate([axes, -axes]), np.concatenate([high, -low])
        return cls(normals[np.isfinite(offsets)], offsets[np.isfinite(offsets)])

    @classmethod
    def segment(cls, ends: Floats) -> "Polytope":
        axes = np.linalg.svd(ends[1:] - ends[:1])[2][::-1]
        low, high = np.sort(ends @ axes.T, axis=0)
        return cls.box(low, high, axes)

    def heights(self, points: Floats) -> Floats:
        """How far each point lies outside each plane, shape (planes, points)."""
        return self.normals @ points.T - self.offsets[:, None]


@dataclass(frozen=True, eq=False)
class Mesh:
    """`points`, shape (V, d), and the `cells` between them, shape (C, d + 1)."""

    points: Floats
    cells: Ints

    @classmethod
    def grid(cls, ticks: list[Floats]) -> "Mesh":
        """Rectangles cut by both diagonals, or cuboids cut in six, each a mirror of the next."""
        d, shape = len(ticks), tuple(map(len, ticks))
        points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, d)
        boxes = np.indices([count - 1 for count in shape]).reshape(d, -1).T
        steps = np.tri(d + 1, d, -1, dtype=np.int64)
        paths = np.array([steps[:, order] for order in itertools.permutations(range(d))])
        corners = boxes[:, None, None] + (paths ^ (boxes % 2)[:, None, None])
        mesh = cls(points, np.ravel_multi_index(tuple(corners.reshape(-1, d + 1, d).T), shape).T)
        # A triangle's first and last corner are the ends of the diagonal.
        return mesh.halved(mesh.edges[1][:, 1]) if d == 2 else mesh

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @cached_property
    def pairs(self) -> Ints:
        """The two corners of each of a cell's edges."""
        return np.array(list(itertools.combinations(range(self.dimension + 1), 2)))

    @cached_property
    def edges(self) -> tuple[Ints, Ints]:
        """The ends of all edges, shape (E, 2), and each cell's edges in the order of `pairs`."""
        count = len(self.points)
        keys, numbers = np.unique(np.sort(self.cells[:, self.pairs]) @ [count, 1], False, True)
        return np.column_stack(np.divmod(keys, count)), numbers.reshape(len(self.cells), -1)

    @cached_property
    def lengths(self) -> Floats:
        return np.linalg.norm(np.diff(self.points[self.edges[0]], axis=1)[:, 0], axis=1)

    @cached_property
    def barycentric(self) -> Floats:
        """Each cell's map from (x, 1) to its barycentric coordinates, shape (C, d + 1, d + 1)."""
        lifted = np.column_stack([self.points, np.ones(len(self.points))])
        return np.linalg.inv(lifted[self.cells].swapaxes(1, 2))

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """The cell that each point lies deepest in, and its barycentric coordinates there."""
        lifted = np.column_stack([points, np.ones(len(points))])
        slopes = np.linalg.norm(self.barycentric[..., :-1], axis=2, keepdims=True)
        depths = self.barycentric / slopes
        parts = np.array_split(lifted, len(points) // 256 + 1)
        cells = np.concatenate([(depths @ part.T).min(axis=1).argmax(axis=0) for part in parts])
        return cells, np.einsum("pij,pj->pi", self.barycentric[cells], lifted)

    def only(self, kept: Bools) -> "Mesh":
        used, cells = np.unique(self.cells[kept], return_inverse=True)
        return Mesh(self.points[used], cells.reshape(-1, self.dimension + 1))

    def faces_in(self, shape: Polytope) -> Bools:
        """For each cell, the corners of a face that holds all of the cell's part of `shape`.

        The face is the least one if the mesh is `cut_to` the shape. Otherwise it may be larger.
        """
        heights = shape.heights(self.points)[:, self.cells]
        face, before = np.ones(self.cells.shape, dtype=bool), -1
        while before != (before := int(face.sum())):
            for height in heights:
                outside = ((height >= -ON_PLANE) | ~face).all(axis=1, keepdims=True)
                face &= ~outside | (height <= _NEAR_PLANE)
        return face

    def cut_to(self, shape: Polytope) -> "Mesh":
        """The mesh in which the part of `shape` within it is made of whole faces of cells."""
        mesh = self
        for plane in range(len(shape.offsets)):
            ends, numbers = mesh.edges
            near = np.unique(numbers[mesh.faces_in(shape)[:, mesh.pairs].all(axis=2)])
            start, end = shape.heights(mesh.points)[plane][ends[near]].T
            least = np.maximum(_LEAST_CUT * np.abs(end - start), ON_PLANE)
            crossed = (start * end < 0) & (np.minimum(np.abs(start), np.abs(end)) > least)
            if crossed.any():
                mesh = mesh.split(near[crossed], start[crossed] / (start - end)[crossed])
        return mesh

    def halved(self, edges: Ints) -> "Mesh":
        """The mesh with a new vertex in the middle of each of these `edges`."""
        edges = np.unique(edges)
        return self.split(edges, np.full(len(edges), 0.5))

    def split(self, edges: Ints, shares: Floats) -> "Mesh":
        """Split some edges, listed in order. All cells take the longest first, so faces match."""
        ends, first = self.edges[0][edges], len(self.points)
        ranks = np.argsort(np.argsort(self.lengths[edges].round(12), kind="stable"))
        start, end = self.points[ends].swapaxes(0, 1)
        points = np.concatenate([self.points, start + shares[:, None] * (end - start)])
        keys, cells, done = ends @ [len(points), 1], self.cells, []
        while len(cells) and len(keys):
            own = np.sort(cells[:, self.pairs]) @ [len(points), 1]
            found = np.searchsorted(keys, own).clip(max=len(keys) - 1)
            rank = np.where(keys[found] == own, ranks[found], -1)
            done.append(cells[rank.max(axis=1) < 0])
            rows = np.flatnonzero(rank.max(axis=1) >= 0)
            edge, halves = rank[rows].argmax(axis=1), [cells[rows], cells[rows]]
            for half, corner in zip(halves, self.pairs[edge].T, strict=True):
                half[np.arange(len(rows)), corner] = first + found[rows, edge]
            cells = np.concatenate(halves)
        return Mesh(points, np.concatenate([*done, cells]))
