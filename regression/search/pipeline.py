"""The steps from a request to a design: relax, exchange, refine, and prove."""

import math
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
from regression.search.checks import check_runs, require_estimable
from regression.search.corner_bound import corner_bound
from regression.search.proving import Ceiling, prove_runs
from regression.search.whole_runs import RunSearch

_SCANNED_UNASKED = 300_000_000  # Grid points × terms. Beyond this, a bound is not worth the wait.
_RELAXATION_SHARE = 0.4  # Of a time limit.
_SHARE_BEFORE_PROOF = 0.25
_AMPLE_SECONDS = 10.0  # A search at effort 1, on a problem that can be proven, takes far less.


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The runs that were free to choose, if any were asked for, and the relaxation's optimum."""

    chosen: Runs | None
    approximate: Approximate | None
    relaxation: RegionRelaxation
    status: str
    ceiling: Ceiling | None = None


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
    return 1e-4 if exact and space.model.cells > 25 else 1e-6


def find_design(
    request: Request,
    monitor: Monitor,
    *,
    refine: bool,
    seed: int,
    effort: float,
    client: Any,
    proof_work: float,
) -> SearchResult:
    space, criterion = request.space, request.criterion
    refine = refine and request.caps is None and space.movable
    relaxation = RegionRelaxation(request, monitor, _RELAXATION_SHARE if request.exact else 1.0)
    approximate = ceiling = None
    before = _before_proof(monitor, effort) if math.isinf(proof_work) else monitor
    search = RunSearch(request, before, seed, effort)
    with serial_blas():
        require_estimable(request)
        if not request.exact or client is not None or can_be_scanned(space):
            approximate = relaxation.on_candidates(client)
            with monitor, _surviving_interrupt(monitor):
                approximate = relaxation.off_grid(approximate) if refine else approximate
        if request.exact:
            with _surviving_interrupt(monitor):
                _search(search, approximate, relaxation.on_listed, refine)
            if before.reason == "interrupted":
                monitor.reason = before.reason
            if monitor.reason == "interrupted" and search.best is not None:
                search.try_quick(None, None)
            if refine:
                search.dial()
            if proof_work and search.best is not None:
                with _surviving_interrupt(monitor):
                    ceiling = _prove(search, approximate, relaxation.on_listed, monitor, proof_work)
            if search.best is not None and approximate is not None and space.table is None:
                with _surviving_interrupt(monitor):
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
    check_runs(request, search.best)
    status = monitor.reason or ("time_limit" if search.cut_short else "searched")
    if math.isinf(proof_work) and status != "interrupted":
        status = "searched" if _reaches(search, ceiling) else "time_limit"
    return SearchResult(search.best, approximate, relaxation, status, ceiling)


def _before_proof(monitor: Monitor, effort: float) -> Monitor:
    """A time limit is for the proof, so it is not to prolong the search before that."""
    if monitor.seconds_left > _AMPLE_SECONDS * effort:
        return Monitor(monitor.label, monitor.tol, progress=False)
    return monitor.child(monitor.tol, _SHARE_BEFORE_PROOF)


def _prove(
    search: RunSearch,
    approximate: Approximate | None,
    relaxed: ExactProblem | None,
    monitor: Monitor,
    work: float,
) -> Ceiling | None:
    """A proof that was not asked for counts only if it is complete."""
    request = search.request
    assert search.best is not None
    if _is_optimal(search, approximate):
        return Ceiling(request.criterion.log_phi(request.value(search.best)), math.isinf(work))
    if monitor.reason or not monitor.seconds_left:
        return None
    search.best, ceiling = prove_runs(request, search.best, relaxed, monitor, work)
    return ceiling if math.isinf(work) or _reaches(search, ceiling) else None


def _reaches(search: RunSearch, ceiling: Ceiling | None) -> bool:
    if ceiling is None or search.best is None:
        return False
    request = search.request
    return ceiling.efficiency(request.criterion.log_phi(request.value(search.best))) == 1


def _search(
    search: RunSearch, approximate: Approximate | None, relaxed: ExactProblem | None, refine: bool
) -> None:
    space = search.space
    search.try_orthogonal()
    search.try_classical()
    if _is_optimal(search, approximate):
        return
    if search.monitor.seconds_left < math.inf:
        search.try_quick(
            *((approximate.points, approximate.weights) if approximate else (None, None))
        )
    if search.best is not None and search.monitor.should_stop():
        return
    if approximate is None or approximate.candidates is None:
        search.exchange_coordinates()
    elif refine and len(new := unlisted(approximate.points, space.points)):
        # Of all the settings tried between the grid's, only the optimum's own are worth a search.
        search.exchange(np.concatenate([space.points, new]))
    else:
        search.exchange(space.points, relaxed)
    if refine:
        search.refine()


def _is_optimal(search: RunSearch, approximate: Approximate | None) -> bool:
    """Whether the runs so far are as good as a bound allows, so that a search would be idle."""
    request, criterion = search.request, search.request.criterion
    if search.best is None or request.slots is None:
        return False
    bounds = [corner_bound(request.space, criterion, request.fixed.points, len(request.slots))]
    bounds += [approximate.value_bound] if approximate else []
    value = request.value(search.best)
    return any(b is not None and criterion.efficiency(value, b) > 1 - 1e-9 for b in bounds)


@contextmanager
def _surviving_interrupt(monitor: Monitor) -> Iterator[None]:
    """After Ctrl-C the later steps still run, with no time to spend. A second Ctrl-C ends all."""
    try:
        yield
    except KeyboardInterrupt:
        if monitor.reason == "interrupted":
            raise
        monitor.reason = "interrupted"
