"""Whole numbers of equal strands in the members of a design.

Counts are chosen for fixed member forces. That is safe: forces in equilibrium prove a truss strong
enough (the lower bound theorem of plasticity), and their complementary energy is at least its
compliance. With nᵢ strands of area a in member i, that energy is Σ Fᵢ/(a nᵢ), where
Fᵢ = qᵢ²lᵢ/(2E) is called the member's flexibility here.

A given total is apportioned by efficient rounding, which minimises max aᵢ/nᵢ for the ideal areas
aᵢ. For stiffness, strands are then exchanged one at a time. Strands of a given area are added
greedily, by the energy that they save for their length.

References
----------
Pukelsheim, F. and Rieder, S. (1992). Efficient rounding of approximate designs.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

import designkit as dk
from designkit.arrays import Floats, Ints, whole_number
from designkit.errors import InfeasibleError, InputError
from truss import truss_limits as limits
from truss.mechanics.chains import split_at_nodes
from truss.mechanics.statics import elastic_forces, free_directions, rebalanced, respond
from truss.model.goals import ComplianceLimited, LeastCompliance, TrussGoal
from truss.model.structure import Structure
from truss.records import DesignRecord
from truss.sizing import self_weight

_MOST_REMOVALS = 200
"""Each slight member that is tried for removal costs an analysis, and saves less than a strand."""
_MOST_ANALYSES = 50
"""New areas move the forces. This ends the iteration if it does not settle."""
_COSTLY, _FEW_FORCES = 1.15, 100
"""Rounding under self-weight that costs this much is worth an integer program, if that is small."""
_ROUNDING = 1e-7


def allocated(design: DesignRecord, strands: Any, stock_area: Any) -> DesignRecord:
    """Round a design, leaving out slight bars wherever the others do better without them."""
    structure, goal = design.structure, design.goal
    if (strands is None) == (stock_area is None):
        raise InputError("give either strands or stock_area")
    if not len(structure.bars):
        raise InputError("the design has no bars to allocate strands to")
    _require_plain_rules(structure, goal)
    structure, forces = structure.only_bars(np.arange(len(structure.bars))), design.forces
    if goal.joint_cost and not structure.unit_weight:  # New joints would move the bars' weight.
        structure, forces = split_at_nodes(structure, forces)
    area = structure.units.optional(stock_area, "area", "stock_area")
    total = None if strands is None else whole_number(strands, "strands")
    ideal = structure.areas / (area or structure.areas.sum() / min(total or 1, 1e18))
    limits.check(total or ideal.sum(), limits.STRANDS, "strands")
    if area and goal.max_area and area > goal.max_area * (1 + _ROUNDING):
        raise InputError("stock_area is larger than the design's max_area")
    rounding = _Rounding(goal, total, area)
    whole, kept = structure, np.arange(len(ideal))
    best = rounding.attempt(whole, forces)
    for turn, bar in enumerate(np.argsort(ideal)):
        if best is not None and (ideal[bar] >= 1 or turn >= _MOST_REMOVALS):
            break
        fewer = whole.only_bars(kept[kept != bar])
        try:
            moved = _rebalanced(fewer, forces[:, kept != bar], goal)
        except InfeasibleError:
            continue
        trial = rounding.attempt(fewer, moved)
        if best is None or (trial is not None and trial.value < best.value):
            best, kept, forces = trial, kept[kept != bar], moved
    costly = best and best.value > _COSTLY * design.value and design.forces.size <= _FEW_FORCES
    if whole.unit_weight and (best is None or costly):
        found = rounding.best_of(self_weight.by_integer_program(whole, total, area, goal.max_area))
        best = found if best is None or (found and found.value < best.value) else best
    if best is None:
        raise rounding.refusal(whole, whole.only_bars(kept))
    structure = best.structure.without_idle_nodes()
    return replace(
        design,
        structure=structure,
        response=respond(structure),
        plastic_forces=None if goal.is_elastic else best.forces,
        counts=best.counts,
        steps=(*design.steps, "allocated"),
        alternatives=(),
    )


def _require_plain_rules(structure: Structure, goal: TrussGoal) -> None:
    rules = {
        "deflection limits": structure.deflection_limits,
        "groups": structure.groups,
        "tension-only members": structure.ties.any(),
        "min_area": goal.min_area,
        "a compliance under self-weight": goal.is_elastic and structure.unit_weight,
    }
    for rule in (rule for rule, given in rules.items() if given):
        raise InputError(
            f"whole strands cannot be allocated with {rule}. Size the design from a catalog of "
            "areas that are multiples of one strand's, with the column_curve 'none'."
        )


def _rebalanced(structure: Structure, forces: Floats, goal: TrussGoal) -> Floats:
    """Forces in equilibrium: the elastic ones, or for stress limits the nearest to those given."""
    return elastic_forces(structure) if goal.is_elastic else rebalanced(structure, forces)


class _Allocation(NamedTuple):
    structure: Structure
    forces: Floats
    counts: Ints
    value: float


@dataclass(frozen=True)
class _Rounding:
    """A `total` of strands, or strands of a given `area`."""

    goal: TrussGoal
    total: int | None
    area: float | None

    def attempt(self, structure: Structure, forces: Floats) -> _Allocation | None:
        """Give every bar at least one strand, if the goal's conditions allow it."""
        if self.total is not None and self.total < len(structure.bars):
            return None
        if not structure.unit_weight:
            return self.best_of(self._weightless(structure, forces))
        if self.area:
            return self.best_of(
                self_weight.of_given_area(structure, forces, self.area, self._covering)
            )
        return self.best_of(self_weight.of_given_number(structure, forces, self._apportioned))

    def best_of(self, trials: Iterator[self_weight.Stranding]) -> _Allocation | None:
        """The best trial that meets the goal's conditions, up to one that cannot be balanced."""
        goal, slack, met = self.goal, 1 + 2 * _ROUNDING, []
        with suppress(InfeasibleError):
            for structure, forces, counts in trials:
                too_thick = structure.areas.max() > (goal.max_area or np.inf) * slack
                if not too_thick and goal.is_met(structure, forces, slack):
                    met.append(
                        _Allocation(structure, forces, counts, goal.value(structure, forces))
                    )
        return min(met, key=lambda allocation: allocation.value, default=None)

    def _weightless(self, structure: Structure, forces: Floats) -> Iterator[self_weight.Stranding]:
        choose = self._for_stiffness if self.goal.is_elastic else self._for_strength
        for _ in range(_MOST_ANALYSES):
            counts, area = choose(structure, forces)
            before, structure = structure.areas, replace(structure, areas=np.float64(area) * counts)
            forces = _rebalanced(structure, forces, self.goal)
            if np.allclose(structure.areas, before, rtol=1, atol=0):
                break
        yield structure, forces, counts

    @property
    def _volume(self) -> float:
        """The material that may be used."""
        return self.goal.volume if isinstance(self.goal, LeastCompliance) else np.inf

    def refusal(self, whole: Structure, needed: Structure) -> InfeasibleError:
        count, units = len(needed.bars), needed.units
        if self.total is not None and self.total < count:
            cause = f"{count} bars are needed for equilibrium. Use at least {count} strands"
        elif self.area and self.area * needed.lengths.sum() > self._volume:
            largest = units.text(0.999 * self._volume / needed.lengths.sum(), "area", 4)
            cause = f"the material is too little. Use a stock_area of at most {largest}"
        elif whole.unit_weight and (respond(whole).mechanisms or free_directions(whole).any()):
            cause = "a mechanism cannot carry a changed self-weight. Brace it, with disturbance"
        elif whole.unit_weight:
            limit = " within max_area" * bool(self.goal.max_area)
            cause = f"none were found to carry their own weight{limit}. Use more or thinner strands"
        else:
            cause = "some bar would exceed max_area. Use more or thinner strands"
        return InfeasibleError(f"the design cannot be made of these strands: {cause}.")

    def _for_strength(self, structure: Structure, forces: Floats) -> tuple[Ints, float]:
        needed = structure.needed_areas(forces)
        if self.area is None:
            counts = self._apportioned(needed)
            return counts, float((needed / counts).max())
        return self._covering(needed), self.area

    def _covering(self, needed: Floats) -> Ints:
        counts = np.ceil(needed / (self.area or 1.0) * (1 - _ROUNDING))
        return np.maximum(counts, 1).astype(np.int64)

    def _for_stiffness(self, structure: Structure, forces: Floats) -> tuple[Ints, float]:
        goal, lengths = self.goal, structure.lengths
        flexibilities = structure.energies(forces) * structure.areas
        if area := self.area:
            return self._filled(structure.areas / area, flexibilities / area, lengths), area
        counts = _exchanged(self._apportioned(structure.areas), flexibilities, lengths, goal)
        if isinstance(goal, ComplianceLimited):
            return counts, float(goal.combined(flexibilities @ (1 / counts))) / goal.compliance
        thickest = (goal.max_area or np.inf) / counts.max()
        return counts, min(self._volume / float(lengths @ counts), thickest)

    def _filled(self, ideal: Floats, flexibilities: Floats, lengths: Floats) -> Ints:
        """Start below the ideal counts, and add the strands that gain most for their length."""
        goal, area = self.goal, self.area or 1.0
        most = np.floor((goal.max_area or np.inf) / area * (1 + _ROUNDING))
        enough = goal.compliance if isinstance(goal, ComplianceLimited) else 0
        budget = self._volume / area * (1 + _ROUNDING)
        low, high = 0.0, 1 + _ROUNDING
        for _ in range(50):
            middle = (low + high) / 2
            fits = lengths @ np.clip(np.floor(ideal * middle), 1, most) <= budget
            low, high = (middle, high) if fits else (low, middle)
        counts = np.clip(np.floor(ideal * low), 1, most)
        for _ in range(100 * len(counts)):
            totals = flexibilities @ (1 / counts)
            possible = (counts < most) & (lengths <= budget - lengths @ counts)
            if not possible.any() or goal.combined(totals) <= enough * (1 + _ROUNDING):
                break
            gains = _case_factors(totals, goal) @ flexibilities / (counts * (counts + 1) * lengths)
            counts[np.where(possible, gains, -1.0).argmax()] += 1
        return counts.astype(np.int64)

    def _apportioned(self, areas: Floats) -> Ints:
        """Efficient rounding makes the largest area / count least, and gives each bar a strand.

        Under a limit on areas, strands must divide that limit, and those left over go to the
        bars with room for them.
        """
        total, limit = self.total or 1, self.goal.max_area
        shares = np.maximum(areas, 1e-9 * areas.max())
        counts = dk.round_weights(shares / shares.sum(), total)
        if not limit or (areas / counts).max() * counts.max() <= limit:
            return counts
        for most in range(counts.max(), max(counts.max() - 100, 0), -1):
            fewer = np.clip(np.ceil(shares / limit * most * (1 - _ROUNDING)), 1, most)
            spare = total - int(fewer.sum())
            if 0 <= spare <= (most - fewer).sum():
                for _ in range(spare):
                    fewer[np.where(fewer < most, shares / fewer, 0).argmax()] += 1
                return fewer.astype(np.int64)
        return counts


