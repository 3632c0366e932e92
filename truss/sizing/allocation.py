"""Whole numbers of equal strands in the bars of a design.

Counts are chosen for fixed bar forces. That is safe: forces in equilibrium prove a truss strong
enough, and their energy is at least its compliance.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import designkit as dk
from designkit import file_limits as file_limits
from designkit.arrays import Floats, Ints, whole_number
from designkit.errors import InfeasibleError, InputError
from truss import truss_limits
from truss.mechanics.statics import elastic_forces, respond
from truss.model.goals import Aim, energies, needed_areas
from truss.model.structure import Structure
from truss.results.design import Design

_MOST_REMOVALS = 200
_MOST_ANALYSES = 50
_ROUNDING = 1e-7


def allocated(design: Design, strands: Any, stock_area: Any) -> Design:
    """Round a design, leaving out slight bars wherever the others do better without them."""
    structure, aim = design._structure, design._aim
    if (strands is None) == (stock_area is None):
        raise InputError("give either strands or stock_area")
    if not len(structure.bars):
        raise InputError("the design has no bars to allocate strands to")
    area = structure.units.optional(stock_area, "area", "stock_area")
    total = None if strands is None else whole_number(strands, "strands")
    ideal = structure.areas / (area or structure.areas.sum() / min(total or 1, 1e18))
    file_limits.check(total or ideal.sum(), truss_limits.STRANDS, "strands")
    if area and aim.max_area and area > aim.max_area * (1 + _ROUNDING):
        raise InputError("stock_area is larger than the design's max_area")
    rounding = _Rounding(aim, total, area)
    whole = replace(structure, sections=None, buckling_loads=None)
    kept, forces = np.arange(len(ideal)), design._forces
    best = rounding.attempt(whole, forces)
    for turn, bar in enumerate(np.argsort(ideal)):
        if best is not None and (ideal[bar] >= 1 or turn >= _MOST_REMOVALS):
            break
        fewer = whole.only_bars(kept[kept != bar])
        try:
            moved = _rebalanced(fewer, forces[:, kept != bar], aim)
        except InfeasibleError:
            continue
        trial = rounding.attempt(fewer, moved)
        if best is None or (trial is not None and trial.value < best.value):
            best, kept, forces = trial, kept[kept != bar], moved
    if best is None:
        raise rounding.refusal(whole.only_bars(kept))
    structure = best.structure.without_idle_nodes()
    return replace(
        design,
        _structure=structure,
        _response=respond(structure),
        _plastic_forces=None if aim.is_elastic else best.forces,
        counts=best.counts,
        steps=(*design.steps, "allocated"),
    )


def _rebalanced(structure: Structure, forces: Floats, aim: Aim) -> Floats:
    """Forces in equilibrium: the elastic ones, or for stress limits the nearest to those given."""
    if aim.is_elastic:
        return elastic_forces(structure)
    return forces + elastic_forces(structure, structure.total_loads - structure.resultants(forces))


@dataclass(frozen=True)
class _Allocation:
    structure: Structure
    forces: Floats
    counts: Ints
    value: float


@dataclass(frozen=True)
class _Rounding:
    """A `total` of strands, or strands of a given `area`."""

    aim: Aim
    total: int | None
    area: float | None

    def attempt(self, structure: Structure, forces: Floats) -> _Allocation | None:
        """Give every bar at least one strand, if the goal's conditions allow it."""
        if self.total is not None and self.total < len(structure.bars):
            return None
        choose = self._for_stiffness if self.aim.is_elastic else self._for_strength
        for _ in range(_MOST_ANALYSES):
            counts, area = choose(structure, forces)
            before, structure = structure.areas, replace(structure, areas=np.float64(area) * counts)
            try:
                forces = _rebalanced(structure, forces, self.aim)
            except InfeasibleError:
                return None
            if np.allclose(
                structure.areas, before, rtol=1e-10 if structure.unit_weight else 1, atol=0
            ):
                break
        value = self.aim.value(structure, forces)
        return (
            _Allocation(structure, forces, counts, value) if self._met(structure, forces) else None
        )

    def _met(self, structure: Structure, forces: Floats) -> bool:
        aim, slack = self.aim, 1 + 2 * _ROUNDING
        if structure.areas.max() > (aim.max_area or np.inf) * slack:
            return False
        if aim.volume is not None:
            return structure.volume <= aim.volume * slack
        if aim.compliance is not None:
            compliance = aim.combined(energies(structure, forces).sum(axis=1))
            return bool(compliance <= aim.compliance * slack)
        return bool((needed_areas(structure, forces) <= structure.areas * slack).all())

    def refusal(self, needed: Structure) -> InfeasibleError:
        count, units = len(needed.bars), needed.units
        if self.total is not None and self.total < count:
            cause = f"{count} bars are needed for equilibrium. Use at least {count} strands"
        elif self.area and self.aim.volume and self.area * needed.lengths.sum() > self.aim.volume:
            largest = units.text(0.999 * self.aim.volume / needed.lengths.sum(), "area", 4)
            cause = f"the material is too little. Use a stock_area of at most {largest}"
        elif needed.unit_weight:
            cause = "a mechanism cannot carry a changed self-weight. Brace it, with disturbance"
        else:
            cause = "some bar would exceed max_area. Use more or thinner strands"
        return InfeasibleError(f"the design cannot be made of these strands: {cause}.")

    def _for_strength(self, structure: Structure, forces: Floats) -> tuple[Ints, float]:
        needed = needed_areas(structure, forces)
        if self.area is None:
            counts = self._apportioned(needed)
            return counts, float((needed / counts).max())
        counts = np.maximum(np.ceil(needed / self.area * (1 - _ROUNDING)), 1).astype(np.int64)
        return counts, self.area

    def _for_stiffness(self, structure: Structure, forces: Floats) -> tuple[Ints, float]:
        aim, lengths = self.aim, structure.lengths
        burdens = energies(structure, forces) * structure.areas
        if self.area is not None:
            return self._filled(
                structure.areas / self.area, burdens / self.area, lengths
            ), self.area
        counts = _exchanged(self._apportioned(structure.areas), burdens, lengths, aim)
        if aim.volume is None:
            return counts, float(aim.combined(burdens @ (1 / counts))) / (aim.compliance or 1.0)
        return counts, min(
            aim.volume / float(lengths @ counts), (aim.max_area or np.inf) / counts.max()
        )

    def _filled(self, ideal: Floats, burdens: Floats, lengths: Floats) -> Ints:
        """Start below the ideal counts, and add the strands that gain most for their length."""
        aim, area = self.aim, self.area or 1.0
        most = np.floor((aim.max_area or np.inf) / area * (1 + _ROUNDING))
        room = (aim.volume or np.inf) / area * (1 + _ROUNDING)
        low, high = 0.0, 1 + _ROUNDING
        for _ in range(50):
            middle = (low + high) / 2
            fits = lengths @ np.clip(np.floor(ideal * middle), 1, most) <= room
            low, high = (middle, high) if fits else (low, middle)
        counts = np.clip(np.floor(ideal * low), 1, most)
        for _ in range(100 * len(counts)):
            totals = burdens @ (1 / counts)
            possible = (counts < most) & (lengths <= room - lengths @ counts)
            if not possible.any() or aim.combined(totals) <= (aim.compliance or 0) * (
                1 + _ROUNDING
            ):
                break
            gains = _urgency(totals, aim) @ burdens / (counts * (counts + 1) * lengths)
            counts[np.where(possible, gains, -1.0).argmax()] += 1
        return counts.astype(np.int64)

    def _apportioned(self, areas: Floats) -> Ints:
        """Efficient rounding makes the largest area / count least, and gives each bar a strand.

        Under a limit on areas, strands must divide that limit, and those left over go to the
        bars with room for them.
        """
        total, limit = self.total or 1, self.aim.max_area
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


