"""From the runs that a search found to the tables and words of a `Plan`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from designkit.arrays import Floats, Ints
from regression.factors.settings import frame_of
from regression.model.confounding import confounded_groups, in_words, nearly_singular
from regression.model.ensemble import Ensemble
from regression.output.made_runs import MadeRuns
from regression.output.one_sheet import one_sheet
from regression.output.sheets import SheetLayout
from regression.problem.request import Request, Runs, block_effects
from regression.results.plan import CUT_SHORT, Plan
from regression.search.aliasing import aliased_main_effect, has_aliases
from regression.search.block_bound import efficiency_in_blocks
from regression.search.corner_bound import corner_bound
from regression.search.pipeline import SearchResult

if TYPE_CHECKING:
    from regression.experiment import Experiment

_UNPROVEN = "Rounding errors spoil the bound, as the model's columns are nearly dependent."


def assemble(
    experiment: "Experiment",
    request: Request,
    outcome: SearchResult,
    rng: np.random.Generator,
    notes: list[str],
) -> Plan:
    """Put a design into tables. Values are recomputed here, from the runs as they are returned."""
    criterion, relaxed, chosen = request.criterion, outcome.approximate, outcome.chosen
    found: dict[str, Any] = dict.fromkeys(Plan.__dataclass_fields__)
    count = 1 if chosen is None else len(chosen) + len(request.fixed)
    if relaxed is not None:
        shares = outcome.relaxation.runs(relaxed)
        table = _settings(request, relaxed.points, relaxed.index)
        table[experiment._sheets.weight] = shares / shares.sum()
        found["approximate"] = table.iloc[np.lexsort(relaxed.points.T[::-1])].reset_index(drop=True)
        found["value"] = found["approximate_value"] = criterion.per_run(relaxed.value, count)
        bound = criterion.efficiency(relaxed.value, relaxed.value_bound)
        found["efficiency_bound"] = found["approximate_bound"] = bound
        found["bound_set"] = _bound_set(request, relaxed.candidates)
        if relaxed.candidates is not None:
            found["candidates"] = _settings(request, relaxed.candidates, slice(None))
            found["sensitivity"] = outcome.relaxation.sensitivity(relaxed, relaxed.candidates)
            if request.spacing is not None:
                found["sensitivity"] /= found["sensitivity"].max()
    if chosen is not None:
        value, new = request.value(chosen), request.centre + chosen
        new = new[np.lexsort([rng.permutation(len(new)), new.blocks])]
        found["runs"] = _numbered(experiment._sheets, request, new, len(request.earlier))
        found["value"] = criterion.per_run(value, count)
        if relaxed is not None:
            found["efficiency_bound"] = criterion.efficiency(value, relaxed.value_bound)
        found |= _from_corners(request, value, found)
        found |= _from_blocks(request, outcome, found)
        found |= _from_proof(request, outcome, value, found)
        if len(request.earlier):
            found["earlier"] = _numbered(experiment._sheets, request, request.earlier, None)
        if request.cost is not None:
            found["cost"] = float(request.cost(new.points, new.index).sum())
        notes = notes + _cautions(request, request.fixed + chosen) + _aliases(request, chosen)
    if (bound := found["efficiency_bound"] or 0.0) > 1:
        found["efficiency_bound"] = found["approximate_bound"] = found["bound_set"] = None
        notes = [*notes, _UNPROVEN]
    if outcome.status in CUT_SHORT and not 1 - 1e-6 <= bound <= 1:
        notes = [*notes, CUT_SHORT[outcome.status]]
    found |= {"experiment": experiment, "criterion": criterion.name, "aim": criterion.words}
    found |= {"status": outcome.status, "notes": tuple(notes)}
    return Plan(**found)


def after_earlier(plan: Plan, made: MadeRuns, layout: SheetLayout) -> Plan:
    """Number the runs and blocks on from those of the earlier sheets, and keep these."""
    if plan.runs is None:
        return plan
    if made.sheets:
        plan = replace(plan, earlier_sheet=one_sheet(layout, made.sheets))
    runs = made.continued(plan.runs, layout.block)
    return replace(plan, runs=runs, earlier=made.numbered(plan.earlier, layout.block))


def _from_proof(
    request: Request, outcome: SearchResult, value: float, found: dict[str, Any]
) -> dict[str, Any]:
    """What branch and bound adds. Only a proof that was asked for replaces the usual bound."""
    known = found["efficiency_bound"] or 0.0
    if outcome.ceiling is None or known > 1:
        return {}
    bound = outcome.ceiling.efficiency(request.criterion.log_phi(value))
    if bound < known:
        return {}
    words = _bound_set(request, request.space.points, blocks=request.block_count > 1)
    proof = "complete" if bound == 1 else "partial"
    replaced = {"efficiency_bound": bound, "bound_set": words} if outcome.ceiling.asked else {}
    return {"proof": proof, "proof_set": words, **replaced}


def _from_corners(request: Request, value: float, found: dict[str, Any]) -> dict[str, Any]:
    """The bound over the whole box, if there is one and it is the sharper."""
    criterion, known = request.criterion, found["efficiency_bound"]
    if request.slots is None:
        return {}
    best = corner_bound(request.space, criterion, request.fixed.points, len(request.slots))
    if best is None or (bound := criterion.efficiency(value, best)) <= (known or 0.0):
        return {}
    words = found["bound_set"] or _with_shared("all settings of the factors", request)
    return {"efficiency_bound": bound, "bound_set": words}


def _from_blocks(request: Request, outcome: SearchResult, found: dict[str, Any]) -> dict[str, Any]:
    """The bound against plans in the same blocks, if it is the sharper."""
    relaxed, known = outcome.approximate, found["efficiency_bound"] or 0.0
    if relaxed is None or relaxed.candidates is None or outcome.chosen is None:
        return {}
    monitor = outcome.relaxation.monitor
    bound = efficiency_in_blocks(request, outcome.chosen, relaxed.candidates, known, monitor)
    if bound <= known:
        return {}
    words = _bound_set(request, relaxed.candidates, blocks=True)
    return {"efficiency_bound": bound, "bound_set": words}


def _aliases(request: Request, chosen: Runs) -> list[str]:
    pair = has_aliases(request) and aliased_main_effect(request, request.fixed + chosen)
    if not pair:
        return []
    return [
        f"Some main effects cannot be told from two-factor interactions, such as {pair[0]} from "
        f"{pair[1]} (resolution III). More runs may separate them."
    ]


def _settings(request: Request, points: Floats, index: Ints | slice | None) -> pd.DataFrame:
    table = request.space.table
    if table is None or index is None:
        return frame_of(request.space.region.factors, points)
    return table.iloc[index].reset_index(drop=True)


def _numbered(layout: SheetLayout, request: Request, runs: Runs, after: int | None) -> pd.DataFrame:
    """`after` numbers the run before these. It is None for earlier runs, which no table lists."""
    table = _settings(request, runs.points, None if after is None else runs.index)
    if request.block_count > 1:
        table.insert(0, layout.block, runs.blocks + 1)
    first = (after or 0) + 1
    return table.set_axis(pd.RangeIndex(first, first + len(runs), name=layout.run))


def _bound_set(request: Request, candidates: Floats | None, blocks: bool = False) -> str:
    space = request.space
    if candidates is None:
        where = "" if space.region.is_box else " where allowed"
        words = f"the grid of {space.size:,} settings{where}"
    elif space.table is not None:
        words = f"the {len(candidates):,} rows of the table of candidates"
    elif (
        sum(map(len, space.axes)) == sum(f.count for f in space.region.factors)
        and not space.region.components
    ):
        words = f"all {len(candidates):,} allowed settings"
    else:
        parts = ["a grid"] + ["the region's vertices and edges"] * (not space.region.is_box)
        parts += ["the best settings found between them"] * (len(candidates) > len(space.points))
        words = f"{len(candidates):,} candidate settings ({', '.join(parts)})"
    return _with_shared(words, request, blocks)


def _with_shared(words: str, request: Request, blocks: bool = False) -> str:
    shared = {
        "blocks": blocks,
        "earlier runs": len(request.earlier),
        "centre points": len(request.centre),
        "limits on repeats": request.caps is not None,
        "budget": request.budget is not None,
        "least spacing": request.spacing is not None,
        "prior on the optional terms": len(request.space.model.prior()),
    }
    same = " and ".join(name for name, present in shared.items() if present)
    words = f"{words}, with the same {same}" if same else words
    model = request.space.model
    return f"{words}, by {model.covers}" if isinstance(model, Ensemble) and model.covers else words


def _cautions(request: Request, runs: Runs) -> list[str]:
    model = max(request.space.model.required, key=lambda each: len(each.parameters))
    rows = model.rows(runs.points, block_effects(runs.blocks, request.block_count))
    if not request.criterion.needs_all and (groups := confounded_groups(model, rows)):
        confounded = in_words(groups)
        return [f"These runs estimate what was asked for, but not the whole model: {confounded}."]
    if not request.criterion.needs_all and nearly_singular(
        model.rows(runs.points), model.rows(request.space.spread(10 * request.space.width + 200))
    ):
        return ["These runs estimate what was asked for, but can hardly fit the whole model."]
    if len(rows) == rows.shape[1] and model.family == "normal":
        return ["There are as many runs as parameters, so none is left to estimate the error."]
    return []
