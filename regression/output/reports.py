"""Experiments, plans and evaluations in words."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from designkit.messages import printable
from designkit.report.page import Report
from designkit.results import percent_at_least, tidy_logarithm
from regression.model.confounding import in_words
from regression.model.ensemble import Ensemble, Guessed
from regression.model.optional import WithOptional
from regression.model.rows import Linear, Model
from regression.model.terms import Levels, Power
from regression.output.sheets import SheetLayout
from regression.problem.description import Description
from regression.problem.design_space import DesignSpace

if TYPE_CHECKING:
    from regression.results.evaluation import Evaluation
    from regression.results.plan import Plan

_VALUES = {"D": "log det M", "Dk": "log det M", "E": "least eigenvalue", "Phi": "matrix mean"}
_VALUES |= {"I": "mean variance × runs", "c": "variance × runs"}
_MOST_FACTORS, _MOST_ROWS, _MOST_MODELS = 12, 40, 12


def coding_in_words(model: Model) -> str:
    if not isinstance(model := model.constituents[0], Linear):
        return "the mean function's own parameters"
    numeric = [part.factor for part in model.parts if isinstance(part, Power)]
    levels = [part for part in model.parts if isinstance(part, Levels)]
    logs = ", ".join(dict.fromkeys(factor.name for factor in numeric if factor.log))
    phrases = {
        f"log10 of {logs}": bool(logs),
        "numeric factors from -1 to 1": model.coded and any(not f.total for f in numeric),
        "pseudo-components from 0 to 1": model.coded and any(f.total for f in numeric),
        "real units": bool(numeric) and not model.coded,
        "functions of real settings": not model.polynomial,
        "categorical effects sum to 0": any(part.effects for part in levels),
        "indicators of levels": any(not part.effects for part in levels),
    }
    return "; ".join(phrase for phrase, applies in phrases.items() if applies) or "none"


def problem_facts(experiment: Description, space: DesignSpace) -> dict[str, str]:
    region, model = space.region, space.model
    facts = {f"Factor {f.name}": f.describe() for f in region.factors[:_MOST_FACTORS]}
    if len(region.factors) > _MOST_FACTORS:
        facts["Other factors"] = str(len(region.factors) - _MOST_FACTORS)
    if region.components:
        unit = region.factors[region.components[0]].unit or ""
        names = " + ".join(region.names[j] for j in region.components)
        facts["Mixture"] = f"{names} = {region.total:g} {unit}".strip()
    if region.rules:
        facts["Constraints"] = "; ".join(rule.text for rule in region.rules)
    for stratum in experiment.strata:
        held = f"holds {', '.join(stratum.factors)}" if stratum.factors else "random blocks"
        facts[f"Stratum {stratum.name}"] = f"{held}; variance ratio {stratum.variance_ratio:g}"
    planned = space.searched.model
    groups = planned.groups if isinstance(planned, Ensemble) else []
    if len(groups) > 1:
        for number, group in enumerate(groups, 1):
            guess = _guess_in_words(group.model, group)
            facts[f"Rival {number}"] = _model_in_words(group.name, group.model) + (
                guess and f"; {guess}"
            )
    else:
        given = experiment.model if experiment.mean is None else experiment.mean
        facts["Model"] = _model_in_words(given, model)
        facts["Coding"] = coding_in_words(model)
        if model.guess is not None:
            facts["Guess"] = _guess_in_words(model, groups[0] if groups else None)
    if experiment.correlation is not None:
        facts["Correlation"] = str(np.asarray(experiment.correlation).tolist())
    if isinstance(wider := planned.constituents[0], WithOptional):
        optional = wider.parameters[wider.first :]
        names = ", ".join(optional[:12]) + f" and {len(optional) - 12} more" * (len(optional) > 12)
        facts["Optional terms"] = f"{names}, with a prior spread of {wider.spread:g}"
    if (variance := experiment.variance) is not None:
        facts["Variance"] = "a function" if callable(variance) else str(variance)
    return facts


def _model_in_words(given: Any, model: Model) -> str:
    def text(one: Any) -> str:
        return one if isinstance(one, str) else "a function"

    words = text(given)
    if isinstance(given, Mapping):
        words = "; ".join(f"{response}: {text(one)}" for response, one in given.items())
    family = "" if model.family == "normal" else f", {model.family}"
    return f"{words}{family} ({len(model.parameters)} parameters)"


def _guess_in_words(model: Model, group: Guessed | None) -> str:
    words = [f"{value:g}" for value in model.numbers]
    if group is not None and group.guesses is not None:
        for place, spread in zip(group.places, group.guesses.words, strict=True):
            words[place] = spread
    return ", ".join(f"{k} = {v}" for k, v in zip(model.parameters, words, strict=False))


def _each_model(table: pd.DataFrame) -> str:
    each = table.iloc[:, -1]
    return f"{each.min():.1%} to {each.max():.1%}"


def _by_model(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {"Efficiency under each model, against its own best design": table}


def _value_name(plan: "Plan", model: Model) -> str:
    name = _VALUES.get(plan.criterion, "summed variance × runs")
    if not isinstance(model, Ensemble) or len(model) == 1:
        return name
    if model.over == "worst":
        return "least efficiency"
    if name == _VALUES["D"]:
        return f"mean {name}" + " / parameters" * (len(model.groups) > 1)
    return f"{name}, {'geometric ' * (model.over == 'mean')}mean over the models"


def _figure(name: str, value: float) -> float:
    return tidy_logarithm(value) if "log det" in name else value


def efficiency_in_words(plan: "Plan") -> str | None:
    if plan.proof == "complete":
        return "100%, proven best"
    bound = plan.efficiency_bound
    return None if bound is None else f"at least {percent_at_least(bound)}"


def plan_report(plan: "Plan", layout: SheetLayout, *, brief: bool = False, **parts: Any) -> Report:
    """`parts` adds figures, further tables and the problem file."""
    experiment, answer = plan.experiment, {}
    tables = {}
    if plan.runs is not None:
        earlier = "" if plan.earlier is None else f", after {len(plan.earlier)} earlier"
        answer["Runs"] = f"{len(plan.runs)}{earlier}"
        if layout.block in plan.runs:
            answer["Blocks"] = str(plan.runs[layout.block].nunique())
        for stratum in experiment.strata:
            answer[f"Groups ({stratum.name})"] = str(plan.runs[stratum.name].nunique())
        tables["Run sheet"] = layout.with_units(plan.runs)
    if plan.cost is not None:
        answer["Cost"] = f"{plan.cost:g}"
    if efficiency := efficiency_in_words(plan):
        answer[f"{plan.criterion} efficiency"] = efficiency
    name = _value_name(plan, layout.space.searched.model)
    answer[name] = f"{_figure(name, plan.value):.6g}"
    if plan.efficiencies is not None:
        answer["Under each model"] = _each_model(plan.efficiencies)
    if plan.approximate is not None:
        count = len(plan.approximate)
        answer["Approximate design"] = f"{count:,} setting" + "s" * (count > 1)
        if plan.runs is None or not brief:
            tables["Approximate design"] = layout.with_units(plan.approximate)
    if plan.efficiencies is not None and (not brief or len(plan.efficiencies) <= _MOST_MODELS):
        tables |= _by_model(plan.efficiencies)
    return Report(
        experiment.title or "Experiment plan",
        subtitle=f"{plan.criterion}-optimal: {plan.aim}",
        problem=problem_facts(experiment, layout.space),
        answer=answer,
        bound=_bound(plan, layout),
        notes=plan.notes,
        tables=tables | parts.pop("tables", {}),
        **parts,
    )


def plan_text(plan: "Plan", layout: SheetLayout) -> str:
    report = plan_report(plan, layout, brief=True)
    table, *others = report.tables.values()
    shown = table if plan.runs is None else table.reset_index()
    text = shown.to_string(
        index=False, max_rows=_MOST_ROWS, min_rows=10, max_cols=12, float_format="{:.7g}".format
    )
    for other in others:
        text += "\n\n" + other.to_string(index=False, na_rep="", float_format="{:.4g}".format)
    return f"{report.text()}\n\n{printable(text)}"


def evaluation_report(evaluation: "Evaluation", model: Model) -> Report:
    title = f"A design of {evaluation.summary['runs']:.0f} runs"
    if evaluation.confounded:
        cause = f"It cannot fit the model: {in_words(evaluation.confounded)}."
        return Report(title, notes=[cause, *evaluation.notes])
    figures = evaluation.summary.drop("runs")
    answer = {
        name: f"{value:.1%}" if name.endswith("efficiency") else f"{_figure(name, value):.4g}"
        for name, value in figures.items()
        if not math.isnan(value)
    }
    subtitle = f"Coding: {coding_in_words(model)}"
    beyond = "An efficiency above 100% comes from runs that the experiment does not allow."
    notes = [*evaluation.notes, *[beyond] * bool((evaluation.efficiency > 1).any())]
    tables = precision(evaluation, model)
    if (members := evaluation.efficiencies) is not None:
        notes.append("The table of precision is for the first model, at its central guess.")
        tables |= _by_model(members) if len(members) <= _MOST_MODELS else {}
    return Report(title, subtitle=subtitle, answer=answer, notes=notes, tables=tables)


def precision(evaluation: "Evaluation", model: Model) -> dict[str, pd.DataFrame]:
    power, table = evaluation.power(), evaluation.coefficients.copy()
    table["power of term"] = [power[name] for name, group in model.terms.items() for _ in group]
    effect = "coefficients of 1" if model.guess is None else "the guess"
    error = " at an error deviation of 1" if model.family == "normal" else ""
    strata = {}
    if evaluation.experiment.strata:
        degrees = evaluation.error_df
        table["error df"] = [round(degrees[k], 1) for k, own in model.terms.items() for _ in own]
        strata["Degrees of freedom by stratum"] = evaluation.strata
    return {f"Precision{error}, and power of 5% tests for {effect}": table.round(4), **strata}


def _proof(plan: "Plan", runs: int, bound: float) -> str:
    rival, least = f"plan of {runs:,} run" + "s" * (runs > 1), percent_at_least(bound)
    if plan.proof != "complete":
        return (
            f"The proof is unfinished. This design is proven to be at least {least} efficient "
            f"against the best {rival} on {plan.proof_set}."
        )
    fractions = f" Even against designs with fractions of runs it is at least {least} efficient."
    claim = f"It is proven that no {rival} on these settings is better: {plan.proof_set}."
    return claim + fractions * (bound < 1)


def _bound(plan: "Plan", layout: SheetLayout) -> str:
    if plan.proof and plan.runs is not None and plan.efficiency_bound is not None:
        return _proof(plan, len(plan.runs), plan.efficiency_bound)
    if plan.efficiency_bound is None and plan.approximate is not None:
        return "No bound on the efficiency of this design is proven."
    if plan.efficiency_bound is None:
        return (
            "No bound on the efficiency of this design is proven: the candidates are too many to "
            "list, so the runs were found by coordinate exchange."
        )
    least = percent_at_least(plan.efficiency_bound)
    caveat = ""
    if plan.runs is not None:
        parts = "groups" if plan.experiment.strata else "runs"
        if layout.block in plan.runs and not plan.experiment.strata:
            shared = "with the same blocks" in (plan.bound_set or "")
            parts = "blocks" if shared else "runs, and needs no blocks"
        caveat = f" That best design may even use fractions of {parts}."
    return (
        f"This design is proven to be at least {least} efficient: it gives at least {least} of "
        f"the information of the best design on {plan.bound_set}.{caveat}"
    )
