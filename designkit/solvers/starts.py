"""First designs."""

from typing import Any

import numpy as np
from scipy import sparse

from designkit.arrays import Bools, Floats, Ints, finite_array
from designkit.errors import InfeasibleError, InputError
from designkit.results import Solution
from designkit.solvers.limits import Limits

STARTS = ("kumar-yildirim", "uniform", "d-optimal")
Start = str | tuple[Ints, Floats]


def read_weights(weights: Any, count: int, name: str) -> Floats:
    """Check weights or counts, and scale a copy of them to sum to 1."""
    array = finite_array(weights, name, 1)
    if len(array) != count:
        raise InputError(f"{name} has {len(array)} entries, but there are {count} candidates")
    if (array < 0).any():
        raise InputError(f"{name} has a negative entry at position {np.argmax(array < 0)}")
    if not array.any():
        raise InputError(f"{name} is all zero")
    return array / array.sum()


def read_start(start: Any, count: int) -> Start | None:
    """A start's name, or its support and weights."""
    if isinstance(start, str) and start not in STARTS:
        raise InputError(f"unknown start {start!r}; use weights or one of {', '.join(STARTS)}")
    if start is None or isinstance(start, str):
        return start
    if isinstance(start, Solution):
        if start.candidate_count != count:
            raise InputError(
                f"start solves {start.candidate_count} candidates, but there are {count} now"
            )
        return start.support, start.support_weights
    weights = read_weights(start, count, "start")
    support = np.flatnonzero(weights)
    return support, weights[support]


def kumar_yildirim(rows: Floats) -> Ints:
    """At most n rows that span all rows: each reaches farthest in a direction not yet covered."""
    width = rows.shape[1]
    uncovered = np.eye(width)
    negligible = 1e-9 * np.abs(rows).max()
    chosen = []
    for done in range(width):
        # A Householder reflection leaves `rest` orthogonal to the rows chosen so far.
        rest = uncovered[done:]
        reach = np.abs(rows @ rest[0])
        if reach.max() <= negligible:
            continue
        chosen.append(reach.argmax())
        mirror = rest @ rows[chosen[-1]]
        mirror[0] += np.copysign(np.sqrt(mirror @ mirror), mirror[0])
        rest -= np.outer(mirror, (2 / (mirror @ mirror)) * (mirror @ rest))
    return np.unique(chosen or [0])


def spread_over(index: Ints, count: int) -> Floats:
    weights = np.zeros(count)
    weights[index] = 1 / len(index)
    return weights


def admissible_weights(rows: Floats, limits: Limits) -> Floats | None:
    """Weights within the limits on rows that span all rows; None if the limits forbid that."""
    spanning = kumar_yildirim(rows)
    if limits.linear:
        return _by_linear_program(spanning, limits)
    caps = np.minimum(limits.upper, 1.0)
    priority = np.einsum("ij,ij->i", rows, rows)
    priority[spanning] = np.inf
    order = np.argsort(-priority)
    used = order[: max(int(np.searchsorted(np.cumsum(caps[order]), 1.2)) + 1, len(spanning))]
    weights = np.zeros(len(rows))
    weights[used] = caps[used] / caps[used].sum()
    return weights


def usable_rows(limits: Limits) -> Bools:
    """Which weights can be positive. Scaled by t, the limits form a cone, so one program tells."""
    count = len(limits.upper)
    # Each weight is split in two, and only the first part, at most 1, is rewarded.
    rows = sparse.vstack([np.ones((1, count)), limits.matrix])
    capped = np.flatnonzero(np.isfinite(limits.upper))
    rows = sparse.vstack([rows, sparse.eye_array(count, format="csr")[capped]])
    right = np.concatenate([[1.0], limits.right, limits.upper[capped]])
    equal = np.concatenate([[True], limits.equal, np.zeros(len(capped), dtype=bool)])
    reward = np.concatenate([np.ones(count), np.zeros(count + 1)])
    upper = np.concatenate([np.ones(count), np.full(count + 1, np.inf)])
    matrix = sparse.hstack([rows, rows, -right[:, None]])
    return _maximise(reward, matrix, np.zeros(len(right)), equal, upper)[:count] > 0.5


def _by_linear_program(spanning: Ints, limits: Limits) -> Floats | None:
    """Make the least weight on the spanning rows, an extra variable, as large as possible."""
    count, size = len(limits.upper), len(spanning)
    picked = sparse.eye_array(count, format="csr")[spanning]
    matrix = sparse.block_array(
        [[np.ones((1, count)), None], [limits.matrix, None], [-picked, np.ones((size, 1))]]
    )
    right = np.concatenate([[1.0], limits.right, np.zeros(size)])
    equal = np.concatenate([[True], limits.equal, np.zeros(size, dtype=bool)])
    reward = np.append(np.zeros(count), 1.0)
    found = _maximise(reward, matrix, right, equal, np.append(limits.upper, 1.0))
    return np.clip(found[:-1], 0.0, limits.upper) if found[-1] > 1e-12 else None


def _maximise(reward: Floats, matrix: Any, right: Floats, equal: Bools, upper: Floats) -> Floats:
    from scipy.optimize import linprog

    matrix = sparse.csr_array(matrix)
    result = linprog(
        -reward,
        A_ub=matrix[~equal],
        b_ub=right[~equal],
        A_eq=matrix[equal],
        b_eq=right[equal],
        bounds=np.column_stack([np.zeros(len(upper)), upper]),
        # Presolve takes quadratic time on a few dense rows.
        options={"presolve": False, "primal_feasibility_tolerance": 1e-10},
    )
    if result.x is None:
        raise InfeasibleError(
            "no weights that sum to 1 meet the constraints and the limits together; relax one"
        )
    return result.x
