"""A first mesh that covers a domain, with lengths in domain sizes.

A field must obey Michell's condition wherever a bar may lie, so cells are dropped only if no bar
can need them. Covering too much makes the bound looser, and never wrong. The mesh is cut along
supports and edges while it stays small, and beyond that it just overlaps them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import chain, pairwise
from typing import Any

import numpy as np

from designkit.arrays import Floats
from truss.bounds.mesh import ON_PLANE, Mesh, Polytope

_GRID_CELLS = {2: 32, 3: 24}
"""By dimension: about how many rectangles or cuboids there are at first."""
_MOST_CELLS = {2: 500, 3: 300}
"""By dimension: no more cuts are made in a mesh of this size."""
_MOST_CUTS = 200
_LEAST_WIDTH = 0.02
"""A domain that is flat along an axis is covered by a slab of this thickness."""


@dataclass(frozen=True, eq=False)
class Cover:
    """What lies within the `box` of two corners, the `hull` and any `rings`, and in no `voids`.

    Attributes
    ----------
    rings : sequence of ndarray
        The closed outlines of a plane region and of its holes.
    voids : ndarray, shape (B, 2, d)
        Open boxes, which overlap where no bar may pass between them.
    """

    box: Floats
    hull: Polytope
    rings: Sequence[Floats]
    voids: Floats

    def mesh(self, supports: Sequence[Polytope], marks: Floats, loaded: Floats) -> Mesh:
        """`marks` are the ends of the supports, and like the `loaded` points they get vertices."""
        d = self.box.shape[1]
        keys = np.concatenate([marks, self.voids.reshape(-1, d).round(12), loaded, *self.rings])
        mesh = self.trimmed(Mesh.grid(self._ticks(keys)))
        points = (Polytope.box(point, point) for point in loaded)
        for _, shape in zip(
            range(_MOST_CUTS), chain(supports, self._edges(), points), strict=False
        ):
            if len(mesh.cells) >= _MOST_CELLS[d]:
                break
            if (cut := mesh.cut_to(shape)) is not mesh:
                mesh = self.trimmed(cut)
        return mesh

    def trimmed(self, mesh: Mesh) -> Mesh:
        """Without the cells that lie wholly outside."""
        outside = np.zeros(len(mesh.cells), dtype=bool)
        for heights in self.hull.heights(mesh.points):
            outside |= heights[mesh.cells].min(axis=1) >= -ON_PLANE
        for void in self.voids:
            heights = Polytope.box(*void).heights(mesh.points).max(axis=0)
            outside |= heights[mesh.cells].max(axis=1) <= ON_PLANE
        if self.rings:
            import shapely

            cells = shapely.polygons(mesh.points[mesh.cells])
            outside = ~np.any([shapely.intersects(part, cells) for part in self._needed], axis=0)
        return mesh.only(~outside)

    @cached_property
    def _needed(self) -> list[Any]:
        """The plane region less a rim of rounding, and the parts that are all rim."""
        import shapely

        region = reduce(shapely.symmetric_difference, map(shapely.Polygon, self.rings))
        inner = region.buffer(-ON_PLANE, join_style="mitre")
        parts = [inner, region - inner.buffer(2 * ON_PLANE, join_style="mitre", mitre_limit=1e3)]
        shapely.prepare(parts)
        return parts

    def _edges(self) -> Iterator[Polytope]:
        """What to cut along, the largest first."""
        if self.rings:
            sides = np.concatenate([np.stack([r[:-1], r[1:]], axis=1) for r in self.rings])
            lengths = np.linalg.norm(sides[:, 1] - sides[:, 0], axis=1)
            return map(Polytope.segment, sides[np.argsort(-lengths, kind="stable")])
        voids = self.voids[np.argsort(-np.ptp(self.voids, axis=1).prod(axis=1), kind="stable")]
        planes = (Polytope(n[None], np.array([h])) for n, h in zip(*self.hull, strict=True))
        return chain((Polytope.box(*void) for void in voids), planes)

    def _ticks(self, keys: Floats) -> list[Floats]:
        """Grid lines about evenly spaced, through as many of the first `keys` as that allows."""
        d, widths = self.box.shape[1], np.ptp(self.box, axis=0)
        padding = np.where(widths < 1e-6, _LEAST_WIDTH / 2, 0.0)
        widths, counts, left = widths + 2 * padding, np.zeros(d), float(_GRID_CELLS[d])
        order = np.argsort(widths)
        for done, axis in enumerate(order):
            side = (widths[order[done:]].prod() / left) ** (1 / (d - done))
            counts[axis] = 2 * max(round(widths[axis] / side / 2), 1)
            left /= counts[axis]
        limits = zip(self.box[0] - padding, self.box[1] + padding, strict=True)
        return list(map(_lines, limits, widths / counts, keys.T))


def _lines(limits: tuple[float, float], spacing: float, keys: Floats) -> Floats:
    lines = np.array(limits)
    for key in keys[(keys > limits[0]) & (keys < limits[1])]:
        if np.abs(lines - key).min() > 0.6 * spacing:
            lines = np.append(lines, key)
    parts = [
        np.linspace(start, end, max(round((end - start) / spacing), 1), endpoint=False)
        for start, end in pairwise(np.sort(lines))
    ]
    return np.append(np.concatenate(parts), limits[1])
