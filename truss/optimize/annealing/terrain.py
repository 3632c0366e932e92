"""A problem's domain, supports and rules as a `Terrain`, and the symmetries that it has."""

import itertools
import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from designkit.arrays import Bools, Floats, Ints
from truss.geometry.nodes import Geometry
from truss.model.layout_rules import LayoutRules
from truss.optimize.annealing.state import GROUP, Actions, Terrain
from truss.optimize.mobility import Mobility, bounding_box, half_spaces

_SHARPEST, _SHARPEST_LISTED = 10.0, 1.0
"""Degrees between two bars at a node. Nearer bars cannot be told from overlapping ones."""
_SHORTEST = 0.01
"""Without min_length, no bar is shorter than this share of the domain's size."""
_MOST_IDLE_SUPPORTS = 48
_SAME = 1e-7


def padded(array: Floats, *axes: int) -> Floats:
    """With zeros for the third coordinate along some axes."""
    missing = [3 - size if axis in axes else 0 for axis, size in enumerate(array.shape)]
    return np.pad(np.asarray(array, dtype=float), [(0, count) for count in missing])


def anchors_of(space: Geometry, supported: Bools, kept: Bools) -> Ints:
    """The nodes that every draft starts with. Of very many supported ones, a spread of them."""
    if space.bars is not None:
        return np.arange(len(space.nodes))
    idle = np.flatnonzero(supported & ~kept)
    if len(idle) > _MOST_IDLE_SUPPORTS:
        points, chosen = space.nodes[idle], []
        distances = np.linalg.norm(points - points.mean(axis=0), axis=1)
        for _ in range(_MOST_IDLE_SUPPORTS):
            chosen.append(distances.argmax())
            apart = np.linalg.norm(points - points[chosen[-1]], axis=1)
            distances = apart if len(chosen) == 1 else np.minimum(distances, apart)
        idle = idle[chosen]
    return np.union1d(np.flatnonzero(kept), idle)


def terrain_of(space: Geometry, mobility: Mobility, kept: Bools, rules: LayoutRules) -> Terrain:
    """`mobility` and `kept` are those of the anchors."""
    normals, offsets = half_spaces(space)
    boxes = padded(space.boxes, 2)
    if space.dimension == 2:
        boxes[:, :, 2] = -1.0, 1.0
    listed = np.zeros((0, 4), dtype=np.int64)
    if space.bars is not None:
        listed = np.pad(space.bars.astype(np.int64), ((0, 0), (0, 2)))
    anywhere = rules.move_nodes or len(listed)
    spacing = KDTree(space.nodes).query(space.nodes, 2)[0][:, 1].min()
    return Terrain(
        dimension=space.dimension,
        axis=int(np.ptp(bounding_box(space), axis=0).argmax()),
        projectors=padded(mobility.projectors * (rules.move_nodes & ~kept)[:, None, None], 1, 2),
        ranges=padded(np.stack([mobility.low, mobility.high], axis=1), 2),
        kept=kept,
        whole=padded(bounding_box(space), 1),
        halfspaces=np.column_stack([padded(normals, 1), offsets]),
        fences=np.ascontiguousarray(space.fences),
        boxes=boxes,
        stations=padded(space.nodes[: 0 if anywhere else None], 1),
        listed=listed,
        symmetries=np.eye(3, 4)[None],
        shortest=rules.min_length or min(_SHORTEST * space.size, spacing / 2),
        longest=space.longest or math.inf,
        step=10.0 ** math.floor(math.log10(space.size / 1000)),
        sharpest=math.cos(math.radians(_SHARPEST_LISTED if len(listed) else _SHARPEST)),
        crossings=rules.crossings,
        most_members=rules.max_members or 10**6,
    )


def group_of(turns: list[Floats], whole: Floats) -> Floats:
    """The affine maps, shape (G, 3, 4), that some turns and mirrors about the middle generate."""
    group = [np.eye(3)]
    for element in group:
        for product in (turn @ element for turn in turns):
            if not any(np.array_equal(product, known) for known in group):
                group.append(product)
    middle = whole.mean(axis=0)
    return np.array([np.column_stack([turn, middle - turn @ middle]) for turn in group])


def mirror(axis: int) -> Floats:
    return np.diag(np.where(np.arange(3) == axis, -1.0, 1.0))


def symmetries_of(
    space: Geometry, anchors: Floats, terrain: Terrain, actions: Actions
) -> list[Floats]:
    """The groups of mirrors, or of turns about an axis, that map the problem onto itself.

    A pin may map onto a roller, so a symmetric truss is a good guess and not a necessity.
    """
    generators = [[mirror(axis)] for axis in range(terrain.dimension)]
    for first, second in itertools.combinations(range(3), 2) if terrain.dimension == 3 else ():
        quarter = mirror(first)
        quarter[[first, second]] = quarter[[second, first]]
        generators += [[quarter], [quarter @ quarter], [mirror(first), mirror(second)]]
    corners = padded(np.concatenate(space.outline) if space.outline else space.nodes, 1)
    held, close = actions.restraints.trace(axis1=1, axis2=2) > 0, _SAME * space.size

    def holds(affine: Floats) -> bool:
        images = _images(anchors, affine, close)
        if images is None or _images(corners, affine, close) is None:
            return False
        if (held[images] != held).any():
            return False
        turned = actions.loads @ affine[:, :3].T
        misfit = np.abs(turned[:, None] - actions.loads[:, images]).max(axis=(2, 3))
        return bool((misfit.min(axis=1) <= _SAME * np.abs(actions.loads).max()).all())

    groups = (group_of(turns, terrain.whole) for turns in generators)
    return [group for group in groups if all(map(holds, group[1:]))]


def under(terrain: Terrain, group: Floats, anchors: Floats, labels: Ints) -> Terrain | None:
    """The terrain with these symmetries, or None if its listed bars lack them.

    A listed bar shares a section with its images, and with the bars that have its label.
    """
    listed, close = terrain.listed.copy(), _SAME * np.ptp(terrain.whole, axis=0).max()
    if count := len(listed):
        numbers = {frozenset(pair): bar for bar, pair in enumerate(listed[:, :2].tolist())}
        links = [np.unique(labels, return_index=True)[1][labels]]
        for affine in group[1:]:
            if (images := _images(anchors, affine, close)) is None:
                return None
            pairs = map(frozenset, images[listed[:, :2]].tolist())
            links.append(np.array([numbers.get(pair, -1) for pair in pairs]))
        if np.min(links) < 0:
            return None
        ends = np.tile(np.arange(count), len(links)), np.concatenate(links)
        graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(count, count))
        listed[:, GROUP] = connected_components(graph, directed=False)[1]
    return terrain._replace(symmetries=group, listed=listed)


def _images(points: Floats, affine: Floats, close: float) -> Ints | None:
    """The point that each is mapped to, if all are mapped to one."""
    distances, images = KDTree(points).query(points @ affine[:, :3].T + affine[:, 3])
    return images if distances.max() <= close else None
