"""The steps from a request in strata to a design: count the groups, anneal, refine, and prove."""

from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.errors import ConvergenceWarning, InfeasibleError
from designkit.exact.design import INTERRUPTED
from designkit.exact.strata.annealing import Annealing
from designkit.exact.strata.bounds import StrataBound, efficiency_bound
from designkit.exact.strata.design import StrataProblem
from designkit.exact.strata.nesting import Nesting
from designkit.exact.strata.tree import Forest, Part, numbered
from designkit.messages import listed, warn
from designkit.monitor import Monitor
from designkit.threads import serial_blas
from regression.model.confounding import dependences, not_estimable
from regression.problem.criteria import ModelCriterion
from regression.problem.design_space import DesignSpace
from regression.problem.layout import StrataRequest
from regression.problem.request import Runs
from regression.search.checks import check_runs, require_estimable
from regression.search.strata import STRATA_TOLERANCE
from regression.search.strata.candidates import StrataCandidates
from regression.search.strata.random_blocks import in_random_blocks
from regression.search.strata.refinement import GroupRefinement

_SEARCH_SHARE, _REFINING_SHARE = 0.7, 0.5  # Of the time that is left.
_MOST_REFINED_CELLS = 100_000


class StrataResult(NamedTuple):
    """The new runs in the request's order, and their bound over so many candidates."""

    runs: Runs
    bound: StrataBound | None
    candidates: int
    status: str


def find_in_strata(
    request: StrataRequest, monitor: Monitor, *, refine: bool, seed: int, effort: float
) -> StrataResult:
    plain, space = request.plain, request.plain.space
    refine = refine and space.movable
    with serial_blas(), monitor:
        require_estimable(plain)
        candidates = StrataCandidates(space, request.depths, plain.centre.points)
        forest = Forest(candidates.parts, request.depths, len(request.strata) + 1)
        problem = _problem(request, forest)
        search = Annealing(problem, forest, (request.centre_at, plain.centre.points))
        with monitor.catching_interrupts():
            child = monitor.child(monitor.tol, _SEARCH_SHARE)
            points = in_random_blocks(request, child, effort, seed)
            search.cut_short = child.reason == "time_limit"
            points = search.run(child, effort, seed) if points is None else points
            if points is None:
                raise KeyboardInterrupt if monitor.reason == "interrupted" else _none_found(request)
            if refine and len(points) * space.width <= _MOST_REFINED_CELLS:
                child, refinement = (
                    monitor.child(monitor.tol, _REFINING_SHARE),
                    GroupRefinement(request),
                )
                moved = refinement.refined(
                    problem, points, lambda: bool(monitor.reason) or child.should_stop()
                )
                points = moved if request.log_phi(moved) > request.log_phi(points) else points
            if refine:
                points = GroupRefinement(request).dialled(points)
            runs = _checked(request, points)
            bound = _bound(problem, candidates, points, monitor)
    if monitor.reason == "interrupted":
        warn(INTERRUPTED, ConvergenceWarning)
    status = monitor.reason or ("time_limit" if search.cut_short else "searched")
    count = 0 if candidates.listed is None else len(candidates.listed.rows)
    return StrataResult(runs, bound, count, status)


def proven_efficiency(
    space: DesignSpace, criterion: ModelCriterion, nesting: Nesting, depths: Ints, points: Floats
) -> float | None:
    """A bound for any regular design, against all that have its groups."""
    rows, monitor = space.model.rows(points), Monitor("The best design", STRATA_TOLERANCE)
    with serial_blas():
        problem = StrataProblem(nesting, rows, space.model.prior(), _target(criterion))
        bound = _bound(problem, StrataCandidates(space, depths, points[:0]), points, monitor)
    if monitor.reason == "interrupted":
        raise KeyboardInterrupt
    return None if bound is None else bound.efficiency


def _target(criterion: ModelCriterion) -> Floats | None:
    if criterion.power == 0:
        return None
    return np.eye(criterion.width) if criterion.target is None else criterion.target


