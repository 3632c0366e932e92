"""Limits on how far nodes may move."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from designkit.arrays import Bools, Floats
from designkit.errors import InputError
from designkit.io.saved import savable
from truss.geometry.clashes import distances_to_segments
from truss.geometry.nodes import Geometry
from truss.model.conditions import named_axes, place_of
from truss.model.places import LinePlace, Place, RegionPlace
from truss.units import AXES, Units


@dataclass(frozen=True, eq=False)
class Deflection:
    """A limit on displacements. Give at most one of `at`, `along`, `where` and `node`.

    Parameters
    ----------
    limit : length
        How far a node may move, either way.
    direction : str, optional
        The axes, such as ``"y"`` or ``"xy"``. Each is limited on its own. By default all are.
    at, along, where, node : optional
        A place, as for `Support`. By default the limit holds at every node.

    Examples
    --------
    A hanger that may stretch by δ needs an area of FL / Eδ.

    >>> import truss
    >>> problem = truss.Problem(
    ...     truss.Layout([[0, 2], [0, 0]], [(0, 1)], unit="m"),
    ...     [truss.Support(node=0), truss.Support(node=1, fix="x")],
    ...     truss.Load(node=1, force=["0 kN", "-21 kN"]),
    ...     material="steel",
    ...     deflections=truss.Deflection("1 mm", "y"),
    ... )
    >>> truss.minimize_volume(problem).areas.m_as("mm^2").round()
    array([200.])
    """

    limit: Any
    direction: str | None = None
    _: KW_ONLY
    at: Any = None
    along: Any = None
    where: Mapping[str, Any] | None = None
    node: Any = None


@savable("truss.deflection_limit")
@dataclass(frozen=True, eq=False)
class DeflectionLimit:
    """A limit in numbers. It holds at any node in its place, wherever that node came from.

    Attributes
    ----------
    axes : ndarray of bool, shape (d,)
    ends : ndarray, shape (2, d)
        The ends of a `segment`, or else the least and the greatest corner of a box. The box of a
        point has no extent, and one that is open in some direction has infinite corners.
    reach : float
        How far from the place a node may lie, and still be in it.
    """

    limit: float
    axes: Bools
    ends: Floats
    segment: bool
    reach: float

    @property
    def is_point(self) -> bool:
        return bool((self.ends[0] == self.ends[1]).all())

    @property
    def direction(self) -> str:
        return "".join(AXES[axis] for axis in np.flatnonzero(self.axes))

    def covers(self, points: Floats) -> Bools:
        """Whether it holds at each of some points, shape (p, d)."""
        if self.segment:
            return distances_to_segments(points, *self.ends) <= self.reach
        return np.linalg.norm(points - np.clip(points, *self.ends), axis=1) <= self.reach

    def place_text(self, units: Units) -> str:
        if np.isinf(self.ends).all():
            return "at every node"
        if self.is_point:
            return f"at {units.text(self.ends[0], 'length')}"
        if self.segment:
            return "from " + " to ".join(units.text(end, "length") for end in self.ends)
        ranges = [
            f"{axis} = " + " to ".join(units.text(end, "length") for end in np.unique(ends))
            for axis, ends in zip(AXES, self.ends.T, strict=False)
            if np.isfinite(ends).all()
        ]
        return "where " + " and ".join(ranges)


def read_deflection(
    given: Deflection, space: Geometry, units: Units
) -> tuple[DeflectionLimit, Place | None]:
    """The limit in numbers, and its place unless that is everywhere."""
    limit, d = units.positive(given.limit, "displacement", "limit"), space.dimension
    axes = named_axes(given.direction, d, "direction", f"{AXES[d - 1]!r} for the vertical")
    keys = [key for key in ("at", "along", "where", "node") if getattr(given, key) is not None]
    if len(keys) > 1:
        raise InputError("give at most one of at, along, where and node")
    if not keys:
        return DeflectionLimit(limit, axes, np.tile([[-np.inf], [np.inf]], d), False, 0.0), None
    place, reach = place_of(given, space, units), space.near + 2 * space.tolerance
    if isinstance(place, LinePlace):
        return DeflectionLimit(limit, axes, place.ends, True, reach), place
    if isinstance(place, RegionPlace):
        return DeflectionLimit(limit, axes, place.ranges, False, reach), place
    return DeflectionLimit(limit, axes, place.points[[0, 0]], False, 4 * space.tolerance), place
