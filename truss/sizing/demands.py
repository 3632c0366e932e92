"""What sizing must meet, as ratios that may not exceed 1, with their derivatives by ln a."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from designkit.arrays import Floats, Ints
from truss.mechanics.buckling import critical_load
from truss.mechanics.sensitivity import Reanalysis, Solved
from truss.mechanics.statics import Response
from truss.model.structure import Structure
from truss.sizing.rules import SizingRules


class Ratios(NamedTuple):
    """Some ratios, and a function that gives the derivatives of a few, shape (r, m)."""

    values: Floats
    rates: Callable[[Ints], Floats]

    @property
    def worst(self) -> float:
        return float(self.values.max(initial=0.0))


def joined(parts: list[Ratios], bars: int) -> Ratios:
    starts = np.cumsum([0, *(len(part.values) for part in parts)])

    def rates(chosen: Ints) -> Floats:
        found, owners = np.zeros((len(chosen), bars)), np.searchsorted(starts, chosen, "right") - 1
        for owner in np.unique(owners):
            found[owners == owner] = parts[owner].rates(chosen[owners == owner] - starts[owner])
        return found

    return Ratios(np.concatenate([np.zeros(0), *(part.values for part in parts)]), rates)


class SizingDemands:
    """The limits on one layout. Its bars are sized by group.

    Attributes
    ----------
    costs : ndarray, shape (g,)
        What a unit of area costs in each group: its length, by density and with any joints.
    watches_buckling : bool
        Whether the truss as a whole is checked, which is slow, and seldom needed.
    """

    def __init__(self, structure: Structure, rules: SizingRules) -> None:
        self.structure, self.rules, self.analysis = structure, rules, Reanalysis(structure)
        self.groups, self.watches_buckling = structure.group_numbers, False
        count = len(self.groups)
        self._sums = sparse.csr_array((np.ones(count), (self.groups, np.arange(count))))
        joints = rules.goal.joint_cost if rules.goal else 0.0
        self.costs = self._sums @ ((structure.lengths + joints) * structure.relative("density"))
        allowed = structure.allowed_moves(structure.nodes)
        nodes, axes = np.nonzero(np.isfinite(allowed))
        along = np.eye(structure.dimension)[axes] / allowed[nodes, axes, None]
        self._gauges = structure.matrix(np.column_stack([nodes, nodes]), along, 0 * along)

    def by_group(self, rates: Floats) -> Floats:
        return (self._sums @ rates.T).T

    def largest(self, values: np.ndarray) -> np.ndarray:
        """The largest of the bars' values in each group."""
        found = np.zeros(len(self.costs), dtype=values.dtype)
        np.maximum.at(found, self.groups, values)
        return found

    def stresses(self, solved: Solved) -> Ratios:
        structure, cases = self.structure, np.flatnonzero(self.structure.for_strength)
        tension, compression = structure.limits("sizing for stress")
        limits = np.where(solved.forces[cases] < 0, -compression, tension)
        limits /= self.rules.check.partial_factor

        def rates(chosen: Ints) -> Floats:
            case, bar = np.divmod(chosen, len(self.groups))
            return self.analysis.stress_rates(solved, cases[case], bar) / limits[case, bar, None]

        return Ratios((solved.forces[cases] / solved.areas / limits).ravel(), rates)

    def deflections(self, solved: Solved) -> Ratios:
        cases = np.flatnonzero(self.structure.for_deflection)
        shares = self._gauges @ solved.moves[:, cases]

        def rates(chosen: Ints) -> Floats:
            gauge, case = np.divmod(chosen, len(cases))
            found = self.analysis.rates(solved, self._gauges[gauge], cases[case])
            return found * np.sign(shares[gauge, case, None])

        return Ratios(np.abs(shares).ravel(), rates)

    def compliances(self, solved: Solved, limit: float = 1.0) -> Ratios:
        """The goal's sum, or each weighted case for the worst."""
        goal, (values, rates) = self.rules.goal, self.analysis.compliances(solved)
        assert goal is not None
        mix = np.diag(goal.weights) if goal.worst else goal.weights[None]
        mix = mix / limit
        return Ratios(mix @ values, lambda chosen: mix[chosen] @ rates)

    def buckling(self, solved: Solved) -> Ratios:
        structure = replace(self.structure, areas=solved.areas)
        found = critical_load(structure, Response(solved.forces, solved.moves, 0, self.groups[:0]))
        if found is None or not found.factor:
            return joined([], len(self.groups))
        ratio = self.rules.least_load_factor / found.factor
        return Ratios(np.array([ratio]), lambda chosen: -ratio * found.shares[None][chosen])

    def stiffness(self, solved: Solved) -> Ratios:
        """All that is asked of the truss as a whole."""
        parts = [self.deflections(solved)] if self._gauges.shape[0] else []
        if self.rules.compliance:
            parts.append(self.compliances(solved, self.rules.compliance))
        if self.watches_buckling:
            parts.append(self.buckling(solved))
        return joined(parts, len(self.groups))
