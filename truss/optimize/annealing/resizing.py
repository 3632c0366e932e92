"""Sections for a draft's present forces: fully stressed design, then virtual work for deflections.

A displacement is δ = Σ pᵢqᵢlᵢ / EAᵢ, where p are the forces under a unit load. While it is too
large, the group with the greatest pq / A² gets its next section.

The catalogue makes the volume a staircase, whose flat steps would hide which way a node should
move. So a `credit` is found too: what would be saved if there were sections between the listed.
"""

from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.jit import subroutine
from truss.optimize.annealing.elastic import Analysed, respond
from truss.optimize.annealing.state import GROUP, SECTION, Actions, Draft, Resistances

_ROUNDING, _IDLE = 1e-9, 1e-6
"""Shares of the largest force. Less compression makes no strut, but an idle bar is a brace."""
_WATCHED = 0.3
"""A displacement below this share of its limit will not reach it in one resizing."""


class Demands(NamedTuple):
    """Each bar's greatest tension and compression, and each group's bars, length and section.

    A group's bars are ``heads[group]``, ``following[heads[group]]``, and so on until -1.
    """

    tension: Floats
    compression: Floats
    heads: Ints
    following: Ints
    lengths: Floats
    choice: Ints


def demands_for(draft: Draft) -> Demands:
    kinds = float, float, int, int, float, int
    return Demands._make(np.zeros(len(draft.bars) + 1, kind) for kind in kinds)


@subroutine
def envelope(draft: Draft, actions: Actions, work: Analysed, demands: Demands) -> None:
    """Fill in the demands, but for the choice."""
    tension, compression, heads, following, lengths, _ = demands
    bars, forces, largest = draft.bars, work.forces, 0.0
    for group in range(len(heads)):
        heads[group], lengths[group] = -1, 0.0
    for bar in range(draft.counts[1]):
        pull = push = 0.0
        for case in range(len(actions.loads)):
            # A bar that only the loads for deflection compress is still limited in slenderness.
            share = 1.0 if actions.strength[case] else 1e-3
            pull = max(pull, actions.strength[case] * forces[case, bar])
            push = max(push, -share * forces[case, bar])
        tension[bar], compression[bar] = draft.stiffening[0] * pull, draft.stiffening[0] * push
        largest, group = max(largest, tension[bar], compression[bar]), bars[bar, GROUP]
        following[bar], heads[group] = heads[group], bar
        lengths[group] += work.lengths[bar]
    for bar in range(draft.counts[1]):
        if compression[bar] <= _ROUNDING * largest:
            compression[bar] = _ROUNDING * largest * (tension[bar] <= _IDLE * largest)


@subroutine
def _lightest(
    group: int, start: int, draft: Draft, table: Resistances, lengths: Floats, demands: Demands
) -> tuple[int, float, float]:
    """The first section from `start` on that is enough, its utilization, and the area to credit.

    If none is enough, it is the one that comes nearest.
    """
    tension, compression, heads, following, _, _ = demands
    areas, per_tension, per_compression, longest_struts, _, spacing, _ = table
    stock, nearest, least = draft.stock, -1, np.inf
    for section in range(start, len(areas)):
        bar, used = heads[group], 0.0
        if not stock[section]:
            continue
        while bar >= 0 and used < least:
            used = max(used, tension[bar] * per_tension[section])
            if compression[bar] > 0:
                place = lengths[bar] / spacing
                at = min(int(place), len(per_compression) - 2)
                low, high = per_compression[at, section], per_compression[at + 1, section]
                used = max(used, compression[bar] * (low + (place - at) * (high - low)))
                used = max(used, lengths[bar] / longest_struts[section])
            bar = following[bar]
        if used <= 1:
            spare = 0.0 if nearest < 0 else (1 - used) / (least - used)
            return section, used, spare * (areas[section] - areas[nearest])
        if used < least:
            nearest, least = section, used
    return nearest, least, 0.0


@subroutine
def for_strength(
    draft: Draft, table: Resistances, work: Analysed, demands: Demands, growing: bool
) -> tuple[float, float]:
    """Choose each group's section. Returns the credit, and the summed log of any overloads."""
    credit = overload = 0.0
    for group in range(len(demands.heads)):
        if demands.heads[group] < 0:
            continue
        start = draft.bars[demands.heads[group], SECTION] if growing else 0
        section, used, spare = _lightest(group, start, draft, table, work.lengths, demands)
        demands.choice[group] = section
        credit += spare * demands.lengths[group]
        overload += np.log(used) if used > 1 else 0.0
    return credit, overload


@subroutine
def _largest_displacement(
    draft: Draft, limits: Floats, work: Analysed, d: int, case: int
) -> tuple[int, float]:
    """The unknown that is nearest to its limit, and its signed share of that limit."""
    points, first, chosen, worst = draft.points, work.first_unknowns, 0, 0.0
    for rule in range(len(limits)):
        for node in range(draft.counts[0]):
            inside = first[node] >= 0
            for c in range(d):
                inside = inside and limits[rule, 0, c] <= points[node, c] <= limits[rule, 1, c]
            for c in range(d if inside else 0):
                share = work.displacements[case, first[node] + c] / limits[rule, 2, c]
                if abs(share) > abs(worst):
                    chosen, worst = first[node] + c, share
    return chosen, worst


@subroutine
def for_deflection(
    draft: Draft,
    actions: Actions,
    table: Resistances,
    work: Analysed,
    demands: Demands,
    size: int,
    d: int,
) -> tuple[float, float]:
    """Enlarge the chosen sections. Returns the credit, and the present worst share of a limit."""
    areas, choice, unit, credit, worst = table.areas, demands.choice, len(actions.loads), 0.0, 0.0
    for case in range(unit):
        if not actions.deflection[case]:
            continue
        unknown, share = _largest_displacement(draft, actions.deflection_limits, work, d, case)
        worst = max(worst, abs(share))
        if abs(share) < _WATCHED:
            continue
        for row in range(size):
            work.displacements[unit, row] = 0.0
        work.displacements[unit, unknown] = abs(share) / work.displacements[case, unknown]
        respond(draft, work, size, d, unit)
        terms, predicted = np.zeros(len(choice)), 0.0
        for bar in range(draft.counts[1]):
            group = draft.bars[bar, GROUP]
            term = work.forces[unit, bar] * work.forces[case, bar] * work.lengths[bar]
            terms[group] += term / table.modulus
            predicted += term / table.modulus / areas[choice[group]]
        while predicted > 1:
            best, most = -1, 0.0
            for group in range(len(terms)):
                if terms[group] > most * demands.lengths[group] * areas[choice[group]] ** 2:
                    best = group
                    most = terms[group] / (demands.lengths[group] * areas[choice[group]] ** 2)
            if best < 0:
                break
            # Far from the limit, the group has at least this far to grow.
            old, new = choice[best], choice[best] + 1
            while new + 2 < len(areas) and areas[new + 1] < areas[old] * np.sqrt(predicted):
                new += 1
            new, used, _ = _lightest(best, new, draft, table, work.lengths, demands)
            if used > 1:
                terms[best] = 0.0
                continue
            gain, choice[best] = terms[best] * (1 / areas[old] - 1 / areas[new]), new
            predicted -= gain
            if predicted < 1:
                credit = (1 - predicted) / gain * (areas[new] - areas[old]) * demands.lengths[best]
    return credit, worst
