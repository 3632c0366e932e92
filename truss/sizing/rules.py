"""The rules by which sections are chosen, as a user gives them and in numbers."""

import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import numpy as np

from designkit.arrays import whole_number
from designkit.errors import InfeasibleError, InputError
from designkit.messages import quoted, suggest
from designkit.parsing.units import has_unit
from truss.geometry.layout import label_of
from truss.model.goals import ComplianceLimited, TrussGoal
from truss.model.member_check import CURVES, LengthRule, MemberCheck
from truss.model.structure import Structure
from truss.sizing.catalog import Sections, sections_of

SLACK = 1 + 1e-9
"""Sizing lets a limit be exceeded by this factor, which is rounding."""


@dataclass(frozen=True, eq=False)
class Sizing:
    """A catalogue, and the rules that its sections must meet.

    Parameters
    ----------
    catalog : Catalog
    column_curve : {"euler", "a0", "a", "b", "c", "d", "aisc", "none"}
        What a strut resists: Euler's load, or what a curve of EN 1993-1-1 or AISC 360 E3 gives
        with the compression limit as the yield stress. ``"none"`` checks stress alone.
    partial_factor : float
        Every resistance is divided by it. It is γM, Ω or 1/φ, and at least 1.
    max_slenderness : float, optional
        The largest buckling length over radius of gyration, for members that are ever compressed.
    length_in_plane, length_out_of_plane : float or dict
        The buckling lengths, as a factor on each member's length. A dict gives a factor, or a
        length with its unit, for some groups of members. Where the two differ, a section's
        strong axis is turned against the longer.
    max_sections : int, optional
        The most different sections in the truss.
    buckling_factor : float
        The safety factor on Euler's load, of each member and of the truss as a whole.
    keep_areas : bool
        Let no bar become thinner, so that no stiffness is lost.

    Examples
    --------
    >>> import truss
    >>> problem = truss.Problem(
    ...     truss.Layout([[0, 0], [8, 0], [4, 3]], [(0, 1), (0, 2), (1, 2)], unit="m"),
    ...     [truss.Support(node=0), truss.Support(node=1, fix="y")],
    ...     truss.Load(node=2, force=["0 kN", "-60 kN"]),
    ...     material="steel",
    ... )
    >>> rules = truss.Sizing(truss.Catalog.tubes(), column_curve="a", max_slenderness=200)
    >>> design = truss.minimize_volume(problem, sizing=rules)
    >>> design.sections
    ('21.3 × 2.3', '88.9 × 3.2', '88.9 × 3.2')
    >>> design.utilization.round(2)
    array([0.82, 0.84, 0.84])
    """

    catalog: Any
    _: KW_ONLY
    column_curve: str = "euler"
    partial_factor: float = 1.0
    max_slenderness: float | None = None
    length_in_plane: float | Mapping[str, Any] = 1.0
    length_out_of_plane: float | Mapping[str, Any] = 1.0
    max_sections: int | None = None
    buckling_factor: float = 1.0
    keep_areas: bool = False


