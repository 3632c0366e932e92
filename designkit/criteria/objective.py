"""What the working-set loop needs of a criterion, and the factorisation of M that it is given.

log φ is concave in M and grows by log t when M is multiplied by t. So if B Bᵀ is its gradient at
any M′, every design has  log φ ≤ log φ(M′) + log Σ wᵢ‖Bᵀaᵢ‖².  All bounds come from this. It is
the equivalence theorem's inequality, and ‖Bᵀaᵢ‖² is the sensitivity, or score, of candidate i.

References
----------
Kiefer (1974), General equivalence theory for optimum designs (approximate theory).
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from designkit.arrays import Floats
from designkit.candidates.blocks import per_candidate, stacked, weighted_rows
from designkit.candidates.frame import triangle

CHOLESKY_LIMIT = 1e3  # Its square leaves ten digits.
SINGULAR = 1e14  # A condition number that leaves two digits.
_PASSES = 100  # What the passes over one entry of a Hessian cost, in multiplications.


class Tangent(NamedTuple):
    """The proof that every M has log φ(M) ≤ log_phi + log trace(factorᵀ M factor)."""

    log_phi: float
    factor: Floats


class Hessian(Protocol):
    """A Hessian in the weights of any candidates."""

    @property
    def rank(self) -> int:
        """The number of columns of `root`."""

    def matrix(self, rows: Floats) -> Floats: ...

    def root(self, rows: Floats) -> Floats:
        """Q, with the Hessian equal to Q Qᵀ."""


class Curvature(NamedTuple):
    """The Hessian Σⱼₗ cⱼₗ yᵢⱼ yᵢₗ yₕⱼ yₕₗ of -φᵖ/p over φᵖ, in the coordinates y = aᵀ basis.

    There M is the identity, and the first k coordinates diagonalise the information.
    cⱼₗ = sharesⱼ + sharesₗ + excessⱼₗ, where `shares` (k,) and `excess` (k, k) are zero beyond k.
    """

    basis: Floats
    shares: Floats
    excess: Floats

    def matrix(self, rows: Floats) -> Floats:
        if rows.ndim == 3 and self.rank < rows.shape[1] ** 2 * (2 * len(self.basis) + _PASSES):
            root = self.root(rows)
            return root @ root.T
        coordinates = stacked(rows) @ self.basis
        interest = coordinates[:, : len(self.shares)]
        if (
            self.excess.shape == self.basis.shape
            and np.ptp(self.excess) == np.ptp(self.shares) == 0
        ):
            hessian = _gram(coordinates * (2 * self.shares[0] + self.excess[0, 0]) ** 0.25)
            hessian *= hessian
            return per_candidate(per_candidate(hessian, rows).T, rows).T
        hessian = _gram(coordinates)
        hessian *= _gram(interest * np.sqrt(2 * self.shares))
        sizes, vectors = np.linalg.eigh(self.excess)
        for term in np.flatnonzero(np.abs(sizes) > 1e-10):
            part = (interest * vectors[:, term]) @ interest.T
            part *= part
            part *= sizes[term]
            hessian += part
        return per_candidate(per_candidate(hessian, rows).T, rows).T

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
        if rows.ndim == 3:
            blocks = (stacked(rows) @ self.basis).reshape(rows.shape)
            first, second = np.triu_indices(size, 0, width)
            return (blocks[:, :, :size].mT @ blocks)[:, first, second] * scale[first, second]
        coordinates = self.basis.T @ rows.T
        parts = [coordinates[j:] * np.outer(scale[j, j:], coordinates[j]) for j in range(size)]
        return np.concatenate(parts).T


def _gram(rows: Floats) -> Floats:
    """Without the copy, NumPy computes one triangle and mirrors it, which is slower."""
    return rows @ rows.T.copy()


class Objective(Protocol):
    """A concave log φ(M), in the solver's coordinates. A whitener is a W with M⁻¹ = W Wᵀ."""

    @property
    def power(self) -> float:
        """The p for which `curvature` is that of -φᵖ/p; at 0, of -log φ."""

    def tangent(self, whitener: Floats) -> Tangent:
        """log φ and its gradient at a regular M."""

    def curvature(self, whitener: Floats) -> Hessian:
        """The Hessian at a regular M."""

    def log_phi(self, rows: Floats, weights: Floats, prior: Floats) -> float:
        """log φ of any design, singular or not."""

    def value(self, log_phi: float) -> float:
        """The value that users see."""


def whiten(rows: Floats, weights: Floats, prior: Floats) -> Floats | None:
    """An upper triangular W with M⁻¹ = W Wᵀ, or None if M is singular.

    M is Σ wᵢaᵢaᵢᵀ plus the outer products of the rows of `prior`.
    """
    scaled = weighted_rows(rows, weights, prior)
    whitener = quick_whitener(scaled)
    if whitener is not None:
        return whitener
    root = graded_root(scaled)
    whitener, failed = lapack.dtrtri(root)
    return None if failed or not _condition(root, whitener) < SINGULAR else whitener


def quick_whitener(rows: Floats) -> Floats | None:
    """By Cholesky, which squares the condition number and so serves only where that is small."""
    root, failed = lapack.dpotrf((rows.T @ rows).T, overwrite_a=True)
    if failed:
        return None
    whitener, _ = lapack.dtrtri(root)
    return whitener if _condition(root, whitener) < CHOLESKY_LIMIT else None


def _condition(root: Floats, inverse: Floats) -> float:
    """A rough condition number."""
    return float(np.abs(root).max() * np.abs(inverse).max())


def graded_root(rows: Floats) -> Floats:
    """By QR with the largest rows first, which keeps the accuracy of those with tiny weights."""
    return triangle(rows[np.argsort(-np.einsum("ij,ij->i", rows, rows))])
