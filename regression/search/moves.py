"""Moving runs one coordinate at a time: coordinate exchange, and refinement off the grid."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from designkit.arrays import Bools, Floats, Ints
from designkit.candidates.frame import triangle
from designkit.criteria.kinds import DETERMINANT, kind_of
from designkit.exact.updates import exchange, forms_of, gain_parts
from designkit.jit import vectorised
from regression.problem.criteria import ModelCriterion
from regression.region.candidates import advance
from regression.region.region import Region

Trials = tuple[Floats, Bools]
"""For each of N points, T settings to try, shape (N, T, k), and which of them are allowed."""

_SLICE_WORK = 100_000_000
_SLICE_CELLS = 2_000_000
_LADDER = np.array([1.0, -1.0, 0.3, -0.3])
_SWEEPS_PER_STEP = 12


class MovingDesign:
    """Runs that take the best of the settings offered to each, by rank-two updates.

    Parameters
    ----------
    rows : callable
        Maps points, and the numbers of the runs that they are for, to rows of information.
    fixed : ndarray, shape (r, n)
        Rows that stay.
    ridge : float
        Information added in every direction, so that a singular start can improve.
    spending : callable, optional
        Maps points and run numbers to costs, whose sum must stay within `budget`.
    """

    def __init__(
        self,
        goal: ModelCriterion,
        points: Floats,
        rows: Callable[[Floats, Ints], Floats],
        fixed: Floats,
        *,
        ridge: float = 0.0,
        spending: Callable[[Floats, Ints], Floats] | None = None,
        budget: float = math.inf,
    ) -> None:
        self.points = points
        self._rows, self._spending, self._budget = rows, spending, budget
        self._runs = np.arange(len(points))
        self._basis = _conditioning(np.concatenate([fixed, rows(points, self._runs)]), ridge > 0)
        self._kind = kind_of(goal.power, goal.target)
        target = np.eye(goal.width) if goal.target is None else goal.target
        self._target = self._turned(target.T).T
        self._size = 1 if goal.power else goal.size
        fixed = self._turned(fixed)
        self._in_hand = fixed.T @ fixed + ridge * np.eye(goal.width)
        self._current = self._turned(rows(points, self._runs))

    @property
    def singular(self) -> bool:
        return self._forms()[1] == math.inf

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
            rows = self._turned(self._rows(settings[part].reshape(len(runs), -1), runs))
            rows = rows.reshape(-1, options, width)
            chosen, gain = _take_best(self._kind, forms, self._current[part], rows, bonus[part])
            moved = np.flatnonzero(chosen >= 0)
            points[first + moved] = settings[first + moved, chosen[moved]]
            gained += gain
        self.points = points
        return gained / self._size

    def _affordable(self, settings: Floats) -> Bools | bool:
        """Each run may use an equal share of what is left, so all can move at once."""
        if self._spending is None:
            return True
        now = self._spending(self.points, self._runs)
        runs = np.repeat(self._runs, settings.shape[1])
        then = self._spending(settings.reshape(len(runs), -1), runs).reshape(len(now), -1)
        return then <= now[:, None] + max(self._budget - now.sum(), 0.0) / len(now)

    def _forms(self) -> tuple[Floats, float]:
        information = self._in_hand + self._current.T @ self._current
        return forms_of(self._kind, information, self._target)

    def _turned(self, rows: Floats) -> Floats:
        return np.ascontiguousarray(
            rows * self._basis if self._basis.ndim == 1 else rows @ self._basis
        )


def _conditioning(rows: Floats, may_be_singular: bool) -> Floats:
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
    """With new = old + d, the forms at the new row need only the entries where d is not zero."""
    count, options, width = trials.shape
    used = 1 if kind == DETERMINANT else 2
    chosen, gained = np.empty(count, np.int64), 0.0
    images, inner = np.zeros((2, width)), np.zeros((2, 3))
    where, change = np.empty(width, np.int64), np.empty(width)
    for run in range(count):
        old, best, best_gain = current[run], 1 + 1e-13, 1.0
        chosen[run] = -1
        for f in range(used):
            inner[f, 0] = 0.0
            for i in range(width):
                total = 0.0
                for k in range(width):
                    total += forms[f, i, k] * old[k]
                images[f, i] = total
                inner[f, 0] += total * old[i]
        for option in range(options):
            changed = 0
            for i in range(width):
                if trials[run, option, i] != old[i]:
                    where[changed], change[changed] = i, trials[run, option, i] - old[i]
                    changed += 1
            if changed == 0 or bonus[run, option] == 0:
                continue
            for f in range(used):
                linear = square = 0.0
                for i in range(changed):
                    linear += change[i] * images[f, where[i]]
                    for k in range(changed):
                        square += change[i] * forms[f, where[i], where[k]] * change[k]
                inner[f, 1], inner[f, 2] = inner[f, 0] + 2 * linear + square, inner[f, 0] + linear
            ratio, divisor = gain_parts(
                kind, inner[0, 0], inner[0, 1], inner[0, 2], inner[1, 0], inner[1, 1], inner[1, 2]
            )
            if ratio > 1e-3 and divisor > 0 and ratio / divisor * bonus[run, option] > best:
                chosen[run], best_gain = option, ratio / divisor
                best = best_gain * bonus[run, option]
        if chosen[run] >= 0:
            exchange(kind, forms, old, trials[run, chosen[run]])
            for i in range(width):
                old[i] = trials[run, chosen[run], i]
            gained += math.log(best_gain)
    return chosen, gained


class Climbers:
    """Points that each rise on one function, independently."""

    def __init__(self, points: Floats, height: Callable[[Floats], Floats]) -> None:
        self.points, self._height = points, height
        self.heights = height(points)

    def offer(self, trials: Trials, stop: Callable[[], bool]) -> float:
        settings, allowed = trials
        heights = self._height(settings.reshape(allowed.size, -1)).reshape(allowed.shape) * allowed
        best = heights.argmax(axis=1)
        highest = heights[range(len(best)), best]
        rises = highest > self.heights * (1 + 1e-13)
        gained = (highest - self.heights).max() / max(self.heights.max(), 1e-300)
        self.points = np.where(rises[:, None], settings[range(len(best)), best], self.points)
        self.heights = np.where(rises, highest, self.heights)
        return float(gained)


def refine(
    region: Region,
    mover: MovingDesign | Climbers,
    stop: Callable[[], bool],
    first: float,
    last: float,
) -> None:
    """A pattern search, whose steps shrink from the share `first` of each range to `last`."""
    rng, step = np.random.default_rng(0), first
    if (region.stepped == region.continuous).all():
        last = max(last, min(f.step / f.span for f in region.factors if f.step) / 2)
    while True:
        for _ in range(_SWEEPS_PER_STEP):
            gained = 0.0
            for direction in directions(region, len(mover.points), rng):
                if stop():
                    return
                gained += mover.offer(along(region, mover.points, direction, step * _LADDER), stop)
            if gained < 0.01 * step**2:
                break
        if (step := step / 5) < last:
            return


def directions(region: Region, count: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Each continuous factor's range, and trades between two components of a mixture.

    Where a constraint's boundary is known only by trial, slanted moves slide along it.
    """
    whole = np.diag(region.span)
    free = [j for j in np.flatnonzero(region.continuous) if j not in region.components]
    yield from whole[free]
    parts, unit = np.array(region.components, dtype=int), np.eye(len(whole))
    if len(parts) <= 4:
        for i, j in itertools.combinations(parts, 2):
            yield (unit[i] - unit[j]) * min(region.span[i], region.span[j])
    else:
        for at, i in 2 * list(enumerate(parts)):
            j = parts[(at + rng.integers(1, len(parts), count)) % len(parts)]
            yield (unit[i] - unit[j]) * np.minimum(region.span[i], region.span[j])[:, None]
    if region.opaque and len(free) > 1:
        yield from (rng.normal(size=(count, len(free))) @ whole[free] for _ in range(2 * len(free)))


