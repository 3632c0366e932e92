"""The steps of `first_order` between two restarts, for limits on forces and for variances.

The part of an offset along its row skews the limits of the force, which the prox takes exactly.
The rest is held as a load from one restart to the next. The worst of several variances is their
sum with the shares λ that make them equal, and each step corrects λ by Newton's method.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from designkit.arrays import Floats
from designkit.sparse import proximal
from designkit.sparse.linalg.balance import balance
from designkit.sparse.linalg.inverse_factor import InverseFactor
from designkit.sparse.programs import Estimate, Task

# These gave the fewest steps on plane and solid trusses with 1 to 50 loads. Half or twice as much
# makes little difference.
_IDLE_STEP = 1.5  # Of a row without weight or slack, in mean weights.
_VIOLATOR_STEP = 5.0  # How much longer the step of the row that spoils the bound is.

LEAST_STRIDE = 2.0  # Below it, the correction of the shares would turn the wrong way.
_DAMPING = 0.995  # M⁻¹ is rounded, and must not exceed the true inverse.
_LEAST_SHARES = 0.2  # Of the gap: what the targets that do not bind may cost the bound.
# A slight share is cut if its variance is a ratio below `_BINDING` of the worst: by a power of that
# ratio, and at most fifteenfold. Found by trials on cantilevers with 3 and 50 loads.
_SLIGHT_SHARE, _BINDING, _CUT_POWER, _LEAST_RATIO = 0.03, 0.97, 12, 0.8
_INERTIA = 0.6  # Of the price of weight, which would otherwise swing from run to run.
_STEPS_PER_LOOK = 16  # At the monitor.


class Pace(NamedTuple):
    """The common factor of the step sizes, and the last run's relative errors on its own rows.

    Caps are lowered by the share `margin`, which leaves room to restore the balance. `price` is
    the weight that a unit of force got under caps on a variance.
    """

    stride: float = 30.0
    primal_error: float = 0.1
    dual_error: float = 0.1
    margin: float = 1e-2
    price: float | None = None
    least_gap: float = 1.0

    @property
    def gap(self) -> float:
        return self.primal_error + self.dual_error


class SplittingRun(ABC):
    """`forces` and `factor` each hold the current point, the anchor and the last plain step."""

    def __init__(self, task: Task, start: Estimate, pace: Pace, tol: float) -> None:
        self.task, self.pace, self.stride = task, pace, pace.stride
        self.rows, self.target = task.rows, np.array(task.target, order="C")
        count, k = len(self.rows), self.target.shape[1]
        self.cost = np.broadcast_to(task.cost, count).astype(np.float64)
        self.caps = np.full(count, np.inf) if self.rows.caps is None else self.rows.caps
        self.shares, self.skews, self.lanes = np.ones(k), np.zeros(count), proximal.lanes(k)
        self.least_share = min(max(_LEAST_SHARES * pace.least_gap, tol / 2), 2e-3) / k
        forces, factor, weights, self.net_cost = self._posed(start)
        self._anchor(forces.T, factor)
        self.metric = self._metric(weights, start.factor)
        self.inverse = InverseFactor(self.rows, self.metric)

    @abstractmethod
    def _posed(self, start: Estimate) -> tuple[Floats, Floats, Floats, Floats]:
        """The forces, factor, weights and costs in the terms of the steps."""

    @abstractmethod
    def result(self) -> tuple[Estimate, Pace]:
        """The last plain step, brought into balance, and its errors."""

    def branch(self, stretch: float) -> Self:
        """A restart with the stride stretched, which needs no new factor. This run is untouched."""
        other = copy(self)
        other.stride, other.shares = self.stride * stretch, self.shares.copy()
        other._anchor(self.forces[2], self.factor[2])
        return other

    def iterate(self, steps: int, stop: Callable[[], bool]) -> Self:
        matrix, sizes = self.rows.matrix, self.stride * self.metric
        pattern = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32)
        rows = (*pattern, matrix.data, sizes, sizes * self.net_cost, self.skews, self.caps)
        separate, factor = self.task.is_linear, self.factor[0]
        for step in range(steps):
            self._adjust_shares(rows)
            pull, residual = 1 / (step + 2), self.target.copy()
            proximal.move_forces(
                rows, self.forces, factor, residual, self.shares, separate, pull, self.lanes
            )
            lengths = _DAMPING / self.stride * self.shares
            proximal.move_factor(self.factor, self.inverse.apply(residual), lengths, pull)
            if step % _STEPS_PER_LOOK == 0 and stop():
                break
        return self

    def _adjust_shares(self, rows: proximal.StepRows) -> None:  # noqa: B027
        """Only the worst variance has shares to adjust."""

    def _anchor(self, forces: Floats, factor: Floats) -> None:
        self.forces, self.factor = (np.array([part] * 3, order="C") for part in (forces, factor))

    def _excess(self, weights: Floats, factor: Floats) -> Floats:
        """By what share each row's dual constraint is violated. A row at its cap has none."""
        excess = self.rows.scores(factor, self.task.is_linear) / self.cost - 1
        return np.where(weights < self.caps * (1 - 3 * self.pace.margin), excess, 0.0)

    def _metric(self, weights: Floats, factor: Floats) -> Floats:
        """The step sizes τ for a stride of 1."""
        excess = self._excess(weights, factor)
        slack = np.maximum(-excess, 0) / (2 * max(self.pace.dual_error, 5e-5))
        sizes = weights + _IDLE_STEP * weights.mean() / (1 + slack)
        sizes *= 1 + _VIOLATOR_STEP * np.maximum(excess, 0) / max(excess.max(), 1e-12)
        return sizes / self.cost

    def _balanced(self) -> Floats:
        """The last plain step's forces, shape (k, m), projected on the equations."""
        forces = self.forces[2].T.copy()
        for _ in range(3):
            missing = self.target - self.rows.combine(forces)
            forces += self.metric * self.rows.strains(self.inverse.apply(missing))
        return forces

    def _errors(self, values: list[float], work: float, excess: Floats) -> Pace:
        primal, dual = np.abs(np.divide(values, work) - 1).max(), excess.max()
        return self.pace._replace(primal_error=max(primal, 1e-12), dual_error=max(dual, 1e-12))


