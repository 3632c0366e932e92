"""Which model is fitted, where a plan was made for more than one."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from designkit.errors import InputError
from designkit.messages import listed, quoted
from regression.model.ensemble import Ensemble
from regression.model.optional import WithOptional
from regression.problem.uncertainty import by_response, of_response, of_rival

if TYPE_CHECKING:
    from regression.experiment import Experiment

_ONE_MODEL: dict[str, Any] = {"rivals": (), "draws": None}


def chosen(experiment: "Experiment", model: Any) -> tuple["Experiment", Any, list[str]]:
    """The experiment without rivals, what is left of the argument `model`, and notes."""
    planned = experiment._space.searched.model
    names = [group.name for group in planned.groups] if isinstance(planned, Ensemble) else []
    if experiment.rivals and (model is None or model in names):
        at = 0 if model is None else names.index(model)
        number = at - (experiment.model is not None or experiment.mean is not None)
        changes = {} if number < 0 else of_rival(experiment, experiment.rivals[number])
        notes = []
        if model is None and len(names) > 1:
            notes = [
                f"The fit is of {quoted(names[0])}. As model, name any of {listed(names[1:])}."
            ]
        return replace(experiment, **changes, **_ONE_MODEL), None, notes
    if planned is experiment._space.model and not experiment.rivals:
        return experiment, model, []
    if model is not None:
        return _with_terms(experiment, model), None, []
    if not experiment._space.model.used:
        raise InputError("every term is optional, so give the ones to fit as model")
    if isinstance(planned.constituents[0], WithOptional):
        return experiment, None, ["The optional terms are not fitted. To test some, give a model."]
    several = by_response(experiment) is not None
    return experiment, None, ["Each response is fitted by itself."] * several


def for_response(experiment: "Experiment", header: str) -> "Experiment":
    """The experiment of one response, where each has its own mean or model."""
    if by_response(experiment) is None:
        return experiment
    model = experiment._space.model
    guess = None if model.guess is None else dict(zip(model.parameters, model.guess, strict=True))
    return replace(experiment, **of_response(experiment, header, guess))


def _with_terms(experiment: "Experiment", model: Any) -> "Experiment":
    """A family or a variance needs some guess, though the fit does not depend on it."""
    normal, several = experiment._space.model.family == "normal", by_response(experiment)
    changes: dict[str, Any] = dict.fromkeys(["optional_terms", "prior_spread", "correlation"])
    changes |= _ONE_MODEL | {"mean": None}
    changes |= {"model": model, "coding": experiment.coding or (None if normal else "real")}
    if "~" not in str(model) and (several or "~" in str(experiment.model)):
        changes["response"] = experiment._sheets.responses
    bare = replace(experiment, **changes, guess=None, family="normal", variance=None)
    if several or (normal and experiment.variance is None):
        return bare
    return replace(experiment, **changes, guess=[float(n == "Intercept") for n in bare.parameters])
