"""Which model is fitted, where a plan was made for more than one.

Rivals are all fitted, and the one with the least of Akaike's criterion is reported.

References
----------
Burnham and Anderson (2002). Model Selection and Multimodel Inference.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from designkit.errors import DesignError, NotEstimableError
from designkit.messages import quoted
from regression.fitting.analysis import estimate, tabulate
from regression.fitting.observations import Observations
from regression.fitting.optimum import Goal
from regression.fitting.response import ResponseFit
from regression.model.ensemble import Ensemble
from regression.problem.uncertainty import by_response, of_response, of_rival

if TYPE_CHECKING:
    from regression.experiment import Experiment

_ONE_MODEL: dict[str, Any] = {"rivals": (), "draws": None}


def with_model(experiment: "Experiment", model: Any) -> "Experiment":
    """The experiment with the rival of this name, or with this model of terms, as its only one."""
    if model is None:
        return experiment
    if isinstance(model, str) and model in (rivals := _rivals(experiment)):
        return replace(experiment, **rivals[model])
    normal, several = experiment._space.model.family == "normal", by_response(experiment)
    changes: dict[str, Any] = dict.fromkeys(["optional_terms", "prior_spread", "correlation"])
    changes |= _ONE_MODEL | {"mean": None}
    changes |= {"model": model, "coding": experiment.coding or (None if normal else "real")}
    if "~" not in str(model) and (several or "~" in str(experiment.model)):
        changes["response"] = experiment._sheets.responses
    bare = replace(experiment, **changes, guess=None, family="normal", variance=None)
    if several or (normal and experiment.variance is None):
        return bare
    # A family or a variance needs some guess, though the fit does not depend on it.
    guess = [float(name == "Intercept") for name in bare.parameters]
    return replace(experiment, **changes, family=experiment._space.model.family, guess=guess)


def fit_response(
    experiment: "Experiment", header: str, seen: Observations, goal: Goal | None
) -> ResponseFit:
    if len(rivals := _rivals(experiment)) > 1:
        each = {name: replace(experiment, **changes) for name, changes in rivals.items()}
        return _best_rival(each, seen, goal)
    if rivals:
        experiment = replace(experiment, **rivals.popitem()[1])
    elif by_response(experiment) is not None:
        model = experiment._space.model
        values = () if model.guess is None else model.guess
        guess = dict(zip(model.parameters, values, strict=False)) or None
        experiment = replace(experiment, **of_response(experiment, header, guess))
    return tabulate(experiment, seen, estimate(experiment, seen), goal)


def _rivals(experiment: "Experiment") -> dict[str, dict[str, Any]]:
    """By name, the arguments that leave each rival alone. The experiment's own model is first."""
    if not experiment.rivals:
        return {}
    planned = experiment._space.searched.model
    names = [group.name for group in planned.groups] if isinstance(planned, Ensemble) else [""]
    changes = [{}, *(of_rival(experiment, rival) for rival in experiment.rivals)][-len(names) :]
    return {name: own | _ONE_MODEL for name, own in zip(names, changes, strict=True)}


def _best_rival(
    rivals: dict[str, "Experiment"], seen: Observations, goal: Goal | None
) -> ResponseFit:
    kinds = {
        name: own._space.model.family.replace("probit", "logit") for name, own in rivals.items()
    }
    fitted, notes = {}, []
    for name, own in rivals.items():
        try:
            if kinds[name] != next(iter(kinds.values())):
                raise NotEstimableError("its family is for another kind of response")
            found = estimate(own, seen)
            if kinds[name] == "normal" and len(found.estimates.values) == len(seen.values):
                raise NotEstimableError("it has as many parameters as there are runs")
            fitted[name] = found
        except DesignError as error:
            notes.append(f"The rival {quoted(name)} is left out: {error}.")
    if not fitted:
        raise NotEstimableError(f"no rival can be fitted. {' '.join(notes)[:-1]}")
    aic = pd.Series({name: max(each.aic, -1e300) for name, each in fitted.items()})
    odds, best = np.exp((aic.min() - aic) / 2), aic.idxmin()
    counts = {name: len(own.parameters) for name, own in rivals.items()}
    table = pd.DataFrame(
        {"parameters": counts, "aic": aic, "weight": odds / odds.sum()}, list(rivals)
    )
    result = tabulate(rivals[best], seen, fitted[best], goal)
    chosen = (
        f"Of the rivals, {quoted(best)} fits {result.name} best, with an Akaike weight of "
        f"{table.loc[best, 'weight']:.0%}. The intervals take it to be the true model."
    )
    guesses = [
        dict(zip(own.parameters, fitted[name].estimates.values.tolist(), strict=False))
        if name in fitted and own.guess is not None
        else None
        for name, own in rivals.items()
    ]
    notes = [chosen, *notes, *result.notes]
    return replace(result, rivals=table.rename_axis("name"), notes=tuple(notes), _guesses=guesses)
