"""A material for each bar: its own values first, then its named material's, then the problem's."""

from dataclasses import astuple, replace
from typing import Any

import numpy as np

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.messages import listed, quoted, suggest
from truss.geometry.nodes import Geometry
from truss.model.materials import KINDS, NAMED, Material, Properties, standard_name
from truss.units import Units


def with_bar_materials(
    space: Geometry, base: Properties, units: Units
) -> tuple[Geometry, Properties]:
    """Settle every bar's values.

    The space keeps those that differ between bars, and the names. The material returned has the
    others, and the largest of each that differs.
    """
    if space.bars is None or (space.bar_materials is None and not space.bar_values):
        return space, base
    given = space.bar_materials or ("",) * len(space.bars)
    keys = [each.strip() if isinstance(each, str) else id(each) for each in given]
    distinct = dict(zip(keys, given, strict=True))
    kinds = {key: _properties(each, base, units, len(distinct)) for key, each in distinct.items()}
    unknown = [key for key, kind in kinds.items() if kind is None]
    _require_values(unknown, keys, space.bar_values)
    found = {key: kind or replace(base, name=str(key)) for key, kind in kinds.items()}
    values = _values([found[key] for key in keys], space)
    names = tuple(found[key].name or "" for key in keys)
    differing = {key: column for key, column in values.items() if np.ptp(column) > 0}
    largest = [float(values[key].max()) if key in values else None for key in KINDS]
    material = Properties(", ".join(filter(None, dict.fromkeys(names))) or None, *largest)
    notes = _notes(base, list(found.values()), unknown, space.bar_values)
    shown = names if differing and space.bar_materials and any(names) else None
    space = replace(space, bar_materials=shown, bar_values=differing, notes=space.notes + notes)
    return space, material


def _properties(given: Any, base: Properties, units: Units, kinds: int) -> Properties | None:
    """The values that a name or a material stands for, or None for a name that is not known."""
    if isinstance(given, str):
        name = standard_name(given)
        if not name or name == base.name:
            return base
        if name not in NAMED or not units.shown:
            return None
        if kinds == 1 and base.name is None:  # The name only says what the problem's material is.
            return _filled(replace(base, name=name), Properties.of(name, units))
    elif not isinstance(given, Material):
        raise InputError(f"materials must be names or Materials, not {quoted(given)}")
    return _filled(Properties.of(given, units), base)


def _filled(first: Properties, second: Properties) -> Properties:
    values = [getattr(first, key) or getattr(second, key) for key in KINDS]
    return Properties(first.name, *values)


def _require_values(unknown: list[Any], keys: list[Any], columns: dict[str, Floats]) -> None:
    """Where the bars differ in material, a name that is not known needs values of its own."""
    if not unknown or len(set(keys)) == 1:
        return
    bare = np.all([np.ones(len(keys), dtype=bool), *map(np.isnan, columns.values())], axis=0)
    for name in (keys[row] for row in np.flatnonzero(bare) if keys[row] in unknown):
        raise InputError(
            f"the values of the bars' material {quoted(name)} are not known."
            f"{suggest(name, NAMED)} Or give the bars columns such as modulus and tension_limit."
        )


def _values(materials: list[Properties], space: Geometry) -> dict[str, Floats]:
    values = {}
    for key in KINDS:
        column = np.array([getattr(each, key) or np.nan for each in materials])
        own = space.bar_values.get(key, column)
        column = np.where(np.isnan(own), column, own)
        if np.isnan(column).all():
            continue
        for bar in np.flatnonzero(np.isnan(column)):
            name = quoted(space.bar_labels[bar]) if space.bar_labels else f"{bar} (counted from 0)"
            raise InputError(
                f"bar {name} has no {key}, but others do. Give it one, or the problem a material."
            )
        values[key] = column
    return values


def _notes(
    base: Properties, found: list[Properties], unknown: list[Any], columns: dict[str, Floats]
) -> tuple[str, ...]:
    notes = []
    borrowed = [key for key in KINDS if key not in columns and getattr(base, key)]
    source = f"{_words(borrowed)} of {base.name or 'the material given'}"
    if unknown and borrowed:
        notes.append(f"The material {listed(unknown)} is not known, so its bars have the {source}.")
    elif columns and borrowed and base in found:
        notes.append(f"The bars have their own {_words(list(columns))}, but the {source}.")
    stated = {(key, getattr(base, key)) for key in KINDS if getattr(base, key)}
    if stated and not any(stated <= set(zip(KINDS, astuple(f)[1:], strict=True)) for f in found):
        notes.append("The bars' own materials take the place of the problem's material.")
    return tuple(notes)


def _words(keys: list[str]) -> str:
    words = [key.replace("_", " ") for key in keys]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
