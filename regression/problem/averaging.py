"""Nodes for averages where parts of a region differ in size, or a model has narrow features."""

import numpy as np

from designkit.arrays import Floats
from regression.region.region import Region
from regression.region.sampling import sample

_MOST_RESAMPLED = 200
_THIN = 0.05  # Of the mean volume of a combination of levels.


def by_level(region: Region, found: Floats, outline: Floats, count: int) -> tuple[Floats, Floats]:
    """Nodes and weights by volume, but with a full share for levels that have next to none.

    `found` is an even sample of the region's volume, and `outline` holds points of all its parts.
    """
    discrete = [j for j in region.involved if not region.continuous[j]]
    both = np.concatenate([found, outline])[:, discrete]
    kind = np.unique(both, axis=0, return_inverse=True)[1].ravel()
    kind, outlined, kinds = kind[: len(found)], kind[len(found) :], kind.max() + 1
    hits = np.bincount(kind, minlength=kinds)
    thin = np.intersect1d(np.flatnonzero(hits <= _THIN * len(found) / kinds), outlined)
    parts = [
        _part(region, outline[outlined == each], max(count // kinds, 8))
        for each in thin[:_MOST_RESAMPLED]
    ]
    roomy = found[~np.isin(kind, thin[:_MOST_RESAMPLED])]
    weights = [np.full(len(part), 1 / len(part)) for part in parts]
    weights = [np.full(len(roomy), (kinds - len(parts)) / max(len(roomy), 1)), *weights]
    return np.concatenate([roomy, *parts]), np.concatenate(weights) / kinds


def _part(region: Region, outline: Floats, count: int) -> Floats:
    """An even sample of a thin part: within its outline's box, and on the surfaces that hold it."""
    points = sample(Region(region.factors), 4 * count)
    scattered, low, high = points.copy(), outline.min(axis=0), outline.max(axis=0)
    tied = np.isin(range(len(low)), region.involved)
    points[:, tied] = (low + (points - region.low) / region.span * (high - low))[:, tied]
    if region.surfaces and region.allowed(points).sum() < count / 20:
        binding = np.tile(region.touching(outline).all(axis=0), (len(points), 1))
        points = region.project(points, binding, tied & (high > low))
    if (allowed := region.allowed(points)).any():
        return points[allowed][:count]
    return np.where(tied, np.resize(outline, scattered.shape), scattered)[:count]


def graded_nodes(region: Region, j: int, features: Floats, count: int) -> tuple[Floats, Floats]:
    """About `count` Gauss-Legendre nodes for one factor, on panels that crowd at its features.

    The panels widen geometrically away from these, where a curve's tails lie.
    """
    factor, panels = region.factors[j], max(count // 4, 4)
    low, high = factor.on_scale(factor.low), factor.on_scale(factor.high)
    marks = np.union1d(factor.on_scale(features[:, j]), [low, high])
    shares = np.geomspace(1e-9, 0.5, 20)
    gaps = np.diff(marks)
    beside = np.minimum(np.r_[np.inf, gaps[:-1]], np.r_[gaps[1:], np.inf]).clip(max=gaps)
    offsets = gaps[:, None] * shares
    wanted = offsets >= beside[:, None]
    tails = np.r_[(marks[:-1, None] + offsets)[wanted], (marks[1:, None] - offsets)[wanted]]
    for_each = [
        np.quantile(each, np.linspace(0, 1, panels // 3 + 1), method="nearest")
        for each in (marks, np.r_[low, tails])
    ]
    edges = np.union1d(np.concatenate(for_each), np.linspace(low, high, panels // 3 + 1))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    widths = np.diff(edges)[:, None]
    places = (edges[:-1, None] + widths * (nodes + 1) / 2).ravel()
    return 10**places if factor.log else places, (widths * weights / (2 * (high - low))).ravel()