def _case_factors(totals: Floats, goal: TrussGoal) -> Floats:
    """How much each case's compliance matters now. The worst is approached by a high power."""
    weighted = goal.weights * totals
    return goal.weights * ((weighted / weighted.max()) ** 20 if goal.worst else 1.0)


def _exchanged(counts: Ints, flexibilities: Floats, lengths: Floats, goal: TrussGoal) -> Ints:
    """Move single strands while that lowers compliance × volume, which is free of their area."""

    def product(trial: Ints) -> float:
        return float(goal.combined(flexibilities @ (1 / trial)) * (lengths @ trial))

    most = counts.max() if goal.max_area else np.inf
    for _ in range(10 * len(counts)):
        flexibility = _case_factors(flexibilities @ (1 / counts), goal) @ flexibilities
        flexibility, cost = flexibility / (flexibility @ (1 / counts)), lengths / (lengths @ counts)
        gains = np.where(counts < most, flexibility / (counts * (counts + 1.0)) - cost, -np.inf)
        rises = flexibility / (counts * np.maximum(counts - 1.0, 1))
        losses = np.where(counts > 1, rises - cost, np.inf)
        trial = counts.copy()
        trial[gains.argmax()] += 1
        trial[losses.argmin()] -= 1
        if trial.min() < 1 or trial.max() > most or product(trial) >= product(counts):
            break
        counts = trial
    return counts
