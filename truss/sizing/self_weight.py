"""Whole strands that carry their own weight, under stress limits.

The counts n change the loads, so rounding and analysis alternate. Where that finds nothing, the
counts come from an integer program. With λ = 1/a for strands of area a, and forces per strand area
s = λq, it is linear: Bᵀs = λf + Wn and −σ⁻n ≤ s ≤ σ⁺n, where Wn is the strands' weight.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from designkit.arrays import Floats, Ints
from truss import truss_limits as limits
from truss.mechanics.statics import elastic_forces, rebalanced
from truss.model.structure import Structure

Stranding = tuple[Structure, Floats, Ints]
"""A structure of whole strands, forces that balance its loads, and its counts."""

_APPORTIONINGS = 20
_FREE_ROUNDS = 4
_GROWTHS = 300
"""Enough for strands of which 95% go to carrying strands."""
_PROGRAM_FORCES = 2_000
_PROGRAM_OPTIONS = {"node_limit": 500, "mip_rel_gap": 1e-3, "time_limit": 20}
_MARGIN = 1 - 1e-6
"""Keeps the integer program's own tolerance within the stress limits."""


def of_given_area(
    structure: Structure, forces: Floats, area: float, choose: Callable[[Floats], Ints]
) -> Iterator[Stranding]:
    """Round up until no count changes. After a few rounds they may only grow, which ends cycles."""
    counts = np.zeros(len(structure.bars), dtype=np.int64)
    for turn in range(_GROWTHS):
        needed = structure.needed_areas(forces)
        if needed.sum() > area * limits.STRANDS:
            return
        wanted = np.maximum(choose(needed), counts * (turn >= _FREE_ROUNDS))
        if np.array_equal(wanted, counts):
            yield structure, forces, counts
            return
        counts = wanted
        structure = replace(structure, areas=area * counts.astype(np.float64))
        forces = rebalanced(structure, forces)


def of_given_number(
    structure: Structure, forces: Floats, choose: Callable[[Floats], Ints]
) -> Iterator[Stranding]:
    """Apportion while that gains. Forces are linear in the area, so its least is exact."""
    tension, compression = structure.limits("whole strands")
    seen, largest, lightest = set(), 1e6 * structure.areas.max(), np.inf
    for _ in range(_APPORTIONINGS):
        needed = structure.needed_areas(forces)
        counts = choose(needed)
        if counts.tobytes() in seen or needed.max() > largest:
            return
        seen.add(counts.tobytes())
        area = float((needed / counts).max())
        structure = replace(structure, areas=area * counts.astype(np.float64))
        forces = rebalanced(structure, forces)
        rates = elastic_forces(structure, structure.total_loads - structure.loads) / area
        fixed = forces - area * rates
        demands = np.concatenate([fixed, -fixed])
        rooms = np.concatenate([tension * counts - rates, compression * counts + rates])
        checked = np.tile(structure.for_strength, 2)
        demands, rooms = demands[checked], rooms[checked]
        least = float((demands[rooms > 0] / rooms[rooms > 0]).max())
        if least > 0 and (demands <= least * rooms)[rooms <= 0].all():
            structure = replace(structure, areas=least * counts.astype(np.float64))
            forces = fixed + least * rates
            yield structure, forces, counts
            if structure.volume > 0.999 * lightest:
                return
            lightest = structure.volume


def by_integer_program(
    structure: Structure, total: int | None, area: float | None, max_area: float | None
) -> Iterator[Stranding]:
    """The least volume for a given area, or the least area for a given total."""
    from scipy.optimize import Bounds, LinearConstraint

    from truss.sizing.highs import milp

    m, k = len(structure.bars), len(structure.cases)
    if m * k > _PROGRAM_FORCES:
        return
    unit = area or structure.areas.sum() / (total or 1)
    stress = float(np.max(structure.limits("whole strands")))
    rows = _program_rows(structure, unit, stress)
    rows.append((np.r_[np.ones(m), np.zeros(k * m + 1)][None], total or 1, total or np.inf))
    if max_area:
        room = np.full((m, 1), -max_area / unit)
        rows.append((sparse.hstack([sparse.eye_array(m, m + k * m), room]), -np.inf, 0))
    most = np.full(m, total) if total else 10 * structure.areas / unit + 50
    lowest = np.r_[np.zeros(m), np.full(k * m, -np.inf), 1.0 if area else 1e-3]
    highest = np.r_[np.floor(most), np.full(k * m, np.inf), 1.0 if area else 1e3]
    costs = structure.lengths / structure.lengths.max() * bool(area)
    found = milp(
        np.r_[costs, np.zeros(k * m), -float(not area)],
        constraints=[LinearConstraint(*row) for row in rows],
        integrality=np.arange(len(lowest)) < m,
        bounds=Bounds(lowest, highest),
        options=dict(_PROGRAM_OPTIONS),
    ).x
    if found is not None:
        counts, area = np.rint(found[:m]).astype(np.int64), area or unit / found[-1]
        used = np.flatnonzero(counts)
        stranded = replace(structure, areas=area * counts.astype(np.float64)).only_bars(used)
        forces = found[m:-1].reshape(k, m)[:, used] * stress * area
        yield stranded, rebalanced(stranded, forces), counts[used]


def _program_rows(structure: Structure, area: float, stress: float) -> list[tuple]:
    """Equilibrium and the stress limits, over n, s and λ in units of an area and a stress."""
    bars, along, k = structure.bars, structure.directions, len(structure.cases)
    halves = np.zeros(along.shape)
    halves[:, -1] = structure.unit_weight * structure.lengths / (2 * stress)
    weights = sparse.vstack(
        [factor * structure.matrix(bars, halves, halves).T for factor in structure.weight_factors]
    )
    balance = sparse.block_diag([structure.matrix(bars, -along, along).T] * k)
    loads = structure.at_free(structure.loads).T.reshape(-1, 1) / (area * stress)
    rows: list[tuple] = [(sparse.hstack([weights, balance, -loads]), 0, 0)]
    each, nothing = sparse.eye_array(k * len(bars)), np.zeros((k * len(bars), 1))
    highest = np.repeat(np.where(structure.for_strength, 0.0, np.inf), len(bars))
    for sign, limit in zip((1, -1), structure.limits("whole strands"), strict=True):
        strengths = sparse.vstack([sparse.diags_array(_MARGIN * limit / stress)] * k)
        rows.append((sparse.hstack([-strengths, sign * each, nothing]), -np.inf, highest))
    return rows
