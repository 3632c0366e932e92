"""The ground structure on some of a grid's nodes, folded along its planes of symmetry.

A convex problem that a mirror maps onto itself has a symmetric optimum, and virtual displacements
u = Pv that are symmetric or antisymmetric as the loads are. So a bar and its images become one
row aᵀP, which holds their total weight, and the loads become PᵀK. Since all images of a bar have
the same score, a scan from the nodes on one side bounds every design, symmetric or not.

References
----------
Stolpe, M. (2010). On some fundamental properties of structural topology optimization problems.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from designkit.arrays import Floats, Ints
from designkit.sparse.formulations import Formulation
from designkit.sparse.linalg.rows import Rows, RowSource, Violators
from truss.geometry.mirrors import mirror_images
from truss.ground_structure import GroundStructure


class Symmetry(NamedTuple):
    """A group of g reflections, which take u at node i to ``flips * signs * u`` at ``images[i]``.

    The shapes are (g, N), (g, d) and (g,). A sign is -1 where the loads are antisymmetric.
    """

    images: Ints
    flips: Floats
    signs: Floats

    @classmethod
    def of(cls, ground: GroundStructure, target: Floats) -> "Symmetry":
        """The reflections that keep the domain and the supports, and keep or reverse all loads."""
        bare = ground.bare
        count, d = bare.nodes.shape
        images, flips, signs = np.arange(count)[None], np.ones((1, d)), np.ones(1)
        loads = bare.at_nodes(target)
        rounding = 1e-13 * np.abs(loads).max(axis=(1, 2), keepdims=True)
        # Reversed forces need equal stress limits, and weight acts only downwards.
        allowed = (1.0,) if ground.skew or ground.unit_weight else (1.0, -1.0)
        for axis in range(d - bool(ground.unit_weight) if bare.frames is None else 0):
            image = mirror_images(ground.candidates.space, axis)
            if image is None or (bare.fixed[image] != bare.fixed).any():
                continue
            flip = np.where(np.arange(d) == axis, -1.0, 1.0)
            for sign in allowed:
                if (np.abs(loads[:, image] - sign * flip * loads) <= rounding).all():
                    images = np.vstack([images, image[images]])
                    flips, signs = np.vstack([flips, flips * flip]), np.append(signs, sign * signs)
                    break
        return cls(images, flips, signs)


class MemberSet(NamedTuple):
    """Pairs of the whole grid's nodes, with the core's weights, and its forces of shape (k, m)."""

    pairs: Ints
    weights: Floats
    forces: Floats


class Subgrid(RowSource):
    """The bars between `nodes`, which are those asked for and their images, as folded rows.

    A row has the least number among the bars that it stands for. `formulation` is the problem on
    these rows. If `thinned`, a bar may pass through the places of nodes that were left out.
    """

    def __init__(
        self,
        whole: GroundStructure,
        posed: Formulation,
        symmetry: Symmetry,
        nodes: Ints | None = None,
        thinned: bool = True,
    ) -> None:
        self.whole, self._posed, self.symmetry = whole, posed, symmetry
        self.nodes, self.ground = symmetry.images[0], whole
        if nodes is not None:
            self.nodes = np.unique(symmetry.images[:, nodes])
            candidates = whole.candidates.among(self.nodes, thinned)
            bare = whole.bare.only_nodes(self.nodes)
            self.ground = replace(whole, candidates=candidates, bare=bare)
        self._images = np.searchsorted(self.nodes, symmetry.images[:, self.nodes])
        loads = self.ground.bare.at_free(whole.bare.at_nodes(posed.target)[:, self.nodes])
        self.formulation = replace(posed, target=self._basis.T @ loads)

    def among(self, nodes: Ints, thinned: bool = True) -> "Subgrid":
        """The same problem on other nodes of the whole grid, with all that are loaded or gauged."""
        bare = self.whole.bare
        needed = np.flatnonzero(bare.loads.any(axis=(0, 2)) | bare.gauged)
        return Subgrid(self.whole, self._posed, self.symmetry, np.union1d(nodes, needed), thinned)

    @cached_property
    def _origins(self) -> Ints:
        return np.unique(self._images.min(axis=0))

    @cached_property
    def _basis(self) -> sparse.csr_array:
        """P. A direction that its own node's reflection reverses has no column."""
        free, (_, flips, signs) = ~self.ground.bare.fixed, self.symmetry
        leaders = self._images.min(axis=0)
        factors = np.sign((self._images == leaders).T @ (flips * signs[:, None]))[free]
        places = (leaders[:, None] * free.shape[1] + np.arange(free.shape[1]))[free]
        used, columns = np.unique(places[factors != 0], return_inverse=True)
        starts = np.append(0, np.cumsum(factors != 0))
        return sparse.csr_array((factors[factors != 0], columns, starts), (len(places), len(used)))

    def _folded(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """The product with P, in which stored zeros stay."""
        terms = self._basis[matrix.indices]
        data = terms.data * np.repeat(matrix.data, np.diff(terms.indptr))
        shape = matrix.shape[0], terms.shape[1]
        product = sparse.csr_array((data, terms.indices, terms.indptr[matrix.indptr]), shape)
        product.sum_duplicates()
        return product

    def _orbits(self, pairs: Ints) -> Ints:
        """The numbers of the images of some bars, shape (g, m)."""
        start, end = self._images[:, pairs[:, 0]], self._images[:, pairs[:, 1]]
        return np.minimum(start, end) * len(self.nodes) + np.maximum(start, end)

    def _all_images(self, index: Ints) -> Ints:
        return self._orbits(self.ground.candidates.pairs(index))

    def _counts(self, index: Ints) -> Floats:
        """How many bars each row stands for."""
        return 1 / (self._all_images(index) == index).mean(axis=0)

    def first(self) -> Ints:
        index = np.unique(self._all_images(self.ground.first()).min(axis=0))
        return index[self.rows(index).sizes > 0]

    def rows(self, index: Ints) -> Rows:
        rows = self.ground.rows(index)
        if len(self._images) == 1:
            return rows
        offsets, caps = None if rows.offsets is None else self._folded(rows.offsets), rows.caps
        if caps is not None:
            caps = caps * self._counts(index)
        uneven = rows.uneven and (self._folded(rows.uneven[0]), rows.uneven[1])
        return Rows(self._folded(rows.matrix), offsets, caps, uneven)

    def scan(
        self, factor: Floats, separate: bool, floor: float, skip: Ints, each: int = 2
    ) -> Violators:
        prices = self.ground.prices(self._basis @ factor, separate)
        skip = self._all_images(skip).ravel()
        found = self.ground.candidates.best(prices, floor, skip, each, self._origins)
        index, first = np.unique(self._all_images(found.rows).min(axis=0), return_index=True)
        return Violators(index, found.scores[first])

    def resisting(self, motion: Floats, skip: Ints) -> Ints:
        found = self.ground.resisting(self._basis @ motion, self._all_images(skip).ravel())
        return np.unique(self._all_images(found).min(axis=0))

    def shortcuts(self, index: Ints) -> Ints:
        """The rows between nodes that two bars of some rows join."""
        pairs, count = (
            self.ground.candidates.pairs(self._all_images(index).ravel()),
            len(self.nodes),
        )
        joined = sparse.csr_array((np.ones(len(pairs)), pairs.T), (count, count))
        two_steps = sparse.triu((joined + joined.T) @ (joined + joined.T), 1, format="coo")
        found = self._orbits(np.column_stack(two_steps.coords)).min(axis=0)
        return self.ground.candidates.allowed(np.unique(found))

    def areas(self, index: Ints, weights: Floats) -> Floats:
        """The area of each bar that a row stands for."""
        return weights / (self._counts(index) * self.ground.lengths(index))

    def moves(self, factor: Floats) -> Floats:
        """The displacements of `nodes`, shape (k, N, d)."""
        return self.ground.bare.at_nodes(self._basis @ factor)

    def factor(self, moves: Floats) -> Floats:
        """The reverse of `moves`, by least squares."""
        counts = np.bincount(self._basis.indices)[:, None]
        return self._basis.T @ self.ground.bare.at_free(moves) / counts

    def members(self, index: Ints, weights: Floats, forces: Floats) -> MemberSet:
        """The bars that some rows stand for, each with its share."""
        signs = self.symmetry.signs[:, None] / len(self._images)
        bars, *shares = _summed(
            self._all_images(index).ravel(),
            (np.abs(signs) * weights).ravel(),
            (signs * forces[:, None]).reshape(len(forces), -1),
        )
        return MemberSet(self.nodes[self.ground.candidates.pairs(bars)], *shares)

    def as_rows(self, members: MemberSet) -> tuple[Ints, Floats, Floats]:
        """The reverse of `members`."""
        orbits = self._orbits(np.searchsorted(self.nodes, members.pairs))
        signs = self.symmetry.signs[orbits.argmin(axis=0)]
        return _summed(orbits.min(axis=0), members.weights, signs * members.forces)


def _summed(numbers: Ints, weights: Floats, forces: Floats) -> tuple[Ints, Floats, Floats]:
    index, place = np.unique(numbers, return_inverse=True)
    totals = np.array([np.bincount(place, part, len(index)) for part in (weights, *forces)], float)
    return index, totals[0], totals[1:]
