"""Responses with normal errors: linear models and nonlinear means, with or without strata.

A nonlinear mean is linearised at its least squares, and treated as a linear model in its gradient.
Where the weights or the linearisation depend on the estimates, the fit is repeated until they
settle.

References
----------
Bates and Watts (1988). Nonlinear Regression Analysis and Its Applications.
Gilmour and Trinca (2012). Optimum design of experiments for statistical inference.
Goos and Gilmour (2017). Testing for lack of fit in blocked, split-plot, and other multi-stratum
designs.
"""

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg

from designkit.arrays import Floats
from designkit.errors import InputError, NotEstimableError
from regression.fitting.descent import Descent, descend
from regression.fitting.estimates import Estimates, Fitted, FTest, f_test
from regression.fitting.hypotheses import optional_tests, require_estimable, term_hypotheses
from regression.fitting.observations import Observations
from regression.fitting.reml import LeastSquares, least_squares
from regression.fitting.surface import model_at, variance_at
from regression.model.confounding import dependences
from regression.model.rows import Model, Nonlinear

if TYPE_CHECKING:
    from regression.experiment import Experiment

_ROUNDS = 200
_SETTLED = 1e-5  # Of a standard error.
_MOST_SETTINGS = 500  # For a test of lack of fit among strata, which gives each a column.


def fit_normal(experiment: "Experiment", seen: Observations) -> Fitted:
    model = experiment._space.model
    values = np.zeros(len(model.parameters)) if model.guess is None else np.array(model.guess)
    values = np.concatenate([values, np.zeros(len(seen.block_names) - 1)])
    variance = variance_at(model, seen.points)
    descent = None
    if isinstance(model, Nonlinear):
        _require_a_curve(experiment, seen, values)
        descent = descend(model, seen, values, variance)
        values = descent.values
    else:
        require_estimable(model, seen, _linearised(model, seen, values)[0])
    found, columns, means, variance = _settle(experiment, seen, values, variance)
    hypotheses = term_hypotheses(model, len(values), experiment._sheets.block)
    working = seen.values - means + columns @ found.estimates.values

    def added(wider: Floats, count: int) -> FTest:
        estimates = least_squares(wider, working, variance).estimates
        return estimates.test(np.eye(wider.shape[1])[-count:])

    return Fitted(
        found.estimates,
        means,
        found.standardized,
        {name: found.estimates.test(rows) for name, rows in hypotheses.items()},
        _lack_of_fit(seen, columns, working, variance, found),
        _explained(model, seen, columns, means, 1 / variance),
        found.deviance + 2 * (len(values) + 1 + len(seen.strata)),
        [] if descent is None else _about_the_curve(model, descent, found.estimates),
        optional_tests(experiment._space.searched.model, seen, columns, added),
    )


def _require_a_curve(experiment: "Experiment", seen: Observations, values: Floats) -> None:
    model = experiment._space.model
    if dependences(_linearised(model, seen, values)[0]):  # The guess alone may be at fault.
        moved = values * np.linspace(1.1, 1.3, len(values)) + 0.1 * (values == 0)
        elsewhere = model_at(experiment, moved, seen.points)
        require_estimable(model, seen, _linearised(elsewhere, seen, moved)[0])
    if len(model.parameters) > 1 and not np.ptp(seen.values):
        raise NotEstimableError("every run has the same response, which gives the mean no shape")


def _about_the_curve(model: Model, descent: Descent, estimates: Estimates) -> list[str]:
    notes = ["The guess led to a poor local fit, so these estimates come from another start."]
    notes *= descent.restarted
    rough = estimates.spread(np.eye(len(estimates.values)))[0] > estimates.values**2
    rough[descent.linear] = False
    if loose := list(itertools.compress(model.parameters, rough)):
        notes.append(
            f"The standard error exceeds the estimate for {', '.join(loose)}. Intervals come from "
            "linearising the mean, and are then only rough."
        )
    return notes


def _linearised(model: Model, seen: Observations, values: Floats) -> tuple[Floats, Floats]:
    """The columns, and the means less their product with the values."""
    own = model.columns(seen.points)
    offset = np.zeros(len(own))
    if isinstance(model, Nonlinear):
        offset = model.means(seen.points) - own @ values[: own.shape[1]]
    return np.column_stack([own, seen.block_columns]), offset


