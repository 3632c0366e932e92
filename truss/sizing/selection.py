"""Size a given layout, and verify it.

Sections from a catalogue start from fully stressed design. Each group of members gets the lightest
section that resists its forces in every case. New areas move the forces of a statically
indeterminate truss, so analysis and choice alternate until no section changes. That is safe, but
need not be lightest, and knows no deflections. So unless stress and Euler's load are the only
rules, `truss.sizing.discrete` goes on from there, and from the continuous optimum.

References
----------
Haftka, R. T. and Gürdal, Z. (1992). Elements of Structural Optimization, third edition.
"""

from dataclasses import replace

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.errors import InfeasibleError
from designkit.monitor import Monitor
from designkit.threads import serial_blas
from truss import truss_limits as limits
from truss.mechanics.chains import split_at_nodes
from truss.mechanics.statics import elastic_forces, respond
from truss.model.member_check import MemberCheck
from truss.model.structure import Structure
from truss.records import AnalysisRecord, DesignRecord
from truss.sizing.resistance import Members
from truss.sizing.rules import SLACK, Sizing, SizingRules
from truss.sizing.verification import faults, verified

# After this many analyses sections may only grow, which ends any cycle.
_FREE_ROUNDS = 25


def sized(
    structure: Structure, rules: SizingRules, monitor: Monitor | None = None
) -> AnalysisRecord:
    """The lightest areas or sections found for all the bars of a structure, `verified`.

    Its areas are a start, and may all be zero. The monitor can end the search early.

    Raises
    ------
    InfeasibleError
        It names a rule that could not be met.
    """
    if not len(structure.bars):
        return verified(structure, rules)
    monitor = monitor or Monitor("Sizing", 1e-4, progress=False)
    structure = structure.only_bars(np.arange(len(structure.bars)))
    with serial_blas():
        if rules.sections is None:
            return verified(_with_best_areas(structure, rules, monitor), rules)
        members = Members(structure, rules.sections, rules.check)
        least = structure.areas if rules.keep_areas else np.zeros(len(structure.bars))
        start = structure.areas if structure.areas.all() else rules.sections.areas[0] + 0 * least
        rows = fully_stressed(members, start, least)
        if not _is_plain(structure, rules) and least.max() <= rules.sections.areas[-1] * SLACK:
            rows = _best_sections(members, rules, rows, least, monitor)
        _require_enough(members, rows, least)
        return verified(members.made_of(rows), rules)


def _is_plain(structure: Structure, rules: SizingRules) -> bool:
    euler = MemberCheck(buckling_factor=rules.check.buckling_factor)
    asks_more = structure.deflection_limits or structure.groups or rules.stable
    return rules.check == euler and not asks_more


def _require_few_bars(structure: Structure) -> None:
    cure = "use fewer nodes, or a joint_cost"
    limits.check(len(structure.bars), limits.SIZED_BARS, "bars to size under these rules", cure)


def _with_best_areas(structure: Structure, rules: SizingRules, monitor: Monitor) -> Structure:
    from truss.sizing.continuous import best_areas
    from truss.sizing.demands import SizingDemands

    _require_few_bars(structure)
    if not structure.areas.all():
        structure = replace(structure, areas=1e-4 * structure.lengths.mean() ** 2 + structure.areas)
    elastic_forces(structure)  # It raises if the layout cannot carry its loads.
    demands = SizingDemands(structure, rules)
    start = demands.largest(structure.areas)
    low = np.full(len(start), rules.min_area)
    areas = best_areas(demands, start, low, rules.max_area, monitor)
    return replace(structure, areas=areas[demands.groups])


def _best_sections(
    members: Members, rules: SizingRules, rows: Ints, least: Floats, monitor: Monitor
) -> Ints:
    """Improve on fully stressed `rows`. Very many bars keep those, if they meet the rules."""
    from truss.sizing.continuous import best_areas
    from truss.sizing.demands import SizingDemands
    from truss.sizing.discrete import SectionSearch
    from truss.sizing.stock import with_few_sections

    structure, sizes = members.made_of(rows), members.sections.areas
    stressed = AnalysisRecord(structure, respond(structure))
    if rules.stable and (stressed.response.mechanisms or len(stressed.unbraced_nodes)):
        return rows
    if len(rows) > limits.SIZED_BARS and not any(faults(stressed, rules)):
        return rows
    _require_few_bars(structure)
    demands = SizingDemands(members.structure, rules)
    earliest, starts = demands.largest(_first_of(sizes, least)), [demands.largest(rows)]
    search = SectionSearch(members, demands, earliest, monitor)
    if search.trial(starts[0]).stiffness.worst > 1 or search.coupled:
        # Areas alone know no buckling, so struts start from what they need for that.
        strong = members.check.column_curve == "none" and not members.check.max_slenderness
        low = sizes[earliest if strong else starts[0]]
        areas = best_areas(demands, sizes[starts[0]], low, sizes[-1], monitor)[demands.groups]
        starts.append(demands.largest(fully_stressed(members, areas, areas / (1 + 1e-3))))
    most = members.check.max_sections or len(sizes)
    best = with_few_sections(search, search.best(starts), most)
    if rules.stable and demands.buckling(best.solved).worst > 1:
        demands.watches_buckling = True
        best = with_few_sections(search, search.best([best.choice]), most)
    return best.choice[demands.groups]


