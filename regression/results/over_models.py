"""What a design does for each guess or rival, and for all of them together."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from designkit.arrays import Floats
from designkit.errors import InputError, NotEstimableError
from designkit.monitor import Monitor
from designkit.threads import serial_blas
from regression.factors.settings import free_name
from regression.model.ensemble import Ensemble
from regression.model.optional import WithOptional
from regression.problem.compound import CompoundCriterion, criterion_for
from regression.problem.design_space import DesignSpace
from regression.problem.request import Request, Runs
from regression.search.approximate import RegionRelaxation
from regression.search.checks import can_be_set
from regression.search.own_optima import with_optima
from regression.search.pipeline import SearchResult, can_be_scanned

_GAP = 1e-4
_NOTICEABLE = 0.01  # Of an efficiency.
_UNCHECKED = "The design could not be checked between the guesses used"


def member_table(request: Request, log_phis: Floats) -> pd.DataFrame:
    """The members, with their efficiencies in the last column."""
    model, criterion = request.space.model, request.criterion
    assert isinstance(model, Ensemble) and isinstance(criterion, CompoundCriterion)
    table = model.table()
    table[free_name("efficiency", table)] = np.exp(log_phis - criterion.optima[1])
    return table


def plan_additions(
    request: Request, outcome: SearchResult, given: Any, monitor: Monitor, refine: bool
) -> tuple[pd.DataFrame | None, list[str]]:
    """A plan's efficiency for each member, and cautions. `given` is the user's criterion."""
    model, criterion = request.space.model, request.criterion
    notes = optional_notes(request, outcome.chosen)
    if not isinstance(criterion, CompoundCriterion) or len(criterion.each) == 1:
        return None, notes
    log_phis = _log_phis(request, outcome)
    if np.ptp(criterion.optima, axis=0).max() > _NOTICEABLE:
        notes.append("The models' own optima are not settled, so each efficiency may be higher.")
    if (log_phis > criterion.optima[1] + 1e-6).any():
        notes.append("An efficiency above 100% means that the search missed that model's optimum.")
    if isinstance(model, Ensemble) and model.finer is not None:
        level = criterion.objective.combined(log_phis)
        try:
            with serial_blas():
                notes += _finer_notes(
                    request, outcome, model.finer(), given, level, monitor, refine
                )
        except (InputError, NotEstimableError) as error:
            notes.append(f"{_UNCHECKED}: {str(error).rstrip('.')}.")
        except KeyboardInterrupt:
            notes.append(f"{_UNCHECKED}: the check was interrupted.")
    return member_table(request, log_phis), notes


def _log_phis(request: Request, outcome: SearchResult) -> Floats:
    criterion, relaxed = request.blocked_criterion, outcome.approximate
    assert isinstance(criterion, CompoundCriterion)
    if (chosen := outcome.chosen) is not None:
        rows = request.rows(chosen.points, chosen.blocks)
    else:
        assert relaxed is not None
        rows = request.space.model.rows(relaxed.points) * np.sqrt(relaxed.weights)[:, None]
    return criterion.log_phis(np.concatenate([request.in_hand(), rows]))


def _finer_notes(
    request: Request,
    outcome: SearchResult,
    finer: Ensemble,
    given: Any,
    level: float,
    monitor: Monitor,
    refine: bool,
) -> list[str]:
    """A design may suit the nodes of a distribution better than what lies between them."""
    late = [f"{_UNCHECKED}: no time was left."]
    if monitor.reason == "interrupted" or (finer.over == "worst" and monitor.should_stop()):
        return late
    space = request.space.on_same_points(finer)
    request = replace(request, space=space, criterion=criterion_for(given, space))
    if finer.over == "worst":
        request = with_optima(request, monitor.child(2e-3), refine)
    criterion = request.criterion
    assert isinstance(criterion, CompoundCriterion)
    if np.ptp(criterion.optima, axis=0).max() > _NOTICEABLE / 2:
        return late
    found = float(criterion.combined(_log_phis(request, outcome)[None])[0])
    if abs(found - level) <= _NOTICEABLE:
        return []
    change = f"the criterion differs by {abs(math.expm1(found - level)):.0%} of efficiency"
    if finer.over == "worst":
        change = f"the least efficiency is {math.exp(found):.1%}"
    return [
        f"The guesses used are too few to stand for the distributions: on {len(finer):,} of them, "
        f"{change}. Raise draws."
    ]


def optional_notes(request: Request, chosen: Runs | None) -> list[str]:
    model = request.space.model.constituents[0]
    if not isinstance(model, WithOptional) or chosen is None:
        return []
    columns = model.columns((request.fixed + chosen).points)
    columns = columns / np.abs(columns).max(axis=0, initial=1e-300)
    room = np.linalg.matrix_rank(columns) - np.linalg.matrix_rank(columns[:, : model.first])
    if room == (count := len(model.parameters) - model.first):
        return []
    if not room:
        return ["These runs show nothing of the optional terms; add runs, or raise prior_spread."]
    return [f"These runs can estimate at most {room} of the {count} optional terms at once."]


class Judged:
    """Any runs on the space that plans are searched on, by one letter's criterion."""

    def __init__(self, space: DesignSpace, runs: Runs, letter: str) -> None:
        self.space, self.runs, self.monitor = (
            space,
            runs,
            Monitor(f"The best {letter} design", _GAP),
        )
        # Only beside a prior does the best design depend on the number of runs.
        self._count = len(runs) if len(space.model.prior()) else 1
        self._key = f"{letter} in {self._count} runs"
        if self._key not in space.optima:
            nothing, slots = runs[:0], np.zeros(self._count, np.int64)
            request = Request(space, criterion_for(letter, space), nothing, nothing, slots)
            space.optima[self._key] = [with_optima(request, self.monitor, True), None]
        self.request: Request = space.optima[self._key][0]
        blocked = replace(self.request, slots=runs.blocks)
        rows = blocked.rows(runs.points, runs.blocks) * math.sqrt(self._count / len(runs))
        self._criterion, self._rows = blocked.blocked_criterion, np.r_[blocked.in_hand(), rows]

    def members(self) -> pd.DataFrame:
        assert isinstance(self._criterion, CompoundCriterion)
        return member_table(self.request, self._criterion.log_phis(self._rows))

    def efficiency(self) -> float:
        """Against the best one design, on the candidates and the runs' own settings."""
        space, known, points = self.space, self.space.optima[self._key], self.runs.points
        if not can_be_scanned(space):
            return math.nan
        own = points[can_be_set(space.region, points) & (space.table is None)]
        with serial_blas(), self.monitor:
            relaxation = RegionRelaxation(self.request, self.monitor)
            if (best := known[1]) is None:
                best = relaxation.on_candidates()
                best = relaxation.with_peaks(best) if space.movable and space.listed else best
            bound = relaxation.widened(best, own)
        if self.monitor.reason == "interrupted":
            raise KeyboardInterrupt
        known[1] = best
        return self._criterion.efficiency(self._criterion.value(self._rows), bound)


