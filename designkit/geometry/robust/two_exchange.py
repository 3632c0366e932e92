"""The 2-exchange heuristic (thesis §5.2.2): trade a contact point for one that is outside."""

import math

import numpy as np

from designkit.arrays import Bools, Floats, Ints
from designkit.geometry.robust.lemmas import after_adding, after_exchanging
from designkit.geometry.robust.subsets import ROUGH, Subset, fit
from designkit.jit import compiled
from designkit.monitor import Monitor

RULES = ("best", "first", "best-bound")
_SLICE_WORK = 1_000_000


def descend(subset: Subset, rule: str, tol: float, monitor: Monitor, most_work: float) -> float:
    """Exchange, in place, until none gains more than fits to `tol` can tell. Returns the work."""
    gain = 2 * len(subset.columns) * tol
    if not monitor.should_stop():
        subset.refit(tol)
    work, per_fit = 0.0, subset.columns.size * len(subset.columns)
    while subset.value > -math.inf and work < most_work and not monitor.should_stop():
        contacts, outside = np.flatnonzero(subset.weights), np.flatnonzero(~subset.member)
        bounds = _pair_bounds(subset.white, subset.weights, subset.leverage, contacts, outside)
        pairs = np.flatnonzero(bounds < -gain)
        if rule != "first":
            pairs = pairs[np.argsort(bounds[pairs], kind="stable")]
        # What is known of the subset without each contact: its value, weights and leverages.
        shares, leverages = np.empty((2, len(contacts), len(subset.member)))
        without = (np.full(len(contacts), np.nan), shares, leverages)
        best, winner, at = np.array([subset.value - gain]), subset.weights.copy(), 0
        current, chosen = (subset.columns, subset.member, subset.weights), -1
        while at < len(pairs) and (chosen < 0 or rule == "best") and not monitor.should_stop():
            ranked = contacts, outside, pairs[at:], subset.value + bounds
            tried, fits, found = _try_pairs(current, ranked, without, (best, winner), tol)
            at, work = at + tried, work + fits * per_fit
            chosen = pairs[at - 1] if found else chosen
        if chosen < 0:
            break
        leaving, entering = divmod(chosen, len(outside))
        subset.member[contacts[leaving]], subset.member[outside[entering]] = False, True
        subset.weights = winner
        subset.refit(tol)
    return work


@compiled
def _pair_bounds(
    white: Floats, weights: Floats, leverage: Floats, contacts: Ints, outside: Ints
) -> Floats:
    """Lemma 5.1.3 for each contact and each point outside, the latter changing fastest."""
    size = len(white)
    bounds = np.empty(len(contacts) * len(outside))
    for pair in range(len(bounds)):
        k, j = contacts[pair // len(outside)], outside[pair % len(outside)]
        cross = 0.0
        for line in range(size):
            cross += white[line, k] * white[line, j]
        bounds[pair] = after_exchanging(size, weights[k], leverage[k], leverage[j], cross)
    return bounds


@compiled
def _try_pairs(
    current: tuple[Floats, Bools, Floats],
    ranked: tuple[Ints, Ints, Ints, Floats],
    without: tuple[Floats, Floats, Floats],
    incumbent: tuple[Floats, Floats],
    tol: float,
) -> tuple[int, int, bool]:
    """Go through pairs until one beats ``best[0]``, which then takes its value.

    Returns the pairs tried, the ellipsoids fitted, and whether the last pair won. The subset
    without a contact is fitted once, and Lemma 5.1.1 then rules out most of its partners.
    """
    (columns, member, weights), (contacts, outside, pairs, bounds) = current, ranked
    (values, shares, leverages), (best, winner) = without, incumbent
    size, count = columns.shape
    white, leverage, trial = np.empty((size, count)), np.empty(count), np.empty(count)
    fits = 0
    for tried in range(len(pairs)):
        if fits >= max(_SLICE_WORK // (size * size * count), 1):
            return tried, fits, False
        if bounds[pairs[tried]] >= best[0]:
            continue
        at, j = pairs[tried] // len(outside), outside[pairs[tried] % len(outside)]
        member[contacts[at]] = False
        if math.isnan(values[at]):
            _copy(weights, shares[at])
            values[at] = fit((columns, white, leverages[at]), member, shares[at], ROUGH, best[0])
            fits += 1
        value = values[at]
        if value < best[0]:
            value += after_adding(size, leverages[at, j])
        if value < best[0]:
            _copy(shares[at], trial)
            member[j] = True
            value = fit((columns, white, leverage), member, trial, tol, best[0])
            member[j] = False
            fits += 1
        member[contacts[at]] = True
        if value < best[0]:
            best[0] = value
            _copy(trial, winner)
            return tried + 1, fits, True
    return len(pairs), fits, False


@compiled
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]
