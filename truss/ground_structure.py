"""The ground structure: every member that a design may use, as rows for the sparse optimiser.

Member adding starts from the members between neighbouring nodes. Each round scans all pairs for
those that the virtual displacements u overstrain: with one load case and equal limits σ, those
with |(uⱼ − uᵢ)·e| / l > 1/σ, for a member of length l along e. When none is left, u meets Michell's
condition on the whole ground structure, and the design is optimal.

References
----------
Michell, A. G. M. (1904). The limits of economy of material in frame-structures.
Gilbert, M. and Tyas, A. (2003). Layout optimization of large-scale pin-jointed frames.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, TypeVar

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.sparse.linalg.rows import LEAST_STRAIN, Rows, RowSource, StoredRows, Violators
from designkit.threads import in_parallel
from truss.geometry.nodes import CLOSE, Geometry
from truss.geometry.pairs import (
    PairRules,
    Prices,
    allowed_pairs,
    best_pairs,
    count_pairs,
    in_space,
    list_pairs,
)
from truss.model.structure import Structure

Result = TypeVar("Result")

_PAIRS_PER_SLICE = 4_000_000
"""The work of one task: enough to outweigh starting it, and little enough to share out evenly."""
_TASKS_PER_WORKER = 4
_ADDED_PER_NODE = 2
"""More members in a round mean fewer rounds, but a denser factorisation in each."""
_NEIGHBOURS = {2: 8, 3: 18}
"""By dimension: a grid node's neighbours along the axes and across the faces of its cells."""
_NEAR_CELLS = 3
"""A grid node looks for its neighbours within so many diagonals of a cell."""