def _bound(
    problem: StrataProblem, candidates: StrataCandidates, points: Floats, monitor: Monitor
) -> StrataBound | None:
    if (every := candidates.listed) is None:
        return None
    own = Part(every.columns, points, candidates.model.rows(points))
    bound = efficiency_bound(problem, every, own, candidates.depths, monitor)
    if not 0 < bound.efficiency < 1 + 1e-8:
        return None
    return bound._replace(efficiency=min(bound.efficiency, 1.0))


def _problem(request: StrataRequest, forest: Forest) -> StrataProblem:
    """Check that the model can be fitted at all, and with these groups."""
    model, rng = request.plain.space.model, np.random.default_rng(0)
    size = len(model.parameters) * 6 + 300
    for count in (size, 8 * size):
        # Each of these designs has pairs of runs that share their groups down to one stratum.
        probes = []
        for level in range(len(request.strata)):
            shared = np.arange(forest.levels) <= level
            path = forest.random_path(np.arange(2 * count)[:, None] // (1 + shared), rng)
            probes.append(forest.rows(path))
        typical = probes[0] if len(forest.parts) > 1 or count == size else forest.tables.rows
        if not dependences(np.concatenate([request.fixed, typical])):
            break
    else:
        raise not_estimable(model, np.concatenate([request.fixed, typical]))
    problem = StrataProblem(
        request.nesting, typical, request.fixed, _target(request.plain.criterion)
    )
    for level, pairs in enumerate(probes):
        _require_enough_groups(request, problem, level, pairs[::2] - pairs[1::2], forest)
    return problem


def _require_enough_groups(
    request: StrataRequest, problem: StrataProblem, level: int, within: Floats, forest: Forest
) -> None:
    """Each combination of parameters that no difference within a group shows needs a group."""

    def unseen(differences: Floats) -> int:
        rows = np.concatenate([problem.fixed, problem.apply(differences)])
        return problem.width - int(np.linalg.matrix_rank(rows, 1e-8 * np.sqrt(len(rows))))

    count = int(request.nesting.groups[:, level].max()) + 1
    if unseen(within) <= count:
        return
    if (needed := unseen(np.concatenate([within, *_differences(forest, level)]))) <= count:
        return
    name = request.strata[level].name
    hard = [factor for stratum in request.strata[: level + 1] for factor in stratum.factors]
    left = " that the earlier runs leave open" * bool(len(request.plain.earlier))
    raise InfeasibleError(
        f"too few groups in the stratum {name!r}: at least {needed} are needed, not {count}, "
        f"because {needed} parameters{left} can be estimated only between groups, within which "
        f"{listed(hard)} cannot change. With {needed + 1} or more, those can be tested too. Add "
        "groups, or drop terms in these factors"
    )


def _differences(forest: Forest, level: int) -> list[Floats]:
    """Every candidate of each part against the first of its node, since a sample may miss one."""
    rng, found = np.random.default_rng(0), []
    rows = [part.rows[tree.order] for part, tree in zip(forest.parts, forest.trees, strict=True)]
    for at, tree in enumerate(forest.trees):
        differences = rows[at] - rows[at][tree.heads(level)[tree.nodes[:, level]]]
        for other in rows[:at] + rows[at + 1 :]:
            differences *= other[rng.integers(len(other), size=len(differences))]
        found.append(differences)
    return found


def _checked(request: StrataRequest, points: Floats) -> Runs:
    """The last word on the runs, with their rows in a table of candidates."""
    space, runs = request.plain.space, Runs.at(points)
    if space.table is not None:
        codes = numbered(np.concatenate([space.points, points]))
        rows = np.unique(codes[: len(space.points)], return_index=True)[1]
        runs = Runs(points, runs.blocks, rows[codes[len(space.points) :]])
    check_runs(request.plain, runs[request.free])
    if not request.held(points).all() or dependences(request.rows(points)):
        raise _none_found(request)
    return runs


def _none_found(request: StrataRequest) -> InfeasibleError:
    centre = ", or use fewer centre points" * bool(len(request.centre_at))
    return InfeasibleError(
        f"no design was found that can fit the model with these groups; add groups of "
        f"{request.strata[0].name}, runs or time{centre}"
    )
