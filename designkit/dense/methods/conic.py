"""E-optimality on the working set, as a semidefinite program for Clarabel."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from designkit.arrays import Floats
from designkit.candidates.blocks import per_candidate, stacked
from designkit.dense.subproblem import Iterate, Subproblem
from designkit.monitor import Monitor

_NARROW = 10


@dataclass
class Conic:
    """Maximise t with M ⪰ t K Kᵀ."""

    name: str = "conic"
    interior: bool = True

    def improve(
        self, problem: Subproblem, iterate: Iterate, max_gap: float, monitor: Monitor
    ) -> Iterate:
        mean = problem.mean
        assert mean is not None and mean.target is not None
        # Scaled so that t is near 1, since Clarabel's tolerances are partly absolute.
        scale = math.exp((iterate.log_phi - mean.offset) / 2)
        weights, multipliers, dual = _solve(problem, mean.target * scale, max_gap, monitor)
        # The blend keeps M regular where the solver has rounded a vital weight to zero.
        weights = weights.clip(0) / weights.clip(0).sum()
        weights += monitor.tol / 10 * (iterate.anchor - weights)
        admissible = weights if problem.limits is None else problem.limits.repaired(weights)
        if admissible is None or not np.isfinite(dual).all():
            return iterate
        sizes, axes = np.linalg.eigh(dual)
        tangent = mean.eigenvalue_tangent(axes * np.sqrt(sizes.clip(0)))
        log_phi = problem.log_phi(admissible)
        if tangent.log_phi == math.inf or log_phi < iterate.log_phi - max_gap:
            return iterate
        return Iterate(admissible, log_phi, admissible, tangent, multipliers)


def _solve(
    problem: Subproblem, target: Floats, max_gap: float, monitor: Monitor
) -> tuple[Floats, Floats, Floats]:
    """The weights, the multipliers of the linear constraints, and the dual matrix."""
    import clarabel

    rows, limits = stacked(problem.rows), problem.limits
    count, width = len(problem.rows), rows.shape[1]
    # Clarabel stores a symmetric matrix as a triangle, with the off-diagonal times √2.
    second, first = np.tril_indices(width)
    stretch = np.where(first == second, 1.0, math.sqrt(2))
    capped = np.flatnonzero(np.isfinite(problem.upper))
    identity = sparse.eye_array(count, format="csr")
    blocks = [np.ones((1, count)), -identity, identity[capped]]
    right = [np.ones(1), np.zeros(count), problem.upper[capped]]
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(count + len(capped))]
    equal = np.zeros(0, dtype=bool) if limits is None else limits.equal
    if limits is not None:
        blocks.append(limits.matrix)
        right.append(limits.right)
        cones += [
            clarabel.ZeroConeT(1) if is_equal else clarabel.NonnegativeConeT(1)
            for is_equal in equal
        ]
    outer = -per_candidate(rows[:, first] * rows[:, second] * stretch, problem.rows).T
    needed = ((target @ target.T)[first, second] * stretch)[:, None]
    matrix = sparse.block_array([*([block, None] for block in blocks), [outer, needed]])
    right.append((problem.prior.T @ problem.prior)[first, second] * stretch)
    cones.append(clarabel.PSDTriangleConeT(width))

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.chordal_decomposition_enable = False
    settings.max_iter = min(monitor.steps_left, 200)
    # The weights' error is about the root of the gap, and the last digits of that come cheaply.
    accuracy = min(max(max_gap * 1e-4, 1e-13), 1e-10 if width <= _NARROW else 1e-4)
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix((count + 1, count + 1)),
        np.append(np.zeros(count), -1.0),
        sparse.csc_matrix(matrix),
        np.concatenate(right),
        cones,
        settings,
    )
    with monitor.catching_interrupts():
        solver.set_termination_callback(lambda _: monitor.should_stop())
        result = solver.solve()
    monitor.iterations += result.iterations
    duals = np.array(result.z)
    dual = np.zeros((width, width))
    dual[first, second] = dual[second, first] = duals[-len(first) :] / stretch
    multipliers = duals[len(duals) - len(first) - len(equal) : -len(first)]
    return np.array(result.x[:count]), np.where(equal, multipliers, multipliers.clip(0)), dual
