"""What the sections of a catalogue resist, at any lengths or as the members of a truss."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from truss.mechanics.chains import chains, straight_nodes
from truss.mechanics.statics import free_directions, signs
from truss.model.materials import Properties
from truss.model.member_check import MemberCheck
from truss.model.structure import Structure
from truss.sizing.catalog import Sections

_TABLE_CELLS = 10**6


class Capacities(NamedTuple):
    """What S sections resist at T lengths, with the partial factor applied.

    Attributes
    ----------
    tension : ndarray, shape (S,)
    compression : ndarray, shape (T, S)
    longest_struts : ndarray, shape (S,)
        The longest member that may be compressed. It is infinite without `max_slenderness`.
    """

    tension: Floats
    compression: Floats
    longest_struts: Floats


def resistances(
    sections: Sections, lengths: Floats, check: MemberCheck, material: Properties
) -> Capacities:
    """The capacities at positive member lengths, shape (T,), of members that are in no group."""
    tension, compression = material.limits("sizing for stress")
    every, areas = np.arange(len(sections.areas)), sections.areas
    per_length = _slenderness(sections, every, check.buckling_lengths(np.ones(1)))
    rigidities = material.require("modulus", "sizing for buckling") * areas
    buckling = check.buckling_loads(compression * areas, rigidities, lengths[:, None] * per_length)
    limit, factor = check.max_slenderness, check.partial_factor
    longest = limit / per_length if limit else np.full(len(areas), np.inf)
    squash = compression * areas / factor
    return Capacities(tension * areas / factor, np.minimum(squash, buckling), longest)


def _slenderness(sections: Sections, rows: Any, lengths: Floats) -> Floats:
    """The larger L/r, with the strong axis against the longer of two buckling lengths."""
    weak = sections.inertias[rows]
    strong = np.where(sections.turnable[rows], np.fmax(sections.strong_inertias[rows], weak), weak)
    over = np.maximum(lengths.min(axis=0) / np.sqrt(weak), lengths.max(axis=0) / np.sqrt(strong))
    return over * np.sqrt(sections.areas[rows])


class Members:
    """The bars of a structure, to be made of some sections.

    `rows` of the catalogue have the shape (m,), or (s, 1) to try each of s on every bar. A straight
    chain with no brace buckles as one member.
    """

    def __init__(self, structure: Structure, sections: Sections, check: MemberCheck) -> None:
        self.structure, self.sections, self.check = structure, sections, check
        lengths = structure.lengths.copy()
        unheld = straight_nodes(structure) & (free_directions(structure) > 0)
        for members, _ in chains(structure, unheld):
            lengths[members] = lengths[members].sum()
        self.lengths = check.buckling_lengths(lengths, structure.groups)
        self.limits = structure.limits("sizing for stress")
        self.moduli = structure.of_bars("modulus")

    def slenderness(self, rows: Ints) -> Floats:
        return _slenderness(self.sections, rows, self.lengths)

    def buckling_loads(self, rows: Ints) -> Floats:
        areas, slenderness = self.sections.areas[rows], self.slenderness(rows)
        return self.check.buckling_loads(self.limits[1] * areas, self.moduli * areas, slenderness)

    def strengths(self, rows: Ints) -> tuple[Floats, Floats]:
        """The tension and the compression that each may take."""
        areas = self.sections.areas[rows] / self.check.partial_factor
        return self.limits[0] * areas, np.minimum(self.limits[1] * areas, self.buckling_loads(rows))

    def usage(self, forces: Floats, rows: Ints) -> Floats:
        """The largest share of a strength, or of the slenderness limit, that forces (k, m) use."""
        checked, (tension, compression) = forces[self.structure.for_strength], self.strengths(rows)
        pull, push = checked.max(axis=0, initial=0.0), -checked.min(axis=0, initial=0.0)
        shares = np.maximum(pull / tension, push / compression)
        if limit := self.check.max_slenderness:
            return np.maximum(shares, signs(forces)[1] * self.slenderness(rows) / limit)
        return shares

    def usages(self, forces: Floats) -> Iterator[tuple[Ints, Floats]]:
        """The catalogue in parts: some rows, and their worst usage in each group, shape (s, g)."""
        groups, count = self.structure.group_numbers, len(self.sections.areas)
        order = np.argsort(groups, kind="stable")
        starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
        for first in range(0, count, step := max(_TABLE_CELLS // len(groups), 1)):
            rows = np.arange(first, min(first + step, count))
            yield rows, np.maximum.reduceat(self.usage(forces, rows[:, None])[:, order], starts, 1)

    def made_of(self, rows: Ints) -> Structure:
        """The structure with these sections, and with what they resist."""
        slenderness = self.slenderness(rows)
        return replace(
            self.structure,
            areas=self.sections.areas[rows],
            sections=tuple(self.sections.names[row] for row in rows),
            buckling_loads=None if self.check.column_curve == "none" else self.buckling_loads(rows),
            buckling_factor=self.check.buckling_factor,
            slenderness=None if np.isnan(slenderness).any() else slenderness,
            member_check=self.check,
            section_notes=self.sections.notes,
        )
