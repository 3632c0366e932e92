"""Points that stand for the whole region: an even sample, and nodes for exact averages."""

import itertools
import math
from functools import reduce

import numpy as np

from designkit.arrays import Floats, Ints
from regression.region.region import Region

_MOST_DRAWS = 2_000_000
_BATCH = 20_000
_MOST_BALANCED = 720  # More runs than this repeat the pattern.


def sample(region: Region, count: int) -> Floats:
    """Up to `count` allowed points, spread evenly, and the same ones every time.

    Steps are ignored. Where equality constraints leave too thin a set to hit, points are projected
    onto it, which is even only if the set is flat and meets the box squarely.
    """
    flat = region.equalities.sum() > bool(region.components)
    found: list[Floats] = []
    for first in range(0, _MOST_DRAWS, _BATCH):
        size = count if region.is_box else _BATCH
        points = _spread(region, _sequence(first, size, len(region.factors)))
        if flat:
            points = _flattened(region, points[: 4 * count])
        found.append(points[region.allowed(points)])
        total = sum(map(len, found))
        if total >= count or (first >= 5 * _BATCH and (not total or flat)):
            break
    return np.concatenate(found)[:count]


def balanced(sizes: list[int], count: int) -> Ints:
    """Level numbers for `count` runs, spread evenly over each factor, and then over combinations.

    The runs are sorted, so that dealing them out in turn spreads the levels over blocks too.
    """
    varied = [j for j, size in enumerate(sizes) if size > 1]
    levels = np.zeros((min(count, math.prod(sizes), _MOST_BALANCED), len(sizes)), np.int64)
    if len(levels) == math.prod(sizes) and count % len(levels) == 0:
        levels[:, varied] = list(np.ndindex(*(sizes[j] for j in varied)))
    else:
        for run, j in itertools.product(range(len(levels)), varied):
            before = [other for other in varied if other < j]
            same = levels[:run, before] == levels[run, before]
            costs = (same.all(axis=1), same.sum(axis=1), np.ones(run))
            levels[run, j] = np.lexsort([np.bincount(levels[:run, j], c, sizes[j]) for c in costs])[
                0
            ]
    levels = levels[np.arange(count) % len(levels)]
    return levels[np.lexsort(levels.T[::-1])] if varied else levels


def axis_nodes(region: Region, j: int, order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights for one factor, or its listed levels."""
    factor = region.factors[j]
    if not factor.continuous:
        return factor.grid(2), np.full(int(factor.count), 1 / factor.count)
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return factor.at_share((nodes + 1) / 2), weights / 2


def product_nodes(region: Region, order: int, most: int) -> tuple[Floats, Floats] | None:
    """A product rule for a box or a whole simplex; None for other regions or too many nodes."""
    parts = region.components
    if region.rules or not region.is_whole_simplex:
        return None
    orders = [order + len(parts) // 2 if f.total else order for f in region.factors]
    rules = [axis_nodes(region, j, count) for j, count in enumerate(orders)]
    if parts:
        rules[parts[-1]] = (region.high[parts[-1:]], np.ones(1))
    if math.prod(len(nodes) for nodes, _ in rules) > most:
        return None
    points = np.stack(np.meshgrid(*(n for n, _ in rules), indexing="ij"), -1)
    points = points.reshape(-1, len(rules))
    weights = reduce(np.multiply.outer, (w for _, w in rules)).ravel()
    left = np.ones(len(points))
    for j in parts:
        # Each component takes a share of what is left, so volumes shrink with what is left.
        share = (points[:, j] - region.low[j]) / region.span[j]
        points[:, j] = region.low[j] + region.free_total * left * share
        weights = weights * (left if j != parts[-1] else 1.0)
        left = left * (1 - share)
    return points, weights / weights.sum()


def _sequence(first: int, count: int, dimension: int) -> Floats:
    """A Kronecker sequence: multiples of the square roots of the primes, modulo 1."""
    primes = (n for n in itertools.count(2) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    numbers = np.arange(first, first + count, dtype=float)
    return (0.5 + np.outer(numbers, np.sqrt(list(itertools.islice(primes, dimension))))) % 1


def _spread(region: Region, shares: Floats) -> Floats:
    """Map the unit cube to the box, and a mixture's part of it to blends with the right total."""
    points = region.low + shares * region.span
    for j in region.logarithmic:
        points[:, j] = region.factors[j].at_share(shares[:, j])
    for j in np.flatnonzero(~region.continuous).tolist():
        levels = region.factors[j].grid(2)
        points[:, j] = levels[(shares[:, j] * len(levels)).astype(int)]
    if parts := region.components:
        *rest, widest = sorted(parts, key=lambda j: region.span[j])
        above, below = region.free_total, region.high[parts].sum() - region.total
        simplex = len(rest) * math.log(min(above, below)) - math.lgamma(len(parts))
        if simplex < np.log(region.span[rest]).sum():
            gaps = np.diff(np.sort(shares[:, rest], axis=1), axis=1, prepend=0.0)
            start, amount = (region.low, above) if above <= below else (region.high, -below)
            points[:, rest] = start[rest] + amount * gaps
        points[:, widest] = region.total - points[:, rest].sum(axis=1)
    return points


def _flattened(region: Region, points: Floats) -> Floats:
    """Meet the equalities, leaving out points that the box had to stop on the way."""
    points = points.clip(region.low, region.high)
    points = region.project(points, np.tile(region.equalities, (len(points), 1)), region.continuous)
    stopped = ((points == region.low) | (points == region.high)) & region.continuous
    return points if stopped.any(axis=1).all() else points[~stopped.any(axis=1)]
