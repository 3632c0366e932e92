"""The settings that a run may try next, all within the region and on the steps."""

import itertools
from collections.abc import Iterator

import numpy as np

from designkit.arrays import Floats
from designkit.exact.coordinate_exchange import Trials
from regression.region.candidates import advance
from regression.region.region import Region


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
    return _feasible(region, points, advance(region, points[:, None], moves))


def at_levels(region: Region, points: Floats, j: int, levels: Floats) -> Trials:
    """Trials with one factor at each of some levels."""
    settings = np.repeat(points[:, None], len(levels), axis=1)
    settings[:, :, j] = levels
    return _feasible(region, points, settings)


def _feasible(region: Region, points: Floats, settings: Floats) -> Trials:
    """Bring trials into the region and onto the steps. The run itself replaces any that fail."""
    shape = settings.shape
    if region.is_box and not region.stepped.any():
        return settings, np.ones(shape[:2], dtype=bool)
    origins = np.repeat(points, shape[1], axis=0)
    flat, allowed = region.repair(settings.reshape(origins.shape), origins)
    if region.stepped.any():
        flat, allowed = region.dial(flat)
    return np.where(allowed[:, None], flat, origins).reshape(shape), allowed.reshape(shape[:2])
