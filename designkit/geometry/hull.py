"""The affine hull of points that are flat to within rounding."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats
from designkit.candidates.frame import mean_root
from designkit.candidates.source import Source

EPSILON = float(np.finfo(float).eps)
_THINNEST = 1e-11


class Hull(NamedTuple):
    """Coordinates u = (x - origin) @ inward in the hull, where x = origin + outward @ u.

    Every point has ``‖(x - origin) @ normals‖ <= 1/4``.
    """

    origin: Floats
    inward: Floats
    outward: Floats
    normals: Floats

    @property
    def rank(self) -> int:
        return self.inward.shape[1]


def blur(position: Floats, extent: Floats) -> Floats:
    """For each column, the length below which a cloud's thickness is taken to be rounding."""
    length = 2 * EPSILON * math.sqrt(len(extent)) * np.abs(position) + _THINNEST * extent
    return np.where(length > 0, length, length.max() or np.finfo(float).tiny ** 0.25)


def find_hull(source: Source, origin: Floats) -> Hull:
    """The hull through `origin`, which is one of the points or, for a centred body, zero."""
    root = mean_root(source, lambda block: block - origin, "points")
    unit = blur(origin, np.abs(root).max(axis=0))
    _, spreads, directions = np.linalg.svd(root / unit)
    rank = int((spreads > 1).sum())
    inward = directions[:rank].T / spreads[:rank] / unit[:, None]
    outward = directions[:rank].T * spreads[:rank] * unit[:, None]
    normals = directions[rank:].T / unit[:, None]
    if rank < len(origin):
        normals /= 4 * max(source.fold(partial(_thickness, origin, normals), max), 1.0)
    return Hull(origin, inward, outward, normals)


def _thickness(origin: Floats, normals: Floats, start: int, block: Floats) -> float:
    return float(np.linalg.norm((block - origin) @ normals, axis=1).max())
