"""Complete a layout that is a mechanism, with as few and as short bars as will make it rigid.

Each bar that is added takes away one of the motions that stretch no bar. Of those on offer, the
one that these motions stretch most for its length comes first, as in pivoted Gram-Schmidt.
"""

from dataclasses import replace

import numpy as np

from designkit.arrays import Bools, Ints
from truss.geometry.nodes import Geometry
from truss.ground_structure import Candidates
from truss.model.structure import Structure

_OFFERED_PER_NODE = 40
_LEAST_STRETCH = 1e-4
"""A bar that a unit motion stretches by less would hold it too weakly to be of use."""


def node_numbers(structure: Structure, space: Geometry) -> Ints:
    """The numbers that a design's nodes have in the whole space."""
    known = {point.tobytes(): number for number, point in enumerate(space.nodes)}
    return np.array([known[point.tobytes()] for point in structure.nodes], dtype=np.int64)


def with_spare_bars(layout: Structure, space: Geometry, bare: Structure) -> Structure:
    """The layout on all nodes of `bare`, and after its bars those that might complete it.

    These join its nodes to each other and to pins, and have the smallest of its areas.
    """
    numbers = node_numbers(layout, space)
    kept = np.union1d(numbers, np.flatnonzero(bare.fixed.all(axis=1)))
    if space.bars is None:
        fewer = Candidates(replace(space, nodes=space.nodes[kept], cells=space.cells[:0]))
        spare = replace(bare, bars=kept[fewer.pairs(fewer.all())])
    else:
        listed = Candidates(space)
        spare = listed.built(bare, listed.all(), np.zeros(len(listed.all())))
    own, weights = numbers[layout.bars], np.array([len(bare.nodes), 1])
    taken = np.isin(np.sort(spare.bars) @ weights, np.sort(own) @ weights)
    useful = np.isin(spare.bars, kept).all(axis=1) & ~bare.fixed[spare.bars].all(axis=(1, 2))
    offered = np.flatnonzero(useful & ~taken)
    offered = offered[np.argsort(spare.lengths[offered], kind="stable")]
    spare = replace(spare, areas=np.full(len(spare.bars), layout.areas.min()))
    spare = spare.only_bars(offered[: _OFFERED_PER_NODE * len(numbers)])
    return replace(
        bare,
        bars=np.concatenate([own, spare.bars]),
        areas=np.append(layout.areas, spare.areas),
        bar_labels=layout.bar_labels and layout.bar_labels + (spare.bar_labels or ()),
        groups=layout.groups and layout.groups + (spare.groups or ()),
        tension_only=None if space.tension_only is None else np.append(layout.ties, spare.ties),
    )


def completed(pool: Structure, present: Bools) -> Bools:
    """The bars `present`, and those of the others that take away their mechanisms."""
    from truss.mechanics.sensitivity import mechanisms_of

    used = pool.loads.any(axis=(0, 2)) | pool.gauged | pool.fixed.all(axis=1)
    used[pool.bars[present]] = True
    rows = pool.matrix(pool.bars, -pool.directions, pool.directions)
    rows = rows[:, np.flatnonzero(used[np.nonzero(~pool.fixed)[0]])]
    offered = np.flatnonzero(~present & used[pool.bars].all(axis=1))
    stretches = rows[offered] @ mechanisms_of(rows[np.flatnonzero(present)])
    chosen = present.copy()
    for _ in range(stretches.shape[1] * bool(len(offered))):
        sizes = np.linalg.norm(stretches, axis=1)
        best = np.where(sizes > _LEAST_STRETCH, sizes / pool.lengths[offered] ** 2, 0.0).argmax()
        if sizes[best] <= _LEAST_STRETCH:
            break
        chosen[offered[best]], motion = True, stretches[best] / sizes[best]
        stretches -= np.outer(stretches @ motion, motion)
    return chosen
