"""The least squares of a nonlinear mean, by SciPy's trust-region method.

A guess that serves to plan may be far off, and a design does not even depend on the parameters in
which the mean is linear. Other starts are therefore scattered over several decades. At each the
linear parameters are solved for, and the best few are followed down.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats
from regression.fitting.observations import Observations
from regression.model.rows import Nonlinear

Residuals = Callable[[Floats], Floats]

_SCATTERED, _FOLLOWED = 150, 4
_UNDEFINED = 1e30  # Stands for a residual that is not finite.


class Descent(NamedTuple):
    """The parameters and block effects, which of them are linear, and whether the guess misled."""

    values: Floats
    linear: list[int]
    restarted: bool


def descend(model: Nonlinear, seen: Observations, guess: Floats, variance: Floats) -> Descent:
    count, blocks, weight = len(model.parameters), seen.block_columns, variance**-0.5
    sizes = np.where(guess == 0, np.abs(seen.values).max() or 1.0, np.abs(guess))
    weight /= np.linalg.norm(seen.values * weight) or 1.0

    def residuals(scaled: Floats) -> Floats:
        values = scaled * sizes
        means = model.means(seen.points, values[:count]) + blocks @ values[count:]
        misses = np.nan_to_num((seen.values - means) * weight, nan=_UNDEFINED)
        return misses.clip(-_UNDEFINED, _UNDEFINED)

    with np.errstate(all="ignore"):
        start = guess / sizes
        linear = _linear_parameters(residuals, start)
        ends = [_minimum(residuals, each, 7, 100) for each in _starts(residuals, start, linear)]
        own, least = min(cost for cost, _ in ends[:2]), min(cost for cost, _ in ends)
        # Another minimum counts if it gains more than a parameter is worth by Akaike's criterion.
        restarted = own > least * (1 + 2 / max(len(weight) - len(guess), 1)) + 1e-14
        chosen = min(ends if restarted else ends[:2], key=lambda end: end[0])[1]
        chosen = _as_guessed(
            residuals, _minimum(residuals, chosen, 14, 400)[1], start, linear, sizes
        )
        return Descent(chosen * sizes, linear, bool(restarted))


def _minimum(residuals: Residuals, start: Floats, digits: int, most: int) -> tuple[float, Floats]:
    from scipy.optimize import least_squares

    stops = dict.fromkeys(("ftol", "xtol", "gtol"), 10.0**-digits)
    slopes = "3-point" if digits > 8 else "2-point"
    end = least_squares(residuals, start, slopes, x_scale="jac", max_nfev=most, **stops)
    return end.cost, end.x


def _solved(residuals: Residuals, start: Floats, linear: list[int]) -> Floats:
    """The start with the best values of its linear parameters."""
    if not linear:
        return start
    moves = np.eye(len(start))[linear]
    start = np.where(moves.any(axis=0), 0.0, start)
    base = residuals(start)
    slopes = np.column_stack([residuals(start + move) - base for move in moves])
    return start - np.linalg.lstsq(slopes, base)[0] @ moves


def _starts(residuals: Residuals, guess: Floats, linear: list[int]) -> list[Floats]:
    """The guess as it is; then it and the most promising others, with their best linear parts."""
    rng, count = np.random.default_rng(0), _SCATTERED * (len(linear) < len(guess))
    widths = np.resize([0.3, 1.5, 4.0], count)[:, None]
    draws = np.exp(widths * rng.normal(size=(count, len(guess))))
    scattered = draws * np.where(guess == 0, rng.choice([-0.1, 0.1], draws.shape), guess)
    own, *others = (_solved(residuals, start, linear) for start in (guess, *scattered))
    others.sort(key=lambda start: float(np.linalg.norm(residuals(start))))
    return [guess, own, *others[:_FOLLOWED]]


def _as_guessed(
    residuals: Residuals, best: Floats, guess: Floats, linear: list[int], sizes: Floats
) -> Floats:
    """Where two parameters can trade places, as two rates can, keep the order of their guesses."""
    curved = [j for j in range(len(best)) if j not in linear]
    for pair in map(list, itertools.combinations(curved, 2)):
        if np.diff((best * sizes)[pair]) * np.diff((guess * sizes)[pair]) < 0:
            traded = best.copy()
            traded[pair] = (best * sizes)[pair[::-1]] / sizes[pair]
            traded = _solved(residuals, traded, linear)
            if np.linalg.norm(residuals(traded) - residuals(best)) < 1e-6:
                best = traded
    return best


def _linear_parameters(residuals: Residuals, guess: Floats) -> list[int]:
    """Parameters in which the residuals are jointly linear, judged by second differences."""
    shifts = np.linspace(0.37, 0.61, len(guess))
    linear: list[int] = []
    start = guess + 0.1 * shifts
    here = residuals(start)
    for j, own in enumerate(np.diag(shifts)):
        move = shifts * np.isin(range(len(guess)), [*linear, j])
        near, far = residuals(start + move), residuals(start + 2 * move)
        rise = np.linalg.norm(residuals(start + own) - here)
        if np.linalg.norm(here - 2 * near + far) < 1e-5 * rise < 1e-6 * _UNDEFINED:
            linear.append(j)
    return linear
