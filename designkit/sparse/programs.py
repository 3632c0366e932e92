"""The two cone programs that are solved on a working set.

Both give each row a weight wᵢ and forces xᵢ, one for each column of the target K, such that
Σ aᵢxᵢᵀ = K. The multipliers of that equilibrium form the dual factor Y.

References
----------
Elfving (1952), Optimum allocation in linear regression theory.
Sagnol (2011), Computing optimal designs of multiresponse experiments reduces to second-order cone
programming.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from designkit.arrays import Floats, Ints
from designkit.sparse import cones
from designkit.sparse.linalg.cholesky import Cholesky
from designkit.sparse.linalg.rows import Rows


class Estimate(NamedTuple):
    """An approximate solution on a working set.

    `forces` has shape (k, m). `factor` is scaled so that rows worth adding score above 1, and
    `shares` holds the weight that the dual gives to each column of the target.
    """

    weights: Floats
    forces: Floats
    factor: Floats
    shares: Floats | float = 1.0

    def take(self, index: Ints) -> "Estimate":
        return self._replace(weights=self.weights[index], forces=self.forces[:, index])

    def spread(self, places: Ints, count: int) -> "Estimate":
        """The same among `count` rows, where the present ones stand at `places`."""
        weights, forces = np.zeros(count), np.zeros((len(self.forces), count))
        weights[places], forces[:, places] = self.weights, self.forces
        return self._replace(weights=weights, forces=forces)


class Task(NamedTuple):
    """What a program asks, before it is scaled and put into cones.

    It `is_linear` if each target has limits of its own. Otherwise it is about the variance: the
    sum of the targets' or the `worst`, under a `limit` or for a total weight of 1.
    """

    rows: Rows
    target: Floats
    cost: Floats | float
    is_linear: bool
    worst: bool = False
    limit: float | None = None


class NormProgram:
    """Minimise Σ costᵢwᵢ subject to Σ aᵢxᵢᵀ + Σ wᵢgᵢ1ᵀ = K and ‖xᵢ‖ ≤ wᵢ ≤ capᵢ.

    The norm is Euclidean (one cone a row) or, for `separate` targets, the largest magnitude
    (one cone for each row and target). `size` is a guess at the least value.
    """

    cone: type[cones.SecondOrder] = cones.SecondOrder

    def __init__(
        self, rows: Rows, target: Floats, separate: bool, size: float, cost: Floats | float
    ) -> None:
        k = target.shape[1]
        self.rows, self.target, self.separate, self.cost = rows, target, separate, cost
        self.size, self.task = size, Task(rows, target, cost, separate)
        self.tails = (1, k, len(rows)) if separate else (k, 1, len(rows))
        self.right = target.ravel()

    @cached_property
    def cholesky(self) -> Cholesky:
        return Cholesky(self.rows, self.target.shape[1])

    def first_multipliers(self) -> Floats:
        return np.zeros(len(self.right))

    def forces(self, tail: Floats) -> Floats:
        """The part of the cones' tails that enters the balance, with shape (k, m)."""
        return tail.reshape(-1, len(self.rows))

    def apply(self, weights: Floats, tail: Floats) -> Floats:
        """The left sides of all equations."""
        return self.rows.combine(self.forces(tail), weights).ravel()

    def adjoint(self, multipliers: Floats) -> tuple[Floats | float, Floats]:
        """The transpose of `apply`: Aᵀy for the weights, and for the tails."""
        factor = multipliers.reshape(self.target.shape)
        return self.rows.offset_work(factor), self.rows.strains(factor).reshape(self.tails)

    def costs(self) -> tuple[Floats | float, Floats | float]:
        """What a unit of weight, and of each tail entry, costs."""
        return self.cost, 0.0

    def estimate(self, weights: Floats, tail: Floats, multipliers: Floats) -> Estimate:
        return Estimate(weights, self.forces(tail), multipliers.reshape(self.target.shape))

    def posed(self, estimate: Estimate, least_share: float) -> tuple[Floats, Floats, Floats]:
        """The reverse of `estimate`, for rows without caps. The weights hold the forces."""
        tail = estimate.forces.reshape(self.tails)
        needed = self.cone.least_head(tail).max(axis=0)
        weights = np.maximum(estimate.weights, needed) if self.separate else needed
        return weights, tail, estimate.factor.ravel()