def along(region: Region, points: Floats, direction: Floats, shares: Floats) -> Trials:
    """Trials at some shares of a direction, which is one for all points or one for each."""
    moves = shares[:, None] * direction[..., None, :]
    if region.stepped.any():
        steps = np.array([factor.step or 0.0 for factor in region.factors])
        whole = np.sign(moves) * np.maximum(np.round(np.abs(moves) / (steps + (steps == 0))), 1)
        moves = np.where(region.stepped, whole * steps, moves)
    return _settled(region, points, advance(region, points[:, None], moves))


def at_levels(region: Region, points: Floats, j: int, levels: Floats) -> Trials:
    """Trials with one factor at each of some levels."""
    settings = np.repeat(points[:, None], len(levels), axis=1)
    settings[:, :, j] = levels
    return _settled(region, points, settings)


def _settled(region: Region, points: Floats, settings: Floats) -> Trials:
    """Bring trials into the region and onto the steps. The run itself replaces any that fail."""
    shape = settings.shape
    if region.is_box and not region.stepped.any():
        return settings, np.ones(shape[:2], dtype=bool)
    origins = np.repeat(points, shape[1], axis=0)
    flat, allowed = region.repair(settings.reshape(origins.shape), origins)
    if region.stepped.any():
        flat, allowed = region.dial(flat)
    return np.where(allowed[:, None], flat, origins).reshape(shape), allowed.reshape(shape[:2])


def clusters(region: Region, points: Floats, weights: Floats, radius: float) -> tuple[Floats, Ints]:
    """The centres of groups of points within a share `radius` of each range, and the groups."""
    reach = region.span * np.where(region.continuous, radius, 0.0)
    group = np.full(len(points), -1)
    leaders: list[int] = []
    for at in np.argsort(-weights, kind="stable"):
        if group[at] < 0:
            group[(group < 0) & (np.abs(points - points[at]) <= reach).all(axis=1)] = len(leaders)
            leaders.append(at)
    heaviest, shifts = points[leaders], np.zeros((len(leaders), points.shape[1]))
    np.add.at(shifts, group, weights[:, None] * (points - heaviest[group]))
    centres = heaviest + shifts / np.bincount(group, weights)[:, None]
    centres, allowed = region.dial(region.repair(centres, heaviest)[0])
    return np.where(allowed[:, None], centres, heaviest), group


def tidied(
    region: Region, points: Floats, digits: range, acceptable: Callable[[Floats], bool]
) -> Floats:
    """The points with the fewest digits that are still acceptable."""
    for count in digits:
        rounded, allowed = region.dial(points, count)
        rounded = np.where(allowed[:, None], rounded, points)
        if acceptable(rounded):
            return rounded
    return points
