"""Choose catalogue sections for stress and Euler buckling, by fully stressed design.

Each member gets the lightest section with A ≥ max(q/σ⁺, −q/σ⁻) and π²EI/L² ≥ −γq for its force q
in every load case, where γ is the buckling factor. New areas move the forces of a statically
indeterminate truss, so analysis and choice alternate until no section changes. The result is safe
by these two checks, but need not be the lightest that is.

References
----------
Haftka, R. T. and Gürdal, Z. (1992). Elements of Structural Optimization, third edition.
"""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.errors import InfeasibleError, InputError
from designkit.messages import quoted
from truss.mechanics.chains import chains, split_at_nodes, straight_nodes
from truss.mechanics.statics import elastic_forces, free_directions, respond
from truss.model.goals import ComplianceLimited
from truss.model.structure import Structure
from truss.records import AnalysisRecord, DesignRecord
from truss.sizing.catalog import Sections, sections_of

# After this many analyses sections may only grow, which ends any cycle.
_FREE_ROUNDS = 25
_SLACK = 1 + 1e-9


def sized(result: AnalysisRecord, catalog: Any, factor: Any, keep_areas: bool) -> AnalysisRecord:
    goal = result.goal if isinstance(result, DesignRecord) else None
    keep_areas = keep_areas or isinstance(goal, ComplianceLimited)
    largest = (goal and goal.max_area) or np.inf
    structure = result.structure
    if goal and goal.joint_cost:
        structure = split_at_nodes(
            structure.only_bars(np.arange(len(structure.bars))), result.forces
        )[0]
    sections = sections_of(catalog, structure.units)
    structure = _fully_stressed(structure, sections, factor, keep_areas, largest)
    result = replace(result, structure=structure, response=respond(structure))
    if not isinstance(result, DesignRecord):
        return result
    goal, bound = result.goal, result.bound
    if structure.volume:
        goal, bound = goal.resized(structure.volume, bound)
    result, steps = replace(result, alternatives=()), (*result.steps, "sized")
    return replace(result, goal=goal, bound=bound, plastic_forces=None, counts=None, steps=steps)


def sized_afresh(structure: Structure, catalog: Any, factor: Any) -> AnalysisRecord:
    """Size bars that have no areas, starting from the lightest section in each."""
    sections = sections_of(catalog, structure.units)
    structure = replace(structure, areas=np.full(len(structure.bars), sections.areas[0]))
    structure = _fully_stressed(structure, sections, factor, False, np.inf)
    return AnalysisRecord(structure, respond(structure))


def _fully_stressed(
    structure: Structure, sections: Sections, factor: Any, keep_areas: bool, largest: float
) -> Structure:
    if not isinstance(factor, numbers.Real) or not 0 < float(factor) < 1e6:
        raise InputError(f"buckling_factor must be a positive number, not {quoted(factor)}")
    areas, inertias, factor = sections.areas, sections.inertias, float(factor)
    areas = areas[areas <= largest * _SLACK]
    if not len(areas):
        raise InfeasibleError("every section of the catalog is larger than max_area")
    structure.material.require("modulus", "sizing for buckling")
    per_inertia = (
        np.pi**2 * structure.of_bars("modulus") / (factor * _buckling_lengths(structure) ** 2)
    )
    least = structure.areas if keep_areas else np.zeros(len(structure.bars))
    choice, rounds = np.full(len(least), -1), 0
    while True:
        forces = elastic_forces(structure)
        area = np.maximum(structure.needed_areas(forces), least)
        inertia = -forces.min(axis=0) / per_inertia
        earliest = choice if rounds >= _FREE_ROUNDS else np.zeros_like(choice)
        lightest = _lightest(areas, inertias, area, inertia, earliest)
        # Forces may yet move away from a bar that nothing fits, so it gets the largest for now.
        fitted = np.where(lightest < 0, len(areas) - 1, lightest)
        if np.array_equal(fitted, choice):
            break
        choice, rounds = fitted, rounds + 1
        structure = replace(structure, areas=areas[choice])
    for bar in np.flatnonzero(lightest < 0):
        units, (start, end) = structure.units, structure.bars[bar]
        raise InfeasibleError(
            f"no section is enough for the bar from {structure.node_text(start)} to "
            f"{structure.node_text(end)}, which needs an area of {units.text(area[bar], 'area', 4)}"
            f" and an inertia of {units.text(max(inertia[bar], 0.0), 'inertia', 4)}. "
            "Add larger sections."
        )
    return replace(
        structure,
        sections=tuple(sections.names[row] for row in choice),
        buckling_loads=per_inertia * inertias[choice],
        buckling_factor=factor,
        section_notes=sections.notes,
    )


def _lightest(areas: Floats, inertias: Floats, area: Floats, inertia: Floats, start: Ints) -> Ints:
    """For each bar, the first section from `start` on that is enough, or -1."""
    choice = np.full(len(area), -1)
    for row in reversed(range(len(areas))):
        enough = (areas[row] * _SLACK >= area) & (inertias[row] * _SLACK >= inertia)
        choice[enough & (row >= start)] = row
    return choice


def _buckling_lengths(structure: Structure) -> Floats:
    lengths = structure.lengths.copy()
    unheld = straight_nodes(structure) & (free_directions(structure) > 0)
    for members, _ in chains(structure, unheld):
        lengths[members] = lengths[members].sum()
    return lengths
