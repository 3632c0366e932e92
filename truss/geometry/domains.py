"""Domains that are filled with a grid of nodes: boxes and polygons."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from designkit.arrays import Bools, Floats, whole_number
from designkit.errors import InputError
from designkit.messages import quoted
from designkit.parsing.units import has_unit, parse_unit, registry
from truss import truss_limits as limits
from truss.geometry.nodes import CLOSE, Geometry, near_distance
from truss.units import Units

_OUTWARDS = np.array([[-1.0], [1.0]])


@dataclass(frozen=True, eq=False)
class Box:
    """A rectangle or a cuboid, filled with a grid of nodes of which any two may be joined.

    Parameters
    ----------
    size : sequence of 2 or 3 lengths
    divisions : sequence of int
        The number of grid cells along each axis.
    origin : sequence of lengths, optional
        The corner with the least coordinates. By default it is at zero.
    keep_out : sequence of (corner, corner)
        Boxes that no bar may enter. Bars may run along their faces.
    max_length : length, optional
        The longest bar allowed.

    Examples
    --------
    A grid of 4 × 3 nodes:

    >>> import truss
    >>> box = truss.Box([3, 2], divisions=[3, 2])
    >>> wall, tip = truss.Support(where={"x": 0}), truss.Load(at=[3, 1], force=[0, -1])
    >>> truss.Problem(box, wall, tip).nodes.shape
    (12, 2)
    """

    size: Any
    divisions: Sequence[int]
    _: KW_ONLY
    origin: Any = None
    keep_out: Any = ()
    max_length: Any = None

    def _has_units(self) -> bool:
        return has_unit(self.size)

    def _space(self, units: Units) -> Geometry:
        size = units.array(self.size, "length", "size", (-1,), "two or three lengths")
        d = len(size)
        if d not in (2, 3) or size.min() <= 1e-6 * size.max() or size.max() < 1e-30:
            raise InputError(
                "size must be two or three positive lengths, within a millionfold of each other, "
                f"not {quoted(self.size)}"
            )
        low = np.zeros(d)
        if self.origin is not None:
            low = units.array(self.origin, "length", "origin", (d,), f"{d} lengths")
        whole = np.array([low, low + size])
        voids = self._voids(units, whole)
        boxes = _sealed(voids, whole, _margin(whole))
        admits = partial(_in_box, whole, boxes)
        space = _grid(whole, self.divisions, admits, units, self.max_length)
        outline = tuple(edge for box in (whole, *voids) for edge in _edges(box))
        rings = tuple(box[[[0, 0], [1, 0], [1, 1], [0, 1]], [0, 1]] for box in voids if d == 2)
        nearest = partial(_nearest_in_box, whole, boxes, voids)
        return replace(space, boxes=boxes, outline=outline, voids=rings, nearest=nearest)

    def _voids(self, units: Units, whole: Floats) -> Floats:
        d = whole.shape[1]
        if self.keep_out is None or (hasattr(self.keep_out, "__len__") and not len(self.keep_out)):
            return np.zeros((0, 2, d))
        what = f"a list of boxes, each two corners of {d} lengths"
        voids = np.sort(units.array(self.keep_out, "length", "keep_out", (-1, 2, d), what), axis=1)
        limits.check(len(voids), limits.KEEP_OUT_BOXES, "keep-out boxes")
        voids = np.clip(voids, *whole)
        for number in np.flatnonzero((voids[:, 1] - voids[:, 0]).min(axis=1) <= 4 * _margin(whole)):
            raise InputError(f"keep_out box {number + 1} is flat, or lies outside the domain")
        return voids


def _in_box(whole: Floats, boxes: Floats, points: Floats) -> Bools:
    reach = (whole[1] - whole[0]) / 2 + _margin(whole)
    free = (np.abs(points - whole.mean(axis=0)) <= reach).all(axis=1)
    for corner, opposite in boxes:
        free &= ~((points > corner) & (points < opposite)).all(axis=1)
    return free


def _nearest_in_box(whole: Floats, boxes: Floats, voids: Floats, points: Floats) -> Floats:
    """A point in a void leaves it along one axis, or goes to infinity if it cannot."""
    nearest = np.clip(points, *whole)
    lost = ~_in_box(whole, boxes, nearest)
    within = nearest[lost]
    exits, gaps = np.full(within.shape, np.inf), np.full(len(within), np.inf)
    for axis in range(whole.shape[1]):
        for face in np.unique(voids[..., axis]):
            rows = np.flatnonzero(np.abs(within[:, axis] - face) < gaps)
            moved = np.where(np.arange(whole.shape[1]) == axis, face, within[rows])
            free = _in_box(whole, boxes, moved)
            exits[rows[free]] = moved[free]
            gaps[rows[free]] = np.abs(within[rows[free], axis] - face)
    nearest[lost] = exits
    return nearest


def _margin(whole: Floats) -> float:
    """How far outside the domain a point may lie, for rounding's sake."""
    size = float(np.ptp(whole, axis=0).max())
    if np.abs(whole).max() > 1e7 * size:
        raise InputError("the domain is too small for its distance from zero. Move it nearer.")
    return CLOSE * size + 8 * float(np.spacing(np.abs(whole).max()))


