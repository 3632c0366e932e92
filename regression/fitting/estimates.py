"""Estimates with their uncertainty, and Wald tests with Satterthwaite's degrees of freedom.

The covariance of the coefficients is C = Σ θₖ BₖBₖᵀ, a sum over the variance components θ. A
combination l has the variance gᵀθ, where gₖ = ‖l Bₖ‖², and 2 (gᵀθ)² / gᵀAg degrees of freedom,
where A is the covariance of the estimate of θ. With one component these are the residual degrees
of freedom, and with a known one (A = 0) they are infinite.

References
----------
Satterthwaite (1946). An approximate distribution of estimates of variance components.
Fai and Cornelius (1996). Approximate F-tests of multiple degree of freedom hypotheses in
generalized least squares analyses of unbalanced split-plot experiments.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from designkit.arrays import Floats
from designkit.io.saved import savable


class FTest(NamedTuple):
    df: int
    error_df: float
    F: float
    p: float


def f_test(df: int, error_df: float, statistic: float) -> FTest:
    """With infinite `error_df`, this is the χ² test of df × F."""
    if math.isinf(error_df):
        return FTest(df, error_df, float(statistic), float(special.chdtrc(df, df * statistic)))
    return FTest(df, error_df, float(statistic), float(special.fdtrc(df, error_df, statistic)))


@savable("regression.estimates")
@dataclass(frozen=True, eq=False)
class Estimates:
    """The model's parameters, followed by the effects of all fixed blocks but the last.

    Attributes
    ----------
    roots : ndarray, shape (components, n, n)
        The Bₖ. The runs' own error comes first, then the strata from the outermost.
    components : ndarray
        θ. The first is the variance of a run at which the variance function equals `typical`.
    component_covariance : ndarray
        A.
    undetermined : ndarray, shape (directions, components)
        The changes of θ that the runs cannot detect. A variance that they would alter is NaN.
    """

    values: Floats
    roots: Floats
    components: Floats
    component_covariance: Floats
    undetermined: Floats
    typical: float = 1.0

    def spread(self, rows: Floats, own: Floats | None = None) -> tuple[Floats, Floats]:
        """The variance and degrees of freedom of each row's combination of the leading values.

        With `own`, the variance function at each row, they are those of a new run in new groups.
        """
        shares = np.square(rows @ self.roots[:, : rows.shape[1]]).sum(axis=2).T
        if own is not None:
            shares[:, 0] += own / self.typical
            shares[:, 1:] += 1.0
        variance = np.where(self.unknown(shares), np.nan, shares @ self.components)
        doubt = (shares @ self.component_covariance * shares).sum(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return variance, np.round(2 * variance**2 / doubt, 9)

    def unknown(self, shares: Floats) -> np.ndarray:
        """Which of these weighted sums of the components the runs do not determine."""
        drift = np.abs(shares @ self.undetermined.T).max(axis=1, initial=0.0)
        return drift > 1e-7 * shares.sum(axis=1)

    def test(self, rows: Floats) -> FTest:
        """The test that all these combinations are zero."""
        scaled = np.sqrt(self.components)[:, None, None] * (rows @ self.roots)
        rows = np.linalg.svd(np.hstack(list(scaled)), full_matrices=False)[0].T @ rows
        variances, dfs = self.spread(rows)
        if not (variances > 0).all():
            return FTest(len(rows), math.nan, math.nan, math.nan)
        statistic = np.mean(np.square(rows @ self.values) / variances)
        return f_test(len(rows), _pooled(dfs), statistic)


@dataclass(frozen=True, eq=False)
class Fitted:
    """What a method of fitting finds. The arrays have an entry for each run."""

    estimates: Estimates
    means: Floats
    standardized: Floats
    tests: dict[str, FTest]
    lack_of_fit: FTest | None
    statistics: dict[str, float]
    aic: float
    notes: list[str]
    optional_tests: dict[str, FTest]


def margin(variance: Floats, df: Floats, level: float) -> Floats:
    """Half the width of a t interval."""
    quantile = special.stdtrit(np.minimum(df, 1e12), (1 + level) / 2)
    return np.where(variance == 0, 0.0, quantile * np.sqrt(variance))


def standardized(residuals: Floats, leverage: Floats, variance: float) -> Floats:
    """Residuals over their own deviations. NaN for a run that the model must pass through."""
    left = variance * np.where(leverage < 1 - 1e-9, 1 - leverage, 0.0)
    return residuals / np.sqrt(np.where(left > 0, left, np.nan))


def _pooled(dfs: Floats) -> float:
    """The degrees of freedom of the F distribution with the mean of the t² statistics' mean."""
    if np.allclose(dfs, dfs[0], rtol=1e-6):
        return float(dfs[0])
    if dfs.min() <= 2:  # The mean is then infinite, as it is for 2. lmerTest does likewise.
        return 2.0
    mean = np.sum(dfs / (dfs - 2))
    return float(2 * mean / (mean - len(dfs)))
