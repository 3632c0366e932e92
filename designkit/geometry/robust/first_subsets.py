"""The six first subsets of the thesis (Algorithms 5.2.1-6). Each returns h points, unfitted."""

from collections.abc import Callable

import numpy as np

from designkit.arrays import Floats
from designkit.geometry.robust.subsets import ROUGH, Subset, whiten

Start = Callable[[Floats, int, np.random.Generator], Subset]

_ONE_BY_ONE = 32


def peeling(columns: Floats, h: int, rng: np.random.Generator) -> Subset:
    """From all points, drop the contact of most weight, whose bound by Lemma 5.1.2 is lowest."""
    return _resize(_everything(columns), h)


def ordering(columns: Floats, h: int, rng: np.random.Generator) -> Subset:
    """The points deepest inside the ellipsoid of all points."""
    return _everything(columns).refit(ROUGH).nearest(h)


def eid(columns: Floats, h: int, rng: np.random.Generator) -> Subset:
    """From all points, drop the one of highest effective independence, that is leverage."""
    subset = _everything(columns)
    for left in range(columns.shape[1], h, -1):
        whiten(columns, subset.member / left, subset.white, subset.leverage)
        subset.member[np.argmax(subset.leverage * subset.member)] = False
    return subset


def spherical(columns: Floats, h: int, rng: np.random.Generator) -> Subset:
    """The points nearest to the origin."""
    return Subset(columns, np.argpartition(np.square(columns).sum(axis=0), h - 1)[:h])


def random_peeling(columns: Floats, h: int, rng: np.random.Generator) -> Subset:
    """From the ellipsoid of a random simplex, take in the nearest point, or peel."""
    subset = _simplex(columns, rng)
    subset.member |= subset.leverage <= len(columns)
    return _resize(subset, h)


def random_ordering(columns: Floats, h: int, rng: np.random.Generator) -> Subset:
    """The points nearest by the ellipsoid of a random simplex."""
    return _simplex(columns, rng).nearest(h)


FIXED: dict[str, Start] = {
    "spherical": spherical,
    "eid": eid,
    "ordering": ordering,
    "peeling": peeling,
}
RANDOM: dict[str, Start] = {"random-peeling": random_peeling, "random-ordering": random_ordering}


def _everything(columns: Floats) -> Subset:
    return Subset(columns, np.arange(columns.shape[1]))


def _simplex(columns: Floats, rng: np.random.Generator) -> Subset:
    size, count = columns.shape
    return Subset(columns, rng.permutation(count)[:size]).refit(ROUGH)


def _resize(subset: Subset, h: int) -> Subset:
    """Peel or build. While many points are missing, several are taken in at a time."""
    while missing := h - np.count_nonzero(subset.member):
        subset.refit(ROUGH)
        if missing < 0:
            subset.member[subset.weights.argmax()] = False
            continue
        distance = np.where(subset.member, np.inf, subset.leverage)
        inside = np.count_nonzero(distance <= len(subset.columns))
        batch = min(max(inside, 1 + missing // _ONE_BY_ONE), missing)
        subset.member[np.argpartition(distance, batch - 1)[:batch]] = True
    return subset
