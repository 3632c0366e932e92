"""From a problem to the search's arrays, and from its drafts back to verified trusses."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.errors import InfeasibleError
from designkit.monitor import Monitor
from truss import truss_limits as limits
from truss.geometry.nodes import Geometry
from truss.ground_structure import Candidates
from truss.model.goals import StressLimited
from truss.model.layout_rules import LayoutRules
from truss.model.structure import Structure
from truss.optimize.annealing.chain import SizedProblem
from truss.optimize.annealing.population import Finding
from truss.optimize.annealing.search import LayoutSearch
from truss.optimize.annealing.state import SECTION, Actions, Resistances
from truss.optimize.annealing.terrain import (
    anchors_of,
    group_of,
    mirror,
    padded,
    symmetries_of,
    terrain_of,
    under,
)
from truss.optimize.layout_search import Settings, find_design
from truss.optimize.mobility import Mobility
from truss.records import Alternative, DesignRecord
from truss.sizing.resistance import resistances
from truss.sizing.rules import SizingRules
from truss.sizing.selection import sized
from truss.sizing.verification import verified

_MARGIN = 1 + 2e-5
"""On every limit, for the search's springs at supports and its table of resistances."""
_BUCKLING_MARGIN = 1.5
"""A perfect truss that buckles just above its load would fail below it, once built crooked."""
_TABLE_CELLS = 300_000
_JOINT_COSTS = (0.03, 0.2)
"""As shares of the domain's size, for the layouts that the core gives as starts."""
_BROKEN = {
    "members": "max_members",
    "lengths": "min_length and max_length",
    "rigidity": "the need for stability: every layout tried is a mechanism. Add supports or bars",
    "strength": "the check of members: some need more than any section gives. Add larger sections",
    "deflection": "the deflection limit. Allow larger sections, or a deeper truss",
    "clear": "the rule that members keep clear of each other, and within the domain",
    "buckling": "the need for stability: the whole truss buckles. Widen it",
}


def annealed(
    place: tuple[Geometry, Structure, Mobility],
    rules: LayoutRules,
    sizing: SizingRules,
    optimum: DesignRecord,
    monitor: Monitor,
) -> list[Alternative]:
    """The lightest trusses found of each size, with sections. All are rigid, and `verified`.

    `optimum` is the core's design for the same loads, with no rules and no sections.
    """
    space, bare, mobility = place
    kept = (bare.loads * ~bare.fixed).any(axis=(0, 2)) | bare.gauged
    index = anchors_of(space, bare.fixed.sum(axis=1) > 0, kept)
    cure = "use fewer divisions, or call size on a design without sections"
    limits.check(len(index), limits.ANNEALED_NODES, "fixed nodes in a search with sections", cure)
    anchors, listed = padded(space.nodes[index], 1), _listed(space, bare)
    terrain = terrain_of(space, mobility.at(index), kept[index], rules)
    actions, table = _actions(bare.only_nodes(index), sizing), _table(space, bare, sizing)
    groups = [group_of([mirror(axis) for axis in rules.symmetry], terrain.whole)]
    if not rules.symmetry:
        groups += symmetries_of(space, anchors, terrain, actions)
    terrains = (under(terrain, group, anchors, listed.group_numbers) for group in groups)
    problems = [SizedProblem(each, actions, table) for each in terrains if each is not None]
    if not problems:
        raise InfeasibleError("symmetry cannot be met: the listed bars are not symmetric")
    removable = space.bars is None or not (sizing.min_area or listed.ties.any())
    layouts = [] if space.bars is not None else list(_core_layouts(space, bare, optimum, monitor))
    most_sections, moving = sizing.check.max_sections, rules.move_nodes
    search = LayoutSearch(
        space, anchors, problems, layouts, most_sections, moving, removable, not rules
    )
    best, broken = search.run(monitor)
    # Only a mirror that the domain lacks can put a node outside it.
    best = {
        count: one
        for count, one in best.items()
        if not rules.symmetry
        or space.admits(one.points[one.bars[:, :2].ravel(), : bare.dimension]).all()
    }
    allowed = {count: one for count, one in best.items() if count <= terrain.most_members}
    if not allowed:
        raise _failure(best, broken, monitor)
    return _front(allowed, listed.only_nodes(index), replace(sizing, stable=True))


def _listed(space: Geometry, bare: Structure) -> Structure:
    """The structure with all listed bars, if there are any, and their groups and labels."""
    if space.bars is None:
        return bare
    candidates = Candidates(space)
    return candidates.built(bare, np.arange(len(space.bars)), np.zeros(len(space.bars)))