def _settle(
    experiment: "Experiment", seen: Observations, values: Floats, variance: Floats
) -> tuple[LeastSquares, Floats, Floats, Floats]:
    """The fit at which nothing changes any more, with its columns, means and variance function."""
    model, strata = experiment._space.model, list(seen.strata.values())
    curved, damping, last, start = isinstance(model, Nonlinear), 1.0, math.inf, values
    for _ in range(_ROUNDS):
        try:
            at = model_at(experiment, values, seen.points)
            columns, offset = _linearised(at, seen, values)
        except InputError:  # The steps have left the mean's domain.
            break
        if not np.isfinite(offset).all() or (curved and dependences(columns)):
            break
        if curved or values is not start:
            variance = variance_at(at, seen.points)
        found = least_squares(columns, seen.values - offset, variance, strata)
        step, weight = found.estimates.values - values, variance**-0.5
        size = np.linalg.norm(columns @ step * weight)
        noise = _SETTLED * np.linalg.norm(found.residuals * weight) / math.sqrt(len(weight))
        rounding = 1e-13 * np.linalg.norm((np.abs(offset) + np.abs(seen.values)) * weight)
        if not (curved or model.variance) or size <= noise + rounding:
            return found, columns, offset + columns @ found.estimates.values, variance
        damping, last = damping / 2 if size >= last else damping, float(size)
        if damping < 1e-3:
            break
        values = values + damping * step
    reached = ", ".join(f"{k} = {v:.4g}" for k, v in zip(model.parameters, start, strict=False))
    cause = "the weights that variance gives do not settle. Check it against the responses"
    if curved:
        cause = (
            f"least squares reached {reached}, but these runs do not pin the parameters down "
            "there. The mean may not suit the responses, the runs may miss where the curve bends, "
            "or the guess may be far off"
        )
    raise NotEstimableError(f"the fit does not converge: {cause}")


def _lack_of_fit(
    seen: Observations, columns: Floats, working: Floats, variance: Floats, found: LeastSquares
) -> FTest | None:
    """The test against a model that gives each distinct setting its own mean, beside the blocks."""
    settings, weight = seen.settings, variance**-0.5
    count = settings.max() + 1
    if count == len(settings) or not found.estimates.components[0] > 0:
        return None
    if seen.strata:
        return None if count > _MOST_SETTINGS else _among_strata(seen, columns, working, variance)

    def within(values: Floats) -> Floats:
        means = np.bincount(settings, values * weight**2) / np.bincount(settings, weight**2)
        return (values - means[settings]) * weight

    parts = np.column_stack([within(each) for each in (*seen.block_columns.T, working)])
    blocks = _basis(parts[:, :-1], float(np.linalg.norm(weight)))
    pure = np.square(parts[:, -1] - blocks @ (blocks.T @ parts[:, -1])).sum()
    whole = np.square(found.residuals * weight).sum()
    error_df = len(settings) - count - blocks.shape[1]
    df = len(settings) - columns.shape[1] - error_df
    if min(df, error_df) < 1 or pure <= 1e-20 * whole:
        return None
    return f_test(int(df), float(error_df), max(whole - pure, 0.0) / df / (pure / error_df))


def _among_strata(
    seen: Observations, columns: Floats, working: Floats, variance: Floats
) -> FTest | None:
    marks, basis = np.eye(seen.settings.max() + 1)[seen.settings], np.linalg.qr(columns)[0]
    extra = _basis(marks - basis @ (basis.T @ marks), 1.0)
    wide = np.column_stack([basis, extra])
    if not extra.shape[1] or wide.shape[1] >= len(wide):
        return None
    full = least_squares(wide, working, variance, list(seen.strata.values())).estimates
    test = full.test(np.eye(wide.shape[1])[basis.shape[1] :])
    return None if math.isnan(test.p) else test


def _basis(columns: Floats, size: float) -> Floats:
    """Orthonormal columns with the same span, less what is rounding error beside `size`."""
    left, heights, _ = linalg.svd(columns, full_matrices=False)
    return left[:, heights > 1e-9 * size]


def _explained(
    model: Model, seen: Observations, columns: Floats, means: Floats, weights: Floats
) -> dict[str, float]:
    """R² is about the mean, except for a linear model that cannot fit a constant."""
    ones, mixture = np.ones(len(means)), any(factor.total for factor in model.factors)
    constant = bool(dependences(np.column_stack([columns, ones])))
    centred = constant or mixture or isinstance(model, Nonlinear)
    level = np.average(seen.values, weights=weights) if centred else 0.0
    total = weights @ np.square(seen.values - level)
    if total <= 1e-24 * (weights @ np.square(seen.values)):
        return {}
    left, spare = weights @ np.square(seen.values - means) / total, len(means) - columns.shape[1]
    found = {"r_squared": float(1 - left)}
    if spare and not seen.strata:
        found["adjusted_r_squared"] = float(1 - left * (len(means) - centred) / spare)
    return found
