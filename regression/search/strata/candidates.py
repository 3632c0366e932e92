"""The settings that the groups and runs of a design in strata choose from."""

import math
from functools import cached_property, reduce

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.exact.strata.tree import Part, numbered
from regression.model.rows import Linear
from regression.problem.design_space import DesignSpace
from regression.region.candidates import crossed, grid_size
from regression.region.region import Region

_MOST_LISTED = 200_000
_LISTED_CELLS = 20_000_000
_BOUND_WORK = 3e9  # Candidates × terms², beyond which a bound is not worth the wait.
_CROSSED = 30_000  # Settings made by joining some runs' hard factors to others' easy ones.


class StrataCandidates:
    """A design space's candidates, and the `extra` settings, such as centre points."""

    def __init__(self, space: DesignSpace, depths: Ints, extra: Floats) -> None:
        self.space, self.region, self.model = space, space.region, space.model
        self.depths, self._extra = depths, extra
        self._most = min(_MOST_LISTED, _LISTED_CELLS // space.width)

    @cached_property
    def parts(self) -> list[Part]:
        """Free factors apart, where the columns are products; or else one list of all settings."""
        model, region = self.model, self.region
        if not (isinstance(model, Linear) and model.separable) or self._as_listed:
            return [self._whole(self._completed(self._base(), self._seeds))]
        found = []
        for j, axis in self._axes.items():
            axis = np.union1d(axis, self._extra[:, j])
            found.append(Part(np.array([j]), axis[:, None], model.table(j, axis)))
        if tied := region.involved:
            points = self._completed(
                self._sample() if self._tied is None else self._tied, self._extra
            )
            rows = reduce(np.multiply, (model.table(j, points[:, j]) for j in tied))
            found.append(Part(np.array(tied), points[:, tied], rows))
        return found

    @cached_property
    def listed(self) -> Part | None:
        """All candidates, which a bound then covers; None if they are too many."""
        if self._as_listed:
            points = self.space.points
        elif self._tied is None or len(self._tied) * self._free_count > self._most:
            return None
        else:
            points = crossed(self._tied, self._axes)
        return self._whole(points) if len(points) * self.space.width**2 <= _BOUND_WORK else None

    @cached_property
    def _as_listed(self) -> bool:
        plain = isinstance(self.model, Linear) and self.model.polynomial and self.model.separable
        return self.space.table is not None or (not plain and self.space.listed)

    @cached_property
    def _axes(self) -> dict[int, Floats]:
        """The free factors' levels.

        A plot's sensitivity is convex in a factor in which the model is straight, so its ends do.
        """
        model, region, space = self.model, self.region, self.space
        axes = {j: axis for j, axis in enumerate(space.axes) if j not in region.involved}
        if isinstance(model, Linear) and model.polynomial and not space.levels_given:
            straight = [j for j in axes if region.continuous[j] and model.degree(j) <= 1]
            axes |= {j: axes[j][[0, -1]] for j in straight}
        return axes

    @property
    def _free_count(self) -> int:
        return math.prod(map(len, self._axes.values()))

    @cached_property
    def _tied(self) -> Floats | None:
        """The allowed settings of the factors that constraints involve; None if too many."""
        space, region = self.space, self.region
        if not region.involved:
            return region.low[None]
        tied = Region([region.factors[j] for j in region.involved])
        if grid_size(tied, [space.levels[j] for j in region.involved]) > self._most:
            return None
        return space._outline

    @property
    def _seeds(self) -> Floats:
        """Settings off the grid that deserve to be combined with the grid's."""
        features = self.space.scales.features if not self.space.levels_given else self._extra[:0]
        return np.concatenate([self._extra, features[:: len(features) // 100 + 1]])

    def _base(self) -> Floats:
        return self.space.points if self._as_listed else self._sample()

    def _sample(self) -> Floats:
        count = min(max(40 * self.space.width, 2000), self._most // 4)
        points = self.space.starts(count, np.random.default_rng(0))
        return self._completed(points, points[: max(self.space.width, 60)])

    def _completed(self, points: Floats, seeds: Floats) -> Floats:
        """The points, the seeds, and the outer settings of either with the other's inner ones."""
        if self.space.table is not None or not len(seeds):
            return points
        found, rng = [points, seeds], np.random.default_rng(0)
        for level in np.unique(self.depths)[:-1]:
            outer = self.depths <= level
            for side in (outer, ~outer):
                few, many = _distinct(seeds, side), _distinct(points, ~side)
                many = rng.permutation(many)[: min(_CROSSED, self._most // 4) // len(few) + 1]
                joined = np.where(side, few[:, None], many).reshape(-1, len(side))
                found.append(joined[self.region.allowed(joined)])
        return np.concatenate(found)

    def _whole(self, points: Floats) -> Part:
        return Part(np.arange(points.shape[1]), points, self.model.rows(points))


def _distinct(points: Floats, columns: np.ndarray) -> Floats:
    return points[np.unique(numbered(points[:, columns]), return_index=True)[1]]
