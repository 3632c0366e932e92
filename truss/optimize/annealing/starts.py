"""First drafts: some nodes, and just enough bars to make them rigid.

The nodes are a lattice, a staggered lattice, a random even scatter, or the joints of a layout from
the core. Bars are then added greedily, the shortest first, whenever they raise the rank of the
equilibrium matrix and cross nothing. In the plane that is the greedy triangulation.
"""

import itertools
import math

import numpy as np

from designkit.arrays import Floats, Ints
from truss.geometry.nodes import Geometry
from truss.optimize.annealing.chain import SizedProblem
from truss.optimize.annealing.clearance import clashes
from truss.optimize.annealing.edits import all_admitted, connect
from truss.optimize.annealing.state import END, START, Draft, Terrain, draft_of
from truss.optimize.annealing.terrain import padded

_CROWDED = 0.45
"""A lattice point is left out if it is within this share of the spacing from another node."""
_PASSES = ((0.25, True), (0.02, True), (1e-4, False))
"""The least new part of a bar's unit vector, and whether it must obey the rules."""
_NEAREST = 14


def scattered_nodes(
    space: Geometry, terrain: Terrain, anchors: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """About `count` nodes at most, beside the anchors."""
    pattern, extent = int(rng.integers(3)), np.ptp(terrain.whole, axis=0)
    aspect = np.exp(rng.uniform(-0.3, 0.3, 3))
    spacing = max(space.size / (count + terrain.kept.sum()), terrain.shortest)
    while True:
        cells = np.maximum(np.rint(extent / (spacing * aspect)), 1) * (extent > 0)
        if np.prod(cells + 1) <= 2 * (count + len(anchors)) or cells.max() == 1:
            least = _CROWDED * (extent[cells > 0] / cells[cells > 0]).min()
            least *= 2 if pattern == 2 else 1
            points = _lattice(terrain.whole, cells, pattern, rng)
            corners = padded(np.concatenate([space.nodes[:0], *space.outline]), 1)
            points = np.concatenate([corners[: 0 if terrain.dimension == 3 else None], points])
            nodes = spaced(space, terrain, anchors, points, least, count + 1)
            if len(nodes) <= count or cells.max() == 1:
                return nodes
        spacing *= 1.15


def _lattice(whole: Floats, cells: Floats, pattern: int, rng: np.random.Generator) -> Floats:
    """Plain; with every other line shifted by half a cell; or three times as fine and shuffled."""
    longest = np.ptp(whole, axis=0).argmax()
    cells = cells * np.where(np.arange(3) == longest, pattern + 1, 1)
    steps = np.indices([int(count) + 1 for count in cells]).reshape(3, -1).T
    if pattern == 1:
        steps = steps[steps.sum(axis=1) % 2 == rng.integers(2)]
    points = whole[0] + steps / np.maximum(cells, 1) * (whole[1] - whole[0])
    return rng.permutation(points) if pattern == 2 else points


def spaced(
    space: Geometry, terrain: Terrain, anchors: Floats, points: Floats, least: float, enough: int
) -> Floats:
    """Those of the points, moved into the domain and with their images, that are not crowded.

    None are taken once there are `enough`.
    """
    all_admitted(terrain, points := np.array(points))
    nodes, maps = anchors, terrain.symmetries
    for point in points[space.admits(points[:, : terrain.dimension])]:
        if len(nodes) >= len(anchors) + enough:
            break
        if np.square(nodes - point).sum(axis=1).min() < least**2:
            continue
        images = maps[:, :, :3] @ point + maps[:, :, 3]
        point = images[np.linalg.norm(images - point, axis=1) < least].mean(axis=0)
        images = np.unique((maps[:, :, :3] @ point + maps[:, :, 3]).round(12), axis=0)
        all_admitted(terrain, placed := images.copy())
        on_stations = not len(terrain.stations) or np.allclose(placed, images, 0, 1e-9 * space.size)
        if on_stations and space.admits(images[:, : terrain.dimension]).all():
            nodes = np.concatenate([nodes, images])
    return nodes[len(anchors) :]


def rigid_draft(
    problem: SizedProblem,
    points: Floats,
    first: Ints,
    room: tuple[int, int],
    rng: np.random.Generator,
) -> Draft:
    """Join the points, which begin with the anchors. The pairs `first` are tried before others."""
    terrain, d = problem.terrain, problem.terrain.dimension
    stock = np.ones(len(problem.table.areas), dtype=bool)
    draft = draft_of(points, np.zeros((0, 4), dtype=np.int64), room, stock)
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    ranks = np.argsort(np.argsort(distances, axis=1), axis=1)
    pairs = np.argwhere(np.triu(np.minimum(ranks, ranks.T) <= _NEAREST * (d - 1), 1))
    lengths = distances[*pairs.T] * rng.uniform(1, 1.1, len(pairs))
    pairs = np.concatenate([first, pairs[np.argsort(lengths)]])
    # An orthonormal basis of the motions that nothing resists yet.
    free = np.tile(np.eye(d), (len(points), 1, 1))
    free[: len(terrain.kept)] -= problem.actions.restraints[:, :d, :d]
    sizes, axes = np.linalg.eigh(free)
    motions = np.einsum("ab,aij->aibj", np.eye(len(points)), axes).reshape(len(points), d, -1)
    motions = motions[:, :, sizes.ravel() > 0.5]
    for (least, lawful), (a, b) in itertools.product(_PASSES, pairs.tolist()):
        if not motions.size:
            break
        stretch = (points[b, :d] - points[a, :d]) @ (motions[b] - motions[a]) / distances[a, b]
        if math.sqrt(stretch @ stretch) < least or (lawful and distances[a, b] > terrain.longest):
            continue
        before = draft.counts.copy()
        made = connect(draft, terrain, tuple(points[a]), tuple(points[b]), 0)
        bars = draft.bars[: draft.counts[1]]
        made = made and draft.counts[0] == before[0]
        if not made or (
            lawful and clashes(points, bars, before[1], terrain, problem.table.radii, 0)
        ):
            draft.counts[:] = before
            continue
        for start, end in bars[before[1] :, [START, END]]:
            motions = _without(motions, points[end, :d] - points[start, :d], start, end)
    return draft


def _without(motions: Floats, span: Floats, start: int, end: int) -> Floats:
    """The motions that do not stretch a bar, by one Householder reflection."""
    normal = span @ (motions[end] - motions[start]) / math.sqrt(span @ span)
    if (size := math.sqrt(normal @ normal)) < 1e-6:
        return motions
    normal[0] += math.copysign(size, normal[0])
    return motions[:, :, 1:] - (motions @ normal)[:, :, None] * (2 * normal[1:] / (normal @ normal))