def _sealed(voids: Floats, whole: Floats, margin: float) -> Floats:
    """Open boxes that leave no seam where voids meet each other or the domain's surface."""
    boxes = np.where(np.abs(voids - whole) <= margin, voids + 4 * margin * _OUTWARDS, voids)
    for axis in range(whole.shape[1]):
        gaps = np.abs(boxes[:, None, 1, axis] - boxes[:, 0, axis])
        first, second = np.nonzero(gaps <= 2 * margin)
        low = np.maximum(boxes[first, 0], boxes[second, 0])
        high = np.minimum(boxes[first, 1], boxes[second, 1])
        low[:, axis], high[:, axis] = boxes[first, 0, axis], boxes[second, 1, axis]
        bridges = np.stack([low, high], axis=1)[(high - low).min(axis=1) > 2 * margin]
        boxes = np.unique(np.concatenate([boxes, bridges]), axis=0)
        limits.check(len(boxes), 20 * limits.KEEP_OUT_BOXES, "contacts of keep-out boxes")
    return boxes - margin * _OUTWARDS


def _edges(box: Floats) -> list[Floats]:
    corners = np.array(list(itertools.product(*box.T)))
    pairs = itertools.combinations(range(len(corners)), 2)
    return [corners[[i, j]] for i, j in pairs if (i ^ j).bit_count() == 1]


def _grid(
    whole: Floats, divisions: Any, admits: Callable[[Floats], Bools], units: Units, max_length: Any
) -> Geometry:
    d = whole.shape[1]
    if isinstance(divisions, str) or not hasattr(divisions, "__len__") or len(divisions) != d:
        raise InputError(f"divisions must be {d} whole numbers, not {quoted(divisions)}")
    counts = [whole_number(count, "each of divisions") + 1 for count in divisions]
    most = limits.GRID_NODES if d == 2 else limits.SOLID_GRID_NODES
    limits.check(math.prod(counts), most, "grid nodes", "use fewer divisions")
    ticks = tuple(map(np.linspace, *whole, counts))
    cells = np.indices(counts).reshape(d, -1).T
    nodes = np.column_stack([ticks[axis][cells[:, axis]] for axis in range(d)])
    inside = admits(nodes)
    longest = units.optional(max_length, "length", "max_length")
    size = float(np.ptp(whole, axis=0).max())
    near = near_distance(size, min(float(line[1] - line[0]) for line in ticks))
    return Geometry(nodes[inside], size, admits, longest, ticks, cells[inside], near=near)