class LimitsRun(SplittingRun):
    """Separate targets. The steps' forces include the skew's part, so they alone balance."""

    def _posed(self, start: Estimate) -> tuple[Floats, Floats, Floats, Floats]:
        rows, weights, cost = self.rows, start.weights, self.cost
        self.caps, self.skews = self.caps * (1 - self.pace.margin), rows.skews
        along = np.tile(self.skews * weights, (len(start.forces), 1))
        if rows.offsets is not None:
            self.target -= rows.combine(-along, weights)
            across = rows.offset_work(start.factor) - self.skews * rows.strains(start.factor).sum(0)
            cost = np.maximum(cost - across, 1e-3 * cost)
        return start.forces + along, start.factor, weights, cost

    def _needed(self, forces: Floats) -> Floats:
        """The least weights for some forces. A force against a limit of zero is left out."""
        limits = 1 + np.sign(forces) * self.skews
        return np.where(limits > 1e-9, np.abs(forces) / limits, 0.0).max(axis=0)

    def result(self) -> tuple[Estimate, Pace]:
        forces, factor = self._balanced(), self.factor[2]
        weights, plain = self._needed(forces), self._needed(self.forces[2].T)
        excess, work = self._excess(plain, factor), float(np.vdot(self.task.target, factor))
        margin = self.pace.margin
        if self.rows.caps is not None:
            gains = np.maximum(self.rows.scores(factor, True) - self.cost, 0)
            work -= float(self.caps @ np.where(excess == 0, gains, 0))
            margin = float(np.clip(2 * ((weights / self.caps).max() - 1), margin / 3, 1e-2))
        pace = self._errors([float(self.cost @ each) for each in (weights, plain)], work, excess)
        estimate = Estimate(weights, forces - self.skews * weights, factor)
        return estimate, pace._replace(margin=margin)


