"""The tables and words of a plan in strata, and how it depends on the guessed variance ratios."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from designkit.errors import InputError
from designkit.exact.strata.nesting import Nesting
from regression.factors.settings import frame_of, points_of
from regression.output.made_runs import MadeRuns
from regression.output.sheets import PlannedRuns
from regression.plan_limits import VARIANCE_RATIO
from regression.problem.criteria import read_criterion
from regression.problem.layout import StrataRequest, nesting_of
from regression.problem.strata import read_ratio
from regression.results.error_strata import error_degrees
from regression.search.strata.pipeline import StrataResult

if TYPE_CHECKING:
    from regression.experiment import Experiment
    from regression.results.plan import Plan

_MULTIPLES = (0.1, 0.3, 1.0, 3.0, 10.0)
_RIVAL_EFFORT = 0.25  # Of the plan's own effort or time, for each other ratio.


def fields_in_strata(
    experiment: "Experiment", request: StrataRequest, made: MadeRuns, found: StrataResult, seed: int
) -> dict[str, Any]:
    """A plan's fields. Its runs are put in random order, and its groups follow the earlier ones."""
    plain, space, layout = request.plain, request.plain.space, experiment._sheets
    names, criterion = [stratum.name for stratum in request.strata], plain.criterion
    new = found.runs[request.nesting.shuffled(np.random.default_rng(seed))]
    groups = request.nesting.groups + made.last_groups + 1

    def table(settings: pd.DataFrame, own: Any, index: Any) -> pd.DataFrame:
        both = pd.concat([pd.DataFrame(own, columns=names), settings], axis=1)
        return both.set_axis(pd.Index(index, name=layout.run))

    settings = frame_of(space.region.factors, new.points)
    if space.table is not None:
        settings = space.table.iloc[new.index].reset_index(drop=True)
    first, value = made.last_run + 1, criterion.value(request.rows(new.points))
    fields = {
        "runs": table(settings, groups, range(first, first + len(new))),
        "value": criterion.per_run(value, len(new) + len(plain.earlier)),
        "criterion": criterion.name,
        "aim": criterion.words,
        "cost": None if plain.cost is None else float(plain.cost(new.points, new.index).sum()),
    }
    if len(plain.earlier):
        earlier = frame_of(space.region.factors, plain.earlier.points)
        fields["earlier"] = table(earlier, made.groups, made.numbers)
    if found.bound is not None:
        fields["efficiency_bound"] = found.bound.efficiency
        fields["bound_set"] = _bound_set(request, found)
    rows = space.model.rows(np.concatenate([plain.earlier.points, new.points]))
    every = Nesting.of(np.concatenate([made.groups, groups]), request.nesting.ratios)
    return fields | {"notes": untestable(names, error_degrees(rows, every.groups))}


def untestable(names: list[str], degrees: list[int]) -> list[str]:
    notes = [
        f"No degree of freedom is left for the variance of the stratum {name!r}, so the effects "
        "that are estimated between its groups cannot be tested. More groups would allow that."
        for name, left in zip(names, degrees, strict=False)
        if not left
    ]
    within = "No degree of freedom is left for the error within groups. Add runs to estimate it."
    return notes + [within] * (not degrees[-1])


def _bound_set(request: StrataRequest, found: StrataResult) -> str:
    assert found.bound is not None
    space, plots = request.plain.space, found.bound.plots
    settings = f"the {found.candidates:,} candidate settings"
    own = space.movable or len(request.centre_at)
    if plots is None:
        words = settings + " and the plan's own" * bool(own)
        how = " (the looser bound from single runs, as the whole plots are too many to list)"
    else:
        words, how = f"all {plots:,} whole plots that {settings} allow", ""
        words += " and the plan's own" * bool(own)
    same = " and earlier runs" * bool(len(request.fixed))
    centre = " but no fixed centre points" * bool(len(request.centre_at))
    return f"{words}, with the same groups{same}{centre}{how}"


def efficiency_by_ratio(plan: "Plan", ratios: Iterable[Any] | None) -> pd.DataFrame:
    experiment, runs = plan.experiment, plan._new_runs()
    if not experiment.strata:
        raise InputError("this plan has no strata, and so no variance ratio")
    space, names = experiment._space, [stratum.name for stratum in experiment.strata]
    guess = tuple(stratum.variance_ratio for stratum in experiment.strata)
    criterion, every = read_criterion(plan.criterion, space), plan._all_runs()
    rows = space.model.rows(points_of(every, space.region.factors))
    options = dict(plan._options or {})
    options |= {k: options[k] * _RIVAL_EFFORT for k in ("effort", "time_limit") if options.get(k)}
    if plan.earlier is not None:
        options["earlier"] = PlannedRuns(experiment._sheets.with_units(plan.earlier))
    found = {}
    for true in _read_ratios(ratios, guess):
        strata = [replace(s, variance_ratio=r) for s, r in zip(experiment.strata, true, strict=True)]
        whitened = nesting_of(strata, every[names].to_numpy()).whiten(rows)
        value, rival = criterion.per_run(criterion.value(whitened), len(rows)), plan
        if true != guess:
            rival = replace(experiment, strata=strata).plan(len(runs), plan.criterion, **options)
        relative = math.exp(criterion.log_phi(value) - criterion.log_phi(rival.value))
        proven = relative * (rival.efficiency_bound or math.nan)
        found[true] = value, min(relative, 1.0), min(proven, 1.0)
    table = pd.DataFrame(list(found.values()), columns=["value", "efficiency", "efficiency_bound"])
    index = pd.MultiIndex.from_tuples(list(found), names=[f"{name} ratio" for name in names])
    return table.set_axis(index if len(names) > 1 else index.get_level_values(0))


def _read_ratios(given: Any, guess: tuple[float, ...]) -> list[tuple[float, ...]]:
    if given is None:
        around = guess if any(guess) else (1.0,) * len(guess)
        scaled = [
            tuple(r if m == 1 else min(float(f"{m * r:.6g}"), VARIANCE_RATIO) for r in around)
            for m in _MULTIPLES
        ]
        return sorted({guess, *scaled})
    if isinstance(given, str) or not isinstance(given, Iterable) or not len(given := list(given)):
        raise InputError(f"ratios must be a list of variance ratios, not {given!r}")
    rows = [[each] * len(guess) if isinstance(each, numbers.Real) else each for each in given]
    if any(np.shape(row) != (len(guess),) for row in rows):
        raise InputError(f"each of ratios must be a number, or {len(guess)} numbers by stratum")
    return [tuple(map(read_ratio, row)) for row in rows]
