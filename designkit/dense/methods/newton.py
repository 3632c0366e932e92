"""A primal-dual interior method on the weights.

The variables v are the weights, followed by a slack for each linear inequality, with A v = b. Let
s be the slacks of the bounds 0 ≤ v ≤ upper, z their multipliers, y those of the equations, and g
and H the gradient and Hessian of the objective to be minimised. A step towards s z = μ solves

    (H + Z S⁻¹) Δv + AᵀΔy = μ / s − g − Aᵀy,        A Δv = b − A v,

with the signs of the upper bounds reversed, μ from Mehrotra's predictor, and a line search. Where
H has low rank, Woodbury's identity solves it. M stays regular at every iterate, so its gradient is
a valid dual even where the optimum is singular.

References
----------
Mehrotra (1992), On the implementation of a primal-dual interior point method.
Sun and Freund (2004), Computation of minimum-volume covering ellipsoids.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from designkit.arrays import Floats, Ints
from designkit.criteria.objective import Hessian
from designkit.dense.subproblem import Iterate, Subproblem
from designkit.monitor import Monitor

_PATIENCE = 15  # Steps without progress, after which a path counts as jammed.
_TO_BOUNDARY = 0.99
_DENSE_ROWS = 250  # Up to this, a dense factorisation costs less than any trick.

Solver = Callable[[Floats], Floats]


@dataclass
class Newton:
    """With `reduced`, this is Sun and Freund's dual reduced Newton method.

    That method prices the total weight rather than fixing it, aims each step at a tenth of the
    present complementarity, and takes no corrector and no line search.
    """

    name: str = "newton"
    reduced: bool = False
    interior: bool = True

    def improve(
        self, problem: Subproblem, iterate: Iterate, max_gap: float, monitor: Monitor
    ) -> Iterate:
        best, least_gap = iterate, problem.gap(iterate)
        # A start close to the present design saves steps, but can jam; one far inside does not.
        for blend in (min(max(least_gap, 1e-7), 0.5), 0.99):
            path = self.path(problem, iterate, blend)
            closest, waited = math.inf, 0
            while waited < _PATIENCE and not monitor.should_stop() and path.advance(max_gap):
                monitor.iterations += 1
                design = path.design()
                admissible = problem.limits is None or problem.limits.admit(design.weights)
                if admissible and path.gap < least_gap:
                    best, least_gap = design, path.gap
                if least_gap <= max_gap:
                    return best
                distance = abs(path.gap) + path.complementarity + path.infeasibility
                waited = 0 if distance < 0.8 * closest else waited + 1
                closest = closest if waited else distance
        return best

    def path(self, problem: Subproblem, start: Iterate, blend: float) -> "InteriorPath":
        return InteriorPath(problem, start, blend, self.reduced)


class Direction(NamedTuple):
    point: Floats
    multipliers: Floats
    slacks: Floats
    duals: Floats


class InteriorPath:
    """The iterate. `slacks` are the distances to the bounds, `duals` their multipliers."""

    def __init__(self, problem: Subproblem, start: Iterate, blend: float, reduced: bool) -> None:
        self.problem, self.reduced = problem, reduced
        self.count = count = len(problem.rows)
        self.capped = np.flatnonzero(np.isfinite(problem.upper))
        self.matrix, self.right = np.ones((1 - reduced, count)), np.ones(1 - reduced)

        caps = np.minimum(problem.upper, 1.0)
        centre = caps / max(caps.sum(), 1.01)
        self.point = weights = (1 - blend) * start.anchor / start.anchor.sum() + blend * centre
        self.binding = np.zeros(0, dtype=np.int64)
        if problem.limits is not None and problem.limits.linear:
            limits = problem.limits
            linear = limits.matrix.toarray()
            slack_columns = np.eye(len(linear))[:, ~limits.equal]
            self.binding = _independent(
                np.hstack([linear - linear.mean(axis=1)[:, None], slack_columns])
            )
            total = np.pad(self.matrix, ((0, 0), (0, slack_columns.shape[1])))
            self.matrix = np.vstack([total, np.hstack([linear, slack_columns])[self.binding]])
            self.right = np.append(1.0, limits.right[self.binding])
            slack = np.maximum((limits.right - linear @ weights)[~limits.equal], 0) + blend / count
            self.point = np.append(weights, slack)
        self.slacks = np.append(self.point, (problem.upper - weights)[self.capped])
        self.duals = blend / count / self.slacks
        self.multipliers = np.zeros(len(self.right))
        self.usable = self._settle(problem.whiten(self.point[:count]))

    @property
    def complementarity(self) -> float:
        return float(self.slacks @ self.duals)

    @property
    def infeasibility(self) -> float:
        return float(np.abs(self.matrix @ self.point - self.right).sum())

    def design(self) -> Iterate:
        """The iterate as a design on the simplex."""
        weights = self.point[: self.count]
        total = weights.sum() if self.problem.plain else 1.0
        multipliers, limits = np.zeros(0), self.problem.limits
        if limits is not None:
            multipliers = np.zeros(len(limits.right))
            multipliers[self.binding] = self.multipliers[1:]
            multipliers = np.where(limits.equal, multipliers, multipliers.clip(0))
        weights, log_phi = weights / total, self.tangent.log_phi - math.log(total)
        return Iterate(weights, log_phi, weights, self.tangent, multipliers)

    def advance(self, max_gap: float) -> bool:
        """Take one step; False if none can be found."""
        direct = self._linearise() if self.usable else None
        if direct is None:
            return False
        size = len(self.slacks)
        mean = self.complementarity / size
        if self.reduced:
            return self._move(direct(np.full(size, mean / 10)), mean / 10)
        affine = direct(np.zeros(size))
        primal, dual = self._lengths(affine, 1.0)
        reached = (self.slacks + primal * affine.slacks) @ (self.duals + dual * affine.duals) / size
        # The barrier may not fall far below the true gap, or the iterates jam at the limits.
        barrier = min(
            max(mean * (reached / mean) ** 3, self.gap / 50 / size, max_gap / 20 / size), mean
        )
        corrected = direct(barrier - primal * dual * affine.slacks * affine.duals)
        return self._move(corrected, barrier, tries=2) or self._move(
            direct(np.full(size, barrier)), barrier
        )

    def _settle(self, whitener: Floats | None) -> bool:
        if whitener is None:
            return False
        self.whitener = whitener
        score = self._linearise_at(whitener)
        self.gap = self.problem.gap(self.design(), score)
        self.slope = np.zeros(len(self.point))
        self.slope[: self.count] = float(self.reduced) - score
        return True

    def _linearise_at(self, whitener: Floats) -> Floats:
        """Set the tangent, and return its scores."""
        self.tangent = self.problem.objective.tangent(whitener)
        return self.problem.scores_by(self.tangent.factor)

    def _solver(self, diagonal: Floats) -> Solver | None:
        return _factor(self.problem.objective.curvature(self.whitener), self.problem.rows, diagonal)

    def _pull(self, targets: Floats) -> Floats:
        """The right side of Newton's equations, but for the multipliers."""
        return self._gathered(targets / self.slacks, -1.0) - self.slope

    def _slack_steps(self, point: Floats, targets: Floats) -> Floats:
        return np.append(point, -point[self.capped])

    def _promise(self, direction: Direction, barrier: float) -> float:
        """The rate at which the barrier function falls along a direction."""
        multipliers = self.multipliers + direction.multipliers
        decrease = (barrier / self.slacks) @ direction.slacks - self.slope @ direction.point
        return float(decrease - multipliers @ (self.matrix @ direction.point))

    def _loss_to_curvature(self, whitener: Floats, step: Floats) -> float:
        rise = self.tangent.log_phi - self.problem.objective.tangent(whitener).log_phi
        return rise - float(self.slope @ step)

    def _gathered(self, per_slack: Floats, sign: float) -> Floats:
        """Sum over each variable's limits, with `sign` on the upper ones."""
        total = per_slack[: len(self.point)].copy()
        total[self.capped] += sign * per_slack[len(self.point) :][: len(self.capped)]
        return total

    def _linearise(self) -> Callable[[Floats], Direction] | None:
        """Factor Newton's equations; the result maps targets for slack × dual to a direction."""
        count, matrix = self.count, self.matrix
        diagonal = self._gathered(self.duals / self.slacks, 1.0)
        on_weights = self._solver(diagonal[:count])
        if on_weights is None:
            return None

        def solve(right: Floats) -> Floats:
            return np.vstack([on_weights(right[:count]), right[count:] / diagonal[count:, None]])

        solved = solve(matrix.T) if len(matrix) else matrix.T
        coupling = matrix @ solved
        scale = 1 / np.sqrt(np.maximum(coupling.diagonal(), 1e-300))
        scaling = np.outer(scale, scale)
        coupling = (
            scaling * np.linalg.pinv(coupling * scaling, 1e-15) if len(matrix) > 1 else scaling
        )
        residual = self.right - matrix @ self.point
        priced = self.multipliers @ matrix

        def direct(targets: Floats) -> Direction:
            point = solve((self._pull(targets) - priced)[:, None])[:, 0]
            multipliers = np.zeros(len(matrix))
            for _ in range(2):
                correction = coupling @ (matrix @ point - residual)
                multipliers += correction
                point -= solved @ correction
            slacks = self._slack_steps(point, targets)
            duals = (targets - self.duals * slacks) / self.slacks - self.duals
            return Direction(point, multipliers, slacks, duals)

        return direct

    def _lengths(self, direction: Direction, share: float) -> tuple[float, float]:
        primal = -(direction.slacks / self.slacks).min()
        dual = -(direction.duals / self.duals).min()
        return share / max(primal, share), share / max(dual, share)

    def _move(self, direction: Direction, barrier: float, tries: int = 25) -> bool:
        """Backtrack until the objective's curvature takes back less than the step promises."""
        primal, dual = self._lengths(direction, _TO_BOUNDARY)
        if self.reduced:
            primal = dual = min(primal, dual)
        multipliers = self.multipliers + direction.multipliers
        decrease = self._promise(direction, barrier)
        if not (self.reduced or decrease > -1e-14):
            return False
        for _ in range(tries):
            point = self.point + primal * direction.point
            whitener = self.problem.whiten(point[: self.count])
            if whitener is not None:
                lost = self._loss_to_curvature(whitener, primal * direction.point)
                if self.reduced or lost <= 0.9 * primal * decrease + 1e-13:
                    self.point, self.multipliers = point, multipliers
                    self.slacks = self.slacks + primal * direction.slacks
                    self.duals = self.duals + dual * direction.duals
                    return self._settle(whitener)
            primal /= 2
        return False