def _actions(anchored: Structure, sizing: SizingRules) -> Actions:
    boxes = np.zeros((len(anchored.deflection_limits), 3, anchored.dimension))
    for box, each in zip(boxes, anchored.deflection_limits, strict=True):
        box[:2] = np.sort(each.ends, axis=0) + each.reach * np.array([[-1], [1]])
        box[2] = np.where(each.axes, each.limit / _MARGIN, np.inf)
    return Actions(
        restraints=padded(anchored.restraints, 1, 2),
        loads=padded(anchored.loads, 2),
        weights=anchored.weight_factors * anchored.unit_weight,
        strength=anchored.for_strength,
        deflection=anchored.for_deflection,
        deflection_limits=padded(boxes, 2),
        least_load_factor=max(sizing.least_load_factor * _MARGIN, _BUCKLING_MARGIN),
    )


def _table(space: Geometry, bare: Structure, sizing: SizingRules) -> Resistances:
    sections = sizing.sections
    assert sections is not None
    count = int(np.clip(_TABLE_CELLS // len(sections.areas), 200, 4000))
    spacing = min(1.5 * (space.longest or np.inf), 1.8 * space.size) / count
    lengths = spacing * np.maximum(np.arange(count + 1), 1e-6)
    found = resistances(sections, lengths, sizing.check, bare.material)
    return Resistances(
        areas=np.array(sections.areas),
        per_tension=_MARGIN / found.tension,
        per_compression=_MARGIN / found.compression,
        longest_struts=found.longest_struts / _MARGIN,
        radii=np.sqrt(2 * np.nan_to_num(sections.inertias) / sections.areas),
        spacing=spacing,
        modulus=float(bare.material.require("modulus", "sizing from a catalog")),
    )


def _core_layouts(
    space: Geometry, bare: Structure, optimum: DesignRecord, monitor: Monitor
) -> Iterator[tuple[Floats, Ints]]:
    """The joints and bars of the optimum and of plainer layouts, those of most volume first."""
    rough = Settings(1e-2, "auto", None, False, {})
    for cost in (0.0, *_JOINT_COSTS):
        truss = optimum.structure
        if cost and not monitor.should_stop():
            goal = StressLimited(cost * space.size, weights=optimum.goal.weights)
            truss = find_design(space, bare, goal, rough, monitor.child(rough.tol, 0.1)).structure
        volumes = truss.lengths * truss.areas
        order = np.argsort(-np.bincount(truss.bars.ravel(), volumes.repeat(2), len(truss.nodes)))
        yield padded(truss.nodes[order], 1), np.argsort(order)[truss.bars[np.argsort(-volumes)]]


def _failure(best: Mapping[int, Finding], broken: list[str], monitor: Monitor) -> InfeasibleError:
    rule = _BROKEN[next((name for name in broken if name != "members"), "members")]
    if best:
        rule = f"max_members: the fewest that met the other rules is {min(best):,}"
    hurried = " The search was cut short." * (monitor.reason is not None)
    return InfeasibleError(f"no truss was found that meets {rule}.{hurried}")


def _front(found: Mapping[int, Finding], base: Structure, sizing: SizingRules) -> list[Alternative]:
    """The truss of the best score, then each heavier one that scores best for fewer members."""
    front: list[Alternative] = []
    refusal, fewest, heaviest = None, np.inf, 0.0
    for finding in sorted(found.values(), key=lambda finding: finding.score):
        if len(finding.bars) >= fewest or finding.volume <= heaviest:
            continue
        structure = _structure(finding, base, sizing)
        try:
            try:
                checked = verified(structure, sizing)
            except InfeasibleError:  # The search knows no slack ties, nor lengths by group.
                checked = sized(structure.only_bars(np.arange(len(structure.bars))), sizing)
        except InfeasibleError as error:
            refusal = refusal or error
            continue
        front.append(Alternative(checked.structure, checked.response))
        fewest, heaviest = len(finding.bars), checked.structure.volume
    if refusal and not front:
        raise refusal
    return front


def _structure(finding: Finding, base: Structure, sizing: SizingRules) -> Structure:
    """`base` has the anchors, and any listed bars. Otherwise numbers run along the truss."""
    assert sizing.sections is not None
    points, bars = finding.points[:, : base.dimension], finding.bars
    if len(base.bars):
        numbers = {frozenset(pair): bar for bar, pair in enumerate(base.bars.tolist())}
        listed = np.array([numbers[frozenset(pair)] for pair in bars[:, :2].tolist()])
        structure = replace(base.only_bars(np.sort(listed)), nodes=points[: len(base.nodes)])
        rows = bars[np.argsort(listed), SECTION]
    else:
        points = points[: max(bars[:, :2].max() + 1, len(base.nodes))]
        whole = replace(base.with_free_nodes(points[len(base.nodes) :]), nodes=points)
        axes = np.argsort(np.ptp(points, axis=0))
        order = np.lexsort(points[:, axes].T)
        pairs = np.sort(np.argsort(order)[bars[:, :2]], axis=1)
        sequence = np.lexsort(pairs.T[::-1])
        structure = replace(whole.only_nodes(order), bars=pairs[sequence])
        rows = bars[sequence, SECTION]
    names = tuple(sizing.sections.names[row] for row in rows)
    structure = replace(structure, areas=sizing.sections.areas[rows], sections=names)
    return structure.without_idle_nodes()
