"""The least squares of a nonlinear mean, by SciPy's trust-region method.

A guess that serves to plan may be far off, and a design does not even depend on the parameters in
which the mean is linear. Other starts are therefore scattered over several decades. At each the
linear parameters are solved for, and the best few are followed down.
"""

from collections.abc import Callable

import numpy as np

from designkit.arrays import Floats
from regression.fitting.observations import Observations
from regression.model.rows import Nonlinear

Residuals = Callable[[Floats], Floats]

_SCATTERED, _FOLLOWED = 150, 4
_UNDEFINED = 1e30  # Stands for a residual that is not finite.


def descend(
    model: Nonlinear, seen: Observations, guess: Floats, variance: Floats
) -> tuple[Floats, list[str]]:
    """The parameters and block effects, with a note if they do not descend from the guess."""
    count, blocks, weight = len(model.parameters), seen.block_columns, variance**-0.5
    sizes = np.where(guess == 0, np.abs(seen.values).max() or 1.0, np.abs(guess))
    weight /= np.linalg.norm(seen.values * weight) or 1.0

    def residuals(scaled: Floats) -> Floats:
        values = scaled * sizes
        means = model.means(seen.points, values[:count]) + blocks @ values[count:]
        misses = np.nan_to_num((seen.values - means) * weight, nan=_UNDEFINED)
        return misses.clip(-_UNDEFINED, _UNDEFINED)

    with np.errstate(all="ignore"):
        own, *others = _starts(residuals, guess / sizes)
        cost, best = _minimum(residuals, own, 13, 400)
        ends = [_minimum(residuals, start, 6, 60) for start in others]
        rival, other = min(ends, key=lambda end: end[0], default=(cost, best))
        # Another minimum counts if it gains more than a parameter is worth by Akaike's criterion.
        if cost <= rival * (1 + 2 / max(len(weight) - len(guess), 1)) + 1e-20:
            return best * sizes, []
        note = "The guess led to a poor local fit, so these estimates come from another start."
        return _minimum(residuals, other, 13, 400)[1] * sizes, [note]


def _minimum(residuals: Residuals, start: Floats, digits: int, most: int) -> tuple[float, Floats]:
    from scipy.optimize import least_squares

    stops = dict.fromkeys(("ftol", "xtol", "gtol"), 10.0**-digits)
    end = least_squares(residuals, start, x_scale="jac", max_nfev=most, **stops)
    return end.cost, end.x


def _starts(residuals: Residuals, guess: Floats) -> list[Floats]:
    """The guess, and then the most promising of the others, each with its best linear part."""
    rng, linear = np.random.default_rng(0), _linear_parameters(residuals, guess)
    moves = np.eye(len(guess))[linear]

    def solved(start: Floats) -> Floats:
        if not linear:
            return start
        start = np.where(moves.any(axis=0), 0.0, start)
        base = residuals(start)
        slopes = np.column_stack([residuals(start + move) - base for move in moves])
        return start - np.linalg.lstsq(slopes, base)[0] @ moves

    widths = np.resize([0.3, 1.5, 4.0], _SCATTERED)[:, None]
    draws = np.exp(widths * rng.normal(size=(_SCATTERED, len(guess))))
    scattered = draws * np.where(guess == 0, rng.choice([-0.1, 0.1], draws.shape), guess)
    others = [solved(start) for start in scattered] if len(linear) < len(guess) else []
    others.sort(key=lambda start: float(np.linalg.norm(residuals(start))))
    return [solved(guess), *others[:_FOLLOWED]]


def _linear_parameters(residuals: Residuals, guess: Floats) -> list[int]:
    """Parameters in which the residuals are jointly linear, judged by second differences."""
    shifts = np.linspace(0.37, 0.61, len(guess))
    linear: list[int] = []
    for j in range(len(guess)):
        move = shifts * np.isin(range(len(guess)), [*linear, j])
        here, near, far = (residuals(guess + k * move + 0.1 * shifts) for k in range(3))
        bend, rise = np.linalg.norm(here - 2 * near + far), np.linalg.norm(far - here)
        if bend < 1e-9 * rise and np.abs(far).max() < _UNDEFINED:
            linear.append(j)
    return linear
