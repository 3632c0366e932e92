"""Brace a design by designing it again with small loads on all its nodes.

Loads in general position can be balanced only if no node that they act on is part of a mechanism.
"""

from dataclasses import replace

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.errors import InfeasibleError
from truss import truss_limits
from truss.geometry.nodes import Geometry, with_new_names
from truss.model.structure import Structure
from truss.optimize.completion import node_numbers
from truss.optimize.layout_search import Settings, find_design
from truss.records import DesignRecord

_MOST_ROUNDS = 8
"""Braces may bring nodes that need bracing in turn. Each round costs a whole search."""


def braced(
    design: DesignRecord, space: Geometry, bare: Structure, share: float, settings: Settings
) -> DesignRecord:
    """The design with disturbing cases. It keeps the bound of the problem without them.

    The nodes of the design are tried first, as they add no nodes that need bracing in turn.
    """
    goal = replace(design.goal, weights=np.append(design.goal.weights, np.ones(bare.dimension)))
    nodes, result = node_numbers(design.structure, space), design
    # Under self-weight a bar that passes over nodes is no chain of candidates, so the bound fails.
    narrow = space.bars is None and not bare.unit_weight
    for _ in range(_MOST_ROUNDS):
        if not len(result.structure.bars):
            break
        disturbed = _disturbed(bare, nodes, share)
        kept = np.union1d(nodes, np.flatnonzero(bare.fixed.all(axis=1)))
        within = (space, disturbed)
        if narrow := narrow and len(kept) <= truss_limits.FREE_NODES:
            fewer = replace(space, nodes=space.nodes[kept], cells=space.cells[:0])
            within = (fewer, disturbed.only_nodes(kept))
        monitor = settings.monitor()
        try:
            result = find_design(*within, goal, settings, monitor)
        except InfeasibleError:
            if not narrow:
                raise
            narrow = False
            continue
        status = monitor.conclude(result.efficiency_bound)
        result = replace(result, status=design.status if status == "converged" else status)
        used = np.union1d(nodes, node_numbers(result.structure, space))
        if monitor.reason or not (result.response.mechanisms or len(result.unbraced_nodes)):
            break
        nodes = used
    return replace(
        result,
        bound=design.bound,
        candidate_bars=design.candidate_bars,
        history=design.history,
        steps=("braced",),
    )


def _disturbed(bare: Structure, nodes: Ints, share: float) -> Structure:
    """One more case for each axis. Each node is pushed along the axes of a frame of its own."""
    d = bare.dimension
    frames = np.linalg.qr(np.random.default_rng(0).normal(size=(len(bare.nodes), d, d)))[0]
    frames *= np.random.default_rng(1).choice([-1.0, 1.0], size=(len(frames), 1, d))
    largest = np.linalg.norm(bare.loads - bare.held_part(bare.loads), axis=2).max()
    pushes: Floats = np.zeros((d, *bare.nodes.shape))
    pushes[:, nodes] = share * largest * frames.transpose(2, 0, 1)[:, nodes]
    pushes -= bare.held_part(pushes)
    cases = with_new_names(bare.cases, "disturbance", d)
    return replace(bare, cases=cases, loads=np.concatenate([bare.loads, pushes]), disturbances=d)
