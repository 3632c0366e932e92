"""Douglas-Rachford splitting, whose steps need one factorisation however many targets there are.

For  min Σ costᵢ‖xᵢ‖  with  Σ aᵢxᵢᵀ = K,  one step T, in the form of Chambolle and Pock, is

    x⁺ᵢ = prox of τᵢ costᵢ‖·‖ at xᵢ + τᵢYᵀaᵢ,      Y⁺ = Y + M⁻¹(K − Σ aᵢ(2x⁺ᵢ − xᵢ)ᵀ),

with M = Σ τᵢaᵢaᵢᵀ. All targets share M, where the interior method couples them in a matrix k times
as wide. The step is reflected and anchored at the start z₀, as in Halpern's iteration: after t
steps z ← (1 − β)(2T(z) − z) + βz₀ with β = 1/(t + 2). Each restart sets the τᵢ anew. Like an
interior method's scaling, they grow with a row's weight and fall with its dual slack. Their common
factor, the stride, keeps the primal and the dual error alike.

The part of an offset along its row skews the limits of the force, which the prox takes exactly.
The rest is held as a load from one restart to the next. The worst of several variances is their
sum with the shares λ that make them equal, and each step corrects λ by Newton's method.
Results name the method "splitting".

References
----------
Lions and Mercier (1979), Splitting algorithms for the sum of two nonlinear operators.
Chambolle and Pock (2011), A first-order primal-dual algorithm for convex problems with
applications to imaging.
Lu and Yang (2024), Restarted Halpern PDHG for linear programming.
"""

from collections.abc import Callable

import numpy as np

from designkit.arrays import Floats
from designkit.sparse import proximal
from designkit.sparse.linalg.balance import balance
from designkit.sparse.linalg.inverse_factor import InverseFactor
from designkit.sparse.programs import Estimate, NormProgram

# These gave the fewest steps on plane and solid trusses with 1 to 50 loads. Half or twice as much
# makes little difference.
_FIRST_STRIDE, _STRIDES = 30.0, (2.0, 1e4)
_IDLE_STEP = 1.5  # Of a row without weight or slack, in mean weights.
_VIOLATOR_STEP = 5.0  # How much longer the step of the row that spoils the bound is.
_LONGEST_RUN = 400

_DAMPING = 0.995  # M⁻¹ is rounded, and must not exceed the true inverse.
_LEAST_SHARES = 0.03  # Of the gap: what the targets that do not bind may cost the bound.
_STEPS_PER_LOOK = 16  # At the monitor.


def applies(program: NormProgram) -> bool:
    return True


