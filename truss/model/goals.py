"""What a design is optimised for, in the units in which its problem is held."""

from dataclasses import dataclass

import numpy as np

from designkit.arrays import Floats
from designkit.io.saved import savable
from truss.model.structure import Structure


@savable("truss.aim")
@dataclass(frozen=True, eq=False)
class Aim:
    """The least compliance for a `volume`, or the least volume for a `compliance`.

    With neither, it is the least volume under the material's stress limits.
    """

    weights: Floats
    worst: bool = False
    volume: float | None = None
    compliance: float | None = None
    max_area: float | None = None
    joint_cost: float = 0.0

    @property
    def is_elastic(self) -> bool:
        return self.volume is not None or self.compliance is not None

    def combined(self, compliances: Floats) -> Floats:
        """The weighted sum, or the worst, along the first axis."""
        weighted = (compliances.T * self.weights).T
        return weighted.max(axis=0) if self.worst else weighted.sum(axis=0)

    def value(self, structure: Structure, forces: Floats) -> float:
        """What is minimised, for a structure with these elastic forces."""
        if self.volume is not None:
            return float(self.combined(energies(structure, forces).sum(axis=1)))
        return float((structure.lengths + self.joint_cost) @ structure.areas)


def energies(structure: Structure, forces: Floats) -> Floats:
    """Each bar's share of the compliance ½ f·u, shape (k, m). Without a modulus it is NaN."""
    modulus = structure.material.modulus or np.nan
    return forces**2 * (structure.lengths / (2 * modulus * structure.areas))


def needed_areas(structure: Structure, forces: Floats) -> Floats:
    """The areas that keep forces, shape (k, m), within the stress limits."""
    tension, compression = structure.material.limits("sizing for stress")
    return np.maximum(forces / tension, -forces / compression).max(axis=0)
