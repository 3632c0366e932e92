"""Generalised least squares, with variance components by restricted maximum likelihood (REML).

The responses have the covariance σ² (diag(v) + Σ γₖ ZₖZₖᵀ), where Zₖ marks the groups of stratum k.
One QR factorisation of [X Z y] gives the n − p error contrasts u, which have the covariance σ² S,
S = I + Σ γₖKₖ. All but a few are zero in both u and the Kₖ, so only the others are held. With σ²
profiled out, REML minimises log det S + (n − p) log uᵀS⁻¹u over γ ≥ 0. Without strata this is
weighted least squares.

References
----------
Patterson and Thompson (1971). Recovery of inter-block information when block sizes are unequal.
Harville (1977). Maximum likelihood approaches to variance component estimation and to related
problems.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from designkit.arrays import Floats, Ints
from regression.fitting.estimates import Estimates, standardized

LARGEST_RATIO = 1e9  # Beyond this, S is too ill conditioned to be factorised accurately.
_EXACT = 1e-12  # Residuals this much smaller than the responses are rounding errors.


class LeastSquares(NamedTuple):
    """`residuals` are what the groups' predicted effects leave. `deviance` is −2 log likelihood."""

    estimates: Estimates
    residuals: Floats
    standardized: Floats
    deviance: float


def least_squares(
    columns: Floats, values: Floats, variance: Floats, strata: Sequence[Ints] = ()
) -> LeastSquares:
    """Fit columns of full rank. `variance` is v, and each stratum numbers its groups from 0."""
    (n, p), typical = columns.shape, float(np.exp(np.log(variance).mean()))
    weight = np.sqrt(typical / variance)
    x, y = columns * weight[:, None], values * weight
    marks = [(groups[:, None] == np.unique(groups)) * weight[:, None] for groups in strata]
    reduced = np.linalg.qr(np.column_stack([x, *marks, y]), mode="r")
    small_x, *small_z, small_y = np.hsplit(reduced, np.cumsum([p, *(z.shape[1] for z in marks)]))
    kernels = [np.eye(len(reduced) - p), *(z[p:] @ z[p:].T for z in small_z)]
    contrasts = _Contrasts(small_y[p:, 0], kernels, n - p)
    sizes = np.array([math.sqrt(n), *(np.linalg.norm(z.T @ z) for z in small_z)])
    free, undetermined = contrasts.identified(sizes)
    components, covariance = np.zeros(len(kernels)), np.zeros((len(kernels), len(kernels)))
    if np.linalg.norm(contrasts.values) > _EXACT * np.linalg.norm(y):
        components, covariance = contrasts.estimate(free)
    ratios = components[1:] / (components[0] or 1.0)

    shape = np.eye(len(reduced)) + sum(r * z @ z.T for r, z in zip(ratios, small_z, strict=True))
    root = np.linalg.cholesky(shape)
    basis, upper = np.linalg.qr(linalg.solve_triangular(root, small_x, lower=True))
    solver = linalg.solve_triangular(upper, linalg.solve_triangular(root.T, basis).T)
    coefficients = solver @ small_y[:, 0]
    roots = np.array([_square(part) for part in (solver, *(solver @ z for z in small_z))])
    estimates = Estimates(coefficients, roots, components, covariance, undetermined, typical)

    effects = [z * math.sqrt(ratio) for z, ratio in zip(marks, ratios, strict=True)]
    residuals, leverage, squares = _conditional(x, effects, y)
    with np.errstate(divide="ignore"):
        deviance = n * (np.log(2 * math.pi * squares / n) + 1) + 2 * np.log(root.diagonal()).sum()
    scores = standardized(residuals, leverage, components[0])
    return LeastSquares(estimates, residuals / weight, scores, float(deviance))


def _square(part: Floats) -> Floats:
    """A square matrix B with the same BBᵀ."""
    upper = np.asarray(np.linalg.qr(part.T, mode="r"))
    return np.pad(upper.T, ((0, 0), (0, len(part) - len(upper))))


def _conditional(x: Floats, effects: list[Floats], y: Floats) -> tuple[Floats, Floats, float]:
    """Henderson's equations as ridge regression: residuals, leverages and the penalised squares."""
    columns = np.column_stack([x, *effects])
    basis = np.linalg.qr(np.vstack([columns, np.eye(columns.shape[1])[x.shape[1] :]]))[0]
    padded = np.pad(y, (0, len(basis) - len(y)))
    left = padded - basis @ (basis.T @ padded)
    return left[: len(y)], np.square(basis[: len(y)]).sum(axis=1), float(left @ left)