class Candidates:
    """The pairs of nodes that may be joined, each known by a number.

    Listed bars are numbered by their place in the list. Otherwise the pair i < j of N nodes has
    the number iN + j, and pairs are generated when they are scanned. A `thinned` space has only
    some of its grid's nodes, and bars may pass through the places of the others.
    """

    def __init__(
        self, space: Geometry, overlaps: bool = False, client: Any = None, thinned: bool = False
    ) -> None:
        self.space, self._overlaps, self._client = space, overlaps, client
        self._thinned = thinned
        self._longest = (space.longest or np.inf) * (1 + CLOSE)

    def among(self, nodes: Ints, thinned: bool) -> "Candidates":
        """The candidates between some nodes of a grid, which are numbered anew."""
        cells = self.space.cells[nodes[nodes < len(self.space.cells)]]
        space = replace(self.space, nodes=self.space.nodes[nodes], cells=cells)
        return Candidates(space, self._overlaps, None, thinned)

    def pairs(self, index: Ints) -> Ints:
        if self.space.bars is not None:
            return self.space.bars[index]
        return np.column_stack(np.divmod(index, len(self.space.nodes)))

    def built(self, bare: Structure, index: Ints, areas: Floats) -> Structure:
        """Some candidates as the bars of a structure, with their names, groups and flags."""
        labels, groups, ties = self.space.bar_labels, self.space.groups, self.space.tension_only
        return replace(
            bare,
            bars=self.pairs(index),
            areas=areas,
            bar_labels=labels and tuple(labels[bar] for bar in index),
            groups=groups and tuple(groups[bar] for bar in index),
            tension_only=None if ties is None else ties[index],
        )

    def all(self) -> Ints:
        if self.space.bars is not None:
            spans = np.diff(self.space.nodes[self.space.bars], axis=1)[:, 0]
            return np.flatnonzero(np.linalg.norm(spans, axis=1) <= self._longest)
        work = partial(list_pairs, self._rules(self._overlaps), self._skipped)
        return np.sort(self._fold(work, np.append))

    def count(self) -> int:
        if self.space.bars is not None:
            return len(self.all())
        work = partial(count_pairs, self._rules(self._overlaps), self._skipped)
        return self._fold(work, operator.add)

    def allowed(self, index: Ints) -> Ints:
        """The candidates among some pairs of a grid's nodes, in increasing order."""
        return allowed_pairs(self._rules(self._overlaps), self._skipped, index)

    def nearest(self) -> Ints:
        """The bars from each node to the nodes around it."""
        count, size = len(self.space.nodes), self.space.size
        equal = Prices(np.zeros((0, 3, count)), np.full(count, 0.5), 0.0, 0.0, False)
        each = _NEIGHBOURS[self.space.dimension]
        rules, gridded = self._rules(False, size), len(self.space.cells)
        cell = np.linalg.norm([ticks[1] - ticks[0] for ticks in self.space.ticks]) / size
        near = rules._replace(longest=min(rules.longest, _NEAR_CELLS * float(cell)))
        found = [
            self._fold(
                partial(best_pairs, some, self._shadowed, equal, 0.0, each), _joined, origins
            )[0]
            for some, origins in zip(
                (rules if self._thinned else near, rules),
                np.split(np.arange(count), [gridded]),
                strict=True,
            )
            if len(origins)
        ]
        index = np.unique(np.concatenate(found))
        pairs = self.pairs(index)
        on_grid = (pairs[:, 1] < gridded) & (not self._thinned)
        steps = np.diff(self.space.cells[pairs[on_grid]], axis=1)[:, 0]
        on_grid[on_grid] = np.abs(steps).max(axis=1) > 1
        return index[~on_grid]

    def best(
        self,
        prices: Prices,
        floor: float,
        skip: Ints,
        each: int = _ADDED_PER_NODE,
        origins: Ints | None = None,
    ) -> Violators:
        """A few pairs at each node that score above `floor`, with lengths in domain sizes."""
        start, end = self.pairs(skip).T
        count = len(self.space.nodes)
        skip = np.sort(np.concatenate([skip, end * count + start, self._skipped]), kind="stable")
        rules = self._rules(self._overlaps, self.space.size)
        work = partial(best_pairs, rules, skip, prices, floor, each)
        index, scores = self._fold(work, _joined, origins)
        index, first = np.unique(index, return_index=True)
        return Violators(index, scores[first])

    def _rules(self, overlaps: bool, unit: float = 1.0) -> PairRules:
        space, origin = self.space, self.space.nodes[0]
        return PairRules.of(
            (space.nodes - origin) / unit,
            fences=(space.fences - np.tile(origin[:2], 2)) / unit,
            boxes=(space.boxes[..., : space.dimension] - origin) / unit,
            cells=None if overlaps else space.cells,
            longest=self._longest / unit,
            thinned=self._thinned,
        )

    def _fold(
        self,
        work: Callable[[Ints], Result],
        merge: Callable[[Result, Result], Result],
        origins: Ints | None = None,
    ) -> Result:
        """Merge the work on slices of the nodes, which are cut alike wherever they run."""
        count = len(self.space.nodes)
        size = max(min(_PAIRS_PER_SLICE // count, max(count // 2 + 1, 200)), 1)
        origins = np.arange(count) if origins is None else origins
        slices = [origins[at : at + size] for at in range(0, len(origins), size)]
        run = partial(_run_slices, work, merge)
        if self._client is None:
            return run(slices)
        from designkit.candidates.distributed import fold_on_cluster

        tasks = min(len(slices), _TASKS_PER_WORKER * max(len(self._client.nthreads()), 1))
        return fold_on_cluster(self._client, run, [slices[i::tasks] for i in range(tasks)], merge)

    @property
    def _skipped(self) -> Ints:
        return np.zeros(0, dtype=np.int64) if self._overlaps else self._shadowed

    @cached_property
    def _shadowed(self) -> Ints:
        """The pairs with a node between them that the grid's own rule does not find."""
        nodes, on_grid = self.space.nodes, len(self.space.cells)
        count, found = len(nodes), [np.zeros(0, dtype=np.int64)]
        mixer = np.random.default_rng(0).integers(2**62, size=nodes.shape[1])
        for node in range(on_grid, count):
            others = np.delete(np.arange(count), node)
            spans = nodes[others] - nodes[node]
            lengths = np.linalg.norm(spans, axis=1)
            rays = np.rint(spans / lengths[:, None] * 1e8).astype(np.int64) @ mixer
            order = np.lexsort((lengths, rays))
            others, rays = others[order], rays[order]
            behind = others[1:][rays[1:] == rays[:-1]]
            found += [node * count + behind, (behind * count + node)[behind < on_grid]]
            rays, first = np.unique(rays[others < on_grid], return_index=True)
            _, one, opposite = np.intersect1d(rays, -rays, True, return_indices=True)
            nearest = others[others < on_grid][first]
            found.append(nearest[one] * count + nearest[opposite])
        pairs = np.concatenate(found)
        return np.union1d(pairs, pairs % count * count + pairs // count)


def _run_slices(
    work: Callable[[Ints], Result], merge: Callable[[Result, Result], Result], slices: list[Ints]
) -> Result:
    return reduce(merge, in_parallel(work, slices))


def _joined(first: tuple[Ints, Floats], second: tuple[Ints, Floats]) -> tuple[Ints, Floats]:
    return np.append(first[0], second[0]), np.append(first[1], second[1])


@dataclass(frozen=True, eq=False)
class GroundStructure(RowSource):
    """The candidates as rows. Lengths are in domain sizes, and l is a bar's length plus `joint`.

    A bar's row holds its direction cosines over l, its weight is its area times l, and its force
    times l is the core's force plus `skew` times its weight. A tie's force must run from zero to
    the tension limit, so its row and its skew are both (1 + skew)/2 of the usual row.

    Attributes
    ----------
    skew : float
        The difference of the tension and compression limits over their sum.
    unit_weight : float
        The load that a unit of volume puts on the structure, before each case's own factor.
    cap : float, optional
        The largest area.
    """

    candidates: Candidates
    bare: Structure
    joint: float = 0.0
    skew: float = 0.0
    unit_weight: float = 0.0
    cap: float | None = None

    def lengths(self, index: Ints) -> Floats:
        return np.linalg.norm(self._spans(index), axis=1)

    def _spans(self, index: Ints) -> Floats:
        start, end = self.candidates.pairs(index).T
        return (self.bare.nodes[end] - self.bare.nodes[start]) / self.candidates.space.size

    def rows(self, index: Ints) -> Rows:
        pairs, lengths = self.candidates.pairs(index), self.lengths(index)[:, None]
        costed = lengths + self.joint
        vectors = self._spans(index) / (lengths * costed)
        offsets = uneven = None
        scale, skew = (np.reshape(each, (-1, 1)) for each in self.force_terms(index))
        if self.skew or self.unit_weight or self.candidates.space.tension_only is not None:
            carried = np.zeros(vectors.shape)
            carried[:, -1:] = self.unit_weight / 2 * lengths / costed
            offsets = self.bare.matrix(pairs, carried - skew * vectors, carried + skew * vectors)
            if self.unit_weight and (self.bare.weight_factors != 1).any():
                uneven = (self.bare.matrix(pairs, carried, carried), self.bare.weight_factors - 1)
        caps = None if self.cap is None else self.cap * costed[:, 0]
        matrix = self.bare.matrix(pairs, -scale * vectors, scale * vectors)
        return Rows(matrix, offsets, caps, uneven)

    def force_terms(self, index: Ints) -> tuple[Floats | float, Floats | float]:
        """What a unit of the core's force, and one of its weight, add to each force times l."""
        if (ties := self.candidates.space.tension_only) is None:
            return 1.0, self.skew
        half = (1 + self.skew) / 2
        return np.where(ties[index], half, 1.0), np.where(ties[index], half, self.skew)

    def first(self) -> Ints:
        if self.candidates.space.bars is None:
            return self._useful(self.candidates.nearest())
        index, stored = self._listed
        return index[stored.first()]

    def _useful(self, index: Ints) -> Ints:
        return index[~self.bare.fixed[self.candidates.pairs(index)].all(axis=(1, 2))]

    @cached_property
    def _listed(self) -> tuple[Ints, StoredRows]:
        index = self._useful(self.candidates.all())
        return index, StoredRows(self.rows(index))

    def scan(self, factor: Floats, separate: bool, floor: float, skip: Ints) -> Violators:
        if self.candidates.space.bars is not None:
            index, stored = self._listed
            found = stored.scan(factor, separate, floor, np.searchsorted(index, skip))
            return Violators(index[found.rows], found.scores)
        return self.candidates.best(self.prices(factor, separate), floor, skip)

    def prices(self, factor: Floats, separate: bool) -> Prices:
        moves = self.bare.at_nodes(factor)
        lift = self.unit_weight / 2 * (self.bare.weight_factors[:, None] * moves[..., -1]).sum(0)
        return Prices(_by_axis(moves), lift, self.skew, self.joint, separate)

    def resisting(self, motion: Floats, skip: Ints) -> Ints:
        if self.candidates.space.bars is not None:
            index, stored = self._listed
            return index[stored.resisting(motion, np.searchsorted(index, skip))]
        moves = _by_axis(self.bare.at_nodes(motion))
        prices = Prices(moves, np.zeros(len(self.bare.nodes)), 0.0, 1.0, False)
        return self.candidates.best(prices, LEAST_STRAIN, skip).rows


def _by_axis(moves: Floats) -> Floats:
    return np.array(in_space(moves).transpose(0, 2, 1), order="C")
