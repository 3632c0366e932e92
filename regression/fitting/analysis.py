"""From the observations of one response to its tables, its best settings and its cautions."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from regression import plan_limits
from regression.fitting.estimates import Estimates, Fitted, FTest, margin
from regression.fitting.generalized import fit_generalized
from regression.fitting.hypotheses import blending_columns, require_enough_runs
from regression.fitting.normal import fit_normal
from regression.fitting.observations import Observations
from regression.fitting.optimum import EXTREMES, Goal, find_optimum
from regression.fitting.reml import LARGEST_RATIO
from regression.fitting.response import ResponseFit
from regression.fitting.surface import LEVEL
from regression.model.rows import Model, Nonlinear
from regression.output.sheet_checks import Caution, announce

if TYPE_CHECKING:
    from regression.experiment import Experiment


def estimate(experiment: "Experiment", seen: Observations) -> Fitted:
    model = experiment._space.model
    groups = sum(len(np.unique(each)) for each in seen.strata.values())
    width = len(model.parameters) + len(seen.block_names) + groups
    plan_limits.check(len(seen.block_names), plan_limits.BLOCKS, "blocks")
    plan_limits.check(groups, plan_limits.FITTED_GROUPS, "groups in the strata of a fit")
    plan_limits.check(len(seen.values) * width, plan_limits.MATRIX_CELLS, "runs × terms")
    require_enough_runs(model, seen)
    return (fit_normal if model.family == "normal" else fit_generalized)(experiment, seen)


def tabulate(
    experiment: "Experiment", seen: Observations, fitted: Fitted, goal: Goal | None
) -> ResponseFit:
    model, estimates = experiment._space.model, fitted.estimates
    observed, effects = seen.values / seen.trials, estimates.values[len(model.parameters) :]
    blocks = np.append(effects, -effects.sum()).tolist() if len(effects) else []
    runs = {"observed": observed, "fitted": fitted.means, "residual": observed - fitted.means}
    spare = len(observed) - len(estimates.values)
    statistics = {"runs": len(observed), "residual_df": spare} | fitted.statistics
    if not seen.strata and estimates.components[0] > 0:
        statistics["aic"] = fitted.aic
    result = ResponseFit(
        experiment=experiment,
        header=seen.header,
        coefficients=_coefficients(model, estimates),
        terms=_tests(fitted.tests),
        variances=_variances(estimates, list(seen.strata)),
        blocks=dict(zip(seen.block_names, blocks, strict=False)),
        lack_of_fit=None if fitted.lack_of_fit is None else fitted.lack_of_fit._asdict(),
        statistics=statistics,
        residuals=pd.DataFrame(
            runs | {"standardized": fitted.standardized}, pd.Index(seen.numbers, name="run")
        ),
        failed=seen.failed,
        optima=(),
        notes=(),
        _estimates=estimates,
        _points=seen.points,
        _trials=int(np.median(seen.trials)),
        optional_terms=_tests(fitted.optional_tests) if fitted.optional_tests else None,
    )
    cautions = [*map(Caution, fitted.notes), *_cautions(result, model, estimates)]
    notes = announce([*seen.cautions, *cautions])
    goals = () if not model.used else EXTREMES if goal is None else (goal,)
    optima = tuple(find_optimum(result._surface, result.name, each, LEVEL) for each in goals)
    return replace(result, optima=optima, notes=tuple(notes))


def _tests(tests: dict[str, FTest]) -> pd.DataFrame:
    return pd.DataFrame(list(tests.values()), pd.Index(list(tests), name="name"), FTest._fields)


def _coefficients(model: Model, estimates: Estimates) -> pd.DataFrame:
    values = estimates.values[: len(model.parameters)]
    variances, dfs = estimates.spread(np.eye(len(values)))
    errors, half = np.sqrt(variances), margin(variances, dfs, LEVEL)
    ratios = values / np.where(errors > 0, errors, np.nan)
    ratios[blending_columns(model)] = np.nan  # Nobody expects a pure blend to give zero.
    chances = 2 * special.stdtr(np.minimum(dfs, 1e12), -np.abs(ratios))
    table = {"estimate": values, "standard_error": errors, "df": dfs, "t": ratios, "p": chances}
    table |= {"low": values - half, "high": values + half}
    return pd.DataFrame(table, pd.Index(model.parameters, name="name"))


def _variances(estimates: Estimates, strata: list[str]) -> dict[str, float]:
    unknown = estimates.unknown(np.eye(len(strata) + 1))
    own, *others = np.where(unknown, np.nan, estimates.components).tolist()
    return dict(zip(strata, others, strict=True)) | {"residual": own / estimates.typical}


def _cautions(result: ResponseFit, model: Model, estimates: Estimates) -> Iterator[Caution]:
    name = result.name
    if not result.statistics["residual_df"] and math.isnan(result.variances["residual"]):
        yield Caution(
            f"{name}: there are as many runs as parameters, so none is left to estimate the error. "
            "For tests and intervals, add runs or fit a smaller model.",
            loud=True,
        )
    elif estimates.components[0] == 0:
        yield Caution(f"The model fits {name} exactly, so there is no error to test against.")
    else:
        yield from _about_strata(result, estimates)
    if result.lack_of_fit and result.lack_of_fit["p"] < 0.05:
        yield Caution(
            f"The model misses some of what moves {name} (lack of fit, "
            f"p = {result.lack_of_fit['p']:.2g}), so its predictions may be biased."
        )
    if result.optional_terms is not None:
        yield Caution(
            "The optional terms are not in the fit, and each is tested as if it alone were added. "
            "To fit some, name them with the others in model (--model)."
        )
    if model.family == "normal":
        yield from _outlier(result)
    if isinstance(model, Nonlinear) and result.statistics.get("r_squared", 0) < 0:
        text = f"The fitted mean is further from {name} than a constant is. Check it and its guess."
        yield Caution(text, loud=True)


def _about_strata(result: ResponseFit, estimates: Estimates) -> Iterator[Caution]:
    if unknown := [name for name, value in result.variances.items() if math.isnan(value)]:
        yield Caution(
            f"{result.name}: the runs leave no degree of freedom to estimate the variance of "
            f"{' apart from that of '.join(unknown)}, so whatever depends on it is left blank. "
            "Add groups or runs, or fit a smaller model.",
            loud=True,
        )
    for name, value in list(result.variances.items())[:-1]:
        if value == 0:
            yield Caution(
                f"For {result.name}, the variance of {name} is estimated as zero. The terms that "
                "are held within its groups are therefore tested against the error inside them, "
                "with more degrees of freedom than the groups give, so their p-values may be too "
                "small."
            )
    if estimates.components[1:].max(initial=0) > 0.9 * LARGEST_RATIO * estimates.components[0]:
        yield Caution(
            f"Within the groups the model fits {result.name} all but exactly, so the residual "
            "variance and the tests against it mean little.",
            loud=True,
        )


def _outlier(result: ResponseFit) -> Iterator[Caution]:
    """The largest externally studentised residual, by Bonferroni's test at 5%."""
    squares, spare = (
        result.residuals["standardized"].dropna() ** 2,
        result.statistics["residual_df"],
    )
    if spare < 2 or squares.empty:
        return
    ratio = squares.max() * (spare - 1) / max(spare - squares.max(), 1e-12)
    if len(squares) * special.fdtrc(1, spare - 1, ratio) < 0.05:
        run = result.residuals.loc[squares.idxmax()]
        yield Caution(
            f"Run {run.name} stands out, with a {result.name} of {run['observed']:g}. It is used "
            "as it is; check it for a slip."
        )
