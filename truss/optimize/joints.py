"""A design on a fine grid, posed again on its own joints alone.

Most nodes of a design only lie along straight chains, and far more are not used at all. Among the
rest, the interior method is cheap. On offer there are the bars that the fine grid's virtual
displacements nearly allow: a few short ones at each joint, and all that cut the corner between
two bars in use.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.sparse.cleaning import solved_finely
from designkit.sparse.formulations import SparseDesign
from designkit.sparse.linalg.rows import Rows
from designkit.sparse.programs import Estimate
from truss.ground_structure import GroundStructure
from truss.mechanics.chains import merge_chains
from truss.optimize.subgrids import MemberSet, Subgrid


class Offer(NamedTuple):
    """The least scores of the bars at each joint and of the shortcuts, and how many at each."""

    floor: float
    shortcut_floor: float
    per_joint: int


# Found by trials on cantilevers, beams and brackets of 900 to 58,000 nodes.
WIDE_OFFER, NARROW_OFFER = Offer(0.97, 0.99, 3), Offer(0.99, 0.997, 2)


class JointedDesign(NamedTuple):
    """A design on the rows among its `joints`, and each bar's share of the largest area."""

    joints: Subgrid
    design: SparseDesign
    shares: Floats

    @classmethod
    def on(cls, joints: Subgrid, design: SparseDesign) -> "JointedDesign":
        areas = joints.areas(design.index, design.weights)
        return cls(joints, design, areas / areas.max())

    @classmethod
    def of(cls, grid: Subgrid, design: SparseDesign, cut: float) -> "JointedDesign":
        """Drop bars below a share and merge chains. The forces may then not quite balance."""
        kept = cls.on(grid, design).shares > cut
        members = grid.members(design.index[kept], design.weights[kept], design.forces[:, kept])
        # Under its own weight, a long bar is not the same as a chain.
        is_weightless = not grid.whole.unit_weight
        members = _merged(members, grid.whole) if is_weightless else members
        joints = grid.among(members.pairs.ravel(), is_weightless)
        return cls.on(joints, SparseDesign(*joints.as_rows(members), design.value))

    def pools(self, moves: Floats, offer: Offer = WIDE_OFFER) -> Iterator[Ints]:
        """The rows in use and those on offer, with and then without the shortcuts.

        `moves` holds the virtual displacements of the `joints`.
        """
        joints, index, separate = self.joints, self.design.index, self.joints.formulation.separate
        factor, shortcuts = joints.factor(moves), joints.shortcuts(index)
        pool = np.union1d(
            index, joints.scan(factor, separate, offer.floor, index, offer.per_joint).rows
        )
        likely = joints.rows(shortcuts).scores(factor, separate) > offer.shortcut_floor
        yield np.union1d(pool, shortcuts[likely])
        yield pool

    def solved(
        self, pool: Ints, rows: Rows, costs: Floats | float, moves: Floats, stop: Callable[[], bool]
    ) -> tuple[SparseDesign | None, int]:
        """The best design on some of the joints' rows at some costs, and the steps taken."""
        formulation, design = self.joints.formulation, self.design
        size = float(np.linalg.norm(design.forces, axis=0).sum())
        near = Estimate(design.weights, design.forces, self.joints.factor(moves))
        near = near.spread(np.searchsorted(pool, design.index), len(pool))
        found, steps = solved_finely(formulation.program(rows, size, costs), stop, 1e-8, near)
        return found and formulation.settle(pool, rows, found.weights, found.forces), steps


def _merged(members: MemberSet, whole: GroundStructure) -> MemberSet:
    lengths = replace(whole.bare, bars=members.pairs).lengths
    chained = replace(whole.bare, bars=members.pairs, areas=members.weights / lengths)
    merged, forces = merge_chains(chained, members.forces / lengths, whole.candidates.space.longest)
    return MemberSet(merged.bars, merged.areas * merged.lengths, forces * merged.lengths)


def safe_cut(grid: Subgrid, cut: float) -> float:
    """A share of at most `cut`, below which no bar should be all that carries some load."""
    loads = np.linalg.norm(grid.moves(grid.formulation.target), axis=2)
    return min(cut, 0.1 * float(loads[loads > 0].min() / loads.sum(axis=1).max()))
