"""Supports and loads, and the nodes that they act on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from designkit.arrays import Bools, Floats
from designkit.errors import InputError
from designkit.messages import quoted, suggest
from designkit.parsing.units import has_unit
from truss.geometry.layout import label_of
from truss.geometry.nodes import Geometry
from truss.model.places import LinePlace, Place, PointPlace, RegionPlace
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
    normal : sequence of 2 or 3 numbers, optional
        In place of `fix`, the one direction that is held: the normal of the surface on which an
        inclined roller runs, such as ``[-1, 2]`` for a slope of 1 in 2.

    Examples
    --------
    A pin and a roller share a load by the lever rule.

    >>> import truss
    >>> supports = [truss.Support(at=[0, 0]), truss.Support(at=[4, 0], fix="y")]
    >>> frame = truss.Layout([[0, 0], [4, 0], [1, 2]], [(0, 1), (0, 2), (1, 2)], areas=1)
    >>> result = truss.analyze(truss.Problem(frame, supports, truss.Load(node=2, force=[0, -8])))
    >>> result.reactions["main"][:2, 1].round(3)
    array([6., 2.])
    """

    at: Any = None
    along: Any = None
    where: Mapping[str, Any] | None = None
    node: Any = None
    fix: str | None = None
    normal: Any = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Load:
    """A point load or a line load. Give exactly one of `at`, `along` and `node`.

    Parameters
    ----------
    at : point
        Two or three lengths. A point between grid nodes gets a node of its own.
    along : (point, point)
        A straight line. Each node on it takes the load of the part nearest to it. Where the bars
        are listed, it must run along some of them.
    node : str or int
        A node of a `Layout`.
    force : sequence of 2 or 3 forces
        The load. Along a line it is the total.
    intensity : sequence of 2 or 3 forces per length
        A line load, in place of `force`.
    case : str
        Loads of one case act together, and different cases act at different times.

    Examples
    --------
    A line load and a point load, which act at different times:

    >>> import truss
    >>> loads = [
    ...     truss.Load(case="deck", along=[[0, 0], [4, 0]], intensity=[0, -2]),
    ...     truss.Load(case="hoist", at=[2, 0], force=[0, -5]),
    ... ]
    >>> pins = [truss.Support(at=[0, 0]), truss.Support(at=[4, 0])]
    >>> truss.Problem(truss.Box([4, 1], divisions=[4, 1]), pins, loads).cases
    ('deck', 'hoist')
    """

    at: Any = None
    along: Any = None
    node: Any = None
    force: Any = None
    intensity: Any = None
    case: str = "main"


def named_axes(given: Any, dimension: int, key: str, example: str) -> Bools:
    """The axes that a text such as ``"xy"`` names. None names all."""
    axes = AXES[:dimension]
    letters = axes if given is None else given
    letters = letters.lower().replace(",", "").replace(" ", "") if type(letters) is str else ""
    if not letters or not set(letters) <= set(axes):
        raise InputError(
            f"{key} must name directions out of {axes!r}, such as {example}, not {quoted(given)}"
        )
    return np.array([axis in letters for axis in axes])


def held_directions(support: Support, dimension: int) -> Floats:
    """Orthonormal rows, shape (r, d): the directions in which a support holds its nodes."""
    if support.normal is None:
        example = f"{AXES[:dimension]!r} for a pin or {AXES[dimension - 1]!r} for a roller"
        return np.eye(dimension)[named_axes(support.fix, dimension, "fix", example)]
    if support.fix is not None:
        raise InputError("give either fix or normal")
    what = f"{dimension} plain numbers that are not all zero"
    if not has_unit(support.normal):
        normal = Units(None).array(support.normal, "length", "normal", (dimension,), what)
        if np.abs(normal).max() > 1e-30:
            return normal[None] / np.linalg.norm(normal)
    raise InputError(f"normal must be {what}, not {quoted(support.normal)}")


def support_frames(held: Floats) -> tuple[Bools, Floats | None]:
    """`Structure.fixed` and `Structure.frames`, from each node's sum of projectors, (N, d, d)."""
    identity = np.eye(held.shape[1])
    fixed = np.diagonal(held, axis1=1, axis2=2) > 0
    oblique = np.flatnonzero((held * (1 - identity)).any(axis=(1, 2)))
    strengths, axes = np.linalg.eigh(held[oblique])
    fixed[oblique] = strengths > 1e-12 * strengths[:, -1:]
    turned = ~fixed[oblique].all(axis=1)
    if not turned.any():
        return fixed, None
    frames = np.tile(identity, (len(held), 1, 1))
    frames[oblique[turned]] = axes[turned].swapaxes(1, 2)
    return fixed, frames


def place_of(condition: Any, space: Geometry, units: Units) -> Place:
    keys = [key for key in ("at", "along", "where", "node") if hasattr(condition, key)]
    given = [key for key in keys if getattr(condition, key) is not None]
    if len(given) != 1:
        raise InputError(f"give exactly one of {', '.join(keys[:-1])} and {keys[-1]}")
    value, d = getattr(condition, given[0]), space.dimension
    if given == ["at"]:
        return PointPlace(
            units.array(value, "length", "at", (d,), f"{d} coordinates"), space, units
        )
    if given == ["along"]:
        what = f"two points of {d} coordinates"
        ends = units.array(value, "length", "along", (2, d), what)
        return LinePlace(ends, space, units, on_bars=isinstance(condition, Load))
    if given == ["where"]:
        return RegionPlace(value, space, units)
    if space.ticks:
        raise InputError("only the nodes of a Layout have names. Give the point in at.")
    names, name = space.labels or tuple(map(str, range(len(space.nodes)))), label_of(value)
    if name not in names:
        raise InputError(f"there is no node {quoted(value)}.{suggest(name, names[:1000])}")
    return PointPlace(space.nodes[names.index(name)], space, units)
