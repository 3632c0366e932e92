"""Binary responses and counts: generalised linear models, fitted by statsmodels.

Terms are tested by their likelihood ratios. The estimates exist unless some change of the
coefficients makes a run's response more certain and none less so, which a linear program detects.

References
----------
McCullagh and Nelder (1989). Generalized Linear Models.
Albert and Anderson (1984). On the existence of maximum likelihood estimates in logistic regression
models.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg, special

from designkit.arrays import Floats
from designkit.errors import NotEstimableError
from designkit.messages import held_back, listed
from regression.fitting.estimates import Estimates, Fitted, FTest, f_test, standardized
from regression.fitting.hypotheses import optional_tests, require_estimable, term_hypotheses
from regression.fitting.observations import Observations
from regression.fitting.surface import model_at, variance_at

if TYPE_CHECKING:
    from regression.experiment import Experiment

_ROUNDS = 100
_FEW = 3  # With fewer trials or counts in a cell, on average, a deviance is far from χ².
_UNSETTLED = "the fit does not converge. Check the responses, or fit a smaller model"


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """Shares of successes, or counts, with their prior weights."""

    family: Any
    values: Floats
    weights: Floats

    def maximum(self, columns: Floats) -> Floats:
        """The linear predictor of the best fit."""
        from statsmodels.genmod.generalized_linear_model import GLM

        if not columns.shape[1]:
            return np.zeros(len(columns))
        basis = np.linalg.qr(columns)[0]
        with held_back(), np.errstate(all="ignore"):  # It takes any exact fit for a separation.
            model = GLM(self.values, basis, self.family, var_weights=self.weights)
            found = model.fit(maxiter=200, atol=1e-11, rtol=1e-13)
        if not (found.converged and np.isfinite(found.params).all()):
            raise NotEstimableError(_UNSETTLED)
        return basis @ found.params

    def deviance(self, means: Floats) -> float:
        return max(float(self.family.deviance(self.values, means, self.weights)), 0.0)


def fit_generalized(experiment: "Experiment", seen: Observations) -> Fitted:
    model = experiment._space.model
    columns = np.column_stack([model.columns(seen.points), seen.block_columns])
    require_estimable(model, seen, columns)
    _require_overlap(seen, columns, model.family == "poisson")
    likelihood, predictor = _settle(experiment, seen, columns)
    family, spare = likelihood.family, len(columns) - columns.shape[1]
    means = family.fitted(predictor)
    deviance, noise = likelihood.deviance(means), family.variance(means) / likelihood.weights
    root = np.abs(family.link.inverse_deriv(predictor)) / np.sqrt(noise)
    basis, upper = np.linalg.qr(columns * root[:, None])
    solver = linalg.solve_triangular(upper, np.eye(len(upper)))
    pearson = float((np.square(seen.values / seen.trials - means) / noise).sum())

    # A variance function is known only up to a constant, so the dispersion is then estimated.
    known = model.variance is None
    scale = 1.0 if known else pearson / spare if spare else math.nan
    doubt, error_df = (0.0, math.inf) if known else (2 * scale**2 / max(spare, 1), float(spare))
    values = solver @ (basis.T @ (predictor * root))
    estimates = Estimates(
        values, solver[None], np.array([scale]), np.array([[doubt]]), np.zeros((0, 1))
    )
    tests = {}
    for name, rows in term_hypotheses(model, len(values), experiment._sheets.block).items():
        without = family.fitted(likelihood.maximum(columns @ _complement(rows)))
        loss = max(likelihood.deviance(without) - deviance, 0.0)
        tests[name] = f_test(len(rows), error_df, loss / len(rows) / (scale or math.nan))
    with np.errstate(all="ignore"):
        residuals = family.resid_dev(likelihood.values, means, likelihood.weights)
    scores = standardized(residuals, np.square(basis).sum(axis=1), scale)
    notes = _overdispersion(model.family, seen, pearson, spare) if known else []
    lack = _lack_of_fit(seen, family, means, len(values)) if known else None
    statistics = {"deviance": deviance, "dispersion": pearson / spare if spare else math.nan}
    aic = _deviance_of_counts(seen, means, model.family) + 2 * len(values)

    def added(wider: Floats, count: int) -> FTest:
        try:
            gain = deviance - likelihood.deviance(family.fitted(likelihood.maximum(wider)))
        except NotEstimableError:
            return FTest(count, math.nan, math.nan, math.nan)
        return f_test(count, error_df, max(gain, 0.0) / count / (scale or math.nan))

    optional = optional_tests(experiment._space.searched.model, seen, columns, added)
    return Fitted(estimates, means, scores, tests, lack, statistics, aic, notes, optional)


def _overdispersion(family: str, seen: Observations, pearson: float, spare: int) -> list[str]:
    size = seen.values.mean() if family == "poisson" else seen.trials.mean()
    if not spare or size < _FEW or special.chdtrc(spare, pearson) >= 0.01:
        return []
    return [
        f"The responses scatter {pearson / spare:.1f} times as much, in variance, as the {family} "
        "family allows, so intervals and p-values are too small. A term may be missing; or set "
        'variance = "1" to have the dispersion estimated.'
    ]


def _family(name: str) -> Any:
    from statsmodels.genmod import families

    if name == "poisson":
        return families.Poisson()
    return families.Binomial(families.links.Probit() if name == "probit" else None)


def _settle(
    experiment: "Experiment", seen: Observations, columns: Floats
) -> tuple[_Likelihood, Floats]:
    model = experiment._space.model
    family, variance = _family(model.family), variance_at(model, seen.points)
    for _ in range(_ROUNDS):
        likelihood = _Likelihood(family, seen.values / seen.trials, seen.trials / variance)
        predictor = likelihood.maximum(columns)
        at = model_at(experiment, linalg.lstsq(columns, predictor)[0], seen.points)
        before, variance = variance, variance_at(at, seen.points)
        if np.allclose(before, variance, rtol=1e-8, atol=0):
            return likelihood, predictor
    raise NotEstimableError(_UNSETTLED)


def _complement(rows: Floats) -> Floats:
    """The coefficients that meet a hypothesis, with those that it leaves alone unmixed."""
    named, unit = rows.any(axis=0), np.eye(rows.shape[1])
    return np.column_stack([unit[:, ~named], unit[:, named] @ linalg.null_space(rows[:, named])])


def _require_overlap(seen: Observations, columns: Floats, poisson: bool) -> None:
    from scipy.optimize import linprog

    basis = np.linalg.qr(columns)[0]
    sides = (seen.values == seen.trials) * float(not poisson) - (seen.values == 0)
    if not (extreme := sides != 0).any():
        return
    gains, held = basis[extreme] * sides[extreme, None], basis[~extreme]
    zeros = np.zeros(len(gains)), np.zeros(len(held))
    found = linprog(-gains.sum(axis=0), -gains, zeros[0], held, zeros[1], bounds=(-1, 1))
    if found.status == 0 and -found.fun > 1e-5:
        runs = seen.numbers[extreme][gains @ found.x > 1e-7].tolist()
        what = "the zero counts" if poisson else "the outcomes"
        raise NotEstimableError(
            f"the responses are separated: the model can predict {what} of runs {listed(runs)} "
            "with certainty, so some coefficients are infinite. Add runs where the outcome is in "
            "doubt, or fit a smaller model with model= (--model)"
        )


def _lack_of_fit(seen: Observations, family: Any, means: Floats, width: int) -> FTest | None:
    """The deviance of the cells into which the replicates within each block are pooled."""
    cells = np.unique(seen.settings * len(seen.block_names) + seen.blocks, return_inverse=True)[1]
    trials, events = (np.bincount(cells, each).astype(float) for each in (seen.trials, seen.values))
    size = events if type(family).__name__ == "Poisson" else trials
    if (df := len(trials) - width) < 1 or size.mean() < _FEW:
        return None
    pooled = np.bincount(cells, means * seen.trials) / trials
    return f_test(df, math.inf, _Likelihood(family, events / trials, trials).deviance(pooled) / df)


def _deviance_of_counts(seen: Observations, means: Floats, family: str) -> float:
    """−2 log likelihood."""
    y, n = seen.values, seen.trials
    logs = special.xlogy(y, means) - special.gammaln(y + 1)
    if family == "poisson":
        return float(-2 * (logs - means).sum())
    logs += special.xlog1py(n - y, -means) + special.gammaln(n + 1) - special.gammaln(n - y + 1)
    return float(-2 * logs.sum())