def _independent(rows: Floats) -> Ints:
    """Rows, of size about 1, of which all the others are combinations."""
    sides, order = linalg.qr(rows.T, mode="r", pivoting=True)
    return np.sort(order[: np.count_nonzero(np.abs(sides.diagonal()) > 1e-11)])


def _factor(curvature: Hessian, rows: Floats, diagonal: Floats) -> Solver | None:
    """A solver for the Hessian plus a positive diagonal."""
    if len(rows) > max(_DENSE_ROWS, 3 * curvature.rank):
        return _low_rank_solver(curvature.root(rows), diagonal)
    return _dense_solver(curvature.matrix(rows), diagonal)


def _dense_solver(matrix: Floats, diagonal: Floats) -> Solver | None:
    root = dense_root(matrix, diagonal)
    return None if root is None else lambda right: lapack.dpotrs(root, right, lower=True)[0]


def dense_root(matrix: Floats, diagonal: Floats) -> Floats | None:
    """The Cholesky factor of their sum, in the lower triangle. It overwrites `matrix`."""
    full = matrix.diagonal() + diagonal
    for padding in (1e-14, 1e-11, 1e-7):
        np.fill_diagonal(matrix, full * (1 + padding))
        root, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
        if not failed:
            return root
    return None


def _low_rank_solver(root: Floats, diagonal: Floats) -> Solver | None:
    """Woodbury's identity for QQᵀ + D, with refinement, as it loses digits where D is tiny."""
    diagonal = np.maximum(diagonal, 1e-10 * np.einsum("ij,ij->i", root, root))[:, None]
    halved = root / np.sqrt(diagonal)
    inner = _dense_solver(halved.T @ halved, np.ones(root.shape[1]))
    if inner is None:
        return None

    def solve(right: Floats) -> Floats:
        result, residual = np.zeros(right.shape), right
        for _ in range(3):
            result += (residual - root @ inner(root.T @ (residual / diagonal))) / diagonal
            residual = right - diagonal * result - root @ (root.T @ result)
        return result

    return solve
