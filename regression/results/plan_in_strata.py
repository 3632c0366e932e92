"""The tables and words of a plan in strata."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from designkit.exact.strata.nesting import Nesting
from designkit.monitor import Monitor
from regression.factors.settings import frame_of
from regression.output.made_runs import MadeRuns
from regression.output.one_sheet import one_sheet
from regression.problem.layout import StrataRequest
from regression.results.error_strata import error_degrees
from regression.results.over_models import optional_notes
from regression.results.plan import CUT_SHORT, Plan

if TYPE_CHECKING:
    from regression.experiment import Experiment
    from regression.search.strata.pipeline import StrataResult


def plan_in_strata(
    experiment: "Experiment",
    request: StrataRequest,
    made: MadeRuns,
    monitor: Monitor,
    options: dict[str, Any],
    notes: list[str],
) -> Plan:
    """`options` are the arguments of `Experiment.plan` that steer the search."""
    from regression.search.strata.pipeline import find_in_strata

    steering = {name: options[name] for name in ("refine", "seed", "effort")}
    found = find_in_strata(request, monitor, **steering)
    fields: dict[str, Any] = dict.fromkeys(Plan.__dataclass_fields__)
    fields |= _fields(experiment, request, made, found, options["seed"])
    notes = notes + optional_notes(request.plain, found.runs[request.free]) + fields["notes"]
    if found.status in CUT_SHORT and (fields["efficiency_bound"] or 0.0) < 1 - 1e-6:
        notes.append(CUT_SHORT[found.status])
    fields |= {"experiment": experiment, "status": found.status, "notes": tuple(notes)}
    kept = {"center_points": len(request.centre_at), "refine": bool(options["refine"])}
    limit = None if options["time_limit"] is None else float(options["time_limit"])
    fields["_options"] = options | kept | {"time_limit": limit}
    return Plan(**fields)


def _fields(
    experiment: "Experiment",
    request: StrataRequest,
    made: MadeRuns,
    found: "StrataResult",
    seed: int,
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
    if made.sheets:
        fields["earlier_sheet"] = one_sheet(layout, made.sheets)
    if found.bound is not None:
        fields["efficiency_bound"] = found.bound.efficiency
        fields["bound_set"] = _bound_set(request, found)
    rows = layout.space.model.rows(np.concatenate([plain.earlier.points, new.points]))
    every = Nesting.of(np.concatenate([made.groups, groups]), request.nesting.ratios)
    return fields | {"notes": _untestable(names, error_degrees(rows, every.groups))}


def _untestable(names: list[str], degrees: list[int]) -> list[str]:
    notes = [
        f"No degree of freedom is left for the variance of the stratum {name!r}, so the effects "
        "that are estimated between its groups cannot be tested. More groups would allow that."
        for name, left in zip(names, degrees, strict=False)
        if not left
    ]
    within = "No degree of freedom is left for the error within groups. Add runs to estimate it."
    return notes + [within] * (not degrees[-1])


def _bound_set(request: StrataRequest, found: "StrataResult") -> str:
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
    same = " and earlier runs" * bool(len(request.plain.earlier))
    same += " and prior on the optional terms" * bool(len(space.model.prior()))
    centre = " but no fixed centre points" * bool(len(request.centre_at))
    return f"{words}, with the same groups{same}{centre}{how}"
