"""What is minimised: how it is posed on a working set, made feasible, and bounded."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.sparse.linalg.balance import balance, factorised, is_balanced
from designkit.sparse.linalg.rows import Rows
from designkit.sparse.programs import Estimate, NormProgram, VarianceProgram

_MOST_CORRECTIONS = 100


@dataclass(frozen=True, eq=False)
class SparseDesign:
    """Positive weights on the rows `index`, forces of shape (k, s) that balance, and the value."""

    index: Ints
    weights: Floats
    forces: Floats
    value: float


@dataclass(frozen=True, eq=False)
class Formulation(ABC):
    """A value to minimise over designs that balance the target K, of shape (n, k)."""

    target: Floats

    @property
    def separate(self) -> bool:
        """Which norm `Rows.scores` takes."""
        return False

    @property
    def degree(self) -> int:
        """The power of the target by which the value grows."""
        return 1

    @property
    def even_shares(self) -> float:
        """The `Estimate.shares` that treat all columns of the target alike."""
        return 1.0

    @abstractmethod
    def program(self, rows: Rows, size: float, cost: Floats | float = 1.0) -> NormProgram:
        """The program on a working set. `size` is a guess at the least Σ ‖xᵢ‖."""

    @abstractmethod
    def bound(self, rows: Rows, estimate: Estimate, outside: float) -> float:
        """A lower bound on the value of any design, if no other row scores above `outside`."""

    @abstractmethod
    def _weigh(self, rows: Rows, weights: Floats, forces: Floats) -> tuple[Floats, float]:
        """Feasible weights for these forces, and their value, which is infinite if none are."""

    def settle(
        self, index: Ints, rows: Rows, weights: Floats, forces: Floats
    ) -> SparseDesign | None:
        """Correct nearly feasible weights and forces into a design, if that can be done."""
        if 0 < len(used := np.flatnonzero(weights)) < len(weights):
            return self.settle(index[used], rows.take(used), weights[used], forces[:, used])
        cholesky, before, scale = None, np.inf, self.target
        if rows.offsets is not None:  # Shared weights carry each column's rounding to all others.
            scale = np.full(scale.shape, np.abs(scale).max())
        for _ in range(_MOST_CORRECTIONS):
            feasible, value = self._weigh(rows, weights, forces)
            missing = self.target - rows.combine(forces, feasible)
            if is_balanced(missing, scale):
                used = np.flatnonzero(feasible)
                design = SparseDesign(index[used], feasible[used], forces[:, used], value)
                return design if np.isfinite(value) else None
            error = float(np.abs(missing).max())
            if not error < 0.99 * before:
                return None
            cholesky = cholesky or factorised(rows, weights)
            forces, before = forces + balance(rows, weights, missing, cholesky).forces, error
        return None


class LeastWeight(Formulation):
    """The least Σ wᵢ with |xᵢ| ≤ wᵢ ≤ capᵢ for every column of the target: a linear program."""

    @property
    def separate(self) -> bool:
        return True

    def program(self, rows: Rows, size: float, cost: Floats | float = 1.0) -> NormProgram:
        return NormProgram(rows, self.target, True, size, cost)

    def bound(self, rows: Rows, estimate: Estimate, outside: float) -> float:
        scores = rows.scores(estimate.factor, True)
        work = float(np.vdot(self.target, estimate.factor))
        if rows.caps is None:
            return work / max(outside, scores.max(), 1e-300)
        scale = max(outside, 1.0)
        return work / scale - float(rows.caps @ np.maximum(scores / scale - 1, 0))

    def _weigh(self, rows: Rows, weights: Floats, forces: Floats) -> tuple[Floats, float]:
        needed = np.abs(forces).max(axis=0)
        if rows.offsets is not None:
            needed = np.maximum(needed, weights)
        if rows.caps is not None and (needed > rows.caps * (1 + 1e-9)).any():
            return needed, np.inf
        return needed, float(needed.sum())


@dataclass(frozen=True, eq=False)
class LeastVariance(Formulation):
    """The least trace KᵀM⁻K for Σ wᵢ ≤ 1, or with `worst` the least of its largest term.

    With a `limit` on that variance, the value is instead the least Σ wᵢ that meets it.
    """

    worst: bool = False
    limit: float | None = None

    @property
    def degree(self) -> int:
        return 2

    @property
    def even_shares(self) -> float:
        return 1 / self.target.shape[1] if self.worst else 1.0

    def program(self, rows: Rows, size: float, cost: Floats | float = 1.0) -> NormProgram:
        if self._is_plain(rows):
            return NormProgram(rows, self.target, False, size, cost)
        limit = 1.0 if rows.caps is None else self.limit
        return VarianceProgram(rows, self.target, self.worst, size, cost, limit)

    def _is_plain(self, rows: Rows) -> bool:
        """Whether Elfving's theorem applies, by which the best weights are the norms ‖xᵢ‖."""
        return rows.caps is None and not (self.worst and self.target.shape[1] > 1)

    def bound(self, rows: Rows, estimate: Estimate, outside: float) -> float:
        """By Cauchy-Schwarz, variance ≥ work² / Σ wᵢ scoreᵢ². The best rows are filled first."""
        work = float(np.vdot(self.target * np.sqrt(estimate.shares), estimate.factor)) ** 2
        gains, rest = rows.scores(estimate.factor, False) ** 2, max(outside**2, 1e-100)
        if rows.caps is None:
            return work / max(rest, gains.max()) / (self.limit or 1.0)
        best = np.argsort(-gains)[: np.count_nonzero(gains > rest)]
        spent = np.append(0, np.cumsum(rows.caps[best]))
        gained = np.append(0, np.cumsum((rows.caps * gains)[best]))
        if self.limit is None:
            return work / (np.interp(1.0, spent, gained) + rest * max(1 - spent[-1], 0))
        needed = work / self.limit
        return np.interp(needed, gained, spent) + max(needed - gained[-1], 0) / rest

    def variance(self, weights: Floats, forces: Floats) -> float:
        """Σ xᵢ²/wᵢ. It is the variance if the forces come from `balance`, and more otherwise."""
        terms = forces**2 @ np.divide(1, weights, out=np.zeros(len(weights)), where=weights > 0)
        return float(terms.max() if self.worst else terms.sum())

    def _weigh(self, rows: Rows, weights: Floats, forces: Floats) -> tuple[Floats, float]:
        if self._is_plain(rows):
            weights = np.linalg.norm(forces, axis=0)
        caps, limit = rows.caps, self.limit
        if limit is None:
            weights = _scaled(weights / weights.sum(), caps, lambda w: w.sum() >= 1)
            return weights, self.variance(weights, forces)
        weights = weights * self.variance(weights, forces) / limit
        weights = _scaled(weights, caps, lambda w: self.variance(w, forces) <= limit)
        met = self.variance(weights, forces) <= limit * (1 + 1e-9)
        return weights, float(weights.sum()) if met else np.inf


def _scaled(weights: Floats, caps: Floats | None, enough: Callable[[Floats], bool]) -> Floats:
    """Raise the weights by a common factor, each up to its cap, until they are just enough."""
    if caps is None:
        return weights
    low, high = 0.0, 20.0
    for _ in range(56):
        middle = (low + high) / 2
        suffices = enough(np.minimum(weights * np.exp(middle), caps))
        low, high = (low, middle) if suffices else (middle, high)
    return np.minimum(weights * np.exp(low), caps)
