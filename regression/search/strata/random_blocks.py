"""Many random blocks, in which no factor is held, by compiled sweeps with the blocks absorbed."""

import math

import numpy as np

from designkit.arrays import Floats
from designkit.exact.absorption import Blocking
from designkit.monitor import Monitor
from designkit.threads import in_parallel
from regression.problem.blocks import absorbs, bordered_rows
from regression.problem.layout import StrataRequest
from regression.search.movers import Tabulated

_WORK = 4e9  # Operations for each start at effort 1.
_STARTS, _MOST_SWEEPS = 2, 1000
_FEWEST_RUNS = 200  # With fewer, the annealing of groups affords enough sweeps.


def in_random_blocks(
    request: StrataRequest, monitor: Monitor, effort: float, seed: int
) -> Floats | None:
    """The settings of all new runs; None if this search does not apply, or found nothing."""
    (ratio, *inner), groups = request.nesting.ratios, request.nesting.groups[:, 0]
    space, criterion, count = request.plain.space, request.plain.criterion, groups.max() + 1
    if inner or not ratio or request.strata[0].factors or len(groups) < _FEWEST_RUNS:
        return None
    if not absorbs(space.model, count) or (tabulated := Tabulated.of(space, criterion)) is None:
        return None
    priors = np.zeros((count, space.width + 1))
    priors[:, -1] = 1 / math.sqrt(ratio)
    centre = bordered_rows(space.model, request.plain.centre.points)
    fixed = np.concatenate([priors, centre, np.pad(request.fixed, ((0, 0), (0, 1)))])
    blocks = np.pad(np.r_[np.arange(count), groups[request.centre_at]], (0, len(request.fixed)))
    blocking = Blocking(blocks, groups[request.free], random=True)
    work = len(groups) * tabulated.tables.work(space.width, criterion.power)
    sweeps = math.ceil(effort * min(_WORK / work, _MOST_SWEEPS))

    def anneal(number: int) -> Floats | None:
        rng = np.random.default_rng([seed, number])
        design = tabulated.design(
            criterion, fixed, tabulated.starts(len(blocking.free), rng), blocking
        )
        if design is None:
            return None
        for _ in design.cool(tabulated.tables, sweeps, rng, monitor):
            if (monitor.parent or monitor).reason:
                break
        points = np.empty((len(groups), len(space.axes)))
        points[request.free] = tabulated.settings(design.points)
        points[request.centre_at] = request.plain.centre.points
        return points

    found = [points for points in in_parallel(anneal, range(_STARTS)) if points is not None]
    best = max(found, key=request.log_phi, default=None)
    return best if best is not None and request.log_phi(best) > -math.inf else None
