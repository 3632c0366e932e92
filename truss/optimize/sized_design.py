"""A design whose elastic forces meet deflection limits, least areas, groups or sections.

These rules make the problem non-convex. The convex problem without them gives the bound, and it
and some variations give layouts. Each layout is completed where it is a mechanism, sized, thinned
of the bars that stay at the least area, and verified. With sections, annealing on the same nodes
follows. The best is returned.

Deflection limits δ imply a limit on compliance, since f·u ≤ Σ |f|δ. With that, the convex problem
gives a stiffer layout and a higher bound.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from designkit.arrays import Bools, Floats
from designkit.errors import InfeasibleError, InputError
from designkit.monitor import Monitor
from designkit.threads import serial_blas
from truss import truss_limits as limits
from truss.geometry.nodes import Geometry
from truss.ground_structure import Candidates
from truss.mechanics.chains import merge_chains, split_at_nodes
from truss.model.goals import StressLimited, TrussGoal
from truss.model.layout_rules import NO_RULES
from truss.model.structure import Structure
from truss.optimize.bracing import braced
from truss.optimize.completion import completed, with_spare_bars
from truss.optimize.layout_search import Settings, find_design
from truss.optimize.mobility import Mobility
from truss.records import AnalysisRecord, DesignRecord
from truss.sizing.rules import SizingRules
from truss.sizing.selection import sized

_START_TOL = 1e-3
_JOINT_COSTS = (0.03, 0.15)
"""In domain sizes. They give layouts of fewer bars, which lose less to a smallest section."""
_VARIED_NODES = 700
_DISTURBANCE = 0.02
_THINNINGS = 4
_SLIGHT = 2e-3


def needs_sizing(space: Geometry, bare: Structure, rules: SizingRules) -> bool:
    """Whether some rule is beyond the convex problem of the ground structure."""
    return bool(rules.sections or rules.min_area or bare.deflection_limits or space.groups)


def sized_design(
    space: Geometry,
    bare: Structure,
    goal: TrussGoal,
    rules: SizingRules,
    disturbance: float | None,
    settings: Settings,
) -> DesignRecord:
    """The best verified truss found, with the bound of the convex problem."""
    monitor = settings.monitor()
    search = _SizedSearch(space, bare, goal, rules, settings, monitor)
    if not bare.at_free(bare.loads).any() and not search.keeps_all_bars:
        return replace(find_design(space, bare, goal, settings, monitor), status="converged")
    optimum = search.convex_optimum()
    with serial_blas(), monitor.catching_interrupts():
        search.run(optimum, disturbance)
        if rules.sections and space.bars is None and not (disturbance or goal.is_elastic):
            search.anneal(optimum)
    if search.best is None:
        raise search.refusals[0]
    design = replace(
        optimum,
        structure=search.best.structure,
        response=search.best.response,
        plastic_forces=None,
        bound=max(optimum.bound, search.bound),
        steps=("sized" if rules.sections else "resized",),
    )
    proven = (design if monitor.reason else optimum).efficiency_bound
    return replace(design, status=monitor.conclude(proven))


class _SizedSearch:
    """The `best` truss so far, why others failed, and any `bound` from the deflection limits."""

    def __init__(
        self,
        space: Geometry,
        bare: Structure,
        goal: TrussGoal,
        rules: SizingRules,
        settings: Settings,
        monitor: Monitor,
    ) -> None:
        self.space, self.bare, self.goal, self.rules = space, bare, goal, rules
        self.settings, self.monitor = settings, monitor
        self.keeps_all_bars = space.bars is not None and bool(rules.sections or rules.min_area)
        self.best: AnalysisRecord | None = None
        self.refusals: list[InfeasibleError] = []
        self.bound, self.factored = 0.0, bare
        self._tried: set[tuple[bool, frozenset[bytes]]] = set()
        if rules.sections:
            tension, compression = np.divide(bare.material.limits(""), rules.check.partial_factor)
            material = replace(bare.material, tension_limit=tension, compression_limit=compression)
            self.factored = replace(bare, material=material)

    def convex_optimum(self) -> DesignRecord:
        return find_design(self.space, self.factored, self.goal, self.settings, self.monitor)

    def run(self, optimum: DesignRecord, disturbance: float | None) -> None:
        if self.space.bars is not None:
            self._try_listed()
        if not self.keeps_all_bars:
            for layout in () if disturbance else self._layouts(optimum):
                self._try(layout)
            if disturbance or (self.best is None and self.monitor.reason != "interrupted"):
                self._try_braced(optimum, disturbance or _DISTURBANCE)
        stiff = self.best is None or any(each.share > 0.9 for each in self.best.deflections)
        if self.bare.deflection_limits and stiff and not self.goal.is_elastic:
            self._try_stiffer(disturbance is None and not self.keeps_all_bars)

    def anneal(self, optimum: DesignRecord) -> None:
        """Let the sections steer the layout, from the best so far and from triangulations."""
        from truss.optimize.annealing.driver import annealed

        nodes, d = self.space.nodes, self.space.dimension
        held = Mobility(np.zeros((len(nodes), d, d)), nodes, nodes)
        start = replace(optimum, structure=self.best.structure) if self.best else optimum
        if self.best is None or not self.monitor.should_stop():
            # A problem with too many loaded nodes for that search is served by the layouts here.
            with suppress(InfeasibleError, InputError):
                place = self.space, self.bare, held
                found = annealed(place, NO_RULES, self.rules, start, self.monitor)[0]
                self._keep(AnalysisRecord(found.structure, found.response))

    def _layouts(self, optimum: DesignRecord) -> Iterator[Structure]:
        """Self-weight clutters the optimum with hairlines, so others are found without it."""
        yield optimum.structure
        goals = [self.goal] * bool(self.bare.unit_weight)
        has_least = self.rules.sections or self.rules.min_area
        if has_least and not self.goal.is_elastic and len(self.space.nodes) <= _VARIED_NODES:
            weights, cap = self.goal.weights, self.goal.max_area
            joints = [self.goal.joint_cost + share * self.space.size for share in _JOINT_COSTS]
            goals += [StressLimited(joint, weights=weights, max_area=cap) for joint in joints]
        weightless = replace(self.factored, unit_weight=0.0)
        for goal in goals:
            if self.best is None or not self.monitor.should_stop():
                with suppress(InfeasibleError):
                    child = self.monitor.child(_START_TOL)
                    yield find_design(self.space, weightless, goal, self.settings, child).structure

    def _try_listed(self) -> None:
        listed = Candidates(self.space)
        index = listed.all()
        areas = np.zeros(len(index)) if self.space.areas is None else self.space.areas[index]
        found = self._sized(listed.built(self.bare, index, areas))
        self._keep(found if self.keeps_all_bars or found is None else self._thinned(found))

    def _try_braced(self, optimum: DesignRecord, share: float) -> None:
        """Made-up loads only suggest this layout. It is sized for the real ones."""
        stopping = {"time_limit": self.monitor.seconds_left}
        settings = replace(self.settings, tol=_START_TOL, progress=False, stopping=stopping)
        try:
            layout = braced(optimum, self.space, self.factored, share, settings).structure
        except InfeasibleError as error:
            self.refusals.append(error)
            return
        self._try(layout.only_cases(np.arange(len(layout.cases)) < len(self.bare.cases)), False)

    def _try_stiffer(self, as_layouts: bool) -> None:
        """First with the compliances that the limits imply, and then with those that were met."""
        implied = _implied_compliances(self.bare)
        layout = self._stiff_layout(self.factored, *implied, proves=True)
        if as_layouts and layout is not None:
            self._try(layout)
        if as_layouts and self.best is not None:
            met = np.where(self.bare.for_deflection, self.best.compliances, np.inf)
            layout = self._stiff_layout(
                replace(self.factored, unit_weight=0.0), met, 0 * implied[1]
            )
            if layout is not None:
                self._try(layout)

    def _stiff_layout(
        self, bare: Structure, levels: Floats, slopes: Floats, proves: bool = False
    ) -> Structure | None:
        from truss.optimize.conic_layout import ConicLayout, ConicLimits

        held, candidates = np.isfinite(levels) & (levels > 0), Candidates(self.space)
        hopeless = not held.any() or candidates.count() > limits.CONIC_BARS
        if hopeless or (self.best and self.monitor.should_stop()):
            return None
        mix = np.eye(len(levels))[held]
        asked = ConicLimits(
            bare.for_strength, mix, levels[held], slopes[held], None, self.goal.max_area
        )
        try:
            conic = ConicLayout(candidates, bare, asked)
            layout = conic.optimum(self.monitor.child(_START_TOL))
        except InfeasibleError:
            return None
        # A joint cost lets bars overlap, and under self-weight those are no chains of candidates.
        if proves and not (self.goal.joint_cost and bare.unit_weight):
            self.bound = conic.bound
        return layout.without_idle_nodes()

    def _try(self, layout: Structure, thin: bool = True) -> None:
        if not len(layout.bars):
            return
        forces = np.zeros((1, len(layout.bars)))
        layout = replace(layout, unit_weight=0.0)
        if self.space.bars is None:
            layout, forces = split_at_nodes(layout, forces)
            layout = merge_chains(layout, forces, self.space.longest)[0].without_idle_nodes()
        if len(layout.bars) > limits.SIZED_BARS and (self.best or self.bare.unit_weight):
            self.refusals.append(InfeasibleError("the layout has too many bars. Use fewer nodes."))
            return
        key = thin, frozenset(ends.tobytes() for ends in layout.nodes[np.sort(layout.bars)])
        if self.rules.sections and key in self._tried:
            return
        self._tried.add(key)
        pool = with_spare_bars(layout, self.space, self.bare)
        found = self._sized_part(pool, np.arange(len(pool.bars)) < len(layout.bars))
        self._keep(self._thinned(found) if found and thin else found)

    def _sized_part(self, pool: Structure, present: Bools) -> AnalysisRecord | None:
        """A mechanism is left as it is if the rules allow that, and it carries its loads."""
        if not (self.rules.stable or self.bare.unit_weight):
            found = self._sized(pool.only_bars(np.flatnonzero(present)))
            if found is not None and all(each.node is not None for each in found.deflections):
                return found
        return self._sized(pool.only_bars(np.flatnonzero(completed(pool, present))))

    def _sized(self, layout: Structure) -> AnalysisRecord | None:
        try:
            return sized(layout.without_idle_nodes(), self.rules, self.monitor)
        except InfeasibleError as error:
            self.refusals.append(error)
            return None

    def _thinned(self, found: AnalysisRecord) -> AnalysisRecord:
        rules = self.rules
        least = rules.sections.areas[0] if rules.sections else rules.min_area
        for _ in range(_THINNINGS):
            structure = found.structure
            needed = structure.areas > max(least * 1.001, _SLIGHT * structure.areas.max())
            if rules.sections and found.utilization is not None:
                needed |= found.utilization > 0.5
            if needed.all() or not needed.any() or self.monitor.should_stop():
                break
            thinner = self._sized_part(structure, needed)
            if thinner is None or self._value(thinner) > self._value(found) * (1 + 1e-6):
                break
            if len((found := thinner).structure.bars) == len(structure.bars):
                break
        return found

    def _value(self, found: AnalysisRecord) -> float:
        return self.goal.value(found.structure, found.forces)

    def _keep(self, found: AnalysisRecord | None) -> None:
        if found and (self.best is None or self._value(found) < self._value(self.best)):
            self.best = found


def _implied_compliances(bare: Structure) -> tuple[Floats, Floats]:
    """For each case, c and s such that the deflection limits keep ½ f·u below c + s × volume."""
    allowed, loads = bare.allowed_moves(bare.nodes), np.abs(bare.loads - bare.held_part(bare.loads))
    levels = (loads * np.where(loads > 0, allowed, 0.0)).sum(axis=(1, 2)) / 2
    sag = allowed[bare.restraints[:, -1, -1] < 1, -1].max(initial=0.0)
    weights = bare.unit_weight * bare.weight_factors
    slopes = weights * np.where(weights > 0, sag, 0.0) / 2
    bounded = bare.for_deflection & np.isfinite(slopes)
    return np.where(bounded, levels, np.inf), np.where(bounded, slopes, 0.0)
