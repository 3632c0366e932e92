"""Many starts, each improved by exchanges. Large data are searched by way of a sample."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from designkit.arrays import Floats
from designkit.geometry.robust import first_subsets
from designkit.geometry.robust.subsets import FINE, MEDIUM, ROUGH, Subset
from designkit.geometry.robust.two_exchange import descend
from designkit.monitor import Monitor

_REPEATS, _LEAST_REPEATS = 150, 10
_START_WORK, _EXCHANGE_WORK = 1e7, 1e8
_SAMPLE, _SAMPLE_PER_COLUMN = 300, 20
_FINALISTS = 5
_BAND = 300
_BAND_WORK, _PASS_WORK = 2e6, 4


@dataclass(frozen=True)
class Heuristic:
    """The starts, the exchange rules that take turns, and the number of each random start.

    With `repeats` None, the number of starts and of exchanges is fitted to the problem's size.
    """

    start_names: tuple[str, ...]
    rules: tuple[str, ...]
    repeats: int | None
    rng: np.random.Generator
    monitor: Monitor

    def search(self, columns: Floats, h: int) -> Subset:
        """The best subset found of h among the lifted points, given as columns."""
        size, count = columns.shape
        few = max(_SAMPLE, _SAMPLE_PER_COLUMN * size)
        if count <= 2 * few or h == count:
            return self._ranked(columns, h)[0]
        sample = self.rng.choice(count, few, replace=False)
        # Chance may put more outliers in the sample than their share.
        kept = max(math.floor(few * h / count - math.sqrt(few * min(h, count - h) / count)), size)
        finalists = [first_subsets.spherical(columns, h, self.rng).refit(ROUGH)]
        for small in self._ranked(columns[:, sample].copy(), kept):
            if not self.monitor.should_stop():
                whole = Subset(columns, sample[small.member]).refit(ROUGH)
                finalists.append(whole.nearest(h).refit(ROUGH))
        return self._refine(_best_first(finalists)[0], h)

    def _ranked(self, columns: Floats, h: int) -> list[Subset]:
        """A few distinct local optima, best first. The most promising starts are improved first."""
        subsets: dict[bytes, Subset] = {}
        for start in self._plan(columns, h):
            if subsets and self.monitor.should_stop():
                break
            subset = start(columns, h, self.rng)
            # Only a fitted subset's value counts: a start leaves that of its last stage.
            key = subset.member.tobytes()
            subset = subsets[key] = subsets.get(key) or subset.refit(ROUGH)
            if subset.value == -math.inf and subset.weights.any():
                return [subset]
        left = _EXCHANGE_WORK if self.repeats is None else math.inf
        ranked = _best_first(subsets.values())
        for subset, rule in zip(ranked, itertools.cycle(self.rules)):
            if left > 0:
                left -= descend(subset, rule, MEDIUM, self.monitor, left / 2)
        finalists = _best_first(ranked)[:_FINALISTS]
        for subset in finalists:
            descend(subset, self.rules[0], FINE, self.monitor, _EXCHANGE_WORK / 100)
        return _best_first(finalists)

    def _plan(self, columns: Floats, h: int) -> Iterator[first_subsets.Start]:
        size, count = columns.shape
        if h == count:
            yield first_subsets.spherical
            return
        affordable = int(_START_WORK / (count * size**3))
        repeats = self.repeats or min(max(affordable, _LEAST_REPEATS), _REPEATS)
        for starts in [first_subsets.FIXED] + [first_subsets.RANDOM] * repeats:
            yield from (start for name, start in starts.items() if name in self.start_names)

    def _refine(self, subset: Subset, h: int) -> Subset:
        """Exchange within a band of points near the boundary, and choose the h nearest anew."""
        columns, left = subset.columns, _EXCHANGE_WORK
        if not self.monitor.should_stop():
            subset.refit(MEDIUM)
        half = max(_BAND, 2 * int(np.count_nonzero(subset.weights)))
        for rule in itertools.cycle(self.rules):
            if subset.value == -math.inf or left <= 0 or self.monitor.should_stop():
                break
            near = _lowest(np.where(subset.member, -subset.leverage, np.inf), min(half, h))
            beyond = np.where(subset.member, np.inf, subset.leverage)
            near = np.union1d(near, _lowest(beyond, min(half, len(beyond) - h)))
            band = Subset(columns[:, near].copy(), subset.member[near])
            left -= descend(band, rule, MEDIUM, self.monitor, _BAND_WORK * len(columns))
            trial = Subset(columns, near[band.weights > 0]).refit(MEDIUM).nearest(h).refit(MEDIUM)
            left -= _PASS_WORK * columns.size * len(columns)
            if not trial.value < subset.value - len(columns) * MEDIUM:
                break
            subset = trial
        return subset


def _best_first(subsets: Iterable[Subset]) -> list[Subset]:
    distinct = {subset.member.tobytes(): subset for subset in subsets}
    return sorted(distinct.values(), key=lambda subset: subset.value)


def _lowest(scores: Floats, count: int) -> np.ndarray:
    return np.argpartition(scores, count - 1)[:count]
