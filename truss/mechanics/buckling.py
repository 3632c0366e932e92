"""Linear buckling of a whole truss, and what a real strut carries.

A bar of length l along e, with the force q, resists a sideways motion of one end against the other
with the geometric stiffness (q/l)(I − eeᵀ). The critical load factor is the largest t for which
K + tK_g is positive semidefinite, so the least at which it turns singular. A mechanism has the
factor 0, unless tension holds it as it does a pendulum. Bars stay straight in this analysis.

Slack ties give no stiffness. Where that leaves a panel with no diagonal, any sway tightens one of
its two, so every tie then counts by half.

The stable factors form an interval, and the signs of the pivots of LDLᵀ tell whether t lies in it.
Bisection narrows its end, and inverse iteration finds the mode, whose Rayleigh quotient is t.

References
----------
Bathe, K.-J. (1996). Finite Element Procedures.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from designkit.arrays import Floats
from designkit.threads import serial_blas
from truss.mechanics.statics import Response, free_directions
from truss.model.structure import Structure

_STRAINS = (1e-11, 1e6)
"""Factors are sought between those that give these strains. Beyond, they are 0 and infinite."""
_TRACES = (1e-13, 1e-11)
"""Shares of the diagonals of K and K_g that lift a mechanism's pivots clear of rounding."""
_ACCURACY = 1e-6
_ITERATIONS = 20


class Buckling(NamedTuple):
    """The least critical load factor, and the number of the case that has it.

    `shares`, shape (m,), are the bars' shares of the mode's strain energy. For fixed forces they
    are the derivatives of the factor's logarithm by those of the areas.
    """

    factor: float
    case: int
    shares: Floats


def critical_load(structure: Structure, response: Response) -> Buckling | None:
    """The first of the real cases to buckle. None if none can, or if there is no modulus."""
    if not structure.material.modulus or not len(structure.bars) or structure.fixed.all():
        return None
    singular = bool(response.mechanisms or free_directions(structure).any())
    least = None
    with serial_blas():
        for case, forces in enumerate(response.forces[structure.real_cases]):
            forces = np.where(np.abs(forces) > 1e-9 * np.abs(forces).max(), forces, 0.0)
            if forces.min() < 0 and (least is None or least.factor > 0):
                below = np.inf if least is None else least.factor
                slack = structure.ties & (forces <= 0)
                pencil = _Pencil(
                    structure, forces, singular or slack.any(), np.where(slack, 0.0, 1.0)
                )
                factor = pencil.critical_factor(below)
                if not factor and slack.any():
                    pencil = _Pencil(
                        structure, forces, singular, np.where(structure.ties, 0.5, 1.0)
                    )
                    factor = pencil.critical_factor(below)
                least = Buckling(factor, case, pencil.shares) if factor < below else least
    return least


class _Pencil:
    """K + tK_g for one load case, with the share `active` of each bar's stiffness."""

    def __init__(self, structure: Structure, forces: Floats, singular: Any, active: Floats) -> None:
        bars, along, d = structure.bars, structure.directions, structure.dimension
        rigidities = structure.of_bars("modulus") * structure.areas
        self.strain, self.singular = float((-forces / rigidities).max()), singular
        self.springs = active * rigidities / structure.lengths
        self.tensions, self.shares = forces / structure.lengths, np.zeros(len(bars))
        self.stretch = structure.matrix(bars, -along, along)
        across = [axis - along * (along @ axis)[:, None] for axis in np.eye(d)]
        self.sway = sparse.vstack([structure.matrix(bars, -part, part) for part in across]).tocsr()
        self.tensions = np.tile(self.tensions, d)

        def trace(values: Floats, share: float) -> Floats:
            sums = np.bincount(bars.ravel(), np.abs(values).repeat(2), len(structure.nodes))
            sums = np.where(sums > 0, sums, sums.max()).astype(np.float64)
            return np.asarray(singular * share * sums[np.nonzero(~structure.fixed)[0]], np.float64)

        self.trace = trace(self.springs, _TRACES[0])
        self.elastic = _assembled(self.stretch, self.springs, self.trace)
        lift = trace(self.tensions[: len(bars)], _TRACES[1])
        self.geometric = _assembled(self.sway, self.tensions, lift)

    def solver(self, factor: float) -> Any:
        """The factorisation at a load factor, or None if the truss is not stable there."""
        from scipy.sparse.linalg import splu

        matrix = sparse.csc_array(self.elastic + factor * self.geometric)
        if matrix.diagonal().min() <= 0:
            return None
        try:
            lu = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:  # A pivot is exactly zero.
            return None
        return lu if np.array_equal(lu.perm_r, lu.perm_c) and lu.U.diagonal().min() > 0 else None

    def critical_factor(self, below: float) -> float:
        """The critical factor if it is `below` this, and otherwise infinity."""
        low, high = _STRAINS[0] / self.strain, min(_STRAINS[1] / self.strain, below)
        if self.solver(high) is not None:
            return np.inf
        if (stable := self.solver(low)) is None:
            return 0.0
        mode = np.random.default_rng(0).normal(size=len(self.trace))
        while high > low * (1 + _ACCURACY):
            trials = [np.sqrt(low * high)]
            if high < 4 * low:
                mode = self._iterated(stable, mode)
                if (softening := -mode @ (self.geometric @ mode)) > 0:
                    high = min(high, mode @ (self.elastic @ mode) / softening)
                trials = [high / (1 + _ACCURACY / 2), low + 0.9 * (high - low), (low + high) / 2]
            for trial in trials:
                if (solver := self.solver(trial)) is not None:
                    low, stable = trial, solver
                    break
                high = trial
        mode = self._iterated(stable, mode)
        energies = self.springs * (self.stretch @ mode) ** 2
        self.shares = energies / (energies.sum() or 1.0)
        return self._quotient(mode, high)

    def _iterated(self, solver: Any, mode: Floats) -> Floats:
        for _ in range(_ITERATIONS):
            mode = solver.solve(self.elastic @ mode)
            mode /= np.abs(mode).max()
        return mode

    def _quotient(self, mode: Floats, found: float) -> float:
        """The factor without the traces. It is 0 if they are what resists the mode."""
        if not self.singular:
            return float(found)
        energy = self.springs @ (self.stretch @ mode) ** 2
        softening = -self.tensions @ (self.sway @ mode) ** 2
        return float(energy / softening) if energy > 10 * self.trace @ mode**2 else 0.0


def _assembled(rows: sparse.csr_array, weights: Floats, diagonal: Floats) -> sparse.csr_array:
    return rows.T @ sparse.diags_array(weights) @ rows + sparse.diags_array(diagonal)
