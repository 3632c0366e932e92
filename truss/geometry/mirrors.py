"""The planes in which a domain is its own mirror image."""

import numpy as np

from designkit.arrays import Floats, Ints
from truss.geometry.nodes import Geometry

_ROUNDING = 1e-13
"""Coordinates that differ by less than this share of the domain's size mirror each other."""


def mirror_images(space: Geometry, axis: int) -> Ints | None:
    """Each node's image in the plane across the middle of an axis, if obstacles have one too."""
    d = space.dimension
    middle = (space.nodes.min(axis=0) + space.nodes.max(axis=0)) / 2
    flip = np.where(np.arange(d) == axis, -1.0, 1.0)
    boxes = (space.boxes[..., :d] - middle) / space.size
    obstacles = [(boxes, np.sort(boxes * flip, axis=1))]
    if len(space.fences):
        ends = (space.fences.reshape(-1, 2, 2) - middle) / space.size
        both_ways = np.concatenate([ends, ends[:, ::-1]])
        obstacles.append((both_ways, both_ways * flip))
    if any(_matched(*(part.reshape(-1, 2 * d) for part in pair)) is None for pair in obstacles):
        return None
    points = (space.nodes - middle) / space.size
    return _matched(points, points * flip)


def _matched(rows: Floats, images: Floats) -> Ints | None:
    """The row that equals each image, if all have one."""
    first, second = (np.lexsort(np.rint(part * 1e7 * np.pi).T) for part in (rows, images))
    if np.abs(rows[first] - images[second]).max(initial=0.0) > _ROUNDING:
        return None
    return first[np.argsort(second)]
