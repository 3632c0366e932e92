"""The information of a design in strata, in coordinates that keep its digits."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from designkit.arrays import Bools, Floats
from designkit.candidates.frame import triangle
from designkit.exact.strata.nesting import Nesting
from designkit.exact.strata.updates import new_state, take_gains

_WELL_CONDITIONED = 300.0  # Up to here columns are only scaled, so a move changes few of them.
_LEAST_PIVOT = 1e-11
_DENSE_RUNS = 300


class StrataProblem:
    """What all designs for one nesting share.

    `typical` are rows of full rank, which give the coordinates. The rows `fixed` are information
    in hand. The criterion is D if `target` is None, and otherwise trace KᵀM⁻¹K for K = `target`.

    Attributes
    ----------
    fixed, target : ndarray
        In the problem's coordinates, which `apply` leads to.
    ridge : ndarray
        About the least information that one run adds.
    """

    def __init__(
        self, nesting: Nesting, typical: Floats, fixed: Floats, target: Floats | None
    ) -> None:
        self.nesting, self.width = nesting, typical.shape[1]
        root = triangle(typical / math.sqrt(len(typical)), fixed / math.sqrt(len(nesting.groups)))
        self.scale = 1 / np.linalg.norm(root, axis=0)
        root, self.basis = root * self.scale, np.zeros((0, 0))
        if np.linalg.cond(root) > _WELL_CONDITIONED:
            root, self.basis = np.eye(self.width), np.ascontiguousarray(np.linalg.inv(root))
        self.ridge = root.T @ root / (1 + sum(nesting.ratios))
        self.fixed = self.apply(fixed)
        self.in_hand = self.fixed.T @ self.fixed
        self.target = None if target is None else self.apply(target.T).T
        if self.target is not None:
            self.target = self.target / np.linalg.norm(self.target)

    def apply(self, rows: Floats) -> Floats:
        return rows * self.scale @ self.basis if len(self.basis) else rows * self.scale

    @cached_property
    def precision(self) -> Floats:
        return self.nesting.precision()

    @cached_property
    def weigh(self) -> Floats | sparse.csr_array:
        """V⁻¹ in the form that multiplies fastest."""
        few = len(self.precision) <= _DENSE_RUNS
        return self.precision if few else sparse.csr_array(self.precision)

    def inverse_root(self, information: Floats) -> tuple[Floats, float]:
        """R with RᵀR = M⁻¹, and the loss as in `updates`, which is infinite if M is singular."""
        factor, failed = lapack.dpotrf(information, lower=True, clean=True)
        pivots = factor.diagonal()
        if failed or not (pivots**2 > _LEAST_PIVOT * information.diagonal().max()).all():
            return factor, math.inf
        root = lapack.dtrtri(factor, lower=True)[0]
        if self.target is None:
            return root, -2 * float(np.log(pivots).sum())
        return root, self.width * math.log(np.square(root @ self.target).sum())

    def tangent(self, information: Floats) -> tuple[Floats, float]:
        """B such that BBᵀ is the gradient of log φ at M, and log φ."""
        root, loss = self.inverse_root(information)
        if self.target is None or loss == math.inf:
            return root.T / math.sqrt(self.width), -loss / self.width
        whitened = root @ self.target
        return root.T @ whitened / np.linalg.norm(whitened), -loss / self.width


class GroupExchange:
    """A design whose groups take new rows. The runs must be sorted by their groups."""

    def __init__(self, problem: StrataProblem) -> None:
        self.problem, target = problem, problem.target
        moments = None if target is None else target @ target.T
        self.state = new_state(problem.precision, problem.nesting.ranges(), moments, problem.width)

    def reset(self, rows: Floats, ridge: float = 0.0) -> float:
        """Start afresh from some rows, with so much of the problem's ridge. Returns the loss."""
        problem, state = self.problem, self.state
        state.rows[:] = problem.apply(rows)
        state.weighted[:] = problem.weigh @ state.rows
        information = state.rows.T @ state.weighted + problem.in_hand + ridge * problem.ridge
        root, loss = problem.inverse_root(information)
        if loss < math.inf:
            state.inverse[:] = root.T @ root
            state.trace[:] = 1.0 if problem.target is None else math.exp(loss / problem.width)
        return loss

    def offer(self, rows: Floats, level: int, offered: Bools) -> tuple[Bools, float]:
        """Let the offered groups take better rows. Returns the runs that did, and log φ's gain."""
        taken, trial = offered.copy(), np.ascontiguousarray(self.problem.apply(rows))
        return taken, take_gains(self.state, trial, level, taken) / self.problem.width
