"""Degrees of freedom for the errors of a design in strata.

A test's denominator follows Satterthwaite: ν = 2s² / gᵀJ⁻¹g, where s is the variance of an
estimate, g its gradient by the variance components, and J their expected REML information at the
guessed ratios. On a balanced design this gives the degrees of freedom of the analysis of variance.
A term with several parameters combines those of its principal axes, as Fai and Cornelius do.

References
----------
Satterthwaite (1946). An approximate distribution of estimates of variance components.
Fai and Cornelius (1996). Approximate F-tests of multiple degree of freedom hypotheses in
generalized least squares analyses of unbalanced split-plot experiments.
"""

import numpy as np
from scipy.linalg import orth

from designkit.arrays import Floats, Ints
from designkit.exact.strata.nesting import Nesting


def error_degrees(rows: Floats, groups: Ints) -> list[int]:
    """What is left for each stratum's variance, and last for that of single runs."""
    rows = orth(rows / np.maximum(np.linalg.norm(rows, axis=0), 1e-300))
    ranks = [rows.shape[1]]
    for group in groups.T:
        sums = np.zeros((group.max() + 1, rows.shape[1]))
        np.add.at(sums, group, rows)
        within = rows - (sums / np.bincount(group)[:, None])[group]
        ranks.append(len(sums) + int(np.linalg.matrix_rank(within, 1e-8)))
    return np.diff([*ranks, len(rows)]).tolist()


class Satterthwaite:
    """For whitened rows with the orthonormal `basis`. The components are a scale and the ratios."""

    def __init__(self, nesting: Nesting, basis: Floats) -> None:
        marks = [nesting.whiten(np.eye(group.max() + 1)[group]) for group in nesting.groups.T]
        marks = [each / np.linalg.norm(each, 2) for each in marks]
        self._fitted = [basis.T @ each for each in marks]
        left = [each - basis @ fit for each, fit in zip(marks, self._fitted, strict=True)]
        information = np.empty((len(marks) + 1, len(marks) + 1))
        information[0, 0] = len(basis) - basis.shape[1]
        information[0, 1:] = information[1:, 0] = [np.square(each).sum() for each in left]
        information[1:, 1:] = [[np.square(a.T @ b).sum() for a in left] for b in left]
        self._sizes, self._axes = np.linalg.eigh(information)

    def degrees(self, root: Floats) -> float:
        """For the estimates ``root @ basis.T @ y``; 0 if their variance cannot be estimated."""
        each = np.array(
            [self._single(axis) for axis in np.linalg.svd(root, full_matrices=False)[2]]
        )
        if each.min() <= 2 + 1e-9:
            return float(each.min())
        expected = (each / (each - 2)).sum()
        return float(2 * expected / (expected - len(each)))

    def _single(self, direction: Floats) -> float:
        gradient = np.array([1.0, *(np.square(direction @ fit).sum() for fit in self._fitted)])
        along, known = gradient @ self._axes, self._sizes > 1e-10 * max(self._sizes[-1], 1)
        if (np.abs(along[~known]) > 1e-6).any():
            return 0.0
        return float(1 / (along[known] ** 2 / self._sizes[known]).sum())
