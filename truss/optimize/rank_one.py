"""A compliance problem as an L-optimal design, solved by the core's rank-one steps.

References
----------
Richtárik, P. (2008). Simultaneously solving seven optimization problems in relative scale.
"""

import designkit as dk
from designkit.dense.methods.choice import MethodOptions
from designkit.monitor import Monitor, Progress
from designkit.solving import inner_solve
from designkit.sparse.cleaning import Incumbent, clean
from designkit.sparse.formulations import LeastVariance, SparseDesign
from designkit.sparse.linalg.balance import balance
from designkit.sparse.member_adding import spanning_rows
from designkit.sparse.optimizer import SparseOptimum
from designkit.threads import serial_blas
from truss.ground_structure import GroundStructure


def by_rank_one_steps(
    ground: GroundStructure, goal: LeastVariance, monitor: Monitor, unit: float
) -> SparseOptimum:
    """As `designkit.sparse.optimizer.optimise`, with every candidate bar in memory."""
    spanning_rows(ground, goal.target)
    index = ground.candidates.all()
    rows = ground.rows(index)

    def relay(progress: Progress) -> bool:
        monitor.iterations = progress.iterations
        monitor.record(progress.value * unit, progress.efficiency_bound)
        return monitor.should_stop()

    solution = None
    with monitor:
        child = monitor.child(0.9 * monitor.tol, max_iter=monitor.steps_left, callback=relay)
        solution = inner_solve(rows.matrix, dk.L(goal.target), child, MethodOptions("rank-one"))
    if solution is None:  # A second Ctrl-C.
        raise KeyboardInterrupt
    monitor.iterations = solution.iterations
    if not solution.converged and solution.status != "stalled":
        monitor.reason = monitor.reason or solution.status
    weights, support = solution.support_weights, solution.support
    factor = solution.dual.factor
    with serial_blas():
        forces = balance(rows.take(support), weights, goal.target).forces
        value = goal.variance(weights, forces)
        design = SparseDesign(index[support], weights * (value if goal.limit else 1), forces, value)
        incumbent = Incumbent(design, solution.value_bound, factor, index)
        design = clean(ground, goal, incumbent, monitor)
    return SparseOptimum(design, solution.value_bound, factor, solution.method)
