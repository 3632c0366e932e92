"""The model at fitted parameters: its predictions, and their intervals."""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from designkit.arrays import Floats
from designkit.errors import InputError
from regression.factors.settings import words_for
from regression.fitting.estimates import Estimates, margin
from regression.model.rows import Model, Nonlinear
from regression.model.variance import read_variance

if TYPE_CHECKING:
    from regression.experiment import Experiment

LEVEL = 0.95
INVERSE_LINKS: dict[str, Any] = {
    "normal": np.asarray,
    "logit": special.expit,
    "probit": special.ndtr,
    "poisson": lambda eta: np.exp(np.minimum(eta, 700)),
}
_NODES = special.ndtri((np.arange(400) + 0.5) / 400)  # Equally likely values of a standard normal.


def model_at(experiment: "Experiment", values: Floats, points: Floats) -> Model:
    """The experiment's model with these parameters as its guess. `points` are typical runs."""
    space = experiment._space
    model, values = copy.copy(space.model), values[: space.width]
    if isinstance(model, Nonlinear):
        guess = dict(zip(model.parameters, values, strict=True))
        model = Nonlinear(model.factors, experiment.mean, guess, points[:500])
    model.guess = values
    if experiment.variance is not None:
        known = points if space.table is None else space.points
        model.variance = read_variance(experiment.variance, model, space.table, known)
    return model


def variance_at(model: Model, points: Floats) -> Floats:
    """The variance function, which is 1 if none is given."""
    variance = np.ones(len(points)) if model.variance is None else model.variance(points)
    for run in np.flatnonzero(~((variance > 0) & (variance < np.inf)))[:1]:
        raise InputError(
            f"the variance must be positive, but with the fitted parameters it is "
            f"{variance[run]:g} at {words_for(model.factors, points[run])}"
        )
    return variance


class FittedSurface:
    """Predictions for the average block. A probability is predicted for runs of `trials` trials."""

    def __init__(
        self, experiment: "Experiment", estimates: Estimates, points: Floats, trials: int
    ) -> None:
        self.space, self.estimates = experiment._space, estimates
        self.points, self.trials = points, trials
        self.model = model_at(experiment, estimates.values, points)
        self.inverse_link = INVERSE_LINKS[self.model.family]

    def predictor(self, points: Floats) -> Floats:
        """The linear predictor, or a nonlinear mean."""
        if isinstance(self.model, Nonlinear):
            return self.model.means(points)
        return self.model.columns(points) @ np.asarray(self.model.guess)

    def means(self, points: Floats) -> Floats:
        return self.inverse_link(self.predictor(points))

    def variances(self, points: Floats) -> Floats:
        """Those of the predictor."""
        return self.estimates.spread(self.model.columns(points))[0]

    def confidence(self, points: Floats, level: float = LEVEL) -> tuple[Floats, Floats]:
        centre = self.predictor(points)
        half = margin(*self.estimates.spread(self.model.columns(points)), level)
        return self.inverse_link(centre - half), self.inverse_link(centre + half)

    def prediction(self, points: Floats, level: float = LEVEL) -> tuple[Floats, Floats]:
        """The interval for one new run."""
        centre, rows = self.predictor(points), self.model.columns(points)
        if self.model.family == "normal":
            own = np.ones(len(points))
            if self.model.variance is not None:
                own = np.where((own := self.model.variance(points)) >= 0, own, np.nan)
            half = margin(*self.estimates.spread(rows, own), level)
            return centre - half, centre + half
        variance = self.estimates.spread(rows)[0]
        means = self.inverse_link(centre[:, None] + np.sqrt(variance)[:, None] * _NODES)
        low, high = (self._quantile(means, (1 + side * level) / 2) for side in (-1, 1))
        return low / self.trials, high / self.trials

    def table(self, points: Floats, level: float) -> pd.DataFrame:
        ends = (*self.confidence(points, level), *self.prediction(points, level))
        names = [
            f"{kind}_{end}" for kind in ("confidence", "prediction") for end in ("low", "high")
        ]
        return pd.DataFrame({"predicted": self.means(points)} | dict(zip(names, ends, strict=True)))

    def _quantile(self, means: Floats, share: float) -> Floats:
        """By bisection, for a count whose mean is equally likely to be any in its row."""
        poisson, sure = self.model.family == "poisson", ~np.isnan(means.sum(axis=1))
        means = np.where(sure[:, None], means.clip(max=1e14), 0.0)
        below = np.full(len(means), -1.0)
        above = np.ceil(3 * means.max(axis=1) + 50) if poisson else below + 1 + self.trials
        while (above - below > 1).any():
            middle = np.ceil((below + above) / 2)
            if poisson:
                chances = special.pdtr(middle[:, None], means)
            else:
                chances = special.bdtr(middle[:, None], self.trials, means)
            enough = chances.mean(axis=1) >= share
            below, above = np.where(enough, below, middle), np.where(enough, middle, above)
        return np.where(sure, above, np.nan)
