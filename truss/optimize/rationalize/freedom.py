"""The unknowns of a sketch, once its supports, mobility, symmetry and groups are counted in."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from designkit.arrays import Floats, Ints
from truss.geometry.nodes import CLOSE
from truss.optimize.rationalize.site import Site
from truss.optimize.rationalize.sketch import Sketch

_NONE = -(2**40)  # The number of a row or column that is not there, whatever is added to it.


class Freedom:
    """The unknowns and equations of a sketch, which stay while its bars do.

    Attributes
    ----------
    columns, basis : ndarray, shapes (N, d) and (N, d, d)
        Node i moves by ``basis[i] @ z[columns[i]]``. Mirror images share their unknowns z.
    rows, free : ndarray, shapes (N, d) and (N, d, d)
        The same for the directions in which each node must be in equilibrium.
    groups : ndarray of int, shape (m,)
        The number of each bar's area, which its mirror images and its group share.
    """

    def __init__(self, site: Site, sketch: Sketch) -> None:
        images = site.images(sketch.nodes)
        identity, mirrors = np.eye(site.bare.dimension), site.mirrors
        signs = mirrors[:, None, :, None] * mirrors[:, None, None, :]
        barred = (signs * (identity - site.projectors[sketch.origins][images])).sum(axis=0)
        barred += ((images == images[0]).T @ (1 - mirrors))[..., None] * identity
        strengths, axes = np.linalg.eigh(barred)
        is_open, first = strengths < CLOSE, images.min(axis=0)
        is_open &= ((first == images[0]) & (sketch.degrees > 0))[:, None]
        self.shifts, self.columns = int(is_open.sum()), _numbered(is_open)[first]
        self.basis = mirrors[images.argmin(axis=0), :, None] * (axes * is_open[:, None])[first]
        self.free, self.bars = site.free[sketch.origins], sketch.bars
        is_free = self.free.any(axis=1)
        self.rows = _numbered(is_free)
        self.loads = np.einsum("knd,nde->kne", site.loads[:, sketch.origins], self.free)[:, is_free]
        self.groups = _groups(site, sketch, images)

    @cached_property
    def dense(self) -> tuple[Floats, Floats]:
        """How the spans change with the shifts, and with the free directions; (m, d, any)."""
        found = []
        for bases, numbers in ((self.basis, self.columns), (self.free, self.rows)):
            by_node = bases @ (numbers[..., None] == np.arange(numbers.max() + 1))
            found.append(by_node[self.bars[:, 1]] - by_node[self.bars[:, 0]])
        return found[0], found[1]

    def moves(self, unknowns: Floats) -> Floats:
        amounts = np.append(unknowns[: self.shifts], 0.0)[np.maximum(self.columns, -1)]
        return np.einsum("nde,ne->nd", self.basis, amounts)

    def displacements(self, multipliers: Floats) -> Floats:
        amounts = multipliers[: self.loads.size].reshape(self.loads.shape)[:, self.rows.clip(0)]
        return np.einsum("nde,kne->knd", self.free, amounts)


def _groups(site: Site, sketch: Sketch, images: Ints) -> Ints:
    orbits = np.unique(sketch.keys(images[:, sketch.bars]).min(axis=0), return_inverse=True)[1]
    named = site.roster.groups[sketch.roles]
    if not named.any():
        return orbits
    count, ends = len(sketch) + named.max() + 1, (orbits[named > 0], len(sketch) + named[named > 0])
    links = sparse.coo_array((np.ones(len(ends[0])), ends), (count, count))
    return np.unique(connected_components(links, directed=False)[1][orbits], return_inverse=True)[1]


def _numbered(present: Any) -> Ints:
    return np.where(present, np.cumsum(present).reshape(present.shape) - 1, _NONE)
