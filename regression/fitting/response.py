"""One response's fit, as users get it."""

import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.io.saved import Savable, savable
from designkit.io.tables.headers import split_header
from designkit.threads import serial_blas
from regression.factors.settings import point_from
from regression.fitting.estimates import Estimates
from regression.fitting.optimum import Optimum, find_optimum, read_goal
from regression.fitting.reports import fit_report, fit_text
from regression.fitting.surface import LEVEL, FittedSurface
from regression.output.sheets import sources_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from regression.experiment import Experiment


@savable("regression.response_fit")
@dataclass(frozen=True, eq=False, repr=False)
class ResponseFit(Savable):
    """The model fitted to one response. What the runs cannot tell is NaN, and a note says why.

    Attributes
    ----------
    experiment : Experiment
        The description whose model was fitted.
    header : str
        The response with its unit.
    coefficients : DataFrame
        By parameter, in the experiment's coding: ``estimate``, ``standard_error``, ``df``, ``t``,
        ``p``, and the 95% interval from ``low`` to ``high``.
    terms : DataFrame
        Each term's test, given all the others: ``df``, ``error_df``, ``F`` and ``p``.
    variances : dict
        By stratum, and ``residual``.
    blocks : dict
        The effect of each fixed block. They sum to 0.
    lack_of_fit : dict or None
        A test with the keys of `terms`, where replicates allow one.
    statistics : dict
        ``runs``, ``residual_df``, and as they apply ``r_squared``, ``adjusted_r_squared``,
        ``deviance``, ``dispersion`` and ``aic``.
    residuals : DataFrame
        By run: ``observed``, ``fitted``, ``residual`` and ``standardized``.
    failed : tuple of int
        The runs that were left out for want of this response.
    optima : tuple of Optimum
        The best settings for the goal. Without one, those of the highest and the lowest response.
    notes : tuple of str
    optional_terms : DataFrame or None
        The test of each optional term, when it alone is added to the model.
    rivals : DataFrame or None
        Each rival's ``parameters``, ``aic`` and Akaike ``weight``. The rest is about the best.
    """

    experiment: "Experiment"
    header: str
    coefficients: pd.DataFrame
    terms: pd.DataFrame
    variances: dict[str, float]
    blocks: dict[str, float]
    lack_of_fit: dict[str, float] | None
    statistics: dict[str, float]
    residuals: pd.DataFrame
    failed: tuple[int, ...]
    optima: tuple[Optimum, ...]
    notes: tuple[str, ...]
    _estimates: Estimates
    _points: Floats
    _trials: int
    optional_terms: pd.DataFrame | None = None
    rivals: pd.DataFrame | None = None
    _guesses: list[dict[str, float] | None] | None = None

    @property
    def name(self) -> str:
        """The response without its unit."""
        return split_header(self.header)[0]

    @property
    def guess(self) -> dict[str, float]:
        """The estimates, as `Experiment` takes them for its ``guess``."""
        return self.coefficients["estimate"].to_dict()

    def best(self, goal: Any = None, *, level: float = LEVEL) -> Optimum:
        """Search the region for the settings that best meet a goal.

        Parameters
        ----------
        goal : {"maximize", "minimize"} or float, optional
            A number is a target to hit. By default the goal that `Experiment.fit` was given.
        level : float
            The probability of the intervals.

        Returns
        -------
        Optimum
        """
        if goal is None and len(self.optima) != 1:
            raise InputError('give a goal: "maximize", "minimize" or a number to hit')
        goal, level = self.optima[0].goal if goal is None else read_goal(goal), _read_level(level)
        for known in self.optima:
            if (known.goal, known.level) == (goal, level):
                return known
        with serial_blas():
            return find_optimum(self._surface, self.name, goal, level)

    def predict(self, settings: Any, *, level: float = LEVEL) -> pd.DataFrame:
        """Predict the response, for the average block.

        Parameters
        ----------
        settings : mapping, DataFrame or path
            One setting of each factor, or a table of them.
        level : float
            The probability of the intervals.

        Returns
        -------
        DataFrame
            A row for each setting: the mean ``predicted``, its interval from ``confidence_low``
            to ``confidence_high``, and that of a new run, from ``prediction_low`` to
            ``prediction_high``.
        """
        surface, level = self._surface, _read_level(level)
        if isinstance(settings, dict | pd.Series) and not any(
            map(np.ndim, dict(settings).values())
        ):
            points = point_from(dict(settings), surface.model.factors, surface.model.used)[None]
            return surface.table(points, level)
        sheets = self.experiment._sheets.open(sources_in(settings), "settings")
        if not sheets:
            raise InputError("give the settings at which to predict")
        table = surface.table(np.concatenate([sheet.points for sheet in sheets]), level)
        same = isinstance(settings, pd.DataFrame) and len(settings) == len(table)
        return table.set_axis(settings.index) if same else table

    def plot_residuals(self) -> "Figure":
        """Draw the residuals against the fitted values, the run order and a normal distribution."""
        from regression.fitting.plots import plot_residuals

        return plot_residuals(self.residuals, self.header)

    def plot_profile(self, at: Any = None) -> "Figure":
        """Draw the prediction along each factor, with its intervals.

        Parameters
        ----------
        at : mapping, optional
            Where the other factors are held. Those not named are at the best settings for the
            goal, or without one at the centre.
        """
        from regression.fitting.plots import plot_profile

        return plot_profile(self._surface, self._base(at), self.header)

    def plot_contour(self, x: str | None = None, y: str | None = None, at: Any = None) -> "Figure":
        """Draw the prediction over two numeric factors, beside the width of its interval.

        Parameters
        ----------
        x, y : str, optional
            By default the two that move the prediction most.
        at : mapping, optional
            As for `plot_profile`.
        """
        from regression.fitting.plots import plot_contour

        marked = len(self.optima) == 1 and not at
        return plot_contour(self._surface, self._base(at), self.header, (x, y), marked)

    @cached_property
    def _surface(self) -> FittedSurface:
        return FittedSurface(self.experiment, self._estimates, self._points, self._trials)

    def _base(self, at: Any) -> Floats:
        space, at = self.experiment._space, {} if at is None else at
        factors = space.region.factors
        if not hasattr(at, "keys"):
            raise InputError(f"at must map factors to their settings, not {at!r}")
        if len(self.optima) == 1:
            base = point_from(self.optima[0].settings, factors, ())
        else:
            base = space.centre(1)[0][0]
        named = np.array([factor.name in at for factor in factors])
        return np.where(named, point_from(dict(at), factors, ()), base)

    def __getstate__(self) -> dict[str, Any]:
        """The surface is full of closures, and is soon made again."""
        return {name: value for name, value in vars(self).items() if name != "_surface"}

    def __repr__(self) -> str:
        return fit_text(self.experiment.title, [self], ())

    def _repr_html_(self) -> str:
        return fit_report(self.experiment.title, [self], ()).fragment()


def _read_level(level: Any) -> float:
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}")
    return float(level)
