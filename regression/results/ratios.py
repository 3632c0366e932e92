"""How much a plan in strata loses if the guessed variance ratios are wrong."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from designkit.errors import InputError
from regression.factors.settings import points_of
from regression.output.sheets import PlannedRuns
from regression.plan_limits import VARIANCE_RATIO
from regression.problem.criteria import read_criterion
from regression.problem.layout import nesting_of
from regression.problem.strata import read_ratio

if TYPE_CHECKING:
    from regression.results.plan import Plan

_MULTIPLES = (0.1, 0.3, 1.0, 3.0, 10.0)
_RIVAL_EFFORT = 0.25  # Of the plan's own effort or time, for each other ratio.


def efficiency_by_ratio(plan: "Plan", ratios: Iterable[Any] | None) -> pd.DataFrame:
    experiment, runs = plan.experiment, plan._new_runs()
    if not experiment.strata:
        raise InputError("this plan has no strata, and so no variance ratio")
    space, names = experiment._space.searched, [stratum.name for stratum in experiment.strata]
    guess = tuple(stratum.variance_ratio for stratum in experiment.strata)
    criterion, every = read_criterion(plan.criterion, space), plan._all_runs()
    rows = space.model.rows(points_of(every, space.region.factors))
    options = dict(plan._options or {})
    options |= {k: options[k] * _RIVAL_EFFORT for k in ("effort", "time_limit") if options.get(k)}
    if plan.earlier is not None:
        options["earlier"] = PlannedRuns(experiment._sheets.with_units(plan.earlier))
    found = {}
    for true in _read_ratios(ratios, guess):
        strata = [
            replace(s, variance_ratio=r) for s, r in zip(experiment.strata, true, strict=True)
        ]
        whitened = nesting_of(strata, every[names].to_numpy()).whiten(rows)
        whitened = np.concatenate([whitened, space.model.prior()])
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
    rows: Any = [[each] * len(guess) if isinstance(each, numbers.Real) else each for each in given]
    if any(np.shape(row) != (len(guess),) for row in rows):
        raise InputError(f"each of ratios must be a number, or {len(guess)} numbers by stratum")
    return [tuple(map(read_ratio, row)) for row in rows]
