"""A primal-dual interior method for the programs on a working set.

Steps are Mehrotra's, with Nesterov-Todd scaling and Gondzio's centrality correctors. Everything
but the prices is eliminated row by row, which leaves a matrix as sparse as Σ aᵢaᵢᵀ.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.sparse import cones
from designkit.sparse.programs import Estimate, Norms

_MOST_STEPS = 100
_SHORTEST_STEP = 1e-4
_STEP_SHARE = 0.95
_CORRECTORS = 2
_DIVERGED = 1e9


class Point(NamedTuple):
    """An iterate, or a change to one. `rent` is the multiplier of the caps."""

    primal: Floats
    dual: Floats
    rent: Floats
    prices: Floats

    @property
    def weights(self) -> Floats:
        return self.primal[0, 0]


class Stage(NamedTuple):
    """An iterate with its relative duality gap and the relative error in its equations."""

    point: Point
    gap: float
    imbalance: float

    def estimate(self, program: Norms) -> Estimate:
        return program.estimate(self.point.weights, self.point.primal[1:], self.point.prices)


def cold_start(program: Norms) -> Point:
    """A central point whose weights are about equal."""
    barrier = program.size / (program.tails[1] * program.tails[2])
    return _centred(program, program.first_prices(), barrier, 1.0)


def warm_start(program: Norms, old: Stage, places: Ints) -> Point:
    """Go on from an iterate whose rows now stand at `places`. New rows start on its path."""
    barrier = float(cones.inner(old.point.primal, old.point.dual).mean())
    point = _centred(program, old.point.prices, barrier, old.gap)
    places = np.append(places, np.arange(len(places) - len(old.point.rent), 0))
    for new, known in zip(point[:3], old.point[:3], strict=True):
        new[..., places] = known
    return point


def _centred(program: Norms, prices: Floats, barrier: float, margin: float) -> Point:
    """The point at these prices whose duals lie at least `margin` inside their cones."""
    (head_cost, tail_cost), (head_gain, tail_gain) = program.costs(), program.earnings(prices)
    head, tail = head_cost - head_gain, tail_cost - tail_gain
    least = program.cone.least_head(tail)
    slack = np.maximum(np.abs(head - least.sum(axis=0)), margin) / len(least)
    dual = np.concatenate([(least + slack)[None], tail])
    primal = barrier * program.cone.mirror(dual) / program.cone.form(dual, dual)
    weights, rent, caps = primal[0].max(axis=0), np.zeros(len(slack)), program.rows.caps
    if caps is not None:
        weights = np.minimum(weights, caps / 2)
        rent = barrier / (caps - weights)
    primal *= np.minimum(weights / primal[0], 1)
    primal[0] = weights
    return Point(primal, dual, rent, prices)


def follow_path(program: Norms, point: Point) -> Iterator[Stage]:
    """Yield the iterates from `point` on, until rounding or infeasibility ends the progress."""
    for _ in range(_MOST_STEPS):
        with np.errstate(all="ignore"):
            newton = _Newton(program, point)
        if not np.isfinite(newton.cones.give).all():
            return
        yield newton.stage
        if program.right @ point.prices > _DIVERGED * program.size:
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

    def __init__(self, program: Norms, point: Point) -> None:
        self.program, self.point = program, point
        self.cones = program.cone(point.primal, point.dual)
        caps = program.rows.caps
        self.room = np.full(len(point.rent), np.inf) if caps is None else caps - point.weights
        self.readiness = 1 / (self.cones.give.sum(axis=0) + point.rent / self.room)
        self.residual = program.right - program.left(point.weights, point.primal[1:])
        (head_cost, tail_cost), earned = program.costs(), program.earnings(point.prices)[0]
        self.dual_residual = head_cost + point.rent - earned - point.dual[0].sum(axis=0)
        self.gap = self._complementarity(point)
        value = np.sum(head_cost * point.weights) + np.sum(tail_cost * point.primal[1:])
        gap = (self.gap + np.abs(self.dual_residual) @ point.weights) / value
        self.scale = np.abs(program.right).max()
        self.stage = Stage(point, float(gap), float(np.abs(self.residual).max() / self.scale))

    def step(self) -> tuple[Point, list[float]]:
        """The next iterate, and the lengths of the primal and the dual step to it."""
        self._factorise()
        barrier, aims = self._predicted()
        refinements = 4 if self.stage.gap < 1e-4 else 0
        change = self._direction(*aims, refinements)
        lengths = self._lengths(change, _STEP_SHARE)
        for _ in range(_CORRECTORS):
            if min(lengths) > 0.7:
                break
            trial = self._moved(change, [min(1.3 * length + 0.2, 1.0) for length in lengths])
            aims = self._recentred(*aims, trial, barrier)
            corrected = self._direction(*aims, refinements)
            longer = self._lengths(corrected, _STEP_SHARE)
            if not sum(longer) > 1.01 * sum(lengths):
                break
            change, lengths = corrected, longer
        return self._moved(change, lengths), lengths

    def _predicted(self) -> tuple[float, tuple[Floats, Floats]]:
        """The barrier to aim for, and the aims corrected by the step that heads for zero."""
        point, scaling = self.point, self.cones
        change = self._direction(-point.primal, -point.rent, refinements=0)
        reached = self._complementarity(self._moved(change, self._lengths(change, 1.0)))
        count = scaling.give.size + (0 if self.program.rows.caps is None else len(self.room))
        barrier = np.clip(reached / self.gap, 0.03, 1.0) ** 2 * self.gap / count
        scaled = scaling.scale_dual(change.dual)
        wanted = cones.product(scaling.middle + scaled, scaled)
        wanted[0] += barrier
        rent_aim = (barrier + change.rent * change.weights) / self.room - point.rent
        return barrier, (scaling.aim_for(wanted) - point.primal, rent_aim)

    def _recentred(
        self, aim: Floats, rent_aim: Floats, trial: Point, barrier: float
    ) -> tuple[Floats, Floats]:
        """Aims that pull the products which a longer step would reach back towards the barrier."""
        scaling, caps = self.cones, self.program.rows.caps
        products = cones.product(scaling.scale_primal(trial.primal), scaling.scale_dual(trial.dual))
        if caps is not None:
            lacking = barrier / 10 - trial.rent * (caps - trial.weights)
            rent_aim = rent_aim + np.maximum(lacking, 0) / self.room
        pull = cones.pull_within(products, barrier / 10, barrier * 10)
        return aim + scaling.aim_for(pull), rent_aim

    def _complementarity(self, point: Point) -> float:
        gap, caps = float(np.vdot(point.primal, point.dual)), self.program.rows.caps
        return gap if caps is None else gap + float((caps - point.weights) @ point.rent)

    def _lengths(self, change: Point, share: float) -> list[float]:
        """This share of the way to the boundary, for the primal and for the dual."""
        primal, dual = self.cones.longest_steps(change.primal, change.dual)
        if self.program.rows.caps is not None:
            primal = min(primal, 1 / max((change.weights / self.room).max(), 1e-12))
            dual = min(dual, 1 / max((-change.rent / self.point.rent).max(), 1e-12))
        return [min(share * primal, 1.0), min(share * dual, 1.0)]

    def _moved(self, change: Point, lengths: list[float]) -> Point:
        each = (lengths[0], *3 * lengths[1:])
        return Point(*(p + t * c for p, t, c in zip(self.point, each, change, strict=True)))

    def _respond(self, prices: Floats) -> tuple[Floats, Floats, Floats]:
        """How the weights and the tails follow a change of prices, and what the tails earn."""
        head, earned = self.program.earnings(prices)
        weights = self.readiness * (cones.inner(self.cones.slope, earned).sum(axis=0) + head)
        return weights, self.cones.slope * weights + self.cones.across(earned), earned

    def _factorise(self) -> None:
        """Factorise the sparse part of the equations' response, and border it with the rest."""
        program, rows, k = self.program, self.program.rows, self.program.target.shape[1]
        blocks = np.empty((len(rows), k, k))
        for column in range(k):
            unit = np.zeros(program.tails)
            program.amounts(unit)[column] = 1.0
            blocks[:, column] = program.amounts(self.cones.across(unit)).T
        root, lengths = np.sqrt(self.readiness), np.diff(rows.matrix.indptr)
        outer = np.repeat((root * program.amounts(self.cones.slope)).T, lengths, axis=0)
        outer *= rows.matrix.data[:, None]
        if rows.offsets is not None:
            outer += (np.repeat(root, lengths) * rows.offsets.data)[:, None]
        program.cholesky.factorise(blocks, outer)
        size, total = program.target.size, len(program.right)
        self.border = np.eye(total - size, total, size)
        for prices in self.border:
            prices -= self._solve_sparse(program.left(*self._respond(prices)[:2]))
        responses = [program.left(*self._respond(prices)[:2]) for prices in self.border]
        self.corner = self.border @ np.reshape(responses, self.border.shape).T

    def _solve_sparse(self, right: Floats) -> Floats:
        target, prices = self.program.target, np.zeros(len(right))
        solved = self.program.cholesky.solve(right[: target.size].reshape(target.shape))
        prices[: target.size] = solved.ravel()
        return prices

    def _direction(self, aim: Floats, rent_aim: Floats, refinements: int) -> Point:
        """Solve Δprimal + W² Δdual = aim, its like for the caps, and all linear equations."""
        give, slope = self.cones.give, self.cones.slope
        weights = self.readiness * ((aim[0] * give).sum(axis=0) - self.dual_residual - rent_aim)
        tail = aim[1:] + slope * (weights - aim[0])
        totals = [weights, tail, np.zeros(tail.shape), np.zeros(len(self.residual))]
        before = np.inf
        for turn in range(1 + refinements):
            missing = self.residual - self.program.left(weights, tail)
            error = np.abs(missing).max()
            if turn and not 1e-12 * self.scale < error < before / 2:
                break
            prices, before = self._solve_sparse(missing), error
            if len(self.border):
                prices += np.linalg.solve(self.corner, self.border @ missing) @ self.border
            for total, part in zip(totals, (*self._respond(prices), prices), strict=True):
                total += part
        earned, prices = totals[2:]
        primal, dual = np.empty_like(aim), np.empty_like(aim)
        primal[0], primal[1:], dual[1:] = weights, tail, -earned
        dual[0] = (aim[0] - weights) * give + cones.inner(slope, earned)
        return Point(primal, dual, rent_aim + self.point.rent * weights / self.room, prices)
