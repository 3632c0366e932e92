"""Derivatives of a user's function, by finite differences."""

from collections.abc import Callable
from typing import Any

import numpy as np

from designkit.arrays import Floats


def gradient_at(function: Callable[[Floats], Any], at: Floats) -> Floats:
    """The derivatives of a function's values by each entry of `at`, shape (values, len(at))."""
    return differences(function, at, best_steps(function, at))


def differences(function: Callable[[Floats], Any], at: Floats, steps: Floats) -> Floats:
    """Central differences of fourth order."""
    slopes = []
    for unit, step in zip(np.eye(len(steps)), steps, strict=True):
        move = np.multiply.outer(unit, step)
        near, far = (function(at + k * move) - function(at - k * move) for k in (1, 2))
        slopes.append(np.atleast_1d((8 * near - far) / (12 * step)))
    return np.column_stack(slopes)


def best_steps(function: Callable[[Floats], Any], at: Floats) -> Floats:
    """For each entry, the step at which estimates from neighbouring steps agree best."""
    ladder = np.outer(10.0 ** -np.arange(1, 9), np.where(at == 0, 1.0, np.abs(at)))
    with np.errstate(all="ignore"):
        estimates = np.array([differences(function, at, steps) for steps in ladder])
        errors = np.abs(np.diff(estimates, axis=0)).max(axis=1) / np.abs(estimates[1:]).max(axis=1)
    noise = 1e-16 * 10.0 ** np.arange(2, 9)[:, None]
    return ladder[1:][(np.nan_to_num(errors, nan=1.0) + noise).argmin(axis=0), range(len(at))]
