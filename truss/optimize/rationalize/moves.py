"""The changes worth trying on a settled sketch, the most promising first.

Moves of one kind are ranked by an estimate of what they cost or gain, and the kinds take turns.
New bars are priced as in member adding, by the virtual displacements, which vary linearly along a
bar. So a new bar may also end at the middle of an old one, which then kinks to hold it.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from designkit.arrays import Floats, Ints
from truss.geometry.clashes import distances_to_segments
from truss.optimize.rationalize import edits
from truss.optimize.rationalize.settling import Trial
from truss.optimize.rationalize.site import Site
from truss.optimize.rationalize.sketch import Sketch

_THRIFTS = (0.1, 1.0)
_FREE = 1e-4
_NEIGHBOURS = 24  # A new bar joins a point to one of so many nearest,
_SUPPORTS = 12  # among which are so many of the supports that are not in use.
_NONE = np.zeros(0, dtype=np.int64)


def free_savings(site: Site, sketch: Sketch) -> Iterator[Trial]:
    """Members that can be saved at no cost, where a bar takes no force from a joint."""
    if site.rules.crossings and not site.roster.is_closed:
        yield from itertools.islice(_bypasses(site, sketch, -np.inf, _FREE), 2)


def fewer_members(site: Site, sketch: Sketch, excess: int) -> Iterator[Trial]:
    """With an `excess` of many members, the first moves take out a good part of them."""
    kinds = [_drops(site, sketch)]
    if not site.roster.is_closed or site.rules.move_nodes:
        kinds.insert(0, _collapses(site, sketch, excess))
    if site.rules.crossings and not site.roster.is_closed:
        kinds.append(_bypasses(site, sketch, _FREE, 0.3))
    kinds.append(Trial(sketch, thrift) for thrift in _THRIFTS)
    return in_turn(kinds)


def lighter(site: Site, sketch: Sketch, room: int) -> Iterator[Trial]:
    """Moves that may lower the value, and add no more than about `room` members."""
    if site.roster.is_closed or not site.rules.move_nodes:
        kinds = [_exchanges(site, sketch)]
    else:
        kinds = [_joints(site, sketch)] if room > 0 and site.rules.crossings else []
    if not site.roster.is_closed:
        kinds.append(_additions(site, sketch, room))
        kinds += [] if site.rules.move_nodes else [_shifts(site, sketch)]
    return in_turn(kinds)


def in_turn(kinds: list[Iterator[Trial]]) -> Iterator[Trial]:
    return (trial for turn in itertools.zip_longest(*kinds) for trial in turn if trial is not None)


def _ranked(site: Site, sketch: Sketch, pairs: Ints, costs: Floats) -> Ints:
    """The order of some pairs of nodes by cost, with only one of each set of mirror images."""
    order = np.argsort(costs, kind="stable")
    keys = sketch.keys(site.images(sketch.nodes)[:, pairs[order]]).min(axis=0)
    return order[np.sort(np.unique(keys, return_index=True)[1])]


def _meetings(sketch: Sketch) -> tuple[Ints, Ints, Ints]:
    """Each two bars at a node: the bars, their far ends, and the node."""
    ends = sketch.bars.ravel()
    order = np.argsort(ends, kind="stable")
    steps = range(1, int(sketch.degrees.max()))
    pairs = np.concatenate(
        [np.zeros((0, 2), dtype=int), *(np.c_[order[:-s], order[s:]] for s in steps)]
    )
    pairs = pairs[ends[pairs[:, 0]] == ends[pairs[:, 1]]]
    return pairs // 2, ends[pairs ^ 1], ends[pairs[:, 0]]


def _stiffnesses(sketch: Sketch) -> Floats:
    """The curvature of the value as each node moves."""
    each = (sketch.areas / sketch.lengths).repeat(2)
    return np.bincount(sketch.bars.ravel(), each, len(sketch.nodes)).astype(float) + 1e-12


def _collapses(site: Site, sketch: Sketch, excess: int) -> Iterator[Trial]:
    """Merge two nodes that have a bar or a neighbour in common."""
    pairs = np.concatenate([sketch.bars, _meetings(sketch)[1]])
    _, first, saved = np.unique(sketch.keys(pairs), return_index=True, return_counts=True)
    anchored = site.anchored[sketch.origins]
    pairs = pairs[first]
    is_open = ~anchored[pairs].all(axis=1)
    pairs, saved = pairs[is_open], saved[is_open]
    ease = (~anchored / _stiffnesses(sketch))[pairs].sum(axis=1)
    squares = (np.diff(sketch.nodes[pairs], axis=1) ** 2).sum(axis=(1, 2))
    order = _ranked(site, sketch, pairs, squares / ease / saved)
    pairs, saved = pairs[order], saved[order] * len(site.mirrors)
    if excess > 8:
        many = edits.apart(pairs, site.images(sketch.nodes))
        many &= np.cumsum(saved * many) <= min(excess / 2, len(sketch) / 4)
        yield Trial(edits.merged(site, sketch, pairs[many]) if many.any() else sketch, _THRIFTS[0])
    for pair in pairs:
        yield Trial(edits.merged(site, sketch, pair[None]))
        if not site.rules.move_nodes and not anchored[pair].any():
            yield Trial(edits.merged(site, sketch, pair[None], last=True))


def _drops(site: Site, sketch: Sketch) -> Iterator[Trial]:
    for bar in _ranked(site, sketch, sketch.bars, sketch.areas * sketch.lengths):
        barred = sketch.nodes[sketch.bars[[bar]]]
        rest = edits.straightened(site, edits.dropped(site, sketch, np.array([bar])))
        yield Trial(rest, barred=barred)


def _bypasses(site: Site, sketch: Sketch, least: float, most: float) -> Iterator[Trial]:
    """Make one bar of two that run on through a joint with about the same forces."""
    bars, far, _ = _meetings(sketch)
    segments, lengths = sketch.nodes[far], sketch.lengths[bars].sum(axis=1)
    detours = 1 - np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1) / lengths
    forces = sketch.forces[:, bars]
    steps = np.abs(forces[..., 0] - forces[..., 1]).max(axis=0) / np.abs(forces).max(
        axis=(0, 2)
    ).clip(1e-12)
    misfits = 4 * detours + steps**2
    for at in _ranked(site, sketch, far, misfits * lengths * sketch.areas[bars].sum(axis=1)):
        if least <= misfits[at] < most:
            joined = edits.redrawn(site, sketch, bars[at], segments[[at]], bars[at, :1])
            yield Trial(edits.straightened(site, joined))


def _joints(site: Site, sketch: Sketch) -> Iterator[Trial]:
    """Join bars where they cross or pass a node: all of them, and then each crossing."""
    crossing, passed = edits.meetings(site, sketch)
    if len(crossing) > 1 or len(passed):
        yield Trial(edits.jointed(site, sketch, crossing, passed))
    for at in np.argsort(-sketch.areas[crossing].prod(axis=1), kind="stable"):
        yield Trial(edits.jointed(site, sketch, crossing[[at]], passed[:0]))


def _additions(site: Site, sketch: Sketch, room: int) -> Iterator[Trial]:
    """Add a bar that the virtual displacements overstrain, between nodes or the middles of bars."""
    assert sketch.duals is not None
    count, m = len(sketch.nodes), len(sketch)
    pinned = site.nodes[~site.free[:-1].any(axis=(1, 2))]
    pinned = pinned[
        np.unique(np.linspace(0, len(pinned) - 1, min(_SUPPORTS, len(pinned))).astype(int))
    ]
    points = np.concatenate([sketch.nodes, sketch.nodes[sketch.bars].mean(axis=1), pinned])
    middles = sketch.duals[:, sketch.bars].mean(axis=2)
    duals = np.concatenate([sketch.duals, middles, np.zeros((len(middles), *pinned.shape))], axis=1)
    owners = np.concatenate([np.full(count, -1), np.arange(m), np.full(len(pinned), -1)])
    near = KDTree(points).query(points, min(_NEIGHBOURS, len(points)))[1]
    pairs = np.column_stack([np.arange(len(points)).repeat(near.shape[1]), near.ravel()])
    pairs = np.unique(np.sort(pairs, axis=1), axis=0)
    spans = points[pairs[:, 1]] - points[pairs[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    added = 1 + (owners[pairs] >= 0).sum(axis=1)
    fit = (lengths > max(0.8 * site.shortest, 0.1 * sketch.usual_length)) & (added <= room + 2)
    is_taken = (owners >= 0) & (KDTree(sketch.nodes).query(points)[0] < 0.01 * sketch.usual_length)
    fit &= ~is_taken[pairs].any(axis=1)
    pairs, spans, lengths, added = pairs[fit], spans[fit], lengths[fit], added[fit]
    usual = np.average(_scores(site, sketch.duals, sketch.bars, sketch.spans), weights=sketch.areas)
    excess = (_scores(site, duals, pairs, spans) / usual - 1) * lengths
    cut = owners[pairs]
    across = 1 - (np.einsum("pd,ped->pe", spans, sketch.directions[cut]) / lengths[:, None]) ** 2
    kinks = ((cut >= 0) * across * (sketch.lengths / sketch.areas)[cut] / 4).sum(axis=1)
    gains = excess**2 / (kinks + 0.1 * lengths / sketch.areas.mean()) / added
    gains[excess < 1e-4 * lengths] = 0.0
    for at in np.argsort(-gains, kind="stable")[: np.count_nonzero(gains)]:
        segment, splits = points[pairs[at]], cut[at] >= 0
        if lengths[at] > site.longest or _runs_along(sketch, segment):
            continue
        if site.region.holds(segment * site.mirrors[:, None]).all():
            grown = (
                edits.split(site, sketch, cut[at, splits], segment[splits])
                if splits.any()
                else sketch
            )
            yield Trial(edits.redrawn(site, grown, _NONE, segment[None], np.array([-1])))


def _runs_along(sketch: Sketch, segment: Floats) -> bool:
    """Whether a segment lies along some bar, within a few degrees."""
    span, starts, ends = segment[1] - segment[0], *sketch.nodes[sketch.bars].swapaxes(0, 1)
    length = np.linalg.norm(span)
    is_near = distances_to_segments(segment.mean(axis=0), starts, ends) < 0.03 * length
    return bool((is_near & (np.abs(sketch.directions @ span) > 0.998 * length)).any())


def _scores(site: Site, duals: Floats, pairs: Ints, spans: Floats) -> Floats:
    """The work that the virtual displacements do on bars of unit cost."""
    lengths = np.linalg.norm(spans, axis=1)
    stretches = ((duals[:, pairs[:, 1]] - duals[:, pairs[:, 0]]) * spans).sum(axis=2) / lengths
    if site.goal.is_elastic:
        return np.sqrt((1 / site.shares) @ stretches**2) / lengths
    work = np.maximum(site.tension * stretches, -site.compression * stretches).sum(axis=0)
    return work / (lengths + site.joint)


def _shifts(site: Site, sketch: Sketch) -> Iterator[Trial]:
    """Put a node on a neighbouring node of the site, down the slope of the value if possible."""
    assert sketch.duals is not None
    pulls = np.einsum(
        "km,kmd->md", sketch.forces, np.diff(sketch.duals[:, sketch.bars], axis=2)[:, :, 0]
    )
    along = (pulls * sketch.directions).sum(axis=1)
    scale = sketch.lengths @ sketch.areas / max(along.sum(), 1e-300)
    turning = scale * (pulls - along[:, None] * sketch.directions) / sketch.lengths[:, None]
    by_bar, slopes = (
        sketch.areas[:, None] * sketch.directions - turning,
        np.zeros(sketch.nodes.shape),
    )
    np.add.at(slopes, sketch.bars, by_bar[:, None] * np.array([[-1.0], [1.0]]))
    nearest = min(3**site.bare.dimension, len(site.nodes))
    targets = site.tree.query(sketch.nodes, list(range(2, nearest + 1)))[1]
    steps = site.nodes[targets] - sketch.nodes[:, None]
    costs = (steps * slopes[:, None]).sum(axis=2) + (steps**2).sum(axis=2) * _stiffnesses(sketch)[
        :, None
    ] / 4
    is_first = site.images(sketch.nodes).min(axis=0) == np.arange(len(sketch.nodes))
    costs[site.anchored[sketch.origins] | ~is_first] = np.inf
    costs[site.supported[sketch.origins, None] & ~site.supported[targets]] = np.inf
    order = np.argsort(costs, axis=None, kind="stable")[: np.isfinite(costs).sum()]
    for node, choice in zip(*np.unravel_index(order, costs.shape), strict=True):
        bars, ends = np.nonzero(sketch.bars == node)
        segments = sketch.nodes[sketch.bars[bars]]
        segments[np.arange(len(bars)), ends] = site.nodes[targets[node, choice]]
        yield Trial(edits.redrawn(site, sketch, bars, segments, bars))


def _exchanges(site: Site, sketch: Sketch) -> Iterator[Trial]:
    """Offer spare bars: between all nodes, and then in the place of each bar, by nodes near it."""
    yield Trial(sketch, spares=True)
    yield Trial(sketch, _THRIFTS[0], spares=True)
    for bar in _ranked(site, sketch, sketch.bars, sketch.areas * sketch.lengths):
        barred = sketch.nodes[sketch.bars[[bar]]]
        near = site.tree.query(barred.mean(axis=1)[0], list(range(1, min(6, len(site.nodes)) + 1)))[
            1
        ]
        rest = edits.dropped(site, sketch, np.array([bar]))
        wider = edits.with_points(site, rest, site.nodes[near] * site.mirrors[:, None])[0]
        yield Trial(wider, _THRIFTS[0], True, barred)
