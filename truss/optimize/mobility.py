"""Where the nodes of a problem may move to.

A node stays within its `Mobility` and within the `half_spaces` of the domain's convex hull. The
rest of the domain's shape is in the `fences` and `boxes` of its `Geometry`.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from designkit.arrays import Floats, Ints
from truss.geometry.nodes import CLOSE, Geometry
from truss.model.conditions import place_of
from truss.problem import Problem, discretised


class Mobility(NamedTuple):
    """Node i may move by ``projectors[i] @ v`` for any v, to a point from `low` to `high`.

    Attributes
    ----------
    projectors : ndarray, shape (N, d, d)
        Orthogonal ones: zero for a point support or a node with a load or a deflection limit of its
        own, onto the line or the face for a node of a longer support, and the identity for a free
        node.
    low, high : ndarray, shape (N, d)
    """

    projectors: Floats
    low: Floats
    high: Floats

    def at(self, nodes: Ints) -> "Mobility":
        return Mobility(self.projectors[nodes], self.low[nodes], self.high[nodes])


def mobility_of(problem: Problem) -> Mobility:
    """The mobility of the nodes of ``discretised(problem)``."""
    space, bare = discretised(problem)
    count, identity = len(space.nodes), np.eye(space.dimension)
    low, high = (np.tile(corner, (count, 1)) for corner in bounding_box(space))
    # Each restriction adds the projector onto the directions that it bars.
    flat = _principal_axes(space)[1]
    barred = np.tile(flat.T @ flat, (count, 1, 1))
    barred[bare.loads.any(axis=(0, 2)) | bare.gauged] += identity
    for support in problem.supports:
        place = place_of(support, space, bare.units)
        nodes = place.shares(space)[0]
        if (ends := getattr(place, "ends", None)) is not None:
            along = (ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0])
            barred[nodes] += identity - np.outer(along, along)
            reach = np.sort(ends, axis=0)
        elif hasattr(place, "ranges"):
            reach = place.ranges
            barred[nodes] += np.diag(reach[1] - reach[0] <= space.tolerance)
        else:
            barred[nodes] += identity
            continue
        low[nodes] = np.maximum(low[nodes], reach[0])
        high[nodes] = np.minimum(high[nodes], reach[1])
    strengths, axes = np.linalg.eigh(barred)
    open_axes = axes * (strengths < CLOSE)[:, None]
    projectors = open_axes @ open_axes.swapaxes(1, 2)
    return Mobility(projectors, np.minimum(low, space.nodes), np.maximum(high, space.nodes))


def bounding_box(space: Geometry) -> Floats:
    """The domain's least and greatest corner, shape (2, d). Mirror planes pass between them."""
    corners = _corners(space)
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def half_spaces(space: Geometry) -> tuple[Floats, Floats]:
    """Unit normals, shape (H, d), and offsets: ``normals @ x <= offsets`` in the convex hull.

    The domain of a `Layout` is the hull of its nodes. If that is flat, the projectors keep the
    nodes in its plane.
    """
    corners, spread = _corners(space), _principal_axes(space)[0]
    normals = np.array([[1.0], [-1.0]])
    if len(spread) > 1:
        normals = ConvexHull((corners - corners[0]) @ spread.T / space.size).equations[:, :-1]
    normals = normals @ spread
    normals = normals[np.unique(normals.round(9) + 0.0, axis=0, return_index=True)[1]]
    return normals, (corners @ normals.T).max(axis=0)


def _corners(space: Geometry) -> Floats:
    return np.concatenate(space.outline) if space.outline else space.nodes


def _principal_axes(space: Geometry) -> tuple[Floats, Floats]:
    """Orthonormal rows: the directions in which the domain extends, and those in which not."""
    offsets = (_corners(space) - _corners(space)[0]) / space.size
    identity = np.eye(space.dimension)
    _, extents, axes = np.linalg.svd(np.vstack([offsets, 0 * identity]), full_matrices=False)
    flat = extents <= 10 * CLOSE
    return (axes[~flat], axes[flat]) if flat.any() else (identity, identity[:0])
