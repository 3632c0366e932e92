"""The efficiency of any design in strata, and the degrees of freedom of its errors.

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
from designkit.threads import serial_blas
from regression.model.confounding import dependences
from regression.problem.criteria import read_criterion
from regression.problem.design_space import DesignSpace
from regression.problem.request import Runs, blocked_rows


def efficiency_in_strata(
    space: DesignSpace, letter: str, runs: Runs, nesting: Nesting, depths: Ints
) -> float:
    """A lower bound against all designs with these groups; NaN if none is known."""
    from regression.search.strata.pipeline import proven_efficiency

    criterion, extra = read_criterion(letter, space), int(runs.blocks.max())
    rows = nesting.whiten(blocked_rows(space, runs.points, runs.blocks, extra + 1))
    if dependences(rows := np.concatenate([rows, space.model.prior(extra)])):
        return 0.0
    bound = proven_efficiency(space, criterion, nesting, depths, runs.points)
    blocked = criterion.with_nuisance(extra).value(rows)
    kept = criterion.efficiency(blocked, criterion.value(rows[:, : space.width]))
    return np.nan if bound is None else bound * kept


@serial_blas()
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
