"""From the optimum of the ground structure to the trusses that obey the rules."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from designkit.errors import InfeasibleError
from designkit.monitor import Monitor
from truss.geometry.nodes import Geometry
from truss.mechanics.statics import respond
from truss.model.layout_rules import LayoutRules
from truss.model.structure import Structure
from truss.optimize.mobility import Mobility
from truss.optimize.rationalize import edits
from truss.optimize.rationalize.freedom import Freedom
from truss.optimize.rationalize.search import Search
from truss.optimize.rationalize.settling import Trial
from truss.optimize.rationalize.site import Site
from truss.optimize.rationalize.sketch import Sketch
from truss.optimize.rationalize.starts import restarts, starts
from truss.records import Alternative, DesignRecord
from truss.sizing.rules import SizingRules
from truss.sizing.selection import sized
from truss.sizing.verification import TOLERANCE, verified

_RULES: dict[str, tuple[str, Any, str]] = {
    "min_length": ("min_length", None, "Lower it"),
    "crossings": ("crossings = false", True, "Allow crossings"),
    "symmetry": ("symmetry", (), "Leave it out"),
}
"""The rules that may be to blame: how each is written, the value that lifts it, and a cure."""


def rationalized(
    space: Geometry,
    bare: Structure,
    mobility: Mobility,
    rules: LayoutRules,
    optimum: DesignRecord,
    monitor: Monitor,
) -> list[Alternative]:
    """The best truss found for each count of members."""

    def site_under(rules: LayoutRules) -> Site:
        return Site(space, bare, mobility, rules, optimum)

    def improved(sketch: Sketch) -> None:
        value = sketch.value * site.unit
        if not bare.deflection_limits:  # Until a sketch is sized for them, its value is a guess.
            monitor.record(value, min(optimum.bound / value, 1.0))

    site = site_under(rules)
    start = site.sketch_of(optimum.structure, optimum.forces)
    as_it_is = Alternative(optimum.structure, optimum.response, optimum.plastic_forces)
    given = [as_it_is] if _obeys(site, start) else []
    if given and not rules.move_nodes and rules.max_members is None:
        return given
    search = Search(site, monitor, improved)
    trials, again = itertools.tee(starts(site, start, monitor.tol, monitor))
    search.start(trials)
    if not rules.move_nodes and space.bars is None and (rules.max_members or not rules.crossings):
        free = Search(site_under(replace(rules, move_nodes=True)), monitor, lambda _: None)
        _complete(free, again, len(start), 0.5)
        search.start(Trial(edits.snapped(site, sketch)) for sketch in free.sketches())
    _complete(search, [], len(start), 1.0)
    search.polish()
    if not given and not search.front():
        if monitor.reason == "interrupted":
            raise KeyboardInterrupt
        raise _unmet(search, site_under, start, monitor)
    found, failure = given, None
    for sketch in search.front():
        try:
            found.append(_verified(site, sketch, monitor))
        except InfeasibleError as error:
            failure = error
    if failure is not None and not found:
        raise failure
    return found


def _verified(site: Site, sketch: Sketch, monitor: Monitor) -> Alternative:
    """Analyse a sketch afresh. Under deflection limits, size it for its elastic forces first."""
    structure, forces = site.structure_of(sketch := sketch.in_order())
    rules = SizingRules(goal=site.goal)
    if structure.deflection_limits:
        groups = Freedom(site, sketch).groups  # Mirror images stay equal.
        found = sized(replace(structure, groups=tuple(map(str, groups))), rules, monitor)
        return Alternative(replace(found.structure, groups=structure.groups), found.response)
    if site.goal.is_elastic:
        return Alternative(structure, verified(structure, rules).response)
    response = respond(structure)
    forces = np.where(structure.for_strength[:, None], forces, response.forces)
    unbalanced = structure.at_free(structure.resultants(forces) - structure.total_loads)
    is_balanced = np.abs(unbalanced).max() <= 1e-7 * np.abs(forces).max()
    if not is_balanced or not site.goal.is_met(structure, forces, TOLERANCE):
        raise InfeasibleError("no truss was found whose forces balance the loads within the limits")
    return Alternative(structure, response, forces)


def _obeys(site: Site, sketch: Sketch) -> bool:
    """Whatever bears on the areas is left to the search, and symmetry does."""
    if site.floor or site.bare.deflection_limits or site.roster.groups.any():
        return False
    if site.rules.symmetry or len(sketch) > (site.rules.max_members or np.inf):
        return False
    is_clear = not any(map(len, edits.faults(site, sketch)))
    return is_clear and bool(sketch.lengths.min() >= site.shortest * (1 - 1e-9))


def _complete(search: Search, trials: Iterable[Trial], count: int, share: float) -> None:
    """Without a limit, a truss gets no more members than the optimum or the best start has."""
    search.start(trials)
    if search.site.rules.max_members is None:
        search.most = max([count, *map(len, search.front())])
        share /= 2
    search.run(share)


def _unmet(
    search: Search, site_under: Callable[[LayoutRules], Site], start: Sketch, monitor: Monitor
) -> InfeasibleError:
    """Name the count if larger trusses were found, or else the rules without which one is."""
    site, rules = search.site, search.site.rules
    room = "" if rules.move_nodes else ", or let the nodes move"
    if monitor.reason:
        fewest = f" The fewest members so far are {search.fewest:,}." if search.fewest else ""
        return InfeasibleError(
            f"the search was stopped ({monitor.reason}) before it found a truss with "
            f"{rules.text(site.bare.units)}.{fewest} Allow it longer, or relax a rule."
        )
    if search.fewest is not None:
        return InfeasibleError(
            f"max_members cannot be met: no truss with {rules.text(site.bare.units)} was found to "
            f"carry the loads. The fewest found are {search.fewest:,}. Raise max_members{room}."
        )
    asked = [key for key, (_, lifted, _) in _RULES.items() if getattr(rules, key) != lifted]
    blamed = []
    for key in asked if len(asked) > 1 else []:
        lifted = site_under(replace(rules, max_members=None, **{key: _RULES[key][1]}))
        trial = Search(lifted, monitor, lambda _: None)
        trial.start(starts(lifted, start, monitor.tol, monitor))
        trial.start(() if trial.front() else restarts(lifted))
        blamed += [key] * bool(trial.front())
    if not (blamed := blamed or asked):
        return InfeasibleError(f"no truss was found with {rules.text(site.bare.units)}")
    names = " and ".join(_RULES[key][0] for key in blamed)
    cure = _RULES[blamed[0]][2] if len(blamed) == 1 else "Relax one of them"
    return InfeasibleError(
        f"{names} cannot be met{' together' * (len(blamed) > 1)}: no truss was found that carries "
        f"the loads with {replace(rules, max_members=None).text(site.bare.units)}. {cure}{room}."
    )
