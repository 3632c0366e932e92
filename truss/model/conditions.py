"""Supports and loads, and the nodes that they act on."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from designkit.arrays import Bools, Floats, Ints
from designkit.errors import InputError
from designkit.messages import quoted, suggest
from truss import truss_limits as limits
from truss.geometry.layout import label_of
from truss.geometry.nodes import Geometry
from truss.geometry.pairs import PairRules, count_pairs
from truss.units import AXES, Units


@dataclass(frozen=True, eq=False, kw_only=True)
class Support:
    """A pin or a roller. Give exactly one of `at`, `along`, `where` and `node`.

    Parameters
    ----------
    at : point
        Two or three lengths. A point between grid nodes gets a node of its own.
    along : (point, point)
        Every node on a straight line.
    where : dict of axis to length or (low, high)
        Every node with these coordinates, as in ``{"x": 0}`` for an edge or a face.
    node : str or int
        A node of a `Layout`.
    fix : str, optional
        The directions that are held, such as ``"y"`` for a roller. By default all are.
    """

    at: Any = None
    along: Any = None
    where: Mapping[str, Any] | None = None
    node: Any = None
    fix: str | None = None

    def _held(self, dimension: int) -> Bools:
        axes = AXES[:dimension]
        letters = axes if self.fix is None else self.fix
        letters = letters.lower().replace(",", "").replace(" ", "") if type(letters) is str else ""
        if not letters or not set(letters) <= set(axes):
            raise InputError(
                f"fix must name directions out of {axes!r}, such as {axes!r} for a pin or "
                f"{axes[-1]!r} for a roller, not {quoted(self.fix)}"
            )
        return np.array([axis in letters for axis in axes])


@dataclass(frozen=True, eq=False, kw_only=True)
class Load:
    """A point load or a line load. Give exactly one of `at`, `along` and `node`.

    Parameters
    ----------
    at : point
        Two or three lengths. A point between grid nodes gets a node of its own.
    along : (point, point)
        A straight line. Each node on it takes the load of the part nearest to it.
    node : str or int
        A node of a `Layout`.
    force : sequence of 2 or 3 forces
        The load. Along a line it is the total.
    intensity : sequence of 2 or 3 forces per length
        A line load, in place of `force`.
    case : str
        Loads of one case act together, and different cases act at different times.
    """

    at: Any = None
    along: Any = None
    node: Any = None
    force: Any = None
    intensity: Any = None
    case: str = "main"

    def _total(self, place: "Place", dimension: int, units: Units) -> Floats:
        if (self.force is None) == (self.intensity is None):
            raise InputError("give either force or, for a line load, intensity")
        what = f"{dimension} components, one for each axis"
        if self.intensity is None:
            return units.array(self.force, "force", "force", (dimension,), what)
        if not isinstance(place, _Line):
            raise InputError("intensity is for a load along a line. Give force instead.")
        intensity = units.array(self.intensity, "intensity", "intensity", (dimension,), what)
        return intensity * np.linalg.norm(place.ends[1] - place.ends[0])


class Place:
    """Where a support or a load acts. Its `points` must be nodes before `shares` is asked."""

    def __init__(self, points: Floats, space: Geometry, units: Units) -> None:
        self.points = np.atleast_2d(points)
        for point in self.points:
            if space.find(point) is not None or space.admits(point[None])[0]:
                continue
            nearest = space.nodes[np.linalg.norm(space.nodes - point, axis=1).argmin()]
            fault = "lies outside the domain" if space.bars is None else "is not one of the nodes"
            raise InputError(
                f"the point {units.text(point, 'length', 10)} {fault}. "
                f"The nearest node is at {units.text(nearest, 'length', 10)}."
            )

    def shares(self, space: Geometry) -> tuple[Ints, Floats]:
        """The nodes, and the share of a load that each takes."""
        return np.array([space.find(self.points[0])]), np.ones(1)


class _Line(Place):
    def __init__(self, ends: Floats, space: Geometry, units: Units) -> None:
        if np.abs(ends[1] - ends[0]).max() <= 2 * space.tolerance:
            raise InputError("along needs two different points. For one point, use at.")
        super().__init__(space.stations(ends), space, units)
        self.ends = ends
        if _meets_void(ends, space):
            raise InputError("the line passes through a void. Give its parts one by one.")

    def shares(self, space: Geometry) -> tuple[Ints, Floats]:
        nodes, along = space.on_segment(self.ends)
        limits = np.concatenate([along[:1], (along[1:] + along[:-1]) / 2, along[-1:]])
        return nodes, np.diff(limits) / (along[-1] - along[0])


class _Region(Place):
    def __init__(self, where: Any, space: Geometry, units: Units) -> None:
        axes = AXES[: space.dimension]
        if not isinstance(where, Mapping) or not where:
            raise InputError(
                f"where must give coordinates by axis, as in x = 0, not {quoted(where)}"
            )
        self.ranges = np.tile([[-np.inf], [np.inf]], space.dimension)
        for axis, value in where.items():
            if axis not in tuple(axes):
                raise InputError(f"where: there is no axis {quoted(axis)}.{suggest(axis, axes)}")
            given = np.atleast_1d(units.read(value, "length", f"where.{axis}"))
            if given.shape not in ((1,), (2,)):
                raise InputError(f"where.{axis} must be a length, or two for a range")
            self.ranges[:, axes.index(axis)] = given.min(), given.max()
        self.points = space.nodes[:0]
        if space.ticks:
            lines = [
                np.union1d(ticks[(ticks > low) & (ticks < high)], np.clip([low, high], -1e99, 1e99))
                for ticks, low, high in zip(space.ticks, *self.ranges, strict=True)
            ]
            limits.check(math.prod(map(len, lines)), 10 * limits.GRID_NODES, "supported nodes")
            points = np.array(list(itertools.product(*lines)))
            self.points = points[space.admits(points)]
        if not len(self.points) and not len(self.shares(space)[0]):
            raise InputError(f"no part of the domain is where {quoted(dict(where))}")

    def shares(self, space: Geometry) -> tuple[Ints, Floats]:
        low, high = self.ranges + np.array([[-1], [1]]) * space.tolerance
        nodes = np.flatnonzero(((space.nodes >= low) & (space.nodes <= high)).all(axis=1))
        return nodes, np.ones(len(nodes))


def place_of(condition: Support | Load, space: Geometry, units: Units) -> Place:
    keys = [key for key in ("at", "along", "where", "node") if hasattr(condition, key)]
    given = [key for key in keys if getattr(condition, key) is not None]
    if len(given) != 1:
        raise InputError(f"give exactly one of {', '.join(keys[:-1])} and {keys[-1]}")
    value, d = getattr(condition, given[0]), space.dimension
    if given == ["at"]:
        return Place(units.array(value, "length", "at", (d,), f"{d} coordinates"), space, units)
    if given == ["along"]:
        what = f"two points of {d} coordinates"
        return _Line(units.array(value, "length", "along", (2, d), what), space, units)
    if given == ["where"]:
        return _Region(value, space, units)
    if space.ticks:
        raise InputError("only the nodes of a Layout have names. Give the point in at.")
    names, name = space.labels or tuple(map(str, range(len(space.nodes)))), label_of(value)
    if name not in names:
        raise InputError(f"there is no node {quoted(value)}.{suggest(name, names[:1000])}")
    return Place(space.nodes[names.index(name)], space, units)


def _meets_void(ends: Floats, space: Geometry) -> bool:
    if not len(space.fences) and not len(space.boxes):
        return False
    rules = PairRules.of(ends, fences=space.fences, boxes=space.boxes)
    return count_pairs(rules, np.zeros(0, dtype=np.int64), range(1)) == 0
