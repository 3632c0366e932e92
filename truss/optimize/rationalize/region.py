"""The domain as its convex hull less convex obstacles, and linear limits that keep bars within it.

A bar misses a convex obstacle exactly if some axis separates them, and only the obstacle's face
normals and the normals to the bar and an edge need trying. The best such axis gives a plane that
the bar must stay behind, also when it has entered the obstacle a little.

References
----------
Ericson, C. (2005). Real-Time Collision Detection. Section 5.2.1, the separating-axis test.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from designkit.arrays import Bools, Floats, Ints
from truss.geometry.nodes import CLOSE, Geometry
from truss.optimize.mobility import bounding_box, half_spaces


class MoveLimits(NamedTuple):
    """Inequalities on the shifts of pairs of nodes: Σ slopes[r] · shifts[pairs[r]] ≤ slack[r]."""

    pairs: Ints
    slopes: Floats
    slack: Floats

    @classmethod
    def on_nodes(cls, nodes: Ints, normals: Floats, slack: Floats) -> "MoveLimits":
        return cls(np.column_stack([nodes, nodes]), np.stack([normals, 0 * normals], 1), slack)


class MovingRegion:
    """Coordinates are in domain sizes, from the `middle` of the domain's bounding box."""

    def __init__(self, space: Geometry) -> None:
        whole = bounding_box(space)
        self.middle, self.size = whole.mean(axis=0), space.size
        self.normals, offsets = half_spaces(space)
        self.offsets = (offsets - self.normals @ self.middle) / self.size
        self._tolerance = space.tolerance / self.size
        self._polygon: Any = None
        self._corners = np.zeros((0, 1, space.dimension))
        if len(space.fences):
            self._cut_into_triangles([self.scaled(ring) for ring in space.outline])
        elif len(space.boxes):
            self._take_boxes(self.scaled(space.boxes), self.scaled(whole))

    def scaled(self, points: Floats) -> Floats:
        return (points - self.middle) / self.size

    def _cut_into_triangles(self, rings: list[Floats]) -> None:
        import shapely

        region = shapely.Polygon()
        for ring in rings:
            region = region.symmetric_difference(shapely.Polygon(ring))
        self._polygon = region.buffer(self._tolerance, join_style="mitre")
        shapely.prepare(self._polygon)
        voids = shapely.constrained_delaunay_triangles(region.convex_hull.difference(region))
        triangles = shapely.get_parts(voids)
        triangles = triangles[shapely.area(triangles) > CLOSE]
        self._corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
        self._faces = _unit(_turned(np.roll(self._corners, 1, axis=1) - self._corners))

    def _take_boxes(self, boxes: Floats, whole: Floats) -> None:
        """A box that reaches the domain's surface goes on beyond it, so no bar slips round."""
        d, outwards = whole.shape[1], np.array([[-1.0], [1.0]])
        boxes = boxes + outwards * np.where((boxes - whole) * outwards > 0, 1.0, self._tolerance)
        picks = np.array(list(itertools.product((0, 1), repeat=d)))
        self._corners = boxes[:, picks, np.arange(d)]
        self._faces = np.tile(np.eye(d), (len(boxes), 1, 1))

    def holds(self, segments: Floats) -> Bools:
        """Whether each of some segments, shape (m, 2, d), lies in the domain."""
        inside = (segments @ self.normals.T <= self.offsets + 3 * self._tolerance).all(axis=(1, 2))
        if self._polygon is not None:
            import shapely

            return inside & shapely.covers(self._polygon, shapely.linestrings(segments))
        if len(self._corners):
            bars, _, _, gaps = self._separations(segments, 0.0)
            inside[bars[gaps < -self._tolerance]] = False
        return inside

    def limits(self, nodes: Floats, bars: Ints, reach: float) -> list[MoveLimits]:
        """What keeps the bars in the domain while no node moves by more than `reach`."""
        slack = self.offsets - nodes @ self.normals.T
        node, plane = np.nonzero(slack < reach)
        found = [MoveLimits.on_nodes(node, self.normals[plane], slack[node, plane])]
        if len(self._corners):
            bar, obstacle, axes, _ = self._separations(nodes[bars], reach)
            starts, spans = nodes[bars[bar, :1]], np.diff(nodes[bars[bar]], axis=1)
            offsets = self._corners[obstacle] - starts
            shares = np.clip((offsets * spans).sum(axis=2) / (spans**2).sum(axis=2), 0, 1)
            slack = ((shares[..., None] * spans - offsets) * axes[:, None]).sum(axis=2)
            pair, corner = np.nonzero(slack < reach)
            levers = np.column_stack([1 - shares[pair, corner], shares[pair, corner]])
            slopes = -levers[..., None] * axes[pair, None]
            found.append(MoveLimits(bars[bar[pair]], slopes, slack[pair, corner]))
        return found

    def _separations(self, segments: Floats, reach: float) -> tuple[Ints, Ints, Floats, Floats]:
        """Bars and obstacles near each other, the best axis towards the bar, and the gap on it."""
        low, high = self._corners.min(axis=1) - reach, self._corners.max(axis=1) + reach
        near = (segments.min(axis=1)[:, None] <= high) & (segments.max(axis=1)[:, None] >= low)
        bar, obstacle = np.nonzero(near.all(axis=2))
        spans, faces = np.diff(segments[bar], axis=1), self._faces[obstacle]
        across = _turned(spans) if segments.shape[2] == 2 else np.cross(spans, faces)
        axes = np.concatenate([_unit(across), faces], axis=1)
        axes = np.concatenate([axes, -axes], axis=1)
        ends = (axes @ segments[bar].swapaxes(1, 2)).min(axis=2)
        gaps = ends - (axes @ self._corners[obstacle].swapaxes(1, 2)).max(axis=2)
        gaps[~axes.any(axis=2)] = -np.inf
        best = (np.arange(len(bar)), gaps.argmax(axis=1))
        return bar, obstacle, axes[best], gaps[best]


def _turned(vectors: Floats) -> Floats:
    return vectors[..., ::-1] * [-1, 1]


def _unit(vectors: Floats) -> Floats:
    """Vectors too short to have a direction become zero."""
    norms = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(norms > 1e-12, norms, np.inf)
