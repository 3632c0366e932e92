"""Limits on the weights, and the bound that holds within them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from designkit.arrays import Bools, Floats, Ints, as_floats, finite_array
from designkit.errors import InfeasibleError, InputError

SLACK = 1e-10


@dataclass(frozen=True)
class Limits:
    """lower ≤ w ≤ upper, and matrix @ w ≤ right, with equality in the rows marked `equal`."""

    lower: Floats
    upper: Floats
    matrix: sparse.csc_array
    right: Floats
    equal: Bools

    @property
    def linear(self) -> bool:
        return len(self.right) > 0

    def take(self, index: Ints) -> "Limits":
        """The limits with all other weights held at zero."""
        return replace(
            self, lower=self.lower[index], upper=self.upper[index], matrix=self.matrix[:, index]
        )

    def above_lower(self) -> tuple[float, "Limits"]:
        """The mass that the lower limits leave, and the limits on the shares of that mass."""
        mass = 1 - float(self.lower.sum())
        right = self.right - self.matrix @ self.lower
        zeros = np.zeros(len(self.lower))
        if mass <= SLACK:
            return 0.0, Limits(zeros, zeros + np.inf, self.matrix * 0.0, right, self.equal)
        upper = (self.upper - self.lower) / mass
        upper[upper > 1] = np.inf
        return mass, Limits(zeros, upper, self.matrix, right / mass, self.equal)

    def admit(self, weights: Floats) -> bool:
        excess = self.matrix @ weights - self.right
        return bool(
            abs(weights.sum() - 1) <= SLACK
            and (weights >= self.lower).all()
            and (weights <= self.upper * (1 + SLACK)).all()
            and (np.where(self.equal, np.abs(excess), excess) <= SLACK).all()
        )

    def linear_bound(self, score: Floats, multipliers: Floats) -> tuple[float, float]:
        """A bound on Σ wᵢ scoreᵢ within the limits, and the least net score that attains it.

        The linear rows are priced by `multipliers`, which gives a true bound whatever their
        values, if those of the inequalities are not negative. Lower limits must be zero.
        """
        reduced = self.reduced(score, multipliers)
        needed = min(int(1 / max(self.upper.min(), 1e-18)) + 1, len(reduced))
        best = np.argpartition(-reduced, needed - 1)[:needed]
        best = best[np.argsort(-reduced[best])]
        filled = np.cumsum(self.upper[best])
        last = min(int(np.searchsorted(filled, 1.0)), needed - 1)
        margin = reduced[best[last]]
        above = self.upper[best[:last]] @ (reduced[best[:last]] - margin)
        return float(margin + above + multipliers @ self.right), float(margin)

    def reduced(self, score: Floats, multipliers: Floats) -> Floats:
        return score - self.matrix.T @ multipliers if self.linear else score

    def repaired(self, weights: Floats) -> Floats | None:
        """Nearby admissible weights with the same zeros, if a small correction finds them."""
        weights = np.minimum(weights, self.upper)
        rows = np.vstack([np.ones(len(weights)), self.matrix.toarray()])
        right = np.append(1.0, self.right)
        held = np.append(True, self.equal)
        for _ in range(4):
            excess = rows @ weights - right
            held |= excess > 0
            slack = np.minimum(weights, self.upper - weights)
            multipliers = np.linalg.lstsq(
                (rows[held] * slack) @ rows[held].T, excess[held], rcond=1e-13
            )[0]
            weights = np.clip(weights - slack * (multipliers @ rows[held]), 0.0, self.upper)
            if self.admit(weights):
                return weights
        return None


def read_limits(
    count: int, lower: Any = None, upper: Any = None, constraints: Any = None
) -> Limits | None:
    """Check a caller's limits on `count` weights. None means that there are none."""
    listed = [] if constraints is None else constraints
    listed = list(listed) if isinstance(listed, list | tuple) else [listed]
    if lower is None and upper is None and not listed:
        return None
    least = _per_candidate(0.0 if lower is None else lower, "lower", count)
    most = _per_candidate(np.inf if upper is None else upper, "upper", count)
    if (least > most).any():
        at = int(np.argmax(least > most))
        raise InfeasibleError(f"candidate {at} has lower={least[at]:g} above upper={most[at]:g}")
    if least.sum() > 1 + SLACK:
        raise InfeasibleError(f"the lower limits sum to {least.sum():g}, but weights sum to 1")
    if most.sum() < 1 - SLACK:
        raise InfeasibleError(f"the upper limits sum to {most.sum():g}, but weights sum to 1")
    if most.sum() <= 1 + SLACK:
        least = most
    parts = [_one_sided(each, count, f"constraint {i}") for i, each in enumerate(listed)]
    empty = (sparse.csr_array((0, count)), np.zeros(0), np.zeros(0, dtype=bool))
    matrices, rights, equals = zip(empty, *parts, strict=True)
    matrix = sparse.csc_array(sparse.vstack(matrices))
    return Limits(least, most, matrix, np.concatenate(rights), np.concatenate(equals))


def _per_candidate(values: ArrayLike, name: str, count: int) -> Floats:
    array = as_floats(values, name)
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{name} must be one number or one for each of the {count} candidates, "
            f"but its shape is {array.shape}"
        )
    if not (array >= 0).all():
        raise InputError(f"{name} must not be negative or NaN")
    return np.broadcast_to(array, count).copy()


def _one_sided(constraint: Any, count: int, name: str) -> tuple[sparse.csr_array, Floats, Bools]:
    """The rows of lb ≤ A w ≤ ub as equalities and upper limits, each scaled to size 1."""
    if not all(hasattr(constraint, part) for part in ("A", "lb", "ub")):
        raise InputError(
            f"{name} must be a scipy.optimize.LinearConstraint(A, lb, ub), "
            f"not {type(constraint).__name__}"
        )
    matrix = sparse.csr_array(constraint.A, dtype=np.float64, copy=True)
    if matrix.shape[1] != count:
        raise InputError(f"{name} has {matrix.shape[1]} columns, but there are {count} candidates")
    finite_array(np.append(matrix.data, 0.0), f"the coefficients of {name}", 1)
    low, high = (
        np.broadcast_to(as_floats(side, name), matrix.shape[0])
        for side in (constraint.lb, constraint.ub)
    )
    if np.isnan(low).any() or np.isnan(high).any():
        raise InputError(f"{name} has NaN as a limit")
    if ((low > high) | (low == np.inf) | (high == -np.inf)).any():
        raise InfeasibleError(f"{name} has a lower limit above its upper limit")
    size = abs(matrix).max(axis=1).toarray().ravel()
    size[size == 0] = 1.0
    matrix = sparse.diags_array(1 / size) @ matrix
    capped = np.flatnonzero(high < np.inf)
    floored = np.flatnonzero((low > -np.inf) & (low < high))
    return (
        sparse.vstack([matrix[capped], -matrix[floored]]),
        np.concatenate([(high / size)[capped], -(low / size)[floored]]),
        np.concatenate([(low == high)[capped], np.zeros(len(floored), dtype=bool)]),
    )
