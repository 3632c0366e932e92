"""How good any design is, by the usual measures."""

import math
import numbers
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from designkit.arrays import Floats, Ints
from designkit.candidates.frame import triangle
from designkit.errors import InputError
from designkit.exact.strata.nesting import Nesting
from designkit.io.saved import Savable, savable
from designkit.messages import located
from regression import plan_limits
from regression.model.rows import Linear, read_guess
from regression.model.terms import Power, Term, width
from regression.output.reports import evaluation_report
from regression.problem.criteria import parameter_column, read_criterion
from regression.problem.description import terms_of
from regression.problem.design_space import DesignSpace
from regression.problem.layout import depths_of, nesting_of
from regression.problem.request import Runs
from regression.results.best_values import best_value
from regression.results.design_matrix import DesignMatrix
from regression.results.error_strata import Satterthwaite, efficiency_in_strata, error_degrees
from regression.results.over_models import (
    compound_efficiency,
    further_figures,
    judged_as_searched,
    member_efficiencies,
    member_letter,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from regression.experiment import Experiment


@savable("regression.evaluation", version=2)
@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Savable):
    """A design under an experiment's model. `Experiment.evaluate` and `Plan.evaluate` make one.

    Variances are in units of one run's error variance, and parameters are in the experiment's
    coding. Block effects count as nuisance, and strata have their guessed variance ratios.
    Each measure is computed when first asked for.

    Attributes
    ----------
    experiment : Experiment
        The description under which the design is judged.
    notes : tuple of str
        Cautions, such as the runs that were left out for want of a response.

    Examples
    --------
    A half fraction of three factors, run twice:

    >>> import regression as rg
    >>> study = rg.Experiment(dict.fromkeys("abc", (-1, 1)), "linear")
    >>> half = {"a": [-1, 1, -1, 1] * 2, "b": [-1, -1, 1, 1] * 2, "c": [1, -1, -1, 1] * 2}
    >>> judged = study.evaluate(half)
    >>> judged.coefficients.loc[["a", "b", "c"]].round(3)
       standard error  VIF
    a           0.354  1.0
    b           0.354  1.0
    c           0.354  1.0
    """

    experiment: "Experiment"
    _points: Floats
    _blocks: Ints
    notes: tuple[str, ...] = ()
    _groups: Ints | None = None

    @cached_property
    def confounded(self) -> list[tuple[str, ...]]:
        """Groups of parameters that the runs cannot tell apart; empty if the model fits."""
        return self._matrix.confounded

    @cached_property
    def efficiency(self) -> pd.Series:
        """D, A, I and G efficiency, where 1 is the best that the region allows.

        D, A and I are lower bounds against the best design on the experiment's candidates and the
        design's own settings, and are NaN where no bound is known. G is the number of parameters
        over the largest standardised variance that a search of the region finds. Only runs that
        the experiment does not allow can give more than 1. With strata, the rivals have the
        design's own groups, and G is NaN. With several guesses, rivals or responses, the best
        design is the best one for all of them, and G is NaN too.
        """
        searched = judged_as_searched(self._space)
        if self._nesting is not None:
            space = self._space.searched if searched else self._space
            found = {
                key: efficiency_in_strata(space, key, self._runs, *self._strata) for key in "DAI"
            }
            return pd.Series(found | {"G": math.nan}, name="efficiency")
        if searched:
            return compound_efficiency(self._space.searched, self._runs)
        values = dict.fromkeys("DAIG", 0.0)
        if not self.confounded:
            for letter in "DAI":
                criterion = read_criterion(letter, self._space)
                best = best_value(self._space, letter, self._matrix.inside)
                per_run = criterion.per_run(self._matrix.value(criterion), len(self._points))
                values[letter] = math.nan if best is None else criterion.efficiency(per_run, best)
            largest = self._matrix.largest_variance(self._space.model.rows)
            ratio = self._space.width / len(self._points) / largest
            values["G"] = 1.0 if math.isclose(ratio, 1.0) else ratio
        return pd.Series(values, name="efficiency")

    @cached_property
    def efficiencies(self) -> pd.DataFrame | None:
        """The D efficiency under each of several guesses or rivals, as in `Plan`; else None.

        Where the experiment asks for the mean variance, it is the A efficiency.
        """
        return member_efficiencies(self._space.searched, self._runs)

    @cached_property
    def summary(self) -> pd.Series:
        """Runs, efficiencies, log det XᵀX, and the mean and largest variance of prediction.

        With several guesses or rivals, the least and the geometric mean of `efficiencies` follow
        the efficiencies instead.
        """
        figures: dict[str, float] = {"runs": len(self._points)}
        figures |= {f"{letter} efficiency": value for letter, value in self.efficiency.items()}
        if self._nesting is None:
            figures |= further_figures(self._space.searched, self._runs, self.efficiencies)
        elif self._space.searched is not self._space and not judged_as_searched(self._space):
            wider = efficiency_in_strata(self._space.searched, "D", self._runs, *self._strata)
            figures["Bayesian D efficiency"] = wider
        if judged_as_searched(self._space):
            return pd.Series(figures).drop("G efficiency")
        log_det, mean, largest = -math.inf, math.inf, math.inf
        if not self.confounded:
            log_det = -2 * np.log(np.abs(triangle(self._matrix.root.T).diagonal())).sum()
            mean = np.square(self._space.mean_root.T @ self._matrix.root).sum()
            largest = self._matrix.largest_variance(self._space.model.predictions)
        return pd.Series(
            figures | {"log det": log_det, "mean variance": mean, "max variance": largest}
        )

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """Each parameter's ``standard error`` at unit error variance, and its ``VIF``.

        The variance inflation factor is about the mean if the model has an intercept, and about
        zero otherwise.
        """
        variances, rows = np.square(self._matrix.root).sum(axis=1), self._matrix.about_the_mean()
        inflation = variances * np.square(rows).sum(axis=0)
        inflation[np.array(self._names) == "Intercept"] = np.nan
        return pd.DataFrame({"standard error": np.sqrt(variances), "VIF": inflation}, self._names)

    @cached_property
    def correlations(self) -> pd.DataFrame:
        """Correlations between the model's columns over the runs, without the intercept."""
        kept = np.array(self._names) != "Intercept"
        columns = self._matrix.about_the_mean()[:, kept]
        whole = np.linalg.norm(self._matrix.rows[:, : self._space.width][:, kept], axis=0)
        sizes = np.linalg.norm(columns, axis=0)
        columns = columns / np.where(sizes > 1e-12 * whole, sizes, np.nan)
        names = np.array(self._names)[kept]
        return pd.DataFrame((columns.T @ columns).clip(-1, 1), names, names)

    @cached_property
    def error_df(self) -> pd.Series:
        """The error's degrees of freedom in each term's test; with strata, Satterthwaite's."""
        terms, spare = self._space.model.terms, len(self._matrix.rows) - self._matrix.rows.shape[1]
        if self._nesting is None:
            return pd.Series(float(spare), list(terms), name="error df")
        errors = Satterthwaite(self._nesting, self._matrix.factors[0])
        root = self._matrix.root
        degrees = {name: errors.degrees(root[columns]) for name, columns in terms.items()}
        return pd.Series(degrees, name="error df")

    @cached_property
    def strata(self) -> pd.DataFrame:
        """For each stratum, and the ``residual``: its ``groups`` and its ``error df``."""
        groups = np.zeros((len(self._points), 0), np.int64)
        groups = groups if self._nesting is None else self._nesting.groups
        names = [*(stratum.name for stratum in self.experiment.strata), "residual"]
        counts = [*(groups.max(axis=0) + 1), len(groups)]
        degrees = error_degrees(self._matrix.unmixed_rows, groups)
        return pd.DataFrame({"groups": counts, "error df": degrees}, names)

    def power(self, effect: Any = None, *, sigma: float = 1.0, alpha: float = 0.05) -> pd.Series:
        """The chance that each term's test finds it significant.

        Parameters
        ----------
        effect : float, mapping or sequence of float, optional
            The true coefficients, in the response's unit. One number stands for every coefficient,
            with alternating signs within a term. By default the experiment's guess, or else 1.
        sigma : float
            The standard deviation of a run's error. Logit, probit and Poisson models have their
            own, and use Wald's χ² test in place of the F test.
        alpha : float
            The level of the test.

        Returns
        -------
        Series
            By term. NaN if no degree of freedom is left for the error.

        Examples
        --------
        >>> judged.power(effect=2, sigma=1.5)[["a", "b", "c"]].round(2).to_dict()
        {'a': 0.8, 'b': 0.8, 'c': 0.8}
        """
        from scipy import special

        for name, value, most in (("sigma", sigma, math.inf), ("alpha", alpha, 1)):
            if not isinstance(value, numbers.Real) or not 0 < value < most:
                raise InputError(f"{name} must lie between 0 and {most}, not {value!r}")
        model, true = self._space.model, self._effects(effect)
        powers = {}
        for name, columns in model.terms.items():
            root, count, spare = self._matrix.root[columns], len(columns), self.error_df[name]
            shift = true[columns] @ np.linalg.solve(root @ root.T, true[columns])
            if model.family != "normal":
                miss = special.chndtr(special.chdtri(count, alpha), count, min(shift, 1e6))
            else:
                critical = special.fdtri(count, spare, 1 - alpha) if spare else math.nan
                miss = special.ncfdtr(count, spare, min(shift / sigma**2, 1e6), critical)
            powers[name] = 1 - miss
        return pd.Series(powers, name="power")

    def aliasing(self, model: str | None = None) -> pd.DataFrame:
        """The bias that each term left out of the model would put on each estimate.

        Parameters
        ----------
        model : str, optional
            A named model or a formula that holds the omitted terms. By default the first of
            "interactions", "quadratic" and "cubic" that adds any.

        Returns
        -------
        DataFrame, shape (parameters, omitted parameters)
            (XᵀX)⁻¹XᵀZ, where Z holds the omitted columns.

        Examples
        --------
        >>> judged.aliasing("interactions").abs().round(2)
                   a:b  a:c  b:c
        Intercept  0.0  0.0  0.0
        a          0.0  0.0  1.0
        b          0.0  1.0  0.0
        c          1.0  0.0  0.0
        """
        own = self._space.model
        if not isinstance(own, Linear):
            raise InputError("aliasing needs a model of terms, not a nonlinear mean")
        extra: list[Term] = []
        for text in ("interactions", "quadratic", "cubic") if model is None else (model,):
            with located("model"):
                extra = extra or _omitted(terms_of(text, own.factors), own)
        plan_limits.check(
            len(self._points) * sum(map(width, extra)), plan_limits.MATRIX_CELLS, "runs × terms"
        )
        wider, count = Linear(own.factors, [*own.written, *extra], own.coded), self._space.width
        omitted = own.rows(self._points, wider.columns(self._points)[:, count:])[:, count:]
        omitted = omitted if self._nesting is None else self._nesting.whiten(omitted)
        bias = self._matrix.factors[1][:count] @ (self._matrix.factors[0].T @ omitted)
        return pd.DataFrame(np.round(bias, 12) + 0.0, self._names, wider.parameters[count:])

    def plot(self) -> "Figure":
        """Draw the runs in their region."""
        from regression.output.design_plots import Marks, plot_design

        return plot_design(self._space, Marks(self._points), self.experiment.title)

    def plot_efficiencies(self) -> "Figure":
        """Draw `efficiencies`."""
        from regression.output.efficiency_plots import plot_efficiencies

        space = self._space.searched
        return plot_efficiencies(self.efficiencies, space.model, member_letter(space))

    def plot_variance(self, ax: Any = None, *, label: str | None = None) -> "Figure":
        """Draw the fraction of design space: how much of the region is within each variance.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Axes to draw on, so that several designs can be compared.
        label : str, optional
            This design's name in the legend.
        """
        from regression.output.diagnostic_plots import plot_fraction

        predictions = self._space.model.predictions(self._space.spread(4000))
        return plot_fraction(np.square(predictions @ self._matrix.root).sum(axis=1), ax, label)

    def plot_correlations(self, ax: Any = None) -> "Figure":
        """Draw `correlations` as a map of colours.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        """
        from regression.output.diagnostic_plots import plot_correlations

        return plot_correlations(self.correlations, ax)

    @property
    def _space(self) -> DesignSpace:
        return self.experiment._space

    @property
    def _runs(self) -> Runs:
        return Runs(self._points, self._blocks, np.zeros_like(self._blocks))

    @property
    def _names(self) -> list[str]:
        return self._space.model.parameters

    @cached_property
    def _nesting(self) -> Nesting | None:
        return None if self._groups is None else nesting_of(self.experiment.strata, self._groups)

    @property
    def _strata(self) -> tuple[Nesting, Ints]:
        assert self._nesting is not None
        return self._nesting, depths_of(self._space, self.experiment.strata)

    @cached_property
    def _matrix(self) -> DesignMatrix:
        return DesignMatrix(self._space, self._points, self._blocks, self._nesting)

    def _effects(self, effect: Any) -> Floats:
        model = self._space.model
        if effect is None and model.guess is not None:
            return model.guess
        if effect is not None and not isinstance(effect, numbers.Real):
            with located("effect"):
                return read_guess(effect, self._names, partial(parameter_column, model))
        if effect is not None and not math.isfinite(effect):
            raise InputError(f"effect must be finite, not {effect}")
        signs = np.concatenate([(-1.0) ** np.arange(len(group)) for group in model.terms.values()])
        return signs * (1.0 if effect is None else float(effect))

    def __getstate__(self) -> dict[str, Any]:
        """The matrix is made again, since its design space is full of closures."""
        return {name: value for name, value in vars(self).items() if name != "_matrix"}

    def __repr__(self) -> str:
        report = evaluation_report(self, self._space.model)
        tables = [table.round(3).to_string(na_rep="") for table in report.tables.values()]
        return "\n\n".join([report.text(), *tables])

    def _repr_html_(self) -> str:
        return evaluation_report(self, self._space.model).fragment()


def _omitted(terms: list[Term], model: Linear) -> list[Term]:
    present = set(map(frozenset, model.written))
    possible = [
        t for t in terms if all(p.power < p.factor.count for p in t if isinstance(p, Power))
    ]
    mixture = any(factor.total for factor in model.factors)
    return [term for term in possible if frozenset(term) not in present and (term or not mixture)]
