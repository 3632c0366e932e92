"""What a member resists: its squash load, and in compression a column curve's share of that.

A strut of area A, stress limit f and slenderness L/r has the Euler load N_cr = π²EA/(L/r)², and
the relative slenderness λ = √(Af/N_cr). It resists χAf/γ, where γ is the partial factor and

    EN 1993-1-1   χ = 1/(Φ + √(Φ² − λ²)) ≤ 1, with Φ = (1 + α(λ − 0.2) + λ²)/2
    AISC 360      χ = 0.658^(λ²) up to λ² = 2.25, and 0.877/λ² beyond
    Euler         χ = 1/λ² ≤ 1

References
----------
EN 1993-1-1 (2005). Eurocode 3: Design of steel structures, clause 6.3.1.2 and table 6.1.
ANSI/AISC 360 (2016). Specification for Structural Steel Buildings, section E3.
"""

from dataclasses import dataclass

import numpy as np

from designkit.arrays import Floats
from designkit.io.saved import savable
from truss.units import Units

IMPERFECTIONS = {"a0": 0.13, "a": 0.21, "b": 0.34, "c": 0.49, "d": 0.76}
"""The factors α of EN 1993-1-1's curves."""
CURVES = (*IMPERFECTIONS, "aisc", "euler", "none")

LengthRule = float | dict[str, tuple[float, float]]
"""A factor on every member's length or, by group, a factor and a length of which one is zero."""


def strut_resistance(squash_loads: Floats, euler_loads: Floats, curve: str) -> Floats:
    """χAf by a curve of EN 1993-1-1 or by AISC 360."""
    squared = squash_loads / euler_loads
    if curve == "aisc":
        return np.where(squared <= 2.25, 0.658**squared * squash_loads, 0.877 * euler_loads)
    phi = (1 + IMPERFECTIONS[curve] * (np.sqrt(squared) - 0.2) + squared) / 2
    return squash_loads * np.minimum(1 / (phi + np.sqrt(phi**2 - squared)), 1.0)


@savable("truss.member_check")
@dataclass(frozen=True)
class MemberCheck:
    """The rules of `truss.Sizing` in numbers, without the catalogue. Methods broadcast."""

    column_curve: str = "euler"
    partial_factor: float = 1.0
    buckling_factor: float = 1.0
    max_slenderness: float | None = None
    length_in_plane: LengthRule = 1.0
    length_out_of_plane: LengthRule = 1.0
    max_sections: int | None = None

    def buckling_lengths(self, lengths: Floats, groups: tuple[str, ...] | None = None) -> Floats:
        """The lengths in and out of the plane, shape (2, m), of members in some groups."""
        found = []
        for rule in (self.length_in_plane, self.length_out_of_plane):
            if isinstance(rule, dict):
                terms = [rule.get(group, (1.0, 0.0)) for group in groups or ("",) * len(lengths)]
                factors, stated = np.reshape(terms, (-1, 2)).T
                found.append(factors * lengths + stated)
            else:
                found.append(rule * lengths)
        return np.array(found)

    def buckling_loads(self, squash: Floats, rigidities: Floats, slenderness: Floats) -> Floats:
        """The compression at which struts of the rigidity EA count as buckled.

        It is infinite where buckling is not checked, and Euler's may exceed the squash load.
        """
        if self.column_curve == "none":
            return np.full(np.broadcast(squash, slenderness).shape, np.inf)
        euler = np.pi**2 * rigidities / slenderness**2
        loads = euler / self.buckling_factor
        if self.column_curve != "euler":
            loads = np.minimum(loads, strut_resistance(squash, euler, self.column_curve))
        return loads / self.partial_factor

    def text(self, units: Units) -> str:
        curve = {
            "none": "for stress, with no check of buckling",
            "euler": "for stress and Euler buckling",
            "aisc": "for stress, and buckling by AISC 360 E3",
        }.get(
            self.column_curve, f"for stress, and buckling by EN 1993-1-1 curve {self.column_curve}"
        )
        shown = self.column_curve == "euler" or self.buckling_factor != 1
        parts = [
            curve,
            shown and f"with a buckling_factor of {self.buckling_factor:g}",
            self.partial_factor != 1 and f"resistances divided by {self.partial_factor:g}",
            self.max_slenderness and f"L/r of at most {self.max_slenderness:g} in compression",
            _length_text(self.length_in_plane, "in", units),
            _length_text(self.length_out_of_plane, "out of", units),
            self.max_sections and f"at most {self.max_sections:,} different sections",
        ]
        return ", ".join(str(part) for part in parts if part)


def _length_text(rule: LengthRule, side: str, units: Units) -> str:
    if not isinstance(rule, dict):
        return f"buckling length {side} plane {rule:g} L" * (rule != 1)
    parts = [
        f"{units.text(length, 'length') if length else f'{factor:g} L'} for {group}"
        for group, (factor, length) in rule.items()
    ]
    return f"buckling length {side} plane {' and '.join(parts)}"
