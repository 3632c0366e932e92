"""From rivals, guesses, responses and optional terms to the model that a plan is made for."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from designkit.arrays import Floats, positive_number
from designkit.errors import InputError
from designkit.io.saved import savable
from designkit.io.tables.headers import split_header
from designkit.io.text import suggest
from designkit.messages import listed, located
from regression import plan_limits
from regression.factors.settings import names_in
from regression.model.ensemble import Ensemble, Guessed
from regression.model.guesses import read_guesses, table_of_draws
from regression.model.responses import Responses
from regression.model.rows import Model
from regression.problem.criteria import parameter_column

if TYPE_CHECKING:
    from regression.problem.description import Description

Builder = Callable[["Description"], Model]
"""Makes the model of a description that has one response and a plain guess."""

_OVER = ("mean", "worst", "variance")


@savable("regression.rival")
@dataclass(frozen=True, eq=False)
class Rival:
    """One of several models that a design is to serve.

    Parameters
    ----------
    model, mean, guess
        As for `Experiment`.
    family, variance, coding : optional
        By default, the experiment's own.
    weight : float, optional
        How much the model counts in the mean over the rivals; 1 by default.
    name : str, optional
        What reports call it. By default its formula.

    Examples
    --------
    A line or a parabola: the centre gets a sixth of the runs.

    >>> import regression as rg
    >>> rivals = [rg.Rival("linear"), rg.Rival("quadratic")]
    >>> rg.Experiment({"x": [-1, 0, 1]}, rivals=rivals).plan().approximate.round(2)
         x  weight
    0 -1.0    0.39
    1  0.0    0.22
    2  1.0    0.39
    """

    model: Any = None
    _: KW_ONLY
    mean: Any = None
    guess: Any = None
    family: str | None = None
    variance: Any = None
    coding: str | None = None
    weight: float | None = None
    name: str | None = None


def kept_guess(guess: Any) -> Any:
    """A table of draws is read at once, so that the experiment holds it."""
    is_table = isinstance(guess, str | os.PathLike | pd.DataFrame) or hasattr(guess, "file")
    return table_of_draws(guess) if is_table else guess


def kept_rivals(given: Any) -> tuple[Rival, ...]:
    rivals = () if given is None else given if isinstance(given, list | tuple) else (given,)
    plan_limits.check(len(rivals), plan_limits.RIVALS, "rival models")
    keys, found = [each.name for each in fields(Rival)], []
    for number, rival in enumerate(rivals, 1):
        with located(f"rival {number}"):
            for key in set(rival) - set(keys) if isinstance(rival, Mapping) else ():
                raise InputError(f"unknown key {key!r}.{suggest(str(key), keys)}")
            rival = Rival(**rival) if isinstance(rival, Mapping) else rival
            if not isinstance(rival, Rival):
                raise InputError(f"it must be a regression.Rival, not {rival!r}")
            found.append(replace(rival, guess=kept_guess(rival.guess)))
    return tuple(found)


def by_response(experiment: "Description") -> Mapping[str, Any] | None:
    """Each response's header with its mean or model, if they have their own."""
    return next((g for g in (experiment.mean, experiment.model) if isinstance(g, Mapping)), None)


def read_groups(
    experiment: "Description", build: Builder, probes: Floats, finer: bool = False
) -> list[Guessed]:
    """The experiment's own model, if it has one, and then its rivals."""
    over, groups = experiment.over_guesses, []
    if not isinstance(over, str) or over not in _OVER:
        raise InputError(f"over_guesses must be one of {listed(_OVER)}, not {over!r}")
    if experiment.correlation is not None and by_response(experiment) is None:
        raise InputError("correlation needs a mean or a model for each response, by its name")
    if not experiment.rivals or experiment.model is not None or experiment.mean is not None:
        groups.append(_guessed(experiment, build, probes, finer))
    elif experiment.guess is not None:
        raise InputError("guess has no model to belong to; give each rival its own")
    for number, rival in enumerate(experiment.rivals, 1):
        with located(f"rival {number}"):
            described = replace(experiment, **of_rival(experiment, rival))
            weight = positive_number(1 if rival.weight is None else rival.weight, "weight")
            group = _guessed(described, build, probes, finer)
            groups.append(replace(group, name=str(rival.name or group.name), weight=weight))
    if len(groups) == 1:
        groups = [replace(groups[0], name="")]
    names = [group.name for group in groups]
    for at, name in enumerate(names):
        if names.count(name) > 1:
            groups[at] = replace(groups[at], name=f"{name} ({at + 1})")
    plan_limits.check(sum(map(len, groups)), plan_limits.GUESSES * (8 if finer else 1), "guesses")
    if experiment.draws is not None and not any(group.guesses for group in groups):
        raise InputError("draws needs a guess with distributions, or a table of draws")
    return groups


