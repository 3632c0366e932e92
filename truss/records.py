"""What is known of a truss, as plain records in the units in which its problem is held.

The search, sizing and output work on these. `truss.results` wraps them for users, field by field.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.io.saved import savable
from designkit.monitor import Progress
from truss.bounds.ideal import fully_stressed
from truss.geometry.clashes import Clashes, find_clashes
from truss.geometry.nodes import DOUBTFUL
from truss.mechanics.buckling import Buckling, critical_load
from truss.mechanics.statics import Response, free_directions, signs
from truss.model.deflections import DeflectionLimit
from truss.model.goals import TrussGoal
from truss.model.layout_rules import NO_RULES, LayoutRules
from truss.model.structure import Structure

_LISTED_CLASHES = 10_000


class WorstDeflection(NamedTuple):
    """The largest displacement that a limit holds for, and where. With no such node it is zero."""

    of: DeflectionLimit
    value: float = 0.0
    case: int = 0
    node: int | None = None
    axis: int = 0

    @property
    def share(self) -> float:
        return abs(self.value) / self.of.limit


@dataclass(frozen=True, eq=False)
class AnalysisRecord:
    """A structure and its elastic response. `truss.Analysis` explains the figures."""

    structure: Structure
    response: Response

    @property
    def forces(self) -> Floats:
        return self.response.forces

    @property
    def compliances(self) -> Floats:
        return self.structure.energies(self.response.forces).sum(axis=1)

    @property
    def compliance(self) -> float:
        return float(self.compliances.sum())

    @property
    def reactions(self) -> Floats:
        unmet = self.structure.resultants(self.forces) - self.structure.total_loads
        return self.structure.held_part(unmet)

    @cached_property
    def unbraced_nodes(self) -> Ints:
        pushed = self.structure.bars[signs(self.forces)[1]]
        return np.intersect1d(np.flatnonzero(free_directions(self.structure)), pushed)

    @cached_property
    def buckling(self) -> Buckling | None:
        return critical_load(self.structure, self.response)

    @property
    def critical_load_factor(self) -> float | None:
        return None if self.buckling is None else self.buckling.factor

    @cached_property
    def clashes(self) -> Clashes:
        nodes, bars, near = self.structure.nodes, self.structure.bars, self.structure.near
        return find_clashes(nodes, bars, near, reach=DOUBTFUL * near, most=_LISTED_CLASHES)

    @cached_property
    def utilizations(self) -> Floats | None:
        """Each force over what its bar resists, shape (k, m). It is 0 in cases for deflection."""
        structure, material = self.structure, self.structure.material
        if not (material.tension_limit and material.compression_limit):
            return None
        tension, compression = structure.limits("a utilization")
        shares = np.maximum(self.forces / tension, -self.forces / compression) / structure.areas
        shares *= structure.member_check.partial_factor if structure.member_check else 1.0
        if structure.buckling_loads is not None:
            shares = np.maximum(shares, -self.forces / structure.buckling_loads)
        return shares * structure.for_strength[:, None]

    @property
    def utilization(self) -> Floats | None:
        return None if self.utilizations is None else self.utilizations.max(axis=0)

    @cached_property
    def governing(self) -> tuple[Ints, list[str]]:
        """The case that uses most of each bar's strength, and the check that it meets there."""
        structure, shares = self.structure, self.utilizations
        shares = np.abs(self.forces) if shares is None else shares
        cases = np.where(structure.for_strength[:, None], shares, -1.0).argmax(axis=0)
        forces = self.forces[cases, np.arange(len(cases))]
        checks = np.where(forces < 0, "compression", "tension")
        if structure.buckling_loads is not None:
            factor = structure.member_check.partial_factor if structure.member_check else 1.0
            squash = structure.of_bars("compression_limit") * structure.areas / factor
            checks[(forces < 0) & (structure.buckling_loads < squash * (1 - 1e-9))] = "buckling"
        checks[np.abs(forces) <= 1e-8 * np.abs(self.forces).max(initial=0.0)] = "unloaded"
        return cases, checks.tolist()

    @cached_property
    def deflections(self) -> tuple[WorstDeflection, ...]:
        """One for each of the structure's limits."""
        structure, moves, found = self.structure, self.response.displacements, []
        joined = np.isin(np.arange(len(structure.nodes)), structure.bars)
        for limit in structure.deflection_limits:
            held = (limit.covers(structure.nodes) & joined)[:, None] & limit.axes
            sizes = np.where(structure.for_deflection[:, None, None] & held, np.abs(moves), -1.0)
            if not held.any():
                found.append(WorstDeflection(limit))
                continue
            case, node, axis = map(int, np.unravel_index(sizes.argmax(), sizes.shape))
            found.append(WorstDeflection(limit, float(moves[case, node, axis]), case, node, axis))
        return tuple(found)


@savable("truss.alternative")
@dataclass(frozen=True, eq=False)
class Alternative:
    """Another truss for the goal of a design."""

    structure: Structure
    response: Response
    plastic_forces: Floats | None = None


@dataclass(frozen=True, eq=False)
class DesignRecord(AnalysisRecord):
    """An optimised truss, with a lower `bound` on its value. `truss.Design` explains the rest."""

    goal: TrussGoal
    plastic_forces: Floats | None
    bound: float
    candidate_bars: int
    status: str
    iterations: int
    method: str
    history: tuple[Progress, ...]
    steps: tuple[str, ...] = ()
    counts: Ints | None = None
    rules: LayoutRules = NO_RULES
    alternatives: tuple[Alternative, ...] = ()
    bound_set: str = "candidates"

    def as_truss(self, other: Alternative) -> "DesignRecord":
        """The same design with another truss, which is shown in this one's units."""
        structure = replace(other.structure, units=self.structure.units)
        shown = replace(self, structure=structure, response=other.response)
        return replace(shown, plastic_forces=other.plastic_forces, alternatives=())

    @cached_property
    def front(self) -> tuple["DesignRecord", ...]:
        """The best designs of fewer members, by rising count, and this one."""
        return (*map(self.as_truss, self.alternatives), self)

    @property
    def forces(self) -> Floats:
        return self.response.forces if self.plastic_forces is None else self.plastic_forces

    @property
    def compliance(self) -> float:
        return float(self.goal.combined(self.compliances))

    @property
    def value(self) -> float:
        return self.goal.value(self.structure, self.response.forces)

    @property
    def efficiency_bound(self) -> float:
        return min(self.bound / self.value, 1.0) if self.value else 1.0

    @property
    def value_bound(self) -> float:
        return min(self.bound, self.value)

    @property
    def proven_set(self) -> str | None:
        """The `bound_set`, unless the bound is a mere zero."""
        return self.bound_set if self.bound > 0 or not self.value else None

    @cached_property
    def ideal_value(self) -> float | None:
        """The least value on these members under the stress limits alone."""
        if self.goal.is_elastic:
            return None
        used = self.utilization
        if self.plastic_forces is None or self.structure.disturbances or self.goal.max_area:
            used = None
        if used is not None and used.min(initial=1.0) > 1 - 1e-4:
            return self.value  # The search has found just this.
        ideal = fully_stressed(self.structure, self.goal.joint_cost)
        return ideal and min(ideal, self.value)
