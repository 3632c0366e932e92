"""The least ball. Its dual seeks the weights under which the points have the greatest variance."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from designkit.arrays import Floats, Ints, require_finite
from designkit.candidates.source import Scan, Selection, Source
from designkit.candidates.stored import as_source
from designkit.geometry.bodies import Ball, lengths
from designkit.geometry.hull import EPSILON
from designkit.jit import vectorised
from designkit.monitor import Monitor, Progress
from designkit.threads import serial_blas

_SLICE_WORK = 20_000_000
_LEAST_NEWCOMERS = 100
_STEPS_PER_ROUND = 200_000


def enclosing_ball(
    points: Any,
    *,
    centered: bool = False,
    tol: float = 1e-6,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[Progress], bool | None] | None = None,
    progress: bool | None = None,
) -> Ball:
    """Find the ball of least radius that holds every point.

    Parameters
    ----------
    points : array_like, shape (m, n)
        As for `enclosing_ellipsoid`. All columns must be in one unit.
    centered : bool
        Keep the centre at the origin.
    tol : float
        Stop once the radius is proven to be within this share of the least.
    max_iter, time_limit, callback, progress
        As in `solve`. The callback's value is the radius.

    Returns
    -------
    Ball
        It holds every point even if the solver stops early.

    Examples
    --------
    The least circle round a right triangle has the hypotenuse as a diameter.

    >>> import designkit as dk
    >>> ball = dk.enclosing_ball([[0, 0], [4, 0], [0, 3]])
    >>> ball.center.round(2), round(ball.radius, 4)
    (array([2. , 1.5]), 2.5)
    """
    monitor = Monitor("The ball", tol, max_iter, time_limit, callback, progress)
    source = as_source(points, "points")
    with serial_blas(), monitor, monitor.catching_interrupts():
        for ball in [_around_origin(source)] if centered else _grow(source, monitor):
            monitor.record(ball.radius, ball.efficiency_bound)
    return dataclasses.replace(ball, status=monitor.conclude(ball.efficiency_bound))


def _around_origin(source: Source) -> Ball:
    center = np.zeros(source.shape[1])
    scan = _farthest(source, center)
    return _ball(center, scan, scan.index[[scan.score.argmax()]], np.ones(1), math.inf)


def _grow(source: Source, monitor: Monitor) -> Iterator[Ball]:
    """Balance the weights on a working set, and add the farthest points, until none is out."""
    index, weights = np.zeros(1, dtype=np.int64), np.ones(1)
    origin = center = source.rows(index)[0]
    require_finite(origin[None], "points")
    bound, balanced = 0.0, False
    while True:
        scan = _farthest(source, center)
        ball = _ball(center, scan, index, weights, bound)
        yield ball
        stuck = balanced and scan.index[scan.score.argmax()] in index
        if ball.efficiency_bound >= 1 - monitor.tol or monitor.should_stop() or stuck:
            return
        entering = np.setdiff1d(np.concatenate([scan.index, scan.spread]), index)
        index = np.concatenate([index, entering])
        weights = np.concatenate([weights, np.zeros(len(entering))])
        rows = (source.rows(index) - origin) / ball.radius
        balanced = _balance(rows, weights, monitor)
        mean = weights @ rows
        center = origin + ball.radius * mean
        bound = ball.radius * math.sqrt(weights @ np.square(rows - mean).sum(axis=1))


def _ball(center: Floats, scan: Scan, index: Ints, weights: Floats, bound: float) -> Ball:
    """The ball that reaches the scan's farthest point, however its distance is rounded."""
    reach = float(scan.score.max())
    radius, bound = reach * (1 + EPSILON * (len(center) + 4)), min(bound, reach)
    used = np.flatnonzero(weights)
    used = used[np.argsort(index[used])]
    efficiency = bound / radius if radius else 1.0
    return Ball(center.copy(), index[used], weights[used], efficiency, "", radius, bound)


def _balance(rows: Floats, weights: Floats, monitor: Monitor) -> bool:
    """Improve the weights in place. Return whether no more can be gained on these rows."""
    tol, most = max(monitor.tol / 4, 8 * EPSILON), monitor.iterations + _STEPS_PER_ROUND
    while not monitor.should_stop() and monitor.iterations < most:
        steps = min(max(_SLICE_WORK // rows.size, 1), monitor.steps_left)
        taken = _shift_weight(rows - weights @ rows, weights, tol, steps)
        weights /= weights.sum()
        monitor.iterations += taken
        if taken < steps:
            return True
    return False


@vectorised
def _shift_weight(rows: Floats, weights: Floats, tol: float, steps: int) -> int:
    """Move weight to the farthest row, from the row that gains most, by exact line search."""
    count, width = rows.shape
    center, squares = np.zeros(width), np.empty(count)
    for step in range(steps):
        far, variance = 0, 0.0
        for i in range(count):
            squares[i] = _apart(rows[i], center)
            variance += weights[i] * squares[i]
            far = i if squares[i] > squares[far] else far
        near, best, amount = -1, 0.0, 0.0
        for i in range(count):
            if weights[i] > 0 and squares[i] < squares[far]:
                slope, curve = squares[far] - squares[i], _apart(rows[i], rows[far])
                shift = min(slope / (2 * curve), weights[i])
                gain = shift * (slope - shift * curve)
                if gain > best:
                    near, best, amount = i, gain, shift
        if near < 0 or squares[far] <= (1 + tol) * variance:
            return step
        weights[near] -= amount
        weights[far] += amount
        for k in range(width):
            center[k] += amount * (rows[far, k] - rows[near, k])
    return steps


@vectorised
def _apart(first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(first)):
        total += (first[k] - second[k]) ** 2
    return total


def _farthest(source: Source, center: Floats) -> Scan:
    count, width = source.shape
    selection = Selection(_LEAST_NEWCOMERS + width, 0.0, count)
    return source.fold(partial(_scan_block, center, selection), selection.merge)


def _scan_block(center: Floats, selection: Selection, start: int, block: Floats) -> Scan:
    distances = lengths(block - center)
    if not np.isfinite(distances.max()):
        require_finite(block, "points", np.arange(start, start + len(block)))
    return selection.of_block(start, distances)