def _urgency(totals: Floats, aim: Aim) -> Floats:
    """How much each case's compliance matters now. The worst is approached by a high power."""
    weighted = aim.weights * totals
    return aim.weights * ((weighted / weighted.max()) ** 20 if aim.worst else 1.0)


def _exchanged(counts: Ints, burdens: Floats, lengths: Floats, aim: Aim) -> Ints:
    """Move single strands while that lowers compliance × volume, which is free of their area."""

    def product(trial: Ints) -> float:
        return float(aim.combined(burdens @ (1 / trial)) * (lengths @ trial))

    most = counts.max() if aim.max_area else np.inf
    for _ in range(10 * len(counts)):
        burden = _urgency(burdens @ (1 / counts), aim) @ burdens
        burden, cost = burden / (burden @ (1 / counts)), lengths / (lengths @ counts)
        gains = np.where(counts < most, burden / (counts * (counts + 1.0)) - cost, -np.inf)
        losses = np.where(
            counts > 1, burden / (counts * np.maximum(counts - 1.0, 1)) - cost, np.inf
        )
        trial = counts.copy()
        trial[gains.argmax()] += 1
        trial[losses.argmin()] -= 1
        if trial.min() < 1 or trial.max() > most or product(trial) >= product(counts):
            break
        counts = trial
    return counts
