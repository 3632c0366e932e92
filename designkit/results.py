"""What `solve` returns."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from designkit.arrays import Bools, Floats, Ints, as_floats, finite_array
from designkit.errors import InputError
from designkit.io.saved import Savable, savable
from designkit.monitor import Progress


@savable("designkit.dual")
@dataclass(frozen=True, eq=False)
class Dual:
    """The centred body {a : aᵀ shape a ≤ 1} that holds every candidate and proves the bound.

    It is the enclosing ellipsoid of (Pq) for D, A, I and Phi, a cylinder for Dk, Ak and L, and
    a slab for C. For E it is an ellipsoid or a cylinder.

    Attributes
    ----------
    factor : ndarray, shape (n, k)
        ``shape == factor @ factor.T``.
    """

    factor: Floats

    @property
    def shape(self) -> Floats:
        """The body's matrix, shape (n, n)."""
        return self.factor @ self.factor.T

    def sensitivity(self, rows: Any) -> Floats:
        """aᵀ shape a for rows of shape (b, n): at most 1 on the candidates, 1 on the support.

        For blocks, shape (b, k, n), it is the sum over each block's rows.
        """
        return _per_candidate(np.square(self._checked(rows) @ self.factor))

    def contains(self, rows: Any) -> Bools:
        """Whether each of the rows or blocks lies in the body, allowing for rounding."""
        rows = self._checked(rows)
        rounding = 4 * np.finfo(float).eps * _per_candidate(abs(rows) @ np.abs(self.factor))
        return np.sqrt(self.sensitivity(rows)) <= 1 + 1e-10 + rounding

    def _checked(self, rows: Any) -> Any:
        if not hasattr(rows, "toarray"):
            rows = as_floats(rows, "rows")
            rows = finite_array(rows, "rows", 3 if rows.ndim == 3 else 2)
        if rows.shape[-1] != len(self.factor):
            raise InputError(f"rows must have {len(self.factor)} columns, not {rows.shape[-1]}")
        return rows


def _per_candidate(terms: Floats) -> Floats:
    return terms.sum(axis=tuple(range(1, terms.ndim)))


@savable("designkit.solution")
@dataclass(frozen=True, eq=False)
class Solution(Savable):
    """An approximate design with the proof of its quality.

    Attributes
    ----------
    criterion : str
        The criterion's name.
    support : ndarray of int, shape (s,)
        The candidates with positive weight, in increasing order.
    support_weights : ndarray, shape (s,)
        Their weights, which sum to 1.
    candidate_count : int
        The number of candidates, m.
    value : float
        log det M (D), trace M⁻¹ (A), mean variance (I), least eigenvalue (E), cᵀM⁻c (C),
        trace KᵀM⁻K (L), log det of the columns' information (Dk), the trace of its inverse
        (Ak), or φp (Phi).
    value_bound : float
        No design on the candidates has a better value than this.
    efficiency_bound : float
        A lower bound on the design's efficiency, proven over all candidates. A design of
        efficiency 0.99 needs 1/0.99 times the runs, or the material, to match the best.
    status : str
        ``"converged"``, ``"max_iter"``, ``"time_limit"``, ``"callback"``, ``"interrupted"``
        or ``"stalled"``.
    iterations : int
        The steps taken by the inner methods.
    method : str
        The methods that took them, joined by ``+``.
    dual : Dual
        The enclosing ellipsoid or cylinder behind the bound.
    history : tuple of Progress
        One entry for each scan of all candidates.

    Examples
    --------
    >>> import designkit as dk
    >>> solution = dk.solve([[1, -1], [1, 0], [1, 1]], "D")
    >>> solution.support, solution.weights.round(3)
    (array([0, 2]), array([0.5, 0. , 0.5]))
    >>> solution.status
    'converged'
    """

    criterion: str
    support: Ints
    support_weights: Floats
    candidate_count: int
    value: float
    value_bound: float
    efficiency_bound: float
    status: str
    iterations: int
    method: str
    dual: Dual = field(repr=False)
    history: tuple[Progress, ...] = field(repr=False)

    @property
    def converged(self) -> bool:
        """Whether ``efficiency_bound >= 1 - tol``."""
        return self.status == "converged"

    @cached_property
    def weights(self) -> Floats:
        """The weight of every candidate, shape (m,). It is built when first asked for."""
        weights = np.zeros(self.candidate_count)
        weights[self.support] = self.support_weights
        return weights

    def __repr__(self) -> str:
        return (
            f"{self.criterion} design on {len(self.support):,} of {self.candidate_count:,} "
            f"candidates: {value_in_words(self.criterion, self.value)}, efficiency at least "
            f"{percent_at_least(self.efficiency_bound)} ({self.status})"
        )