class VarianceProgram(NormProgram):
    """Trade Σ costᵢwᵢ against the variance Σ ‖xᵢ‖²/wᵢ: the largest, for `separate` targets.

    With a `limit` on the variance the cost is least. Without one the variance is least, at a cost
    of at most 1. A cone bounds each term of the variance by 2t, and a few dense equations on the
    totals of t and of the cost follow the balance. The program is scaled to values near 1.
    """

    cone = cones.Rotated

    def __init__(
        self,
        rows: Rows,
        target: Floats,
        separate: bool,
        size: float,
        cost: Floats | float,
        limit: float | None,
    ) -> None:
        self._count, self._force_unit = len(rows), size
        self._weight_unit = 1.0 if limit is None else size**2 / limit
        task = Task(rows, target, cost, False, separate and target.shape[1] > 1, limit)
        matrix, cost = rows.matrix, np.broadcast_to(cost, len(rows))
        caps = None if rows.caps is None else rows.caps / self._weight_unit
        if limit is None:
            # An empty row takes up whatever cost the caps leave unspent.
            matrix = sparse.vstack([matrix, sparse.csr_array((1, len(target)))], format="csr")
            cost, caps = np.append(cost, 1.0), None if caps is None else np.append(caps, 2.0)
        super().__init__(Rows(matrix, caps=caps), target / size, separate, 1.0, cost)
        self.task, (width, groups, count) = task, self.tails
        self.tails = (width + 1, groups, count)
        totals = np.eye(groups + 1)
        if limit is None:
            self._objective, self._equations = totals[0], totals[1:].copy()
            self._equations[:-1, 0] = -1
            self.right = np.concatenate([self.right, totals[-1, 1:]])
        else:
            self._objective, self._equations = totals[-1], totals[:-1]
            self.right = np.concatenate([self.right, np.full(groups, 0.5)])

    def first_multipliers(self) -> Floats:
        groups = self.tails[1]
        charges = np.append(np.full(groups, 1 / groups), 1.0)
        dense = np.linalg.lstsq(self._equations.T, self._objective - charges)[0]
        return np.concatenate([np.zeros(self.target.size), dense])

    def forces(self, tail: Floats) -> Floats:
        return super().forces(tail[1:])

    def apply(self, weights: Floats, tail: Floats) -> Floats:
        totals = np.append(tail[0].sum(axis=1), np.sum(self.cost * weights))
        return np.concatenate([super().apply(weights, tail), self._equations @ totals])

    def adjoint(self, multipliers: Floats) -> tuple[Floats | float, Floats]:
        factor, dense = np.split(multipliers, [self.target.size])
        head, tail = self._spread(dense @ self._equations)
        tail[1:] = self.rows.strains(factor.reshape(self.target.shape)).reshape(tail[1:].shape)
        return head, tail

    def costs(self) -> tuple[Floats | float, Floats]:
        return self._spread(self._objective)

    def _spread(self, on_totals: Floats) -> tuple[Floats | float, Floats]:
        tail = np.zeros(self.tails)
        tail[0] = on_totals[:-1, None]
        return on_totals[-1] * self.cost, tail

    def estimate(self, weights: Floats, tail: Floats, multipliers: Floats) -> Estimate:
        factor, dense = np.split(multipliers, [self.target.size])
        charges = np.maximum(self._objective - dense @ self._equations, 1e-30)
        return Estimate(
            weights[: self._count] * self._weight_unit,
            self.forces(tail)[:, : self._count] * self._force_unit,
            factor.reshape(self.target.shape) / np.sqrt(2 * charges[:-1] * charges[-1]),
            charges[:-1] / charges[:-1].sum(),
        )

    def posed(self, estimate: Estimate, least_share: float) -> tuple[Floats, Floats, Floats]:
        """At an optimum, each target's charge is twice the square of its work."""
        forces = (estimate.forces / self._force_unit).reshape(-1, *self.tails[1:])
        terms = cones.inner(forces, forces) / np.maximum(estimate.weights, 1e-300)
        scale = terms.sum(axis=1).max()
        works = (self.target * estimate.factor).sum(axis=0) ** 2
        charges = 2 * np.maximum(works, least_share * works.sum())
        multipliers = np.append(estimate.factor * np.sqrt(2 * charges), -charges)
        tail = np.concatenate([terms[None] / (2 * scale), forces])
        return estimate.weights * scale, tail, multipliers
