"""Choose catalogue sections for stress and Euler buckling."""

import numbers
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.errors import InfeasibleError, InputError
from designkit.messages import quoted
from truss.mechanics.chains import chains, straight_nodes
from truss.mechanics.statics import elastic_forces, free_directions, respond
from truss.model.goals import needed_areas
from truss.model.structure import Structure
from truss.results.analysis import Analysis
from truss.results.design import Design
from truss.sizing.catalog import Catalog

Result = TypeVar("Result", bound=Analysis)

# After this many analyses sections may only grow, which ends any cycle.
_FREE_ROUNDS = 25
_SLACK = 1 + 1e-9


def sized(result: Result, catalog: Any, factor: Any, keep_areas: bool) -> Result:
    structure = result._structure
    catalog = catalog if isinstance(catalog, Catalog) else Catalog(catalog)
    if (catalog._units.shown is None) != (structure.units.shown is None):
        raise InputError("the catalog and the problem must both have units, or neither")
    if not isinstance(factor, numbers.Real) or not 0 < float(factor) < 1e6:
        raise InputError(f"buckling_factor must be a positive number, not {quoted(factor)}")
    aim = result._aim if isinstance(result, Design) else None
    keep_areas = keep_areas or bool(aim and aim.compliance)
    largest = (aim and aim.max_area) or np.inf
    structure = _settled(structure, catalog, float(factor), keep_areas, largest)
    changes: dict[str, Any] = {"_structure": structure, "_response": respond(structure)}
    if isinstance(result, Design):
        changes |= {"_plastic_forces": None, "counts": None, "steps": (*result.steps, "sized")}
        if result._aim.volume is not None and structure.volume:
            # The least compliance falls no faster than the volume grows, and without limits on
            # the areas it rises just as fast as the volume falls.
            ratio = result._aim.volume / structure.volume
            changes["_bound"] = result._bound * (min(ratio, 1) if result._aim.max_area else ratio)
            changes["_aim"] = replace(result._aim, volume=structure.volume)
    return replace(result, **changes)


def _settled(
    structure: Structure, catalog: Catalog, factor: float, keep_areas: bool, largest: float
) -> Structure:
    order = np.lexsort((-catalog._inertias, catalog._areas))
    order = order[catalog._areas[order] <= largest * _SLACK]
    if not len(order):
        raise InfeasibleError("every section of the catalog is larger than max_area")
    areas, inertias = catalog._areas[order], catalog._inertias[order]
    modulus = structure.material.require("modulus", "sizing for buckling")
    per_inertia = np.pi**2 * modulus / (factor * _buckling_lengths(structure) ** 2)
    least = structure.areas if keep_areas else np.zeros(len(structure.bars))
    choice, rounds = np.full(len(least), -1), 0
    while True:
        forces = elastic_forces(structure)
        area = np.maximum(needed_areas(structure, forces), least)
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
    names = tuple(catalog._names[row] for row in order[choice])
    return replace(structure, sections=names, buckling_loads=per_inertia * inertias[choice])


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