def pdhg(program: NormProgram, start: Estimate, steps: int, stop: Callable[[], bool]) -> Estimate:
    """Take some steps from an estimate, with restarts, or fewer if `stop` says so."""
    splitting, restarts = Splitting(), -(-steps // _LONGEST_RUN)
    for _ in range(restarts):
        start = splitting.run(program, start, steps // restarts, stop)
        if stop():
            break
    return start


class Splitting:
    """What one run teaches the next, which may be on other rows.

    `primal_error` and `dual_error` are the last run's relative errors, on its rows alone.
    """

    def __init__(self) -> None:
        self.stride, self.primal_error, self.dual_error = _FIRST_STRIDE, 0.1, 0.1
        self.margin = 1e-2

    @property
    def gap(self) -> float:
        return self.primal_error + self.dual_error

    def run(
        self, program: NormProgram, start: Estimate, steps: int, stop: Callable[[], bool]
    ) -> Estimate:
        """Restart from an estimate. If the arithmetic fails, that estimate is returned."""
        with np.errstate(all="ignore"):
            try:
                run = (_Limits if program.task.is_linear else _Variances)(program, start, self)
                run.iterate(steps, stop)
                estimate, primal_error, dual_error = run.finish()
            except np.linalg.LinAlgError:
                return start
        if not np.isfinite(primal_error + dual_error):
            return start
        self.primal_error, self.dual_error = max(primal_error, 1e-12), max(dual_error, 1e-12)
        change = np.clip(self.dual_error / self.primal_error, 0.25, 4.0) ** 0.4
        self.stride = float(np.clip(self.stride * change, *_STRIDES))
        return estimate


class _Run:
    """The steps between two restarts. `forces` and `factor` are laid out as `proximal` needs."""

    def __init__(self, program: NormProgram, start: Estimate, pace: Splitting) -> None:
        self.task, self.pace = program.task, pace
        self.rows, self.target = self.task.rows, np.array(self.task.target, order="C")
        count, k = len(self.rows), self.target.shape[1]
        self.cost = np.broadcast_to(self.task.cost, count).astype(np.float64)
        self.caps = np.full(count, np.inf) if self.rows.caps is None else self.rows.caps
        self.shares, self.skews, self.lanes = np.ones(k), np.zeros(count), proximal.lanes(k)
        forces, factor, weights, cost = self._posed(start)
        self.forces, self.factor = (np.array([part] * 3, order="C") for part in (forces.T, factor))
        self.steps = self._step_sizes(weights, start.factor)
        self.inverse, matrix = InverseFactor(self.rows, self.steps), self.rows.matrix
        structure = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data
        terms = self.steps, self.steps * cost, self.skews, self.caps
        self.step_rows = proximal.StepRows(*structure, *terms)

    def _posed(self, start: Estimate) -> tuple[Floats, Floats, Floats, Floats]:
        """The forces, factor, weights and costs in the terms of the steps."""
        raise NotImplementedError

    def _excess(self, weights: Floats, factor: Floats) -> Floats:
        """By what share each row's dual constraint is violated. A row at its cap has none."""
        excess = self.rows.scores(factor, self.task.is_linear) / self.cost - 1
        return np.where(weights < self.caps * (1 - 3 * self.pace.margin), excess, 0.0)

    def _step_sizes(self, weights: Floats, factor: Floats) -> Floats:
        excess = self._excess(weights, factor)
        slack = np.maximum(-excess, 0) / (2 * max(self.pace.dual_error, 5e-5))
        steps = weights + _IDLE_STEP * weights.mean() / (1 + slack)
        steps *= 1 + _VIOLATOR_STEP * np.maximum(excess, 0) / max(excess.max(), 1e-12)
        return self.pace.stride * steps / self.cost

    def iterate(self, steps: int, stop: Callable[[], bool]) -> None:
        rows, separate, factor = self.step_rows, self.task.is_linear, self.factor[0]
        for step in range(steps):
            self._adjust_shares()
            pull, residual = 1 / (step + 2), self.target.copy()
            proximal.move_forces(
                rows, self.forces, factor, residual, self.shares, separate, pull, self.lanes
            )
            change = self.inverse.apply(residual)
            proximal.move_factor(self.factor, change, _DAMPING * self.shares, pull)
            if step % _STEPS_PER_LOOK == 0 and stop():
                break

    def _adjust_shares(self) -> None:
        pass

    def _balanced(self) -> Floats:
        """The last plain step's forces, shape (k, m), projected on the equations."""
        forces = self.forces[2].T.copy()
        for _ in range(3):
            missing = self.target - self.rows.combine(forces)
            forces += self.steps * self.rows.strains(self.inverse.apply(missing))
        return forces


class _Limits(_Run):
    """Separate targets. The steps' forces include the skew's part, so they alone balance."""

    def _posed(self, start: Estimate) -> tuple[Floats, Floats, Floats, Floats]:
        rows, weights, cost = self.rows, start.weights, self.cost
        self.caps = self.caps * (1 - self.pace.margin)
        self.skews = rows.skews
        forces = start.forces + self.skews * weights
        if rows.offsets is not None:
            along = np.tile(self.skews * weights, (len(forces), 1))
            self.target -= rows.combine(-along, weights)
            across = rows.offset_work(start.factor) - self.skews * rows.strains(start.factor).sum(0)
            cost = np.maximum(cost - across, 1e-3 * cost)
        return forces, start.factor, weights, cost

    def _needed(self, forces: Floats) -> Floats:
        """The least weights for some forces. A force against a limit of zero is left out."""
        limits = 1 + np.sign(forces) * self.skews
        return np.where(limits > 1e-9, np.abs(forces) / limits, 0.0).max(axis=0)

    def finish(self) -> tuple[Estimate, float, float]:
        forces, factor = self._balanced(), self.factor[2]
        weights, plain = self._needed(forces), self._needed(self.forces[2].T)
        excess, work = self._excess(plain, factor), np.vdot(self.task.target, factor)
        if self.rows.caps is not None:
            gains = self.rows.scores(factor, True) - self.cost
            work -= self.caps @ np.where(excess == 0, np.maximum(gains, 0), 0)
            overshoot = float((weights / self.caps).max()) - 1
            self.pace.margin = float(np.clip(2 * overshoot, self.pace.margin / 2, 1e-2))
        error = max(abs(self.cost @ each / work - 1) for each in (weights, plain))
        return Estimate(weights, forces - self.skews * weights, factor), error, excess.max()


class _Variances(_Run):
    """Targets that share a Euclidean norm, each scaled by the root of its entry in `shares`.

    Under caps the scale of the shares matters too: it prices the weight.
    """

    def _posed(self, start: Estimate) -> tuple[Floats, Floats, Floats, Floats]:
        self.shares = self.shares * start.shares
        weights = np.sqrt(self.shares @ start.forces**2)
        if self.rows.caps is not None:
            scale = self._price(start.forces, weights)
            self.shares, weights = self.shares * scale**2, np.minimum(weights * scale, self.caps)
        return start.forces, start.factor * np.sqrt(self.shares), weights, self.cost

    def _price(self, forces: Floats, norms: Floats) -> float:
        """The multiple of the norms that, within the caps, just meets the budget or the limit."""
        low, high, limit = -30.0, 30.0, self.task.limit
        squares = norms**2 / (self.shares.sum() if self.task.worst else 1.0)
        for _ in range(40):
            middle = (low + high) / 2
            weights = np.clip(norms * np.exp(middle), 1e-300, self.caps)
            enough = weights.sum() >= 1 if limit is None else squares @ (1 / weights) <= limit
            low, high = (low, middle) if enough else (middle, high)
        return float(np.exp(low))

    def _adjust_shares(self) -> None:
        """A Newton step in log λ towards equal variances, on all but the shares at their floor."""
        if not self.task.worst:
            return
        shares, total = self.shares, self.shares.sum()
        energies, slopes = proximal.energies(
            self.step_rows, self.forces, self.factor[0], shares, self.lanes
        )
        if not (mean := energies.sum() / total) > 0:
            return
        floor = total * _LEAST_SHARES * min(self.pace.gap, 1e-2) / len(shares)
        free = np.flatnonzero((shares > 1.001 * floor) | (energies > mean * shares))
        right = np.array([energies[free], shares[free]]).T
        own, common = np.linalg.solve(slopes[free][:, free], right).T
        change = own - common * (shares[free] @ own) / (shares[free] @ common)
        shares[free] = np.maximum(shares[free] * np.exp(change.clip(-0.2, 0.2)), floor)

    def finish(self) -> tuple[Estimate, float, float]:
        forces, roots = self._balanced(), np.sqrt(self.shares)
        norms, plain = (np.sqrt(self.shares @ each**2) for each in (forces, self.forces[2].T))
        factor, weights = self.factor[2] / roots, np.minimum(norms, self.caps)
        excess, work = self._excess(plain, factor), np.vdot(self.target, self.factor[2])
        if self.rows.caps is not None:
            gains = np.maximum(self.rows.scores(factor, False) ** 2 / self.cost - self.cost, 0)
            work -= self.caps @ np.where(excess == 0, gains, 0) / 2
        error = max(abs(self._value(each) / work - 1) for each in (norms, plain))
        if self.task.worst:
            weights = np.maximum(weights, 1e-12 * weights.max())
            forces = balance(self.rows, weights, self.target).forces
            variances = forces**2 @ (self.cost / weights)
            error += variances.max() * self.shares.sum() / (self.shares @ variances) / 2 - 0.5
        shares = self.shares / self.shares.sum() if self.task.worst else 1.0
        return Estimate(weights, forces, factor, shares), error, excess.max()

    def _value(self, norms: Floats) -> float:
        """Σ cost (w + ‖x‖²/w)/2 at the best weights, which below the caps is Σ cost ‖x‖."""
        return float(self.cost @ (norms + np.maximum(norms - self.caps, 0) ** 2 / (2 * self.caps)))