def with_sections(result: AnalysisRecord, sizing: Sizing) -> AnalysisRecord:
    """Size a result. A design keeps its goal's conditions, and its bound."""
    structure, goal = result.structure, result.goal if isinstance(result, DesignRecord) else None
    rules = SizingRules.read(sizing, structure, goal)
    rules = replace(rules, keep_areas=rules.keep_areas or bool(rules.compliance))
    if goal and goal.joint_cost:
        whole = structure.only_bars(np.arange(len(structure.bars)))
        structure = split_at_nodes(whole, result.forces)[0]
    found = sized(structure, rules)
    if not isinstance(result, DesignRecord):
        return found
    goal, bound = result.goal, result.bound
    if found.structure.volume:
        goal, bound = goal.resized(found.structure, bound)
    result = replace(result, structure=found.structure, response=found.response, goal=goal)
    result, steps = replace(result, alternatives=()), (*result.steps, "sized")
    return replace(result, bound=bound, plastic_forces=None, counts=None, steps=steps)


def fully_stressed(members: Members, areas: Floats, least: Floats) -> Ints:
    """Each bar's section, from some `areas` on. A bar that nothing fits gets the largest."""
    choice, rounds, sizes = np.full(len(areas), -1), 0, members.sections.areas
    while True:
        forces = elastic_forces(replace(members.structure, areas=areas))
        earliest = choice if rounds >= _FREE_ROUNDS else np.zeros_like(choice)
        lightest = _lightest(members, forces, np.maximum(earliest, _first_of(sizes, least)))
        # Forces may yet move away from a bar that nothing fits.
        fitted = np.where(lightest < 0, len(sizes) - 1, lightest)
        if np.array_equal(fitted, choice):
            return choice
        choice, rounds, areas = fitted, rounds + 1, sizes[fitted]


def _first_of(sizes: Floats, least: Floats) -> Ints:
    return np.searchsorted(sizes * SLACK, least)


def _lightest(members: Members, forces: Floats, earliest: Ints) -> Ints:
    """For each bar, the first section from `earliest` on that is enough for its group, or -1."""
    groups = members.structure.group_numbers
    start, choice = np.zeros(groups.max() + 1, dtype=np.int64), np.full(groups.max() + 1, -1)
    np.maximum.at(start, groups, earliest)
    for rows, usage in members.usages(forces):
        enough = (usage <= SLACK) & (rows[:, None] >= start)
        choice = np.where((choice < 0) & enough.any(axis=0), rows[enough.argmax(axis=0)], choice)
    return choice[groups]


def _require_enough(members: Members, rows: Ints, least: Floats) -> None:
    """Say what a bar needs, where stress and Euler's load are all that it is checked for."""
    structure, check = members.made_of(rows), members.check
    forces, thin = elastic_forces(structure), structure.areas * SLACK < least
    plain = check.column_curve == "euler" and not check.max_slenderness
    for bar in np.flatnonzero(thin | (plain & (members.usage(forces, rows) > SLACK))):
        area = max(structure.needed_areas(forces)[bar] * check.partial_factor, least[bar])
        push = -forces[structure.for_strength, bar].min(initial=0.0)
        push *= check.buckling_factor * check.partial_factor
        inertia = push * members.lengths[:, bar].max() ** 2 / (np.pi**2 * members.moduli[bar])
        units, (start, end) = structure.units, structure.bars[bar]
        raise InfeasibleError(
            f"no section is enough for the bar from {structure.node_text(start)} to "
            f"{structure.node_text(end)}, which needs an area of {units.text(area, 'area', 4)}"
            f" and an inertia of {units.text(inertia, 'inertia', 4)}. Add larger sections."
        )
