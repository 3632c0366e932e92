"""Where a model changes, however narrow the place.

An even grid misses a curve whose whole rise lies in a millionth of the range. So lines through
the region are cut wherever the model's row differs much between neighbouring points, and settings
are then taken at equal steps of arc length along the curve of rows. Each column counts relative
to its largest value on the line, so the faintest tail of a peak leads up to it. A peak without a
visible tail is met by ladders of settings around the numbers in the model and its guess.
"""

import re
from functools import cached_property

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.threads import serial_blas
from regression.model.rows import Linear, Model
from regression.region.region import Region
from regression.region.sampling import sample

_FINEST = 1e-11  # Of a factor's largest setting. Settings keep two digits more.
_CHANGE = 0.15  # The most that a column may change between neighbours, as a share of its size.
_CUTS = np.array([0.0, 0.24, 0.49, 0.76, 1.0])  # Uneven, so that none falls on a landmark.
_EVEN = 65
_ROUNDS = 30
_LINE_CELLS = 4_000_000  # Points × terms on the lines of one factor.
_MOST_LANDMARKS = 40
_DECADES = 10.0 ** -np.arange(11)


class Scales:
    """The narrow features of a model on a region.

    Attributes
    ----------
    traced : list of int
        The factors along which there may be some: none for a polynomial of constant variance.
    """

    def __init__(self, region: Region, model: Model, searched: bool) -> None:
        self.region, self.model = region, model
        plain = isinstance(model, Linear) and model.polynomial and not model.weighted
        used = range(len(region.factors)) if model.variance is not None else sorted(model.used)
        self.traced = [j for j in used if region.continuous[j] and searched and not plain]
        self._finest = _FINEST * np.maximum(np.abs(region.low), np.abs(region.high))

    @cached_property
    def features(self) -> Floats:
        """Allowed settings at which the model changes much within a hundredth of some range."""
        region, found = self.region, self._survey
        if not len(found):
            return found
        found = found[self.narrow(found).any(axis=1)]
        found = found[:: len(found) // 4000 + 1]
        rounded, allowed = self.dial(found, 3)
        return np.unique(rounded[allowed], axis=0) if len(found) else region.low[None][:0]

    def narrow(self, points: Floats) -> np.ndarray:
        """For each setting, whether the model changes faster there than its factor's scale does."""
        return self.shares(points) < self._even_shares(points)

    def _even_shares(self, points: Floats) -> Floats:
        """The `shares` of a gentle curve: 1, or less towards the low end of a log scale."""
        region, shares = self.region, np.ones(points.shape)
        for j in region.logarithmic:
            reach = points[:, j].clip(region.low[j]) * np.log(region.high[j] / region.low[j])
            shares[:, j] = 10 ** np.round(np.log10(reach / region.span[j])).clip(max=0)
        return shares

    def shares(self, points: Floats) -> Floats:
        """For each setting, the share of its range that acts as the whole range of a gentle curve.

        It is the largest power of ten within a hundredth of which the row changes little.
        """
        region, shares, even = self.region, np.ones(points.shape), self._even_shares(points)
        if not self.traced or not len(points):
            return even
        here = self._rows(points)
        for j in self.traced:
            busy = np.arange(len(points))
            for share in _DECADES[_DECADES * region.span[j] >= 10 * self._finest[j]]:
                shares[busy, j], change = share, np.zeros(len(busy))
                for move in np.array([0.0103, -0.0103]) * share * region.span[j]:
                    moved = self._moved(points[busy], j, points[busy, j] + move)
                    differences = np.abs(self._rows(moved) - here[busy]) / self._sizes
                    change = np.maximum(change, differences.max(axis=1) * region.allowed(moved))
                if not len(busy := busy[change > 2 * _CHANGE]):
                    break
        if parts := region.components:
            shares[:, parts] = shares[:, parts].min(axis=1, keepdims=True)
        return np.minimum(shares, even)

    def dial(self, points: Floats, digits: int) -> tuple[Floats, np.ndarray]:
        """`Region.dial`, with as many more digits as each point's narrowest scale needs."""
        finer = (self.shares(points) / self._even_shares(points)).min(axis=1)
        extra = np.round(-np.log10(finer)).astype(int)
        rounded, allowed = points.copy(), np.zeros(len(points), bool)
        for more in np.unique(extra):
            alike = extra == more
            rounded[alike], allowed[alike] = self.region.dial(points[alike], min(digits + more, 13))
        return rounded, allowed

    def through(self, bases: Floats) -> Floats:
        """Settings that resolve the model on the lines through some points, along each factor."""
        found = [self._along(bases, j) for j in self.traced]
        return np.concatenate([bases[:0], *found])

    @cached_property
    def _survey(self) -> Floats:
        """Lines through scattered points, and then through the most telling ones found on them."""
        region = self.region
        if not self.traced:
            return region.low[None][:0]
        bases, rng = sample(region, 8), np.random.default_rng(0)
        ends, marked = np.tile(bases, (2, 1)), np.tile(bases, (64, 1))
        for j in self.traced:
            if j not in region.components:
                ends[:, j] = rng.choice(region.factors[j].grid(2), len(ends))
                marked[:, j] = rng.choice(self._landmarks(j), len(marked)) + self._finest[j]
        marked = marked.clip(region.low, region.high)
        found = self.through(np.concatenate([bases, ends, self._telling(marked)]))
        for _ in range(min(len(self.traced) - 1, 2)):
            found = np.concatenate([found, self.through(self._telling(found))])
        return found

    @cached_property
    def _sizes(self) -> Floats:
        return np.abs(self._rows(self._survey)).max(axis=0, initial=1e-300)

    def _telling(self, points: Floats) -> Floats:
        """A few points whose rows span the most, by pivoting."""
        from scipy.linalg import qr

        if not len(points):
            return points
        rows = self._rows(points)
        rows = rows / np.abs(rows).max(axis=0, initial=1e-300)
        if rows.shape[1] > max(len(self.model.parameters), 24):  # Many models say much the same.
            rows = rows @ np.random.default_rng(0).normal(size=(rows.shape[1], 24))
        with serial_blas():
            return points[qr(rows.T, mode="r", pivoting=True)[1][: min(rows.shape[1], 12)]]

    def _landmarks(self, j: int) -> Floats:
        """The ends of a range, and the model's own numbers, their ratios and powers, within it."""
        low, high, model = self.region.low[j], self.region.high[j], self.model
        text = " ".join([*model.parameters, model.text])
        written = [float(word) for word in re.findall(r"\d+\.?\d*(?:[eE][-+]?\d+)?", text)]
        numbers = np.array([*model.numbers[:36], *written, 0.0])[:40]
        with np.errstate(all="ignore"):
            derived = [10**numbers, np.exp(numbers), -np.divide.outer(numbers, numbers).ravel()]
        marks = np.concatenate([[low, high], numbers, -numbers, *derived])
        inside = dict.fromkeys(marks[(marks >= low) & (marks <= high)].tolist())
        return np.array(list(inside)[:_MOST_LANDMARKS])

    def _along(self, bases: Floats, j: int) -> Floats:
        region, factor = self.region, self.region.factors[j]
        rungs = factor.span * 0.031 * np.r_[_DECADES, -1.07 * _DECADES]
        marks = self._landmarks(j)[: 2 if self.model.family != "normal" else None]
        first = np.r_[
            factor.at_share(np.linspace(0, 1, _EVEN)), factor.high, (marks[:, None] + rungs).ravel()
        ]
        first = np.unique(first[(first >= factor.low) & (first <= factor.high)])
        if j not in region.components:
            bases = np.unique(np.where(np.arange(bases.shape[1]) == j, factor.low, bases), axis=0)
        most = _LINE_CELLS // (self.model.cells * len(self.traced))
        bases = bases[:: 3 * len(bases) * len(first) // most + 1]
        if not len(bases):
            return bases
        line, at = np.repeat(np.arange(len(bases)), len(first)), np.tile(first, len(bases))
        rows = self._signature(self._moved(bases[line], j, at))
        least = max(self._finest[j], factor.step or 0.0)
        for _ in range(_ROUNDS):
            cut = np.flatnonzero((_changes(rows, line) > _CHANGE) & (np.diff(at) > least))
            if not len(cut) or len(at) + 3 * len(cut) > most:
                break
            new = (at[cut, None] + np.diff(at)[cut, None] * _CUTS[1:-1]).ravel()
            where = np.repeat(cut + 1, 3)
            more = self._signature(self._moved(bases[line[where]], j, new))
            line, at = np.insert(line, where, line[where]), np.insert(at, where, new)
            rows = np.insert(rows, where, more, axis=0)
        length = np.r_[0.0, np.cumsum(_changes(rows, line))] // (_CHANGE / 2) + line
        kept = np.r_[True, np.diff(length) > 0] | np.r_[np.diff(line) > 0, True]
        points = self._moved(bases[line[kept]], j, at[kept])
        return points[region.allowed(points)]

    def _moved(self, points: Floats, j: int, settings: Floats) -> Floats:
        """With factor j set anew. In a mixture the largest other component makes up the total."""
        region, moved = self.region, points.copy()
        moved[:, j] = region.factors[j].dialled(settings)
        if j in region.components:
            others = np.array([i for i in region.components if i != j])
            partner = others[(points - region.low)[:, others].argmax(axis=1)]
            moved[np.arange(len(moved)), partner] -= moved[:, j] - points[:, j]
        if region.equalities.sum() > bool(region.components):
            binding = np.tile(region.equalities, (len(moved), 1))
            moved = region.project(moved, binding, np.arange(points.shape[1]) != j)
        return moved

    def _rows(self, points: Floats) -> Floats:
        """Zero outside the region, where the model need not exist."""
        allowed = self.region.allowed(points)
        rows = np.zeros((len(points), self.model.cells))
        if allowed.any():
            rows[allowed] = self.model.rows(points[allowed]).reshape(-1, self.model.cells)
        return rows

    def _signature(self, points: Floats) -> Floats:
        """The rows and the mean, whose rise shows even where the rows underflow on either side."""
        model = self.model
        means = np.zeros((len(points), model.cells // len(model.parameters)))
        if len(model.numbers) and (allowed := self.region.allowed(points)).any():
            found = np.nan_to_num(model.means(points[allowed]), posinf=0, neginf=0)
            means[allowed] = found.reshape(-1, means.shape[1])
        return np.column_stack([self._rows(points), means])


def _changes(rows: Floats, line: Ints) -> Floats:
    """Between neighbours on one line, the largest change of a column relative to its size there."""
    sizes = np.maximum.reduceat(np.abs(rows), np.flatnonzero(np.r_[1, np.diff(line)]))
    scaled = rows / np.maximum(sizes, 1e-300)[line]
    return np.abs(np.diff(scaled, axis=0)).max(axis=1) * (np.diff(line) == 0)
