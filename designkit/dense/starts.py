"""First designs."""

import math
from typing import Any

import numpy as np

from designkit.arrays import Floats, Ints, finite_array
from designkit.candidates.blocks import stacked
from designkit.errors import InputError
from designkit.results import Solution

STARTS = ("kumar-yildirim", "uniform", "d-optimal")
_SERVED = 10.0  # A mean variance for each parameter, from one run at each of a spanning set.
Start = str | tuple[Ints, Floats]


def read_weights(weights: Any, count: int, name: str) -> Floats:
    """Check weights or counts, and scale a copy of them to sum to 1."""
    array = finite_array(weights, name, 1)
    if len(array) != count:
        raise InputError(f"{name} has {len(array)} entries, but there are {count} candidates")
    if (array < 0).any():
        raise InputError(f"{name} has a negative entry at position {np.argmax(array < 0)}")
    if not array.any():
        raise InputError(f"{name} is all zero")
    return array / array.sum()


def read_start(start: Any, count: int) -> Start | None:
    """A start's name, or its support and weights."""
    if isinstance(start, str) and start not in STARTS:
        raise InputError(f"unknown start {start!r}; use weights or one of {', '.join(STARTS)}")
    if start is None or isinstance(start, str):
        return start
    if isinstance(start, Solution):
        if start.candidate_count != count:
            raise InputError(
                f"start solves {start.candidate_count} candidates, but there are {count} now"
            )
        return start.support, start.support_weights
    weights = read_weights(start, count, "start")
    support = np.flatnonzero(weights)
    return support, weights[support]


def kumar_yildirim(rows: Floats) -> Ints:
    """At most n rows that span all rows: each reaches farthest in a direction not yet covered."""
    if rows.ndim == 4:
        return _spanning_all_models(rows.swapaxes(0, 1))
    if rows.ndim == 3:
        return np.unique(kumar_yildirim(stacked(rows)) // rows.shape[1])
    width = rows.shape[1]
    uncovered = np.eye(width)
    negligible = 1e-9 * max(rows.max(), -rows.min())
    chosen = []
    for done in range(width):
        # A Householder reflection leaves `rest` orthogonal to the rows chosen so far.
        rest = uncovered[done:]
        reach = np.abs(rows @ rest[0])
        if reach[farthest := reach.argmax()] <= negligible:
            continue
        chosen.append(farthest)
        mirror = rest @ rows[farthest]
        mirror[0] += math.copysign(math.sqrt(mirror @ mirror), mirror[0])
        rest -= mirror[:, None] * ((2 / (mirror @ mirror)) * (mirror @ rest))
    return np.unique(chosen or [0])


def _spanning_all_models(rows: Floats) -> Ints:
    """For rows (J, m, k, n): keep adding a spanning set for the model that is served worst."""
    models, count, _, width = rows.shape
    flat = rows.reshape(models, -1, width)
    mean = flat.mT @ flat / count
    ridge = (1e-12 * mean.max(axis=(1, 2)) + 1e-100)[:, None, None] * np.eye(width)
    chosen, waiting, worst = np.zeros(0, dtype=np.int64), np.ones(models, dtype=bool), 0
    while True:
        chosen, waiting[worst] = np.union1d(chosen, kumar_yildirim(rows[worst])), False
        some = rows[:, chosen].reshape(models, -1, width)
        variance = np.linalg.solve(some.mT @ some + ridge, mean).trace(axis1=1, axis2=2) * waiting
        worst = int(variance.argmax())
        if variance[worst] < _SERVED * width:
            return chosen


def spread_over(index: Ints, count: int) -> Floats:
    weights = np.zeros(count)
    weights[index] = 1 / len(index)
    return weights
