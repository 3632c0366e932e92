"""A primal-dual interior method for the cone programs on a working set.

For  min cᵀz  with  A z = b  and z in a product of second-order cones, let y be the multipliers,
s = c − Aᵀy the dual slack, and W the Nesterov-Todd scaling of z and s. Each step solves

    A Δz = b − A z,     AᵀΔy + Δs = c − Aᵀy − s,     Δz + W² Δs = r,

where r aims at the central path: first Mehrotra's predictor and corrector, then Gondzio's
centrality correctors. A cap w ≤ u has the slack u − w and a multiplier λ. The cones of one row
share their head, the weight w. Eliminating a row's cones and cap leaves one equation in Δw, whose
coefficient Σ 1/W²₀₀ + λ/(u − w) is the diagonal of a Schur complement. Eliminating Δw too leaves
the normal equations in Δy, which are as sparse as Σ aᵢaᵢᵀ, bordered by any dense constraints.

References
----------
Mehrotra (1992), On the implementation of a primal-dual interior point method.
Nesterov and Todd (1997), Self-scaled barriers and interior-point methods for convex programming.
Gondzio (1996), Multiple centrality corrections in a primal-dual method for linear programming.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.sparse import cones
from designkit.sparse.programs import Estimate, NormProgram

_MOST_STEPS = 100
_SHORTEST_STEP = 1e-4
_STEP_SHARE = 0.95  # Of the way to the boundary.
_CORRECTORS = 2
_DIVERGED = 1e9  # A dual value this many times the expected one shows infeasibility.
# A start near a solution has about this gap, and this share of the mean weight on unused rows.
# That halves the steps on cantilevers. Three times more or less costs one or two steps.
_NEAR_GAP, _NEAR_WEIGHT = 3e-4, 0.01


class Point(NamedTuple):
    """An iterate, or a change to one. `cap_dual` is the multiplier of the caps."""

    primal: Floats
    dual: Floats
    cap_dual: Floats
    multipliers: Floats

    @property
    def weights(self) -> Floats:
        return self.primal[0, 0]


class PathPoint(NamedTuple):
    """An iterate with its relative duality gap and the relative error in its equations."""

    point: Point
    gap: float
    infeasibility: float

    def estimate(self, program: NormProgram) -> Estimate:
        return program.estimate(self.point.weights, self.point.primal[1:], self.point.multipliers)


def cold_start(program: NormProgram) -> Point:
    """A central point whose weights are about equal."""
    barrier = program.size / (program.tails[1] * program.tails[2])
    return _centred(program, program.first_multipliers(), barrier, 1.0)


def warm_start(program: NormProgram, old: PathPoint, places: Ints) -> Point:
    """Go on from an iterate whose rows now stand at `places`. New rows start on its path."""
    barrier = float(cones.inner(old.point.primal, old.point.dual).mean())
    point = _centred(program, old.point.multipliers, barrier, old.gap)
    places = np.append(places, np.arange(len(places) - len(old.point.cap_dual), 0))
    for new, known in zip(point[:3], old.point[:3], strict=True):
        new[..., places] = known
    return point


def start_near(program: NormProgram, estimate: Estimate) -> Point:
    """A point just inside the cones, beside the solution of a nearby program without caps.

    The less weight a row has, the further inside its dual lies, which keeps the point central.
    """
    highest = program.rows.scores(estimate.factor, program.task.is_linear).max()
    estimate = estimate._replace(factor=estimate.factor / max(highest, 1.0))
    weights, tail, multipliers = program.posed(estimate, _NEAR_GAP)
    multipliers = (1 - _NEAR_GAP) * multipliers + _NEAR_GAP * program.first_multipliers()
    groups, mean = program.tails[1], weights.mean()
    barrier = _NEAR_GAP * mean / groups
    primal = _centred(program, multipliers, barrier, groups * _NEAR_GAP / _NEAR_WEIGHT).primal
    primal[0] += weights
    primal[1:] += tail
    margins = _NEAR_GAP / (weights / mean + _NEAR_WEIGHT)
    return _centred(program, multipliers, barrier, margins)._replace(primal=primal)


def _centred(
    program: NormProgram, multipliers: Floats, barrier: float, margin: Floats | float
) -> Point:
    """The point at these multipliers whose duals lie at least `margin` inside their cones."""
    (head_cost, tail_cost), (head_gain, tail_gain) = program.costs(), program.adjoint(multipliers)
    head, tail = head_cost - head_gain, tail_cost - tail_gain
    least = program.cone.least_head(tail)
    slack = np.maximum(np.abs(head - least.sum(axis=0)), margin) / len(least)
    dual = np.concatenate([(least + slack)[None], tail])
    primal = barrier * program.cone.reflect(dual) / program.cone.form(dual, dual)
    weights, cap_dual, caps = primal[0].max(axis=0), np.zeros(len(slack)), program.rows.caps
    if caps is not None:
        weights = np.minimum(weights, caps / 2)
        cap_dual = barrier / (caps - weights)
    primal *= np.minimum(weights / primal[0], 1)
    primal[0] = weights
    return Point(primal, dual, cap_dual, multipliers)


def follow_path(program: NormProgram, point: Point) -> Iterator[PathPoint]:
    """Yield the iterates from `point` on, until rounding or infeasibility ends the progress."""
    for _ in range(_MOST_STEPS):
        with np.errstate(all="ignore"):
            newton = _Newton(program, point)
        if not np.isfinite(newton.cones.inverse_pivot).all():
            return
        yield newton.iterate
        if program.right @ point.multipliers > _DIVERGED * program.size:
            return
        try:
            with np.errstate(all="ignore"):
                point, lengths = newton.step()
        except np.linalg.LinAlgError:
            return
        if not max(lengths) > _SHORTEST_STEP:
            return


class _Newton:
    """The linearised optimality conditions at one point."""

    def __init__(self, program: NormProgram, point: Point) -> None:
        self.program, self.point = program, point
        self.cones = program.cone(point.primal, point.dual)
        caps = program.rows.caps
        self.cap_slack = (np.inf if caps is None else caps) - point.weights
        schur = self.cones.inverse_pivot.sum(axis=0) + point.cap_dual / self.cap_slack
        self.inverse_schur = 1 / schur
        self.residual = program.right - program.apply(point.weights, point.primal[1:])
        (head_cost, tail_cost), adjoint = program.costs(), program.adjoint(point.multipliers)[0]
        self.dual_residual = head_cost + point.cap_dual - adjoint - point.dual[0].sum(axis=0)
        self.gap = self._complementarity(point)
        value = np.sum(head_cost * point.weights) + np.sum(tail_cost * point.primal[1:])
        gap = (self.gap + np.abs(self.dual_residual) @ point.weights) / value
        self.scale = np.abs(program.right).max()
        self.iterate = PathPoint(point, float(gap), float(np.abs(self.residual).max() / self.scale))

    def step(self) -> tuple[Point, list[float]]:
        """The next iterate, and the lengths of the primal and the dual step to it."""
        self._factorise()
        barrier, rhs = self._predicted()
        refinements = 4 if self.iterate.gap < 1e-4 else 0
        change = self._direction(*rhs, refinements)
        lengths = self._lengths(change, _STEP_SHARE)
        for _ in range(_CORRECTORS):
            if min(lengths) > 0.7:
                break
            trial = self._moved(change, [min(1.3 * length + 0.2, 1.0) for length in lengths])
            rhs = self._recentred(*rhs, trial, barrier)
            corrected = self._direction(*rhs, refinements)
            longer = self._lengths(corrected, _STEP_SHARE)
            if not sum(longer) > 1.01 * sum(lengths):
                break
            change, lengths = corrected, longer
        return self._moved(change, lengths), lengths

    def _predicted(self) -> tuple[float, tuple[Floats, Floats]]:
        """The barrier to aim for, and the right sides corrected by the affine step."""
        point, scaling = self.point, self.cones
        change = self._direction(-point.primal, -point.cap_dual, refinements=0)
        reached = self._complementarity(self._moved(change, self._lengths(change, 1.0)))
        count = scaling.inverse_pivot.size + np.count_nonzero(np.isfinite(self.cap_slack))
        barrier = np.clip(reached / self.gap, 0.03, 1.0) ** 2 * self.gap / count
        scaled = scaling.scale_dual(change.dual)
        wanted = cones.product(scaling.scaled_point + scaled, scaled)
        wanted[0] += barrier
        cap_rhs = (barrier + change.cap_dual * change.weights) / self.cap_slack - point.cap_dual
        return barrier, (scaling.rhs_for(wanted) - point.primal, cap_rhs)

    def _recentred(
        self, rhs: Floats, cap_rhs: Floats, trial: Point, barrier: float
    ) -> tuple[Floats, Floats]:
        """Right sides that pull the products at a longer step back towards the barrier."""
        scaling, caps = self.cones, self.program.rows.caps
        products = cones.product(scaling.scale_primal(trial.primal), scaling.scale_dual(trial.dual))
        if caps is not None:
            lacking = barrier / 10 - trial.cap_dual * (caps - trial.weights)
            cap_rhs = cap_rhs + np.maximum(lacking, 0) / self.cap_slack
        pull = cones.pull_within(products, barrier / 10, barrier * 10)
        return rhs + scaling.rhs_for(pull), cap_rhs

    def _complementarity(self, point: Point) -> float:
        gap, caps = float(np.vdot(point.primal, point.dual)), self.program.rows.caps
        return gap if caps is None else gap + float((caps - point.weights) @ point.cap_dual)

    def _lengths(self, change: Point, share: float) -> list[float]:
        """This share of the way to the boundary, for the primal and for the dual."""
        primal, dual = self.cones.longest_steps(change.primal, change.dual)
        if self.program.rows.caps is not None:
            primal = min(primal, 1 / max((change.weights / self.cap_slack).max(), 1e-12))
            dual = min(dual, 1 / max((-change.cap_dual / self.point.cap_dual).max(), 1e-12))
        return [min(share * primal, 1.0), min(share * dual, 1.0)]

    def _moved(self, change: Point, lengths: list[float]) -> Point:
        each = (lengths[0], *3 * lengths[1:])
        return Point(*(p + t * c for p, t, c in zip(self.point, each, change, strict=True)))

    def _back_substitute(self, multipliers: Floats) -> tuple[Floats, Floats, Floats]:
        """Δw and the tails' changes for a Δy, and the tails' part of AᵀΔy."""
        head, adjoint = self.program.adjoint(multipliers)
        weights = self.inverse_schur * (cones.inner(self.cones.column, adjoint).sum(axis=0) + head)
        return weights, self.cones.column * weights + self.cones.schur(adjoint), adjoint

    def _factorise(self) -> None:
        """Factorise the sparse part of the equations' response, and border it with the rest."""
        program, rows, k = self.program, self.program.rows, self.program.target.shape[1]
        blocks = np.empty((len(rows), k, k))
        for column in range(k):
            unit = np.zeros(program.tails)
            program.forces(unit)[column] = 1.0
            blocks[:, column] = program.forces(self.cones.schur(unit)).T
        root, lengths = np.sqrt(self.inverse_schur), np.diff(rows.matrix.indptr)
        outer = np.repeat((root * program.forces(self.cones.column)).T, lengths, axis=0)
        outer *= rows.matrix.data[:, None]
        if rows.offsets is not None:
            outer += (np.repeat(root, lengths) * rows.offsets.data)[:, None]
        if rows.uneven:
            outer += np.outer(np.repeat(root, lengths) * rows.uneven[0].data, rows.uneven[1])
        program.cholesky.factorise(blocks, outer)
        size, total = program.target.size, len(program.right)
        self.border = np.eye(total - size, total, size)
        for multipliers in self.border:
            multipliers -= self._solve_sparse(
                program.apply(*self._back_substitute(multipliers)[:2])
            )
        products = [
            program.apply(*self._back_substitute(multipliers)[:2]) for multipliers in self.border
        ]
        self.corner = self.border @ np.reshape(products, self.border.shape).T

    def _solve_sparse(self, right: Floats) -> Floats:
        target, multipliers = self.program.target, np.zeros(len(right))
        solved = self.program.cholesky.solve(right[: target.size].reshape(target.shape))
        multipliers[: target.size] = solved.ravel()
        return multipliers

    def _direction(self, rhs: Floats, cap_rhs: Floats, refinements: int) -> Point:
        """Solve Δprimal + W² Δdual = rhs, its like for the caps, and all linear equations."""
        inverse_pivot, column = self.cones.inverse_pivot, self.cones.column
        reduced_rhs = (rhs[0] * inverse_pivot).sum(axis=0) - self.dual_residual - cap_rhs
        weights = self.inverse_schur * reduced_rhs
        tail = rhs[1:] + column * (weights - rhs[0])
        totals = [weights, tail, np.zeros(tail.shape), np.zeros(len(self.residual))]
        before = np.inf
        for turn in range(1 + refinements):
            missing = self.residual - self.program.apply(weights, tail)
            error = np.abs(missing).max()
            if turn and not 1e-12 * self.scale < error < before / 2:
                break
            multipliers, before = self._solve_sparse(missing), error
            if len(self.border):
                multipliers += np.linalg.solve(self.corner, self.border @ missing) @ self.border
            for total, part in zip(
                totals, (*self._back_substitute(multipliers), multipliers), strict=True
            ):
                total += part
        adjoint, multipliers = totals[2:]
        primal, dual = np.empty_like(rhs), np.empty_like(rhs)
        primal[0], primal[1:], dual[1:] = weights, tail, -adjoint
        dual[0] = (rhs[0] - weights) * inverse_pivot + cones.inner(column, adjoint)
        cap_dual = cap_rhs + self.point.cap_dual * weights / self.cap_slack
        return Point(primal, dual, cap_dual, multipliers)
