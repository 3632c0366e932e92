"""The last check of a truss, by an analysis that shares nothing with the search for it."""

from collections.abc import Iterator

import numpy as np

from designkit.arrays import Ints
from designkit.errors import InfeasibleError
from designkit.messages import quoted
from truss.mechanics.statics import respond, signs
from truss.model.goals import LeastCompliance
from truss.model.structure import Structure
from truss.records import AnalysisRecord
from truss.sizing.catalog import Sections
from truss.sizing.resistance import Members
from truss.sizing.rules import SizingRules
from truss.units import AXES

TOLERANCE = 1 + 1e-6
"""A limit counts as met up to this factor."""


def verified(structure: Structure, rules: SizingRules) -> AnalysisRecord:
    """Analyse a truss afresh, and check it against every rule.

    With a catalogue in the rules, `structure` needs only the `sections` and `areas` of its bars.
    What they resist is worked out here, and is in the structure of the record returned.

    Raises
    ------
    InfeasibleError
        It names the first rule that fails, and where.
    """
    if rules.sections is not None and len(structure.bars):
        members = Members(structure, rules.sections, rules.check)
        structure = members.made_of(_rows(structure, rules.sections))
    result = AnalysisRecord(structure, respond(structure))
    for fault in faults(result, rules):
        raise InfeasibleError(f"no truss was found that meets {fault}")
    return result


def _rows(structure: Structure, sections: Sections) -> Ints:
    keys = list(zip(sections.names, sections.areas.tolist(), strict=True))
    known = {key: row for row, key in reversed(list(enumerate(keys)))}
    used = zip(structure.sections or (), structure.areas.tolist(), strict=True)
    return np.array([known[key] for key in used])


def faults(result: AnalysisRecord, rules: SizingRules) -> Iterator[str]:
    """Each rule that fails, as its name, a colon and the worst place."""
    if not len(result.structure.bars):
        return
    yield from _sections(result.structure, rules)
    yield from _strength(result, rules)
    yield from _stiffness(result, rules)
    if rules.stable:
        yield from _stability(result, rules)


def _sections(structure: Structure, rules: SizingRules) -> Iterator[str]:
    areas, groups, units = structure.areas, structure.group_numbers, structure.units
    for name, broken in (
        ("min_area", areas * TOLERANCE < rules.min_area),
        ("max_area", areas > rules.max_area * TOLERANCE),
    ):
        for bar in np.flatnonzero(broken)[:1]:
            yield f"{name}: {structure.bar_text(bar)} has {units.text(areas[bar], 'area', 4)}."
    kinds = np.array(structure.sections) if structure.sections else areas
    first = np.unique(groups, return_index=True)[1][groups]
    for bar in np.flatnonzero((kinds != kinds[first]) | (areas != areas[first]))[:1]:
        yield f"the groups: {structure.bar_text(bar)} differs from the first of its group."
    count = len(set(zip(kinds.tolist(), areas.tolist(), strict=True)))
    if count > (rules.check.max_sections or count):
        yield f"max_sections: the truss has {count:,} different sections."


def _strength(result: AnalysisRecord, rules: SizingRules) -> Iterator[str]:
    structure, shares = result.structure, result.utilizations
    if rules.limits_stress and shares is not None and not shares.max() <= TOLERANCE:
        case, bar = np.unravel_index(shares.argmax(), shares.shape)
        cure = " Add larger sections." if structure.sections else ""
        yield (
            f"the check of {result.governing[1][bar]}: under {quoted(structure.cases[case])}, "
            f"{structure.bar_text(int(bar))} takes {shares.max():.4g} times what it resists."
            + (" Raise max_area." if rules.max_area < np.inf else cure)
        )
    if (limit := rules.check.max_slenderness) and structure.slenderness is not None:
        slenderness = structure.slenderness * signs(result.forces)[1]
        if slenderness.max() > limit * TOLERANCE:
            yield (
                f"max_slenderness: {structure.bar_text(int(slenderness.argmax()))} is compressed, "
                f"and has an L/r of {slenderness.max():.4g}. Add wider sections."
            )


def _stiffness(result: AnalysisRecord, rules: SizingRules) -> Iterator[str]:
    structure, units, goal = result.structure, result.structure.units, rules.goal
    for worst in result.deflections:
        if worst.node is not None and not worst.share <= TOLERANCE:
            moved, limit = (units.text(v, "displacement", 4) for v in (worst.value, worst.of.limit))
            yield (
                f"the deflection limit of {limit}: under {quoted(structure.cases[worst.case])}, "
                f"{structure.node_text(worst.node)} moves {moved} in {AXES[worst.axis]}. "
                "Allow larger sections, or a deeper truss."
            )
    if goal and rules.compliance and not goal.is_met(structure, result.forces, TOLERANCE):
        reached = units.text(goal.compliance_of(structure, result.forces), "compliance", 4)
        yield f"the limit on compliance: the truss has {reached}."
    budget = goal.volume if isinstance(goal, LeastCompliance) and not structure.sections else np.inf
    if structure.volume > budget * TOLERANCE:
        needed = units.text(structure.volume, "volume", 4)
        yield f"the limit on material: the other rules need a volume of {needed}."


def _stability(result: AnalysisRecord, rules: SizingRules) -> Iterator[str]:
    structure, response = result.structure, result.response
    loose = response.loose_nodes if response.mechanisms else result.unbraced_nodes
    if response.mechanisms or len(loose):
        where = f", in which {structure.node_text(loose[0])} moves" if len(loose) else ""
        yield f"the need for stability: the truss is a mechanism{where}. Add bars or supports."
    elif result.buckling and result.buckling.factor * TOLERANCE < rules.least_load_factor:
        yield (
            f"the need for stability: the whole truss buckles at {result.buckling.factor:.3g} "
            f"times the loads of {quoted(structure.cases[result.buckling.case])}. Widen it."
        )