@dataclass(frozen=True, eq=False)
class _Contrasts:
    """The error contrasts that are held, out of `count`. The first kernel is the identity."""

    values: Floats
    kernels: list[Floats]
    count: int

    def identified(self, sizes: Floats) -> tuple[list[int], Floats]:
        """Strata whose variances can be told apart, and the changes that cannot be detected."""
        gram = np.array([[np.vdot(a, b) for a in self.kernels] for b in self.kernels])
        gram[0, 0] = self.count
        gram /= np.outer(sizes, sizes)
        kept = [0]
        for k in reversed(range(1, len(gram))):
            if np.linalg.eigvalsh(gram[np.ix_([*kept, k], [*kept, k])])[0] > 1e-12:
                kept.append(k)
        heights, directions = np.linalg.eigh(gram)
        flat = directions[:, heights <= 1e-12].T / sizes
        return kept[1:], flat / np.linalg.norm(flat, axis=1, keepdims=True)

    def estimate(self, free: list[int]) -> tuple[Floats, Floats]:
        """The components and their covariance. One that is zero counts as known to be so."""
        ratios = np.eye(len(self.kernels))[0]
        if free:
            ratios[free] = self._best_ratios(free)
        components = ratios * (self.values @ self._inverse(ratios) @ self.values) / self.count
        positive = np.flatnonzero(components)
        score, inverse = self._curvature(components, positive)
        for _ in range(3 if free else 0):  # Newton's method settles the last digits.
            if (np.abs(step := inverse @ score) < 1e-2 * components[positive]).all():
                components[positive] += step
                score, inverse = self._curvature(components, positive)
        covariance = np.zeros((len(ratios), len(ratios)))
        covariance[np.ix_(positive, positive)] = inverse
        return components, covariance

    def _inverse(self, weights: Floats) -> Floats:
        return np.asarray(np.linalg.inv(np.tensordot(weights, self.kernels, 1)), float)

    def _best_ratios(self, free: list[int]) -> Floats:
        """Search log(1 + γ) from the best point of a grid, as there may be several minima."""
        from scipy.optimize import minimize

        kernels = np.array([self.kernels[k] for k in free])
        values = self.values / np.linalg.norm(self.values)

        def profile(logs: Floats) -> tuple[float, Floats]:
            shape = self.kernels[0] + np.tensordot(np.expm1(logs), kernels, 1)
            inverse = np.linalg.inv(shape)
            solved = inverse @ values
            slopes = np.tensordot(kernels, inverse, 2)
            slopes -= self.count * (kernels @ solved @ solved) / (values @ solved)
            height = np.linalg.slogdet(shape)[1] + self.count * np.log(values @ solved)
            return height, slopes * np.exp(logs)

        ladder = np.log1p([0, 0.1, 0.4, 1.5, 6, 30, 1e3])
        crossed = len(free) <= 2 and len(values) <= 200
        grid = itertools.product(ladder, repeat=len(free) if crossed else 1)
        start = min((np.resize(logs, len(free)) for logs in grid), key=lambda t: profile(t)[0])
        bounds = [(0, math.log1p(LARGEST_RATIO))] * len(free)
        options = {"ftol": 1e-14, "gtol": 1e-9}
        found = minimize(profile, start, jac=True, bounds=bounds, options=options)
        return np.where(found.x > 1e-9, np.expm1(found.x), 0.0)

    def _curvature(self, components: Floats, positive: Ints) -> tuple[Floats, Floats]:
        """The score and the inverse observed information of the positive components."""
        inverse, sizes = self._inverse(components), components[positive]
        solved, unheld = inverse @ self.values, self.count - len(self.values)
        products = [inverse @ self.kernels[k] * components[k] for k in positive]
        pushed = np.array([self.kernels[k] @ solved * components[k] for k in positive])
        score = (pushed @ solved - np.array([np.trace(each) for each in products])) / 2
        expected = np.array([[np.vdot(a, b.T) for a in products] for b in products]) / 2
        score[0] -= unheld / 2
        expected[0, 0] += unheld / 2
        observed = pushed @ inverse @ pushed.T - expected
        information = observed if np.linalg.eigvalsh(observed)[0] > 1e-8 else expected
        return score / sizes, np.linalg.pinv(information) * np.outer(sizes, sizes)