def joined(groups: Sequence[Guessed], over: str) -> Model:
    """The ensemble; or the model itself, if there is one with one guess and one response."""
    if sum(map(len, groups)) == 1:
        return groups[0].model if groups[0].model.depth == 1 else Ensemble(groups, "mean")
    return Ensemble(groups, over)


def guess_notes(model: Model) -> tuple[str, ...]:
    groups = model.groups if isinstance(model, Ensemble) else []
    return tuple(note for group in groups if group.guesses for note in group.guesses.notes)


def holds_functions(experiment: "Description") -> bool:
    """Whether the description has Python functions, which cannot be saved."""
    values = [*vars(experiment).values(), *experiment.constraints, *experiment.forbid]
    values += [value for rival in experiment.rivals for value in vars(rival).values()]
    values += [inner for value in values if isinstance(value, Mapping) for inner in value.values()]
    return any(map(callable, values))


def of_response(experiment: "Description", header: str, guess: Any) -> dict[str, Any]:
    """The arguments that describe one response alone, given a plain `guess` for all."""
    each = by_response(experiment) or {}
    given, variance = each[header], experiment.variance
    if isinstance(variance, Mapping):
        variance = variance.get(header, variance.get(split_header(header)[0]))
    changes = {"variance": variance, "correlation": None, "response": header, "draws": None}
    if each is experiment.model:
        return changes | {"model": given}
    if isinstance(guess, Mapping):
        guess = {name: value for name, value in guess.items() if _takes(given, name)}
    return changes | {"mean": given, "guess": guess}


def of_rival(experiment: "Description", rival: Rival) -> dict[str, Any]:
    """The arguments that put a rival in the place of the experiment's own model."""
    if rival.weight is not None and experiment.over_guesses == "worst":
        raise InputError('over_guesses = "worst" takes no weights: every rival counts in full')
    given = rival.model, rival.mean, experiment.model, experiment.mean
    if any(isinstance(each, Mapping) for each in given):
        raise InputError("rivals cannot be combined with a model for each of several responses")
    changes = {"model": rival.model, "mean": rival.mean, "guess": rival.guess}
    changes |= {} if rival.mean is None else {"coding": None}
    own = {key: getattr(rival, key) for key in ("family", "variance", "coding")}
    return changes | {key: value for key, value in own.items() if value is not None}


def _guessed(experiment: "Description", build: Builder, probes: Floats, finer: bool) -> Guessed:
    with located("guess"):
        worst = experiment.over_guesses == "worst"
        guesses = read_guesses(experiment.guess, worst, experiment.draws, finer)
    central = experiment if guesses is None else replace(experiment, guess=guesses.central)
    model = build(central) if by_response(central) is None else _responses(central, build, probes)
    with located("guess"):
        places = [parameter_column(model, key) for key in guesses.keys] if guesses else []
    if guesses is not None and experiment.mean is None:  # Coefficients may well change sign.
        guesses = replace(guesses, notes=() if guesses.sampled else guesses.notes)
    given = experiment.model if experiment.mean is None else experiment.mean
    name = given if isinstance(given, str) else getattr(given, "__name__", "a function")
    return Guessed(model, guesses, places, probes, name)


def _responses(experiment: "Description", build: Builder, probes: Floats) -> Responses:
    each, guess, models = by_response(experiment) or {}, experiment.guess, {}
    plan_limits.check(len(each), plan_limits.RESPONSES, "responses")
    if len(each) < 2 or not all(isinstance(header, str) for header in each):
        raise InputError("name two or more responses, or give the one mean or model by itself")
    if each is experiment.model and (guess is not None or experiment.family != "normal"):
        raise InputError("models for several responses take no guess or family; give their means")
    names = {header: split_header(header)[0] for header in each}
    for name in experiment.variance if isinstance(experiment.variance, Mapping) else ():
        if name not in (*names, *names.values()):
            hint = suggest(str(name), list(names.values()))
            raise InputError(f"variance: there is no response {name!r}.{hint}")
    for header, name in names.items():
        with located(f"response {name!r}"):
            models[name] = build(replace(experiment, **of_response(experiment, header, guess)))
    model = Responses(models, experiment.correlation, probes)
    for name in np.setdiff1d(list(guess or ()), model.parameters):
        raise InputError(f"guess: no mean uses the parameter {str(name)!r}")
    return model


def _takes(mean: Any, name: str) -> bool:
    if not callable(mean):
        return name in names_in(str(mean))
    arguments = inspect.signature(mean).parameters
    return name in arguments or any(a.kind is a.VAR_KEYWORD for a in arguments.values())