@dataclass(frozen=True, eq=False)
class SizingRules:
    """All that a given layout is sized for, beside the deflection limits that it holds itself.

    Attributes
    ----------
    sections : Sections, optional
        Those that the goal's limits on areas allow. Without any, areas are continuous.
    goal : optional
        It gives the limits on areas and on compliance.
    stable : bool
        Whether the truss must be no mechanism, and not buckle as a whole below
        `least_load_factor`.
    """

    sections: Sections | None = None
    check: MemberCheck = field(default_factory=MemberCheck)
    goal: TrussGoal | None = None
    keep_areas: bool = False
    stable: bool = False

    @classmethod
    def read(
        cls, sizing: Any, structure: Structure, goal: TrussGoal | None = None, stable: bool = False
    ) -> Self:
        """From a `Sizing`, or None for continuous areas. `structure` gives units and groups."""
        if sizing is None:
            return cls(goal=goal, stable=stable)
        if not isinstance(sizing, Sizing):
            raise InputError(f"sizing must be a truss.Sizing, not {quoted(sizing)}")
        check, sections = _check(sizing, structure), sections_of(sizing.catalog, structure.units)
        structure.material.require("modulus", "sizing from a catalog")
        structure.material.limits("sizing for stress")
        if np.isnan(sections.inertias).any() and (
            check.column_curve != "none" or check.max_slenderness
        ):
            raise InputError(
                "the catalog has no column 'inertia', which buckling and slenderness need. Add "
                "it, or set column_curve to 'none' and give no max_slenderness."
            )
        return cls(_within(sections, goal), check, goal, bool(sizing.keep_areas), stable)

    @property
    def min_area(self) -> float:
        return (self.goal and self.goal.min_area) or 0.0

    @property
    def max_area(self) -> float:
        return (self.goal and self.goal.max_area) or np.inf

    @property
    def compliance(self) -> float | None:
        return self.goal.compliance if isinstance(self.goal, ComplianceLimited) else None

    @property
    def limits_stress(self) -> bool:
        """A goal of compliance takes the place of the stress limits, unless there are sections."""
        return self.sections is not None or self.goal is None or not self.goal.is_elastic

    @property
    def least_load_factor(self) -> float:
        """The least critical load factor of a `stable` truss."""
        return max(self.check.buckling_factor, 1.0) * self.check.partial_factor


def _within(sections: Sections, goal: TrussGoal | None) -> Sections:
    least, most = (goal and goal.min_area) or 0.0, (goal and goal.max_area) or np.inf
    if sections.areas[0] > most * SLACK:
        raise InfeasibleError("every section of the catalog is larger than max_area")
    rows = np.flatnonzero((sections.areas * SLACK >= least) & (sections.areas <= most * SLACK))
    if not len(rows):
        allowed = "from min_area to max_area" if most < np.inf else "of at least min_area"
        raise InfeasibleError(f"no section of the catalog has an area {allowed}")
    return sections.take(rows)


def _check(sizing: Sizing, structure: Structure) -> MemberCheck:
    curve = "".join(str(sizing.column_curve).lower().split())
    if curve not in CURVES or sizing.column_curve is None:
        hint = suggest(curve, CURVES)
        raise InputError(f"there is no column_curve {quoted(sizing.column_curve)}.{hint}")
    if (partial := _positive(sizing.partial_factor, "partial_factor")) < 1:
        raise InputError(
            f"partial_factor divides the resistances, so it is at least 1, not {partial:g}. "
            "For a resistance factor φ, give 1/φ."
        )
    slenderness, count = sizing.max_slenderness, sizing.max_sections
    return MemberCheck(
        curve,
        partial,
        _positive(sizing.buckling_factor, "buckling_factor"),
        None if slenderness is None else _positive(slenderness, "max_slenderness"),
        _length_rule(sizing.length_in_plane, "length_in_plane", structure),
        _length_rule(sizing.length_out_of_plane, "length_out_of_plane", structure),
        None if count is None else whole_number(count, "max_sections"),
    )


def _positive(value: Any, name: str) -> float:
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or not 0 < float(value) < 1e6:
        raise InputError(f"{name} must be a positive number, not {quoted(value)}")
    return float(value)


def _length_rule(given: Any, name: str, structure: Structure) -> LengthRule:
    if not isinstance(given, Mapping):
        if has_unit(given):
            raise InputError(
                f"{name} is a factor on every member's length. Give a length for a group, as in "
                "{ chord = '6 m' }."
            )
        return _positive(given, name)
    rule, known = {}, [group for group in dict.fromkeys(structure.groups or ()) if group]
    for key, value in given.items():
        group, what = label_of(key), f"{name} of {quoted(key)}"
        if group not in known:
            hint = suggest(group, known) if known else " Give the bars groups."
            raise InputError(f"{name}: there is no group {quoted(key)}.{hint}")
        if has_unit(value):
            rule[group] = (0.0, structure.units.positive(value, "length", what))
        else:
            rule[group] = (_positive(value, what), 0.0)
    return rule
