"""Changes to the bars and nodes of a sketch. Each is made to all mirror images alike.

Forces and areas are carried over, as the point about which the next step linearises.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from designkit.arrays import Bools, Floats, Ints
from truss.geometry.clashes import find_clashes
from truss.optimize.rationalize.site import Site
from truss.optimize.rationalize.sketch import NEW, SAME, Sketch

_MEETING = 0.06
"""Nodes within this share of the usual length are merged, when they may move."""
_SPARES = 2
"""The spare bars for each present one."""


def tidied(site: Site, sketch: Sketch) -> Sketch:
    """Make one bar of those between the same nodes, and drop the nodes that nothing needs."""
    sketch = sketch.only_bars(sketch.bars[:, 0] != sketch.bars[:, 1])
    _, first, owner = np.unique(sketch.keys(sketch.bars), return_index=True, return_inverse=True)
    forces, areas = np.zeros((len(sketch.forces), len(first))), np.zeros(len(first))
    np.add.at(forces.T, owner, sketch.forces.T)
    np.add.at(areas, owner, sketch.areas)
    kept = (sketch.degrees > 0) | site.anchored[sketch.origins]
    bars = (np.cumsum(kept) - 1)[sketch.bars[first]]
    return Sketch(
        sketch.nodes[kept], sketch.origins[kept], bars, forces, areas, sketch.roles[first]
    )


def with_points(site: Site, sketch: Sketch, points: Floats) -> tuple[Sketch, Ints]:
    """The sketch with nodes at some points, shape (..., d), and their numbers in it.

    Unless nodes may move, each is the site's nearest node.
    """
    flat, count = points.reshape(-1, points.shape[-1]), len(sketch.nodes)
    if not site.rules.move_nodes:
        sides = np.where(flat < -SAME, site.mirrors[-1], 1.0)  # Images break ties alike.
        flat = site.nodes[site.tree.query((flat * sides).round(9))[1]] * sides
        flat = site.nodes[site.tree.query(flat)[1]]
    nodes = np.concatenate([sketch.nodes, flat])
    numbers = np.array(
        [min(near) for near in KDTree(nodes).query_ball_point(flat, SAME)], dtype=int
    )
    kept = np.union1d(np.arange(count), numbers)
    origins = np.append(sketch.origins, site.origins_at(nodes[kept[count:]]))
    grown = sketch.changed(nodes=nodes[kept], origins=origins)
    return grown, np.searchsorted(kept, numbers).reshape(points.shape[:-1])


def with_pairs(site: Site, sketch: Sketch, pairs: Ints, like: Ints | None = None) -> Sketch:
    """Add bars with no area, or with the forces and areas of the bars `like`."""
    forces = np.zeros((len(sketch.forces), len(pairs))) if like is None else sketch.forces[:, like]
    areas = np.append(sketch.areas, np.zeros(len(pairs)) if like is None else sketch.areas[like])
    bars, forces = np.concatenate([sketch.bars, pairs]), np.hstack([sketch.forces, forces])
    roles = site.roster.roles_of(sketch.origins[pairs]) if like is None else sketch.roles[like]
    return Sketch(sketch.nodes, sketch.origins, bars, forces, areas, np.append(sketch.roles, roles))


def redrawn(site: Site, sketch: Sketch, dropped: Ints, segments: Floats, like: Ints) -> Sketch:
    """Drop some bars, and add segments (s, 2, d) that are like some bars or, at -1, like none."""
    gone = sketch.find(site.images(sketch.nodes)[:, sketch.bars[dropped]])
    drawn = (segments * site.mirrors[:, None, None]).reshape(-1, *segments.shape[1:])
    grown, pairs = with_points(site, sketch, drawn)
    first = np.unique(grown.keys(pairs), return_index=True)[1]
    pairs, like = pairs[first], np.tile(like, len(site.mirrors))[first]
    grown = with_pairs(
        site, with_pairs(site, grown, pairs[like >= 0], like[like >= 0]), pairs[like < 0]
    )
    return tidied(site, grown.only_bars(~np.isin(np.arange(len(grown)), gone)))


def dropped(site: Site, sketch: Sketch, bars: Ints) -> Sketch:
    gone = sketch.find(site.images(sketch.nodes)[:, sketch.bars[bars]])
    return tidied(site, sketch.only_bars(~np.isin(np.arange(len(sketch)), gone)))


def is_symmetric(site: Site, sketch: Sketch) -> bool:
    if len(site.mirrors) == 1:
        return True
    images = site.images(sketch.nodes)
    return bool((images >= 0).all() and (sketch.find(images[:, sketch.bars]) >= 0).all())


def mirrored(site: Site, sketch: Sketch) -> Sketch:
    """Add the mirror images that are missing, and drop the bars that can have none."""
    if not len(sketch) or is_symmetric(site, sketch):
        return sketch
    sketch = with_points(site, sketch, sketch.nodes * site.mirrors[:, None])[0]
    pairs = site.images(sketch.nodes)[:, sketch.bars]
    whole = pairs.min(axis=(0, 2)) >= 0
    ends = sketch.origins[pairs[:, whole]]
    whole[whole] = (site.roster.has(ends) | (ends == NEW).any(axis=2)).min(axis=0)
    return tidied(site, with_pairs(site, sketch.only_bars(whole), pairs[1:, whole].reshape(-1, 2)))


def snapped(site: Site, sketch: Sketch) -> Sketch:
    """The sketch with each node on the nearest one of a site whose nodes are held."""
    empty, numbers = with_points(
        site, site.bare_sketch(np.flatnonzero(site.anchored)), sketch.nodes
    )
    return tidied(
        site, sketch.changed(nodes=empty.nodes, origins=empty.origins, bars=numbers[sketch.bars])
    )


def merged(site: Site, sketch: Sketch, pairs: Ints, last: bool = False) -> Sketch:
    """Merge pairs of nodes into the less mobile one, and move that as far as it may towards both.

    Loaded nodes are never merged with each other. Of equals, the first stays, or the `last`.
    """
    images, count, origins = site.images(sketch.nodes), len(sketch.nodes), sketch.origins
    pairs, anchored = images[:, pairs].reshape(-1, 2), site.anchored[origins]
    links = sparse.coo_array((np.ones(len(pairs)), pairs.T), (count, count))
    cluster = connected_components(links, directed=False)[1]
    ranks = np.trace(site.projectors[origins], axis1=1, axis2=2).round() - anchored
    ranks = (ranks - 0.5 * site.supported[origins])[images].min(axis=0)
    order = np.argsort(images.min(axis=0), kind="stable")
    nodes, target = sketch.nodes.copy(), np.arange(count)
    for members in (order[cluster[order] == one] for one in np.unique(cluster[pairs])):
        if anchored[members].sum() > 1:
            continue
        firmest = members[ranks[members] == ranks[members].min()]
        keeper, middle = firmest[-last], sketch.nodes[firmest].mean(axis=0)
        nodes[keeper] += site.projectors[origins[keeper]] @ (middle - nodes[keeper])
        target[members] = keeper
    return tidied(site, sketch.changed(nodes=nodes, bars=target[sketch.bars]))


def with_met_nodes_merged(site: Site, sketch: Sketch) -> Sketch:
    """Merge the nodes that meet, and the ends of bars that are far too short."""
    pairs = KDTree(sketch.nodes).query_pairs(_MEETING * sketch.usual_length, output_type="ndarray")
    mobile = np.trace(site.projectors[sketch.origins], axis1=1, axis2=2) > 0
    order = np.argsort(sketch.lengths)
    short = sketch.bars[order[sketch.lengths[order] < 0.6 * site.shortest]]
    pairs = np.concatenate([pairs, short])
    if not len(pairs := pairs[mobile[pairs].any(axis=1)]):
        return sketch
    return merged(site, sketch, pairs[apart(pairs, site.images(sketch.nodes))])


def apart(pairs: Ints, images: Ints) -> Bools:
    """Choose pairs in order, so that none shares an item, or its mirror image, with another."""
    taken, chosen = np.zeros(images.shape[1], dtype=bool), np.zeros(len(pairs), dtype=bool)
    for at, pair in enumerate(pairs):
        if not taken[pair].any():
            taken[images[:, pair]] = chosen[at] = True
    return chosen


def straightened(site: Site, sketch: Sketch) -> Sketch:
    """Make one bar of the two at each idle node, where that bar is allowed."""
    while len(sketch):
        idle = (sketch.degrees == 2) & ~(site.anchored | site.supported)[sketch.origins]
        if not idle.any():
            break
        bar, end = np.nonzero(idle[sketch.bars])
        order = np.argsort(sketch.bars[bar, end], kind="stable")
        both, far = bar[order].reshape(-1, 2), sketch.bars[bar, 1 - end][order].reshape(-1, 2)
        fit = site.allows(sketch, far, chains=True) & ((sketch.find(far) < 0) | np.isinf(site.cap))
        fit &= sketch.roles[both[:, 0]] == sketch.roles[both[:, 1]]
        if site.roster.is_closed and not site.rules.move_nodes:
            fit &= np.abs(sketch.directions[both].prod(axis=1).sum(axis=1)) > 1 - 1e-12
        fit[fit] = apart(both[fit], sketch.find(site.images(sketch.nodes)[:, sketch.bars]))
        if not fit.any():
            break
        rows = sketch.origins[np.column_stack([far[:, 0], np.flatnonzero(idle), far[:, 1]])]
        for row, role in zip(rows[fit].tolist(), sketch.roles[both[fit, 0]].tolist(), strict=True):
            site.roster.enter_chain(row, role)
        sketch = redrawn(site, sketch, both[fit].ravel(), sketch.nodes[far[fit]], both[fit, 0])
    return sketch


def meetings(site: Site, sketch: Sketch) -> tuple[Ints, Ints]:
    """The pairs of bars that cross, and those of a node and a bar that passes through it."""
    clashes = find_clashes(sketch.nodes, sketch.bars, site.clearance(sketch))
    passed = clashes.on_bars.listed
    return clashes.crossing.listed, passed[sketch.degrees[passed[:, 0]] > 0]


def faults(site: Site, sketch: Sketch) -> tuple[Ints, Ints]:
    """The `meetings` that are forbidden. No bar may ever lie within another."""
    if not site.rules.crossings:
        return meetings(site, sketch)
    clashes = find_clashes(sketch.nodes, sketch.bars, site.clearance(sketch))
    passed = clashes.on_bars.listed
    return passed[:0], passed[np.isin(passed[:, 1], clashes.overlapping.listed)]


def jointed(site: Site, sketch: Sketch, crossing: Ints, passed: Ints) -> Sketch:
    """Put a joint where pairs of bars cross, and join nodes to the bars that pass through them."""
    starts, spans = sketch.nodes[sketch.bars[crossing, 0]], sketch.spans[crossing]
    signed = spans * np.array([[1.0], [-1.0]])
    gaps = (starts[:, 1] - starts[:, 0])[..., None]
    shares = np.linalg.solve(signed @ signed.swapaxes(1, 2), signed @ gaps)
    points = np.concatenate(
        [(starts + shares * spans).mean(axis=1).repeat(2, 0), sketch.nodes[passed[:, 0]]]
    )
    owners = np.append(crossing.ravel(), passed[:, 1])
    return split(site, sketch, owners, points)


def split(site: Site, sketch: Sketch, owners: Ints, points: Floats) -> Sketch:
    """Lead the bars `owners` through these points, and their mirror images likewise."""
    owners = sketch.find(site.images(sketch.nodes)[:, sketch.bars[owners]]).ravel()
    points = (points * site.mirrors[:, None]).reshape(len(owners), -1)
    sketch, stops = with_points(site, sketch, points)
    cut = np.unique(owners)
    owners, stops = np.append(owners, cut.repeat(2)), np.append(stops, sketch.bars[cut])
    order = np.lexsort(((sketch.nodes[stops] * sketch.spans[owners]).sum(axis=1), owners))
    owners, stops = owners[order], stops[order]
    within = owners[1:] == owners[:-1]
    pieces = with_pairs(
        site, sketch, np.column_stack([stops[:-1], stops[1:]])[within], owners[1:][within]
    )
    return tidied(site, pieces.only_bars(~np.isin(np.arange(len(pieces)), cut)))


def with_spares(site: Site, sketch: Sketch, barred: Floats | None = None) -> Sketch:
    """Keep the bars that obey the rules, largest first, and add short ones between the nodes.

    Without crossings that tends to a triangulation. No bar joins the segments `barred`.
    """
    count, images = len(sketch.nodes), site.images(sketch.nodes)
    wanted = _SPARES * max(len(sketch), site.bare.dimension * count) + 10
    gaps, others = KDTree(sketch.nodes).query(sketch.nodes, list(range(1, min(count, 40) + 1)))
    pairs = np.stack(np.broadcast_arrays(np.arange(count)[:, None], others), axis=2)
    ranks = np.cumsum(gaps >= max(site.shortest, SAME) * (1 - SAME), axis=1) + gaps
    pairs = pairs.reshape(-1, 2)[np.argsort(ranks.ravel(), kind="stable")]
    present = sketch.bars[np.argsort(-sketch.areas * sketch.lengths, kind="stable")]
    pairs = np.concatenate([present, pairs])
    pairs = pairs[np.sort(np.unique(sketch.keys(images[:, pairs]).min(0), return_index=True)[1])]
    pairs = pairs[(images[:, pairs] >= 0).all(axis=(0, 2))]
    pairs = pairs[site.free[sketch.origins[images[:, pairs]]].any(axis=(0, 2, 3, 4))]
    if barred is not None:
        gaps, ends = KDTree(sketch.nodes).query(barred)
        ends = images[:, ends[(gaps <= SAME).all(axis=1)]]
        pairs = pairs[~np.isin(sketch.keys(pairs), sketch.keys(ends))]
    old = sketch.find(pairs) >= 0
    fit = site.allows(sketch, pairs) | (old & site.rules.move_nodes)
    pairs = _compatible(site, sketch, images[:, pairs[fit][: 3 * wanted]], len(sketch) + wanted)
    found = sketch.find(pairs)
    return with_pairs(site, sketch.only_bars(found[found >= 0]), pairs[found < 0])


def _compatible(site: Site, sketch: Sketch, orbits: Ints, most: int) -> Ints:
    """Take orbits of bars, shape (G, p, 2), in order, unless they clash with those taken."""
    pairs, orbit = (
        orbits.swapaxes(0, 1).reshape(-1, 2),
        np.arange(orbits.shape[1]).repeat(len(orbits)),
    )
    first = np.sort(np.unique(sketch.keys(pairs), return_index=True)[1])
    pairs, orbit = pairs[first], orbit[first]
    clashes = find_clashes(sketch.nodes, pairs, site.clearance(sketch))
    rivals, is_open = clashes.overlapping.listed, np.ones(orbits.shape[1], dtype=bool)
    if not site.rules.crossings:
        rivals = np.concatenate([rivals, clashes.crossing.listed])
        is_open[orbit[clashes.on_bars.listed[:, 1]]] = False
    rivals = orbit[rivals[np.argsort(rivals[:, 0])]]
    is_open[rivals[rivals[:, 0] == rivals[:, 1], 0]] = False
    starts = np.searchsorted(rivals[:, 0], np.arange(len(is_open) + 1))
    for one in np.unique(rivals[:, 0]):
        if is_open[one]:
            is_open[rivals[starts[one] : starts[one + 1], 1]] = False
    return pairs[is_open[orbit] & (orbit <= orbit[is_open[orbit]][:most].max(initial=0))]
