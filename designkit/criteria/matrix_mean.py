"""Kiefer's matrix means, the objective behind every named criterion.

For the information C = (KᵀM⁻K)⁻¹ on k combinations, φp = (trace Cᵖ / k)^(1/p). D and Dk are the
limit p = 0, the variances have p = −1 (without the division by k), and E is the limit p = −∞.

References
----------
Pukelsheim (1993), Optimal Design of Experiments, chapters 6 and 7.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import lapack

from designkit.arrays import Floats
from designkit.candidates.blocks import weighted_rows
from designkit.candidates.frame import triangle
from designkit.criteria.objective import Curvature, Tangent, graded_root, quick_whitener

_NOISE = 1e-13  # A row this short beside the longest is rounding.
_FLAT = 1e-11  # So is a direction this weak among unit rows,
_OUTSIDE = 1e-10  # and a part of the target this small outside their span.


@dataclass(frozen=True)
class MatrixMean:
    """A criterion in the solver's coordinates.

    Attributes
    ----------
    power : the order p.
    target : K, shape (n, k), of moderate size. None is the identity, and only for p = 0.
    span : unit columns that the support must span. None means the whole space.
    offset : what the scaling of K and of the coordinates adds to log φ.
    exponent : the reported value is log φ times this, or, if `logarithmic` is false, its exp.
    """

    power: float
    target: Floats | None
    span: Floats | None
    offset: float
    exponent: float
    logarithmic: bool

    def value(self, log_phi: float) -> float:
        """The value that users see, for a design of this log φ."""
        with np.errstate(over="ignore"):
            return float(
                self.exponent * log_phi if self.logarithmic else np.exp(self.exponent * log_phi)
            )

    def tangent(self, whitener: Floats) -> Tangent:
        """log φ and its gradient at the M whose inverse is whitener whitenerᵀ."""
        if self.target is None:
            log_phi = -2 * np.log(np.abs(whitener.diagonal())).mean()
            return Tangent(log_phi + self.offset, whitener / math.sqrt(len(whitener)))
        spread = whitener.T @ self.target
        if self.power == -1:
            variance = np.vdot(spread, spread)
            log_phi, direction = -math.log(variance), spread / math.sqrt(variance)
        elif self.power == 0:
            axes, sides = np.linalg.qr(spread)
            log_phi = -2 * np.log(np.abs(sides.diagonal())).mean()
            direction = axes / math.sqrt(axes.shape[1])
        else:
            axes, logs = _spectrum(whitener, self.target, self.power)
            log_phi, shares = _mean(logs, self.power)
            direction = axes * np.sqrt(shares)
        return Tangent(log_phi + self.offset, whitener @ direction)

    def eigenvalue_tangent(self, factor: Floats) -> Tangent:
        """For E, any B is a dual: M ⪰ t K Kᵀ gives t ≤ trace(BᵀMB) / ‖KᵀB‖²."""
        assert self.target is not None
        size = float(np.square(self.target.T @ factor).sum())
        return Tangent(self.offset - math.log(size) if size > 0 else math.inf, factor)

    def curvature(self, whitener: Floats) -> Curvature:
        spread = np.eye(len(whitener)) if self.target is None else whitener.T @ self.target
        size = spread.shape[1]
        if self.power == -1:
            axes, sides, _ = np.linalg.svd(spread)
            return Curvature(whitener @ axes, sides**2 / (sides @ sides), np.zeros((1, 1)))
        if self.power == 0:
            axes, _ = np.linalg.qr(spread, mode="complete")
            shares = np.full(size, 1 / size)
            return Curvature(whitener @ axes, shares, np.full((size, size), -1 / size))
        axes, logs = _spectrum(whitener, self.target, self.power)
        _, shares = _mean(logs, self.power)
        # Divided differences of λᵖ⁻¹, written from the smaller eigenvalue so nothing overflows.
        apart = np.maximum(np.abs(logs[:, None] - logs), 1e-12)
        of_smaller = np.where(logs[:, None] < logs, shares[:, None], shares)
        coefficients = of_smaller * np.expm1((self.power - 1) * apart) / np.expm1(-apart)
        return Curvature(whitener @ axes, shares, coefficients - shares[:, None] - shares)

    def within(self, rows: Floats) -> "tuple[Floats, MatrixMean] | None":
        """An orthonormal basis of the rows' span, and the objective there; None if K is outside."""
        width = rows.shape[1]
        lengths = np.linalg.norm(rows, axis=1)
        real = lengths > _NOISE * lengths.max(initial=0.0)
        units = rows[real] / lengths[real, None]
        _, sizes, directions = np.linalg.svd(triangle(units, np.zeros((1, width))))
        rank = int((sizes > _FLAT * sizes[0]).sum())
        if rank == width:
            return np.eye(width), self
        if self.span is None or self.target is None:
            return None
        if np.abs(directions[rank:] @ self.span).max() > _OUTSIDE:
            return None
        inside = directions[:rank]
        target = inside @ self.target
        if target.shape[1] > rank:
            target = triangle(target.T).T
        return inside.T, replace(self, target=target, span=inside @ self.span)

    def log_phi(self, rows: Floats, weights: Floats, prior: Floats) -> float:
        """log φ of any design, singular or not; -inf if it cannot estimate the target."""
        rows = weighted_rows(rows, weights, prior)
        whitener = quick_whitener(rows)
        if whitener is not None:
            return self.tangent(whitener).log_phi
        found = self.within(rows)
        if found is None:
            return -math.inf
        basis, objective = found
        whitener, failed = lapack.dtrtri(graded_root(rows @ basis))
        return -math.inf if failed else objective.tangent(whitener).log_phi


def _spectrum(whitener: Floats, target: Any, power: float) -> tuple[Floats, Floats]:
    """The axes of the information and the logs of its eigenvalues.

    Large singular values are the accurate ones, so a positive order, which is ruled by the large
    eigenvalues, decomposes the inverse of WᵀK.
    """
    spread = whitener.T @ target
    if power > 0:
        spread = np.linalg.solve(whitener, np.linalg.inv(target.T))
    axes, sides, _ = np.linalg.svd(spread, full_matrices=False)
    if sides[-1] < 1e-5 * sides[0]:
        # Jacobi's method keeps the small singular values of a matrix with graded columns.
        sides, axes, _, work, _, _ = lapack.dgejsv(spread, joba=0, jobu=0, jobv=3, jobp=0)
        sides = sides * (work[0] / work[1])
    return axes, (2 if power > 0 else -2) * np.log(np.maximum(sides, np.finfo(float).tiny))


def _mean(logs: Floats, power: float) -> tuple[float, Floats]:
    """log φp of eigenvalues with these logs, and each one's share of the trace of Mᵖ."""
    leading = logs.min() if power < 0 else logs.max()
    if power == -math.inf:
        return leading, (logs == leading) / np.count_nonzero(logs == leading)
    exponents = power * (logs - leading)
    terms = np.exp(exponents)
    return leading + math.log1p(np.expm1(exponents).mean()) / power, terms / terms.sum()
