"""The sketches that a search starts from.

A joint cost makes the core's linear program prefer few, long bars, so a sweep of it gives layouts
from the plainest to nearly the lightest. They need only be rough, and come from a coarse grid.

References
----------
Parkes, E. W. (1975). Joints in optimum frameworks.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from designkit.arrays import Ints
from designkit.errors import InfeasibleError
from designkit.monitor import Monitor
from truss.geometry.nodes import Geometry
from truss.ground_structure import Candidates
from truss.model.goals import StressLimited, TrussGoal
from truss.model.structure import Structure
from truss.optimize.layout_search import Settings, find_design
from truss.optimize.rationalize import edits
from truss.optimize.rationalize.settling import Trial
from truss.optimize.rationalize.site import Site
from truss.optimize.rationalize.sketch import SAME, Sketch

_JOINT_COSTS = (0.2, 0.03, 0.006)  # In domain sizes.
_ROUGH = 1e-2
_MOST_CASES = 8  # With more, the linear programs of the sweep take longer than the search.
_RESTARTS = 40
_COARSE_NODES = 100
_LISTED_NODES = 700


def starts(site: Site, optimum: Sketch, tol: float, monitor: Monitor) -> Iterator[Trial]:
    """From plain to intricate, and no further than the search can usefully reduce."""
    most, counts = site.rules.max_members or np.inf, []
    yield _joined(site, optimum.origins[(site.anchored | site.supported)[optimum.origins]])
    space, bare = _coarse(site)
    bare, goal = _with_mirrored_cases(site, bare)
    if goal.is_elastic:
        bare = _with_unit_limits(bare, goal)
    for cost in _JOINT_COSTS if len(bare.cases) <= _MOST_CASES else ():
        cap = None if goal.is_elastic else goal.max_area
        costly = StressLimited(cost * space.size, weights=np.ones(len(bare.cases)), max_area=cap)
        if (sketch := _layout(site, space, bare, costly, _ROUGH, monitor)) is not None:
            counts.append(len(sketch))
            yield Trial(sketch)
            if len(sketch) > 1.5 * most:
                break
    if len(optimum) <= 3 * most or not counts:
        yield Trial(optimum)
        if (lawful := _lawful_space(site)) is not None:
            posed = _with_mirrored_cases(site, site.bare)
            if (sketch := _layout(site, lawful, *posed, tol, monitor)) is not None:
                yield Trial(sketch)


def restarts(site: Site) -> Iterator[Trial]:
    """The loaded nodes and some well spread others, joined to their neighbours."""
    random, count = np.random.default_rng(0), len(site.nodes)
    images, needed = site.images(site.nodes), site.anchored[:-1] | site.points_of_support
    for _ in range(_RESTARTS):
        spacing = max(
            site.shortest * (1 - SAME), min(site.longest / 2, 1.0) * random.uniform(0.1, 0.6)
        )
        taken = needed.copy()
        gaps = KDTree(site.nodes[taken]).query(site.nodes)[0]
        is_open = (images >= 0).all(axis=0)
        order = random.random(count) - site.supported[:-1] * random.random()
        least = spacing * np.where(site.supported[:-1], random.uniform(0.2, 1), 1.0)
        while len(nodes := np.flatnonzero(is_open & (gaps >= least))):
            orbit = images[:, nodes[order[nodes].argmin()]]
            taken[orbit] = True
            gaps = np.minimum(gaps, cdist(site.nodes, site.nodes[orbit]).min(axis=1))
        yield _joined(site, np.flatnonzero(taken))


def _layout(
    site: Site, space: Geometry, bare: Structure, goal: TrussGoal, tol: float, monitor: Monitor
) -> Sketch | None:
    if monitor.reason == "interrupted":
        return None
    try:
        found = find_design(
            space, bare, goal, Settings(tol, "auto", None, False, {}), monitor.child(tol)
        )
    except InfeasibleError:
        return None
    sketch = site.sketch_of(found.structure, found.forces[: len(site.loads)])
    if site.goal.is_elastic and not goal.is_elastic:
        sketch = replace(sketch, areas=np.abs(found.forces).max(axis=0) / site.force)
    return sketch


def _coarse(site: Site) -> tuple[Geometry, Structure]:
    """Every few nodes of a fine grid, with the loaded nodes and the supports that cannot slide."""
    space, bare = site.space, site.bare
    stride = round((len(space.cells) / _COARSE_NODES) ** (1 / space.dimension))
    if stride < 2 or (space.longest or np.inf) < 3 * stride * max(t[1] - t[0] for t in space.ticks):
        return space, bare
    strides = np.minimum(stride, np.maximum(space.cells.max(axis=0) // 2, 1))
    on_grid = np.flatnonzero(~(space.cells % strides).any(axis=1))
    needed = site.anchored[:-1] | site.points_of_support
    needed[len(space.cells) :] = True
    kept = np.append(on_grid, np.setdiff1d(np.flatnonzero(needed), on_grid))
    fewer = replace(space, nodes=space.nodes[kept], cells=space.cells[on_grid] // strides)
    return fewer, bare.only_nodes(kept)


def _with_mirrored_cases(site: Site, bare: Structure) -> tuple[Structure, TrussGoal]:
    """A symmetric truss on symmetric supports carries the mirror image of each case too."""
    images, goal = site.images(site.region.scaled(bare.nodes)), site.goal
    is_even = goal.is_elastic or np.array_equal(site.tension, site.compression)
    signs = (1, -1) if is_even and not bare.unit_weight else (1,)
    cases, sources = list(bare.loads), list(range(len(bare.loads)))
    for mirror, image in zip(site.mirrors[1:], images[1:], strict=True):
        for case, loads in enumerate(bare.loads):
            turned, loaded = np.zeros(loads.shape), np.flatnonzero(loads.any(axis=1))
            turned[image[loaded]] = loads[loaded] * mirror
            gaps = [np.abs(sign * turned - old).max() for old in cases for sign in signs]
            if min(gaps) > 1e-6 * site.force and mirror[-1] * bare.unit_weight >= 0:
                cases.append(turned)
                sources.append(case)
    if len(cases) == len(bare.cases):
        return bare, goal
    names = tuple(map(str, range(len(cases))))
    combinations = bare.combinations and tuple(bare.combinations[case] for case in sources)
    turned_too = replace(bare, loads=np.array(cases), cases=names, combinations=combinations)
    return turned_too, replace(goal, weights=goal.weights[sources])


def _with_unit_limits(bare: Structure, goal: TrussGoal) -> Structure:
    """Under one load case, the stiffest layout is the lightest for equal stress limits."""
    material = replace(bare.material, tension_limit=1.0, compression_limit=1.0)
    loads = bare.loads * np.sqrt(goal.weights / goal.weights.max())[:, None, None]
    return replace(bare, material=material, unit_weight=0.0, loads=loads)


def _lawful_space(site: Site) -> Geometry | None:
    """The ground structure without the bars that are too short or have no mirror image."""
    count, space = len(site.nodes), site.space
    if not site.rules.symmetry and (site.rules.move_nodes or not site.shortest):
        return None
    if count > _LISTED_NODES and space.bars is None:
        return space if site.rules.symmetry else None
    candidates = Candidates(space, overlaps=bool(site.shortest))
    pairs = candidates.pairs(index := candidates.all())
    every = site.bare_sketch(np.arange(count))
    fit = site.allows(every, pairs) & (site.images(site.nodes)[:, pairs] >= 0).all(axis=(0, 2))
    if fit.all():
        return space
    kept = index[fit]
    groups = space.groups and tuple(space.groups[bar] for bar in kept)
    ties = None if space.tension_only is None else space.tension_only[kept]
    fewer = replace(space, bars=pairs[fit], bar_labels=None, groups=groups, tension_only=ties)
    return fewer if fit.any() else None


def _joined(site: Site, nodes: Ints) -> Trial:
    """Some nodes of the site, with short bars between them."""
    nodes = np.unique(site.images(site.nodes)[:, nodes]) if site.rules.symmetry else nodes
    return Trial(edits.with_spares(site, site.bare_sketch(nodes[nodes >= 0])), 0.1)
