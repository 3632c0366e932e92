"""Put a problem's supports, loads and deflection limits on its nodes."""

from typing import Any

import numpy as np

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.messages import located
from truss.geometry.nodes import Geometry
from truss.model.conditions import Load, Support, held_directions, place_of
from truss.model.deflections import Deflection, DeflectionLimit, read_deflection
from truss.model.places import LinePlace, Place, PointPlace
from truss.units import Units

_NOTED_PLACES = 5


def place_conditions(
    conditions: dict[str, Any], limited: dict[str, Deflection], space: Geometry, units: Units
) -> tuple[Geometry, dict[str, Place], tuple[DeflectionLimit, ...]]:
    """The space with the nodes that the conditions need, their places, and the limits."""
    places, allowed = {}, []
    for name, condition in conditions.items():
        with located(name):
            places[name] = place_of(condition, space, units)
            space = space.with_nodes(places[name].points)
    for name, deflection in limited.items():
        with located(name):
            limit, place = read_deflection(deflection, space, units)
            allowed.append(limit)
            if isinstance(place, PointPlace):
                space = space.with_nodes(place.points)
            if place is not None:
                places[name] = place
    return space, places, tuple(allowed)


def nodal_restraints(
    supports: dict[str, Support], places: dict[str, Place], space: Geometry
) -> Floats:
    held = np.zeros((*space.nodes.shape, space.dimension))
    for name, support in supports.items():
        with located(name):
            nodes = places[name].shares(space)[0]
            directions = held_directions(support, space.dimension)
            held[nodes] += directions.T @ directions
    return held


def nodal_forces(
    loads: dict[str, Load],
    places: dict[str, Place],
    cases: tuple[str, ...],
    space: Geometry,
    units: Units,
) -> Floats:
    forces = np.zeros((len(cases), *space.nodes.shape))
    for name, load in loads.items():
        with located(name):
            nodes, shares = places[name].shares(space)
            total = _total_force(load, places[name], space.dimension, units)
            forces[cases.index(load.case), nodes] += shares[:, None] * total
    return forces


def _total_force(load: Load, place: Place, dimension: int, units: Units) -> Floats:
    if (load.force is None) == (load.intensity is None):
        raise InputError("give either force or, for a line load, intensity")
    what = f"{dimension} components, one for each axis"
    if load.intensity is None:
        return units.array(load.force, "force", "force", (dimension,), what)
    if not isinstance(place, LinePlace):
        raise InputError("intensity is for a load along a line. Give force instead.")
    intensity = units.array(load.intensity, "intensity", "intensity", (dimension,), what)
    return intensity * np.linalg.norm(place.ends[1] - place.ends[0])


def near_miss_notes(places: dict[str, Place]) -> list[str]:
    notes = []
    missed = [(name, words) for name, place in places.items() for words in place.missed]
    taken = [(name, words) for name, place in places.items() for words in place.taken]
    for found, fate in ((missed, "narrowly miss a node"), (taken, "are met within the tolerance")):
        shown = found if len(found) <= _NOTED_PLACES + 1 else found[:_NOTED_PLACES]
        notes += [f"{name.capitalize()}: {words}" for name, words in shown]
        if rest := found[len(shown) :]:
            notes.append(f"{len(rest):,} more places {fate}, from {rest[0][0]} on.")
    return notes
