"""From the optimum of the ground structure to the trusses that obey the rules."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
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
from truss.optimize.rationalize.search import Search
from truss.optimize.rationalize.settling import Trial
from truss.optimize.rationalize.site import Site
from truss.optimize.rationalize.sketch import Sketch
from truss.optimize.rationalize.starts import restarts, starts
from truss.records import Alternative, DesignRecord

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
        monitor.record(value, min(optimum.bound / value, 1.0))

    site = site_under(rules)
    start = site.sketch_of(optimum.structure, optimum.forces)
    given = [Alternative(optimum.structure, optimum.response, optimum.plastic_forces)] * _obeys(
        site, start
    )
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
    found = [*given, *_analysed(site, search.front())]
    if not found and monitor.reason == "interrupted":
        raise KeyboardInterrupt
    if not found:
        raise _unmet(search, site_under, start, monitor)
    return found


def _analysed(site: Site, sketches: list[Sketch]) -> Iterator[Alternative]:
    """Those that an elastic analysis of their own finds to carry the loads."""
    for sketch in sketches:
        structure, forces = site.structure_of(sketch)
        with suppress(InfeasibleError):
            yield Alternative(
                structure, respond(structure), None if site.goal.is_elastic else forces
            )


def _obeys(site: Site, sketch: Sketch) -> bool:
    """Symmetry is left to the search, which also makes the areas equal."""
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
