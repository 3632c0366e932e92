"""What a truss is optimised for: one class for each goal, in the units of its problem.

Member i has the length lᵢ, the area aᵢ and, in load case k, the force qᵢₖ. The forces of each
case balance its loads fₖ, and its compliance is Cₖ = ½ fₖ·uₖ = Σᵢ qᵢₖ² lᵢ / (2 E aᵢ). C is the
weighted sum of the Cₖ, or the largest weighted one.

References
----------
Michell, A. G. M. (1904). The limits of economy of material in frame-structures.
Parkes, E. W. (1975). Joints in optimum frameworks.
Bendsøe, M. P. and Sigmund, O. (2003). Topology Optimization: Theory, Methods and Applications.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

from designkit.arrays import Floats
from designkit.io.saved import savable
from designkit.sparse.formulations import Formulation, LeastVariance, LeastWeight
from truss.model.materials import Properties
from truss.model.structure import Structure

Posing = tuple[Formulation, float, float, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Goal:
    """What all goals share. `weights` and `worst` say how the load cases' compliances combine.

    Each goal also has three methods of its own. ``is_met`` says whether its constraint holds, to
    within the factor `slack`, and ``text`` gives it in words. ``posed`` takes loads in units of a
    force F, and FL for a domain of size L. It returns the core's formulation, the core's units of
    volume and of value, and the skew (σ⁺ − σ⁻)/(σ⁺ + σ⁻) of any stress limits.
    """

    weights: Floats
    worst: bool = False
    max_area: float | None = None
    min_area: float | None = None

    minimises = "volume"
    """The kind of quantity that `value` is."""
    is_elastic = True
    """Whether the members' forces are the elastic ones, or may be any that balance the loads."""
    joint_cost = 0.0

    def combined(self, compliances: Floats) -> Floats:
        """The weighted sum, or the worst, along the first axis."""
        weighted = (compliances.T * self.weights).T
        return weighted.max(axis=0) if self.worst else weighted.sum(axis=0)

    def compliance_of(self, structure: Structure, forces: Floats) -> float:
        return float(self.combined(structure.energies(forces).sum(axis=1)))

    def value(self, structure: Structure, forces: Floats) -> float:
        """What is minimised, for a structure with these elastic forces."""
        return float((structure.lengths + self.joint_cost) @ structure.areas)

    def resized(self, structure: Structure, bound: float) -> tuple[Self, float]:
        """The goal and its bound, once sizing has given the truss another volume."""
        return self, bound

    def _compliance_name(self) -> str:
        if len(self.weights) == 1:
            return "compliance"
        weighted = "weighted " * bool((self.weights != 1).any())
        return f"{'worst' if self.worst else 'summed'} {weighted}compliance"


@savable("truss.least_compliance")
@dataclass(frozen=True, eq=False)
class LeastCompliance(_Goal):
    """Minimise C subject to Σ lᵢaᵢ ≤ `volume`."""

    volume: float
    minimises = "compliance"
    value = _Goal.compliance_of

    def posed(self, loads: Floats, moment: float, material: Properties) -> Posing:
        work = moment**2 / (2 * material.require("modulus", "a compliance"))
        return LeastVariance(loads, self.worst), self.volume, work / self.volume, 0.0

    def resized(self, structure: Structure, bound: float) -> tuple[Self, float]:
        """The least compliance falls no faster than the volume grows.

        Without a limit on the areas, it also rises just as fast as the volume falls. Neither
        holds under self-weight.
        """
        ratio = self.volume / (volume := structure.volume)
        if structure.unit_weight:
            return replace(self, volume=volume), bound * (ratio >= 1)
        return replace(self, volume=volume), bound * (min(ratio, 1) if self.max_area else ratio)

    def is_met(self, structure: Structure, forces: Floats, slack: float) -> bool:
        return structure.volume <= self.volume * slack

    def text(self, structure: Structure) -> str:
        kind = "mass" if (density := structure.material.density) else "volume"
        amount = structure.units.text(self.volume * (density or 1), kind)
        return f"least {self._compliance_name()} for a {kind} of {amount}"


@savable("truss.compliance_limited")
@dataclass(frozen=True, eq=False)
class ComplianceLimited(_Goal):
    """Minimise Σ lᵢaᵢ subject to C ≤ `compliance`."""

    compliance: float

    def posed(self, loads: Floats, moment: float, material: Properties) -> Posing:
        volume = moment**2 / (2 * material.require("modulus", "a compliance")) / self.compliance
        return LeastVariance(loads, self.worst, 1.0), volume, volume, 0.0

    def is_met(self, structure: Structure, forces: Floats, slack: float) -> bool:
        return self.compliance_of(structure, forces) <= self.compliance * slack

    def text(self, structure: Structure) -> str:
        limit = structure.units.text(self.compliance, "compliance")
        return f"least volume for a {self._compliance_name()} of {limit}"


@savable("truss.stress_limited")
@dataclass(frozen=True, eq=False)
class StressLimited(_Goal):
    """Plastic design: minimise Σ (lᵢ + s) aᵢ subject to −σ⁻aᵢ ≤ qᵢₖ ≤ σ⁺aᵢ.

    s is Parkes's `joint_cost`. With none, and one load case, the optimum tends to Michell's
    truss as the grid is refined.
    """

    joint_cost: float = 0.0
    is_elastic = False

    def posed(self, loads: Floats, moment: float, material: Properties) -> Posing:
        tension, compression = material.limits("the least volume under stress limits")
        volume = 2 * moment / (tension + compression)
        return LeastWeight(loads), volume, volume, (tension - compression) / (tension + compression)

    def is_met(self, structure: Structure, forces: Floats, slack: float) -> bool:
        return bool((structure.needed_areas(forces) <= structure.areas * slack).all())

    def text(self, structure: Structure) -> str:
        return "least volume under the stress limits"


@savable("truss.aim")
@dataclass
class _SavedAim:
    """The goal as version 1 of a saved design holds it. Loading one gives today's goal."""

    def __new__(cls, volume: Any, compliance: Any, joint_cost: float, **shared: Any) -> Any:
        if volume is not None:
            return LeastCompliance(volume, **shared)
        if compliance is not None:
            return ComplianceLimited(compliance, **shared)
        return StressLimited(joint_cost, **shared)


TrussGoal = LeastCompliance | ComplianceLimited | StressLimited
