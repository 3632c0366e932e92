"""The proof that no plan on the listed candidates is better, by the core's branch and bound.

It starts from the runs that the search has settled on, and replaces them only by better ones. What
it proves is a ceiling on every rival's value, with which the plan is compared as it is returned.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from designkit.arrays import Ints
from designkit.errors import InputError
from designkit.exact.multistart import SearchOptions
from designkit.exact.proof.search import BRIEF_WORK, ProvingSearch, is_small
from designkit.exact.relaxation import ExactProblem
from designkit.exact.search import OPTIMAL_GAP
from designkit.monitor import Monitor
from regression.problem.compound import CompoundCriterion
from regression.problem.request import Request, Runs

_PROVEN = 1 - 1e-7  # As in the core.


class Ceiling(NamedTuple):
    """No plan of whole runs on the listed candidates has a greater log φ.

    `asked` says whether the caller asked for the proof.
    """

    log_phi: float
    asked: bool

    def efficiency(self, log_phi: float) -> float:
        bound = math.exp(min(log_phi - self.log_phi, 0.0))
        return 1.0 if bound >= _PROVEN else bound


def refuse_proof(prove: Any, obstacle: str | None) -> None:
    """Check the argument. A proof that is asked for is never left out in silence."""
    if prove is not None and not isinstance(prove, bool | np.bool_):
        raise InputError(f"prove must be True, False or None, not {prove!r}")
    if prove and obstacle:
        raise InputError(f"prove cannot be used here: {obstacle}")


def proof_work(request: Request, prove: Any, refine: bool) -> float:
    """The operations that the proof may take."""
    refuse_proof(prove, obstacle := _obstacle(request, refine))
    if prove is not None or obstacle:
        return math.inf if prove else 0.0
    count = len(request.space.points) * len(request.open_blocks)
    return BRIEF_WORK if is_small(count, request.blocked_criterion.width) else 0.0


def _obstacle(request: Request, refine: bool) -> str | None:
    space = request.space
    if not request.exact:
        return "it compares plans of whole runs; give runs or a budget"
    if isinstance(request.criterion, CompoundCriterion) or space.model.depth > 1:
        return "it serves one model at one guess, not several guesses, rivals or responses"
    if request.spacing is not None:
        return "it does not serve min_spacing"
    if not space.listed:
        return f"the grid of {space.size:,} settings is too large to list; give fewer levels"
    if refine and request.caps is None and space.movable:
        return (
            "it covers listed settings, but these runs may leave the grid; list the levels of each "
            "factor, or set refine to false and give a few levels"
        )
    if request.caps is not None and len(request.open_blocks) > 1:
        return "it does not serve blocks together with limits on repeats"
    return None


def prove_runs(
    request: Request, runs: Runs, relaxed: ExactProblem | None, monitor: Monitor, work: float
) -> tuple[Runs, Ceiling | None]:
    """The best runs, and the ceiling that was reached. It is None if nothing was.

    The problem without blocks may be `relaxed` already.
    """
    points, criterion = request.space.points, request.criterion
    if request.block_count > 1:
        problem = request.in_blocks(points)
    else:
        problem = relaxed or request.unblocked(points)
    with monitor.child(OPTIMAL_GAP, progress=None if math.isinf(work) else False) as child:
        search = ProvingSearch(problem, child, SearchOptions(1.0, 0, False))
        search.run_from(_counts(request, runs), work)
    if (best := search.multistart.best).loss == math.inf:
        return runs, None
    found = request.chosen_runs(points, np.repeat(best.support, best.counts))
    before, after = (criterion.log_phi(request.value(each)) for each in (runs, found))
    # A determinant with the blocks' columns in it is averaged over more parameters.
    order = problem.source.shape[1] / criterion.size if problem.criterion.name == "D" else 1.0
    gap = -math.log(max(search.efficiency_bound(best), 1e-300)) * order
    return found if after > before + 1e-10 else runs, Ceiling(after + gap, math.isinf(work))


def _counts(request: Request, runs: Runs) -> Ints | None:
    """The runs as counts in that problem; None if some are not at listed settings."""
    points, blocks, index = request.space.points, request.open_blocks, runs.index
    if request.space.table is None:
        numbers = {tuple(point): at for at, point in enumerate(points.tolist())}
        index = np.array([numbers.get(tuple(point), -1) for point in runs.points.tolist()])
    if index.min() < 0:
        return None
    places = np.searchsorted(blocks, runs.blocks) * len(points) + index
    return np.bincount(places, minlength=len(blocks) * len(points))
