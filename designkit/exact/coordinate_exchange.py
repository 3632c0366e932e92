"""Coordinate exchange: each run in turn takes the best of a few changes to its settings.

No candidates are listed. The caller says which row the settings of a run give, and offers trials,
usually the levels of one coordinate. A trial's row is y = x + d, where d is zero outside the
columns of that coordinate, so for each form F of `updates`

    xᵀFy = xᵀFx + dᵀFx,    yᵀFy = xᵀFx + 2 dᵀFx + dᵀFd

need only those columns. Annealing adds Gumbel noise of scale T to each log gain, so that the
best trial is a draw with probability in proportion to gain^(1/T).

References
----------
Meyer and Nachtsheim (1995). The coordinate-exchange algorithm for constructing exact optimal
experimental designs.
Kirkpatrick, Gelatt and Vecchi (1983). Optimization by simulated annealing.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from designkit.arrays import Bools, Floats, Ints
from designkit.candidates.frame import triangle
from designkit.criteria.kinds import DETERMINANT, kind_of
from designkit.exact.updates import exchange, forms_of, gain_of
from designkit.jit import subroutine, vectorised
from designkit.monitor import Monitor

Trials = tuple[Floats, Bools]
"""For each of N points, T settings to try, shape (N, T, k), and which of them are allowed."""

PerRun = Callable[[Floats, Ints], Floats]
"""A function of settings, shape (b, k), and of the numbers of the runs that they are for."""

_SLICE_WORK = 100_000_000  # Between slices of runs, the forms are recomputed and limits heeded.
_SLICE_CELLS = 2_000_000
_MOVING_SHARE = 0.08  # Of the runs, per offer at first. More explores widely but settles late.
COOLING_SHARE = 0.8  # Of a time limit. The rest is for the sweeps without noise.
COLD_SWEEPS = 30


class RunModel(NamedTuple):
    """What the settings of runs give and cost.

    `rows` gives their rows of information, and the rows `fixed`, shape (r, n), stay. The
    criterion has order `power`, 0 or -1, and `target` K, or None for all parameters. The sum of
    `cost` over the runs must stay within `budget`.
    """

    rows: PerRun
    fixed: Floats
    power: float
    target: Floats | None
    cost: PerRun | None = None
    budget: float | None = None


class CoordinateExchange:
    """Runs at the settings `points`, shape (N, k), which move by rank-two updates.

    `ridge` is information added in every direction, so that a singular start can improve.
    """

    def __init__(self, model: RunModel, points: Floats, ridge: float = 0.0) -> None:
        self.model, self.points, self._runs = model, points, np.arange(len(points))
        rows, identity = model.rows(points, self._runs), np.eye(model.fixed.shape[1])
        self._basis = conditioning(np.concatenate([model.fixed, rows]), ridge > 0)
        self._kind = kind_of(model.power, model.target)
        self._target = self._in_basis((identity if model.target is None else model.target).T).T
        self._size = 1 if model.power else self._target.shape[1]
        fixed = self._in_basis(model.fixed)
        self._in_hand = fixed.T @ fixed + ridge * identity
        self._current = self._in_basis(rows)

    @property
    def singular(self) -> bool:
        return self._forms()[1] == math.inf

    @property
    def first_temperature(self) -> float:
        """About the log gain of one move."""
        return (1 if self.model.power == 0 else 1 / self.model.fixed.shape[1]) / len(self.points)

    def offer(self, trials: Trials, stop: Callable[[], bool], noise: Floats | None = None) -> float:
        """Let each run move, in turn, and return the logarithm of the gain in efficiency.

        `noise`, shape (N, T), multiplies the gains, so that a run may also move for the worse.
        """
        settings, allowed = trials
        count, options, width = *allowed.shape, self._current.shape[1]
        bonus = np.where(allowed & self._affordable(settings), 1.0 if noise is None else noise, 0.0)
        size = max(min(_SLICE_WORK // width**2, _SLICE_CELLS // (options * width)), 1)
        points, gained = self.points.copy(), 0.0
        for first in range(0, count, size):
            forms, loss = self._forms()
            if loss == math.inf or (first and stop()):
                break
            part = slice(first, first + size)
            runs = np.repeat(self._runs[part], options)
            rows = self._in_basis(self.model.rows(settings[part].reshape(len(runs), -1), runs))
            rows = rows.reshape(-1, options, width)
            chosen, gain = self._take(forms, part, rows, bonus[part])
            moved = np.flatnonzero(chosen >= 0)
            points[first + moved] = settings[first + moved, chosen[moved]]
            gained += gain
        self.points = points
        return gained / self._size

    def anneal(
        self,
        sweep: Callable[[], Iterable[Trials]],
        sweeps: int,
        rng: np.random.Generator,
        monitor: Monitor,
    ) -> Iterator[None]:
        """Offer all trials of ``sweep()`` again and again, and yield after each sweep.

        The temperature is steered so that the share of the runs that move falls to zero over
        `sweeps` sweeps. Plain coordinate exchange then goes on to a local optimum.
        """
        began, allowance = monitor.seconds, COOLING_SHARE * monitor.seconds_left
        temperature = self.first_temperature
        for done in range(sweeps + COLD_SWEEPS):
            used = (monitor.seconds - began) / allowance if allowance else 1.0
            left, gained = max(1 - max((done + 1) / (sweeps + 1), used), 0.0), 0.0
            for trials in sweep():
                if monitor.should_stop():
                    return
                before, shape = self.points, trials[1].shape
                gumbel = rng.gumbel(size=shape) - rng.gumbel(size=(shape[0], 1))
                noise = np.exp(temperature * gumbel) if left else None
                gained += self.offer(trials, monitor.should_stop, noise)
                too_few = (self.points != before).any(axis=1).mean() < _MOVING_SHARE * left
                temperature = min(temperature * (1.05 if too_few else 1 / 1.05), 1.0)
            if not left and gained < 1e-6:
                return
            yield

    def _take(
        self, forms: Floats, part: slice, trials: Floats, bonus: Floats
    ) -> tuple[Ints, float]:
        return _take_best(self._kind, forms, self._current[part], trials, bonus)

    def _affordable(self, settings: Floats) -> Bools | bool:
        """Each run may use an equal share of what is left, so all can move at once."""
        cost, budget = self.model.cost, self.model.budget
        if cost is None or budget is None:
            return True
        now = cost(self.points, self._runs)
        runs = np.repeat(self._runs, settings.shape[1])
        then = cost(settings.reshape(len(runs), -1), runs).reshape(len(now), -1)
        return then <= now[:, None] + max(budget - now.sum(), 0.0) / len(now)

    def _forms(self) -> tuple[Floats, float]:
        information = self._in_hand + self._current.T @ self._current
        return forms_of(self._kind, information, self._target)

    def _in_basis(self, rows: Floats) -> Floats:
        return np.ascontiguousarray(
            rows * self._basis if self._basis.ndim == 1 else rows @ self._basis
        )


def conditioning(rows: Floats, may_be_singular: bool) -> Floats:
    """Scales for the columns, or a whole basis where scales are not enough.

    Scales are better if they do, since a move then still changes only its factor's columns.
    """
    sizes = np.linalg.norm(rows, axis=0)
    scale = 1 / np.where(sizes > 0, sizes, 1.0)
    _, sides, directions = np.linalg.svd(triangle(rows * scale))
    deficient = len(sides) < len(scale) or sides[-1] < 1e-11 * sides[0]
    if deficient or sides[-1] > (1e-5 if may_be_singular else 1e-3) * sides[0]:
        return scale
    return scale[:, None] * directions.T / sides


@vectorised
def _take_best(
    kind: int, forms: Floats, current: Floats, trials: Floats, bonus: Floats
) -> tuple[Ints, float]:
    chosen, gained = np.empty(len(trials), np.int64), 0.0
    for run in range(len(trials)):
        old = current[run]
        chosen[run], gain = best_trial(kind, forms, old, trials[run], bonus[run])
        if chosen[run] >= 0:
            exchange(kind, forms, old, trials[run, chosen[run]])
            for i in range(len(old)):
                old[i] = trials[run, chosen[run], i]
            gained += math.log(gain)
    return chosen, gained


@subroutine
def best_trial(
    kind: int, forms: Floats, old: Floats, trials: Floats, bonus: Floats
) -> tuple[int, float]:
    """The trial whose gain times its bonus is highest, and that gain; -1 if none is above 1.

    With new = old + d, the forms at the new row need only the entries where d is not zero.
    """
    width, used = len(old), 1 if kind == DETERMINANT else 2
    images, inner = np.empty((2, width)), np.zeros((2, 3))
    where, change = np.empty(width, np.int64), np.empty(width)
    chosen, best, best_gain = -1, 1 + 1e-13, 1.0
    for f in range(used):
        for i in range(width):
            total = 0.0
            for k in range(width):
                total += forms[f, i, k] * old[k]
            images[f, i] = total
            inner[f, 0] += total * old[i]
    for option in range(len(trials)):
        changed = 0
        for i in range(width):
            if trials[option, i] != old[i]:
                where[changed], change[changed] = i, trials[option, i] - old[i]
                changed += 1
        if changed == 0 or bonus[option] == 0:
            continue
        for f in range(used):
            linear = square = 0.0
            for i in range(changed):
                linear += change[i] * images[f, where[i]]
                for k in range(changed):
                    square += change[i] * forms[f, where[i], where[k]] * change[k]
            inner[f, 1], inner[f, 2] = inner[f, 0] + 2 * linear + square, inner[f, 0] + linear
        ratio, divisor = gain_of(kind, inner)
        if ratio > 1e-3 and divisor > 0 and ratio / divisor * bonus[option] > best:
            chosen, best_gain = option, ratio / divisor
            best = best_gain * bonus[option]
    return chosen, best_gain
