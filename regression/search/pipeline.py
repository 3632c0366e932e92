"""The steps from a request to a design: relax, exchange, refine, and prove."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from designkit.errors import ConvergenceWarning, InfeasibleError
from designkit.exact.design import INTERRUPTED
from designkit.exact.relaxation import ExactProblem
from designkit.messages import warn
from designkit.monitor import Monitor
from designkit.threads import serial_blas
from regression import plan_limits
from regression.problem.design_space import DesignSpace
from regression.problem.request import Request, Runs
from regression.search.approximate import Approximate, RegionRelaxation, unlisted
from regression.search.whole_runs import RunSearch

_SCANNED_UNASKED = 300_000_000  # Grid points × terms. Beyond this, a bound is not worth the wait.
_RELAXATION_SHARE = 0.4  # Of a time limit.


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The runs that were free to choose, if any were asked for, and the relaxation's optimum."""

    chosen: Runs | None
    approximate: Approximate | None
    relaxation: RegionRelaxation
    status: str


def can_be_scanned(space: DesignSpace) -> bool:
    """Whether a bound for an exact design is cheap enough, or was asked for with `levels`."""
    if space.listed:
        return True
    # What constraints leave of a coarse grid would be too weak a rival to make a bound worth much.
    unasked = 0 if space.region.continuous[space.region.involved].any() else _SCANNED_UNASKED
    most = plan_limits.SCANNED_CELLS if space.levels_given else unasked
    return not space.region.equalities.any() and space.size * space.width <= most


def default_tolerance(space: DesignSpace, exact: bool) -> float:
    """Whole runs of a large model fall far short of the bound, so its last digits say nothing."""
    if not space.listed:
        return 3e-3 if exact else 1e-4
    return 1e-4 if exact and space.width > 25 else 1e-6


def find_design(
    request: Request, monitor: Monitor, *, refine: bool, seed: int, effort: float, client: Any
) -> SearchResult:
    space, criterion = request.space, request.criterion
    refine = refine and request.caps is None and space.movable
    relaxation = RegionRelaxation(request, monitor, _RELAXATION_SHARE if request.exact else 1.0)
    approximate = None
    search = RunSearch(request, monitor, seed, effort)
    with serial_blas():
        if not request.exact or client is not None or can_be_scanned(space):
            approximate = relaxation.on_candidates(client)
            with monitor, _surviving_interrupt(monitor):
                approximate = relaxation.off_grid(approximate) if refine else approximate
        if request.exact:
            with _surviving_interrupt(monitor):
                _search(search, approximate, relaxation.on_listed, refine)
                if search.best is not None and approximate is not None and refine:
                    approximate = relaxation.including(approximate, search.best.points)
    if not request.exact and approximate is not None:
        status = monitor.conclude(criterion.efficiency(approximate.value, approximate.value_bound))
        return SearchResult(None, approximate, relaxation, status)
    if monitor.reason == "interrupted":
        if search.best is None:
            raise KeyboardInterrupt
        warn(INTERRUPTED, ConvergenceWarning)
    if search.best is None:
        raise InfeasibleError(
            f"no design was found that estimates what {criterion.name} asks for with this many "
            "runs; add runs or time, or use fewer blocks"
        )
    return SearchResult(search.best, approximate, relaxation, monitor.reason or "searched")


def _search(
    search: RunSearch, approximate: Approximate | None, relaxed: ExactProblem | None, refine: bool
) -> None:
    space = search.space
    search.try_orthogonal()
    if approximate is None or approximate.candidates is None:
        search.exchange_coordinates()
    elif refine and len(new := unlisted(approximate.points, space.points)):
        # Of all the settings tried between the grid's, only the optimum's own are worth a search.
        search.exchange(np.concatenate([space.points, new]))
    else:
        search.exchange(space.points, relaxed)
    if refine:
        search.refine()


@contextmanager
def _surviving_interrupt(monitor: Monitor) -> Iterator[None]:
    """After Ctrl-C the later steps still run, with no time to spend. A second Ctrl-C ends all."""
    try:
        yield
    except KeyboardInterrupt:
        if monitor.reason == "interrupted":
            raise
        monitor.reason = "interrupted"
