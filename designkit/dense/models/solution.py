"""The course of one solve for several models."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from designkit.arrays import Floats
from designkit.candidates.models import Models
from designkit.criteria.compound import Compound, model_scores, padded
from designkit.dense.constrained import shares_of
from designkit.dense.driver import Certified, Run, first_iterate
from designkit.dense.feasibility import find_interior
from designkit.dense.methods.automatic import Automatic
from designkit.dense.methods.choice import Method, MethodOptions
from designkit.dense.methods.gradient import Gradient
from designkit.dense.methods.newton import Newton
from designkit.dense.models.joint import Joint
from designkit.dense.models.maximin import Maximin
from designkit.dense.models.optima import NARROW, own_optima
from designkit.dense.models.scaled_models import ModelStack, ScaledModels, prepare_models
from designkit.dense.starts import Start, kumar_yildirim, spread_over
from designkit.dense.subproblem import InnerMethod
from designkit.dense.weight_limits import Limits
from designkit.dense.working_set import WorkingSet
from designkit.errors import InfeasibleError, InputError, NotEstimableError
from designkit.monitor import Monitor
from designkit.results import Dual, ModelsDual, ModelsSolution

_OPTIMA_GAP = 2e-7  # At most, so that the models' own optima also serve a later, finer solve.
_EVALUATION_TOL = 1e-8
_OPTIMA_SHARE = 0.5  # Of the time that is left.


def method_for(models: Models, options: MethodOptions, limits: Limits | None) -> Method:
    """Check that the method fits several models, and set it up."""
    fitting: dict[str, InnerMethod] = {"auto": Maximin(), "newton": Maximin()}
    if models.over != "worst":
        narrow = limits is None and max(source.shape[1] for source in models.sources) <= NARROW
        fitting = {"auto": Newton() if narrow else Automatic(None), "newton": Newton()}
        if limits is None or not limits.linear:
            fitting["gradient"] = Gradient()
    if not isinstance(options.method, str) or options.method not in fitting:
        raise InputError(
            f"method {options.method!r} does not fit these models; "
            f"those that do are {', '.join(fitting)}"
        )
    if options.pivot or options.step or options.eliminate:
        raise InputError("pivot, step and eliminate belong to methods that do not serve Models")
    return Method(fitting[options.method], whole=False, start="kumar-yildirim")


def solve_models(
    problem: ScaledModels, limits: Limits | None, method: Method, start: Start, monitor: Monitor
) -> ModelsSolution:
    """Solve each model alone, and then all together. The status is left open."""
    if start == "d-optimal":
        raise InputError("start='d-optimal' does not serve Models; give weights, or leave it out")
    child = monitor.child(min(monitor.tol / 5, _OPTIMA_GAP), _OPTIMA_SHARE)
    with child, child.catching_interrupts():
        optima = own_optima(problem, limits, child)
    objective, stack = problem.objective(optima), problem.stack
    # An efficiency may be higher than it seems, by as much as its optimum is in doubt.
    doubt = float(np.ptp(optima, axis=0).max()) if problem.models.over == "worst" else 0.0
    if limits is None:
        found = _freely(stack, objective, method, start, monitor, doubt)
    else:
        found = _within(problem, objective, limits, method, start, monitor, doubt)
    if doubt > child.tol:  # The optima's share of the time may have run out.
        monitor.reason = monitor.reason or child.reason
    order = np.argsort(found.index)
    log_phis = stack.take(found.index).log_phis(found.weights)
    found = replace(found, log_phi=objective.combined(log_phis))
    factors = zip(problem.frames, found.factor, stack.widths, stack.means.sizes, strict=True)
    return ModelsSolution(
        criterion=problem.name,
        support=found.index[order],
        support_weights=found.weights[order],
        candidate_count=problem.models.count,
        value=objective.value(found.log_phi),
        value_bound=objective.value(max(found.log_phi_bound, found.log_phi)),
        efficiency_bound=found.efficiency_bound,
        status="",
        iterations=monitor.iterations,
        method=method.inner.name,
        dual=ModelsDual(tuple(Dual(frame.basis @ B[:n, :t]) for frame, B, n, t in factors)),
        history=tuple(monitor.history),
        over=problem.models.over,
        values=problem.values(log_phis),
        efficiencies=np.exp(np.minimum(log_phis - optima[1], 0.0)),
        optima=optima,
    )


def value_over(models: Models, criterion: Any, prior: Any, weights: Floats) -> float:
    """The value of one design, over all models."""
    try:
        problem = prepare_models(models, criterion, prior)
    except NotEstimableError:
        return {"mean": -math.inf, "variance": math.inf, "worst": 0.0}[models.over]
    optima = None
    if models.over == "worst":
        monitor = Monitor("The models' own optima", _EVALUATION_TOL)
        with monitor:
            optima = own_optima(problem, None, monitor)
        if monitor.reason == "interrupted":
            raise KeyboardInterrupt
    objective = problem.objective(optima)
    return objective.value(objective.combined(problem.stack.log_phis(weights)))


def _freely(
    stack: ModelStack,
    objective: Compound,
    method: Method,
    start: Start,
    monitor: Monitor,
    doubt: float,
) -> Certified:
    pool = Joint.of(stack, objective, None)
    count, base = len(pool.rows), kumar_yildirim(pool.rows)
    weights = spanning = spread_over(base, count)
    if start == "uniform":
        weights = np.full(count, 1 / count)
    elif not isinstance(start, str):
        weights = np.zeros(count)
        weights[start[0]] = start[1]
    work = WorkingSet(pool, first_iterate(pool, weights, spanning), method, base)
    return Run(work, np.arange(count), monitor, doubt=doubt).finish()


def _within(
    problem: ScaledModels,
    objective: Compound,
    limits: Limits,
    method: Method,
    start: Start,
    monitor: Monitor,
    doubt: float,
) -> Certified:
    """As `solve_within`: the lower limits become information in hand."""
    mass, shares = limits.above_lower()
    index, shares, regular = find_interior(problem.stack.rows.swapaxes(0, 1), shares)
    inside = problem.stack.above(limits.lower, mass).take(index).within(np.flatnonzero(regular))
    if inside is None:
        raise InfeasibleError(
            f"no weights within the limits can estimate the target of {problem.name} in every "
            "model: the limits exclude candidates that it needs"
        )
    bases, pool = padded(inside[0]), Joint.of(inside[1], objective, shares)
    weights: Floats = regular
    if not isinstance(start, str) and mass > 0:
        weights = shares_of(start, limits, mass)[index]
    work = WorkingSet(pool, first_iterate(pool, weights, regular), method, np.flatnonzero(regular))
    found = Run(work, index, monitor, doubt=doubt).finish()

    weights = limits.lower.copy()
    weights[found.index] += mass * found.weights
    weights = np.minimum(weights, limits.upper)
    support, factor = np.flatnonzero(weights), bases @ found.factor
    factor /= math.sqrt(model_scores(problem.stack.rows, factor).sum(axis=0).max() or 1.0)
    return replace(found, index=support, weights=weights[support], factor=factor)
