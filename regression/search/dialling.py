"""Settings that a laboratory can dial: three significant digits, where that costs little."""

from collections.abc import Callable

import numpy as np

from designkit.arrays import Floats
from regression.problem.design_space import DesignSpace
from regression.region.region import Region

_DIGITS = 3
_NEGLIGIBLE = 1e-4  # The most efficiency that is given up for those digits,
_FREE = 1e-8  # and for still fewer.
_MOST_DIGITS = 9
_MOST_SINGLY = 20_000  # Runs × terms, up to which each setting gets its own number of digits.


def dialled(
    space: DesignSpace,
    points: Floats,
    log_phi: Callable[[Floats], float],
    cost: Callable[[Floats], Floats] | None,
) -> Floats:
    """The points, rounded as far as `log_phi` allows. A `cost` may decide which way."""
    region = space.region
    free = region.continuous & ~region.stepped & (points > region.low) & (points < region.high)
    if not free.any():
        return points
    reach = region.span * space.scales.shares(points)
    leans = [np.zeros(1)] + ([] if cost is None else [_cheaper(region, points, reach, cost)])
    floor, best, used = log_phi(points) - _NEGLIGIBLE, points, _MOST_DIGITS + 1

    def roundings(digits: int) -> list[Floats]:
        units = _units(region, points, reach, digits)
        return [_rounded(region, points, units * free, lean) for lean in leans]

    for digits in range(_DIGITS, used):
        if good := [trial for trial in roundings(digits) if log_phi(trial) >= floor]:
            best, used = good[0], digits
            break
    group = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    singly = len(points) * space.width <= _MOST_SINGLY and (used > _DIGITS or group.max() < 16)
    parts = [group == at for at in range(group.max() + 1)] if singly else [group >= 0]
    level = log_phi(best)
    for digits in reversed(range(1, used)):
        for rounded in roundings(digits):
            for part in parts:
                trial = np.where(part[:, None], rounded, best)
                least = floor if digits >= _DIGITS else max(level - _FREE, floor)
                if (trial != best).any() and (found := log_phi(trial)) >= least:
                    best, level = trial, found
    return best


def _units(region: Region, points: Floats, reach: Floats, digits: int) -> Floats:
    """The last place to keep: by the setting's size, but within sensible shares of the range."""
    sizes = np.abs(points).clip(reach / 10, 10 * reach)
    sizes[:, region.logarithmic] = points[:, region.logarithmic]
    if parts := region.components:
        sizes[:, parts] = np.minimum(reach[:, parts].min(axis=1) * 5, region.total / 2)[:, None]
    return 10.0 ** (np.floor(np.log10(sizes) + 1e-9) + 1 - digits)


def _rounded(region: Region, points: Floats, units: Floats, lean: Floats) -> Floats:
    """Round within the region. Where an equality forbids that, one factor takes up the slack."""
    rounded, aims = points.copy(), (points + 0.499 * lean * units).clip(region.low, region.high)
    steps = np.array([factor.step or 0.0 for factor in region.factors])
    tied = np.isin(range(len(steps)), region.involved)
    for j in np.flatnonzero(~tied & units.any(axis=0)):
        moving = units[:, j] > 0
        whole = np.round(aims[moving, j] / units[moving, j]) * units[moving, j]
        rounded[moving, j] = region.factors[j].dialled(whole)
    aims = np.where(tied, aims, rounded)
    kinds, kind = np.unique(units * tied, axis=0, return_inverse=True)
    for at in np.flatnonzero(kinds.any(axis=1)):
        lost = np.flatnonzero(kind.ravel() == at)
        own = np.where(kinds[at] > 0, kinds[at], np.where(region.stepped, steps, kinds[at].max()))
        spare = np.flatnonzero(kinds[at] * region.equalities.any())
        for slack in (-1, *spare):
            trial, found = region._round(aims[lost], own * tied * (np.arange(len(own)) != slack))
            rounded[lost[found]] = trial[found]
            if not len(lost := lost[~found]):
                break
    for j in np.flatnonzero(tied & region.continuous):
        rounded[:, j] = region.factors[j].dialled(rounded[:, j])
    return np.where(region.allowed(rounded)[:, None], rounded, points)


def _cheaper(region: Region, points: Floats, reach: Floats, cost: Callable[..., Floats]) -> Floats:
    """For each setting, the direction in which a run gets cheaper."""
    signs = np.zeros(points.shape)
    for j in np.flatnonzero(region.continuous):
        nudged = points.copy()
        nudged[:, j] = np.minimum(points[:, j] + 1e-7 * reach[:, j], region.high[j])
        signs[:, j] = np.sign(cost(points) - cost(nudged))
    return signs
