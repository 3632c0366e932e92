"""A first design within limits on the weights, and what those limits silently force."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from designkit.arrays import Bools, Floats, Ints
from designkit.candidates.blocks import squared_lengths
from designkit.dense.starts import kumar_yildirim
from designkit.dense.weight_limits import Limits
from designkit.errors import DesignError, InfeasibleError

_OPTIMAL, _INFEASIBLE = 0, 2  # Two of the statuses of SciPy's linprog.


def find_interior(rows: Floats, limits: Limits) -> tuple[Ints, Limits, Floats]:
    """The rows that may have weight, the limits on them, and weights within those.

    The weights span all those rows and leave slack in every inequality, as an interior method
    needs. Inequalities that can have no slack come back as equalities.
    """
    index = np.flatnonzero(limits.upper > 0)
    limits = limits.take(index)
    if not limits.linear:
        return index, limits, _under_caps(rows[index], limits.upper)
    weights = _by_linear_program(kumar_yildirim(rows[index]), limits)
    if weights is None:
        usable, slack = _can_be_positive(limits)
        index, limits = index[usable], replace(limits.take(np.flatnonzero(usable)), equal=~slack)
        weights = _by_linear_program(kumar_yildirim(rows[index]), limits)
    if weights is None:
        raise InfeasibleError(
            "the constraints can only just be met, to rounding; relax one a little"
        )
    return index, limits, weights


def _under_caps(rows: Floats, upper: Floats) -> Floats:
    """Fill a spanning set and then the rows of highest leverage, with some room to spare."""
    caps, spanning = np.minimum(upper, 1.0), kumar_yildirim(rows)
    priority = squared_lengths(rows)
    priority[spanning] = np.inf
    order = np.argsort(-priority)
    used = order[: max(int(np.searchsorted(np.cumsum(caps[order]), 1.2)) + 1, len(spanning))]
    weights = np.zeros(len(rows))
    weights[used] = np.minimum(caps[used] / caps[used].sum(), caps[used])
    return weights


def _by_linear_program(spanning: Ints, limits: Limits) -> Floats | None:
    """Maximise one more variable: the least of the spanning rows' weights and of the slacks."""
    count, size = len(limits.upper), len(spanning)
    picked = sparse.eye_array(count, format="csr")[spanning]
    matrix = sparse.block_array(
        [
            [np.ones((1, count)), None],
            [limits.matrix, 1.0 * ~limits.equal[:, None]],
            [-picked, np.ones((size, 1))],
        ]
    )
    right = np.concatenate([[1.0], limits.right, np.zeros(size)])
    equal = np.concatenate([[True], limits.equal, np.zeros(size, dtype=bool)])
    reward = np.append(np.zeros(count), 1.0)
    found = _maximise(reward, matrix, right, equal, np.append(limits.upper, 1.0))
    return np.clip(found[:-1], 0.0, limits.upper) if found[-1] > 1e-11 else None


def _can_be_positive(limits: Limits) -> tuple[Bools, Bools]:
    """Which weights, and which slacks of the linear rows, can be positive.

    With the total weight set free the limits form a cone, in which all of them can be at least 1
    together. So each gets a part of at most 1 that is rewarded, and one program tells.
    """
    count, linear = len(limits.upper), len(limits.right)
    capped = np.flatnonzero(np.isfinite(limits.upper))
    caps = sparse.eye_array(count, format="csr")[capped]
    rows = sparse.vstack([limits.matrix, np.ones((1, count)), caps])
    right = np.concatenate([limits.right, [1.0], limits.upper[capped]])
    equal = np.concatenate([limits.equal, [True], np.zeros(len(capped), dtype=bool)])
    matrix = sparse.hstack([rows, sparse.eye_array(len(right), linear), rows, -right[:, None]])
    reward = np.concatenate([np.ones(count), ~limits.equal, np.zeros(count + 1)], dtype=np.float64)
    upper = np.append(reward[: count + linear], np.full(count + 1, np.inf))
    positive = _maximise(reward, matrix, np.zeros(len(right)), equal, upper) > 0.5
    return positive[:count], positive[count : count + linear]


def _maximise(reward: Floats, matrix: Any, right: Floats, equal: Bools, upper: Floats) -> Floats:
    from scipy.optimize import linprog

    matrix = sparse.csr_array(matrix)
    # The simplex method is the surer, but needs a pivot for each weight that it moves to a cap.
    for method in ("highs-ipm", "highs-ds") if np.median(upper) < 1e-3 else ("highs-ds",):
        result = linprog(
            -reward,
            A_ub=matrix[~equal],
            b_ub=right[~equal],
            A_eq=matrix[equal],
            b_eq=right[equal],
            bounds=np.column_stack([np.zeros(len(upper)), upper]),
            method=method,
            # Presolve takes quadratic time on a few dense rows.
            options={"presolve": False, "primal_feasibility_tolerance": 1e-10},
        )
        if result.status == _OPTIMAL:
            return result.x
    if result.status == _INFEASIBLE:
        raise InfeasibleError(
            "no weights that sum to 1 meet the constraints and the limits together; relax one"
        )
    raise DesignError(
        f"HiGHS could not tell whether the constraints can be met ({result.message}). "
        "Leave out constraints that repeat others, or bring their coefficients closer in size."
    )
