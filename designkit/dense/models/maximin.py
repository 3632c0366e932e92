"""The primal-dual interior method for the worst case: the greatest t with each gⱼ(w) ≥ t.

gⱼ is model j's log efficiency. Each model gets a slack sⱼ = gⱼ − t and a multiplier πⱼ, and these
sum to 1. With G the gradients, D = diag(π / s), and t eliminated by centring G in the weights D,
Newton's equations are those of the mean Σ πⱼgⱼ with GᵀDG added to the Hessian. The slacks follow
the linearised gⱼ, and what the curvature takes away is made good by the next step.

Every iterate's π gives a true bound. At the optimum it is the least favourable distribution.

References
----------
Nocedal and Wright (2006), Numerical Optimization, chapter 19.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from designkit.arrays import Floats
from designkit.criteria.compound import CompoundCurvature, model_scores
from designkit.dense.methods.newton import Direction, InteriorPath, Newton, Solver, dense_root
from designkit.dense.models.joint import Joint
from designkit.dense.subproblem import Iterate, Subproblem

_SLIP = 0.3  # What a model's log efficiency may lose to curvature in a step, beyond its slack.


@dataclass
class Maximin(Newton):
    def path(self, problem: Subproblem, start: Iterate, blend: float) -> InteriorPath:
        assert isinstance(problem, Joint)
        return _MaximinPath(problem, start, blend)


class _MaximinPath(InteriorPath):
    """The models' slacks and multipliers come last in `slacks` and `duals`."""

    problem: Joint

    def __init__(self, problem: Joint, start: Iterate, blend: float) -> None:
        self.models = slice(-len(problem.prior), None)
        self._start: tuple[Iterate, float] | None = start, blend
        super().__init__(problem, start, blend, reduced=False)

    def design(self) -> Iterate:
        return replace(super().design(), log_phi=float(self.levels.min()))

    def _linearise_at(self, whitener: Floats) -> Floats:
        objective = self.problem.objective
        self.slopes = objective.means.slopes(whitener)
        self.levels = self.slopes.log_phis - objective.reference
        self.gradients = model_scores(self.problem.stack.rows, self.slopes.factor)
        if self._start is not None:
            self._begin(*self._start)
        self.shares = self.duals[self.models] / self.duals[self.models].sum()
        self.tangent = objective.tangent_by(self.slopes, self.shares)
        self.stiffness = self.duals[self.models] / self.slacks[self.models]
        self.centring = self.stiffness / self.stiffness.sum()
        self.centred = self.gradients - self.centring @ self.gradients
        excess = self.levels - self.slacks[self.models]
        self.excess = excess - self.centring @ excess
        return self.shares @ self.gradients

    def _begin(self, start: Iterate, blend: float) -> None:
        """Blend the shares that the start's dual gives the models with those of the centre."""
        factor, problem = start.tangent.factor, self.problem
        shares = model_scores(problem.stack.rows, factor) @ start.anchor
        shares += np.square(problem.prior @ factor).sum(axis=(1, 2))
        slacks = self.levels - self.levels.min() + blend
        shares = (1 - blend) * shares + blend / (self.count + len(slacks)) / slacks
        self.slacks = np.append(self.slacks, slacks)
        self.duals = np.append(self.duals, shares / shares.sum())
        self._start = None

    def _solver(self, diagonal: Floats) -> Solver | None:
        """GᵀDG grows without bound, so it joins the factor by rotations, which keep the digits."""
        curvature = CompoundCurvature(self.problem.objective.means, self.slopes, self.shares, False)
        self.hessian = curvature.matrix(self.problem.rows)
        root = dense_root(self.hessian.copy(), diagonal)
        if root is None:
            return None
        stiff = self.centred * np.sqrt(self.stiffness)[:, None]
        upper = lapack.dtpqrt(0, min(self.count, 16), np.triu(root.T), stiff)[0]
        return lambda right: lapack.dpotrs(upper, right)[0]

    def _pull(self, targets: Floats) -> Floats:
        wanted = targets[self.models] / self.slacks[self.models]
        shares = wanted - self.stiffness * self.excess + self.centring * (1 - wanted.sum())
        pull = self._gathered(targets / self.slacks, -1.0)
        pull[: self.count] += shares @ self.gradients
        return pull

    def _slack_steps(self, point: Floats, targets: Floats) -> Floats:
        wanted = targets[self.models] / self.slacks[self.models]
        steps = self.centred @ point[: self.count] + self.excess
        steps += (wanted.sum() - 1) / self.stiffness.sum()
        return np.append(super()._slack_steps(point, targets), steps)

    def _promise(self, direction: Direction, barrier: float) -> float:
        """The step's squared length in the barrier's metric."""
        own = (self.duals / self.slacks) @ np.square(direction.slacks)
        step = direction.point[: self.count]
        return float(own + step @ self.hessian @ step)

    def _loss_to_curvature(self, whitener: Floats, step: Floats) -> float:
        objective = self.problem.objective
        levels = objective.means.slopes(whitener).log_phis - objective.reference
        losses = self.levels + self.gradients @ step[: self.count] - levels
        slipped = (losses > self.slacks[self.models] + _SLIP).any()
        return np.inf if slipped else float(self.shares @ losses)
