"""The best settings within the region, by pattern search from the best of the candidates."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from designkit.arrays import Floats
from designkit.errors import InputError, NotEstimableError
from designkit.io.saved import savable
from designkit.messages import quoted
from designkit.report.page import Report
from regression.factors.settings import frame_of, words_for
from regression.fitting.surface import FittedSurface
from regression.problem.design_space import DesignSpace
from regression.search.neighbourhoods import at_levels
from regression.search.refinement import LocalMaxima, pattern_search

Goal = str | float
EXTREMES = ("maximize", "minimize")

_STARTS = 24
_ROUNDS = 6
_FAR = 3  # Times the range of the fitted values.
_HIT = 1e-5  # Of the range of the predictions: a miss this small counts as none.


@savable("regression.optimum")
@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """The settings at which a fitted model best meets a goal.

    Attributes
    ----------
    response : str
    goal : str or float
        ``"maximize"``, ``"minimize"`` or the target.
    settings : dict
        Each factor's setting, in its unit.
    predicted : float
        The mean response there.
    confidence_interval, prediction_interval : tuple of float
        For that mean, and for one new run, each with the probability `level`.
    notes : tuple of str
    units : dict
        The unit of each factor that has one.
    """

    response: str
    goal: Goal
    settings: dict[str, Any]
    predicted: float
    confidence_interval: tuple[float, float]
    prediction_interval: tuple[float, float]
    level: float
    notes: tuple[str, ...]
    units: dict[str, str]

    @property
    def labels(self) -> dict[str, str]:
        """Each setting in words, with its unit."""
        return {
            name: f"{value:.7g} {self.units.get(name, '')}".strip()
            if isinstance(value, float)
            else str(value)
            for name, value in self.settings.items()
        }

    @property
    def aim(self) -> str:
        """The goal in words."""
        if isinstance(self.goal, str):
            return f"{'Highest' if self.goal == 'maximize' else 'Lowest'} {self.response}"
        return f"{self.response} nearest to {self.goal:g}"

    def _report(self) -> Report:
        facts = {**self.labels, "Predicted mean": f"{self.predicted:.5g}"}
        for kind in ("confidence", "prediction"):
            ends = getattr(self, f"{kind}_interval")
            facts[f"{100 * self.level:g}% {kind} interval"] = interval_in_words(*ends)
        return Report(self.aim, answer=facts, notes=self.notes)

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().fragment()


def interval_in_words(low: float, high: float) -> str:
    """The ends, to about three digits of their distance."""
    if math.isnan(high - low):
        return "not known"
    size, width = max(abs(low), abs(high)), high - low
    digits = 3 + min(max(math.floor(math.log10(size / width)), 0), 9) if 0 < width < math.inf else 5
    return " to ".join(f"{float(f'{end:.{digits}g}'):.{max(digits, 6)}g}" for end in (low, high))


def read_goal(given: Any) -> Goal:
    if isinstance(given, str):
        word = given.strip().casefold().replace("ise", "ize").replace("imum", "imize")
        if word in (*EXTREMES, "max", "min"):
            return EXTREMES[word.startswith("min")]
    elif isinstance(given, numbers.Real) and not isinstance(given, bool) and math.isfinite(given):
        return float(given)
    raise InputError(f'a goal is "maximize", "minimize" or a number to hit, not {quoted(given)}')


def find_optimum(surface: FittedSurface, response: str, goal: Goal, level: float) -> Optimum:
    space = surface.space
    known = space.points if space.listed else space.starts(5000, np.random.default_rng(0))
    if isinstance(goal, str):
        sign = 1.0 if goal == "maximize" else -1.0
        point, notes = _climb(space, known, lambda at: sign * surface.predictor(at))[0], []
        point = _tidied(space, point, lambda at: sign * surface.predictor(at), known, 1e-8)
        notes += _at_the_edge(surface, point)
    else:
        point, notes = _nearest(surface, known, goal)
    if idle := [f.name for j, f in enumerate(space.region.factors) if j not in surface.model.used]:
        notes.append(f"The model leaves out {', '.join(idle)}, for which any setting does as well.")
    mean, *ends = surface.table(point[None], level).iloc[0].tolist()
    made = surface.means(surface.points)
    if abs(mean - made.mean()) > _FAR * np.ptp(made) + 1e-9 * abs(mean):
        notes.append("It is far beyond what any run gave, so the model may not hold there.")
    if not math.isfinite(mean):
        place = words_for(space.region.factors, point)
        raise NotEstimableError(f"the fitted mean is not finite at {place}; narrow the range")
    settings = frame_of(space.region.factors, point[None]).to_dict("records")[0]
    intervals = (ends[0], ends[1]), (ends[2], ends[3])
    units = {f.name: f.unit for f in space.region.factors.declared if f.unit}
    return Optimum(response, goal, settings, mean, *intervals, level, tuple(notes), units)


Score = Callable[[Floats], Floats]


def _finite(score: Score, points: Floats) -> Floats:
    """A setting at which the mean is undefined is never chosen."""
    return np.nan_to_num(score(points), nan=-1e150, posinf=1e150, neginf=-1e150)


def _climb(space: DesignSpace, known: Floats, score: Score, *, wide: bool = True) -> Floats:
    """Local maxima, the highest first: from the best points and, if `wide`, from scattered ones."""
    scores = _finite(score, known)
    order = np.argsort(-scores, kind="stable")
    others = np.random.default_rng(0).permutation(order[_STARTS:])[: _STARTS * wide]
    starts, region = known[np.concatenate([order[:_STARTS], others])], space.region
    if space.table is not None or (space.listed and not space.movable):
        return known[order[: 50 * _STARTS]]
    floor = scores[scores > -1e150].min(initial=scores.max())
    size = scores.max() - floor or 1.0
    # The search wants heights that are positive, and about 1.
    maxima = LocalMaxima(starts, lambda at: 1 + ((_finite(score, at) - floor) / size).clip(-0.5))
    for turn in range(_ROUNDS):
        before = maxima.heights.max()
        for j in np.flatnonzero(~region.continuous).tolist():
            levels = region.factors[j].grid(2)
            levels = levels[:: len(levels) // 500 + 1]
            maxima.offer(at_levels(region, maxima.points, j, levels), lambda: False)
        if region.continuous.any():
            pattern_search(space.scales, maxima, lambda: False, 0.25, 1e-6)
        if turn and maxima.heights.max() - before < 1e-10:
            break
    return maxima.points[np.argsort(-maxima.heights, kind="stable")]


def _nearest(surface: FittedSurface, known: Floats, target: float) -> tuple[Floats, list[str]]:
    """Of the settings that are predicted to hit the target, one that is predicted well."""
    space, means = surface.space, surface.means(known)
    size = float(np.ptp(means[np.isfinite(means)])) or 1.0

    def closeness(points: Floats) -> Floats:
        return -np.abs(surface.means(points) - target)

    def doubt(points: Floats) -> Floats:
        return np.nan_to_num(surface.variances(points))

    def blend(points: Floats) -> Floats:
        """A miss of a tenth of the range weighs as much as a typical variance."""
        return -np.square(10 * closeness(points) / size) - doubt(points) / typical

    typical = float(np.median(doubt(surface.points))) or 1.0
    sure = _climb(space, _climb(space, known, blend), closeness, wide=False)
    found = np.concatenate([sure, _climb(space, known, closeness)])
    misses = -_finite(closeness, found)
    hits = found[misses <= misses.min() + _HIT * size]
    point = _tidied(space, hits[doubt(hits).argmin()], closeness, known, _HIT)
    if misses.min() > 1e-3 * size:
        return point, [f"No allowed setting is predicted to give {target:g}; this is the nearest."]
    if (np.ptp(hits, axis=0) > 0.01 * space.region.span).any():
        return point, ["Other settings hit the target too; of those found, this is the surest."]
    return point, []


def _tidied(space: DesignSpace, point: Floats, score: Score, known: Floats, loss: float) -> Floats:
    """The point with the fewest digits that loses only this share of the scores' range."""
    if space.table is not None:
        return point
    scores = score(known[:: len(known) // 2000 + 1])
    least = score(point[None])[0] - loss * np.ptp(np.append(scores[np.isfinite(scores)], scores[0]))
    for digits in range(1, 12):
        rounded, allowed = space.region.dial(point[None], digits)
        if allowed[0] and score(rounded)[0] >= least:
            return rounded[0]
    return point


def _at_the_edge(surface: FittedSurface, point: Floats) -> list[str]:
    ends = [
        factor.name
        for j, factor in enumerate(surface.space.region.factors)
        if j in surface.model.used and not factor.categorical
        if point[j] in (factor.low, factor.high) and not (factor.total and point[j] == 0)
    ]
    if not ends:
        return []
    names = ", ".join(ends) if len(ends) <= 8 else f"{len(ends)} factors"
    return [f"It is at the end of the range of {names}, so better may lie beyond."]