@dataclass(frozen=True, eq=False)
class Polygon:
    """A plane region, with a node at each of its corners and at each grid point within it.

    Parameters
    ----------
    outline : sequence of (x, y), or shapely.Polygon or MultiPolygon
    divisions : sequence of 2 int
        The number of grid cells across the region's bounding box, along x and y.
    holes : sequence of outlines
        Regions to cut out. They may overlap each other and the edge.
    unit : str, optional
        The unit of coordinates that are plain numbers, as Shapely's are.
    max_length : length, optional
        The longest bar allowed.

    Examples
    --------
    An L-shaped region keeps eight of its grid's nine nodes.

    >>> import truss
    >>> shape = truss.Polygon([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]], divisions=[2, 2])
    >>> top, tip = truss.Support(where={"y": 2}), truss.Load(at=[2, 1], force=[0, -1])
    >>> len(truss.Problem(shape, top, tip).nodes)
    8
    """

    outline: Any
    divisions: Sequence[int]
    _: KW_ONLY
    holes: Sequence[Any] = ()
    unit: Any = None
    max_length: Any = None

    def _has_units(self) -> bool:
        return self.unit is not None or has_unit(self.outline)

    def _space(self, units: Units) -> Geometry:
        import shapely

        if not hasattr(self.holes, "__len__") or isinstance(self.holes, str):
            raise InputError(f"holes must be a list of outlines, not {quoted(self.holes)}")
        limits.check(3 * len(self.holes), limits.CORNERS, "corners")
        shapes = [self._shape(self.outline, "outline", units)]
        shapes += [self._shape(h, f"hole {i + 1}", units) for i, h in enumerate(self.holes)]
        limits.check(shapely.get_num_coordinates(shapes).sum(), limits.CORNERS, "corners")
        region = shapes[0]
        for number, hole in enumerate(shapes[1:], 1):
            if not shapes[0].intersection(hole).area > 0:
                raise InputError(f"hole {number} lies outside the outline")
            region = region.difference(hole)
            limits.check(shapely.get_num_coordinates(region), 2 * limits.CORNERS, "corners")
        if not region.area > 0:
            raise InputError("the holes leave nothing of the outline")
        whole = np.reshape(shapes[0].bounds, (2, 2))
        # Nodes lie strictly inside this, so no test of a bar against its edges is a tie.
        roomy = region.buffer(2 * _margin(whole), join_style="mitre")
        shapely.prepare(roomy)
        space = _grid(whole, self.divisions, partial(_in_polygon, roomy), units, self.max_length)
        space = replace(space, nearest=partial(_nearest_in_polygon, region))
        edges = np.concatenate([np.hstack([ring[:-1], ring[1:]]) for ring in _rings(roomy)])
        middles = shapely.points((edges[:, :2] + edges[:, 2:]) / 2)
        inner = shapely.distance(roomy.convex_hull.exterior, middles) > _margin(whole) / 2
        parts = shapely.get_parts(region)
        voids = tuple(np.array(ring.coords) for part in parts for ring in part.interiors)
        space = replace(space, fences=edges[inner], outline=_rings(region), voids=voids)
        return space.with_nodes(np.concatenate(space.outline))

    def _shape(self, outline: Any, name: str, units: Units) -> Any:
        import shapely

        if isinstance(outline, shapely.Polygon | shapely.MultiPolygon):
            shape = shapely.transform(outline, lambda points: self._read(points, name, units))
        elif isinstance(outline, shapely.Geometry):
            raise InputError(f"{name} must be a polygon, not a {outline.geom_type}")
        else:
            corners = self._read(outline, name, units)
            if len(corners) < 3:
                raise InputError(f"{name} needs at least three corners")
            limits.check(len(corners), limits.CORNERS, "corners")
            shape = shapely.Polygon(corners)
        if not shape.is_valid or not shape.area > 0:
            raise InputError(f"{name} crosses itself or has no area. List its corners in order.")
        return shape

    def _read(self, points: Any, name: str, units: Units) -> Floats:
        what = "a list of corners (x, y)"
        if self.unit is not None and not has_unit(points):
            plain = Units(None).array(points, "length", name, (-1, 2), what)
            points = registry().Quantity(plain, parse_unit(self.unit))
        return units.array(points, "length", name, (-1, 2), what)


def _in_polygon(region: Any, points: Floats) -> Bools:
    import shapely

    return shapely.contains_xy(region, *points.T)


def _nearest_in_polygon(region: Any, points: Floats) -> Floats:
    import shapely

    return shapely.get_coordinates(shapely.shortest_line(region, shapely.points(points)))[::2]


def _rings(region: Any) -> tuple[Floats, ...]:
    import shapely

    return tuple(map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(region))))
