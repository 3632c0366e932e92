"""The entry points of the core."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from designkit.candidates.models import Models
from designkit.candidates.stored import as_source
from designkit.criteria.named import Criterion, as_criterion
from designkit.dense.constrained import solve_within
from designkit.dense.driver import solve_freely
from designkit.dense.methods.choice import AUTOMATIC, Method, MethodOptions, choose_method
from designkit.dense.models.scaled_models import name_of, prepare_models, read_criteria
from designkit.dense.models.solution import method_for, solve_models, value_over
from designkit.dense.scaled_problem import Prior, ScaledProblem, prepare, value_of
from designkit.dense.starts import Start, read_start, read_weights
from designkit.dense.weight_limits import Limits, read_limits
from designkit.errors import InputError
from designkit.monitor import Monitor, Progress
from designkit.results import Dual, ModelsSolution, Solution
from designkit.sparse.wide import solve_if_wide
from designkit.threads import serial_blas

if TYPE_CHECKING:
    from scipy.optimize import LinearConstraint

Criteria = str | Criterion | Sequence[str | Criterion]


def solve(
    candidates: Any,
    criterion: Criteria = "D",
    *,
    tol: float = 1e-6,
    method: str = "auto",
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    constraints: "LinearConstraint | Sequence[LinearConstraint]" = (),
    prior: Prior = None,
    start: str | ArrayLike | Solution | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[Progress], bool | None] | None = None,
    progress: bool | None = None,
    pivot: str | None = None,
    step: str | None = None,
    eliminate: bool = False,
    seed: int = 0,
) -> Solution:
    """Find the weights w, summing to 1, that make M = Σ wᵢaᵢaᵢᵀ best by a criterion.

    Parameters
    ----------
    candidates : array_like, shape (m, n)
        One candidate aᵢ in each row: an array (also memory-mapped), a DataFrame, a SciPy sparse
        matrix, a Dask array, `Generated` or `ProductGrid`. It is never modified. With `Blocks`,
        each candidate is several rows. With `Models`, the design serves several models.
    criterion : {"D", "A", "I", "E"}, C, L, Dk, Ak or Phi
        ``"I"`` is the variance of prediction, averaged over the candidates. For `Models` it may
        be a list, with one for each.
    tol : float
        Stop once the efficiency is proven to be at least ``1 - tol``.
    method : str
        ``"auto"`` chooses. ``"rank-one"``, ``"gradient"``, ``"active-set"``, ``"newton"`` and
        ``"conic"`` put one method in the working-set loop. The papers' are ``"multiplicative"``,
        ``"frank-wolfe"``, ``"wolfe-atwood"``, ``"deferred-drops"``, ``"coordinate-descent"``,
        ``"dual-reduced-newton"`` and ``"dual-reduced-newton-active-set"``.
    lower, upper : float or array_like of shape (m,), optional
        Limits on each weight.
    constraints : scipy.optimize.LinearConstraint or a sequence of them
        Further limits ``lb <= A @ w <= ub``, such as a budget or quotas.
    prior : array_like, shape (n, n), optional
        Information in hand, added to M. For earlier runs X₀ and N new ones it is X₀ᵀX₀ / N.
        For `Models` it is a list, with one matrix or None for each.
    start : {"kumar-yildirim", "uniform", "d-optimal"}, array_like of shape (m,) or Solution
        The first design. Weights are scaled to sum to 1.
    max_iter : int, optional
        The most steps to take; ten million by default.
    time_limit : float, optional
        Seconds after which to stop. The last scan, which proves the bound, comes on top.
    callback : callable, optional
        Called with a `Progress` after each scan of all candidates. Return True to stop.
    progress : bool, optional
        Whether to show a progress bar. By default, long work shows one in a terminal or notebook.
    pivot : {"steepest", "best", "scaled", "random"}, optional
        How rank-one methods pick a candidate: by sensitivity, by the gain of its exact step
        ("ALL"), by Richtárik's §7.3, or at random (coordinate descent only).
    step : {"constant", "diminishing", "backtracking"}, optional
        The step length of coordinate descent.
    eliminate : bool
        Let rank-one methods for D remove points that cannot be in the support (Harman-Pronzato).
    seed : int
        Seeds ``pivot="random"`` and the sample that large problems start from.

    Returns
    -------
    Solution
        With limits on the weights, its bound refers to the best design within them. For `Models`
        it is a `ModelsSolution`, which also has each model's value and efficiency.

    Raises
    ------
    InputError
        An argument is malformed, or the method does not fit the problem.
    NotEstimableError
        Columns depend on each other in a way that hides the target.
    InfeasibleError
        No weights meet the limits.

    Warns
    -----
    ConvergenceWarning
        The run stopped early, by a limit or by Ctrl-C. The result and its bound are valid.

    Examples
    --------
    The A-optimal design for a parabola puts half of the runs at the centre.

    >>> import numpy as np
    >>> import designkit as dk
    >>> x = np.linspace(-1, 1, 21)
    >>> solution = dk.solve(np.column_stack([x**0, x, x**2]), "A")
    >>> x[solution.support], solution.support_weights.round(2)
    (array([-1.,  0.,  1.]), array([0.25, 0.5 , 0.25]))
    >>> round(solution.value, 4), solution.efficiency_bound >= 1 - 1e-6
    (8.0, True)
    """
    monitor = Monitor(
        f"The {criterion_name(candidates, criterion)} solve",
        tol,
        max_iter,
        time_limit,
        callback,
        progress,
    )
    limits = {"lower": lower, "upper": upper, "constraints": constraints}
    options = MethodOptions(method, pivot, step, eliminate, seed)
    solution = inner_solve(candidates, criterion, monitor, options, start, prior, **limits)
    monitor.conclude(solution.efficiency_bound)
    return solution


def criterion_name(candidates: Any, criterion: Any) -> str:
    if isinstance(candidates, Models):
        return name_of(read_criteria(candidates, criterion))
    return as_criterion(criterion).name


def inner_solve(
    candidates: Any,
    criterion: Any,
    monitor: Monitor,
    options: MethodOptions = AUTOMATIC,
    start: Any = None,
    prior: Any = None,
    **weight_limits: Any,
) -> Solution:
    """`solve` as a step of other work, usually under `Monitor.child`. It never warns."""
    if isinstance(candidates, Models):
        given = options, start, prior
        return inner_solve_models(candidates, criterion, monitor, *given, **weight_limits)
    chosen = as_criterion(criterion)
    source = as_source(candidates)
    count = source.shape[0]
    limits = read_limits(count, **weight_limits)
    blocks = source.depth is not None
    plan = choose_method(options, chosen, limits, prior is not None, monitor.tol, blocks)
    first = _first(start, count, plan, limits)
    solution = None
    if options.method == "auto" and limits is None and prior is None and start is None:
        solution = solve_if_wide(source, chosen, monitor)
    if solution is None:
        with serial_blas(), monitor:
            problem = prepare(source, chosen, prior, options.seed)
            solution = _solve_dense(problem, limits, plan, first, monitor)
    if solution is None:  # A second Ctrl-C.
        raise KeyboardInterrupt
    return replace(solution, status=monitor.status(solution.efficiency_bound))


def inner_solve_models(
    models: Models,
    criterion: Criteria,
    monitor: Monitor,
    options: MethodOptions = AUTOMATIC,
    start: Any = None,
    prior: Any = None,
    **weight_limits: Any,
) -> ModelsSolution:
    """`inner_solve` for several models."""
    limits = read_limits(models.count, **weight_limits)
    plan = method_for(models, options, limits)
    first, solution = _first(start, models.count, plan, limits), None
    with serial_blas(), monitor:
        problem = prepare_models(models, criterion, prior, options.seed)
        solution = solve_models(problem, limits, plan, first, monitor)
    if solution is None:  # A second Ctrl-C.
        raise KeyboardInterrupt
    return replace(solution, status=monitor.status(solution.efficiency_bound))


def _first(start: Any, count: int, plan: Method, limits: Limits | None) -> Start:
    first = read_start(start, count) or plan.start
    if limits is not None and first in ("uniform", "d-optimal"):
        raise InputError(f"start={first!r} may break the limits on the weights; leave it out")
    return first


def _solve_dense(
    problem: ScaledProblem, limits: Limits | None, plan: Method, start: Start, monitor: Monitor
) -> Solution:
    """Solve with M held dense. The status is left open."""
    if limits is None:
        outcome = solve_freely(problem, plan, start, monitor)
    else:
        outcome = solve_within(problem, limits, plan, start, monitor)
    order = np.argsort(outcome.index)
    return Solution(
        criterion=problem.name,
        support=outcome.index[order],
        support_weights=outcome.weights[order],
        candidate_count=problem.source.shape[0],
        value=problem.objective.value(outcome.log_phi),
        value_bound=problem.objective.value(max(outcome.log_phi_bound, outcome.log_phi)),
        efficiency_bound=outcome.efficiency_bound,
        status="",
        iterations=monitor.iterations,
        method=plan.inner.name,
        dual=Dual(problem.frame.basis @ outcome.factor),
        history=tuple(monitor.history),
    )


def evaluate(
    candidates: Any,
    weights: ArrayLike,
    criterion: Criteria = "D",
    *,
    prior: Prior = None,
) -> float:
    """Compute a criterion's value for given weights, as `Solution.value` defines it.

    Parameters
    ----------
    candidates : array_like, shape (m, n)
        As for `solve`, so also `Blocks` or `Models`.
    weights : array_like, shape (m,)
        Weights or counts. They are scaled to sum to 1.
    criterion : {"D", "A", "I", "E"}, C, L, Dk, Ak or Phi
    prior : array_like, shape (n, n), optional
        Information in hand, added to M.

    Returns
    -------
    float
        A design that cannot estimate the target gets the worst value: -inf, inf or 0.

    Examples
    --------
    For a line, runs at the ends give a summed variance of 2, and even spacing 2.5.

    >>> import designkit as dk
    >>> line = [[1, -1], [1, 0], [1, 1]]
    >>> round(dk.evaluate(line, [1, 0, 1], "A"), 6), round(dk.evaluate(line, [1, 1, 1], "A"), 6)
    (2.0, 2.5)
    """
    if isinstance(candidates, Models):
        shares = read_weights(weights, candidates.count, "weights")
        with serial_blas():
            return value_over(candidates, criterion, prior, shares)
    source = as_source(candidates)
    shares = read_weights(weights, source.shape[0], "weights")
    support = np.flatnonzero(shares)
    with serial_blas():
        return value_of(source, as_criterion(criterion), prior, support, shares[support])