def judged_as_searched(space: DesignSpace) -> bool:
    """Whether the fitted model alone says too little: one of several, or a bare intercept."""
    wider = space.searched.model
    return isinstance(wider, Ensemble) or (isinstance(wider, WithOptional) and not space.model.used)


def compound_efficiency(space: DesignSpace, runs: Runs) -> pd.Series:
    """D, A and I on the searched space. G has no meaning there, nor has D for a mean variance."""
    letters = "AI" if member_letter(space) == "A" else "DAI"
    values = {letter: Judged(space, runs, letter).efficiency() for letter in letters}
    return pd.Series(dict.fromkeys("DAIG", math.nan) | values, name="efficiency")


def member_efficiencies(space: DesignSpace, runs: Runs) -> pd.DataFrame | None:
    if not isinstance(space.model, Ensemble) or len(space.model) == 1:
        return None
    return Judged(space, runs, member_letter(space)).members()


def further_figures(
    space: DesignSpace, runs: Runs, members: pd.DataFrame | None
) -> dict[str, float]:
    """What a summary adds for guesses, rivals and optional terms."""
    if members is not None and isinstance(space.model, Ensemble):
        each, letter = members.iloc[:, -1].to_numpy(), member_letter(space)
        mean = float(np.prod(each**space.model.weights))
        return {f"least {letter} efficiency": each.min(), f"mean {letter} efficiency": mean}
    if isinstance(space.model, WithOptional) and space.model.primary.used:
        return {"Bayesian D efficiency": Judged(space, runs, "D").efficiency()}
    return {}


def member_letter(space: DesignSpace) -> str:
    return "A" if isinstance(space.model, Ensemble) and space.model.over == "variance" else "D"