@savable("designkit.models_dual")
@dataclass(frozen=True, eq=False)
class ModelsDual:
    """The proof for several models. A candidate's sensitivity is the sum of those in `parts`.

    Attributes
    ----------
    parts : tuple of Dual
        One for each model, scaled by that model's share in the bound.
    """

    parts: tuple[Dual, ...]

    def sensitivity(self, rows: Any) -> Floats:
        """For `Models`, or a list of each model's rows or blocks. At most 1 on the candidates."""
        listed = list(rows)
        if len(listed) != len(self.parts):
            raise InputError(
                f"rows must be a list with one for each of the {len(self.parts)} models"
            )
        each = [part.sensitivity(own) for part, own in zip(self.parts, listed, strict=True)]
        if len(counts := {len(scores) for scores in each}) > 1:
            raise InputError(f"the models need one common number of rows, not {sorted(counts)}")
        return np.sum(each, axis=0)

    def contains(self, rows: Any) -> Bools:
        """Whether each sensitivity is at most 1, to eight digits."""
        return self.sensitivity(rows) <= 1 + 1e-8


@savable("designkit.models_solution")
@dataclass(frozen=True, eq=False, repr=False)
class ModelsSolution(Solution):
    """The `Solution` for `Models`.

    Its `value` is the mean of log φ, the mean variance or the least efficiency, and its
    `efficiency_bound` compares that with the best one design for all the models.

    Attributes
    ----------
    over : str
        ``"mean"``, ``"variance"`` or ``"worst"``.
    values : ndarray, shape (models,)
        The design's value in each model alone, as `Solution.value`.
    efficiencies : ndarray, shape (models,)
        Its efficiency in each model, against that model's own optimum within the same limits.
        These are lower bounds, and true to `tol` unless the run was stopped.
    optima : ndarray, shape (2, models)
        Each model's own best log φ lies between these.

    Examples
    --------
    A line and a parabola, served equally well:

    >>> import numpy as np
    >>> import designkit as dk
    >>> X = np.vander([-1, 0, 1], 3, increasing=True)
    >>> solution = dk.solve(dk.Models([X[:, :2], X], over="worst"))
    >>> solution.efficiencies.round(2)
    array([0.92, 0.92])
    """

    dual: ModelsDual = field(repr=False)  # type: ignore[assignment]
    over: str
    values: Floats
    efficiencies: Floats
    optima: Floats

    def __repr__(self) -> str:
        return f"{super().__repr__()}; {describe_models(self.over, self.efficiencies)}"


def describe_models(over: str, efficiencies: Floats) -> str:
    return (
        f"{over} over {len(efficiencies):,} models, in which it has "
        f"{efficiencies.min():.1%} to {efficiencies.max():.1%} of their own best"
    )


def tidy_logarithm(logarithm: float) -> float:
    """A logarithm for display. Its rounding error is absolute, so that of 1 is seldom quite 0."""
    return 0.0 if abs(logarithm) < 1e-9 else logarithm


def value_in_words(criterion: str, value: float) -> str:
    return f"value {tidy_logarithm(value) if criterion in ('D', 'Dk') else value:.9g}"


def percent_at_least(bound: float) -> str:
    """Write a lower bound as a percentage, rounded down so that it stays true."""
    digits = min(max(math.ceil(-math.log10(max(1 - bound, 1e-16))) - 1, 1), 6)
    return f"{math.floor(bound * 10 ** (digits + 2)) / 10**digits:.{digits}f}%"