class VariancesRun(SplittingRun):
    """Targets that share a Euclidean norm, each scaled by the root of its entry in `shares`.

    Under caps the scale of the shares matters too: it prices the weight.
    """

    def _posed(self, start: Estimate) -> tuple[Floats, Floats, Floats, Floats]:
        self.shares = self.shares * start.shares
        if self.task.worst and np.ndim(start.shares) == 0:
            # At an optimum, each target's work is in proportion to the root of its share.
            works = (self.target * start.factor).sum(axis=0) ** 2
            self.shares = np.maximum(works / works.sum(), self.least_share)
        weights = np.sqrt(self.shares @ start.forces**2)
        if self.rows.caps is not None:
            scale = self._price(weights)
            scale *= ((self.pace.price or scale) / scale) ** _INERTIA
            self.pace = self.pace._replace(price=scale)
            self.shares, weights = self.shares * scale**2, np.minimum(weights * scale, self.caps)
        return start.forces, start.factor * np.sqrt(self.shares), weights, self.cost

    def _price(self, norms: Floats) -> float:
        """The multiple of the norms that, within the caps, just meets the budget or the limit."""
        low, high, limit = -30.0, 30.0, self.task.limit
        squares = norms**2 / (self.shares.sum() if self.task.worst else 1.0)
        for _ in range(36):
            middle = (low + high) / 2
            weights = np.clip(norms * np.exp(middle), 1e-300, self.caps)
            enough = weights.sum() >= 1 if limit is None else squares @ (1 / weights) <= limit
            low, high = (low, middle) if enough else (middle, high)
        return float(np.exp(low))

    def _weights(self, norms: Floats) -> Floats:
        if self.rows.caps is None:
            return norms
        return np.minimum(norms * self._price(norms), self.caps)

    def _adjust_shares(self, rows: proximal.StepRows) -> None:
        if self.task.worst and self.stride >= LEAST_STRIDE:
            point = self.forces, self.factor[0], self.shares
            energies, roots = proximal.energies(rows, *point, self.lanes)
            slopes = roots.T @ roots + np.diag(2 * energies + 1e-30)
            self._equalise(self.shares, energies, slopes, 0.2)

    def _equalise(self, shares: Floats, energies: Floats, slopes: Floats, most: float) -> None:
        """A Newton step in log λ towards equal variances, on all but the shares at their floor."""
        total = shares.sum()
        if not (mean := energies.sum() / total) > 0:
            return
        floor = total * self.least_share
        free = np.flatnonzero((shares > 1.001 * floor) | (energies > mean * shares))
        right = np.array([energies[free], shares[free]]).T
        own, common = np.linalg.solve(slopes[free][:, free], right).T
        change = own - common * (shares[free] @ own) / (shares[free] @ common)
        shares[free] = np.maximum(shares[free] * np.exp(change.clip(-most, most)), floor)

    def _for_the_worst(self, forces: Floats) -> tuple[Floats, float]:
        """The weights that suit the worst of these forces, and their value as a sum of norms.

        They are the norms for other shares than the steps' own. What is left of the differences
        between the variances then costs only to second order.
        """
        shares, squares, total = self.shares.copy(), forces**2, self.shares.sum()
        best, least = np.zeros(0), np.inf
        for _ in range(12):
            norms = np.sqrt(shares @ squares) + 1e-100
            weights, parts = self._weights(norms), shares[:, None] * squares / norms**2
            energies = parts @ (self.cost * norms**2 / weights)
            spent, worst = self.cost @ weights, total * (energies / shares).max()
            value = np.sqrt(spent * worst) if self.rows.caps is None else (spent + worst) / 2
            if not value >= least:
                best, least = weights, value
            parts *= np.sqrt(self.cost * norms * (norms < self.caps))
            slopes = parts @ parts.T + np.diag(1e-3 * energies + 1e-30)
            self._equalise(shares, energies, slopes / 2, 1.0)
            shares *= total / shares.sum()
        return best, least

    def result(self) -> tuple[Estimate, Pace]:
        forces = self._balanced()
        norms, plain = (np.sqrt(self.shares @ each**2) for each in (forces, self.forces[2].T))
        factor, weights = self.factor[2] / np.sqrt(self.shares), self._weights(norms)
        excess, work = self._excess(plain, factor), float(np.vdot(self.target, self.factor[2]))
        if self.rows.caps is not None:
            gains = np.maximum(self.rows.scores(factor, False) ** 2 / self.cost - self.cost, 0)
            work -= float(self.caps @ np.where(excess == 0, gains, 0)) / 2
        value = self._value(norms)
        shares = self.shares / self.shares.sum()
        if self.task.worst:
            if shares.min() < _SLIGHT_SHARE:
                forces, cuts = self._released(weights, shares)
                shares, factor = shares * cuts / (shares @ cuts), factor * np.sqrt(cuts)
            weights, value = self._for_the_worst(forces)
        pace = self._errors([value, self._value(plain)], work, excess)
        return Estimate(weights, forces, factor, shares if self.task.worst else 1.0), pace

    def _released(self, weights: Floats, shares: Floats) -> tuple[Floats, Floats]:
        """The best forces for these weights, and factors that cut the shares which do not bind.

        The steps leave a target with a slight share far from its best forces, and would lower
        that share only slowly.
        """
        weights = np.maximum(weights, 1e-12 * weights.max())
        forces = balance(self.rows, weights, self.target).forces
        variances = forces**2 @ (self.cost / weights)
        ratios = variances / (shares @ variances)
        is_idle = (shares < _SLIGHT_SHARE) & (ratios < _BINDING)
        return forces, np.maximum(
            np.where(is_idle, ratios.clip(_LEAST_RATIO) ** _CUT_POWER, 1.0),
            np.minimum(self.least_share / shares, 1.0),
        )

    def _value(self, norms: Floats) -> float:
        """Σ cost (w + ‖x‖²/w)/2 at the best weights, which below the caps is Σ cost ‖x‖."""
        return float(self.cost @ (norms + np.maximum(norms - self.caps, 0) ** 2 / (2 * self.caps)))
