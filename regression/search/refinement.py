"""Refinement off the grid: pattern search, then merging and rounding of the settings found.

Pattern search tries x ± h d for each direction d, keeps what gains, and shrinks h once a sweep
gains too little. It needs no derivatives, so it serves any model and any constraint.

References
----------
Kolda, Lewis and Torczon (2003). Optimization by direct search: new perspectives on some
classical and modern methods.
"""

import math
from collections.abc import Callable

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.exact.coordinate_exchange import CoordinateExchange, Trials
from regression.problem.scales import Scales
from regression.region.candidates import distinct
from regression.search.neighbourhoods import along, directions

_LADDER = np.array([1.0, -1.0, 0.3, -0.3])
_SWEEPS_PER_STEP = 12


class LocalMaxima:
    """Points that each seek a local maximum of one function, independently."""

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


def climbed(
    scales: Scales,
    starts: Floats,
    height: Callable[[Floats], Floats],
    stop: Callable[[], bool],
    steps: tuple[float, float],
    lines: Floats | None = None,
) -> LocalMaxima:
    """Local maxima from the starts, and from the highest peaks among the settings `lines`."""
    if lines is not None and len(lines):
        heights = np.pad(height(lines), 1)
        peaks = np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
        highest = peaks[np.argsort(-heights[peaks + 1], kind="stable")[: len(starts)]]
        starts = np.concatenate([starts, lines[highest]])
    maxima = LocalMaxima(distinct(scales.region, starts, scales.shares(starts)), height)
    pattern_search(scales, maxima, stop, *steps)
    return maxima


def pattern_search(
    scales: Scales,
    mover: CoordinateExchange | LocalMaxima,
    stop: Callable[[], bool],
    first: float,
    last: float,
    offers: float = math.inf,
) -> None:
    """Move the points, by steps that shrink from the share `first` of each range to `last`.

    At a narrow feature of the model, its width stands for the range. The search ends after so many
    `offers`, each of one direction to all points.
    """
    rng, step, region = np.random.default_rng(0), first, scales.region
    shares = scales.shares(mover.points)
    if (region.stepped == region.continuous).all():
        last = max(last, min(f.step / f.span for f in region.factors if f.step) / 2)
    while True:
        for _ in range(_SWEEPS_PER_STEP):
            gained = 0.0
            for direction in directions(region, len(mover.points), rng):
                if stop() or (offers := offers - 1) < 0:
                    return
                trials = along(region, mover.points, direction * shares, step * _LADDER)
                gained += mover.offer(trials, stop)
            if gained < 0.01 * step**2:
                break
        if (step := step / 5) < last:
            return


def clusters(scales: Scales, points: Floats, weights: Floats, radius: float) -> tuple[Floats, Ints]:
    """The centres of groups of points within a share `radius` of each range, and the groups."""
    region = scales.region
    reach = scales.shares(points) * region.span * np.where(region.continuous, radius, 0.0)
    group = np.full(len(points), -1)
    leaders: list[int] = []
    for at in np.argsort(-weights, kind="stable"):
        if group[at] < 0:
            near = (np.abs(points - points[at]) <= np.minimum(reach, reach[at])).all(axis=1)
            group[(group < 0) & near] = len(leaders)
            leaders.append(at)
    heaviest, shifts = points[leaders], np.zeros((len(leaders), points.shape[1]))
    np.add.at(shifts, group, weights[:, None] * (points - heaviest[group]))
    centres = heaviest + shifts / np.bincount(group, weights)[:, None]
    centres, allowed = region.dial(region.repair(centres, heaviest)[0])
    return np.where(allowed[:, None], centres, heaviest), group


def tidied(
    scales: Scales, points: Floats, digits: int, acceptable: Callable[[Floats], bool]
) -> Floats:
    """The points with the fewest digits, up to `digits`, that are still acceptable."""
    for count in range(1, digits + 1):
        rounded, allowed = scales.dial(points, count)
        rounded = np.where(allowed[:, None], rounded, points)
        if acceptable(rounded):
            return rounded
    return points
