"""The one objective behind every criterion: log φp of the information (KᵀM⁻K)⁻¹.

It is concave in M and grows by log t when M is multiplied by t. So if B Bᵀ is its gradient at
any M′, every design has  log φ ≤ log φ(M′) + log Σ wᵢ‖Bᵀaᵢ‖².  All bounds come from this.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from designkit.arrays import Floats
from designkit.candidates.frame import triangle

_CHOLESKY_LIMIT = 1e3
_SINGULAR = 1e14
_NOISE = 1e-13
_FLAT = 1e-11
_OUTSIDE = 1e-10


class Tangent(NamedTuple):
    """The proof that every M has log φ(M) ≤ level + log trace(factorᵀ M factor)."""

    level: float
    factor: Floats


class Curvature(NamedTuple):
    """The Hessian Σⱼₗ cⱼₗ yᵢⱼ yᵢₗ yₕⱼ yₕₗ of -φᵖ/p over φᵖ, in the coordinates y = aᵀ basis.

    There M is the identity, and the first k coordinates diagonalise the information.
    cⱼₗ = sharesⱼ + sharesₗ + excessⱼₗ, where `shares` (k,) and `excess` (k, k) are zero beyond k.
    """

    basis: Floats
    shares: Floats
    excess: Floats

    def matrix(self, rows: Floats) -> Floats:
        coordinates = rows @ self.basis
        interest = coordinates[:, : len(self.shares)]
        weighted = interest * np.sqrt(2 * self.shares)
        hessian = coordinates @ coordinates.T
        hessian *= weighted @ weighted.T
        sizes, vectors = np.linalg.eigh(self.excess)
        for term in np.flatnonzero(np.abs(sizes) > 1e-10):
            part = (interest * vectors[:, term]) @ interest.T
            part *= part
            part *= sizes[term]
            hessian += part
        return hessian

    @property
    def rank(self) -> int:
        size = len(self.shares)
        return size * len(self.basis) - size * (size - 1) // 2

    def root(self, rows: Floats) -> Floats:
        """Q of shape (len(rows), rank), with the Hessian equal to Q Qᵀ."""
        size, width = len(self.shares), len(self.basis)
        coefficients = self.shares[:, None] + np.pad(self.shares, (0, width - size))
        coefficients[:, :size] += self.excess
        scale = np.sqrt(np.maximum(coefficients, 0.0) * (2 - np.eye(size, width)))
        coordinates = self.basis.T @ rows.T
        parts = [coordinates[j:] * np.outer(scale[j, j:], coordinates[j]) for j in range(size)]
        return np.concatenate(parts).T


@dataclass(frozen=True)
class Objective:
    """A criterion in the solver's coordinates.

    Attributes
    ----------
    power : the order p.
    target : K, shape (n, k), of moderate size. None is the identity, and only for p = 0.
    span : unit columns that the support must span. None means the whole space.
    offset : what the scaling of K and of the coordinates adds to log φ.
    reading : the reported value is log φ times this, or, if `logarithmic` is false, its exp.
    """

    power: float
    target: Floats | None
    span: Floats | None
    offset: float
    reading: float
    logarithmic: bool

    def value(self, level: float) -> float:
        """The value that users see, for a design with log φ = level."""
        with np.errstate(over="ignore"):
            return float(self.reading * level if self.logarithmic else np.exp(self.reading * level))

    def tangent(self, whitener: Floats) -> Tangent:
        """log φ and its gradient at the M whose inverse is whitener whitenerᵀ."""
        if self.target is None:
            level = -2 * np.log(np.abs(whitener.diagonal())).mean()
            return Tangent(level + self.offset, whitener / math.sqrt(len(whitener)))
        spread = whitener.T @ self.target
        if self.power == -1:
            variance = np.vdot(spread, spread)
            level, direction = -math.log(variance), spread / math.sqrt(variance)
        elif self.power == 0:
            axes, sides = np.linalg.qr(spread)
            level = -2 * np.log(np.abs(sides.diagonal())).mean()
            direction = axes / math.sqrt(axes.shape[1])
        else:
            axes, logs = _spectrum(whitener, self.target, self.power)
            level, shares = _mean(logs, self.power)
            direction = axes * np.sqrt(shares)
        return Tangent(level + self.offset, whitener @ direction)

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

    def within(self, rows: Floats) -> "tuple[Floats, Objective] | None":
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

    def level(self, rows: Floats, weights: Floats, prior: Floats) -> float:
        """log φ of any design, singular or not; -inf if it cannot estimate the target."""
        used = weights > 0
        rows = np.concatenate([rows[used] * np.sqrt(weights[used])[:, None], prior])
        whitener = _quick_whitener(rows)
        if whitener is not None:
            return self.tangent(whitener).level
        found = self.within(rows)
        if found is None:
            return -math.inf
        basis, objective = found
        whitener, failed = lapack.dtrtri(triangle(_largest_first(rows @ basis)))
        return -math.inf if failed else objective.tangent(whitener).level


def whiten(rows: Floats, weights: Floats, prior: Floats) -> Floats | None:
    """An upper triangular W with M⁻¹ = W Wᵀ, or None if M is singular.

    M is Σ wᵢaᵢaᵢᵀ plus the outer products of the rows of `prior`.
    """
    used = np.flatnonzero(weights)
    scaled = rows[used]
    scaled *= np.sqrt(weights[used])[:, None]
    if len(prior):
        scaled = np.concatenate([scaled, prior])
    whitener = _quick_whitener(scaled)
    if whitener is not None:
        return whitener
    root = triangle(_largest_first(scaled))
    whitener, failed = lapack.dtrtri(root)
    return None if failed or not _condition(root, whitener) < _SINGULAR else whitener


def _quick_whitener(rows: Floats) -> Floats | None:
    """By Cholesky, which squares the condition number and so serves only where that is small."""
    root, failed = lapack.dpotrf((rows.T @ rows).T, overwrite_a=True)
    if failed:
        return None
    whitener, _ = lapack.dtrtri(root)
    return whitener if _condition(root, whitener) < _CHOLESKY_LIMIT else None


def _condition(root: Floats, inverse: Floats) -> float:
    """A rough condition number."""
    return float(np.abs(root).max() * np.abs(inverse).max())


def _largest_first(rows: Floats) -> Floats:
    """In this order, QR keeps the relative accuracy of rows with tiny weights."""
    return rows[np.argsort(-np.einsum("ij,ij->i", rows, rows))]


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
