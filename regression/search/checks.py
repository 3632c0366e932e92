"""Whether settings can do their job: the candidates at the start, and the runs at the very end."""

import math

import numpy as np

from designkit.arrays import Bools, Floats
from designkit.candidates.frame import triangle
from designkit.errors import InfeasibleError, InputError
from regression.factors.settings import words_for
from regression.model.confounding import confounded_groups, in_words, not_estimable
from regression.model.rows import Model
from regression.problem.design_space import DesignSpace
from regression.problem.request import Request, Runs
from regression.region.region import Region

_NUDGE = 1e-5  # Of each range.
_NOISE = 100.0  # What a nudge outweighs by this factor rests on a ten-millionth of the ranges.
_FIRST_LOOK = 2000


def require_estimable(request: Request) -> None:
    """Refuse a region on which only the slack of its constraints tells the parameters apart."""
    space, criterion = request.space, request.criterion
    if space.region.is_box or space.table is not None:
        return
    rng = np.random.default_rng(0)
    points = space.points if space.listed else space.starts(4 * space.width + 100, rng)
    few = rng.permutation(points)[: _FIRST_LOOK + 4 * space.width]
    for model in space.model.required:
        if _without_noise(space, model, np.r_[request.fixed.points, few]) is None:
            continue
        if (rows := _without_noise(space, model, np.r_[request.fixed.points, points])) is None:
            continue
        whole = criterion.needs_all or model is not space.model
        if whole or criterion.log_phi(criterion.value(rows)) == -math.inf:
            raise not_estimable(model, rows)


def check_runs(request: Request, chosen: Runs) -> None:
    """The last word on the runs, as they are returned: constraints, steps, budget and rank."""
    space, criterion, new = request.space, request.criterion, request.centre + chosen
    region, runs = space.region, request.fixed + chosen
    if space.table is None and not (valid := can_be_set(region, new.points)).all():
        place = words_for(region.factors, new.points[valid.argmin()])
        raise InfeasibleError(
            f"no runs were found that meet the constraints on the factors' steps: {place} does "
            "not. Use finer steps, or loosen the constraints"
        )
    if request.cost and request.budget:
        spent = request.cost(chosen.points, chosen.index).sum()
        if spent > request.budget * (1 + 1e-9):
            raise InfeasibleError(f"the runs found cost {spent:g}, over the budget; raise it")
    thin = criterion.needs_all and not region.is_box and space.table is None
    for model in space.model.required if thin else ():
        if (rows := _without_noise(space, model, runs.points)) is None:
            continue
        cause = in_words(confounded_groups(model, rows)) or "they are nearly singular"
        raise InfeasibleError(
            f"the best runs found cannot fit the model: {cause}. Add runs or time, drop a term, "
            "or loosen the constraints"
        )


def can_be_set(region: Region, points: Floats) -> Bools:
    """Which points are allowed, and on the factors' steps and levels."""
    valid = region.allowed(points)
    for factor, settings in zip(region.factors, points.T, strict=True):
        if not factor.continuous:
            valid &= np.isin(settings, factor.grid(2))
        elif factor.step:
            valid &= np.abs(factor.dialled(settings) - settings) <= 1e-4 * factor.step
    return valid


def _without_noise(space: DesignSpace, model: Model, points: Floats) -> Floats | None:
    """The model's columns less the directions that only rounding fills; None if there are none.

    Settings meet an equality to ten digits or so, and the rest looks like information. It is
    known by this: nudging the settings changes it many times over.
    """
    region, columns = space.region, model.columns(points)
    inwards = np.where(points > region.low + region.span / 2, -_NUDGE, _NUDGE) * region.continuous
    reach = region.span * space.scales.shares(points)
    nudged = points + inwards * reach * np.random.default_rng(0).random(points.shape)
    try:
        changes = model.columns(nudged) - columns
    except InputError:  # The model ends with the region.
        changes = _NUDGE * columns * np.random.default_rng(0).normal(size=columns.shape)
    # A column that is all rounding is measured by what the nudge does to it.
    sizes = np.maximum(np.abs(columns), np.abs(changes) * 100).max(axis=0, initial=1e-300)
    _, sides, directions = np.linalg.svd(triangle(columns / sizes))
    weak, changes = sides <= 1e-6 * sides[0], changes / sizes @ directions.T
    empty = (np.linalg.norm(changes, axis=0) > _NOISE * sides) | (sides <= 1e-14 * sides[0])
    if not (noise := directions[weak & empty]).any():
        return None
    noise = np.where(np.abs(noise) > 1e-7, noise, 0.0)
    return columns - (columns / sizes) @ np.linalg.pinv(noise) @ noise * sizes
