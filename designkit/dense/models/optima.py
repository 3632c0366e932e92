"""Each model's own optimum, which its efficiency is measured against."""

import numpy as np

from designkit.arrays import Floats
from designkit.dense.constrained import solve_within
from designkit.dense.driver import solve_freely
from designkit.dense.methods.choice import MethodOptions, choose_method
from designkit.dense.models.scaled_models import ScaledModels
from designkit.dense.models.side_by_side import solve_side_by_side
from designkit.dense.weight_limits import Limits
from designkit.messages import located
from designkit.monitor import Monitor

NARROW = 10  # With more columns, arithmetic outweighs the interpreter.


def own_optima(problem: ScaledModels, limits: Limits | None, monitor: Monitor) -> Floats:
    """For each model, a log φ that it reaches and one that it cannot exceed; shape (2, J).

    They differ by the monitor's tolerance at most, unless it stops the work.
    """
    if problem.models.optima is not None:
        return problem.models.optima
    narrow = max(problem.stack.widths) <= NARROW
    left = np.arange(len(problem.models))
    optima = np.array([[-np.inf], [np.inf]]).repeat(len(left), axis=1)
    if narrow and limits is None:
        optima = solve_side_by_side(problem.stack, monitor.tol, monitor)
        left = np.flatnonzero(optima[1] - optima[0] > monitor.tol)
    options = MethodOptions("newton" if narrow else "auto")
    for model in left.tolist():
        if monitor.should_stop() and np.isfinite(optima[:, model]).all():
            continue
        alone = problem.alone(model)
        blocks, has_prior = alone.source.depth is not None, len(alone.prior) > 0
        criterion = problem.criteria[model]
        plan = choose_method(options, criterion, limits, has_prior, monitor.tol, blocks)
        child, found = monitor.child(monitor.tol), None
        with located(f"model {model}"), child, child.catching_interrupts():
            if limits is None:
                found = solve_freely(alone, plan, plan.start, child)
            else:
                found = solve_within(alone, limits, plan, plan.start, child)
        if found is None:  # A second Ctrl-C.
            raise KeyboardInterrupt
        reached = max(found.log_phi, optima[0, model])
        optima[:, model] = reached, max(min(found.log_phi_bound, optima[1, model]), reached)
    monitor.should_stop()
    return optima
